"""A run's report: one HTML file that holds its own script, styles and numbers."""

import json
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from mtnet._files import write_csv, write_text
from mtnet._version import __version__
from mtnet.analysis.mechanisms import LEAST_ERRORS
from mtnet.data.recording import Recording
from mtnet.errors import InputError, MtnetWarning
from mtnet.layers.description import number
from mtnet.models import Cascade
from mtnet.report.conditions import condition_notices
from mtnet.report.export import export_figures, export_population
from mtnet.report.later_results import load_ablation, load_later_result
from mtnet.report.neuron import NeuronPage, neuron_pages, scores_of
from mtnet.report.panels.panel import PALETTE, FilterGrid, Omitted, Volume, packed
from mtnet.report.population import population_panels
from mtnet.report.quality import POOR, notices_about, verdict_of
from mtnet.report.table import Entry

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("charts", "scatter", "volume", "filters", "saving", "page")
_INTERVAL = {"neuron": str, "quantity": str, "unit": str} | dict.fromkeys(
    ("estimate", "low", "high", "level"), float
)


def write_report(folder: Path, model: Cascade, recording: Recording, figures: str | None = None) -> Path:
    """Write report.html, neurons.csv and figures/population/ in ``folder``, and return the report's path.

    Args:
        folder: the run's; intervals and ablations that were saved there for this model are included.
        model, recording: of the same neurons; the recording has the splits that the fit used.
        figures: "svg" or "pdf" also saves every figure, and its numbers as CSV, under ``folder``/figures.
    """
    if model.neurons != recording.neurons:
        raise InputError("The model and the recording must have the same neurons, in the same order.")
    folder, scores = Path(folder), scores_of(model, recording)
    ablation = load_ablation(folder, model)
    with warnings.catch_warnings():
        # Some models warn of stimuli beyond those that they were fitted to, which the page marks itself.
        warnings.simplefilter("ignore", MtnetWarning)
        pages = list(neuron_pages(model, recording, scores, ablation))
    population = population_panels(pages, scores)
    header, rows = population_table(pages)
    html = _template().render(
        pages=pages,
        population=population,
        notices=notices_of(model, recording, scores),
        least_errors=LEAST_ERRORS,
        columns=_shown_columns(pages),
        table=[header, *rows],
        recording=recording,
        model=model,
        split=scores[0]["split"],
        training=_describe_data(recording, len(model.windows.groups()) if model.windows else 1),
        intervals=_by_neuron(load_later_result(folder, "intervals", model, _INTERVAL)),
        ablation=_by_neuron(ablation),
        version=__version__,
    )
    write_csv(folder / "neurons.csv", header, rows)
    # A name read from a file can hold half a surrogate pair, which UTF-8 cannot.
    write_text(folder / "report.html", html.encode(errors="replace").decode())
    export_population(folder / "figures", population, figures, recording.simulated)
    if figures:
        export_figures(folder / "figures", pages, figures, recording.simulated)
    return folder / "report.html"


def _columns(pages: Sequence[NeuronPage]) -> list[Entry]:
    """One cell of each column in which some neuron has a value, or a reason for having none."""
    cells = [cell for page in pages for cell in page.entries]
    filled = {cell.key: cell for cell in cells if cell.reason} | {
        cell.key: cell for cell in cells if cell.text
    }
    fullest_first = sorted(pages, key=lambda page: -len(page.entries))
    order = dict.fromkeys(cell.key for page in fullest_first for cell in page.entries)
    return [filled[key] for key in order if key in filled]


def _shown_columns(pages: Sequence[NeuronPage]) -> list[Entry]:
    """The columns of the page's table. Words such as the class come first, where they are always in view."""
    return sorted(
        (cell for cell in _columns(pages) if cell.in_table and cell.text), key=lambda cell: not _is_text(cell)
    )


def _is_text(cell: Entry) -> bool:
    return isinstance(cell.value, str)


def notices_of(model: Cascade, recording: Recording, scores: Sequence[dict[str, Any]]) -> list[str]:
    """The sentences at the top of the page."""
    return [*notices_about(scores, recording), *condition_notices(model)]


def population_table(pages: Sequence[NeuronPage]) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of neurons.csv."""
    columns = _columns(pages)
    names = [
        f"{cell.key} ({cell.unit})" if cell.unit and not cell.key.endswith(cell.unit) else cell.key
        for cell in columns
    ]
    rows = []
    for page in pages:
        values = {
            cell.key: cell.value if isinstance(cell.value, str) else float(f"{cell.value:.6g}")
            for cell in page.entries
            if cell.value is not None
        }
        extrapolated = " ".join(cell.key for cell in page.entries if cell.caution and cell.text)
        verdict = verdict_of(page.doubts)
        why_poor = " ".join(page.doubts) if verdict == POOR else ""
        rows.append(
            [page.name, *(values.get(cell.key, "") for cell in columns), verdict, why_poor, extrapolated]
        )
    return ["neuron", *names, "verdict", "poor_fit", "extrapolated"], rows


def _describe_data(recording: Recording, windows: int) -> str:
    sizes: dict[str, int] = defaultdict(int)
    for block in recording.blocks_in("train", "validation"):
        if block.kind == "movie":
            sizes["movie frames"] += len(block.stimulus)
        else:
            sizes[f"trials of {block.kind}"] += int((~np.isnan(block.counts)).any((0, 2)).sum())
    counted = f", counted once for each of {windows} windows" * (windows > 1)
    return " and ".join(f"{size:,} {kind}" for kind, size in sizes.items()) + counted


def _by_neuron(rows: Sequence[dict[str, Any]]) -> dict[str | None, list[dict[str, Any]]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["neuron"]].append(row)
    return dict(grouped)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("mtnet.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"packed": packed, "number": number, "verdict": verdict_of}
    environment.tests |= {
        "omitted": lambda panel: isinstance(panel, Omitted),
        "volume": lambda panel: isinstance(panel, Volume),
        "filter_grid": lambda panel: isinstance(panel, FilterGrid),
        "distribution": lambda panel: panel.key.startswith("distribution-"),
        "text": _is_text,
    }
    scripts = [(_ASSETS / f"{name}.js").read_text("utf-8") for name in _SCRIPTS]
    environment.globals |= {
        "style": (_ASSETS / "style.css").read_text(encoding="utf-8"),
        "script": "\n".join([f"const PALETTE = {json.dumps(PALETTE)};", *scripts]),
    }
    return environment.get_template("report.html")
