"""Arrays that stay on disk. Each takes a tuple of slices, one for every axis, and keeps no file open."""

import math
import os
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import h5py
import numpy as np

from mtnet._files import open_hdf5
from mtnet.errors import InputError

# The most of a file that is memory-mapped at once: 128 MiB.
_MAPPED_BYTES = 2**27


class StoredArray(Protocol):
    """An array in memory or on disk, which is read by indexing it with a slice for every axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> np.ndarray: ...


@dataclass
class RawArray:
    """Values that lie in C order in a file, from the byte ``offset`` on."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        # Pages count as memory for as long as they are mapped, so the file is mapped a slab at a time.
        rows, row_bytes = range(self.shape[0])[index[0]], math.prod(self.shape[1:]) * self.dtype.itemsize
        step = max(1, _MAPPED_BYTES // row_bytes)
        pieces = []
        for start in range(rows.start, rows.stop, step):
            slab_shape = (min(step, rows.stop - start), *self.shape[1:])
            slab = np.memmap(self.path, self.dtype, "r", self.offset + start * row_bytes, slab_shape)
            pieces.append(np.array(slab[:, *index[1:]]))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class NpyArray:
    """An npy file, or a member of an npz file, which is unpacked to a temporary file when first read."""

    def __init__(self, path: Path, stream: IO[bytes], size: int, member: str | None = None) -> None:
        self.path, self.member = path, member
        formats = np.lib.format
        is_first_version = formats.read_magic(stream) == (1, 0)
        read_header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        self.shape, self.is_fortran, self.dtype = read_header(stream)
        self.offset, self.bytes = stream.tell(), math.prod(self.shape) * self.dtype.itemsize
        if not self.dtype.hasobject and size < self.offset + self.bytes:
            raise InputError(f"{path} is truncated: too short for its shape {self.shape}. Copy it again.")

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if self.dtype.hasobject:
            raise InputError(
                f"{self.path}: {self.member or 'the array'} holds pickled Python objects, which are not "
                "opened. Save plain arrays, such as one a neuron with np.savez."
            )
        if not self.bytes:
            return np.empty(self.shape, self.dtype)[index]
        if self.member:
            self._unpack(self.member)
        if not self.shape:
            return np.fromfile(self.path, self.dtype, 1, offset=self.offset).reshape(())
        if self.is_fortran:
            return RawArray(self.path, self.offset, self.shape[::-1], self.dtype)[index[::-1]].T
        return RawArray(self.path, self.offset, self.shape, self.dtype)[index]

    def _unpack(self, member: str) -> None:
        """Extract the member to a temporary npy file, which is deleted with this object."""
        if shutil.disk_usage(tempfile.gettempdir()).free < self.bytes:
            raise InputError(
                f"{self.path}: {member} unpacks to {self.bytes:,} bytes, more than is free in "
                f"{tempfile.gettempdir()}. Set TMPDIR to a larger place."
            )
        handle, name = tempfile.mkstemp(prefix="mtnet-", suffix=".npy")
        weakref.finalize(self, os.unlink, name)
        try:
            with (
                os.fdopen(handle, "wb") as target,
                zipfile.ZipFile(self.path) as archive,
                archive.open(member) as source,
            ):
                shutil.copyfileobj(source, target, 2**22)
        except Exception as error:  # each compression method has errors of its own
            raise InputError(f"{self.path}: {member} cannot be unpacked ({error}). Copy it again.") from error
        self.path, self.member = Path(name), None


class Hdf5Array:
    """An HDF5 dataset. With ``is_matlab`` its axes are reversed, to give the shape that MATLAB shows."""

    def __init__(self, path: Path, dataset: h5py.Dataset, is_matlab: bool = False) -> None:
        self.path, self.name, self.is_matlab = path, dataset.name, is_matlab
        self.shape: tuple[int, ...] = dataset.shape[::-1] if is_matlab else dataset.shape
        is_logical = is_matlab and dataset.attrs.get("MATLAB_class") in (b"logical", "logical")
        self.dtype: np.dtype = np.dtype(bool) if is_logical else dataset.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        try:
            with open_hdf5(self.path) as file:
                values = np.asarray(file[self.name][index[::-1] if self.is_matlab else index], self.dtype)
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"{self.path}: {self.name} is damaged ({error}). Copy the file again."
            ) from error
        return values.T if self.is_matlab else values


class MappedArray:
    """An array whose values pass through an elementwise ``function``, and become ``dtype``, when read."""

    def __init__(
        self, array: StoredArray, function: Callable[[np.ndarray], np.ndarray], dtype: np.dtype
    ) -> None:
        self.array, self.function, self.shape, self.dtype = array, function, array.shape, dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.function(self.array[index]).astype(self.dtype)


class JoinedArray:
    """Movies concatenated in time or, with ``are_frames``, single images stacked as one movie."""

    def __init__(self, parts: list[StoredArray], location: str, are_frames: bool = False) -> None:
        self.parts, self.are_frames = parts, are_frames
        kinds = {(part.shape if are_frames else part.shape[1:], part.dtype) for part in parts}
        if len(kinds) != 1:
            raise InputError(f"{location}: every frame must have the same size and type.")
        frame_shape, self.dtype = kinds.pop()
        self.starts = np.cumsum([0] + [1 if are_frames else part.shape[0] for part in parts]).tolist()
        self.shape = (self.starts[-1], *frame_shape)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if self.are_frames:
            return np.stack([part[index[1:]] for part in self.parts[index[0]]])
        wanted = range(self.shape[0])[index[0]]
        pieces = [
            part[slice(max(wanted.start, start) - start, min(wanted.stop, stop) - start), *index[1:]]
            for part, start, stop in zip(self.parts, self.starts, self.starts[1:], strict=False)
            if start < wanted.stop and stop > wanted.start
        ]
        return np.concatenate(pieces)
