"""Rasch, Chen, Wu, Lu & Roe (2013), from Table 1's parameters and simulated imaging data.

Bandwidth: k = (2^B - 1) / (2^B + 1) for B octaves, and d = sqrt(ln 4) / k. The paper prints 2^2B, which does
not give its own critical speed.

Response: the square root of the integral in Eq. A1. Filters are cosine-phase Gabors in space and time, with
all cross-terms. Dots are the Gaussian blobs of Eq. A10, not discs.

Fig. 9's shapes come with no equations. With x = frequency / SF, "log_gabor" is a Gaussian in log x,
"gamma_mises" is (x e^(1-x))^n, and "hermite" is (x e^((1-x^2)/2))^n. The bandwidth sets n. Each is multiplied
by a von Mises function with the Gabor's orientation bandwidth.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mtnet.analysis.imaging import critical_speed_map
from mtnet.analysis.motion_streaks import critical_speed, difference_profiles
from mtnet.imaging.figures import draw_eccentricity, draw_landscape, draw_profiles
from mtnet.imaging.fit import fit_profiles, infer_spatial_frequency
from mtnet.imaging.simulation import FINE_SPEEDS, OCTAVE_SPEEDS, Maps, SimulatedCortex
from mtnet.imaging.tables import PAPER_DOT_RADIUS
from mtnet.layers.formulas.population_field import SHAPES
from mtnet.models import Cascade
from mtnet.models.rasch import rasch2013
from mtnet.papers.findings import Finding
from mtnet.report.figures import new_figure, save_figure
from mtnet.stimuli import Gratings

# Table 1's temporal over spatial frequency, in deg/s.
_PREFERRED_SPEED = 10.4 / 3.28
_DOTS = f"dot radius {PAPER_DOT_RADIUS} deg"
_DOMAIN = "domain's preferred drift (deg)"


def reproduce(folder: Path, seed: int, experiments: int = 20) -> list[Finding]:
    """Compute the model's predictions, and what fits recover from simulated dots and maps.

    The fits to dots are repeated for ``experiments`` draws of the noise.
    """
    return _predictions(folder) + _from_dots(folder, seed, experiments) + _from_maps(folder, seed)


def _predictions(folder: Path) -> list[Finding]:
    """Draw Figs. 7C and 9, and compute Table 1's critical speed for several dot sizes."""
    model, no_cross_terms = rasch2013(), rasch2013(cross_terms=False)
    radii = np.linspace(0.05, 0.5, 10)
    speeds = np.array([critical_speed(model, radius) for radius in radii])
    save_figure(_draw_inversion(model, radii, speeds), folder / "fig7c_inversion.png")
    save_figure(_draw_shapes({shape: rasch2013(shape=shape) for shape in SHAPES}), folder / "fig9_shapes.png")
    slow, fast = difference_profiles(model, [2, 16], PAPER_DOT_RADIUS).argmax(1) * 180 / len(model.neurons)
    plain, closed_form = "without cross-terms", critical_speed(model, PAPER_DOT_RADIUS, "closed_form")
    slope = float((speeds[-1] - speeds[0]) / (radii[-1] - radii[0]))
    constant = critical_speed(model, 0, "closed_form") / _PREFERRED_SPEED
    return [
        Finding("critical speed, deg/s (Table 1)", 3.7, critical_speed(model, PAPER_DOT_RADIUS), _DOTS),
        Finding("  without cross-terms", "-", critical_speed(no_cross_terms, PAPER_DOT_RADIUS)),
        Finding("  closed form (Eq. A11)", "-", closed_form, plain),
        *(Finding(f"  dot radius {size} deg", "-", critical_speed(model, size)) for size in (0.1, 0.2, 0.5)),
        Finding("  white noise", "-", critical_speed(model, 0)),
        Finding("profile's peak at 2 deg/s, deg (Fig. 1F)", 0, float(slow), "bars across the motion"),
        Finding("profile's peak at 16 deg/s, deg", 90, float(fast), "bars along the motion"),
        Finding("slope with dot radius, 1/s (Discussion)", "about 25", slope, "from 0.05 to 0.5 deg"),
        Finding("white-noise constant (Eq. 2)", "about 1.5", constant, plain),
        Finding("  with cross-terms", "-", critical_speed(model, 0) / _PREFERRED_SPEED),
    ]


