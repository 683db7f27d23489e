"""Reading text files and workbooks as rows of strings, whatever their encoding and separator."""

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

import charset_normalizer

from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_choice
from mtnet.importers.containers.other_formats import require_readable_format
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.options import TableOptions

# The header is sought in this much of a file, since labs put comments and settings above it.
HEADER_SEARCH_ROWS = 200
_CHARACTERS_FOR_HEADER = 2**22
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MARKDOWN_FENCE = re.compile(r"(```|~~~)\w*")
_ANSI_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# XML is about this many times wordier than the same cells as text.
_XML_BYTES_PER_BYTE = 4
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has no long runs of accented letters.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}")
# What Windows writes for Cyrillic, Greek, Hebrew, Arabic, Japanese, Chinese and Korean.
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp950", "cp949"]
_LINES_FOR_DETECTION = 1000
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Exports of fixed width fill a cell with NULs.
_FIELD_FILLER = re.compile(r"(?<!\0)\0+(?=[,;|\t\r\n\"]|\Z)")


class Row(NamedTuple):
    """A row's cells, with its line number in the file for messages."""

    line: int
    cells: list[str]


# How much a row looks like the one sought. It chooses the separator, the worksheet and the header.
RowScore = Callable[[list[str]], int]


def read_rows(file: Path, options: TableOptions, score: RowScore, notes: list[str]) -> tuple[list[Row], str]:
    """Return the rows that are not empty, with cells trimmed, and their separator ("" for a workbook)."""
    require_within("bytes in a table", file.stat().st_size, file)
    require_readable_format(file)
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":  # zip, and so xlsx
        return _read_workbook(file, options.sheet, score, notes), ""
    if start == b"\xd0\xcf\x11\xe0":  # OLE2
        raise InputError(f"{file} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text = _ANSI_COLOUR.sub("", read_text(file, options.encoding, notes))
    require_within("rows", text.count("\n") - HEADER_SEARCH_ROWS, file)
    head = text[:_CHARACTERS_FOR_HEADER]
    separator = max(_SEPARATORS, key=lambda mark: _best_score(_text_rows(file, head, mark, False), score))
    return _list_within_limits(file, _text_rows(file, text, separator, True)), separator


def _best_score(rows: Iterable[Row], score: RowScore) -> int:
    return max((score(row.cells) for row in islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _list_within_limits(file: Path, rows: Iterable[Row]) -> list[Row]:
    """List the rows, refusing a table that exceeds the size limits."""
    kept, cells = [], 0
    for row in rows:
        kept.append(row)
        cells += len(row.cells)
        require_within("cells in a table", cells, file)
        require_within("rows", len(kept) - HEADER_SEARCH_ROWS, file)
    return kept


def _text_rows(file: Path, text: str, separator: str, strict: bool) -> Iterator[Row]:
    """Yield the nonempty rows of CSV text. Unless ``strict``, bad quoting just ends them."""
    lines = (line.strip(" \r\n") + "\n" for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [_trimmed(cell) for cell in cells]
            if any(trimmed) and not _MARKDOWN_FENCE.fullmatch("".join(trimmed)):
                yield Row(reader.line_num, trimmed)
    except csv.Error as error:
        if strict:
            raise InputError(f"{file}, line {reader.line_num}: {error}. Check its quotes.") from error


def _read_workbook(file: Path, name: str | None, score: RowScore, notes: list[str]) -> list[Row]:
    """Read the worksheet ``name``, or else the only one in which a row has a ``score``."""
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
                found = [key for key in names if _best_score(_sheet_rows(values[key], formulas[key]), score)]
                if len(found) > 1:
                    message = f"{file} has tables on the sheets {join_names(found)}. Choose with --sheet."
                    raise AmbiguousInputError(message, guess=("--sheet", found[0]))
                name = (found or names)[0]
            require_choice(f"{file}: --sheet", name, names)
            if len(names) > 1:
                notes.append(f"Read the sheet {name!r} (--sheet).")
            return _list_within_limits(file, _sheet_rows(values[name], formulas[name]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{file} is not a whole xlsx workbook ({error}). Save it again.") from error


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    """Yield the nonempty rows of a worksheet, which is given with its values and with its formulas."""
    # Some writers state a wrong size, which would cut rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for line, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        texts = [_cell_text(cell, source) for cell, source in zip(cells, sources, strict=True)]
        if any(texts):
            yield Row(line, texts)


def _cell_text(cell: Any, source: Any) -> str:
    """Return a worksheet's cell as text. ``source`` is the same cell, read with its formula."""
    if cell.value is None:
        # A formula that was never computed must not pass for missing data.
        return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""
    if cell.data_type == "n" and "%" in cell.number_format.split('"')[0].replace("\\%", ""):
        return f"{cell.value * 100:.12g}%"
    return _trimmed(str(cell.value))


def _trimmed(cell: str) -> str:
    """Strip a cell and normalize its Unicode, so that names that look alike compare equal."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")).strip()


def read_text(file: Path, given: str | None, notes: list[str]) -> str:
    """A file's text, decoded by its byte-order mark, or as ``given``, or as its bytes suggest."""
    require_within("bytes in a table", file.stat().st_size, file)
    content = file.read_bytes()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or given or _unmarked_encoding(content)
    is_guess = encoding == "cp1252" and not given
    not_text = InputError(
        f"{file} is not wholly {'plain' if is_guess else encoding} text. Give a CSV, TSV or xlsx file, or "
        "name its --encoding."
    )
    try:
        text = _decode_western(content, file) if is_guess else content.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding: {given!r} is unknown; try cp1252, cp1251 or shift_jis.") from None
    except UnicodeError:
        raise not_text from None
    # A file may start with a byte-order mark, and end with DOS's end-of-file character.
    text = _FIELD_FILLER.sub("", text.lstrip("\ufeff").rstrip("\x1a"))
    if "\0" in text:
        raise not_text
    if is_guess:
        notes.append("ASSUMED: text that is not UTF-8 is in Windows-1252 (--encoding).")
    return text


def _unmarked_encoding(content: bytes) -> str:
    """Guess the encoding of text without a byte-order mark: UTF-16, UTF-8 or else cp1252."""
    start = content[:2000]
    for name, high_bytes in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _decode_western(content: bytes, file: Path) -> str:
    """Decode Windows-1252, or UTF-8 into which some of it was pasted. Ask about other scripts."""
    text = content.decode("utf-8", "surrogateescape")
    stray = sum(map(len, _STRAY_BYTES.findall(text)))
    # Other code pages spell valid UTF-8 here and there by chance.
    if stray > sum(byte > 127 for byte in content) / 2 and _NOT_WESTERN.search(content):
        # A table has too few words for a detector to be sure, so it only proposes.
        lines = [line for line in content.splitlines() if not line.isascii()][:_LINES_FOR_DETECTION]
        matches = charset_normalizer.from_bytes(b"\n".join(lines), cp_isolation=_OTHER_CODE_PAGES)
        if not matches or b"\0" in content:
            raise UnicodeError
        word = max(re.split(rb"[,;\t]", lines[0]), key=lambda cell: sum(byte > 127 for byte in cell))[:24]
        readings = (f"{match.encoding} ({word.decode(match.encoding, 'ignore')})" for match in matches)
        raise AmbiguousInputError(
            f"{file} is neither UTF-8 nor Windows-1252 text. Name its --encoding, which may be "
            f"{join_names(readings, 8)}.",
            guess=("--encoding", matches[0].encoding),
        )
    return _STRAY_BYTES.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)
