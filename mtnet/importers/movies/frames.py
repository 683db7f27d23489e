"""Converting stored images to grey frames, which are flipped, cropped, linearized and resized when read."""

import copy
import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from mtnet.data.limits import require_movie_within, require_within
from mtnet.errors import InputError, require_choice, require_positive
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.sources import MovieSource, stored_scalar
from mtnet.importers.movies.timing import BLANK, Presentation
from mtnet.importers.options import MovieOptions
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import HIGHEST_CODE

# Bounds the memory of one read: 32 MiB as float32.
_VALUES_PER_READ = 2**23
# The number of frames that are read to guess the values of black and white.
_SAMPLED_FRAMES = 8
# Pixels may overshoot black or white by this fraction of the range, about half of an 8-bit level.
_RANGE_TOLERANCE = 2e-3
# With fewer whole values from black to white, none is near enough to mid-grey.
_MIN_LEVELS_FOR_GREY = 255
# The shares of red, green and blue in luminance (ITU-R BT.709).
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], dtype=np.float32)


class LazyFrames:
    """The (time, [eye,] row, column) array behind a ``Movie``, which reads frames only when indexed.

    Values keep their stored type unless gamma or resizing changes them; then they are float32, 0 to 1.

    Attributes:
        lengths: of the stored axes by letter (see ``AXIS_NAMES``), 1 for an axis that is absent.
        size: the (height, width) after cropping and resizing.
        pixels_per_degree: after resizing; ``None`` if unknown.
    """

    def __init__(self, source: MovieSource, axes: str, options: MovieOptions, notes: list[str]) -> None:
        self.source, self.axes, self.options, self.name = source, axes, options, source.name
        self.lengths = dict.fromkeys("rteyxc", 1) | dict(zip(axes, source.array.shape, strict=True))
        self.runs = self.lengths["r"]
        require_movie_within(self.lengths["t"], (self.lengths["y"], self.lengths["x"]), source.name)
        require_within("blocks", self.runs, source.name)
        if options.flip:
            require_choice("--flip", options.flip, ("x", "y", "xy"))
        self._run, self._order = 0, np.arange(self.lengths["t"])
        self._frames_per_read = max(1, _VALUES_PER_READ // math.prod(self.lengths[axis] for axis in "eyxc"))
        self._recent: dict[int, np.ndarray] = {}
        self._region, cropped = self._crop()
        self.size, zoom = self._resize(cropped)
        scale = options.pixels_per_degree
        if scale is None:
            scale = source.pixels_per_degree or stored_scalar(source, "pixel scale", "--pixels-per-degree")
        self.pixels_per_degree = (
            None if scale is None else require_positive("--pixels-per-degree", scale) * zoom
        )
        self._gamma = 1.0 if options.gamma is None else require_positive("--gamma", options.gamma)
        self._stored_range = self._value_range()
        self._is_scaled = self._gamma != 1 or self.size != cropped
        stored = source.array.dtype.newbyteorder("=")
        self.dtype = np.dtype(np.float32) if self._is_scaled or stored == np.float64 else stored
        notes.append(self._processing_note(cropped))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._order), *([2] if self.lengths["e"] == 2 else []), *self.size)

    def run_of(self, row: int) -> int:
        """Return the stored run that a presentation's ``row`` shows. Repeats all show run 0."""
        return row if self.runs > 1 else 0

    def movie(self, frame_rate: float, row: int, order: np.ndarray) -> Movie:
        """Return the movie of a presentation with this ``row`` and ``order`` (see ``Presentation``)."""
        frames = copy.copy(self)
        frames._run, frames._order, frames._recent = self.run_of(row), order, {}
        lacks_grey = self.dtype.kind != "f" and np.ptp(self._stored_range) < _MIN_LEVELS_FOR_GREY
        if lacks_grey and BLANK in order:
            frames._is_scaled, frames.dtype = True, np.dtype(np.float32)
        value_range = (0.0, 1.0) if frames._is_scaled else self._stored_range
        gamma = None if self._gamma == 1 else self._gamma
        return Movie(frames, frame_rate, self.pixels_per_degree, value_range, gamma=gamma)

    def __getitem__(self, index: slice) -> np.ndarray:
        wanted = self._order[index].tolist()
        # Predicting reads overlapping pieces, and going back in a video is slow.
        ready = {frame: self._recent[frame] for frame in wanted if frame in self._recent}
        if BLANK in wanted:
            grey = np.full((1, self.lengths["e"], *self.size, 1), np.mean(self._stored_range), np.float32)
            ready[BLANK] = self._to_luminance(grey, 0)[0]
        needed = np.array(sorted(set(wanted) - ready.keys()), dtype=int)
        for stretch in np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1):
            for start in stretch[:: self._frames_per_read].tolist():
                stop = min(start + self._frames_per_read, int(stretch[-1]) + 1)
                ready.update(enumerate(self._to_luminance(self._read(start, stop), start), start))
        if self.source.is_video:
            self._recent = {} if wanted[-1:] == self._order[-1:].tolist() else ready
        return np.array([ready[frame] for frame in wanted], self.dtype).reshape(-1, *self.shape[1:])

    def _read(self, start: int, stop: int) -> np.ndarray:
        """Read stored frames as (time, eye, row, column, colour), cropped and flipped."""
        index = self._region | {"r": slice(self._run, self._run + 1), "t": slice(start, stop)}
        stored = self.source.array[tuple(index.get(letter, slice(None)) for letter in self.axes)]
        letters = self.axes + "".join(letter for letter in "rteyxc" if letter not in self.axes)
        padded = stored.reshape(stored.shape + (1,) * (6 - stored.ndim))
        arranged = padded.transpose([letters.index(letter) for letter in "rteyxc"])
        return np.flip(arranged[0], tuple(map("teyx".index, self.options.flip)))

    def _to_luminance(self, stored: np.ndarray, first: int) -> np.ndarray:
        """Convert stored frames to grey, and apply gamma and resizing. ``first`` numbers them in errors."""
        black, white = self._stored_range
        if stored.shape[-1] == 4 and (stored[..., 3] != white).any():
            raise InputError(
                f"{self.name}: the fourth colour channel is not opaque alpha. Remove it, or see --axes."
            )
        stored = stored[..., :3]
        if stored.dtype != np.uint8 or (black, white) != (0, 255):
            self._require_in_range(stored, first, black, white)
        if not self._is_scaled:
            if stored.shape[-1] == 1:
                return stored[..., 0]
            grey = stored.astype(np.float32) @ _LUMINANCE
            return (grey if self.dtype.kind == "f" else grey.round()).astype(self.dtype)
        luminance = (stored.astype(np.float32) - np.float32(black)) / np.float32(white - black)
        luminance = luminance.clip(0, 1) ** np.float32(self._gamma)
        luminance = luminance[..., 0] if luminance.shape[-1] == 1 else luminance @ _LUMINANCE
        if luminance.shape[-2:] == self.size:
            return luminance
        pictures = luminance.reshape(-1, *luminance.shape[-2:])
        resized = [
            Image.fromarray(picture).resize(self.size[::-1], Image.Resampling.LANCZOS) for picture in pictures
        ]
        return np.array(resized).clip(0, 1).reshape(*luminance.shape[:2], *self.size)

    def _require_in_range(self, stored: np.ndarray, first: int, black: float, white: float) -> None:
        lowest, highest, slack = float(stored.min()), float(stored.max()), _RANGE_TOLERANCE * (white - black)
        if not np.isfinite([lowest, highest]).all():
            frame = first + np.argwhere(~np.isfinite(stored))[0, 0]
            raise InputError(
                f"{self.name}: frame {frame} holds NaN or infinite pixels. Make them background grey."
            )
        if lowest < black - slack or highest > white + slack:
            raise InputError(
                f"{self.name}: expected values from {black:g} to {white:g}, got {lowest:g} to {highest:g}. "
                "Give the values of black and white as --value-range BLACK WHITE."
            )

    def _value_range(self) -> tuple[float, float]:
        """Return the stored values of black and white, asking where the type does not settle them."""
        if self.options.value_range is not None:
            black, white = self.options.value_range
            if not (math.isfinite(white - black) and black < white):
                raise InputError(
                    f"--value-range must be BLACK WHITE with BLACK < WHITE; got {black:g} {white:g}."
                )
            return black, white
        dtype = self.source.array.dtype
        usual = self.source.value_range or ((0.0, 255.0) if dtype == np.uint8 else None)
        if usual and dtype.kind == "u" and (highest_code := self._highest_code()):
            raise AmbiguousInputError(
                f"{self.name} holds only values from 0 to {highest_code}, which would all be black. Give "
                "the values of black and white as --value-range BLACK WHITE.",
                guess=("--value-range", "0", str(highest_code)),
            )
        if usual:
            return usual
        picks = np.unique(np.linspace(0, self.lengths["t"] - 1, _SAMPLED_FRAMES).astype(int))
        extremes = [(frame.min(), frame.max()) for pick in picks for frame in self._read(pick, pick + 1)]
        lowest, highest = float(np.min(extremes)), float(np.max(extremes))
        is_in_range = lowest >= -_RANGE_TOLERANCE and highest <= 1 + _RANGE_TOLERANCE
        # Reading will name the frame that holds a NaN.
        if dtype.kind in "bf" and (is_in_range or not math.isfinite(highest - lowest)):
            return 0.0, 1.0
        is_bytes = lowest >= 0 and 127 < highest <= 255
        white = 255 if is_bytes else max(-lowest, highest)
        raise AmbiguousInputError(
            f"{self.name} holds {dtype.name} values, from {lowest:g} to {highest:g} in a sample. "
            "Give the values of black and white as --value-range BLACK WHITE.",
            guess=("--value-range", f"{-white if lowest < 0 else 0:g}", f"{white:g}"),
        )

    def _highest_code(self) -> int:
        """Return the largest pixel value if it is only 1 or 2, as codes for grey levels are; otherwise 0."""
        highest, start = 0, 0
        while start < self.lengths["t"] and highest <= HIGHEST_CODE:
            stop = min(start + min(start + 1, self._frames_per_read), self.lengths["t"])
            highest, start = max(highest, int(self._read(start, stop)[..., :3].max())), stop
        return highest if highest <= HIGHEST_CODE else 0

    def _crop(self) -> tuple[dict[str, slice], tuple[int, int]]:
        """Return the slices of the stored rows and columns, and the cropped (height, width)."""
        top, left, height, width = self.options.crop or (0, 0, self.lengths["y"], self.lengths["x"])
        region = {}
        for letter, start, length in [("y", top, height), ("x", left, width)]:
            if start < 0 or length < 1 or start + length > self.lengths[letter]:
                raise InputError(
                    f"{self.name}: --crop TOP LEFT HEIGHT WIDTH must lie within {self.lengths['y']} rows "
                    f"and {self.lengths['x']} columns; got {top} {left} {height} {width}."
                )
            first = self.lengths[letter] - start - length if letter in self.options.flip else start
            region[letter] = slice(first, first + length)
        return region, (height, width)

    def _resize(self, cropped: tuple[int, int]) -> tuple[tuple[int, int], float]:
        """Return the final (height, width) and the zoom, refusing a size that would stretch the frames."""
        height, width = self.options.resize or cropped
        require_within("pixels in a frame", abs(height * width), "--resize")
        zoom = max(height, width) / max(cropped)
        if min(height, width) < 1 or any(
            abs(max(1, old * zoom) - new) >= 1 for old, new in zip(cropped, (height, width), strict=True)
        ):
            raise InputError(
                f"{self.name}: --resize {height} {width} would stretch frames of {cropped[0]} x "
                f"{cropped[1]} (height x width), and so bend directions. Use --crop to reach that shape "
                "first."
            )
        return (height, width), zoom

    def _processing_note(self, cropped: tuple[int, int]) -> str:
        """Return the note that lists what is done to the frames."""
        black, white = self._stored_range
        steps = {
            f"flipped in {self.options.flip}": self.options.flip,
            "row 0 is the top (--flip)": not self.options.flip,
            f"cropped to {cropped[0]} x {cropped[1]}": self.options.crop,
            f"black is {black:g} and white {white:g}": True,
            "values are linear in luminance (--gamma)": self._gamma == 1,
            f"gamma {self._gamma:g} applied": self._gamma != 1,
            "colour made grey": self.lengths["c"] > 1,
            f"resized to {self.size[0]} x {self.size[1]}": self.size != cropped,
        }
        return f"Frames: {'; '.join(step for step, taken in steps.items() if taken)}."


class MovieSchedule(NamedTuple):
    """A movie's frames, the presentations in which they were shown, and the display's rate in Hz."""

    frames: LazyFrames
    presentations: list[Presentation]
    frame_rate: float
