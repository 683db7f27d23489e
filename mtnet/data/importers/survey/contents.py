"""What a lab's file holds, with shapes and ranges."""

import math
from collections import Counter
from typing import Any

import numpy as np

from mtnet.data.description import aligned, counted, listed, printable
from mtnet.data.importers.containers.array_files import (
    ARRAY_SUFFIXES,
    ArrayFile,
    as_text,
    in_memory,
    split_name,
)
from mtnet.data.importers.containers.matlab import OPAQUE, Cells
from mtnet.data.importers.movies.sources import open_movie_source
from mtnet.data.importers.nwb.intervals import plain_cells
from mtnet.data.importers.nwb.session import opened_nwb
from mtnet.data.importers.options import TableOptions
from mtnet.data.importers.question import Question
from mtnet.data.importers.spikes.response_files import is_text_table
from mtnet.data.importers.tables.headers import parse_header
from mtnet.data.importers.tables.opening import trial_sheet
from mtnet.data.importers.tables.sheets import Sheet, is_missing, read_number_sheet
from mtnet.data.importers.tables.text_rows import Row
from mtnet.data.importers.tables.variables.roles import variable_at
from mtnet.errors import InputError

_VALUES_SAMPLED = 2**22
_MOST_VALUES = 8


def kind_of(text: str) -> str:
    """One of "nwb", "phy", "mats" (a folder of MAT files), "arrays", "table" and "movie"."""
    path, _ = split_name(text)
    if (path / "spike_times.npy").is_file() or path.name == "params.py":
        return "phy"
    if path.is_dir():
        return "mats" if any(path.glob("*.mat")) else "movie"
    suffix = path.suffix.lower()
    return (
        "nwb"
        if suffix == ".nwb"
        else "arrays"
        if suffix in ARRAY_SUFFIXES
        else "table"
        if is_text_table(path)
        else "movie"
    )


def describe_contents(text: str) -> list[str]:
    """Lines that list the variables, columns, tables or frames of FILE or FILE:VARIABLE."""
    (path, name), kind = split_name(text), kind_of(text)
    if kind == "arrays":
        return _variable_lines(ArrayFile(path), name)
    if kind == "table":
        try:
            sheet = trial_sheet(path, TableOptions(), [])
        except Question as question:
            sheet = trial_sheet(path, TableOptions(sheet=question.guess[-1]), [])
        except InputError:
            sheet = read_number_sheet(path, TableOptions(), [])
        return [f"A table of {counted(len(sheet.rows), 'row')}", *_column_lines(sheet)]
    if kind == "nwb":
        with opened_nwb(path) as nwb:
            return _nwb_lines(nwb)
    if kind == "mats":
        files = sorted(path.glob("*.mat"))
        return [
            f"{counted(len(files), 'MAT file')}, the first being {files[0].name}",
            *_variable_lines(ArrayFile(files[0]), None),
        ]
    if kind == "phy":
        folder = path if path.is_dir() else path.parent
        arrays = [ArrayFile(file) for file in sorted(folder.glob("spike_*.npy"))]
        rows = [[file.path.name, *_summary(item)] for file in arrays for item in file.variables.values()]
        others = sorted(file.name for file in folder.iterdir() if file.suffix in (".tsv", ".csv", ".py"))
        return [
            "Sorted spikes",
            *aligned([["file", "shape", "type", "values"], *rows]),
            f"  Also: {listed(others) or 'no labels'}",
        ]
    source = open_movie_source(path, [])
    rate = f" at {source.frame_rate:g} Hz" if source.frame_rate else ""
    return [
        f"A movie{rate}",
        *aligned([["(time, row, column, colour)", "type", "values"], _summary(source.array)]),
    ]


def _variable_lines(file: ArrayFile, name: str | None) -> list[str]:
    if not file.under(name):
        raise InputError(f"{file}{f', but nothing named {name!r}' if name else ''}.")
    rows = [
        [path, *_summary(file.variables[path]), variable_at(file, path).role or ""]
        for path in file.under(name)
    ]
    order = ", with shapes as MATLAB shows them" * file.is_matlab
    return [
        f"{counted(len(rows), 'variable')}{order}",
        *aligned([["variable", "shape", "type", "values", "read as"], *rows], 500),
    ]


