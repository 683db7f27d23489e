"""Axis-of-motion difference maps from optical imaging, read as by Rasch et al. (2013).

A *difference map* is the activation by horizontal motion less that by vertical motion, one value a pixel.
The *reference* map gives each pixel's preferred direction of grating drift in degrees, modulo 180: add
90 to a map of bar orientations. Pixels that are NaN in either, or outside ``mask``, are left out.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.errors import InputError, require_count
from mtnet.stimuli.trials import as_numbers

# The parabola is fitted to speeds within this factor of the crossing.
_FIT_FACTOR = 1.6
_MIN_FITTED_SPEEDS = 4


class Profiles(NamedTuple):
    """Bin centres in degrees, (bins,); and each bin's mean and standard error, (..., bins), NaN if empty."""

    orientations: np.ndarray
    mean: np.ndarray
    error: np.ndarray


class CriticalSpeed(NamedTuple):
    """An estimate and its 95% interval in deg/s, and Welch's t at each speed. NaN: no inversion was seen."""

    speed: float
    low: float
    high: float
    t_values: np.ndarray


def bin_by_orientation(
    maps: ArrayLike,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    bins: int = 25,
    correlation_radius: float = 0.0,
) -> Profiles:
    """Average maps (..., height, width) over the pixels that prefer each orientation.

    The first bin is centred on 0 degrees. Smoothing makes neighbours alike, so the errors count the
    pixels within ``correlation_radius`` of each other as one; the paper took 4 pixels.
    """
    require_count("bins", bins)
    values, orientation = _checked_maps(maps, reference, mask)
    index = np.floor(orientation * bins / 180 + 0.5) % bins
    by_bin = [repeat_statistics(np.moveaxis(values[..., index == k], -1, 0)) for k in range(bins)]
    mean, variance, pixels = np.stack(by_bin, axis=-1)
    error = np.sqrt(variance / pixels) * max(1, math.sqrt(math.pi) * correlation_radius)
    return Profiles(np.arange(bins) * 180 / bins, mean, error)


def measure_critical_speed(
    maps: ArrayLike,
    speeds: ArrayLike,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    fit_range: tuple[float, float] | None = None,
) -> CriticalSpeed:
    """The speed at which difference maps (speeds, height, width) invert. Their sign does not matter.

    At each speed, the pixels that prefer horizontal drift are compared with the rest. The estimate is
    where a curve through the differences crosses zero, and the interval is where its 95% confidence band
    holds zero. The curve is a parabola in log speed, within a factor of 1.6 of the crossing (the
    nearest four at least). ``fit_range`` asks instead for the paper's straight line through Welch's t,
    over (lowest, highest) speeds; it runs low, because the t-values bend.
    """
    _, mean, error = bin_by_orientation(maps, reference, mask, bins=2)
    speed = _checked_speeds(speeds, mean.shape[:-1])
    if np.isnan(error).any(1).all():
        raise InputError("reference and mask must leave two pixels or more near each of 0 and 90 degrees.")
    with np.errstate(divide="ignore", invalid="ignore"):
        t_values = (mean[:, 0] - mean[:, 1]) / np.hypot(*error.T)
    usable = np.flatnonzero(np.isfinite(t_values) & (speed > 0))
    usable = usable[np.argsort(speed[usable], kind="stable")]
    x, y = speed[usable], (mean[:, 0] - mean[:, 1])[usable]
    if fit_range is not None:
        chosen = (x >= fit_range[0]) & (x <= fit_range[1])
        found = _polynomial_zero(x[chosen], t_values[usable][chosen], 1).clip(min=0)
    elif len(x) < 2 or math.isnan(rough := float(_zero_crossing(x, y))):
        found = np.full(3, np.nan)
    else:
        nearest = np.sort(np.abs(np.log(np.unique(x) / rough)))[:_MIN_FITTED_SPEEDS][-1]
        x = np.log(x / rough)
        chosen = np.abs(x) <= max(math.log(_FIT_FACTOR), nearest)
        with np.errstate(over="ignore"):
            found = rough * np.exp(_polynomial_zero(x[chosen], y[chosen], 2))
    estimate, low, high = found.tolist()
    return CriticalSpeed(estimate, low, high, t_values)


