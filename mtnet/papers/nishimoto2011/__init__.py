"""Nishimoto & Gallant (2011, J Neurosci 31:14551): spectral receptive fields, on simulated neurons.

The text does not fix the bank. Ours has 0, 1.5, 3, 6 and 12 cycles a frame, 0, 2, 4, 8, 16 and 30 Hz, and 12
directions, with simple cells up to 3 cycles: 4,626 complex and 1,342 simple cells without duplicates.
Frequencies that a small or slow movie cannot show are left out, and the lags follow the temporal envelope.

Eq. 4 is read as sqrt(L0^2 + L90^2), and Eq. 9 as a step against the gradient. Boosting computes all gradients
only now and then, and in between steps among the 256 steepest.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mtnet.analysis.filters.spectral import SpectralField, spectral_field
from mtnet.analysis.filters.spectral_indices import spectral_indices
from mtnet.data.recording import Block, Recording
from mtnet.fitting.linear.boosting import boost
from mtnet.fitting.linear.lagged import LinearFit
from mtnet.fitting.linear.method import install_fit, readout_features
from mtnet.fitting.preparation import calibrate
from mtnet.models import Cascade
from mtnet.models.nishimoto import nishimoto2011
from mtnet.papers.findings import Finding
from mtnet.report.figures import save_figure
from mtnet.report.spectral_figure import draw_views
from mtnet.stimuli import Movie
from mtnet.stimuli.naturalistic import naturalistic_movie

_FRAMES, _NULL_NEURONS = 24_000, 7
BLOB, FOUR_DIRECTIONS = "single blob (Fig. 8A)", "four directions (Fig. 8B)"
SCATTERED = "random inputs (Fig. 8C)"
RING, PARTIAL_RING = "ring", "partial ring"
# The blob and the rings are on one plane: this direction, and 16 Hz at 6 cycles a frame.
DIRECTION, PEAK_HERTZ, PEAK_CYCLES = 60, 16.0, 6.0
# The mean rate in spikes/s, and the SD of the linear drive as a fraction of it.
_RATE, _MODULATION = 25.0, 0.8
# The true weights at lags of 0 to 3 frames.
_LAG_PROFILE = (0.0, 0.5, 1.0, 0.5)
_SCATTERED_INPUTS = 10

# By neuron: its true and its estimated spectral field.
Fields = Mapping[str, tuple[SpectralField, SpectralField]]


def reproduce(folder: Path, seed: int) -> list[Finding]:
    """Estimate neurons of known shape from 24,000 frames; write fig8.png and rings.png."""
    return reproduce_on(naturalistic_movie(_FRAMES, seed=seed), _NULL_NEURONS, folder, seed)


def reproduce_on(movie: Movie, null_neurons: int, folder: Path, seed: int) -> list[Finding]:
    """``reproduce`` with a given movie and number of random neurons."""
    fields = _recover(movie, null_neurons, seed)
    save_figure(_draw(fields, [BLOB, FOUR_DIRECTIONS, SCATTERED]), folder / "fig8.png")
    save_figure(_draw(fields, [RING, PARTIAL_RING, BLOB]), folder / "rings.png")
    units = len(nishimoto2011(movie.geometry, ["any"]).stages["units"].get_buffer("filters"))
    findings = [Finding("Filters in the bank", "5956", str(units), "the text does not fix the grid")]
    for name in (BLOB, FOUR_DIRECTIONS, SCATTERED):
        note = "r of true and estimated spectra"
        findings.append(Finding(f"Recovery: {name}", "recovered", _similarity(*fields[name]), note))
    for name, paper in [(RING, "about 1"), (PARTIAL_RING, "between"), (BLOB, "about 0")]:
        true, found = (spectral_indices(field, seed=seed) for field in fields[name])
        label = name.partition(" (")[0]
        ratio = f"true weights give {true.horizontal_vertical:.2f}"
        plane = f"plane {found.direction:.0f} deg, {found.speed:.0f} deg/s; "
        plane += f"true {true.direction:.0f}, {true.speed:.0f}"
        findings += [
            Finding(f"Horizontal-vertical ratio (Fig. 7A): {label}", paper, found.horizontal_vertical, ratio),
            Finding(f"On-plane ratio: {label}", "near 1 if planar", found.on_plane, plane),
        ]
    null = [spectral_indices(fields[name][1], shuffles=0).on_plane for name in fields if "null" in name]
    spread = f"{len(null)} refitted random neurons, SD {np.std(null):.2f}; the paper has 150"
    return [
        *findings,
        Finding("Null on-plane ratio (Fig. 6A)", 0.36, float(np.mean(null)), spread),
        Finding("On-plane ratio of MT, excitatory (Fig. 6A)", 0.59, None),
        Finding("On-plane ratio of MT, suppressive (Fig. 6B)", 0.18, None),
        Finding("Prediction r in MT (Fig. 3B)", 0.52, None, "against a smoothed response"),
    ]


def _similarity(true: SpectralField, found: SpectralField) -> float:
    """The correlation of two fields, excitatory less suppressive, over all the bank's frequencies."""
    spatial, temporal = true.reach()
    grid = np.meshgrid(*(np.linspace(-f, f, 41) for f in (spatial, spatial, temporal)), sparse=True)
    return float(np.corrcoef([np.subtract(*field.amplitude(*grid)).ravel() for field in (true, found)])[0, 1])


