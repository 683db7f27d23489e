"""A run's report: one HTML file that holds its own script, styles and numbers."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from mtnet._files import write_csv, write_text
from mtnet._version import __version__
from mtnet.analysis.comparison import MIN_STANDARD_ERRORS
from mtnet.analysis.scores.quality import POOR, notices_about
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.layers.description import number
from mtnet.models import Cascade
from mtnet.report.conditions import condition_notices
from mtnet.report.export import export_figures, export_population
from mtnet.report.later_results import load_ablation, load_later_result
from mtnet.report.neuron import NeuronPage, neuron_pages, scores_of
from mtnet.report.panels.panel import PALETTE, FilterGrid, Omitted, Volume, packed
from mtnet.report.population import population_panels
from mtnet.report.table import Entry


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
    pages = neuron_pages(model, recording, scores, ablation)
    population = population_panels(pages, scores)
    header, rows = population_table(pages)
    shown = [entry for entry in _columns(pages) if entry.in_table and entry.text]
    write_csv(folder / "neurons.csv", header, rows)
    write_page(
        folder,
        "report.html",
        pages=pages,
        population=population,
        notices=notices_of(model, recording, scores),
        least_errors=MIN_STANDARD_ERRORS,
        # Words such as the class come first, where they are always in view.
        columns=sorted(shown, key=lambda entry: not _is_text(entry)),
        table=[header, *rows],
        recording=recording,
        model=model,
        split=scores[0]["split"],
        training=_describe_data(recording, len(model.windows.groups()) if model.windows else 1),
        intervals=_by_neuron(load_later_result(folder, "intervals", model)),
        ablation=_by_neuron(ablation),
    )
    export_population(folder / "figures", population, figures, recording.simulated)
    if figures:
        export_figures(folder / "figures", pages, figures, recording.simulated)
    return folder / "report.html"


def _columns(pages: Sequence[NeuronPage]) -> list[Entry]:
    """One entry of each column in which some neuron has a value, or a reason for having none."""
    entries = [entry for page in pages for entry in page.entries]
    filled = {entry.key: entry for entry in entries if entry.reason}
    filled |= {entry.key: entry for entry in entries if entry.text}
    fullest_first = sorted(pages, key=lambda page: -len(page.entries))
    order = dict.fromkeys(entry.key for page in fullest_first for entry in page.entries)
    return [filled[key] for key in order if key in filled]


def _is_text(entry: Entry) -> bool:
    return isinstance(entry.value, str)


def notices_of(model: Cascade, recording: Recording, scores: Sequence[dict[str, Any]]) -> list[str]:
    """The sentences at the top of the page."""
    return [*notices_about(scores, recording), *condition_notices(model)]


def population_table(pages: Sequence[NeuronPage]) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of neurons.csv."""
    columns = _columns(pages)
    names = [
        f"{entry.key} ({entry.unit})" if entry.unit and not entry.key.endswith(entry.unit) else entry.key
        for entry in columns
    ]
    rows = []
    for page in pages:
        values = {
            entry.key: entry.value if isinstance(entry.value, str) else float(f"{entry.value:.6g}")
            for entry in page.entries
            if entry.value is not None
        }
        extrapolated = " ".join(entry.key for entry in page.entries if entry.caution and entry.text)
        remarks = [page.verdict, " ".join(page.doubts) if page.verdict == POOR else "", extrapolated]
        rows.append([page.name, *(values.get(entry.key, "") for entry in columns), *remarks])
    return ["neuron", *names, "verdict", "poor_fit", "extrapolated"], rows


def _describe_data(recording: Recording, windows: int) -> str:
    """Such as "9,000 movie frames and 480 trials of gratings"."""
    sizes: dict[str, int] = defaultdict(int)
    for block in recording.blocks_in("train", "validation"):
        if block.kind == "movie":
            sizes["movie frames"] += len(block.stimulus)
        else:
            sizes[f"trials of {block.kind}"] += int((~np.isnan(block.counts)).any((0, 2)).sum())
    counted = f", counted once for each of {windows} windows" if windows > 1 else ""
    return " and ".join(f"{size:,} {kind}" for kind, size in sizes.items()) + counted


def _by_neuron(rows: Sequence[dict[str, Any]]) -> dict[str | None, list[dict[str, Any]]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["neuron"]].append(row)
    return dict(grouped)


def write_page(folder: Path, template: str, **values: Any) -> None:
    """Fill a Jinja template of the assets folder with ``values``, and write it as ``folder``/report.html."""
    environment = Environment(
        loader=PackageLoader("mtnet.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"packed": packed, "number": number}
    environment.tests |= {
        "omitted": lambda panel: isinstance(panel, Omitted),
        "volume": lambda panel: isinstance(panel, Volume),
        "filter_grid": lambda panel: isinstance(panel, FilterGrid),
        "distribution": lambda panel: panel.key.startswith("distribution-"),
        "text": _is_text,
    }
    html = environment.get_template(template).render(values, version=__version__, palette=PALETTE)
    # A name read from a file can hold half a surrogate pair, which UTF-8 cannot.
    write_text(folder / "report.html", html.encode(errors="replace").decode())
