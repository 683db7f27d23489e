import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from small import noise_movie, random_model

import mtnet
from mtnet.layers import Quantity, Stage, register_stage
from mtnet.models.checkpoint_file import checkpoint_contents

FIXTURES = Path(__file__).parents[1] / "fixtures"
MOVIE = noise_movie(30)


@pytest.fixture(scope="module")
def model():
    return random_model(MOVIE)


def test_a_fresh_process_predicts_without_lightning_or_hydra(model, tmp_path):
    model.save(tmp_path / "model.ckpt")
    np.save(tmp_path / "frames.npy", MOVIE.frames)
    program = (
        "import sys, numpy, mtnet\n"
        "movie = mtnet.Movie(numpy.load('frames.npy'), 60, 4)\n"
        "numpy.save('rates.npy', mtnet.load('model.ckpt').predict(movie))\n"
        "assert not {'lightning', 'hydra'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "rates.npy"), model.predict(MOVIE), rtol=1e-5)


def test_a_version_1_checkpoint_still_gives_its_rates():
    saved = np.load(FIXTURES / "checkpoint_v1_rates.npz")
    rates = mtnet.load(FIXTURES / "checkpoint_v1.ckpt").predict(mtnet.Movie(saved["frames"], 60, 4))
    np.testing.assert_allclose(rates, saved["rates"], rtol=1e-4)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickled_call_is_not_run(model, tmp_path):
    torch.save(checkpoint_contents(model) | {"about": Touches(tmp_path / "ran")}, tmp_path / "bad.ckpt")
    with pytest.raises(mtnet.InputError, match="Python objects"):
        mtnet.load(tmp_path / "bad.ckpt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stages": [{"name": "x", "type": "pathlib.Path", "options": {}}]}, "'pathlib.Path' is unknown"),
        ({"format_version": 99}, "Upgrade mtnet"),
        ({"weights": {}}, "does not describe a whole model"),
        ({"format": "other"}, "not an mtnet checkpoint"),
    ],
)
def test_wrong_contents_are_refused_by_name(model, tmp_path, change, message):
    torch.save(checkpoint_contents(model) | change, tmp_path / "bad.ckpt")
    with pytest.raises(mtnet.InputError, match=rf"bad\.ckpt.*{message}"):
        mtnet.load(tmp_path / "bad.ckpt")


def test_missing_and_truncated_files(model, tmp_path):
    path = tmp_path / "model.ckpt"
    with pytest.raises(mtnet.InputError, match="no such checkpoint"):
        mtnet.load(path)
    model.save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(mtnet.InputError, match="truncated"):
        mtnet.load(path)


def test_a_users_stage_is_saved_once_registered(tmp_path):
    class Doubling(Stage):
        def __init__(self, *, factor):
            super().__init__()
            self.factor = Quantity(factor)

        def forward(self, rates):
            return rates * self.factor()

    model = random_model(MOVIE)
    before = model.predict(MOVIE)
    model.stages["doubling"] = Doubling(factor=2.0)
    with pytest.raises(mtnet.InputError, match="register_stage"):
        model.save(tmp_path / "model.ckpt")
    register_stage(Doubling)
    model.save(tmp_path / "model.ckpt")
    np.testing.assert_allclose(mtnet.load(tmp_path / "model.ckpt").predict(MOVIE), 2 * before, rtol=1e-6)
