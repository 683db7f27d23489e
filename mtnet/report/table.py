"""The cells of the population table, and those that hold a neuron's scores."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mtnet.models import Cascade

_SCORES = {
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
        caution: why the value goes beyond the stimuli shown.
        reason: why there is no value.
        note: small print beside the value, such as its interval.
        in_table: false for a column that neurons.csv has, but not the page's table and tiles.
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


def number_entry(key: str, title: str, unit: str, value: float | None, style: str = "") -> Entry:
    """A cell with no value unless ``value`` is finite. The default ``style`` gives two digits or more."""
    if value is None or not math.isfinite(value):
        return Entry(key, title, unit, None, "")
    style = style or f".{max(0, 1 - math.floor(math.log10(abs(value) or 1)))}f"
    return Entry(key, title, unit, float(value), format(value, f"z{style}"))


def word_entry(key: str, title: str, word: str | None) -> Entry:
    """A cell with no value if ``word`` is empty."""
    return Entry(key, title, "", word or None, word or "")


def with_cross_validation(scores: Sequence[dict[str, Any]], model: Cascade) -> list[dict[str, Any]]:
    """The rows, each with its ``cross_validated_r`` and that one's error if the run had folds."""
    folded = {
        (row["neuron"], row["stimulus"]): {f"cross_validated_{key}": row[key] for key in ("r", "r_error")}
        for row in model.about.get("cross_validation", [])
    }
    return [row | folded.get((row["neuron"], row["stimulus"]), {}) for row in scores]


def score_entries(scores: Sequence[Mapping[str, Any]]) -> list[Entry]:
    """The scores of one neuron. With several kinds of stimulus, each key ends with its kind."""
    cells = []
    for row in scores:
        own = {
            key: number_entry(key, title, "", row[key], ".2f") for key, title in _SCORES.items() if key in row
        }
        if "seconds" in row:
            key, unit = ("seconds", "s") if row["stimulus"] == "movie" else ("trials", "")
            scored = number_entry(f"scored_{key}", f"Scored {key}", "", row[key], ".0f")
            own[scored.key] = scored._replace(in_table=False)
            own["r"] = own["r"]._replace(note=f"on {scored.text} {unit or key}" if scored.text else "")
        own |= _baseline_entries(row, own.get("baseline_r"))
        kind = row["stimulus"]
        cells += [
            one._replace(key=f"{one.key}_{kind}", unit=kind) if len(scores) > 1 else one
            for one in own.values()
        ]
    return cells


def _baseline_entries(row: Mapping[str, Any], score: Entry | None) -> dict[str, Entry]:
    if score is None or score.value is None:
        absent = Entry(
            "baseline_r", "Baseline r", "", None, "", reason="No baseline was fitted.", in_table=False
        )
        return {absent.key: absent}
    behind = bool(row.get("behind_baseline"))
    cells = [
        score._replace(note=f"{row['baseline']}{', which beats the model' * behind}"),
        word_entry("baseline", "Baseline", row["baseline"])._replace(in_table=False),
        word_entry("behind_baseline", "Behind the baseline", "yes" if behind else "no")._replace(
            in_table=False
        ),
    ]
    return {cell.key: cell for cell in cells}
