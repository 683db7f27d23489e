"""The movies of an NWB file: stored frames, external files, or indices into templates."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mtnet.data.importers.containers.array_files import in_memory
from mtnet.data.importers.containers.stored_arrays import Hdf5Array, JoinedArray, ScaledArray
from mtnet.data.importers.movies.frames import Frames
from mtnet.data.importers.movies.images import IMAGE_SUFFIXES, ImageArray
from mtnet.data.importers.movies.sources import MovieSource, axes_of, open_movie_source
from mtnet.data.importers.movies.timing import Showing, even_showings, timed_showings, times_by_showing
from mtnet.data.importers.options import StimulusOptions
from mtnet.data.importers.spikes import alignment
from mtnet.data.importers.spikes.spike_trains import SpikeTrains
from mtnet.data.recording import Block
from mtnet.errors import InputError, require_positive


def series_blocks(
    file: Path,
    series: Any,
    external: str | None,
    spikes: SpikeTrains,
    options: StimulusOptions,
    notes: list[str],
) -> list[Block]:
    """An ImageSeries or an IndexSeries, with the spikes counted in each frame."""
    place = f"{file}:{series.name}"
    is_indexed = series.neurodata_type == "IndexSeries"
    pictures = series
    if is_indexed:
        pictures = series.indexed_images if series.indexed_timeseries is None else series.indexed_timeseries
    source = _source(file, pictures, external, options.movie.axes, notes)
    axes = axes_of(source, options.movie.axes, None, notes)
    lengths = dict(zip(axes, source.array.shape, strict=True))
    if options.movie.pixels_per_degree is None:
        source.pixels_per_degree = _pixel_scale(place, pictures, lengths, notes)
    frames = Frames(source, axes, options.movie, notes)
    indices = in_memory(series.data, place).astype(int).ravel() if is_indexed else np.arange(lengths["t"])
    if not len(indices) or indices.min() < 0 or indices.max() >= lengths["t"]:
        raise InputError(f"{place} must hold indices from 0 to {lengths['t'] - 1}, those of its templates.")
    given = options.timing.frame_rate
    if series.timestamps is None:
        frame_rate = require_positive(f"{place}: rate", series.rate, "Hz")
        times = (series.starting_time or 0) + np.arange(len(indices)) / frame_rate
    else:
        times = in_memory(series.timestamps, place).astype(np.float64)
        if len(times) != len(indices):
            raise InputError(
                f"{place} has {len(indices):,} frames but {len(times):,} timestamps. Check --axes."
            )
    length = _repeated_length(indices)
    if series.timestamps is None and given is None:
        showings = even_showings(times[::length], length, frame_rate)
    else:
        given = None if given is None else require_positive("--frame-rate", given, "Hz")
        showings, frame_rate = timed_showings(
            times_by_showing(times, length, place, notes), given, place, notes
        )
    showings = [Showing(0, indices[showing.order], showing.edges) for showing in showings]
    return alignment.movie_blocks(
        frames, showings, frame_rate, alignment.count_showings(spikes, showings, True, notes)
    )


def _repeated_length(indices: np.ndarray) -> int:
    """The length of the movie of which ``indices`` are whole repeats."""
    for length in np.flatnonzero(indices == indices[0])[1:]:
        is_movie = len(indices) % length == 0 and indices[length - 1] != indices[0]
        if is_movie and (indices.reshape(-1, length) == indices[:length]).all():
            return int(length)
    return len(indices)


def _source(
    file: Path, pictures: Any, external: str | None, axes: str | None, notes: list[str]
) -> MovieSource:
    place = f"{file}:{pictures.name}"
    if getattr(pictures, "external_file", None) is not None:
        return open_movie_source(external, notes) if external else _external(file, pictures, notes)
    if external:
        raise InputError(f"{place} holds its own frames, so --frames does not apply.")
    array: Any
    if pictures.neurodata_type == "Images":
        if pictures.order_of_images is None:
            raise InputError(f"{place} has no order_of_images, so its indices mean nothing. Add it.")
        parts = [Hdf5Array(file, image.data) for image in pictures.order_of_images.data[:]]
        array = JoinedArray(parts, place, are_frames=True)
    else:
        array = Hdf5Array(file, pictures.data)
        if (pictures.conversion, pictures.offset) != (1, 0):
            array = ScaledArray(array, float(pictures.conversion), float(pictures.offset))
            notes.append(
                f"Values are data * {pictures.conversion:g} + {pictures.offset:g}, as the file says."
            )
    if axes is None:
        notes.append(
            "ASSUMED: frames are (time, x, y), as the NWB schema has it. Many writers store (time, y, x) "
            "instead, which mirrors directions: check with `mtnet inspect --picture`, and if so say --axes "
            "tyx."
        )
    return MovieSource(place, array, "txyc"[: max(3, len(array.shape))])


def _external(file: Path, series: Any, notes: list[str]) -> MovieSource:
    folder = file.parent.resolve()
    names = [name.decode() if isinstance(name, bytes) else name for name in series.external_file[:]]
    paths = [(folder / name.replace("\\", "/")).resolve() for name in names]
    for name, path in zip(names, paths, strict=True):
        # A file from a stranger may not choose what else is read.
        if not (path.is_relative_to(folder) and path.is_file()):
            raise InputError(
                f"{file}: the frames of {series.name} are in {name!r}, which is not a file within the NWB "
                "file's folder. Say where they are with --frames PATH."
            )
    notes.append(f"Read the frames from {paths[0].name}{f' to {paths[-1].name}' if len(paths) > 1 else ''}.")
    if len(paths) > 1 and paths[0].suffix.lower() in IMAGE_SUFFIXES:
        return MovieSource(f"{file}:{series.name}", ImageArray(paths), "tyxc")
    sources = [open_movie_source(path, notes) for path in paths]
    lengths = [source.array.shape[0] for source in sources]
    if len(paths) > 1:
        if list(series.starting_frame) != np.cumsum([0, *lengths[:-1]]).tolist():
            raise InputError(
                f"{file}: starting_frame of {series.name} disagrees with its files' lengths, {lengths}."
            )
        sources[0].array = JoinedArray([source.array for source in sources], f"{file}:{series.name}")
    return sources[0]


def _pixel_scale(place: str, series: Any, lengths: dict[str, int], notes: list[str]) -> float | None:
    """At the centre of a flat screen, from an OpticalSeries' (width, height) and distance in metres."""
    view, distance = getattr(series, "field_of_view", None), getattr(series, "distance", None)
    if view is None or distance is None or not (distance > 0 and view[0] > 0 and view[1] > 0):
        return None
    across, down = lengths.get("x", 1) / view[0], lengths.get("y", 1) / view[1]
    if not math.isclose(across, down, rel_tol=0.05):
        raise InputError(
            f"{place}: a field_of_view {view[0]:g} m wide and {view[1]:g} m high does not suit frames "
            f"{lengths.get('x', 1)} wide and {lengths.get('y', 1)} high. Check --axes, or give "
            "--pixels-per-degree."
        )
    notes.append("The pixel scale is that at the screen's centre, from field_of_view and distance.")
    return float(across * distance * math.radians(1))
