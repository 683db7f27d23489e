"""Comparing models by their log-likelihood on held-out data, and choosing the mechanisms to ablate."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.stimulus_range import stimulus_ranges
from mtnet.data.block import by_repeat
from mtnet.data.recording import Block, Recording
from mtnet.data.resampling import resample_for
from mtnet.models import Cascade
from mtnet.stimuli import Movie

# Frames this far apart are taken to be independent: it is several times the length of any filter.
_SEGMENT_SECONDS = 1.0
# A standard error needs this many independent units.
_MIN_UNITS = 5
# A significant loss exceeds this many SEs. Two would do for sampling noise, but optimization adds its own.
MIN_STANDARD_ERRORS = 2.5


def independent_units(block: Block) -> np.ndarray:
    """Number the independent units, (frames or trials,): each second of a movie, or each trial."""
    rows = np.arange(len(block.stimulus))
    if isinstance(block.stimulus, Movie):
        return ((rows + 0.5) / block.stimulus.frame_rate / _SEGMENT_SECONDS).astype(int)
    return rows


def log_likelihoods(model: Cascade, blocks: Sequence[Block]) -> np.ndarray:
    """Return (units, neurons) in nats, under the model's own noise; NaN where a neuron was not recorded.

    A unit is a second of a movie with all its repeats, or all the trials of one stimulus, since a model
    that is wrong about a stimulus is wrong on every showing of it. The units are those of the blocks as
    given, so models with other frames or windows can be paired.
    """
    tables = []
    for block in blocks:
        last_row = len(block.by_condition()[0]) - 1
        units = independent_units(block)[last_row] + 1
        total, recorded = np.zeros((2, units, len(model.neurons)))
        for resampled in resample_for(model, Recording([block], model.neurons)).blocks:
            by_row, counts = _row_log_likelihoods(model, resampled)
            unit = independent_units(resampled)[: len(by_row)].clip(max=units - 1)
            np.add.at(total, unit, by_row)
            np.add.at(recorded, unit, (~np.isnan(counts)).sum(0))
        tables.append(np.where(recorded > 0, total, np.nan))
    return np.concatenate(tables)


@torch.no_grad()
def _row_log_likelihoods(model: Cascade, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood of each distinct frame or trial, (conditions, neurons), and the counts by repeat."""
    if block.continuous:
        return trace_log_likelihoods(model, block), block.by_condition()[1]
    # Squared error is no likelihood of counts, so Poisson noise stands in for it.
    noise = model.noise if model.noise.distribution != "squared_error" else type(model.noise)(neurons=1)
    stimulus, counts, seconds = block.by_condition()
    rates = model.predict(stimulus)
    means = expected_responses(None, block, rates) if block.kind == "movie" else rates * seconds[..., None]
    expected = torch.from_numpy(np.broadcast_to(means, counts.shape).astype(np.float64)).to(model.device)
    return -noise(expected, torch.from_numpy(counts).to(expected)).sum(0).cpu().numpy(), counts


def likelihood_loss(full: np.ndarray, reduced: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of ``full - reduced`` over the units on axis 0, and its SE (NaN with too few units)."""
    _, variance, units = repeat_statistics(full - reduced)
    return np.nansum(full - reduced, axis=0), np.sqrt(np.where(units >= _MIN_UNITS, units * variance, np.nan))


def removable_mechanisms(model: Cascade, recording: Recording) -> list[str]:
    """Return the mechanisms that can be ablated: the model runs without them, and the stimuli engage them."""
    two_eyes = any(shown.eyes_differ for shown in stimulus_ranges(recording))
    not_engaged = [] if two_eyes else [name for stage in model.chain(nested=True) for name in stage.binocular]
    engaged = [name for name in model.mechanisms() if name not in not_engaged]
    return [name for name in engaged if _runs_without(model, recording, name)]


def is_significant_loss(row: Mapping[str, Any]) -> bool:
    """Whether a row of ``ablate`` shows a loss beyond noise. An undefined value is NaN or ``None``.

    A loss on the validation data shows nothing, since they also guided the fit.
    """
    if row.get("split") == "validation":
        return False
    return None not in (row["loss"], row["error"]) and row["loss"] > MIN_STANDARD_ERRORS * row["error"]


@torch.no_grad()
def _runs_without(model: Cascade, recording: Recording, mechanism: str) -> bool:
    """Whether the model still runs with the mechanism off, which for a user's own stage is not certain."""
    reduced = copy.deepcopy(model).switch_off(mechanism)
    try:
        rates = reduced(reduced.excerpt(recording.blocks[0].stimulus, 0, 1))
        return rates.shape == (1, 1, len(reduced.neurons))
    except (AttributeError, TypeError, ValueError, IndexError, RuntimeError, StopIteration):
        return False


@torch.no_grad()
def trace_log_likelihoods(model: Cascade, block: Block, constant: bool = False) -> np.ndarray:
    """Return the log-likelihood in nats of each continuous response, given the stimulus and the earlier ones.

    Args:
        model, block: of the same neurons, and on the same frame.
        constant: put the mean of each neuron's predicted rates in their place, for a null model.

    Returns:
        (frames or distinct trials, neurons), summed over the repeats.
    """
    rates = model.predict(block.stimulus)
    if constant:
        rates = np.broadcast_to(rates.mean(0), rates.shape)
    expected = expected_responses(model.observation, block, rates, ["history"])
    pair = (torch.from_numpy(np.array(one, np.float64)).to(model.device) for one in (expected, block.counts))
    by_row = -model.noise(*pair).sum(0).cpu().numpy()
    if isinstance(block.stimulus, Movie):
        return by_row
    return by_repeat(block.stimulus.conditions()[1], by_row, 0.0).sum(0)
