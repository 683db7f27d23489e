"""The responses in a trial table: counts, rates or spike times, by column (wide) or by row (long)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtnet._text import join_names, pluralize
from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_choice
from mtnet.importers.checks import time_checks
from mtnet.importers.checks.padding import without_padding
from mtnet.importers.checks.time_checks import TIME_EPSILON, checked_latency
from mtnet.importers.messages import AmbiguousInputError, add_warning, note_left_out
from mtnet.importers.names import PlaceholderName, is_placeholder, split_words
from mtnet.importers.options import TIME_UNITS
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.headers import FIELD_UNITS, FIELDS, RESPONSE_FIELDS, parse_header, parse_unit
from mtnet.importers.tables.neurons import is_metadata, is_metadata_name, reason_not_a_neuron, row_neurons

# A header with one of these words is no neuron's name, and its column may change the stimulus.
_STIMULUS_WORDS = {
    *(word for word, field in FIELDS.items() if field in FIELD_UNITS and field not in ("onset", "offset")),
    *("angle", "heading", "plaid", "size", "diameter", "width", "height", "aperture", "position", "pos"),
    *("luminance", "color", "colour", "frequency", "freq", "eye", "valid", "error", "laser", "opto", "blank"),
}
# A header with one of these is no neuron's name either, but its column can safely be left out.
_OTHER_WORDS = {
    *("pupil", "reward", "correct", "choice", "latency", "rt", "time", "onset", "offset", "start", "stop"),
    *("baseline", "spont", "sd", "sem", "std", "total", "frame", "frames", "trial", "trials", "repeats"),
    *("block", "session", "seed"),
}
_RESPONSE_KINDS = {"count": "counts", "rate": "rates", "hz": "rates", "spikes/s": "rates"}
# With this many trials, true spike counts nearly always include two consecutive integers.
_MIN_ROWS_TO_JUDGE = 20
# Spikes are kept for a while around a trial, but not for this many times its length.
_MAX_TIME_PER_DURATION = 30
# If fewer of the spikes fall within their trials, the unit or the clock is probably wrong.
_MIN_COUNTED_FRACTION = 0.02


class Responses(NamedTuple):
    """The responses of a trial table.

    Attributes:
        values: (rows, columns), in spikes or spikes/s.
        are_rates: (columns,), true for spikes/s.
        names: a neuron for each column of a wide table, or for each row of a long one.
    """

    values: np.ndarray
    are_rates: np.ndarray
    names: list[str]
    is_long: bool


def responses_from(columns: TrialColumns, conditions: np.ndarray, neurons: Sequence[str] | None) -> Responses:
    """Read the table's responses.

    ``conditions`` (rows,) numbers the stimuli, and ``neurons`` says which columns of a wide table are
    neurons.
    """
    measures = [columns.found[name, None] for name in RESPONSE_FIELDS if name in columns]
    source, neuron_of_row = columns.source, None
    if columns.sheet.neurons:
        named = [columns.index_of_header("--neurons", name) for name in neurons or ()]
        chosen = named or list(columns.sheet.neurons)
        require_no_unread_stimulus(columns)
    elif measures and ((neuron_of_row := row_neurons(columns, conditions)) or not neurons):
        chosen = measures[:1]
        require_no_unread_stimulus(columns)
    elif "neuron" in columns:
        raise InputError(
            f"{source} names a neuron in each row, but has no count or rate column. Say which it is with "
            "--column count=HEADER or --column rate=HEADER."
        )
    else:
        chosen = _neuron_columns(columns, measures, conditions, neurons)
    require_within("neurons", len(chosen), source)
    columns.used.update(chosen)
    values = np.column_stack([columns.codes.responses(index) for index in chosen])
    names = neuron_of_row or [_column_neuron(columns, index, measures) for index in chosen]
    form = "a row a trial and neuron" if neuron_of_row else "a column a neuron"
    if columns.options.continuous:
        columns.notes.append(f"Read {pluralize(len(columns), 'row')} of continuous responses, {form}.")
        return Responses(values, np.zeros(len(chosen), bool), names, bool(neuron_of_row))
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        code = f"response:{values[row, column]:g}=missing"
        raise AmbiguousInputError(
            f"{columns.sheet.describe_cell(row, chosen[column])}, but a response cannot be negative. "
            f"Subtract no baseline. If it marks missing data, say --code {code}; if the column is no neuron, "
            "--ignore it; for a signal such as dF/F, say --continuous.",
            guess=("--code", code) if len(np.unique(values[values < 0])) == 1 else (),
        )
    are_rates = np.array([_are_rates(columns, index, values[:, n]) for n, index in enumerate(chosen)])
    kinds = " and ".join(sorted({"rates in spikes/s" if rate else "spike counts" for rate in are_rates}))
    columns.notes.append(f"Read {pluralize(len(columns), 'row')} of {kinds}, {form} (--responses-are).")
    return Responses(values, are_rates, names, bool(neuron_of_row))


def _column_neuron(columns: TrialColumns, index: int, measures: list[int]) -> str:
    """The neuron of a wide table's column. A header that says only what was measured is a placeholder."""
    title = columns.titles[index]
    name = name_and_unit(title)[0]
    return PlaceholderName(name) if index in measures or is_placeholder(title) else name


