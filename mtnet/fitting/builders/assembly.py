"""What the builders of Gabor cascades share: the stages in their order, and which parameters are held."""

from collections.abc import Mapping, Sequence
from typing import Any

from mtnet import layers
from mtnet.errors import InputError, require_choice
from mtnet.models import Cascade


def assemble(
    neurons: Sequence[str],
    bank: layers.GaborBank,
    rectifier: layers.Rectification,
    middle: Mapping[str, layers.Stage],
    readout: Mapping[str, Any],
    output: layers.Output,
    noise: str,
) -> Cascade:
    """The cascade, with a readout of these options that is sized to the bank."""
    channels, directions, scales = bank.shape
    pooling = layers.FactoredReadout(
        neurons=len(neurons),
        channels=channels * rectifier.responses_per_pair,
        directions=directions,
        scales=scales,
        **readout,
    )
    stages = {"bank": bank, "rectification": rectifier, **middle, "readout": pooling, "output": output}
    return Cascade(stages, neurons, layers.Noise(neurons=len(neurons), distribution=noise))


def middle_stages(
    names: Sequence[str], normalization: layers.Normalization, two_eyes: bool = True
) -> dict[str, layers.Stage]:
    """The stages that ``model.stages`` names, in its order. Mixing is on offer only for ``two_eyes``."""
    optional = {"normalization": normalization, "opponency": layers.Opponency(strength=0.1)}
    if two_eyes:
        optional["mixing"] = layers.BinocularMixing(dominance=0.9)
    for name in names:
        require_choice("model.stages", name, optional)
    return {name: optional[name] for name in names}


def freeze_endings(model: Cascade, *endings: str) -> None:
    """Hold the parameters whose names end so, in whichever stages have them."""
    model.freeze([name for name in model.quantities() if name.endswith(endings)])


def wrong_stimuli(wanted: str, found: str) -> InputError:
    """The refusal of a recording that has blocks of the kind ``found``, and none of ``wanted`` to fit."""
    held, experiment = ("movies", "natural_movies") if found == "movie" else (found, found)
    return InputError(
        f"This experiment fits {wanted}, but the recording holds {held}: use experiment={experiment}."
    )
