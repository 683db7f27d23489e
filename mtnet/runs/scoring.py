"""A run's scores, beside a baseline's: on held-out data, and by cross-validation (``data.folds``)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtnet.analysis.scores.accuracy import PredictedBlock, predict_block, score_predictions
from mtnet.analysis.scores.held_out import CROSS_VALIDATION, score_fit
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.stimulus_range import concatenate_trials
from mtnet.data.recording import Block, Recording
from mtnet.errors import warnings_ignored
from mtnet.fitting.baselines import with_baseline
from mtnet.fitting.baselines.scores import compare_with_baseline, with_comparisons
from mtnet.models import Cascade
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.plan import Plan
from mtnet.runs.building import build_model, fit_model
from mtnet.runs.config import Config
from mtnet.runs.planning import planned_config

_SCORES_WITH_ERRORS = ("r", "noise_corrected_r", "bits_per_spike")


def score_run(model: Cascade, data: Recording) -> list[dict[str, Any]]:
    """The rows of ``about["scores"]``, for a fitted model and the data as its fit saw them."""
    rows = score_fit(model, data)
    if rows[0]["split"] == CROSS_VALIDATION:
        # These have their baseline from the folds.
        return rows
    return with_baseline(rows, model, data, Fields.from_values(model.about.get("plan", {}).get("fields")))


class Fold(NamedTuple):
    """One fold, ready to be fitted.

    Attributes:
        masks: its rows in each block of the recording.
        test_blocks: those rows as they were recorded.
        data: the recording as the model sees it, with those rows as the only test data.
        model: unfitted, and built afresh, because some builders guess from the training responses.
    """

    masks: list[np.ndarray]
    test_blocks: list[Block]
    data: Recording
    model: Cascade


def iterate_folds(recording: Recording, plan: Plan, config: Config, folds: int) -> Iterator[Fold]:
    """Divide the training and validation blocks into folds, which all follow the run's plan."""
    numbers = plan.fold_numbers(recording, folds)
    for fold in range(folds):
        if config["progress"]:
            print(f"Fold {fold + 1} of {folds}", flush=True)
        masks = [own == fold for own in numbers]
        divided = plan.split_fold(recording, masks)
        data = plan.resample(divided)
        yield Fold(masks, divided.blocks_in("test"), data, build_model(data, plan, config))


def cross_validate(
    recording: Recording, plan: Plan, config: Config
) -> tuple[list[dict[str, Any]], list[np.ndarray]]:
    """Return the cross-validated scores, and the out-of-fold rates of each training or validation block.

    The rows are those of ``score``, pooled over the folds, with a baseline's, the number of ``folds``, and
    the jackknife standard errors ``r_error`` and so on. Repeats are averaged only within a fold: a mean over
    folds would bring each fold's own responses back into its prediction.
    """
    rates = [np.empty(block.counts.shape[1:], np.float32) for block in recording.blocks]
    by_fold, comparisons = [], []
    for fold in iterate_folds(recording, plan, config, plan.folds or 0):
        model = fit_model(planned_config(config, plan) | {"resume": False}, fold.model, fold.data)
        by_fold.append(_predict_fold(model, recording, fold))
        comparisons += compare_with_baseline(model, fold.data, "test", Fields.from_values(plan.fields))
        for block, mask, predicted in zip(recording.blocks, fold.masks, rates, strict=True):
            if mask.any():
                predicted[mask] = _predict_rows(model, block, np.flatnonzero(mask), plan.gap)
    kept = [own for own, block in zip(rates, recording.blocks, strict=True) if block.split != "test"]
    return with_comparisons(_pooled_scores(by_fold, recording.neurons), recording.neurons, comparisons), kept


def _predict_fold(model: Cascade, recording: Recording, fold: Fold) -> list[PredictedBlock]:
    """Predict a fold's test blocks. Trials keep their order, which the test against drift needs."""
    starts = np.cumsum([0, *map(len, fold.masks)])
    places = (
        start + np.flatnonzero(mask)
        for block, mask, start in zip(recording.blocks, fold.masks, starts, strict=False)
        if block.kind != "movie" and mask.any()
    )
    predicted = [predict_block(model, block, recording.neurons) for block in fold.data.blocks_in("test")]
    return [one if one.block.kind == "movie" else one._replace(places=next(places)) for one in predicted]


def _pooled_scores(by_fold: list[list[PredictedBlock]], neurons: list[str]) -> list[dict[str, Any]]:
    """Score all folds' predictions together, with standard errors from a jackknife over the folds."""

    def score_without(left_out: int | None) -> dict[tuple[str, str], dict[str, Any]]:
        predicted = [one for fold, own in enumerate(by_fold) if fold != left_out for one in own]
        rows = score_predictions(predicted, neurons, CROSS_VALIDATION)
        by_key = {(row["neuron"], row["stimulus"]): row for row in rows}
        for kind in {one.block.kind for one in predicted} - {"movie"}:
            blocks = [one.block for one in predicted if one.block.kind == kind]
            for name, signal, ceiling in zip(neurons, *_noise_ceilings(blocks, neurons), strict=True):
                row = by_key[name, kind]
                row |= {"explainable_variance": float(signal), "noise_ceiling": float(ceiling)}
                row["noise_corrected_r"] = float(row["r"] / ceiling)
        return by_key

    pooled, jackknife = score_without(None), [score_without(fold) for fold in range(len(by_fold))]
    for key, row in pooled.items():
        # Leaving out a fold in which the neuron was not recorded changes nothing, and tells nothing.
        others = [rows[key] for rows in jackknife if key in rows and rows[key]["seconds"] < row["seconds"]]
        row["folds"] = len(others)
        for name in [name for name in row if name.partition("_with_")[0] in _SCORES_WITH_ERRORS]:
            values = [other[name] for other in others]
            degrees = len(values) - 1
            row[f"{name}_error"] = float(np.std(values) * degrees**0.5) if degrees > 0 else np.nan
    return list(pooled.values())


def _noise_ceilings(blocks: list[Block], neurons: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """(neurons,): the explainable variance of trials, and the r that the true rate reaches on the folds.

    Folds scatter each condition's repeats, so its noise is measured in all the ``blocks`` together.
    """
    joined = concatenate_trials(blocks, blocks[0].kind)
    assert joined is not None
    blank = PredictedBlock(joined, np.ones(joined.by_condition()[1].shape[1:]), {})
    signal = np.array([row["explainable_variance"] for row in score_predictions([blank], neurons, "")])
    repeats = np.concatenate([(~np.isnan(block.by_condition()[1])).sum(0) for block in blocks])
    noise = (1 - signal) * repeat_statistics(1 / np.where(repeats > 0, repeats, np.nan))[0]
    return signal, np.sqrt(signal / (signal + noise))


def _predict_rows(model: Cascade, block: Block, rows: np.ndarray, gap: float) -> np.ndarray:
    """(rows, neurons): the rates at these rows of a block, after a lead-in of ``gap`` seconds of movie."""
    lead = round(gap * block.movie.frame_rate) if block.kind == "movie" else 0
    start = max(0, int(rows[0]) - lead)
    part = block.rows(slice(start, int(rows[-1]) + 1))
    # The fit saw this movie just as the prediction does, so warnings about its resampling do not apply.
    with warnings_ignored():
        return model.predict(part.stimulus, gaze=part.gaze)[rows - start]
