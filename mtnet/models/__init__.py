"""The cascade, the papers' presets and checkpoints."""

from mtnet.models.cascade import Cascade

__all__ = ["Cascade"]
