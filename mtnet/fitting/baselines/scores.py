"""The baseline's score beside the model's, and whether the model is behind by more than chance."""

from collections.abc import Mapping, Sequence
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtnet.analysis.scores.accuracy import predict_block
from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.statistics import correlation, repeat_statistics
from mtnet.data.recording import Block, Recording
from mtnet.data.resampling import common_geometry, resample_to
from mtnet.fitting.baselines.movies import movie_baselines
from mtnet.fitting.baselines.trials import trial_baselines
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons
from mtnet.preprocessing.field_search import Fields, find_fields
from mtnet.stimuli import Movie

# The share of the neurons that are named as behind their baseline which may be so by chance.
FALSE_DISCOVERY_RATE = 0.05
_JACKKNIFE_GROUPS, _MIN_ROWS = 20, 5


class Comparison(NamedTuple):
    """The held-out data of one ``kind`` of stimulus, with each neuron's baseline's name.

    ``table`` is (frames or conditions, neurons, 3): the model's prediction, the baseline's, and the response.
    """

    kind: str
    names: list[str | None]
    table: np.ndarray


def with_baseline(
    rows: Sequence[Mapping[str, Any]], model: Cascade, data: Recording, fields: Fields | None = None
) -> list[dict[str, Any]]:
    """Fit a baseline for each of ``score``'s rows, without the scored split, and add these to the row.

    - ``baseline``: its name, or ``None`` if there was nothing to fit it to.
    - ``baseline_r``: its correlation with the same responses as ``r``.
    - ``baseline_p_value``: how often chance would put the model so far behind it.
    - ``behind_baseline``: whether that p survives the Benjamini-Hochberg correction over all the rows.

    Args:
        data: the recording that was scored, whose neurons are some or all of the model's.
        fields: the neurons' fields on the screen, if they have been searched for already.
    """
    return with_comparisons(rows, data.neurons, compare_with_baseline(model, data, rows[0]["split"], fields))


def compare_with_baseline(
    model: Cascade, data: Recording, split: str, fields: Fields | None = None
) -> list[Comparison]:
    """Fit the baselines without ``split``, and predict it; one result for each kind of stimulus."""
    if data.neurons != model.neurons:
        model = with_neurons(model, [model.neurons.index(name) for name in data.neurons])
    data = resample_to(data, model.geometry or common_geometry(data), model.windows, model.background)
    others = data.blocks_in("train", "validation") if split == "test" else data.blocks_in("train")
    held_out = [block for block in data.blocks_in(split) if not block.control] or data.blocks_in(split)
    comparisons = []
    for kind in dict.fromkeys(block.kind for block in held_out):
        fitted, scored = ([block for block in part if block.kind == kind] for part in (others, held_out))
        if not fitted:
            continue
        if kind == "movie":
            in_frame = _fields_in_frame(fields, model, data.with_blocks(fitted))
            rates, names = movie_baselines(fitted, scored, in_frame, model.background)
        else:
            rates, names = trial_baselines(fitted, scored)
        tables = [_comparison_table(model, block, own) for block, own in zip(scored, rates, strict=True)]
        comparisons.append(Comparison(kind, names, np.concatenate(tables)))
    return comparisons


def with_comparisons(
    rows: Sequence[Mapping[str, Any]], neurons: Sequence[str], comparisons: Sequence[Comparison]
) -> list[dict[str, Any]]:
    """The rows as ``with_baseline`` returns them, from comparisons that may come from several folds."""
    added: list[dict[str, Any]] = []
    for row in rows:
        column = neurons.index(row["neuron"])
        own = [one for one in comparisons if one.kind == row["stimulus"] and one.names[column]]
        if not own:
            added.append({"baseline": None, "baseline_r": np.nan, "baseline_p_value": np.nan})
            continue
        table = np.concatenate([one.table[:, column] for one in own])
        model, baseline, response = table[~np.isnan(table[:, 2])].T
        added.append(
            {
                "baseline": mode(one.names[column] for one in own),
                "baseline_r": correlation(baseline, response) if len(response) > 2 else np.nan,
                "baseline_p_value": deficit_p_value(model, baseline, response, row["stimulus"] == "movie"),
            }
        )
    adjusted = scipy.stats.false_discovery_control(
        np.nan_to_num([one["baseline_p_value"] for one in added], nan=1)
    )
    return [
        {**row, **one, "behind_baseline": bool(rate <= FALSE_DISCOVERY_RATE)}
        for row, one, rate in zip(rows, added, np.atleast_1d(adjusted), strict=True)
    ]


def deficit_p_value(model: np.ndarray, baseline: np.ndarray, response: np.ndarray, contiguous: bool) -> float:
    """The one-sided p that the baseline's r is no higher than the model's; NaN if there are too few rows.

    The difference of Fisher's z gets its standard error from a jackknife over groups of rows, which are
    ``contiguous`` stretches for a movie, whose neighbouring frames are not independent. A constant
    prediction counts as r = 0.
    """
    if len(response) < _MIN_ROWS or not np.ptp(response):
        return np.nan
    count, rows = min(_JACKKNIFE_GROUPS, len(response)), np.arange(len(response))
    group = rows * count // len(rows) if contiguous else rows % count

    def deficit(kept: np.ndarray) -> float:
        r = np.nan_to_num([correlation(series[kept], response[kept]) for series in (model, baseline)])
        return float(np.diff(np.arctanh(r.clip(-0.9999, 0.9999)))[0])

    error = np.sqrt((count - 1) * np.var([deficit(group != left_out) for left_out in range(count)]))
    return float(scipy.stats.t.sf(deficit(rows) / (error + 1e-9), count - 1))


def _fields_in_frame(fields: Fields | None, model: Cascade, fitted: Recording) -> Fields:
    """The neurons' fields from the centre of the model's frame; they are searched for if not given."""
    if fields is None:
        training = fitted.with_blocks(block.changed(split="train") for block in fitted.blocks)
        return find_fields(training, fitted.blocks[0].movie.geometry, model.background)
    return fields.measured_from(model.windows.centre.cpu().numpy()) if model.windows else fields


def _comparison_table(model: Cascade, block: Block, baseline: np.ndarray) -> np.ndarray:
    """One block's (frames or conditions, neurons, 3): the model's, the baseline's and the measured rates."""
    _, counts, seconds = block.by_condition()
    response = repeat_statistics(counts / seconds[..., None])[0]
    if not isinstance(block.stimulus, Movie):
        baseline = baseline[np.unique(block.stimulus.conditions()[1], return_index=True)[1]]
    elif not block.continuous:
        baseline = (expected_responses(None, block, np.nan_to_num(baseline)) / block.exposure())[0]
    return np.stack([predict_block(model, block, model.neurons).rates, baseline, response], axis=-1)
