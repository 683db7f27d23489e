"""Opening what ``data.path`` names."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike, existing_file
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError
from mtnet.stimuli import Movie

_TEST_SHARE = 0.2


def open_recording(path: PathLike | Sequence[PathLike]) -> Recording:
    """A saved recording, or an npz file of ``frames``, ``spikes`` and ``frame_rate``."""
    if not isinstance(path, str) and isinstance(path, Sequence):
        raise InputError("data.path takes one recording.")
    file = existing_file(path, "recording")
    return _read_runs(file) if file.suffix.lower() == ".npz" else Recording.load(file)


def _read_runs(file: Path) -> Recording:
    """Each run is a block, and the last fifth of the runs is the test data."""
    layout = "frames (runs, time, height, width), spikes (runs, time) and frame_rate"
    advice = "Convert other layouts with `mtnet import arrays`."
    try:
        with np.load(file, allow_pickle=False) as arrays:
            frames, spikes, frame_rate = arrays["frames"], arrays["spikes"], arrays["frame_rate"].item()
            scale = arrays["pixels_per_degree"].item() if "pixels_per_degree" in arrays else None
    except (KeyError, ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file}: expected the arrays {layout} ({error}). {advice}") from error
    if frames.ndim != 4 or spikes.shape[:2] != frames.shape[:2] or frames.shape[1] <= 2:
        raise InputError(f"{file}: expected {layout}; got {frames.shape} and {spikes.shape}. {advice}")
    training_runs = len(frames) - round(_TEST_SHARE * len(frames))
    try:
        blocks = [
            Block(
                Movie(frames[run], frame_rate, scale), spikes[run], "train" if run < training_runs else "test"
            )
            for run in range(len(frames))
        ]
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    return Recording(blocks, [file.stem] if spikes.ndim == 2 else None)
