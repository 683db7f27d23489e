"""Removing the filler with which lists of spike times are padded to one length."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mtnet._text import pluralize

# Values with which labs pad a matrix of spike times.
_PADDING_VALUES = (0, -1, -9, -99, -999, -1000, -9999, 999, 9999, 99999, 999999, 2**16 - 1, 2**32 - 1)
# Times rounded to a clock's tick may coincide, but hardly this many at the very end.
_MIN_PADDING_RUN = 3


def without_padding(trains: Sequence[np.ndarray], notes: list[str]) -> list[np.ndarray]:
    """Return the spike trains without NaN, and without runs of a padding value at either end.

    A single first spike at time 0 is kept.
    """
    are_rectangular = len(trains) > 1 and len(set(map(len, trains))) == 1
    trains = [times[~np.isnan(times)] for times in trains]
    ends = [[_padding_value(times, side) for side in (0, -1)] for times in trains]
    runs = Counter(value for pair in ends for value in set(pair) - {None})
    # MATLAB code often stores a lone 0 for "no spikes".
    lone = Counter(times[0] for times in trains if len(times) == 1 and times[0] in _PADDING_VALUES)
    removed: Counter[float] = Counter()
    for side in (-1, 0):
        fillers = {pair[side] for pair in ends}
        for index, times in enumerate(trains):
            if not len(times):
                continue
            value, run = times[side], _run_length(times, side)
            is_lone = len(times) == 1 and lone[value] > 1
            if value == ends[index][side] or is_lone or (are_rectangular and value in fillers):
                # A train that is filled with its own last time has one such spike.
                run -= int(runs[value] == 1 and value not in _PADDING_VALUES and np.isfinite(value))
                trains[index] = times[: len(times) - run] if side else times[run:]
                removed[value] += run
    for value, number in (+removed).items():
        what = pluralize(number, "zero") if value == 0 else f"{pluralize(number, 'value')} of {value:g}"
        notes.append(f"ASSUMED: {what} at the ends of lists of spike times are padding, not spikes.")
    return trains


def _run_length(times: np.ndarray, side: int) -> int:
    """Return how many equal values a train starts with (``side`` 0) or ends with (-1)."""
    others = np.flatnonzero((times[::-1] if side else times) != times[side])
    return int(others[0]) if len(others) else len(times)


def _padding_value(times: np.ndarray, side: int) -> float | None:
    """Return the value that pads the start (``side`` 0) or the end (-1) of a train, if one does."""
    if not len(times):
        return None
    value, run = float(times[side]), _run_length(times, side)
    if run == len(times) and not side:
        return None
    is_out_of_order = bool(side) and run < len(times) and value < times[-run - 1]
    is_filler = value in _PADDING_VALUES and (run > 1 or is_out_of_order)
    return value if is_filler or np.isinf(value) or run >= _MIN_PADDING_RUN else None
