"""The baselines, on neurons that they should describe, and the test of whether a model is behind them."""

import numpy as np
import pytest
import small
from scipy.signal import lfilter

import mtnet
from mtnet.analysis.scores.accuracy import score
from mtnet.fitting.baselines import movies, with_baseline
from mtnet.fitting.baselines.movies import movie_baselines
from mtnet.fitting.baselines.scores import deficit_p_value
from mtnet.fitting.baselines.trials import trial_baselines
from mtnet.preprocessing.field_search import find_fields
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare


def simple_and_complex(frames=6000):
    """Noise, and the true counts a frame of a simple and a complex cell with the same drifting Gabor."""
    movie = small.noise_movie(frames, (14, 16))
    y, x = np.indices((14, 16)) - np.array([5, 9])[:, None, None]
    gabor = np.exp(-(x**2 + y**2) / (2 * 2.0**2) + 2j * np.pi * x / 7)
    course = np.hanning(8) * np.exp(2j * np.pi * np.arange(8) / 7)
    drive = lfilter(course, 1, np.tensordot(movie.frames / 127.5 - 1, gabor, 2))
    drive /= drive.real.std()
    return movie, np.stack([2 * drive.real.clip(0) ** 2, np.abs(drive) ** 2 / 2], 1)


def split(movie, responses, **options):
    cut = len(movie) - 1000
    parts = [(0, cut, "train"), (cut, len(movie), "test")]
    return [mtnet.Block(movie.window(a, b), responses[a:b], name, **options) for a, b, name in parts]


def baselines_of(train, test):
    fields = find_fields(mtnet.Recording(train), train.movie.geometry, 0.5)
    (predicted,), names = movie_baselines([train], [test], fields, 0.5)
    return predicted, names


def test_each_kind_of_cell_gets_the_baseline_that_describes_it():
    movie, rates = simple_and_complex()
    predicted, names = baselines_of(*split(movie, np.random.default_rng(0).poisson(rates)))
    assert names == ["linear-nonlinear filter", "ridge on motion energy"]
    r = [np.corrcoef(predicted[:, cell], rates[-1000:, cell])[0, 1] for cell in (0, 1)]
    assert r[0] > 0.85 and r[1] > 0.6
    np.testing.assert_allclose(predicted.mean(0), rates.mean(0), rtol=0.2)


def test_neither_scored_responses_nor_other_neurons_change_a_baseline(monkeypatch):
    movie, rates = simple_and_complex(2000)
    train, test = split(movie, np.random.default_rng(0).poisson(rates))
    fields = find_fields(mtnet.Recording(train), movie.geometry, 0.5)
    together = movie_baselines([train], [test], fields, 0.5)[0]
    monkeypatch.setattr(movies, "_MAX_BYTES", 1)
    apart = movie_baselines([train], [test.changed(responses=0 * test.responses)], fields, 0.5)[0]
    np.testing.assert_allclose(apart, together, atol=0.02)


def test_a_drifting_calcium_trace_is_fitted():
    movie = small.noise_movie(4000, (10, 12))
    signal = lfilter([0, 0, -1], [1, -0.9], movie.frames[:, 3:6, 6:9].mean((1, 2)) / 255 - 0.5)
    trace = signal + np.linspace(500, 480, 4000) + np.random.default_rng(0).normal(0, signal.std(), 4000)
    predicted, _ = baselines_of(*split(movie, trace, continuous=True))
    assert np.corrcoef(predicted[:, 0], signal[-1000:])[0, 1] > 0.9


def test_trials_get_a_curve_for_new_conditions_and_means_where_no_curve_fits():
    random, directions = np.random.default_rng(0), np.tile(np.arange(0, 360, 15), 30)
    smooth = 5 + 30 * np.exp(2 * np.cos(np.radians(directions - 350)) - 2)
    jagged = np.tile(random.uniform(5, 60, 24), 30)
    counts = random.poisson(np.stack([smooth, jagged, smooth], 1) / 2).astype(float)
    counts[:, 2] = np.nan
    block = mtnet.Block(mtnet.Dots(directions, 8, duration=0.5), counts)
    (new,), names = trial_baselines([block.rows(directions % 30 == 0)], [block.rows(directions % 30 > 0)])
    np.testing.assert_allclose(new[:, 0], smooth[directions % 30 > 0], atol=3)
    assert names == ["smooth tuning curve", "smooth tuning curve", None] and np.isnan(new[:, 2]).all()
    (seen,), names = trial_baselines([block], [block])
    np.testing.assert_allclose(seen[:24, 1], 2 * counts[:, 1].reshape(30, 24).mean(0), atol=0.5)
    assert names[1] == "condition means"


def test_equally_good_models_are_seldom_told_apart_in_autocorrelated_noise():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(150, 4, 1000)))
    p = np.array([deficit_p_value(s + a, s + b, s + c, contiguous=True) for s, a, b, c in noise])
    assert 0.01 < np.mean(p < 0.05) < 0.1 and 0.4 < np.mean(p < 0.5) < 0.6
    signal, a, b, c = noise[0]
    assert deficit_p_value(signal + 3 * a, signal + b / 2, signal + c, contiguous=True) < 1e-3


@pytest.mark.parametrize("frames_per_bin", [1, 3])
def test_an_unfitted_model_is_behind_only_where_there_is_something_to_predict(frames_per_bin):
    recording = small.recording(1200)
    blocks = [
        mtnet.Block(
            block.movie,
            block.counts.reshape(len(block.counts), -1, frames_per_bin, 2).sum(2),
            block.split,
            response_times=np.arange(0, len(block.movie), frames_per_bin) / small.RATE,
        )
        for block in recording.blocks
    ]
    model, data = prepare(compose_config(small.SETTINGS), recording.with_blocks(blocks))
    model.stages["readout"].centre.what.set(-0.1)
    driven, blind = with_baseline(score(model, data), model, data)
    assert driven["baseline_r"] > 0.75 and driven["behind_baseline"] is True
    assert not abs(blind["baseline_r"]) > 0.3 and blind["behind_baseline"] is False
