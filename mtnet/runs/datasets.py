"""The recording that a config names: the user's own, or a simulated one that is made once and kept."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtnet._moved import current_neuron_name, released_name
from mtnet._version import __version__
from mtnet.data.hdf5 import optional_datasets
from mtnet.data.recording import Recording
from mtnet.importers.recordings import open_recording
from mtnet.runs.config import Config, call_target
from mtnet.stimuli import Movie


def load_recording(config: Config) -> Recording:
    """Open ``data.path``, or else the simulation, and keep the neurons in ``data.neurons``."""
    data = config["data"]
    recording = open_recording(data["path"] if data["path"] is not None else _cached_simulation(config))
    return select_neurons(recording, data["neurons"])


def select_neurons(recording: Recording, selection: object) -> Recording:
    """Keep the neurons in ``selection``, which is ``None`` for all, one name, or a list of names."""
    if selection is None:
        return recording
    names = [str(name) for name in (selection if isinstance(selection, list) else [selection])]
    if not recording.simulated:
        return recording.select(names)
    # A simulated neuron answers to its released name too, and keeps the name that it was asked by.
    stored = {current_neuron_name(name): name for name in recording.neurons}
    found = [
        name if name in recording.neurons else stored.get(current_neuron_name(name), name) for name in names
    ]
    chosen = recording.select(found)
    chosen.neurons = names
    return chosen


def fingerprint(recording: Recording) -> str:
    """A SHA-256 of the stimuli, responses, splits and names, the same wherever the data are stored."""
    digest = hashlib.sha256(json.dumps(recording.neurons).encode())
    for block in recording.blocks:
        stimulus = block.stimulus
        digest.update(f"{block.split} {block.responses.shape}".encode())
        digest.update(np.nan_to_num(block.responses, nan=-1).tobytes())
        for name, values in optional_datasets(block).items():
            digest.update(name.encode() + np.nan_to_num(values, nan=-1e30).tobytes())
        if isinstance(stimulus, Movie):
            digest.update(f"{stimulus.geometry} {stimulus.value_range} {_frames_digest(stimulus)}".encode())
        else:
            digest.update(b"".join(column.tobytes() for column in stimulus.columns().values()))
    return digest.hexdigest()


def _frames_digest(movie: Movie) -> str:
    if stored := getattr(movie.frames, "digest", None):
        return stored
    digest = hashlib.sha256()
    for start, stop in movie.spans():
        digest.update(np.ascontiguousarray(movie.read_raw(start, stop)).data)
    return digest.hexdigest()


def _cached_simulation(config: Config) -> Path:
    """The file of the config's simulation, which is named by a hash of its settings and made if missing."""
    simulation = config["data"]["simulation"]
    # A simulation keeps its file when its function moves.
    target = released_name(simulation["_target_"])
    recipe = [__version__, simulation | {"_target_": target}, _source_files(simulation)]
    key = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:12]
    maker = target.split(".")[-2]
    path = Path(config["data"]["cache_dir"]).expanduser() / f"simulated_{maker}_{key}.h5"
    if not path.exists():
        if config["progress"]:
            print(f"Simulating neurons; they are kept in {path} for later runs.", flush=True)
        call_target("data.simulation", simulation).save(path)
    return path


def _source_files(simulation: Mapping[str, Any]) -> list[tuple[str, int, int]]:
    """Name, size and time of the user's pictures, so that changing them makes a new recording."""
    if not simulation.get("source"):
        return []
    source = Path(simulation["source"]).expanduser().resolve()
    files = sorted(source.iterdir()) if source.is_dir() else [source]
    return [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
