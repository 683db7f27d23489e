"""How well predicted rates match recorded spikes. Nothing is smoothed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_choice
from mtnet.layers.likelihoods import poisson_log_likelihood
from mtnet.models import Cascade

# Noise cannot be measured from fewer repeated frames or conditions.
_FEWEST_REPEATED = 5


def score(model: Cascade, recording: Recording, split: str = "test") -> list[dict[str, Any]]:
    """One row for each neuron and kind of stimulus in ``split``; NaN marks a score that is undefined.

    The row holds ``neuron``, ``stimulus``, ``split``, ``spikes``, and:

    - ``r``: Pearson correlation of the prediction with the mean over repeats.
    - ``noise_ceiling``: the r that the true rate would reach; ``noise_corrected_r`` is r over it
      (CC_max and CC_norm of Schoppe et al. 2016). These and the next need repeats.
    - ``explainable_variance``: the share of a single repeat's variance that the stimulus causes.
    - ``bits_per_spike``: Poisson log-likelihood above a constant rate, the training data's mean.
    """
    by_kind = defaultdict(list)
    for block in recording.blocks_in(split):
        by_kind[block.kind].append(block)
    if not by_kind:
        raise InputError(f"The recording has no {split!r} block to score; name another split.")
    for name in recording.neurons:
        require_choice("The recording's neurons", name, model.neurons)
    columns = [model.neurons.index(name) for name in recording.neurons]
    rows = []
    for kind, blocks in by_kind.items():
        constant = _constant_rates(model, recording, kind)
        tables = [block.by_condition() for block in blocks]
        predictions = [model.predict(stimulus)[:, columns] for stimulus, _, _ in tables]
        for column, name in enumerate(recording.neurons):
            pieces = [
                (rates[:, column], counts[..., column], seconds)
                for rates, (_, counts, seconds) in zip(predictions, tables, strict=True)
            ]
            rows.append(
                {"neuron": name, "stimulus": kind, "split": split, **_scores(pieces, constant[column])}
            )
    return rows


def _constant_rates(model: Cascade, recording: Recording, kind: str) -> np.ndarray:
    """The mean rate on training data of this kind, from the recording or else from the checkpoint."""
    training: list[Block] = [
        block for block in recording.blocks_in("train", "validation") if block.kind == kind
    ]
    if training:
        return recording.with_blocks(training).mean_rates("train", "validation")
    stored = dict(zip(model.neurons, model.about.get("mean_rates", []), strict=False))
    return np.array([stored.get(name, np.nan) for name in recording.neurons])


def _scores(pieces: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], constant: float) -> dict[str, float]:
    """``pieces`` holds each block's predicted rates (n,), counts (repeats, n) and seconds (repeats, n)."""
    spikes = gain = 0.0
    columns = []
    for predicted, counts, seconds in pieces:
        counts = counts.astype(np.float64)
        spikes += np.nansum(counts)
        gain += np.nansum(
            poisson_log_likelihood(predicted * seconds, counts)
            - poisson_log_likelihood(constant * seconds, counts)
        )
        columns.append(np.stack([predicted, *repeat_statistics(counts / seconds)]))
    table = np.concatenate(columns, axis=1)
    predicted, mean, variance, repeats = table[:, table[3] > 0]
    r = correlation(predicted, mean)
    ceiling = explainable = np.nan
    repeated = repeats > 1
    if repeated.sum() >= _FEWEST_REPEATED:
        # Conditions shown once are taken to be as noisy as the repeated ones are on average.
        noise = np.where(repeated, variance, variance[repeated].mean())
        signal = mean.var(ddof=1) - (noise / repeats).mean()
        if signal > 0:
            ceiling, explainable = np.sqrt(signal / mean.var(ddof=1)), signal / (signal + noise.mean())
    return {
        "spikes": float(spikes),
        "r": r,
        "noise_ceiling": float(ceiling),
        "noise_corrected_r": float(r / ceiling),
        "explainable_variance": float(explainable),
        "bits_per_spike": float(gain / spikes / np.log(2)) if spikes > 0 and constant > 0 else np.nan,
    }


def repeat_statistics(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, unbiased variance and number of the values along axis 0, skipping NaN; NaN if too few."""
    repeats = (~np.isnan(values)).sum(0)
    mean = np.nansum(values, axis=0) / np.where(repeats > 0, repeats, np.nan)
    variance = np.nansum((values - mean) ** 2, axis=0) / np.where(repeats > 1, repeats - 1, np.nan)
    return mean, variance, repeats


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r, or NaN if either series is constant."""
    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])
