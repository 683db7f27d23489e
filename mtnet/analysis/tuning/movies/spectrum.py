"""The contrast and the spatiotemporal power spectrum of movies, within receptive fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import j0

from mtnet.stimuli.movie import Geometry, Movie
from mtnet.stimuli.probe_clips import Texture

_CLIPS, _CLIP_FRAMES = 24, 48
# Pixels. A smaller window would smear the spectrum, and lend it frequencies that the movie lacks.
_MIN_WINDOW = 48
# A band is an octave of each frequency and an eighth of all directions, about that of a V1 cell.
_HALF_BAND, _DIRECTION_BANDS = math.sqrt(2), 8
# Pictures are bars if their gradients along one axis have under this share of the power along the other.
_BAR_POWER_RATIO = 0.01
# Frames that correlate less than this are as good as independent, and so hold every speed.
_UNCORRELATED = 0.1


def sample_frames(movies: Sequence[Movie]) -> np.ndarray:
    """Luminance (clips, time, eye, height, width) of clips spread evenly over the movies."""
    movies = [movie for movie in movies if movie.eyes == max(other.eyes for other in movies)]
    length = min(_CLIP_FRAMES, max(map(len, movies)))
    starts = [(movie, start) for movie in movies for start in range(0, len(movie) - length + 1, length)]
    chosen = np.unique(np.linspace(0, len(starts) - 1, _CLIPS).round().astype(int))
    clips = (starts[index] for index in chosen)
    return np.stack([movie.read(start, start + length) for movie, start in clips])


def pixel_moments(frames: np.ndarray) -> np.ndarray:
    """Return three maps: each pixel's variance, and its mean squared differences in space and in time."""
    spatial = sum(
        np.square(np.diff(frames[:, ::4], axis=axis, append=frames[:, ::4].take([-1], axis))).mean((0, 1, 2))
        for axis in (3, 4)
    )
    temporal = np.square(np.diff(frames, axis=1, append=frames[:, -1:])).mean((0, 1, 2))
    return np.stack([frames.var((0, 1, 2)), spatial, temporal])


