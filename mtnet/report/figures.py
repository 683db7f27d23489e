"""Making and saving matplotlib figures, without pyplot."""

import numpy as np
from matplotlib.figure import Figure

from mtnet._files import PathLike, atomic_write


def new_figure(title: str, rows: int, columns: int, inches: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    """Return a titled figure of that (width, height), and its (rows, columns) array of axes."""
    figure = Figure(figsize=inches, layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def save_figure(figure: Figure, path: PathLike, dpi: int = 110) -> None:
    """Write a figure atomically, as PNG, SVG or PDF according to the path's suffix."""
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=dpi)
