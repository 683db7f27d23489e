"""NWB's times: those of a series, and tables of intervals with a row for each trial or frame."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_positive
from mtnet.importers.checks.time_checks import stray_pulse_clause
from mtnet.importers.containers.array_files import as_text, in_memory
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.headers import parse_header
from mtnet.importers.tables.sheets import Sheet, is_missing
from mtnet.importers.tables.text_rows import Row

_MOTION = ("direction", "spatial_frequency", "temporal_frequency", "speed", "disparity")
_FRAME_HEADERS = ("frame", "frameindex", "framenumber", "movieframe", "movieframeindex")
# PsychoPy keeps a grating's frequency and phase as (x, y), and the Allen Institute writes them as text.
_PAIR = re.compile(r"[(\[]\s*([^\s,]+)[\s,]+([^\s,]+)\s*[)\]]")


def scalar_columns(table: Any) -> dict[str, list[str]]:
    """Return the table's columns that hold one number or string in each row, as text."""
    cells = {}
    for name in table.colnames:
        data = table[name].data
        is_plain = not hasattr(table[name], "target") and len(getattr(data, "shape", ())) == 1
        if is_plain and getattr(data.dtype, "kind", "V") != "V":
            cells[name] = list(map(as_text, data[:]))
    return cells


def as_sheet(source: str, columns: dict[str, list[str]]) -> Sheet:
    """Return a sheet without the empty columns, which the Allen Institute keeps for other stimuli."""
    columns = {name: texts for name, texts in columns.items() if not all(map(is_missing, texts))}
    rows = [Row(number, list(row)) for number, row in enumerate(zip(*columns.values(), strict=True))]
    return Sheet(source, list(columns), rows, row_word="row")


def describes_motion(table: Any, mapped: Collection[str]) -> bool:
    """Whether a table has a direction or the like, or a column whose ``name_key`` is ``mapped``."""
    return any(parse_header(title).field in _MOTION or name_key(title) in mapped for title in table.colnames)


def frame_column(table: Any) -> str | None:
    """Return the header of the column of frame numbers, if the table lists a movie's frames."""
    frames = [title for title in table.colnames if name_key(title) in _FRAME_HEADERS]
    cells = scalar_columns(table) if frames else {}
    varied = [
        title for title, texts in cells.items() if len({text for text in texts if not is_missing(text)}) > 1
    ]
    if any(parse_header(title).field in _MOTION for title in varied):
        return None
    return next((title for title in frames if title in varied), None)


def trial_columns(source: str, table: Any, options: TableOptions, notes: list[str]) -> TrialColumns:
    """Read a table of intervals with a row for each trial as the columns of a trial table."""
    require_within("rows", len(table), source)
    if not len(table):
        raise InputError(f"{source} has no rows.")
    cells = scalar_columns(table)
    for name in set(table.colnames) - cells.keys():
        if parse_header(name).field in (*_MOTION, "contrast"):
            raise InputError(
                f"{source}: {name} has several values a trial. Store them as {name}_1, {name}_2, ..."
            )
    for name, texts in list(cells.items()):
        field = parse_header(name).field
        if field == "phase" and any(map(_PAIR.fullmatch, texts)):
            del cells[name]
            notes.append(
                f"ASSUMED: the phase is unknown and is averaged over, as {name!r} holds pairs, not angles."
            )
        elif field == "spatial_frequency":
            cells[name] = list(map(_along_x, texts))
    return TrialColumns(as_sheet(source, cells), options, notes)


def _along_x(text: str) -> str:
    """Return the first of PsychoPy's (x, y) spatial frequencies, if the second is 0 or the same."""
    pair = _PAIR.fullmatch(text)
    return pair[1] if pair and (pair[2] == pair[1] or not pair[2].strip("0.")) else text


def interval_tables(nwb: Any) -> dict[str, Any]:
    """The tables with a ``start_time`` a row, whether among the intervals, the stimuli or a module."""
    in_modules = [pair for module in nwb.processing.values() for pair in module.data_interfaces.items()]
    return {
        name: table
        for name, table in (*in_modules, *nwb.stimulus.items(), *nwb.intervals.items())
        if "start_time" in getattr(table, "colnames", ()) and name != "invalid_times"
    }


def spans(table: Any) -> np.ndarray:
    """Return the (rows, 2) start and stop times of a table of intervals, in seconds."""
    return np.column_stack([table["start_time"][:], table["stop_time"][:]]).astype(np.float64)


def series_times(series: Any, length: int, location: str, noun: str, advice: str = "") -> np.ndarray:
    """Return the seconds of a series' ``length`` frames or samples (``noun``), by its timestamps or rate."""
    if series.timestamps is None:
        rate = require_positive(f"{location}: rate", series.rate, "Hz")
        return float(series.starting_time or 0) + np.arange(length) / rate
    times = in_memory(series.timestamps, location).astype(np.float64)
    if len(times) != length:
        raise InputError(
            f"{location} has {length:,} {noun} but {len(times):,} timestamps.{advice}"
            + stray_pulse_clause(times)
        )
    return times
