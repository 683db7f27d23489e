"""The recording file. ``docs/formats.md`` describes its layout."""

import hashlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet._files import PathLike, atomic_write, existing_file
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_choice
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus

FORMAT = "mtnet-recording"
FORMAT_VERSION = 1
_TRIAL_KINDS: dict[str, type[Gratings] | type[Dots]] = {"gratings": Gratings, "dots": Dots}


class StoredFrames:
    """Frames that stay in their file. No handle is kept, so the object is safe in any worker process."""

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
            with h5py.File(self.path, "r", locking=False) as file:
                dataset = file.get(self.name)
                if dataset is not None and dataset.attrs.get("sha256") == self.digest:
                    return dataset[index]
        except OSError as error:
            raise InputError(f"{self.source} cannot be read ({error}). Restore the file.") from error
        raise InputError(f"{self.source} changed after it was opened. Load the recording again.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


def write_recording(recording: Recording, path: PathLike) -> None:
    """Save ``recording``, reading each movie once, in order, a piece at a time."""
    # Writing through a Python file turns a full disk into a plain OSError.
    with atomic_write(path) as partial, partial.open("wb+") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            description=recording.description,
            simulated=recording.simulated,
        )
        file.create_dataset("neurons", data=recording.neurons, dtype=h5py.string_dtype())
        for index, block in enumerate(recording.blocks):
            group = file.create_group(f"blocks/{index}")
            group.attrs.update(split=block.split, kind=block.kind)
            group.create_dataset("responses", data=block.responses, compression="gzip", compression_opts=1)
            _write_stimulus(group, block.stimulus)


def _write_stimulus(group: h5py.Group, stimulus: Stimulus) -> None:
    if not isinstance(stimulus, Movie):
        for name, column in stimulus.columns().items():
            group[name] = column.astype("S5") if name == "eye" else column
        return
    group.attrs.update(frame_rate=stimulus.frame_rate, value_range=stimulus.value_range)
    if stimulus.pixels_per_degree is not None:
        group.attrs["pixels_per_degree"] = stimulus.pixels_per_degree
    frames = group.create_dataset("frames", stimulus.frames.shape, stimulus.frames.dtype)
    digest = hashlib.sha256()
    for start, stop in stimulus.spans():
        piece = np.ascontiguousarray(stimulus.read_raw(start, stop), dtype=frames.dtype)
        frames[start:stop] = piece
        digest.update(piece.data)
    frames.attrs["sha256"] = digest.hexdigest()


def read_recording(path: PathLike) -> Recording:
    """Open a recording, naming the file and the field in any error."""
    file_path = existing_file(path, "recording")
    convert = "Convert it with `mtnet import`, or save an mtnet.Recording from Python."
    if not h5py.is_hdf5(file_path):
        raise InputError(f"{file_path} is not an mtnet recording (it is not an HDF5 file). {convert}")
    try:
        with h5py.File(file_path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"this HDF5 file is not an mtnet recording. {convert}")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"format_version is {version}; this mtnet reads up to {FORMAT_VERSION}. Upgrade mtnet."
                )
            return Recording(
                [_read_block(file_path, file[f"blocks/{index}"]) for index in range(len(file["blocks"]))],
                list(file["neurons"].asstr()[:]),
                str(file.attrs.get("description", "")),
                bool(file.attrs.get("simulated", False)),
            )
    except InputError as error:
        raise InputError(f"{file_path}: {error}") from error
    except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{file_path} is truncated or damaged ({error}). Copy or import it again."
        ) from error


def _read_block(path: Path, group: h5py.Group) -> Block:
    try:
        kind = group.attrs["kind"]
        require_choice("kind", kind, ["movie", *_TRIAL_KINDS])
        stimulus: Stimulus
        if kind == "movie":
            stimulus = Movie(
                StoredFrames(path, group["frames"]),
                group.attrs["frame_rate"],
                group.attrs.get("pixels_per_degree"),
                tuple(group.attrs["value_range"]),
            )
        else:
            trials = _TRIAL_KINDS[kind]
            stimulus = trials(**{name: group[name][:] for name in trials.FIELDS if name in group})
        return Block(stimulus, group["responses"][:], group.attrs["split"])
    except InputError as error:
        raise InputError(f"{group.name}: {error}") from error
