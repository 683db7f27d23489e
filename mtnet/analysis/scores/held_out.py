"""Which held-out data a fit is scored on, and whether they are enough to judge a neuron by."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtnet._text import pluralize
from mtnet.analysis.scores.accuracy import score
from mtnet.data.recording import Recording
from mtnet.models import Cascade

CROSS_VALIDATION = "cross-validation"
# With 20 independent points, a true r of 0.6 passes a one-sided test at 2.5% four times in five. Responses
# to a movie are taken to be independent after a quarter of a second.
_MIN_TRIALS, _MIN_SECONDS = 20, 5.0
# The scores that a row with too little data takes from its neuron's cross-validation.
_CROSS_VALIDATED_KEYS = (
    *("r", "r_error", "noise_corrected_r", "bits_per_spike"),
    *("p_value", "rate_ratio", "spikes", "trials", "seconds"),
)


def held_out_split(data: Recording) -> str:
    """Return "test" if the recording has test blocks, and otherwise "validation"."""
    return "test" if data.blocks_in("test") else "validation"


def score_fit(model: Cascade, data: Recording) -> list[dict[str, Any]]:
    """Score ``model`` on the held-out split of the data that it was fitted to, or else on the training data.

    If the fit was cross-validated, each row of ``score`` gains ``cross_validated_r`` and so on. With no test
    block and too little validation data, the cross-validated scores also take the place of the others.
    """
    split = held_out_split(data) if data.blocks_in("test", "validation") else "train"
    rows = score(model, data, split)
    cross_validated = {
        (row["neuron"], row["stimulus"]): row for row in model.about.get("cross_validation", [])
    }
    pooled = [row for row in cross_validated.values() if row.get("split") == CROSS_VALIDATION]
    if pooled and split != "test" and neurons_with_too_little(data):
        rows = pooled
    for index, row in enumerate(rows):
        own = cross_validated.get((row["neuron"], row["stimulus"]), {})
        rows[index] = row | {
            f"cross_validated_{name}": own[name] for name in _CROSS_VALIDATED_KEYS if name in own
        }
    return rows


def neurons_with_too_little(data: Recording) -> list[str]:
    """The neurons whose test data, or else validation data, are too few to judge their fits by."""
    trials, seconds = np.zeros((2, len(data.neurons)))
    for block in data.blocks_in(held_out_split(data)):
        if block.kind == "movie":
            seconds += block.recorded_seconds()
        else:
            trials += (~np.isnan(block.counts)).sum((0, 1))
    few = (trials < _MIN_TRIALS) & (seconds < _MIN_SECONDS) & (data.totals("train")[1] > 0)
    return [name for name, is_few in zip(data.neurons, few, strict=True) if is_few]


def is_too_little(row: Mapping[str, Any]) -> bool:
    """Whether a row of scores rests on too few data for a failure to mean a poor fit."""
    if "seconds" not in row:
        return False
    return row["seconds"] < _MIN_SECONDS if row["stimulus"] == "movie" else row["trials"] < _MIN_TRIALS


def row_to_judge(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the row, with cross-validated scores in the place of its own if it has too little data."""
    if not is_too_little(row) or "cross_validated_p_value" not in row:
        return row
    return {
        **row,
        "split": CROSS_VALIDATION,
        **{name: row[f"cross_validated_{name}"] for name in _CROSS_VALIDATED_KEYS},
    }


def describe_amount(row: Mapping[str, Any]) -> str:
    """How much data a row of scores rests on, such as "32 trials" or "24 s"; empty if it does not say."""
    if not math.isfinite(seconds := row.get("seconds", math.nan)):
        return ""
    if row["stimulus"] == "movie":
        return f"{seconds:,.{0 if seconds >= 10 else 1}f} s"
    return pluralize(row["trials"], "trial")
