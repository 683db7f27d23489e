"""Filtering with complex kernels of the form g(x) g(y) g(t), as small real matrix products."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

# Frames that one banded matrix product yields: more wastes products on zeros, fewer on copies.
_BLOCKS = (8, 7, 6, 9, 5, 10, 4, 11)


def filter_space(frames: Tensor, columns: Sequence[Tensor], rows: Sequence[Tensor]) -> Tensor:
    """Project frames on every separable spatial kernel.

    Args:
        frames: (frames, height, width).
        columns: for each scale, the real and imaginary parts of g(x): (orientations, 2, nx, width).
        rows: the same for g(y): (orientations, 2, ny, height).

    Returns:
        (frames, 2, orientations, sites), real part first. Sites run over scales, then rows, then columns.
    """
    products = part_products(frames, columns, rows)
    real_real, real_imaginary, imaginary_real, imaginary_imaginary = products.unbind(1)
    return torch.stack([real_real - imaginary_imaginary, real_imaginary + imaginary_real], dim=1)


def part_products(frames: Tensor, columns: Sequence[Tensor], rows: Sequence[Tensor]) -> Tensor:
    """As ``filter_space``, but each part of g(x) with each part of g(y): (frames, 4, orientations, sites)."""
    count, height, width = frames.shape
    lines, scales = frames.reshape(-1, width).T, []
    for column, row in zip(columns, rows, strict=True):
        orientations, _, ny, _ = row.shape
        across = (column.reshape(-1, width) @ lines).view(orientations, -1, height)
        down = row.flatten(1, 2).transpose(1, 2)
        products = across * down if height == 1 else across @ down
        by_part = products.view(orientations, 2, -1, count, 2, ny).permute(3, 1, 4, 0, 5, 2)
        scales.append(by_part.reshape(count, 4, orientations, -1))
    return torch.cat(scales, dim=-1)


def filter_time(spatial: Tensor, temporal: Tensor) -> tuple[Tensor, Tensor]:
    """Convolve spatial projections with complex temporal kernels, for both directions of each orientation.

    Args:
        spatial: (batch, time, 2, orientations, sites), from ``filter_space``.
        temporal: real and imaginary parts of g(t), (channels, 2, taps); tap k weighs the frame k ago.

    Returns:
        Even and odd outputs, each (batch, time - taps + 1, channels, 2 x orientations, sites). The
        second half of the directions has the conjugate spatial kernel, so it prefers the opposite motion.
    """
    batch, time, _, orientations, sites = spatial.shape
    channels, _, taps = temporal.shape
    length = time - taps + 1
    block = min(_BLOCKS, key=lambda size: length % size > 0)
    span = block + taps - 1
    padded = functional.pad(spatial.flatten(2), (0, 0, 0, -length % block))
    starts = torch.arange(0, length, block, device=spatial.device)
    index = (starts[:, None] + torch.arange(span, device=spatial.device)).flatten()
    windows = padded.index_select(1, index).view(-1, 2 * span, orientations * sites)

    def apply(weights: list[Tensor]) -> Tensor:
        oldest_first = torch.stack(weights, dim=1).view(channels, 2, 2, taps).flip(-1)
        band = torch.stack([functional.pad(oldest_first, (lag, block - 1 - lag)) for lag in range(block)])
        matrix = band.transpose(-1, -2).reshape(1, -1, 2 * span)
        output = torch.bmm(matrix.expand(len(windows), -1, -1), windows)
        output = output.view(batch, -1, channels, 2 * orientations, sites)
        return output if output.shape[1] == length else output[:, :length]

    real, imaginary = temporal.unbind(1)
    return apply([real, -imaginary, real, imaginary]), apply([imaginary, real, imaginary, -real])
