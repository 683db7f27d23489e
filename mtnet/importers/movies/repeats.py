"""Grouping a movie's presentations into repeats, even if some of them dropped frames or broke off."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mtnet.data.recording import Block
from mtnet.importers.messages import note_left_out

# A presentation that would lose more of its frames than this is worth more as a block of its own.
_MAX_LOST_FRACTION = 0.5
# For this long after a break in a movie, responses still depend on what came before it.
SETTLING_SECONDS = 0.3


class FrameResponses(NamedTuple):
    """The stored frame in each frame period, (frames,), and the counts, ([repeats,] frames, neurons)."""

    order: np.ndarray
    counts: np.ndarray


def total_spikes(parts: Iterable[FrameResponses | Block]) -> float:
    """Return the sum of all recorded counts."""
    return sum(float(np.nansum(part.counts, dtype=np.float64)) for part in parts)


def group_repeats(
    presentations: Sequence[FrameResponses], frame_rate: float, notes: list[str]
) -> list[FrameResponses]:
    """Stack the presentations of one stored movie that show the same sequence of frames.

    Where one departs from the median sequence, and for ``SETTLING_SECONDS`` after, its counts become NaN.
    """
    merged = []
    for group in _overlapping(presentations):
        alike = defaultdict(list)
        for order, counts in _align_to_median_order(group, math.ceil(SETTLING_SECONDS * frame_rate)):
            alike[order.tobytes()].append(FrameResponses(order, counts))
        for same in alike.values():
            stacked = FrameResponses(same[0].order, np.stack([one.counts for one in same]))
            merged.append(stacked if len(same) > 1 else same[0])
    total, kept = total_spikes(presentations), total_spikes(merged)
    if not math.isclose(kept, total):
        reason = f"lie within {SETTLING_SECONDS:g} s after a repeat dropped a frame or paused"
        note_left_out(total - kept, total, reason, notes)
    return merged


def _overlapping(presentations: Sequence[FrameResponses]) -> list[list[FrameResponses]]:
    """Group the presentations whose ranges of frames overlap, in the order of first showing."""
    spans = [(one.order.min(), one.order.max()) for one in presentations]
    starts, reach = [], -1
    for first, last in sorted(spans):
        if first > reach:
            starts.append(first)
        reach = max(reach, last)
    groups = defaultdict(list)
    for (first, _), one in zip(spans, presentations, strict=True):
        groups[np.searchsorted(starts, first, side="right")].append(one)
    return list(groups.values())


def _align_to_median_order(group: Sequence[FrameResponses], settling: int) -> Iterator[FrameResponses]:
    """Yield each showing aligned to the group's median sequence of frames, if it is close to that."""
    shuffled = any((np.diff(one.order.astype(int)) < 0).any() for one in group)
    if shuffled or len({one.order.tobytes() for one in group}) == 1:
        yield from group
        return
    frames = max(one.order.max() for one in group) + 1
    periods = np.stack([np.bincount(one.order, minlength=frames) for one in group])
    # Each frame stays up for the lower median of its periods in the showings that have it.
    middle = (len(group) - 1 + (periods == 0).sum(0)) // 2
    order = np.repeat(np.arange(frames), np.sort(periods, axis=0)[middle, np.arange(frames)])
    sources = [_matching_periods(order, own, settling) for own in periods]
    close = [
        (source >= 0).sum() >= (1 - _MAX_LOST_FRACTION) * len(one.order)
        for source, one in zip(sources, group, strict=True)
    ]
    for one, source, is_close in zip(group, sources, close, strict=True):
        if is_close and sum(close) > 1:
            yield FrameResponses(order, np.where(source[:, None] >= 0, one.counts[source], np.nan))
        else:
            yield one


def _matching_periods(order: np.ndarray, periods: np.ndarray, settling: int) -> np.ndarray:
    """Map each period of ``order`` to the presentation's period with the same recent stimulus.

    ``periods`` is how long the presentation held each stored frame. The result is -1 where no period has the
    same preceding ``settling`` frames.
    """
    position = np.arange(len(order))
    within = position - np.searchsorted(order, order)
    source = np.where(within < periods[order], (periods.cumsum() - periods)[order] + within, -1)
    broken = (np.diff(source, prepend=-1) != 1) | ((source == 0) & (position > 0))
    last_break = np.maximum.accumulate(np.where(broken, position, -settling))
    return np.where(position - last_break >= settling, source, -1)
