"""Tuning curves and the numbers that summarize them. Rates have the tuned variable on their first axis."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Block
from mtnet.errors import InputError, require_choice
from mtnet.stimuli import Dots, Gratings

_MIN_VALUES = 3
# The share of a curve's height, from the top, over which ``peak_centroid`` averages.
_TOP_SHARE = 0.4


@dataclass(frozen=True)
class TuningCurve:
    """One neuron's rate as one field of the stimulus varies.

    Attributes:
        field: what varies.
        values: its values, ascending.
        rates, errors: the mean over trials and its standard error (NaN for a single trial), in spikes/s.
        held: the values of the other fields.
        baseline: the rate on blank trials; NaN if there were none.
        trials: how many there were at each value.
    """

    field: str
    values: np.ndarray
    rates: np.ndarray
    errors: np.ndarray
    held: dict[str, float | str]
    baseline: float
    trials: np.ndarray | None = None

    @property
    def p_flat(self) -> float:
        """The p against a flat curve; NaN without repeated trials.

        It is the smaller of those of a one-way analysis of variance and of its linear trend, doubled.
        """
        known = np.isfinite(self.errors)
        if self.trials is None or known.sum() < 2:
            return np.nan
        freedom = self.trials[known] - 1
        within = np.average(self.errors[known] ** 2 * self.trials[known], weights=freedom)
        deviations = self.rates - np.average(self.rates, weights=self.trials)
        steps = np.arange(len(self.rates)) - np.average(np.arange(len(self.rates)), weights=self.trials)
        between = self.trials @ deviations**2 / (len(self.rates) - 1)
        trend = (self.trials @ (deviations * steps)) ** 2 / (self.trials @ steps**2)
        ratios = np.array([between, trend]) / max(within, 1e-30)
        return min(1.0, 2 * float(scipy.stats.f.sf(ratios, [len(self.rates) - 1, 1], freedom.sum()).min()))

    @property
    def preferred(self) -> float:
        """The preferred direction, or the interpolated peak of any other curve."""
        if self.field == "direction":
            return float(preferred_direction(self.values, self.rates))
        log = self.field not in ("disparity", "correlation")
        return float(preferred_value(self.values, self.rates, log))


def tuning_curve(block: Block, field: str, neuron: int = 0, **held: float | str) -> TuningCurve:
    """The curve along ``field`` from a block's dots or single gratings; a grating's "speed" is TF / SF.

    Other fields are never pooled, except for duration and phase. Those named in ``held`` take the given
    values. If several series remain, the one with the highest peak is taken, of those at least half as
    long as the longest.
    """
    columns, usable, blank = _single_stimuli(block, field)
    if not 0 <= neuron < block.responses.shape[1]:
        raise InputError(f"neuron must be a column from 0 to {block.responses.shape[1] - 1}; got {neuron}.")
    rates = block.responses[:, neuron] / block.seconds
    varied = columns.pop(field)
    for name, value in held.items():
        require_choice("A held field", name, columns)
        usable &= (
            columns[name] == value if name == "eye" else np.isclose(columns[name], _rounded(name, value))
        )
    series: dict[tuple, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for trial in np.flatnonzero(usable & ~np.isnan(rates)):
        series[tuple(column[trial].item() for column in columns.values())][varied[trial]].append(rates[trial])
    longest = max(map(len, series.values()), default=0)
    if longest < _MIN_VALUES:
        raise InputError(
            f"A {field} tuning curve needs {_MIN_VALUES} or more values with all else equal"
            f"{f' and {held}' if held else ''}; neuron column {neuron} has {longest}."
        )
    long_enough = [key for key, points in series.items() if len(points) >= max(_MIN_VALUES, longest / 2)]
    best = max(long_enough, key=lambda key: max(map(np.mean, series[key].values())))
    values = sorted(series[best])
    mean, variance, repeats = np.array([repeat_statistics(np.array(series[best][v])) for v in values]).T
    baseline = float(repeat_statistics(rates[blank])[0])
    others = dict(zip(columns, best, strict=True))
    return TuningCurve(field, np.array(values), mean, np.sqrt(variance / repeats), others, baseline, repeats)


def preferred_direction(directions: ArrayLike, rates: ArrayLike) -> np.ndarray:
    """The direction of the vector average, 0 to 360 degrees; NaN if the curve has no bias at all.

    It means little where ``direction_selectivity`` is low, as for a cell that likes two opposite directions.
    """
    angles, values = _checked_curve(directions, rates)
    vector = _vector_average(angles, values - values.min(0))
    return np.where(np.abs(vector) > 1e-6, np.angle(vector, deg=True).round(9) % 360, np.nan)


def direction_selectivity(directions: ArrayLike, rates: ArrayLike) -> np.ndarray:
    """|sum R e^(i direction)| / sum R (Baker & Bair 2016, Eq. 19): from 0 (no bias) to 1 (one direction)."""
    return np.abs(_vector_average(*_checked_curve(directions, rates)))


def direction_index(directions: ArrayLike, rates: ArrayLike, baseline: ArrayLike = 0.0) -> np.ndarray:
    """1 - opposite / best, of rates above ``baseline``; over 1 if the opposite direction suppresses."""
    angles, values = _checked_curve(directions, rates)
    best = values.argmax(0)[None]
    opposite = np.take_along_axis(circular_interpolation(angles, values, angles + 180), best, axis=0)[0]
    peak = values.max(0) - np.asarray(baseline)
    return 1 - (opposite - np.asarray(baseline)) / np.where(peak > 0, peak, np.nan)


def preferred_value(values: ArrayLike, rates: ArrayLike, log: bool = True) -> np.ndarray:
    """The peak of a parabola through the best point and its neighbours, on a logarithmic axis if ``log``.

    A best point at either end is returned as it is: the true peak may lie beyond. A flat curve gives NaN.
    """
    points, curves = _checked_curve(values, rates)
    order = np.argsort(points)
    points, columns = points[order], curves[order].reshape(len(points), -1).T
    peaks = np.full(len(columns), np.nan)
    for index, curve in enumerate(columns):
        if not np.ptp(curve) > 0:
            continue
        best = int(curve.argmax())
        peaks[index] = points[best]
        if 0 < best < len(points) - 1:
            near = points[best - 1 : best + 2]
            logarithmic = log and near[0] > 0
            axis = np.log(near) if logarithmic else near
            square, linear, _ = np.polyfit(axis, curve[best - 1 : best + 2], 2)
            vertex = -linear / (2 * square)
            peaks[index] = np.exp(vertex) if logarithmic else vertex
    return peaks.reshape(curves.shape[1:])


def peak_centroid(values: np.ndarray, rates: np.ndarray) -> float:
    """The centroid, on a logarithmic axis, of the top 40% of one curve, by a cubic spline through its points.

    Unlike the highest point of a broad curve, it hardly moves with small errors. Only what stands above both
    ends counts, so a curve that is highest at an end gives that end, and a flat one NaN.
    """
    if not np.ptp(rates) > 0:
        return np.nan
    if rates.argmax() in (0, len(rates) - 1):
        return float(values[rates.argmax()])
    fine = np.linspace(np.log(values[0]), np.log(values[-1]), 200)
    curve = scipy.interpolate.CubicSpline(np.log(values), rates, bc_type="natural")(fine)
    level = max(curve.max() - _TOP_SHARE * np.ptp(rates), rates[0], rates[-1])
    hill_number = np.cumsum(curve <= level)
    weights = (curve - level).clip(min=0) * (hill_number == hill_number[curve.argmax()])
    return float(np.exp(np.average(fine, weights=weights)) if weights.any() else values[rates.argmax()])


def local_peak(rates_at: Callable[[np.ndarray], np.ndarray], count: int, start: int) -> int:
    """Climb from index ``start`` of a curve of ``count`` points to a peak. ``rates_at`` takes indices."""
    while True:
        near = np.array([index for index in (start, start - 1, start + 1) if 0 <= index < count])
        best = int(near[np.nan_to_num(rates_at(near), nan=-np.inf).argmax()])
        if best == start:
            return start
        start = best


def orientation_selectivity(directions: ArrayLike, rates: ArrayLike) -> np.ndarray:
    """|sum R e^(2i direction)| / sum R, one less the circular variance (Ringach et al. 2002): 0 to 1."""
    angles, values = _checked_curve(directions, rates)
    return np.abs(_vector_average(angles, values, harmonic=2))


def preferred_orientation(directions: ArrayLike, rates: ArrayLike) -> np.ndarray:
    """The orientation of the best grating's bars, from 0 (horizontal) through 90 (vertical) to 180 deg."""
    angles, values = _checked_curve(directions, rates)
    return (np.angle(_vector_average(angles, values, harmonic=2), deg=True).round(9) / 2 + 90) % 180


