"""Cross-correlation of responses with the pixels, and with local motion, flicker and contrast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Block
from mtnet.stimuli import Movie

# The side, in binned pixels, of the grid cells in which motion, flicker and contrast are measured.
CELL_PIXELS = 4
# Responses are high-pass filtered over this time, which removes drift and the movie's slow changes.
_HIGH_PASS_SECONDS = 0.6
# A chunk is long enough for fast matrix products; it is read in pieces that stay in the CPU's cache.
_CHUNK_BINS, _PIECE_PIXELS = 256, 2**18
# For each kind of feature, about so many rows are kept to tell how alike neighbouring places are.
_SAMPLE_ROWS = (256, 2048, 1)
# Keeps ratios and logarithms of squared contrast finite on a blank screen.
_ENERGY_FLOOR = 1e-4


@dataclass
class CrossCorrelation:
    """Sums over time for one kind of stimulus feature, whose shape is written ``...``.

    Attributes:
        products: (responses, lags, ...), each feature times the response so many lags later.
        power: (responses, ...), each feature's square, over the times when that response was recorded.
        sample: (rows, ...), the features at some of the times.
    """

    products: np.ndarray
    power: np.ndarray
    sample: np.ndarray


def cross_correlate(
    blocks: Sequence[Block], binning: int, step: int, lags: int, controls: int
) -> list[CrossCorrelation]:
    """Correlate the responses with three kinds of feature; the list is empty if the movies are too short.

    The kinds are the pixels (1, rows, columns), the grid cells' measures less their mean over the frame
    (measures, rows, columns), and that mean (measures, 1, 1). Responses are scaled to unit variance, so
    ``products**2 / power`` is a squared z-score if they are independent in time.

    Args:
        blocks: movies of one geometry.
        binning, step: how many pixels along each axis, and how many frames, are averaged first.
        lags: how many, each of ``step`` frames.
        controls: so many of the first responses are added again at the end, shifted by half a block.
    """
    sums: list[CrossCorrelation] = []
    response_power, recorded_bins = np.zeros((2, blocks[0].counts.shape[-1] + controls))
    all_bins = sum(len(block.stimulus) for block in blocks) // step
    samples: list[list[np.ndarray]] = [[] for _ in _SAMPLE_ROWS]
    for block in blocks:
        responses, recorded = (
            np.hstack([part, np.roll(part[:, :controls], len(part) // 2, axis=0)])
            for part in high_passed_responses(block, step)
        )
        response_power += np.square(responses).sum(0)
        recorded_bins += recorded.sum(0)
        padded = np.pad(responses, [(0, lags), (0, 0)])
        for bins, features in _feature_chunks(block.movie, binning, step):
            lagged = padded[bins[:, None] + np.arange(lags)].swapaxes(1, 2)
            for index, feature in enumerate(features):
                products = np.tensordot(lagged, feature, (0, 0))
                power = np.tensordot(recorded[bins], np.square(feature), (0, 0))
                samples[index].append(feature[(bins - 1) % (1 + all_bins // _SAMPLE_ROWS[index]) == 0])
                if index == len(sums):
                    sums.append(CrossCorrelation(products, power, feature))
                else:
                    sums[index].products += products
                    sums[index].power += power
    deviation = np.sqrt(response_power / np.maximum(recorded_bins, 1))
    for total, parts in zip(sums, samples, strict=False):
        total.sample = np.concatenate(parts)
        total.products /= np.where(deviation > 0, deviation, 1)[:, None, None, None, None]
    return sums


def read_binned(movie: Movie, start: int, stop: int, binning: int) -> np.ndarray:
    """Luminance (frames, rows, columns), averaged over the eyes and over squares of ``binning`` pixels."""
    step = max(1, 16 * _PIECE_PIXELS // (movie.geometry.height * movie.geometry.width))
    pieces = [
        average_in_squares(movie.read_raw(first, min(first + step, stop)), binning)
        for first in range(start, stop, step)
    ]
    binned = np.concatenate(pieces)
    black, white = movie.value_range
    binned = binned.mean(1) if binned.ndim == 4 else binned
    return (binned - np.float32(black)) * np.float32(1 / (white - black))


def average_in_squares(pictures: np.ndarray, side: int) -> np.ndarray:
    """(..., height, width) as float32 means in squares, on a grid that is centred on the picture."""
    height, width = pictures.shape[-2:]
    tall, wide = min(side, height), min(side, width)
    top, left = height % tall // 2, width % wide // 2
    bottom, columns = top + height // tall * tall, width // wide
    total = pictures[..., top:bottom:tall, :].astype(np.float32)
    for offset in range(1, tall):
        total += pictures[..., top + offset : bottom : tall, :]
    if tall * wide == 1:
        return total
    # A matrix product is much faster than sums along the last axis.
    members = (np.arange(width)[:, None] - left) // wide == np.arange(columns)
    means = total.reshape(-1, width) @ (members / (tall * wide)).astype(np.float32)
    return means.reshape(*total.shape[:-1], columns)


def high_passed_responses(block: Block, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Responses less their running mean, 0 where not recorded, and a mask of the rest: (bins, neurons)."""
    mean = repeat_statistics(block.frame_counts())[0]
    recorded, values = (~np.isnan(mean)).astype(np.float32), np.nan_to_num(mean)
    window = 1 + 2 * max(2, round(_HIGH_PASS_SECONDS * block.movie.frame_rate / 2))
    total, weight = (ndimage.uniform_filter1d(part, window, axis=0) for part in (values, recorded))
    fast = (values - total / np.maximum(weight, 1e-6)) * recorded
    # What is left of a constant response is rounding error.
    fast[np.abs(fast) < 1e-6 * np.abs(values)] = 0
    return _in_bins(fast.astype(np.float32), step), _in_bins(recorded, step)


