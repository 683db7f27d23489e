"""One small fit that has everything, and a few that have what cannot go with it."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import small
import torch
from scipy.signal import lfilter

import mtnet
from mtnet.data.resampling import resample_for
from mtnet.fitting.gradient.callbacks import MonitorCallback
from mtnet.report.page import write_report
from mtnet.runs.datasets import fingerprint
from mtnet.runs.finished.comparison import compare
from mtnet.runs.finished.reopen import reopen

FIXTURES = Path(__file__).parents[1] / "fixtures"
SETTINGS = [*small.SETTINGS, "trainer.max_epochs=4", "method.steps_per_epoch=30"]


def flicker(frames, seed, rate=30, size=6):
    """A movie whose contrast changes five times a second, and the drive (frames,) that it gives."""
    random = np.random.default_rng(seed)
    contrast = np.repeat(random.uniform(0, 1, frames), rate // 5)[:frames]
    pixels = 0.5 + contrast[:, None, None] * random.uniform(-0.5, 0.5, (frames, size, size))
    return mtnet.Movie(pixels.astype(np.float32), rate, size / 3), 0.2 + 3 * np.roll(
        contrast, rate // 15
    ) ** 2


def laboratory():
    """Neurons that drift, follow a covariate alone, and are lost after 60 of 90 seconds."""
    random, blocks = np.random.default_rng(0), []
    for seed, (split, frames) in enumerate([("train", 2700), ("test", 300)]):
        (movie, drive), time = flicker(frames, seed), np.arange(frames) / 2700
        pupil = drive + np.repeat(random.uniform(0, 2, frames // 10), 10)
        gain = 0.5 + time if split == "train" else 1
        means = np.stack([gain * drive, pupil, drive * (time < 2 / 3)], 1)
        gaze = random.normal(0, 0.01, (frames, 2))
        blocks.append(
            mtnet.Block(movie, random.poisson(means), split, covariates={"pupil": pupil}, gaze=gaze)
        )
    return mtnet.Recording(blocks, ["drifting", "blind", "lost"])


def fit_laboratory(folder, *settings):
    with pytest.warns(mtnet.MtnetWarning, match="'lost' is all but silent from 60 to 90 s"):
        return mtnet.fit(laboratory(), overrides=[*SETTINGS, "spike_history=0.06", *settings], run_dir=folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laboratory")
    fit_laboratory(folder)
    return reopen(folder, laboratory())


def test_drift_is_found_and_kept_out_of_predictions(run):
    gain, test = run.model.observation.drift.gain.numpy(), laboratory().blocks[1]
    assert np.abs(gain[:, 0] - np.linspace(0.5, 1.5, len(gain))).mean() < 0.08
    np.testing.assert_array_equal(gain[:, 1:], 1)
    rates = run.model.predict(test.stimulus, covariates=test.covariates)
    np.testing.assert_allclose(rates.mean(0), 30 * test.responses.mean(0), rtol=0.15)
    assert run.model.about["mean_rates"][2] == pytest.approx(30 * flicker(2700, 0)[1][:1800].mean(), rel=0.05)


def test_a_covariate_that_explains_everything_is_not_credited_to_the_stimulus(run):
    test = laboratory().blocks[1]
    alone, given = (run.model.predict(test.stimulus, covariates=one) for one in (None, test.covariates))
    assert alone[:, 1].var() < 0.03 * given[:, 1].var()
    assert np.corrcoef(given[:, 1], test.covariates["pupil"][0])[0, 1] > 0.97
    means = {"pupil": np.full(300, float(run.model.observation.covariates.mean[0, 0]))}
    np.testing.assert_allclose(
        run.model.predict(test.stimulus, covariates=means)[:, 0], alone[:, 0], rtol=1e-5
    )
    with pytest.raises(mtnet.InputError, match="not fitted with 'running'"):
        run.model.predict(test.stimulus, covariates={"running": np.ones(300)})


def test_it_resumes_exactly(run, tmp_path, monkeypatch):
    def stop(self, trainer, module):
        if trainer.current_epoch == 3:
            raise RuntimeError("stopped")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="stopped"):
        patch.setattr(MonitorCallback, "on_train_epoch_start", stop)
        fit_laboratory(tmp_path)
    assert small.same_weights(fit_laboratory(tmp_path, "resume=true"), run.model)


def test_a_method_that_cannot_use_covariates_refuses_them():
    with pytest.raises(mtnet.InputError, match="cannot use covariates"):
        mtnet.fit(laboratory().select(["blind"]), "nishimoto2011", progress=False)


def test_two_rigs_and_folds(tmp_path):
    random, blocks, drives = np.random.default_rng(0), [], []
    for column, (rate, size) in enumerate([(30, 6), (15, 9)]):
        movie, drive = flicker(20 * rate, column, rate, size)
        counts = np.full((len(drive), 2), np.nan)
        counts[:, column] = random.poisson(drive * 30 / rate)
        blocks.append(mtnet.Block(movie, counts))
        drives.append(drive)
    recording = mtnet.Recording(blocks)
    settings = [*small.SETTINGS, "trainer.max_epochs=5", "method.steps_per_epoch=12", "data.folds=2"]
    model = mtnet.fit(recording, overrides=settings, run_dir=tmp_path)
    assert str(model.geometry) == "9 x 9 pixels, 30 Hz, 3 pixels/deg"
    np.testing.assert_allclose(resample_for(model, recording).totals("train"), recording.totals("train"))
    for column, (rates, drive) in enumerate(zip(model.out_of_fold, drives, strict=True)):
        row = model.about["cross_validation"][column]
        assert np.corrcoef(rates[:, column], drive)[0, 1] > 0.6
        pooled = np.corrcoef(rates[:, column], blocks[column].responses[:, column])[0, 1]
        assert row["r"] == pytest.approx(pooled, abs=0.07) and 0 < row["r_error"] < 0.15
    assert (tmp_path / "out_of_fold.h5").exists()


def test_version_2_files(tmp_path):
    recording = mtnet.Recording.load(FIXTURES / "recording_v2.h5")
    first, second = recording.blocks
    assert first.continuous and first.responses[0, 0] == -1 and first.movie.gamma == 2.2
    assert first.covariates["a/b"].tolist() == [[0, 1, 2, 3, 4, 5]] and first.gaze[0].tolist() == [0.25, -0.5]
    assert second.bin_width == pytest.approx(0.1)
    recording.save(tmp_path / "again.h5")
    assert fingerprint(mtnet.Recording.load(tmp_path / "again.h5")) == fingerprint(recording)
    assert fingerprint(recording.with_blocks([first.changed(gaze=None), second])) != fingerprint(recording)

    model, (movie, drive) = mtnet.load(FIXTURES / "checkpoint_v2.ckpt"), flicker(30, 5)
    rates = model.predict(movie, covariates={"pupil": drive})
    np.testing.assert_allclose(rates, np.load(FIXTURES / "checkpoint_v2_rates.npy"), rtol=1e-4)


def test_what_needs_nothing_new_is_still_version_1(tmp_path):
    old = mtnet.Recording.load(FIXTURES / "recording_v1.h5")
    assert fingerprint(old) == "7cff7721c354103150c373a9b4ef47cef1cfa31576d0083e54904c2186010046"
    old.save(tmp_path / "again.h5")
    with h5py.File(tmp_path / "again.h5") as file:
        assert file.attrs["format_version"] == 1
    mtnet.load(FIXTURES / "checkpoint_v1.ckpt").save(tmp_path / "again.ckpt")
    assert torch.load(tmp_path / "again.ckpt")["format_version"] == 1


def test_scores_with_covariates_and_history_have_names_of_their_own(run):
    test, blind = run.recording.blocks_in("test")[0], run.model.about["scores"][1]
    for name, covariates in [("r", None), ("r_with_covariates", test.covariates)]:
        rates = run.model.predict(test.stimulus, covariates=covariates)[:, 1]
        assert blind[name] == pytest.approx(np.corrcoef(rates, test.responses[:, 1])[0, 1], abs=1e-4)
    assert blind["bits_per_spike"] < 0.02 < blind["bits_per_spike_with_covariates"]
    assert blind["bits_per_spike_with_history"] != blind["bits_per_spike_with_covariates"]


def test_the_report_tells_of_them(run):
    page = write_report(run.folder, run.model, run.recording).read_text()
    for words in (
        "Gain over the experiment",
        "silent from 60 to 90 s",
        "Covariate: pupil",
        "r with spike history",
    ):
        assert words in page


def test_calcium_on_its_own_clock(tmp_path):
    (movie, drive), random = flicker(1200, 0), np.random.default_rng(0)
    signal = lfilter([1], [1, -np.exp(-1 / (30 * 0.3))], drive)[1::3] - 20 + random.normal(0, 0.5, 400)
    block = mtnet.Block(movie, signal, continuous=True, response_times=(np.arange(400) + 0.5) / 10)
    settings = [
        *SETTINGS,
        "method.steps_per_epoch=12",
        "trainer.max_epochs=10",
        "indicator_window=1.6",
        "report=true",
    ]
    model = mtnet.fit(mtnet.Recording(block), overrides=settings, run_dir=tmp_path)
    assert np.corrcoef(model.predict(movie)[:, 0], drive)[0, 1] > 0.8
    assert model.physiology()["observation.indicator.decay"] == pytest.approx(0.3, abs=0.08)
    assert model.about["scores"][0]["r"] > 0.9 and np.isnan(model.about["scores"][0]["bits_per_spike"])
    assert "arbitrary units" in (tmp_path / "report.html").read_text()


def raw_traces():
    """An OFF cell at (2, -1) pixels, through an indicator that dims and bleaches; and its rate."""
    random = np.random.default_rng(0)
    frames, (row, column) = random.integers(0, 2, (1500, 9, 11)), np.mgrid[:9, :11]
    pooled = ((frames - 0.5) * np.exp(-((column - 7) ** 2 + (row - 5) ** 2) / 3)).sum((1, 2))
    rate = np.logaddexp(0, 2 * lfilter([0, -1, 0.4], 1, pooled) - 1)
    times = np.arange(0.01, 300, 1 / 31)
    signal = lfilter([1], [1, -np.exp(-1 / 25)], random.poisson(rate[(5 * times).astype(int)] / 6))
    trace = 900 + 40 * np.exp(-times / 100) - 3 * signal + 2 * random.standard_t(4, len(times))
    block = mtnet.Block(mtnet.Movie(1.0 * frames, 5), trace, continuous=True, response_times=times)
    return mtnet.Recording(
        [block.rows(slice(1200)), block.rows(slice(1200, 1500)).changed(split="test")]
    ), rate


def test_a_short_raw_trace_of_a_linear_cell_gets_the_linear_model_and_can_be_compared(tmp_path):
    (recording, rate), models = raw_traces(), {}
    for name, epochs in [("fitted", 15), ("begun", 1)]:
        settings = [f"trainer.max_epochs={epochs}", "report=false"]
        models[name] = mtnet.fit(recording, overrides=settings, run_dir=tmp_path / name, progress=False)
    model, values = models["fitted"], models["fitted"].physiology()
    assert "model=linear" in model.about["experiment"] and model.observation.indicator.amplitude < 0
    np.testing.assert_allclose(values["filter.centre"][0], [2, -1], atol=0.5)
    assert values["filter.time_course"][0].argmin() == 1
    assert np.corrcoef(model.predict(recording.blocks[1].movie)[5:, 0], rate[1205:])[0, 1] > 0.9
    row = compare([tmp_path / "begun", tmp_path / "fitted"], data=recording)[2]
    assert row["gain"] > 3 * row["error"] > 0


def test_a_version_3_checkpoint_still_gives_its_rates():
    model, movie = mtnet.load(FIXTURES / "checkpoint_v3.ckpt"), raw_traces()[0].blocks[1].movie.window(0, 30)
    assert model.observation.options["indicator_sign"] == -1 and model.observation.autoregression is not None
    np.testing.assert_allclose(model.predict(movie), np.load(FIXTURES / "checkpoint_v3_rates.npy"), rtol=1e-4)
