"""The tables that ``ablate`` and ``intervals`` add to a run's folder, and so to its report."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtnet._files import write_csv, write_text
from mtnet.models import Cascade
from mtnet.models.checkpoint_file import weights_digest

# The fields that the report reads from each table, and their types.
_FIELDS: dict[str, dict[str, Any]] = {
    "ablation": {"neuron": str | None, "stage": str, "loss": float | None, "error": float | None},
    "intervals": dict.fromkeys(("neuron", "quantity", "unit"), str)
    | dict.fromkeys(("estimate", "low", "high", "level"), float),
}


def save_later_result(folder: Path, name: str, model: Cascade, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write NAME.csv for the user, and NAME.json, which also says which weights the rows are about."""
    rows = [{key: None if _is_not_finite(value) else value for key, value in row.items()} for row in rows]
    write_csv(folder / f"{name}.csv", list(rows[0]), (row.values() for row in rows))
    saved = {"weights": weights_digest(model), "rows": rows}
    write_text(folder / f"{name}.json", json.dumps(saved, indent=1) + "\n")


def load_later_result(folder: Path, name: str, model: Cascade) -> list[dict[str, Any]]:
    """Return the saved rows; none if they are missing, damaged or about other weights."""
    try:
        saved = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
        whole = all(
            isinstance(row[key], kind) for row in saved["rows"] for key, kind in _FIELDS[name].items()
        )
        return saved["rows"] if whole and saved["weights"] == weights_digest(model) else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def load_ablation(folder: Path, model: Cascade) -> list[dict[str, Any]]:
    """The rows that ``ablate`` has saved for this model."""
    return load_later_result(folder, "ablation", model)


def _is_not_finite(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)
