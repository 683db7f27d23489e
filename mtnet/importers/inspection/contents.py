"""Listing what a lab's file holds, with shapes and ranges of values."""

import math
import statistics
from typing import Any

import numpy as np

from mtnet._text import format_table, join_names, pluralize, printable
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, ArrayFile, as_text, in_memory, split_name
from mtnet.importers.containers.matlab import MATLAB_OBJECT, CellArray
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.images import IMAGE_SUFFIXES
from mtnet.importers.movies.sources import open_movie_source
from mtnet.importers.nwb.intervals import as_sheet, interval_tables, scalar_columns
from mtnet.importers.nwb.session import opened_nwb, response_sources
from mtnet.importers.options import TableOptions
from mtnet.importers.responses.response_files import is_text_table
from mtnet.importers.suite2p import plane_folders
from mtnet.importers.tables.headers import parse_header
from mtnet.importers.tables.sheets import Sheet, read_number_sheet
from mtnet.importers.tables.trials import cell_files, trial_sheet
from mtnet.importers.tables.variables.variable import variable_at

# Only this many values of a variable are read, so that inspecting a large movie is quick.
_VALUES_SAMPLED = 2**22
_MAX_LISTED_VALUES = 8


def source_kind(text: str) -> str:
    """Classify a path as "nwb", "phy", "suite2p", "cells" (a file each), "arrays", "table" or "movie"."""
    path, _ = split_name(text)
    if (path / "spike_times.npy").is_file() or path.name == "params.py":
        return "phy"
    if path.is_dir():
        if plane_folders(path):
            return "suite2p"
        has_images = any(file.suffix.lower() in IMAGE_SUFFIXES for file in path.iterdir())
        return "movie" if has_images and not any(path.glob("*.mat")) else "cells"
    if path.suffix.lower() == ".nwb":
        return "nwb"
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return "arrays"
    return "table" if is_text_table(path) else "movie"


def describe_contents(text: str) -> list[str]:
    """Lines that list the variables, columns, tables or frames of FILE or FILE:VARIABLE."""
    (path, name), kind = split_name(text), source_kind(text)
    if kind == "arrays":
        return _variable_lines(ArrayFile(path), name)
    if kind == "table":
        try:
            sheet = trial_sheet(path, TableOptions(), [])
        except AmbiguousInputError as question:
            option, value = question.guess
            sheet = trial_sheet(path, TableOptions().changed(**{option.removeprefix("--"): value}), [])
        except InputError:
            sheet = read_number_sheet(path, TableOptions(), [])
        return [f"A table of {pluralize(len(sheet.rows), 'row')}", *_column_lines(sheet)]
    if kind == "nwb":
        with opened_nwb(path) as nwb:
            return _nwb_lines(nwb)
    if kind == "cells":
        locations = cell_files(text, [])
        stem, first = next(iter(locations.items()))
        heading = f"{pluralize(len(locations), 'file')}, the first being {printable(stem)}"
        return [heading, *describe_contents(first)]
    if kind == "suite2p":
        traces = {plane.name: ArrayFile(plane / "F.npy").variables["F"] for plane in plane_folders(path)}
        rows = [[plane, *_array_summary(item)] for plane, item in traces.items()]
        return ["Suite2p's traces", *format_table([["plane", "regions x samples", "type", "values"], *rows])]
    if kind == "phy":
        folder = path if path.is_dir() else path.parent
        arrays = [ArrayFile(file) for file in sorted(folder.glob("spike_*.npy"))]
        rows = [
            [file.path.name, *_array_summary(item)] for file in arrays for item in file.variables.values()
        ]
        others = sorted(file.name for file in folder.iterdir() if file.suffix in (".tsv", ".csv", ".py"))
        table = format_table([["file", "shape", "type", "values"], *rows])
        return ["Sorted spikes", *table, f"  Also: {join_names(others) or 'no labels'}"]
    source = open_movie_source(path, [])
    rate = f" at {source.frame_rate:g} Hz" if source.frame_rate else ""
    table = format_table([["(time, row, column, colour)", "type", "values"], _array_summary(source.array)])
    return [f"A movie{rate}", *table]


def _variable_lines(file: ArrayFile, name: str | None) -> list[str]:
    """List each variable's shape, type, values and role."""
    if not file.names_under(name):
        raise InputError(f"{file}{f', but nothing named {name!r}' if name else ''}.")
    variables = [variable_at(file, path) for path in file.names_under(name)]
    rows = [[one.path, *_array_summary(one.item), one.role or ""] for one in variables]
    table = format_table([["variable", "shape", "type", "values", "read as"], *rows], 500)
    order = ", with shapes as MATLAB shows them" if file.is_matlab else ""
    return [pluralize(len(rows), "variable") + order, *table]


