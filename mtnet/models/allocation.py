"""Keeping a small checkpoint from asking for a large model."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from torch import Tensor
from torch.overrides import TorchFunctionMode

from mtnet.errors import InputError
from mtnet.models.cascade import Cascade

# Building a stage makes some ten temporary copies of each value, and a few small tensors for each one kept.
_FREE_VALUES, _PER_VALUE, _PER_TENSOR, _LEAST_CHARGE = 2**22, 32, 4096, 32
_MOST_WORKING_VALUES, _MOST_CLIP_VALUES, _MOST_LAGS = 2**26, 2**30, 2**15
_FASTEST_FRAME_RATE = 1000.0
_SIZED = ("zeros", "ones", "empty", "rand", "randn", "randperm", "repeat", "tile")
_TOO_LARGE = "its stages' options ask for far more memory than its tensors hold, so it was not opened."


class AllocationLimit(TorchFunctionMode):
    """Within it, a PyTorch call is refused, before it runs, once it would overdraw what ``contents`` holds.

    Stages compute with their values as they are built, so they cannot be sized on the meta device.
    """

    def __init__(self, contents: Mapping[str, Any]) -> None:
        super().__init__()
        # A stored tensor can be a huge view of a few bytes, so its storage is what counts.
        storages = [tensor.untyped_storage() for tensor in contents["weights"].values()]
        held = {storage.data_ptr(): storage.nbytes() // 4 for storage in storages}
        self.left: float = _FREE_VALUES + _PER_VALUE * sum(held.values()) + _PER_TENSOR * len(held)
        # A file can also hold one list many times over.
        pending = [contents["stages"], contents["noise"], contents["neurons"]]
        while pending:
            item = pending.pop()
            if isinstance(item, dict | list | tuple):
                self._spend(_LEAST_CHARGE + len(item))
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
            self._spend(max(_LEAST_CHARGE, result.numel() - expected))
        return result

    def _spend(self, values: float) -> None:
        self.left -= values
        if not self.left >= 0:
            raise InputError(f"{_TOO_LARGE} Use another copy.")


def require_workable(model: Cascade) -> None:
    """Refuse options that cost nothing to build, but would at the first prediction."""
    screen = model.geometry
    lags = model.history(screen.frame_rate if screen else _FASTEST_FRAME_RATE)
    pixels = screen.height * screen.width if screen else 1
    working = max((stage.working_size() for stage in model.chain(nested=True)), default=0)
    if lags > _MOST_LAGS or (lags + 1) * pixels > _MOST_CLIP_VALUES or working > _MOST_WORKING_VALUES:
        raise InputError(f"{_TOO_LARGE} Use another copy.")


def _expected_size(name: str, arguments: Sequence, options: Mapping) -> float:
    """How many values a call will make, as far as its arguments tell."""
    shapes = [tuple(item.shape) for item in arguments if isinstance(item, Tensor)]
    plain = [item for item in arguments if not isinstance(item, Tensor)]
    name = name.removeprefix("new_")
    if name == "arange":
        start, stop, step = (0, *plain, 1) if len(plain) == 1 else (*plain, 1, 1, 1)[:3]
        return abs((stop - start) / step)
    if name in ("linspace", "logspace"):
        return abs(options.get("steps") or plain[2])
    if name == "eye":
        return abs(plain[0] * plain[-1])
    if name in (*_SIZED, "full", "randint", "normal"):
        size = options.get("size") or next((item for item in plain if isinstance(item, Sequence)), None)
        copies = math.prod(shapes[0]) if name in ("repeat", "tile") else 1
        return copies * abs(math.prod(size if size is not None else plain if name in _SIZED else ()))
    with suppress(ValueError):
        return math.prod(np.broadcast_shapes(*shapes)) if len(shapes) > 1 else 0
    return 0
