"""Where on a screen, and how late, each neuron responds: a quick search that comes before any fit.

It has two detectors. The spike-triggered average of the pixels finds linear cells. Correlation with the
motion, flicker and contrast in the cells of a grid finds complex and MT cells. Neighbouring places in a
natural movie are alike, which spreads a map far beyond the field, so a field's size is that of the
Gaussian pool that correlates best. Responses that are shifted by half a movie show what chance gives.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from mtnet.data.recording import Block, Recording
from mtnet.data.resampling import coarser, resample_to
from mtnet.preprocessing.reverse_correlation import (
    CELL_PIXELS,
    CrossCorrelation,
    average_in_squares,
    cross_correlate,
    read_binned,
)
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry

# Binned frames have between these many pixels a side, unless the screen itself has fewer.
_MIN_SIDE, _MAX_SIDE = 48, 256
# Pixels are binned as far as keeps this share of the variance of the changes between frames.
_KEPT_VARIANCE = 0.45
_MAX_LATENCY, _LAG_SECONDS = 0.35, 0.024
# Bounds the memory of the spike-triggered averages; a larger population takes several passes.
_MAX_PRODUCTS = 2**26
_CONTROLS = 8
# A peak must be this many times the median of the controls' peaks, or of the floor if that is higher.
_OVER_CHANCE, _CHANCE_FLOOR = 2.0, 20.0
# A field is the places around the peak whose evidence reaches this share of it.
_EDGE = 0.3
# A surround or noise stays under this share of a field's peak, and a simple cell's next lobe does not.
_MAX_OPPOSITE_LOBE = 0.4
# The SDs of the pools that are tried, in grid cells and in binned pixels.
_CELL_POOLS, _PIXEL_POOLS = np.geomspace(0.5, 16, 21), np.geomspace(0.7, 7.9, 8)


@dataclass(frozen=True)
class Fields:
    """Each neuron's receptive field; NaN where nothing beat chance.

    Attributes:
        centre: (neurons, 2), rightward and upward of the frame's centre, in degrees.
        size: (neurons,), twice the SD of a Gaussian field, in degrees.
        latency: (neurons,), in seconds.
        linear: (neurons,), whether the pixels showed the field more clearly than motion and contrast did.
        concentric: (neurons,), whether it is linear with one main lobe, as in the retina and the LGN.
        by_template: (neurons,), whether it was found by ``search_with_templates``, after a first fit.
    """

    centre: np.ndarray
    size: np.ndarray
    latency: np.ndarray
    linear: np.ndarray
    concentric: np.ndarray
    by_template: np.ndarray

    @classmethod
    def unknown(cls, neurons: int) -> "Fields":
        """Fields of which nothing is known."""
        size, latency = np.full((2, neurons), np.nan)
        return cls(np.full((neurons, 2), np.nan), size, latency, *np.zeros((3, neurons), dtype=bool))

    @property
    def found(self) -> np.ndarray:
        """(neurons,): whose place and size are known."""
        return ~np.isnan(self.size)

    def measured_from(self, origins: np.ndarray) -> "Fields":
        """The same fields, with each centre measured from that neuron's origin, (neurons, 2) in degrees."""
        return replace(self, centre=self.centre - origins)

    def as_values(self) -> dict[str, list[Any]]:
        """Plain lists for a plan, with ``None`` for what is unknown."""
        unknown = np.array(None)
        return {name: np.where(np.isnan(part), unknown, part).tolist() for name, part in vars(self).items()}

    @classmethod
    def from_values(cls, values: Mapping[str, Any] | None) -> "Fields | None":
        """The reverse of ``as_values``; ``None`` if there was no search."""
        if values is None:
            return None
        centre, size, latency = (
            np.array(values[name], dtype=float) for name in ("centre", "size", "latency")
        )
        masks = (
            np.array(values.get(name, size < 0), bool) for name in ("linear", "concentric", "by_template")
        )
        return cls(centre, size, latency, *masks)


class _Peak(NamedTuple):
    """One detector's result. Lengths are in binned pixels; a ``strength`` over 1 beats chance."""

    strength: float
    lag: int
    centre: np.ndarray
    deviation: float
    concentric: bool = False


