from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import small
from scipy.stats import poisson

import mtnet
from mtnet.analysis.comparison import log_likelihoods
from mtnet.data.resampling import resample_to
from mtnet.models.viewing import Windows, views_for
from mtnet.report.conditions import on_screen
from mtnet.report.panels.field import Extent
from mtnet.runs.finished.refits import resampled
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import view_of


def scene(geometry, frames, centre=(0.0, 0.0)):
    """Two drifting gratings, drawn from the conventions alone."""
    t, row, column = np.ogrid[:frames, : geometry.height, : geometry.width]
    t, scale = (t + 0.5) / geometry.frame_rate, geometry.pixels_per_degree
    x = (column - (geometry.width - 1) / 2) / scale + centre[0]
    y = ((geometry.height - 1) / 2 - row) / scale + centre[1]
    waves = np.cos(2 * np.pi * (0.4 * x + 0.2 * y - 5 * t)) + np.sin(2 * np.pi * (0.1 * x - 0.5 * y + 3 * t))
    return mtnet.Movie(0.5 + 0.2 * waves, geometry.frame_rate, scale)


@pytest.mark.parametrize("seed", range(5))
def test_a_view_is_the_scene_drawn_at_its_own_geometry(seed):
    random = np.random.default_rng(seed)
    scale, rate, centre = random.uniform(2.5, 9), random.uniform(40, 140), random.uniform(-1, 1, 2)
    source, wanted = Geometry(round(10 * scale), round(11 * scale), rate, scale), Geometry(16, 20, 60.0, 4.0)
    view = view_of(scene(source, round(rate)), wanted, 0.5, centre)
    assert view.geometry == wanted
    np.testing.assert_allclose(view.read(6, 50), scene(wanted, 60, centre).read(6, 50), atol=0.01)
    np.testing.assert_allclose(view.read(20, 23), view.read(6, 50)[14:17], atol=1e-6)


def test_gaze_moves_the_picture_the_other_way_and_blinks_are_left_out():
    frames = np.zeros((40, 9, 9))
    frames[:, 2, 7] = 1  # 3 pixels right of the centre and 2 above
    gaze = np.tile([1.5, 1.0], (40, 1))
    gaze[10] = np.nan
    block = mtnet.Block(mtnet.Movie(frames, 50, 2), np.ones(40), gaze=gaze)
    (seen,) = resample_to(mtnet.Recording(block), block.movie.geometry, None, 0.0).blocks
    np.testing.assert_allclose(seen.movie.read(0, 40)[:, 0, 4, 4], 1, atol=1e-6)
    assert np.flatnonzero(np.isnan(seen.responses)).tolist() == list(range(10, 21))


@pytest.fixture(scope="module")
def model():
    return small.random_model(small.noise_movie())


def test_a_model_predicts_other_geometries_and_says_what_it_cannot_see(model):
    usual = model.predict(scene(model.geometry, 90))[30:80]
    np.testing.assert_allclose(model.predict(scene(Geometry(32, 40, 60, 8), 90))[30:80], usual, rtol=0.03)
    with pytest.warns(mtnet.MtnetWarning, match="only its middle 5 x 4 deg.*no change above 30 Hz"):
        other = model.predict(scene(Geometry(40, 40, 120, 6), 180))
    np.testing.assert_allclose(other.reshape(90, 2, -1).mean(1)[30:80], usual, rtol=0.03)
    with pytest.raises(mtnet.InputError, match="pixels_per_degree"):
        model.predict(mtnet.Movie(np.zeros((5, 8, 8)), 60))


def test_gaze_and_windows_in_predictions(model, tmp_path):
    screen = scene(Geometry(48, 60, 60, 4), 40)
    there, here = (model.predict(scene(model.geometry, 40, centre)) for centre in [(2, -1), (0, 0)])
    with pytest.warns(mtnet.MtnetWarning):
        np.testing.assert_allclose(model.predict(screen, gaze=np.tile([2, -1], (40, 1))), there, rtol=1e-3)
    model.save(tmp_path / "whole.ckpt")
    aimed = mtnet.load(tmp_path / "whole.ckpt")
    aimed.windows = Windows(neurons=2, screen=vars(screen.geometry))
    aimed.windows.centre[0] = aimed.windows.centre.new_tensor([2, -1])
    aimed.save(tmp_path / "aimed.ckpt")
    rates = mtnet.load(tmp_path / "aimed.ckpt").predict(screen)
    np.testing.assert_allclose(rates, np.stack([there[:, 0], here[:, 1]], 1), rtol=1e-3)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"covariates": {"running": np.ones(119)}}, r"'running'.*\(120,\)"),
        ({"covariates": np.ones(120)}, "map names"),
        ({"covariates": {"state": ["awake"] * 120}}, "numbers"),
        ({"gaze": np.full((120, 2), 9.0)}, "not in pixels"),
        ({"gaze": np.zeros((2, 120))}, r"\(120, 2\)"),
        ({"response_times": 500 + np.arange(120) / 60}, "do not overlap"),
        ({"response_times": np.arange(100) / 60}, "100 response times"),
        ({"response_times": np.arange(120)[::-1]}, "rising"),
    ],
)
def test_bad_input(extra, message):
    with pytest.raises(mtnet.InputError, match=message):
        mtnet.Block(small.noise_movie(), np.ones(120), **extra)


