"""Spike times in text: a column a neuron, or a row a spike with its neuron and time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mtnet._text import listed
from mtnet.errors import InputError
from mtnet.importers.names import PlaceholderName, name_key, natural_key
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.responses.response_files import data_columns, is_time, neuron_columns, unit_of_time
from mtnet.importers.tables.headers import parse_header
from mtnet.importers.tables.long_tables import is_grouping_column, neuron_names
from mtnet.importers.tables.sheets import Sheet

NamedSpikeTrains = list[tuple[str, np.ndarray]]
_TRIAL_HEADERS = ("repeat", "rep", "repetition", "sweep")


def read_table_spikes(
    sheet: Sheet, options: TableOptions, notes: list[str]
) -> tuple[NamedSpikeTrains, str | None]:
    """Return (name, times) of each neuron, and the times' unit if a header gives it."""
    columns, titles = data_columns(sheet), sheet.header
    require_one_clock(titles, sheet.source)
    file_name = PlaceholderName(Path(sheet.source).stem)
    named = [titles[index] for index in columns]
    times = find_columns("time", named, [title for title in named if is_time(title)], options)
    unit_columns = find_columns("neuron", named, list(filter(is_neuron_header, named)), options)
    site = find_columns("site", named, [], options)
    groupings = [
        title for title in named if (is_grouping_column(title) or title in site) and title not in unit_columns
    ]
    if len(times) == 1 and len(unit_columns) <= 1 and (unit_columns or groupings):
        for index in map(titles.index, (*unit_columns, *times)):
            if "" in (cells := sheet.texts(index)):
                raise InputError(
                    f"{sheet.describe_cell(cells.index(''), index)}, but a spike needs a neuron and a time."
                )
        if unused := [repr(title) for title in named if title not in (*unit_columns, *times, *groupings)]:
            notes.append(
                f"Columns not used: {listed(unused)} (if units are numbered within one, --column "
                "site=HEADER)."
            )
        units = sheet.texts(titles.index(unit_columns[0])) if unit_columns else None
        cells_of = {title: sheet.texts(titles.index(title)) for title in groupings}
        found = group_by_neuron(sheet.numbers(titles.index(times[0])), units, cells_of, site, notes)
        return [(name or file_name, train) for name, train in found], unit_of_time(times[0])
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


def group_by_neuron(
    times: np.ndarray,
    units: Sequence[str] | None,
    groupings: Mapping[str, Sequence[str]],
    site: list[str],
    notes: list[str],
) -> NamedSpikeTrains:
    """Split spike times into (name, times) of each neuron. See ``neuron_names`` for the labels."""
    rows = defaultdict(list)
    names, needed = neuron_names(units, groupings, site[0] if site else None, notes)
    for row, name in enumerate(names):
        rows[name].append(row)
    if needed and units and "0" in units:
        notes.append(
            "ASSUMED: unit 0 is a neuron. Some sorters put unsorted spikes there (--neurons keeps fewer)."
        )
    return [(name, times[rows[name]]) for name in sorted(rows, key=natural_key)]


def find_columns(field: str, titles: Sequence[str], usual: list[str], options: TableOptions) -> list[str]:
    """Return the ``titles`` that ``--column`` maps to ``field``, or else the default ones, ``usual``."""
    for entry, wanted in options.column.items():
        if name_key(entry) == field and (
            found := [title for title in titles if name_key(title) == name_key(wanted)]
        ):
            mark_used("column", entry)
            return found
    return usual


def is_neuron_header(title: str) -> bool:
    """Whether a header is that of each spike's neuron."""
    return parse_header(title).field == "neuron" or name_key(title) in (
        "units",
        "id",
        "ids",
        "spikeid",
        "spikeids",
    )


def require_one_clock(titles: Sequence[str], source: object) -> None:
    """Refuse spike times that have a trial column, since they may start afresh in each trial."""
    for title in titles:
        if parse_header(title).field == "trial" or name_key(title).removesuffix("s") in (
            "trial",
            *_TRIAL_HEADERS,
        ):
            raise InputError(
                f"{source} has spike times by trial. Put them on one clock, and give each --start; if they "
                f"are on one, --ignore {title!r}."
            )