def half_height_crossings(
    values: ArrayLike, rates: ArrayLike, peak: int | None = None
) -> tuple[float, float]:
    """Where one curve first falls halfway from its peak to its minimum, below and above the peak.

    ``values`` rise, and are interpolated linearly. ``peak`` is an index, by default of the highest rate.
    A side on which the curve does not fall that far gives NaN.
    """
    points, curve = _checked_curve(values, rates)
    peak = int(curve.argmax()) if peak is None else peak
    half = (curve[peak] + curve.min()) / 2

    def crossing(outward: np.ndarray) -> float:
        below = np.flatnonzero(curve[outward] < half)
        if not len(below):
            return np.nan
        pair = outward[[below[0], below[0] - 1]]
        return float(np.interp(half, curve[pair], points[pair]))

    return crossing(np.arange(peak, -1, -1)), crossing(np.arange(peak, len(points)))


def direction_width(directions: ArrayLike, rates: ArrayLike) -> float:
    """The full width at half height of one curve's highest peak, in degrees."""
    angles, curve = _checked_curve(directions, rates)
    offsets = (angles - angles[curve.argmax()]) % 360
    # Two turns of the circle, so that the peak lies in the middle.
    two_turns = np.concatenate([offsets - 360, offsets])
    order = np.argsort(two_turns, kind="stable")
    around = two_turns[order]
    low, high = half_height_crossings(around, np.tile(curve, 2)[order], int(np.searchsorted(around, 0)))
    return high - low


