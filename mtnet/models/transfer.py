"""Starting a fit from another model's front end."""

from torch import nn

from mtnet._files import PathLike
from mtnet.errors import InputError
from mtnet.models.cascade import Cascade
from mtnet.models.checkpoint import load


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
        try:
            source.geometry.require_same(model.geometry)
        except InputError as error:
            raise InputError(f"init_from: {checkpoint}: {error}") from error
    for name in names:
        fitted, fresh = source.stages[name], model.stages[name]
        if type(fitted) is not type(fresh) or _shapes(fitted) != _shapes(fresh):
            raise InputError(f"init_from: the {name} stage of {checkpoint} has other sizes. {fix}")
        for inherited, replaced in zip(fitted.parameters(), fresh.parameters(), strict=True):
            inherited.requires_grad_(replaced.requires_grad)
        model.stages[name] = fitted


def _shapes(stage: nn.Module) -> dict[str, tuple[int, ...]]:
    return {name: tuple(tensor.shape) for name, tensor in stage.state_dict().items()}
