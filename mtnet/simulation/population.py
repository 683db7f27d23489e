"""The base of simulated neurons that watch movies. It avoids ``mtnet.layers``, so as to share no faults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtnet._parallel import map_in_threads
from mtnet.stimuli.movie import Geometry, Movie

_GREY = 0.5
_FRAMES_PER_READ, _FRAMES_PER_CHUNK = 1024, 64
# The range of preferred speeds, in deg/s.
_SPEEDS = (6.0, 32.0)
_MAX_CONDUCTION_SECONDS = 0.03
# Degrees between successive neurons' directions, which spreads any number of them evenly.
_GOLDEN_ANGLE = 137.508


@dataclass(frozen=True)
class Neuron:
    """The truth about one simulated neuron.

    Attributes:
        direction: degrees, 0 rightward and 90 upward.
        speed: deg/s; the velocity that its weights are built for.
        pattern: from 0 for a component cell to 1 for a pattern cell.
        x, y, size: the centre of its Gaussian pool (from the frame's middle, y upward) and its SD, in deg.
        conduction: seconds of latency on top of its filters' own.
        rate: its mean on the kind of movie it was made for, spikes/s.
    """

    direction: float
    speed: float
    pattern: float
    x: float
    y: float
    size: float
    conduction: float
    rate: float


def draw_neurons(random: np.random.Generator, count: int, geometry: Geometry, rate: float) -> list[Neuron]:
    """Neurons from component to pattern, whose other properties each cover their range evenly."""

    def stratified(lowest: float, highest: float) -> np.ndarray:
        return lowest + (highest - lowest) * (random.permutation(count) + random.random(count)) / count

    height, width = np.array([geometry.height, geometry.width]) / (geometry.pixels_per_degree or 1)
    columns = (
        np.round(random.uniform(0, 360) + _GOLDEN_ANGLE * np.arange(count)) % 360,
        np.round(np.exp(stratified(*np.log(_SPEEDS)))),
        np.linspace(0, 1, count) if count > 1 else np.ones(1),
        stratified(-0.18, 0.18) * width,
        stratified(-0.18, 0.18) * height,
        # The paper's frame is twice as wide as a receptive field, which is about four SDs across.
        stratified(0.08, 0.16) * math.sqrt(height * width),
        stratified(0, _MAX_CONDUCTION_SECONDS),
        stratified(0.6, 1.4) * rate,
    )
    return [Neuron(*map(float, row)) for row in zip(*columns, strict=True)]


class Population(ABC):
    """Simulated neurons that watch movies of one size, rate and scale.

    Attributes:
        neurons: each one's true properties.
        names: in the same order.
    """

    #: How many earlier frames ``_respond`` needs.
    history: int
    #: (filters, history + 1): the linear filters in time, where entry k weighs the frame k frames ago.
    temporal: np.ndarray

    def __init__(self, neurons: list[Neuron], geometry: Geometry) -> None:
        self.neurons, self.geometry = neurons, geometry
        self.names = [f"sim{index:02d}" for index in range(len(neurons))]
        self.gain = np.ones(len(neurons))

    def rates(self, movie: Movie) -> np.ndarray:
        """True rates in spikes/s, (frames, neurons). The screen is grey before the first frame."""
        self.geometry.require_same(movie.geometry)

        def chunks() -> Iterator[np.ndarray]:
            for start in range(0, len(movie), _FRAMES_PER_READ):
                stop = min(start + _FRAMES_PER_READ, len(movie))
                luminance = movie.read_padded(start - self.history, stop, _GREY)
                for first in range(0, stop - start, _FRAMES_PER_CHUNK):
                    yield luminance[first : first + _FRAMES_PER_CHUNK + self.history]

        def respond(luminance: np.ndarray) -> np.ndarray:
            one_eye = luminance[:, 0] if movie.eyes == 1 else luminance.mean(1)
            return self._respond(one_eye * np.float32(1 / _GREY) - 1)

        rates = np.concatenate(map_in_threads(respond, chunks()), dtype=np.float32)
        frames = np.arange(len(movie))
        at_rest = respond(movie.read_padded(-self.history - 1, 0, _GREY))[0]
        for column, neuron in enumerate(self.neurons):
            earlier = frames - neuron.conduction * self.geometry.frame_rate
            delayed = np.interp(earlier, np.r_[-1, frames], np.r_[at_rest[column], rates[:, column]])
            rates[:, column] = self.gain[column] * delayed
        return rates

    def mean_rates(self, filtered: np.ndarray) -> np.ndarray:
        """Return each neuron's mean spikes/s over moments of a steady stimulus.

        Args:
            filtered: (filters, moments, height, width), contrast after each of the ``temporal`` filters.
        """
        return self.gain * self._respond_to_filtered(filtered).mean(0)

    def calibrate(self, movie: Movie) -> None:
        """Set each neuron's gain so that it has its mean ``rate`` on this movie."""
        self.gain = self.gain * [neuron.rate for neuron in self.neurons] / self.rates(movie).mean(0)

    def pool(self, x: np.ndarray, y: np.ndarray, widen: float = 1.0) -> np.ndarray:
        """Return Gaussian weights (sites, neurons) that sum to 1 over the grid of ``y`` (rows) by ``x``."""
        cx, cy, size = np.array([(neuron.x, neuron.y, widen * neuron.size) for neuron in self.neurons]).T
        weights = gaussian_weights(cy, y, size)[:, :, None] * gaussian_weights(cx, x, size)[:, None]
        return np.ascontiguousarray(weights.reshape(len(cx), -1).T)

    def coordinates(self, spacing: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """x and y in degrees (y falling with the row) of the pixels, or of a grid that covers the frame."""
        pixel = 1 / (self.geometry.pixels_per_degree or 1)
        step = spacing or pixel
        nx, ny = (max(1, round(side * pixel / step)) for side in (self.geometry.width, self.geometry.height))
        return (np.arange(nx) - (nx - 1) / 2) * step, ((ny - 1) / 2 - np.arange(ny)) * step

    @abstractmethod
    def _respond(self, contrast: np.ndarray) -> np.ndarray:
        """Turn (time, height, width) into (time - history, neurons), before gain and conduction delay."""

    @abstractmethod
    def _respond_to_filtered(self, filtered: np.ndarray) -> np.ndarray:
        """Like ``_respond``, from the input of ``mean_rates``. For short clips this is cheaper."""


def gaussian_weights(centres: np.ndarray, points: np.ndarray, deviation: float | np.ndarray) -> np.ndarray:
    """Return Gaussian weights (centres, points) in float32; each row sums to 1."""
    exponent = -0.5 * ((points - centres[:, None]) / np.reshape(deviation, (-1, 1))) ** 2
    # The floor keeps denormal numbers, which are slow to multiply, out of the tails.
    weights = np.exp(np.maximum(exponent - exponent.max(1, keepdims=True), -18))
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def causal_filter(signal: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter axis 0, where ``kernel[k]`` weighs k frames ago. The output is ``len(kernel) - 1`` shorter."""
    length = len(signal) - len(kernel) + 1
    band = np.zeros((length, len(signal)), np.float32)
    rows = np.arange(length)[:, None]
    band[rows, rows + np.arange(len(kernel))] = kernel[::-1]
    return (band @ signal.reshape(len(signal), -1)).reshape(length, *signal.shape[1:])