def find_fields(recording: Recording, screen: Geometry, background: float) -> Fields:
    """Search all the training movies, as they fall on ``screen``, with ``background`` beyond their edges."""
    fields = Fields.unknown(len(recording.neurons))
    blocks, binning, pitch = _training_movies(recording, screen, background)
    step = max(1, round(_LAG_SECONDS * screen.frame_rate))
    lags = round(_MAX_LATENCY * screen.frame_rate) // step + 1
    binned_pixels = screen.extent.prod() / pitch**2
    neurons_per_pass = max(_CONTROLS, int(_MAX_PRODUCTS / (lags * binned_pixels)))
    spiking = np.flatnonzero(recording.totals("train")[0]) if blocks else np.zeros(0, dtype=int)
    for first in range(0, len(spiking), neurons_per_pass):
        columns = spiking[first : first + neurons_per_pass]
        chosen = [block.with_columns(columns) for block in blocks]
        controls = min(_CONTROLS, len(columns))
        if not (sums := cross_correlate(chosen, binning, step, lags, controls)):
            break
        pixels, cells, shared = sums
        peaks = zip(
            columns, _linear_peaks(pixels, controls), _energy_peaks(cells, shared, controls), strict=True
        )
        for column, linear, (energy, energy_lag) in peaks:
            best = max(linear, energy, key=lambda peak: peak.strength)
            if best.strength > 1:
                fields.centre[column], fields.size[column] = best.centre * pitch, 2 * best.deviation * pitch
                fields.linear[column], fields.concentric[column] = best is linear, best.concentric
            lag = linear.lag if fields.linear[column] else energy_lag
            fields.latency[column] = lag * step / screen.frame_rate
    return fields


def stimulus_binning(movie: Movie) -> int:
    """How many pixels along each axis can be averaged with little loss: about the side of a check."""
    side = math.sqrt(movie.geometry.height * movie.geometry.width)
    binning = math.ceil(side / _MAX_SIDE)
    if len(movie) < 2 or round(side / _MIN_SIDE) <= binning:
        return binning
    starts = np.linspace(0, len(movie) - 2, 16).astype(int)
    changes = np.concatenate([np.diff(read_binned(movie, at, at + 2, 1), axis=0) for at in starts])
    needed = _KEPT_VARIANCE * changes.var()
    coarsest_first = range(round(side / _MIN_SIDE), binning, -1)
    return next((one for one in coarsest_first if average_in_squares(changes, one).var() >= needed), binning)


def _training_movies(
    recording: Recording, screen: Geometry, background: float
) -> tuple[list[Block], int, float]:
    """The training movies on one frame, the binning that they need, and the degrees a binned pixel."""
    scale = screen.pixels_per_degree or 1
    blocks = [
        block.changed(stimulus=block.movie.assuming_scale(scale))
        for block in recording.blocks_in("train")
        if block.kind == "movie" and not np.isnan(block.counts).all()
    ]
    if not blocks:
        return [], 1, 1 / scale
    frame = replace(screen, pixels_per_degree=scale)
    own = all(block.gaze is None and frame.matches(block.movie.geometry) for block in blocks)
    longest = max(blocks, key=lambda block: len(block.stimulus)).movie
    degrees = stimulus_binning(longest) / (longest.pixels_per_degree or scale)
    binning = max(1, round(degrees * scale))
    # Frames that must be resampled anyway are made at the binned size at once.
    seen = resample_to(
        recording.with_blocks(blocks), frame if own else coarser(frame, binning), None, background
    )
    return seen.blocks, binning if own else 1, binning / scale


def _linear_peaks(pixels: CrossCorrelation, controls: int) -> list[_Peak]:
    """For each neuron, the Gaussian pool of pixels whose squared z-scores have the largest sum over lags."""
    by_pool = (_pooled_evidence(pixels, deviation, stationary=True) for deviation in _PIXEL_POOLS)
    evidence = np.stack([maps.sum(1) for maps in by_pool], axis=1)
    needed, peaks = _threshold(evidence[-controls:]), []
    for products, maps in zip(pixels.products, evidence[:-controls], strict=False):
        pool, row, column = np.unravel_index(maps.argmax(), maps.shape)
        deviation = float(_PIXEL_POOLS[pool])
        blurred = _blur(products[:, 0], deviation)
        time_course = blurred[:, row, column]
        # The best pool is one lobe of an oriented field, so the lobes beside it count too.
        places = _coordinates(maps.shape[1:])
        nearby = np.linalg.norm(places - places[row, column], axis=-1) <= 5 * deviation
        excess = maps[pool] - np.quantile(maps[pool], 0.25)
        weights = (nearby * (excess >= _EDGE * excess.max()) * (excess + 1e-9)).ravel()
        centre = np.average(places.reshape(-1, 2), 0, weights)
        spread = np.average(np.square(places.reshape(-1, 2) - centre), 0, weights).max() ** 0.5
        lag = int(np.abs(time_course).argmax())
        profile = np.tensordot(time_course, blurred, 1)
        concentric = bool(-profile[nearby].min() < _MAX_OPPOSITE_LOBE * profile[row, column])
        peaks.append(_Peak(float(maps.max()) / needed, lag, centre, max(deviation, spread), concentric))
    return peaks


