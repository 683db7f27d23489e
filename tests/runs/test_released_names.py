"""Programs, configs and run folders of the first release keep working."""

import shutil
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import get_object

import mtnet
from mtnet._moved import MOVED, current_name
from mtnet.cli import main
from mtnet.runs.config import CONFIG_DIR, compose_config

# Written by the first release, with these settings; "interrupted" was stopped in its third epoch.
RUNS = Path(__file__).parents[1] / "fixtures" / "runs_v1"
SETTINGS = [
    *("experiment=dots", "data.simulation.neurons=1", "data.simulation.repeats=2"),
    *("model.bank.directions=4", "trainer.max_epochs=4", "report=false", "progress=false"),
]
TARGETS = """
fitting.binocular.builders.binocular_cascade fitting.binocular.method.fit_binocular
fitting.binocular.simulation.simulate_recording fitting.builders.movie_cascade
fitting.dot_cascade.dot_cascade fitting.gradient.fit_by_gradient fitting.grating_cascade.grating_cascade
fitting.joint.fit_with_gratings fitting.joint.joint_cascade fitting.paper_builders.rust_cascade
fitting.paper_builders.zaharia_cascade fitting.profiles.fit_profiles fitting.regression.fit_by_boosting
fitting.regression.fit_by_ridge fitting.regression.switched_cascade
fitting.simulation.dots.simulate_recording fitting.simulation.gratings.simulate_recording
fitting.simulation.imaging.SimulatedCortex fitting.simulation.natural_movies.simulate_recording
fitting.simulation.rust2006.simulate_recording fitting.simulation.zaharia2019.simulate_recording
fitting.trial_fit.fit_trials models.rasch.rasch2013 papers.nishimoto2011.switches.compare_switches
runs.pipeline.fit_recording runs.population.fit_population
""".split()  # noqa: SIM905
MANUAL = """
analysis.binocular analysis.critical_speed analysis.design.design_experiment analysis.dissection.dissect
analysis.imaging analysis.imaging.bin_by_orientation analysis.imaging.critical_speed_map
analysis.imaging.measure_critical_speed analysis.likelihood analysis.motion_streaks.difference_profiles
analysis.pattern.pattern_index analysis.responses.simulated_block analysis.spectral.spectral_field
analysis.spectral_indices.spectral_indices analysis.synthesize analysis.tuning.tuning_curve
fitting.bootstrap.bootstrap fitting.simulation.natural_movies.Simulation interop.project_pymoten
layers.Quantity layers.Stage layers.register_stage models.Cascade models.baker2016 models.rasch2013
models.separate.split_cells models.zaharia.zaharia2019 report.spectral_figure.draw_spectral_field
stimuli.grating_frames.render_gratings stimuli.movie.Geometry stimuli.protocols stimuli.stereo
""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", TARGETS + MANUAL)
def test_a_released_name_is_found_in_every_way(name):
    found = get_object(f"mtnet.{name}")
    module, _, last = f"mtnet.{name}".rpartition(".")
    assert getattr(import_module(module), last) is found is attrgetter(name)(mtnet)
    assert get_object(current_name(f"mtnet.{name}")) is found


def test_released_targets_are_those_of_todays_configs():
    today = "".join(path.read_text() for path in CONFIG_DIR.rglob("*.yaml"))
    assert [name for name in TARGETS if current_name(f"mtnet.{name}") not in today] == []
    assert all(get_object(old) is get_object(new) for old, new in MOVED.items())
    old_target = "method._target_=mtnet.fitting.gradient.fit_by_gradient"
    assert compose_config([old_target]) == compose_config([])


@pytest.fixture
def old_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RUNS, tmp_path / "runs"))
    (recording,) = Path("datasets").iterdir()
    yield recording
    assert list(Path("datasets").iterdir()) == [recording], "the simulation was made again"


def test_a_finished_run_is_predicted_reported_and_ablated(old_runs):
    assert main(["predict", "finished/best.ckpt", str(old_runs), "--out", "rates.npy"]) == 0
    assert np.load("rates.npy").min() > 0
    assert main(["report", "finished"]) == 0
    assert main(["ablate", "finished", "--stage", "opponency"]) == 0
    assert "Which mechanisms matter" in Path("finished/report.html").read_text()


def test_an_interrupted_run_ends_where_the_whole_one_did(old_runs, capsys):
    resume = ["train", *SETTINGS, "run_dir=interrupted", "resume=true"]
    assert main([*resume, "stage_edits=[{remove:opponency}]"]) == 1
    assert "stage_edits changed" in capsys.readouterr().err
    assert main(resume) == 0
    resumed, whole = (mtnet.load(f"{run}/best.ckpt").physiology() for run in ("interrupted", "finished"))
    for name in whole:
        np.testing.assert_allclose(resumed[name], whole[name], rtol=1e-2, atol=1e-3)
