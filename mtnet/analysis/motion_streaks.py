"""Motion streaks in the population model of Rasch et al. (2013).

Slow dots drive best the domains whose bars lie across the motion, and fast dots those whose bars lie
along it. The *critical speed* is where the two respond alike, so that the difference map inverts.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mtnet.errors import InputError, require_choice, require_positive
from mtnet.layers.formulas.population_field import BLUR_PER_RADIUS, PopulationField
from mtnet.models.cascade import Cascade
from mtnet.models.rasch import population_of
from mtnet.stimuli.trials import as_numbers

# Where roots are looked for: natural logarithms of a value over its rough estimate.
_LOG_SEARCH_GRID = np.linspace(-3, 7, 101)


def critical_speed(model: Cascade, dot_radius: float | None, method: str = "numerical") -> float:
    """The speed in deg/s at which the axis-of-motion difference profile inverts; NaN if it never does.

    Args:
        model: from ``mtnet.models.rasch2013`` or ``experiment=rasch2013``.
        dot_radius: degrees; 0 or ``None`` for white noise.
        method: "numerical" finds the root of the model's own responses. "closed_form" solves the
            paper's Eq. A11, which drops the cross-terms and so runs high for wide bandwidths.
    """
    with torch.no_grad():
        return float(differentiable_critical_speed(model, dot_radius, method))


def differentiable_critical_speed(
    model: Cascade, dot_radius: float | None, method: str = "numerical"
) -> Tensor:
    """``critical_speed`` as a tensor with gradients to the model's parameters."""
    require_choice("method", method, ("numerical", "closed_form"))
    field, radius = _field_and_radius(model, dot_radius)
    return inversion_speed(field, radius) if method == "numerical" else _closed_form(field, radius)


@torch.no_grad()
def difference_profiles(model: Cascade, speeds: ArrayLike, dot_radius: float | None) -> np.ndarray:
    """(speeds, orientations): each domain's response to horizontal motion less that to vertical motion.

    The scale is arbitrary, but the same at every speed. ``dot_radius`` is as for ``critical_speed``.
    """
    field, radius = _field_and_radius(model, dot_radius)
    speed = torch.as_tensor(as_numbers("speeds", speeds)).to(radius).reshape(-1, 1)
    orientation = population_of(model).orientation().to(radius)
    return field.axis_difference(orientation, speed, radius).cpu().numpy()


@torch.no_grad()
def spatial_frequency_for(model: Cascade, critical_speeds: ArrayLike, dot_radius: float | None) -> np.ndarray:
    """The preferred spatial frequency (cycles/deg) that gives each critical speed, all else held (Fig. 4B).

    Dots set a least critical speed, below which the answer is NaN. Above it, a filter finer than the dots
    can give the same speed as a coarser one; the coarser is returned.
    """
    field, radius = _field_and_radius(model, dot_radius)
    speeds = as_numbers("critical_speeds", critical_speeds)

    def solve(speed: float) -> float:
        def log_ratio(frequency: Tensor) -> Tensor:
            return _log_energy_ratio(
                replace(field, spatial_frequency=frequency), radius.new_tensor(speed), radius
            )

        return _first_downward_zero(log_ratio, field.temporal_frequency / speed) if speed > 0 else math.nan

    return np.array([solve(speed) for speed in speeds.ravel()]).reshape(speeds.shape)


def inversion_speed(field: PopulationField, radius: Tensor) -> Tensor:
    """The numerical critical speed of one field, with its gradient by the implicit function theorem."""
    with torch.no_grad():
        estimate = field.temporal_frequency / field.spatial_frequency
        root = radius.new_tensor(
            _first_downward_zero(lambda speed: _log_energy_ratio(field, speed, radius), estimate)
        )
        above, below = (_log_energy_ratio(field, root * factor, radius) for factor in (1.0001, 0.9999))
    residual = _log_energy_ratio(field, root, radius)
    # A Newton step of size zero, whose gradient is -(d residual / d parameters) / (d residual / d speed).
    return root - (residual - residual.detach()) * 0.0002 * root / (above - below)


def _log_energy_ratio(field: PopulationField, speed: Tensor, radius: Tensor) -> Tensor:
    """The log ratio of the energy in the domains across the motion to that in the domains along it."""
    across, along = (field.moving_energy(radius.new_tensor(angle), speed, radius) for angle in (0.0, 90.0))
    best = field.moving_energy(
        radius.new_tensor(0.0), field.temporal_frequency / field.spatial_frequency, radius
    )
    # Far from its passband a filter's computed energy meets a floor, where the ratio means nothing.
    return (across / along).log().where(along > 1e-11 * best, torch.nan)


def _first_downward_zero(function: Callable[[Tensor], Tensor], estimate: Tensor) -> float:
    """The least value near ``estimate`` at which ``function`` goes from positive to negative, or NaN."""
    grid = estimate * torch.as_tensor(_LOG_SEARCH_GRID).to(estimate).exp()
    values = function(grid)
    # Still dots drive all domains alike, so the first values are zero but for rounding.
    risen = (values > 1e-6).cumsum(0) > 0
    falls = (risen[:-1] & (values[:-1] > 0) & (values[1:] < 0)).nonzero()
    if not len(falls):
        return math.nan
    low, high = grid[falls[0, 0] : falls[0, 0] + 2].tolist()
    return scipy.optimize.brentq(lambda value: float(function(estimate.new_tensor(value))), low, high)


def _closed_form(field: PopulationField, radius: Tensor) -> Tensor:
    """Return the larger root of Eq. A11, which is used because Eqs. 1 and A12 disagree.

    With s and t the SDs of the spatial and temporal envelopes, S = s^2 + (radius / (0.044 (2 pi)^2))^2, f =
    SF s^2 / S and p = (2 pi t)^2, it is (p f^2 + ln 2 t^2 / S) v^2 - 2 p f TF v + ln 2 = 0. For bandwidths of
    0.6 to 1.2 octaves it is within 0.2% of the numerical root.
    """
    if field.shape != "gabor" or abs(float(field.aspect_ratio.detach()) - 1) > 1e-6:
        raise InputError('The closed form holds for Gabors of aspect ratio 1. Use method="numerical".')
    variance = field.width**2 + (BLUR_PER_RADIUS * radius) ** 2
    # The dots' spectrum pulls the frequency that the filter passes below the one that it prefers.
    passed = field.spatial_frequency * field.width**2 / variance
    precision = (2 * math.pi * field.duration) ** 2
    a = precision * passed**2 + math.log(2) * field.duration**2 / variance
    b = precision * passed * field.temporal_frequency
    return (b + (b**2 - a * math.log(2)).sqrt()) / a


def _field_and_radius(model: Cascade, dot_radius: float | None) -> tuple[PopulationField, Tensor]:
    field = population_of(model).field(torch.float64)
    radius = 0.0 if dot_radius in (None, 0) else require_positive("dot_radius", dot_radius, "degrees")
    return field, field.spatial_frequency.new_tensor(radius)
