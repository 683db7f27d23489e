"""The figures of ``mtnet reproduce rasch2013``."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mtnet.analysis.motion_streaks import critical_speed, difference_profiles
from mtnet.imaging.simulation import Maps
from mtnet.imaging.tables import PAPER_DOT_RADIUS
from mtnet.models import Cascade
from mtnet.stimuli import Gratings

_DOMAIN = "domain's preferred drift (deg)"


def inversion(model: Cascade, radii: np.ndarray, critical_speeds: np.ndarray) -> Figure:
    """Difference profiles over speed, and the critical speed over dot radius."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    curves, image, radius = figure.subplots(1, 3)
    orientation = model.physiology()["population.orientation"]
    speeds = [1, 2, 4, 8, 16, 32]
    profiles = difference_profiles(model, speeds, PAPER_DOT_RADIUS)
    curves.plot(
        orientation, profiles.T / np.abs(profiles).max(), label=[f"{speed} deg/s" for speed in speeds]
    )
    curves.set(xlabel=_DOMAIN, ylabel="horizontal - vertical", title="Difference profiles")
    curves.legend(fontsize=8, frameon=False)
    fine = np.linspace(1, 10, 46)
    profiles = difference_profiles(model, fine, PAPER_DOT_RADIUS)
    image.pcolormesh(fine, orientation, profiles.T, cmap="RdBu_r", norm=CenteredNorm())
    image.axvline(critical_speed(model, PAPER_DOT_RADIUS), color="k", linestyle="--")
    image.set(xlabel="speed (deg/s)", ylabel=_DOMAIN, title="Inversion at the critical speed")
    radius.plot(radii, critical_speeds, "ko-", markersize=3)
    radius.set(xlabel="dot radius (deg)", ylabel="critical speed (deg/s)", title="Dot size", ylim=(0, None))
    return figure


def shapes(models: Mapping[str, Cascade]) -> Figure:
    """Each receptive-field shape's orientation profiles over spatial frequency."""
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    frequencies = np.geomspace(0.3, 9.6, 41)
    for ax, (name, model) in zip(figure.subplots(1, len(models), sharey=True), models.items(), strict=True):
        profiles = model.predict(Gratings(90, frequencies, 8))
        mesh = ax.pcolormesh(
            frequencies, model.physiology()["population.orientation"], profiles.T, vmin=0, vmax=1
        )
        ax.set(xscale="log", xlabel="grating (cycles/deg)", title=name)
        ax.set_xticks([0.3, 1, 3, 9], ["0.3", "1", "3", "9"])
        ax.minorticks_off()
    figure.axes[0].set_ylabel(_DOMAIN)
    figure.colorbar(mesh, label="response to drift at 90 deg")
    return figure


def maps(cortex: Maps, critical_speeds: np.ndarray) -> Figure:
    """A simulated reference map, its slowest and fastest difference maps, and the critical-speed map."""
    figure = Figure(figsize=(10, 5), layout="constrained")
    limit = 2 * cortex.maps.std()
    difference = {"cmap": "gray", "vmin": -limit, "vmax": limit}
    low, high = np.nanpercentile(critical_speeds, [1, 99])
    panels: list[tuple[np.ndarray, str, dict]] = [
        (cortex.reference, "Reference map (deg)", {"cmap": "hsv", "interpolation": "nearest"}),
        (critical_speeds, "Critical speed (deg/s)", {"vmin": low, "vmax": high}),
        *(
            (cortex.maps[k], f"Horizontal - vertical, {cortex.speeds[k]:g} deg/s", difference)
            for k in (0, -1)
        ),
    ]
    extent = (cortex.eccentricity[0], cortex.eccentricity[-1], 0, 1)
    for ax, (values, title, style) in zip(figure.subplots(2, 2).ravel(), panels, strict=True):
        figure.colorbar(ax.imshow(values, extent=extent, aspect="auto", **style))
        ax.set(title=title, xlabel="eccentricity (deg)", yticks=[])
    figure.suptitle("Simulated cortex")
    return figure