def _draw(fields: Fields, names: list[str]) -> Figure:
    """Draw the true and the estimated field of each named neuron."""
    figure = Figure(figsize=(16, 3.3 * len(names)), layout="constrained")
    figure.suptitle(
        "Simulated neurons: excitatory (red) and suppressive (blue) at 25, 50 and 75% of the peak"
    )
    rows = figure.subfigures(len(names), 2, squeeze=False, width_ratios=[2, 3])
    for name, row in zip(names, rows, strict=True):
        # Both are turned the same way, so that they can be compared by eye.
        indices = spectral_indices(fields[name][0], shuffles=0)
        for part, field, label, views in zip(row, fields[name], ("true", "estimated"), (2, 3), strict=True):
            part.suptitle(f"{name}: {label}", fontweight="bold", fontsize=10)
            draw_views(part.subplots(1, views, subplot_kw={"projection": "3d"}), field, indices)
    return figure


def _recover(movie: Movie, null_neurons: int, seed: int) -> Fields:
    """Simulate a neuron of each shape and ``null_neurons`` random ones, and refit them to their spikes."""
    random = np.random.default_rng(seed)
    names = [
        BLOB,
        FOUR_DIRECTIONS,
        SCATTERED,
        RING,
        PARTIAL_RING,
        *(f"null {n}" for n in range(null_neurons)),
    ]
    model = nishimoto2011(movie.geometry, names)
    calibrate(model, Recording([Block(movie, np.ones((len(movie), len(names))))], names))
    features = readout_features(model, [movie])

    truth = _true_neurons(model, features, random)
    install_fit(model, truth, features, np.full(len(names), _RATE))
    true_fields = [spectral_field(model, name) for name in names]
    spikes = random.poisson(np.maximum(truth.predict(features), 0) / movie.frame_rate)
    install_fit(model, boost(features, spikes * movie.frame_rate), features, np.full(len(names), _RATE))
    return {name: (true, spectral_field(model, name)) for name, true in zip(names, true_fields, strict=True)}


def _true_neurons(model: Cascade, features: np.ndarray, random: np.random.Generator) -> LinearFit:
    """Return the linear weights of the five shapes and of the random neurons.

    ``features`` are the filters' outputs, (frames, filters), by which the weights are scaled to
    ``_MODULATION``.
    """
    stages: Mapping = dict(model.stages.items())
    selection, sites = stages["units"], stages["bank"].sites()
    filters = selection.filters.numpy()
    kind, site = np.divmod(filters, len(sites.position))
    scale = sites.membership.argmax(0).numpy()[site]
    direction, spatial, hertz = (
        part.reshape(-1, part.shape[-1])[kind, scale] for part in spectral_field(model).centres()
    )
    geometry = stages["bank"].geometry
    side = np.sqrt(geometry.height * geometry.width) / geometry.pixels_per_degree
    cycles = spatial * side
    # Complex cells under a Gaussian receptive field, with the same total in each scale.
    centre = sites.position.new_zeros(2)
    is_complex = np.arange(len(filters)) < selection.sizes[0]
    spatial_weight = sites.gaussian(centre, centre + side / 8).numpy()[site] * is_complex

    def inputs(angle: float, frequency: float, at_cycles: float = PEAK_CYCLES) -> np.ndarray:
        """Return (filters,) weights on the complex cells of one direction (deg) and frequency (Hz)."""
        period = 360 if frequency else 180
        aligned = np.abs((direction - angle + 1) % period - 1) < 0.5
        tuned = np.isclose(hertz, frequency, atol=0.1) & np.isclose(cycles, at_cycles, rtol=0.05)
        return spatial_weight * aligned * tuned

    def arc(widest: int) -> np.ndarray:
        """Return the weights of a ring on the velocity plane, out to ``widest`` degrees either side."""
        # The bank's nearest frequencies to the plane's 16 cos(offset) Hz.
        on_plane = {0: 16, 30: 16, -30: 16, 60: 8, -60: 8, 90: 0}
        return np.sum([inputs(DIRECTION + turn, f) for turn, f in on_plane.items() if abs(turn) <= widest], 0)

    scattered = [
        inputs(30 * int(random.integers(12)), random.choice([0, 2, 4, 8, 16, 30]), random.choice([3, 6, 12]))
        for _ in range(_SCATTERED_INPUTS)
    ]
    # Each of these inputs is one V1 neuron, somewhere in the receptive field.
    scattered = [np.arange(len(pool)) == random.choice(len(pool), p=pool / pool.sum()) for pool in scattered]
    four = [inputs(angle, PEAK_HERTZ) for angle in (0, 90, 180, 270)]
    shapes = np.array([arc(0), np.sum(four, 0), np.sum(scattered, 0), arc(90), arc(60)])
    null = random.normal(size=(len(model.neurons) - len(shapes), len(filters)))
    standardized = np.concatenate([shapes, null])
    lags = np.pad(_LAG_PROFILE, (0, stages["readout"].lags - len(_LAG_PROFILE)))
    deviation = np.array([max(unit.std(), 1e-12) for unit in features.T])
    weights = (standardized[:, None] / deviation * lags[:, None]).astype(np.float32)
    zeros = np.zeros(len(weights))
    drive = LinearFit(weights, zeros, zeros, True).predict(features)
    gain = _MODULATION * _RATE / drive.std(0)
    weights *= gain[:, None, None].astype(np.float32)
    return LinearFit(weights, _RATE - gain * drive.mean(0), zeros, True)