def require_no_unread_stimulus(columns: TrialColumns, neurons: Sequence[int] = ()) -> None:
    """Refuse an unknown column, other than ``neurons``, that varies and may describe the stimulus."""
    for index in set(columns.others) - columns.used - set(neurons):
        varies = len(set(columns.sheet.texts(index)) - {""}) > 1
        if varies and _has_word(columns.titles[index], _STIMULUS_WORDS):
            raise _ambiguous_column_error(columns, index, "varies, and may describe the stimulus")


def _neuron_columns(
    columns: TrialColumns, measures: list[int], conditions: np.ndarray, neurons: Sequence[str] | None
) -> list[int]:
    """Return the indices of a wide table's columns that are neurons."""
    titles = columns.titles
    if neurons:
        by_name = {name_and_unit(titles[index])[0]: index for index in (*measures, *columns.others)}
        return [
            by_name[name] if name in by_name else columns.index_of_header("--neurons", name)
            for name in neurons
        ]
    chosen = []
    for index in columns.others:
        if not titles[index] and index:
            raise InputError(f"{columns.source}: column {index + 1} has no header. Name it or delete it.")
        is_other = is_metadata(titles[index]) or _has_word(titles[index], _STIMULUS_WORDS | _OTHER_WORDS)
        if not (is_other or columns.sheet.is_text(index)):
            chosen.append(index)
    require_no_unread_stimulus(columns, chosen)
    if not chosen:
        raise InputError(f"{columns.source} has no column of responses. Name them with --neurons.")
    for index in chosen:
        if problem := reason_not_a_neuron(titles[index], columns.sheet.numbers(index), conditions):
            raise _ambiguous_column_error(columns, index, f"{problem}, so it is hardly a neuron")
    return chosen


def _are_rates(columns: TrialColumns, index: int, values: np.ndarray) -> bool:
    """Return whether a column holds spikes/s rather than counts, by option, header or values."""
    if columns.options.responses_are is not None:
        require_choice("--responses-are", columns.options.responses_are, ("counts", "rates"))
        return columns.options.responses_are == "rates"
    title = columns.titles[index]
    header = columns.headers[index]
    field = next((name for (name, _), found in columns.found.items() if found == index), "")
    if index in columns.sheet.neurons:
        header = parse_header(columns.sheet.neurons[index])
        field = header.field or ""
    if field and header.unit and header.unit not in _RESPONSE_KINDS:
        raise InputError(
            f"{columns.source}: the unit of column {title!r} is neither spikes nor spikes/s. Convert "
            "it, or say what it holds with --responses-are."
        )
    first_word = "".join(split_words(title)[:1])
    for clue in (header.unit, name_and_unit(title)[1], field, FIELDS.get(first_word)):
        if clue in _RESPONSE_KINDS:
            return _RESPONSE_KINDS[clue] == "rates"
    recorded = values[~np.isnan(values)]
    distinct = np.unique(recorded)
    if (distinct != distinct.round()).any():
        problem = "holds fractions, so it may be rates or mean counts"
    elif len(recorded) >= _MIN_ROWS_TO_JUDGE and distinct[-1] > 0 and not (np.diff(distinct) == 1).any():
        problem = f"holds only {join_names((f'{value:g}' for value in distinct), 6)}, unlike spike counts"
    else:
        return False
    raise AmbiguousInputError(
        f"{columns.source}: column {title!r} {problem}. Say --responses-are counts or --responses-are "
        f"rates; if it is no neuron, map it with --column FIELD={title!r} or --ignore it.",
        guess=("--ignore", title) if len(distinct) == 1 else ("--responses-are", "rates"),
    )


def name_and_unit(title: str) -> tuple[str, str]:
    """Split a header: "mt1 (Hz)" gives ("mt1", "hz"), and "mt1" gives ("mt1", "")."""
    if parse_unit(title) not in _RESPONSE_KINDS:
        for gap in re.finditer(r"(?<=.)[ _(\[]+", title[:200]):
            if (unit := parse_unit(title[gap.end() :])) and unit in _RESPONSE_KINDS:
                return title[: gap.start()], unit
    return title, ""


def _has_word(title: str, words: set[str]) -> bool:
    """Whether a header that is not plain metadata contains one of the ``words``."""
    return not is_metadata_name(title) and not words.isdisjoint(split_words(title))


def _ambiguous_column_error(columns: TrialColumns, index: int, problem: str) -> InputError:
    title = columns.titles[index]
    return AmbiguousInputError(
        f"{columns.source}: column {title!r} {problem}. Map it with --column FIELD={title!r}, leave it "
        f"out with --ignore {title!r}, or name the neurons' columns with --neurons.",
        guess=("--ignore", title),
    )


