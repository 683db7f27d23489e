"""Moved to ``mtnet._files``."""

from mtnet._files import require_self_contained

__all__ = ["require_self_contained"]
