"""Nishimoto & Gallant's (2011) switched model. ``docs/papers/nishimoto2011.md`` gives our reading of it."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from mtnet.errors import InputError, require_count, require_positive
from mtnet.layers import GaborBank, Noise, Output, Rectification, Stage
from mtnet.layers.gabor.lattice import frame_axes
from mtnet.layers.readouts.linear import LinearReadout
from mtnet.layers.v1.frame_normalization import FrameNormalization
from mtnet.layers.v1.normalization import GlobalNormalization
from mtnet.layers.v1.unit_selection import UnitSelection
from mtnet.models.cascade import Cascade
from mtnet.stimuli.movie import Geometry

# Cycles a frame. The paper's frame is two receptive fields wide, so these are 0.75 to 6 cycles a field.
_SPATIAL_FREQUENCIES, _MAX_SIMPLE_CELL_FREQUENCY = (1.5, 3.0, 6.0, 12.0), 4.0
_TEMPORAL_FREQUENCIES = (0.0, 2.0, 4.0, 8.0, 16.0, 30.0)
_ORIENTATIONS = (0, 30, 60, 90, 120, 150)
_CYCLES_PER_SD, _SPACING_IN_SDS = 0.5, 2.2
_TEMPORAL_SD = 0.025
# Stands for zero, which a frequency on a logarithmic scale cannot be.
_ZERO_FREQUENCY = 1e-6
# Larger frames are binned down toward the paper's 96 pixels. Filters stay clear of the Nyquist limit of 0.5.
_RESOLUTION, _MAX_CYCLES_PER_SAMPLE = 96, 0.4


def nishimoto2011(
    geometry: Geometry,
    neurons: Sequence[str],
    *,
    luminance_normalization: bool = False,
    exponent: float = 0.5,
    divisive_normalization: bool = True,
    semisaturation: float = 0.1,
    coverage: float = 0.6,
    lags: int = 10,
) -> Cascade:
    """The unfitted model, with a fixed front end. The defaults are the paper's best switch setting.

    Args:
        exponent: the static nonlinearity; the paper compares 0.5, 1 and 2.
        semisaturation: as a share of the normalization pool's mean.
        coverage: the share of the frame's width and height, about its middle, where filters are centred.
    """
    switches = {"luminance": luminance_normalization, "divisive": divisive_normalization}
    for name, switch in switches.items():
        if not isinstance(switch, bool):
            raise InputError(f"{name}_normalization must be true or false; got {switch!r}.")
    if not 0.25 <= require_positive("exponent", exponent) <= 4:
        raise InputError(f"exponent must be from 0.25 to 4; got {exponent}.")
    if require_positive("coverage", coverage) > 1:
        raise InputError(f"coverage is a share of the frame, at most 1; got {coverage}.")
    require_count("lags", lags)
    bank = _bank(geometry, coverage)
    selection = _distinct_units(bank)
    stages: dict[str, Stage] = {"luminance": FrameNormalization()} if luminance_normalization else {}
    stages |= {"bank": bank, "units": selection, "rectification": Rectification(exponent=float(exponent))}
    units = len(selection.filters)
    if divisive_normalization:
        stages["normalization"] = GlobalNormalization(units=units, semisaturation=semisaturation)
    for stage in stages.values():
        stage.requires_grad_(False)
    stages["readout"] = LinearReadout(neurons=len(neurons), units=units, lags=lags)
    stages["output"] = Output(neurons=len(neurons), nonlinearity="rectified")
    return Cascade(stages, neurons, Noise(neurons=len(neurons), distribution="squared_error"))


def _bank(geometry: Geometry, coverage: float) -> GaborBank:
    """Lay out the paper's filters. The first scale is spatially uniform, and the first channel static."""
    side = geometry.mean_side
    binning = max(1, int(side // _RESOLUTION))
    axes = frame_axes(geometry.height, geometry.width, binning, geometry.pixels_per_degree)
    bins, pitch = side / binning, max(axis.pitch for axis in axes)
    cycles = np.array([f / bins for f in _SPATIAL_FREQUENCIES if f / bins <= _MAX_CYCLES_PER_SAMPLE])
    widths = np.r_[_CYCLES_PER_SD * bins / _SPATIAL_FREQUENCIES[0], _CYCLES_PER_SD / cycles]
    grids = [
        [*(math.floor(coverage * axis.bins / spacing) + 1 for axis in axes), max(1, round(spacing))]
        for spacing in _SPACING_IN_SDS * widths
    ]
    deviation = max(_TEMPORAL_SD, 1 / geometry.frame_rate)
    # A frame one pixel across shows bars, which have one orientation.
    orientations = [0] if geometry.height == 1 else [90] if geometry.width == 1 else _ORIENTATIONS
    return GaborBank(
        spatial_frequencies=(np.r_[_ZERO_FREQUENCY, cycles] / pitch).tolist(),
        widths=(widths * pitch).tolist(),
        temporal_frequencies=[
            hertz for hertz in _TEMPORAL_FREQUENCIES if hertz <= _MAX_CYCLES_PER_SAMPLE * geometry.frame_rate
        ],
        temporal_widths=deviation,
        delay=2 * deviation,
        window=4 * deviation,
        orientations=orientations,
        geometry=asdict(geometry),
        grids=grids,
        binning=binning,
    )


def _distinct_units(bank: GaborBank) -> UnitSelection:
    """Every complex cell, and the simple cells of the coarse scales, without those that repeat another."""
    channels, directions, _ = bank.shape
    scales = bank.sites().membership.argmax(0).numpy()
    channel, direction, scale = (
        axis.ravel()
        for axis in np.meshgrid(np.arange(channels), np.arange(directions), scales, indexing="ij")
    )
    # A static filter equals that of the opposite direction, and a uniform one those of all directions.
    distinct = direction < np.where(scale == 0, 1, np.where(channel == 0, directions // 2, directions))
    coarse = np.array([0, *_SPATIAL_FREQUENCIES])[scale] <= _MAX_SIMPLE_CELL_FREQUENCY
    has_odd = (scale > 0) | (channel > 0)
    simple = [np.flatnonzero(distinct & coarse & (has_odd | (phase % 2 == 0))) for phase in range(4)]
    return UnitSelection(
        complex_cells=np.flatnonzero(distinct).tolist(),
        simple_cells=np.concatenate(simple).tolist(),
        phases=np.repeat(np.arange(4), [len(cells) for cells in simple]).tolist(),
    )
