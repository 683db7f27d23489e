"""A slow gain for each neuron over an experiment."""

import numpy as np
import torch
from torch import Tensor, nn

# Candidates for the random walk's variance a bin, over the noise variance of a typical bin. 0 is no drift.
_VARIANCE_RATIOS = np.array([0.0, *np.geomspace(1e-4, 3.0, 10)])[:, None]
# The log marginal likelihood that drift must gain. Under 2% of simulated steady neurons reach it.
_MIN_GAIN_NATS = 4.0
MIN_BINS = 8
_GAIN_FLOOR = 0.02


class Drift(nn.Module):
    """``gain`` is (bins, neurons), for equal bins of ``duration`` seconds, and has a mean of 1.

    It is not learned by gradient, but solved for between epochs from what the model leaves unexplained. So
    slow changes go to the stimulus if it can explain them, and a steady neuron's gain stays exactly 1.
    """

    gain: Tensor

    def __init__(self, neurons: int, bins: int, duration: float) -> None:
        super().__init__()
        self.duration = duration
        self.register_buffer("gain", torch.ones(bins, neurons))

    def bin_of(self, clock: Tensor) -> Tensor:
        """The bin of each time in seconds."""
        return (clock * (len(self.gain) / self.duration)).long().clamp(0, len(self.gain) - 1)

    def times(self) -> np.ndarray:
        """The bins' centres, in seconds."""
        return (np.arange(len(self.gain)) + 0.5) * self.duration / len(self.gain)


def smooth_gain(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The slow part of ``observed / expected``; all three are (bins, neurons).

    Its square root, whose noise does not depend on the gain, is taken to be a random walk plus noise (the
    local level model of Durbin & Koopman 2012, ch. 2). Both variances are fitted to each neuron, so errors
    of the model that do not last from bin to bin count as noise.
    """
    known = expected > 0
    bins, divisor = known.sum(0), np.where(known, expected, 1.0)
    root_ratio = np.sqrt(observed.clip(min=0) / divisor)
    noise_variance = expected.sum(0) / np.maximum(bins, 1) / divisor + 1e-12
    levels, negative_log_likelihood = _kalman_smoother(root_ratio, noise_variance, known)
    cost = negative_log_likelihood + _MIN_GAIN_NATS * (_VARIANCE_RATIOS > 0)
    best = np.where(bins >= MIN_BINS, cost.argmin(0), 0)
    gain = np.maximum(levels[:, best, np.arange(len(best))] ** 2, 1e-12)
    gain /= np.maximum((gain * known).sum(0), 1e-12) / np.maximum(bins, 1)
    return np.where(best > 0, gain.clip(min=_GAIN_FLOOR), 1.0)


def _kalman_smoother(
    values: np.ndarray, noise_variance: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth (bins, neurons) under each of ``_VARIANCE_RATIOS``, skipping the bins that are not ``known``.

    Returns the levels, (bins, ratios, neurons), and the negative log marginal likelihood, (ratios, neurons),
    at the best scale of the noise.
    """
    shape = (len(_VARIANCE_RATIOS), values.shape[1])
    level, variance = np.ones(shape), np.full(shape, 1e6)
    levels, variances = np.empty((2, len(values), *shape))
    squares, log_determinant = np.zeros((2, *shape))
    # The first known bin only sets the level.
    counted = known & (known.cumsum(0) > 1)
    for index in range(len(values)):
        variance = variance + _VARIANCE_RATIOS
        innovation, innovation_variance = values[index] - level, variance + noise_variance[index]
        squares += counted[index] * innovation**2 / innovation_variance
        log_determinant += counted[index] * np.log(innovation_variance)
        kalman_gain = known[index] * variance / innovation_variance
        levels[index] = level = level + kalman_gain * innovation
        variances[index] = variance = variance * (1 - kalman_gain)
    for index in reversed(range(len(values) - 1)):
        smoother_gain = variances[index] / (variances[index] + _VARIANCE_RATIOS + 1e-30)
        levels[index] += smoother_gain * (levels[index + 1] - levels[index])
    return levels, 0.5 * ((known.sum(0) - 1) * np.log(squares + 1e-30) + log_determinant)
