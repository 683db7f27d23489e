"""What each variable of a file means, and its entry for each trial, however it is nested or transposed."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtnet.data.limits import require_within
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import (
    CONVENTIONAL_NAMES,
    ArrayFile,
    as_numbers,
    as_text,
    flat_values,
    in_memory,
    is_named_as,
)
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.tables.headers import RESPONSE_FIELDS, STIMULUS_FIELDS, field_key, parse_header

SPIKE_TIMES = "spike_times"
# Of several kinds of response in one file, the first is read.
RESPONSE_ROLES = ("count", SPIKE_TIMES, "rate", "response")
_SPIKE_TIMES = re.compile(CONVENTIONAL_NAMES["spike times"].replace(" ", "|") + "|spiketrain")
# Names that labs give to counts and to spike times alike, so the values must decide.
_COUNTS_OR_TIMES = ("spikes", "spike", "spk", "spks")
_MAX_EXAMINED_VALUES = 10**7


@dataclass(eq=False)
class Variable:
    """A variable of a file of arrays, with its meaning.

    Attributes:
        path: its full name, such as ``trials/direction``.
        location: FILE:VARIABLE, for messages.
        title: the name that serves as its column's header.
        item: a stored array or a ``CellArray``.
        role: a field, ``SPIKE_TIMES``, or ``None`` if unknown.
        mapped: the ``--column`` entry that gave the role, if one did.
    """

    path: str
    location: str
    title: str
    item: Any
    role: str | None
    mapped: str | None = None

    @property
    def parent(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.item.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without axes of length 1."""
        return squeezed_shape(self.item)

    @property
    def is_response(self) -> bool:
        return self.role in RESPONSE_ROLES

    @property
    def lists_names(self) -> bool:
        """Whether it may hold the neurons' names."""
        return self.role == "neuron" or is_named_as(self.title, "names")

    def texts(self) -> list[str]:
        """Read all of its values as a table's cells."""
        return list(map(as_text, flat_values(self.item, self.location)))

    def is_called(self, name: str) -> bool:
        """Whether ``name`` is its path, or the end of its path."""
        path, name = f"/{self.path}".casefold(), name.strip("/").casefold()
        return path.endswith((f"/{name}", f"/{name.replace('.', '/')}"))


def variable_at(file: ArrayFile, path: str) -> Variable:
    """Return a variable with the role that its name gives it, or else its struct's, as in spikes/unit1."""
    parent, title = ["", *path.split("/")][-2:]
    if parse_header(f"{parent} {title}").component is not None and parse_header(title).field:
        title = f"{parent}/{title}" if parse_header(title).component is None else title
    item, role = file.variables[path], _role(title)
    if role is None and is_named_as(parent + title, "spike times"):
        role = SPIKE_TIMES
    elif role is None and _role(parent) in RESPONSE_ROLES and re.search("[0-9]", title):
        role = _role(parent)
    is_unclear = name_key(title) in (*_COUNTS_OR_TIMES, "st")
    if is_unclear or (role == "count" and name_key(parent) in _COUNTS_OR_TIMES):
        role = SPIKE_TIMES if holds_times(item) else None if title == "st" else "count"
    return Variable(path, file.location(path), title, item, role)


def variables_in(file: ArrayFile, name: str | None, options: TableOptions) -> list[Variable]:
    """Return the members of the struct ``name``, or the array ``name`` and its siblings.

    ``--column`` and ``--ignore`` are applied.
    """
    if name and not file.names_under(name):
        raise InputError(f"{file}, but nothing named {name!r}. `mtnet inspect` lists it all.")
    every = [variable_at(file, path) for path in file.variables]
    inside = set(file.names_under(name.rpartition("/")[0] if name in file.variables and name else name))
    chosen = [variable for variable in every if variable.path in inside]
    for entry, title in options.column.items():
        called = [one for one in every if one.is_called(title)]
        found = [one for one in called if one in chosen] or called
        found = [one for one in found if one.path == title] or found
        if len(found) != 1:
            raise InputError(f"{file}. --column {entry}={title} must name exactly one of them.")
        role = SPIKE_TIMES if is_spike_times(entry) else field_key("--column", entry)[0]
        found[0].role, found[0].mapped = role, entry
        if found[0] not in chosen:
            chosen += found
    for title in options.ignore:
        if any(variable.is_called(title) for variable in chosen):
            mark_used("ignore", title)
    return [variable for variable in chosen if not any(map(variable.is_called, options.ignore))]


def describes_stimulus(variable: Variable) -> bool:
    """Whether it is a direction, a speed or the like."""
    return variable.role in STIMULUS_FIELDS and variable.role != "eye"


def is_spike_times(name: str) -> bool:
    """Whether a variable of this name holds spike times."""
    return bool(_SPIKE_TIMES.search(name_key(name)))


