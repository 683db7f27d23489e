"""Every figure of a report as an SVG or PDF file, with its numbers as CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from skimage.measure import marching_cubes

from mtnet._files import write_csv
from mtnet.errors import require_choice
from mtnet.report.figures import save_figure
from mtnet.report.neuron import NeuronPage
from mtnet.report.panels.panel import PALETTE, Axis, Curves, Map, Panel, Volume

# Text stays text, so that it can be edited.
_STYLE: Any = {"font.size": 8, "svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False}
_OPACITY = {25: 0.1, 50: 0.22, 75: 0.6}


def export_figures(folder: Path, pages: Sequence[NeuronPage], suffix: str, simulated: bool) -> None:
    """Write NEURON/FIGURE.``suffix`` and NEURON/FIGURE.csv. Titles keep the page's warnings."""
    require_choice("figures", suffix, ("svg", "pdf"))
    for page in pages:
        for panel in page.panels:
            flags = {"simulated": simulated, "poor fit": page.doubts, "extrapolated": panel.extrapolated}
            notes = ", ".join(name for name, raised in flags.items() if raised)
            with rc_context(_STYLE):
                figure = _draw(panel, f"{panel.title}\n({notes})" if notes else panel.title)
                save_figure(figure, folder / page.stem / f"{panel.key}.{suffix}")
            write_csv(folder / page.stem / f"{panel.key}.csv", *panel.table())


def _draw(panel: Panel, title: str) -> Figure:
    wide = isinstance(panel, Curves) and panel.wide
    figure = Figure(figsize=(8 if wide else 3.8, 3.8 if isinstance(panel, Volume) else 3))
    figure.subplots_adjust(left=0.08 if wide else 0.16, right=0.93, bottom=0.15, top=0.86)
    axes: Any = figure.add_subplot(projection="3d" if isinstance(panel, Volume) else None)
    axes.set_title(title)
    if isinstance(panel, Volume):
        _volume(axes, panel)
    elif isinstance(panel, Map):
        image = axes.pcolormesh(panel.columns, panel.rows, panel.values, vmin=0)
        figure.colorbar(image, label=panel.label)
        axes.set_aspect("auto" if panel.square else "equal")
        _label(axes, panel.x, panel.y)
    elif isinstance(panel, Curves):
        _curves(axes, panel)
    return figure


def _curves(axes: Any, panel: Curves) -> None:
    for series in panel.series:
        style = {"color": PALETTE[series.colour], "label": series.name}
        if series.style == "points":
            axes.errorbar(series.x, series.y, series.error, fmt="o", markersize=2.5, linewidth=0.6, **style)
        elif series.style == "bars":
            axes.fill_between(series.x, series.y, step="mid", linewidth=0, **style)
        else:
            axes.plot(series.x, series.y, "--" if series.style == "dashed" else "-", linewidth=1.2, **style)
    for index, (low, high) in enumerate(panel.x.unseen):
        axes.axvspan(
            low, high, color=PALETTE["unseen"], alpha=0.16, linewidth=0, label=None if index else "not shown"
        )
    if len(panel.series) + len(panel.x.unseen) > 1:
        axes.legend(frameon=False)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    _label(axes, panel.x, panel.y)


def _label(axes: Any, x: Axis, y: Axis) -> None:
    for side, axis in [(axes.xaxis, x), (axes.yaxis, y)]:
        side.set_label_text(axis.label)
        if axis.ticks:
            side.set_ticks([tick for tick in axis.ticks if tick <= side.get_data_interval()[1]])
    if x.log:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def _volume(axes: Any, panel: Volume) -> None:
    low, high = (np.array([axis[end] for axis in panel.positions]) for end in (0, -1))
    step = (high - low) / (np.array(panel.excitatory.shape) - 1)
    for name in ("excitatory", "suppressive"):
        # Zeros around the grid close the surfaces.
        values = np.pad(getattr(panel, name), 1).astype(float)
        for level in [level for level in _OPACITY if level < values.max()]:
            vertices, faces, *_ = marching_cubes(values, level)
            x, y, z = np.clip(low + (vertices - 1) * step, low, high).T
            axes.plot_trisurf(
                x, y, z, triangles=faces, color=PALETTE[name], alpha=_OPACITY[level], linewidth=0
            )
    for name, label, *limits in zip("xyz", panel.labels, low, high, strict=True):
        axes.set(**{f"{name}label": label, f"{name}lim": limits})
    axes.set_box_aspect((1, 1, 0.8), zoom=0.9)
