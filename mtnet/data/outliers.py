"""Finding the few extreme values, such as an encoder's glitches, that would dominate a fit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet._text import join_names
from mtnet.data.recording import Block, Recording
from mtnet.errors import warn

# At most this share of the values, at each end, can be called extreme.
_TAIL_SHARE = 0.01
# Skewed signals have long tails that are real, but they pass through the values between. So a value is
# extreme only beyond an empty gap of this many times the range of all the values before it...
_GAP_IN_RANGES = 2.0
# ...or this many times the range of the central 98% away, which for Gaussian noise is 95 SDs.
_LIMIT_IN_RANGES = 20.0
_MIN_VALUES = 20

Limits = dict[str, dict[str, list[float]]]


def outlier_limits(recording: Recording) -> Limits:
    """Return the range of credible values, as {"covariates" or "responses": {name: [lowest, highest]}}.

    The ranges come from the training and validation blocks. Spike counts have none, and nor has a signal that
    is nearly always constant, such as one that marks rare events.
    """
    series: dict[str, dict[str, list[np.ndarray]]] = {"covariates": {}, "responses": {}}
    for block in recording.blocks_in("train", "validation"):
        for name, values in block.covariates.items():
            series["covariates"].setdefault(name, []).append(values)
        for column, name in enumerate(recording.neurons if block.continuous else []):
            series["responses"].setdefault(name, []).append(block.counts[..., column])
    return {
        kind: {name: bounds for name, parts in signals.items() if (bounds := _credible_range(parts))}
        for kind, signals in series.items()
    }


def mask_outliers(recording: Recording, limits: Limits) -> tuple[Recording, list[dict[str, Any]]]:
    """Replace the values outside ``limits`` with NaN.

    Returns:
        The recording, and a row for each signal that lost values: its ``kind`` and ``name``, their ``count``,
        and the ``extreme`` one.
    """
    removed: dict[tuple[str, str], list[float]] = {}

    def masked(kind: str, name: str, values: np.ndarray) -> np.ndarray:
        lowest, highest = limits.get(kind, {}).get(name, (-math.inf, math.inf))
        outside = (values < lowest) | (values > highest)
        if not outside.any():
            return values
        removed.setdefault((kind, name), []).extend(values[outside].tolist())
        return np.where(outside, np.float32(np.nan), values)

    def cleaned(block: Block) -> Block:
        responses = block.responses
        if block.continuous:
            columns = zip(recording.neurons, np.moveaxis(responses, -1, 0), strict=True)
            responses = np.stack([masked("responses", name, trace) for name, trace in columns], -1)
        covariates = {name: masked("covariates", name, values) for name, values in block.covariates.items()}
        return block.changed(responses=responses, covariates=covariates)

    result = recording.with_blocks(map(cleaned, recording.blocks))
    rows = [
        {"kind": kind, "name": name, "count": len(values), "extreme": max(values, key=abs)}
        for (kind, name), values in removed.items()
    ]
    return result if rows else recording, rows


def warn_of_outliers(rows: Sequence[Mapping[str, Any]]) -> None:
    """Say what ``mask_outliers`` left out."""
    for kind, label in [("covariates", "the covariate"), ("responses", "the trace of")]:
        found = [
            f"{row['count']} in {label} {row['name']!r} (as far out as {row['extreme']:.4g})"
            for row in rows
            if row["kind"] == kind
        ]
        if found:
            warn(
                f"Extreme values lie far outside the range of all the others: {join_names(found, 3)}. They "
                "are taken for artifacts, and the responses at those times are left out; mask_outliers=false "
                "keeps them."
            )


def _credible_range(parts: Sequence[np.ndarray]) -> list[float] | None:
    """[lowest, highest] for one signal; ``None`` if it has too few values, or is nearly constant."""
    values = np.concatenate([part.ravel() for part in parts]).astype(np.float64)
    values = np.sort(values[~np.isnan(values)])
    if len(values) < _MIN_VALUES:
        return None
    tail = math.ceil(_TAIL_SHARE * len(values))
    low, high = values[tail], values[-1 - tail]
    if low == high:
        return None
    return [-_upper_limit(-values[tail::-1], -high), _upper_limit(values[-1 - tail :], low)]


def _upper_limit(tail: np.ndarray, low: float) -> float:
    """The highest credible value, given the rising ``tail`` of a signal whose bulk starts at ``low``."""
    reach = tail + _GAP_IN_RANGES * (tail - low)
    last_before_gap = np.append(tail[1:] > reach[:-1], True).argmax()
    return float(min(reach[last_before_gap], tail[0] + _LIMIT_IN_RANGES * (tail[0] - low)))