def _in_bins(series: np.ndarray, step: int) -> np.ndarray:
    """Means over each ``step`` rows; rows left over at the end are dropped."""
    bins = len(series) // step
    return series[: bins * step].reshape(bins, step, *series.shape[1:]).mean(1) if step > 1 else series


def _feature_chunks(movie: Movie, binning: int, step: int) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield the numbers of some time bins, and each kind of feature in them, about its mean there."""
    pixels = movie.geometry.height * movie.geometry.width
    piece = max(1, _PIECE_PIXELS * binning**2 // (pixels * step))
    # The first bin is left out, since change is measured from the frame before.
    for start in range(1, len(movie) // step - 1, _CHUNK_BINS):
        stop = min(start + _CHUNK_BINS, len(movie) // step)
        luminance, measures = [], []
        for first in range(start, stop, piece):
            frames = read_binned(movie, first * step - 1, min(first + piece, stop) * step, binning)
            luminance.append(_in_bins(frames[1:, None], step))
            measures.append(_in_bins(_cell_measures(frames), step))
        cells = np.concatenate(measures)
        shared = cells.mean((2, 3), keepdims=True)
        features = [np.concatenate(luminance), cells - shared, shared]
        for feature in features:
            feature -= feature.mean(0)
        yield np.arange(start, stop), features


def _cell_measures(frames: np.ndarray) -> np.ndarray:
    """(frames - 1, measures, rows, columns): motion along each axis, flicker, contrast, luminance change."""
    change, middle = np.diff(frames, axis=0), (frames[1:] + frames[:-1]) / 2
    slopes = [np.gradient(middle, axis=axis) for axis in (1, 2) if middle.shape[axis] > 1]
    flicker = average_in_squares(change**2, CELL_PIXELS)
    contrast = sum((average_in_squares(slope**2, CELL_PIXELS) for slope in slopes), np.zeros_like(flicker))
    energy = flicker + contrast + _ENERGY_FLOOR
    motion = [average_in_squares(change * slope, CELL_PIXELS) / energy for slope in slopes]
    logarithms = [np.log(part + _ENERGY_FLOOR) for part in (flicker, contrast)]
    return np.stack([*motion, *logarithms, average_in_squares(change, CELL_PIXELS)], axis=1)
