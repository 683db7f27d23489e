"""Stimuli to predict, from any file that the importers take."""

from pathlib import Path

import numpy as np

from mtnet.data.hdf5 import is_recording
from mtnet.data.importers.movies.frames import Frames
from mtnet.data.importers.movies.sources import MovieSource, axes_of
from mtnet.data.importers.option_use import mark_used
from mtnet.data.importers.options import StimulusOptions
from mtnet.data.importers.spikes import alignment
from mtnet.data.importers.stimulus_files import open_stimulus
from mtnet.data.importers.tables.trials import trials_alone
from mtnet.data.limits import require_within
from mtnet.data.recording import SPLITS, Recording
from mtnet.errors import InputError
from mtnet.stimuli import Movie, Stimulus
from mtnet.stimuli.movie import Geometry

_FIXES = {
    "frame size": "use --crop and --resize",
    "frame_rate": "use --frame-rate if it was shown at the model's rate, or else --resample",
    "pixels_per_degree": "use --crop and --resize",
}


def read_stimuli(
    text: str,
    options: StimulusOptions,
    expected: Geometry | None,
    split: str | None,
    resample: bool,
    notes: list[str],
) -> list[Stimulus]:
    """A recording's stimuli (those of ``split``), a table's trials, or a movie's runs.

    Movies must have the ``expected`` geometry, whose frame rate is assumed if they state none. With
    ``resample``, one at another rate shows in each of the model's periods the frame that was then up.
    """
    if is_recording(Path(text).expanduser()):
        blocks = Recording.load(text).blocks_in(*([split] if split else SPLITS))
        if not blocks:
            raise InputError(f"{text} has no {split} block. Leave out --split.")
        stimuli = [block.stimulus for block in blocks]
    elif split:
        raise InputError(f"{text} is not a recording, so it has no splits. Leave out --split.")
    else:
        source, _ = open_stimulus(text, options.table, notes)
        if not isinstance(source, MovieSource):
            return [trials_alone(source)]
        stimuli = [*_read_movies(source, options, expected, resample, notes)]
    for movie in stimuli:
        try:
            if expected and isinstance(movie, Movie):
                expected.require_same(movie.geometry)
        except InputError as error:
            fix = next((fix for field, fix in _FIXES.items() if f"{field} differs" in str(error)), None)
            raise InputError(f"{text}: {str(error).rstrip('.')}{f': {fix}' if fix else ''}.") from error
    return stimuli


def _read_movies(
    source: MovieSource, options: StimulusOptions, expected: Geometry | None, resample: bool, notes: list[str]
) -> list[Movie]:
    timing = options.timing

    def fits(lengths: dict[str, int]) -> bool:
        return expected is not None and (lengths["y"], lengths["x"]) == (expected.height, expected.width)

    frames = Frames(source, axes_of(source, options.movie.axes, fits, notes), options.movie, notes)
    times = alignment.frame_times_of(source, timing, options.table)
    # A video always has times of its own, so one without a rate is uneven.
    is_untimed = times is None and not source.is_video and alignment.frame_rate_of(source, timing, []) is None
    if expected and is_untimed:
        timing = timing.changed(frame_rate=expected.frame_rate)
        notes.append(f"ASSUMED: the frame rate is the model's, {expected.frame_rate:g} Hz (--frame-rate).")
    if expected and expected.pixels_per_degree and frames.pixels_per_degree is None:
        notes.append(
            f"ASSUMED: the scale is the model's, {expected.pixels_per_degree:g} pixels/deg "
            "(--pixels-per-degree)."
        )
    showings, frame_rate = alignment.schedule(frames, times, np.zeros(frames.runs), timing, notes)
    runs = [(row if frames.runs > 1 else 0, order) for row, order, _ in showings]
    if not (resample and expected):
        return [frames.movie(frame_rate, run, order) for run, order in runs]
    mark_used("resample")
    notes.append(
        f"Resampled from {frame_rate:g} to {expected.frame_rate:g} Hz by holding or skipping frames."
    )
    step, movies = frame_rate / expected.frame_rate, []
    for run, order in runs:
        length = max(1, round(len(order) / step))
        require_within("frames", length, source.name)
        held = np.minimum(((np.arange(length) + 0.5) * step).astype(int), len(order) - 1)
        movies.append(frames.movie(expected.frame_rate, run, order[held]))
    return movies
