"""A movie as a retina, or a model of another size, rate or scale, sees it. Frames are made on demand."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError
from mtnet.stimuli.movie import Geometry, Movie

# Fixation that is off centre by less than this share of the frame loses too little of it to matter.
_NEGLIGIBLE_OFFSET = 0.03
_LANCZOS_LOBES = 3
_VALUES_PER_READ = 2**22
# Beyond this many pixels, interpolation weights are applied in bands of so many rows.
_MAX_DENSE_PIXELS, _ROWS_PER_BAND = 128, 8


def view_of(
    movie: Movie,
    geometry: Geometry,
    background: float,
    centre: ArrayLike = (0.0, 0.0),
    gaze: np.ndarray | None = None,
) -> Movie:
    """``movie`` resampled to ``geometry``, by Lanczos interpolation in space and time.

    Args:
        background: the luminance beyond the movie's edges.
        centre: (x, y) of the view's middle, in degrees rightward and upward of the point of gaze.
        gaze: (frames, 2), from the middle of the movie; where it is NaN the eye is taken to stay.
    """
    movie = movie.snapped_to(geometry)
    if gaze is None and not np.any(centre) and geometry.matches(movie.geometry):
        return movie
    frames = _ViewFrames(movie, geometry, background, np.add(centre, _fill_gaze_gaps(gaze)))
    return Movie(frames, frames.frame_rate, geometry.pixels_per_degree, gamma=movie.gamma)


def retinal_geometry(screen: Geometry, gaze: np.ndarray | None) -> Geometry:
    """Return a frame, centred on the point of gaze, that holds the whole screen when the eye is at rest.

    The eye rests at the median of ``gaze``, which is (frames, 2) in degrees from the middle of the screen.
    """
    if gaze is None or not screen.pixels_per_degree:
        return screen
    sides = np.array([screen.width, screen.height])
    offset = np.abs(np.nanmedian(gaze, 0)) * screen.pixels_per_degree
    # A frame one pixel across shows bars, which have no end.
    margin = np.where((offset > _NEGLIGIBLE_OFFSET * sides) & (sides > 1), np.round(offset), 0)
    width, height = (sides + 2 * margin).astype(int).tolist()
    return replace(screen, height=height, width=width)


def require_scale(movie: Geometry, screen: Geometry) -> None:
    """Raise ``InputError`` if the frame sizes differ and either pixel scale is unknown."""
    unknown = not (movie.pixels_per_degree and screen.pixels_per_degree)
    if unknown and (movie.height, movie.width) != (screen.height, screen.width):
        raise InputError(
            f"The movie's frame size differs: expected {screen}; got {movie}. Movies of different sizes can "
            "be matched only if each has its pixels_per_degree; otherwise crop or resize it."
        )


def _fill_gaze_gaps(gaze: np.ndarray | None) -> np.ndarray:
    """Replace NaN gaze by the last known position, or by the first. No gaze is a row of zeros."""
    if gaze is None:
        return np.zeros((1, 2))
    known = ~np.isnan(gaze[:, 0])
    latest = np.maximum.accumulate(np.where(known, np.arange(len(gaze)), known.argmax()))
    return np.nan_to_num(gaze[latest])


class _ViewFrames:
    """An array of resampled frames, which are computed when it is sliced.

    ``zoom`` is the movie's pixels for each of the view's, and ``frame_step`` likewise its frames.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, movie: Movie, geometry: Geometry, background: float, centres: np.ndarray) -> None:
        self.movie, self.background = movie, np.float32(background)
        source = movie.geometry
        scale = source.pixels_per_degree or geometry.pixels_per_degree or 1
        self.zoom = scale / (geometry.pixels_per_degree or scale)
        self.frame_rate = geometry.frame_rate
        self.frame_step = source.frame_rate / self.frame_rate
        # (frames or 1, 2): the row and column of the movie on which the view is centred.
        self.centres = (np.array([source.height, source.width]) - 1) / 2 + scale * centres[:, ::-1] * [-1, 1]
        self.shape = (
            max(1, math.ceil(len(movie) / self.frame_step - 1e-6)),
            *movie.frames.shape[1:-2],
            geometry.height,
            geometry.width,
        )

    def __getitem__(self, index: slice) -> np.ndarray:
        wanted = np.arange(*index.indices(self.shape[0]))
        frames = np.empty((len(wanted), *self.shape[1:]), np.float32)
        read = self.movie.values_read(math.prod(self.shape[1:]) * max(1, self.zoom) ** 2)
        step = max(1, int(_VALUES_PER_READ / (read * max(1, self.frame_step))))
        for start in range(0, len(wanted), step):
            part = frames[start : start + step]
            part[:] = self._resample_time(wanted[start : start + step]).reshape(part.shape)
        frames += self.background
        return frames.clip(0, 1, out=frames)

    def _resample_time(self, wanted: np.ndarray) -> np.ndarray:
        """Return the view's frames at the ascending indices ``wanted``, less the background."""
        if self.frame_step == 1:
            return self._resample_space(wanted[0], wanted[-1] + 1)[wanted - wanted[0]]
        first, weights = _lanczos((wanted + 0.5) * self.frame_step - 0.5, self.frame_step)
        sources = np.arange(first, first + weights.shape[-1]).clip(0, len(self.movie) - 1)
        frames = self._resample_space(sources[0], sources[-1] + 1)[sources - sources[0]]
        return weights @ frames.reshape(len(frames), -1)

    def _resample_space(self, start: int, stop: int) -> np.ndarray:
        """Return the movie's frames on the view's pixels, less the background: (time, eye, height, width)."""
        centres = self.centres[start:stop] if len(self.centres) > 1 else self.centres
        corner = centres[0] - (np.array(self.shape[-2:]) - 1) / 2
        if len(centres) == 1 and self.zoom == 1 and np.allclose(corner, corner.round(), atol=1e-3):
            first = corner.round().astype(int)
            end = first + self.shape[-2:]
            if (first >= 0).all() and (end <= self.movie.frames.shape[-2:]).all():
                # A plain crop, as most windows are, needs no interpolation.
                return self.movie.read(start, stop, tuple(map(slice, first, end))) - self.background
        (rows, down), (columns, across) = (
            self._axis_weights(centres[:, axis], self.shape[axis - 2], self.movie.frames.shape[axis - 2])
            for axis in (0, 1)
        )
        contrast = self.movie.read(start, stop, (rows, columns)) - self.background
        return _banded_product(across, _banded_product(down, contrast).swapaxes(-1, -2)).swapaxes(-1, -2)

    def _axis_weights(self, centres: np.ndarray, size: int, pixels: int) -> tuple[slice, np.ndarray]:
        """The pixels that are needed, and their weights (frames or 1, size, those pixels)."""
        if pixels == 1:
            return slice(0, 1), np.ones((1, size, 1), np.float32)
        first, weights = _lanczos(
            centres[:, None] + (np.arange(size) - (size - 1) / 2) * self.zoom, self.zoom
        )
        start, stop = np.clip([first, first + weights.shape[-1]], 0, pixels)
        return slice(start, stop), weights[..., max(0, start - first) : max(0, stop - first)]


