"""``Recording.from_table``: a DataFrame or a dict of columns, read as ``mtnet import table`` reads a file."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, MtnetWarning, require_choice
from mtnet.importers.containers.array_files import as_text
from mtnet.importers.messages import warnings_in
from mtnet.importers.names import PlaceholderName
from mtnet.importers.options import TableOptions, refuse_unused_options
from mtnet.importers.splitting import assign_splits
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.headers import COMPONENT_FIELDS, component_columns, parse_header
from mtnet.importers.tables.sheets import Sheet
from mtnet.importers.tables.text_rows import Row
from mtnet.importers.tables.trials import recording_from
from mtnet.importers.tables.variables.variable import is_spike_times

_SOURCE = "The table"
_MAPPINGS = ("column", "set", "unit", "code", "covariate")
_FOR_FILES = ("sheet", "encoding", "decimal", "grid")


def import_columns(
    table: Any,
    *,
    neurons: Sequence[str] | None = None,
    split: str | None = None,
    test_fraction: float | None = None,
    **options: Any,
) -> Recording:
    """Import the trials of a table in memory. The keywords are the options of ``mtnet import table``.

    A column is a value a row, or one value for all rows. A grating's field may be (rows, components), and
    ``spike_times`` holds a vector a row, timed from the trial's onset.
    """
    options = _checked_options(options)
    if split is not None and test_fraction is not None:
        raise InputError("Give either split or test_fraction, not both.")
    names = None if neurons is None else [neurons] if isinstance(neurons, str) else list(map(str, neurons))
    notes = ["Read from a table in Python."]
    try:
        with refuse_unused_options(options, _SOURCE):
            recording = recording_from(TrialColumns(_sheet(table), TableOptions(**options), notes), names)
        recording = assign_splits(recording, split, test_fraction)
    except InputError as error:
        if not re.search(r"--[a-z]", str(error)):
            raise
        raise InputError(
            f"{error}\nIn Python an option is a keyword: --set duration=0.5 is set={{'duration': 0.5}}."
        ) from None
    for message in warnings_in(recording.description):
        warnings.warn(message, MtnetWarning, stacklevel=3)
    return recording


def _checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords as the command line would give them, with text for the entries of mappings."""
    known = [field.name for field in fields(TableOptions) if field.name not in _FOR_FILES]
    checked = {name: value for name, value in options.items() if value is not None and value is not False}
    for name, value in checked.items():
        require_choice("A keyword of from_table", name, [*known, "neurons", "split", "test_fraction"])
        if name in _MAPPINGS:
            if not isinstance(value, Mapping):
                raise InputError(f"{name} must be a dict, such as {{'direction': ...}}; got {value!r:.60}.")
            checked[name] = {str(key): str(entry) for key, entry in value.items()}
        elif name == "ignore":
            checked[name] = [value] if isinstance(value, str) else list(map(str, value))
    return checked


def _named_columns(table: Any) -> list[tuple[str, Any]]:
    """(header, values) of a dict, a pandas or polars DataFrame, or a NumPy record array."""
    if any(name is not None for name in getattr(getattr(table, "index", None), "names", ())):
        # After groupby or set_index, the stimulus is in the index.
        table = table.reset_index(allow_duplicates=True)
    if hasattr(table, "items"):
        return [(str(title).strip(), values) for title, values in table.items()]
    titles = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "columns", None)
    if titles is None:
        raise InputError(
            f"table must be a DataFrame or a dict of columns; got {type(table).__name__}. Read a file with "
            "`mtnet import table`, and make a list of rows a pandas.DataFrame."
        )
    return [(str(title).strip(), table[title]) for title in titles]


def _sheet(table: Any) -> Sheet:
    """The table as text cells, which is the form in which every check reads it."""
    columns: list[tuple[str, list[str] | str]] = []
    spike_times: dict[str, list[np.ndarray]] = {}
    for title, values in _named_columns(table):
        if isinstance(values, str | bytes) or not np.iterable(values):
            columns.append((title, as_text(values)))
        elif is_spike_times(title):
            spike_times[PlaceholderName(title)] = _spike_times(title, values)
        else:
            columns += _text_columns(title, values)
    lengths = [
        (title, len(cells)) for title, cells in (*columns, *spike_times.items()) if type(cells) is list
    ]
    if not lengths or not lengths[0][1]:
        raise InputError(f"{_SOURCE} has no rows. Give at least one column with a value a trial.")
    first, count = lengths[0]
    for title, length in lengths:
        if length != count:
            raise InputError(
                f"{_SOURCE}: column {title!r} has {length:,} values, but {first!r} has {count:,}. Give each "
                "a value a row, or a single value for all."
            )
    filled = [[cells] * count if isinstance(cells, str) else cells for _, cells in columns]
    rows = [Row(row, [cells[row] for cells in filled]) for row in range(count)]
    return Sheet(_SOURCE, [title for title, _ in columns], rows, row_word="row", spike_times=spike_times)


def _text_columns(title: str, values: Any) -> list[tuple[str, list[str]]]:
    """One column, or a numbered one for each grating of a mixture."""
    entries = values.to_numpy() if hasattr(values, "to_numpy") else values
    rows = [list(map(as_text, np.ravel(entry) if np.ndim(entry) else [entry])) for entry in entries]
    width = max(map(len, rows), default=1)
    if width <= 1:
        return [(title, ["".join(row) for row in rows])]
    header = parse_header(title)
    if header.field not in COMPONENT_FIELDS or header.component is not None:
        raise InputError(
            f"{_SOURCE}: column {title!r} has {width} values a row, which only a grating's fields and "
            "spike_times may have. Give each neuron a column of its own."
        )
    return component_columns(header.field, header.unit, rows)


def _spike_times(title: str, values: Any) -> list[np.ndarray]:
    try:
        return [np.asarray(times, np.float64).ravel() for times in values]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{_SOURCE}: column {title!r} must hold a vector of times a row ({error})."
        ) from error
