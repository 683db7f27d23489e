"""Sorted units: their spike times, their counts in windows, and choosing them by their curator's labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mtnet._text import join_names, pluralize
from mtnet.data.limits import require_within
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, warn
from mtnet.importers.checks import time_checks
from mtnet.importers.checks.silences import MIN_EXPECTED_SPIKES, silent_stretches, warn_of_silences
from mtnet.importers.checks.time_checks import TIME_EPSILON, count_in_windows
from mtnet.importers.messages import add_warning, note_left_out
from mtnet.importers.names import name_key, per_neuron_fingerprints, require_neurons
from mtnet.importers.options import mark_used

# Spikes/s. Times in milliseconds that are read as seconds make even a brisk neuron this slow.
MIN_PLAUSIBLE_RATE = 0.2
# Spikes/s. No neuron fires this fast, so the times were divided by too much.
_MAX_PLAUSIBLE_RATE = 2000
# Seconds. An overlap shorter than this is rounding error.
_OVERLAP_TOLERANCE = 1e3 * TIME_EPSILON
NOISE_LABELS = ("noise", "noisy", "artifact", "artefact", "bad", "rejected", "junk", "garbage")


@dataclass
class SpikeTrains:
    """Each neuron's spike times in seconds.

    Attributes:
        source: for messages.
        observed: by name, the (intervals, 2) in which a neuron was recorded; always, if it has no entry.
        invalid: the (intervals, 2) in which no neuron was.
        lost: by name, further (intervals, 2) in which a neuron was not.
        probes: by name, the probe that recorded a neuron, if there are several.
        restarts: by name, the times before and after the first jump back in a train as it was stored.
    """

    source: str
    times: dict[str, np.ndarray]
    observed: dict[str, np.ndarray] = field(default_factory=dict)
    invalid: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    lost: dict[str, np.ndarray] = field(default_factory=dict)
    probes: dict[str, str] = field(default_factory=dict)
    restarts: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_within("neurons", len(self.times), self.source)
        if not any(len(times) for times in self.times.values()):
            raise InputError(f"{self.source} holds no spikes.")
        for name, times in self.times.items():
            if not np.isfinite(times).all():
                raise InputError(f"{self.source}: the spike times of {name!r} are not all finite.")
        self.restarts = {
            name: jump
            for name, times in self.times.items()
            if (jump := self.restarts.get(name) or time_checks.first_restart(times))
        }
        self.times = {name: np.sort(times) for name, times in self.times.items()}

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last spike of any neuron."""
        trains = [times for times in self.times.values() if len(times)]
        return min(times[0] for times in trains), max(times[-1] for times in trains)

    def select(self, neurons: Sequence[str] | None) -> "SpikeTrains":
        """The named neurons alone; all if ``neurons`` is ``None``."""
        if not neurons:
            return self
        require_neurons(neurons, self.times, self.source)
        # The stored names are kept, as they say whether they are placeholders.
        stored = {name: name for name in self.times}
        return replace(self, times={stored[name]: self.times[name] for name in neurons})

    def with_unrecorded(self, bounds: Sequence[float]) -> "SpikeTrains":
        """Return a copy in which the START STOP pairs of ``--unrecorded`` are invalid."""
        if len(bounds) % 2 or not (np.diff(bounds)[::2] > 0).all():
            raise InputError("--unrecorded takes pairs of seconds, START STOP, each START before its STOP.")
        intervals = np.reshape(bounds, (-1, 2))
        return replace(self, invalid=np.concatenate([self.invalid, intervals])) if len(bounds) else self

    def recording(self, blocks: Sequence[Block], notes: list[str]) -> Recording:
        """Return the ``Recording`` of ``blocks``, with these neurons' names and fingerprints."""
        recording = Recording(blocks, list(self.times), "\n".join(notes))
        recording.fingerprints = per_neuron_fingerprints(self.times)
        return recording

    def count(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return (windows, neurons) counts in [start, stop); NaN unless a window is wholly recorded."""
        require_within("values held in memory", len(starts) * len(self.times), self.source)
        counts = np.empty((len(starts), len(self.times)), dtype=np.float32)
        is_valid = _overlap_seconds(starts, stops, self.invalid) < _OVERLAP_TOLERANCE
        for column, (name, times) in enumerate(self.times.items()):
            recorded = is_valid.copy()
            if name in self.observed:
                observed = _overlap_seconds(starts, stops, self.observed[name])
                recorded &= observed > stops - starts - _OVERLAP_TOLERANCE
            if name in self.lost:
                recorded &= _overlap_seconds(starts, stops, self.lost[name]) < _OVERLAP_TOLERANCE
            spikes = times.searchsorted(stops - TIME_EPSILON) - times.searchsorted(starts - TIME_EPSILON)
            counts[:, column] = np.where(recorded, spikes, np.nan)
        return counts

    def checked_counts(
        self,
        starts: np.ndarray,
        stops: np.ndarray,
        is_unit_stated: bool,
        notes: list[str],
        conditions: np.ndarray | None = None,
    ) -> np.ndarray:
        """As ``count``, after every check of the times, and with a note of the spikes that are left out.

        ``is_unit_stated`` is whether the unit of time is known. ``conditions`` numbers each trial's stimulus.
        """
        self._check_clock(starts, stops, is_unit_stated, notes)
        counts = self.count(starts, stops)
        self._account_for_spikes(counts, starts, stops, notes)
        if self.restarts:
            add_warning(f"{self.source}: {time_checks.restart_message(self.restarts)}", notes)
        time_checks.check_duplicates(self.times, self.source, notes)
        time_checks.check_spike_precision(self.times, starts, stops, self.source, notes)
        time_checks.check_onsets(starts, stops, self.source, notes)
        self._check_silences(counts, starts, stops, conditions, notes)
        return counts

    def _check_silences(
        self,
        counts: np.ndarray,
        starts: np.ndarray,
        stops: np.ndarray,
        conditions: np.ndarray | None,
        notes: list[str],
    ) -> None:
        """Warn of stretches in which all units of a probe are silent; probes are sorted apart."""
        order = np.argsort(starts, kind="stable")
        starts, stops = starts[order], stops[order]
        conditions = None if conditions is None else conditions[order]
        probes = np.array([self.probes.get(name, "") for name in self.times])
        for probe in np.unique(probes):
            stretches = silent_stretches(counts[np.ix_(order, probes == probe)], stops - starts, conditions)
            silences = {f"from {starts[i]:.8g} to {stops[j]:.8g} s": spikes for i, j, spikes in stretches}
            units = f"all units of {probe}" if probe else "all units"
            warn_of_silences(silences, f"{self.source}: {units} are", "say --unrecorded START STOP", notes)

    def _account_for_spikes(
        self, counts: np.ndarray, starts: np.ndarray, stops: np.ndarray, notes: list[str]
    ) -> None:
        """Note how many spikes ``counts`` leave out or hold twice, and refuse a loss that cannot be right."""
        total, inside, kept = sum(map(len, self.times.values())), 0, 0
        opens, closes = starts - TIME_EPSILON, stops - TIME_EPSILON
        for times, column in zip(self.times.values(), counts.T, strict=True):
            is_recorded = ~np.isnan(column)
            inside += count_in_windows(times, opens, closes)
            kept += count_in_windows(times, opens[is_recorded], closes[is_recorded])
        self._require_plausible(inside / total, stops.max() - starts.min())
        note_left_out(total - inside, total, "lie outside every frame or trial", notes)
        if kept < inside:
            note_left_out(
                inside - kept, total, "lie in frames or trials that were not wholly recorded", notes
            )
        if twice := round(np.nansum(counts, dtype=np.float64)) - kept:
            notes.append(f"Windows overlap, so {pluralize(twice, 'spike')} counted a second time.")

    def _restart_clause(self) -> str:
        return f" Also, {time_checks.restart_message(self.restarts)}" if self.restarts else ""

    def _require_plausible(self, share: float, seconds: float) -> None:
        """Refuse rates that only a wrong unit explains. ``share`` of the spikes fell in the stimulus."""
        first, last = self.span
        most = max(map(len, self.times.values()))
        is_stretched = (
            share < 0.05 and last - first > 20 * seconds and most < MIN_PLAUSIBLE_RATE * (last - first)
        )
        is_squeezed = most >= MIN_EXPECTED_SPIKES and most > _MAX_PLAUSIBLE_RATE * (last - first)
        if is_stretched or is_squeezed or not share:
            raise InputError(
                f"{self.source}: {most:,} spikes of the most active neuron lie between {first:.6g} and "
                f"{last:.6g} s, and {1 - share:.1%} of all spikes miss the stimulus, which spans "
                f"{seconds:.6g} s. Their unit or clock must be wrong: check --spike-time-unit, --time-unit "
                f"and --start.{self._restart_clause()}"
            )

    def _check_clock(
        self, starts: np.ndarray, stops: np.ndarray, is_unit_stated: bool, notes: list[str]
    ) -> None:
        """Refuse, or warn of, windows that lie outside the span of the spikes."""
        first, last = self.span
        spans = (
            f"spikes run from {first:.6g} to {last:.6g} s and the stimulus from {starts.min():.6g} to "
            f"{stops.max():.6g} s"
        )
        notes.append(f"Counted spike times: {spans}.")
        spikes = sum(map(len, self.times.values()))
        slack = MIN_EXPECTED_SPIKES * (last - first) / spikes if spikes >= MIN_EXPECTED_SPIKES else np.inf
        is_apart = stops.max() <= first or starts.min() > last
        is_valid = _overlap_seconds(starts, stops, self.invalid) < _OVERLAP_TOLERANCE
        is_outside = (stops < first - slack) | (starts > last + slack)
        # Time before 0 is invalid for sorted spikes, but windows there still show a wrong clock.
        outside = float(np.mean(is_outside & (is_valid | (starts < 0))))
        if self.observed.keys() >= self.times.keys() and not is_apart:
            return
        if is_apart or (outside > (0.95 if is_unit_stated else 0.5)):
            raise InputError(
                f"{self.source}: {spans}, so they seem to be on different clocks. Check --start or "
                "--frame-times, and state their --time-unit. If the time with no spikes was not sorted, say "
                f"--unrecorded START STOP.{self._restart_clause()}"
            )
        if outside > 0.1:
            warn(f"{self.source}: {spans}; {outside:.0%} of it is counted as silence, but may be unrecorded.")


def _overlap_seconds(starts: np.ndarray, stops: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Return the seconds of each window that lie in at least one of the (intervals, 2)."""
    if not len(intervals):
        return np.zeros(len(starts))
    begins, ends = intervals[np.argsort(intervals[:, 0])].T.clip(starts.min(), stops.max())
    ends = np.maximum.accumulate(np.maximum(begins, ends))
    begins = np.maximum(begins, np.append(begins[0], ends[:-1]))
    covered = np.cumsum(ends - begins)
    # The time covered so far is piecewise linear, with a knot at each end of each merged interval.
    knots = np.column_stack([begins, ends]).ravel()
    totals = np.column_stack([covered - (ends - begins), covered]).ravel()
    return np.interp(stops, knots, totals) - np.interp(starts, knots, totals)


def kept_units(
    labels: Mapping[str, str], groups: Sequence[str] | None, location: object, notes: list[str]
) -> list[str]:
    """Return the units whose label is one of ``groups``; by default, all that are not labelled noise."""
    mark_used("groups")
    labels = {unit: name_key(label) or "unsorted" for unit, label in labels.items()}
    tally = Counter(labels.values())
    groups = list(map(name_key, groups)) if groups else sorted(tally.keys() - NOISE_LABELS)
    kept = [unit for unit, label in labels.items() if label in groups]
    if not kept:
        raise InputError(
            f"{location}: no unit is kept, as their labels are {join_names(tally)}. Choose with --groups."
        )
    if absent := [group for group in groups if group not in tally]:
        warn(f"--groups: no unit of {location} is labelled {join_names(absent)}.")
    counts = join_names(f"{count} {label}" for label, count in tally.items())
    notes.append(f"Kept units labelled {join_names(groups)}, of {counts} in {location} (--groups).")
    return kept
