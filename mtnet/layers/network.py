"""A free-form convolutional network: a yardstick for prediction, whose weights stand for no mechanism."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from mtnet.layers.description import NeuronView
from mtnet.layers.pixel_front_end import PixelFrontEnd
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import Clips, Drive, Input, full_precision, without_autocast
from mtnet.layers.stage import Stage, register_stage

# The kernels' sizes: the second layer's in frames, and each layer's side in positions.
SECOND_LAGS = 3
_FIRST_KERNEL, _SECOND_KERNEL = 7, 3
# The second layer has a stride of 2 along an axis with more positions than this.
_MAX_UNSTRIDED_POSITIONS = 16
# The rate of the second layer's Laplace prior, relative to the first's.
_SECOND_SPARSITY = 2 / 3
# The rate of the Laplace prior on *what*, relative to that on the free weights.
_WHAT_SPARSITY = 0.1


@register_stage
class NetworkCore(PixelFrontEnd):
    """Features as (batch, time, channel, row, column), which all the neurons share.

        first = f(space * time * contrast)        second = f(mixing * first)

    Each * is a convolution, and f is the GELU. The first layer's filters are sums of a few shared time
    courses, each with its own picture of 7 x 7 bins. The second spans 3 frames and 3 x 3 places. There is no
    batch norm, whose statistics would not be those of the averaged weights.

    Args:
        geometry, binning: see ``PixelFrontEnd``.
        eyes: 2 gives each eye its own filters; 1 averages the eyes.
        lags, time_courses: the length of the shared time courses in frames, and their number.
        channels: of each layer.
        sparsity: the rate of a Laplace prior on the filters.
    """

    role = "front_end"
    title = "Network"
    unknown_scale_error = (
        "This network was fitted to a movie of unknown scale, so gratings and dots cannot be drawn for it."
    )

    def __init__(
        self,
        *,
        geometry: Mapping[str, Any],
        binning: int,
        eyes: int,
        lags: int,
        time_courses: int,
        channels: int,
        sparsity: float,
    ) -> None:
        super().__init__(geometry, binning, contrast=torch.tensor(1.0))
        self.eyes, self.sparsity = eyes, sparsity
        bins = [axis.bins for axis in self.axes()]
        self.first_stride = 2 if min(bins) > 1 else 1
        positions = [math.ceil(count / self.first_stride) for count in bins]
        self.second_stride = [1 + (count > _MAX_UNSTRIDED_POSITIONS) for count in positions]
        self.grid = [
            math.ceil(count / step) for count, step in zip(positions, self.second_stride, strict=True)
        ]
        first, second = (
            [side if count > 1 else 1 for count in bins] for side in (_FIRST_KERNEL, _SECOND_KERNEL)
        )
        # Bumps that tile the lags, most densely where latencies usually lie.
        peaks = (lags - 1) * torch.linspace(0.4, 0.85, time_courses)[:, None] ** 2
        bumps = torch.exp(-0.5 * ((torch.arange(lags) - peaks) / (0.3 * lags / time_courses)) ** 2)
        self.time = Quantity(functional.normalize(bumps), step=0.3)
        self.space = _random_kernels((channels, eyes * time_courses, *first), start=0.5, step=2.0)
        self.mixing = _random_kernels((channels, SECOND_LAGS * channels, *second), start=1.0, step=1.0)
        self.bias = Quantity(torch.zeros(2, channels))

    def history(self, frame_rate: float) -> int:
        return self.time.raw.shape[1] + SECOND_LAGS - 2

    def calibrate(self, signal: Input) -> None:
        if isinstance(signal, Clips):
            self.background.copy_(signal.frames.mean())
            contrast = self.binned_contrast(signal.frames)
            self.contrast.copy_(contrast.std().clamp(min=1e-3))

    def penalty(self) -> Tensor:
        return self.sparsity * (self.space().abs().sum() + _SECOND_SPARSITY * self.mixing().abs().sum())

    def forward(self, stimulus: Input) -> Tensor:
        return self.filter_stimulus(stimulus)

    def describe(self, neuron: NeuronView) -> str:
        return (
            "This is a free-form convolutional network, fitted as a yardstick. Compare its held-out scores "
            "with those of a readable model of the same recording: what it gains is response that the "
            "readable model leaves unexplained, at the least. "
            "Its weights stand for no mechanism, and its tuning curves are only predictions."
        )

    def pixel_spacing(self) -> float:
        return self.binning * self.first_stride

    def working_size(self) -> int:
        return max(self.mixing.raw.shape[1] * math.prod(axis.bins for axis in self.axes()), self.binning**2)

    def filter_contrast(self, contrast: Tensor) -> Tensor:
        if contrast.shape[2] != self.eyes:
            contrast = contrast.mean(2, keepdim=True).expand(-1, -1, self.eyes, -1, -1)
        time_courses = functional.normalize(self.time()).flip(1) / self.contrast
        filtered = contrast.unfold(1, time_courses.shape[1], 1) @ time_courses.T
        filtered = filtered.movedim(-1, 3).flatten(2, 3)
        first = _conv_gelu(filtered, self.space(), self.bias()[0], self.first_stride)
        lagged = first.unfold(1, SECOND_LAGS, 1).movedim(-1, 2).flatten(2, 3)
        return _conv_gelu(lagged, self.mixing(), self.bias()[1], self.second_stride)


def _random_kernels(shape: tuple[int, ...], start: float, step: float) -> Quantity:
    """Random kernels. ``start`` and ``step`` are in units of the weight that gives an output of SD 1."""
    unit = math.prod(shape[1:]) ** -0.5
    return Quantity(start * unit * torch.randn(shape), step=step * unit)


def _conv_gelu(maps: Tensor, weights: Tensor, bias: Tensor, stride: int | list[int]) -> Tensor:
    padding = [side // 2 for side in weights.shape[2:]]
    summed = functional.conv2d(maps.flatten(0, 1), weights, bias, stride, padding)
    return functional.gelu(summed).unflatten(0, maps.shape[:2])


@register_stage
class NetworkReadout(Stage):
    """weight(channel, place) = what(channel) Gaussian(place) + free(channel, place), for each neuron.

    The Gaussian needs few spikes, and the free weights, under a Laplace prior of rate ``sparsity``, add what
    it cannot express. Its centre and width are in halves of the frame, with y downward.
    """

    title = ""
    removable = False

    def __init__(self, *, neurons: int, channels: int, rows: int, columns: int, sparsity: float) -> None:
        super().__init__()
        self.sparsity = sparsity
        self.what = Quantity(0.1 * torch.randn(neurons, channels))
        self.centre = Quantity(torch.zeros(neurons, 2), step=0.3, bounds=(-1.0, 1.0))
        self.width = Quantity(torch.full((neurons, 2), 0.55), log=True, step=0.5, bounds=(0.02, 4.0))
        step = 0.3 / math.sqrt(channels * rows * columns)
        self.free = Quantity(torch.zeros(neurons, channels, rows, columns), step=step)

    def penalty(self) -> Tensor:
        return self.sparsity * (self.free().abs().sum() + _WHAT_SPARSITY * self.what().abs().sum())

    def forward(self, features: Tensor) -> Drive:
        free, profiles = self.free(), []
        for axis, count in enumerate(free.shape[2:]):
            positions = (2 * torch.arange(count).to(free) + 1) / count - 1
            distance = (positions - self.centre()[:, axis, None]) / self.width()[:, axis, None]
            # Of unit norm, so that its width does not change the size of the sum.
            profiles.append((0.5 * (-(distance**2)).log_softmax(1)).exp())
        with without_autocast(features):
            weights = free + torch.einsum("nc,nh,nw->nchw", self.what(), *profiles)
            return Drive(full_precision(features).flatten(2) @ weights.flatten(1).T)
