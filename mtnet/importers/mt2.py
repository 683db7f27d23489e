"""The CRCNS mt-2 data set: the recordings of Nishimoto & Gallant (2011), a MAT v7.3 file a neuron."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet.data.merging import merge_recordings
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, prefix_errors, require_positive
from mtnet.importers.checks.silences import check_counts
from mtnet.importers.containers.array_files import ArrayFile
from mtnet.importers.containers.matlab import decode_char_codes
from mtnet.importers.messages import note_left_out
from mtnet.importers.movies.frames import LazyFrames
from mtnet.importers.movies.sources import MovieSource, resolve_axes
from mtnet.importers.options import MovieOptions

_FRAME_RATE = 83.0
# The paper smooths the mean test response with "a 12 ms temporal Gaussian filter", which we take for its SD.
_SCORE_SMOOTHING = 0.012
_RANGES = {"train": "ranges/crange", "test": "ranges/vrange"}
_CONTROL_RANGE = "ranges/nrange"
_TRAIN, _TEST, _CONTROL = range(3)
_VARIABLES = ("rawStims", "psths", "cellid", *_RANGES.values())


def import_mt2(
    path: PathLike,
    options: MovieOptions,
    frame_rate: float | None = None,
    neurons: Sequence[str] | None = None,
) -> Recording:
    """Import one file, or every MAT file of a folder, with the published training and test frames."""
    path = Path(path).expanduser()
    files = sorted(file for file in path.glob("*.mat") if file.name[0] != ".") if path.is_dir() else [path]
    if not files:
        raise InputError(
            f"{path} holds no .mat files. Give the folder with files such as ct0006_arg0466d_128.mat."
        )
    rate = _FRAME_RATE if frame_rate is None else require_positive("--frame-rate", frame_rate, "Hz")
    recordings = {file: _import_file(file, options, rate) for file in files}
    if neurons:
        if unknown := set(neurons) - {one.neurons[0] for one in recordings.values()}:
            raise InputError(f"{path}: --neurons names {min(unknown)!r}, which is the cellid of no file.")
        recordings = {file: one for file, one in recordings.items() if one.neurons[0] in neurons}
    return merge_recordings(recordings)


def _import_file(path: Path, options: MovieOptions, frame_rate: float) -> Recording:
    """Import one neuron, with a block for each run of training, test or control frames."""
    file = ArrayFile(path)
    for name in _VARIABLES:
        if name not in file.variables or isinstance(file.variables[name], list):
            raise InputError(
                f"{file}, but an mt-2 file has the array {name}. For others use `mtnet import arrays`."
            )
    source = MovieSource(
        file.location("rawStims"), file.variables["rawStims"], "yxt", value_range=(0, 255), file=file
    )
    notes = [
        f"Imported from CRCNS mt-2 (Nishimoto & Gallant 2011) at {frame_rate:g} Hz; counts are means over "
        "repeats."
    ]
    # Axes may be given as h5py shows them, with time first, or as MATLAB does.
    given = options.axes[::-1] if options.axes and options.axes[0] == "t" else options.axes
    frames = LazyFrames(source, resolve_axes(source, given, None, []), options, notes)
    notes.append(
        f"ASSUMED: rawStims has the axes {frames.axes} in MATLAB ({frames.axes[::-1]} in h5py). The data "
        "set does not say; if wrong, directions are mirrored about a diagonal. See `mtnet inspect "
        "--picture` and --axes."
    )
    length, counts = frames.lengths["t"], file.numbers("psths").astype(np.float32)
    if counts.size != length or length not in counts.shape:
        raise InputError(f"{path}: psths has shape {counts.shape}, but rawStims has {length:,} frames.")
    labels = _labels(file, length)
    lost, total = float(np.nansum(counts.ravel()[labels < 0])), float(np.nansum(counts))
    note_left_out(lost, total, "lie in neither range", notes)
    counts = np.where(labels >= 0, counts.ravel(), np.nan)[:, None]
    check_counts(counts, 1 / frame_rate, str(path), "frame", notes)
    # A frame in neither range leads into the next range, as it did on the screen.
    used = np.flatnonzero(labels >= 0)
    cuts = [0, *(used[np.append(np.diff(labels[used]) != 0, True)] + 1)]
    blocks = []
    for start, stop in pairwise(cuts):
        label, movie = labels[stop - 1], frames.movie(frame_rate, 0, np.arange(start, stop))
        with prefix_errors(f"{path}: psths"):
            block = Block(movie, counts[start:stop], "train" if label == _TRAIN else "test")
        smoothing = None if label == _TRAIN else _SCORE_SMOOTHING
        blocks.append(block.changed(control=bool(label == _CONTROL), score_smoothing=smoothing))
    notes.append("Training frames are crange and test frames vrange; others have no response.")
    if _CONTROL in labels:
        notes.append(
            "The frames of nrange are the control movie, without added motion, and are scored apart."
        )
    is_text = file.variables["cellid"].dtype.kind == "U"
    name = "".join(file.texts("cellid")) if is_text else decode_char_codes(file.numbers("cellid"))
    return Recording(blocks, [name or path.stem], "\n".join(notes))


def _labels(file: ArrayFile, length: int) -> np.ndarray:
    """Label each frame ``_TRAIN``, ``_TEST`` or ``_CONTROL``, or -1 if it is in no range."""
    labels = np.full(length, -1)
    labels[_frame_indices(file, _RANGES["train"], length)] = _TRAIN
    test = _frame_indices(file, _RANGES["test"], length)
    control = _frame_indices(file, _CONTROL_RANGE, length) if _CONTROL_RANGE in file.variables else test[:0]
    if (labels[np.append(test, control)] == _TRAIN).any():
        raise InputError(
            f"{file.path}: some frames are in both crange and vrange, so testing would be unfair."
        )
    labels[test] = _TEST
    # With no other test frames, there is nothing to score the control apart from.
    labels[control] = _CONTROL if np.setdiff1d(test, control).size else _TEST
    if (labels < 0).all():
        raise InputError(f"{file.path}: crange and vrange are both empty.")
    return labels


def _frame_indices(file: ArrayFile, name: str, length: int) -> np.ndarray:
    """A range's frames, which are stored from 1, as indices from 0."""
    numbers = file.numbers(name).ravel()
    if not ((numbers >= 1) & (numbers <= length) & (numbers == numbers.round())).all():
        raise InputError(f"{file.location(name)} must hold frame numbers from 1 to {length:,}.")
    return numbers.astype(int) - 1
