import numpy as np
import pytest
import small
import torch

import mtnet
from mtnet.cli import main
from mtnet.fitting.monitor import FitMonitor
from mtnet.fitting.tensorboard import TensorBoardLog
from mtnet.models.ensemble import members_of, spread_of
from mtnet.runs.finished.ablation import ablate


@pytest.fixture(scope="module", autouse=True)
def no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TensorBoardLog, "snapshot", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "cells.h5"
    small.recording(frames=300).save(path)
    return ["train", f"data.path={path}", *small.SETTINGS, "model.noise=negative_binomial", "ensemble=2"]


@pytest.fixture(scope="module")
def run(settings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert main([*settings, f"run_dir={folder}"]) == 0
    return folder


def test_it_predicts_the_mean_and_spread_of_its_fits(run):
    model, movie = mtnet.load(run / "best.ckpt"), small.noise_movie(40)
    fits = [mtnet.load(run / "members" / name / "best.ckpt") for name in "01"]
    first, second = (fit.predict(movie) for fit in fits)
    assert not np.allclose(first, second)
    np.testing.assert_allclose(model.predict(movie, 7), (first + second) / 2, rtol=1e-4)
    np.testing.assert_allclose(spread_of(model).predict(movie), abs(first - second) / 2**0.5, atol=1e-3)
    variances = [fit.noise.gain_variance() for fit in fits]
    torch.testing.assert_close(model.noise.gain_variance(), (variances[0] * variances[1]).sqrt())
    with pytest.raises(mtnet.InputError, match="not an ensemble"):
        spread_of(fits[0])


def test_the_command_writes_the_spread(run, settings, tmp_path, capsys):
    data, out = settings[1].removeprefix("data.path="), tmp_path / "spread.npy"
    options = [data, "--split", "test", "--spread", "--out", str(out)]
    assert main(["predict", str(run / "members" / "0" / "best.ckpt"), *options]) == 1
    assert "best.ckpt is not an ensemble" in capsys.readouterr().err
    assert main(["predict", str(run / "best.ckpt"), *options]) == 0
    movie = mtnet.Recording.load(data).blocks_in("test")[0].stimulus
    rates = [member.predict(movie) for member in members_of(mtnet.load(run / "best.ckpt"))]
    np.testing.assert_allclose(np.load(out), np.std(rates, axis=0, ddof=1), atol=1e-3)


def test_the_first_member_is_the_usual_fit(run, settings, tmp_path):
    assert main([*settings, "ensemble=1", f"run_dir={tmp_path}"]) == 0
    first = members_of(mtnet.load(run / "best.ckpt"))[0]
    assert small.same_weights(first.stages, mtnet.load(tmp_path / "best.ckpt").stages)


def test_it_resumes_exactly_within_its_second_fit(run, settings, tmp_path, monkeypatch):
    end_epoch, calls = FitMonitor.end_epoch, iter(range(100))

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        end_epoch(*arguments)

    monkeypatch.setattr(FitMonitor, "end_epoch", interrupted)
    command = [*settings, f"run_dir={tmp_path}", "resume=true"]
    assert (main(command), main(command)) == (130, 0)
    assert next(calls) == 5
    assert small.same_weights(mtnet.load(tmp_path / "best.ckpt"), mtnet.load(run / "best.ckpt"))


def test_it_is_ablated_and_reported_but_has_no_intervals(run, capsys):
    rows = ablate(run, ["normalization"], progress=False)
    assert all(np.isfinite(row["loss"]) and row["loss"] != 0 for row in rows)
    assert "mean rate of 2 fits" in (run / "report.html").read_text()
    assert main(["intervals", str(run)]) == 1
    assert "ensemble=2 have not been shown" in capsys.readouterr().err


def test_init_from_takes_one_member_for_all(run, settings, tmp_path, capsys):
    command = [*settings, "freeze=[bank]", "trainer.max_epochs=1", f"run_dir={tmp_path}"]
    assert main([*command, f"init_from={run / 'best.ckpt'}"]) == 1
    assert "members/0/best.ckpt" in capsys.readouterr().err
    source = run / "members" / "1" / "best.ckpt"
    assert main([*command, f"init_from={source}"]) == 0
    for member in members_of(mtnet.load(tmp_path / "best.ckpt")):
        assert small.same_weights(member.stages["bank"], mtnet.load(source).stages["bank"])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("ensemble=0", "ensemble must be"),
        ("ensemble=two", "ensemble must be"),
        ("experiment=nishimoto2011", "same fit from every seed"),
        ("experiment=binocular", "one circuit"),
        ("trainer.devices=2", "one process"),
    ],
)
def test_what_cannot_be_an_ensemble_is_refused(settings, tmp_path, capsys, extra, message):
    assert main([*settings[:2], "ensemble=2", extra, f"run_dir={tmp_path}"]) == 1
    assert message in capsys.readouterr().err


def test_imaging_profiles_refuse_it(tmp_path, capsys):
    assert main(["train", "experiment=rasch2013", "ensemble=2", f"run_dir={tmp_path}"]) == 1
    assert "ensemble cannot be used" in capsys.readouterr().err
