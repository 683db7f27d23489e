"""The paper's protocols, run on model cells, and the kinds of panel that show their results."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtnet.analysis.tuning.binocular import EyeTuning, eye_tuning
from mtnet.analysis.tuning.pattern import pattern_index_of_curves
from mtnet.models import Cascade
from mtnet.models.baker import TEMPORAL_FREQUENCY, baker2016
from mtnet.report.figures import new_figure
from mtnet.stimuli.protocols import even_directions, pattern_test, plaid_matrix

DIRECTIONS = even_directions(12)
# The values of V1 opponency (c_opp) and MT inhibition (k_inh) in the parameter maps.
STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
# The values of V1 dominance (b) and of the right eye's gain (A_R) in those maps.
EYE_BALANCES = (0.5, 0.6, 0.7, 0.8, 0.9)
MONOCULAR, DICHOPTIC = ("left", "left"), ("left", "right")
PLAID_CONTRAST = 0.5
# Without noise the index of a response that equals a prediction is infinite, so spikes are drawn.
SECONDS_PER_STIMULUS, EXPERIMENTS = 10, 200
NOISE_NOTE = f"Poisson spikes, {SECONDS_PER_STIMULUS} trials of 1 s; mean of {EXPERIMENTS} experiments"

_COLOURS = ("black", "tab:green", "tab:red", "tab:blue")
_ROW_LABELS = {
    "opponency": "V1 opponency c_opp",
    "dominance": "V1 dominance b",
    "right_gain": "right gain A_R",
}


class PlaidTuning(NamedTuple):
    """Tuning for gratings in the left eye and for 120-degree plaids, in spikes/s, and the pattern index."""

    grating: np.ndarray
    plaid: np.ndarray
    pattern_index: float


def preferred_frequencies(cell: Cascade) -> tuple[float, float]:
    """Return the cell's preferred spatial (cycles/deg) and temporal (Hz) frequency."""
    return float(cell.physiology()["bank.spatial_frequency"].mean()), TEMPORAL_FREQUENCY


def plaid_tuning(cell: Cascade, eyes: tuple[str, str], random: np.random.Generator) -> PlaidTuning:
    """Measure tuning and the pattern index, with a plaid's two gratings shown to ``eyes``."""
    trials = pattern_test(*preferred_frequencies(cell), contrast=PLAID_CONTRAST, eyes=eyes)
    curves = cell.predict(trials).reshape(-1, len(DIRECTIONS)).astype(np.float64)
    grating, plaid = curves[list(dict.fromkeys(eyes)).index("left")], curves[-1]
    means = SECONDS_PER_STIMULUS * np.stack([grating, plaid])
    counts = random.poisson(means[..., None], (*means.shape, EXPERIMENTS))
    return PlaidTuning(grating, plaid, float(np.nanmean(pattern_index_of_curves(counts[0], counts[1]).index)))


def plaid_matrix_rates(cell: Cascade, eyes: tuple[str, str]) -> np.ndarray:
    """Return spikes/s for each (first, second) component direction, as (12, 12)."""
    trials = plaid_matrix(*preferred_frequencies(cell), contrast=PLAID_CONTRAST, eyes=eyes)
    return cell.predict(trials).reshape(len(DIRECTIONS), -1)


def eye_tuning_of(cell: Cascade) -> EyeTuning:
    """Measure direction tuning through each eye and both, at the preferred frequencies."""
    return eye_tuning(cell, *preferred_frequencies(cell))


def _over_cells(
    measure: Callable[[Cascade], Any], rows: str, values: Sequence[float], **fixed: Any
) -> np.ndarray:
    """Apply ``measure`` to a grid of cells, and return (``values``, ``STRENGTHS`` of inhibition, ...).

    ``rows`` is the argument of ``baker2016`` that takes the ``values``, and ``fixed`` are its other
    arguments.
    """
    cells: list[dict[str, Any]] = [{rows: value, "inhibition": k} for value in values for k in STRENGTHS]
    measured = np.array([measure(baker2016(**fixed, **cell)) for cell in cells])
    return measured.reshape(len(values), len(STRENGTHS), *measured.shape[1:])


