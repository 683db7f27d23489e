"""Response latency from spike times."""

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError, require_positive
from mtnet.stimuli import Dots, Gratings

_STEP_SECONDS = 0.001
_SHUFFLES = 99


def response_latency(
    spike_times: ArrayLike,
    onsets: ArrayLike,
    conditions: ArrayLike | Gratings | Dots,
    window: float,
    longest: float = 0.25,
) -> float:
    """The delay of the counting window that maximizes the variance of the tuning curve (Rust et al. 2006).

    All times are in seconds. The result is NaN if the neuron is not tuned, that is, if any of 99 shuffles
    of the conditions gives as much variance, or if the best delay is ``longest`` itself.

    Args:
        spike_times: one neuron's, on the clock of ``onsets``.
        onsets: (trials,), when each stimulus appeared.
        conditions: a label for each trial, such as its direction, or the trials themselves. They must repeat.
        window: how long each stimulus stayed.
        longest: the largest delay to try; delays are 1 ms apart.
    """
    require_positive("window", window, "seconds")
    require_positive("longest", longest, "seconds")
    spikes, starts = np.sort(_times("spike_times", spike_times)), _times("onsets", onsets)
    if isinstance(conditions, Gratings | Dots):
        conditions = conditions.conditions()[1]
    _, labels, repeats = np.unique(np.ravel(conditions), return_inverse=True, return_counts=True)
    if len(labels) != len(starts):
        raise InputError(
            f"conditions has {len(labels)} trials and onsets {len(starts)}; give one of each a trial."
        )
    if (repeats > 1).sum() < 2:
        raise InputError("conditions: a latency needs two or more different stimuli, each shown repeatedly.")

    delays = np.arange(round(longest / _STEP_SECONDS) + 1) * _STEP_SECONDS
    opening = starts[:, None] + delays
    counts = np.searchsorted(spikes, opening + window) - np.searchsorted(spikes, opening)
    first_trials = repeats.cumsum() - repeats

    def modulation(order: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(counts[order], first_trials) / repeats[:, None]).var(0)

    variance = modulation(np.argsort(labels))
    random = np.random.default_rng(0)
    by_chance = max(modulation(random.permutation(len(labels))).max() for _ in range(_SHUFFLES))
    best = np.flatnonzero(variance == variance.max())
    if variance.max() <= by_chance or best[-1] == len(delays) - 1:
        return np.nan
    return float(np.median(delays[best]))


def _times(field: str, values: ArrayLike) -> np.ndarray:
    try:
        times = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{field} must be one array of times in seconds ({error}).") from error
    if times.squeeze().ndim > 1 or not np.isfinite(times).all():
        raise InputError(f"{field} must be one array of finite times in seconds; got shape {times.shape}.")
    return times.ravel()
