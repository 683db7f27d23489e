"""The gratings and joint experiments, on simulated neurons."""

import copy

import numpy as np
import pytest

import mtnet
from mtnet import Block, Dots, Gratings, Movie, Recording, cli
from mtnet.analysis.scores.statistics import correlation
from mtnet.errors import InputError, MtnetWarning
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare
from mtnet.simulation.gratings import small_simulation, steady_rates, trial_blocks, unseen_plaids
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.protocols import direction_tuning

SMALL_BANK = ["model.bank.sites=20", "model.bank.directions=8", "model.bank.temporal_frequencies=2"]


def fit(blocks, *overrides):
    return mtnet.fit(Recording(blocks), overrides=["data.folds=0", *overrides], progress=False)


def unfitted(experiment, *stimuli, overrides=()):
    recording = Recording([Block(stimulus, np.ones(len(stimulus))) for stimulus in stimuli])
    return prepare(compose_config([f"experiment={experiment}", *overrides]), recording)[0]


def worst_correlation(predicted, true):
    return min(correlation(*pair) for pair in zip(predicted.T, true.T, strict=True))


def tuned_rate(trials):
    """A cell from outside the model family: von Mises tuning to 70 degrees, summed and saturated."""
    drive = np.nansum(trials.contrast * np.exp(2.5 * (np.cos(np.deg2rad(trials.direction - 70)) - 1)), axis=1)
    return 0.05 + drive**2 / (0.2 + drive**2)


@pytest.fixture(scope="module")
def simulation():
    return small_simulation(0, 2, train_frames=1500, test_frames=0)


@pytest.fixture(scope="module")
def table(simulation):
    return trial_blocks(simulation, 4)[0]


@pytest.fixture(scope="module")
def grating_model(table):
    return fit([table], "trainer.max_epochs=8")


def test_plaids_of_an_unseen_angle_are_predicted(simulation, grating_model):
    true = steady_rates(simulation.population, unseen_plaids())
    assert worst_correlation(grating_model.predict(unseen_plaids()), true) > 0.85


