"""Likelihoods under modulated Poisson noise, and the comparison of models in Zaharia et al. (2019)."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from mtnet.analysis.responses import expected_block, gain_variance
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.layers.likelihoods import GAIN_VARIANCE_BOUNDS, log_likelihood
from mtnet.models import Cascade
from mtnet.stimuli import Gratings, Movie

# With fewer, an estimate of the variance is mostly noise.
_MIN_REPEATED_CONDITIONS = 5


def estimate_gain_variance(block: Block) -> np.ndarray:
    """Estimate the gain's variance (neurons,) from repeats alone; NaN with under five repeated conditions.

    The likelihood is conditional on each condition's total count, which frees it of the unknown
    means. Putting the sample means in their place would bias it low.
    """
    if isinstance(block.stimulus, Movie):
        raise InputError("The gain variance is estimated from trials; the block holds a movie.")
    keys = np.column_stack([block.stimulus.conditions()[1], block.seconds])
    condition = np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)
    return np.array([_gain_variance(condition, counts) for counts in block.responses.T])


def normalized_likelihood(model: Cascade, block: Block) -> np.ndarray:
    """Return each neuron's log-likelihood on a scale from the null model's (0) to the oracle's (1).

    The null model fires at the mean rate of the blank trials on those, and at the best condition's mean
    rate on all others. The oracle fires at each condition's mean rate. Both have ``model``'s noise.
    """
    gratings = block.stimulus
    if not isinstance(gratings, Gratings) or block.responses.shape[1] != len(model.neurons):
        raise InputError(
            f"Give a block of gratings with a column for each of the model's {len(model.neurons)} neurons."
        )
    blank, recorded = ~np.asarray(gratings.present.any(1)), ~np.isnan(block.responses)
    condition = np.where(blank, 0, gratings.conditions()[1] + 1)
    spikes, seconds = np.zeros((2, condition.max() + 1, len(model.neurons)))
    np.add.at(spikes, condition, np.nan_to_num(block.responses))
    np.add.at(seconds, condition, recorded * block.seconds[:, None])
    oracle = spikes / np.where(seconds > 0, seconds, 1)
    null = np.where(blank[:, None], oracle[0], oracle[1:].max(0, initial=0))
    candidates = [rates * block.seconds[:, None] for rates in (null, oracle[condition])]
    worst, best, fitted = (
        np.nansum(log_likelihood(means, block.responses, gain_variance(model)), axis=0)
        for means in (*candidates, expected_block(model, gratings).responses)
    )
    return (fitted - worst) / np.where(best > worst, best - worst, np.nan)


def velocity_superiority(velocity_model: Cascade, frequency_model: Cascade, block: Block) -> np.ndarray:
    """Return each neuron's normalized likelihood under the first model less that under the second."""
    if velocity_model.neurons != frequency_model.neurons:
        raise InputError("The two models must be fitted to the same neurons, in the same order.")
    return normalized_likelihood(velocity_model, block) - normalized_likelihood(frequency_model, block)


def _gain_variance(condition: np.ndarray, responses: np.ndarray) -> float:
    """Maximize one neuron's negative binomial likelihood, conditional on each condition's total count."""
    recorded = ~np.isnan(responses)
    counts = responses[recorded].astype(np.float64)
    repeats, totals = np.bincount(condition[recorded]), np.bincount(condition[recorded], counts)
    if (repeats > 1).sum() < _MIN_REPEATED_CONDITIONS:
        return np.nan
    repeats, totals = repeats[repeats > 0], totals[repeats > 0]

    def loss(log_variance: float) -> float:
        shape = np.exp(-log_variance)
        given = gammaln(totals + repeats * shape) - gammaln(repeats * shape)
        return given.sum() - (gammaln(counts + shape) - gammaln(shape)).sum()

    return float(np.exp(minimize_scalar(loss, bounds=np.log(GAIN_VARIANCE_BOUNDS), method="bounded").x))
