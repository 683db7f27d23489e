"""What a stage is told, and what it answers, when the report asks it about one neuron."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from torch import nn

from mtnet.stimuli.movie import Geometry


@dataclass(frozen=True)
class NeuronView:
    """The neuron that a stage describes. The stage is a copy that holds this neuron alone.

    Attributes:
        signal: the stage's input for a sample of the training stimuli, if there is one.
        length: "deg", or "pixel" where the scale is unknown.
        screen: that of the movies which the neuron was shown, if any.
        population: how many neurons were fitted through the same shared stages.
        findings: what the fitting method found out about the neuron; NaN where it could not tell.
        blank_rate: gives the whole model's spikes/s on a blank screen, if it can be shown one.
    """

    signal: Any = None
    length: str = "deg"
    screen: Geometry | None = None
    population: int = 1
    findings: Mapping[str, Any] = field(default_factory=dict)
    blank_rate: Callable[[], float] | None = None


class Statement(NamedTuple):
    """A heading and its sentence. If ``basis`` is frozen, the sentence is an assumption, and says so."""

    term: str
    text: str
    basis: nn.Module | None = None


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, with no exponent."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
