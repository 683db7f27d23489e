"""The power that moving dots give each Gabor filter, and its covariance between the eyes.

Dots that move at velocity v have all their power on the plane ft = f . v, so with P their spatial
spectrum, H a filter's frequency response and z = even + i odd its output,

    <z_right conj(z_left)> = 4 correlation integral P(f) |H(f, f . v)|^2 exp(-2 pi i fx disparity) df
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from mtnet.layers.gabor.filters import GaborFilters
from mtnet.layers.gabor.lattice import Axis
from mtnet.layers.gabor.spectrum import Passband
from mtnet.stimuli import Dots

# Degrees; incoherent dots are averaged over these directions.
_NOISE_DIRECTIONS = np.arange(0, 360, 7.5)
_FINE_FRAME_RATE = 1000.0
# SDs, in dot radii, of Gaussians whose weighted sum is the field's autocorrelation. A Gaussian times a
# Gabor's spectrum integrates in closed form; ten of them give a filter's power within 1% up to 1.5 cycles
# a radius.
_WIDTHS = np.geomspace(0.1, 0.8, 10)


class _Motion(NamedTuple):
    """Rigidly moving fields, one a row: (x, y) velocity, disparity, and the terms of ``autocorrelation``."""

    velocity: np.ndarray
    disparity: np.ndarray
    weights: np.ndarray
    widths: np.ndarray


def dot_moments(bank: GaborFilters, dots: Dots, shift: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return the means over dot fields of |z|^2, in an eye that sees the dots, and of z_right conj(z_left).

    Both are (trials, channels, directions, scales), for filters with no frame edges, pixels or frames.
    The second is complex, and zero where one eye sees nothing. ``shift`` is (scales,): how many degrees
    to the right of the left eye's filters the right eye's lie.
    """
    return _moments(dots, shift is not None, partial(_ideal_covariance, bank, shift))


def sampled_dot_moments(bank: GaborFilters, dots: Dots) -> tuple[Tensor, Tensor]:
    """``dot_moments`` for the sampled kernels that a bank applies to its movies, with one value a site."""
    return _moments(dots, False, partial(_sampled_covariance, bank))


