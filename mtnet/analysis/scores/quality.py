"""Whether a neuron is fitted well enough for its model to be read, and whether the data can tell."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.analysis.scores.held_out import CROSS_VALIDATION, describe_amount, is_too_little, row_to_judge
from mtnet.analysis.scores.overlap import overlap_notice
from mtnet.data.recording import Block, Recording
from mtnet.stimuli import Movie

USABLE, POOR, UNJUDGED = "usable", "poor fit", "too little held out"

# The share of neurons that ignore the stimulus which may pass for fitted.
_SIGNIFICANCE_LEVEL = 0.025
# For scores that were saved without a p: a likelihood ratio of 20.
_MIN_GAIN_NATS = math.log(20)
# Under this, the model explains under a quarter of the variance that repeats.
_MIN_CORRECTED_R = 0.5
# A model explains next to nothing with under 1% of the variance, and under this many bits a spike. Both are
# needed: a sparse cell in short bins has a low r whatever its model, and a fast-firing one has few bits.
_MIN_R, _MIN_BITS = 0.1, 0.01
_MAX_RATE_CHANGE = 1.5
_STIMULI = {"movie": "movies", "gratings": "gratings", "dots": "dots"}


def doubts_about(scores: Sequence[Mapping[str, Any]]) -> list[str]:
    """Sentences that say why one neuron's model should not be interpreted, given its rows of scores.

    There are none if it can be. ``verdict_of`` tells a poor fit from one that could not be judged.
    """
    rows = [row_to_judge(row) for row in scores]
    doubts = _failures(rows) if rows else []
    if doubts and all(map(is_too_little, rows)):
        amount = " and ".join(map(describe_amount, rows))
        advice = "" if rows[0]["split"] == CROSS_VALIDATION else " data.folds=5 scores it on all its data."
        return [f"{UNJUDGED.capitalize()} to judge its model: {amount}.{advice}"]
    return doubts


def verdict_of(doubts: Sequence[str]) -> str:
    """``USABLE``, ``POOR`` or ``UNJUDGED``, for the result of ``doubts_about``."""
    if not doubts:
        return USABLE
    return UNJUDGED if doubts[0].startswith(UNJUDGED.capitalize()) else POOR


def _failures(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    split, with_spikes = rows[0]["split"], [row for row in rows if row["spikes"]]
    if not with_spikes:
        return [f"It has no spikes in the {split} data, so nothing shows whether its model is right."]
    failures = []
    if not _beats_chance(with_spikes):
        failures.append(
            f"Its model predicts the {split} data no better than a constant rate could by chance."
        )
    elif all(map(_explains_next_to_nothing, with_spikes)):
        best = max(row["r"] for row in with_spikes)
        failures.append(
            f"Its model beats chance, but explains next to nothing of the {split} data: r is {best:.2f}."
        )
    for row in rows:
        # A ceiling from a handful of trials is too noisy to condemn a model by.
        if row["noise_corrected_r"] < _MIN_CORRECTED_R and not is_too_little(row):
            failures.append(
                f"On {_STIMULI[row['stimulus']]} its noise-corrected r is {row['noise_corrected_r']:.2f}: "
                "the model explains under a quarter of the response that repeats."
            )
    return failures


def _explains_next_to_nothing(row: Mapping[str, Any]) -> bool:
    """Comparisons with NaN are false: a score that is undefined, such as a trace's bits, saves no model."""
    if not row.get("r", math.nan) < _MIN_R or row["noise_corrected_r"] >= _MIN_CORRECTED_R:
        return False
    return not row["bits_per_spike"] >= _MIN_BITS


def notices_about(scores: Sequence[Mapping[str, Any]], recording: Recording) -> list[str]:
    """What a reader must know of all the neurons' scores."""
    split = scores[0]["split"]
    notices = [overlap_notice([row.get("seen_in_training", 0) for row in scores], split)]
    # With few spikes, the ratio is far from 1 by chance.
    changed = {
        row["neuron"]
        for row in scores
        if row["spikes"]
        and abs(math.log(row["rate_ratio"])) > max(math.log(_MAX_RATE_CHANGE), 4 / row["spikes"] ** 0.5)
    }
    if changed:
        notices.append(
            f"In the {split} data, the mean rate of {len(changed)} of {len(recording.neurons)} neurons is "
            f"over {_MAX_RATE_CHANGE} times above or below the predicted one, as when a recording drifts. "
            "That lowers bits per spike, but not r."
        )
    if split != "test" and any(map(_is_sorted_by_stimulus, recording.blocks_in("train"))):
        notices.append(
            "Each stimulus's trials follow one another in the table. If they were shown in that order, a "
            "drift in rate cannot be told from tuning."
        )
    return list(filter(None, notices))


def _is_sorted_by_stimulus(block: Block) -> bool:
    if isinstance(block.stimulus, Movie):
        return False
    conditions, index = block.stimulus.conditions()
    runs = int(np.count_nonzero(np.diff(index))) + 1
    return runs == len(conditions) and 1 < runs <= len(index) / 2


def _beats_chance(scores: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the model beats a constant rate, with p corrected for the kinds of stimulus (Bonferroni)."""
    gain = sum(nats for nats in map(_gain_at_own_level, scores) if math.isfinite(nats))
    if any("p_value" not in row for row in scores):
        return gain >= _MIN_GAIN_NATS
    # Continuous responses have no spikes, and so no gain.
    gains = gain > 0 or math.isnan(scores[0]["spikes"])
    return gains and min(row["p_value"] for row in scores) * len(scores) <= _SIGNIFICANCE_LEVEL


def _gain_at_own_level(row: Mapping[str, Any]) -> float:
    """Nats above a constant rate with the prediction scaled to the data's mean, which may have drifted."""
    ratio = row.get("rate_ratio", 1.0)
    return row["spikes"] * (row["bits_per_spike"] * math.log(2) + math.log(ratio) + 1 / ratio - 1)
