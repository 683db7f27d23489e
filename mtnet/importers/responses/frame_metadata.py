"""Reading what was logged with a movie's frames: when each was shown, the gaze, and covariates."""

from collections.abc import Iterator

import numpy as np

from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile, locate
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.frames import LazyFrames, MovieSchedule
from mtnet.importers.movies.sources import MovieSource, stored_scalar
from mtnet.importers.movies.timing import (
    BLANK,
    presentations_from_times,
    regular_presentations,
    times_by_presentation,
)
from mtnet.importers.options import StimulusOptions, TableOptions, TimingOptions
from mtnet.importers.responses.response_files import data_columns, is_text_table, is_time, read_times
from mtnet.importers.tables.sheets import read_number_sheet

# Hz. Frame times that give a rate outside this range are probably in another unit.
_PLAUSIBLE_RATES = (1.0, 2000.0)


def read_frame_times(source: MovieSource, options: StimulusOptions) -> np.ndarray | None:
    """Return the frame times in seconds that the options name or the movie's file holds, if any."""
    location, has_starts = options.timing.frame_times, bool(options.timing.start)
    if location and has_starts:
        raise InputError("Give either --frame-times or --start: each says when the movie was shown.")
    if location is None and source.file and not has_starts:
        location = source.file.find_by_role("frame times", "--frame-times")
    return None if location is None else read_times(location, source.file, "--frame-times", options)


def read_start_times(options: StimulusOptions, default_file: ArrayFile | None = None) -> np.ndarray:
    """Return the seconds that ``--start`` gives, as numbers or in a file."""
    timing = options.timing
    try:
        numbers = np.array([float(start) for start in timing.start])
    except ValueError:
        starts = read_times(str(timing.start[0]), default_file, "--start", options)
        if len(timing.start) > 1 or starts.squeeze().ndim > 1:
            raise InputError("--start takes numbers, or one file with one list of times.") from None
    else:
        starts = numbers * timing.seconds_per(timing.time_unit or "s")
    if not np.isfinite(starts).all():
        raise InputError("--start: every time must be a finite number.")
    return starts.ravel()


def nominal_frame_rate(source: MovieSource, timing: TimingOptions, notes: list[str]) -> float | None:
    """The rate that the options give, or else the one that the file states."""
    if timing.frame_rate is not None:
        return timing.checked_frame_rate()
    stated = source.frame_rate or stored_scalar(source, "frame rate", "--frame-rate")
    if stated:
        notes.append(
            f"The file states a frame rate of {stated:g} Hz (--frame-rate, if it was shown at another)."
        )
    return stated


def frame_schedule(
    frames: LazyFrames, times: np.ndarray | None, starts: np.ndarray, timing: TimingOptions, notes: list[str]
) -> MovieSchedule:
    """Work out a movie's presentations from its frame ``times``, or else from their onsets ``starts``."""
    length, name = frames.lengths["t"], frames.name
    if timing.latency:
        raise InputError("--latency is for trials; a movie's latency is learned by the model.")
    if times is None:
        frame_rate = nominal_frame_rate(frames.source, timing, notes)
        if frame_rate is None:
            raise AmbiguousInputError(
                f"{name} states no steady frame rate. Give --frame-rate HZ or --frame-times FILE.",
                guess=("--frame-rate", "60"),
            )
        if (np.diff(np.sort(starts)) < (length - 1) / frame_rate).any() and timing.start:
            raise InputError(
                f"--start: showings of {length / frame_rate:g} s would overlap. Check --frame-rate and "
                "--axes, and that the clock did not restart and no start is a stray pulse."
            )
        presentations, rows = regular_presentations(starts, length, frame_rate), len(starts)
    else:
        location = timing.frame_times or name
        given = timing.checked_frame_rate()
        times = times_by_presentation(times, length, location, notes)
        gaps = np.diff(times)
        median_rate = 1 / np.median(gaps[gaps > 0]) if (gaps > 0).any() else _PLAUSIBLE_RATES[0]
        if median_rate > _PLAUSIBLE_RATES[1] or (median_rate < _PLAUSIBLE_RATES[0] and not timing.time_unit):
            raise AmbiguousInputError(
                f"{location}: the frame times give {median_rate:.3g} Hz. State their --time-unit: s, ms, us "
                "or samples.",
                guess=("--time-unit", "ms"),
            )
        presentations, frame_rate = presentations_from_times(list(times), given, location, notes)
        rows = len(times)
    if frames.runs > 1 and rows != frames.runs:
        raise InputError(
            f"{name} has {frames.runs} runs, but there are times for {rows}. Give them for each run."
        )
    return MovieSchedule(frames, presentations, frame_rate)


def covariates_and_gaze(schedule: MovieSchedule) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray | None]]:
    """Yield each presentation's covariates, each (frames,), and gaze, (frames, 2), as the options name."""
    frames, options = schedule.frames, schedule.frames.options
    rows = max(presentation.row for presentation in schedule.presentations) + 1

    def read(option: str, location: str, *columns: int) -> np.ndarray:
        values, shape = _numbers(location, frames.source.file, option), (frames.lengths["t"], *columns)
        given = values.squeeze()
        if columns and given.shape == shape[::-1] != shape:
            given = given.T
        if given.shape not in (shape, (rows, *shape)):
            each = f", or {(rows, *shape)} for each showing" if rows > 1 else ""
            raise InputError(
                f"{location}: {option} must have shape {shape}{each}; got {values.shape}. Give a value for "
                "every stored frame, NaN where it was not measured."
            )
        return np.broadcast_to(given, (rows, *shape))

    covariates = {name: read(f"--covariate {name}", location) for name, location in options.covariate.items()}
    gaze = read("--gaze", options.gaze, 2) if options.gaze else None
    for row, order, _ in schedule.presentations:
        # Between two pictures, the values are those given for the first.
        last_picture = np.maximum.accumulate(np.where(order == BLANK, 0, np.arange(len(order))))
        index = row, order[last_picture]
        yield (
            {name: values[index] for name, values in covariates.items()},
            None if gaze is None else gaze[index],
        )


def _numbers(location: str, default_file: ArrayFile | None, option: str) -> np.ndarray:
    """Read an array, or the columns of a text table other than row numbers and times."""
    if is_text_table(location):
        sheet = read_number_sheet(location, TableOptions(), [])
        columns = [sheet.numbers(index) for index in data_columns(sheet) if not is_time(sheet.header[index])]
        return np.array(columns).T
    file, name = locate(location, default_file)
    if name is None and len(file.variables) != 1:
        raise InputError(f"{file}: say which variable holds {option}, as FILE:NAME.")
    return file.numbers(name or next(iter(file.variables)))