def _column_lines(sheet: Sheet) -> list[str]:
    rows = [["column", "values", "missing", "read as"]]
    for index, title in enumerate(sheet.header):
        texts = np.array(sheet.texts(index))
        values = texts[texts != ""] if sheet.is_text(index) else sheet.readable(index)
        rows.append(
            [
                title or str(index + 1),
                _range(values),
                str((texts == "").sum()),
                parse_header(title).field or "",
            ]
        )
    return aligned(rows)


def _nwb_lines(nwb: Any) -> list[str]:
    lines = []
    for title, series in (("stimulus", nwb.stimulus), ("template", nwb.stimulus_template)):
        for name, item in series.items():
            shape = getattr(getattr(item, "data", None), "shape", "")
            lines += [printable(f"The {title} {name}: {item.neurodata_type} {shape}")]
    for name, table in ({"units": nwb.units} | dict(nwb.intervals)).items():
        if table is not None and len(table):
            cells = {
                key: texts for key, texts in plain_cells(table).items() if not all(map(is_missing, texts))
            }
            rows = [Row(0, list(row)) for row in zip(*cells.values(), strict=True)]
            lines += [printable(f"The table {name}: {counted(len(table), 'row')}")]
            if "spike_times" in table.colnames:
                times = table["spike_times"].target.data
                lines += [f"  {counted(len(times), 'spike time')}: {_summary(times)[2]}"]
            lines += _column_lines(Sheet(name, list(cells), rows)) if cells else []
    return lines


def _summary(item: Any) -> list[str]:
    """Its shape, type and values."""
    shape = " x ".join(map(str, item.shape)) or "1"
    if item is OPAQUE:
        return ["", "MATLAB object", "cannot be read; save it after table2struct or char"]
    leaves = _leaves(item)
    kind = Counter(_type(leaf) for leaf in leaves if math.prod(leaf.shape)).most_common(1)
    name = kind[0][0] if kind else "empty"
    if isinstance(item, Cells):
        sizes = [math.prod(leaf.shape) for leaf in leaves] or [0]
        name = f"cells of {min(sizes)}{f' to {max(sizes)}' * (max(sizes) > min(sizes))} {name}"
    budget = max(1, _VALUES_SAMPLED // max(1, len(leaves)))
    try:
        samples = [
            _sample(leaf, budget)
            for leaf in leaves
            if kind and _type(leaf) == kind[0][0] and math.prod(leaf.shape)
        ]
    except InputError:
        return [shape, name, "cannot be read"]
    is_part = any(math.prod(leaf.shape) > budget for leaf in leaves)
    return [shape, name, (_range(np.concatenate(samples)) if samples else "") + " (at its start)" * is_part]


def _leaves(item: Any) -> list[Any]:
    return [leaf for cell in item for leaf in _leaves(cell)] if isinstance(item, Cells) else [item]


def _type(array: Any) -> str:
    return "text" if array.dtype.kind in "SU" else array.dtype.name


def _sample(array: Any, budget: int) -> np.ndarray:
    """Its first values along its longest axis."""
    if math.prod(array.shape) <= budget:
        values = in_memory(array, "").ravel()
    else:
        longest = int(np.argmax(array.shape))
        length = max(1, budget * array.shape[longest] // math.prod(array.shape))
        values = array[
            tuple(slice(0, length if axis == longest else size) for axis, size in enumerate(array.shape))
        ].ravel()
    return np.concatenate([np.ravel(value) for value in values]) if values.dtype.hasobject else values


def _range(values: np.ndarray) -> str:
    if values.dtype.kind not in "buif":
        return listed((as_text(value)[:30] for value in dict.fromkeys(values)), 4)
    distinct = np.unique(values[~np.isnan(values)]).astype(float)
    text = (
        listed(f"{value:g}" for value in distinct)
        if len(distinct) <= _MOST_VALUES
        else f"{distinct[0]:g} to {distinct[-1]:g}"
    )
    return ", ".join(filter(None, [text, "NaN" * bool(np.isnan(values).any())]))
