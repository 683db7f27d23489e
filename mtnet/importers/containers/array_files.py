"""The named arrays of an npy, npz, MAT or HDF5 file."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet._files import PathLike, existing_file, open_hdf5, require_self_contained
from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.errors import InputError, prefix_errors
from mtnet.importers.containers.matlab import MATLAB_OBJECT, CellArray, read_mat_v5, read_mat_v73
from mtnet.importers.containers.other_formats import require_readable_format, unreadable_format
from mtnet.importers.containers.stored_arrays import Hdf5Array, NpyArray, StoredArray
from mtnet.importers.names import name_key

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".he5")
# role: the names that labs usually give such a variable, as `name_key` spells them.
CONVENTIONAL_NAMES = {
    "frames": "frames stim stims stimulus stimuli movie mov video images rawstims",
    "counts": "counts spikes spikecounts responses response resp robs psth psths",
    "spike times": "spiketimes spiketimess spiketime spikestimes spktimes spktime sptimes spikets",
    "frame rate": "framerate frameratehz fps",
    "frame times": "frametimes frametimess frameonsets fliptimes",
    "pixel scale": "pixelsperdegree pixelsperdeg pixperdeg ppd",
    "names": "neurons names neuronnames cellnames unitnames",
}
# An error lists this many variables; `mtnet inspect` lists them all.
_MAX_LISTED_VARIABLES = 6
# The shortest text of a larger float32 would hide how coarse it is, which matters for times.
_MAX_SHORT_FLOAT32 = 2**13


class ArrayFile:
    """The variables of an npy, npz, MAT or HDF5 file.

    Attributes:
        variables: by path, such as ``struct/field``: a ``StoredArray``, which stays on disk if the format
            allows, or a ``CellArray``. MATLAB's have the shape that MATLAB shows.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = existing_file(path, "data")
        require_readable_format(self.path)
        with self.path.open("rb") as stream:
            start = stream.read(6)
        self.is_matlab = start == b"MATLAB" or self.path.suffix.lower() == ".mat"
        try:
            self.variables = self._expand_records(self._read(start))
        except InputError:
            raise
        except Exception as error:  # SciPy, NumPy and zipfile raise many kinds on a damaged file
            if self.path.suffix.lower() not in ARRAY_SUFFIXES:
                raise unreadable_format(self.path, "is no npy, npz, MAT or HDF5 file") from error
            raise InputError(
                f"{self.path} is truncated or damaged, or is no npy, npz, MAT or HDF5 file ({error}). Copy "
                "it again."
            ) from error

    def __str__(self) -> str:
        shapes = (
            f"{name} ({len(item)} cells)" if isinstance(item, list) else f"{name} {item.shape}"
            for name, item in self.variables.items()
        )
        text = f"{self.path} holds {join_names(shapes, _MAX_LISTED_VARIABLES) or 'no arrays'}"
        if any(item is MATLAB_OBJECT for item in self.variables.values()):
            text += " (MATLAB's tables and strings cannot be read: save them after table2struct or char)"
        return text

    def names_under(self, name: str | None) -> list[str]:
        """Return the variable ``name``, or the members of that struct or group; all for ``None``."""
        return [key for key in self.variables if not name or f"{key}/".startswith(f"{name}/")]

    def siblings(self, name: str) -> list[str]:
        """The other variables of the struct or group that holds ``name``."""
        parent = name.rpartition("/")[0]
        return [key for key in self.variables if key != name and key.rpartition("/")[0] == parent]

    def location(self, name: str) -> str:
        """Return FILE:VARIABLE, by which messages and commands name a variable."""
        return str(self.path) if self.path.suffix.lower() == ".npy" else f"{self.path}:{name}"

    def find_by_role(self, role: str, option: str) -> str | None:
        """Return the variable with a conventional name for ``role``, or ``None``.

        If there are several, the error tells the user to choose with the command-line ``option``.
        """
        names = [name for name in self.variables if is_named_as(name.rpartition("/")[2], role)]
        if len(names) > 1:
            raise InputError(
                f"{self.path}: any of {join_names(names)} could be the {role}. Choose with {option}."
            )
        return names[0] if names else None

    def choose(self, name: str | None, role: str, option: str, others: Collection[str] | None = None) -> str:
        """Return ``name`` if given; else the only variable (of ``others``), or else ``find_by_role``."""
        if name is None:
            others = self.variables if others is None else others
            name = next(iter(others)) if len(others) == 1 else self.find_by_role(role, option)
        if name is None or name not in self.variables:
            raise InputError(f"{self}. Say which are the {role} with {option}.")
        return name

    def numbers(self, name: str) -> np.ndarray:
        """Read a variable of real numbers into memory."""
        return as_numbers(self.variables[name], self.location(name))

    def texts(self, name: str) -> list[str]:
        """Read a variable as a flat list of strings."""
        return [as_text(value) for value in flat_values(self.variables[name], self.location(name))]

    def _expand_records(self, variables: dict[str, Any]) -> dict[str, Any]:
        """Make each field of a record array a variable, as those of MATLAB's structs are."""
        found = {}
        for name, item in variables.items():
            if isinstance(item, CellArray) or not item.dtype.names or self.is_matlab:
                found[name] = item
            else:
                records = in_memory(item, self.location(name))
                found |= {f"{name}/{field}": records[field] for field in item.dtype.names}
        return found

    def _read(self, start: bytes) -> dict[str, Any]:
        """List the variables, choosing the format by the file's first bytes, ``start``."""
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
        return self._read_hdf5() if h5py.is_hdf5(self.path) else read_mat_v5(self.path)

    def _read_hdf5(self) -> dict[str, Any]:
        """List the datasets, and the attributes that give a frame rate or a pixel scale."""
        variables: dict[str, Any] = {}

        def add(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
                variables[name] = Hdf5Array(self.path, item)
            for key, value in item.attrs.items():
                if is_named_as(key, "frame rate", "pixel scale"):
                    variables.setdefault(f"{name}/{key}".lstrip("/"), np.asarray(value))

        with open_hdf5(self.path) as file:
            with prefix_errors(self.path):
                require_self_contained(file)
            if self.is_matlab:
                return read_mat_v73(self.path, file)
            add("", file)
            file.visititems(add)
        return variables


def is_named_as(name: str, *roles: str) -> bool:
    """Return whether ``name`` is one of the ``CONVENTIONAL_NAMES`` of any of the ``roles``."""
    return any(name_key(name) in CONVENTIONAL_NAMES[role].split() for role in roles)


def split_name(text: PathLike) -> tuple[Path, str | None]:
    """Split FILE, FILE:VARIABLE or FOLDER:VARIABLE into (path, variable or ``None``)."""
    whole = Path(text).expanduser()
    file, _, name = str(text).rpartition(":")
    is_folder = len(file) > 1 and Path(file).expanduser().is_dir()
    if not whole.exists() and (is_folder or Path(file).suffix.lower() in ARRAY_SUFFIXES):
        # MATLAB users write struct.field.
        name = name.replace(".", "/") if is_folder or Path(file).suffix.lower() == ".mat" else name
        return Path(file).expanduser(), name.strip("/")
    return whole, None


def locate(text: PathLike, default_file: ArrayFile | None) -> tuple[ArrayFile, str | None]:
    """Open a location, and return (its file, its variable or ``None``)."""
    if default_file and default_file.names_under(str(text).strip("/")):
        return default_file, str(text).strip("/")
    file, name = split_name(text)
    if default_file and not file.suffix and not file.exists():
        raise InputError(f"{text} is neither a file nor a variable: {default_file}.")
    return default_file if default_file and default_file.path == file else ArrayFile(file), name


def read_npy(path: Path) -> np.ndarray:
    """Read the real numbers of an npy file."""
    file = ArrayFile(path)
    return file.numbers(next(iter(file.variables)))


def in_memory(array: StoredArray, location: str) -> np.ndarray:
    """Read all of a stored array, refusing one that is too large for memory."""
    require_within("values held in memory", math.prod(array.shape), location)
    return np.asarray(array[(slice(None),) * len(array.shape)])


def as_numbers(array: Any, location: str) -> np.ndarray:
    """Read all of a stored array, refusing one that does not hold real numbers."""
    values = None if isinstance(array, list) else in_memory(array, location)
    if values is None or values.dtype.kind not in "buif":
        raise InputError(
            f"{location} must be an array of real numbers; it holds "
            f"{'cells' if values is None else values.dtype}."
        )
    return values


def flat_values(item: Any, location: str) -> list[Any]:
    """Every value of an array, or of the arrays in cells."""
    if isinstance(item, list):
        return [value for cell in item for value in flat_values(cell, location)]
    return list(in_memory(item, location).flat)


def as_text(value: Any) -> str:
    """Format a stored number or string as a table's cell: 3.0 gives "3", and True gives "1"."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, np.float32) and abs(value) > _MAX_SHORT_FLOAT32:
        value = float(value)
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value)) if is_whole or isinstance(value, bool | np.bool_) else str(value).strip()
