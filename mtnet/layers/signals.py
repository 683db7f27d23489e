"""The data types that pass between stages: clips of movie, V1 activity, and a readout's drive."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from mtnet.stimuli import Dots, Gratings


@dataclass
class Clips:
    """Stretches of movie: luminance from 0 to 1 as (batch, time, eye, height, width), and its sampling."""

    frames: Tensor
    frame_rate: float
    pixels_per_degree: float | None = None


Input = Clips | Gratings | Dots


@dataclass(frozen=True)
class Sites:
    """Where the filters sit. A site is one position of one spatial scale; a scale's sites are adjacent.

    Attributes:
        position: (sites, 2), x rightward and y upward from the centre of the frame, in degrees.
        spacing: (sites,), the distance between neighbours of the site's scale, in degrees.
        membership: (scales, sites), 1 where the site belongs to the scale and 0 elsewhere.
    """

    position: Tensor
    spacing: Tensor
    membership: Tensor

    @classmethod
    def centred(cls, scales: int, like: Tensor) -> "Sites":
        """One site a scale, at the centre, with the device and type of ``like``."""
        identity = torch.eye(scales, dtype=like.dtype, device=like.device)
        return cls(like.new_zeros(scales, 2), like.new_ones(scales), identity)

    def spread(self, by_scale: Tensor) -> Tensor:
        """Give each site its scale's value: (..., scales) to (..., sites)."""
        return by_scale.index_select(-1, self.membership.argmax(0))

    def average(self, by_site: Tensor) -> Tensor:
        """The mean over each scale's sites: (..., sites) to (..., scales)."""
        return by_site @ (self.membership / self.membership.sum(1, keepdim=True)).T

    def gaussian(self, centre: Tensor, width: Tensor) -> Tensor:
        """Weights (..., sites) that sum to 1 in each scale, for a ``centre`` and an SD of shape (..., 2).

        The SD is widened by a third of the grid's spacing, so that a narrow pool between two sites
        interpolates them and keeps a gradient on its position.
        """
        variance = width[..., None, :] ** 2 + (self.spacing[:, None] / 3) ** 2
        log_weight = -0.5 * ((self.position - centre[..., None, :]) ** 2 / variance).sum(-1)
        by_scale = log_weight[..., None, :].masked_fill(self.membership == 0, -torch.inf)
        return by_scale.softmax(-1).sum(-2)


@dataclass(frozen=True)
class Activity:
    """A population of V1-like units.

    Attributes:
        values: (batch, time, eye, channel, direction, site). A channel is a temporal filter (and,
            for simple cells, a phase). Direction d + directions / 2 is opposite to direction d.
            An eye axis of 1 means that both eyes see the same.
        sites: the layout of the last axis.
        quadrature: the odd filters' output while ``values`` is the even ones'; ``None`` once rectified.
        steady: if true, the batch axis is trials and the time axis holds equally likely samples of
            a steady response (over phases or dot positions), which the cascade averages at its end.
        beats: for steady samples that form one cycle, the frequency in cycles a frame that each term
            of their real Fourier transform stands for: (trials, samples // 2 + 1).
        linear: once rectified, the even and odd outputs from which ``values`` came.
        drive: (batch, time, neurons), input from a side path for the readout to add to its centre. It
            ends on the same frame as ``values``, but may start later.
    """

    values: Tensor
    sites: Sites
    quadrature: Tensor | None = None
    steady: bool = False
    beats: Tensor | None = None
    linear: tuple[Tensor, ...] = ()
    drive: Tensor | None = None

    def with_values(self, values: Tensor) -> "Activity":
        """Return a copy with new, rectified ``values``; the linear outputs move to ``linear``."""
        linear = self.linear if self.quadrature is None else (self.values, self.quadrature)
        return replace(self, values=values, quadrature=None, linear=linear)

    def from_frame(self, first: int) -> "Activity":
        """Return the rectified activity from frame ``first`` on."""
        return replace(self, values=self.values[:, first:], linear=tuple(x[:, first:] for x in self.linear))


class Drive(NamedTuple):
    """A readout's output, each (batch, time, neurons): summed input, and a divisive surround (0 or more)."""

    centre: Tensor
    surround: Tensor | None = None


def full_precision(tensor: Tensor) -> Tensor:
    """Half-precision values as float32; float32 and float64 as they are."""
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def without_autocast(tensor: Tensor) -> torch.autocast:
    """A context in which matrix products on ``tensor``'s device keep their inputs' precision."""
    kind = tensor.device.type
    return torch.autocast(kind if torch.amp.is_autocast_available(kind) else "cpu", enabled=False)


def floored_deviation(units: Tensor) -> Tensor:
    """Each column's SD, floored so that dividing by it does not amplify a near-constant one without limit."""
    variance = units.var(0, correction=0)
    return (variance + 1e-6 * variance.mean() + 1e-20).sqrt()


def causal_filter(signal: Tensor, kernel: Tensor) -> Tensor:
    """Filter (..., time, neurons) by (neurons, lags), where entry k weighs k frames ago, without padding."""
    series = signal.flatten(0, -3).transpose(1, 2)
    filtered = functional.conv1d(series, kernel.flip(1)[:, None], groups=len(kernel))
    return filtered.transpose(1, 2).unflatten(0, signal.shape[:-2])