@dataclass(frozen=True, eq=False)
class MovieSpectrum:
    """Where movies had power. Lengths are in degrees, or in pixels if the scale is unknown.

    Attributes:
        mean: luminance, 0 to 1.
        power: (time, rows, columns), the variance of luminance at each frequency, in ``fftn``'s order.
        lowest_correlation: between successive frames, leaving out the lowest 5%, which may be cuts.
        lowest_contrast_share: the 5th percentile of a frame's RMS contrast, over that of all frames.
    """

    geometry: Geometry
    mean: float
    power: np.ndarray
    lowest_correlation: float
    lowest_contrast_share: float

    @classmethod
    def measure(cls, frames: np.ndarray, geometry: Geometry, field: np.ndarray) -> "MovieSpectrum":
        """The mean periodogram of ``sample_frames``, in a Hann window around ``field`` (height, width)."""
        rows, columns = (_window(field.max(axis) >= 0.5 * field.max()) for axis in (1, 0))
        # Each eye's frames are a clip of their own.
        clips = np.concatenate(frames[..., rows, columns].swapaxes(1, 2))
        in_time, down, across = (np.hanning(size + 2)[1:-1].astype(np.float32) for size in clips.shape[1:])
        in_space = down[:, None] * across
        # Without each frame's own mean, flicker of the whole field would leak into low spatial frequencies.
        means = np.tensordot(clips, in_space / in_space.sum(), 2)
        window = in_time[:, None, None] * in_space
        # A texture is periodic, so its grid must hold the frame, and is finer than a small frame's.
        grid = [
            fft.next_fast_len(max(side, min(2 * side, 64)), real=True) if side > 1 else 1
            for side in field.shape
        ]
        power = np.zeros((len(in_time), *grid), np.float32)
        correlations, variances = [], []
        for clip, mean in zip(clips, means, strict=True):
            contrast = clip - mean[:, None, None]
            power += np.abs(fft.fftn(contrast * window, power.shape)) ** 2
            correlations.append(_successive_correlations(contrast * in_space))
            variances.append(np.tensordot(contrast**2, in_space, 2))
        power /= len(clips) * power.size * np.square(window).sum()
        known = np.concatenate(correlations)
        lowest_correlation = float(np.quantile(known, 0.05)) if len(known) else 0.0
        contrast_share = math.sqrt(np.quantile(variances, 0.05) / max(float(np.mean(variances)), 1e-30))
        return cls(geometry, float(means.mean()), power, lowest_correlation, contrast_share)

    @property
    def faintest_grating(self) -> float:
        """The Michelson contrast of a grating with the RMS contrast of the movies' faintest 5% of frames."""
        return math.sqrt(2) * self.lowest_contrast_share * self.texture.contrast

    @cached_property
    def texture(self) -> Texture:
        """Images with the movies' spatial spectrum and mean."""
        return Texture(self.geometry, self.power.sum(0), self.mean)

    @cached_property
    def bar_axis(self) -> float | None:
        """If the pictures vary along one axis alone, as bars do, its direction from 0 to 180 degrees."""
        if min(self.geometry.height, self.geometry.width) == 1:
            return 0.0 if self.geometry.height == 1 else 90.0
        fx, fy = self._spatial_frequencies
        moment = self.texture.power * (fx + 1j * fy) ** 2
        total, oriented = np.abs(moment).sum(), moment.sum()
        if total - abs(oriented) >= _BAR_POWER_RATIO * (total + abs(oriented)):
            return None
        return float(round(np.angle(oriented, deg=True) / 2) % 180)

    @cached_property
    def fastest_speed(self) -> float:
        """The speed at which the ``texture`` changes as fast as the movies did; infinite for noise."""
        if self.lowest_correlation < _UNCORRELATED:
            return math.inf
        scale, (fx, fy) = self.geometry.pixels_per_degree or 1, self._spatial_frequencies
        steps = np.geomspace(0.02, max(self.power.shape[1:]) / 2, 40) / scale
        # The autocorrelation of the pictures, averaged over the directions in which they can move.
        kernel = j0 if self.bar_axis is None else np.cos
        power, radii = self.texture.power / self.texture.power.sum(), np.hypot(fx, fy)
        correlation = np.array([(power * kernel(2 * np.pi * radii * step)).sum() for step in steps])
        beyond = steps[correlation < self.lowest_correlation]
        return float(beyond[0] * self.geometry.frame_rate) if len(beyond) else math.inf

    def band_contrast(self, spatial: float, temporal: float) -> float:
        """The contrast of a grating with as much power as the movies had in one band about it."""
        bands = _DIRECTION_BANDS if self.bar_axis is None else 2
        return math.sqrt(2 * self._band(spatial, temporal).sum() / bands) / self.mean

    def relative_density(self, spatial: float, temporal: float) -> float:
        """The spectral density in that band over the density of white noise with the movies' variance."""
        return float(self._band(spatial, temporal).mean() / self.power.mean())

    def _band(self, spatial: float, temporal: float) -> np.ndarray:
        """Return the power in all directions within half an octave of a spatial and a temporal frequency."""
        rates = np.abs(fft.fftfreq(len(self.power), 1 / self.geometry.frame_rate))
        radii = np.hypot(*self._spatial_frequencies)
        return self.power[_within_band(rates, temporal)][:, _within_band(radii, spatial)]

    @cached_property
    def _spatial_frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """Rightward (columns,) and upward (rows, 1), in cycles/deg."""
        pixel = 1 / (self.geometry.pixels_per_degree or 1)
        rows, columns = (fft.fftfreq(size, pixel) for size in self.power.shape[1:])
        return columns, -rows[:, None]


def _successive_correlations(frames: np.ndarray) -> np.ndarray:
    """Return the correlation of each picture with the next, where neither is blank."""
    flat = frames.reshape(len(frames), -1)
    norms = np.linalg.norm(flat, axis=1)
    products = norms[1:] * norms[:-1]
    return np.einsum("tp,tp->t", flat[1:], flat[:-1])[products > 1e-9] / products[products > 1e-9]


def _within_band(frequencies: np.ndarray, centre: float) -> np.ndarray:
    """Mask the frequencies within half an octave of ``centre``, or the nearest if there are none."""
    distance = np.abs(frequencies - centre)
    inside = (frequencies >= centre / _HALF_BAND) & (frequencies < centre * _HALF_BAND)
    return inside if inside.any() else distance == distance.min()


def _window(covered: np.ndarray) -> slice:
    """Return a slice twice as long as the ``covered`` stretch, since a Hann window fades toward its ends."""
    first, last = np.flatnonzero(covered)[[0, -1]]
    size = min(len(covered), max(_MIN_WINDOW, 2 * (last - first + 1)))
    start = int(np.clip((first + last + 1 - size) // 2, 0, len(covered) - size))
    return slice(start, start + size)
