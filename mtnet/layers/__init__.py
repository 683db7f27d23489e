"""The stages of a cascade, each a small ``nn.Module``."""

import pkgutil
from importlib import import_module

from mtnet.layers.binocular import BinocularMixing
from mtnet.layers.container import Container
from mtnet.layers.gabor.bank import GaborBank
from mtnet.layers.noise import Noise
from mtnet.layers.normalization import Normalization
from mtnet.layers.opponency import Opponency
from mtnet.layers.output import Output
from mtnet.layers.quantity import Quantity
from mtnet.layers.readout import FactoredReadout
from mtnet.layers.rectification import Rectification
from mtnet.layers.signals import Activity, Clips, Drive
from mtnet.layers.stage import Stage, register_stage

# Every stage in this folder registers itself on import, which is what lets a checkpoint name it.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    import_module(_module.name)

__all__ = [
    "Activity",
    "BinocularMixing",
    "Clips",
    "Container",
    "Drive",
    "FactoredReadout",
    "GaborBank",
    "Noise",
    "Normalization",
    "Opponency",
    "Output",
    "Quantity",
    "Rectification",
    "Stage",
    "register_stage",
]
