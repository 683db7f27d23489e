"""Spike times, and their counts in windows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mtnet.data.description import listed
from mtnet.data.limits import require_within
from mtnet.errors import InputError, MtnetWarning

# Far below any sampling period. It keeps a spike that is on an edge out of the earlier bin despite rounding.
_ROUNDING = 1e-9
# A silence is suspect once this many spikes were due in it.
_SPIKES_DUE = 50


@dataclass
class SpikeTrains:
    """Each neuron's spike times in seconds.

    Attributes:
        source: for messages.
        observed: by name, the (intervals, 2) in which a neuron was recorded; always, if it has no entry.
        invalid: the (intervals, 2) in which no neuron was.
    """

    source: str
    times: dict[str, np.ndarray]
    observed: dict[str, np.ndarray] = field(default_factory=dict)
    invalid: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    def __post_init__(self) -> None:
        require_within("neurons", len(self.times), self.source)
        if not any(len(times) for times in self.times.values()):
            raise InputError(f"{self.source} holds no spikes.")
        for name, times in self.times.items():
            if not np.isfinite(times).all():
                raise InputError(f"{self.source}: the spike times of {name!r} are not all finite.")
        self.times = {name: np.sort(times) for name, times in self.times.items()}

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last spike of any neuron."""
        trains = [times for times in self.times.values() if len(times)]
        return min(times[0] for times in trains), max(times[-1] for times in trains)

    def select(self, neurons: Sequence[str] | None) -> "SpikeTrains":
        """The named neurons alone; all if ``neurons`` is ``None``."""
        for name in neurons or ():
            if name not in self.times:
                raise InputError(
                    f"{self.source}: --neurons names {name!r}, but it has {listed(self.times, 30)}."
                )
        return replace(self, times={name: self.times[name] for name in neurons}) if neurons else self

    def count(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """(windows, neurons): spikes from a start up to but not at its stop; NaN unless wholly recorded."""
        require_within("values held in memory", len(starts) * len(self.times), self.source)
        counts = np.empty((len(starts), len(self.times)), dtype=np.float32)
        is_valid = _overlap(starts, stops, self.invalid) < 1e3 * _ROUNDING
        for column, (name, times) in enumerate(self.times.items()):
            recorded = is_valid
            if name in self.observed:
                recorded = is_valid & (
                    _overlap(starts, stops, self.observed[name]) > stops - starts - 1e3 * _ROUNDING
                )
            spikes = times.searchsorted(stops - _ROUNDING) - times.searchsorted(starts - _ROUNDING)
            counts[:, column] = np.where(recorded, spikes, np.nan)
        return counts

    def check_clock(self, starts: np.ndarray, stops: np.ndarray, is_sure: bool, notes: list[str]) -> None:
        """Question windows that lie where there are no spikes. Unless ``is_sure`` of the units, stop."""
        first, last = self.span
        spans = (
            f"spikes run from {first:.6g} to {last:.6g} s and the stimulus from {starts.min():.6g} to "
            f"{stops.max():.6g} s"
        )
        notes.append(f"Counted spike times: {spans}.")
        spikes = sum(map(len, self.times.values()))
        slack = _SPIKES_DUE * (last - first) / spikes if spikes >= _SPIKES_DUE else np.inf
        is_apart = stops.max() <= first or starts.min() > last
        outside = float(np.mean((stops < first - slack) | (starts > last + slack)))
        if self.observed.keys() >= self.times.keys() and not is_apart:
            return
        if is_apart or (outside > 0.5 and not is_sure):
            raise InputError(
                f"{self.source}: {spans}, so they seem to be on different clocks. Check --start or "
                "--frame-times, and state their --time-unit."
            )
        if outside > 0.1:
            message = (
                f"{self.source}: {spans}; {outside:.0%} of it is counted as silence, but may be unrecorded."
            )
            warnings.warn(message, MtnetWarning, stacklevel=2)


def _overlap(starts: np.ndarray, stops: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """The seconds of each window that lie in at least one of the intervals."""
    if not len(intervals):
        return np.zeros(len(starts))
    begins, ends = intervals[np.argsort(intervals[:, 0])].T.clip(starts.min(), stops.max())
    ends = np.maximum.accumulate(np.maximum(begins, ends))
    begins = np.maximum(begins, np.append(begins[0], ends[:-1]))
    covered = np.cumsum(ends - begins)
    knots, totals = (
        np.column_stack([begins, ends]).ravel(),
        np.column_stack([covered - (ends - begins), covered]).ravel(),
    )
    return np.interp(stops, knots, totals) - np.interp(starts, knots, totals)
