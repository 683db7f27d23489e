"""What a run prints when it ends."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mtnet._text import join_names
from mtnet.analysis.scores.held_out import CROSS_VALIDATION, describe_amount
from mtnet.analysis.scores.quality import POOR, UNJUDGED, doubts_about, verdict_of
from mtnet.models import Cascade
from mtnet.preprocessing.description import describe_outcome
from mtnet.preprocessing.plan import Plan

_COLUMNS = {
    "r": "r",
    "baseline_r": "baseline r",
    "r_smoothed": "r, smoothed response",
    "r_control": "control r",
    "r_control_smoothed": "control r, smoothed response",
    "noise_corrected_r": "noise-corrected r",
    "explainable_variance": "explainable variance",
    "bits_per_spike": "bits/spike",
    "r_with_covariates": "r with covariates",
    "r_with_history": "r with spike history",
    "cross_validated_r": "cross-validated r",
    "cross_validated_r_error": "its standard error",
}
VERDICT_HEADINGS = {POOR: "Fitted too poorly to interpret", UNJUDGED: "Too little held out to judge"}
_MAIN_FILES = (
    *("best.ckpt", "last.ckpt", "config.yaml", "plan.yaml"),
    *("metrics.json", "out_of_fold.h5", "report.html"),
)
_CAVEATS = {
    "test": "",
    "validation": " (there is no test block; these data chose when to stop, so scores run a little high)",
    CROSS_VALIDATION: " (each part is predicted by a fit that did not see it)",
    "train": " (nothing was held out, so scores run high)",
}


def describe_run(model: Cascade, planned: Plan, folder: Path | None) -> str:
    """What the fit added to the plan, the score table, and where the run's files are."""
    rows = model.about["scores"]
    split = rows[0]["split"]
    origin = "SIMULATED neurons: scores" if model.about["simulated"] else "Scores"
    outcome = describe_outcome(Plan(**model.about["plan"]), planned)
    lines = [outcome] if outcome else []
    smoothing = "unsmoothed unless marked" if any("r_smoothed" in row for row in rows) else "unsmoothed"
    lines += ["", f"{origin} on {split} data, {smoothing}{_CAVEATS[split]}", _score_table(rows)]
    lines += _remarks(rows, planned, model.neurons)
    if folder:
        files = [name for name in _MAIN_FILES if (folder / name).exists()]
        lines += ["", f"Files in {folder}: {', '.join(files)}"]
        lines.append(f"Curves and pictures: tensorboard --logdir {shlex.quote(str(folder))}")
    return "\n".join(lines)


def _remarks(rows: Sequence[Mapping[str, Any]], plan: Plan, neurons: Sequence[str]) -> Iterator[str]:
    """The lines under the table, which name the neurons that need a second look."""
    if baselines := dict.fromkeys(row["baseline"] for row in rows if row.get("baseline")):
        yield f"Baseline, chosen for each neuron: {' or '.join(baselines)}"
    verdicts = {
        name: verdict_of(doubts_about([row for row in rows if row["neuron"] == name])) for name in neurons
    }
    groups = {
        heading: [name for name in neurons if verdicts[name] == verdict]
        for verdict, heading in VERDICT_HEADINGS.items()
    }
    behind = {row["neuron"] for row in rows if row.get("behind_baseline")}
    groups["Behind the baseline by more than chance"] = [name for name in neurons if name in behind]
    without_field = plan.without_field(neurons)
    groups["No receptive field was found, so the model may look in the wrong place"] = without_field
    for label, names in groups.items():
        if names:
            yield f"{label}: {len(names)} of {len(neurons)} ({join_names(names, most=8)})"


def _score_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """One line a neuron and kind of stimulus; a dash stands for a score that the data cannot give."""
    labels = ["neuron", "stimulus"] if len({row["stimulus"] for row in rows}) > 1 else ["neuron"]
    scores = [name for name in _COLUMNS if any(math.isfinite(row.get(name, math.nan)) for row in rows)]
    if rows[0]["split"] == CROSS_VALIDATION:
        scores = [name for name in scores if not name.startswith("cross_validated")]
    table = [[*labels, *(_COLUMNS[name] for name in scores), "scored on"]]
    for row in rows:
        cells = [row[name] if row[name].isprintable() else repr(row[name]) for name in labels]
        cells += [f"{row[name]:.3f}" if math.isfinite(row.get(name, math.nan)) else "-" for name in scores]
        table.append([*cells, describe_amount(row)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    # Labels are aligned to the left, and numbers to the right.
    aligns = ["<" if column < len(labels) else ">" for column in range(len(widths))]
    template = "  ".join(f"{{:{align}{width}}}" for align, width in zip(aligns, widths, strict=True))
    return "\n".join(template.format(*cells) for cells in table)
