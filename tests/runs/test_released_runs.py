"""A run that the second release saved, without a plan: a movie with drift, a late neuron and a lost unit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mtnet
from mtnet.cli import main
from mtnet.runs.finished.reopen import as_fitted, reopen

RUNS = Path(__file__).parents[1] / "fixtures" / "runs_v2"
SETTINGS = [
    *("data.path=cells.h5", "run_dir=finished", "report=false", "method.steps_per_epoch=6"),
    *("model.bank.directions=4", "model.bank.temporal_frequencies=2", "model.bank.sites=4"),
    "model.subunits=null",
]


@pytest.fixture(autouse=True)
def copy_of_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RUNS, tmp_path / "runs"))


def test_it_is_scored_on_the_validation_data_that_its_release_chose():
    run, saved = reopen("finished"), json.loads(Path("finished/metrics.json").read_text())
    for data in (run.recording, as_fitted(run.model, mtnet.Recording.load("cells.h5"))):
        for row, then in zip(
            mtnet.analysis.score(run.model, data, "validation"), saved["scores"], strict=True
        ):
            assert row["spikes"] == then["spikes"]
            for name in ("r", "bits_per_spike", "r_with_covariates"):
                np.testing.assert_allclose(row[name], np.array(then[name], float), atol=1e-5)
    assert run.initial_model().stages["readout"].lags == run.model.stages["readout"].lags == 6


def test_it_is_reported_and_ablated():
    rows = mtnet.ablate("finished", "opponency", progress=False)
    assert [(row["neuron"], row["split"]) for row in rows[2:]] == [
        ("lost", "cross-validation"),
        (None, "cross-validation"),
    ]
    assert np.isfinite([row["error"] for row in rows]).all()
    assert "silent from 55 to 75 s" in Path("finished/report.html").read_text()


@pytest.mark.filterwarnings("ignore:Neuron 'lost' is all but silent")
def test_it_goes_on_with_its_own_splits_and_defaults_as_often_as_asked():
    before = reopen("finished")
    for epochs in (3, 4):
        assert main(["train", *SETTINGS, f"trainer.max_epochs={epochs}", "resume=true"]) == 0
    after = reopen("finished")
    assert len(after.model.about["losses"]) == 4
    assert after.model.about["losses"][:2] == before.model.about["losses"]
    np.testing.assert_array_equal(after.recording.totals("validation"), before.recording.totals("validation"))
