"""Any of the report's figures on a matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter
from skimage.measure import marching_cubes

from mtnet.report.panels.panel import PALETTE, Axis, Curves, Map, Panel, Scatter, Volume

_OPACITY = {25: 0.1, 50: 0.22, 75: 0.6}


def draw_panel(panel: Panel, axes: Any) -> None:
    """Draw it with its labels but no title. A ``Volume`` needs axes with ``projection="3d"``."""
    if isinstance(panel, Volume):
        _volume(axes, panel)
    elif isinstance(panel, Map):
        image = axes.pcolormesh(panel.columns, panel.rows, panel.values, vmin=0)
        axes.figure.colorbar(image, ax=axes, label=panel.label)
        axes.set_aspect("auto" if panel.square else "equal")
        _label(axes, panel.x, panel.y)
    elif isinstance(panel, Curves):
        _curves(axes, panel)
    elif isinstance(panel, Scatter):
        _scatter(axes, panel)


def _scatter(axes: Any, panel: Scatter) -> None:
    for guide in panel.guides:
        axes.plot(guide.x, guide.y, "--", color=PALETTE[guide.colour], linewidth=0.8)
    for point in panel.points:
        if point.outline is not None:
            opacity = min(0.6, 3 / len(panel.points) ** 0.5)
            axes.plot(*point.outline, color=PALETTE[point.colour], linewidth=0.6, alpha=opacity)
    axes.scatter(
        *np.transpose([(point.x, point.y) for point in panel.points]),
        s=14,
        facecolors=["none" if point.hollow else PALETTE[point.colour] for point in panel.points],
        edgecolors=[PALETTE[point.colour] for point in panel.points],
        linewidths=0.8,
    )
    left, right, bottom, top = panel.limits
    axes.update_datalim([(left, bottom), (right, top)])
    _label(axes, panel.x, panel.y)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal" if panel.equal else "auto")
    axes.spines[["top", "right"]].set_visible(False)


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
