"""The recorded spikes' own average and covariance, for a white stimulus (Schwartz et al. 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mtnet.analysis.filters.model_filters import MAX_FILTERS, Excerpt

# The covariance is taken over the bins and lags that hold this share of the model's sensitivity, at most.
_SENSITIVITY_KEPT, _MAX_DIMENSIONS = 0.99, 512
_FRAMES_PER_CHUNK = 8192
# The largest eigenvalue of one null varies by a few percent (Tracy & Widom), which this margin covers.
_NULL_MARGIN = 1.1


@dataclass(frozen=True)
class SpikeTriggered:
    """Filters are (..., lags, rows, columns), with lag 0 first.

    Attributes:
        eigenvalues: falling; the spike-triggered mean square along an eigenvector over the variance, less 1.
        chance: the lowest and highest that an eigenvalue reaches when spikes are shifted in time.
        excitatory, suppressive: the eigenvectors beyond ``chance``, strongest first.
    """

    spikes: float
    average: Tensor
    eigenvalues: np.ndarray
    chance: tuple[float, float]
    excitatory: Tensor
    suppressive: Tensor


def spike_triggered(excerpts: Sequence[Excerpt], column: int, sensitivity: Tensor) -> SpikeTriggered | None:
    """Return one neuron's spike-triggered average and covariance; ``None`` if it has no spikes.

    ``sensitivity`` (lags, rows, columns) is the model's mean squared gradient, which only chooses the region
    of the covariance. That is taken about the stimulus's mean, not about the spike-triggered average, so that
    it estimates the mean Hessian, as the model's filters do.
    """
    lags, excerpts = len(sensitivity), [one for one in excerpts if len(one.frames) >= len(sensitivity)]
    if not excerpts:
        return None
    frames = torch.cat([excerpt.frames for excerpt in excerpts]).flatten(1)
    frames = (frames - frames.mean()) / frames.std().clamp(min=1e-12)
    # A frame counts once it has a whole history within its own excerpt.
    repeats = np.concatenate(
        [one.repeats[:, column] * (np.arange(len(one.frames)) >= lags - 1) for one in excerpts]
    )
    counts = np.concatenate([excerpt.responses[:, column] for excerpt in excerpts]) * repeats
    if not counts.sum() > 0:
        return None
    weights = torch.from_numpy(counts / counts.sum() - repeats / repeats.sum()).float()
    average = torch.stack([weights[lag:] @ frames[: len(frames) - lag] for lag in range(lags)])

    energy, order = sensitivity.flatten().sort(descending=True)
    enough = int(torch.searchsorted(energy.cumsum(0), _SENSITIVITY_KEPT * energy.sum())) + 1
    region = order[: min(enough, _MAX_DIMENSIONS)]
    # In the flattened movie, where each of the region's values lies relative to the current frame.
    bins = frames.shape[1]
    offsets = region % bins - region // bins * bins
    # In an m-sequence the product of two pixels is a third, so a linear response would pose as covariance.
    linear = torch.zeros_like(average)
    linear.view(-1)[region] = average.flatten()[region]
    predicted = sum(outputs.roll(lag) for lag, outputs in enumerate(linear @ frames.T))
    weights -= predicted * torch.from_numpy(repeats / repeats.sum()).float()
    times = torch.from_numpy(np.flatnonzero(repeats))
    true_and_shifted = torch.stack([weights[times], weights[times].roll(len(times) // 3)])
    moments = torch.zeros(2, len(region), len(region))
    for start in range(0, len(times), _FRAMES_PER_CHUNK):
        chunk = slice(start, start + _FRAMES_PER_CHUNK)
        stimuli = frames.take(times[chunk, None] * bins + offsets)
        moments += stimuli.T @ (true_and_shifted[:, chunk, None] * stimuli)
    eigenvalues, eigenvectors = torch.linalg.eigh(moments[0].double())
    low, high = (_NULL_MARGIN * torch.linalg.eigvalsh(moments[1].double())[[0, -1]]).tolist()

    def as_filters(columns: Tensor) -> Tensor:
        filters = torch.zeros(min(columns.shape[1], MAX_FILTERS), sensitivity.numel())
        filters[:, region] = columns.T[:MAX_FILTERS].float()
        return filters.unflatten(1, sensitivity.shape)

    return SpikeTriggered(
        float(counts.sum()),
        average.view_as(sensitivity),
        eigenvalues.flip(0).numpy(),
        (low, high),
        as_filters(eigenvectors[:, eigenvalues > high].flip(1)),
        as_filters(eigenvectors[:, eigenvalues < low]),
    )


def subspace_cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cosines of the principal angles between the spans of two stacks of filters, largest first."""
    bases = [np.linalg.qr(filters.reshape(len(filters), -1).T).Q for filters in (first, second)]
    return np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)
