"""The Gabor filters' frequency response: of the ideal filter, and of the kernels that meet a movie."""

import math

import torch
from torch import Tensor

from mtnet.layers.gabor.filters import FINE_FRAME_RATE, GaborFilters
from mtnet.layers.gabor.lattice import Axis


def gabor_spectrum(offset: Tensor, width: Tensor) -> Tensor:
    """A 1D Gabor's gain, 1 at its peak, at ``offset`` cycles a unit from it; ``width`` is its SD in units."""
    # The floor keeps denormal numbers, which are very slow to multiply, out of the tails.
    return (-2 * (math.pi * width * offset) ** 2).clamp(min=-30).exp()


def frequency_response(bank: GaborFilters, fx: Tensor, fy: Tensor, ft: Tensor) -> Tensor:
    """The complex gain of each scale's central filter, with no frame edges or pixels.

    The contrast c cos(2 pi (fx x + fy y - ft t) + phase) gives, at time 0,
    even + i odd = c (H(f) exp(i phase) + H(-f) exp(-i phase)), and |H| is 1 at the preferred frequency.

    Args:
        fx, fy, ft: cycles/deg (x rightward, y upward) and Hz, all of one shape (...).

    Returns:
        H as (..., channels, directions, scales).
    """
    time = gabor_spectrum(ft[..., None] - bank.temporal_frequency(), bank.temporal_width())
    time = time * _turned(ft[..., None] * bank.delay())
    return time[..., None, None] * spatial_response(bank, fx, fy)[..., None, :, :]


def spatial_response(bank: GaborFilters, fx: Tensor, fy: Tensor) -> Tensor:
    """The spatial factor of ``frequency_response``: (..., directions, scales)."""
    angle = torch.deg2rad(bank.directions()).T
    preferred, width = bank.spatial_frequency().T.repeat(2, 1), bank.width().transpose(0, 1).repeat(2, 1, 1)
    fx, fy = fx[..., None, None], fy[..., None, None]
    first, second = fx - preferred * angle.cos(), fy - preferred * angle.sin()
    if bank.oblique:
        first, second = first * angle.cos() + second * angle.sin(), second * angle.cos() - first * angle.sin()
    gain = gabor_spectrum(first, width[..., 0]) * gabor_spectrum(second, width[..., 1])
    offset = bank.offset()
    return gain * _turned(fx * offset[:, 0] + fy * offset[:, 1])


def temporal_response(bank: GaborFilters, ft: Tensor) -> Tensor:
    """The temporal factor for the kernel as it is applied, cut at lags 0 and ``window``: (..., channels).

    It is 0 for frequencies that the bank's frame rate cannot show.
    """
    frame_rate = bank.geometry.frame_rate if bank.geometry else FINE_FRAME_RATE
    kernels = torch.complex(*bank.temporal_kernels(frame_rate).unbind(1))
    lag = torch.arange(kernels.shape[1], dtype=ft.dtype, device=ft.device) / frame_rate
    distinct, index = ft.unique(return_inverse=True)
    gain = (_turned(distinct[:, None] * lag) @ kernels.T) * (distinct.abs() <= frame_rate / 2)[:, None]
    return gain.index_select(0, index.flatten()).unflatten(0, ft.shape)


def framed_response(bank: GaborFilters, axes: tuple[Axis, Axis], fx: Tensor, fy: Tensor) -> Tensor:
    """The spatial factor at every site, with the frame's edges and bins: (..., directions, sites)."""
    rows, columns = binned_waves(axes, torch.stack([fx, -fx]), torch.stack([fy, -fy]))

    def project(wave: Tensor, kernel: Tensor) -> Tensor:
        complex_kernel = torch.complex(*kernel.unbind(1))
        return (wave @ complex_kernel.flatten(0, 1).T).unflatten(-1, complex_kernel.shape[:2])

    scales = [
        (project(rows, down)[..., None] * project(columns / 2, across)[..., None, :]).flatten(-2)
        for across, down in zip(*bank.spatial_kernels(axes), strict=True)
    ]
    ahead, behind = torch.cat(scales, dim=-1)
    # The opposite direction has the conjugate kernel.
    return torch.cat([ahead, behind.conj()], dim=-2)


def binned_waves(axes: tuple[Axis, Axis], fx: Tensor, fy: Tensor) -> tuple[Tensor, Tensor]:
    """The (row, column) factors of exp(2 pi i (fx x + fy y)) after binning, each (..., bins).

    A wave too fine for the bins is 0: its alias would say nothing about the neuron.
    """
    waves = []
    # Rows are counted downward and y upward, hence the sign.
    for axis, frequency in zip(axes, (-fy[..., None], fx[..., None]), strict=True):
        pixel = torch.arange(axis.bins * axis.binning, dtype=fx.dtype, device=fx.device)
        wave = _turned(frequency * (pixel - (axis.pixels - 1) / 2) * axis.pixel_size)
        wave = wave * ((pixel < axis.pixels) & (frequency.abs() * axis.pitch <= 0.5))
        waves.append(wave.unflatten(-1, (axis.bins, axis.binning)).mean(-1))
    return waves[0], waves[1]


def _turned(cycles: Tensor) -> Tensor:
    angle = 2 * math.pi * cycles
    return torch.complex(angle.cos(), angle.sin())
