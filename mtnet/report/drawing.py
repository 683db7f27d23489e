"""Any of the report's figures on a matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skimage.measure import marching_cubes

from mtnet.report.panels.panel import PALETTE, Axis, Curves, FilterGrid, Map, Panel, Scatter, Volume

# The isosurfaces of Nishimoto & Gallant (2011, Fig. 4), in percent of the peak, and their opacities.
_OPACITY = {25: 0.1, 50: 0.22, 75: 0.6}
_SIGNS = ("excitatory", "suppressive")
_SIGNED_COLOURS = "RdBu_r"


def draw_panel(panel: Panel, axes: Any) -> None:
    """Draw a panel with its labels but no title. A ``Volume`` needs axes with ``projection="3d"``."""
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
    elif isinstance(panel, FilterGrid):
        _filter_grid(axes, panel)


def figure_size(panel: Panel) -> tuple[float, float]:
    """The (width, height) in inches at which 8-point labels fit."""
    if isinstance(panel, FilterGrid):
        rows = len(panel.images) * (2 if panel.has_frames else 1)
        return max(3.8, 0.8 + 1.2 * max(map(len, panel.images))), 1 + 1.7 * rows
    if isinstance(panel, Volume):
        return 3.8, 3.8
    return 8 if isinstance(panel, Curves) and panel.wide else 3.8, 3


def _scatter(axes: Any, panel: Scatter) -> None:
    """Draw a ``Scatter`` panel's guide lines, outlines and points."""
    for guide in panel.guides:
        line = "--" if guide.style == "dashed" else "-"
        axes.plot(guide.x, guide.y, line, color=PALETTE[guide.colour], linewidth=0.8, label=guide.name)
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
    for group, colour in {point.group: point.colour for point in panel.points if point.group}.items():
        axes.plot([], [], "o", color=PALETTE[colour], markersize=3.5, label=group)
    if any(point.hollow for point in panel.points):
        axes.plot([], [], "o", color=PALETTE["guide"], fillstyle="none", markersize=3.5, label="extrapolated")
    _shade_and_mark(axes, panel, PALETTE["guide"])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")
    left, right, bottom, top = panel.limits
    axes.update_datalim([(left, bottom), (right, top)])
    _label(axes, panel.x, panel.y)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal" if panel.equal else "auto")
    axes.spines[["top", "right"]].set_visible(False)


def _curves(axes: Any, panel: Curves) -> None:
    named = set()
    for series in panel.series:
        style = {"color": PALETTE[series.colour], "label": None if series.name in named else series.name}
        named.add(series.name)
        if series.style == "points":
            axes.errorbar(series.x, series.y, series.error, fmt="o", markersize=2.5, linewidth=0.6, **style)
        elif series.style == "bars":
            axes.fill_between(series.x, series.y, step="mid", linewidth=0, **style)
        else:
            axes.plot(series.x, series.y, "--" if series.style == "dashed" else "-", linewidth=1.2, **style)
    _shade_and_mark(axes, panel, PALETTE["unseen"])
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend(frameon=False)
    if panel.y.from_zero and not any(np.less(series.y, 0).any() for series in panel.series):
        axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    _label(axes, panel.x, panel.y)


def _shade_and_mark(axes: Any, panel: Curves | Scatter, shade: str) -> None:
    for index, (low, high) in enumerate(panel.x.shaded):
        label = None if index else panel.x.shaded_label
        axes.axvspan(low, high, color=shade, alpha=0.16, linewidth=0, label=label)
    for mark in panel.marks:
        axes.axvline(mark.x, color=PALETTE[mark.colour], linestyle=":", linewidth=1.2, label=mark.name)


