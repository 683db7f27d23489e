"""Finding the pictures in a file or folder, and the meaning of their axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mtnet._files import PathLike, existing_file
from mtnet.errors import InputError, require_positive
from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, ArrayFile, split_name
from mtnet.importers.containers.other_formats import require_readable_format
from mtnet.importers.containers.stored_arrays import StoredArray
from mtnet.importers.messages import AmbiguousInputError, add_warning
from mtnet.importers.movies.images import IMAGE_SUFFIXES, ImageArray, images_in, read_imagej_stack

AXIS_NAMES = {"r": "run", "t": "time", "e": "eye", "y": "row", "x": "column", "c": "colour"}
_AXIS_LEGEND = ", ".join(f"{letter} {name}" for letter, name in AXIS_NAMES.items())
# Rows come before columns in NumPy and in MATLAB alike; any other order must be asked for.
_USUAL_AXES = ("tyx", "yxt", "tyxc", "yxct", "tcyx", "teyx", "rtyx", "teyxc")


@dataclass
class MovieSource:
    """A movie as it is stored, with the metadata that its file gives.

    Attributes:
        name: for messages.
        axes: a letter of ``AXIS_NAMES`` for each axis, if the format fixes them.
        value_range: the stored values of black and white, if the format fixes them.
        file: the file of arrays that it came from, which may hold responses and times too.
    """

    name: str
    array: StoredArray
    axes: str | None = None
    frame_rate: float | None = None
    pixels_per_degree: float | None = None
    value_range: tuple[float, float] | None = None
    file: ArrayFile | None = None
    is_video: bool = False


def open_movie_source(text: PathLike, notes: list[str], file: ArrayFile | None = None) -> MovieSource:
    """Open a video, a folder of images, a TIFF stack or an array. Pass ``file`` if it is open."""
    path, name = split_name(text)
    if path.is_dir() or existing_file(path, "stimulus").suffix.lower() in IMAGE_SUFFIXES:
        files = images_in(path) if path.is_dir() else [path]
        if path.is_dir():
            notes.append(f"Read images in natural order, from {files[0].name} to {files[-1].name}.")
        stack, frame_rate = (None, None) if path.is_dir() else read_imagej_stack(path)
        return replace(decoded_source(str(path), stack or ImageArray(files)), frame_rate=frame_rate)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        from mtnet.importers.movies.video import VideoArray

        require_readable_format(path)
        video = VideoArray(path)
        if video.is_limited_range:
            notes.append(
                "The video's grey runs from 16 to 235, as it states, and was stretched to black and white."
            )
        if video.is_interlaced:
            add_warning(
                f"{path} is interlaced: each frame holds two fields from different moments, on alternate "
                "rows, which combs moving edges. If the display showed the fields in turn, make each a "
                "frame (ffmpeg -vf bwdif=mode=send_field) and import that.",
                notes,
            )
        if video.is_turned:
            notes.append("Turned or mirrored the frames as the video asks of a player (--flip).")
        return replace(decoded_source(str(path), video), frame_rate=video.frame_rate, is_video=True)
    file = file or ArrayFile(path)
    arrays = {key: item for key, item in file.variables.items() if not isinstance(item, list)}
    movies = [key for key, item in arrays.items() if len(item.shape) > 2]
    option = f"{path}:NAME"
    name = file.choose(name or file.find_by_role("frames", option), "frames", option, movies or arrays)
    if name not in arrays or arrays[name].dtype.kind not in "buif":
        raise InputError(
            f"{file.location(name)} must be one array of real numbers, not of cells, text or objects."
        )
    return MovieSource(file.location(name), arrays[name], file=file)


def stored_scalar(source: MovieSource, role: str, option: str) -> float | None:
    """Return the frame rate or pixel scale (``role``) that the movie's file holds, if any."""
    name = source.file.find_by_role(role, option) if source.file else None
    if source.file is None or name is None:
        return None
    values = source.file.numbers(name)
    return require_positive(source.file.location(name), values.item() if values.size == 1 else values)


