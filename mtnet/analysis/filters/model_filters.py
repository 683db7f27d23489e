"""A fitted neuron's linear, excitatory and suppressive filters, and tests of them on recorded responses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from mtnet.analysis.filters.matched_noise import PixelBins
from mtnet.analysis.filters.quadratic import QuadraticModel, Subspace
from mtnet.data.recording import Block
from mtnet.stimuli import Movie

FALSE_DISCOVERY_RATE = 0.05
# No more of either sign are tested.
MAX_FILTERS = 8
# Responses further apart than this are taken to be independent.
_SEGMENT_SECONDS = 1.0


class Excerpt(NamedTuple):
    """A stretch of a recording.

    Attributes:
        frames: (time, rows, columns) of contrast.
        responses, repeats: (time, neurons), the mean response in each frame and how many repeats gave it.
    """

    frames: Tensor
    responses: np.ndarray
    repeats: np.ndarray


class Significant(NamedTuple):
    """Whether the linear filter is significant, and which eigenvectors are, strongest first."""

    linear: bool
    excitatory: list[int]
    suppressive: list[int]


def read_excerpts(blocks: Sequence[Block], bins: PixelBins, max_values: int) -> list[Excerpt]:
    """Read the blocks' binned frames and mean responses, up to ``max_values`` bins in all."""
    excerpts, remaining = [], max_values // bins.count
    for block in blocks:
        if isinstance(block.stimulus, Movie) and (stop := min(len(block.stimulus), remaining)):
            counts = block.frame_counts()[:, :stop]
            repeats = (~np.isnan(counts)).sum(0)
            responses = np.nansum(counts, 0) / np.maximum(repeats, 1)
            excerpts.append(Excerpt(bins.read(block.stimulus, 0, stop), responses, repeats))
            remaining -= stop
    return excerpts


def significant_filters(
    model: QuadraticModel,
    excerpts: Sequence[Excerpt],
    column: int,
    mean: float,
    frame_rate: float,
    kernel: np.ndarray,
) -> Significant:
    """Test whether the responses rise with each excitatory filter's energy, and fall with each suppressive's.

    The filters are fixed beforehand, so on held-out data these are ordinary one-sided tests, which are
    corrected together by Benjamini & Hochberg's (1995) rule. All energies rise with a natural movie's
    contrast, so the energy of the remaining dimensions is regressed out (for suppression, excitation too).

    Args:
        column: the neuron's, in the excerpts' responses.
        mean: the movie's mean contrast.
        kernel: (lags,), how a rate spreads into later responses, as through a calcium indicator.
    """
    lags = len(model.subspace.time)
    excerpts = [excerpt for excerpt in excerpts if len(excerpt.frames) >= lags]
    if not excerpts:
        return Significant(False, [], [])
    outputs = torch.cat([model.subspace.project(excerpt.frames - mean) for excerpt in excerpts])
    responses = np.concatenate([excerpt.responses[lags - 1 :, column] for excerpt in excerpts])
    repeats = np.concatenate([excerpt.repeats[lags - 1 :, column] for excerpt in excerpts])
    linear, energies = (outputs @ model.linear).numpy(), (outputs @ model.eigenvectors.T).square().numpy()
    strengths = model.strengths()
    excitatory = np.flatnonzero(strengths > 0)[:MAX_FILTERS]
    suppressive = np.flatnonzero(strengths < 0)[::-1][:MAX_FILTERS]
    others = np.delete(energies, [*excitatory, *suppressive], axis=1)
    contrast = others.sum(1) / max(others.shape[1], 1)
    segment = max(lags, len(kernel), math.ceil(_SEGMENT_SECONDS * frame_rate))

    def test(features: list[np.ndarray], covariates: list[np.ndarray]) -> np.ndarray:
        tested, given = _convolved(features, kernel), _convolved(covariates, kernel)
        return _p_values(tested, given, responses, repeats, segment)

    # Compressed, so that a few frames of very high contrast do not decide the test.
    excitation = [np.arcsinh(linear), np.log1p(energies[:, excitatory])]
    # Binary noise has a fixed total energy, so what excites leaves less for the rest, as if that suppressed.
    explained = [np.log1p(contrast), *excitation, energies[:, excitatory], linear * np.abs(linear)]
    p_values = np.concatenate(
        [test(excitation, [np.log1p(contrast)]), test([-np.log1p(energies[:, suppressive])], explained)]
    )
    passed = scipy.stats.false_discovery_control(p_values) <= FALSE_DISCOVERY_RATE
    excites, suppresses = np.split(passed[1:], [len(excitatory)])
    has_linear = bool(passed[0]) and model.linear_strength > 0
    return Significant(has_linear, excitatory[excites].tolist(), suppressive[suppresses].tolist())


