"""Responses that were measured on a clock of their own, assigned to the frames of a movie.

Each bin or sample is assigned whole to the frame during which it ends, so no count is split and a response
depends only on its own frame and earlier ones. Bins of one frame are summed, and samples are averaged.
A *timing* array, (1 or repeats, frames, 1 or neurons, 2), says what each result covers: the start and end of
its bin, or the times of its first and last sample, in frames from the onset of its own frame.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError, warn
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import SAMPLING_TOLERANCE
from mtnet.stimuli.signals import as_numbers

# In frames: how far apart two clocks that are meant to agree may be. This is under a millisecond at 60 Hz.
CLOCK_TOLERANCE = 0.05
# Time stamps of equal bins jitter, but by less than this share of a bin.
_MAX_JITTER = 0.2
# In frames: what rounding does to a sample that was taken just as a frame appeared.
_ROUNDING = 1e-3


class FrameResponses(NamedTuple):
    """The attributes of a ``Block`` that describe its responses and when they were measured."""

    responses: np.ndarray
    timing: np.ndarray | None
    bin_width: float | None


def checked_times(response_times: ArrayLike, movie: object, continuous: bool) -> tuple[np.ndarray, float]:
    """Return the times, (samples,) or (samples, neurons), and the bins' length in s (0 if ``continuous``)."""
    if not isinstance(movie, Movie):
        raise InputError("response_times are for movies; trials take one response each.")
    times = as_numbers("response_times", response_times, np.float64)
    if times.ndim not in (1, 2) or len(times) < 2 or not times.size or not (np.diff(times, axis=0) > 0).all():
        raise InputError(
            "response_times must be two or more rising times in seconds, one for every row, or such a column "
            "for every neuron."
        )
    steps, duration = np.diff(times, axis=0), len(movie) / movie.frame_rate
    width = 0.0
    if not continuous:
        usual = np.median(steps)
        if steps.min() < (1 - _MAX_JITTER) * usual:
            raise InputError(
                "response_times: bins of spike counts must be equally long. Bin the spikes again."
            )
        # Rounded time stamps bias the median step, but not the mean of those that span no gap.
        width = float(steps[steps < 1.5 * usual].mean())
    inside = _during_movie(times * movie.frame_rate, width * movie.frame_rate, len(movie))
    outside = len(times) - int(inside.sum(0).min())
    if len(times) - outside < 2:
        raise InputError(
            f"response_times run from {times.min():g} to {times.max():g} s, and the movie from 0 to "
            f"{duration:g} s, so the clocks do not overlap. Give seconds from the moment that the first "
            "frame appeared."
        )
    if outside > 1:
        warn(
            f"response_times: {outside:,} of {len(times):,} responses lie outside the movie's {duration:g} "
            "s, and are left out. They should be in seconds from the first frame.",
            stacklevel=3,
        )
    return times, width


def assign_measured_to_frames(
    values: np.ndarray, times: np.ndarray, width: float, movie: Movie
) -> FrameResponses:
    """``assign_to_frames`` for (repeats, samples, neurons), with the results of ``checked_times``."""
    if times.ndim == 2 and times.shape[1] not in (1, values.shape[2]):
        raise InputError(
            f"response_times has {times.shape[1]} columns for {values.shape[2]} neurons. Give one column for "
            "all, or one for each."
        )
    starts, length = times.reshape(1, len(times), -1) * movie.frame_rate, width * movie.frame_rate
    values = np.where(_during_movie(starts, length, len(movie)), values, np.float32(np.nan))
    return assign_to_frames(values, starts, starts + length, movie, continuous=not width)


def assign_to_frames(
    values: np.ndarray, starts: np.ndarray, stops: np.ndarray, movie: Movie, continuous: bool
) -> FrameResponses:
    """Assign responses to the frames during which they end.

    Args:
        values: (repeats, responses, neurons) in order of time, NaN where there is none.
        starts, stops: (1 or repeats, responses, 1 or neurons), in frames from the movie's start.
    """
    repeats, _, neurons = values.shape
    # The first axis holds the responses, their starts and their stops.
    result = np.full((3, repeats, len(movie), neurons), np.nan, np.float32)
    for repeat in range(len(stops)):
        rows = slice(None) if len(stops) == 1 else slice(repeat, repeat + 1)
        for neuron in range(stops.shape[2]):
            columns = slice(None) if stops.shape[2] == 1 else slice(neuron, neuron + 1)
            clock = starts[repeat, :, neuron], stops[repeat, :, neuron]
            _assign_one_clock(values[rows, :, columns], *clock, continuous, out=result[:, rows, :, columns])
    responses, timing = result[0].copy(), np.stack([result[1], result[2]], -1)
    bin_width, known = None, ~np.isnan(responses)
    has_bins = not continuous and known.any()
    if has_bins:
        length = float(np.median(np.broadcast_to(stops - starts, values.shape)[~np.isnan(values)]))
        bin_width = length / movie.frame_rate if length > 1 + SAMPLING_TOLERANCE else None
    regular = regular_timing(bin_width, movie.frame_rate)
    if has_bins and _is_regular(timing[known], regular):
        return FrameResponses(responses, None, bin_width)
    return FrameResponses(responses, compact_timing(timing, regular), bin_width)


