"""The named arrays of an npy, npz, MAT or HDF5 file."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet._files import PathLike, existing_file
from mtnet.data.description import listed
from mtnet.data.external_links import require_self_contained
from mtnet.data.importers.containers.matlab import new_variable, old_variables
from mtnet.data.importers.containers.stored_arrays import Hdf5Array, NpyArray
from mtnet.data.importers.tables.headers import key_of
from mtnet.data.limits import require_within
from mtnet.errors import InputError

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".he5")
# What each thing is usually called, as `key_of` spells it.
USUAL_NAMES = {
    "frames": (
        "frames",
        "stim",
        "stims",
        "stimulus",
        "stimuli",
        "movie",
        "mov",
        "video",
        "images",
        "rawstims",
    ),
    "counts": ("counts", "spikes", "spikecounts", "responses", "response", "resp", "robs", "psth", "psths"),
    "spike times": ("spiketimes", "spiketimess", "spktimes", "sptimes"),
    "frame rate": ("framerate", "frameratehz", "fps"),
    "frame times": ("frametimes", "frametimess", "frameonsets", "fliptimes"),
    "pixel scale": ("pixelsperdegree", "pixelsperdeg", "pixperdeg", "ppd"),
    "names": ("neurons", "names", "neuronnames", "cellnames", "unitnames"),
}


class ArrayFile:
    """A file's variables by name. Large ones stay on disk; MATLAB's have the shape that MATLAB shows."""

    def __init__(self, path: PathLike) -> None:
        self.path = existing_file(path, "data")
        with self.path.open("rb") as stream:
            start = stream.read(6)
        self.is_matlab = start == b"MATLAB" or self.path.suffix.lower() == ".mat"
        try:
            self.variables = self._read(start)
        except InputError:
            raise
        except Exception as error:  # SciPy, NumPy and zipfile raise many kinds on a damaged file
            raise InputError(
                f"{self.path} is truncated or damaged, or is no npy, npz, MAT or HDF5 file ({error}). Copy "
                "it again."
            ) from error

    def __str__(self) -> str:
        shapes = (
            f"{name} ({len(item)} cells)" if isinstance(item, list) else f"{name} {item.shape}"
            for name, item in self.variables.items()
        )
        return f"{self.path} holds {listed(shapes, 30) or 'no arrays'}"

    def place(self, name: str) -> str:
        """How a message names a variable."""
        return str(self.path) if self.path.suffix.lower() == ".npy" else f"{self.path}:{name}"

    def usual(self, role: str, option: str) -> str | None:
        """The variable with a usual name for ``role``, a key of ``USUAL_NAMES``, if there is one."""
        names = [name for name in self.variables if key_of(name.rpartition("/")[2]) in USUAL_NAMES[role]]
        if len(names) > 1:
            raise InputError(
                f"{self.path}: any of {listed(names)} could be the {role}. Choose with {option}."
            )
        return names[0] if names else None

    def choose(self, name: str | None, role: str, option: str, others: Collection[str] | None = None) -> str:
        """``name`` if it is given; else the usual variable, or the only one (of ``others``)."""
        if name is None:
            others = self.variables if others is None else others
            name = next(iter(others)) if len(others) == 1 else self.usual(role, option)
        if name is None or name not in self.variables:
            raise InputError(f"{self}. Say which are the {role} with {option}.")
        return name

    def numbers(self, name: str) -> np.ndarray:
        """A variable in memory."""
        return as_numbers(self.variables[name], self.place(name))

    def texts(self, name: str) -> list[str]:
        """A variable of names, which may be numbers."""
        item = self.variables[name]
        parts = item if isinstance(item, list) else [item]
        values = [value for part in parts for value in in_memory(part, self.place(name)).ravel().tolist()]
        return [_name(value) for value in values]

    def _read(self, start: bytes) -> dict[str, Any]:
        if start == b"\x93NUMPY":
            with self.path.open("rb") as stream:
                return {self.path.stem: NpyArray(self.path, stream, self.path.stat().st_size)}
        if start.startswith(b"PK"):
            variables = {}
            with zipfile.ZipFile(self.path) as archive:
                for member in archive.infolist():
                    with archive.open(member) as packed:
                        array = NpyArray(self.path, packed, member.file_size, member.filename)
                    variables[member.filename.removesuffix(".npy")] = array
            return variables
        return self._read_hdf5() if h5py.is_hdf5(self.path) else old_variables(self.path)

    def _read_hdf5(self) -> dict[str, Any]:
        variables: dict[str, Any] = {}

        def add(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
                variables[name] = (
                    new_variable(self.path, item) if self.is_matlab else Hdf5Array(self.path, item)
                )
            for key, value in item.attrs.items() if not self.is_matlab else ():
                if key_of(key) in USUAL_NAMES["frame rate"] + USUAL_NAMES["pixel scale"]:
                    variables.setdefault(f"{name}/{key}".lstrip("/"), np.asarray(value))

        with h5py.File(self.path, "r", locking=False) as file:
            try:
                require_self_contained(file)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from error
            add("", file)
            file.visititems(add)
        return {name: item for name, item in variables.items() if item is not None}


def split_name(text: PathLike) -> tuple[Path, str | None]:
    """FILE or FILE:VARIABLE as (file, variable)."""
    whole = Path(text).expanduser()
    file, _, name = str(text).rpartition(":")
    if not whole.exists() and Path(file).suffix.lower() in ARRAY_SUFFIXES:
        return Path(file).expanduser(), name.strip("/")
    return whole, None


def locate(text: PathLike, home: ArrayFile | None) -> tuple[ArrayFile, str | None]:
    """The file and variable meant by FILE, FILE:VARIABLE, or the bare name of a variable of ``home``."""
    if home and any(f"{name}/".startswith(f"{str(text).strip('/')}/") for name in home.variables):
        return home, str(text).strip("/")
    file, name = split_name(text)
    if home and not file.suffix and not file.exists():
        raise InputError(f"{text} is neither a file nor a variable: {home}.")
    return home if home and home.path == file else ArrayFile(file), name


def in_memory(array: Any, place: str) -> np.ndarray:
    """All of a stored array, if it is small enough."""
    require_within("values held in memory", math.prod(array.shape), place)
    return np.asarray(array[(slice(None),) * len(array.shape)])


def as_numbers(array: Any, place: str) -> np.ndarray:
    """All of a stored array, which must hold real numbers."""
    values = None if isinstance(array, list) else in_memory(array, place)
    if values is None or values.dtype.kind not in "buif":
        raise InputError(
            f"{place} must be an array of real numbers; it holds "
            f"{'cells' if values is None else values.dtype}."
        )
    return values


def _name(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).rstrip()