def _column_lines(sheet: Sheet) -> list[str]:
    """List each column's values, number of missing cells, and field."""
    rows = [["column", "values", "missing", "read as"]]
    for index, title in enumerate(sheet.header):
        texts = np.array(sheet.texts(index))
        values = texts[texts != ""] if sheet.is_text(index) else sheet.numbers_or_nan(index)
        missing, field = str((texts == "").sum()), parse_header(title).field or ""
        rows.append([title or str(index + 1), _value_summary(values), missing, field])
    return format_table(rows)


def _nwb_lines(nwb: Any) -> list[str]:
    """List an NWB file's stimuli, templates, traces and tables."""
    lines = []
    for title, series in (("stimulus", nwb.stimulus), ("template", nwb.stimulus_template)):
        for name, item in series.items():
            shape = getattr(getattr(item, "data", None), "shape", "")
            lines += [printable(f"The {title} {name}: {item.neurodata_type} {shape}")]
    for name, table in (response_sources(nwb) | interval_tables(nwb) | dict(nwb.intervals)).items():
        if hasattr(table, "rois"):
            lines += [printable(f"The traces {name}: RoiResponseSeries {table.data.shape}")]
        elif len(table):
            lines += [printable(f"The table {name}: {pluralize(len(table), 'row')}")]
            if "spike_times" in table.colnames:
                times = table["spike_times"].target.data
                lines += [f"  {pluralize(len(times), 'spike time')}: {_array_summary(times)[2]}"]
            sheet = as_sheet(name, scalar_columns(table))
            lines += _column_lines(sheet) if sheet.header else []
    return lines


def _array_summary(item: Any) -> list[str]:
    """Return the shape, the type and the values of an array or cell array, as three table cells."""
    shape = " x ".join(map(str, item.shape)) or "1"
    if item is MATLAB_OBJECT:
        return ["", "MATLAB object", "cannot be read; save it after table2struct or char"]
    leaves = _leaves(item)
    sizes = [math.prod(leaf.shape) for leaf in leaves] or [0]
    filled = [leaf for leaf in leaves if math.prod(leaf.shape)]
    name = usual_type = statistics.mode(map(_type, filled)) if filled else "empty"
    if isinstance(item, CellArray):
        name = f"cells of {' to '.join(map(str, sorted({min(sizes), max(sizes)})))} {name}"
    budget = max(1, _VALUES_SAMPLED // len(sizes))
    try:
        samples = [_sample(leaf, budget) for leaf in filled if _type(leaf) == usual_type]
    except InputError:
        return [shape, name, "cannot be read"]
    values = _value_summary(np.concatenate(samples)) if samples else ""
    return [shape, name, f"{values} (at its start)" if max(sizes) > budget else values]


def _leaves(item: Any) -> list[Any]:
    return [leaf for cell in item for leaf in _leaves(cell)] if isinstance(item, CellArray) else [item]


def _type(array: Any) -> str:
    return "text" if array.dtype.kind in "SU" else array.dtype.name


def _sample(array: Any, budget: int) -> np.ndarray:
    """Read about ``budget`` values from the start of the array's longest axis."""
    if math.prod(array.shape) <= budget:
        values = in_memory(array, "").ravel()
    else:
        shape, longest = list(array.shape), int(np.argmax(array.shape))
        shape[longest] = max(1, budget * shape[longest] // math.prod(shape))
        values = array[tuple(slice(0, length) for length in shape)].ravel()
    return np.concatenate([np.ravel(value) for value in values]) if values.dtype.hasobject else values


def _value_summary(values: np.ndarray) -> str:
    """The distinct values if they are few, or else their range."""
    if values.dtype.kind not in "buif":
        return join_names((as_text(value)[:30] for value in dict.fromkeys(values)), 4)
    distinct = np.unique(values[~np.isnan(values)]).astype(float)
    texts = [f"{value:g}" for value in distinct[:_MAX_LISTED_VALUES]]
    if len(distinct) > _MAX_LISTED_VALUES:
        texts = [f"{distinct[0]:g} to {distinct[-1]:g}"]
    return ", ".join([*texts, "NaN"] if np.isnan(values).any() else texts)
