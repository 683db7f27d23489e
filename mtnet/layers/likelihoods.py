"""The likelihoods of spike counts, in nats, for every fit, score and comparison, and the ``Noise`` stage.

A count is Poisson, or negative binomial: Poisson with a rate that is multiplied by a gamma-distributed
gain of mean 1, so that variance = mean + mean^2 / shape (Goris et al. 2014). ``shape`` is 1 over the gain's
variance, and ``None`` for Poisson. The negative log-likelihood is ``count_terms + mean_terms``. It is split
so because the trials of one condition enter the second through their sums alone.
"""

import math

import numpy as np
import torch
from torch import Tensor

from mtnet.errors import require_choice
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import full_precision
from mtnet.layers.stage import Stage, register_stage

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


@register_stage
class Noise(Stage):
    """The negative log-likelihood of each count, in nats; 0 where the count is NaN.

    ``distribution`` is "poisson"; "negative_binomial", a Poisson count whose rate is multiplied by a
    gamma-distributed gain, so that variance = mean + gain_variance mean^2 (Goris et al. 2014, as used
    by Zaharia et al. 2019); "squared_error", half the squared difference; or "gaussian", with a fitted
    ``deviation``, for continuous responses.
    """

    def __init__(self, *, neurons: int, distribution: str = "poisson", gain_variance: float = 0.1) -> None:
        super().__init__()
        require_choice(
            "distribution", distribution, ("poisson", "negative_binomial", "squared_error", "gaussian")
        )
        self.distribution = distribution
        if distribution == "negative_binomial":
            self.gain_variance = Quantity(
                torch.full((neurons,), float(gain_variance)), log=True, step=2.0, bounds=GAIN_VARIANCE_BOUNDS
            )
        if distribution == "gaussian":
            self.deviation = Quantity(torch.ones(neurons), "units of the response", log=True, step=0.5)

    def forward(self, mean: Tensor, counts: Tensor) -> Tensor:
        """Expected and observed counts, each broadcastable to (..., neurons)."""
        recorded = ~counts.isnan()
        mean, counts = full_precision(mean), full_precision(counts).nan_to_num()
        if self.distribution == "squared_error":
            return 0.5 * (mean - counts) ** 2 * recorded
        if self.distribution == "gaussian":
            deviation = self.deviation()
            return (0.5 * ((mean - counts) / deviation) ** 2 + (deviation * math.tau**0.5).log()) * recorded
        shape = self.gain_shape(mean.dtype)
        return (count_terms(counts, shape) + mean_terms(mean, counts, shape)) * recorded

    def gain_shape(self, dtype: torch.dtype) -> Tensor | None:
        """(neurons,): the shape of the gain's gamma distribution, or ``None`` if the gain is constant."""
        return 1 / self.gain_variance().to(dtype) if self.distribution == "negative_binomial" else None
