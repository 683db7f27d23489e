"""A report's figures as SVG or PDF files, with their numbers as CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from mtnet._files import write_csv
from mtnet.errors import require_choice
from mtnet.report.drawing import draw_panel
from mtnet.report.figures import save_figure
from mtnet.report.neuron import NeuronPage
from mtnet.report.panels.panel import Curves, Panel, Volume
from mtnet.report.plotting import marked_title

# Text stays text, so that it can be edited.
_STYLE: Any = {"font.size": 8, "svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False}
_POPULATION_KEYS = (
    "pattern",
    "preferences",
    "fields",
    "accuracy-movie",
    "accuracy-gratings",
    "accuracy-dots",
)


def export_figures(folder: Path, pages: Sequence[NeuronPage], suffix: str, simulated: bool) -> None:
    """Write NEURON/FIGURE.``suffix`` and NEURON/FIGURE.csv. Titles keep the page's warnings."""
    require_choice("figures", suffix, ("svg", "pdf"))
    for page in pages:
        for panel in page.panels:
            _export(panel, folder / page.stem, [suffix], simulated, bool(page.doubts))


def export_population(folder: Path, panels: Sequence[Panel], suffix: str | None, simulated: bool) -> None:
    """Write population/FIGURE as SVG, CSV and ``suffix``, and remove those that this report does not have."""
    folder /= "population"
    for key in set(_POPULATION_KEYS) - {panel.key for panel in panels}:
        for ending in ("svg", "pdf", "csv"):
            (folder / f"{key}.{ending}").unlink(missing_ok=True)
    for panel in panels:
        redrawn = suffix == "pdf" or (folder / f"{panel.key}.pdf").exists()
        _export(panel, folder, ["svg", "pdf"] if redrawn else ["svg"], simulated)


def _export(panel: Panel, folder: Path, suffixes: Sequence[str], simulated: bool, poor: bool = False) -> None:
    wide, solid = isinstance(panel, Curves) and panel.wide, isinstance(panel, Volume)
    with rc_context(_STYLE):
        figure = Figure(figsize=(8 if wide else 3.8, 3.8 if solid else 3))
        figure.subplots_adjust(left=0.08 if wide else 0.16, right=0.93, bottom=0.15, top=0.86)
        axes = figure.add_subplot(projection="3d" if solid else None)
        axes.set_title(marked_title(panel, simulated, poor))
        draw_panel(panel, axes)
        for suffix in suffixes:
            save_figure(figure, folder / f"{panel.key}.{suffix}")
    write_csv(folder / f"{panel.key}.csv", *panel.table())
