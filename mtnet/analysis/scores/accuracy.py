"""Scores of how well predicted rates match recorded responses."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.overlap import overlap_notice, share_seen_in_training
from mtnet.analysis.scores.statistics import (
    MIN_REPEATED,
    chance_by_shifts,
    chance_under_drift,
    correlation,
    noise_of_mean,
    repeat_statistics,
)
from mtnet.data.block import by_repeat
from mtnet.data.recording import Block, Recording
from mtnet.data.resampling import resample_for
from mtnet.errors import InputError, MtnetWarning, require_choice
from mtnet.layers.likelihoods import poisson_log_likelihood
from mtnet.models import Cascade
from mtnet.models.prediction import require_known_covariates, warn_if_geometry_differs
from mtnet.stimuli import Movie

# Two points always give r = 1 or -1, and so, nearly, does a handful of single trials.
_MIN_POINTS, _MIN_RESPONSES = 3, 5


class PredictedBlock(NamedTuple):
    """A block with a model's expected responses per second, arranged as ``block.by_condition()`` is.

    Attributes:
        rates: (conditions, neurons), from the stimulus alone.
        informed: for "covariates" and "history", (1 or repeats, conditions, neurons) with those known too.
        places: each trial's position in the recording, if the blocks are not in that order.
    """

    block: Block
    rates: np.ndarray
    informed: dict[str, np.ndarray]
    places: np.ndarray | None = None


class _NeuronBlock(NamedTuple):
    """One neuron in one block: predicted rates (n,) or (repeats, n), and counts and seconds (repeats, n)."""

    predicted: np.ndarray
    counts: np.ndarray
    seconds: np.ndarray


def score(model: Cascade, recording: Recording, split: str = "test") -> list[dict[str, Any]]:
    """One row for each neuron and kind of stimulus in ``split``; NaN marks a score that is undefined.

    The row holds ``neuron``, ``stimulus``, ``split``, ``spikes``, and:

    - ``trials`` and ``seconds``: how much was scored, over all repeats. A movie has no ``trials``.
    - ``r``: Pearson correlation of the prediction with the mean over repeats. It needs three conditions.
    - ``noise_ceiling``: the r that the true rate would reach; ``noise_corrected_r`` is r over it
      (CC_max and CC_norm of Schoppe et al. 2016). These and the next need repeats, whose gains may differ.
    - ``explainable_variance``: the share of a single repeat's variance that the stimulus causes.
    - ``bits_per_spike``: Poisson log-likelihood above the best constant rate, the scored data's own mean.
    - ``rate_ratio``: the spikes recorded over those predicted.
    - ``p_value``: how often a neuron with this one's slow changes, and blind, would match as well.
    - ``seen_in_training``: the share of the frames that also guided the fit; any gives a warning.

    All of these are from the stimulus alone. A model with covariates adds ``r_with_covariates`` and
    ``bits_per_spike_with_covariates``; one with spike history, ``r_with_history`` and so on, which use both.
    Continuous responses have no ``spikes``, ``bits_per_spike`` or ``rate_ratio``. Control blocks are left out
    of these and give ``r_control``. Blocks with a ``score_smoothing`` (CRCNS mt-2) add ``r_smoothed`` and
    ``r_control_smoothed``.
    """
    rows = score_rows(model, recording, split)
    shares = share_seen_in_training(recording, split)
    if notice := overlap_notice(shares.tolist(), split):
        warnings.warn(notice, MtnetWarning, stacklevel=2)
    seen = dict(zip(recording.neurons, shares.tolist(), strict=True))
    return [row | {"seen_in_training": seen[row["neuron"]] * (row["stimulus"] == "movie")} for row in rows]


def score_rows(model: Cascade, recording: Recording, split: str) -> list[dict[str, Any]]:
    """Return the rows of ``score`` without ``seen_in_training``, which needs all training frames read."""
    if not recording.blocks_in(split):
        raise InputError(f"The recording has no {split!r} block to score; name another split.")
    for name in recording.neurons:
        require_choice("The recording's neurons", name, model.neurons)
    scored = recording.with_blocks(recording.blocks_in(split))
    # Anything with ``neurons`` and ``predict`` can be scored, such as a simulation's true rates.
    if hasattr(model, "observation"):
        for block in scored.blocks:
            require_known_covariates(model, block.covariates)
            warn_if_geometry_differs(model, block.stimulus)
        scored = resample_for(model, scored)
    blocks = [block for block in scored.blocks if not block.control] or scored.blocks
    predicted = [predict_block(model, block, recording.neurons) for block in blocks]
    rows, published = score_predictions(predicted, recording.neurons, split), published_scores(model, scored)
    return [row | published[row["neuron"]] if row["stimulus"] == "movie" else row for row in rows]


def predict_block(model: Cascade, block: Block, neurons: Sequence[str]) -> PredictedBlock:
    """Predict a block whose columns are ``neurons``, and which is already resampled for the model."""
    columns = [model.neurons.index(name) for name in neurons]
    observation: Any = getattr(model, "observation", None)
    observation = observation and observation.for_neurons(columns)
    rates = model.predict(block.by_condition()[0])[:, columns].astype(np.float64)

    def expected_per_second(given: Sequence[str]) -> np.ndarray:
        if isinstance(block.stimulus, Movie):
            return expected_responses(observation, block, rates, given) / block.exposure()
        if not (given or block.continuous):
            return rates[None]
        condition = block.stimulus.conditions()[1]
        by_trial = expected_responses(observation, block, rates[condition], given)[0]
        return by_repeat(condition, by_trial / block.seconds[:, None])

    informed = {}
    if observation and observation.names:
        informed["covariates"] = expected_per_second(["covariates"])
    if observation and observation.history_lags:
        informed["history"] = expected_per_second([*informed, "history"])
    return PredictedBlock(block, expected_per_second([])[0], informed)


def score_predictions(
    predicted: Sequence[PredictedBlock], neurons: Sequence[str], split: str
) -> list[dict[str, Any]]:
    """Return the rows of ``score``, pooled over blocks that different models may have predicted."""
    rows = []
    for kind in dict.fromkeys(one.block.kind for one in predicted):
        own = [one for one in predicted if one.block.kind == kind]
        tables, continuous = [one.block.by_condition() for one in own], own[0].block.continuous
        seconds = np.sum([one.block.recorded_seconds() for one in own], axis=0)
        for column, (name, p_value) in enumerate(zip(neurons, _p_values(own), strict=True)):
            blocks = _neuron_blocks([one.rates for one in own], tables, column)
            likelihoods = _likelihood_scores(blocks, continuous)
            trials = sum(int((~np.isnan(one.counts)).sum()) for one in blocks)
            row = {"neuron": name, "stimulus": kind, "split": split, "spikes": likelihoods["spikes"]}
            row |= {"trials": np.nan if kind == "movie" else trials, "seconds": float(seconds[column])}
            row |= _correlation_scores(blocks) | likelihoods | {"p_value": p_value}
            for given in own[0].informed:
                blocks = _neuron_blocks([one.informed[given] for one in own], tables, column)
                row[f"r_with_{given}"] = _correlation_scores([_mean_prediction(one) for one in blocks])["r"]
                row[f"bits_per_spike_with_{given}"] = _likelihood_scores(blocks, continuous)["bits_per_spike"]
            rows.append(row)
    return rows


def _neuron_blocks(
    predictions: Sequence[np.ndarray], tables: Sequence[Any], column: int
) -> list[_NeuronBlock]:
    """Take one neuron's column from each block's predictions and ``by_condition()`` table."""
    return [
        _NeuronBlock(rates[..., column], counts[..., column].astype(np.float64), seconds)
        for rates, (_, counts, seconds) in zip(predictions, tables, strict=True)
    ]


def _mean_prediction(block: _NeuronBlock) -> _NeuronBlock:
    """Average the predictions over the repeats that were recorded."""
    recorded = np.where(np.isnan(block.counts), np.nan, block.predicted)
    return block._replace(predicted=repeat_statistics(recorded)[0])


def _p_values(blocks: Sequence[PredictedBlock]) -> list[float]:
    """Test each neuron's prediction against chance, with frames or trials in the order of the recording."""
    test = chance_by_shifts if blocks[0].block.kind == "movie" else chance_under_drift
    by_row = [
        rates if isinstance(block.stimulus, Movie) else rates[block.stimulus.conditions()[1]]
        for block, rates, *_ in blocks
    ]
    means = [repeat_statistics(one.block.counts / one.block.exposure())[0] for one in blocks]
    places = [one.places for one in blocks if one.places is not None]
    order = np.argsort(np.concatenate(places)) if places else slice(None)
    predictions, responses = np.concatenate(by_row)[order], np.concatenate(means)[order]
    return [
        test(predicted[~np.isnan(response)], response[~np.isnan(response)])
        for predicted, response in zip(predictions.T, responses.T, strict=True)
    ]


