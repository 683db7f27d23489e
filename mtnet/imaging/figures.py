"""Figures of a fit of the population model."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mtnet.imaging.fit import LANDSCAPE_FREQUENCIES, ProfileFit
from mtnet.imaging.tables import ProfileTable

_UNITS = {"spatial_frequency": "c/deg", "temporal_frequency": "Hz", "speed": "deg/s", "direction": "deg"}
_MAX_PROFILES_DRAWN = 60


def draw_profiles(table: ProfileTable, fit: ProfileFit) -> Figure:
    """Each stimulus's measured profile under the fitted one (Figs. 7A and 8A of Rasch et al. 2013)."""
    count = min(len(table.conditions), _MAX_PROFILES_DRAWN)
    columns = min(count, 5 if count % 5 == 0 else 6)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1.7 * columns + 1.5, 1.35 * rows + 1.3), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    shown = [k for k, name in enumerate(table.fields) if name != "direction" or table.conditions[:, k].any()]
    for index, ax in enumerate(axes[:count]):
        own = np.flatnonzero(table.profile == index)
        own = own[np.argsort(table.orientation[own])]
        ax.plot(table.orientation[own], table.response[own], "k.", markersize=3)
        ax.plot(table.orientation[own], fit.predicted[own], color="tab:red")
        ax.set_title(
            ", ".join(f"{table.conditions[index, k]:g} {_UNITS[table.fields[k]]}" for k in shown), size=9
        )
    for ax in axes[count:]:
        ax.set_visible(False)
    figure.supxlabel("domain's preferred direction of drift (deg)", size=10)
    figure.supylabel("response" if table.kind == "gratings" else "horizontal - vertical", size=10)
    part = f"; the first {count} of {len(table.conditions)}" if count < len(table.conditions) else ""
    figure.suptitle(f"Profiles (black) and fit (red), r = {fit.correlation:.3f}{part}", size=11)
    return figure


def draw_landscape(fit: ProfileFit, spatial: float, temporal: float) -> Figure:
    """Draw r over both frequencies (Figs. 7B and 8B), marking the best ``spatial`` and ``temporal``."""
    figure = Figure(figsize=(5.4, 4.3), layout="constrained")
    ax = figure.subplots()
    mesh = ax.pcolormesh(*[LANDSCAPE_FREQUENCIES] * 2, fit.landscape(), vmin=0, vmax=1, shading="gouraud")
    if estimate := fit.estimates.get("spatial_frequency"):
        ax.plot([estimate.low, estimate.high], [temporal] * 2, color="tab:red")
    if estimate := fit.estimates.get("temporal_frequency"):
        ax.plot([spatial] * 2, [estimate.low, estimate.high], color="tab:red")
    ax.plot(spatial, temporal, "o", color="tab:red", markersize=3)
    ax.set(xscale="log", yscale="log", title="Goodness of fit; the best is in red")
    ax.set(xlabel="preferred spatial frequency (cycles/deg)", ylabel="preferred temporal frequency (Hz)")
    figure.colorbar(mesh, label="Pearson's r", extend="min")
    return figure


def draw_eccentricity(table: Mapping[str, np.ndarray]) -> Figure:
    """Critical speeds, and the spatial frequencies inferred from them (Fig. 4)."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = [
        ("critical_speed", "low", "high", "critical speed (deg/s)"),
        ("spatial_frequency", "spatial_frequency_low", "spatial_frequency_high", "inferred SF (cycles/deg)"),
    ]
    for ax, (value, low, high, label) in zip(figure.subplots(1, 2), panels, strict=True):
        ax.plot(table["eccentricity"], table[value], "ko", markersize=4)
        bounded = np.isfinite(table[low] + table[high])
        ax.vlines(table["eccentricity"][bounded], table[low][bounded], table[high][bounded], color="k")
        ax.set(xlabel="eccentricity (deg)", ylabel=label)
    return figure
