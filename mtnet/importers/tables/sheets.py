"""A table under its header, with cells read as numbers."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mtnet._files import PathLike, existing_file
from mtnet._text import join_names
from mtnet.errors import InputError, require_choice
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.tables.headers import parse_unit
from mtnet.importers.tables.text_rows import HEADER_SEARCH_ROWS, Row, RowScore, read_rows

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "\u2013", "\u2014"}
_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)\s*([^0-9.,].*)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:([.,' \u2019])[0-9]{3})(?:\1[0-9]{3})*(?![0-9])")
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|[-+]?(?i:inf|infinity)|\D*[0-9]+\.[0-9]+\D*")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|sd|std|sem)\W*", re.IGNORECASE)


@dataclass
class Sheet:
    """Text cells under a header.

    Attributes:
        source: the file's name, for messages.
        rows: each as long as ``header``.
        decimal: the decimal mark, "." or ",".
        row_word: what a message calls a row.
        neurons: for each column that is known to be a neuron, the name of the array that it came from.
        spike_times: for each neuron that has them in place of a column, a vector a row.
    """

    source: str
    header: list[str]
    rows: list[Row]
    decimal: str = "."
    row_word: str = "line"
    neurons: dict[int, str] = field(default_factory=dict)
    spike_times: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def texts(self, column: int) -> list[str]:
        """The column's cells, with "" for every way of writing "missing"."""
        return ["" if is_missing(row.cells[column]) else row.cells[column] for row in self.rows]

    def describe_cell(self, row: int, column: int) -> str:
        """Return a cell's file, line, header and content, to start an error message."""
        line, cells = self.rows[row]
        location = f"{self.source}, {self.row_word} {line}"
        return f"{location}: column {self.header[column]!r} holds {cells[column]!r:.60}"

    def quantities(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The column's numbers, NaN where missing, and the unit written after each ("" if none)."""
        texts = self.texts(column)
        parsed = {text: _quantity(text, self.decimal) for text in set(texts)}
        values = [parsed[text] for text in texts]
        if None in values:
            raise InputError(
                f"{self.describe_cell(values.index(None), column)}, which is not a number with "
                f"{self.decimal!r} as the decimal mark. Correct the cell, or see --decimal and --ignore."
            )
        numbers, units = zip(*filter(None, values), strict=True)
        return np.array(numbers), np.array(units)

    def numbers_or_nan(self, column: int) -> np.ndarray:
        """The column's numbers in whatever unit, NaN where a cell holds none."""
        texts = self.texts(column)
        parsed = {text: (_quantity(text, self.decimal) or (np.nan,))[0] for text in set(texts)}
        return np.array([parsed[text] for text in texts])

    def is_text(self, column: int) -> bool:
        """Whether the column holds words, and no number."""
        cells = set(self.texts(column)) - {""}
        return bool(cells) and not any(map(is_number, cells))

    def numbers(self, column: int) -> np.ndarray:
        """The column's plain numbers, NaN where missing."""
        numbers, units = self.quantities(column)
        if (units != "").any():
            raise InputError(
                f"{self.describe_cell(int((units != '').argmax()), column)}; expected a plain number."
            )
        return numbers


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says so."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(text) and any(_quantity(text, mark) for mark in ".,")


def _quantity(text: str, decimal: str) -> tuple[float, str] | None:
    """Parse a cell as (number, unit or ""). An empty cell gives NaN, and other text ``None``."""
    if not text:
        return np.nan, ""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").lstrip("'")
    if (grouped := _GROUPED.match(text)) and grouped[1] != decimal:
        text = grouped[0].replace(grouped[1], "") + text[grouped.end() :]
    match = _NUMBER.fullmatch(text)
    if not match or {".": ",", ",": "."}[decimal] in match[1]:
        return None
    number, unit = float(match[1].replace(",", ".")), parse_unit(match[2]) if match[2] else ""
    return (number, unit) if unit is not None and np.isfinite(number) else None


def read_sheet(path: PathLike, options: TableOptions, score: RowScore, notes: list[str]) -> Sheet:
    """Read the table whose header is the row with the best ``score`` near the top of the file."""
    file = existing_file(path, "table")
    rows, separator = read_rows(file, options, score, notes)
    ranks = [(score(row.cells), sum(map(bool, row.cells))) for row in rows[:HEADER_SEARCH_ROWS]]
    if not ranks or not max(ranks)[0]:
        raise InputError(
            f"{file}: no row near the top names a stimulus column such as direction, sf, tf or speed. "
            "Add a header, or map yours with --column direction=HEADER."
        )
    top = ranks.index(max(ranks))
    if top:
        notes.append(f"The header is on line {rows[top].line}; what is above it was not read.")
    return _sheet(file, rows[top].cells, rows[top + 1 :], separator, options, notes)


def read_number_sheet(path: PathLike, options: TableOptions, notes: list[str]) -> Sheet:
    """Read a table of counts or times. If it has no header, every name in ``header`` is empty."""
    file = existing_file(path, "table")
    rows, separator = read_rows(file, options, lambda cells: sum(map(_is_value, cells)), notes)
    top = next((index for index, row in enumerate(rows) if _is_data(row.cells)), len(rows))
    while top > 1 and _lies_under_header(rows[top - 1].cells, rows[top:]):
        top -= 1
    header = rows[top - 1].cells if top else [""] * len(rows[0].cells if rows else [])
    header = [cell.removeprefix("# ") for cell in header]
    sheet = _sheet(file, header, rows[top:], separator, options, notes)
    for title in options.ignore:
        if name_key(title) in map(name_key, header):
            mark_used("ignore", title)
    ignored = set(map(name_key, options.ignore))
    kept = [index for index, title in enumerate(header) if name_key(title) not in ignored]
    if len(kept) < len(header):
        sheet.header = [sheet.header[index] for index in kept]
        sheet.rows = [Row(line, [cells[index] for index in kept]) for line, cells in sheet.rows]
    return sheet


def _lies_under_header(cells: list[str], later: list[Row]) -> bool:
    """Whether a row without numbers is units, a damaged value, or a label that lacks its value."""
    if _is_units(cells) or any(map(_DAMAGED.fullmatch, cells)):
        return True
    labels = {(column, cell) for column, cell in enumerate(cells) if not is_missing(cell)}
    return len(labels) < len(cells) and any(
        labels <= set(enumerate(row.cells)) and _is_data(row.cells) for row in later
    )


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one such as NaN."""
    return is_number(cell) or (is_missing(cell) and cell[-1:].isalpha())


def _is_data(cells: list[str]) -> bool:
    return not cells[0].startswith("#") and any(map(_is_value, cells))


def _is_units(cells: list[str]) -> bool:
    """Whether a row holds only units, as one under a header may."""
    return all(cell in ("", "-") or parse_unit(cell) for cell in cells)


def _sheet(
    file: Path, header: list[str], rows: list[Row], separator: str, options: TableOptions, notes: list[str]
) -> Sheet:
    """Build the sheet: join a row of units to the header; drop comments, repeated headers and totals."""
    titles = header
    if rows and _is_units(rows[0].cells):
        units = rows.pop(0).cells + [""] * len(header)
        header = [
            f"{name} ({unit.strip('()[]')})" if parse_unit(unit) else name
            for name, unit in zip(header, units, strict=False)
        ]
    # Joined files repeat their header.
    rows = [row for row in rows if row.cells != titles and not _is_comment(row.cells, len(header))]
    rows = _without_summaries(file, rows, notes)
    if not rows:
        raise InputError(f"{file} has no rows of data.")
    named = max((index + 1 for index, name in enumerate(header) if name), default=len(header))
    for line, cells in rows:
        # A workbook stores no trailing empty cells; in text, a short row has lost some.
        if any(cells[len(header) :]) or (separator and len(cells) < named):
            raise InputError(
                f"{file}, line {line} has {len(cells)} cells, but the table has {len(header)} columns. The "
                "file may be truncated; give every row a cell, if only an empty one, for each column."
            )
        cells[:] = (cells + [""] * len(header))[: len(header)]
    return Sheet(str(file), header, rows, _decimal_mark(file, rows, separator, options.decimal))


def _without_summaries(file: Path, rows: list[Row], notes: list[str]) -> list[Row]:
    """Drop rows of totals and means under the table, and refuse any among its trials."""
    firsts = [next(filter(None, cells)) for _, cells in rows]
    end = len(rows)
    while end and _SUMMARY.fullmatch(firsts[end - 1]) and firsts[end - 1] not in firsts[end:]:
        end -= 1
    for (line, _), first in zip(rows[:end], firsts, strict=False):
        if _SUMMARY.fullmatch(first):
            raise InputError(f"{file}, line {line}: {first!r} marks a summary, not a trial. Delete the row.")
    if end < len(rows):
        notes.append(
            f"Left out the summary under the table ({join_names(firsts[end:])}, line {rows[end].line})."
        )
    return rows[:end]


def _is_comment(cells: list[str], columns: int) -> bool:
    return cells[0].startswith("#") and (len(cells) != columns or not any(cells[1:]))


def _decimal_mark(file: Path, rows: list[Row], separator: str, given: str | None) -> str:
    """Return the decimal mark. A cell such as 0,5 settles it; if all are like 1,500, ask."""
    if given is not None:
        require_choice("--decimal", given, (".", ","))
        return given
    marked = {cell for row in rows for cell in row.cells if "," in cell or "." in cell}
    readings = {cell: (_quantity(cell, "."), _quantity(cell, ",")) for cell in marked}
    points = sum(bool(point and not comma) for point, comma in readings.values())
    commas = sum(bool(comma and not point) for point, comma in readings.values())
    if not separator:
        # A workbook's own numbers arrive with points, whatever its text cells use.
        points += sum("," not in cell and point is not None for cell, (point, _) in readings.items())
    # Where commas do not part the cells, or are quoted, either mark may group thousands.
    doubtful = {cell for cell, both in readings.items() if all(both) and ("," in cell or separator == ";")}
    if doubtful and not points and not commas:
        line, cell = next((line, cell) for line, cells in rows for cell in cells if cell in doubtful)
        raise InputError(
            f"{file}, line {line}: the mark in {cell!r} may be decimal or may group thousands. "
            "Name the decimal mark with --decimal , or --decimal ."
        )
    return "," if commas > points else "."
