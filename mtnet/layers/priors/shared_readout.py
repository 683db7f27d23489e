"""A readout under a prior that all the neurons of a recording inform."""

import math
from typing import Any

import torch
from torch import Tensor

from mtnet.layers.readout import FactoredReadout
from mtnet.layers.signals import Activity, Drive
from mtnet.layers.stage import register_stage

# Of a weight on activity of SD 1, before any data: for harmonic 0, and it halves by harmonic 2.
# In a bank of fewer units, each weight must do more, and it is larger in proportion.
_USUAL_VARIANCE, _USUAL_UNITS = 0.005, 144
# The surround divides, so its weights must be about this much larger to do as much as the centre's.
_SURROUND_SCALE = 2.0


@register_stage
class SharedPriorReadout(FactoredReadout):
    """A ``FactoredReadout`` with one more Gaussian prior on *what*, whose variances are the population's.

    The weights are split into patterns: a harmonic of direction, times a cosine over the channels and scales.
    Harmonic 0 is frequency tuning alone. The flat cosine is direction tuning alone, whose even harmonics
    treat opposite directions alike. The rest make direction and frequency interact. Each harmonic has one
    variance for its flat pattern and one for the others, which ``fitting.gradient.shared_prior`` learns.

    Attributes:
        variance: (harmonics, 2), for the flat pattern and for the others.
        input_power: the mean square of the last training batch's ``standardized`` activity. The penalty is
            in proportion to it, or the front end would evade the prior by making its output larger.
    """

    variance: Tensor
    input_power: Tensor | float = 1.0

    def __init__(self, *, neurons: int, directions: int, **options: Any) -> None:
        super().__init__(neurons=neurons, directions=directions, **options)
        self.register_buffer("variance", usual_variance(*self.centre.what.raw.shape[3:]))

    def __getstate__(self) -> dict[str, Any]:
        # A tensor within a graph cannot be copied.
        return super().__getstate__() | {"input_power": 1.0}

    def forward(self, activity: Activity) -> Drive:
        if self.training:
            self.input_power = self.standardized(activity).square().mean()
        return super().forward(activity)

    def standardized(self, activity: Activity) -> Tensor:
        """(batch, channel, direction, scale): the mean activity, in the SDs that it was calibrated with."""
        return (activity.sites.average(activity.values.mean((1, 2))) - self.mean) / self.deviation

    def in_patterns(self, weights: Tensor) -> Tensor:
        """(..., channel, direction, scale) as the amounts of orthonormal patterns, in the same shape."""
        rows, turns, columns = self._indices()
        angle = 2 * math.pi / len(turns) * turns[:, None] * turns
        cosines = [torch.cos(math.pi / len(axis) * axis[:, None] * (axis + 0.5)) for axis in (rows, columns)]
        by_direction, by_channel, by_scale = (
            basis / basis.norm(dim=1, keepdim=True) for basis in (angle.cos() + angle.sin(), *cosines)
        )
        return (by_channel @ (by_direction @ weights @ by_scale.T).flatten(-2)).view_as(weights)

    def groups(self) -> tuple[Tensor, Tensor]:
        """Each pattern's index into the flattened ``variance``, and its share of that: less if rough."""
        rows, turns, columns = self._indices()
        roughness = (rows[:, None] ** 2 + columns**2)[:, None].expand(-1, len(turns), -1)
        harmonic = torch.minimum(turns, len(turns) - turns).long()[:, None]
        return 2 * harmonic + (roughness > 0), 1 / (1 + roughness / 2)

    def penalty(self) -> Tensor:
        group, share = self.groups()
        weights = self.centre.what()
        if self.surround is not None:
            weights = torch.cat([weights, self.surround.what() / _SURROUND_SCALE], dim=1)
        distance = (self.in_patterns(weights).square() / (self.variance.flatten()[group] * share)).sum()
        # A batch may be empty, and must not inherit the graph of the one before.
        power, self.input_power = self.input_power, 1.0
        return super().penalty() + 0.5 * power * distance

    def _indices(self) -> list[Tensor]:
        return [torch.arange(size).to(self.variance) for size in self.centre.what.raw.shape[3:]]


def usual_variance(channels: int, directions: int, scales: int) -> Tensor:
    """``SharedPriorReadout.variance`` before any data."""
    harmonic = torch.arange(directions // 2 + 1)
    largest = _USUAL_VARIANCE * max(1, _USUAL_UNITS / (channels * directions * scales))
    return (largest / (1 + (harmonic / 2) ** 2))[:, None].repeat(1, 2)
