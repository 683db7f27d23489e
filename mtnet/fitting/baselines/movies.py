"""The baseline for movies: the better of a smooth linear-nonlinear filter and ridge on motion energy."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Block
from mtnet.data.traces import detrended
from mtnet.fitting.baselines.features import MovieFeatures
from mtnet.fitting.baselines.regression import fit_linear_nonlinear
from mtnet.preprocessing.field_search import Fields, stimulus_binning

NAMES = ("linear-nonlinear filter", "ridge on motion energy")
# How far back the filters look, for spikes and for a calcium indicator.
_SPIKE_SECONDS, _CONTINUOUS_SECONDS = 0.5, 2.0
# The features of one pass over the movies, in half precision; a larger population takes several.
_MAX_BYTES, _BYTES_PER_FRAME = 2**29, 2 * 170


def movie_baselines(
    fitted: Sequence[Block], scored: Sequence[Block], fields: Fields, background: float
) -> tuple[list[np.ndarray], list[str | None]]:
    """Fit each neuron on the ``fitted`` blocks, and predict the ``scored`` ones.

    Args:
        fitted, scored: movies of one geometry.
        fields: measured from the centre of their frame. Where one is unknown, the filter spans the frame.
        background: the luminance before a movie starts.

    Returns:
        For each scored block, (frames, neurons) of counts a frame, or of the continuous response; NaN for
        a neuron that is not recorded there or has nothing to be fitted to. Then each neuron's model's name.
    """
    neurons, geometry = len(fields.size), fitted[0].movie.geometry
    predictions = [np.full((len(block.stimulus), neurons), np.nan) for block in scored]
    names: list[str | None] = [None] * neurons
    scale = geometry.pixels_per_degree or 1
    centres = np.nan_to_num(fields.centre) * scale
    deviations = np.where(fields.found, fields.size * scale / 2, max(geometry.height, geometry.width) / 8)
    binning = stimulus_binning(max(fitted, key=lambda block: len(block.stimulus)).movie)
    seconds = _CONTINUOUS_SECONDS if fitted[0].continuous else _SPIKE_SECONDS
    lags = max(3, math.ceil(seconds * geometry.frame_rate))
    for columns, own_fitted, own_scored in _neuron_batches(fitted, scored):
        blocks = [fitted[index] for index in own_fitted] + [scored[index] for index in own_scored]
        # Blocks lie end to end, with a filter's length of blank frames between them.
        starts = np.cumsum([0] + [len(block.stimulus) + lags for block in blocks])
        spans = [slice(start, following - lags) for start, following in pairwise(starts)]
        extractor = MovieFeatures(geometry, binning, centres[columns], deviations[columns])
        features = _features(extractor, blocks, starts, background)
        responses, weights = _responses(blocks[: len(own_fitted)], starts, columns)
        for row, column in enumerate(columns):
            fits = [
                fit_linear_nonlinear(
                    _centred(kind[row], spans, weights[row]),
                    responses[row],
                    weights[row],
                    priors,
                    lags,
                    nonlinear=not fitted[0].continuous,
                )
                for kind, priors in zip(features, extractor.priors, strict=True)
            ]
            best = int(np.argmax([fit.cross_validated_r for fit in fits]))
            names[column] = NAMES[best]
            for index, span in zip(own_scored, spans[len(own_fitted) :], strict=True):
                predictions[index][:, column] = fits[best].prediction[span]
    return predictions, names


def _neuron_batches(
    fitted: Sequence[Block], scored: Sequence[Block]
) -> Iterator[tuple[np.ndarray, tuple[int, ...], tuple[int, ...]]]:
    """Yield neurons that fit in memory together, and the fitted and scored blocks that recorded them all."""
    masks = [np.array([~np.isnan(block.counts).all((0, 1)) for block in part]) for part in (fitted, scored)]
    groups = defaultdict(list)
    for column in range(masks[0].shape[1]):
        own_fitted, own_scored = (tuple(np.flatnonzero(mask[:, column]).tolist()) for mask in masks)
        if own_fitted and own_scored:
            groups[own_fitted, own_scored].append(column)
    for (own_fitted, own_scored), columns in groups.items():
        blocks = [fitted[index] for index in own_fitted] + [scored[index] for index in own_scored]
        size = _BYTES_PER_FRAME * len(columns) * sum(len(block.stimulus) for block in blocks)
        for part in np.array_split(columns, min(len(columns), math.ceil(size / _MAX_BYTES))):
            yield part, own_fitted, own_scored


def _features(
    extractor: MovieFeatures, blocks: Sequence[Block], starts: np.ndarray, background: float
) -> list[torch.Tensor]:
    """For pixels and for energies, (neurons, frames, features), with each block from its start on."""
    neurons = len(extractor.profiles)
    tables = [
        torch.zeros(neurons, starts[-1], kind.shape[1], dtype=torch.float16) for kind in extractor.priors
    ]
    for block, start in zip(blocks, starts, strict=False):
        pixels, energies = (table[:, start:] for table in tables)
        extractor.fill(pixels, energies, block.movie, background)
    return tables


def _centred(features: torch.Tensor, spans: Sequence[slice], weights: np.ndarray) -> np.ndarray:
    """(frames, features) less their mean over the fitted frames, and 0 outside the ``spans``."""
    values, shown = features.float().numpy(), np.zeros((len(features), 1), np.float32)
    for span in spans:
        shown[span] = 1
    values -= weights @ values / weights.sum()
    values *= shown
    return values


def _responses(
    blocks: Sequence[Block], starts: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over repeats and their number, each (neurons, frames), and 0 outside ``blocks``."""
    responses, weights = np.zeros((2, len(columns), starts[-1]), np.float32)
    for block, start in zip(blocks, starts, strict=False):
        counts = block.with_columns(columns).frame_counts()
        counts = detrended(counts, block.movie.frame_rate) if block.continuous else counts
        mean, _, repeats = repeat_statistics(counts)
        span = slice(start, start + len(mean))
        responses[:, span], weights[:, span] = np.nan_to_num(mean).T, repeats.T
    return responses, weights
