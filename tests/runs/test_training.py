import json
import subprocess
import sys

import numpy as np
import pytest
import small
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mtnet
from mtnet.cli import main


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "cells.h5"
    small.recording().save(path)
    return path


def fit(recording, *overrides, **options):
    return mtnet.fit(recording, overrides=[*small.SETTINGS, *overrides], **options)


def test_a_run_learns_and_writes_its_files(data, tmp_path, capsys):
    settings = [*small.SETTINGS, "progress=true", "trainer.max_epochs=12"]
    assert main(["train", f"data.path={data}", f"run_dir={tmp_path}", *settings]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("noise-corrected r", "bits/spike", str(tmp_path)))
    driven, deaf = json.loads((tmp_path / "metrics.json").read_text())["scores"]
    assert driven["noise_corrected_r"] > 0.8
    assert abs(deaf["bits_per_spike"]) < 0.1
    provenance = yaml.safe_load((tmp_path / "config.yaml").read_text())["provenance"]
    assert len(provenance["data_fingerprint"]) == 64
    assert provenance["versions"]["torch"] == torch.__version__
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()
    assert {"filters", "readout", "prediction"} <= set(tags["images"])
    assert {"loss/train", "loss/validation", "validation_movie/r"} <= set(tags["scalars"])
    assert mtnet.load(tmp_path / "last.ckpt").neurons == ["a", "b"]

    before = (tmp_path / "best.ckpt").read_bytes()
    assert main(["train", f"data.path={data}", f"run_dir={tmp_path}", *settings]) == 1
    assert "overwrite=true" in capsys.readouterr().err
    assert (tmp_path / "best.ckpt").read_bytes() == before


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_workers_do_not_change_the_result(data, start_method):
    recording = mtnet.Recording.load(data)
    parallel = fit(recording, "method.num_workers=1", f"method.start_method={start_method}")
    assert small.same_weights(parallel, fit(recording))


def test_the_seed_matters_and_the_test_responses_do_not():
    recording = small.recording()
    first = fit(recording)
    assert not small.same_weights(first, fit(recording, seed=1))
    recording.blocks[1].responses[:] = 7
    assert small.same_weights(first, fit(recording))


def test_a_silent_neuron_warns_and_leaves_the_others_alone():
    recording = small.recording()
    recording.blocks[0].responses[:, 1] = 0
    recording.blocks[0].responses[100:200, 0] = np.nan
    with pytest.warns(mtnet.MtnetWarning, match="'b' fired no spikes"):
        model = fit(recording, "trainer.max_epochs=12")
    assert model.about["scores"][0]["noise_corrected_r"] > 0.8
    assert model.predict(recording.blocks[1].stimulus)[:, 1].max() < 0.01


@pytest.mark.parametrize("precision", ["bf16-mixed", "32-true"])
def test_blocks_shorter_than_the_filters_fit(precision):
    recording = small.recording()
    stub = mtnet.Block(small.noise_movie(2), np.ones((2, 2)))
    model = fit(recording.with_blocks([stub, *recording.blocks]), f"trainer.precision={precision}")
    assert np.isfinite(model.predict(stub.stimulus)).all()


def test_training_stops_when_validation_no_longer_improves():
    recording = small.recording().select(["b"])
    model = fit(recording, "trainer.max_epochs=50", "method.patience=1")
    assert len(model.about["losses"]) == model.about["best_epoch"] + 1 < 50


def test_a_fitted_front_end_starts_another_fit(tmp_path):
    source = fit(small.recording())
    source.save(tmp_path / "source.ckpt")
    other = small.recording(seed=1).select(["a"])
    model = fit(other, f"init_from={tmp_path / 'source.ckpt'}", "freeze=[bank,rectification]")
    assert all(small.same_weights(model.stages[n], source.stages[n]) for n in ("bank", "rectification"))
    with pytest.raises(mtnet.InputError, match=r"init_from.*other sizes"):
        fit(other, f"init_from={tmp_path / 'source.ckpt'}", "model.bank.directions=8")


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("experiment=natural_movie", "natural_movies"),
        ("trainer.max_epoch=3", "trainer.max_epochs"),
        ("data.path=nowhere.h5", "nowhere.h5"),
        ("seed", "key=value"),
    ],
)
def test_a_mistake_gets_one_line_with_the_choices(setting, expected, capsys):
    assert main(["train", setting]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line


def test_help_does_not_import_torch():
    program = "import sys, mtnet.cli\ntry: mtnet.cli.main(['--help'])\nfinally: print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("False\n")


def test_a_run_without_a_report_imports_neither_it_nor_the_simulations(tmp_path):
    small.recording(200).save(tmp_path / "cells.h5")
    program = "import sys, mtnet.cli; assert not mtnet.cli.main(); print(*sys.modules)"
    settings = [
        *small.SETTINGS,
        "trainer.max_epochs=0",
        f"data.path={tmp_path}/cells.h5",
        f"run_dir={tmp_path}",
    ]
    modules = subprocess.check_output([sys.executable, "-c", program, "train", *settings], text=True).split()
    assert "mtnet.runs.pipeline" in modules
    assert not {"mtnet.report", "mtnet.simulation"} & set(modules)
