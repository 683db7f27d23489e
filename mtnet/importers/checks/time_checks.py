"""Checks for faults in recorded times that would otherwise give plausible but wrong counts.

Every importer's times, in seconds, come through them. None changes the data: each adds a warning or raises an
error that names the cause. A tick is the resolution of a clock.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import bdtrc

from mtnet._text import join_names, pluralize
from mtnet.errors import InputError
from mtnet.importers.messages import add_warning

# No neuron fires twice within this, and a sorter's double detections lie closer (Kilosort removes 0.25 ms).
_DUPLICATE_SECONDS = 0.25e-3
# Short intervals are compared with those in a band this many times as wide.
_REFERENCE_WIDTHS = 20
# Small, because a recording may have hundreds of units, each of which is tested.
_SIGNIFICANCE = 1e-5
# Fewer duplicates than this share of a unit's spikes change no result.
_MIN_DUPLICATE_SHARE = 0.01
# Times in whole milliseconds are usual, and good enough for any display's frames.
_USUAL_TICK = 1.5e-3
# A tick above this fraction of a bin moves a noticeable share of the spikes to the next bin.
_MAX_TICK_PER_BIN = 0.05
# Seven steps fall on a lattice by chance less than once in 1e9.
_MIN_TIMES_FOR_TICK, _MAX_TIMES_FOR_TICK = 8, 200
# Sorters write spikes slightly out of order at the edges of their batches, but never by this much.
_MIN_RESTART_SECONDS = 0.05
# Half of the steps in a shuffled list go back. Such a list is merely unsorted.
_MAX_BACKWARD_SHARE = 1 / 3
# Far below any sampling period. It keeps a spike that is on an edge out of the earlier bin despite rounding.
TIME_EPSILON = 1e-9


def time_resolution(times: np.ndarray) -> float:
    """Return the tick of which the intervals between ``times`` are multiples, or 0 if none shows.

    Only the latest times are used, because floating-point numbers get coarser as they grow.
    """
    steps = np.diff(np.unique(times)[-_MAX_TIMES_FOR_TICK:])
    steps = steps[steps > 1e-7]
    if len(steps) + 1 < _MIN_TIMES_FOR_TICK:
        return 0.0
    # Sparse times need not hold two that are only one tick apart.
    for tick in steps.min() / np.arange(1, 5):
        if np.abs(steps / tick - np.round(steps / tick)).max() < 0.01:
            return float(tick)
    return 0.0


def _is_coarse(tick: float, bin_seconds: float) -> bool:
    """Whether times in steps of ``tick`` put a noticeable share of events in the wrong bin."""
    return tick > max(_MAX_TICK_PER_BIN * bin_seconds, min(_USUAL_TICK, bin_seconds / 4))


def coarse_times_message(what: str, tick: float, bin_seconds: float) -> str:
    """Return the message for times for which ``_is_coarse`` holds."""
    return (
        f"{what} step by {1e3 * tick:.3g} ms, which is too coarse for bins of {1e3 * bin_seconds:.3g} ms. "
        "They were rounded, or stored in single precision (float32). Export them again in double precision."
    )


def check_spike_precision(
    trains: Mapping[str, np.ndarray], starts: np.ndarray, stops: np.ndarray, source: str, notes: list[str]
) -> None:
    """Warn if the spike times are too coarse for the windows from ``starts`` to ``stops``."""
    bin_seconds, edges = float(np.median(stops - starts)), np.unique([starts, stops])
    inside = [times[(times >= edges[0]) & (times <= edges[-1])] for times in trains.values()]
    # Each neuron may come from a file of its own; sparse ones show their tick only together.
    for times in (*inside, np.concatenate([times[-_MAX_TIMES_FOR_TICK:] for times in inside])):
        tick = time_resolution(times)
        if not _is_coarse(tick, bin_seconds):
            continue
        after = edges.searchsorted(times).clip(1, len(edges) - 1)
        distance = np.minimum(times - edges[after - 1], edges[after] - times)
        # Times at the bins' centres are coarse but exact, and an evenly spaced train shows no tick at all.
        is_ambiguous = distance.min() < 0.49 * tick and np.ptp(np.diff(np.sort(times))) > tick / 2
        if is_ambiguous or np.isclose(float32_resolution(times), tick):
            add_warning(coarse_times_message(f"{source}: the spike times", tick, bin_seconds), notes)
            return


def float32_resolution(times: np.ndarray) -> float:
    """Return the spacing of float32 at the largest time, or 0 if they were not stored as float32."""
    times = times[np.isfinite(times)]
    if not times.size or (times != times.astype(np.float32)).any():
        return 0.0
    tick = float(np.spacing(np.float32(np.abs(times).max())))
    # Round numbers are exact in single precision whatever they were stored in.
    return tick if (times % max(4 * tick, 0.25)).any() else 0.0


def check_duplicates(trains: Mapping[str, np.ndarray], source: str, notes: list[str]) -> None:
    """Warn of units whose spikes were detected twice. Each train is in seconds, and sorted."""
    found = {name: count for name, times in trains.items() if (count := _count_duplicates(times))}
    if found:
        units = join_names(
            (f"{name} ({count:,} of {len(trains[name]):,})" for name, count in found.items()), 4
        )
        add_warning(
            f"{source}: doubled spikes, at the same time as the one before or nearly, inflate the counts of "
            f"{units}. Remove the duplicates and import again, or leave the units out (--neurons).",
            notes,
        )


def _count_duplicates(times: np.ndarray) -> int:
    """Return the number of spikes that repeat the one before, or 0 if chance explains them."""
    intervals, tick = np.diff(times), time_resolution(times)
    if tick > _USUAL_TICK:
        # On a coarse clock many spikes coincide, but only doubling makes them come in pairs.
        uses = np.unique(times, return_counts=True)[1]
        return len(times) // 2 if (uses % 2 == 0).mean() > 0.9 else 0
    width = max(_DUPLICATE_SECONDS, tick / 2)
    short, reference = (int((intervals < limit).sum()) for limit in (width, _REFERENCE_WIDTHS * width))
    if short < max(1, _MIN_DUPLICATE_SHARE * len(times)):
        return 0
    # A Poisson train's intervals are spread almost evenly over the band. The factor allows for high rates.
    # This is the binomial probability of so many short intervals or more.
    chance = bdtrc(short - 1, reference, 3 / _REFERENCE_WIDTHS)
    return short if chance < _SIGNIFICANCE else 0


def first_restart(times: np.ndarray) -> tuple[float, float] | None:
    """Return the times before and after the first clock restart in a mostly rising list, if any."""
    drops = -np.diff(times)
    elapsed = (times - np.minimum.accumulate(times))[:-1]
    is_restart = (drops > 1) | ((drops > _MIN_RESTART_SECONDS) & (drops > elapsed / 2))
    if not is_restart.any() or (drops > 0).mean() > _MAX_BACKWARD_SHARE:
        return None
    index = int(is_restart.argmax())
    return float(times[index]), float(times[index + 1])


def restart_message(restarts: Mapping[str, tuple[float, float]]) -> str:
    """Return the message for the ``first_restart`` of each named train."""
    before, after = next(iter(restarts.values()))
    return (
        f"the spike times of {join_names(restarts, 4)} jump back, first from {before:.6g} to {after:.6g} s. "
        "If the clock restarted, spikes are counted with the wrong stimuli: put the parts on one clock. If "
        "lists on one clock were joined, sort them."
    )


def check_onsets(starts: np.ndarray, stops: np.ndarray, source: str, notes: list[str]) -> None:
    """Warn if the windows' clock restarts, or if their onsets are too coarse.

    A table may be sorted by condition, so going back is a fault only where two windows then overlap.
    """
    bin_seconds = float(np.median(stops - starts))
    if _is_coarse(tick := float32_resolution(starts), bin_seconds):
        add_warning(coarse_times_message(f"{source}: the stimulus's times", tick, bin_seconds), notes)
    goes_back = np.diff(starts) < 0
    part, order = np.append(0, goes_back.cumsum()), np.argsort(starts, kind="stable")
    earlier, later = order[:-1], order[1:]
    clashes = (stops[earlier] - starts[later] > bin_seconds / 10) & (part[earlier] != part[later])
    if clashes.any():
        index = int(goes_back.argmax())
        add_warning(
            f"{source}: the stimulus's times go back from {starts[index]:.6g} to {starts[index + 1]:.6g} s, "
            f"and {pluralize(int(clashes.sum()), 'window')} then overlap others. If the clock restarted, "
            "import each part with its own spikes, and join them with --append.",
            notes,
        )


def check_sample_times(times: np.ndarray, source: str, notes: list[str]) -> None:
    """Refuse sample or bin times that do not rise, and warn of coarse or stray ones."""
    steps = np.diff(times)
    if len(times) < 2 or not np.isfinite(times).all():
        raise InputError(f"{source}: the samples need two or more times, all finite.")
    if (steps <= 0).any():
        wrong = np.argmax(steps <= 0)
        cause = (
            "as when a clock restarts" if steps[wrong] else "as when they were rounded or a pulse is stray"
        )
        raise InputError(
            f"{source}: the samples need rising times, but these go from {times[wrong]:.8g} to "
            f"{times[wrong + 1]:.8g} s at sample {wrong + 1:,}, {cause}. Correct --response-times or the "
            "timestamps."
        )
    period = float(np.median(steps))
    if _is_coarse(tick := float32_resolution(times), period):
        add_warning(coarse_times_message(f"{source}: the samples' times", tick, period), notes)
    elif clause := stray_pulse_clause(times):
        add_warning(f"{source}: later samples may be matched to the wrong times.{clause}", notes)


def without_stray_pulses(times: np.ndarray, pause: float) -> tuple[np.ndarray, np.ndarray]:
    """Split frame or sample times that should be evenly spaced into (regular times, strays).

    A stray divides a period in two, or lies more than ``pause`` seconds from both of its neighbours.
    """
    steps = np.diff(times)
    period = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan
    is_stray = np.zeros(len(times), bool)
    # A stray in the very middle of a period leaves two steps of half a period.
    for index in np.flatnonzero((steps >= 0) & (steps < 0.55 * period)):
        previous = index
        while previous and is_stray[previous]:
            previous -= 1
        if times[index + 1] - times[previous] >= 0.55 * period:
            continue
        # Of the two, the stray is farther from the beat of the pulses around them.
        around = np.concatenate([times[max(previous - 3, 0) : previous], times[index + 2 : index + 5]])
        beats = (times[[previous, index + 1], None] - around) / period
        offsets = np.median(np.abs(beats - beats.round()), axis=1) if around.size else np.zeros(2)
        is_stray[previous if offsets[0] > offsets[1] + 0.05 else index + 1] = True
    is_apart = np.concatenate([[True], steps > max(pause, 4 * period), [True]])
    is_stray |= is_apart[:-1] & is_apart[1:]
    return times[~is_stray], times[is_stray]


def stray_pulse_clause(times: np.ndarray) -> str:
    """Return a sentence for an error about the number of ``times`` if one is a stray, or ""."""
    strays = without_stray_pulses(times.ravel(), np.inf)[1] if times.size > 2 else np.empty(0)
    if not len(strays):
        return ""
    return f" The time {strays[0]:.8g} s comes too soon after another, as a stray pulse does."


def checked_latency(latency: float) -> float:
    """Return the delay of a trial's counting window in seconds, refusing one that looks like ms."""
    if not abs(latency) < 1:
        raise InputError(f"--latency is in seconds, and must be less than 1; got {latency:g}.")
    return latency


def count_in_windows(times: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> int:
    """Return how many of ``times`` lie in at least one window [start, stop)."""
    opened, closed = (np.sort(edges).searchsorted(times, "right") for edges in (starts, stops))
    return int((opened > closed).sum())
