import csv
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from lab_files import write_images, write_video
from scipy.io import savemat

import mtnet
from mtnet.cli import main
from mtnet.data import predictions

NAMES = ["=1+1", "../<b>"]


@pytest.fixture(scope="module")
def fitted(experiment, tmp_path_factory):
    """A model of two recordings with a neuron and a movie each, fitted through ``data.path``."""
    folder = tmp_path_factory.mktemp("fit")
    for index, name in enumerate(NAMES):
        order = np.random.default_rng(index).integers(0, 60, 240)
        block = mtnet.Block(mtnet.Movie(experiment.frames[order], 50, 4), experiment.counts[order, index])
        mtnet.Recording([block], [name]).save(folder / f"{index}.h5")
    settings = ["trainer.max_epochs=1", "report=false", "progress=false", f"run_dir={folder / 'run'}"]
    assert main(["train", f"data.path=[{folder / '0.h5'},{folder / '1.h5'}]", *settings]) == 0
    model = mtnet.load(folder / "run" / "best.ckpt")
    rates = model.predict(mtnet.Movie(experiment.frames, 50, 4))
    assert model.neurons == NAMES
    assert rates.std(0).min() > 1e-4 * rates.mean()
    return SimpleNamespace(path=folder / "run" / "best.ckpt", model=model, rates=rates)


def predicted(fitted, arguments, out="rates.npy"):
    assert main(["predict", str(fitted.path), *arguments.split(), "--out", out]) == 0
    return np.load(out) if out.endswith("npy") else None


@pytest.mark.parametrize(
    "stimulus", ["movie.npy", "movie.mkv", "frames", "movie.mat", "cells.h5 --split test"]
)
def test_every_stimulus_in_pieces(stimulus, fitted, experiment, monkeypatch):
    monkeypatch.setattr(predictions, "_ROWS_PER_PIECE", 25)
    frames = experiment.frames
    np.save("movie.npy", frames)
    write_video("movie.mkv", frames, 50)
    write_images("frames", frames)
    savemat("movie.mat", {"M": frames.transpose(1, 2, 0)})
    blocks = [
        mtnet.Block(mtnet.Movie(frames[::step], 50), np.ones(60), split)
        for step, split in [(-1, "train"), (1, "test")]
    ]
    mtnet.Recording(blocks).save("cells.h5")
    np.testing.assert_allclose(predicted(fitted, stimulus), fitted.rates, rtol=1e-5)


def test_a_table_without_responses(fitted, refused):
    Path("t.csv").write_text("ori,sf,tf\n0,0.5,4\n90,0.5,4\n")
    assert "--resample, --flip" in refused(f"predict {fitted.path} t.csv --flip y --resample", "rates.npy")
    np.testing.assert_allclose(
        predicted(fitted, "t.csv"), fitted.model.predict(mtnet.Gratings([0, 90], 0.5, 4))
    )


def test_csv_and_hdf5(fitted, experiment):
    np.save("movie.npy", experiment.frames)
    predicted(fitted, "movie.npy", "rates.csv")
    header, *rows = csv.reader(Path("rates.csv").read_text().splitlines())
    assert header == ["'=1+1", "../<b>"]
    np.testing.assert_array_equal(np.array(rows, np.float32), fitted.rates)
    predicted(fitted, "movie.npy", "rates.h5")
    with h5py.File("rates.h5") as file:
        assert list(file["neurons"].asstr()) == NAMES
        np.testing.assert_array_equal(file["rates"], fitted.rates)


def test_another_sampling_is_resampled(fitted, experiment, refused):
    write_video("slow.mkv", experiment.frames, 25)
    with pytest.warns(mtnet.MtnetWarning, match="no change above 12.5 Hz"):
        slow = fitted.model.predict(mtnet.Movie(experiment.frames, 25))
        np.testing.assert_allclose(predicted(fitted, "slow.mkv", "slow.npy"), slow, rtol=1e-5)
    assert "--resize" in refused(f"predict {fitted.path} slow.mkv --crop 0 0 8 8", "rates.npy")
    doubled = fitted.model.predict(mtnet.Movie(np.repeat(experiment.frames, 2, 0), 50))
    np.testing.assert_allclose(predicted(fitted, "slow.mkv --resample"), doubled, rtol=1e-5)
    assert "--overwrite" in refused(f"predict {fitted.path} slow.mkv --resample", "rates.npy")


def test_the_training_gamma_is_applied(fitted, experiment):
    model = mtnet.load(fitted.path)
    model.about["gamma"] = 2.0
    model.save("gamma.ckpt")
    np.save("movie.npy", experiment.frames)
    rates = predicted(SimpleNamespace(path="gamma.ckpt"), "movie.npy")
    np.testing.assert_allclose(
        rates, model.predict(mtnet.Movie((experiment.frames / 255) ** 2, 50)), rtol=1e-4
    )
    linear = predicted(SimpleNamespace(path="gamma.ckpt"), "movie.npy --gamma 1", "linear.npy")
    np.testing.assert_allclose(linear, fitted.rates, rtol=1e-5)


def test_inspect_a_checkpoint(fitted, capsys):
    assert main(["inspect", str(fitted.path)]) == 0
    printed = capsys.readouterr().out
    assert "12 x 16 pixels, 50 Hz, 4 pixels/deg" in printed
    assert "=1+1, ../<b>" in printed
