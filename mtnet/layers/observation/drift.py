"""A slow gain for each neuron over an experiment."""

import numpy as np
import torch
from torch import Tensor, nn

# The random walk's variance a bin, over the noise variance of a typical bin. The first is no drift.
_PACES = np.array([0.0, *np.geomspace(1e-4, 3.0, 10)])
# What drift must gain in marginal likelihood, in nats; a steady neuron seldom reaches it.
_PRICE = 4.0
MIN_BINS = 8
FEWEST_BINS = MIN_BINS  # OLD NAMES
_LEAST_GAIN = 0.02


class Drift(nn.Module):
    """``gain`` is (bins, neurons), for equal bins of ``duration`` seconds, and has a mean of 1.

    It is not learned by gradient, but solved for between epochs from what the model leaves unexplained. So
    the stimulus has the first claim on slow changes, and a steady neuron's gain stays exactly 1.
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
        """(bins,): their middles, in seconds."""
        return (np.arange(len(self.gain)) + 0.5) * self.duration / len(self.gain)


def smooth_gain(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The slow part of ``observed / expected``; all three are (bins, neurons).

    Its square root, whose noise does not depend on the gain, is taken to be a random walk plus noise (the
    local level model of Durbin & Koopman 2012, ch. 2). Both variances are fitted to each neuron, so errors
    of the model that do not last from bin to bin count as noise.
    """
    known = expected > 0
    bins, safe = known.sum(0), np.where(known, expected, 1.0)
    root = np.sqrt(observed.clip(min=0) / safe)
    noise = expected.sum(0) / np.maximum(bins, 1) / safe + 1e-12
    shape = (len(_PACES), expected.shape[1])
    level, variance = np.ones(shape), np.full(shape, 1e6)
    levels, variances = np.empty((2, len(root), *shape))
    squares, log_determinant = np.zeros((2, *shape))
    counted = known & (known.cumsum(0) > 1)
    for index in range(len(root)):
        variance = variance + _PACES[:, None]
        error, spread = root[index] - level, variance + noise[index]
        squares += counted[index] * error**2 / spread
        log_determinant += counted[index] * np.log(spread)
        share = known[index] * variance / spread
        levels[index] = level = level + share * error
        variances[index] = variance = variance * (1 - share)
    for index in range(len(root) - 2, -1, -1):
        pull = variances[index] / (variances[index] + _PACES[:, None] + 1e-30)
        levels[index] += pull * (levels[index + 1] - levels[index])
    cost = 0.5 * ((bins - 1) * np.log(squares + 1e-30) + log_determinant) + _PRICE * (_PACES[:, None] > 0)
    pace = np.where(bins >= MIN_BINS, cost.argmin(0), 0)
    gain = np.maximum(levels[:, pace, np.arange(len(pace))] ** 2, 1e-12)
    gain /= np.maximum((gain * known).sum(0), 1e-12) / np.maximum(bins, 1)
    return np.where(pace > 0, gain.clip(min=_LEAST_GAIN), 1.0)