def _moments(
    dots: Dots, shifted: bool, covariance: Callable[[_Motion, bool], Tensor]
) -> tuple[Tensor, Tensor]:
    """Mix coherent and incoherent dots. ``covariance``'s flag means between the eyes, not within one."""
    present = dots.present
    correlation, disparity = dots.pairing()
    speed, coherence = np.where(present, dots.speed, 0.0), np.where(present, dots.coherence, 1.0)
    weights, widths = autocorrelation(dots)

    def fields(rows: np.ndarray, direction: np.ndarray) -> _Motion:
        angle = np.deg2rad(direction)
        velocity = speed[rows, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
        return _Motion(velocity, disparity[rows], weights[rows], widths[rows])

    def mixed(interocular: bool) -> Tensor:
        """The covariance of coherent and of noise dots, weighted by each trial's coherence."""
        total = covariance(fields(np.arange(len(dots)), np.where(present, dots.direction, 0.0)), interocular)
        noisy = np.flatnonzero(coherence < 1)
        if not len(noisy):
            return total
        # Noise dots are the same whatever the direction of the rest, so trials share them.
        table = np.column_stack([speed, disparity, weights, widths])[noisy]
        _, first, index = np.unique(table, axis=0, return_index=True, return_inverse=True)
        around = (fields(np.full(len(_NOISE_DIRECTIONS), row), _NOISE_DIRECTIONS) for row in noisy[first])
        noise = torch.stack([covariance(field, interocular).mean(0) for field in around])
        noise_index = np.zeros(len(dots), dtype=np.int64)
        noise_index[noisy] = index.reshape(-1)
        coherent_fraction = _to_tensor(coherence, total.real, 4)
        noise = noise[torch.as_tensor(noise_index, device=noise.device)]
        return coherent_fraction * total + (1 - coherent_fraction) * noise

    # Rounding in a sum of terms of both signs can leave a filter that sees nothing just below zero.
    power = mixed(False).clamp(min=0)
    cross = mixed(True) if shifted or disparity.any() else torch.complex(power, torch.zeros_like(power))
    return power, cross * _to_tensor(correlation, power, 4)


def _ideal_covariance(bank: GaborFilters, shift: Tensor | None, fields: _Motion, interocular: bool) -> Tensor:
    """The integral for ideal filters, term by term. Axes: row, term, channel, direction, scale."""
    angle, frequency = torch.deg2rad(bank.directions()).T, bank.spatial_frequency().T.repeat(2, 1)
    width = bank.width().permute(2, 1, 0).repeat(1, 2, 1)
    x, y = (_to_tensor(component, angle, 5) for component in fields.velocity.T)
    gap = _to_tensor(fields.disparity, angle, 5) - (0 if shift is None else shift)
    cos, sin = angle.cos(), angle.sin()
    # Vectors are taken along the envelope's two axes, where the integral over space factors.
    if bank.oblique:
        peak, velocity = (frequency, 0 * frequency), (x * cos + y * sin, y * cos - x * sin)
        gaps = (gap * cos, -gap * sin)
    else:
        peak, velocity, gaps = (frequency * cos, frequency * sin), (x, y), (gap, 0 * gap)
    rate, duration = bank.temporal_frequency()[:, None, None], _effective_duration(bank)[:, None, None]
    blur = _to_tensor(fields.widths / math.sqrt(2), angle, 5)
    band = Passband(peak, width.unbind(), rate, duration, velocity, blur)
    weight = _to_tensor(8 * math.pi * fields.weights * fields.widths**2, angle, 5)
    return (weight * (band.covariance(gaps) if interocular else band.power)).sum(1)


def _effective_duration(bank: GaborFilters) -> Tensor:
    """(channels,): the SD of the Gaussian that passes as much white noise as the cut temporal envelope."""
    rate = bank.geometry.frame_rate if bank.geometry else _FINE_FRAME_RATE
    return 1 / (2 * math.sqrt(math.pi) * rate * bank.temporal_envelope(rate)[1].square().sum(1) + 1e-6)


def _sampled_covariance(bank: GaborFilters, fields: _Motion, interocular: bool) -> Tensor:
    """The same integral as a sum over pairs of frames and pairs of bins, in which x and y factor."""
    geometry = bank.geometry
    if geometry is None:
        raise TypeError("Only a bank with a geometry has sampled kernels.")
    rows, columns = bank.axes(geometry)
    temporal = _kernel_autocorrelation(bank.temporal_kernels(geometry.frame_rate))
    taps = (temporal.shape[-1] + 1) // 2
    travel = fields.velocity[:, :, None] * np.arange(1 - taps, taps) / geometry.frame_rate
    # Rows are counted downward and y upward, hence the sign.
    offsets = travel[:, 0] - interocular * fields.disparity[:, None], -travel[:, 1]
    like = temporal.real
    across = _bin_covariance(columns, offsets[0], fields.widths) * fields.weights[:, None, :, None]
    down = _bin_covariance(rows, offsets[1], fields.widths)
    tables = [torch.as_tensor(table).to(like).to(temporal.dtype) for table in (across, down)]
    scales = []
    for kernels in zip(*bank.spatial_kernels((rows, columns)), strict=True):
        x, y = (
            torch.einsum("rltn,opn->rlotp", table, _kernel_autocorrelation(kernel))
            for table, kernel in zip(tables, kernels, strict=True)
        )
        scales.append((y.transpose(-1, -2) @ x).flatten(-2))
    spatial = torch.cat(scales, dim=-1)
    total = torch.einsum("cl,rlds->rcds", temporal, torch.cat([spatial, spatial.conj()], dim=2))
    return total if interocular else total.real


def _kernel_autocorrelation(kernel: Tensor) -> Tensor:
    """sum_a g(a + n) conj(g(a)) for |n| < size; axis 1 holds the real and imaginary parts of g."""
    size = kernel.shape[-1]
    spectrum = torch.fft.fft(torch.complex(*kernel.unbind(1)), 2 * size - 1)
    return torch.fft.ifft(spectrum * spectrum.conj()).roll(size - 1, -1)


def _bin_covariance(axis: Axis, offsets: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(rows, lags, terms, 2 bins - 1): each term's mean over two bins, n bins plus ``offsets`` apart."""
    distance = np.abs(np.arange(-axis.bins, axis.bins + 1) + offsets[:, :, None, None] / axis.pitch)
    width = widths[:, None, :, None] / axis.pitch
    z_score = np.minimum(distance / width, 9.0)
    # Averaging over both bins is the second difference of the Gaussian's second integral. That is a
    # ramp, whose second difference is a triangle, plus this bump.
    density, tail = np.exp(-0.5 * z_score**2) / math.sqrt(2 * math.pi), scipy.special.ndtr(-z_score)
    bump = width * (density - z_score * tail)
    return math.sqrt(2 * math.pi) * width * (np.diff(bump, 2) + np.maximum(1 - distance[..., 1:-1], 0))


def _to_tensor(values: np.ndarray, like: Tensor, dimensions: int) -> Tensor:
    """Convert ``values`` to the type and device of ``like``, adding trailing axes up to ``dimensions``."""
    return torch.as_tensor(values.reshape(values.shape + (1,) * (dimensions - values.ndim))).to(like)


def autocorrelation(dots: Dots) -> tuple[np.ndarray, np.ndarray]:
    """Weights and SDs (deg), each (trials, terms), of the covariance of the contrast at two points:

        sum_term weight exp(-distance^2 / 2 SD^2)

    The weights of a blank screen are zero.
    """
    present = dots.present
    radius, contrast = np.where(present, dots.radius, 1.0), np.where(present, dots.contrast, 0.0)
    coverage = np.pi * radius**2 * np.where(present, dots.density, 1.0)
    weights = np.stack([_gaussian_weights(value) for value in coverage.tolist()])
    return weights * contrast[:, None] ** 2, radius[:, None] * _WIDTHS


@lru_cache(maxsize=4096)
def _gaussian_weights(coverage: float) -> np.ndarray:
    """The Gaussians' weights for discs of unit radius, ``coverage`` of which cover a point on average."""
    distance, weight, transform = _least_squares()
    overlap = (2 * np.arccos(distance / 2) - distance * np.sqrt(1 - distance**2 / 4)) / np.pi
    # Signs are independent, so two points covary only if one dot is the front one at both.
    same_dot = overlap / (2 - overlap) * -np.expm1(-coverage * (2 - overlap))
    return transform @ (same_dot * weight)


@lru_cache(maxsize=1)
def _least_squares() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature nodes and weights, and the map from an autocorrelation there to the Gaussians' weights."""
    nodes, weight = np.polynomial.legendre.leggauss(96)
    distance, frequency = nodes + 1, np.geomspace(0.01, 6, 300)[:, None]
    hankel = 2 * np.pi * distance * scipy.special.j0(2 * np.pi * frequency * distance)
    spectra = 2 * np.pi * _WIDTHS**2 * np.exp(-2 * (np.pi * frequency * _WIDTHS) ** 2)
    # Relative to the spectrum's f^-3 envelope, and easing off where a dot has next to no power.
    importance = (1 + (frequency / 0.3) ** 3) / (1 + (frequency / 0.7) ** 2)
    return distance, weight, np.linalg.lstsq(spectra * importance, hankel * importance)[0]
