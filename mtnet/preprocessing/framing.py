"""Choosing the frame that a model sees, each neuron's window on the screen, and its latency."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.data.resampling import common_geometry, mean_luminance
from mtnet.errors import require_count
from mtnet.models.checkpoint import load
from mtnet.models.viewing import Windows, warn_geometry_mismatch
from mtnet.preprocessing.field_search import Fields, find_fields
from mtnet.preprocessing.windows import windows_for

# Seconds: the usual start of a readout suits the first latency, and still finds the second.
_USUAL_LATENCY, _LATE = 0.08, 0.13


def choose_framing(
    recording: Recording, config: Mapping[str, Any], search: bool, fields: Fields | None = None
) -> dict[str, Any]:
    """The plan's ``fields``, ``frame``, ``background``, ``windows`` and ``delays``, from the training blocks.

    With ``search`` false, every neuron gets the whole screen and the usual latency. Given ``fields`` take
    the place of a search.
    """
    geometry, background = common_geometry(recording), mean_luminance(recording)
    windows, delays = None, np.zeros(len(recording.neurons))
    if geometry and search:
        fields = fields or find_fields(recording, geometry, background)
        # An indicator's slowness is no latency.
        if not recording.blocks[0].continuous:
            delays = np.where(fields.latency > _LATE, fields.latency - _USUAL_LATENCY, 0.0)
        resolution = config["model"]["bank"]["resolution"]
        require_count("model.bank.resolution", resolution)
        source = None if config["init_from"] is None else load(config["init_from"])
        if source is None or source.windows:
            screen = common_geometry(recording, reduced=False) or geometry
            frame = source.geometry if source else None
            aimed = windows_for(fields, screen, resolution, frame)
            geometry, windows = aimed or (geometry, None)
    trained_on = [block.movie.geometry for block in recording.blocks_in("train") if block.kind == "movie"]
    for block in recording.blocks_in("test"):
        if geometry and block.kind == "movie" and not any(map(block.movie.geometry.matches, trained_on)):
            warn_geometry_mismatch(block.movie.geometry, geometry, windows, binning=1)
    return {
        "fields": fields and fields.as_values(),
        "frame": geometry and asdict(geometry),
        "background": background,
        "windows": windows_as_values(windows),
        "delays": delays.tolist() if delays.any() else [],
    }


def why_no_field_search(recording: Recording, config: Mapping[str, Any]) -> str:
    """Why windows and latencies cannot be chosen for this model and recording; empty if they can."""
    sections = [(config["model"].get("bank"), "resolution"), (config["model"].get("readout"), "window")]
    if not all(isinstance(section, dict) and key in section for section, key in sections):
        return "the model has no bank.resolution and readout.window to aim"
    if any(block.kind != "movie" for block in recording.blocks):
        return "windows would move the recording's gratings or dots"
    return ""


def windows_as_values(windows: Windows | None) -> dict[str, Any] | None:
    """The plain values that a plan holds of ``windows``."""
    if windows is None:
        return None
    return {"screen": asdict(windows.screen), "centres": windows.centre.tolist()}


def windows_from_values(values: Mapping[str, Any] | None) -> Windows | None:
    """The reverse of ``windows_as_values``."""
    if values is None:
        return None
    windows = Windows(neurons=len(values["centres"]), screen=values["screen"])
    windows.centre.copy_(windows.centre.new_tensor(values["centres"]))
    return windows
