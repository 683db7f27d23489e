"""The frames of an NWB file's movies: stored in it, or in videos and images beside it."""

import math
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mtnet._files import existing_file
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import as_text
from mtnet.importers.containers.stored_arrays import Hdf5Array, JoinedArray, ScaledArray
from mtnet.importers.movies.frames import LazyFrames
from mtnet.importers.movies.images import IMAGE_SUFFIXES, ImageArray
from mtnet.importers.movies.sources import MovieSource, decoded_source, open_movie_source, resolve_axes
from mtnet.importers.options import MovieOptions, mark_used


def open_frames(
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
    if any(image.neurodata_type == "ExternalImage" for image in images):
        return _external_images(file, location, images, external, notes)
    if external:
        raise InputError(f"{location} holds its own frames, so --frames does not apply.")
    array: Any
    if images:
        array = JoinedArray([Hdf5Array(file, image.data) for image in images], location, are_frames=True)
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
    return MovieSource(location, array, "txyc"[: max(3, len(array.shape))])


def _external_images(
    file: Path, location: str, images: list[Any], external: str | None, notes: list[str]
) -> MovieSource:
    """Open the files of ExternalImage objects, which lie beside the NWB file or in ``external``."""
    if any(image.neurodata_type != "ExternalImage" for image in images):
        raise InputError(f"{location} mixes stored and external images. Store them all in one way.")
    names = [
        as_text(image.data if isinstance(image.data, str | bytes) else image.data[()]) for image in images
    ]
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
    paths = _files_beside(file, f"{file}:{series.name}", list(map(as_text, series.external_file[:])), notes)
    if len(paths) > 1 and paths[0].suffix.lower() in IMAGE_SUFFIXES:
        return decoded_source(f"{file}:{series.name}", ImageArray(paths))
    sources = [open_movie_source(path, notes) for path in paths]
    lengths = [source.array.shape[0] for source in sources]
    if len(paths) > 1:
        if list(series.starting_frame) != np.cumsum([0, *lengths[:-1]]).tolist():
            raise InputError(
                f"{file}: starting_frame of {series.name} disagrees with its files' lengths, {lengths}."
            )
        sources[0].array = JoinedArray([source.array for source in sources], f"{file}:{series.name}")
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
