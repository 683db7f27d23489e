"""Assembling a ``Sheet`` from the variables of a file of arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile, as_text
from mtnet.importers.containers.matlab import MATLAB_OBJECT, squeezed_shape
from mtnet.importers.messages import add_warning
from mtnet.importers.names import split_words
from mtnet.importers.options import TIME_UNITS, TableOptions, mark_used
from mtnet.importers.tables.headers import (
    COMPONENT_FIELDS,
    FIELD_UNITS,
    STIMULUS_FIELDS,
    component_columns,
    field_key,
    parse_header,
    parse_unit,
)
from mtnet.importers.tables.sheets import Sheet
from mtnet.importers.tables.text_rows import Row
from mtnet.importers.tables.variables.variable import Variable, entry_values, is_spike_times, split_by_trial


class SheetBuilder:
    """Collects variables as columns of text, so that they get the same checks as those of a CSV file."""

    def __init__(self, file: ArrayFile, name: str | None, options: TableOptions, notes: list[str]) -> None:
        self.file, self.options, self.notes = file, options, notes
        self.source = file.location(name) if name else str(file.path)
        self.columns: dict[str, list[str]] = {}
        self.spike_times: dict[str, list[np.ndarray]] = {}
        self.unused: list[Variable] = []
        self._neurons: dict[str, str] = {}
        self._mapped: dict[str, str] = {}
        self._fields: set[str | None] = {field_key("--set", name)[0] for name in options.set}
        units = [unit for name, unit in options.unit.items() if is_spike_times(name)]
        self._spike_time_unit = units[0] if units else None

    def add_columns(self, variables: Sequence[Variable], trials: int) -> None:
        """Add a column for each variable with a value per trial, or several for a mixture."""
        mapped = {variable.role for variable in variables if variable.mapped and not _is_numbered(variable)}
        for variable in variables:
            location, role, item = variable.location, variable.role, variable.item
            is_plain = len(squeezed_shape(item)) <= 1 and (isinstance(item, list) or not item.dtype.hasobject)
            is_wanted = (role or is_plain) and (variable.mapped or role not in mapped)
            entries = split_by_trial(item, trials, location) if is_wanted else None
            rows = [list(map(as_text, entry_values(entry, location))) for entry in entries or ()]
            width = max(map(len, rows), default=0)
            if width == 1:
                title = variable.path if variable.title in self.columns else variable.title
                self.add_column(title, ["".join(row) for row in rows], role, variable.mapped)
            elif width and role in COMPONENT_FIELDS:
                require_within("components in a trial", width, location)
                for title, cells in component_columns(role, parse_header(variable.title).unit, rows):
                    self.add_column(title, cells, role)
                mark_used("column", variable.mapped)
                self.notes.append(f"Read {variable.path} as the {role} of {width} gratings shown together.")
            else:
                self.unused.append(variable)

    def add_column(self, title: str, cells: list[str], role: str | None, mapped: str | None = None) -> None:
        """Add one column. ``mapped`` is the field's name, if the title does not give it."""
        if title in self.columns:
            raise InputError(f"{self.source}: two things are named {title!r}. Leave one out with --ignore.")
        self.columns[title] = cells
        self._fields.add(role)
        if mapped:
            self._mapped[mapped] = title

    def add_neuron(self, name: str, values: Sequence[Any], variable: Variable) -> None:
        """Add a neuron's column of counts or rates, with a value for each row."""
        self.add_column(name, list(map(as_text, values)), None)
        self._neurons[name] = variable.mapped or variable.title
        mark_used("column", variable.mapped)

    def add_spike_times(self, name: str, trains: list[np.ndarray], variable: Variable) -> None:
        """Add a neuron's spike times, with a vector for each row."""
        if name in self.spike_times:
            raise InputError(f"{self.source}: two neurons are named {name!r}. Give each its own name.")
        self.spike_times[name] = trains
        if (unit := parse_unit(" ".join(split_words(variable.title)[-1:]))) in TIME_UNITS:
            self._spike_time_unit = self._spike_time_unit or unit
        mark_used("column", variable.mapped)
        for entry in filter(is_spike_times, self.options.unit):
            mark_used("unit", entry)

    def neuron_names(self, neurons: int) -> list[str] | None:
        """Take the names from an unused variable of names with ``neurons`` values, if any."""
        for variable in self.unused:
            if variable.lists_names and variable.size == neurons and len(set(variable.texts())) == neurons:
                self.unused.remove(variable)
                return variable.texts()
        return None

    def require_fields_read(self, trials: int) -> None:
        """Refuse a stimulus variable that was left unused, which a default would otherwise replace."""
        for variable in self.unused:
            if variable.item is MATLAB_OBJECT and variable.role in ("neuron", "eye", "condition", "split"):
                add_warning(
                    f"{variable.location} is a MATLAB string or other object, which cannot "
                    f"be read. If it gives each trial's {variable.role}, save it after cellstr; if not, "
                    "--ignore it.",
                    self.notes,
                )
            is_stimulus = variable.role in (*STIMULUS_FIELDS, "duration") and variable.role != "eye"
            may_vary = variable.size > 1 or variable.item is MATLAB_OBJECT
            if is_stimulus and may_vary and variable.role not in self._fields:
                raise InputError(
                    f"{self.file}. There are {trials:,} trials, but {variable.path} does not have a value "
                    "for each. If it lists the values along an axis of the responses, use --grid; or "
                    "--ignore it."
                )

    def build(self) -> tuple[Sheet, TableOptions]:
        """Return the sheet and the options that still apply to it. A scalar field fills its column."""
        trials = len(next(iter((self.columns | self.spike_times).values())))
        for variable in list(self.unused):
            is_new_field = variable.role in FIELD_UNITS and variable.role not in self._fields
            if is_new_field and variable.size == 1 and len(texts := variable.texts()) == 1:
                self.unused.remove(variable)
                self.add_column(variable.title, texts * trials, variable.role, variable.mapped)
                self.notes.append(f"Every trial has the {variable.role} in {variable.path}, {texts[0]}.")
        if self.unused:
            self.notes.append(f"Variables not used: {join_names((one.path for one in self.unused), 30)}.")
        require_within("cells in a table", trials * len(self.columns), self.source)
        header = list(self.columns)
        rows = [Row(row + 1, [cells[row] for cells in self.columns.values()]) for row in range(trials)]
        neurons = {header.index(title): array for title, array in self._neurons.items()}
        given = vars(self.options)
        options = self.options.changed(
            column=self._mapped,
            ignore=[title for title in given["ignore"] if title in header],
            unit={name: unit for name, unit in given["unit"].items() if not is_spike_times(name)},
            spike_time_unit=given["spike_time_unit"] or self._spike_time_unit,
        )
        return Sheet(self.source, header, rows, ".", "trial", neurons, self.spike_times), options


def _is_numbered(variable: Variable) -> bool:
    """Whether ``--column`` mapped it to one grating of a mixture, as direction_2 does."""
    return parse_header(variable.mapped or "").component is not None
