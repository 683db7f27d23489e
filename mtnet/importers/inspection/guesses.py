"""Guessing the ``mtnet import`` commands for a file, from its variables and the files beside it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, ArrayFile, is_named_as, split_name
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.inspection.contents import source_kind
from mtnet.importers.names import name_key
from mtnet.importers.responses.response_files import is_text_table
from mtnet.importers.stimuli import is_movie
from mtnet.importers.tables.trials import cell_files
from mtnet.importers.tables.variables.variable import SPIKE_TIMES, Variable, describes_stimulus, variable_at

_MAX_CANDIDATES = 4
_MOVIE_SUFFIXES = (".mp4", ".mkv", ".mov", ".avi", ".tif", ".tiff")
_RATE_NAMES = ("rate", "hz", "refresh", "refreshrate")
_TABLE_WORDS = ("trials", "onsets", "conditions")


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
        found = _neighbours(folder / "params.py", _is_stimulus_file) + _neighbours(
            folder.absolute(), _is_stimulus_file
        )
        yield from ([kind, text, "--stimulus", stimulus] for stimulus in [*found, "STIMULUS"])
        return
    is_stimulus = kind == "movie"
    may_be_responses = kind == "table" or path.suffix.lower() == ".npy" or _is_response_file(path)
    if kind == "table":
        yield ["table", text]
    elif kind == "arrays":
        file = ArrayFile(path)
        keys = [name, *file.siblings(name or "")] if name in file.variables else file.names_under(name)
        variables = [variable_at(file, key or "") for key in keys]
        yield from _array_commands(text, file, variables)
        is_stimulus = any(map(is_movie, variables))
        may_be_responses |= any(one.is_response and not one.parent for one in variables)
    if is_stimulus or not _is_response_file(path):
        for other in _neighbours(path, _is_response_file):
            yield from _pairings(text, other)
    if not is_stimulus:
        for other in _neighbours(path, _is_stimulus_file):
            yield from _pairings(other, text)
    if is_stimulus:
        yield ["arrays", text, "--spike-times", "SPIKES"]
    elif may_be_responses:
        yield _pairings("STIMULUS", text)[0]


def _array_commands(text: str, file: ArrayFile, variables: list[Variable]) -> Iterator[list[str]]:
    """Yield the commands that the variables of an npz, MAT or HDF5 file suggest."""
    if "rawStims" in file.variables:
        yield ["mt2", text]
    responses = [one for one in variables if one.is_response and one.size > 1]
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
            (len(one.shape) > 2, ["table", one.location, "--grid", *axes])
            for one in arrays
            if (axes := _grid_axes(one, stimuli, variables))
        ]
        yield from (command for is_deep, command in grids if is_deep)
        yield ["table", text]
        yield from (command for is_deep, command in grids if not is_deep)
        parents = list(dict.fromkeys(one.parent for one in stimuli if one.parent))[:_MAX_CANDIDATES]
        yield from (["table", file.location(parent)] for parent in parents)
        for one in arrays:
            yield ["table", one.location]
            yield ["table", one.location, "--grid", "trial", "repeat"]
            if one.role == SPIKE_TIMES:
                sources = [text, *map(file.location, parents)]
                yield from (["arrays", source, "--spike-times", one.path] for source in sources)
    for movie in movies[:_MAX_CANDIDATES] if len(variables) > 1 else ():
        # Too vague a name to be read unasked, but the best guess.
        rates = [one for one in variables if one.size == 1 and name_key(one.title) in _RATE_NAMES]
        rate = ["--frame-rate", *rates[0].texts()] if rates else []
        yield ["arrays", text, *rate]
        others = [one for one in (*responses, *unknown) if one not in movies]
        for one in sorted(others, key=lambda one: not one.path.startswith(movie.path))[:_MAX_CANDIDATES]:
            are_times = one.role == SPIKE_TIMES or isinstance(one.item, CellArray)
            for option in ["--spike-times"] if are_times else ["--responses", "--spike-times"]:
                yield ["arrays", movie.location, option, one.path, *rate]


def _grid_axes(responses: Variable, stimuli: list[Variable], variables: list[Variable]) -> list[str]:
    """Guess ``--grid``: each axis takes the first stimulus variable of its length. Empty if none fits."""
    lists = [one for one in stimuli if len(one.shape) == 1 and one.parent == responses.parent] or stimuli
    named = {one.size for one in variables if one.lists_names}
    axes: list[str] = []
    free, shape = ["repeat", "neuron", "time"], responses.shape
    if isinstance(responses.item, CellArray) and responses.role != SPIKE_TIMES:
        shape += max(map(squeezed_shape, responses.item), key=len, default=())
    for length in shape:
        fitting = [one for one in lists if one.shape == (length,)]
        if len(fitting) > 1 and shape.count(length) == 1 and "trial" not in axes:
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
    options, stem = ["--responses", "--spike-times"], Path(responses).stem
    if name_key(stem) == "spikes" or not is_named_as(stem, "counts"):
        options.reverse()
    return [["arrays", stimulus, option, responses] for option in options]


def _neighbours(path: Path, is_wanted: Callable[[Path], bool]) -> list[str]:
    """Return the first few wanted files in the folder of ``path``."""
    found = sorted(other for other in path.parent.iterdir() if other.name != path.name and is_wanted(other))
    return list(map(str, found[:_MAX_CANDIDATES]))


def _is_response_file(path: Path) -> bool:
    is_data = is_text_table(path) or path.suffix.lower() in ARRAY_SUFFIXES
    return is_data and is_named_as(path.stem, "counts", "spike times")


def _is_stimulus_file(path: Path) -> bool:
    is_table = name_key(path.stem) in _TABLE_WORDS
    return is_table or path.suffix.lower() in _MOVIE_SUFFIXES or is_named_as(path.stem, "frames")
