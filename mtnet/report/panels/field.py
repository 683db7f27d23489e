"""The receptive field in space and in time, from the model's sensitivity to each pixel and lag."""

import math
from typing import NamedTuple

import numpy as np

from mtnet.analysis.filters.sensitivity import Sensitivity
from mtnet.report.panels.panel import Axis, Curves, Map, Omitted, Panel, Series
from mtnet.report.probed_neuron import ProbedNeuron

# A map is averaged down to this many bins a side, or fewer.
_MAX_SIDE = 32
_SENSITIVITY = "Sensitivity (share of peak)"


class Extent(NamedTuple):
    """The ellipse with the moments of the region above half the peak sensitivity, and the screen's size."""

    centre: np.ndarray
    covariance: np.ndarray
    screen: tuple[float, float]
    length: str


def extent_of(neuron: ProbedNeuron, field: Sensitivity) -> Extent:
    """Where the receptive field lies, as (x, y) from the frame's centre."""
    x, y, pixel = _pixel_positions(neuron, field)
    rows, columns = np.nonzero(field.space[::-1] >= 0.5)
    points = np.stack([x[columns], y[rows]])
    # A pixel's own variance keeps the ellipse of a single row from being flat.
    covariance = np.cov(points, ddof=0) + np.eye(2) * pixel**2 / 12
    return Extent(points.mean(1), covariance, (pixel * len(x), pixel * len(y)), neuron.length)


def field_panels(neuron: ProbedNeuron, field: Sensitivity | None) -> list[Panel | Omitted]:
    """``field`` is ``None`` for a neuron that was shown no movies, or whose model ignores them."""
    if field:
        return [_space(neuron, field), _time(neuron, field)]
    reason = "Counts over whole trials of full-field stimuli say nothing of where or when a neuron responds."
    if neuron.probe.shown.movies:
        reason = "No pixel changes the model's rate."
    return [Omitted("Spatial receptive field and time course", reason)]


def mean_lag(neuron: ProbedNeuron, field: Sensitivity) -> float:
    """The centroid of the squared time course, in milliseconds."""
    return float(np.average(_lags(neuron, field), weights=field.time**2))


def _lags(neuron: ProbedNeuron, field: Sensitivity) -> np.ndarray:
    return 1000 * np.arange(len(field.time)) / neuron.probe.shown.movies[0].frame_rate


def _time(neuron: ProbedNeuron, field: Sensitivity) -> Curves:
    return Curves(
        key="time-course",
        title="Time course",
        caption="How much a frame changes the rate that much later, in the same measure.",
        x=Axis("Lag (ms)"),
        y=Axis(_SENSITIVITY),
        series=[Series("model", _lags(neuron, field), field.time)],
    )


def _pixel_positions(neuron: ProbedNeuron, field: Sensitivity) -> tuple[np.ndarray, np.ndarray, float]:
    """The rising x and y of the pixels from the frame's centre, and a pixel's size, in ``neuron.length``."""
    geometry = neuron.model.geometry or neuron.probe.shown.movies[0].geometry
    scale, (height, width) = geometry.pixels_per_degree or 1, field.space.shape
    x, y = ((np.arange(size) - (size - 1) / 2) / scale for size in (width, height))
    return x, y, 1 / scale


def _space(neuron: ProbedNeuron, field: Sensitivity) -> Panel:
    (x, y, _), (height, width) = _pixel_positions(neuron, field), field.space.shape
    x_axis, y_axis = Axis(f"x, rightward ({neuron.length})"), Axis(f"y, upward ({neuron.length})")
    upward, key, title = field.space[::-1], "spatial", "Spatial receptive field"
    caption = (
        "How much a pixel changes the rate, up or down: the RMS gradient over training clips, "
        "blurred to the spacing of the V1 filters."
    )
    if min(height, width) == 1:
        axis, positions = (x_axis, x) if height == 1 else (y_axis, y)
        series = [Series("model", positions, upward.ravel())]
        return Curves(key, title, caption, x=axis, y=Axis(_SENSITIVITY), series=series)
    down, across = (math.ceil(size / _MAX_SIDE) for size in (height, width))
    rms = np.sqrt(_binned(_binned(upward**2, down).T, across).T)
    rows, columns, values = _binned(y, down), _binned(x, across), (rms / rms.max()).round(2)
    return Map(
        key, title, caption, x=x_axis, y=y_axis, columns=columns, rows=rows, values=values, label=_SENSITIVITY
    )


def _binned(values: np.ndarray, size: int) -> np.ndarray:
    """Means of ``size`` neighbours along the first axis; a remainder is trimmed from both ends."""
    spare = len(values) % size
    kept = values[spare // 2 : len(values) - (spare - spare // 2)]
    return kept.reshape(-1, size, *values.shape[1:]).mean(1)