@pytest.mark.parametrize("screen", [Geometry(48, 56, 30.0, 3.5), Geometry(70, 64, 100.0, 5.0)])
def test_a_grating_model_predicts_movies_of_any_sampling(grating_model, screen):
    trials = Gratings([[0, 120], [100, 0], [220, 340]], 0.4, 8, [[0.4, 0.4], [0.8, 0], [0.4, 0.4]], phase=0)
    at_centre = copy.deepcopy(grating_model)
    at_centre.stages["bank"].unknown_field = False
    with pytest.warns(mtnet.errors.MtnetWarning, match="one small field"):
        rates = at_centre.predict(render_gratings(trials, screen)).reshape(3, -1, 2)
    steady = grating_model.predict(trials)
    np.testing.assert_allclose(rates[:, rates.shape[1] // 2 :].mean(1), steady, atol=0.02 * steady.max())


def test_a_grating_model_predicts_the_direction_tuning_to_a_movie_of_dots(simulation, grating_model):
    movie = Dots(np.arange(0, 360, 45), 14, duration=2.0, radius=0.4).render(32, 32, 60.0, 3.2)
    with pytest.warns(mtnet.errors.MtnetWarning, match="fitted to gratings alone"):
        rates = grating_model.predict(movie), simulation.population.rates(movie)
    assert worst_correlation(*(frames.reshape(8, -1, 2).mean(1) for frames in rates)) > 0.7


@pytest.mark.filterwarnings("ignore:This model was fitted to gratings alone")
def test_a_mean_over_unknown_fields_predicts_a_movie_better_than_a_guess(simulation, grating_model):
    movie, at_centre = simulation.fresh_movie(400), copy.deepcopy(grating_model)
    at_centre.stages["bank"].unknown_field = False
    true, rates = simulation.population.rates(movie), grating_model.predict(movie)
    assert ((rates - true) ** 2).mean() < 0.7 * ((at_centre.predict(movie) - true) ** 2).mean()
    np.testing.assert_allclose(grating_model.predict(movie.window(0, 50)), rates[:50], rtol=1e-3, atol=1e-3)


def test_a_movie_model_predicts_gratings_and_a_joint_one_does_better(simulation, table):
    movies, settings = simulation.recording().blocks, ["trainer.max_epochs=12", *SMALL_BANK]
    trials = direction_tuning(0.4, 8, contrast=0.6)
    true = steady_rates(simulation.population, trials)
    alone, joint = (fit(blocks, *settings).predict(trials) for blocks in (movies, [*movies, table]))
    assert worst_correlation(alone, true) > 0.6
    assert ((joint - true) ** 2).mean() < ((alone - true) ** 2).mean()


def test_a_sparse_cell_is_fitted_but_not_overfitted():
    random = np.random.default_rng(0)
    seen = Gratings(random.choice(np.arange(0, 360, 30), (1500, 2)), 2, 4, random.choice([0, 0.5], (1500, 2)))
    scale = 400 / tuned_rate(seen).sum()
    model = fit([Block(seen, random.poisson(scale * tuned_rate(seen)))])
    unseen = Gratings(random.uniform(0, 360, (200, 2)), 2, 4, random.choice([0, 0.5], (200, 2)))
    true = scale * tuned_rate(unseen)
    assert ((model.predict(unseen)[:, 0] - true) ** 2).mean() < 0.15 * true.var()


def test_a_population_teaches_the_prior_that_its_cells_are_tuned_to_orientation():
    random = np.random.default_rng(0)
    grid = np.meshgrid(np.arange(0, 360, 45), [1, 2, 4], [2, 8])
    trials = Gratings(*(axis.ravel() for axis in grid))
    true = np.exp(np.cos(2 * np.deg2rad(trials.direction - random.uniform(0, 360, 12))))
    blocks = [Block(trials, random.poisson(true))]
    shared, apart = (fit(blocks, "trainer.max_epochs=6", f"model.shared_prior={on}") for on in (True, False))
    variance = shared.stages["readout"].variance
    assert variance.argmax() == 4, "the flat pattern of harmonic 2"
    errors = [((model.predict(trials) - true) ** 2).mean() for model in (shared, apart)]
    assert errors[0] < 0.7 * errors[1]


def test_scaling_does_not_come_from_the_first_block_alone():
    blanks, tuning = Gratings(np.zeros(5), 1, 4, 0), direction_tuning(1, 4)
    blocks = [Block(trials, 40 * tuned_rate(trials)) for trials in (blanks, tuning)]
    model = fit(blocks, "trainer.max_epochs=8")
    np.testing.assert_allclose(model.predict(tuning)[:, 0], 40 * tuned_rate(tuning), atol=4)


@pytest.mark.parametrize(
    ("spatial", "temporal", "scales", "channels"),
    [
        (2, 4, [2], [4]),
        ([1, 2, 2, 2, 8], 0, [1, 2, 4, 8], [0]),
        (0, [1, 8, 8], [1], [1, 8**0.5, 8]),
    ],
)
def test_channels_cover_what_was_shown(spatial, temporal, scales, channels):
    values = unfitted("gratings", Gratings(0, spatial, temporal)).physiology()
    np.testing.assert_allclose(values["bank.spatial_frequency"][:, 0], scales, 1e-5)
    np.testing.assert_allclose(values["bank.temporal_frequency"], channels, 1e-5)


def test_gratings_and_dots_are_fitted_together():
    directions = np.arange(0, 360, 45)
    gratings, dots = Gratings(directions, 2, 8), Dots(directions, 32, duration=1.0)
    counts = 5 + 30 * np.exp(2 * (np.cos(np.deg2rad(directions - 90)) - 1))
    model = fit([Block(gratings, counts), Block(dots, counts)], "trainer.max_epochs=8")
    assert model.about["experiment"] == "joint"
    assert model.physiology()["bank.spatial_frequency"].min() < 0.4
    assert [model.predict(trials).argmax() for trials in (gratings, dots)] == [2, 2]


def test_gratings_too_fine_for_the_movies_are_pointed_out():
    movie = Movie(np.zeros((30, 16, 16)), 60, 4)
    with pytest.warns(MtnetWarning, match="1 trials hold gratings above 2 cycles/deg"):
        unfitted("joint", movie, Gratings(0, [1, 3], 4))


@pytest.mark.parametrize(
    ("experiment", "stimuli", "overrides", "message"),
    [
        ("gratings", [Dots(0, 4)], [], "use experiment=dots"),
        ("gratings", [Gratings(0, 1, 4, 0)], [], "blank screen"),
        ("gratings", [Gratings(0, 1, 4)], ["model.bank.directions=7"], "even number"),
        ("gratings", [Gratings(0, 1, 4)], ["model.bank.scales=0"], "model.bank.scales"),
        ("joint", [Movie(np.zeros((30, 8, 8)), 60), Gratings(0, 1, 4)], [], "pixels_per_degree"),
    ],
)
def test_unusable_data_and_settings_are_explained(experiment, stimuli, overrides, message):
    with pytest.raises(InputError, match=message):
        unfitted(experiment, *stimuli, overrides=overrides)


def test_the_command_saves_a_model_with_full_phase_sampling(tmp_path):
    settings = ["data.simulation.neurons=1", "data.simulation.train_frames=200", "trainer.max_epochs=1"]
    places = [f"run_dir={tmp_path / 'run'}", f"data.cache_dir={tmp_path}", "report=false"]
    cli.main(["train", "experiment=joint", *settings, *places, *SMALL_BANK])
    model = mtnet.load(tmp_path / "run/best.ckpt")
    assert {row["stimulus"] for row in model.about["scores"]} == {"movie", "gratings"}
    assert model.stages["bank"](unseen_plaids()[0]).values.shape[1] == 27
