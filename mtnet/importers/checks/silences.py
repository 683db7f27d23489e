"""Stretches in which every unit is silent, as when part of a session was not sorted."""

import numpy as np

from mtnet.importers.messages import add_warning

# A silence is suspect only if at least this many spikes were expected in it.
MIN_EXPECTED_SPIKES = 50
# It must also miss _MIN_RATIO times as many spikes as the _REFERENCE_RANK-th longest silence. Neurons pause
# far longer than Poisson processes do, so the recording's other silences set the scale.
_MIN_RATIO, _REFERENCE_RANK = 8, 10
_MAX_LISTED_SILENCES = 3


def silent_stretches(
    counts: np.ndarray, seconds: np.ndarray, conditions: np.ndarray | None = None
) -> list[tuple[int, int, float]]:
    """Find the suspect silences, and return (first window, last window, spikes expected) of each.

    Args:
        counts: (windows, neurons) in the order of time, NaN where not recorded.
        seconds: (windows,), their lengths.
        conditions: (windows,), the number of each trial's stimulus, as some stimuli silence a neuron.
    """
    is_recorded = ~np.isnan(counts)
    rows = np.flatnonzero(is_recorded.any(1))
    if not len(rows):
        return []
    exposure = is_recorded[rows] * seconds[rows, None].astype(np.float32)
    rates = np.nansum(counts, 0, np.float64) / np.maximum(exposure.sum(0, np.float64), 1e-12)
    observed, expected = np.nansum(counts[rows], 1), exposure @ rates
    if conditions is not None:
        index = np.unique(conditions[rows], return_inverse=True)[1]
        condition_gains = np.bincount(index, observed) / np.maximum(np.bincount(index, expected), 1e-12)
        # A condition that was shown only during the silence is taken for a weak one.
        expected = expected * np.maximum(condition_gains, np.quantile(condition_gains, 0.25))[index]
    bounds = np.flatnonzero(np.diff(observed == 0, prepend=False, append=False))
    starts, stops = bounds[::2], bounds[1::2]
    cumulative = np.append(0, expected.cumsum())
    missing = cumulative[stops] - cumulative[starts]
    reference = np.sort(missing)[-_REFERENCE_RANK] if len(missing) >= _REFERENCE_RANK else 0
    suspects = np.flatnonzero(missing >= max(MIN_EXPECTED_SPIKES, _MIN_RATIO * reference))
    return [(int(rows[starts[i]]), int(rows[stops[i] - 1]), float(missing[i])) for i in suspects]


def warn_of_silences(silences: dict[str, float], subject: str, advice: str, notes: list[str]) -> None:
    """Warn once of ``silences``, {when, in words: spikes expected}, between ``subject`` and ``advice``."""
    if silences:
        times, others = (
            " and ".join(list(silences)[:_MAX_LISTED_SILENCES]),
            len(silences) - _MAX_LISTED_SILENCES,
        )
        more = f" and {others} more" if others > 0 else ""
        add_warning(
            f"{subject} silent {times}{more}, where about {sum(silences.values()):,.0f} spikes were "
            f"expected. If that time was not sorted or not recorded, its zeros are false: {advice}.",
            notes,
        )


def check_counts(
    counts: np.ndarray,
    seconds: np.ndarray | float,
    source: str,
    row_word: str,
    notes: list[str],
    conditions: np.ndarray | None = None,
) -> None:
    """Warn of ``silent_stretches`` in counts that came binned, ([repeats,] windows, neurons)."""
    counts = counts.reshape(-1, counts.shape[-1])
    stretches = silent_stretches(counts, np.broadcast_to(seconds, len(counts)), conditions)
    silences = {f"in {row_word}s {first + 1:,} to {last + 1:,}": spikes for first, last, spikes in stretches}
    warn_of_silences(silences, f"{source}: all neurons are", "make them NaN", notes)