def _likelihood_scores(blocks: Sequence[_NeuronBlock], continuous: bool) -> dict[str, float]:
    """Return ``spikes``, ``bits_per_spike`` and ``rate_ratio``, as ``score`` defines them."""
    if continuous:
        return dict.fromkeys(("spikes", "bits_per_spike", "rate_ratio"), np.nan)
    columns = [np.stack([one.predicted * one.seconds, one.counts, one.seconds]) for one in blocks]
    table = np.concatenate([column.reshape(3, -1) for column in columns], axis=1)
    expected, counts, seconds = table[:, ~np.isnan(table[1])]
    if not (spikes := float(counts.sum())):
        return {"spikes": 0.0, "bits_per_spike": np.nan, "rate_ratio": np.nan}
    constant = spikes * seconds / seconds.sum()
    gain = (poisson_log_likelihood(expected, counts) - poisson_log_likelihood(constant, counts)).sum()
    return {
        "spikes": spikes,
        "bits_per_spike": float(gain / spikes / np.log(2)),
        "rate_ratio": float(spikes / expected.sum()) if expected.any() else np.nan,
    }


def _correlation_scores(blocks: Sequence[_NeuronBlock]) -> dict[str, float]:
    """Return ``r`` and the scores that need the noise ceiling, as ``score`` defines them."""
    columns = []
    for predicted, counts, seconds in blocks:
        mean, _, repeats = repeat_statistics(counts / seconds)
        columns.append(np.stack([predicted, mean, repeats * noise_of_mean(counts / seconds), repeats]))
    table = np.concatenate(columns, axis=1)
    predicted, mean, variance, repeats = table[:, table[3] > 0]
    enough = len(mean) >= _MIN_POINTS and repeats.sum() >= _MIN_RESPONSES
    r = correlation(predicted, mean) if enough else np.nan
    ceiling = explainable = np.nan
    repeated = repeats > 1
    if repeated.sum() >= MIN_REPEATED:
        # Conditions shown once are taken to be as noisy as the repeated ones are on average.
        noise = np.where(repeated, variance, variance[repeated].mean())
        signal = mean.var(ddof=1) - max((noise / repeats).mean(), 0)
        if signal > 0:
            ceiling = np.sqrt(signal / mean.var(ddof=1))
            explainable = signal / (signal + max(noise.mean(), 0))
    return {
        "r": r,
        "noise_ceiling": float(ceiling),
        "noise_corrected_r": float(r / ceiling),
        "explainable_variance": float(explainable),
    }


