"""Writing and reading a recording's HDF5 file. ``docs/formats.md`` describes its layout."""

import hashlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mtnet._files import PathLike, atomic_write, existing_file, open_hdf5, require_self_contained
from mtnet.data.block import Block
from mtnet.data.limits import require_movie_within, require_within
from mtnet.errors import InputError, prefix_errors, require_choice, require_positive
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus
from mtnet.stimuli.signals import as_numbers

if TYPE_CHECKING:
    from mtnet.data.recording import Recording

FORMAT = "mtnet-recording"
FORMAT_VERSION = 3
# From HDF5 1.8 on, shapes and attributes carry checksums; older programs can still read it.
_HDF5_VERSIONS = ("v108", "v108")
_CONVERT = "Convert it with `mtnet import`, or save an mtnet.Recording from Python."
_TRIAL_KINDS: dict[str, type[Gratings] | type[Dots]] = {"gratings": Gratings, "dots": Dots}


class StoredFrames:
    """Frames that stay in their file. No handle is kept, so the object is safe in any worker process."""

    takes_regions = True

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self.path = path.resolve()
        self.name: str = dataset.name
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype: np.dtype = dataset.dtype
        self.digest: str | None = dataset.attrs.get("sha256")
        self.source = f"{path}: {self.name}"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            with open_hdf5(self.path) as file:
                dataset = file.get(self.name)
                if dataset is not None and dataset.attrs.get("sha256") == self.digest:
                    return dataset[index]
        except OSError as error:
            raise InputError(f"{self.source} cannot be read ({error}). Restore the file.") from error
        raise InputError(f"{self.source} changed after it was opened. Load the recording again.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


def is_recording(path: PathLike) -> bool:
    """Whether ``path`` is a file that calls itself an mtnet recording."""
    try:
        with open_hdf5(path) as file:
            return _text(file.attrs.get("format")) == FORMAT
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return False


def write_recording(
    recording: "Recording", path: PathLike, advance: Callable[[int], object] = lambda frames: None
) -> None:
    """Save ``recording``, reading each movie once, in order; ``advance`` is told of each piece's frames."""
    _require_writable(recording, path)
    # Writing through a Python file turns a full disk into a plain OSError.
    with (
        atomic_write(path) as partial,
        partial.open("wb+") as stream,
        h5py.File(stream, "w", libver=_HDF5_VERSIONS) as file,
    ):
        file.attrs.update(
            format=FORMAT,
            # A recording that needs nothing newer stays open to earlier releases.
            format_version=max(map(_version_needed, recording.blocks)),
            description=recording.description.encode(errors="replace").decode().replace("\0", ""),
            simulated=recording.simulated,
        )
        file.create_dataset("neurons", data=recording.neurons, dtype=h5py.string_dtype())
        if recording.ground_truth:
            file.attrs["ground_truth"] = json.dumps(recording.ground_truth)
        if recording.fingerprints:
            digests = [recording.fingerprints.get(name, "") for name in recording.neurons]
            file.create_dataset("fingerprints", data=digests, dtype=h5py.string_dtype())
        for index, block in enumerate(recording.blocks):
            group = file.create_group(f"blocks/{index}")
            group.attrs.update(split=block.split, kind=block.kind)
            group.create_dataset("responses", data=block.responses, compression="gzip", compression_opts=1)
            for name, values in optional_datasets(block).items():
                group.create_dataset(name, data=values, fletcher32=np.ndim(values) > 0)
            _write_stimulus(group, block.stimulus, advance)


def optional_datasets(block: Block) -> dict[str, np.ndarray]:
    """By name, what versions 2 and 3 of the file store beside a block's stimulus and responses."""
    datasets = {f"covariates/{index}": values for index, values in enumerate(block.covariates.values())}
    others = {
        "covariate_names": json.dumps(list(block.covariates)).encode() if block.covariates else None,
        "gaze": block.gaze,
        "continuous": 1 if block.continuous else None,
        "bin_width": block.bin_width or None,
        "timing": block.timing,
        "control": 1 if block.control else None,
        "score_smoothing": block.score_smoothing or None,
    }
    return datasets | {name: np.asarray(value) for name, value in others.items() if value is not None}


def _version_needed(block: Block) -> int:
    """The earliest version of the file that can hold the block."""
    if block.timing is not None or (block.continuous and block.kind != "movie"):
        return 3
    return 2 if optional_datasets(block) else 1


def _require_writable(recording: "Recording", path: PathLike) -> None:
    """Refuse a recording whose file could not be opened again."""
    require_within("neurons", len(recording.neurons), path)
    require_within("blocks", len(recording.blocks), path)
    require_within("values held in memory", sum(block.responses.size for block in recording.blocks), path)
    for block in recording.blocks:
        if isinstance(block.stimulus, Movie):
            require_movie_within(len(block.stimulus), block.stimulus.frames.shape[-2:], path)
        else:
            _require_trials_within(block.stimulus.direction.shape, path)
    for name in recording.neurons:
        if "\0" in name or name.encode(errors="replace").decode() != name:
            raise InputError(
                f"neurons: the name {name!r} holds a character that cannot be stored; rename it."
            )


def _require_trials_within(shape: tuple[int, ...], where: object) -> None:
    require_within("rows", shape[0] if shape else 1, where)
    require_within("components in a trial", math.prod(shape[1:]), where)
    require_within("cells in a table", math.prod(shape), where)


def _write_stimulus(group: h5py.Group, stimulus: Stimulus, advance: Callable[[int], object]) -> None:
    if not isinstance(stimulus, Movie):
        for name, column in stimulus.columns().items():
            group.create_dataset(name, data=column.astype("S5") if name == "eye" else column, fletcher32=True)
        return
    group.attrs.update(frame_rate=stimulus.frame_rate, value_range=stimulus.value_range)
    if stimulus.pixels_per_degree is not None:
        group.attrs["pixels_per_degree"] = stimulus.pixels_per_degree
    if stimulus.gamma is not None:
        group.attrs["gamma"] = stimulus.gamma
    frames = group.create_dataset("frames", stimulus.frames.shape, stimulus.frames.dtype)
    digest = hashlib.sha256()
    for start, stop in stimulus.spans():
        piece = np.ascontiguousarray(stimulus.read_raw(start, stop), dtype=frames.dtype)
        frames[start:stop] = piece
        digest.update(piece.data)
        advance(stop - start)
    frames.attrs["sha256"] = digest.hexdigest()


def read_recording(path: PathLike, recording_class: type["Recording"]) -> "Recording":
    """Read the file into a ``recording_class``. Any error names the file and the field."""
    file_path = existing_file(path, "recording")
    if not h5py.is_hdf5(file_path):
        raise InputError(f"{file_path} is not an mtnet recording (it is not an HDF5 file). {_CONVERT}")
    try:
        with open_hdf5(file_path) as file:
            _require_format(file)
            require_self_contained(file)
            require_within("neurons", file["neurons"].size, "/neurons")
            require_within("blocks", len(file["blocks"]), "/blocks")
            groups = [file[f"blocks/{index}"] for index in range(len(file["blocks"]))]
            counts = sum(group["responses"].size for group in groups)
            require_within("values held in memory", counts, "responses")
            recording = recording_class(
                [_read_block(file_path, group) for group in groups],
                list(file["neurons"].asstr("utf-8")[:]),
                _text(file.attrs.get("description", "")),
                bool(file.attrs.get("simulated", False)),
            )
            recording.ground_truth = {**json.loads(_text(file.attrs.get("ground_truth", "{}")))}
            if "fingerprints" in file:
                require_within("neurons", file["fingerprints"].size, "/fingerprints")
                digests = zip(recording.neurons, file["fingerprints"].asstr("utf-8")[:], strict=True)
                recording.fingerprints = {name: digest for name, digest in digests if digest}
            return recording
    except InputError as error:
        raise InputError(f"{file_path}: {error}") from error
    except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{file_path} is truncated or damaged ({error}). Copy or import it again."
        ) from error


