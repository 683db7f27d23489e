"""What movies held, the probes made from it, and the model-free tests of direction."""

import numpy as np
import pytest
import small
from scipy import stats
from scipy.ndimage import gaussian_filter

import mtnet
from mtnet.analysis.filters.sensitivity import Sensitivity
from mtnet.analysis.tuning.curves import TuningCurve, direction_width, peak_centroid
from mtnet.analysis.tuning.measures import curve_shape
from mtnet.analysis.tuning.movies.local_motion import MotionDetector, selectivity_in_movies
from mtnet.analysis.tuning.movies.search import FrequencyLattice
from mtnet.analysis.tuning.movies.spectrum import MovieSpectrum, sample_frames
from mtnet.analysis.tuning.pattern import PatternIndex
from mtnet.analysis.tuning.responders import cached
from mtnet.analysis.tuning.selectivity import selectivity_of_trials
from mtnet.runs.finished.uncertainty import interval
from mtnet.simulation.gratings import small_simulation, steady_rates
from mtnet.simulation.truth import true_responders
from mtnet.stimuli.probe_clips import DriftingTexture
from mtnet.stimuli.protocols import even_directions, pattern_test

HALF_HEIGHT_IN_SDS = 2 * np.sqrt(2 * np.log(2))


def spectrum_of(movie):
    field = np.ones((movie.geometry.height, movie.geometry.width))
    return MovieSpectrum.measure(sample_frames([movie]), movie.geometry, field)


def jittering(random, frames=3000):
    """A blurred picture that takes random steps of a pixel, and those steps, rightward and upward."""
    picture = gaussian_filter(random.normal(size=(96, 96)), 2, mode="wrap")
    picture = np.clip(0.5 + 0.15 * picture / picture.std(), 0, 1)
    steps = random.integers(-1, 2, (frames, 2))
    pictures = [np.roll(picture, (-y, x), (0, 1))[:24, :24] for x, y in steps.cumsum(0)]
    return mtnet.Movie(np.array(pictures), 30.0), steps


def test_white_noise_has_power_everywhere_and_a_blurred_movie_does_not():
    white = spectrum_of(small.noise_movie(1200, (16, 16), scale=None))
    assert FrequencyLattice(white, 1).has_power.all() and white.fastest_speed == np.inf
    blurred = spectrum_of(jittering(np.random.default_rng(0))[0])
    lattice = FrequencyLattice(blurred, 1)
    assert lattice.has_power[0].any() and not lattice.has_power[lattice.spatial > 0.24].any()
    assert blurred.texture.contrast == pytest.approx(0.3, rel=0.2)
    # Its longest step is a diagonal.
    assert blurred.fastest_speed == pytest.approx(30 * np.sqrt(2), rel=0.35)


@pytest.mark.parametrize(("direction", "shift"), [(0, (0, 1)), (90, (-1, 0))])
def test_a_texture_drifts_as_it_is_told(direction, shift):
    texture = spectrum_of(jittering(np.random.default_rng(0), 200)[0]).texture
    clips = DriftingTexture(texture, direction, 30.0, 0.1, range(24)).clips(4)
    moved = np.roll(clips[:, :-1], shift, (2, 3))
    np.testing.assert_allclose(clips[:, 1:, 1:-1, 1:-1], moved[..., 1:-1, 1:-1], atol=1e-5)
    assert clips.std() / texture.mean == pytest.approx(0.1, rel=0.1)


def test_local_motion_finds_the_steps_that_a_cell_prefers_and_spares_other_cells():
    random = np.random.default_rng(1)
    movie, steps = jittering(random)
    preferred = np.array([20.0, 130.0, 250.0])
    along = steps @ np.stack([np.cos(np.radians(preferred)), np.sin(np.radians(preferred))])
    undirected = np.repeat(np.abs(steps).sum(1, keepdims=True), 20, 1)
    counts = random.poisson(0.2 + np.roll(np.hstack([along.clip(0), undirected]), 2, 0))
    field = Sensitivity(np.ones((24, 24)), np.array([0, 0, 1.0, 0, 0]), None)
    detectors = dict.fromkeys(range(23), MotionDetector(field, 0.12, 0.25))
    found = list(selectivity_in_movies([mtnet.Block(movie, counts)], detectors, None).values())
    assert [one.direction for one in found[:3]] == pytest.approx(preferred, abs=12)
    assert max(one.direction_p for one in found[:3]) < 1e-6
    assert sum(one.direction_p < 0.01 for one in found[3:]) <= 1


