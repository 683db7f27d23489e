"""A prior on one neuron's *what* that favours neither pattern nor component cells, and its posterior.

    what = gain(scale) ring(direction, speed, concentration) + untuned + symmetric + free

A filter's share of the *ring* is its temporal gain for its own spatial frequency moving at the neuron's
velocity, times exp(concentration (|cos angle| - 1)). A concentration of 0 is the whole velocity plane of a
pattern cell (Simoncelli & Heeger 1998), and a high one is a single direction. All rings on a grid are equally
likely. The other terms are Gaussian: one ignores direction, one is mirrored about the preferred direction,
and one is independent noise. Their variances follow those that maximize the marginal likelihood (MacKay
1992), so a neuron that is no ring is not made into one.

The likelihood is exp(pull . what - what . curvature . what / 2) throughout.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mtnet.layers.gabor.filters import GaborFilters
from mtnet.layers.gabor.spectrum import gabor_spectrum

_CONCENTRATIONS = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0)
# Speeds are half octaves apart while the direction is sought, and then quarter octaves.
_SPEED_STEP = 0.25
# Degrees: the whole circle, then about the best of those, and then about the best again.
_CIRCLE, _NEARBY, _CLOSE = range(0, 360, 20), range(-12, 13, 3), range(-4, 5, 2)
_HARMONICS = 5
# The SD of the ring's gains; and the variances that the untuned, each harmonic and the free term start from.
_RING_GAIN, _UNTUNED, _SYMMETRIC, _FREE = 0.15, 1e-3, 2e-4, 1e-4
_ROUNDS, _UPDATES = 2, 3
# Part of what the residual terms explain is a misfit that is peculiar to movies, and harms plaids.
_TEMPERING = 0.35


class Posterior(NamedTuple):
    """``mean`` is (weights,), and ``draws`` (draws, weights)."""

    mean: Tensor
    draws: Tensor


class VelocityPrior:
    """For weights on a bank's (channel, direction, scale), flattened. It works in float64 on the CPU."""

    @torch.no_grad()
    def __init__(self, bank: GaborFilters) -> None:
        def each(values: Tensor) -> Tensor:
            return values.cpu().double().expand(bank.shape).flatten()

        channels, directions, scales = bank.shape
        self.angle = each(torch.deg2rad(bank.directions().T))
        self.spatial = each(bank.spatial_frequency().T.repeat(2, 1))
        self.temporal = each(bank.temporal_frequency()[:, None, None])
        self.duration = each(bank.temporal_width()[:, None, None])
        scale, channel = each(torch.arange(scales)), each(torch.arange(channels)[:, None, None])
        self.smooth = _nearness(channel, 1.0) * _nearness(scale, 0.8)
        self.gains = _RING_GAIN * torch.linalg.cholesky(_nearness(torch.arange(scales).double(), 1.0))
        self.gains = self.gains[scale.long()]
        self.harmonics = min(_HARMONICS, directions // 2)
        # From where the finest filters cannot tell motion from rest, to where it outruns the coarsest.
        reach = 1 / (2 * math.pi * self.duration)
        slowest, fastest = (reach / self.spatial).min() / 4, ((self.temporal + reach) / self.spatial).max()
        self.speeds = 2 ** torch.arange(slowest.log2().item(), fastest.log2().item(), _SPEED_STEP).double()

    def posterior(self, curvature: Tensor, pull: Tensor, draws: int, random: torch.Generator) -> Posterior:
        """From a likelihood's (weights, weights) ``curvature`` and (weights,) ``pull``."""
        identity = torch.eye(len(pull)).to(pull)
        unaimed = _without(_UNTUNED * self.smooth + 5 * _FREE * identity, curvature, pull)
        direction, ring = self._best(0.0, _CIRCLE, unaimed)
        direction, ring = self._best(direction, _NEARBY, unaimed)
        variances = pull.new_tensor([_UNTUNED, *[_SYMMETRIC] * self.harmonics, _FREE])
        for _ in range(_ROUNDS):
            waves = (torch.arange(self.harmonics + 1)[:, None] * (self.angle - math.radians(direction))).cos()
            terms = torch.cat([self.smooth * waves[:, None] * waves[..., None], identity[None]])
            variances = _likeliest(variances, terms, *_without(ring @ ring.T, curvature, pull))
            variances[1:] *= _TEMPERING
            covariance = torch.tensordot(variances, terms, 1)
            left = _without(covariance, curvature, pull)
            direction, ring = self._best(direction, _CLOSE, left)

        rings = self._rings(direction, _CLOSE, self.speeds)
        evidence, gains, precision = _ring_fits(rings, *left)
        mean = evidence.softmax(0) @ (rings @ gains[..., None])[..., 0]
        chosen = torch.multinomial(evidence.softmax(0), draws, replacement=True, generator=random)
        drawn = gains[chosen] + _normal(precision[chosen].inverse(), draws, random)
        rings = torch.cat([mean[None], (rings[chosen] @ drawn[..., None])[..., 0]])
        weights = rings + (left[1] - rings @ left[0]) @ covariance
        scatter = _normal(covariance - covariance @ left[0] @ covariance, draws, random)
        return Posterior(weights[0], weights[1:] + scatter)

    def _rings(self, direction: float, turns: range, speeds: Tensor) -> Tensor:
        """(turns x speeds x concentrations, weights, scales): weights for gains of unit variance."""
        directions = torch.deg2rad(direction + self.angle.new_tensor(turns))
        along = (self.angle - directions[:, None, None, None]).cos()
        plane = gabor_spectrum(self.temporal - self.spatial * speeds[:, None, None] * along, self.duration)
        arc = (along.new_tensor(_CONCENTRATIONS)[:, None] * (along.abs() - 1)).exp()
        return (plane * arc).flatten(0, 2)[..., None] * self.gains

    def _best(self, around: float, turns: range, likelihood: tuple[Tensor, Tensor]) -> tuple[float, Tensor]:
        rings = self._rings(around, turns, self.speeds[::2])
        evidence = _ring_fits(rings, *likelihood)[0]
        best = int(evidence.argmax())
        return around + turns[best * len(turns) // len(rings)], rings[best]


def _without(covariance: Tensor, curvature: Tensor, pull: Tensor) -> tuple[Tensor, Tensor]:
    """The curvature and pull that are left once a Gaussian term of the weights is integrated out."""
    identity = torch.eye(len(pull)).to(pull)
    solved = torch.linalg.solve(identity + curvature @ covariance, torch.cat([curvature, pull[:, None]], 1))
    return solved[:, :-1], solved[:, -1]


def _likeliest(variances: Tensor, terms: Tensor, curvature: Tensor, pull: Tensor) -> Tensor:
    """A few fixed-point updates of the variances of Gaussian ``terms``, (terms, weights, weights)."""
    for _ in range(_UPDATES):
        left, unexplained = _without(torch.tensordot(variances, terms, 1), curvature, pull)
        ratio = (terms @ unexplained @ unexplained) / (terms.flatten(1) @ left.flatten()).clamp(min=1e-30)
        variances = variances * ratio.clamp(0.05, 20)
    return variances


def _ring_fits(rings: Tensor, curvature: Tensor, pull: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each ring's log marginal likelihood, and the posterior mean and precision of its gains."""
    rows = rings.mT.contiguous()
    precision = (rows @ curvature) @ rings + torch.eye(rings.shape[-1]).to(pull)
    gains = torch.linalg.solve(precision, (rows @ pull)[..., None])[..., 0]
    return 0.5 * ((gains * (rows @ pull)).sum(1) - precision.logdet()), gains, precision


def _normal(covariance: Tensor, draws: int, random: torch.Generator) -> Tensor:
    """(draws, size), for one covariance or one a draw, which may be singular."""
    variances, axes = torch.linalg.eigh(covariance)
    deviates = torch.randn(draws, covariance.shape[-1], generator=random, dtype=covariance.dtype)
    return (axes @ (deviates * variances.clamp(min=0).sqrt())[..., None])[..., 0]


def _nearness(index: Tensor, width: float) -> Tensor:
    return (-0.5 * ((index[:, None] - index) / width) ** 2).exp()
