"""The movies of an NWB file: when each frame was shown, and its pixels, in the file or beside it."""

import math
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mtnet._files import existing_file
from mtnet._text import join_names
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import as_text, in_memory
from mtnet.importers.containers.stored_arrays import Hdf5Array, JoinedArray, MappedArray
from mtnet.importers.movies.frames import LazyFrames, MovieSchedule
from mtnet.importers.movies.images import IMAGE_SUFFIXES, ImageArray
from mtnet.importers.movies.sources import MovieSource, decoded_source, open_movie_source, resolve_axes
from mtnet.importers.movies.timing import (
    BLANK,
    Presentation,
    are_flashed,
    flashed_presentations,
    is_pause,
    presentations_from_times,
    regular_presentations,
)
from mtnet.importers.nwb.intervals import frame_column, scalar_columns, series_times, spans
from mtnet.importers.options import MovieOptions, StimulusOptions, mark_used
from mtnet.importers.tables.sheets import is_missing


def series_schedule(
    file: Path,
    series: Any,
    external: str | None,
    starts: np.ndarray | None,
    options: StimulusOptions,
    notes: list[str],
) -> MovieSchedule:
    """Return the frames of an ImageSeries or IndexSeries, and when they were shown.

    ``external`` is the movie that ``--frames`` names. A template needs ``starts``, its onsets in seconds.
    """
    location = f"{file}:{series.name}"
    is_indexed = series.neurodata_type == "IndexSeries"
    pictures = series
    if is_indexed:
        pictures = series.indexed_images if series.indexed_timeseries is None else series.indexed_timeseries
    frames = _open_frames(file, pictures, external, options.movie, notes)
    indices = (
        in_memory(series.data, location).astype(int).ravel() if is_indexed else np.arange(frames.lengths["t"])
    )
    _require_frames(indices, frames, location)
    times = series_times(series, len(indices), location, "frames", " Check --axes.")
    if starts is not None:
        times, indices = np.add.outer(starts, times - times[0]).ravel(), np.tile(indices, len(starts))
    length = _repeated_length(indices) if starts is None else len(indices) // len(starts)
    given = options.timing.checked_frame_rate()
    if series.timestamps is None and given is None:
        frame_rate = float(series.rate)
        presentations = regular_presentations(times[::length], length, frame_rate)
    else:
        presentations, frame_rate = presentations_from_times(
            list(times.reshape(-1, length)), given, location, notes
        )
    presentations = [Presentation(0, indices[one.order], one.edges) for one in presentations]
    return MovieSchedule(frames, presentations, frame_rate)


def frame_table_schedule(
    file: Path,
    table: Any,
    templates: Mapping[str, Any],
    external: str | None,
    options: StimulusOptions,
    notes: list[str],
) -> MovieSchedule:
    """Read a table with a row for each frame shown, as the Allen Institute writes.

    The images are the template with the table's name, or else the movie ``external``.
    """
    location, cells = f"{file}:{table.name}", scalar_columns(table)
    names = {table.name, table.name.removesuffix("_presentations"), *cells.get("stimulus_name", ())}
    names |= {name.removesuffix("_more_repeats") for name in names}
    found = [template for name, template in templates.items() if name in names]
    if not external and len(found) != 1:
        raise InputError(
            f"{location} has a row a frame, but the file has no one template of its name among "
            f"[{join_names(templates)}]. Give the movie with --frames PATH."
        )
    frames = _open_frames(file, None if external else found[0], external, options.movie, notes)
    texts = cells[frame_column(table) or ""]
    indices = np.array([BLANK if is_missing(text) else round(float(text)) for text in texts])
    is_shown = indices >= 0
    indices, (starts, stops) = indices[is_shown], spans(table)[is_shown].T
    if indices.min() == 1 and indices.max() == frames.lengths["t"]:
        notes.append("ASSUMED: frames are numbered from 1.")
        indices = indices - 1
    _require_frames(indices, frames, location)
    if indices.max() + 1 < frames.lengths["t"]:
        notes.append(
            f"ASSUMED: only the first {indices.max() + 1:,} of the movie's {frames.lengths['t']:,} frames "
            "were shown."
        )
    steps = np.diff(indices)
    is_in_order = np.isin(steps, (0, 1)).mean() > 0.5
    is_repeat = steps < 0 if is_in_order else np.arange(1, len(indices)) % _repeated_length(indices) == 0
    given = options.timing.checked_frame_rate()
    if are_flashed(starts, stops):
        cuts = np.flatnonzero(is_repeat | is_pause(starts, stops)) + 1
        presentations, frame_rate = flashed_presentations(starts, stops, cuts, given, location, notes)
        orders = [np.where(one.order == BLANK, BLANK, indices[one.order]) for one in presentations]
    else:
        # Some writers give a picture no duration, and then only the next one's onset ends it.
        period = np.median(np.diff(starts))
        ends = stops if np.median(stops - starts) > period / 2 else starts + period
        cuts = np.flatnonzero(is_repeat | (starts[1:] - ends[:-1] > 0.9 * period)) + 1
        presentations, frame_rate = presentations_from_times(np.split(starts, cuts), given, location, notes)
        parts = np.split(indices, cuts)
        orders = [parts[one.row][one.order] for one in presentations]
    shown = [Presentation(0, order, one.edges) for order, one in zip(orders, presentations, strict=True)]
    return MovieSchedule(frames, shown, frame_rate)


