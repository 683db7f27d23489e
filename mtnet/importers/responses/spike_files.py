"""Reading the files of ``--spike-times``.

A text table has a column a neuron, or a row a spike with its neuron and time. An npy, npz, MAT or HDF5 file
has a vector, cell or padded row for each neuron, or one vector of times beside one of units.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtnet._text import join_names
from mtnet.errors import InputError, require_choice
from mtnet.importers.checks.padding import without_padding
from mtnet.importers.containers.array_files import ArrayFile, as_numbers, locate, split_name
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import PlaceholderName, name_key, natural_key, numbered_names
from mtnet.importers.options import ResponseOptions, StimulusOptions, TableOptions, mark_used
from mtnet.importers.responses.response_files import (
    data_columns,
    is_text_table,
    is_time,
    neuron_columns,
    unit_of_time,
)
from mtnet.importers.responses.spike_trains import MIN_PLAUSIBLE_RATE, SpikeTrains
from mtnet.importers.tables.headers import parse_header
from mtnet.importers.tables.neurons import (
    find_columns,
    is_grouping_column,
    is_neuron_header,
    label_columns,
    neuron_names,
)
from mtnet.importers.tables.sheets import read_number_sheet
from mtnet.importers.tables.trials import cell_files
from mtnet.importers.tables.variables.variable import Variable, load_variable, spike_time_vector, variable_at

NamedSpikeTrains = list[tuple[str, np.ndarray]]
_TRIAL_HEADERS = ("trial", "repeat", "rep", "repetition", "sweep")
# Fewer values than this can be whole and repeated by chance.
_MIN_LABELS = 10
# Variables that are stored beside spike times, but are not spike trains.
_SETTINGS = ("fs", "sr", "samplerate", "samplingrate", "duration", "dt")


def read_spike_trains(
    locations: Sequence[str],
    default_file: ArrayFile | None,
    responses: ResponseOptions,
    options: StimulusOptions,
    notes: list[str],
) -> SpikeTrains:
    """Read a train for each neuron or, with ``--response-axes rt``, for each repeat."""
    found: NamedSpikeTrains = []
    location, axes, units = ", ".join(locations[:3]), responses.response_axes, set()
    if axes:
        require_choice("With --spike-times, --response-axes", axes, ("nt", "tn", "rt", "tr"))
    for text, cell in _expand_folders(locations, default_file, notes):
        if is_text_table(text):
            trains, unit = _read_table_spikes(text, options.table, notes)
        else:
            trains, unit = _read_array_spikes(*locate(text, default_file), axes, options.table, notes), None
        if cell:
            trains = [(cell if len(trains) == 1 else f"{cell}/{name}", times) for name, times in trains]
        found += trains
        units.add(unit)
    if len(units) > 1:
        raise InputError("--spike-times: the files' headers give different units. Convert them to one.")
    names = [name for name, _ in found]
    stored = without_padding([times for _, times in found], notes)
    for name, times in zip(names, stored, strict=True):
        if _look_like_unit_labels(times):
            raise InputError(
                f"{location}: {name!r} holds a few whole numbers over and over, unlike spike times, unless "
                "they were rounded too coarsely. If it gives each spike's neuron, keep it in one file with "
                "the times and say --column neuron=NAME time=NAME; if these are counts, give them as "
                "--responses."
            )
    if are_repeats(responses):
        names = [f"repeat{index}" for index in range(len(stored))]
    elif len(stored) > 1 and not axes and names[0] == "neuron0":
        notes.append(
            f"ASSUMED: the {len(stored)} lists of spike times are neurons (if repeats, --response-axes rt)."
        )
    names = names if are_repeats(responses) else list(responses.names or names)
    if not len(stored) == len(names) == len(set(names)):
        raise InputError(
            f"{location}: {len(stored)} neurons need as many different names; give them with --names."
        )
    unit = responses.spike_time_unit or units.pop() or options.timing.time_unit
    scale = options.timing.seconds_per(unit or "s")
    spikes = SpikeTrains(location, {name: times * scale for name, times in zip(names, stored, strict=True)})
    if unit is None:
        _require_seconds(spikes, stored)
        notes.append("ASSUMED: spike times are in seconds (--spike-time-unit).")
    return spikes


def _expand_folders(
    locations: Sequence[str], default_file: ArrayFile | None, notes: list[str]
) -> Iterator[tuple[str, str | None]]:
    """Yield (location, the cell's name or ``None``), replacing a folder by its files, one per cell."""
    for text in locations:
        if split_name(text)[0].is_dir() and not (default_file and default_file.names_under(text.strip("/"))):
            yield from ((location, cell) for cell, location in cell_files(text, notes).items())
        else:
            yield text, None


def are_repeats(responses: ResponseOptions) -> bool:
    """Whether the lists of spike times are one neuron's repeats, each on a clock of its own."""
    return "r" in (responses.response_axes or "")


def _require_seconds(spikes: SpikeTrains, stored: list[np.ndarray]) -> None:
    """Ask for the unit if the times are all whole numbers, or imply implausibly low rates."""
    first, last = spikes.span
    are_whole = all((times == times.round()).all() for times in stored)
    if are_whole or max(map(len, stored)) < MIN_PLAUSIBLE_RATE * (last - first):
        raise AmbiguousInputError(
            f"{spikes.source}: the spike times run from {first:.6g} to {last:.6g}, and may not be seconds. "
            "State their --spike-time-unit: s, ms, us or samples.",
            guess=("--spike-time-unit", "ms"),
        )


def _read_table_spikes(
    text: str, options: TableOptions, notes: list[str]
) -> tuple[NamedSpikeTrains, str | None]:
    """Return (name, times) of each neuron in a text table, and the times' unit if a header gives it."""
    sheet = read_number_sheet(text, options, notes)
    columns, titles = data_columns(sheet), sheet.header
    _require_one_clock(titles, sheet.source)
    file_name = PlaceholderName(Path(sheet.source).stem)
    named = [titles[index] for index in columns]
    times = find_columns("time", named, [title for title in named if is_time(title)], options)
    unit_columns, groupings, site = label_columns(named, list(filter(is_neuron_header, named)), options)
    if len(times) == 1 and len(unit_columns) <= 1 and (unit_columns or groupings):
        for index in map(titles.index, (*unit_columns, *times)):
            if "" in (cells := sheet.texts(index)):
                raise InputError(
                    f"{sheet.describe_cell(cells.index(''), index)}, but a spike needs a neuron and a time."
                )
        if unused := [repr(title) for title in named if title not in (*unit_columns, *times, *groupings)]:
            notes.append(
                f"Columns not used: {join_names(unused)} (if units are numbered within one, --column "
                "site=HEADER)."
            )
        labels = {title: sheet.texts(titles.index(title)) for title in (*unit_columns, *groupings)}
        units = labels.pop(unit_columns[0]) if unit_columns else None
        spikes = sheet.numbers(titles.index(times[0]))
        return _group_by_neuron(spikes, units, labels, site, file_name, notes), unit_of_time(times[0])
    columns = neuron_columns(sheet, columns, notes)
    if len(columns) == 1:
        name = file_name if times or not any(titles) else titles[columns[0]]
        return [(name, sheet.numbers(columns[0]))], unit_of_time(titles[columns[0]])
    units_of_time = {unit_of_time(titles[index]) for index in columns}
    is_headed = all(titles[index] for index in columns)
    if unit_columns or 0 < len(times) < len(columns) or not is_headed or len(units_of_time) != 1:
        raise InputError(
            f"{sheet.source}: head its columns 'neuron' and 'time', or each with a neuron's name; or say "
            "--column neuron=HEADER time=HEADER, and --ignore others."
        )
    return [(titles[index], sheet.numbers(index)) for index in columns], units_of_time.pop()


def _group_by_neuron(
    times: np.ndarray,
    units: list[str] | None,
    groupings: dict[str, list[str]],
    site: str | None,
    default: str,
    notes: list[str],
) -> NamedSpikeTrains:
    """Split spike times among the ``neuron_names`` of their labels. ``default`` names an unlabelled one."""
    rows = defaultdict(list)
    names, needed = neuron_names(units, groupings, site, notes)
    for row, name in enumerate(names):
        rows[name].append(row)
    if needed and units and "0" in units:
        notes.append(
            "ASSUMED: unit 0 is a neuron. Some sorters put unsorted spikes there (--neurons keeps fewer)."
        )
    return [(name or default, times[rows[name]]) for name in sorted(rows, key=natural_key)]


def _require_one_clock(titles: Sequence[str], source: object) -> None:
    """Refuse spike times that have a trial column, since they may start afresh in each trial."""
    for title in titles:
        if parse_header(title).field == "trial" or name_key(title).removesuffix("s") in _TRIAL_HEADERS:
            raise InputError(
                f"{source} has spike times by trial. Put them on one clock, and give each --start; if they "
                f"are on one, --ignore {title!r}."
            )


def _read_array_spikes(
    file: ArrayFile, name: str | None, axes: str | None, options: TableOptions, notes: list[str]
) -> NamedSpikeTrains:
    """Read named trains from a vector (perhaps with each spike's unit), cells, a matrix or a group."""
    name = name or file.find_by_role("spike times", "--spike-times FILE:NAME")
    members = file.names_under(name)
    movie_parts = (file.find_by_role(role, "FILE:NAME") for role in ("frames", "frame times", "frame rate"))
    if not members or (name is None and any(movie_parts)):
        raise InputError(f"{file}. Say which are the spike times with --spike-times FILE:NAME.")
    members = [key for key in _not_ignored(members, options) if name_key(_leaf(key)) not in _SETTINGS]
    leaves = list(map(_leaf, members))
    times = find_columns("time", leaves, list(filter(is_time, leaves)), options)
    labels = find_columns("neuron", leaves, leaves, options) if len(times) == 1 else []
    if any(is_neuron_header(leaf) or is_grouping_column(leaf) for leaf in labels):
        members = [members[leaves.index(times[0])]]
    found: NamedSpikeTrains = []
    for member in sorted(members, key=natural_key) if file.path.suffix != ".npz" else members:
        location = file.location(member)
        item = load_variable(file.variables[member], location)
        if isinstance(item, CellArray) or (len(squeezed_shape(item)) > 1 and item.size):
            trains = _split_trains(item, axes, location)
            stated = file.find_by_role("names", "--names")
            names = file.texts(stated) if stated else []
            if len(names) != len(trains):
                names = numbered_names(len(found) + len(trains))[len(found) :]
            found += zip(names, trains, strict=True)
        elif len(members) == 1:
            found += _split_by_unit(file, member, spike_time_vector(item, location), options, notes)
        else:
            found.append((_leaf(member), spike_time_vector(item, location)))
    return found


def _look_like_unit_labels(values: np.ndarray) -> bool:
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
    beside = {_leaf(key): variable_at(file, key) for key in _not_ignored(file.siblings(name), options)}
    # Kilosort and ALF keep the units in a file of their own.
    for word in ("clusters", "templates"):
        path = file.path.with_name(file.path.name.replace("times", word))
        if path != file.path and path.suffix == ".npy" and path.is_file() and not beside:
            beside = {word: variable_at(other := ArrayFile(path), next(iter(other.variables)))}
            notes.append(
                f"Each spike's unit is in {path.name}. Noise is kept: `mtnet import phy` reads the labels."
            )
    leaves = [leaf for leaf, variable in beside.items() if variable.shape == (len(times),)]
    _require_one_clock(leaves, file.path)
    named = list(filter(is_neuron_header, leaves))
    # Clusters, which are curated, outrank the sorter's templates.
    usual = [leaf for leaf in named if "templ" not in leaf.lower()] or named
    unit_variables, groupings, site = label_columns(leaves, usual, options)
    if unit_variables:
        unclear = unit_variables if len(unit_variables) > 1 else []
    else:
        unclear = [leaf for leaf in leaves if leaf not in groupings and _may_be_unit_labels(beside[leaf])]
    if unclear:
        raise AmbiguousInputError(
            f"{file.location(name)}: {unclear[0]!r} has a label for each spike. If it is the neuron, say "
            f"--column neuron={unclear[0]}; if not, --ignore {unclear[0]}.",
            guess=("--column", f"neuron={unclear[0]}"),
        )
    if not (unit_variables or groupings):
        return [(PlaceholderName(_leaf(name)), times)]
    cells = {leaf: beside[leaf].texts() for leaf in (*unit_variables, *groupings)}
    units = cells.pop(unit_variables[0]) if unit_variables else None
    if unit_variables:
        notes.append(f"Divided the spikes among neurons by {unit_variables[0]!r} (--column neuron=NAME).")
    return _group_by_neuron(times, units, cells, site, PlaceholderName(_leaf(name)), notes)


def _may_be_unit_labels(variable: Variable) -> bool:
    """Return whether a variable with a value for each spike could be the spike's unit."""
    if isinstance(variable.item, CellArray) or variable.item.dtype.kind not in "buif":
        return len(set(variable.texts())) > 1
    values = as_numbers(variable.item, variable.location).ravel().astype(np.float64)
    return _look_like_unit_labels(values) and values.min() < values.max()


def _not_ignored(names: list[str], options: TableOptions) -> list[str]:
    """Return the names that ``--ignore`` does not list."""
    for title in options.ignore:
        if title in (*names, *map(_leaf, names)):
            mark_used("ignore", title)
    return [name for name in names if name not in options.ignore and _leaf(name) not in options.ignore]


def _leaf(name: str) -> str:
    """Return a variable's name without its struct or group."""
    return name.rpartition("/")[2]
