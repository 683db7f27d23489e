"""Putting a Gabor cascade's stages in their order."""

from collections.abc import Mapping, Sequence
from typing import Any

from mtnet.errors import require_choice
from mtnet.layers import FactoredReadout, GaborBank, Noise, Output, Rectification, Stage
from mtnet.models import Cascade


def chosen_stages(optional: Mapping[str, Stage], names: Sequence[str]) -> dict[str, Stage]:
    """The stages that ``model.stages`` names, in its order."""
    for name in names:
        require_choice("model.stages", name, optional)
    return {name: optional[name] for name in names}


def assemble(
    neurons: Sequence[str],
    bank: GaborBank,
    rectifier: Rectification,
    middle: Mapping[str, Stage],
    readout: Mapping[str, Any],
    output: Output,
    noise: str,
) -> Cascade:
    """The cascade, with a readout of these options that is sized to the bank."""
    channels, directions, scales = bank.shape
    pooling = FactoredReadout(
        neurons=len(neurons),
        channels=channels * rectifier.responses_per_pair,
        directions=directions,
        scales=scales,
        **readout,
    )
    stages = {"bank": bank, "rectification": rectifier, **middle, "readout": pooling, "output": output}
    return Cascade(stages, neurons, Noise(neurons=len(neurons), distribution=noise))
