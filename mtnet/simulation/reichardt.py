"""MT-like neurons built on Hassenstein-Reichardt correlators rather than on motion energy.

Centre-surround inputs with saturating contrast responses are multiplied in pairs, one of them
delayed, and the mirror-image product is subtracted. A neuron pools the rectified result over space
and nearby directions, less the opposite ones, and is divided by the same motion in its surround.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mtnet.simulation.population import Neuron, Population, causal_filter, gaussian_weights
from mtnet.stimuli.movie import Geometry

# Distances between a correlator's two inputs, in degrees, and the delay between its arms, in seconds.
_SPANS, _DELAY = (0.24, 0.48, 0.96), 0.03
_AXES = np.radians([0, 45, 90, 135])
_SATURATING_CONTRAST = 0.08
# The inputs' biphasic time course: its dead time, time constant and length, in seconds.
_DEAD_TIME, _TIME_CONSTANT, _WINDOW = 0.02, 0.008, 0.15

# The (across, down) weights of an input's centre, and those of its surround.
_Kernels = list[tuple[np.ndarray, np.ndarray]]


class Reichardt(Population):
    """Neurons that each pool correlators of one span, so that they prefer 8, 16 or 32 deg/s.

    A neuron's ``pattern`` widens its direction tuning. Whatever its value, that tuning is so broad that
    plaids class the neuron as a pattern cell, though it pools no velocity plane.
    """

    def __init__(self, neurons: list[Neuron], geometry: Geometry) -> None:
        speeds = np.array(_SPANS) / _DELAY
        self.scale = np.array([np.abs(np.log(speeds / neuron.speed)).argmin() for neuron in neurons])
        neurons = [replace(n, speed=round(speeds[s])) for n, s in zip(neurons, self.scale, strict=True)]
        super().__init__(neurons, geometry)
        lags = np.arange(math.ceil(_WINDOW * geometry.frame_rate) + 2) / geometry.frame_rate
        self.history = len(lags) - 1
        arms = [_biphasic(lags - _DEAD_TIME - delay, geometry.frame_rate) for delay in (0, _DELAY)]
        self.temporal = np.stack(arms)
        pixel = 1 / (geometry.pixels_per_degree or 1)
        self.grids = [self.coordinates(max(1.5 * span, 3 * pixel)) for span in _SPANS]
        x, y = self.coordinates()

        def kernels(span: float, grid: tuple[np.ndarray, np.ndarray], axis: float, end: float) -> _Kernels:
            at_x, at_y = grid[0] + end * span * math.cos(axis), grid[1] + end * span * math.sin(axis)
            deviations = np.array([1, 2.5]) * max(0.9 * span, 0.6 * pixel)
            return [(gaussian_weights(at_x, x, sd), gaussian_weights(at_y, y, sd)) for sd in deviations]

        # For each span, the inputs at both ends of the correlator along each axis.
        self.inputs = [
            [kernels(span, grid, axis, end) for axis in _AXES for end in (-0.5, 0.5)]
            for span, grid in zip(_SPANS, self.grids, strict=True)
        ]
        self.pools = [np.hstack([self.pool(*grid), self.pool(*grid, widen=3)]) for grid in self.grids]
        direction, pattern = np.array([(math.radians(n.direction), n.pattern) for n in neurons]).T
        cosine = np.cos(np.r_[_AXES, _AXES + np.pi][:, None] - direction)
        tuning = np.exp((4 - 3 * pattern) * cosine)
        self.tuning = tuning / tuning.sum(0)

    def _respond(self, contrast: np.ndarray) -> np.ndarray:
        def arms(kernels: _Kernels) -> list[np.ndarray]:
            signal = _centre_surround(contrast, kernels)
            return [causal_filter(signal, arm) for arm in self.temporal]

        return self._correlate(arms, len(contrast) - self.history)

    def _respond_to_filtered(self, filtered: np.ndarray) -> np.ndarray:
        def arms(kernels: _Kernels) -> list[np.ndarray]:
            return [_centre_surround(arm, kernels) for arm in filtered]

        return self._correlate(arms, filtered.shape[1])

    def _correlate(self, arms: Callable[[_Kernels], list[np.ndarray]], frames: int) -> np.ndarray:
        """Return responses (frames, neurons). ``arms`` gives an input's prompt and delayed signals."""
        pooled = np.zeros((2 * len(_AXES), frames, 2, len(self.neurons)))
        for scale in np.unique(self.scale):
            ends = [[np.tanh(arm / _SATURATING_CONTRAST) for arm in arms(end)] for end in self.inputs[scale]]
            pairs = zip(ends[::2], ends[1::2], strict=True)
            opponent = np.stack([first[1] * second[0] - first[0] * second[1] for first, second in pairs])
            motion = np.maximum(np.concatenate([opponent, -opponent]), 0).reshape(*pooled.shape[:2], -1)
            pooled += (motion @ self.pools[scale]).reshape(pooled.shape) * (self.scale == scale)
        centre, surround = np.einsum("dn,dtpn->ptn", self.tuning, pooled)
        opposite = np.einsum("dn,dtn->tn", np.roll(self.tuning, len(_AXES), axis=0), pooled[:, :, 0])
        return (np.logaddexp(0, 20 * (centre - 0.7 * opposite) - 1.5) + 0.02) / (1 + 5 * surround)


def _centre_surround(contrast: np.ndarray, kernels: _Kernels) -> np.ndarray:
    """Filter (time, height, width) with a difference of Gaussians, giving (time, rows, columns)."""
    time, height, width = contrast.shape
    centre, surround = (
        down @ (contrast.reshape(-1, width) @ across.T).reshape(time, height, -1) for across, down in kernels
    )
    return centre - surround


def _biphasic(elapsed: np.ndarray, frame_rate: float) -> np.ndarray:
    """A fast gamma-shaped lobe less half of a slower one."""
    fastest = max(_TIME_CONSTANT, 0.5 / frame_rate)
    lobes = [(u := np.maximum(elapsed, 0) / tau) ** 2 * np.exp(-u) for tau in (fastest, 2 * fastest)]
    return lobes[0] / lobes[0].sum() - 0.5 * lobes[1] / lobes[1].sum()
