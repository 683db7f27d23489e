"""Gaussian noise with the power spectrum of the training movies, and a model's rates for it.

Everything here is on the model's bins of pixels, since it sees nothing finer, and in units of contrast.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mtnet.layers import Clips
from mtnet.layers.gabor.lattice import Axis, bin_frames, frame_axes
from mtnet.models import Cascade
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry

# A frame with more bins than this is binned more coarsely, to bound the cost.
_MAX_BINS = 64 * 64
# A segment of movie or of noise has at least this many frames, and is as long as this many filters.
_SEGMENT_FRAMES, _FILTERS_PER_SEGMENT = 128, 4
# Predicted rates have no spike noise, so a few times the recording's length is more precise than it is.
_NOISE_PER_RECORDED_FRAME = 4
_MIN_NOISE_FRAMES = 2**12
# Budgets of time: the noise may cost this many activations, within these bounds on its frames;
_MAX_ACTIVATIONS, _MAX_NOISE_FRAMES = 2**27, (2**14, 2**17)
# and the spectrum is estimated from this many values, within these bounds on its segments.
_SPECTRUM_VALUES, _MIN_SEGMENTS, _MAX_SEGMENTS = 2**22, 16, 128
# The budget of memory for one forward pass.
_VALUES_PER_PASS, _MAX_FRAMES_PER_PASS = 2**21, 2**11
# A movie is white if neighbouring bins and frames are correlated by less than this.
_MAX_WHITE_CORRELATION = 0.1
# Spectra that differ by less than this mean factor give the same filters, and so can share their noise.
_MAX_SPECTRAL_RATIO = 1.5
# Filters are halved where the movie has this share of the power that white noise of its contrast has.
# Below about 0.1, those fitted to natural movies fill with detail that the movies could not constrain.
POWER_FLOOR = 0.3


@dataclass(frozen=True)
class PixelBins:
    """Converts between a model's frames of luminance and its bins of contrast."""

    geometry: Geometry
    rows: Axis
    columns: Axis
    background: float

    @classmethod
    def of(cls, model: Cascade, geometry: Geometry) -> "PixelBins":
        """Return the model's own bins, or a multiple of them if a frame would have too many."""
        binning = own = max(stage.binning for stage in model.chain(nested=True))
        while True:
            rows, columns = frame_axes(geometry.height, geometry.width, binning, geometry.pixels_per_degree)
            if rows.bins * columns.bins <= _MAX_BINS:
                return cls(geometry, rows, columns, model.background)
            binning += own

    @property
    def count(self) -> int:
        """The number of bins in a frame."""
        return self.rows.bins * self.columns.bins

    def sum_pixels(self, gradient: Tensor) -> Tensor:
        """Sum a gradient on pixels (..., height, width) over each bin, up to a constant factor."""
        return bin_frames(gradient, self.rows, self.columns, gradient.new_zeros(()))

    def read(self, movie: Movie, start: int, stop: int) -> Tensor:
        """Return the frames' contrast (time, rows, columns), mean of the eyes. Black to white spans 2."""
        step = max(1, 2 * _VALUES_PER_PASS // (self.geometry.height * self.geometry.width))
        parts = (movie.read(first, min(first + step, stop)) for first in range(start, stop, step))
        grey = torch.tensor(self.background)
        binned = (bin_frames(torch.from_numpy(part), self.rows, self.columns, grey) for part in parts)
        return torch.cat([part.mean(1) for part in binned])

    def as_clips(self, contrast: Tensor) -> Clips:
        """Turn contrast (clips, time, rows, columns) into the model's input, the same in both eyes."""
        luminance = self.to_pixels(self.background + contrast / 2)[:, :, None]
        return Clips(luminance, self.geometry.frame_rate, self.geometry.pixels_per_degree)

    def to_pixels(self, values: Tensor) -> Tensor:
        """Give each pixel its bin's value: (..., rows, columns) to (..., height, width)."""
        *leading, rows, columns = values.shape
        shape = (*leading, rows, self.rows.binning, columns, self.columns.binning)
        pixels = values[..., :, None, :, None].expand(shape).flatten(-4, -3).flatten(-2)
        return pixels[..., : self.geometry.height, : self.geometry.width]


@dataclass(frozen=True)
class NoiseSpectrum:
    """The second-order statistics of movies, which the Gaussian noise is given too.

    Attributes:
        mean, variance: of a bin's contrast.
        power: (segment frames, rows, columns) in the order of ``fftn``, with a mean of 1.
        white: whether the power is flat.
    """

    mean: float
    variance: float
    power: Tensor
    white: bool

    @cached_property
    def filter_power(self) -> Tensor:
        """``power`` averaged down to the temporal frequencies of a clip as long as a filter."""
        half = _FILTERS_PER_SEGMENT // 2
        centred = (self.power.roll(half, 0) + self.power.roll(half - 1, 0)) / 2
        return centred.unflatten(0, (-1, _FILTERS_PER_SEGMENT)).mean(1)

    def within_band(self, filters: Tensor) -> Tensor:
        """Remove from filters (..., time, rows, columns) the frequencies that the movies lacked."""
        return self._apply(filters, self.filter_power / (self.filter_power + POWER_FLOOR))

    def weighted(self, filters: Tensor) -> Tensor:
        """Multiply the spectrum of filters (..., time, rows, columns) by the movies' amplitude spectrum."""
        return self._apply(filters, self.filter_power.sqrt())

    def _apply(self, filters: Tensor, gain: Tensor) -> Tensor:
        return filters if self.white else _apply_gain(filters, gain)[..., : filters.shape[-3], :, :]

    def resembles(self, other: "NoiseSpectrum") -> bool:
        """Whether the two differ by little more than two samples of one movie would."""
        if self.power.shape != other.power.shape:
            return False
        ratio = (self.power + POWER_FLOOR) * self.variance / ((other.power + POWER_FLOOR) * other.variance)
        same_mean = abs(self.mean - other.mean) <= 0.25 * math.sqrt(self.variance)
        return same_mean and float(ratio.log().abs().mean()) < math.log(_MAX_SPECTRAL_RATIO)


def evenly_spaced_frames(movies: Sequence[Movie], count: int) -> Iterator[tuple[Movie, int]]:
    """Yield (movie, frame) for ``count`` frames that are spread evenly over the movies laid end to end."""
    ends = np.cumsum([len(movie) for movie in movies])
    for frame in ((np.arange(count) + 0.5) * ends[-1] / count).astype(int):
        index = int(np.searchsorted(ends, frame, side="right"))
        yield movies[index], int(frame - ends[index]) + len(movies[index])


def movie_spectrum(movies: Sequence[Movie], bins: PixelBins, history: int) -> NoiseSpectrum:
    """Estimate the movies' spectrum by Welch's method, for a model that looks ``history`` frames back."""
    length = max(_SEGMENT_FRAMES, _FILTERS_PER_SEGMENT * (history + 4))
    count = int(np.clip(_SPECTRUM_VALUES // (length * bins.count), _MIN_SEGMENTS, _MAX_SEGMENTS))
    segments = []
    for movie, frame in evenly_spaced_frames(movies, count):
        start = max(0, min(frame, len(movie) - length))
        segments.append(bins.read(movie, start, min(start + length, len(movie))))
    frames = torch.cat(segments)
    mean, variance = float(frames.mean()), max(float(frames.var(correction=0)), 1e-12)
    frames = frames - mean
    correlations = [
        float((frames.narrow(axis, 0, size - 1) * frames.narrow(axis, 1, size - 1)).mean()) / variance
        for axis, size in enumerate(frames.shape)
        if size > 1
    ]
    shape = (length, *frames.shape[1:])
    if all(abs(correlation) < _MAX_WHITE_CORRELATION for correlation in correlations):
        return NoiseSpectrum(mean, variance, torch.ones(shape), white=True)
    power = torch.zeros(shape)
    for segment in segments:
        time, rows, columns = (torch.signal.windows.cosine(size) for size in segment.shape)
        taper = time[:, None, None] * rows[:, None] * columns
        power += torch.fft.fftn((segment - mean) * taper, shape).abs().square()
    return NoiseSpectrum(mean, variance, power / power.mean(), white=False)


def _apply_gain(clips: Tensor, gain: Tensor) -> Tensor:
    """Multiply the spectrum of (..., time, rows, columns), padded with zeros to the shape of ``gain``."""
    spectrum = torch.fft.rfftn(clips, gain.shape)
    return torch.fft.irfftn(spectrum * gain[..., : spectrum.shape[-1]], gain.shape)


@dataclass(frozen=True)
class NoiseResponse:
    """Clips of Gaussian noise, and the rates that a model gives.

    Attributes:
        noise: (clips, history + time, rows, columns), the contrast about the spectrum's mean.
        rates: (clips, time, neurons), for the frames after the history.
    """

    spectrum: NoiseSpectrum
    noise: Tensor
    rates: Tensor


@torch.no_grad()
def respond_to_noise(
    model: Cascade, spectrum: NoiseSpectrum, bins: PixelBins, recorded: int
) -> NoiseResponse:
    """Return the model's rates for seeded noise, the same in both eyes, of a few times ``recorded`` frames.

    Each clip is one period of a periodic movie, so its end serves as its history and every frame is a sample.
    """
    geometry, length = bins.geometry, len(spectrum.power)
    history, random = model.history(geometry.frame_rate), torch.Generator().manual_seed(0)
    activations = activations_per_frame(model, bins)
    affordable = np.clip(_MAX_ACTIVATIONS // activations, *_MAX_NOISE_FRAMES)
    frames = int(np.clip(_NOISE_PER_RECORDED_FRAME * recorded, _MIN_NOISE_FRAMES, affordable))
    clips = max(2, frames // length)
    batch = max(1, min(_VALUES_PER_PASS // activations, _MAX_FRAMES_PER_PASS) // length)
    noise, rates = torch.empty(clips, history + length, *spectrum.power.shape[1:]), []
    amplitude = spectrum.power.sqrt()
    for part in noise.split(batch):
        white = torch.randn(len(part), *amplitude.shape, generator=random) * math.sqrt(spectrum.variance)
        part[:, history:] = white if spectrum.white else _apply_gain(white, amplitude)
        part[:, :history] = part[:, length:]
        rates.append(model(bins.as_clips(part + spectrum.mean)).float().cpu())
    return NoiseResponse(spectrum, noise, torch.cat(rates))


def activations_per_frame(model: Cascade, bins: PixelBins) -> int:
    """The size of the largest tensor that a frame needs, which is a measure of its cost."""
    return max(4 * bins.count, *(stage.working_size() for stage in model.chain(nested=True)))
