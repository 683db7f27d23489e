"""How well predicted rates match recorded spikes. Nothing is smoothed."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtnet.analysis.scores.expected import expected_responses, givens_of
from mtnet.analysis.scores.overlap import overlap_notice, share_seen_in_training
from mtnet.analysis.scores.statistics import (
    FEWEST_REPEATED,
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
from mtnet.models.prediction import require_known_covariates, warn_if_unseen
from mtnet.stimuli import Movie

# Two points always give r = 1 or -1, and so, nearly, does a handful of single trials.
_MIN_POINTS, _MIN_RESPONSES = 3, 5


class PredictedBlock(NamedTuple):
    """A block with what a model expects of it, a second, arranged as ``block.by_condition()`` is.

    Attributes:
        rates: (conditions, neurons), from the stimulus alone.
        informed: for "covariates" and "history", (1 or repeats, conditions, neurons) with those known too.
        places: where each trial came in the recording, if the blocks are not in that order.
    """

    block: Block
    rates: np.ndarray
    informed: dict[str, np.ndarray]
    places: np.ndarray | None = None


class _Piece(NamedTuple):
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
    """``score`` without the search for overlap, which reads all the training frames."""
    if not recording.blocks_in(split):
        raise InputError(f"The recording has no {split!r} block to score; name another split.")
    for name in recording.neurons:
        require_choice("The recording's neurons", name, model.neurons)
    scored = recording.with_blocks(recording.blocks_in(split))
    # Anything with ``neurons`` and ``predict`` can be scored, such as a simulation's true rates.
    if hasattr(model, "observation"):
        for block in scored.blocks:
            require_known_covariates(model, block.covariates)
            warn_if_unseen(model, block.stimulus)
        scored = resample_for(model, scored)
    blocks = [block for block in scored.blocks if not block.control] or scored.blocks
    predicted = [predict_block(model, block, recording.neurons) for block in blocks]
    rows, published = score_predictions(predicted, recording.neurons, split), published_scores(model, scored)
    return [row | published[row["neuron"]] if row["stimulus"] == "movie" else row for row in rows]


def predict_block(model: Cascade, block: Block, neurons: Sequence[str]) -> PredictedBlock:
    """Predict a block of these ``neurons`` that is on the model's frame already."""
    columns = [model.neurons.index(name) for name in neurons]
    observation: Any = getattr(model, "observation", None)
    observation = observation and observation.for_neurons(columns)
    rates = model.predict(block.by_condition()[0])[:, columns].astype(np.float64)
    informed = {given[-1]: _as_recorded(observation, block, rates, given) for given in givens_of(observation)}
    return PredictedBlock(block, _as_recorded(observation, block, rates, ())[0], informed)


def score_predictions(
    predicted: Sequence[PredictedBlock], neurons: Sequence[str], split: str
) -> list[dict[str, Any]]:
    """The rows of ``score``, pooled over blocks that different models may have predicted."""
    rows = []
    for kind in dict.fromkeys(one.block.kind for one in predicted):
        own = [one for one in predicted if one.block.kind == kind]
        tables, continuous = [one.block.by_condition() for one in own], own[0].block.continuous
        for column, (name, chance) in enumerate(zip(neurons, _chances(own), strict=True)):
            pieces = _pieces([one.rates for one in own], tables, column)
            likelihoods = _likelihoods(pieces, continuous)
            row = {"neuron": name, "stimulus": kind, "split": split, "spikes": likelihoods["spikes"]}
            row |= _amount(pieces, kind) | _correlations(pieces) | likelihoods | {"p_value": chance}
            for given in own[0].informed:
                informed = _pieces([one.informed[given] for one in own], tables, column)
                row |= _informed_scores(informed, given, continuous)
            rows.append(row)
    return rows


def _amount(pieces: Sequence[_Piece], kind: str) -> dict[str, float]:
    seconds = np.concatenate([one.seconds[~np.isnan(one.counts)] for one in pieces])
    return {"trials": np.nan if kind == "movie" else len(seconds), "seconds": float(seconds.sum())}


def _as_recorded(observation: Any, block: Block, rates: np.ndarray, given: Sequence[str]) -> np.ndarray:
    """The rates of the distinct frames or trials as expected responses a second, by repeat."""
    if isinstance(block.stimulus, Movie):
        return expected_responses(observation, block, rates, given) / block.exposure()
    if not (given or block.continuous):
        return rates[None]
    index = block.stimulus.conditions()[1]
    return by_repeat(
        index, expected_responses(observation, block, rates[index], given)[0] / block.seconds[:, None]
    )


