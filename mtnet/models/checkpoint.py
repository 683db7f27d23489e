"""Load a model, or only its front end, from a checkpoint, without letting a small file exhaust memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from mtnet._files import PathLike
from mtnet.errors import InputError, prefix_errors, warn
from mtnet.layers import Noise, Stage
from mtnet.layers.observation.stage import Observation
from mtnet.layers.stage import build_chain
from mtnet.models.cascade import Cascade
from mtnet.models.checkpoint_file import read_checkpoint
from mtnet.models.devices import Device, choose_device
from mtnet.models.viewing import Windows

# The allocation budget, in values. Building a stage makes some ten temporary copies of each value, and a few
# small tensors for each one that it keeps.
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


def load(path: PathLike, device: Device = "cpu") -> Cascade:
    """Rebuild a model from its checkpoint alone. No code that the file names is run.

    ``device`` is "cpu", "cuda", "cuda:N", or "auto" for a GPU if there is one.
    """
    target = choose_device(device)
    model = read_model(path)
    if model.about.get("unfinished"):
        warn(
            f"{path} is from a fit that is still running or was interrupted, so its weights are not the "
            "final ones. Let the fit end, or go on with it with resume=true."
        )
    return model.to(target)


def read_model(path: PathLike) -> Cascade:
    """``load`` onto the CPU, without a warning if the fit is unfinished."""
    contents = read_checkpoint(path)
    try:
        return model_from_contents(contents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError) as error:
        detail = " ".join(str(error).split())
        raise InputError(f"{path} does not describe a whole model ({detail}). Use another copy.") from error


def model_from_contents(contents: Mapping[str, Any]) -> Cascade:
    """Rebuild the model that ``checkpoint_contents`` or ``read_checkpoint`` describes, in evaluation mode."""
    # Stages draw starting weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]), _AllocationLimit(contents):
        stages = dict(build_chain(contents["stages"]))
        noise = Noise(**contents["noise"])
        observation = Observation(**contents["observation"]) if "observation" in contents else None
        windows = Windows(**contents["windows"]) if "windows" in contents else None
    model = Cascade(stages, contents["neurons"], noise)
    model.observation, model.windows = observation, windows
    _require_bounded_memory(model)
    model.load_state_dict(contents["weights"])
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(name not in contents["frozen"])
    model.about = dict(contents["about"])
    return model.eval()


def inherit_front_end(model: Cascade, checkpoint: PathLike) -> None:
    """Replace ``model``'s front end by the checkpoint's, keeping the readout and what is frozen."""
    source = load(checkpoint)
    names, fix = model.front_end, "Use the experiment and model settings that it was fitted with."
    if source.front_end != names:
        raise InputError(
            f"init_from: {checkpoint} has the stages {', '.join(source.front_end)}, "
            f"but this model needs {', '.join(names)}. {fix}"
        )
    if source.geometry and model.geometry:
        with prefix_errors(f"init_from: {checkpoint}"):
            source.geometry.require_same(model.geometry)
    for name in names:
        fitted, fresh = source.stages[name], model.stages[name]
        if type(fitted) is not type(fresh) or _shapes(fitted) != _shapes(fresh):
            raise InputError(f"init_from: the {name} stage of {checkpoint} has other sizes. {fix}")
        for inherited, replaced in zip(fitted.parameters(), fresh.parameters(), strict=True):
            inherited.requires_grad_(replaced.requires_grad)
        model.stages[name] = fitted


def _shapes(stage: Stage) -> dict[str, tuple[int, ...]]:
    return {name: tuple(tensor.shape) for name, tensor in stage.state_dict().items()}


class _AllocationLimit(TorchFunctionMode):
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


def _require_bounded_memory(model: Cascade) -> None:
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
