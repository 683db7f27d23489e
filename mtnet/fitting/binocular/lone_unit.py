"""The one disparity-energy unit that best explains a disparity tuning curve.

A population of units under a prior shrinks a noisy curve toward flat, while a lone unit keeps a clean one
sharp. Few trials cannot tell which a neuron needs, and the mean of the two is seldom worse than either.
"""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mtnet.fitting.binocular.posterior import WEIGHTS, Counts, Posterior, Prior
from mtnet.layers.formulas.disparity import StereoBank
from mtnet.layers.gabor.dot_moments import dot_moments
from mtnet.models import Cascade
from mtnet.stimuli import Dots

_POSITIONS, _WIDTHS, _FREQUENCIES = 17, 7, 8
_FEWEST_DISPARITIES = 5
# Keeps a unit that barely reaches the tested disparities from winning with a huge weight.
_RIDGE = 0.015
# How closely the mean of the two curves is followed, as a share of the measured curve's variance.
_BLEND_VARIANCE = 0.1


@torch.no_grad()
def place_lone_unit(bank: Any, counts: Counts) -> Tensor | None:
    """Give the bank's last scale the position, width and frequency of that unit, and return its rates.

    They are NaN for one-eye, uncorrelated and blank conditions. With no curve to fit, nothing is done.

    A unit's tuning is close to the correlation between its two eyes' filters, so each point of a grid is
    judged by a regression on that, whose two terms stand for the unit's phase disparity.
    """
    dots = counts.tables[0]
    if not isinstance(dots, Dots):
        return None
    correlation, disparity = dots.pairing()
    tested = np.unique(disparity[correlation != 0])
    if len(tested) < _FEWEST_DISPARITIES:
        return None
    span = np.ptp(tested)
    step = max(np.diff(tested).min(), span / 16)
    axes = (
        np.linspace(tested[0], tested[-1], _POSITIONS),
        np.geomspace(step / 2, span, _WIDTHS) / np.sqrt(2),
        np.linspace(0.02, 0.45, _FREQUENCIES) / step,
    )
    position, width, frequency = (axis.ravel() for axis in np.meshgrid(*axes))
    layout = {"spatial_frequencies": frequency, "widths": width, "position_disparity": position}
    grid = StereoBank(**bank.options | layout)
    fitted = counts.rates.new_full((len(position), len(counts.rates)), torch.nan)
    for speed in np.unique(dots.speed[correlation != 0]):
        rows = np.flatnonzero((correlation != 0) & (dots.speed == speed))
        power, cross = dot_moments(grid, dots[rows], grid.position_disparity())
        alike = (cross / power.clamp(min=1e-20))[:, 0, 0].T
        design = torch.stack([torch.ones_like(alike.real), alike.real, alike.imag], dim=1).double()
        weighted = design * counts.seconds[rows] / counts.seconds[rows].mean()
        normal = weighted @ design.mT + torch.diag(torch.tensor([0.0, _RIDGE, _RIDGE]))
        weights = torch.linalg.solve(normal, weighted @ counts.rates[rows])
        fitted[:, rows] = (weights[..., None] * design).sum(1).relu()
    best = int(((fitted - counts.rates) ** 2 * counts.seconds).nansum(1).argmin())
    for name in ("position_disparity", "width", "spatial_frequency"):
        quantity = getattr(bank, name)
        if quantity.raw.requires_grad:
            values = quantity().clone()
            values[-1] = getattr(grid, name)()[best]
            quantity.set(values)
    return fitted[best]


def blend_lone_unit(
    cell: Cascade, counts: Counts, lone_rates: Tensor, deviation: float, evaluations: int
) -> None:
    """Move the readout's weights, under a prior of SD ``deviation``, until the curve lies midway."""
    own = torch.from_numpy(np.concatenate([cell.predict(table)[:, 0] for table in counts.tables]))
    target = copy.copy(counts)
    target.spikes = torch.where(lone_rates.isnan(), own, (own + lone_rates) / 2) * target.seconds
    target.dispersion *= _BLEND_VARIANCE
    now = cell.quantities()[WEIGHTS].raw.detach().clone()
    Posterior(cell, target, {WEIGHTS: Prior(now, deviation)}).minimize(evaluations)
