"""MT neurons after Simoncelli & Heeger (1998, Vision Res 38:743).

V1 filters are third derivatives of a space-time Gaussian along 28 directions of (x, y, t), at three
spatial scales. Their squared outputs are divided by the local energy of all of them. An MT neuron
pools these over space with zero-mean weights that favour one velocity's plane, half-squares the
sum, and is divided by the summed response of MT neurons of all velocities at its place.
"""

import math

import numpy as np
from scipy.special import eval_hermitenorm

from mtnet.simulation.population import Neuron, Population, causal_filter, gaussian_weights
from mtnet.stimuli.movie import Geometry

# The Gaussian's SDs. A third derivative peaks at sqrt(3) / (2 pi SD): 0.9, 0.45, 0.22 cycles/deg and 16 Hz.
_FINEST_DEGREES, _SCALES, _SECONDS = 0.306, 3, 0.017
# In SDs of the Gaussian: the filters' delay, the spacing of sites, and the normalization pool's SD.
_DELAY, _SPACING, _POOL = 4.0, 1.25, 3.0
# The contrast of a grating at which V1 responses are half saturated.
_SEMISATURATION_CONTRAST = 0.1
# MT's resting drive and semisaturation, where a preferred full-contrast grating drives V1 to about 1.
_MT_REST, _MT_SEMISATURATION = 0.06, 0.3
# Orders of the separable derivatives (x, y, t) that any third directional derivative is a sum of.
_ORDERS = [(x, y, 3 - x - y) for x in range(4) for y in range(4 - x)]
# Squared third derivatives are polynomials of degree 6 in the direction, which 28 samples determine.
_DIRECTIONS = 28


