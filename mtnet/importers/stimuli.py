"""Opening a stimulus, which is a movie or a table of trials, for an importer or for ``mtnet predict``."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtnet._files import PathLike
from mtnet._text import join_names
from mtnet.data.hdf5 import is_recording
from mtnet.data.limits import require_within
from mtnet.data.recording import SPLITS, Block, Recording
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, ArrayFile, is_named_as, split_name
from mtnet.importers.containers.matlab import CellArray
from mtnet.importers.movies.frames import LazyFrames
from mtnet.importers.movies.sources import MovieSource, open_movie_source, resolve_axes
from mtnet.importers.options import StimulusOptions, TableOptions, mark_used
from mtnet.importers.responses.frame_metadata import frame_schedule, nominal_frame_rate, read_frame_times
from mtnet.importers.responses.response_files import is_text_table
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.trials import open_table, read_trial_stimuli
from mtnet.importers.tables.variables.variable import Variable, describes_stimulus, variable_at
from mtnet.models import Cascade
from mtnet.stimuli import Movie, Stimulus
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import require_scale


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
    if isinstance(variable.item, CellArray) or variable.is_response:
        return False
    is_named = is_named_as(variable.title, "frames")
    return len(variable.shape) > 1 and (is_named or len(variable.item.shape) > 2)


class StimulusInputs(NamedTuple):
    """A stimulus with the covariates, each (frames or trials,), and the gaze that were recorded with it."""

    stimulus: Stimulus
    covariates: dict[str, np.ndarray] | None = None
    gaze: np.ndarray | None = None


def read_stimuli(
    text: str, options: StimulusOptions, model: Cascade, split: str | None, resample: bool, notes: list[str]
) -> list[StimulusInputs]:
    """Read a recording's stimuli (those of ``split``), a table's trials, or a movie's runs.

    A movie that states no frame rate, scale or gamma is taken to have those of the model's training movies.
    With ``resample``, one at another rate shows in each of the model's periods the frame that was then up.
    """
    screen = model.windows.screen if model.windows else model.geometry
    if is_recording(Path(text).expanduser()):
        blocks = Recording.load(text).blocks_in(*([split] if split else SPLITS))
        if not blocks:
            raise InputError(f"{text} has no {split} block. Leave out --split.")
        return [_block_inputs(block, model, notes) for block in blocks]
    if split:
        raise InputError(f"{text} is not a recording, so it has no splits. Leave out --split.")
    source, _ = open_stimulus(text, options.table, notes)
    if not isinstance(source, MovieSource):
        return [StimulusInputs(read_trial_stimuli(source))]
    if (gamma := model.about.get("gamma")) and options.movie.gamma is None:
        if isinstance(gamma, list):
            raise InputError(
                f"The training movies had the gammas {join_names(gamma)}. Give {text} its --gamma."
            )
        options = replace(options, movie=options.movie.changed(gamma=gamma))
        notes.append(f"ASSUMED: the gamma is that of the training movies, {gamma} (--gamma).")
    movies = _read_movies(source, options, screen, resample, notes)
    if screen and not (model.geometry and model.geometry.same_frame(movies[0].geometry)):
        try:
            require_scale(movies[0].geometry, screen)
        except InputError as error:
            raise InputError(f"{text}: {error} Use --pixels-per-degree, or --crop and --resize.") from error
    return [StimulusInputs(movie) for movie in movies]


def _block_inputs(block: Block, model: Cascade, notes: list[str]) -> StimulusInputs:
    """Return a block's stimulus, gaze, and those of the model's covariates that all repeats share."""
    known = model.observation.names if model.observation else []
    used = {
        name: values[0] for name, values in block.covariates.items() if name in known and len(values) == 1
    }
    unused = [name for name in block.covariates if name not in used]
    for verb, names in [("Used", list(used)), ("Not used:", unused)]:
        if names and (note := f"{verb} the recording's covariates {join_names(names)}.") not in notes:
            notes.append(note)
    return StimulusInputs(block.stimulus, used, block.gaze)


def _read_movies(
    source: MovieSource, options: StimulusOptions, expected: Geometry | None, resample: bool, notes: list[str]
) -> list[Movie]:
    """Read a movie's runs. ``expected``, the training movies' geometry, supplies what the file lacks."""
    timing = options.timing

    def fits(lengths: dict[str, int]) -> bool:
        return expected is not None and (lengths["y"], lengths["x"]) == (expected.height, expected.width)

    frames = LazyFrames(source, resolve_axes(source, options.movie.axes, fits, notes), options.movie, notes)
    times = read_frame_times(source, options)
    # A video always has times of its own, so one without a rate is uneven.
    is_untimed = times is None and not source.is_video and nominal_frame_rate(source, timing, []) is None
    if expected and is_untimed:
        timing = timing.changed(frame_rate=expected.frame_rate)
        notes.append(f"ASSUMED: the frame rate is the model's, {expected.frame_rate:g} Hz (--frame-rate).")
    if expected and expected.pixels_per_degree and frames.pixels_per_degree is None:
        notes.append(
            f"ASSUMED: the scale is the model's, {expected.pixels_per_degree:g} pixels/deg "
            "(--pixels-per-degree)."
        )
    _, presentations, frame_rate = frame_schedule(frames, times, np.zeros(frames.runs), timing, notes)
    if not (resample and expected):
        return [frames.movie(frame_rate, row, order) for row, order, _ in presentations]
    mark_used("resample")
    notes.append(
        f"Resampled from {frame_rate:g} to {expected.frame_rate:g} Hz by holding or skipping frames."
    )
    step, movies = frame_rate / expected.frame_rate, []
    for row, order, _ in presentations:
        length = max(1, round(len(order) / step))
        require_within("frames", length, source.name)
        held = np.minimum(((np.arange(length) + 0.5) * step).astype(int), len(order) - 1)
        movies.append(frames.movie(expected.frame_rate, row, order[held]))
    return movies
