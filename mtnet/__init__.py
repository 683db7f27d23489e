"""Trainable V1-MT cascade models that find out what a visual motion neuron computes."""

from typing import TYPE_CHECKING

from mtnet import _moved  # noqa: F401
from mtnet._lazy import lazy_exports
from mtnet._version import __version__
from mtnet.errors import InputError, MtnetWarning

if TYPE_CHECKING:
    from mtnet import analysis, interop, layers, models, stimuli
    from mtnet.data.recording import Block, Recording
    from mtnet.models.checkpoint import load
    from mtnet.runs.ablation import ablate
    from mtnet.runs.notebook import fit
    from mtnet.runs.results import Report
    from mtnet.runs.uncertainty import intervals
    from mtnet.stimuli import Dots, Gratings, Movie

__all__ = [
    "Block",
    "Dots",
    "Gratings",
    "InputError",
    "Movie",
    "MtnetWarning",
    "Recording",
    "Report",
    "__version__",
    "ablate",
    "analysis",
    "fit",
    "interop",
    "intervals",
    "layers",
    "load",
    "models",
    "stimuli",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Block": ".data.recording",
        "Dots": ".stimuli",
        "Gratings": ".stimuli",
        "Movie": ".stimuli",
        "Recording": ".data.recording",
        "Report": ".runs.results",
        "ablate": ".runs.ablation",
        "analysis": ".analysis",
        "fit": ".runs.notebook",
        "interop": ".interop",
        "intervals": ".runs.uncertainty",
        "layers": ".layers",
        "load": ".models.checkpoint",
        "models": ".models",
        "stimuli": ".stimuli",
    },
)