def regular_timing(bin_width: float | None, frame_rate: float) -> np.ndarray:
    """Return the timing of a bin of ``bin_width`` seconds, or of one frame, that ends with its frame."""
    length = bin_width * frame_rate if bin_width else 1.0
    if math.isclose(length, round(length), rel_tol=SAMPLING_TOLERANCE):
        length = round(length)
    return np.array([1 - length, 1], np.float32)


def compact_timing(timing: np.ndarray, filler: np.ndarray) -> np.ndarray:
    """Drop the neuron and repeat axes of ``timing`` where it is the same along them.

    A missing response gets the timing of another in its frame, or else ``filler``.
    """
    for axis in (2, 0):
        first_known = np.isnan(timing[..., :1]).argmin(axis, keepdims=True)
        example = np.take_along_axis(timing, first_known, axis)
        differs = (np.abs(timing - example) > _ROUNDING).any()
        timing = np.where(np.isnan(timing), example, timing) if differs else example
    return np.where(np.isnan(timing), filler, timing)


def spread_over_frames(counts: np.ndarray, timing: np.ndarray) -> np.ndarray:
    """Estimate each frame's count, (repeats, frames, neurons), from the bins that overlap it, if any."""
    start, stop = timing[..., 0], timing[..., 1]
    known, frames = ~np.isnan(counts), counts.shape[1]
    per_frame = np.nan_to_num(counts) / (stop - start)
    total, covered = np.zeros((2, *counts.shape), np.float32)
    for lag in range(min(frames, math.ceil(1 - start.min()))):
        overlap = (np.minimum(stop, 1 - lag) - np.maximum(start, -lag)).clip(min=0) * known
        total[:, : frames - lag] += (per_frame * overlap)[:, lag:]
        covered[:, : frames - lag] += overlap[:, lag:]
    return total / np.where(covered > CLOCK_TOLERANCE, covered, np.float32(np.nan))


def _assign_one_clock(
    values: np.ndarray, starts: np.ndarray, stops: np.ndarray, continuous: bool, out: np.ndarray
) -> None:
    """Assign ``values`` with shared times. ``out`` is (response/start/stop, repeats, frames, neurons)."""
    frames = _frame_of(stops, stops - starts if not continuous else 0.0).clip(0, out.shape[2] - 1)
    firsts = np.flatnonzero(np.diff(frames, prepend=-1))
    known = ~np.isnan(values)

    def reduce(function: np.ufunc, series: np.ndarray) -> np.ndarray:
        """Reduce ``series`` over each frame's recorded responses; NaN if it has none."""
        return function.reduceat(np.where(known, series.astype(np.float32)[:, None], np.nan), firsts, axis=1)

    number = np.add.reduceat(known, firsts, axis=1, dtype=np.float32)
    total = np.add.reduceat(np.nan_to_num(values), firsts, axis=1)
    total[number == 0] = np.nan
    stop = reduce(np.fmax, (stops - frames).clip(0, 1))
    if continuous:
        total, start = total / np.maximum(number, 1), reduce(np.fmin, (starts - frames).clip(max=1))
    else:
        # A gap among one frame's bins is closed up, which keeps the time for which spikes were counted.
        start = stop - np.add.reduceat(known * (stops - starts).astype(np.float32)[:, None], firsts, axis=1)
    out[:, :, frames[firsts]] = total, start, stop


def _frame_of(stops: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    """The frame during which each bin ends, or that was up at each sample (of ``length`` 0)."""
    if not np.any(length):
        return np.floor(stops + _ROUNDING).astype(int)
    return np.floor(stops - _tolerance(length)).astype(int)


def _tolerance(length: np.ndarray | float) -> np.ndarray:
    """In frames: how far a bin of this length may reach into the next frame, and still not end there."""
    return np.clip(_MAX_JITTER * length, _ROUNDING, CLOCK_TOLERANCE)


def _during_movie(starts: np.ndarray, length: float, frames: int) -> np.ndarray:
    """Whether each bin, with its start and ``length`` in frames, lies within the movie."""
    return (starts >= -_tolerance(length)) & (_frame_of(starts + length, length) < frames)


def _is_regular(timing: np.ndarray, regular: np.ndarray) -> bool:
    """Whether all of (bins, 2) differ from the ``regular`` bin by no more than the tolerances."""
    same_length = np.allclose(np.diff(timing), np.diff(regular), rtol=SAMPLING_TOLERANCE, atol=0)
    return same_length and bool(timing[:, 1].min() > 1 - CLOCK_TOLERANCE)
