"""Every heavy path on a GPU: on a stand-in everywhere, and on CUDA where there is one."""

import csv
import json
import re
from contextlib import nullcontext

import av
import numpy as np
import pytest
import small
import torch
import yaml
from stand_in_gpu import DEVICE, StandInGpu, stand_in_gpu

import mtnet
from mtnet.cli import main
from mtnet.fitting.hardware.placement import placement_of
from mtnet.runs.finished.reopen import reopen

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
BRIEF = ["trainer.max_epochs=1", "report=false", "progress=false", "batch_scale=1"]
MOVIE = [*small.SETTINGS, *BRIEF, "method.steps_per_epoch=2"]


@pytest.fixture(params=["stand-in", pytest.param("cuda", marks=needs_cuda)])
def gpu(request):
    return stand_in_gpu if request.param == "stand-in" else nullcontext


def trials(eyes):
    direction = np.arange(48) % 8 * 45.0
    gratings = mtnet.Gratings(direction, 2.0, 8.0, 0.5, eye=np.repeat(eyes, 48 // len(eyes)))
    counts = np.random.default_rng(0).poisson(20 + 15 * np.cos(np.radians(direction))[:, None])
    return mtnet.Recording([mtnet.Block(gratings, counts)])


def test_the_stand_in_notices_what_cuda_refuses():
    with StandInGpu() as mode:
        layer = torch.nn.Linear(2, 2).to(DEVICE)
        there = layer(torch.ones(2, device=layer.weight.device)).detach() * torch.tensor(2.0)
        there[torch.tensor([0])].cpu().numpy()
        assert not mode.faults
        there.numpy(), there + torch.ones(2), torch.ones(2)[there > 0]
    assert len(mode.faults) == 3


@pytest.mark.parametrize(
    ("experiment", "recording", "settings"),
    [
        ("natural_movies", small.recording(200), MOVIE),
        ("nishimoto2011", small.recording(200), ["method=ridge", "model.coverage=0.1", "model.lags=2"]),
        ("rust2006", trials(["both"]), ["method.starts=2"]),
        ("binocular", trials(["left", "right", "both"]), ["method.order=opponency_first"]),
    ],
    ids=["gradient", "ridge", "trials", "binocular"],
)
def test_a_fit_takes_the_gpu_and_agrees_with_the_cpu(gpu, experiment, recording, settings):
    settings = [*settings, *BRIEF, "trainer.precision=32"]
    with gpu():
        there = mtnet.fit(recording, experiment, overrides=settings)
        assert there.device.type == "cpu"
    here = mtnet.fit(recording, experiment, overrides=[*settings, "trainer.accelerator=cpu"])
    assert here.about["computed_on"]["device"] == "cpu" != there.about["computed_on"]["device"]
    rates = [model.predict(recording.blocks[0].stimulus) for model in (there, here)]
    np.testing.assert_allclose(*rates, atol=0.03 * rates[1].max())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    small.recording(200).select(["a"]).save(folder / "cells.h5")
    assert main(["train", f"data.path={folder / 'cells.h5'}", f"run_dir={folder / 'run'}", *MOVIE]) == 0
    return folder / "run"


def run_on_gpu(gpu, capsys, command):
    with gpu():
        assert main(command.split()) == 0
    assert re.match(r"Computing on (meta|cuda:0 .+), in float32\.\n", capsys.readouterr().out)


def test_predict_takes_the_gpu_and_agrees_with_the_cpu(gpu, run, tmp_path, capsys):
    run_on_gpu(gpu, capsys, f"predict {run}/best.ckpt {run}/../cells.h5 --out {tmp_path}/rates.npy")
    model = mtnet.load(run / "best.ckpt")
    expected = np.concatenate([model.predict(block.stimulus) for block in small.recording(200).blocks])
    assert expected.std() > 0
    np.testing.assert_allclose(np.load(tmp_path / "rates.npy"), expected, rtol=1e-3)


def test_synthesize_takes_the_gpu(gpu, run, tmp_path, capsys):
    run_on_gpu(gpu, capsys, f"synthesize {run} --steps 2 --out {tmp_path}/best.mkv")
    with av.open(tmp_path / "best.mkv") as video:
        frames = np.stack([frame.to_ndarray(format="gray") for frame in video.decode(video=0)])
    assert len(frames) == 0.5 * small.RATE
    assert frames.std() / frames.mean() == pytest.approx(0.2, abs=0.03)


def test_report_takes_the_gpu(gpu, run, capsys):
    run_on_gpu(gpu, capsys, f"report {run}")
    (row,) = csv.DictReader((run / "neurons.csv").read_text().splitlines())
    (fitted,) = json.loads((run / "metrics.json").read_text())["scores"]
    assert float(row["r"]) == pytest.approx(fitted["r"], abs=1e-3)


def test_a_run_from_gpus_is_refitted_on_the_cpu(run, tmp_path):
    for name in ("best.ckpt", "metrics.json"):
        (tmp_path / name).write_bytes((run / name).read_bytes())
    config = yaml.safe_load((run / "config.yaml").read_text())
    logger = {"_target_": "lightning.pytorch.loggers.CSVLogger", "save_dir": str(tmp_path / "logs")}
    made_with = {"accelerator": "gpu", "devices": [2, 3], "precision": "16-mixed", "strategy": "ddp"}
    config["trainer"] |= made_with | {"logger": logger}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    refit = placement_of(reopen(tmp_path, device="cpu").refit_config()["trainer"])
    assert (refit.devices, refit.precision) == ((torch.device("cpu"),), "32-true")
    (row,) = mtnet.ablate(tmp_path, ["opponency"], progress=False, device="cpu")
    assert np.isfinite(row["loss"]) and not (tmp_path / "logs").exists()
    assert json.loads((run / "metrics.json").read_text())["computed_on"]["precision"] == "float32"


@needs_cuda
@pytest.mark.parametrize("precision", ["auto", "16-mixed"])
def test_mixed_precision_on_cuda_fits_as_well_as_float32(precision):
    def r(precision):
        settings = [*small.SETTINGS, "trainer.max_epochs=12", f"trainer.precision={precision}"]
        return mtnet.fit(small.recording(), overrides=settings).about["scores"][0]["r"]

    assert r(precision) == pytest.approx(r("32-true"), abs=0.03)


def test_a_method_names_the_settings_that_it_cannot_follow():
    with pytest.warns(mtnet.MtnetWarning, match="no effect: trainer.max_steps, trainer.precision"):
        settings = ["trainer.max_epochs=0", "+trainer.max_steps=3", "trainer.precision=bf16-mixed"]
        mtnet.fit(trials(["both"]), "rust2006", overrides=settings, progress=False)