def published_scores(model: Cascade, recording: Recording) -> dict[str, dict[str, float]]:
    """Return each neuron's ``r_smoothed``, ``r_control`` and ``r_control_smoothed``, where they apply.

    Nishimoto & Gallant (2011) scored the CRCNS mt-2 recordings so: the unsmoothed prediction against the mean
    response smoothed by a Gaussian of 12 ms, and the control movie apart from the test movie.
    """
    columns = [model.neurons.index(name) for name in recording.neurons]
    pairs = defaultdict(list)
    for block in recording.blocks:
        if block.kind == "movie" and (block.control or block.score_smoothing):
            rates = model.predict(block.stimulus)[:, columns]
            if block.control:
                pairs["r_control"].append((rates, _mean_rates(block)))
            if block.score_smoothing:
                key = "r_control_smoothed" if block.control else "r_smoothed"
                pairs[key].append((rates, _mean_rates(block, block.score_smoothing)))
    scores: dict[str, dict[str, float]] = {name: {} for name in recording.neurons}
    for key in filter(pairs.get, ("r_smoothed", "r_control", "r_control_smoothed")):
        predicted, measured = np.concatenate(pairs[key], axis=1)
        for column, name in enumerate(recording.neurons):
            recorded = ~np.isnan(measured[:, column])
            scores[name][key] = correlation(predicted[recorded, column], measured[recorded, column])
    return scores


def _mean_rates(block: Block, smoothing: float = 0.0) -> np.ndarray:
    """Return (frames, neurons) spikes/s, smoothed with an SD in seconds. Unrecorded frames stay NaN."""
    is_recorded = ~np.isnan(block.counts)
    total, repeats = np.nansum(block.counts, 0, np.float64), is_recorded.sum(0, np.float64)
    if smoothing:
        sigma = smoothing * block.movie.frame_rate
        total, repeats = (gaussian_filter1d(one, sigma, axis=0, mode="constant") for one in (total, repeats))
    return total / np.where(is_recorded.any(0), repeats, np.nan) / block.seconds[:, None]
