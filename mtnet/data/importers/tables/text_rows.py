"""Text files and workbooks as rows of text, whatever their encoding and separator."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mtnet.data.description import listed
from mtnet.data.importers.options import TableOptions
from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_choice

TOP_ROWS = 200
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = ("\t", ";", ",", "|", " ")
# Western text has neither long runs of accented letters nor UTF-8's pairs of bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
# XML is about this many times wordier than the same cells as text.
_XML_BYTES_PER_BYTE = 4


class Row(NamedTuple):
    line: int
    cells: list[str]


# How much a row looks like the one sought. It chooses the separator, the worksheet and the header.
Score = Callable[[list[str]], int]


def read_grid(file: Path, options: TableOptions, score: Score, notes: list[str]) -> tuple[list[Row], str]:
    """The rows that are not empty, with cells trimmed, and their separator ("" for a workbook)."""
    require_within("bytes in a table", file.stat().st_size, file)
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":
        return _read_workbook(file, options.sheet, score, notes), ""
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{file} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text = read_text(file, options.encoding, notes)
    require_within("rows", text.count("\n") - TOP_ROWS, file)
    separator = max(_SEPARATORS, key=lambda mark: _best(_text_rows(file, text[: 2**22], mark, False), score))
    return _collected(file, _text_rows(file, text, separator, True)), separator


def _best(rows: Iterable[Row], score: Score) -> int:
    return max((score(row.cells) for row in islice(rows, TOP_ROWS)), default=0)


def _collected(file: Path, rows: Iterable[Row]) -> list[Row]:
    kept, cells = [], 0
    for row in rows:
        kept.append(row)
        cells += len(row.cells)
        require_within("cells in a table", cells, file)
        require_within("rows", len(kept) - TOP_ROWS, file)
    return kept


def read_text(file: Path, given: str | None, notes: list[str]) -> str:
    """A file's text, decoded by its byte-order mark, or as ``given``, or as its bytes suggest."""
    require_within("bytes in a table", file.stat().st_size, file)
    content = file.read_bytes()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or given or _unmarked_encoding(content)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise InputError(f"--encoding: {given!r} is unknown; try cp1252, cp1251 or shift_jis.") from None
    except UnicodeError:
        text = "\0"
    is_guess = encoding == "cp1252" and not given
    if "\0" in text or (is_guess and _NOT_WESTERN.search(content)):
        raise InputError(
            f"{file} is not wholly {'UTF-8 or Windows-1252' if is_guess else encoding} text. Give a CSV, "
            "TSV or xlsx file, or name its --encoding."
        )
    if is_guess:
        notes.append("ASSUMED: the text is in Windows-1252, as it is not UTF-8 (--encoding).")
    return text


def _unmarked_encoding(content: bytes) -> str:
    start = content[:2000]
    for name, high_bytes in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _text_rows(file: Path, text: str, separator: str, strict: bool) -> Iterator[Row]:
    lines = (line.strip(" \r\n") + "\n" for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [_trimmed(cell) for cell in cells]
            if any(trimmed):
                yield Row(reader.line_num, trimmed)
    except csv.Error as error:
        if strict:
            raise InputError(f"{file}, line {reader.line_num}: {error}. Check its quotes.") from error


def _read_workbook(file: Path, name: str | None, score: Score, notes: list[str]) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_within("bytes in a table", unpacked // _XML_BYTES_PER_BYTE, file)
        with warnings.catch_warnings(), file.open("rb") as stream:
            # openpyxl warns of styles and extensions that it skips.
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(stream, read_only=True, data_only=computed, keep_links=False)
                for computed in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]
            if name is None:
                found = [key for key in names if _best(_sheet_rows(values[key], formulas[key]), score)]
                if len(found) > 1:
                    raise InputError(f"{file} has tables on the sheets {listed(found)}. Choose with --sheet.")
                name = (found or names)[0]
            require_choice(f"{file}: --sheet", name, names)
            if len(names) > 1:
                notes.append(f"Read the sheet {name!r} (--sheet).")
            return _collected(file, _sheet_rows(values[name], formulas[name]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{file} is not a whole xlsx workbook ({error}). Save it again.") from error


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    # Some writers state a wrong size, which would cut rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for line, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        texts = [_cell_text(cell, source) for cell, source in zip(cells, sources, strict=True)]
        if any(texts):
            yield Row(line, texts)


def _cell_text(cell: Any, source: Any) -> str:
    if cell.value is None:
        # A formula that was never computed must not pass for missing data.
        return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""
    if cell.data_type == "n" and "%" in cell.number_format.split('"')[0].replace("\\%", ""):
        return f"{cell.value * 100:.12g}%"
    return _trimmed(str(cell.value))


def _trimmed(cell: str) -> str:
    """Names that look the same must be the same, or one neuron would become two."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")).strip()
