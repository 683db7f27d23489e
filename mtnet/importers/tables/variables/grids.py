"""An array of responses with an axis a condition: ``--grid direction=dirs speed=speeds repeat neuron``."""

import math
from typing import Any

import numpy as np

from mtnet._text import pluralize
from mtnet.data.limits import require_within
from mtnet.errors import InputError, warn
from mtnet.importers.containers.array_files import ArrayFile
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.names import numbered_names
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.headers import field_key
from mtnet.importers.tables.variables.sheet_builder import SheetBuilder
from mtnet.importers.tables.variables.variable import (
    SPIKE_TIMES,
    Variable,
    holds_times,
    load_variable,
    spike_time_vector,
    stack_cells,
    variable_at,
    variables_in,
)

_PLAIN_AXES = {"repeat": "repeat", "rep": "repeat", "trial": "trial", "time": "time", "bin": "time"}
_PLAIN_AXES |= {"neuron": "neuron", "cell": "neuron", "unit": "neuron"}
# A neuron with this mean count is silent in fewer than 1 of 1,000 Poisson trials.
_MIN_RELIABLE_COUNT = 7


def grid_table(file: ArrayFile, name: str | None, options: TableOptions, notes: list[str]) -> SheetBuilder:
    """Flatten an array of responses into a table, by the axes that ``--grid`` names.

    The ``neuron`` axis gives the columns, ``time`` is summed, and each combination of the others is a row.
    """
    response = _response(file, name, options)
    table, location = SheetBuilder(file, response.path, options, notes), response.location
    others = [one for one in variables_in(file, response.path, options) if one.path != response.path]
    axes = [
        (_PLAIN_AXES.get(key.lower().removesuffix("s"), key), text)
        for key, _, text in (axis.partition("=") for axis in options.grid)
    ]
    kinds = [kind for kind, _ in axes]
    if len(set(kinds) - {"repeat"}) + kinds.count("repeat") < len(kinds):
        raise InputError(f"--grid names an axis twice: {' '.join(options.grid)}.")
    values, trains = _read_grid(response, kinds)
    lengths = dict(zip(kinds, values.shape, strict=True))
    notes.append(f"Read {response.path} of shape {values.shape} as ({', '.join(kinds)}) (--grid).")
    row_axes = [axis for axis, kind in enumerate(kinds) if kind not in ("neuron", "time")]
    if "time" in kinds:
        if trains is not None or response.role == "rate" or options.responses_are == "rates":
            raise InputError(f"{location}: a time axis is summed, so it must hold counts in bins.")
        values = values.sum(kinds.index("time"), keepdims=True)
    positions = np.indices([values.shape[axis] for axis in row_axes]).reshape(len(row_axes), -1)
    if "repeat" in kinds and trains is None:
        _warn_of_zeros(np.moveaxis(values, kinds.index("repeat"), -1), location)
    values = np.moveaxis(values, row_axes, range(len(row_axes))).reshape(positions.shape[1], -1)
    is_shown = ~np.isnan(values).all(1)
    if not is_shown.any():
        raise InputError(f"{location} holds no responses.")
    if not is_shown.all():
        notes.append(f"Left out {pluralize((~is_shown).sum(), 'trial')} with NaN for every neuron.")
    values, positions = values[is_shown], positions[:, is_shown]
    labels = {
        kind: _axis_values(file, others, kind, text, lengths[kind])
        for kind, text in axes
        if text or kind not in _PLAIN_AXES
    }
    if "trial" in kinds:
        # A condition's repeats are often called trials; then nothing beside the array describes them.
        is_described = any(kind not in _PLAIN_AXES for kind in kinds)
        by_trial = [one for one in others if not one.is_response and (one.role or not is_described)]
        table.add_columns(by_trial, lengths["trial"])
        rows = positions[row_axes.index(kinds.index("trial"))]
        table.columns = {title: [cells[row] for row in rows] for title, cells in table.columns.items()}
    else:
        table.unused += others
    for axis, rows in zip(row_axes, positions, strict=True):
        if kinds[axis] not in _PLAIN_AXES:
            (title, texts), field = labels[kinds[axis]], field_key("--grid", kinds[axis])[0]
            table.add_column(title, [texts[row] for row in rows], field, kinds[axis])
    names = labels["neuron"][1] if "neuron" in labels else table.neuron_names(values.shape[1])
    names = names or numbered_names(values.shape[1])
    for neuron, column in zip(names, values.T, strict=True):
        if trains is None:
            table.add_neuron(neuron, list(column), response)
        else:
            own = [np.full(1, np.nan) if np.isnan(index) else trains[int(index)] for index in column]
            table.add_spike_times(neuron, own, response)
    return table


