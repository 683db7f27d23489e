import csv

import numpy as np
import pytest
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import mtnet
from mtnet.cli import main


def test_runs_are_paired_by_second_and_by_neuron(movie_run, tmp_path, capsys):
    first, recording = movie_run
    recording.save(tmp_path / "cells.h5")
    settings = ["trainer.max_epochs=1", "method.steps_per_epoch=1", "report=false"]
    mtnet.fit(recording, overrides=settings, run_dir=tmp_path / "brief", progress=False)
    runs, out = [first, tmp_path / "brief"], tmp_path / "compared.csv"
    assert main(["compare", *map(str, runs), "--data", str(tmp_path / "cells.h5"), "--out", str(out)]) == 0
    assert "SIMULATED" in capsys.readouterr().out
    same, _, _, up, left, mean = csv.DictReader(out.read_text().splitlines())
    (test,) = recording.blocks_in("test")
    by_second = [
        stats.poisson.logpmf(test.responses, mtnet.load(run / "best.ckpt").predict(test.stimulus) / 50)
        .sum(0)[:, 0]
        .reshape(-1, 50)
        .sum(1)
        for run in runs
    ]
    assert float(up["p_value"]) == pytest.approx(stats.ttest_rel(*by_second).pvalue, rel=0.02)
    assert float(up["gain"]) == pytest.approx(
        float(up["bits_per_spike"]) - float(same["bits_per_spike"]), abs=1e-5
    )
    assert float(mean["gain"]) == pytest.approx(np.mean([float(row["gain"]) for row in (up, left)]))


def test_runs_that_held_out_other_data_are_refused(trial_run, tmp_path, capsys):
    settings = "experiment=zaharia2019 data.simulation.neurons=2 data.simulation.seed=5 method.starts=1"
    more = [f"run_dir={tmp_path}", f"data.cache_dir={tmp_path}", "report=false", "trainer.max_epochs=1"]
    assert main(["train", *settings.split(), *more]) == 0
    assert main(["compare", str(trial_run), str(tmp_path)]) == 1
    assert "held out other data" in capsys.readouterr().err


def test_tensorboard_has_the_settings_beside_the_scores(movie_run):
    events = EventAccumulator(str(movie_run[0])).Reload()
    start = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    assert parse_session_start_info_plugin_data(start).hparams["trainer.max_epochs"].number_value == 2
    assert "test_movie/r" in events.Tags()["scalars"]
