"""The neurons of a trial table: a column each (wide) or named in a column (long)."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtnet.data.description import counted, listed
from mtnet.data.importers.tables.columns import TrialColumns
from mtnet.data.importers.tables.headers import FIELD_UNITS, FIELDS, is_bookkeeping, unit_named, words_of
from mtnet.data.importers.tables.sheets import is_number
from mtnet.data.limits import require_within
from mtnet.errors import InputError, require_choice

# A header with one of these words is no neuron's name. The first kind can change what a trial means.
_STIMULUS_WORDS = {
    *(
        spelling
        for spelling, field in FIELDS.items()
        if field in FIELD_UNITS and field not in ("onset", "offset")
    ),
    *("angle", "heading", "plaid", "size", "diameter", "width", "height", "aperture", "position", "pos"),
    *("luminance", "color", "colour", "frequency", "freq", "eye", "valid", "error", "laser", "opto", "blank"),
}
_OTHER_WORDS = {
    *("pupil", "reward", "correct", "choice", "latency", "rt", "time", "onset", "offset", "start", "stop"),
    *("baseline", "spont", "sd", "sem", "std", "total", "frame", "frames", "trial", "trials", "repeats"),
    *("block", "session", "seed"),
}
_ARE = {"count": "counts", "rate": "rates", "hz": "rates", "spikes/s": "rates"}
_ROWS_TO_JUDGE = 20


class Responses(NamedTuple):
    """``values`` is (rows, columns), in spikes or, where ``are_rates``, spikes/s.

    ``names`` has a neuron for each column of a wide table, and for each row of a long one.
    """

    values: np.ndarray
    are_rates: np.ndarray
    names: list[str]
    is_long: bool


def responses_from(columns: TrialColumns, neurons: Sequence[str] | None) -> Responses:
    """The table's responses. ``neurons`` says which columns of a wide table are neurons."""
    measures = [columns.found[name, None] for name in ("count", "rate", "response") if name in columns]
    source, is_long = columns.sheet.source, "neuron" in columns
    if is_long and not measures:
        raise InputError(
            f"{source} names a neuron in each row, but has no count or rate column. Say which it is with "
            "--column count=HEADER or --column rate=HEADER."
        )
    if measures and not (neurons and not is_long):
        chosen = measures[:1]
        note_unused(columns, [*measures[1:], *columns.others], strict=True)
    else:
        chosen = _neuron_columns(columns, measures, neurons)
    require_within("neurons", len(chosen), source)
    values = np.column_stack([columns.sheet.numbers(index) for index in chosen])
    for row, column in np.argwhere(values < 0)[:1]:
        raise InputError(
            f"{columns.sheet.where(row, chosen[column])}, but a response cannot be negative. Leave missing "
            "data empty and subtract no baseline; if the column is no neuron, --ignore it."
        )
    are_rates = np.array(
        [_are_rates(columns, index, column) for index, column in zip(chosen, values.T, strict=True)]
    )
    names = (
        list(columns.texts("neuron"))
        if is_long
        else [name_and_unit(columns.sheet.header[i])[0] for i in chosen]
    )
    if "" in names:
        raise InputError(
            f"{columns.sheet.where(names.index(''), columns.found['neuron', None])}; name the neuron."
        )
    form = "a row a trial and neuron" if is_long else "a column a neuron"
    kinds = " and ".join(sorted({"rates in spikes/s" if rate else "spike counts" for rate in are_rates}))
    columns.notes.append(f"Read {counted(len(columns), 'row')} of {kinds}, {form} (--responses-are).")
    return Responses(values, are_rates, names, is_long)


def note_unused(columns: TrialColumns, unused: Sequence[int], strict: bool = False) -> None:
    """Say which columns were left out. If ``strict``, one that may change the stimulus stops the import."""
    for index in unused:
        title = columns.sheet.header[index]
        if (
            strict
            and index in columns.others
            and _varies(columns, index)
            and _has_word(title, _STIMULUS_WORDS)
        ):
            raise _unclear(columns, index, "varies, and may describe the stimulus")
    if unused:
        columns.notes.append(f"Columns not used: {listed(repr(columns.sheet.header[i]) for i in unused)}.")


