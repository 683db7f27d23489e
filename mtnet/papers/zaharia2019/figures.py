"""The figures of the Zaharia et al. (2019) reproduction; as there, velocity is red and frequency blue."""

import numpy as np
from matplotlib.figure import Figure

from mtnet.stimuli.planar import SEMICIRCLE

_COLOURS = {"velocity": "C3", "frequency": "C0"}


def predictions(rates: dict[str, np.ndarray]) -> Figure:
    """Fig. 7c, from each model's rates for the 50 conditions of ``planar_plaids``."""
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True)
    circle, centred = np.arange(-180, 181, 30), np.arange(-6, 7) % 12
    panels = {
        "constant-frequency gratings": (circle, centred),
        "constant-frequency plaids": (circle, 12 + centred),
        "constant-velocity gratings": (SEMICIRCLE, np.arange(24, 37)),
        "constant-velocity plaids": (SEMICIRCLE, np.arange(37, 50)),
    }
    for panel, (title, (offsets, rows)) in zip(axes, panels.items(), strict=True):
        for (name, colour), line in zip(_COLOURS.items(), (".-", ".--"), strict=True):
            panel.plot(offsets, rates[name][rows], line, color=colour, label=f"{name} model")
        panel.set(title=title, xlabel="deg from preferred", xticks=offsets[::3])
    axes[0].set(ylabel="spikes/s", ylim=(0, None))
    axes[0].legend()
    figure.suptitle("Two models of a pattern cell, matched on constant-frequency plaids")
    return figure


def superiority(studies: dict[str, dict[str, np.ndarray]]) -> Figure:
    """Figs. 9a, 9b and 11d."""
    figure = Figure(figsize=(13, 4), layout="constrained")
    *scatters, nested = figure.subplots(1, 3)
    for panel, protocol in zip(scatters, ("single_gratings", "planar_plaids"), strict=True):
        for name, study in studies.items():
            panel.plot(
                study["index"], study[protocol], ".", color=_COLOURS[name], label=f"{name}-separable cells"
            )
        panel.axhline(0, color="0.7", zorder=0)
        panel.set(title=protocol.replace("_", " "), xlabel="pattern index", ylabel="velocity superiority")
    scatters[1].legend(loc="upper left")
    cells = studies["velocity"]
    for variant, colour in (("L", "0.75"), ("LN", "0.35"), ("full", "C3")):
        nested.plot(cells["index"], cells[variant], ".", color=colour, label=variant)
    nested.set(title="nested velocity models", xlabel="pattern index", ylabel="normalized likelihood")
    nested.legend()
    figure.suptitle("Simulated cells")
    return figure
