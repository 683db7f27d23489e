"""The entries of the population table, and those that hold a neuron's scores."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mtnet.analysis.scores.held_out import describe_amount

ARBITRARY_ZERO = "It needs rates, and a continuous signal has an arbitrary zero."
_SCORE_TITLES = {
    "r": "r",
    "baseline_r": "Baseline r",
    "noise_ceiling": "Noise ceiling",
    "noise_corrected_r": "Noise-corrected r",
    "bits_per_spike": "Bits per spike",
    "r_with_covariates": "r with covariates",
    "bits_per_spike_with_covariates": "Bits with covariates",
    "r_with_history": "r with spike history",
    "bits_per_spike_with_history": "Bits with spike history",
    "cross_validated_r": "Cross-validated r",
    "cross_validated_r_error": "Its standard error",
}


class Entry(NamedTuple):
    """One measure of one neuron.

    Attributes:
        key: heads its column of neurons.csv.
        value, text: the measure, and how it is printed; ``None`` and "" if the data do not support it.
        caution: why the value is an extrapolation beyond the stimuli shown.
        reason: why there is no value.
        note: small print beside the value, such as its interval.
        in_table: false for a column that neurons.csv has, but the page does not show.
    """

    key: str
    title: str
    unit: str
    value: float | str | None
    text: str
    caution: str = ""
    reason: str = ""
    note: str = ""
    in_table: bool = True

    def withheld(self, reason: str) -> "Entry":
        """Return a copy with no value. A CSV-only entry gains no reason, so an empty column is left out."""
        reason = reason if self.in_table or self.reason else ""
        return self._replace(value=None, text="", caution="", note="", reason=reason)


def number_entry(key: str, title: str, unit: str, value: float | None, style: str = "", **rest: Any) -> Entry:
    """Make an entry, which has no value unless ``value`` is finite.

    ``style`` is a format such as ".2f"; the default gives two digits or more. ``rest`` are other fields.
    """
    if value is None or not math.isfinite(value):
        return Entry(key, title, unit, None, "", **rest)
    style = style or f".{max(0, 1 - math.floor(math.log10(abs(value) or 1)))}f"
    return Entry(key, title, unit, float(value), format(value, f"z{style}"), **rest)


def word_entry(key: str, title: str, word: str | None, **rest: Any) -> Entry:
    """Make an entry, which has no value if ``word`` is empty. ``rest`` are other fields."""
    return Entry(key, title, "", word or None, word or "", **rest)


def score_entries(scores: Sequence[Mapping[str, Any]]) -> list[Entry]:
    """Convert one neuron's rows of scores. With several kinds of stimulus, each key ends with its kind."""
    entries = []
    for row in scores:
        kind = row["stimulus"]
        for entry in _entries_of_row(row):
            entries.append(entry._replace(key=f"{entry.key}_{kind}", unit=kind) if len(scores) > 1 else entry)
    return entries


def _entries_of_row(row: Mapping[str, Any]) -> list[Entry]:
    """One row's scores, the amount of data behind them, and how they compare with the baseline's."""
    entries = {
        key: number_entry(key, title, "", row[key], ".2f")
        for key, title in _SCORE_TITLES.items()
        if key in row
    }
    if "seconds" in row:
        key = "seconds" if row["stimulus"] == "movie" else "trials"
        entries[key] = number_entry(f"scored_{key}", f"Scored {key}", "", row[key], ".0f", in_table=False)
        if amount := describe_amount(row):
            entries["r"] = entries["r"]._replace(note=f"on {amount}")
    if "baseline_r" not in entries or not entries["baseline_r"].text:
        absent = "No baseline was fitted."
        entries["baseline_r"] = word_entry("baseline_r", "Baseline r", None, reason=absent, in_table=False)
        return list(entries.values())
    baseline, behind = row["baseline"], row.get("behind_baseline")
    note = f"{baseline}, which beats the model" if behind else baseline
    entries["baseline_r"] = entries["baseline_r"]._replace(note=note)
    return [
        *entries.values(),
        word_entry("baseline", "Baseline", baseline, in_table=False),
        word_entry("behind_baseline", "Behind the baseline", "yes" if behind else "no", in_table=False),
    ]
