"""Saving figures."""

from matplotlib.figure import Figure

from mtnet._files import PathLike, atomic_write


def save_figure(figure: Figure, path: PathLike, dpi: int = 110) -> None:
    """Write a figure atomically, as PNG, SVG or PDF according to the path's suffix."""
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=dpi)