def _convolved(columns: list[np.ndarray], kernel: np.ndarray) -> np.ndarray:
    """Stack signals as (time, signals), remove their means, and filter them causally."""
    signals = np.column_stack(columns)
    return scipy.signal.lfilter(kernel, 1.0, signals - signals.mean(0), axis=0) if signals.size else signals


def _p_values(
    features: np.ndarray, covariates: np.ndarray, responses: np.ndarray, weights: np.ndarray, segment: int
) -> np.ndarray:
    """One-sided score tests that the responses rise with each of (time, features), given the covariates.

    The score's error comes from its scatter over segments, which allows for correlations in time.
    """
    kept = weights > 0
    if kept.sum() < 3 * segment:
        return np.ones(features.shape[1])
    root = np.sqrt(weights[kept])[:, None]
    design = np.column_stack([np.ones(len(covariates)), covariates])[kept] * root
    values = np.column_stack([responses, features])[kept] * root
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    scores = np.add.reduceat(residuals[:, :1] * residuals[:, 1:], np.arange(0, len(values), segment))
    error = scores.std(0, ddof=1) / math.sqrt(len(scores))
    return scipy.stats.t.sf(scores.mean(0) / np.maximum(error, 1e-30), len(scores) - 1)


@dataclass(frozen=True, repr=False)
class Filters:
    """The first two Wiener kernels of a whole model, under Gaussian noise with the training movies' spectrum.

    Filters lie on the pixels and frames of ``model.geometry``, with lag 0 first and row 0 at the top. Only
    the excitatory and suppressive filters that held-out responses confirm are given, so there may be none.

    Attributes:
        linear_strength: the spike-triggered average of the linear filter's output, in SDs of that output.
        linear_is_significant: whether held-out responses confirm the linear filter.
        excitatory_strengths, suppressive_strengths: (filters,), the spike-triggered mean square of each
            filter's output over its variance, less 1. They are above 0 and below 0, respectively.
    """

    linear_strength: float
    linear_is_significant: bool
    excitatory_strengths: np.ndarray
    suppressive_strengths: np.ndarray
    # The pixels are computed when asked for: a large population's would not fit in memory.
    _bins: PixelBins
    _subspace: Subspace
    _coefficients: Tensor

    @classmethod
    def of(cls, model: QuadraticModel, significant: Significant, bins: PixelBins) -> "Filters":
        """The significant filters of a quadratic model."""
        gradient = model.mean_rate * model.linear_strength * model.linear
        chosen = [*significant.excitatory, *significant.suppressive]
        coefficients = torch.cat([gradient[None], model.eigenvectors[chosen]])
        excitatory = model.strengths()[significant.excitatory]
        suppressive = model.strengths()[significant.suppressive]
        linear = model.linear_strength, significant.linear
        return cls(*linear, excitatory, suppressive, bins, model.subspace, coefficients)

    @property
    def linear(self) -> np.ndarray:
        """(lags, height, width): the mean gradient of the rate, positive where light excites.

        It is in spikes/s for a change of 1 in a pixel's contrast, which runs from -1 (black) to 1 (white).
        """
        return self._on_pixels(slice(1))[0] / (self._bins.rows.binning * self._bins.columns.binning)

    @property
    def excitatory(self) -> np.ndarray:
        """(filters, lags, height, width), strongest first. Each has unit norm, and its sign is arbitrary."""
        return _unit_norm(self._on_pixels(slice(1, 1 + len(self.excitatory_strengths))))

    @property
    def suppressive(self) -> np.ndarray:
        """(filters, lags, height, width), like ``excitatory``."""
        return _unit_norm(self._on_pixels(slice(1 + len(self.excitatory_strengths), None)))

    def __repr__(self) -> str:
        return (
            f"Filters(linear strength {self.linear_strength:.2f}, {len(self.excitatory_strengths)} "
            f"excitatory, {len(self.suppressive_strengths)} suppressive)"
        )

    def _on_pixels(self, which: slice) -> np.ndarray:
        return self._bins.to_pixels(self._subspace.expand(self._coefficients[which])).contiguous().numpy()


def _unit_norm(filters: np.ndarray) -> np.ndarray:
    return filters / np.sqrt(np.square(filters).sum((1, 2, 3), keepdims=True))
