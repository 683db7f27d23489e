"""The stages of a cascade, each a small ``nn.Module``.

A stimulus passes through ``gabor`` (linear filters), ``v1`` and ``subunits`` (nonlinearities), ``readouts``
(each neuron's weighted sum), ``output`` (its rate), ``observation`` (what was recorded) and ``likelihoods``.
``formulas``, ``network`` and ``linear_filter`` hold other kinds of model. ``stage`` has the base class.
"""

import pkgutil
from importlib import import_module

from mtnet.layers.containers import Container
from mtnet.layers.gabor.bank import GaborBank
from mtnet.layers.likelihoods import Noise
from mtnet.layers.output import Output
from mtnet.layers.quantity import Quantity
from mtnet.layers.readouts.factored import FactoredReadout
from mtnet.layers.signals import Activity, Clips, Drive
from mtnet.layers.stage import Stage, register_stage
from mtnet.layers.v1.binocular_mixing import BinocularMixing
from mtnet.layers.v1.normalization import Normalization
from mtnet.layers.v1.opponency import Opponency
from mtnet.layers.v1.rectification import Rectification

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
