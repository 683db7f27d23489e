"""A figure of the report on its own, with a title that keeps the page's warnings."""

from matplotlib.axes import Axes

from mtnet.errors import InputError
from mtnet.report.drawing import draw_panel
from mtnet.report.panels.panel import Curves, Panel, Volume


def marked_title(panel: Panel, simulated: bool, poor: bool) -> str:
    """The panel's title, over what a reader must know before trusting it."""
    flags = {"simulated": simulated, "poor fit": poor, "extrapolated": panel.extrapolated}
    notes = ", ".join(name for name, raised in flags.items() if raised)
    return f"{panel.title}\n({notes})" if notes else panel.title


def plot_panel(panel: Panel, axes: Axes | None, simulated: bool, poor: bool) -> Axes:
    """Draw on ``axes``, or on a new pyplot figure, which a notebook shows."""
    solid = isinstance(panel, Volume)
    if axes is None:
        # Importing pyplot chooses a backend, which a run on a cluster must not do.
        from matplotlib import pyplot

        size = (9, 3.2) if isinstance(panel, Curves) and panel.wide else (5, 4.6 if solid else 3.8)
        axes = pyplot.figure(figsize=size, layout="constrained").add_subplot(
            projection="3d" if solid else None
        )
    elif not isinstance(axes, Axes) or axes.name != ("3d" if solid else "rectilinear"):
        call = 'add_subplot(projection="3d")' if solid else "add_subplot()"
        raise InputError(f"The figure {panel.key!r} needs one matplotlib axes from figure.{call}.")
    axes.set_title(marked_title(panel, simulated, poor), parse_math=False)
    draw_panel(panel, axes)
    return axes
