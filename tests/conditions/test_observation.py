import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.special import expit

import mtnet
from mtnet.layers.observation.drift import smooth_gain
from mtnet.layers.observation.stage import BatchTargets, Observation, SpikeHistory
from mtnet.preprocessing.field_search import Fields, find_fields
from mtnet.preprocessing.lost_units import find_lost_units, mask_lost_units, with_clock
from mtnet.preprocessing.windows import windows_for
from mtnet.stimuli.movie import Geometry


def test_drift_is_flat_for_steady_neurons_and_follows_the_others():
    random = np.random.default_rng(0)
    expected = random.uniform(50, 150, (70, 200))
    misfit = random.gamma(50, 1 / 50, expected.shape)
    assert (smooth_gain(random.poisson(expected * misfit), expected) != 1).any(0).mean() < 0.02
    true = 1 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, 70))[:, None]
    assert np.abs(smooth_gain(random.poisson(expected * true), expected) - true).mean() < 0.05


def test_history_leaves_the_mean_over_poisson_counts_alone():
    history, mean = SpikeHistory(1, 2), torch.full((1, 100_000, 1), 0.4)
    history.weight.set([-1.0, 0.3])
    counts = torch.poisson(mean, torch.Generator().manual_seed(0))
    given = history(mean, counts).detach()[0, :, 0]
    assert given.mean() == pytest.approx(0.4, rel=0.01)
    pasts = [(counts[0, 1:-1, 0] == last) & (counts[0, :-2, 0] == 0) for last in (1, 0)]
    assert given[pasts[0]].mean() / given[pasts[1]].mean() == pytest.approx(np.exp(-1), rel=1e-4)


def test_the_indicator_against_scipy():
    observation = Observation(neurons=2, indicator=1.0).for_neurons([1])
    rates, lag = np.random.default_rng(0).random(80), (np.arange(20) + 0.5) / 20
    kernel = (1 - np.exp(-lag / 0.03)) * np.exp(-lag / 0.25)
    record = BatchTargets(torch.zeros(1, 1, 80, 1), torch.tensor(0.05), 20.0)
    signal = observation(torch.tensor(rates).float().view(1, 80, 1), record).detach().ravel()
    np.testing.assert_allclose(signal, lfilter(kernel / kernel.sum(), 1, rates)[19:], rtol=1e-4)


def test_lost_units_are_told_from_pauses_and_from_a_blank_screen():
    random = np.random.default_rng(0)
    frames, seconds = random.random((2400, 2, 2)), np.arange(2400) / 20
    rates = np.stack([seconds < 80, seconds > 30, seconds % 40 < 25, seconds >= 0], 1) * 0.5
    counts = random.poisson(rates + 0.005)

    def search():
        timed = with_clock(mtnet.Recording(mtnet.Block(mtnet.Movie(frames, 20), counts)))
        lost = find_lost_units(timed)
        return mask_lost_units(timed, lost), lost

    recording, absences = search()
    assert [tuple(row.values()) for row in absences] == [
        ("neuron0", pytest.approx(80, abs=1), pytest.approx(120, abs=1)),
        ("neuron1", 0, pytest.approx(30, abs=1)),
    ]
    np.testing.assert_allclose(recording.mean_rates("train")[:2], 10, rtol=0.1)
    frames[1600:] = 0.5
    assert [row["neuron"] for row in search()[1]] == ["neuron1"]


def test_the_search_finds_place_and_latency_and_nothing_for_a_blind_neuron():
    random = np.random.default_rng(0)
    contrast = np.kron(random.random((500, 5, 8)), np.ones((4, 8, 8)))
    movie = mtnet.Movie(0.5 + contrast * random.uniform(-0.5, 0.5, contrast.shape), 50, 4)
    rates = np.stack([3 * np.roll(contrast[:, 12, 52], 10), np.ones(2000)], 1)
    fields = find_fields(mtnet.Recording(mtnet.Block(movie, random.poisson(rates))), movie.geometry, 0.5)
    np.testing.assert_allclose(fields.centre[0], [5, 2], atol=0.3)
    assert fields.latency[0] == pytest.approx(0.2, abs=0.021) and 0.8 < fields.size[0] < 1.6
    assert np.isnan(fields.latency[1]) and np.isnan(fields.centre[1]).all()


def test_a_small_field_is_not_as_large_as_the_patches_that_drive_it():
    random = np.random.default_rng(0)
    smooth = gaussian_filter(random.normal(size=(500, 48, 64)), (0, 8, 8), mode="wrap")
    contrast = np.repeat(expit(smooth / smooth.std()), 4, 0)
    movie = mtnet.Movie(0.5 + contrast * random.uniform(-0.5, 0.5, contrast.shape), 50, 4)
    pools = [gaussian_filter((movie.frames - 0.5) ** 2, (0, sd, sd))[:, 22, 30] for sd in (3, 9)]
    counts = random.poisson(200 * np.roll(pools, 3, 1).T)
    fields = find_fields(mtnet.Recording(mtnet.Block(movie, counts)), movie.geometry, 0.5)
    np.testing.assert_allclose(fields.size, [2 * 3 / 4, 2 * 9 / 4], atol=1)  # one cell of the grid


def test_a_large_screen_without_fields_is_warned_of():
    unknown = Fields.unknown(1)
    with pytest.warns(mtnet.MtnetWarning, match="only 0 of 1 neurons"):
        assert windows_for(unknown, Geometry(1080, 1920, 60, 32), 48, ["a"]) is None
