"""Which column of a trial table holds which field, and its values in our units."""

import math
from dataclasses import replace

import numpy as np

from mtnet._files import PathLike
from mtnet.data.description import listed
from mtnet.data.importers.options import TableOptions
from mtnet.data.importers.tables.headers import (
    COMPONENT_FIELDS,
    FIELD_UNITS,
    FIELDS,
    Header,
    key_of,
    parse_header,
    unit_named,
)
from mtnet.data.importers.tables.sheets import Sheet, read_sheet
from mtnet.data.importers.tables.text_rows import Row
from mtnet.data.limits import require_within
from mtnet.errors import InputError

Key = tuple[str, int | None]


class TrialColumns:
    """A sheet's columns by field and component. A field given by ``--set`` becomes a column too.

    Attributes:
        found: the index of the column of each (field, component).
        others: the indices of the columns that are neither a field nor ignored.
    """

    def __init__(self, sheet: Sheet, options: TableOptions, notes: list[str]) -> None:
        self.sheet, self.options, self.notes = sheet, options, notes
        self.headers = [parse_header(text) for text in sheet.header]
        self.units = {
            _key("--unit", name)[0]: unit_named(unit) or unit for name, unit in options.unit.items()
        }
        self.found: dict[Key, int] = {}
        self.others: list[int] = []
        self._converted: set[str] = set()
        self._factors = dict(FIELD_UNITS)
        self._assign()
        self.constants = {self._add_constant(name, str(value)) for name, value in options.set.items()}
        require_within("components in a trial", len(self.components), sheet.source)

    @staticmethod
    def read(path: PathLike, options: TableOptions, notes: list[str]) -> "TrialColumns":
        """Find the header in a file, and the fields in the header."""
        mapped = set(map(key_of, options.column.values()))

        def score(cells: list[str]) -> int:
            headers = [
                (parse_header(cell).field, key_of(cell) in mapped)
                for cell in cells
                if cell[:1] not in "0123456789" or key_of(cell) in mapped
            ]
            describes_stimulus = any(field in FIELD_UNITS or is_mapped for field, is_mapped in headers)
            return sum(bool(field or is_mapped) for field, is_mapped in headers) if describes_stimulus else 0

        return TrialColumns(read_sheet(path, options, score, notes), options, notes)

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, field: str) -> bool:
        return any(name == field for name, _ in self.found)

    @property
    def components(self) -> list[int | None]:
        """The numbers that tell a trial's gratings apart; ``[None]`` if there is but one."""
        numbers: list[int | None] = [*sorted({number for _, number in self.found if number is not None})]
        return numbers or [None]

    def index(self, field: str, component: int | None = None) -> int | None:
        """The field's column. One without a number serves every component."""
        return self.found.get((field, component), self.found.get((field, None)))

    def texts(self, field: str, component: int | None = None) -> np.ndarray:
        """The field's cells; all empty if it has no column."""
        index = self.index(field, component)
        return np.array([""] * len(self) if index is None else self.sheet.texts(index), dtype=object)

    def values(self, field: str, component: int | None = None) -> np.ndarray:
        """The field in our unit, NaN where it is missing."""
        index = self.index(field, component)
        if index is None:
            return np.full(len(self), np.nan)
        numbers, in_cells = self.sheet.quantities(index)
        factors, labelled = self._factors[field], self.headers[index].unit
        unit = self.units.get(field, labelled)
        place = f"{self.sheet.source}: column {self.sheet.header[index]!r}"
        bare = numbers[(in_cells == "") & (numbers != 0) & ~np.isnan(numbers)]
        if field not in self.units and bare.size:
            doubt = _doubt(field, np.unique(bare), labelled)
            if not unit and (in_cells != "").any():
                doubt = "only some cells name a unit"
            if doubt:
                choices = " or ".join(f"--unit {field}={name}" for name in factors)
                raise InputError(
                    f"{place} runs from {bare.min():g} to {bare.max():g}: {doubt}. Say {choices}."
                )
        units = np.where(in_cells == "", unit or next(iter(factors)), in_cells)
        for name in map(str, np.unique(units)):
            if name not in factors:
                raise InputError(
                    f"{place} is in {name!r}, but {field} must be in {' or '.join(factors)}. Convert it; or, "
                    f"if the label is wrong, say --unit {field}={next(iter(factors))}."
                )
            if factors[name] != 1:
                # Rounding makes 30 deg of pi / 6 rad, and 0.07 of 7 percent.
                numbers[units == name] = np.round(numbers[units == name] * factors[name], 10)
                if field not in self._converted:
                    self._converted.add(field)
                    self.notes.append(f"Converted {field} from {name} to {next(iter(factors))}.")
        return numbers

    def set_time_unit(self, unit: str, seconds: float) -> None:
        """Read onsets and offsets in a ``unit`` of so many ``seconds``, unless they have one already."""
        for field in ("onset", "offset"):
            self._factors[field] = self._factors[field] | {unit: seconds}
            if field in self and not self.headers[self.found[field, None]].unit:
                self.units.setdefault(field, unit)

    def named(self, option: str, header: str) -> int:
        """The index of the column that the user calls ``header``."""
        titles = self.sheet.header
        matches = [index for index, title in enumerate(titles) if title == header]
        matches = matches or [index for index, title in enumerate(titles) if key_of(title) == key_of(header)]
        if len(matches) != 1:
            raise InputError(
                f"{self.sheet.source}: {option} names {header!r}, which must be the header of exactly one "
                f"column; the headers are {listed(titles, 40)}."
            )
        return matches[0]

    def _assign(self) -> None:
        taken = {self.named("--ignore", header) for header in self.options.ignore}
        for name, title in self.options.column.items():
            index = self.found[_key("--column", name)] = self.named("--column", title)
            last_word = title.replace("_", " ").split()[-1:]
            unit = self.headers[index].unit or unit_named(" ".join(last_word))
            self.headers[index] = replace(self.headers[index], unit=unit)
            taken.add(index)
        mapped = set(self.found)
        for index, (title, header) in enumerate(zip(self.sheet.header, self.headers, strict=True)):
            if index in taken or not (title or any(self.sheet.texts(index))):
                continue
            if header.field is None:
                self.others.append(index)
                continue
            key = (header.field, header.component)
            if key not in self.found:
                self.found[key] = index
            elif key not in mapped:
                self._choose(key, index)

    def _choose(self, key: Key, index: int) -> None:
        """Of two columns for one field, a direction outranks an orientation."""
        titles = [self.sheet.header[column] for column in (self.found[key], index)]
        is_orientation = ["ori" in key_of(title) for title in titles]
        if key[0] == "direction" and sum(is_orientation) == 1:
            self.found[key] = index if is_orientation[0] else self.found[key]
            return
        raise InputError(
            f"{self.sheet.source}: both {titles[0]!r} and {titles[1]!r} could be the {key[0]}. "
            f"Choose with --column {key[0]}=HEADER, or rename one."
        )

    def _add_constant(self, name: str, value: str) -> int:
        key = _key("--set", name)
        if key in self.found:
            title = self.sheet.header[self.found[key]]
            raise InputError(
                f"{self.sheet.source}: --set {name} clashes with the column {title!r}; --ignore it."
            )
        if key[0] in FIELD_UNITS:
            value = value.replace(".", self.sheet.decimal)
        self.found[key] = len(self.headers)
        self.headers.append(Header(*key))
        self.sheet.header.append(f"--set {name}")
        self.sheet.rows = [Row(line, [*cells, value]) for line, cells in self.sheet.rows]
        return self.found[key]


