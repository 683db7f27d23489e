"""Responses that were sampled on a clock of their own, put beside a movie's frames."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mtnet.errors import InputError, MtnetWarning
from mtnet.stimuli import Movie
from mtnet.stimuli.signals import as_numbers

# In frames: how far clocks that are meant to agree may be apart.
_SLACK = 0.01
# Time stamps of equal bins jitter, but by less than this share of a bin.
_JITTER = 0.2


def checked_times(response_times: ArrayLike, movie: object, continuous: bool) -> tuple[np.ndarray, float]:
    """The times, and the length of the bins that start at them; 0 for samples of a continuous signal."""
    if not isinstance(movie, Movie):
        raise InputError("response_times are for movies; trials take one response each.")
    times = as_numbers("response_times", response_times, np.float64)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise InputError("response_times must be two or more rising times in seconds, one for every row.")
    spacing, duration = float(np.median(np.diff(times))), len(movie) / movie.frame_rate
    width = 0.0 if continuous else spacing
    if np.diff(times).min() < (1 - _JITTER) * width:
        raise InputError("response_times: bins of spike counts must be equally long. Bin the spikes again.")
    slack = _SLACK / movie.frame_rate
    outside = int(((times < -slack) | (times + width > duration + slack)).sum())
    if len(times) - outside < 2:
        raise InputError(
            f"response_times run from {times[0]:g} to {times[-1]:g} s, and the movie from 0 to {duration:g} "
            "s, so the clocks do not overlap. Give seconds from the moment that the first frame appeared."
        )
    if outside > 1:
        message = (
            f"response_times: {outside:,} of {len(times):,} responses lie outside the movie's {duration:g} "
            "s, and are left out. They should be in seconds from the first frame."
        )
        warnings.warn(message, MtnetWarning, stacklevel=3)
    return times, width


def onto_frames(
    values: np.ndarray, times: np.ndarray, width: float, movie: Movie
) -> tuple[np.ndarray, float | None]:
    """(..., samples, neurons) as (..., frames, neurons), and the bins' length if they outlast a frame.

    Samples (of ``width`` 0) go to the frame that was up, and are averaged there. Short bins are shared among
    frames by their overlap. A long bin's count goes to its last frame, and the frames between are NaN.
    """
    starts, length = times * movie.frame_rate, width * movie.frame_rate
    is_long, is_short = length > 1 + _SLACK, 0 < length <= 1 + _SLACK
    if is_short:
        first = np.floor(starts + _SLACK * length)
        share = ((first + 1 - starts) / length).clip(0, 1)
        share[share > 1 - _SLACK] = 1
        frames, shares = np.stack([first, first + 1]), np.stack([share, 1 - share])
    else:
        frames = (np.floor(starts + length - 0.5) if is_long else np.floor(starts + _SLACK))[None]
        shares = 1.0 * (starts >= -_SLACK)[None]
    inside = (frames >= 0) & (frames < len(movie))
    places = (frames[inside].astype(int), inside.nonzero()[1])
    spread = sparse.csr_array((shares[inside], places), shape=(len(movie), len(times)), dtype=np.float32)
    rows = np.moveaxis(values, -2, 0)
    flat = rows.reshape(len(rows), int(np.prod(rows.shape[1:])))
    total, weight = spread @ np.nan_to_num(flat), spread @ (~np.isnan(flat)).astype(np.float32)
    if is_short:
        total[weight * length < 1 - _JITTER] = np.nan
    else:
        total /= np.where(weight > 0, weight, np.float32(np.nan))
    return np.moveaxis(total.reshape(-1, *rows.shape[1:]), 0, -2), width if is_long else None