def critical_speed_map(
    maps: ArrayLike,
    speeds: ArrayLike,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    smoothing: float = 8.0,
) -> np.ndarray:
    """Map the speed at which difference maps (speeds, height, width) invert, around each pixel.

    Each map is regressed on cos(2 reference) under a Gaussian of SD ``smoothing`` pixels, and the slope's
    zero is interpolated between speeds. NaN marks pixels that are left out, or that never invert.
    """
    values, orientation = _checked_maps(maps, reference, mask)
    speed = _checked_speeds(speeds, values.shape[:-2])
    if not smoothing >= 1:
        raise InputError(f"smoothing must be 1 pixel or more, and about a domain's width; got {smoothing!r}.")
    valid = np.isfinite(values + orientation)
    values, axis = np.where(valid, values, 0), np.where(valid, np.cos(np.deg2rad(2 * orientation)), 0)
    weight, product, first, second = (
        scipy.ndimage.gaussian_filter(part, (0, smoothing, smoothing), mode="constant")
        for part in (valid.astype(float), values * axis, values, axis)
    )
    covariance = (product - first * second / weight.clip(min=1e-12)) / weight.clip(min=1e-12)
    levels, index = np.unique(speed, return_inverse=True)
    curves = np.stack([covariance[index == k].mean(0) for k in range(len(levels))])
    return np.where(valid.any(0), _zero_crossing(levels, curves), np.nan)


def _zero_crossing(speeds: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return the interpolated speed at which curves (ascending speeds, ...) change sign, or NaN.

    Of several crossings, the one that best separates positive from negative values is taken.
    """
    before = curves.cumsum(0)[:-1]
    direction = np.sign(curves[:-1]) - np.sign(curves[1:])
    merit = np.where(direction != 0, np.sign(direction) * (2 * before - curves.sum(0)), -np.inf)
    last = merit.argmax(0)
    first, second = (np.take_along_axis(curves, np.asarray(last + step)[None], 0)[0] for step in (0, 1))
    # A flicker of noise in a curve of one sign parts it worse than no change of sign at all.
    found = merit.max(0) > np.abs(curves.sum(0))
    share = first / np.where(found, first - second, np.nan)
    return speeds[last] + share * (speeds[last + 1] - speeds[last])


def _polynomial_zero(x: np.ndarray, y: np.ndarray, degree: int) -> np.ndarray:
    """Fit a polynomial, and return (its zero nearest x = 0, low, high).

    The interval is where the fit's 95% confidence band contains zero.
    """
    if len(np.unique(x)) <= degree or len(x) < degree + 2:
        raise InputError(f"The fit needs maps at {degree + 2} speeds or more. Add some, or widen fit_range.")
    coefficients, covariance = np.polyfit(x, y, degree, cov=True)
    zeros = _real_roots(coefficients)
    if not len(zeros):
        return np.full(3, np.nan)
    zero = zeros[np.abs(zeros).argmin()]
    variance = np.bincount(np.indices(covariance.shape).sum(0).ravel(), covariance.ravel())
    margin = scipy.stats.t.ppf(0.975, len(x) - degree - 1) ** 2 * variance
    edges = _real_roots(np.convolve(coefficients, coefficients) - margin)
    return np.array(
        [zero, edges[edges <= zero].max(initial=-np.inf), edges[edges >= zero].min(initial=np.inf)]
    )


def _real_roots(coefficients: np.ndarray) -> np.ndarray:
    roots = np.roots(coefficients)
    return roots.real[np.abs(roots.imag) < 1e-6]


def _checked_maps(
    maps: ArrayLike, reference: ArrayLike, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps, and the reference with NaN outside the mask, after checking shapes and units."""
    values, orientation = as_numbers("maps", maps), as_numbers("reference", reference)
    inside = np.ones(orientation.shape, bool) if mask is None else np.asarray(mask, dtype=bool)
    if orientation.ndim != 2 or not values.shape[-2:] == inside.shape == orientation.shape:
        raise InputError(
            "Expected maps (..., height, width) with a reference and mask (height, width); got "
            f"{values.shape}, {orientation.shape} and {inside.shape}."
        )
    known = orientation[np.isfinite(orientation)]
    if known.size and np.abs(known).max() <= 2 * math.pi and (known != known.round()).any():
        raise InputError("reference looks like radians; give it in degrees, as np.rad2deg(reference).")
    return values, np.where(inside, orientation, np.nan)


def _checked_speeds(speeds: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    speed = as_numbers("speeds", speeds)
    if speed.ndim != 1 or speed.shape != shape or not (speed >= 0).all() or len(np.unique(speed)) < 2:
        raise InputError(
            "speeds must give each map's speed in deg/s, with two different ones or more; got shape "
            f"{speed.shape} for {shape} maps."
        )
    return speed