def decoded_source(name: str, array: StoredArray) -> MovieSource:
    """Wrap decoded images or video, whose format fixes the axes and the value of white."""
    white = {"u1": 255.0, "u2": 65535.0}.get(array.dtype.str[1:])
    return MovieSource(name, array, "tyxc"[: len(array.shape)], value_range=(0.0, white) if white else None)


def resolve_axes(
    source: MovieSource, given: str | None, fits: Callable[[dict[str, int]], bool] | None, notes: list[str]
) -> str:
    """Return a letter for each axis: as ``given``, as the format fixes, or inferred from the shape.

    ``fits`` takes a candidate's lengths by letter, and says whether they agree with the responses or times.
    """
    shape = tuple(source.array.shape)
    is_matlab = source.file is not None and source.file.is_matlab
    stored = f"shape {shape}{' as MATLAB shows it' if is_matlab else ''}"
    if 0 in shape:
        raise InputError(f"{source.name} is empty: it has {stored}.")
    axes = given.lower() if given else source.axes
    if source.axes == "tyxc" and len(shape) == 4 and len(axes or "") == 3 and "c" not in (axes or ""):
        axes = f"{axes}c"
    if axes is None:
        candidates = [letters for letters in _USUAL_AXES if _is_possible(letters, shape)]
        agreeing = [
            letters for letters in candidates if fits and fits(dict(zip(letters, shape, strict=True)))
        ]
        likely = [letters for letters in candidates if _is_likely(letters, shape, is_matlab)]
        # Lengths that agree by chance must not outvote the likely reading.
        agreeing = [letters for letters in agreeing if letters in likely] or (agreeing + likely)
        if len(agreeing) != 1:
            choices = agreeing or candidates or ["tx" if len(shape) < 3 else "tyx"]
            raise AmbiguousInputError(
                f"{source.name} has {stored}, and the order of its axes is unclear. Give it as in --axes "
                f"{' or --axes '.join(choices)} ({_AXIS_LEGEND}).",
                guess=("--axes", "yxt" if is_matlab and "yxt" in choices else choices[0]),
            )
        axes = agreeing[0]
    if not _is_possible(axes, shape):
        raise InputError(
            f"{source.name} has {stored}, which --axes {axes} does not describe. Give each axis its own "
            f"letter ({_AXIS_LEGEND}), with t and x or y; colour has length 1, 3 or 4, and eye 1 or 2."
        )
    words = ", ".join(AXIS_NAMES[letter] for letter in axes)
    verb = "Read" if given or source.axes else "ASSUMED: read"
    notes.append(f"{verb} {stored}, {source.array.dtype.name}, as ({words}) (--axes {axes}).")
    return axes


def _is_possible(axes: str, shape: Sequence[int]) -> bool:
    """Return whether the letters are a valid description of an array of this shape."""
    letters = set(axes)
    if not (len(axes) == len(letters) == len(shape) and {"t"} <= letters <= AXIS_NAMES.keys()):
        return False
    length = {"c": 1, "e": 1} | dict(zip(axes, shape, strict=True))
    return not letters.isdisjoint("xy") and length["c"] in (1, 3, 4) and length["e"] in (1, 2)


def _is_likely(axes: str, shape: Sequence[int], is_matlab: bool) -> bool:
    """Return whether an order of axes is the usual one for this shape.

    If two axes are equal, the third is time. Otherwise time must be the longest, and come last in MATLAB
    or first in NumPy.
    """
    length = dict(zip(axes, shape, strict=True))
    if "r" in axes and length["r"] >= length["t"]:
        return False
    if length["t"] != length["y"] == length["x"]:
        return length["t"] > 4 or len(axes) == 3
    is_conventional = axes.endswith("t") == is_matlab or length["t"] == length["y"] == length["x"] == 1
    is_longest = length["t"] > max(length["y"], length["x"])
    return is_conventional and is_longest and ("r" not in axes or length["x"] > 4)
