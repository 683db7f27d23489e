"""Reading what was logged with a movie's frames: when each was shown, the gaze, and covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtnet.errors import InputError, require_choice, require_positive
from mtnet.importers.containers.array_files import ArrayFile, locate
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.frames import LazyFrames
from mtnet.importers.movies.sources import MovieSource, stored_scalar
from mtnet.importers.movies.timing import (
    BLANK,
    Presentation,
    presentations_from_times,
    regular_presentations,
    times_by_presentation,
)
from mtnet.importers.options import TableOptions, TimingOptions
from mtnet.importers.responses.response_files import data_columns, is_text_table, is_time, read_times
from mtnet.importers.tables.headers import TIME_UNITS
from mtnet.importers.tables.sheets import read_number_sheet

# Hz. Frame times that give a rate outside this range are probably in another unit.
_PLAUSIBLE_RATES = (1.0, 2000.0)


def seconds_per_unit(unit: str, timing: TimingOptions) -> float:
    """Return the seconds in one ``unit``, which may be samples."""
    require_choice("--time-unit", unit, [*TIME_UNITS, "samples"])
    return TIME_UNITS.get(unit) or 1 / require_positive("--sample-rate", timing.sample_rate, "Hz")


def to_seconds(times: np.ndarray, header_unit: str | None, timing: TimingOptions) -> np.ndarray:
    """Convert times from the ``--time-unit``, or else from their header's unit, to seconds."""
    return times * seconds_per_unit(timing.time_unit or header_unit or "s", timing)


def given_frame_rate(timing: TimingOptions) -> float | None:
    """Return the checked ``--frame-rate`` in Hz, or ``None`` if it was not given."""
    return None if timing.frame_rate is None else require_positive("--frame-rate", timing.frame_rate, "Hz")


def read_frame_times(source: MovieSource, timing: TimingOptions, tables: TableOptions) -> np.ndarray | None:
    """Return the frame times in seconds that the options name or the movie's file holds, if any."""
    if timing.frame_times and timing.start:
        raise InputError("Give either --frame-times or --start: each says when the movie was shown.")
    text = timing.frame_times
    if text is None and source.file and not timing.start:
        text = source.file.find_by_role("frame times", "--frame-times")
    if text is None:
        return None
    times, unit = read_times(text, source.file, "--frame-times", tables)
    return to_seconds(times, unit, timing)


def read_start_times(
    timing: TimingOptions, default_file: ArrayFile | None, tables: TableOptions
) -> np.ndarray:
    """The seconds that ``--start`` gives, as numbers or in a file."""
    try:
        starts, unit = np.array([float(start) for start in timing.start]), None
    except ValueError:
        starts, unit = read_times(str(timing.start[0]), default_file, "--start", tables)
        if len(timing.start) > 1 or starts.squeeze().ndim > 1:
            raise InputError("--start takes numbers, or one file with one list of times.") from None
    if not np.isfinite(starts).all():
        raise InputError("--start: every time must be a finite number.")
    return to_seconds(starts.ravel(), unit, timing)


def nominal_frame_rate(source: MovieSource, timing: TimingOptions, notes: list[str]) -> float | None:
    """The rate that the options give, or else the one that the file states."""
    if timing.frame_rate is not None:
        return given_frame_rate(timing)
    stated = source.frame_rate or stored_scalar(source, "frame rate", "--frame-rate")
    if stated:
        notes.append(
            f"The file states a frame rate of {stated:g} Hz (--frame-rate, if it was shown at another)."
        )
    return stated


def frame_schedule(
    frames: LazyFrames,
    times: np.ndarray | None,
    starts: Sequence[float] | np.ndarray,
    timing: TimingOptions,
    notes: list[str],
) -> tuple[list[Presentation], float]:
    """Return (presentations, frame rate in Hz), from frame ``times`` or else from onsets ``starts``."""
    length, name = frames.lengths["t"], frames.source
    if timing.latency:
        raise InputError("--latency is for trials; a movie's latency is learned by the model.")
    if times is None:
        frame_rate = nominal_frame_rate(frames.origin, timing, notes)
        if frame_rate is None:
            raise AmbiguousInputError(
                f"{name} states no steady frame rate. Give --frame-rate HZ or --frame-times FILE.",
                "--frame-rate",
                "60",
            )
        if (np.diff(np.sort(starts)) < (length - 1) / frame_rate).any() and timing.start:
            raise InputError(
                f"--start: showings of {length / frame_rate:g} s would overlap. Check --frame-rate and "
                "--axes, and that the clock did not restart and no start is a stray pulse."
            )
        presentations, rows = regular_presentations(starts, length, frame_rate), len(starts)
    else:
        location = timing.frame_times or name
        given = given_frame_rate(timing)
        times = times_by_presentation(times, length, location, notes)
        gaps = np.diff(times)
        median_rate = 1 / np.median(gaps[gaps > 0]) if (gaps > 0).any() else _PLAUSIBLE_RATES[0]
        if median_rate > _PLAUSIBLE_RATES[1] or (median_rate < _PLAUSIBLE_RATES[0] and not timing.time_unit):
            raise AmbiguousInputError(
                f"{location}: the frame times give {median_rate:.3g} Hz. State their --time-unit: s, ms, us "
                "or samples.",
                "--time-unit",
                "ms",
            )
        presentations, frame_rate = presentations_from_times(list(times), given, location, notes)
        rows = len(times)
    if frames.runs > 1 and rows != frames.runs:
        raise InputError(
            f"{name} has {frames.runs} runs, but there are times for {rows}. Give them for each run."
        )
    return presentations, frame_rate


class FrameCovariates(NamedTuple):
    """One presentation's covariates, each (frames,), and its gaze, (frames, 2)."""

    covariates: dict[str, np.ndarray]
    gaze: np.ndarray | None


def stack_covariates(repeats: Sequence[FrameCovariates]) -> dict[str, Any]:
    """Return the ``covariates`` and ``gaze`` arguments of the ``Block`` of these repeats."""
    covariates = {name: np.stack([one.covariates[name] for one in repeats]) for name in repeats[0].covariates}
    return {"covariates": covariates, "gaze": repeats[0].gaze}


def covariates_and_gaze(frames: LazyFrames, presentations: Sequence[Presentation]) -> list[FrameCovariates]:
    """Read the covariates and gaze that the movie's options name, for each showing."""
    options, rows = frames.options, max(presentation.row for presentation in presentations) + 1

    def read(option: str, location: str, *columns: int) -> np.ndarray:
        values, shape = _numbers(location, frames.origin.file, option), (frames.lengths["t"], *columns)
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
    # Between two pictures, the values are those given for the first.
    stored = [
        (row, order[np.maximum.accumulate(np.where(order == BLANK, 0, np.arange(len(order))))])
        for row, order, _ in presentations
    ]
    return [
        FrameCovariates(
            {name: values[row, order] for name, values in covariates.items()},
            None if gaze is None else gaze[row, order],
        )
        for row, order in stored
    ]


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