def count_trial_spikes(
    columns: TrialColumns, duration: np.ndarray, conditions: np.ndarray, neurons: Sequence[str] | None
) -> Responses:
    """Count each trial's spikes in [onset, end), shifted by the latency. A lone NaN is unrecorded."""
    source, notes, stored = columns.source, columns.notes, columns.sheet.spike_times
    neuron_of_row = row_neurons(columns, conditions) if len(stored) == 1 else None
    require_no_unread_stimulus(columns)
    names = list(neurons if neurons and not neuron_of_row else stored)
    if not stored.keys() >= set(names):
        raise InputError(f"{source}: --neurons must name some of {join_names(stored)}.")
    trains = [times for name in names for times in stored[name]]
    is_missing = np.array([len(times) == 1 and np.isnan(times[0]) for times in trains])
    trains = without_padding(trains, notes)
    unit, latency = columns.options.spike_time_unit, checked_latency(columns.options.latency)
    require_choice("--spike-time-unit", unit or "s", TIME_UNITS)
    stored_times = np.concatenate(trains)
    train_index = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    times, rows = stored_times * TIME_UNITS[unit or "s"], train_index % len(columns)

    def inside(times: np.ndarray) -> np.ndarray:
        return (times >= latency - TIME_EPSILON) & (times < latency + duration[rows] - TIME_EPSILON)

    clock, origins = "from each trial's onset", np.zeros(len(columns))
    if "onset" in columns:
        onsets = np.nan_to_num(columns.values("onset"))
        # Onsets on the session's clock may stand beside times that start afresh in each trial.
        if inside(times - onsets[rows]).sum() >= inside(times).sum() / 5:
            times, clock, origins = times - onsets[rows], "on the clock of the onset column", onsets
    is_counted = inside(times)
    if not len(times):
        raise InputError(f"{source} holds no spikes.")
    is_long = np.median(np.abs(times)) > _MAX_TIME_PER_DURATION * duration.max()
    are_whole = len(times) > 10 and (stored_times == stored_times.round()).all()
    is_squeezed = len(times) > 50 and np.ptp(times) < duration.min() / 100
    if is_counted.mean() < _MIN_COUNTED_FRACTION or is_squeezed or (not unit and (is_long or are_whole)):
        raise AmbiguousInputError(
            f"{source}: read in {unit or 's'}, the spike times run from {times.min():.6g} to "
            f"{times.max():.6g} s in trials of {duration.max():g} s, so their unit or clock is in doubt. "
            "State --spike-time-unit (s, ms or us); times on the session's clock also need --column "
            "onset=NAME.",
            guess=("--spike-time-unit", "ms"),
        )
    notes.append(f"ASSUMED: spike times are in {unit or 's'} (--spike-time-unit), {clock}.")
    notes.append(f"Each count starts {latency:g} s after its trial's onset (--latency).")
    note_left_out(int((~is_counted).sum()), len(times), "lie outside their trials", notes)
    neuron_of = np.array(neuron_of_row or np.repeat(names, len(columns)))[train_index]
    _check_times(columns, times, rows, neuron_of, origins, duration)
    counts = np.where(is_missing, np.nan, np.bincount(train_index[is_counted], minlength=len(trains)))
    counts, are_rates = counts.reshape(len(names), -1).T, np.zeros(len(names), bool)
    return Responses(counts, are_rates, neuron_of_row or names, bool(neuron_of_row))


def _check_times(
    columns: TrialColumns,
    times: np.ndarray,
    rows: np.ndarray,
    neurons: np.ndarray,
    origins: np.ndarray,
    duration: np.ndarray,
) -> None:
    """Run the checks that all spike times get.

    ``times`` (from the onset), ``rows`` and ``neurons`` have an entry a spike. ``origins`` has each row's
    onset on the clock on which its times were stored.
    """
    source, notes, starts = columns.source, columns.notes, origins + columns.options.latency
    masks = {str(name): neurons == name for name in np.unique(neurons)}
    stored = {name: (times + origins[rows])[mask] for name, mask in masks.items()}
    time_checks.check_spike_precision(stored, starts, starts + duration, source, notes)
    # Laid end to end, a neuron's trials are one rising train. Whole seconds keep the times' tick.
    serial = times + rows * (np.ceil(np.ptp(times)) + 1)
    trains = {name: serial[mask] for name, mask in masks.items()}
    time_checks.check_duplicates({name: np.sort(train) for name, train in trains.items()}, source, notes)
    for name, mask in masks.items():
        if jump := time_checks.first_restart(trains[name]):
            before = int(np.flatnonzero(trains[name] == jump[0])[0])
            first, second = times[mask][before : before + 2]
            message = time_checks.restart_message({name: (first, second)})
            add_warning(f"{source}, trial {rows[mask][before] + 1}: {message}", notes)
            break