def _require_format(file: h5py.File) -> None:
    if _text(file.attrs.get("format")) != FORMAT:
        raise InputError(f"this HDF5 file is not an mtnet recording. {_CONVERT}")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}; this mtnet reads up to {FORMAT_VERSION}. Upgrade mtnet."
        )


def _read_block(path: Path, group: h5py.Group) -> Block:
    """Read one block from its HDF5 group."""

    def read(name: str) -> np.ndarray:
        require_within("values held in memory", group[name].size, name)
        return group[name][()]

    with prefix_errors(group.name):
        kind = _text(group.attrs["kind"])
        require_choice("kind", kind, ["movie", *_TRIAL_KINDS])
        stimulus = _read_movie(path, group) if kind == "movie" else _read_trials(_TRIAL_KINDS[kind], group)
        names = json.loads(bytes(read("covariate_names"))) if "covariates" in group else []
        block = Block(
            stimulus,
            read("responses"),
            _text(group.attrs["split"]),
            covariates={name: read(f"covariates/{index}") for index, name in enumerate(names)},
            gaze=read("gaze") if "gaze" in group else None,
            continuous="continuous" in group and bool(read("continuous")),
        )
        block.control = "control" in group and bool(read("control"))
        for name in ("bin_width", "score_smoothing"):
            if name in group:
                setattr(block, name, require_positive(name, read(name), "seconds"))
        if "timing" in group:
            block.timing = _checked_timing(read("timing"), block)
    return block