def pattern_index_maps(random: np.random.Generator, **fixed: Any) -> np.ndarray:
    """The monocular pattern index, the dichoptic one and the change, each (opponency, inhibition)."""

    def indices(cell: Cascade) -> list[float]:
        return [plaid_tuning(cell, eyes, random).pattern_index for eyes in (MONOCULAR, DICHOPTIC)]

    monocular, dichoptic = np.moveaxis(_over_cells(indices, "opponency", STRENGTHS, **fixed), -1, 0)
    return np.stack([monocular, dichoptic, dichoptic - monocular])


def dsi_map(condition: str, rows: str, **fixed: Any) -> np.ndarray:
    """Return 3D-tuned cells' DSI for "same" or "opposite" motion, as (``EYE_BALANCES``, inhibition)."""
    return _over_cells(
        lambda cell: eye_tuning_of(cell).selectivity(condition)[0], rows, EYE_BALANCES, tuning="3d", **fixed
    )


def panel_grid(title: str, rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """Return a titled figure and its (rows, columns) array of axes."""
    title = f"{title} (model cells, after Baker & Bair 2016)"
    return new_figure(title, rows, columns, (3.9 * columns, 2.8 * rows + 0.4))


def draw_curves(axes: Axes, title: str, curves: Mapping[str, np.ndarray], unit: str = "spikes/s") -> None:
    """Plot direction tuning curves, each (12,), keyed by their legend entries."""
    for (label, rates), colour in zip(curves.items(), _COLOURS, strict=False):
        axes.plot([*DIRECTIONS, 360], [*rates, rates[0]], "o-", color=colour, markersize=3, label=label)
    top = max(rates.max() for rates in curves.values())
    axes.set(xlabel="direction (deg)", ylabel=unit, xticks=range(0, 361, 90))
    axes.set(title=title, ylim=(0, top * (1.1 + 0.13 * len(curves))))
    axes.legend(loc="upper left")


def draw_plaids(axes: Axes, title: str, monocular: PlaidTuning, dichoptic: PlaidTuning) -> None:
    """Plot monocular and dichoptic plaid tuning, with their pattern indices in the legend."""
    curves = {f"monocular, PI {monocular.pattern_index:.1f}": monocular.plaid}
    draw_curves(axes, title, curves | {f"dichoptic, PI {dichoptic.pattern_index:.1f}": dichoptic.plaid})


def draw_matrix(
    axes: Axes, title: str, rates: np.ndarray, names: Sequence[str] = ("first", "second")
) -> None:
    """Draw the (12, 12) rates for all pairs of component directions."""
    mesh = axes.pcolormesh(DIRECTIONS, DIRECTIONS, rates.T, cmap="viridis", vmin=0)
    axes.set(xlabel=f"{names[0]} grating (deg)", ylabel=f"{names[1]} grating (deg)", aspect="equal")
    axes.set(title=title, xticks=range(0, 360, 90), yticks=range(0, 360, 90))
    axes.figure.colorbar(mesh, label="spikes/s")


def draw_index_maps(column: Sequence[Axes], letters: str, name: str, maps: np.ndarray) -> None:
    """Draw the three ``pattern_index_maps``, one in each panel."""
    kinds = ("monocular PI", "dichoptic PI", "dichoptic - monocular")
    for axes, letter, kind, values in zip(column, letters, kinds, maps, strict=True):
        draw_map(axes, f"{letter}  {name}: {kind}", values, "opponency")


def draw_map(axes: Axes, title: str, values: np.ndarray, rows: str) -> None:
    """Draw a map of the pattern index or the DSI, whose rows vary the argument ``rows`` of ``baker2016``."""
    limits = (-8, 8) if rows == "opponency" else (0, 1)
    levels = STRENGTHS if rows == "opponency" else EYE_BALANCES
    axes.pcolormesh(STRENGTHS, levels, values, cmap="RdBu_r", vmin=limits[0], vmax=limits[1])
    for (row, column), value in np.ndenumerate(values):
        dark = abs(value - np.mean(limits)) > 0.3 * np.ptp(limits)
        text = f"{value:.{1 if rows == 'opponency' else 2}f}" if np.isfinite(value) else "silent"
        colour = "white" if dark else "black"
        axes.text(STRENGTHS[column], levels[row], text, ha="center", va="center", fontsize=8, color=colour)
    axes.set(title=title, xlabel="MT inhibition k_inh", ylabel=_ROW_LABELS[rows])
    axes.set(xticks=STRENGTHS, yticks=levels)