def _from_dots(folder: Path, seed: int, experiments: int) -> list[Finding]:
    """Recover TF / SF from simulated difference profiles (Fig. 8).

    As in the paper, the fit holds Table 1's spatial frequency, which is not the simulated population's own.
    """
    findings = []
    for design, speeds in [("41 speeds, 2-10 deg/s", FINE_SPEEDS), ("6 speeds, 1-32 deg/s", OCTAVE_SPEEDS)]:
        errors, correlations = [], []
        for index in range(seed * experiments, (seed + 1) * experiments):
            cortex = SimulatedCortex(index, "dots", spatial_frequency=3.0, temporal_frequency=11.0)
            table = cortex.profiles(speeds)
            fit = fit_profiles(rasch2013(), table, starts=2, seed=seed)
            ratio = cortex.temporal_frequency / cortex.spatial_frequency
            errors.append(100 * abs(fit.estimates["preferred_speed"].value / ratio - 1))
            correlations.append(fit.correlation)
        note = f"{design}; median of {experiments} fits, r = {np.mean(correlations):.2f}"
        findings += [
            Finding("error of TF/SF from dots, % (Fig. 8)", "under 5", float(np.median(errors)), note),
            Finding("  the largest", "-", max(errors), f"{sum(error < 5 for error in errors)} are under 5%"),
        ]
    _save_simulated(draw_profiles(table, fit), folder / "fig8a_dot_profiles.png")
    landscape = draw_landscape(fit, 3.28, fit.estimates["temporal_frequency"].value)
    _save_simulated(landscape, folder / "fig8b_landscape.png")
    return findings


def _save_simulated(figure: Figure, path: Path) -> None:
    figure.suptitle(f"Simulated data. {figure.get_suptitle()}", size=11)
    save_figure(figure, path)


def _from_maps(folder: Path, seed: int) -> list[Finding]:
    """Recover spatial frequency across eccentricity from simulated difference maps (Figs. 3 and 4)."""
    cortex = SimulatedCortex(seed, spatial_frequency=3.28, temporal_frequency=10.4)
    maps, speeds = cortex.maps(), cortex.critical_speeds()
    save_figure(_draw_maps(maps, critical_speed_map(*maps[:3], smoothing=12)), folder / "fig3_maps.png")
    speeds |= infer_spatial_frequency(cortex.model(), speeds, cortex.dot_radius, {})
    _save_simulated(draw_eccentricity(speeds), folder / "fig4_eccentricity.png")
    true = [cortex.model(eccentricity) for eccentricity in speeds["eccentricity"]]
    frequency = np.array([model.physiology()["population.spatial_frequency"] for model in true])
    error = 100 * float(np.abs(speeds["spatial_frequency"] / frequency - 1).max())
    return [
        Finding(
            "error of SF from critical speeds, % (Fig. 4B)",
            "-",
            error,
            "worst of 6 simulated strips of cortex",
        ),
        Finding("correlation with imaged profiles (Figs. 7-9)", "0.82 to 0.96", None),
    ]


def _draw_inversion(model: Cascade, radii: np.ndarray, critical_speeds: np.ndarray) -> Figure:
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


def _draw_shapes(models: Mapping[str, Cascade]) -> Figure:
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


def _draw_maps(cortex: Maps, critical_speeds: np.ndarray) -> Figure:
    """A simulated reference map, its slowest and fastest difference maps, and the critical-speed map."""
    figure, axes = new_figure("Simulated cortex", 2, 2, (10, 5))
    limit = 2 * cortex.maps.std()
    grey = {"cmap": "gray", "vmin": -limit, "vmax": limit}
    low, high = np.nanpercentile(critical_speeds, [1, 99])
    panels: list[tuple[np.ndarray, str, dict]] = [
        (cortex.reference, "Reference map (deg)", {"cmap": "hsv", "interpolation": "nearest"}),
        (critical_speeds, "Critical speed (deg/s)", {"vmin": low, "vmax": high}),
        *((cortex.maps[k], f"Horizontal - vertical, {cortex.speeds[k]:g} deg/s", grey) for k in (0, -1)),
    ]
    extent = (cortex.eccentricity[0], cortex.eccentricity[-1], 0, 1)
    for ax, (values, title, style) in zip(axes.flat, panels, strict=True):
        figure.colorbar(ax.imshow(values, extent=extent, aspect="auto", **style))
        ax.set(title=title, xlabel="eccentricity (deg)", yticks=[])
    return figure