def _key(option: str, name: str) -> Key:
    header = parse_header(name)
    if header.field is None or header.unit:
        raise InputError(
            f"{option}: {name!r} is not a field. The fields are {', '.join(dict.fromkeys(FIELDS.values()))}; "
            f"{', '.join(COMPONENT_FIELDS)} can take a grating's number, as in direction_2."
        )
    return header.field, header.component


def _doubt(field: str, values: np.ndarray, unit: str | None) -> str | None:
    """Why the distinct, nonzero ``values`` may not be in the unit that the header gives or implies."""
    largest, whole = np.abs(values).max(), (values == values.round()).all()
    if unit == "percent" and largest <= 1:
        return "it is labelled percent, but these look like fractions"
    if unit == "rad" and largest > 4 * math.pi:
        return "it is labelled radians, but these look like degrees"
    if unit:
        return None
    if field in ("direction", "phase") and largest <= 2 * math.pi + 0.01 and not whole:
        return "these may be radians" + (" or cycles" if field == "phase" else "")
    if field == "direction" and whole and 3 <= len(values) == values[-1] - values[0] + 1 and largest <= 36:
        return "these may be condition numbers, which must be replaced by angles"
    if field in ("contrast", "coherence", "correlation") and largest > 1 + 1e-6:
        return "these may be percent"
    if field == "duration" and largest > 10:
        return "these may be milliseconds"
    if field == "radius" and largest > 1:
        return "this is large for one dot; if it is the aperture, --ignore it"
    return None
