"""The figures of the Rust et al. (2006) reproduction. ``examples`` are five columns, component to pattern."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtnet.analysis.tuning.curves import preferred_direction
from mtnet.analysis.tuning.pattern import CRITERION, PatternIndex
from mtnet.data.recording import Block
from mtnet.models import Cascade
from mtnet.report.figures import new_figure
from mtnet.simulation.rust2006 import PLAID_SECONDS, plaid_experiment
from mtnet.stimuli.protocols import even_directions

_STAGES = {
    "v1": "V1, linear",
    "v1_normalized": "V1, normalized",
    "excitation": "MT excitation",
    "drive": "+ inhibition",
    "raw_excitation": "excitation,\nnot normalized",
    "raw_drive": "+ inhibition,\nnot normalized",
    "divisor": "normalization\nsignal",
    "rate": "firing rate",
}


def plaid_surfaces(plaids: Block, model: Cascade, examples: np.ndarray, index: np.ndarray) -> Figure:
    """Fig. 4: measured and predicted tuning and plaid matrices. ``index`` is each cell's pattern index."""
    predicted = model.predict(plaid_experiment())
    measured = plaids.responses.reshape(-1, *predicted.shape).mean(0) / PLAID_SECONDS
    figure, axes = new_figure("Simulated cells, fitted to hyperplaids alone", 5, 4, (10, 11))
    # The first 144 stimuli are the plaid matrix, and the last 12 are single gratings.
    steps = np.arange(12)
    for row, cell in zip(axes, examples, strict=True):
        shift = _centring_shift(predicted[:144, cell].reshape(12, 12))
        top = max(measured[:, cell].max(), predicted[:, cell].max())
        for (curves, surface), rates in zip((row[:2], row[2:]), (measured, predicted), strict=True):
            matrix = rates[:144, cell].reshape(12, 12)
            curves.plot(30 * steps, np.roll(rates[144:, cell], shift), ".-", label="grating")
            plaid = matrix[steps - 2, steps - 10]  # The components lie two steps either side of the plaid.
            curves.plot(30 * steps, np.roll(plaid, shift), ".-", color="C3", label="120° plaid")
            curves.set(xticks=[0, 180, 360])
            _surface(surface, matrix, shift, vmin=0, vmax=top)
        highest = max(panel.get_ylim()[1] for panel in row[::2])
        row[2].set_ylim(0, highest)
        row[0].set(ylim=(0, highest), ylabel=f"pattern index {index[cell]:.1f}\nspikes/s")
    for top_panel, bottom, title in zip(axes[0], axes[-1], 2 * ["measured"] + 2 * ["predicted"], strict=True):
        top_panel.set_title(title)
        bottom.set_xlabel("direction (deg)")
    axes[0, 0].legend(fontsize="small")
    return figure


def pattern_indices(
    measured: PatternIndex, predicted: np.ndarray, examples: np.ndarray, spread: np.ndarray
) -> Figure:
    """Figs. 2 and 5; bars are bootstrap SDs."""
    figure, ((scores, indices),) = new_figure("Simulated cells", 1, 2, (9, 4.6))
    for name, colour in (("component", "C0"), ("unclassified", "0.5"), ("pattern", "C3")):
        chosen = measured.classes == name
        scores.plot(measured.zc[chosen], measured.zp[chosen], "o", color=colour, label=name)
        indices.plot(measured.index[chosen], predicted[chosen], "o", color=colour)
    for offset in (-CRITERION, CRITERION):
        scores.axline((0, offset), slope=1, color="0.7", linestyle=":")
    scores.set(xlabel="Zc", ylabel="Zp")
    scores.legend()
    indices.errorbar(
        measured.index[examples], predicted[examples], spread, measured.error[examples], "none", ecolor="k"
    )
    indices.axline((0, 0), slope=1, color="0.7")
    indices.set(xlabel="measured pattern index", ylabel="predicted from hyperplaids")
    return figure


def parameters(
    model: Cascade, truth: Cascade, refits: list[Cascade], examples: np.ndarray, index: np.ndarray
) -> Figure:
    """Fig. 7, and below it the fitted values against the true ones; bars are bootstrap SDs."""
    figure, axes = new_figure(
        "Simulated cells: the upper trends are built in, and the fit recovers them", 2, 5, (14, 6)
    )
    true, resampled = _summaries(truth), [_summaries(refit) for refit in refits]
    for (upper, lower), (name, fitted) in zip(axes.T, _summaries(model).items(), strict=True):
        spread = np.std([summaries[name] for summaries in resampled], axis=0, ddof=1)
        for panel, values, label in ((upper, index, "pattern index"), (lower, true[name], "true value")):
            panel.plot(values, fitted, ".", color="0.5")
            panel.errorbar(values[examples], fitted[examples], spread, fmt="o", color="C3")
            panel.set_xlabel(label)
        lower.axline((fitted.mean(), fitted.mean()), slope=1, color="0.7")
        upper.set_title(name)
    for panel in axes[:, 0]:
        panel.set_ylabel("fitted value")
    return figure


def dissection(surfaces: dict[str, np.ndarray], examples: np.ndarray, index: np.ndarray) -> Figure:
    """Fig. 8: the plaid matrix at each stage. ``surfaces`` come from ``dissect``, each (12, 12, cells)."""
    title = (
        "The plaid matrix at each stage of the fitted model (simulated cells; each panel has its own scale)"
    )
    figure, axes = new_figure(title, 5, len(_STAGES), (14, 9.5))
    for row, cell in zip(axes, examples, strict=True):
        for panel, name in zip(row, _STAGES, strict=True):
            _surface(panel, surfaces[name][..., cell], _centring_shift(surfaces["rate"][..., cell]))
            panel.set_title(_STAGES[name] if cell == examples[0] else "")
            panel.label_outer()
        row[0].set_ylabel(f"pattern index {index[cell]:.1f}")
    figure.supxlabel("directions of the two components (deg), with the preferred one turned to 180")
    return figure


def _summaries(model: Cascade) -> dict[str, np.ndarray]:
    """Return the five quantities of Fig. 7, each (cells,)."""
    values = model.physiology()
    weights = values["readout.weights"] / values["readout.weights"].max(1, keepdims=True)
    strength, share = 1 - values["normalization.semisaturation"], values["normalization.tuned_share"]
    half_height = (1 - np.log(2) / values["channels.concentration"]).clip(-1)
    return {
        "V1 half-width (deg)": np.rad2deg(np.arccos(half_height)),
        "untuned weight, alpha2": strength * (1 - share),
        "tuned weight, alpha1": strength * share,
        "share of strong excitation": (weights > 0.2).mean(1),
        "share of strong inhibition": (weights < -0.2).mean(1),
    }


def _centring_shift(matrix: np.ndarray) -> int:
    """The steps that bring the preferred direction to 180 degrees."""
    return 6 - round(float(preferred_direction(even_directions(12), matrix.mean(0))) / 30)


def _surface(panel: Axes, matrix: np.ndarray, shift: int, **limits: Any) -> None:
    """Draw a (12, 12) plaid matrix, rolled by ``shift`` steps along both axes."""
    turned = np.roll(matrix, (shift, shift), (0, 1))
    panel.imshow(turned, origin="lower", extent=(-15, 345, -15, 345), cmap="gray", **limits)
    panel.set(xticks=[0, 180], yticks=[0, 180])
