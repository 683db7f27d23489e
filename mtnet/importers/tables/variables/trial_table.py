"""Variables with an entry a trial: vectors, matrices, cell arrays and the fields of struct arrays."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from mtnet._text import join_names
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile
from mtnet.importers.containers.matlab import CellArray
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import PlaceholderName, numbered_names
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.headers import RESPONSE_FIELDS, parse_header
from mtnet.importers.tables.variables.sheet_builder import SheetBuilder
from mtnet.importers.tables.variables.variable import (
    RESPONSE_ROLES,
    SPIKE_TIMES,
    Variable,
    describes_stimulus,
    entry_values,
    holds_times,
    possible_trial_counts,
    spike_time_vector,
    split_by_trial,
    variables_in,
)

# More values than a mixture has gratings: such a vector lists trials.
_MAX_COMPONENTS = 9
# Up to this many rows, each with its own stimulus, look like a tuning curve, whose second axis is repeats.
_MAX_TUNING_CURVE_POINTS = 36
# At least this many columns of 0 and 1 look like time bins.
_MIN_RASTER_BINS = 50


def trial_table(
    file: ArrayFile, name: str | None, options: TableOptions, needs_responses: bool, notes: list[str]
) -> SheetBuilder:
    """Build a table from the file's variables, from the struct ``name``, or around the responses ``name``."""
    table, variables = SheetBuilder(file, name, options, notes), variables_in(file, name, options)
    for variable in variables:
        if variable.path == name and needs_responses and not variable.is_response:
            variable.role = SPIKE_TIMES if holds_times(variable.item) else "response"
    parents = {one.parent for one in variables if describes_stimulus(one)}
    parents &= {one.parent for one in variables if one.is_response}
    if len(parents) > 1 and name not in file.variables:
        raise InputError(
            f"{file.path} has trials in each of {join_names(sorted(parents))}. Choose one as "
            f"{file.location(max(parents))}, and add the others with --append."
        )
    variables = _concatenate_neurons(variables, table)
    responses = _responses(variables, name, table.source) if needs_responses else []
    trials = _trial_count(variables, responses, file)
    table.unused += [one for one in variables if one.is_response and one not in responses]
    table.add_columns([one for one in variables if not one.is_response], trials)
    table.require_fields_read(trials)
    are_titles_distinct = len({one.title for one in responses}) == len(responses)
    for variable in responses:
        label = variable.title if are_titles_distinct else variable.parent.rpartition("/")[2]
        _add_responses(table, variable, trials, label, len(responses) == 1)
    return table


def _responses(variables: list[Variable], name: str | None, source: str) -> list[Variable]:
    """Return the variables of responses: those that the user chose, or else of the first role found."""
    found = [one for one in variables if one.is_response and one.size > 1]
    found = [one for one in found if one.mapped or one.path == name] or found
    role = next((role for role in RESPONSE_ROLES if any(one.role == role for one in found)), None)
    found = [one for one in found if one.role == role]
    if len(titles := sorted({one.title for one in found if parse_header(one.title).field})) > 1:
        raise AmbiguousInputError(
            f"{source}: any of {join_names(titles)} could be the responses. "
            f"Choose with --column {role}=NAME.",
            guess=("--column", f"{role}={titles[0]}"),
        )
    return found


def _trial_count(variables: list[Variable], responses: list[Variable], file: ArrayFile) -> int:
    """Return the length that most stimulus variables share, preferring one that the responses have."""
    stimuli = [one for one in variables if describes_stimulus(one) or one.role == "onset"]
    votes = Counter(length for one in stimuli for length in possible_trial_counts(one.item))
    if not votes:
        raise InputError(
            f"{file}. None is a direction, sf, tf or speed with a value a trial. Map one with --column "
            "direction=NAME, or describe an array of responses with --grid."
        )
    shared = set(votes).intersection(*(possible_trial_counts(one.item) for one in responses))
    return max(votes, key=lambda n: (n in shared, n > _MAX_COMPONENTS, votes[n], n))


