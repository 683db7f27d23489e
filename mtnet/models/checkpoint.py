"""Load a model, or only its front end, from a checkpoint."""

from collections.abc import Mapping
from typing import Any

import torch

from mtnet._files import PathLike
from mtnet.errors import InputError, prefix_errors, warn
from mtnet.layers import Noise, Stage
from mtnet.layers.observation.stage import Observation
from mtnet.layers.stage import build_chain
from mtnet.models.allocation import AllocationLimit, require_bounded_memory
from mtnet.models.cascade import Cascade
from mtnet.models.checkpoint_file import read_checkpoint
from mtnet.models.devices import Device, choose_device
from mtnet.models.viewing import Windows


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
    with torch.random.fork_rng(devices=[]), AllocationLimit(contents):
        stages = dict(build_chain(contents["stages"]))
        noise = Noise(**contents["noise"])
        observation = Observation(**contents["observation"]) if "observation" in contents else None
        windows = Windows(**contents["windows"]) if "windows" in contents else None
    model = Cascade(stages, contents["neurons"], noise)
    model.observation, model.windows = observation, windows
    require_bounded_memory(model)
    model.load_state_dict(contents["weights"])
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(name not in contents["frozen"])
    model.about = dict(contents["about"])
    return model.eval()


model_from = model_from_contents  # OLD NAMES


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
