"""The cascade of Rust, Mante, Simoncelli & Movshon (2006)."""

from collections.abc import Mapping, Sequence

from mtnet.errors import require_choice
from mtnet.layers import Output
from mtnet.layers.formulas.von_mises import ChannelNormalization, DirectionReadout, VonMisesChannels
from mtnet.models.cascade import Cascade

# The mean squared contrast in one direction when six gratings of contrast 1/6 are drawn from twelve.
HYPERPLAID_REFERENCE = (6 * (1 / 12) * (11 / 12) + (6 / 12) ** 2) / 36

# What each of the paper's constrained models holds fixed; None keeps the starting value.
VARIANTS: dict[str, dict[str, float | None]] = {
    "full": {},
    "fixed_bandwidth": {"channels.concentration": None},
    "no_untuned": {"normalization.tuned_share": 1.0},
    "no_tuned": {"normalization.tuned_share": 0.0},
    "no_normalization": {"normalization.semisaturation": 1.0, "normalization.tuned_share": 0.0},
}


def rust2006(
    neurons: Sequence[str] = ("neuron0",),
    *,
    variant: str = "full",
    concentration: float = 4.0,
    prior_width: float = 2.0,
    reference: float = HYPERPLAID_REFERENCE,
    valid_ranges: Mapping[str, Sequence[float]] | None = None,
) -> Cascade:
    """Return an unfitted model, rate = gain exp(sum_n w_n V_n); the paper's factor B is part of the weights.

    ``variant`` is a key of ``VARIANTS``. The stages in ``layers.formulas.von_mises`` describe the rest.
    """
    require_choice("variant", variant, VARIANTS)
    count = len(neurons)
    stages = {
        "channels": VonMisesChannels(neurons=count, concentration=concentration, valid_ranges=valid_ranges),
        "normalization": ChannelNormalization(neurons=count, reference=reference),
        "readout": DirectionReadout(neurons=count, prior_width=prior_width),
        "output": Output(neurons=count, nonlinearity="exponential"),
    }
    model = Cascade(stages, neurons)
    for name, value in VARIANTS[variant].items():
        if value is not None:
            model.quantities()[name].set(value)
    model.freeze(["output.bias", "output.baseline", *VARIANTS[variant]])
    return model