def _banded_product(weights: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """``weights[:, None] @ frames``, skipping the zeros that make up most of a large frame's weights."""
    if weights.shape[-1] <= _MAX_DENSE_PIXELS:
        return weights[:, None] @ frames
    bands = []
    for row in range(0, weights.shape[1], _ROWS_PER_BAND):
        band = weights[:, None, row : row + _ROWS_PER_BAND]
        used = np.flatnonzero(band.any((0, 1, 2)))
        span = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
        bands.append(band[..., span] @ frames[..., span, :])
    return np.concatenate(bands, -2)


def _lanczos(positions: np.ndarray, step: float) -> tuple[int, np.ndarray]:
    """Return the first sample used, and weights (*positions, samples). A ``step`` over 1 is antialiased."""
    stretch = max(1.0, step)
    reach = math.ceil(_LANCZOS_LOBES * stretch)
    samples = np.floor(positions).astype(int)[..., None] + np.arange(1 - reach, reach + 1)
    distance = ((samples - positions[..., None]) / stretch).astype(np.float32)
    taps = np.sinc(distance) * np.sinc(distance / _LANCZOS_LOBES) * (np.abs(distance) < _LANCZOS_LOBES)
    first = int(samples.min())
    weights = np.zeros((*positions.shape, int(samples.max()) + 1 - first), np.float32)
    np.put_along_axis(weights, samples - first, taps / taps.sum(-1, keepdims=True), -1)
    return first, weights