def test_a_large_frame_is_reduced_to_the_scene_and_to_blank_beyond_it():
    small_frame, centre = Geometry(40, 70, 60.0, 4.0), (5.0, -0.4)
    view = view_of(scene(Geometry(400, 500, 60.0, 32.0), 3), small_frame, 0.5, centre).read(0, 3)
    np.testing.assert_allclose(view[..., :42], scene(small_frame, 3, centre).read(0, 3)[..., :42], atol=0.005)
    np.testing.assert_array_equal(view[..., 50:], 0.5)


def test_a_movie_without_a_scale_has_that_of_the_screen_and_not_of_its_windows():
    screen, frame = Geometry(80, 96, 60.0, 8.0), Geometry(12, 12, 60.0, 4.0)
    windows = Windows(neurons=1, screen=vars(screen))
    windows.centre[0, 0] = 2.0
    ((view, _),) = views_for(mtnet.Movie(scene(screen, 3).frames, 60), frame, windows, 0.5)
    np.testing.assert_allclose(view.read(0, 3), scene(frame, 3, (2.0, 0.0)).read(0, 3), atol=0.005)


@pytest.mark.parametrize("white", [1, 2])
def test_binary_and_ternary_bytes_need_their_range(white, tmp_path):
    frames = np.zeros((5, 4, 4), np.uint8)
    assert not mtnet.Movie(frames, 60).read(0, 5).any()
    frames[4, 0, 0] = white
    with h5py.File(tmp_path / "noise.h5", "w") as file:
        for given in (frames, file.create_dataset("frames", data=frames)):
            with pytest.raises(mtnet.InputError, match=rf"value_range=\(0, {white}\)"):
                mtnet.Movie(given, 60)
    assert mtnet.Movie(frames, 60, value_range=(0, white)).read(0, 5).max() == 1
    dark = mtnet.Movie(frames, 60, value_range=(0, 255))
    mtnet.Recording([mtnet.Block(dark, np.ones(5))]).save(tmp_path / "dark.h5")
    stored = mtnet.Recording.load(tmp_path / "dark.h5").blocks[0].movie
    assert stored.read(0, 5).max() == pytest.approx(white / 255)


def test_the_report_puts_a_field_where_its_window_is_on_the_screen():
    windows = Windows(neurons=2, screen=vars(Geometry(80, 96, 60.0, 8.0)))
    windows.centre[1] += 2.0
    within = Extent(np.array([0.5, -1.0]), np.eye(2), (3.0, 3.0), "deg")
    placed = on_screen(within, SimpleNamespace(windows=windows), 1)
    assert placed.centre.tolist() == [2.5, 1.0] and placed.screen == (12, 10)
    assert type(placed.screen[0]) is float  # NumPy's would not go into the page's JSON


def test_resamples_keep_what_goes_with_the_responses():
    running, gratings = np.arange(360.0).reshape(3, 120), mtnet.Gratings([0, 90], 1, 4)
    blocks = [
        mtnet.Block(small.noise_movie(), -running[..., None], covariates={"v": running}, continuous=True),
        mtnet.Block(gratings, [3, 4], covariates={"v": [3, 4]}),
    ]
    for block in resampled(mtnet.Recording(blocks), [0], 20, np.random.default_rng(0)).blocks:
        assert block.continuous == (block.kind == "movie") and block.counts.size in (14_400, 80)
        np.testing.assert_array_equal(
            np.nanmax(np.abs(block.counts), -1), block.covariate_table(["v"])[..., 0]
        )


def test_likelihoods_sum_the_rate_over_long_bins_and_refuse_a_continuous_signal(model):
    movie, counts = small.noise_movie(), np.ones((30, 2))
    means = model.predict(movie).reshape(30, 4, 2).sum(1) / 60
    block = mtnet.Block(movie, counts, response_times=np.arange(30) / 15)
    found = log_likelihoods(model, [block]).sum(0)
    np.testing.assert_allclose(found, poisson.logpmf(counts, means).sum(0), rtol=1e-4)
    with pytest.raises(mtnet.InputError, match="continuous"):
        log_likelihoods(model, [mtnet.Block(movie, np.ones((120, 2)), continuous=True)])
