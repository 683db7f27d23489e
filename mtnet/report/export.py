"""The report's figures one by one: in a notebook, or as SVG and PDF files with their numbers as CSV."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtnet._files import write_csv
from mtnet.errors import InputError, require_choice
from mtnet.report.drawing import draw_panel, figure_size
from mtnet.report.figures import save_figure
from mtnet.report.neuron import NeuronPage
from mtnet.report.panels.panel import Panel, Volume

# Text stays text, so that it can be edited.
_STYLE: Any = {"font.size": 8, "svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False}
_POPULATION_FILES = ("pattern", "preferences", "fields", "accuracy-*", "baseline*", "distribution-*")


def export_figures(folder: Path, pages: Sequence[NeuronPage], suffix: str, simulated: bool) -> None:
    """Write NEURON/FIGURE.``suffix`` and NEURON/FIGURE.csv. Both keep the page's warnings."""
    require_choice("figures", suffix, ("svg", "pdf"))
    for page in pages:
        for panel in page.panels:
            _export(panel, folder / page.stem, [suffix], simulated, page.verdict if page.doubts else "")


def export_population(folder: Path, panels: Sequence[Panel], suffix: str | None, simulated: bool) -> None:
    """Write population/FIGURE as SVG, CSV and ``suffix``, and remove those that this report does not have."""
    folder /= "population"
    keys = {panel.key for panel in panels}
    for pattern, ending in product(_POPULATION_FILES, ("svg", "pdf", "csv")):
        for file in list(folder.glob(f"{pattern}.{ending}")):
            if file.stem not in keys:
                file.unlink()
    for panel in panels:
        redrawn = suffix == "pdf" or (folder / f"{panel.key}.pdf").exists()
        _export(panel, folder, ["svg", "pdf"] if redrawn else ["svg"], simulated)


def _export(panel: Panel, folder: Path, suffixes: Sequence[str], simulated: bool, verdict: str = "") -> None:
    width, height = figure_size(panel)
    with rc_context(_STYLE):
        figure = Figure(figsize=(width, height))
        figure.subplots_adjust(0.62 / width, 0.45 / height, 1 - 0.26 / width, 1 - 0.42 / height)
        axes = figure.add_subplot(projection="3d" if isinstance(panel, Volume) else None)
        plot_panel(panel, axes, simulated, verdict)
        for suffix in suffixes:
            save_figure(figure, folder / f"{panel.key}.{suffix}")
    header, rows = panel.table()
    if warnings := panel.warnings(simulated, verdict):
        header, rows = [*header, "warnings"], ([*row, warnings] for row in rows)
    write_csv(folder / f"{panel.key}.csv", header, rows)


def plot_panel(panel: Panel, axes: Axes | None, simulated: bool, verdict: str = "") -> Axes:
    """Draw on ``axes``, or on a new pyplot figure. The title keeps the page's warnings."""
    is_3d = isinstance(panel, Volume)
    if axes is None:
        # Importing pyplot chooses a backend, which a run on a cluster must not do.
        from matplotlib import pyplot

        width, height = figure_size(panel)
        figure = pyplot.figure(figsize=(1.25 * width, 1.25 * height), layout="constrained")
        axes = figure.add_subplot(projection="3d" if is_3d else None)
    elif not isinstance(axes, Axes) or axes.name != ("3d" if is_3d else "rectilinear"):
        call = 'add_subplot(projection="3d")' if is_3d else "add_subplot()"
        raise InputError(f"The figure {panel.key!r} needs one matplotlib axes from figure.{call}.")
    warnings = panel.warnings(simulated, verdict)
    axes.set_title(f"{panel.title}\n({warnings})" if warnings else panel.title, parse_math=False)
    draw_panel(panel, axes)
    return axes
