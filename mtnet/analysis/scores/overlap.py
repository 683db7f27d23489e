"""Finding stretches of a held-out movie that also occur in the data to which the model was fitted."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtnet.data.recording import Block, Recording
from mtnet.stimuli import Movie

# A stretch is this many changes of picture. Fewer, or ones among fewer pictures, recur by chance in flicker.
PICTURES_PER_STRETCH, _MIN_DISTINCT_PICTURES = 8, 6
_FITTED_SPLITS = {"test": ("train", "validation"), "validation": ("train",)}


class _Stretches(NamedTuple):
    """The hash, first frame and end of each stretch of a block, and its (frames, neurons) recorded mask."""

    keys: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    recorded: np.ndarray


def share_seen_in_training(recording: Recording, split: str) -> np.ndarray:
    """Return (neurons,): the share of the frames in ``split`` that lie in a stretch of the fitted data.

    Frames must be equal to 8 bits. A stretch may lie anywhere in either movie, and hold frames longer.
    """
    movies = [block for block in recording.blocks if block.kind == "movie"]
    held_out = [block for block in movies if block.split == split]
    fitted = [block for block in movies if block.split in _FITTED_SPLITS.get(split, ())]
    seen = np.zeros(len(recording.neurons))
    if not held_out or not fitted:
        return seen
    scored, known = ([_stretches(block) for block in blocks] for blocks in (held_out, fitted))
    keys = np.concatenate([one.keys for one in known])
    recorded_in_fit = np.concatenate([one.recorded[one.stops - 1] for one in known])
    shared = np.isin(keys, np.concatenate([one.keys for one in scored]))
    for neuron in np.flatnonzero(recorded_in_fit[shared].any(0)):
        for one in scored:
            found = (
                np.isin(one.keys, keys[shared & recorded_in_fit[:, neuron]])
                & one.recorded[one.stops - 1, neuron]
            )
            opened, closed = (
                np.bincount(ends[found], minlength=len(one.recorded) + 1) for ends in (one.starts, one.stops)
            )
            seen[neuron] += ((np.cumsum(opened - closed)[:-1] > 0) & one.recorded[:, neuron]).sum()
    return seen / np.maximum(sum(one.recorded.sum(0) for one in scored), 1)


def overlap_notice(shares: Sequence[float], split: str) -> str:
    """Return the warning for the result of ``share_seen_in_training``; empty if there is no overlap."""
    if not (most := max(shares, default=0)) > 0:
        return ""
    fitted = "training or validation" if split == "test" else "training"
    amount = f"{'Up to ' if min(shares) < most else ''}{100 * most:.3g}%"
    return (
        f"{amount} of the {split} movie's frames also occur in the {fitted} data, so the scores may run "
        "high. Leave those frames out of one or the other, or set their counts to NaN."
    )


def _stretches(block: Block) -> _Stretches:
    onsets, starts, keys = stretch_keys(picture_keys(block.movie))
    stops = np.append(onsets, len(block.stimulus))[starts + PICTURES_PER_STRETCH]
    return _Stretches(keys, onsets[starts], stops, ~np.isnan(block.counts).all(0))


def stretch_keys(pictures: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hash every stretch of a movie that is too varied to recur by chance, given its ``picture_keys``.

    Returns:
        The frames at which the picture changes; each stretch's start, as an index into those; and its hash.
    """
    onsets = np.flatnonzero(np.diff(pictures, prepend=-1))
    if len(onsets) < PICTURES_PER_STRETCH:
        return onsets, onsets[:0], onsets[:0]
    windows = sliding_window_view(pictures[onsets], PICTURES_PER_STRETCH)
    distinct = (np.diff(np.sort(windows)) != 0).sum(1) + 1
    starts = np.flatnonzero(distinct >= _MIN_DISTINCT_PICTURES)
    return onsets, starts, np.array([hash(tuple(window)) for window in windows[starts].tolist()], np.int64)


def picture_keys(movie: Movie) -> np.ndarray:
    """Return a checksum of each frame, rounded to 8 bits."""
    keys = []
    for start, stop in movie.spans():
        if movie.frames.dtype == np.uint8 and movie.value_range == (0, 255):
            frames = np.ascontiguousarray(movie.read_raw(start, stop))
        else:
            frames = np.rint(255 * movie.read(start, stop)).clip(0, 255).astype(np.uint8)
        keys += [zlib.crc32(frame) for frame in frames]
    return np.array(keys, dtype=np.int64)
