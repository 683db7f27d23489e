"""Guessing the ``mtnet import`` command for a file, and checking that its result agrees with the file."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import (
    ARRAY_SUFFIXES,
    CONVENTIONAL_NAMES,
    ArrayFile,
    flat_values,
    split_name,
)
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.inspection.contents import source_kind
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions
from mtnet.importers.responses.response_files import is_text_table
from mtnet.importers.stimuli import is_movie
from mtnet.importers.tables.headers import STIMULUS_FIELDS, parse_header
from mtnet.importers.tables.trials import cell_files, trial_sheet
from mtnet.importers.tables.variables.variable import (
    RESPONSE_ROLES,
    SPIKE_TIMES,
    Variable,
    describes_stimulus,
    variable_at,
)
from mtnet.stimuli import Dots, Gratings

_MAX_CANDIDATES = 4
_MOVIE_SUFFIXES = (".mp4", ".mkv", ".mov", ".avi", ".tif", ".tiff")
_RATE_NAMES = ("rate", "hz", "refresh", "refreshrate")
_TABLE_WORDS = ("trials", "onsets", "conditions")
_GRATING_FIELDS = ("spatial_frequency", "temporal_frequency")


def likely_commands(text: str) -> Iterator[list[str]]:
    """Yield commands to try, likeliest first, as the words after ``mtnet import``.

    What the file lacks is sought in its folder, and otherwise left as STIMULUS or SPIKES.
    """
    (path, name), kind = split_name(text), source_kind(text)
    if kind == "nwb":
        yield ["nwb", text]
        return
    if kind == "cells":
        first = split_name(next(iter(cell_files(text, []).values())))[0]
        is_mt2 = first.suffix.lower() == ".mat" and "rawStims" in ArrayFile(first).variables
        yield ["mt2" if is_mt2 else "table", text]
        return
    if kind in ("phy", "suite2p"):
        folder = path if path.is_dir() else path.parent
        found = _neighbours(folder / "params.py", _is_stimulus) + _neighbours(folder.absolute(), _is_stimulus)
        yield from ([kind, text, "--stimulus", stimulus] for stimulus in [*found, "STIMULUS"])
        return
    is_stimulus = kind == "movie"
    may_be_responses = kind == "table" or path.suffix.lower() == ".npy" or _is_response(path)
    if kind == "table":
        yield ["table", text]
    elif kind == "arrays":
        file = ArrayFile(path)
        keys = [name, *file.siblings(name or "")] if name in file.variables else file.names_under(name)
        variables = [variable_at(file, key or "") for key in keys]
        yield from _array_commands(text, file, variables)
        is_stimulus = any(map(is_movie, variables))
        may_be_responses |= any(one.role in RESPONSE_ROLES and not one.parent for one in variables)
    if is_stimulus or not _is_response(path):
        for other in _neighbours(path, _is_response):
            yield from _pairings(text, other)
    if not is_stimulus:
        for other in _neighbours(path, _is_stimulus):
            yield from _pairings(other, text)
    if is_stimulus:
        yield ["arrays", text, "--spike-times", "SPIKES"]
    elif may_be_responses:
        yield _pairings("STIMULUS", text)[0]


def _array_commands(text: str, file: ArrayFile, variables: list[Variable]) -> Iterator[list[str]]:
    """Yield the commands that the variables of an npz, MAT or HDF5 file suggest."""
    if "rawStims" in file.variables:
        yield ["mt2", text]
    responses = [one for one in variables if one.role in RESPONSE_ROLES and one.size > 1]
    movies = sorted(filter(is_movie, variables), key=lambda one: -one.size)
    stimuli = [one for one in variables if describes_stimulus(one)]
    unknown = [one for one in variables if one.role is None and one.size > 1]
    arrays = (responses or sorted(unknown, key=lambda one: -one.size))[:_MAX_CANDIDATES]
    if responses and not movies and not any(one.role == "direction" for one in stimuli):
        angles = [one for one in unknown if any(word in name_key(one.title) for word in ("angle", "heading"))]
        yield from (["table", text, "--column", f"direction={one.path}"] for one in angles)
    if stimuli:
        # A struct that holds both stimuli and responses is likelier than any grid.
        tables = {one.parent for one in stimuli} & {one.parent for one in responses}
        yield from (["table", file.location(parent)] for parent in sorted(tables - {""})[:_MAX_CANDIDATES])
        grids = [
            (len(squeezed_shape(one.item)) > 2, ["table", file.location(one.path), "--grid", *axes])
            for one in arrays
            if (axes := _grid_axes(one, stimuli, variables))
        ]
        yield from (command for is_deep, command in grids if is_deep)
        yield ["table", text]
        yield from (command for is_deep, command in grids if not is_deep)
        parents = list(dict.fromkeys(one.parent for one in stimuli if one.parent))[:_MAX_CANDIDATES]
        yield from (["table", file.location(parent)] for parent in parents)
        for one in arrays:
            yield from (
                ["table", file.location(one.path), *axes] for axes in ([], ["--grid", "trial", "repeat"])
            )
            if one.role == SPIKE_TIMES:
                yield from (
                    ["arrays", location, "--spike-times", one.path]
                    for location in [text, *map(file.location, parents)]
                )
    for movie in movies[:_MAX_CANDIDATES] if len(variables) > 1 else ():
        # Too vague a name to be read unasked, but the best guess.
        rates = [one for one in variables if one.size == 1 and name_key(one.title) in _RATE_NAMES]
        rate = ["--frame-rate", *file.texts(rates[0].path)] if rates else []
        yield ["arrays", text, *rate]
        others = [one for one in (*responses, *unknown) if not any(one is other for other in movies)]
        for one in sorted(others, key=lambda one: not one.path.startswith(movie.path))[:_MAX_CANDIDATES]:
            are_times = one.role == SPIKE_TIMES or isinstance(one.item, CellArray)
            for option in ["--spike-times"] if are_times else ["--responses", "--spike-times"]:
                yield ["arrays", file.location(movie.path), option, one.path, *rate]


def _grid_axes(responses: Variable, stimuli: list[Variable], variables: list[Variable]) -> list[str]:
    """Guess ``--grid``: each axis takes the first stimulus variable of its length. Empty if none fits."""
    lists = [
        one for one in stimuli if len(squeezed_shape(one.item)) == 1 and one.parent == responses.parent
    ] or stimuli
    named = {
        one.size
        for one in variables
        if one.role == "neuron" or name_key(one.title) in CONVENTIONAL_NAMES["names"]
    }
    axes: list[str] = []
    free, shape = ["repeat", "neuron", "time"], squeezed_shape(responses.item)
    if isinstance(responses.item, CellArray) and responses.role != SPIKE_TIMES:
        shape += max(map(squeezed_shape, responses.item), key=len, default=())
    for length in shape:
        fitting = [one for one in lists if squeezed_shape(one.item) == (length,)]
        if len(fitting) > 1 and shape.count(length) == 1 and not any(axis == "trial" for axis in axes):
            axes.append("trial")
        elif fitting:
            lists = [one for one in lists if one.role != fitting[0].role]
            axes.append(f"{fitting[0].role}={fitting[0].path}")
        elif free:
            axes.append(free.pop(free.index("neuron") if length in named and "neuron" in free else 0))
    is_described = any(axis not in ("repeat", "neuron", "time") for axis in axes)
    return axes if is_described and 1 < len(axes) == len(shape) else []


def _pairings(stimulus: str, responses: str) -> list[list[str]]:
    """Return the commands that read ``responses`` as counts and as spike times, the likelier first."""
    options = ["--responses", "--spike-times"]
    if name_key(Path(responses).stem) not in set(CONVENTIONAL_NAMES["counts"]) - {"spikes"}:
        options.reverse()
    return [["arrays", stimulus, option, responses] for option in options]


def _neighbours(path: Path, is_wanted: Callable[[Path], bool]) -> list[str]:
    """Return the first few wanted files in the folder of ``path``."""
    found = sorted(other for other in path.parent.iterdir() if other.name != path.name and is_wanted(other))
    return list(map(str, found[:_MAX_CANDIDATES]))


def _is_response(path: Path) -> bool:
    is_data = is_text_table(path) or path.suffix.lower() in ARRAY_SUFFIXES
    return is_data and name_key(path.stem) in CONVENTIONAL_NAMES["counts"] + CONVENTIONAL_NAMES["spike times"]


def _is_stimulus(path: Path) -> bool:
    return (
        path.suffix.lower() in _MOVIE_SUFFIXES
        or name_key(path.stem) in CONVENTIONAL_NAMES["frames"] + _TABLE_WORDS
    )


def recognized_fields(text: str) -> dict[str, tuple[str, int]]:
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


def disagreement(recording: Recording, recognized: dict[str, tuple[str, int]]) -> str | None:
    """Say which of the ``recognized_fields`` the imported trials lose, as a predicate; else ``None``."""
    trials = [block.stimulus for block in recording.blocks if isinstance(block.stimulus, Gratings | Dots)]
    if not trials:
        return None
    are_gratings = isinstance(trials[0], Gratings)
    for field, (title, count) in recognized.items():
        if field in _GRATING_FIELDS and not are_gratings:
            return f"makes dots, though {title} is a grating's {field}"
        # A grating's speed becomes its temporal frequency.
        stored = "temporal_frequency" if field == "speed" and are_gratings else field
        columns = [table.columns()[stored].ravel() for table in trials if stored in table.FIELDS]
        if count > 1 and (not columns or len(np.unique(np.concatenate(columns))) < 2):
            return f"gives every trial one {field}, though {title} has {count}"
    return None
