"""Finding a working import command, by running likely ones and checking their results against the file."""

import shlex
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtnet._text import printable
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile, flat_values, split_name
from mtnet.importers.containers.other_formats import PYTHON_PAGE
from mtnet.importers.inspection.contents import source_kind
from mtnet.importers.inspection.guesses import likely_commands
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.headers import GRATING_FREQUENCIES, STIMULUS_FIELDS, parse_header
from mtnet.importers.tables.trials import trial_sheet
from mtnet.importers.tables.variables.variable import describes_stimulus, variable_at
from mtnet.stimuli import Dots, Gratings

# Imports by the words after `mtnet import`, without writing; gives None if the form lacks one of the options.
DryRun = Callable[[list[str]], Recording | None]
_MAX_GUESSES = 12
_MAX_ERROR_LENGTH = 400
_PLACEHOLDERS = {
    "STIMULUS": "the movie or the table of trials",
    "SPIKES": "the file of spike times (for counts, --responses)",
}


class _Attempt(NamedTuple):
    """A command's words, the ambiguities that its last options settle, and why it failed, if it did."""

    words: list[str]
    ambiguities: list[AmbiguousInputError]
    failure: str | None


def describe_guess(text: str, run_import: DryRun) -> list[str]:
    """Return lines that give a working import command and its guessed options, or say why there is none."""
    failed: list[_Attempt] = []
    recognized, missing = _recognized_fields(text), []
    for words in likely_commands(text):
        if missing := [word for word in words if word in _PLACEHOLDERS and word != text]:
            break
        attempt = _try_import(words, recognized, run_import)
        if attempt.failure is None:
            reasons = [(shlex.join(one.guess), printable(str(one))) for one in attempt.ambiguities]
            if "--grid" in words:
                reasons.append(
                    ("--grid", "Axes were matched by length. A repeat axis may be neurons or time.")
                )
            guesses = [f"  {option}\n      {reason}" for option, reason in reasons]
            heading = ["", "GUESSED, as the file does not say. Put in the true values:"] if guesses else []
            return ["This command imports it:", _command(attempt.words, text), *heading, *guesses]
        failed.append(attempt)
    lines = []
    if failed:
        reason = textwrap.shorten(printable(failed[0].failure or ""), _MAX_ERROR_LENGTH, placeholder=" ...")
        form = failed[0].words[0]
        lines.append(f"No command was found that imports it rightly. `mtnet import {form}` {reason}")
    if missing and not (recognized and failed):
        lines += [
            f"With {_PLACEHOLDERS[missing[0]]} in the place of {missing[0]}, try",
            _command(words, text),
        ]
    return [*lines, f"For a layout of your lab's own, a few lines of Python will do: see {PYTHON_PAGE}."]


def _try_import(words: list[str], recognized: dict[str, tuple[str, int]], run_import: DryRun) -> _Attempt:
    """Run the import, adding the guess of each ambiguity that stops it, and check what it returns."""
    ambiguities: list[AmbiguousInputError] = []
    while True:
        try:
            if (recording := run_import(words)) is None:
                return _Attempt(words, ambiguities, f"stops: {ambiguities[-1]}")
            return _Attempt(words, ambiguities, _disagreement(recording, recognized))
        except (InputError, OSError) as error:
            ambiguity, tried = _ambiguity_in(error), [one.guess for one in ambiguities]
            if not ambiguity or ambiguity.guess in tried or len(tried) == _MAX_GUESSES:
                return _Attempt(words, ambiguities, f"stops: {error}")
            ambiguities.append(ambiguity)
            words = [*words, *ambiguity.guess]


def _ambiguity_in(error: BaseException | None) -> AmbiguousInputError | None:
    """Return the ``AmbiguousInputError`` with a guess that is, or that caused, ``error``."""
    while error and not isinstance(error, AmbiguousInputError):
        error = error.__cause__
    return error if isinstance(error, AmbiguousInputError) and error.guess else None


def _command(words: list[str], text: str) -> str:
    """Format the command for a shell, with an output file that does not exist yet."""
    stem = split_name(text)[0].resolve().stem
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.h5") for number in range(1, 10**6))
    out = next(name for name in names if not name.exists())
    return printable(f"  mtnet import {shlex.join([*words, '--out', str(out)])}")


def _recognized_fields(text: str) -> dict[str, tuple[str, int]]:
    """Return {stimulus field: (its column or variable, its number of distinct values)}.

    Of several candidates for a field, that with the most values is given.
    """
    (path, name), kind = split_name(text), source_kind(text)
    found: list[tuple[str, str, np.ndarray]] = []
    try:
        if kind == "table":
            sheet = trial_sheet(path, TableOptions(), [])
            for index, title in enumerate(sheet.header):
                if (field := parse_header(title).field) in STIMULUS_FIELDS:
                    found.append((field or "", title, sheet.numbers_or_nan(index)))
        elif kind == "arrays":
            file = ArrayFile(path)
            variables = [variable_at(file, key) for key in file.names_under(name)]
            for variable in filter(describes_stimulus, variables):
                values = flat_values(variable.item, variable.path)
                numbers = [value for value in values if isinstance(value, np.integer | np.floating)]
                found.append((variable.role or "", variable.path, np.array(numbers, float)))
    except InputError:
        return {}
    counted = [(len(np.unique(values[~np.isnan(values)])), field, title) for field, title, values in found]
    return {field: (title, count) for count, field, title in sorted(counted) if count}


def _disagreement(recording: Recording, recognized: dict[str, tuple[str, int]]) -> str | None:
    """Say which of the ``_recognized_fields`` the imported trials lose, as a predicate; else ``None``."""
    trials = [block.stimulus for block in recording.blocks if isinstance(block.stimulus, Gratings | Dots)]
    if not trials:
        return None
    are_gratings = isinstance(trials[0], Gratings)
    for field, (title, count) in recognized.items():
        if field in GRATING_FREQUENCIES and not are_gratings:
            return f"makes dots, though {title} is a grating's {field}"
        # A grating's speed becomes its temporal frequency.
        stored = "temporal_frequency" if field == "speed" and are_gratings else field
        columns = [table.columns()[stored].ravel() for table in trials if stored in table.FIELDS]
        if count > 1 and (not columns or len(np.unique(np.concatenate(columns))) < 2):
            return f"gives every trial one {field}, though {title} has {count}"
    return None
