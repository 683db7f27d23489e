"""The velocity- and frequency-separable models of Zaharia, Goris, Movshon & Simoncelli (2019)."""

from collections.abc import Mapping, Sequence

from mtnet.errors import require_choice
from mtnet.layers import Noise, Output, Stage
from mtnet.layers.formulas.separable import ComponentPower, SeparableTuning, TemporalNormalization
from mtnet.models.cascade import Cascade

VARIANTS = ("L", "LN", "full")


def zaharia2019(
    neurons: Sequence[str] = ("neuron0",),
    *,
    separability: str = "velocity",
    variant: str = "full",
    highest_temporal_frequency: float = 60.0,
    valid_ranges: Mapping[str, Sequence[float]] | None = None,
) -> Cascade:
    """An unfitted model with modulated Poisson noise. "LN" has no normalization; "L" also has exponent 1."""
    require_choice("variant", variant, VARIANTS)
    count = len(neurons)
    stages: dict[str, Stage] = {
        "tuning": SeparableTuning(neurons=count, separability=separability, valid_ranges=valid_ranges),
        "power": ComponentPower(neurons=count, exponent=1.0 if variant == "L" else 2.0),
    }
    if variant == "full":
        stages["normalization"] = TemporalNormalization(neurons=count, highest=highest_temporal_frequency)
    stages["output"] = Output(neurons=count, nonlinearity="rectified", gain=30.0, baseline=2.0)
    model = Cascade(stages, neurons, Noise(neurons=count, distribution="negative_binomial"))
    model.freeze(["output.bias", "power"] if variant == "L" else ["output.bias"])
    return model
