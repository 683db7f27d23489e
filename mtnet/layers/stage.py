"""The base class of all stages, and the list of those that a checkpoint may name."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from torch import Tensor, nn

from mtnet.errors import InputError


class Stage(nn.Module):
    """One step of a cascade.

    A stage's constructor takes plain values by keyword. They are remembered in ``options``, so that
    they and the state dict are all that a checkpoint needs to rebuild it.
    """

    options: dict[str, Any]

    def __new__(cls, *_: Any, **options: Any) -> Self:
        stage = super().__new__(cls)
        stage.__dict__["options"] = plain(options)
        return stage

    def history(self, frame_rate: float) -> int:
        """How many earlier frames one output needs. The output is that much shorter than the input."""
        return 0

    def calibrate(self, signal: Any) -> None:
        """Set scaling statistics from a sample of this stage's input on training data."""

    def penalty(self) -> Tensor | float:
        """The negative log prior of the parameters, in nats; it is added to the summed training loss."""
        return 0.0


_StageClass = TypeVar("_StageClass", bound=type[Stage])
_REGISTERED: dict[str, type[Stage]] = {}


def register_stage(stage: _StageClass) -> _StageClass:
    """Class decorator that allows checkpoints to hold this stage, under its class name."""
    if not issubclass(stage, Stage):
        raise InputError(f"{stage.__name__} must be a subclass of mtnet.layers.Stage.")
    known = _REGISTERED.get(stage.__name__, stage)
    if known.__module__ != stage.__module__:
        raise InputError(f"A stage named {stage.__name__} exists in {known.__module__}; choose another name.")
    _REGISTERED[stage.__name__] = stage
    return stage


def describe_stage(stage: Stage) -> dict[str, Any]:
    """The plain values from which ``build_stage`` makes a stage of the same shape."""
    name = type(stage).__name__
    if _REGISTERED.get(name) is not type(stage):
        raise InputError(
            f"Stage {name} cannot be saved: decorate its class with mtnet.layers.register_stage."
        )
    return {"type": name, "options": stage.options}


def build_stage(description: Mapping[str, Any]) -> Stage:
    """Build a registered stage. Nothing is imported or called on the word of ``description``."""
    name = description["type"]
    if name not in _REGISTERED:
        raise InputError(
            f"stage type {name!r} is unknown. If it is your own, import the module that registers it "
            "before loading; otherwise upgrade mtnet."
        )
    return _REGISTERED[name](**description["options"])


def plain(value: Any) -> Any:
    """``value`` in built-in types alone, as ``torch.load(weights_only=True)`` and JSON require."""
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [plain(item) for item in value]
    return value