def _response(file: ArrayFile, name: str | None, options: TableOptions) -> Variable:
    """Return the variable that ``--grid`` describes: the named one, or the only one of responses."""
    variables = variables_in(file, name, options)
    found = [one for one in variables if one.path == name] or [one for one in variables if one.is_response]
    found = [one for one in found if one.mapped] or found or [one for one in variables if len(one.shape) > 1]
    if len(found) != 1:
        raise InputError(f"{file}. Say which array --grid describes, as {file.path}:NAME.")
    return found[0]


def _read_grid(response: Variable, kinds: list[str]) -> tuple[np.ndarray, list[np.ndarray] | None]:
    """Return (values with an axis for each of ``kinds``, ``None``).

    For spike times, return (indices with those axes, the trains that they index).
    """
    location, item = response.location, load_variable(response.item, response.location)
    trains: list[np.ndarray] | None = None
    looks_like_times = response.role is None and len(kinds) <= len(squeezed_shape(item)) and holds_times(item)
    if isinstance(item, CellArray) and (response.role == SPIKE_TIMES or looks_like_times):
        trains = []
        item = _replace_trains_by_indices(item, trains, location)
    elif response.role == SPIKE_TIMES:
        trains = list(stack_cells(item, location).reshape(-1, item.shape[-1]))
        item = np.arange(len(trains)).reshape(item.shape[:-1])
    values = stack_cells(item, location)
    # Time bins are summed, so an array that has them may be 1,000 times as large.
    require_within("cells in a table", values.size // (1000 if "time" in kinds else 1), location)
    shape = values.shape if values.ndim == len(kinds) else squeezed_shape(values)
    # MATLAB drops the last axes if their length is 1.
    if values.ndim < len(kinds) and (values.ndim != 2 or len(shape) == 2):
        shape = values.shape
    if len(shape) > len(kinds):
        raise InputError(
            f"{location} has shape {values.shape}, but --grid names {pluralize(len(kinds), 'thing')}. Give "
            "each axis, in order, as FIELD=VALUES, repeat, neuron, trial or time."
        )
    return values.reshape(shape + (1,) * (len(kinds) - len(shape))), trains


def _replace_trains_by_indices(item: Any, trains: list[np.ndarray], location: str) -> Any:
    """Append each innermost cell to ``trains``, and put its index in its place."""
    if isinstance(item, CellArray):
        return CellArray((_replace_trains_by_indices(cell, trains, location) for cell in item), item.shape)
    trains.append(spike_time_vector(item, location))
    return np.array(len(trains) - 1)


def _axis_values(
    file: ArrayFile, others: list[Variable], kind: str, text: str, length: int
) -> tuple[str, list[str]]:
    """Return an axis's (title, values), from a list such as 0,90,180 or from a variable.

    A variable that is used is removed from ``others``.
    """
    field = "neuron" if kind == "neuron" else field_key("--grid", kind)[0]
    found = [one for one in others if (one.is_called(text) if text else one.role == field)]
    every = (variable_at(file, path) for path in file.variables)
    found = found or [one for one in every if text and one.is_called(text)]
    if len(found) == 1:
        title, texts = found[0].title, found[0].texts()
        others[:] = [one for one in others if one is not found[0]]
    elif not found and ("," in text or (text and length == 1)):
        title, texts = kind, text.split(",")
    else:
        raise InputError(
            f"{file}. --grid {kind}={text} must name one of them, or list values, as in {kind}=1,2,4."
        )
    if len(texts) != length:
        raise InputError(
            f"{file.path}: --grid {kind}={text} has {pluralize(len(texts), 'value')}, but its axis has "
            f"{length}. Give the axes in the order of the array's shape, for MAT files as MATLAB's size "
            "shows it."
        )
    return title, texts


def _warn_of_zeros(values: np.ndarray, location: str) -> None:
    """Warn if strong responses end in repeats of 0, which is how zeros() pads repeats that were never run."""
    is_strong = np.nansum(values, -1) >= _MIN_RELIABLE_COUNT * np.maximum((values > 0).sum(-1), 1)
    first, last = ((is_strong & (values[..., end] == 0)).sum() for end in (0, -1))
    if last > 2 * first + math.sqrt(first):
        warn(
            f"{location}: in {pluralize(last, 'place')} a brisk response ends in repeats of 0. If the zeros "
            "are padding for repeats that were never run, make them NaN: they are read as silence."
        )
