"""A prior on one neuron's *what* that favours neither pattern nor component cells, and its posterior.

    what = gain(scale) ring(direction, speed, concentration) + untuned + symmetric + free

A filter's share of the *ring* is its temporal gain for its own spatial frequency moving at the neuron's
velocity, times exp(concentration (|cos angle| - 1)). A concentration of 0 is the whole velocity plane of a
pattern cell (Simoncelli & Heeger 1998), and a high one is a single direction. All rings on a grid are equally
likely. The other terms are Gaussian: one ignores direction, one is mirrored about the preferred direction,
and one is independent noise. Their variances follow those that maximize the marginal likelihood (MacKay
1992), so a neuron that is no ring is not made into one.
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
_COARSE_OFFSETS, _MEDIUM_OFFSETS, _FINE_OFFSETS = range(0, 360, 20), range(-12, 13, 3), range(-4, 5, 2)
_HARMONICS = 5
# The SD of the ring's gains; and the variances that the untuned, each harmonic and the free term start from.
_RING_GAIN, _UNTUNED, _SYMMETRIC, _FREE = 0.15, 1e-3, 2e-4, 1e-4
_ROUNDS, _UPDATES = 2, 3
# Part of what the residual terms explain is a misfit that is peculiar to movies, and harms plaids.
_TEMPERING = 0.35


class GaussianLikelihood(NamedTuple):
    """exp(linear_term . w - w . curvature . w / 2), as a function of weights w."""

    curvature: Tensor
    linear_term: Tensor

    def marginalize(self, covariance: Tensor) -> "GaussianLikelihood":
        """Integrate out an added term of the weights, which is Gaussian with this covariance."""
        identity = torch.eye(len(covariance)).to(covariance)
        both = torch.cat([self.curvature, self.linear_term[:, None]], 1)
        solved = torch.linalg.solve(identity + self.curvature @ covariance, both)
        return GaussianLikelihood(solved[:, :-1], solved[:, -1])


class Posterior(NamedTuple):
    """``mean`` is (weights,), and ``draws`` (draws, weights)."""

    mean: Tensor
    draws: Tensor


class VelocityPrior:
    """The prior on a neuron's weights over (channel, direction, scale), flattened; in float64 on the CPU."""

    @torch.no_grad()
    def __init__(self, bank: GaborFilters) -> None:
        def per_weight(values: Tensor) -> Tensor:
            return values.cpu().double().expand(bank.shape).flatten()

        channels, directions, scales = bank.shape
        self.angle = per_weight(torch.deg2rad(bank.directions().T))
        self.spatial = per_weight(bank.spatial_frequency().T.repeat(2, 1))
        self.temporal = per_weight(bank.temporal_frequency()[:, None, None])
        self.duration = per_weight(bank.temporal_width()[:, None, None])
        scale, channel = per_weight(torch.arange(scales)), per_weight(torch.arange(channels)[:, None, None])
        self.smooth = _squared_exponential(channel, 1.0) * _squared_exponential(scale, 0.8)
        gain_covariance = _squared_exponential(torch.arange(scales).double(), 1.0)
        self.gains = _RING_GAIN * torch.linalg.cholesky(gain_covariance)[scale.long()]
        self.harmonics = min(_HARMONICS, directions // 2)
        # From where the finest filters cannot tell motion from rest, to where it outruns the coarsest.
        bandwidth = 1 / (2 * math.pi * self.duration)
        slowest = (bandwidth / self.spatial).min() / 4
        fastest = ((self.temporal + bandwidth) / self.spatial).max()
        self.speeds = 2 ** torch.arange(slowest.log2().item(), fastest.log2().item(), _SPEED_STEP).double()

    def posterior(self, likelihood: GaussianLikelihood, draws: int, random: torch.Generator) -> Posterior:
        """Search the rings from coarse to fine while fitting the variances, and average over the finest."""
        identity = torch.eye(len(self.angle), dtype=torch.float64)
        marginal = likelihood.marginalize(_UNTUNED * self.smooth + 5 * _FREE * identity)
        direction, ring = self._best_ring(0.0, _COARSE_OFFSETS, marginal)
        direction, ring = self._best_ring(direction, _MEDIUM_OFFSETS, marginal)
        variances = identity.new_tensor([_UNTUNED, *[_SYMMETRIC] * self.harmonics, _FREE])
        orders = torch.arange(self.harmonics + 1)[:, None]
        for _ in range(_ROUNDS):
            cosines = (orders * (self.angle - math.radians(direction))).cos()
            terms = torch.cat([self.smooth * cosines[:, None] * cosines[..., None], identity[None]])
            variances = _fit_variances(variances, terms, likelihood.marginalize(ring @ ring.T))
            variances[1:] *= _TEMPERING
            covariance = torch.tensordot(variances, terms, 1)
            marginal = likelihood.marginalize(covariance)
            direction, ring = self._best_ring(direction, _FINE_OFFSETS, marginal)

        rings = self._rings(direction, _FINE_OFFSETS, self.speeds)
        evidence, gains, precision = _ring_fits(rings, marginal)
        mean = evidence.softmax(0) @ (rings @ gains[..., None])[..., 0]
        chosen = torch.multinomial(evidence.softmax(0), draws, replacement=True, generator=random)
        drawn = gains[chosen] + _sample_normal(precision[chosen].inverse(), draws, random)
        rings = torch.cat([mean[None], (rings[chosen] @ drawn[..., None])[..., 0]])
        weights = rings + (marginal.linear_term - rings @ marginal.curvature) @ covariance
        deviations = _sample_normal(covariance - covariance @ marginal.curvature @ covariance, draws, random)
        return Posterior(weights[0], weights[1:] + deviations)

    def _rings(self, direction: float, offsets: range, speeds: Tensor) -> Tensor:
        """(offsets x speeds x concentrations, weights, scales): weights for gains of unit variance."""
        directions = torch.deg2rad(direction + self.angle.new_tensor(offsets))
        along = (self.angle - directions[:, None, None, None]).cos()
        plane = gabor_spectrum(self.temporal - self.spatial * speeds[:, None, None] * along, self.duration)
        arc = (along.new_tensor(_CONCENTRATIONS)[:, None] * (along.abs() - 1)).exp()
        return (plane * arc).flatten(0, 2)[..., None] * self.gains

    def _best_ring(
        self, around: float, offsets: range, likelihood: GaussianLikelihood
    ) -> tuple[float, Tensor]:
        """The direction and the ring of highest marginal likelihood, among ``around + offsets`` degrees."""
        rings = self._rings(around, offsets, self.speeds[::2])
        evidence = _ring_fits(rings, likelihood)[0]
        best = int(evidence.argmax())
        return around + offsets[best * len(offsets) // len(rings)], rings[best]


def _fit_variances(variances: Tensor, terms: Tensor, likelihood: GaussianLikelihood) -> Tensor:
    """A few fixed-point updates of the variances of Gaussian ``terms``, (terms, weights, weights)."""
    for _ in range(_UPDATES):
        curvature, unexplained = likelihood.marginalize(torch.tensordot(variances, terms, 1))
        ratio = (terms @ unexplained @ unexplained) / (terms.flatten(1) @ curvature.flatten()).clamp(
            min=1e-30
        )
        variances = variances * ratio.clamp(0.05, 20)
    return variances


def _ring_fits(rings: Tensor, likelihood: GaussianLikelihood) -> tuple[Tensor, Tensor, Tensor]:
    """Each ring's log marginal likelihood, and the posterior mean and precision of its gains."""
    rows, (curvature, linear_term) = rings.mT.contiguous(), likelihood
    precision = (rows @ curvature) @ rings + torch.eye(rings.shape[-1]).to(linear_term)
    gains = torch.linalg.solve(precision, (rows @ linear_term)[..., None])[..., 0]
    return 0.5 * ((gains * (rows @ linear_term)).sum(1) - precision.logdet()), gains, precision


def _sample_normal(covariance: Tensor, draws: int, random: torch.Generator) -> Tensor:
    """Draw (draws, size) zero-mean normal vectors. One covariance, or one a draw; it may be singular."""
    variances, axes = torch.linalg.eigh(covariance)
    deviates = torch.randn(draws, covariance.shape[-1], generator=random, dtype=covariance.dtype)
    return (axes @ (deviates * variances.clamp(min=0).sqrt())[..., None])[..., 0]


def _squared_exponential(index: Tensor, width: float) -> Tensor:
    """The covariance (n, n) of a Gaussian process over ``index``, with a length scale of ``width``."""
    return (-0.5 * ((index[:, None] - index) / width) ** 2).exp()