def circular_interpolation(directions: np.ndarray, rates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rates at the ``wanted`` directions, by a periodic cubic spline through the measured ones."""
    knots, index, uses = np.unique(directions % 360, return_inverse=True, return_counts=True)
    average = (index == np.arange(len(knots))[:, None]) / uses[:, None]
    closed = np.vstack([average, average[:1]])
    spline = scipy.interpolate.CubicSpline(np.append(knots, knots[0] + 360), closed, bc_type="periodic")
    return np.tensordot(spline(wanted), rates, axes=1)


def _vector_average(directions: np.ndarray, rates: np.ndarray, harmonic: int = 1) -> np.ndarray:
    # Each direction counts for the arc around it, so that denser sampling near the peak adds no bias.
    order = np.argsort(directions % 360)
    angles = np.deg2rad(directions[order] % 360)
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    arcs = gaps + np.roll(gaps, 1)
    total = np.tensordot(arcs, rates[order], axes=1)
    resultant = np.tensordot(arcs * np.exp(1j * harmonic * angles), rates[order], axes=1)
    return resultant * (1 / np.where(total > 0, total, np.nan))


def _checked_curve(values: ArrayLike, rates: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    points, curves = np.asarray(values, dtype=np.float64), np.asarray(rates, dtype=np.float64)
    is_axis = points.ndim == 1 and len(points) >= 2 and np.isfinite(points).all()
    if not is_axis or curves.shape[:1] != points.shape:
        raise InputError(
            "A tuning curve needs two or more finite values, (values,), and rates of shape (values, ...); "
            f"got {points.shape} and {curves.shape}."
        )
    return points, curves


def _single_stimuli(block: Block, field: str) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Return each trial's fields, a mask of trials with one grating or field of dots, and one of blanks."""
    stimulus = block.stimulus
    if not isinstance(stimulus, Gratings | Dots):
        raise InputError("A tuning curve needs trials of gratings or dots; the block holds a movie.")
    columns = {name: getattr(stimulus, name) for name in stimulus.FIELDS if name not in ("duration", "phase")}
    if isinstance(stimulus, Gratings):
        shown, first = stimulus.present.sum(1), stimulus.present.argmax(1)
        columns = {name: column[np.arange(len(first)), first] for name, column in columns.items()}
        if field == "speed":
            frequency = columns["spatial_frequency"]
            columns["speed"] = columns.pop("temporal_frequency") / np.where(frequency > 0, frequency, np.nan)
    else:
        shown = np.isfinite(stimulus.direction + stimulus.speed) & (stimulus.contrast > 0)
    require_choice("field", field, list(dict.fromkeys(name for name in [*columns, "speed"] if name != "eye")))
    columns = {name: column if name == "eye" else _rounded(name, column) for name, column in columns.items()}
    return columns, (shown == 1) & np.isfinite(columns[field]), shown == 0


def _rounded(field: str, values: ArrayLike) -> np.ndarray:
    """Round away differences of precision or of a full turn. NaN becomes infinity, which equals itself."""
    numbers = np.asarray(values, dtype=np.float64)
    numbers = (numbers % 360).round(4) % 360 if field == "direction" else numbers.round(6)
    return np.where(np.isnan(numbers), np.inf, numbers)
