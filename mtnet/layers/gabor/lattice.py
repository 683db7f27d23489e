"""Where a bank's filters and a frame's pixels lie along one axis."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional


@dataclass(frozen=True)
class Axis:
    """One axis of a frame whose pixels are averaged in bins. Coordinates grow with the pixel index.

    Attributes:
        pixels: the frame's size.
        binning: pixels a bin. A last, partial bin is filled with background.
        pixel_size: degrees.
    """

    pixels: int
    binning: int
    pixel_size: float

    @property
    def bins(self) -> int:
        return -(-self.pixels // self.binning)

    @property
    def pitch(self) -> float:
        """Degrees a bin."""
        return self.binning * self.pixel_size

    @property
    def centre(self) -> float:
        """The middle of the frame, in bins."""
        return (self.pixels - self.binning) / (2 * self.binning)

    def coordinates(self, like: Tensor) -> Tensor:
        """(bins,): each bin's distance from the middle of the frame, in degrees."""
        return (torch.arange(self.bins, dtype=like.dtype, device=like.device) - self.centre) * self.pitch

    def grid(self, count: int, stride: int, like: Tensor) -> Tensor:
        """(count,): positions ``stride`` bins apart around the middle of the frame, in degrees."""
        steps = torch.arange(count, dtype=like.dtype, device=like.device) - (count - 1) / 2
        return steps * (stride * self.pitch)


def frame_axes(height: int, width: int, binning: int, pixels_per_degree: float | None) -> tuple[Axis, Axis]:
    """The (row, column) axes of a frame. With an unknown scale a pixel stands in for the degree."""
    pixel_size = 1 / (pixels_per_degree or 1)
    return Axis(height, min(binning, height), pixel_size), Axis(width, min(binning, width), pixel_size)


def bin_frames(frames: Tensor, rows: Axis, columns: Axis, background: Tensor) -> Tensor:
    """Luminance (..., height, width) as contrast about ``background``, (..., row bins, column bins)."""
    size = (rows.binning, columns.binning)
    if size == (1, 1):
        return (frames - background) * 2
    if rows.pixels % rows.binning or columns.pixels % columns.binning:
        padding = (0, -columns.pixels % columns.binning, 0, -rows.pixels % rows.binning)
        frames = functional.pad(frames - background, padding) + background
    # Sums of strided views are several times faster than avg_pool2d on a CPU.
    by_row = frames[..., :: rows.binning, :]
    for offset in range(1, rows.binning):
        by_row = by_row + frames[..., offset :: rows.binning, :]
    total = by_row[..., :: columns.binning] - background * (size[0] * size[1])
    for offset in range(1, columns.binning):
        total = total + by_row[..., offset :: columns.binning]
    return total * (2 / (size[0] * size[1]))