class SimoncelliHeeger(Population):
    """A pattern cell draws on the whole ring on its plane, a component cell on one part of it."""

    def __init__(self, neurons: list[Neuron], geometry: Geometry) -> None:
        super().__init__(neurons, geometry)
        pixel, frame = 1 / (geometry.pixels_per_degree or 1), 1 / geometry.frame_rate
        # On a coarse movie the filters grow, so that it still samples them.
        deviations = max(_FINEST_DEGREES, pixel) * 2.0 ** np.arange(_SCALES)
        seconds = max(_SECONDS, frame)
        self.history = math.ceil(2 * _DELAY * seconds / frame)
        self.temporal = _derivatives(_DELAY * seconds - np.arange(self.history + 1) * frame, seconds, frame)
        x, y = self.coordinates()
        grids = [self.coordinates(_SPACING * deviation) for deviation in deviations]
        self.spatial = [
            (_derivatives(x - gx[:, None], deviation, pixel), _derivatives(y - gy[:, None], deviation, pixel))
            for (gx, gy), deviation in zip(grids, deviations, strict=True)
        ]
        self.blurs = [
            [
                (gaussian_weights(gx, fx, _POOL * deviation), gaussian_weights(gy, fy, _POOL * deviation))
                for fx, fy in grids
            ]
            for (gx, gy), deviation in zip(grids, deviations, strict=True)
        ]
        self.pools = [self.pool(*grid) for grid in grids]
        self.directions = _half_sphere(_DIRECTIONS)
        self.steering = _steering(self.directions)
        # The speed whose plane is at 45 degrees for each scale.
        self.unit_speeds = deviations / seconds
        self.weights = np.stack([self._weights(n.direction, n.speed, n.pattern) for n in neurons])
        # The (direction, speed) of the MT neurons in the normalization pool.
        pool = [(0.0, 0.0)] + [(d, 8.0) for d in range(0, 360, 60)] + [(d, 24.0) for d in range(15, 360, 30)]
        self.mt_pool_weights = np.stack([self._weights(direction, speed, 1.0) for direction, speed in pool])

    def _weights(self, direction: float, speed: float, pattern: float) -> np.ndarray:
        """(scales x directions,) weights on V1; the best grating's drive is near 1."""
        angle, around = math.radians(direction), np.linspace(-np.pi / 2, np.pi / 2, 24, endpoint=False)
        ring = np.exp(-0.5 * (around * (1 - pattern) / 0.35) ** 2)
        # Slow neurons draw on fine scales and fast ones on coarse scales.
        shares = [math.exp(-0.5 * math.log2(max(1.5 * speed, 12) / one) ** 2) for one in self.unit_speeds]
        by_scale = []
        for unit_speed, share in zip(self.unit_speeds, shares, strict=True):
            # Frequencies (fx, fy, ft) of a pattern moving at v satisfy ft = -v . (fx, fy).
            slope = math.atan2(speed, unit_speed)
            along = [math.cos(angle) * math.cos(slope), math.sin(angle) * math.cos(slope), -math.sin(slope)]
            across = [-math.sin(angle), math.cos(angle), 0.0]
            on_plane = np.outer(np.cos(around), along) + np.outer(np.sin(around), across)
            tuning = ring @ (on_plane @ self.directions.T) ** 6
            # Less the mean over the sphere, 1/7 of a sixth power's peak, so that off-plane energy suppresses.
            tuning -= ring.sum() / 7
            weights = np.linalg.solve((self.directions @ self.directions.T) ** 6, tuning / tuning.max())
            by_scale.append(weights * share)
        return (np.concatenate(by_scale) / sum(shares)).astype(np.float32)

    def _respond(self, contrast: np.ndarray) -> np.ndarray:
        return self._from_derivatives([self._differentiate(contrast, *kernels) for kernels in self.spatial])

    def _respond_to_filtered(self, filtered: np.ndarray) -> np.ndarray:
        _, time, height, width = filtered.shape
        rows = filtered.reshape(len(filtered), -1, width)
        return self._from_derivatives(
            [
                np.stack([down[y] @ (rows[t] @ across[x].T).reshape(time, height, -1) for x, y, t in _ORDERS])
                for across, down in self.spatial
            ]
        )

    def _from_derivatives(self, derivatives: list[np.ndarray]) -> np.ndarray:
        """(time, neurons) from each scale's separable third derivatives."""
        linear = (np.tensordot(self.steering, basis, 1) for basis in derivatives)
        energies = [np.square(responses, out=responses) for responses in linear]
        totals = [energy.mean(0) for energy in energies]
        pooled = []
        for energy, blurs, pool in zip(energies, self.blurs, self.pools, strict=True):
            local = sum(down @ total @ across.T for total, (across, down) in zip(totals, blurs, strict=True))
            # Contrast c gives a grating's best filter a mean square of c^2 / 2, and the pool 1/7 of it.
            energy *= 1 / (7 * local + _SEMISATURATION_CONTRAST**2 / 2)
            pooled.append((energy.reshape(-1, len(pool)) @ pool).reshape(_DIRECTIONS, -1, pool.shape[1]))
        complex_cells = np.concatenate(pooled)
        drive = np.einsum("nv,vtn->tn", self.weights, complex_cells)
        pool_drive = np.tensordot(self.mt_pool_weights, complex_cells, 1)
        own, others = (np.maximum(linear + _MT_REST, 0) ** 2 for linear in (drive, pool_drive))
        return own / ((own + others.sum(0)) / 4 + _MT_SEMISATURATION**2)

    def _differentiate(self, contrast: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
        """One scale's separable third derivatives: (derivatives, time, rows, columns)."""
        time, height, width = contrast.shape
        by_x = [(contrast.reshape(-1, width) @ kernel.T).reshape(time, height, -1) for kernel in across]
        return np.stack([causal_filter(down[y] @ by_x[x], self.temporal[t]) for x, y, t in _ORDERS])


def _derivatives(offsets: np.ndarray, deviation: float, step: float) -> np.ndarray:
    """Derivatives 0 to 3 of a unit-area Gaussian, as weights on samples ``step`` apart: (4, *offsets)."""
    u = np.clip(offsets / deviation, -7, 7)
    gaussian = np.exp(-0.5 * u**2) * step / (deviation * math.sqrt(2 * math.pi))
    return np.stack([eval_hermitenorm(order, u) * gaussian for order in range(4)]).astype(np.float32)


def _half_sphere(count: int) -> np.ndarray:
    """(count, 3) evenly spread unit vectors; a vector and its opposite give the same squared filter."""
    height, turn = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - math.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=1)


def _steering(directions: np.ndarray) -> np.ndarray:
    """(directions, separable derivatives): the expansion of (d . gradient)^3, with unit peak gain."""
    multinomial = [6 / math.prod(map(math.factorial, orders)) for orders in _ORDERS]
    peak_gain = 3**1.5 * math.exp(-1.5)
    return ((directions[:, None] ** np.array(_ORDERS)).prod(2) * multinomial / peak_gain).astype(np.float32)
