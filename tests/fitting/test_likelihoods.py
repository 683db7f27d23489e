import numpy as np
import pytest
import torch
from scipy import special, stats

from mtnet.layers.likelihoods import count_terms, log_likelihood, mean_terms, poisson_log_likelihood

RANDOM = np.random.default_rng(0)
MEANS = np.geomspace(1e-3, 300, 40)
COUNTS = RANDOM.poisson(MEANS * RANDOM.gamma(2, 0.5, (6, 40))).astype(float)


def scipy_log_likelihood(variance):
    if not variance:
        return stats.poisson.logpmf(COUNTS, MEANS)
    return stats.nbinom.logpmf(COUNTS, 1 / variance, 1 / (1 + variance * MEANS))


@pytest.mark.parametrize("variance", [0, 1e-3, 0.3, 100])
def test_single_and_pooled_counts_agree_with_scipy(variance):
    expected = scipy_log_likelihood(variance)
    np.testing.assert_allclose(log_likelihood(MEANS, COUNTS, variance), expected, atol=1e-9)
    shape = torch.tensor(1 / variance, dtype=torch.float64) if variance else None
    means, counts = torch.from_numpy(MEANS), torch.from_numpy(COUNTS)
    pooled = mean_terms(means, counts.sum(0), shape, len(counts)) + count_terms(counts, shape).sum(0)
    np.testing.assert_allclose(-pooled, expected.sum(0), atol=1e-4)


def test_the_short_poisson_form_lacks_only_the_factorial():
    whole = poisson_log_likelihood(MEANS, COUNTS) - special.gammaln(COUNTS + 1)
    np.testing.assert_allclose(whole, scipy_log_likelihood(0), atol=1e-9)


def test_an_impossible_spike_costs_a_finite_amount_and_a_missing_count_stays_missing():
    values = log_likelihood(np.array([0.0, -1.0, 0.0, 2.0]), np.array([1, 1, 0, np.nan]), 0.0)
    np.testing.assert_allclose(values, [np.log(1e-8), np.log(1e-8), 0, np.nan], atol=1e-7)