def holds_times(item: Any) -> bool:
    """Whether it holds lists of unequal length, or rising fractions, as counts would not."""
    if not isinstance(item, CellArray):
        is_float_matrix = len(squeezed_shape(item)) == 2 and item.dtype.kind == "f"
        if not is_float_matrix or math.prod(item.shape) > _MAX_EXAMINED_VALUES:
            return False
        values = in_memory(item, "").squeeze()
        values = np.where(np.isfinite(values) & (values != 0), values, np.nan)
        steps = [np.diff(values, axis=axis) for axis in (0, 1)]
        return (values % 1 > 0).any() and any((one > 0).sum() > 10 and not (one < 0).any() for one in steps)
    if any(isinstance(cell, CellArray) for cell in item):
        return any(map(holds_times, item))
    sizes = {math.prod(cell.shape) for cell in item}
    numbers = (cell for cell in item if isinstance(cell, np.ndarray) and cell.dtype.kind == "f")
    return len(sizes - {0}) > 1 or any((cell[np.isfinite(cell)] % 1 > 0).any() for cell in numbers)


def _role(title: str) -> str | None:
    """Return the field, or ``SPIKE_TIMES``, that a variable's name alone suggests."""
    if is_spike_times(title):
        return SPIKE_TIMES
    field = parse_header(title).field
    is_response = field not in RESPONSE_FIELDS and is_named_as(title, "counts")
    return "response" if is_response else field


def possible_trial_counts(item: Any) -> set[int]:
    """The numbers of trials that a variable could describe."""
    lengths = set(squeezed_shape(item))
    if isinstance(item, CellArray) and len(lengths) <= 1:
        inner = [set(squeezed_shape(cell)) for cell in item if not _is_absent(cell)]
        lengths |= set.intersection(*inner) if inner else set()
    return lengths - {0}


def split_by_trial(item: Any, trials: int, location: str) -> list[Any] | None:
    """Return an entry for each trial, or ``None`` if no axis has that length.

    An entry is an array, or a list with an array for each component or neuron.
    """
    item = load_variable(item, location) if trials in possible_trial_counts(item) else item
    shape = squeezed_shape(item)
    if shape == (trials, trials):
        raise InputError(
            f"{location} has shape {shape}, so either axis could be the trials. Name the axes, as in "
            f"{location} --grid trial neuron, or leave it out with --ignore."
        )
    if trials in shape and len(shape) <= 2:
        if not isinstance(item, CellArray):
            return list(np.moveaxis(item.reshape(shape), shape.index(trials), 0).reshape(trials, -1))
        if len(shape) == 1:
            return list(item)
        order = np.moveaxis(np.arange(len(item)).reshape(shape), shape.index(trials), 0)
        return [[item[index] for index in row] for row in order]
    if isinstance(item, CellArray) and len(shape) <= 1 and trials in possible_trial_counts(item):
        absent = [np.full(1, np.nan)] * trials
        parts = [absent if _is_absent(cell) else split_by_trial(cell, trials, location) for cell in item]
        if all(parts):
            return [list(entry) for entry in zip(*filter(None, parts), strict=True)]
    return None


def _is_absent(cell: Any) -> bool:
    """Whether a cell is empty or a lone NaN, as MATLAB code leaves the components that it does not use."""
    size = math.prod(cell.shape)
    is_lone_number = size == 1 and isinstance(cell, np.ndarray) and cell.dtype.kind == "f"
    return not size or (is_lone_number and bool(np.isnan(cell).all()))


def load_variable(item: Any, location: str) -> Any:
    """Read an array into memory. HDF5's ragged datasets become a ``CellArray``."""
    if isinstance(item, CellArray):
        return item
    values = in_memory(item, location)
    return CellArray(map(np.atleast_1d, values.flat), values.shape) if values.dtype.hasobject else values


def entry_values(entry: Any, location: str) -> list[Any]:
    """An entry's values. An empty cell among others holds its place as NaN."""
    if isinstance(entry, list):
        return [value for cell in entry for value in entry_values(cell, location) or [np.nan]]
    return flat_values(entry, location)


def spike_time_vector(cell: Any, location: str) -> np.ndarray:
    """One neuron's spike times in one trial."""
    if not isinstance(cell, list) and not math.prod(cell.shape):
        return np.empty(0)
    times = as_numbers(cell, location)
    if len(squeezed_shape(times)) > 1:
        raise InputError(
            f"{location} has a cell of shape {times.shape}; give a vector for each trial and neuron."
        )
    return times.astype(np.float64).ravel()


def stack_cells(item: Any, location: str) -> np.ndarray:
    """Convert nested cells to one NaN-padded float array, with the outer cells' axes first."""
    if not isinstance(item, CellArray):
        return as_numbers(item, location).astype(np.float64)
    parts = [
        stack_cells(cell, location).squeeze() if math.prod(cell.shape) else np.array(np.nan) for cell in item
    ]
    rank = max((part.ndim for part in parts), default=0)
    parts = [part.reshape(part.shape + (1,) * (rank - part.ndim)) for part in parts]
    inner = tuple(map(max, zip(*(part.shape for part in parts), strict=True)))
    require_within("values held in memory", len(parts) * math.prod(inner), location)
    values = np.full((len(parts), *inner), np.nan)
    for index, part in enumerate(parts):
        values[index, ...][tuple(map(slice, part.shape))] = part
    return values.reshape(squeezed_shape(item) + inner)
