"""Guards against a small checkpoint whose options would allocate a huge model."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from torch import Tensor
from torch.overrides import TorchFunctionMode

from mtnet.errors import InputError
from mtnet.models.cascade import Cascade

# The budget, in values. Building a stage makes some ten temporary copies of each value, and a few small
# tensors for each one that it keeps.
_BASE_BUDGET, _PER_VALUE, _PER_TENSOR, _MIN_CHARGE = 2**22, 32, 4096, 32
# Limits on predicting one frame: a stage's working values, the values of its clip, and its history.
_MAX_WORKING_VALUES, _MAX_CLIP_VALUES, _MAX_LAGS = 2**26, 2**30, 2**15
_MAX_FRAME_RATE = 1000.0
# PyTorch functions that may be given their size as separate numbers.
_TAKE_SIZES = ("zeros", "ones", "empty", "rand", "randn", "randperm", "repeat", "tile")
_TOO_LARGE = (
    "its stages' options ask for far more memory than its tensors hold, so it was not opened. "
    "Use another copy."
)


class AllocationLimit(TorchFunctionMode):
    """A context that refuses PyTorch calls once they would allocate far more than ``contents`` stores.

    Stages compute with their values as they are built, so they cannot be sized on the meta device.
    """

    def __init__(self, contents: Mapping[str, Any]) -> None:
        super().__init__()
        # A stored tensor can be a huge view of a few bytes, so its storage is what counts.
        storages = [tensor.untyped_storage() for tensor in contents["weights"].values()]
        stored = {storage.data_ptr(): storage.nbytes() // 4 for storage in storages}
        self.budget: float = _BASE_BUDGET + _PER_VALUE * sum(stored.values()) + _PER_TENSOR * len(stored)
        # A file can also hold one list many times over.
        pending = [contents["stages"], contents["noise"], contents["neurons"]]
        while pending:
            item = pending.pop()
            if isinstance(item, dict | list | tuple):
                self._spend(_MIN_CHARGE + len(item))
                pending += item.values() if isinstance(item, dict) else item
            elif isinstance(item, Tensor):
                self._spend(item.numel())

    def __torch_function__(
        self, function: Callable, types: Any, arguments: Sequence = (), options: Mapping | None = None
    ) -> Any:
        expected = _expected_size(getattr(function, "__name__", ""), arguments, options or {})
        self._spend(expected)
        result = function(*arguments, **options or {})
        if isinstance(result, Tensor):
            # This catches a view that is free in itself, before anything fills it in.
            self._spend(max(_MIN_CHARGE, result.numel() - expected))
        return result

    def _spend(self, values: float) -> None:
        self.budget -= values
        if not self.budget >= 0:
            raise InputError(_TOO_LARGE)


def require_bounded_memory(model: Cascade) -> None:
    """Refuse options that cost nothing to build, but would at the first prediction."""
    screen = model.geometry
    lags = model.history(screen.frame_rate if screen else _MAX_FRAME_RATE)
    pixels = screen.height * screen.width if screen else 1
    working = max((stage.working_size() for stage in model.chain(nested=True)), default=0)
    if lags > _MAX_LAGS or (lags + 1) * pixels > _MAX_CLIP_VALUES or working > _MAX_WORKING_VALUES:
        raise InputError(_TOO_LARGE)


def _expected_size(name: str, arguments: Sequence, options: Mapping) -> float:
    """How many values the PyTorch function ``name`` will allocate, as far as its arguments tell."""
    shapes = [tuple(item.shape) for item in arguments if isinstance(item, Tensor)]
    numbers = [item for item in arguments if not isinstance(item, Tensor)]
    name = name.removeprefix("new_")
    if name == "arange":
        start, stop, step = (0, *numbers, 1) if len(numbers) == 1 else (*numbers, 1, 1, 1)[:3]
        return abs((stop - start) / step)
    if name in ("linspace", "logspace"):
        return abs(options.get("steps") or numbers[2])
    if name == "eye":
        return abs(numbers[0] * numbers[-1])
    if name in (*_TAKE_SIZES, "full", "randint", "normal"):
        size = options.get("size") or next((item for item in numbers if isinstance(item, Sequence)), None)
        copies = math.prod(shapes[0]) if name in ("repeat", "tile") else 1
        return copies * abs(math.prod(size if size is not None else numbers if name in _TAKE_SIZES else ()))
    with suppress(ValueError):
        return math.prod(np.broadcast_shapes(*shapes)) if len(shapes) > 1 else 0
    return 0
