"""Isosurfaces of a spectral receptive field, in the format of Nishimoto & Gallant's (2011) Fig. 4."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mtnet.analysis.filters.spectral import SpectralField
from mtnet.analysis.filters.spectral_indices import SpectralIndices
from mtnet.report.drawing import draw_isosurfaces

# Title, elevation and azimuth.
_VIEWS = (("oblique", 20, -125), ("from the side", 0, -90), ("from above", 90, -90))
_SAMPLES = 33


def draw_spectral_field(field: SpectralField, indices: SpectralIndices) -> Figure:
    """Three views, turned so that the optimal direction lies along the first axis."""
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    panels = figure.subplots(1, len(_VIEWS), subplot_kw={"projection": "3d"})
    draw_views(panels, field, indices)
    figure.suptitle(
        f"{field.neuron}: excitatory (red) and suppressive (blue) at 25, 50 and 75% of the peak; "
        "optimal plane in grey",
        parse_math=False,
        fontsize=10,
    )
    return figure


def draw_views(panels: Sequence[Any], field: SpectralField, indices: SpectralIndices) -> None:
    """Draw on up to three 3D axes. Both signs share one peak, so that weak suppression stays small."""
    spatial, temporal = field.reach()
    # Samples crowd toward zero, where the narrow spectra of the coarse filters are.
    even = np.linspace(-1, 1, _SAMPLES)
    positions = [limit * even * (0.5 + 0.5 * np.abs(even)) for limit in (spatial, spatial, temporal)]
    along, across, hertz = np.meshgrid(*positions, indexing="ij", sparse=True)
    turned = (along + 1j * across) * np.exp(1j * np.radians(np.nan_to_num(indices.direction)))
    amplitudes = field.amplitude(turned.real, turned.imag, hertz)
    percent = [100 * amplitude / (np.max(amplitudes) or 1) for amplitude in amplitudes]
    for panel, (title, elevation, azimuth) in zip(panels, _VIEWS, strict=False):
        draw_isosurfaces(panel, positions, percent, rasterized=True)
        if math.isfinite(indices.speed):
            edge = min(spatial, temporal / indices.speed) * np.array([-1, 1, 1, -1, -1])
            panel.plot(
                edge, spatial * np.array([-1, -1, 1, 1, -1]), indices.speed * edge, color="0.4", lw=0.8
            )
        panel.set_proj_type("ortho")
        panel.view_init(elevation, azimuth)
        panel.set_box_aspect((1, 1, 1), zoom=0.85 if title == "oblique" else 1.1)
        panel.set(xlim=(-spatial, spatial), ylim=(-spatial, spatial), zlim=(-temporal, temporal))
        panel.set_title(title, fontsize=9)
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize=7, pad=0)
        unit = f"cycles/{field.length_unit}"
        labels = {"x": f"along ({unit})", "y": f"across ({unit})", "z": "Hz"}
        edge_on = {0: "y", 90: "z"}.get(elevation)
        for name, label in labels.items():
            axis = getattr(panel, f"{name}axis")
            if name == edge_on:
                axis.set_ticks([])
            else:
                axis.set_label_text(label, fontsize=8)
