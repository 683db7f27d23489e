"""The stages of Nishimoto & Gallant's (2011) switched model that other models do not share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mtnet.errors import InputError, require_positive
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import Activity, Clips, Drive, Input, Sites, full_precision, without_autocast
from mtnet.layers.stage import Stage, register_stage
from mtnet.stimuli import Gratings

# The SD of luminance that every frame is given, and the SD below which a frame counts as blank.
_TARGET_DEVIATION, _BLANK_DEVIATION = 0.125, 2e-3


@register_stage
class FrameNormalization(Stage):
    """Give every frame the same mean luminance and RMS contrast (Eqs. 10-12). It goes before the bank."""

    def forward(self, stimulus: Input) -> Input:
        if isinstance(stimulus, Clips):
            frames = full_precision(stimulus.frames)
            centred = frames - frames.mean((-2, -1), keepdim=True)
            variance = centred.square().mean((-2, -1), keepdim=True) + _BLANK_DEVIATION**2
            return replace(stimulus, frames=0.5 + centred * (_TARGET_DEVIATION * variance.rsqrt()))
        if not isinstance(stimulus, Gratings):
            raise InputError(
                "A model with luminance and contrast normalization has no closed form for dots. "
                "Predict a movie of them instead, from Dots.render."
            )
        if (stimulus.eye != "both")[stimulus.present].any():
            raise InputError(
                "A model with luminance and contrast normalization takes gratings with eye='both' only."
            )
        turn = np.radians(stimulus.direction[:, :, None] - stimulus.direction[:, None])
        frequency = np.where(stimulus.present & ~np.isnan(stimulus.phase), stimulus.spatial_frequency, np.nan)
        if np.triu((frequency[:, :, None] == frequency[:, None]) & (np.abs(np.sin(turn)) < 1e-6), 1).any():
            raise InputError(
                "A model with luminance and contrast normalization has no closed form for parallel gratings "
                "of one spatial frequency and set phases. Predict a movie of them instead."
            )
        # Gratings of contrast c about mid-grey add c^2 / 8 each to the variance of luminance.
        contrast = np.where(stimulus.present, stimulus.contrast, 0)
        variance = (contrast**2).sum(1, keepdims=True) / 8 + _BLANK_DEVIATION**2
        columns = stimulus.columns() | {"contrast": contrast * _TARGET_DEVIATION / np.sqrt(variance)}
        return Gratings(**columns | {"duration": stimulus.duration[:, None]})


@register_stage
class UnitSelection(Stage):
    """Chosen complex and simple cells of a bank as one list, for ``Rectification`` to act on (Eqs. 3-4).

    The output has one channel and one direction, and a site for each unit. A simple cell's half-wave
    rectified response is passed on as an even part with no odd part.

    Args:
        complex_cells, simple_cells: flat indices into the bank's (channel, direction, site) axes.
        phases: for each simple cell, the quarter turns from the even filter, 0 to 3.
    """

    filters: Tensor
    quadrants: Tensor

    def __init__(
        self, *, complex_cells: Sequence[int], simple_cells: Sequence[int], phases: Sequence[int]
    ) -> None:
        super().__init__()
        self.sizes = [len(complex_cells), len(simple_cells)]
        quadrants = torch.tensor([[1.0, 0, -1, 0], [0, 1, 0, -1]])[:, list(phases)]
        self.register_buffer("filters", torch.tensor([*complex_cells, *simple_cells]), persistent=False)
        self.register_buffer("quadrants", quadrants, persistent=False)

    def forward(self, activity: Activity) -> Activity:
        if activity.quadrature is None:
            raise InputError(
                "UnitSelection needs the even and odd filter outputs: put it right after the bank."
            )
        index = self.filters.expand(*activity.values.shape[:3], -1)
        even, odd = (part.flatten(3).gather(3, index) for part in (activity.values, activity.quadrature))
        (even, simple_even), (odd, simple_odd) = even.split(self.sizes, 3), odd.split(self.sizes, 3)
        simple = (simple_even * self.quadrants[0] + simple_odd * self.quadrants[1]).relu()
        sites, site = activity.sites, self.filters % activity.values.shape[-1]
        return replace(
            activity,
            values=torch.cat([even, simple], 3)[:, :, :, None, None],
            quadrature=torch.cat([odd, torch.zeros_like(simple)], 3)[:, :, :, None, None],
            sites=Sites(sites.position[site], sites.spacing[site], sites.membership[:, site]),
        )


@register_stage
class GlobalNormalization(Stage):
    """y = x / (<x / SD(x)> + semisaturation), with one pool over all units (Eq. 14).

    SDs are those of the training movie, and the pool is scaled to have a mean of 1 on it.
    """

    shares: Tensor

    def __init__(self, *, units: int, semisaturation: float = 0.1) -> None:
        super().__init__()
        value = require_positive("semisaturation", semisaturation)
        self.semisaturation = Quantity(value, log=True)
        self.register_buffer("shares", torch.full((units,), 1 / units))

    def calibrate(self, signal: Activity) -> None:
        units = signal.values.flatten(3).flatten(0, 2)
        shares = 1 / _deviation(units)
        self.shares.copy_(shares / (units @ shares).mean().clamp(min=1e-12))

    def forward(self, activity: Activity) -> Activity:
        values = full_precision(activity.values)
        with without_autocast(values):
            pool = values.flatten(3) @ self.shares + self.semisaturation()
        return activity.with_values(values / pool[..., None, None, None])


@register_stage
class LinearReadout(Stage):
    """A free weight for every unit and lag (Eq. 5), on standardized units. Two eyes are averaged.

    Attributes:
        weight: (neurons, lags, units); lag k weighs the activity k frames ago.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, *, neurons: int, units: int, lags: int = 10) -> None:
        super().__init__()
        self.lags = lags
        self.weight = Quantity(torch.zeros(neurons, lags, units), step=1 / units)
        self.register_buffer("mean", torch.zeros(units))
        self.register_buffer("deviation", torch.ones(units))

    def history(self, frame_rate: float) -> int:
        return self.lags - 1

    def calibrate(self, signal: Activity) -> None:
        units = self.inputs(signal).flatten(0, 1)
        self.mean.copy_(units.mean(0))
        self.deviation.copy_(_deviation(units))

    def inputs(self, activity: Activity) -> Tensor:
        """What the weights apply to, before standardizing: (batch, time, units)."""
        units = full_precision(activity.values).flatten(3)
        return units[:, :, 0] if units.shape[2] == 1 else units.mean(2)

    def forward(self, activity: Activity) -> Drive:
        units, weight = (self.inputs(activity) - self.mean) / self.deviation, self.weight()
        with without_autocast(units):
            by_lag = (units @ weight.flatten(0, 1).T).unflatten(2, weight.shape[:2])
        if not activity.steady:
            return Drive(by_lag.flip(3).unfold(1, self.lags, 1).diagonal(dim1=3, dim2=4).sum(3))
        if activity.beats is None:
            return Drive(by_lag.sum(3))
        turn = -2 * torch.pi * activity.beats[..., None, None] * torch.arange(self.lags).to(by_lag)
        delayed = torch.fft.rfft(by_lag, dim=1) * torch.complex(turn.cos(), turn.sin())
        return Drive(torch.fft.irfft(delayed.sum(3), by_lag.shape[1], dim=1))


def _deviation(units: Tensor) -> Tensor:
    """Each column's SD, with a floor so that one which hardly varies is not amplified without limit."""
    variance = units.var(0, correction=0)
    return (variance + 1e-6 * variance.mean() + 1e-20).sqrt()