def _label(axes: Any, x: Axis, y: Axis) -> None:
    for side, axis in [(axes.xaxis, x), (axes.yaxis, y)]:
        side.set_label_text(axis.label)
        if axis.ticks:
            side.set_ticks([tick for tick in axis.ticks if tick <= side.get_data_interval()[1]])
    if x.log:
        axes.set_xscale("log")
        decades = np.ptp(np.log10(axes.get_xlim()))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.5 else (1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def draw_isosurfaces(
    axes: Any, positions: Sequence[np.ndarray], fields: Sequence[np.ndarray], **style: Any
) -> None:
    """Draw the excitatory and the suppressive one of ``fields`` as translucent shells on 3D axes.

    Each field is (x, y, z) in percent, sampled at the rising ``positions`` of those three axes. ``style`` is
    passed to matplotlib's ``Poly3DCollection``.
    """
    triangles, colours = [], []
    for sign, values in zip(_SIGNS, fields, strict=True):
        for level in [level for level in _OPACITY if level < values.max()]:
            # Zeros around the grid close the surfaces.
            indices, faces, *_ = marching_cubes(np.pad(values, 1).astype(float), level)
            vertices = [
                np.interp(at - 1, range(len(axis)), axis)
                for at, axis in zip(indices.T, positions, strict=True)
            ]
            triangles += list(np.transpose(vertices)[faces])
            colours += [to_rgba(PALETTE[sign], _OPACITY[level])] * len(faces)
    if triangles:
        shells = Poly3DCollection(
            np.array(triangles), facecolors=colours, linewidths=0, antialiaseds=False, **style
        )
        axes.add_collection3d(shells)


def _volume(axes: Any, panel: Volume) -> None:
    draw_isosurfaces(axes, panel.positions, [panel.excitatory, panel.suppressive], shade=True)
    for name, label, positions in zip("xyz", panel.labels, panel.positions, strict=True):
        axes.set(**{f"{name}label": label, f"{name}lim": positions[[0, -1]]})
    axes.set_box_aspect((1, 1, 0.8), zoom=0.9)
    patches = [Patch(color=PALETTE[name], label=name) for name in _SIGNS]
    axes.legend(handles=patches, frameon=False, fontsize="small", loc="upper left")


def _filter_grid(axes: Any, panel: FilterGrid) -> None:
    """Each filter's strongest frame and its space-time plot as insets, over a colour bar on ``axes``."""
    views = 2 if panel.has_frames else 1
    width, height = 1 / max(map(len, panel.images)), 0.96 / (views * len(panel.images))
    style = {"cmap": _SIGNED_COLOURS, "vmin": -100, "vmax": 100, "rasterized": True}
    for row, images in enumerate(panel.images):
        for column, image in enumerate(images):
            bottoms = [1 - (views * row + view + 0.76) * height for view in range(views)]
            left = (column + 0.1) * width
            insets = [axes.inset_axes((left, bottom, 0.8 * width, 0.56 * height)) for bottom in bottoms]
            insets[0].set_title(f"{image.name}\n{image.note}", fontsize="x-small", pad=2)
            insets[-1].pcolormesh(panel.positions, panel.lags, image.space_time, **style)
            insets[-1].invert_yaxis()
            labels = [(f"Along {image.direction:.0f}° ({panel.length})", "Lag (ms)")]
            if panel.has_frames:
                lag = np.square(image.values, dtype=float).sum((1, 2)).argmax()
                insets[0].pcolormesh(panel.columns, panel.rows, image.values[lag], **style)
                insets[0].set_aspect("equal")
                labels.insert(0, (f"x at {panel.lags[lag]:.0f} ms", f"y ({panel.length})"))
            for inset, (x_label, y_label) in zip(insets, labels, strict=True):
                inset.tick_params(labelsize="xx-small", length=2, pad=1, labelleft=not column)
                inset.set_xlabel(x_label, fontsize="xx-small", labelpad=1)
                inset.set_ylabel("" if column else y_label, fontsize="xx-small", labelpad=1)
    axes.imshow(np.linspace(-1, 1, 65)[None], _SIGNED_COLOURS, extent=(-100, 100, 0, 0.02), aspect="auto")
    axes.set(xlim=(-250, 250), ylim=(0, 1), xticks=[-100, 0, 100], yticks=[], frame_on=False)
    axes.set_xlabel("Weight (% of each filter's peak)")
