"""The search for receptive fields, on linear cells whose fields are known."""

import numpy as np
import pytest

import mtnet
from mtnet.preprocessing.field_search import find_fields, stimulus_binning
from mtnet.preprocessing.reverse_correlation import average_in_squares, read_binned
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare


def checkerboard(frames, shape, check=1, seed=0):
    checks = np.random.default_rng(seed).integers(0, 2, (frames, *np.floor_divide(shape, check)), np.uint8)
    return mtnet.Movie(255 * checks.repeat(check, 1).repeat(check, 2), 30)


def linear_cells(movie, places, deviation=1.2, cycles=0.0):
    """Counts of cells with Gabor fields at (x, y) pixels from the middle, which respond 3 frames late."""
    rows, columns = np.indices(movie.frames.shape[1:])
    x, y = columns - columns.mean(), rows.mean() - rows
    envelopes = [np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * deviation**2)) for a, b in places]
    fields = np.stack(envelopes) * (np.sin(2 * np.pi * cycles * x) if cycles else 1)
    drive = np.tensordot(movie.frames / np.float32(127.5) - 1, fields.astype(np.float32), [(1, 2), (1, 2)])
    drive = np.roll(drive, 3, 0) - 0.5 * np.roll(drive, 6, 0)
    return np.random.default_rng(1).poisson((drive / drive.std(0)).clip(0) ** 2)


def search(movie, counts):
    return find_fields(mtnet.Recording(mtnet.Block(movie, counts)), movie.geometry, 0.5)


def test_small_linear_fields_are_found_at_the_stimulus_resolution():
    movie, places = checkerboard(1500, (70, 90)), [(-30.5, 20.5), (12.5, -3.5)]
    blind, silent = np.random.default_rng(2).poisson(1, (1500, 1)), np.zeros((1500, 1))
    fields = search(movie, np.hstack([linear_cells(movie, places), blind, silent]))
    assert fields.found.tolist() == fields.concentric.tolist() == [True, True, False, False]
    np.testing.assert_allclose(fields.centre[:2], places, atol=0.5)
    np.testing.assert_allclose(fields.size[:2], 2 * 1.2, rtol=0.25)
    np.testing.assert_allclose(fields.latency[:2], 3 / 30)


def test_an_oriented_field_is_centred_between_its_lobes():
    movie = checkerboard(3000, (32, 32))
    fields = search(movie, linear_cells(movie, [(0, 4)], deviation=3, cycles=1 / 8))
    np.testing.assert_allclose(fields.centre[0], [0, 4], atol=1)
    assert fields.linear[0] and not fields.concentric[0]


def test_the_last_training_frames_count_too():
    movie = checkerboard(20_000, (8, 8))
    counts = linear_cells(movie, [(1.5, 0.5)])
    counts[:17_000] = 0
    np.testing.assert_allclose(search(movie, counts).centre[0], [1.5, 0.5], atol=0.5)


@pytest.mark.parametrize("check", [1, 2, 4])
def test_pixels_are_binned_to_the_size_of_a_check(check):
    assert stimulus_binning(checkerboard(20, (240, 240), check)) == check


def test_binned_frames_are_means_on_a_centred_grid():
    frames = np.random.default_rng(0).uniform(-1, 1, (5, 2, 11, 8))
    expected = frames[..., 1:10, 1:7].reshape(5, 2, 3, 3, 2, 3).mean((3, 5))
    np.testing.assert_allclose(average_in_squares(frames, 3), expected, atol=1e-6)
    binned = read_binned(mtnet.Movie(frames, 30, value_range=(-1, 1)), 1, 4, 3)
    np.testing.assert_allclose(binned, (expected[1:4].mean(1) + 1) / 2, atol=1e-6)


@pytest.fixture(scope="module")
def retina():
    movie, places = (
        checkerboard(1800, (100, 120), check=2),
        [(-10, 25), (35, 20), (30, -20), (-12, -15), (10, 0)],
    )
    counts = linear_cells(movie, places, deviation=4)
    splits = [(0, 1500, "train"), (1500, 1800, "test")]
    return mtnet.Recording(
        mtnet.Block(movie.window(a, b), counts[a:b], name) for a, b, name in splits
    ), places


def test_a_population_is_fitted_in_one_window_from_its_fields(retina):
    recording, places = retina
    settings = ["trainer.max_epochs=4", "method.clip_frames=48", "method.steps_per_epoch=28", "report=false"]
    model = mtnet.fit(recording, overrides=settings, progress=False)
    assert len(model.windows.groups()) == 1 and model.stages["bank"].shape == (2, 4, 1)
    assert all(row["r"] > 0.5 and row["baseline_r"] > 0.6 for row in model.about["scores"])
    pools = np.median(model.physiology()["subunits.centre"], axis=1) + model.windows.centre.numpy()
    np.testing.assert_allclose(pools, places, atol=4)


def test_what_the_user_has_set_is_kept(retina):
    model, _ = prepare(compose_config(["model.subunits.kinds=3"]), retina[0])
    assert model.stages["bank"].shape == (2, 4, 1) and model.stages["subunits"].options["kinds"] == 3
    model, _ = prepare(compose_config(["model.bank.directions=6", "model.bank.sites=40"]), retina[0])
    assert model.stages["bank"].shape[:2] == (4, 6)
    sites = sum(rows * columns for rows, columns, _ in model.stages["bank"].grids)
    assert sites == pytest.approx(40 * model.geometry.extent.prod() / 48**2, rel=0.25)


def test_a_weak_cell_is_found_by_the_fitted_neurons_and_a_blind_one_is_named(retina, tmp_path):
    (training, _), place = retina[0].blocks, (-40, -30)
    random = np.random.default_rng(0)
    weak = random.binomial(linear_cells(training.movie, [place], deviation=4), 0.15)
    counts = np.hstack([training.responses, weak, np.zeros_like(weak)])
    counts[:, -2:] += random.poisson(0.5, (len(counts), 2))
    recording = mtnet.Recording(mtnet.Block(training.movie, counts), neurons=[*"abcde", "weak", "blind"])
    assert not search(training.movie, counts).found[-2:].any()

    settings = ["trainer.max_epochs=3", "method.clip_frames=48", "method.steps_per_epoch=28", "report=false"]
    with pytest.warns(mtnet.MtnetWarning, match="No receptive field was found for blind,"):
        model = mtnet.fit(recording, overrides=settings, run_dir=tmp_path, progress=False)
    fields = mtnet.load(tmp_path / "initial.ckpt").about["plan"]["fields"]
    assert fields["by_template"] == [False] * 5 + [True, False]
    np.testing.assert_allclose(fields["centre"][5], place, atol=4)
    assert (np.abs(model.windows.centre[5].numpy() - place) < model.geometry.extent / 2).all()


@pytest.mark.parametrize(("settings", "lags"), [([], 18), (["model.subunits.window=0.2"], 6)])
def test_the_subunits_of_a_slow_linear_cell_look_back_three_latencies(settings, lags):
    movie = checkerboard(1500, (12, 12))
    counts = np.roll(linear_cells(movie, [(0.5, 0.5)]), 3, axis=0)
    model, _ = prepare(compose_config(settings), mtnet.Recording(mtnet.Block(movie, counts)))
    assert model.stages["subunits"].options["lags"] == lags
