"""Spike times in npy, npz, MAT and HDF5 files."""

from typing import Any

import numpy as np

from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile, as_numbers
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import PlaceholderName, name_key, natural_key, numbered_names
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.responses.response_files import is_time
from mtnet.importers.responses.spike_tables import (
    NamedSpikeTrains,
    find_columns,
    group_by_neuron,
    is_neuron_header,
    require_one_clock,
)
from mtnet.importers.tables.long_tables import is_grouping_column
from mtnet.importers.tables.variables.entries import loaded, spike_time_vector

# Fewer values than this can be whole and repeated by chance.
_MIN_LABELS = 10
# Variables that are stored beside spike times, but are not spike trains.
_SETTINGS = ("fs", "sr", "samplerate", "samplingrate", "duration", "dt")


def read_array_spikes(
    file: ArrayFile, name: str | None, axes: str | None, options: TableOptions, notes: list[str]
) -> NamedSpikeTrains:
    """Read named trains from a vector (perhaps with each spike's unit), cells, a matrix or a group."""
    name = name or file.find_by_role("spike times", "--spike-times FILE:NAME")
    members = file.names_under(name)
    if not members or (
        name is None
        and any(file.find_by_role(role, "FILE:NAME") for role in ("frames", "frame times", "frame rate"))
    ):
        raise InputError(f"{file}. Say which are the spike times with --spike-times FILE:NAME.")
    members = [key for key in _not_ignored(members, options) if name_key(_leaf(key)) not in _SETTINGS]
    leaves = list(map(_leaf, members))
    times = find_columns("time", leaves, list(filter(is_time, leaves)), options)
    if len(times) == 1 and any(
        is_neuron_header(leaf) or is_grouping_column(leaf)
        for leaf in find_columns("neuron", leaves, leaves, options)
    ):
        members = [members[leaves.index(times[0])]]
    found: NamedSpikeTrains = []
    for member in sorted(members, key=natural_key) if file.path.suffix != ".npz" else members:
        location = file.location(member)
        item = loaded(file.variables[member], location)
        if isinstance(item, CellArray) or (len(squeezed_shape(item)) > 1 and item.size):
            trains = _split_trains(item, axes, location)
            stated = file.find_by_role("names", "--names")
            labels = file.texts(stated) if stated else []
            if len(labels) != len(trains):
                labels = numbered_names(len(found) + len(trains))[len(found) :]
            found += zip(labels, trains, strict=True)
        elif len(members) == 1:
            found += _split_by_unit(file, member, spike_time_vector(item, location), options, notes)
        else:
            found.append((_leaf(member), spike_time_vector(item, location)))
    return found


def look_like_unit_labels(values: np.ndarray) -> bool:
    """Return whether the values are a few whole numbers that recur, like unit labels and unlike times."""
    is_whole = len(values) >= _MIN_LABELS and bool((values == values.round()).all())
    uses = np.unique(values, return_counts=True)[1]
    # Times in samples that a sorter doubled come exactly twice each.
    return is_whole and uses.mean() >= 2 and np.median(uses) != 2


def _split_trains(item: Any, axes: str | None, location: str) -> list[np.ndarray]:
    """Return a train for each cell, or for each row or column of a padded matrix."""
    if isinstance(item, CellArray) and len(squeezed_shape(item)) <= 1:
        return [spike_time_vector(cell, location) for cell in item]
    if isinstance(item, CellArray) or len(squeezed_shape(item)) > 2 or not axes:
        raise InputError(
            f"{location} has shape {item.shape}, but spike times are a vector a neuron: a variable, a cell "
            "or a file each. For a padded matrix say --response-axes nt (a row a neuron) or tn. If these are "
            "counts, give them as --responses."
        )
    return list(np.moveaxis(as_numbers(item, location).squeeze().astype(np.float64), axes.index("t"), 1))


def _split_by_unit(
    file: ArrayFile, name: str, times: np.ndarray, options: TableOptions, notes: list[str]
) -> NamedSpikeTrains:
    """Divide one vector of times among units, by a label for each spike or by an NWB-style index."""
    if f"{name}_index" in file.variables:
        ends = file.numbers(f"{name}_index").ravel().astype(np.int64)
        if ends[-1:].tolist() != [len(times)] or (np.diff(ends) < 0).any():
            raise InputError(
                f"{file.location(name)}_index must give the end of each neuron's spikes, in order."
            )
        return list(zip(numbered_names(len(ends)), np.split(times, ends[:-1]), strict=True))
    beside = {_leaf(key): (file, key) for key in _not_ignored(file.siblings(name), options)}
    # Kilosort and ALF keep the units in a file of their own.
    for word in ("clusters", "templates"):
        path = file.path.with_name(file.path.name.replace("times", word))
        if path != file.path and path.suffix == ".npy" and path.is_file() and not beside:
            beside = {word: (other := ArrayFile(path), next(iter(other.variables)))}
            notes.append(
                f"Each spike's unit is in {path.name}. Noise is kept: `mtnet import phy` reads the labels."
            )
    beside = {
        leaf: at for leaf, at in beside.items() if squeezed_shape(at[0].variables[at[1]]) == (len(times),)
    }
    require_one_clock(list(beside), file.path)
    unit_variables = list(filter(is_neuron_header, beside))
    unit_variables = find_columns(
        "neuron",
        list(beside),
        [leaf for leaf in unit_variables if "templ" not in leaf.lower()] or unit_variables,
        options,
    )
    site = find_columns("site", list(beside), [], options)
    groupings = [
        leaf for leaf in beside if (is_grouping_column(leaf) or leaf in site) and leaf not in unit_variables
    ]
    if unit_variables:
        unclear = unit_variables if len(unit_variables) > 1 else []
    else:
        unclear = [leaf for leaf in beside if leaf not in groupings and _may_be_unit_labels(*beside[leaf])]
    if unclear:
        raise AmbiguousInputError(
            f"{file.location(name)}: {unclear[0]!r} has a label for each spike. If it is the neuron, say "
            f"--column neuron={unclear[0]}; if not, --ignore {unclear[0]}.",
            *("--column", f"neuron={unclear[0]}"),
        )
    if not (unit_variables or groupings):
        return [(PlaceholderName(_leaf(name)), times)]
    cells = {leaf: ArrayFile.texts(*beside[leaf]) for leaf in (*unit_variables, *groupings)}
    units = cells.pop(unit_variables[0]) if unit_variables else None
    if unit_variables:
        notes.append(f"Divided the spikes among neurons by {unit_variables[0]!r} (--column neuron=NAME).")
    return [
        (label or PlaceholderName(_leaf(name)), train)
        for label, train in group_by_neuron(times, units, cells, site, notes)
    ]


def _may_be_unit_labels(file: ArrayFile, name: str) -> bool:
    """Return whether a variable with a value for each spike could be the spike's unit."""
    item = file.variables[name]
    if isinstance(item, CellArray) or item.dtype.kind not in "buif":
        return len(set(file.texts(name))) > 1
    values = file.numbers(name).ravel().astype(np.float64)
    return look_like_unit_labels(values) and values.min() < values.max()


def _not_ignored(names: list[str], options: TableOptions) -> list[str]:
    """Return the names that ``--ignore`` does not list."""
    for title in options.ignore:
        if title in (*names, *map(_leaf, names)):
            mark_used("ignore", title)
    return [name for name in names if name not in options.ignore and _leaf(name) not in options.ignore]


def _leaf(name: str) -> str:
    """Return a variable's name without its struct or group."""
    return name.rpartition("/")[2]
