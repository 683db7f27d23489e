"""The spectral receptive field, sampled on a grid for the page's viewer."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtnet.analysis.filters.quadratic import SpectralResponse
from mtnet.analysis.filters.spectral import SpectralField, spectral_field
from mtnet.analysis.filters.spectral_indices import spectral_indices
from mtnet.analysis.tuning.probes import covers_all_directions, log_spaced
from mtnet.errors import InputError, MtnetWarning
from mtnet.report.panels.panel import Axis, Map, Omitted, Panel, Volume
from mtnet.report.probed_neuron import ProbedNeuron

_TITLE = "Spectral receptive field"
_SPATIAL_STEPS, _TEMPORAL_STEPS = 25, 13
# The grid shrinks to where the field is above this share of its peak; the outer surface is at 0.25.
_EDGE_LEVEL = 0.2
# A map that peaks below this percentage of the other holds little but sampling error.
_WEAKEST_MAP = 5


def spectral_panels(neuron: ProbedNeuron, response: SpectralResponse | None = None) -> list[Panel | Omitted]:
    """A volume; or, for frames one pixel across, a map of excitation and one of suppression.

    After movies the field is that of the whole ``response``. After trials it is the sum of the weighted
    filters' spectra.
    """
    probe = neuron.probe
    if response is not None:
        return _response_panels(neuron, response)
    if not probe.grating:
        return [Omitted(_TITLE, probe.no_gratings)]
    if not (
        covers_all_directions(probe) and all(len(log_spaced(span, 2)) > 1 for span in probe.spans.values())
    ):
        return [Omitted(_TITLE, "It needs stimuli that vary in direction and in both frequencies.")]
    try:
        field = spectral_field(neuron.own_model)
    except InputError as error:
        return [Omitted(_TITLE, str(error))]
    if not field.weights.any():
        return [Omitted(_TITLE, "The model gives no filter any weight.")]
    axes = _grid(*_limits(field))
    values = _percent(field.amplitude(*np.meshgrid(*axes, indexing="ij", sparse=True)))
    volume = _volume(
        neuron, axes, values, f"The weighted sum of the filters' spectra. {_velocity_plane_sentence(neuron)}"
    )
    return [replace(volume, extrapolated="The gratings sampled only a part of this space.")]


def _response_panels(neuron: ProbedNeuron, response: SpectralResponse) -> list[Panel | Omitted]:
    """The spectral receptive field: the whole model's gain over spatial and temporal frequency."""
    bins = response.bins
    if bins.count == 1:
        return [Omitted(_TITLE, "These frames have one pixel, so they hold no spatial frequency.")]
    flat = [axis.bins == 1 for axis in (bins.columns, bins.rows)]

    def sampled(spatial: float, temporal: float) -> tuple[list[np.ndarray], np.ndarray]:
        across, _, up = _grid(spatial, temporal, fine=any(flat))
        axes = [*(np.zeros(1) if is_flat else across for is_flat in flat), up]
        return axes, response.gain(*axes)

    highest = 0.5 / max(bins.rows.pitch, bins.columns.pitch), bins.geometry.frame_rate / 2
    axes, change = sampled(*highest)
    occupied = _occupied(np.meshgrid(*axes, indexing="ij", sparse=True), np.abs(change))
    axes, change = sampled(
        *(min(top, 1.15 * at + top / 10) for top, at in zip(highest, occupied, strict=True))
    )
    values = _percent((np.maximum(change, 0), np.maximum(-change, 0)))
    caption = "How a faint drifting grating changes the whole model's mean rate, amid noise like the movies."
    if any(flat):
        return [*_maps(neuron, axes, values, caption)]
    # Values far below the outer surface are not drawn, and would double the size of the page.
    values[values < 100 * _EDGE_LEVEL / 2] = 0
    return [_volume(neuron, axes, values, f"{caption} {_velocity_plane_sentence(neuron)}")]


def _grid(spatial: float, temporal: float, fine: bool = False) -> list[np.ndarray]:
    """Rightward, upward and temporal frequencies, out to these."""
    across, up = (2 * steps - 1 if fine else steps for steps in (_SPATIAL_STEPS, _TEMPORAL_STEPS))
    return [*[np.linspace(-spatial, spatial, across)] * 2, np.linspace(0, temporal, up)]


def _volume(neuron: ProbedNeuron, axes: list[np.ndarray], values: np.ndarray, caption: str) -> Volume:
    unit = f"cycles/{neuron.length}"
    return Volume(
        key="spectral",
        title=_TITLE,
        caption=f"{caption.rstrip()} Surfaces are at 25, 50 and 75% of the peak. Drag to rotate.",
        labels=[f"Rightward ({unit})", f"Upward ({unit})", "Temporal frequency (Hz)"],
        positions=axes,
        excitatory=values[0],
        suppressive=values[1],
    )


def _occupied(grid: Sequence[np.ndarray], strength: np.ndarray) -> tuple[float, float]:
    """The highest spatial and temporal frequency of a grid at which ``strength`` passes ``_EDGE_LEVEL``."""
    x, y, t = ((np.abs(axis) * (strength >= _EDGE_LEVEL * strength.max())).max() for axis in grid)
    return max(x, y), t


def _limits(field: SpectralField) -> tuple[float, float]:
    """The spatial and temporal frequency out to which the field is drawn."""
    spatial, temporal = field.reach()
    # Steps are finer toward zero, so that the narrow spectrum of a coarse filter is not missed.
    across = spatial * np.linspace(-1, 1, _SPATIAL_STEPS) * np.abs(np.linspace(-1, 1, _SPATIAL_STEPS))
    grid = np.meshgrid(across, across, np.linspace(0, temporal, _TEMPORAL_STEPS), indexing="ij", sparse=True)
    x, t = _occupied(grid, np.maximum(*field.amplitude(*grid)))
    return min(spatial, 1.15 * max(x, spatial / 50)), min(temporal, t + temporal / _TEMPORAL_STEPS)


def _percent(fields: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Both on one scale, so that weak suppression stays small."""
    return np.rint(100 * np.array(fields) / max(np.max(fields), 1e-30)).astype(int)


def _velocity_plane_sentence(neuron: ProbedNeuron) -> str:
    """Nishimoto & Gallant's indices, for a direction-selective neuron that its weights describe in full."""
    if not neuron.direction_selective:
        return ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", MtnetWarning)
            found = spectral_indices(spectral_field(neuron.own_model), shuffles=0)
    except (InputError, MtnetWarning):
        return ""
    if not math.isfinite(found.speed):
        return ""
    return (
        f"The best velocity plane holds {found.on_plane:.0%} of the readout's excitatory weight. Its "
        f"horizontal-vertical ratio is {found.horizontal_vertical:.2f} (a blob has 0 and a ring 1)."
    )


def _maps(neuron: ProbedNeuron, axes: list[np.ndarray], values: np.ndarray, caption: str) -> list[Map]:
    horizontal = len(axes[0]) > 1
    return [
        Map(
            key=f"spectral-{name}",
            title=f"Spectral field: {name}",
            caption=f"{caption} Negative frequencies move the other way.",
            x=Axis(f"{'Rightward' if horizontal else 'Upward'} (cycles/{neuron.length})"),
            y=Axis("Temporal frequency (Hz)"),
            columns=axes[not horizontal],
            rows=axes[2],
            values=part.reshape(-1, len(axes[2])).T,
            label="Percent of the stronger field's peak",
            square=True,
        )
        for name, part in zip(("excitation", "suppression"), values, strict=True)
        if part.max() >= _WEAKEST_MAP
    ]
