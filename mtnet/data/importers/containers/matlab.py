"""The variables of MAT files. A struct's fields are named ``struct/field``, and a cell array is a list."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet.data.importers.containers.stored_arrays import Hdf5Array
from mtnet.data.limits import require_within


def old_variables(path: Path) -> dict[str, Any]:
    """MAT v4 to v7, which can only be read whole."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        require_within(
            "values held in memory", sum(math.prod(shape) for _, shape, _ in whosmat(stream)), path
        )
        stream.seek(0)
        contents = loadmat(stream, mat_dtype=True)
    return {
        key: item
        for name, value in contents.items()
        if not name.startswith("__")
        for key, item in _flattened(name, value)
    }


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        yield name, value.toarray()
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flattened(f"{name}/{field}", value[field].item() if value.size == 1 else value[field])
    elif not value.dtype.hasobject:
        yield name, value
    elif _is_vector(value.shape):
        yield name, [np.asarray(item) for item in value.flat]


def new_variable(path: Path, dataset: h5py.Dataset, is_nested: bool = False) -> Any:
    """A dataset of MAT v7.3; ``None`` if it is of no use here."""
    # An empty array is stored as its dimensions, which must not pass for its values.
    if dataset.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if h5py.check_ref_dtype(dataset.dtype):
        if is_nested or not _is_vector(dataset.shape) or dataset.size > 10**6:
            return None
        items = [dataset.file[reference] for reference in dataset[()].flat]
        cells = [new_variable(path, item, True) if isinstance(item, h5py.Dataset) else None for item in items]
        return None if any(cell is None for cell in cells) else cells
    if dataset.attrs.get("MATLAB_class") in (b"char", "char") and dataset.size <= 10**6:
        return np.array([text_of(row) for row in np.atleast_2d(dataset[()].T)])
    return Hdf5Array(path, dataset, is_matlab=True)


def text_of(codes: np.ndarray) -> str:
    """The text that MATLAB's character codes spell."""
    return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace").strip("\0 ")


def _is_vector(shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) <= 1
