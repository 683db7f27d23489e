"""Reading MAT files into a flat dict of variables.

A struct's fields are named ``struct/field``. A cell array, or a field of a struct array, is a ``CellArray``.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from scipy.io.matlab import MatlabOpaque, loadmat, matfile_version, varmats_from_mat, whosmat
from scipy.sparse import csc_array

from mtnet.data.limits import require_within
from mtnet.importers.containers.stored_arrays import Hdf5Array

# Stands for a table, string, datetime or other object, whose layout MATLAB does not publish.
MATLAB_OBJECT = np.empty(0, object)
# Text, and arrays within cells, are read at once up to this size, to save reopening the file for each.
_MAX_PRELOADED_VALUES = 10**6


class CellArray(list[Any]):
    """A list of arrays or nested cell arrays, in row-major order of ``shape``.

    ``is_field`` says that it is one field of a struct array.
    """

    def __init__(self, items: Iterable[Any], shape: tuple[int, ...], is_field: bool = False) -> None:
        super().__init__(items)
        self.shape, self.is_field = shape, is_field


def squeezed_shape(item: Any) -> tuple[int, ...]:
    """Return the shape without its axes of length 1, since MATLAB stores vectors as matrices."""
    return tuple(length for length in item.shape if length != 1)


def read_mat_v5(path: Path) -> dict[str, Any]:
    """Read the variables of a MAT file of v4 to v7, which can only be read whole."""
    tree, size = {}, 0
    with path.open("rb") as stream:
        # SciPy cannot list a file that holds an object, and names every object "None". So each variable
        # is read alone.
        parts = varmats_from_mat(stream) if matfile_version(stream)[0] else [("", stream)]
        for _, part in parts:
            size += _declared_size(part)
            require_within("values held in memory", size, path)
            for name, value in _load(part).items():
                if isinstance(value, MatlabOpaque):
                    # Its first field is the variable's name, unless SciPy has already used that.
                    tree[value[0][0].decode(errors="replace") if name == "None" else name] = MATLAB_OBJECT
                elif not name.startswith("__"):
                    tree[name] = _from_scipy(value)
    return dict(_flatten_structs("", tree))


def _declared_size(stream: IO[bytes]) -> int:
    """The number of values that the headers of a MAT file's variables declare; an object declares none."""
    try:
        return sum(math.prod(shape) for _, shape, _ in whosmat(stream))
    except TypeError:
        return 0


def _load(stream: IO[bytes]) -> dict[str, Any]:
    """Load the variables with the types that MATLAB shows, not the smaller ones in which it stores them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        contents = loadmat(stream, mat_dtype=True)
        if not any(issubclass(warning.category, np.exceptions.ComplexWarning) for warning in caught):
            return contents
        # SciPy's conversion to those types drops imaginary parts.
        stored = loadmat(stream)
    return {name: _with_complex(value, stored[name]) for name, value in contents.items()}


def _with_complex(converted: Any, stored: Any) -> Any:
    """``converted``, with every array that is complex in ``stored`` put back, however deeply it is nested."""
    if type(stored) is not np.ndarray:
        return converted
    if stored.dtype.kind == "c":
        return stored
    if stored.dtype.hasobject:
        pairs = [(converted[name], stored[name]) for name in stored.dtype.names or ()]
        for target, source in pairs or [(converted, stored)]:
            for index in np.ndindex(source.shape):
                target[index] = _with_complex(target[index], source[index])
    return converted


def read_mat_v73(path: Path, file: h5py.File) -> dict[str, Any]:
    """List the variables of a MAT v7.3 file, which is HDF5. Large arrays stay on disk."""
    nodes = count()

    def node(item: Any, is_field: bool = False, is_in_cell: bool = False) -> Any:
        """Convert an HDF5 object to an array, a ``CellArray``, or a dict for a struct."""
        require_within("rows", next(nodes), path)
        kind = item.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in item.attrs:
            return MATLAB_OBJECT
        if "MATLAB_sparse" in item.attrs:
            return _dense(path, item)
        if isinstance(item, h5py.Group):
            return {name: node(item[name], True, is_in_cell) for name in item if not name.startswith("#")}
        # An empty array is stored as its dimensions, which must not pass for its values.
        if item.shape is None or item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if h5py.check_ref_dtype(item.dtype):
            require_within("rows", item.size, path)
            cells = (node(file[reference], False, True) for reference in item[()].T.flat)
            return CellArray(cells, item.shape[::-1], is_field and not kind)
        if kind in (b"char", "char") and item.size <= _MAX_PRELOADED_VALUES:
            return np.array([decode_char_codes(row) for row in np.atleast_2d(item[()].T)])
        is_loaded = is_in_cell and item.size <= _MAX_PRELOADED_VALUES
        return np.asarray(item[()]).T if is_loaded else Hdf5Array(path, item, is_matlab=True)

    return dict(_flatten_structs("", node(file)))


def _from_scipy(value: Any) -> Any:
    """Convert a value from ``loadmat`` to an array, a ``CellArray``, or a dict for a struct."""
    if hasattr(value, "toarray"):
        return value.toarray()
    if type(value) is not np.ndarray:
        return np.empty((0, 0)) if value is None else MATLAB_OBJECT
    if value.dtype.names:
        fields = {
            name: CellArray(map(_from_scipy, value[name].flat), value.shape, True)
            for name in value.dtype.names
        }
        return {name: cells[0] for name, cells in fields.items()} if value.size == 1 else fields
    return CellArray(map(_from_scipy, value.flat), value.shape) if value.dtype.hasobject else value


def _dense(path: Path, group: h5py.Group) -> np.ndarray:
    """Read a v7.3 sparse matrix, which is stored by compressed columns, as a dense array."""
    shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
    require_within("values held in memory", math.prod(shape), path)
    if "data" not in group:
        return np.zeros(shape)
    matrix = csc_array((group["data"][()], group["ir"][()], group["jc"][()]), shape)
    matrix.check_format()
    return matrix.toarray()


def _flatten_structs(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """Yield (path, array or ``CellArray``) for each leaf of nested structs."""
    fields = _fields(node)
    if not fields and not isinstance(node, dict):
        yield name, node
    for field in fields:
        yield from _flatten_structs(f"{name}/{field}".lstrip("/"), _struct_field(node, field))


def _fields(node: Any) -> list[str]:
    """Return the field names of a struct, or of all the structs in a cell array."""
    if isinstance(node, CellArray):
        return list(dict.fromkeys(field for cell in node for field in _fields(cell)))
    return list(node) if isinstance(node, dict) else []


def _struct_field(node: Any, field: str) -> Any:
    """A struct's field, or that field of every struct in cells."""
    if isinstance(node, CellArray):
        cells = CellArray((_struct_field(cell, field) for cell in node), node.shape, True)
        return cells[0] if len(cells) == 1 else cells
    return node.get(field, np.empty((0, 0))) if isinstance(node, dict) else np.empty((0, 0))


def decode_char_codes(codes: np.ndarray) -> str:
    """Decode MATLAB's UTF-16 character codes."""
    return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace").strip("\0 ")
