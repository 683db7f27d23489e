"""A smooth and local linear filter on the pixels, for each neuron."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor

from mtnet.layers.description import NeuronView, number
from mtnet.layers.pixel_front_end import PixelFrontEnd
from mtnet.layers.quantity import Length, Quantity
from mtnet.layers.signals import Clips, Drive, Input, causal_filter, full_precision, without_autocast
from mtnet.layers.stage import Stage, register_stage

# Hermite functions up to this order can make a surround, or an oriented field of three or four lobes.
_MAX_ORDER = 6
# Prior SDs: of the logarithm of a field's aspect ratio, and of a time course's weights, in units of drive.
_ASPECT_SD, _WEIGHT_SD = 0.3, 1.0
# Seconds over which a time course is smooth; latencies and lobes of visual neurons last longer than this.
_SMOOTH_SECONDS = 0.03


@register_stage
class LinearFilter(PixelFrontEnd):
    """drive(t) = sum_lag time_course(lag) sum_pixel field(pixel) contrast(pixel, t - lag).

    The field is a sum of Hermite functions about its centre, of which the first is a Gaussian, and has unit
    norm. Their weights' prior SD falls geometrically with their order, so the field is as local and smooth as
    the data allow.

    Args:
        geometry, binning: see ``PixelFrontEnd``.
        lags: the length of the time course, in frames.
        shape_prior: the factor by which the prior SD of a weight falls with each order, from 0 to 1.

    Attributes:
        centre, width: (neurons, 2), the Gaussian's position from the frame's centre and its SD, as x and y.
        shape: (neurons, orders in y, orders in x), the weights in prior SDs; the Gaussian's is held at 1.
        time_course: (neurons, lags), in prior SDs before it is smoothed; see ``temporal_filter``.
    """

    title = "Linear filter"
    unknown_scale_error = "This model was fitted to a movie of unknown scale, so it predicts movies only."

    def __init__(
        self, *, neurons: int, geometry: Mapping[str, Any], binning: int, lags: int, shape_prior: float = 0.4
    ) -> None:
        super().__init__(geometry, binning, contrast=torch.ones(neurons))
        self.shape_prior = shape_prior
        extent, pitch = float(self.geometry.extent.max()), max(axis.pitch for axis in self.axes())
        self.centre = Length(torch.zeros(neurons, 2), step=extent / 12, bounds=(-extent / 2, extent / 2))
        self.width = Length(
            torch.full((neurons, 2), max(pitch, extent / 8)), log=True, step=0.5, bounds=(pitch / 2, extent)
        )
        orders = [min(_MAX_ORDER + 1, axis.bins) for axis in self.axes()]
        self.shape = Quantity(torch.zeros(neurons, *orders))
        self.time_course = Quantity(torch.zeros(neurons, lags))

    def history(self, frame_rate: float) -> int:
        return self.time_course.raw.shape[1] - 1

    def calibrate(self, signal: Input) -> None:
        """Take the mean luminance, and scale each field's output to unit variance."""
        if isinstance(signal, Clips):
            self.background.copy_(signal.frames.mean())
            pooled = self._project_on_fields(self.binned_contrast(signal.frames))
            self.contrast.copy_(pooled.square().mean((0, 1)).sqrt().clamp(min=1e-3))

    def penalty(self) -> Tensor:
        aspect = self.width().log().diff(dim=1) / _ASPECT_SD
        return 0.5 * (self.shape().square().sum() + self.time_course().square().sum() + aspect.square().sum())

    def field(self) -> Tensor:
        """(neurons, row bins, column bins), each of unit norm."""
        rows, columns = self.axes()
        centre, width, shape = self.centre(), self.width(), self.shape()
        # Rows are counted downward and y upward, hence the sign.
        y = (-rows.coordinates(centre) - centre[:, 1:]) / width[:, 1:]
        x = (columns.coordinates(centre) - centre[:, :1]) / width[:, :1]
        down, across = hermite_functions(y, shape.shape[1]), hermite_functions(x, shape.shape[2])
        order = (torch.arange(shape.shape[1])[:, None] + torch.arange(shape.shape[2])).to(shape.device)
        weights = torch.where(order == 0, 1.0, shape * self.shape_prior**order)
        field = down.mT @ weights @ across
        return field / (field.square().sum((1, 2), keepdim=True) + 1e-12).sqrt()

    def temporal_filter(self) -> Tensor:
        """(neurons, lags): the weight of the field's output at each lag."""
        course = self.time_course()
        seconds = torch.arange(course.shape[1]).to(course) / self.geometry.frame_rate
        smoothing = (-0.5 * ((seconds[:, None] - seconds) / _SMOOTH_SECONDS) ** 2).clamp(min=-30).exp()
        return _WEIGHT_SD * course @ (smoothing / smoothing.sum(0))

    def forward(self, stimulus: Input) -> Drive:
        return Drive(self.filter_stimulus(stimulus))

    def describe(self, neuron: NeuronView) -> str:
        (x, y), width = self.centre()[0].tolist(), float(self.width()[0].prod().sqrt())
        return (
            f"One spatial field around x = {x:.1f} and y = {y:.1f} (SD {number(width, 2)}), in "
            f"{neuron.length} from the frame's centre, with one time course. Such a filter cannot prefer a "
            "direction of motion, so this model says nothing about whether the neuron does."
        )

    def for_neurons(self, columns: Sequence[int]) -> Stage:
        chosen = cast(LinearFilter, super().for_neurons(columns))
        # An analysis may have given the frame a scale of one pixel a degree, which the options lack.
        chosen.geometry = self.geometry
        return chosen

    def working_size(self) -> int:
        return max(math.prod(axis.bins for axis in self.axes()), self.binning**2)

    def _project_on_fields(self, contrast: Tensor) -> Tensor:
        """(batch, time, eye, rows, columns) through each field, as (batch, time, neurons)."""
        return full_precision(contrast).mean(2).flatten(2) @ self.field().flatten(1).T

    def filter_contrast(self, contrast: Tensor) -> Tensor:
        with without_autocast(contrast):
            return causal_filter(self._project_on_fields(contrast) / self.contrast, self.temporal_filter())


def hermite_functions(z: Tensor, count: int) -> Tensor:
    """The first ``count`` Hermite functions at ``z``, from exp(-z^2 / 2) on: (..., count, positions)."""
    # The floor keeps denormal numbers, which are very slow to multiply, out of the tails.
    z = z.clamp(-8, 8)
    functions = [torch.zeros_like(z), (-0.5 * z**2).exp()]
    for order in range(1, count):
        functions.append(math.sqrt(2 / order) * z * functions[-1] - math.sqrt(1 - 1 / order) * functions[-2])
    return torch.stack(functions[1:], dim=-2)