def _pieces(predictions: Sequence[np.ndarray], tables: Sequence[Any], column: int) -> list[_Piece]:
    return [
        _Piece(rates[..., column], counts[..., column].astype(np.float64), seconds)
        for rates, (_, counts, seconds) in zip(predictions, tables, strict=True)
    ]


def _informed_scores(pieces: Sequence[_Piece], given: str, continuous: bool) -> dict[str, float]:
    means = [one._replace(predicted=repeat_statistics(one.predicted + 0 * one.counts)[0]) for one in pieces]
    return {
        f"r_with_{given}": _correlations(means)["r"],
        f"bits_per_spike_with_{given}": _likelihoods(pieces, continuous)["bits_per_spike"],
    }


def _chances(blocks: Sequence[PredictedBlock]) -> list[float]:
    """Each neuron's p, from its frames or trials in the order of the recording."""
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


def _likelihoods(pieces: Sequence[_Piece], continuous: bool) -> dict[str, float]:
    if continuous:
        return dict.fromkeys(("spikes", "bits_per_spike", "rate_ratio"), np.nan)
    columns = [np.stack([one.predicted * one.seconds, one.counts, one.seconds]) for one in pieces]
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


def _correlations(pieces: Sequence[_Piece]) -> dict[str, float]:
    columns = []
    for predicted, counts, seconds in pieces:
        mean, _, repeats = repeat_statistics(counts / seconds)
        columns.append(np.stack([predicted, mean, repeats * noise_of_mean(counts / seconds), repeats]))
    table = np.concatenate(columns, axis=1)
    predicted, mean, variance, repeats = table[:, table[3] > 0]
    enough = len(mean) >= _MIN_POINTS and repeats.sum() >= _MIN_RESPONSES
    r = correlation(predicted, mean) if enough else np.nan
    ceiling = explainable = np.nan
    repeated = repeats > 1
    if repeated.sum() >= FEWEST_REPEATED:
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
    """Each neuron's ``r_smoothed``, ``r_control`` and ``r_control_smoothed``, where its blocks ask for them.

    Each is Pearson's r of the unsmoothed prediction with the mean response, over all frames of the blocks.
    """
    movies = [block for block in recording.blocks if block.kind == "movie"]
    chosen = {
        "r_smoothed": [block for block in movies if block.score_smoothing and not block.control],
        "r_control": [block for block in movies if block.control],
        "r_control_smoothed": [block for block in movies if block.score_smoothing and block.control],
    }
    columns = [model.neurons.index(name) for name in recording.neurons]
    rates = {
        id(block): model.predict(block.stimulus)[:, columns]
        for block in movies
        if block.control or block.score_smoothing
    }
    scores: dict[str, dict[str, float]] = {name: {} for name in recording.neurons}
    for score, blocks in chosen.items():
        if blocks:
            predicted = np.concatenate([rates[id(block)] for block in blocks])
            responses = np.concatenate([_mean_rates(block, score.endswith("smoothed")) for block in blocks])
            for name, r in zip(recording.neurons, _column_correlations(predicted, responses), strict=True):
                scores[name][score] = r
    return scores


def _mean_rates(block: Block, is_smoothed: bool) -> np.ndarray:
    """(frames, neurons) in spikes/s. Unrecorded frames stay NaN, and have no weight in their neighbours."""
    is_recorded = ~np.isnan(block.counts)
    total, repeats = np.nansum(block.counts, 0, np.float64), is_recorded.sum(0, np.float64)
    if is_smoothed and block.score_smoothing:
        sigma = block.score_smoothing * block.movie.frame_rate
        total, repeats = (gaussian_filter1d(one, sigma, axis=0, mode="constant") for one in (total, repeats))
    return total / np.where(is_recorded.any(0), repeats, np.nan) / block.seconds[:, None]


def _column_correlations(predicted: np.ndarray, responses: np.ndarray) -> Sequence[float]:
    """Pearson's r of each column over its recorded rows; NaN if either series is constant."""
    scores = []
    for prediction, response in zip(predicted.T, responses.T, strict=True):
        pair = np.stack([prediction, response])[:, ~np.isnan(response)]
        is_defined = pair.size and np.ptp(pair, axis=1).all()
        scores.append(float(np.corrcoef(pair)[0, 1]) if is_defined else np.nan)
    return scores