def test_orientation_tuning_and_a_series_in_one_direction_do_not_pass_for_direction_tuning():
    direction = np.tile(np.r_[even_directions(8), 0, 0, 0], 6)
    temporal = np.tile(np.r_[[2.0] * 8, 4, 8, 16], 6)
    means = temporal * np.exp(1.5 * np.cos(2 * np.radians(direction)))
    trials, random = mtnet.Gratings(direction, 1.0, temporal), np.random.default_rng(0)
    found = [selectivity_of_trials(mtnet.Block(trials, random.poisson(means))) for _ in range(200)]
    assert np.mean([one.direction_p < 0.05 for one in found]) < 0.08
    assert max(one.orientation_p for one in found) < 1e-3


def test_widths_and_peaks_are_those_of_a_gaussian():
    speeds = 2.0 ** np.arange(-3, 9, 0.25)
    rates = 5 + 40 * np.exp(-0.5 * (np.log2(speeds / 7) / 1.2) ** 2)
    shape = curve_shape("speed", speeds, rates)
    assert (shape.peak, shape.width) == pytest.approx((7, 1.2 * HALF_HEIGHT_IN_SDS), rel=0.01)
    assert peak_centroid(speeds[::4], rates[::4]) == pytest.approx(7, rel=0.02)
    assert np.isnan(curve_shape("speed", speeds[:22], rates[:22]).width)
    directions = even_directions(72)
    curve = np.exp(-0.5 * (((directions - 350 + 180) % 360 - 180) / 30) ** 2)
    assert direction_width(directions, curve) == pytest.approx(30 * HALF_HEIGHT_IN_SDS, rel=0.01)


def test_a_series_without_a_trend_is_tested_by_its_analysis_of_variance():
    samples = np.random.default_rng(0).normal([5, 6, 6, 5], 1, (9, 4))
    errors = stats.sem(samples)
    curve = TuningCurve("speed", np.arange(4.0), samples.mean(0), errors, {}, np.nan, np.full(4, 9))
    assert curve.p_flat == pytest.approx(2 * stats.f_oneway(*samples.T).pvalue)


def test_a_class_needs_a_positive_correlation():
    zp, zc = np.array([[0.5, -3.0], [1.5, -3.0], [-3.0, 1.0], [2.0, 3.5]]).T
    classes = PatternIndex(zp, zc, zp).classes.tolist()
    assert classes == ["unclassified", "pattern", "unclassified", "component"]


def test_an_interval_does_not_end_on_its_estimate():
    refits = np.linspace(11, 13, 39)
    assert interval(10.0, refits) == pytest.approx((10 - 18 / 19, 12 + 18 / 19))
    assert np.isnan(interval(0.0, refits, bounds=(0, np.inf))).all()


def test_each_distinct_stimulus_is_computed_once():
    asked = []
    respond = cached(lambda trials: asked.append(len(trials)) or trials.direction)
    respond(mtnet.Gratings([0, 90, 90], 1, 2))
    assert respond(mtnet.Gratings([90, 45, 0], 1, 2))[:, 0].tolist() == [90, 45, 0]
    assert asked == [2, 1]


@pytest.mark.parametrize("mechanism", ["simoncelli_heeger", "reichardt"])
def test_a_saved_recordings_truth_is_that_of_its_neurons(mechanism, tmp_path):
    simulation = small_simulation(0, 2, mechanism=mechanism, train_frames=20, test_frames=0)
    simulation.recording().save(tmp_path / "cells.h5")
    truth = true_responders(mtnet.Recording.load(tmp_path / "cells.h5").select(["sim01"]))
    gratings = pattern_test(0.4, 8.0, contrast=0.2)[:12]
    rendered = steady_rates(simulation.population, gratings)[:, 1]
    np.testing.assert_allclose(truth["sim01"](gratings)[:, 0], rendered, atol=0.05 * rendered.max())


def test_the_faintest_grating_has_the_contrast_of_the_faintest_frames():
    noise = np.random.default_rng(0).choice([-0.5, 0.5], (1200, 16, 16))
    # Binary noise of full contrast has an RMS contrast of 1, and a grating has 1 / sqrt(2) of its own.
    for faint in (1.0, 0.1):
        contrast = np.where(np.arange(1200) % 4, 1.0, faint)[:, None, None]
        spectrum = spectrum_of(mtnet.Movie(0.5 + contrast * noise, 30.0))
        assert spectrum.faintest_grating == pytest.approx(np.sqrt(2) * faint, rel=0.1)
