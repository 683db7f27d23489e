"""Responses on a clock of their own: nothing is split or lost, and the model is read at their times."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import small
import torch

import mtnet
from mtnet.analysis.scores.expected import expected_responses
from mtnet.data.batching import group_examples
from mtnet.data.block import stack_repeats
from mtnet.data.resampling import common_geometry, resample_to
from mtnet.layers.observation.stage import Observation

VERSION_3 = Path(__file__).parents[1] / "fixtures" / "recording_v3.h5"


def blank(frames, rate):
    return mtnet.Movie(np.zeros((frames, 1, 1)), rate)


def random_bins(random, neurons=3):
    """A block with bins of a random length and phase, some of them missing; its counts and their edges."""
    rate, width = random.uniform(20, 120), np.exp(random.uniform(np.log(0.002), np.log(0.2)))
    movie = blank(round(3 * rate), rate)
    times = np.arange(random.uniform(0, width), len(movie) / rate - width, width)
    counts = random.poisson(40 * width, (2, len(times), neurons)).astype(float)
    counts[random.random(counts.shape) < 0.1] = np.nan
    return mtnet.Block(movie, counts, response_times=times), counts, times, width


@pytest.mark.parametrize("seed", range(20))
def test_every_spike_is_counted_once_and_whole_at_any_frame_rate(seed):
    random = np.random.default_rng(seed)
    block, counts, _, width = random_bins(random)
    other = replace(block.movie.geometry, frame_rate=random.uniform(20, 120))
    for recording in (mtnet.Recording(block), resample_to(mtnet.Recording(block), other, None, 0.5)):
        spikes, seconds = recording.totals("train")
        np.testing.assert_array_equal(spikes, np.nansum(counts, (0, 1)))
        np.testing.assert_allclose(seconds, width * (~np.isnan(counts)).sum((0, 1)), rtol=1e-4)
        assert not np.nansum(recording.blocks[0].counts % 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_expected_count_is_the_integral_of_the_rate_over_its_bins(seed):
    random = np.random.default_rng(seed)
    drawn, _, times, width = random_bins(random)
    movie, rates = drawn.movie, random.uniform(0, 50, (len(drawn.movie), 1))
    edges, so_far = np.arange(len(movie) + 1) / movie.frame_rate, np.r_[0, rates.cumsum()] / movie.frame_rate
    exact = np.interp(times + width, edges, so_far) - np.interp(times, edges, so_far)
    block = mtnet.Block(movie, exact, response_times=times)
    known = ~np.isnan(block.counts)
    # A bin that ends within a twentieth of a frame after a flip is taken to end with the flip.
    allowed = 0.05 * 50 / movie.frame_rate
    errors = np.abs(expected_responses(None, block, rates) - block.counts)[known]
    assert errors.max() < allowed and np.median(errors) < 1e-4


def test_clips_expect_what_the_whole_block_does():
    random = np.random.default_rng(3)
    block = random_bins(random)[0]
    rates = random.uniform(0, 50, (len(block.movie), 3))
    observation = Observation(neurons=3, bin_width=block.reach())
    lead = observation.history(block.movie.frame_rate)
    (group,) = group_examples([block], 16, lead, 0.5, lead)
    clip = torch.tensor(rates[None, 32 - lead : 48]).float()
    whole = expected_responses(None, block, rates)
    np.testing.assert_allclose(observation(clip, group.targets([2]))[:, 0], whole[:, 32:48], rtol=1e-5)


def test_bins_that_tile_the_frames_need_no_timing():
    counts = np.random.default_rng(0).poisson(1.0, 2000)
    short = mtnet.Block(blank(100, 50), counts, response_times=np.arange(2000) / 1000)
    np.testing.assert_array_equal(short.responses[:, 0], counts.reshape(100, 20).sum(1))
    long = mtnet.Block(blank(100, 50), counts[:20], response_times=np.arange(20) / 10)
    np.testing.assert_array_equal(long.responses[4::5, 0], counts[:20])
    np.testing.assert_allclose(long.frame_counts()[0, :, 0], counts[:20].repeat(5) / 5)
    assert short.timing is None and long.timing is None and long.bin_width == pytest.approx(0.1)


def test_samples_keep_their_times_which_may_differ_by_neuron_and_repeat():
    times = np.array([0.05, 0.21, 0.29, 0.4])[:, None] + [0, 0.06]
    block = mtnet.Block(
        blank(5, 10), [[-1, 0], [2, 1], [4, 2], [7, 3]], continuous=True, response_times=times
    )
    np.testing.assert_array_equal(block.responses.T, [[-1, np.nan, 3, np.nan, 7], [np.nan, 0, 1, 2, 3]])
    np.testing.assert_allclose(block.timing[0, 2], [[0.1, 0.9], [0.7, 0.7]], atol=1e-5)
    second = mtnet.Recording(block, ["a", "b"]).select(["b"]).blocks[0]
    both = stack_repeats([block.with_columns([0]), second])
    np.testing.assert_allclose(both.timing[:, 2, 0], [[0.1, 0.9], [0.7, 0.7]], atol=1e-5)


def test_rates_and_bins_that_differ_by_a_hair_share_a_batch():
    blocks = [
        mtnet.Block(blank(60, 30 + 1e-4 * n), np.ones(19), response_times=np.arange(19) * (0.1 + 1e-6 * n))
        for n in range(5)
    ]
    recording = mtnet.Recording(blocks)
    seen = resample_to(recording, common_geometry(recording), None, 0.5)
    assert len(group_examples(seen.blocks, 20, 2, 0.5, 2)) == 1


@pytest.mark.parametrize("rate", [59.94, 60.1])
def test_a_display_rate_that_differs_by_a_hair_is_the_models_own(rate):
    movie = small.noise_movie()
    model, other = small.random_model(movie), mtnet.Movie(movie.frames, rate, movie.pixels_per_degree)
    np.testing.assert_array_equal(model.predict(other), model.predict(movie))
    assert torch.equal(model(other), model(movie))


def test_off_centre_fixation_keeps_the_whole_screen():
    frames = np.zeros((5, 4, 20))
    frames[:, 1, 19] = 1
    recording = mtnet.Recording(mtnet.Block(mtnet.Movie(frames, 50, 2), np.ones(5), gaze=[[-3, 0]] * 5))
    (seen,) = resample_to(recording, common_geometry(recording), None, 0.0).blocks
    assert seen.movie.geometry.width == 32
    np.testing.assert_allclose(seen.movie.read(0, 5)[:, 0, 1, 31], 1, atol=1e-6)


def test_a_version_3_file_opens_whole(tmp_path):
    counts, trace = mtnet.Recording.load(VERSION_3).blocks
    np.testing.assert_array_equal(counts.responses[:, 0], [0, 3, 7, 5])
    np.testing.assert_allclose(counts.seconds, [0.06, 0.12, 0.12, 0.06], rtol=1e-6)
    np.testing.assert_allclose(trace.timing[0, 1], [[0.5, 0.5], [0.7, 0.7]], atol=1e-6)
    mtnet.Recording([counts, trace]).save(tmp_path / "again.h5")
    with h5py.File(tmp_path / "again.h5", "r+") as file:
        assert file.attrs["format_version"] == 3
        file["blocks/0/timing"][0, 0, 0] = 1, 0
    with pytest.raises(mtnet.InputError, match=r"again.h5.*timing"):
        mtnet.Recording.load(tmp_path / "again.h5")
