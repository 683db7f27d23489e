"""A sequence of frames with its timing and scale."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtnet.errors import InputError, require_count, require_positive

# Values read at once when a whole movie is scanned: bounds memory whatever the movie's length.
_SCAN_VALUES = 2**23
# Resizing and float16 storage overshoot a range by about this share of it.
_RANGE_TOLERANCE = 2e-3
# A display's measured rate is seldom its nominal one (59.94 Hz for 60).
SAMPLING_TOLERANCE = 5e-3
# Whole numbers up to this are taken for codes, as in binary and ternary noise.
HIGHEST_CODE = 2

# The rows and columns of a part of the frame; empty for all of it.
Region = tuple[Any, ...]


@dataclass(frozen=True)
class Geometry:
    """Frame size in pixels, frame rate in Hz, and pixels per degree (``None`` when unknown)."""

    height: int
    width: int
    frame_rate: float
    pixels_per_degree: float | None = None

    @classmethod
    def checked(cls, height: int, width: int, frame_rate: float, pixels_per_degree: float) -> "Geometry":
        """A geometry of known scale from a user's arguments; raises ``InputError`` for an impossible one."""
        require_count("height", height)
        require_count("width", width)
        frame_rate = require_positive("frame_rate", frame_rate, "Hz")
        return cls(height, width, frame_rate, require_positive("pixels_per_degree", pixels_per_degree))

    def __str__(self) -> str:
        scale = f"{self.pixels_per_degree:g} pixels/deg" if self.pixels_per_degree else "unknown pixel scale"
        return f"{self.height} x {self.width} pixels, {self.frame_rate:g} Hz, {scale}"

    @property
    def extent(self) -> np.ndarray:
        """(width, height) in degrees, or in pixels if the scale is unknown."""
        return np.array([self.width, self.height]) / (self.pixels_per_degree or 1)

    @property
    def mean_side(self) -> float:
        """The geometric mean of height and width in pixels, leaving out a side of one pixel, as bars have."""
        sides = [pixels for pixels in (self.height, self.width) if pixels > 1] or [1]
        return math.prod(sides) ** (1 / len(sides))

    def pixel_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's x (rightward) and each row's y (upward) from the middle, in ``extent``'s unit."""
        scale = self.pixels_per_degree or 1
        x = (np.arange(self.width) - (self.width - 1) / 2) / scale
        y = ((self.height - 1) / 2 - np.arange(self.height)) / scale
        return x, y

    def same_rate(self, movie: "Geometry") -> bool:
        """Whether the frame rates agree within ``SAMPLING_TOLERANCE``."""
        return math.isclose(movie.frame_rate, self.frame_rate, rel_tol=SAMPLING_TOLERANCE)

    def same_frame(self, movie: "Geometry") -> bool:
        """Whether size and scale agree. A movie of unknown pixel scale is taken to have this scale."""
        ours, theirs = self.pixels_per_degree, movie.pixels_per_degree
        same_scale = not (ours and theirs) or math.isclose(ours, theirs, rel_tol=SAMPLING_TOLERANCE)
        return same_scale and (movie.height, movie.width) == (self.height, self.width)

    def matches(self, movie: "Geometry") -> bool:
        """Whether size, scale and rate all agree."""
        return self.same_frame(movie) and self.same_rate(movie)

    def require_same(self, movie: "Geometry") -> None:
        """Raise ``InputError``, naming the difference, unless size, rate and scale all agree."""
        if (movie.height, movie.width) != (self.height, self.width):
            field, fix = "frame size", "Crop or resize it"
        elif not self.same_rate(movie):
            field, fix = "frame_rate", "Resample it in time"
        elif not self.same_frame(movie):
            field, fix = "pixels_per_degree", "Rescale it"
        else:
            return
        raise InputError(f"The movie's {field} differs: expected {self}; got {movie}. {fix} to match.")


