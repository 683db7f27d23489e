"""Which column of a trial table holds which field, and its values in our units."""

import re
from dataclasses import replace

import numpy as np

from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_positive
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.tables.codes import ValueCodes, suspected_unit
from mtnet.importers.tables.headers import (
    FIELD_UNITS,
    STIMULUS_FIELDS,
    FieldKey,
    Header,
    field_key,
    parse_header,
    parse_unit,
)
from mtnet.importers.tables.sheets import Sheet
from mtnet.importers.tables.text_rows import Row

# PsychoPy wrote the Allen Institute's tables, among others. A grating's `ori` turns clockwise there, a dot
# field's `speed` is in units a frame, and the column `units` says what sizes are measured in.
_PSYCHOPY_HEADERS = ("psychopyversion", "thisn", "thisrepn", "thistrialn", "ndots", "dotlife", "signaldots")
_DEGREES = {"deg", "degs", "degrees", "degflat", "degflatpos"}
_OTHER_UNITS = {"pix", "norm", "height", "cm"}


class TrialColumns:
    """A sheet's columns by field and component. A field given by ``--set`` becomes a column too.

    Attributes:
        titles, headers: each column's header, as written and as parsed.
        found: the index of the column of each (field, component).
        others: the indices of the columns that are neither a field nor ignored.
        used: the indices of those that were read, or that the user said to ignore.
        constants: the indices of those that ``--set`` added.
        units: by field, the unit that an option states.
    """

    def __init__(self, sheet: Sheet, options: TableOptions, notes: list[str]) -> None:
        self.sheet, self.options, self.notes = sheet, options, notes
        self.source, self.titles = sheet.source, sheet.header
        self.headers = [parse_header(text) for text in sheet.header]
        self._factors = dict(FIELD_UNITS)
        self.units: dict[str, str] = {}
        for name, unit in options.unit.items():
            self._set_unit(field_key("--unit", name)[0], unit)
        self.used: set[int] = set()
        self.found: dict[FieldKey, int] = {}
        self.others: list[int] = []
        self._covariates: dict[str, int] = {}
        self._converted: set[str] = set()
        self._assign_fields()
        self.constants = {self._add_constant(name, str(value)) for name, value in options.set.items()}
        require_within("components in a trial", len(self.components), sheet.source)
        if size_unit := min(_psychopy_units(sheet) & _OTHER_UNITS, default=None):
            for (field, _), index in self.found.items():
                if field in ("spatial_frequency", "speed") and index not in self.constants:
                    self.headers[index] = replace(self.headers[index], unit=f"screen units of {size_unit}")
        self.codes = ValueCodes(sheet, self.found, options.code, notes)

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
        """Return the field's column index, or ``None``. An unnumbered column serves every component."""
        return self.found.get((field, component), self.found.get((field, None)))

    def texts(self, field: str, component: int | None = None) -> np.ndarray:
        """The field's cells; all empty if it has no column."""
        index = self.index(field, component)
        if index is None:
            return np.full(len(self), "", dtype=object)
        self.used.add(index)
        return np.array(self.sheet.texts(index), dtype=object)

    def require(self, valid: np.ndarray, field: str, advice: str, component: int | None = None) -> None:
        """Raise at the field's first cell that is not ``valid``. ``advice`` ends the message."""
        index = self.index(field, component)
        if index is not None and not valid.all():
            raise InputError(f"{self.sheet.describe_cell(int(valid.argmin()), index)}, {advice}.")

    def values(self, field: str, component: int | None = None) -> np.ndarray:
        """Return the field's value in each row, in mtnet's unit, and NaN where it is missing.

        Raises ``AmbiguousInputError`` if the values look like codes, or like another unit.
        """
        index = self.index(field, component)
        if index is None:
            return np.full(len(self), np.nan)
        self.used.add(index)
        numbers, cell_units = self.sheet.quantities(index)
        factors, own_unit = self._factors[field], next(iter(FIELD_UNITS[field]))
        unit = self.units.get(field, self.headers[index].unit)
        if field in STIMULUS_FIELDS and index not in self.constants:
            numbers = self.codes.checked((field, component), index, numbers, factors.get(unit or "", 1))
        location = f"{self.source}: column {self.titles[index]!r}"
        unitless = numbers[(cell_units == "") & (numbers != 0) & ~np.isnan(numbers)]
        if field not in self.units and unitless.size:
            self._require_clear_unit(field, index, unitless, cell_units, location)
        units = np.where(cell_units == "", unit or own_unit, cell_units)
        for name in map(str, np.unique(units)):
            if name not in factors:
                raise InputError(
                    f"{location} is in {name!r}, but {field} must be in {' or '.join(factors)}. Convert it; "
                    f"or, if the label is wrong, say --unit {field}={own_unit}."
                )
            if factors[name] != 1:
                # Rounding makes 30 deg of pi / 6 rad, and 0.07 of 7 percent.
                numbers[units == name] = np.round(numbers[units == name] * factors[name], 10)
                if field not in self._converted:
                    self._converted.add(field)
                    self.notes.append(f"Converted {field} from {name} to {own_unit}.")
        return numbers

    def _require_clear_unit(
        self, field: str, index: int, unitless: np.ndarray, cell_units: np.ndarray, location: str
    ) -> None:
        """Ask for ``--unit`` if it is unclear for ``unitless``, the nonzero values whose cells state none."""
        labelled = self.headers[index].unit
        doubt = suspected_unit(field, np.unique(unitless), labelled)
        if not labelled and (cell_units != "").any():
            doubt = "only some cells name a unit", str(max(cell_units))
        if doubt:
            reason, likelier = doubt
            choices = " or ".join(f"--unit {field}={name}" for name in self._factors[field])
            raise AmbiguousInputError(
                f"{location} runs from {unitless.min():g} to {unitless.max():g}: {reason}. To name its unit, "
                f"say {choices}.",
                guess=("--unit", f"{field}={likelier}") if likelier else (),
            )
        is_stated = labelled or index in self.constants or self.codes.are_all_replaced(index)
        if field == "speed" and not is_stated and is_psychopy(self.sheet):
            raise AmbiguousInputError(
                f"{location} seems to be PsychoPy's, whose dot speeds are in units a frame, not deg/s. Give "
                "the deg/s of one unit, which for degrees is the refresh rate, as in --unit speed=60; "
                "or say --unit speed=deg/s.",
                guess=("--unit", "speed=60"),
            )

    def covariates(self) -> dict[str, np.ndarray]:
        """The columns that ``--covariate`` names."""
        return {name: self.sheet.numbers(index) for name, index in self._covariates.items()}

    def set_time_unit(self, unit: str, seconds: float) -> None:
        """Read onsets and offsets in a ``unit`` of so many ``seconds``, unless they have one already."""
        for field in ("onset", "offset"):
            self._factors[field] = self._factors[field] | {unit: seconds}
            if field in self and not self.headers[self.found[field, None]].unit:
                self.units.setdefault(field, unit)

    def note_unused_columns(self) -> None:
        """Note the columns that were never read, and mark the options' entries that had an effect."""
        for option in ("column", "set", "unit"):
            for name in getattr(self.options, option):
                field, component = field_key(option, name)
                keys = [key for key in self.found if key[0] == field and component in (None, key[1])]
                is_read = any(self.found[key] in self.used for key in keys)
                # Mapping a column of responses or labels has an effect even if the column is then not read.
                is_mapping = option == "column" and field not in STIMULUS_FIELDS
                if is_mapping or (is_read and (option != "unit" or field in FIELD_UNITS)):
                    mark_used(option, name)
        unused = [
            repr(title)
            for index, title in enumerate(self.titles)
            if index not in self.used and (title or any(self.sheet.texts(index)))
        ]
        if unused:
            self.notes.append(f"Columns not used: {join_names(unused, 30)}.")

    def index_of_header(self, option: str, header: str) -> int:
        """The index of the column that the user calls ``header``."""
        matches = [index for index, title in enumerate(self.titles) if title == header]
        matches = matches or [i for i, title in enumerate(self.titles) if name_key(title) == name_key(header)]
        if len(matches) != 1:
            raise InputError(
                f"{self.source}: {option} names {header!r}, which must be the header of exactly one "
                f"column; the headers are {join_names(self.titles)}."
            )
        return matches[0]

    def _set_unit(self, field: str, unit: str) -> None:
        """Record a field's ``--unit``, which is a name or the factor that converts to our unit."""
        if field in FIELD_UNITS and re.fullmatch(r"[0-9.]+(e-?[0-9]+)?", unit):
            size = require_positive(f"--unit {field}", unit)
            unit = f"units of {size:g} {next(iter(FIELD_UNITS[field]))}"
            self._factors[field] = self._factors[field] | {unit: size}
        self.units[field] = parse_unit(unit) or unit

    def _assign_fields(self) -> None:
        """Map each column to its field, first by the options and then by its header."""
        for title in self.options.ignore:
            self.used.add(self.index_of_header("--ignore", title))
            mark_used("ignore", title)
        for name, title in self.options.covariate.items():
            self._covariates[name] = self.index_of_header("--covariate", title)
        self.used.update(self._covariates.values())
        taken = self.used | self.sheet.neurons.keys()
        for name, title in self.options.column.items():
            index = self.found[field_key("--column", name)] = self.index_of_header("--column", title)
            last_word = title.replace("_", " ").split()[-1:]
            unit = self.headers[index].unit or parse_unit(" ".join(last_word))
            self.headers[index] = replace(self.headers[index], unit=unit)
            taken.add(index)
        mapped = set(self.found)
        for index, (title, header) in enumerate(zip(self.titles, self.headers, strict=True)):
            if index in taken or not (title or any(self.sheet.texts(index))):
                continue
            if header.field is None:
                self.others.append(index)
                continue
            key = (header.field, header.component)
            if key not in self.found:
                self.found[key] = index
            elif key not in mapped:
                self._choose_column(key, index)

    def _choose_column(self, key: FieldKey, index: int) -> None:
        """Choose between two columns for one field. A direction outranks an orientation; otherwise ask."""
        titles = [self.titles[column] for column in (self.found[key], index)]
        is_orientation = ["ori" in name_key(title) for title in titles]
        if key[0] == "direction" and sum(is_orientation) == 1:
            self.found[key] = index if is_orientation[0] else self.found[key]
            return
        raise AmbiguousInputError(
            f"{self.source}: both {titles[0]!r} and {titles[1]!r} could be the {key[0]}. "
            f"Choose with --column {key[0]}=HEADER, or rename one.",
            guess=("--column", f"{key[0]}={titles[0]}"),
        )

    def _add_constant(self, name: str, value: str) -> int:
        """Append a column that holds one ``--set`` value, and return its index."""
        key = field_key("--set", name)
        if key in self.found:
            title = self.titles[self.found[key]]
            raise InputError(f"{self.source}: --set {name} clashes with the column {title!r}; --ignore it.")
        if key[0] in FIELD_UNITS:
            value = value.replace(".", self.sheet.decimal)
        self.found[key] = len(self.headers)
        self.headers.append(Header(*key))
        self.titles.append(f"--set {name}")
        self.sheet.rows = [Row(line, [*cells, value]) for line, cells in self.sheet.rows]
        return self.found[key]


def is_psychopy(sheet: Sheet) -> bool:
    """Whether a table has columns that only PsychoPy writes."""
    # A loop's columns are named as in trials.thisN.
    has_own_header = any(name_key(title.rpartition(".")[2]) in _PSYCHOPY_HEADERS for title in sheet.header)
    return has_own_header or bool(_psychopy_units(sheet) & (_DEGREES | _OTHER_UNITS))


def _psychopy_units(sheet: Sheet) -> set[str]:
    """Return the distinct values of the column ``units``."""
    columns = [index for index, title in enumerate(sheet.header) if name_key(title) == "units"]
    return {name_key(text) for index in columns for text in set(sheet.texts(index))}