def _read_movie(path: Path, group: h5py.Group) -> Movie:
    frames = group["frames"]
    movie = Movie(
        StoredFrames(path, frames),
        group.attrs["frame_rate"],
        group.attrs.get("pixels_per_degree"),
        tuple(group.attrs["value_range"]),
        gamma=group.attrs.get("gamma"),
    )
    require_movie_within(len(movie), frames.shape[-2:], "frames")
    # HDF5 would read what was never written as black.
    if not frames.id.get_storage_size():
        raise InputError("frames were declared but never written. Import the recording again.")
    return movie


def _read_trials(kind: type[Gratings] | type[Dots], group: h5py.Group) -> Gratings | Dots:
    # Every field is required, since a default in the place of a lost one would change the stimulus.
    for name in kind.FIELDS:
        if name not in group:
            raise InputError(f"the dataset {name!r} is missing. Copy or import the recording again.")
        _require_trials_within(group[name].shape, name)
    return kind(**{name: group[name][()] for name in kind.FIELDS})


def _checked_timing(stored: np.ndarray, block: Block) -> np.ndarray:
    timing, (repeats, frames, neurons) = as_numbers("timing", stored), block.counts.shape
    shapes = [(rows, frames, columns, 2) for rows in (1, repeats) for columns in (1, neurons)]
    if block.kind != "movie" or timing.shape not in shapes:
        raise InputError(
            f"timing needs a movie, and the shape (1 or {repeats}, {frames}, 1 or {neurons}, 2); got "
            f"{timing.shape}. Import the recording again."
        )
    start, stop = timing[..., 0], timing[..., 1]
    in_order = start <= stop if block.continuous else start < stop
    earliest = -frames - (block.bin_width or 0) * block.movie.frame_rate
    if not (in_order & (stop >= 0) & (stop <= 1) & (start >= earliest)).all():
        raise InputError(
            "timing must hold each response's start and then its end, which is from 0 to 1 frames after its "
            "frame's onset. Import the recording again."
        )
    return timing


def _text(attribute: object) -> str:
    """An attribute as text. MATLAB and C write fixed-length strings, which h5py gives as bytes."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
