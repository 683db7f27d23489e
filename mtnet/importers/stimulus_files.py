"""Opening a stimulus, which is a movie or a table of trials."""

from mtnet._files import PathLike
from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, CONVENTIONAL_NAMES, ArrayFile, split_name
from mtnet.importers.containers.matlab import CellArray, squeezed_shape
from mtnet.importers.movies.sources import MovieSource, open_movie_source
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions
from mtnet.importers.responses.response_files import is_text_table
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.trials import open_table
from mtnet.importers.tables.variables.roles import RESPONSE_ROLES, Variable, describes_stimulus, variable_at


def open_stimulus(
    text: PathLike, options: TableOptions, notes: list[str]
) -> tuple[MovieSource | TrialColumns, ArrayFile | None]:
    """Open a movie or a table of trials, and return it with its ``ArrayFile``, if it is in one."""
    path, name = split_name(text)
    file = ArrayFile(path) if path.suffix.lower() in ARRAY_SUFFIXES and not path.is_dir() else None
    if is_text_table(text) or (file and _lists_trials(file, name, options)):
        return open_table(text, options, notes, file=file), file
    return open_movie_source(text, notes, file), file


def _lists_trials(file: ArrayFile, name: str | None, options: TableOptions) -> bool:
    """Return whether a file of arrays holds stimulus parameters by trial, and no movie."""
    variables = [variable_at(file, path) for path in file.names_under(name)]
    has_pictures = name in file.variables or any(map(is_movie, variables))
    return not has_pictures and (any(map(describes_stimulus, variables)) or "direction" in options.column)


def is_movie(variable: Variable) -> bool:
    """Whether a variable has the name or the shape of a movie."""
    if isinstance(variable.item, CellArray) or variable.role in RESPONSE_ROLES:
        return False
    is_named = name_key(variable.title) in CONVENTIONAL_NAMES["frames"]
    return len(squeezed_shape(variable.item)) > 1 and (is_named or len(variable.item.shape) > 2)
