"""A pymoten pyramid's filters, as the kernels of our factored bank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import torch
from torch import Tensor

# Below this a weight is far under pymoten's own mask; keeping it would only breed slow denormal numbers.
_SMALLEST_WEIGHT = 1e-9
# pymoten zeroes the pixels at which |even| + |odd| is no more than this.
_MASK_LIMIT = 1e-3
# The most by which leaving out basis vectors may change a kernel, whose peak is 1.
_BASIS_TOLERANCE = 2e-4


@dataclass(frozen=True)
class PyramidKernels:
    """Kernels for ``layers.factored``, and where each of pymoten's filters is in their output.

    A direction and its mirror images share g(x) and g(y) up to conjugation, so the spatial kernels
    are those of the first quadrant alone.

    Attributes:
        columns: g(x) for each scale, (quadrant angles, 2, positions, width).
        row_basis, rows: all g(y) are smooth, so they are sums of a few vectors, (basis, height). ``rows``
            has the weights of these for each scale, (quadrant angles, 2, positions, basis).
        temporal: (channels, 2, taps), newest frame first.
        quadrant_angle: (orientations,), each orientation's index into the quadrant angles.
        mirror: (orientations, 1), -1 where the orientation's g(x) is the conjugate of that angle's.
        order: (filters,), indices into the flattened (channel, direction, site) output.
        outside: (n,), the sites beyond the frame, which ``include_edges`` adds. Only their faint tails
            see the movie, so for them pymoten's mask matters, and it does not factor.
        outside_kernels: their whole, masked kernels: (pixels, 2, orientations, n).
    """

    columns: list[Tensor]
    row_basis: Tensor
    rows: list[Tensor]
    temporal: Tensor
    quadrant_angle: Tensor
    mirror: Tensor
    order: Tensor
    outside: Tensor
    outside_kernels: Tensor


def kernels_for(filters: Sequence[Mapping[str, float]], height: int, width: int) -> PyramidKernels:
    """Translate ``pyramid.filters``, whose lengths are in frame heights and whose y runs downward."""

    def field(name: str) -> np.ndarray:
        return np.fromiter(map(itemgetter(name), filters), np.float64, len(filters))

    direction = (field("direction") % 360).round(9)
    orientations, orientation = np.unique((direction % 180).round(9), return_inverse=True)
    angles, quadrant_angle = np.unique(np.minimum(orientations, 180 - orientations), return_inverse=True)
    cosine, sine = np.cos(np.radians(angles))[:, None, None], np.sin(np.radians(angles))[:, None, None]

    x, y = np.linspace(0, filters[0]["aspect_ratio"], width), np.linspace(0, 1, height)
    centre_x, centre_y = field("centerh"), field("centerv")
    # Pairs are packed in complex numbers, which NumPy sorts much faster than rows.
    scales, scale = np.unique(field("spatial_freq") + 1j * field("spatial_env"), return_inverse=True)
    columns, rows, site = [], [], np.empty(len(filters), dtype=np.int64)
    layout: list[tuple[float, float, float, float]] = []
    for index, (frequency, deviation) in enumerate(zip(scales.real, scales.imag, strict=True)):
        xs, column = np.unique(centre_x[scale == index], return_inverse=True)
        ys, row = np.unique(centre_y[scale == index], return_inverse=True)
        columns.append(_gabor(x - xs[:, None], deviation, -frequency * cosine))
        rows.append(_gabor(y - ys[:, None], deviation, frequency * sine))
        site[scale == index] = len(layout) + row * len(xs) + column
        layout += [(site_x, site_y, frequency, deviation) for site_y in ys for site_x in xs]
    outside = [i for i, (cx, cy, *_) in enumerate(layout) if not (0 <= cx <= x[-1] and 0 <= cy <= 1)]
    dense = torch.empty(height * width, 2, len(orientations), len(outside))
    for index, position in enumerate(outside):
        dense[..., index] = _masked_kernel(x, y, np.radians(orientations), *layout[position])

    taps = int(filters[0]["filter_temporal_width"])
    channels, channel = np.unique(field("temporal_freq") + 1j * field("temporal_env"), return_inverse=True)
    cycles = channels.real[:, None] * taps / filters[0]["stimulus_fps"]
    temporal = _gabor(np.arange(taps) / taps - 0.5, channels.imag[:, None], cycles)

    opposite = direction >= 180
    order = ((channel * 2 + opposite) * len(orientations) + orientation) * len(layout) + site
    mirror = torch.from_numpy(np.where(orientations > 90, -1, 1)[:, None]).float()
    indices = [torch.as_tensor(index, dtype=torch.long) for index in (quadrant_angle, order, outside)]
    _, strengths, basis = torch.linalg.svd(
        torch.cat([row.flatten(0, 2) for row in rows]), full_matrices=False
    )
    basis = basis[strengths > _BASIS_TOLERANCE]
    rows = [row @ basis.T for row in rows]
    return PyramidKernels(columns, basis, rows, temporal, indices[0], mirror, indices[1], indices[2], dense)


def _masked_kernel(
    x: np.ndarray, y: np.ndarray, angle: np.ndarray, cx: float, cy: float, frequency: float, deviation: float
) -> Tensor:
    """One site's kernels as (pixels, real and imaginary, orientations)."""
    x, y = (x - cx)[None, :, None], (y - cy)[:, None, None]
    cycles = frequency * (y * np.sin(angle) - x * np.cos(angle))
    kernel = np.exp(-(x**2 + y**2) / (2 * deviation**2) + 2j * np.pi * cycles).reshape(-1, len(angle))
    parts = np.stack([kernel.real, kernel.imag], axis=1)
    return torch.from_numpy(parts * (np.abs(parts).sum(1, keepdims=True) > _MASK_LIMIT))


def _gabor(distance: np.ndarray, deviation: np.ndarray | float, frequency: np.ndarray) -> Tensor:
    envelope, phase = np.exp(-0.5 * (distance / deviation) ** 2), 2 * np.pi * frequency * distance
    parts = np.stack([envelope * np.cos(phase), envelope * np.sin(phase)], axis=1)
    return torch.from_numpy(np.where(np.abs(parts) < _SMALLEST_WEIGHT, 0, parts)).float()