def _concatenate_neurons(variables: list[Variable], table: SheetBuilder) -> list[Variable]:
    """Concatenate structs or cells that each hold one neuron's trials into the variables of a long table."""
    cells = [one for one in variables if isinstance(one.item, CellArray) and len(one.shape) == 1]
    sizes = {one.path: [max(cell.shape, default=1) for cell in one.item] for one in cells}
    # A stimulus whose cells are as long as those of the responses, and too long to be a mixture's gratings.
    leads = [
        stimulus
        for stimulus, one in product(filter(describes_stimulus, cells), cells)
        if one.is_response and one.parent == stimulus.parent and sizes[one.path] == sizes[stimulus.path]
        if max(sizes[one.path]) > _MAX_COMPONENTS or len(one.item) < min(sizes[one.path])
        if one.item.is_field or len(set(sizes[one.path])) > 1
    ]
    if not leads:
        return variables
    lengths, joined = sizes[leads[0].path], []
    for one in variables:
        if one.path in sizes and one.parent == leads[0].parent and len(one.item) == len(lengths):
            parts = [
                split_by_trial(cell, length, one.location) or [cell] * length
                for cell, length in zip(one.item, lengths, strict=True)
            ]
            role = "neuron" if one.role is None and one.title.lower() in ("name", "id") else one.role
            item = CellArray((entry for part in parts for entry in part), (sum(lengths),))
            one = replace(one, item=item, role=role, title="neuron" if role == "neuron" else one.title)
        joined.append(one)
    if not any(one.role == "neuron" for one in joined) and "neuron" not in table.options.set:
        names = numbered_names(len(lengths))
        table.add_column("neuron", np.repeat(np.array(names, object), lengths).tolist(), "neuron")
        table.notes.append(
            f"ASSUMED: the {len(lengths)} lists of trials in {leads[0].path} are of different neurons (if "
            "they are one neuron's, --set neuron=NAME)."
        )
    return joined


def _add_responses(table: SheetBuilder, variable: Variable, trials: int, label: str, is_alone: bool) -> None:
    """Add a variable's neurons to the table. ``is_alone`` says that no other variable holds responses."""
    location = variable.location
    entries = split_by_trial(variable.item, trials, location)
    if entries is None:
        advice = f"If it has an axis a condition, say {location} --grid direction=NAME repeat neuron."
        if variable.role == SPIKE_TIMES:
            advice = "For times on one clock, use `mtnet import arrays` with --spike-times."
        raise InputError(
            f"{location} has shape {variable.item.shape}, but there are {trials:,} trials. {advice}"
        )
    if variable.role == SPIKE_TIMES:
        # An empty entry among lists is a trial in which no neuron fired.
        rows = [entry if isinstance(entry, list) else [entry] for entry in entries]
    else:
        rows = [entry_values(entry, location) for entry in entries]
    width = max(map(len, rows))
    if width == 1 and is_alone and variable.role in RESPONSE_FIELDS:
        if not parse_header(variable.title).field:
            variable = replace(variable, mapped=variable.mapped or variable.role)
        table.add_columns([variable], trials)
        return
    # The only variable of responses is named for what it holds, not for its neuron.
    label = PlaceholderName(label) if is_alone else label
    names = [label] if width == 1 else table.neuron_names(width) if is_alone else None
    if names is None:
        _require_neuron_axis(table, variable, rows)
        names = numbered_names(width, "neuron" if is_alone else f"{label}-")
    for index, name in enumerate(names):
        if variable.role == SPIKE_TIMES:
            cells = [row[index] if index < len(row) else np.empty(0) for row in rows]
            trains = [spike_time_vector(cell, location) for cell in cells]
            table.add_spike_times(name, trains, variable)
        else:
            table.add_neuron(name, [row[index] if row else np.nan for row in rows], variable)


def _require_neuron_axis(table: SheetBuilder, variable: Variable, rows: list[list]) -> None:
    """Ask what the responses' second axis is, if it looks like repeats or time bins rather than neurons."""
    location, width = variable.location, max(map(len, rows))
    fields = [cells for title, cells in table.columns.items() if parse_header(title).field]
    varying, are_times = [cells for cells in fields if len(set(cells)) > 1], variable.role == SPIKE_TIMES
    is_curve = len(varying) == 1 and len(set(varying[0])) == len(rows) <= _MAX_TUNING_CURVE_POINTS
    is_ragged = len({len(row) for row in rows} - ({0, 1} if are_times else {0})) > 1
    is_raster = not are_times and width >= _MIN_RASTER_BINS and all(set(row) <= {0, 1} for row in rows)
    advice = f"{location} --grid trial neuron, trial repeat or trial time"
    if is_curve or is_ragged or is_raster:
        raise InputError(
            f"{location} has up to {width} entries for each stimulus, which may be neurons, repeats or bins "
            f"of time. Say which, as in {advice}."
        )
    table.notes.append(
        f"ASSUMED: the {width} entries that {variable.path} has for each trial are neurons ({advice})."
    )