def as_wide(
    names: list[str], values: np.ndarray, keys: Sequence[object]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Long rows as (each trial's first row, values of shape (trials, neurons), neurons).

    The n-th rows of different neurons with the same key share a trial.
    """
    neurons = {name: column for column, name in enumerate(dict.fromkeys(names))}
    seen: Counter[tuple[object, str]] = Counter()
    trials: dict[tuple[object, int], int] = {}
    trial_of_row = []
    for key, name in zip(keys, names, strict=True):
        trial_of_row.append(trials.setdefault((key, seen[key, name]), len(trials)))
        seen[key, name] += 1
    require_within("neurons", len(neurons))
    require_within("values held in memory", len(trials) * len(neurons))
    wide = np.full((len(trials), len(neurons)), np.nan, dtype=np.float32)
    wide[trial_of_row, [neurons[name] for name in names]] = values
    return np.unique(trial_of_row, return_index=True)[1], wide, list(neurons)


def _neuron_columns(columns: TrialColumns, measures: list[int], neurons: Sequence[str] | None) -> list[int]:
    titles = columns.sheet.header
    if neurons:
        by_name = {name_and_unit(titles[index])[0]: index for index in (*measures, *columns.others)}
        chosen = [by_name[name] if name in by_name else columns.named("--neurons", name) for name in neurons]
        note_unused(columns, [index for index in columns.others if index not in chosen])
        return chosen
    chosen = []
    for index in columns.others:
        cells = set(columns.sheet.texts(index)) - {""}
        if not titles[index] and index and cells:
            raise InputError(
                f"{columns.sheet.source}: column {index + 1} has no header. Name it or delete it."
            )
        is_text = bool(cells) and not any(map(is_number, cells))
        if not (
            is_text
            or is_bookkeeping(titles[index])
            or _has_word(titles[index], _STIMULUS_WORDS | _OTHER_WORDS)
        ):
            chosen.append(index)
    note_unused(columns, [index for index in columns.others if index not in chosen], strict=True)
    if not chosen:
        raise InputError(f"{columns.sheet.source} has no column of responses. Name them with --neurons.")
    for index in chosen:
        values = columns.sheet.numbers(index)
        if len(values) >= _ROWS_TO_JUDGE and values[0] <= 1 and (np.diff(values) == 1).all():
            raise _unclear(columns, index, "counts the rows, so it is hardly a neuron")
    return chosen


def _are_rates(columns: TrialColumns, index: int, values: np.ndarray) -> bool:
    if columns.options.responses_are is not None:
        require_choice("--responses-are", columns.options.responses_are, ("counts", "rates"))
        return columns.options.responses_are == "rates"
    title = columns.sheet.header[index]
    field = next((name for (name, _), found in columns.found.items() if found == index), "")
    clues = [
        columns.headers[index].unit or "",
        name_and_unit(title)[1],
        field,
        FIELDS.get("".join(words_of(title)[:1]), ""),
    ]
    if field and clues[0] and clues[0] not in _ARE:
        raise InputError(
            f"{columns.sheet.source}: the unit of column {title!r} is neither spikes nor spikes/s. Convert "
            "it, or say what it holds with --responses-are."
        )
    for clue in clues:
        if clue in _ARE:
            return _ARE[clue] == "rates"
    recorded = values[~np.isnan(values)]
    distinct = np.unique(recorded)
    if (distinct != distinct.round()).any():
        problem = "holds fractions, so it may be rates or mean counts"
    elif len(recorded) >= _ROWS_TO_JUDGE and distinct[-1] > 0 and not (np.diff(distinct) == 1).any():
        problem = f"holds only {listed((f'{value:g}' for value in distinct), 6)}, unlike spike counts"
    else:
        return False
    raise InputError(
        f"{columns.sheet.source}: column {title!r} {problem}. Say --responses-are counts or --responses-are "
        f"rates; if it is no neuron, map it with --column FIELD={title!r} or --ignore it."
    )


def name_and_unit(title: str) -> tuple[str, str]:
    """("mt1", "hz") for "mt1 (Hz)"; ("mt1", "") for "mt1"."""
    if unit_named(title) not in _ARE:
        for gap in re.finditer(r"(?<=.)[ _(\[]+", title[:200]):
            if (unit := unit_named(title[gap.end() :])) and unit in _ARE:
                return title[: gap.start()], unit
    return title, ""


def _has_word(title: str, words: set[str]) -> bool:
    return not is_bookkeeping(title) and not words.isdisjoint(words_of(title))


def _varies(columns: TrialColumns, index: int) -> bool:
    return len(set(columns.sheet.texts(index)) - {""}) > 1


def _unclear(columns: TrialColumns, index: int, problem: str) -> InputError:
    title = columns.sheet.header[index]
    return InputError(
        f"{columns.sheet.source}: column {title!r} {problem}. Map it with --column FIELD={title!r}, leave it "
        f"out with --ignore {title!r}, or name the neurons' columns with --neurons."
    )