def _energy_peaks(
    cells: CrossCorrelation, shared: CrossCorrelation, controls: int
) -> list[tuple[_Peak, float]]:
    """For each neuron, the best patch of grid cells; and the best lag there or in the whole frame, or NaN."""
    local, whole = (_pooled_evidence(sums, 0.0) for sums in (cells, shared))
    by_lag = np.maximum(local.max((2, 3)), whole[..., 0, 0])
    needed, lags = _threshold(by_lag[-controls:]), by_lag.argmax(1)
    near = np.abs(np.arange(by_lag.shape[1]) - lags[:, None]) <= 1
    patches = [_patch(maps[own].mean(0)) for maps, own in zip(local, near, strict=True)]
    three_lags = np.take_along_axis(
        cells.products,
        (lags[:, None] + [-1, 0, 1]).clip(0, by_lag.shape[1] - 1)[..., None, None, None],
        axis=1,
    )
    at_best = replace(cells, products=three_lags)
    pooled = np.stack([_pooled_evidence(at_best, deviation).sum(1) for deviation in _CELL_POOLS], axis=1)
    peaks = []
    for column, (centre, patch) in enumerate(patches[:-controls]):
        deviation = _CELL_POOLS[pooled[column][:, patch].max(1).argmax()]
        strength, lag = float(local[column].max()) / needed, int(lags[column])
        peak = _Peak(strength, lag, CELL_PIXELS * centre, CELL_PIXELS * float(deviation))
        peaks.append((peak, lag if by_lag[column].max() > needed else math.nan))
    return peaks


def _threshold(controls: np.ndarray) -> float:
    """The evidence that a peak needs, from that of the shifted responses, (controls, ...)."""
    return _OVER_CHANCE * max(float(np.median(controls.reshape(len(controls), -1).max(1))), _CHANCE_FLOOR)


def _pooled_evidence(sums: CrossCorrelation, deviation: float, stationary: bool = False) -> np.ndarray:
    """(responses, lags, rows, columns): squared z-scores of Gaussian pools, summed over the measures.

    ``stationary`` takes neighbours to be equally correlated everywhere, which needs a far smaller sample.
    """
    products, power = sums.products, sums.power
    if deviation:
        # A pool's power is that of independent places, times what their correlation adds.
        pooled = np.square(_blur(sums.sample, deviation)).sum(0)
        independent = _blur(np.square(sums.sample).sum(0), deviation, exponent=2)
        if stationary:
            pooled, independent = (part.sum((1, 2), keepdims=True) for part in (pooled, independent))
        correlation_gain = np.where(pooled > 0, pooled / (independent + 1e-30), 1)
        products, power = _blur(products, deviation), _blur(power, deviation, exponent=2) * correlation_gain
    # The floor keeps rounding errors from counting where the screen never changes.
    floor = 1e-4 * power.max((2, 3), keepdims=True) + 1e-12
    return (np.square(products) / (power + floor)[:, None]).sum(2)


def _blur(maps: np.ndarray, deviation: float, exponent: int = 1) -> np.ndarray:
    """Filter the last two axes with a Gaussian, or a power of one, taking zeros beyond the edges."""
    down, across = (
        ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), deviation, mode="constant") ** exponent
        for side in maps.shape[-2:]
    )
    return down @ (maps.reshape(-1, len(across)) @ across).reshape(maps.shape)


def _patch(evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre (x, y) of the patch around the map's peak, and a mask of its places."""
    excess = ndimage.gaussian_filter(evidence, 0.6, mode="nearest")
    excess -= np.quantile(excess, 0.25)
    labels = ndimage.label(excess >= _EDGE * excess.max())[0]
    patch = labels == labels.flat[excess.argmax()]
    return np.average(_coordinates(evidence.shape)[patch], 0, excess[patch] + 1e-9), patch


def _coordinates(shape: tuple[int, ...]) -> np.ndarray:
    """(rows, columns, 2): each place's x (rightward) and y (upward) from the middle of a map."""
    rows, columns = np.indices(shape)
    return np.stack([columns - (shape[1] - 1) / 2, (shape[0] - 1) / 2 - rows], axis=-1)
