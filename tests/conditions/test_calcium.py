"""Continuous responses: baselines, the indicator, correlated noise, and the linear model."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import mtnet
from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.statistics import chance_under_drift
from mtnet.data.traces import decay_time, detrended
from mtnet.layers.linear_filter import LinearFilter
from mtnet.layers.observation.stage import Observation
from mtnet.preprocessing.calcium import indicator_options, remove_baselines, scale_to_signal

AUTO = {"indicator_window": "auto", "indicator_sign": "auto"}


def trace_block(trace, rate=10):
    return mtnet.Block(mtnet.Movie(np.zeros((len(trace), 1, 1)), rate), trace, continuous=True)


def transients(random, frames=3000, neurons=3, decay=0.8, rate=10):
    spikes = random.poisson(0.05, (frames, neurons))
    return lfilter([1], [1, -np.exp(-1 / (decay * rate))], spikes, axis=0)


def test_the_baseline_takes_bleaching_and_leaves_the_response_across_gaps():
    time = np.arange(3000)[:, None] / 10
    response = np.sin(2 * np.pi * 0.3 * time)
    trace = 1000 + 30 * np.exp(-time / 150) + response
    trace[1000:1100], trace[::3] = np.nan, np.nan
    error = detrended(trace, 10) - response
    assert np.array_equal(np.isnan(error), np.isnan(trace)) and np.nanstd(error) < 0.08


def test_brief_showings_keep_their_differences():
    long = trace_block(np.full(600, 100.0))
    blocks = remove_baselines(
        mtnet.Recording([long, trace_block(np.full(20, 103.0)).changed(split="test")])
    ).blocks
    np.testing.assert_allclose(blocks[0].responses, 0, atol=1e-4)
    np.testing.assert_allclose(blocks[1].responses, 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_and_the_decay_come_from_the_transients_despite_dips(sign):
    random = np.random.default_rng(0)
    trace = 500 + sign * transients(random) + random.normal(0, 0.2, (3000, 3))
    assert decay_time([trace[None]], 10) == pytest.approx(0.8, rel=0.2)
    trace[random.random(3000) < 0.003] -= 3
    assert indicator_options(AUTO, [trace_block(trace)])["indicator_sign"] == sign


def test_samples_are_predicted_at_their_own_times():
    random = np.random.default_rng(0)
    rates, times = random.uniform(0, 20, (300, 2)), np.arange(60)[:, None] * 0.11 + [3.01, 3.06]
    observation = Observation(neurons=2, indicator=2.0)
    observation.indicator.decay.set(0.25)
    lag = (np.arange(6000) + 0.5) / 3000
    kernel = (1 - np.exp(-lag / 0.03)) * np.exp(-lag / 0.25)
    fine = lfilter(kernel / kernel.sum(), 1, rates.repeat(100, 0), axis=0)
    exact = np.take_along_axis(fine, (times * 3000).astype(int), 0)
    movie = mtnet.Movie(np.zeros((300, 1, 1)), 30)
    block = mtnet.Block(movie, exact, continuous=True, response_times=times)
    errors = expected_responses(observation, block, rates) - block.counts
    at_frame_ends = expected_responses(observation, block.changed(timing=None), rates) - block.counts
    # What remains comes from a kernel that is known only once a frame.
    assert np.nanstd(errors) < min(0.06 * exact.std(), 0.3 * np.nanstd(at_frame_ends))


def test_the_autoregression_whitens_correlated_noise():
    white = np.random.default_rng(0).normal(size=(5000, 1))
    block = trace_block(200 + lfilter([1], [1, -0.9], white, axis=0))
    observation = Observation(neurons=1, indicator=2.0, noise_lags=5)
    noise = scale_to_signal(observation, [block])
    residuals = block.counts - expected_responses(observation, block, np.full((5000, 1), 10.0), ["history"])
    assert noise.deviation.mean() == pytest.approx(1, rel=0.03)
    assert np.corrcoef(residuals.ravel(), white.ravel())[0, 1] > 0.995


def test_the_linear_filter_is_a_gaussian_field_times_a_time_course():
    geometry = {"height": 9, "width": 12, "frame_rate": 5.0, "pixels_per_degree": 2.0}
    stage = LinearFilter(neurons=1, geometry=geometry, binning=1, lags=3)
    stage.centre.set([1.0, 0.5])
    stage.width.set(0.75)
    stage.time_course.set([0.0, -1.0, 0.5])
    row, column = np.mgrid[:9, :12]
    field = np.exp(-((column - 7.5) ** 2 + (row - 3) ** 2) / (2 * 1.5**2))
    frames = np.random.default_rng(0).random((20, 9, 12))
    pooled = ((2 * frames - 1) * field / np.linalg.norm(field)).sum((1, 2))
    drive = stage(mtnet.layers.Clips(torch.tensor(frames).float()[None, :, None], 5.0, 2.0)).centre
    np.testing.assert_allclose(drive.detach().ravel(), lfilter([0, -1, 0.5], 1, pooled)[2:], atol=1e-4)


def test_samples_slower_than_the_frames_count_for_the_time_between_them():
    movie = mtnet.Movie(np.zeros((300, 2, 2), np.uint8), 30)
    times = np.r_[0:40, 80:100] / 10 + 0.01
    block = mtnet.Block(movie, np.sin(times)[:, None], continuous=True, response_times=times)
    assert block.recorded_seconds() == pytest.approx([6.0])


def test_negative_responses_to_trials_get_a_p_value():
    predicted = -np.exp(np.cos(np.tile(np.arange(8), 12) * np.pi / 4))
    assert chance_under_drift(predicted, predicted + np.random.default_rng(0).normal(0, 0.5, 96)) < 1e-6
