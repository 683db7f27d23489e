"""The cascade, the papers' presets and checkpoints."""

from mtnet.models.baker import baker2016
from mtnet.models.cascade import Cascade
from mtnet.models.rasch import rasch2013

__all__ = ["Cascade", "baker2016", "rasch2013"]