def _require_frames(indices: np.ndarray, frames: LazyFrames, location: str) -> None:
    if not len(indices) or indices.min() < 0 or indices.max() >= frames.lengths["t"]:
        raise InputError(
            f"{location} must hold indices from 0 to {frames.lengths['t'] - 1}, those of the frames of "
            f"{frames.name}. Check --frames and --axes."
        )


def _repeated_length(indices: np.ndarray) -> int:
    """Return the length of the shortest sequence of which ``indices`` are whole repeats."""
    for length in np.flatnonzero(indices == indices[0])[1:]:
        is_movie = len(indices) % length == 0 and indices[length - 1] != indices[0]
        if is_movie and (indices.reshape(-1, length) == indices[:length]).all():
            return int(length)
    return len(indices)


def _open_frames(
    file: Path, pictures: Any, external: str | None, options: MovieOptions, notes: list[str]
) -> LazyFrames:
    """Open the frames of an ImageSeries or of Images, or the movie ``external`` if ``pictures`` is None."""
    mark_used("frames")
    if pictures is None:
        source = open_movie_source(external or "", notes)
    else:
        source = _movie_source(file, pictures, external, options.axes, notes)
    axes = resolve_axes(source, options.axes, None, notes)
    if pictures is not None and options.pixels_per_degree is None:
        lengths = dict(zip(axes, source.array.shape, strict=True))
        source.pixels_per_degree = _pixel_scale(f"{file}:{pictures.name}", pictures, lengths, notes)
    return LazyFrames(source, axes, options, notes)


def _movie_source(
    file: Path, pictures: Any, external: str | None, axes: str | None, notes: list[str]
) -> MovieSource:
    """Find the pixels of an ImageSeries or of Images, within the NWB file or in external files."""
    location = f"{file}:{pictures.name}"
    if getattr(pictures, "external_file", None) is not None:
        return open_movie_source(external, notes) if external else _external_movie(file, pictures, notes)
    images = []
    if pictures.neurodata_type == "Images":
        if pictures.order_of_images is None:
            raise InputError(f"{location} has no order_of_images, so its indices mean nothing. Add it.")
        images = list(pictures.order_of_images.data[:])
    are_external = {image.neurodata_type == "ExternalImage" for image in images}
    if len(are_external) > 1:
        raise InputError(f"{location} mixes stored and external images. Store them all in one way.")
    if any(are_external):
        return _external_images(file, location, images, external, notes)
    if external:
        raise InputError(f"{location} holds its own frames, so --frames does not apply.")
    array: Any
    if images:
        array = JoinedArray([Hdf5Array(file, image.data) for image in images], location, are_frames=True)
    else:
        array = Hdf5Array(file, pictures.data)
        factor, offset = float(pictures.conversion), float(pictures.offset)
        if (factor, offset) != (1, 0):
            array = MappedArray(array, lambda values: values * factor + offset, np.dtype(np.float32))
            notes.append(f"Values are data * {factor:g} + {offset:g}, as the file says.")
    if axes is None:
        notes.append(
            "ASSUMED: frames are (time, x, y), as the NWB schema has it. Many writers store (time, y, x) "
            "instead, which mirrors directions: check with `mtnet inspect --picture`, and if so say --axes "
            "tyx."
        )
    return MovieSource(location, array, "txyc"[: max(3, len(array.shape))])


