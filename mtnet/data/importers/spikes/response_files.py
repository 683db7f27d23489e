"""Counts, spike times and other times, from arrays or from text."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet.data.importers.containers.array_files import ArrayFile, as_numbers, in_memory, locate
from mtnet.data.importers.movies.images import natural_key
from mtnet.data.importers.options import TableOptions
from mtnet.data.importers.spikes.counts import Counts
from mtnet.data.importers.tables.headers import TIME_UNITS, key_of, parse_header, unit_named, words_of
from mtnet.data.importers.tables.sheets import TABLE_SUFFIXES, Sheet, is_number, read_number_sheet
from mtnet.data.importers.tables.trial_responses import name_and_unit
from mtnet.errors import InputError

_INDEX_HEADERS = {"frame", "frames", "frameindex", "framenumber", "index", "bin", "trial", "unnamed0"}
_TIME_WORDS = {"t", "time", "times", "timestamp", "timestamps", "onset", "onsets", "start"}


def read_counts(text: str, home: ArrayFile | None, options: TableOptions, notes: list[str]) -> Counts:
    """From an array, or from a table with a row a frame and a column a neuron."""
    if not _is_table(text):
        file, name = locate(text, home)
        name = file.choose(name, "counts", "--responses FILE:NAME")
        names = file.usual("names", "--names")
        return Counts(file.place(name), file.numbers(name), file.texts(names) if names else None)
    sheet = read_number_sheet(text, options, notes)
    columns = [index for index in _data_columns(sheet) if not _is_time(sheet.header[index])]
    if not columns:
        raise InputError(f"{text} has no column of counts. If it holds times, give it as --spike-times.")
    values = np.column_stack([sheet.numbers(index) for index in columns])
    titles = [sheet.header[index] for index in columns]
    if not any(titles):
        return Counts(text, values)
    fields = [parse_header(title).field for title in titles]
    neurons, units = zip(*map(name_and_unit, titles), strict=True)
    are_rates = {
        field == "rate" or unit in ("hz", "spikes/s") for field, unit in zip(fields, units, strict=True)
    }
    if "neuron" in fields or len(are_rates) > 1:
        raise InputError(f"{text} must have a row a frame and a column a neuron, all counts or all rates.")
    return Counts(text, values, list(neurons), "tn", are_rates.pop())


def read_times(
    text: str, home: ArrayFile | None, option: str, options: TableOptions
) -> tuple[np.ndarray, str | None]:
    """Frame or trial times, and their unit if a header gives it."""
    if not _is_table(text):
        file, name = locate(text, home)
        return file.numbers(file.choose(name, "frame times", f"{option} FILE:NAME")).astype(np.float64), None
    sheet = read_number_sheet(text, options, [])
    columns = _data_columns(sheet)
    if any(sheet.header) and len(columns) > 1:
        columns = [index for index in columns if _is_time(sheet.header[index])]
    if not columns or (any(sheet.header) and len(columns) > 1):
        raise InputError(f"{text}: {option} needs a table with one column of times, headed 'time'.")
    return np.column_stack([sheet.numbers(index) for index in columns]), _time_unit(sheet.header[columns[0]])


def read_spike_times(
    texts: Sequence[str], home: ArrayFile | None, options: TableOptions, notes: list[str]
) -> tuple[list[str], list[np.ndarray], str | None]:
    """Names, each neuron's times as stored, and their unit if a header gives it."""
    names, trains, units = [], [], set()
    for text in texts:
        if _is_table(text):
            found, unit = _table_spikes(read_number_sheet(text, options, notes))
        else:
            found, unit = _array_spikes(*locate(text, home)), None
        names += [name for name, _ in found]
        trains += [times[~np.isnan(times)].astype(np.float64) for _, times in found]
        units.add(unit)
    if len(units) > 1:
        raise InputError("--spike-times: the files' headers give different units. Convert them to one.")
    return names, trains, units.pop()


