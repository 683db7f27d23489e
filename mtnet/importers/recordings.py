"""Opening the saved recordings that ``data.path`` names."""

import os
from collections.abc import Sequence
from pathlib import Path

from mtnet._files import PathLike, existing_file
from mtnet.data.hdf5 import is_recording
from mtnet.data.merging import merge_recordings
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, prefix_errors
from mtnet.importers.containers.array_files import ArrayFile
from mtnet.stimuli import Movie

_TEST_FRACTION = 0.2
_RUN_ARRAYS = {"frames", "spikes", "frame_rate"}
_SUFFIXES = (".h5", ".hdf5", ".npz")


def open_recording(path: PathLike | Sequence[PathLike]) -> Recording:
    """Open a saved recording, or an npz file of ``frames``, ``spikes`` and ``frame_rate``.

    A list of them, or a folder of them, gives one recording with the neurons of all.
    """
    entries = list(path) if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    if not entries or not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise InputError(f"data.path must be a file, a folder or a list such as [a.h5,b.h5]; got {path!r}.")
    files = [file for entry in entries for file in _files_in(entry)]
    for index, file in enumerate(files):
        if any(file.samefile(other) for other in files[:index]):
            raise InputError(f"data.path names {file} twice. List each recording once.")
    return merge_recordings(
        {file: _read_runs(file) if file.suffix.lower() == ".npz" else Recording.load(file) for file in files}
    )


def holds_recordings(path: Path) -> bool:
    """Whether ``path`` is meant for ``open_recording``, rather than for an importer."""
    if path.is_dir():
        is_sorted = (path / "spike_times.npy").exists()
        return not is_sorted and any(
            holds_recordings(file) for file in path.iterdir() if file.suffix.lower() in _SUFFIXES
        )
    if path.suffix.lower() != ".npz":
        return is_recording(path)
    try:
        return bool(_read_runs(path))
    except InputError:
        return False


def _files_in(entry: PathLike) -> list[Path]:
    """Return the file that ``entry`` names, or the recordings in the folder that it names."""
    folder = Path(entry).expanduser()
    if not folder.is_dir():
        return [existing_file(entry, "recording")]
    files = sorted(
        file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] != "."
    )
    if not files:
        raise InputError(f"{folder} is a folder with no recordings (.h5). Make them with `mtnet import`.")
    return files


def _read_runs(path: Path) -> Recording:
    """Read an npz file as a block for each run, with the last fifth of the runs as test data."""
    file = ArrayFile(path)
    shapes = {name: array.shape for name, array in file.variables.items()}
    # Frame times would be ignored here, and two "frames" a run are more likely two eyes.
    if (
        not shapes.keys() >= _RUN_ARRAYS
        or file.find_by_role("frame times", "--frame-times")
        or len(shapes["frames"]) != 4
        or shapes["spikes"][:2] != shapes["frames"][:2]
        or len(shapes["spikes"]) > 3
        or shapes["frames"][0] < 1
        or shapes["frames"][1] <= 2
        or (shapes["frames"][3] in (3, 4) and shapes["frames"][0] > shapes["frames"][1])
    ):
        raise InputError(
            f"{file}; expected frames (runs, time, height, width), spikes (runs, time) and frame_rate. "
            "Convert other layouts with `mtnet import arrays`."
        )
    frames, spikes, frame_rate = (file.numbers(name) for name in ("frames", "spikes", "frame_rate"))
    scale = file.numbers("pixels_per_degree").squeeze().tolist() if "pixels_per_degree" in shapes else None
    if frames.dtype == "uint8" and 0 < frames.max(initial=0) <= 2:
        raise InputError(
            f"{path}: frames reach only {frames.max()} of 255. Convert it with `mtnet import arrays "
            "--value-range`."
        )
    test_runs = round(_TEST_FRACTION * len(frames))
    splits = ["train"] * (len(frames) - test_runs) + ["test"] * test_runs
    description = "Read frames as (run, time, row, column); the last fifth of the runs is for testing."
    with prefix_errors(path):
        movies = [Movie(run, frame_rate.squeeze().tolist(), scale) for run in frames]
        blocks = list(map(Block, movies, spikes, splits))
        stated = file.find_by_role("names", "`mtnet import arrays --names`")
        names = file.texts(stated) if stated else [path.stem] if spikes.ndim == 2 else None
        return Recording(blocks, names, description)