def _external_images(
    file: Path, location: str, images: list[Any], external: str | None, notes: list[str]
) -> MovieSource:
    """Open the files of ExternalImage objects, which lie beside the NWB file or in ``external``."""
    names = [as_text(one.data if isinstance(one.data, str | bytes) else one.data[()]) for one in images]
    if external and not Path(external).expanduser().is_dir():
        return open_movie_source(external, notes)
    if external:
        # The file's order holds, which need not be that of the names.
        paths = [existing_file(Path(external, PureWindowsPath(name).name), "image") for name in names]
    else:
        paths = _files_beside(file, location, names, notes)
    return decoded_source(location, ImageArray(paths))


def _files_beside(file: Path, owner: str, names: list[str], notes: list[str]) -> list[Path]:
    """Return the named external files, which must lie within the NWB file's folder."""
    folder = file.parent.resolve()
    # A path from another machine, with a drive or a server, can only mean the copy beside the file.
    # Resolving it would contact that server.
    windows = [PureWindowsPath(name) for name in names]
    paths = [(folder / (path.name if path.drive else path.as_posix())).resolve() for path in windows]
    for name, path in zip(names, paths, strict=True):
        # A file from a stranger may not choose what else is read.
        if not (path.is_relative_to(folder) and path.is_file()):
            raise InputError(
                f"{owner}: its frames are in {name!r}, which is not a file within the NWB file's folder. Say "
                "where they are with --frames PATH."
            )
    notes.append(f"Read the frames from {paths[0].name}{f' to {paths[-1].name}' if len(paths) > 1 else ''}.")
    return paths


def _external_movie(file: Path, series: Any, notes: list[str]) -> MovieSource:
    """Open the videos or images of a series' ``external_file`` as one movie."""
    location = f"{file}:{series.name}"
    paths = _files_beside(file, location, list(map(as_text, series.external_file[:])), notes)
    if len(paths) > 1 and paths[0].suffix.lower() in IMAGE_SUFFIXES:
        return decoded_source(location, ImageArray(paths))
    sources = [open_movie_source(path, notes) for path in paths]
    lengths = [source.array.shape[0] for source in sources]
    if len(paths) > 1:
        if list(series.starting_frame) != np.cumsum([0, *lengths[:-1]]).tolist():
            raise InputError(
                f"{file}: starting_frame of {series.name} disagrees with its files' lengths, {lengths}."
            )
        sources[0].array = JoinedArray([source.array for source in sources], location)
    return sources[0]


def _pixel_scale(location: str, series: Any, lengths: dict[str, int], notes: list[str]) -> float | None:
    """Return pixels/deg at a flat screen's centre, from an OpticalSeries' size and distance in metres."""
    view, distance = getattr(series, "field_of_view", None), getattr(series, "distance", None)
    if view is None or distance is None or not (distance > 0 and view[0] > 0 and view[1] > 0):
        return None
    across, down = lengths.get("x", 1) / view[0], lengths.get("y", 1) / view[1]
    if not math.isclose(across, down, rel_tol=0.05):
        raise InputError(
            f"{location}: a field_of_view {view[0]:g} m wide and {view[1]:g} m high does not suit frames "
            f"{lengths.get('x', 1)} wide and {lengths.get('y', 1)} high. Check --axes, or give "
            "--pixels-per-degree."
        )
    notes.append("The pixel scale is that at the screen's centre, from field_of_view and distance.")
    return float(across * distance * math.radians(1))