class Movie:
    """Grey-level frames, with row 0 at the top of the picture.

    Args:
        frames: (time, height, width), or (time, eye, height, width) with the left eye first.
            uint8 from 0 to 255, or floats from 0 to 1. A memory map or an h5py dataset is read
            piece by piece, never as a whole.
        frame_rate: Hz.
        pixels_per_degree: leave out if unknown; a model fitted to such a movie predicts movies only.
        value_range: the values of black and white, for frames in any other range. Bytes that reach
            only 1 or 2, as binary noise does, need it.
        gamma: the display's exponent, if it has already been applied to these frames. It changes nothing
            here; a checkpoint remembers it, and ``mtnet predict`` applies it to new files.
    """

    def __init__(
        self,
        frames: Any,
        frame_rate: float,
        pixels_per_degree: float | None = None,
        value_range: tuple[float, float] | None = None,
        *,
        gamma: float | None = None,
    ) -> None:
        self.gamma = None if gamma is None else require_positive("gamma", gamma)
        self.frames = _as_frames(frames)
        self.frame_rate = require_positive("frame_rate", frame_rate, "Hz")
        self.pixels_per_degree = (
            None if pixels_per_degree is None else require_positive("pixels_per_degree", pixels_per_degree)
        )
        self.value_range = _value_range(np.dtype(self.frames.dtype), value_range)
        if value_range is None and self.frames.dtype == np.uint8:
            self._refuse_codes()
        if isinstance(self.frames, np.ndarray):
            for start, stop in self.spans():
                self._check_values(self.frames[start:stop], start)

    def __len__(self) -> int:
        return int(self.frames.shape[0])

    def __repr__(self) -> str:
        return f"Movie({len(self)} frames, {'two eyes, ' if self.eyes == 2 else ''}{self.geometry})"

    @property
    def eyes(self) -> int:
        """2 if each eye has its own frames, else 1."""
        return int(self.frames.shape[1]) if len(self.frames.shape) == 4 else 1

    @property
    def geometry(self) -> Geometry:
        """Frame size, rate and scale."""
        height, width = self.frames.shape[-2:]
        return Geometry(int(height), int(width), self.frame_rate, self.pixels_per_degree)

    def spans(self) -> list[tuple[int, int]]:
        """(start, stop) pairs that cover the movie in pieces small enough to hold in memory."""
        step = max(1, _SCAN_VALUES // int(np.prod(self.frames.shape[1:])))
        return [(start, min(start + step, len(self))) for start in range(0, len(self), step)]

    def window(self, start: int, stop: int) -> "Movie":
        """Frames ``start`` to ``stop - 1`` as a movie of their own; nothing is read or copied."""
        if isinstance(self.frames, np.ndarray):
            return self._replace(frames=self.frames[start:stop])
        return self._replace(frames=_FrameWindow(self.frames, start, stop))

    def assuming_scale(self, pixels_per_degree: float | None) -> "Movie":
        """The same frames, with this scale unless they have one."""
        return self if self.pixels_per_degree else self._replace(pixels_per_degree=pixels_per_degree)

    def snapped_to(self, geometry: Geometry | None) -> "Movie":
        """The same frames, with the frame rate and scale of ``geometry`` where they are nearly its own."""
        if geometry is None:
            return self
        snapped = copy.copy(self)
        if geometry.same_rate(self.geometry):
            snapped.frame_rate = geometry.frame_rate
        if geometry.same_frame(self.geometry) and geometry.pixels_per_degree and self.pixels_per_degree:
            snapped.pixels_per_degree = geometry.pixels_per_degree
        return self if snapped.geometry == self.geometry else snapped

    def in_memory(self) -> "Movie":
        """The same movie with all its frames read into an array."""
        return self._replace(frames=np.concatenate([self.read_raw(*span) for span in self.spans()]))

    def values_read(self, wanted: float) -> float:
        """How many values of a frame are in memory when a region of ``wanted`` values is read."""
        return wanted if _takes_regions(self.frames) else max(wanted, math.prod(self.frames.shape[1:]))

    def read_raw(self, start: int, stop: int, region: Region = ()) -> np.ndarray:
        """Frames ``start`` to ``stop - 1`` as they are stored, checked for NaN and range."""
        if region and _takes_regions(self.frames):
            raw = np.asarray(self.frames[(slice(start, stop), ..., *region)])
        else:
            raw = np.asarray(self.frames[start:stop])[(..., *region)]
        self._check_values(raw, start)
        return raw

    def read(self, start: int, stop: int, region: Region = ()) -> np.ndarray:
        """Frames ``start`` to ``stop - 1`` as float32 luminance from 0 to 1: (time, eye, height, width)."""
        black, white = self.value_range
        luminance = self.read_raw(start, stop, region).astype(np.float32, order="C")
        if black:
            luminance -= np.float32(black)
        luminance *= np.float32(1 / (white - black))
        return luminance.reshape(len(luminance), self.eyes, *luminance.shape[-2:])

    def read_padded(self, start: int, stop: int, background: float) -> np.ndarray:
        """As ``read``, with a blank screen of luminance ``background`` before and after the movie."""
        luminance = self.read(max(start, 0), min(stop, len(self)))
        before, after = max(-start, 0), max(stop - len(self), 0)
        if before or after:
            return np.pad(luminance, [(before, after), (0, 0), (0, 0), (0, 0)], constant_values=background)
        return luminance

    def _replace(self, **attributes: object) -> "Movie":
        """A shallow copy with these attributes, which are not checked again."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _refuse_codes(self) -> None:
        """Bytes that reach only 1 or 2 stand for black, grey and white, and would all be read as black."""
        highest = 0
        # The first frame settles it for nearly every movie.
        for start, stop in [(0, 1), *self.spans()]:
            highest = max(highest, int(np.max(self.frames[start:stop])))
            if highest > HIGHEST_CODE:
                return
        if highest:
            raise InputError(
                f"frames: these uint8 values reach only {highest} of 255, which would all be black. Give the "
                f"values of black and white as value_range=(0, {highest}), or (0, 255) if it is that dark."
            )

    def _check_values(self, raw: np.ndarray, first_frame: int) -> None:
        black, white = self.value_range
        if raw.size == 0 or (raw.dtype == np.uint8 and (black, white) == (0, 255)):
            return
        lowest, highest = float(raw.min()), float(raw.max())
        source = getattr(self.frames, "source", "frames")
        if not np.isfinite([lowest, highest]).all():
            frame = first_frame + int(np.argwhere(~np.isfinite(raw))[0, 0])
            raise InputError(
                f"{source}: frame {frame} holds NaN or infinite pixels. Replace them with the "
                "background grey, and set the responses that they affect to NaN."
            )
        slack = _RANGE_TOLERANCE * (white - black)
        if lowest < black - slack or highest > white + slack:
            raise InputError(
                f"{source}: expected values from {black:g} to {white:g}, got {lowest:g} to {highest:g}. "
                "Give the values of black and white as value_range=(black, white)."
            )


class _FrameWindow:
    """A run of frames of an array that is read on demand."""

    def __init__(self, frames: Any, start: int, stop: int) -> None:
        self.frames = frames
        self.span = range(frames.shape[0])[start:stop]
        self.shape, self.dtype = (len(self.span), *frames.shape[1:]), frames.dtype
        self.source = f"{getattr(frames, 'source', 'frames')} from frame {start}"
        self.takes_regions = _takes_regions(frames)

    def __getitem__(self, index: Any) -> np.ndarray:
        time, *region = index if isinstance(index, tuple) else (index,)
        span: Any = self.span[time]
        frames = slice(span.start, span.stop, span.step)
        return self.frames[(frames, *region) if region else frames]


def _takes_regions(frames: Any) -> bool:
    """Whether the array can read part of each frame, without reading all of it first."""
    return isinstance(frames, np.ndarray) or getattr(frames, "takes_regions", False)


def _as_frames(frames: Any) -> Any:
    """Check the type and shape of ``frames``, without reading an array that is on disk."""
    if hasattr(frames, "detach"):
        frames = frames.detach().cpu().numpy()
    if not (hasattr(frames, "shape") and hasattr(frames, "dtype")):
        try:
            frames = np.asarray(frames)
        except ValueError as error:
            raise InputError("frames: every frame must have the same height and width.") from error
    shape = tuple(frames.shape)
    if np.dtype(frames.dtype).kind not in "buif":
        raise InputError(f"frames must be an array of real numbers; got type {frames.dtype}.")
    if len(shape) not in (3, 4) or (len(shape) == 4 and shape[1] > 2) or 0 in shape:
        hint = " Average colour channels to grey first." if len(shape) == 4 and shape[-1] in (3, 4) else ""
        raise InputError(
            "frames must be (time, height, width) or (time, 2 eyes, height, width), with no empty axis; "
            f"got shape {shape}.{hint}"
        )
    return frames


def _value_range(dtype: np.dtype, given: tuple[float, float] | None) -> tuple[float, float]:
    """Return the values of (black, white): those ``given``, or the usual ones for ``dtype``."""
    if given is None:
        if dtype == np.uint8:
            return 0.0, 255.0
        if dtype.kind in "bf":
            return 0.0, 1.0
        raise InputError(
            f"frames of type {dtype} have no usual range. Give the values of black and white as "
            "value_range=(black, white), such as (0, 255)."
        )
    try:
        black, white = map(float, given)
    except (TypeError, ValueError):
        black = white = np.nan
    if not (np.isfinite([black, white]).all() and black < white):
        raise InputError(f"value_range must be (black, white) with black < white; got {given!r}.")
    return black, white
