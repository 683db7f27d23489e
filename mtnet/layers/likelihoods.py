"""The likelihoods of spike counts, in nats, for every fit, score and comparison.

A count is Poisson, or negative binomial: Poisson with a rate that is multiplied by a gamma-distributed
gain of mean 1, so that variance = mean + mean^2 / shape (Goris et al. 2014). ``shape`` is 1 over the gain's
variance, and ``None`` for Poisson. The negative log-likelihood is ``count_terms + mean_terms``. It is split
so because the trials of one condition enter the second through their sums alone.
"""

import numpy as np
import torch
from torch import Tensor

# A spike where the model predicts none costs much, but not infinitely much.
MEAN_FLOOR = 1e-8
GAIN_VARIANCE_BOUNDS = (1e-3, 100.0)


def count_terms(counts: Tensor, shape: Tensor | None = None) -> Tensor:
    """The part of each count's negative log-likelihood that does not depend on its mean."""
    log_factorial = (counts + 1).lgamma()
    if shape is None:
        return log_factorial
    return log_factorial + shape.lgamma() - (counts + shape).lgamma() + counts * shape.log()


def mean_terms(
    mean: Tensor,
    spikes: Tensor,
    shape: Tensor | None = None,
    trials: Tensor | float = 1.0,
    floor: float = MEAN_FLOOR,
) -> Tensor:
    """The part of the negative log-likelihood that depends on the mean, for ``trials`` counts at once.

    The counts have this ``mean`` and add up to ``spikes``. ``floor`` is added to the mean under the
    logarithm. All arguments broadcast.
    """
    spike_term = -spikes * (mean + floor).log()
    if shape is None:
        return spike_term + trials * mean
    return spike_term + (spikes + trials * shape) * (mean / shape).log1p()


def log_likelihood(means: np.ndarray, counts: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Each count's log-likelihood: negative binomial with this gain ``variance``, or Poisson if it is 0."""
    shape = 1 / _double(variance) if np.all(np.greater(variance, 0)) else None
    mean, spikes = _double(means).clamp(min=MEAN_FLOOR), _double(counts)
    return -(count_terms(spikes, shape) + mean_terms(mean, spikes, shape, floor=0.0)).numpy()


def poisson_log_likelihood(expected: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each count's Poisson log-likelihood, without the term that depends on the counts alone."""
    return -mean_terms(_double(expected).clamp(min=MEAN_FLOOR), _double(counts), floor=0.0).numpy()


def _double(values: np.ndarray | float) -> Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float64))
