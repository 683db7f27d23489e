"""The Gabor filters' frequency response, in closed form."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

if TYPE_CHECKING:
    from mtnet.layers.gabor import GaborBank


def gabor_spectrum(offset: Tensor, width: Tensor) -> Tensor:
    """A 1D Gabor's gain, 1 at its peak, at ``offset`` cycles a unit from it; ``width`` is its SD in units."""
    # The floor keeps denormal numbers, which are very slow to multiply, out of the tails.
    return (-2 * (math.pi * width * offset) ** 2).clamp(min=-30).exp()


def frequency_response(bank: "GaborBank", fx: Tensor, fy: Tensor, ft: Tensor) -> Tensor:
    """The complex gain of each scale's central filter, with no frame edges or pixels.

    The contrast c cos(2 pi (fx x + fy y - ft t) + phase) gives, at time 0,
    even + i odd = c (H(f) exp(i phase) + H(-f) exp(-i phase)), and |H| is 1 at the preferred frequency.

    Args:
        fx, fy, ft: cycles/deg (x rightward, y upward) and Hz, all of one shape (...).

    Returns:
        H as (..., channels, directions, scales).
    """
    angle = torch.deg2rad(bank.directions()).T
    preferred, width = bank.spatial_frequency().T.repeat(2, 1), bank.width().transpose(0, 1).repeat(2, 1, 1)
    fx, fy = fx[..., None, None], fy[..., None, None]
    first, second = fx - preferred * angle.cos(), fy - preferred * angle.sin()
    if bank.oblique:
        first, second = first * angle.cos() + second * angle.sin(), second * angle.cos() - first * angle.sin()
    space = gabor_spectrum(first, width[..., 0]) * gabor_spectrum(second, width[..., 1])
    time = gabor_spectrum(ft[..., None] - bank.temporal_frequency(), bank.temporal_width())
    offset = bank.offset()
    space = space * torch.exp(2j * math.pi * (fx * offset[:, 0] + fy * offset[:, 1]))
    time = time * torch.exp(2j * math.pi * ft[..., None] * bank.delay())
    return time[..., None, None] * space[..., None, :, :]