def _array_spikes(file: ArrayFile, name: str | None) -> list[tuple[str, np.ndarray]]:
    """One vector, a cell array or ragged dataset, or every variable of a group or of the file."""
    name = name or file.usual("spike times", "--spike-times FILE:NAME")
    members = [key for key in file.variables if name is None or f"{key}/".startswith(f"{name}/")]
    if not members or (
        name is None
        and any(file.usual(role, "FILE:NAME") for role in ("frames", "frame times", "frame rate"))
    ):
        raise InputError(f"{file}. Say which are the spike times with --spike-times FILE:NAME.")
    found = []
    for member in sorted(members, key=natural_key) if file.path.suffix != ".npz" else members:
        item, place = file.variables[member], file.place(member)
        if not isinstance(item, list) and item.dtype.hasobject:
            item = list(in_memory(item, place).ravel())
        if not isinstance(item, list):
            found.append((member.rpartition("/")[2], as_numbers(item, place)))
            continue
        stated = file.usual("names", "--names")
        labels = file.texts(stated) if stated else []
        labels = (
            labels
            if len(labels) == len(item)
            else [f"neuron{len(found) + index}" for index in range(len(item))]
        )
        found += [
            (label, as_numbers(np.asarray(cell) if isinstance(cell, bytes) else cell, place))
            for label, cell in zip(labels, item, strict=True)
        ]
    for label, times in found:
        if times.squeeze().ndim > 1 and times.size:
            raise InputError(
                f"{file.path}: {label} has shape {times.shape}, but spike times are a vector a neuron: a "
                "variable, a cell or a file each. If these are counts, give them as --responses."
            )
    return [(label, times.ravel().astype(np.float64)) for label, times in found]


def _table_spikes(sheet: Sheet) -> tuple[list[tuple[str, np.ndarray]], str | None]:
    """A column a neuron, or a row a spike with its neuron and time."""
    columns, titles = _data_columns(sheet), sheet.header
    if any(key_of(title) in ("trial", "repeat") for title in titles):
        raise InputError(
            f"{sheet.source} has spike times by trial. Put them on one clock, and give each --start."
        )
    owners = [index for index in columns if parse_header(titles[index]).field == "neuron"]
    times = [index for index in columns if _is_time(titles[index])]
    if len(owners) == len(times) == 1:
        for index in (*owners, *times):
            if "" in (cells := sheet.texts(index)):
                raise InputError(
                    f"{sheet.where(cells.index(''), index)}, but a spike needs a neuron and a time."
                )
        trains = defaultdict(list)
        for name, time in zip(sheet.texts(owners[0]), sheet.numbers(times[0]), strict=True):
            trains[name].append(time)
        names = sorted(trains, key=natural_key)
        return [(name, np.array(trains[name])) for name in names], _time_unit(titles[times[0]])
    if len(columns) == 1:
        name = Path(sheet.source).stem if times or not any(titles) else titles[columns[0]]
        return [(name, sheet.numbers(columns[0]))], _time_unit(titles[columns[0]])
    units = {_time_unit(titles[index]) for index in columns}
    if (
        owners
        or 0 < len(times) < len(columns)
        or not all(titles[index] for index in columns)
        or len(units) > 1
    ):
        raise InputError(
            f"{sheet.source}: head its columns 'neuron' and 'time', or each with a neuron's name."
        )
    return [(titles[index], sheet.numbers(index)) for index in columns], units.pop()


def _is_table(text: str) -> bool:
    return Path(text).suffix.lower() in TABLE_SUFFIXES


def _data_columns(sheet: Sheet) -> list[int]:
    """All but empty columns and row numbers."""
    has_header = any(sheet.header)
    return [
        index
        for index, title in enumerate(sheet.header)
        if key_of(title) not in _INDEX_HEADERS
        and (title or (any(sheet.texts(index)) and not (has_header and index == 0)))
    ]


def _is_time(title: str) -> bool:
    words = words_of(title)
    return not any(map(is_number, words)) and (not _TIME_WORDS.isdisjoint(words) or "time" in key_of(title))


def _time_unit(title: str) -> str | None:
    unit = unit_named(" ".join(words_of(title)[-1:]))
    return unit if unit in TIME_UNITS and len(words_of(title)) > 1 else None
