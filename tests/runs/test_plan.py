"""A run's plan and verdicts as a user meets them, and what a run must leave unchanged."""

import random
import shutil

import numpy as np
import pytest
import small
import torch
import yaml

import mtnet
from mtnet.analysis.scores.quality import POOR, UNJUDGED, USABLE, doubts_about, verdict_of
from mtnet.fitting.gradient.method import fit_by_gradient
from mtnet.layers import Stage, register_stage
from mtnet.runs.config import compose_config
from mtnet.runs.finished.comparison import compare
from mtnet.runs.planning import plan_fit

SETTINGS = [*small.SETTINGS, "model.subunits=null", "method.steps_per_epoch=3"]


def wrapped(model, recording, context, **keys):
    return fit_by_gradient(model, recording, context, **keys)


def idle(model, recording, context, **keys):
    return model


def with_released_keys(
    model, recording, context, learning_rate, steps_per_epoch, batch_values, least_batch_values, total_steps,
    clip_frames, averaging, patience, front_end_every, velocity_prior, num_workers, start_method,
):  # fmt: skip
    model.about["seen"] = learning_rate
    return model


def test_a_method_need_not_take_newer_keys_unless_they_are_set():
    settings = [*SETTINGS, f"method._target_={__name__}.with_released_keys", "method.learning_rate=0.5"]
    assert mtnet.fit(small.recording(), overrides=settings).about["seen"] == 0.5
    with pytest.raises(mtnet.InputError, match="unexpected keyword argument 'dropout'"):
        mtnet.fit(small.recording(), overrides=[*settings, "method.dropout=0.3"])


def with_a_lost_unit():
    recording = small.recording(frames=4200)
    recording.blocks[0].responses[3000:, 1] = recording.blocks[1].responses[..., 1] = 0
    recording.blocks[1].responses[0, 0, 1] = 1
    return recording


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    with pytest.warns(mtnet.MtnetWarning, match="'b' is all but silent"):
        mtnet.fit(
            with_a_lost_unit(), overrides=[*SETTINGS, f"method._target_={__name__}.wrapped"], run_dir=folder
        )
    return folder


def test_the_plan_is_saved_twice_and_a_wrapped_method_keeps_drift(run):
    model = mtnet.load(run / "best.ckpt")
    plan = yaml.safe_load((run / "plan.yaml").read_text())
    assert plan == model.about["plan"]
    assert plan["lost_units"] == [{"neuron": "b", "start": 50.0, "stop": pytest.approx(70, abs=0.1)}]
    assert model.observation.drift is not None and not {"drift", "observation_model"} & set(plan["skipped"])


def test_skipped_steps_say_why(capsys):
    settings = [*SETTINGS, "model=network", f"method._target_={__name__}.idle", "progress=true"]
    settings = [item for item in settings if not item.startswith("model.")]
    mtnet.fit(small.recording(frames=4200), overrides=settings)
    printed = capsys.readouterr().out
    assert "field search: the model has no" in printed and "observation model: the method did not" in printed
    assert "[data.validation_fraction]" in printed and " 10 s" in printed


def test_the_plan_reads_no_test_response():
    recording, config = small.recording(), compose_config(SETTINGS)
    train, test = recording.blocks
    other = recording.with_blocks([train, test.changed(responses=9 * test.responses[:, ::-1])])
    assert plan_fit(recording, config) == plan_fit(other, config)


def test_lost_units_stay_out_of_pooled_rows(run, tmp_path, monkeypatch):
    monkeypatch.setattr("mtnet.runs.finished.ablation.write_report", lambda *_: None)
    folder = shutil.copytree(run, tmp_path / "run")
    with pytest.warns(mtnet.MtnetWarning, match="left out of the pooled row: b"):
        kept, _, together = mtnet.ablate(folder, "opponency", data=with_a_lost_unit(), progress=False)
        first, _, mean = compare([run, folder], data=with_a_lost_unit())[:3]
    assert together["loss"] == kept["loss"] != 0
    assert mean["bits_per_spike"] == first["bits_per_spike"]


def test_old_figures_go_with_the_weights_that_they_show_and_other_files_stay(tmp_path):
    def fit_beside_results(*settings):
        names = [
            "figures/000-a/direction.svg",
            "figures/population/pattern.csv",
            "neurons.csv",
            "figures/mine.svg",
        ]
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text("old")
        mtnet.fit(
            small.recording(200),
            overrides=[*SETTINGS, "data.validation_fraction=0", *settings],
            run_dir=tmp_path,
        )
        return [(tmp_path / name).exists() for name in names]

    assert fit_beside_results("overwrite=true") == [False, False, False, True]
    assert not (tmp_path / "figures/000-a").exists()
    assert fit_beside_results("resume=true") == [True] * 4
    (tmp_path / "ablation.csv").write_text("old")
    assert fit_beside_results("resume=true", "trainer.max_epochs=3") == [False, False, False, True]
    assert not (tmp_path / "ablation.csv").exists()


def test_a_fit_leaves_every_random_state_alone(monkeypatch):
    def states():
        legacy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), legacy[1].tolist(), legacy[2], torch.get_rng_state().tolist()

    seeds, before = [], states()
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    mtnet.fit(small.recording(200), overrides=SETTINGS)
    assert states() == before and not seeds


@register_stage
class Scaled(Stage):
    def __init__(self, factor=1.0, *more):
        super().__init__()
        self.factor = factor

    def forward(self, rates):
        return self.factor * rates


def test_positional_arguments_of_a_stage_are_saved_or_refused(tmp_path):
    movie = small.noise_movie(20)
    model = small.random_model(movie, "model.subunits=null").insert("scaled", Scaled(3.0), after="output")
    model.save(tmp_path / "model.ckpt")
    np.testing.assert_array_equal(mtnet.load(tmp_path / "model.ckpt").predict(movie), model.predict(movie))
    for stage, fix in [(Scaled(3.0, 4.0), "by keyword"), (Scaled(print), "factor is no number")]:
        with pytest.raises(mtnet.InputError, match=fix):
            model.replace("scaled", stage).save(tmp_path / "other.ckpt")


def test_cells_with_few_trials_are_cross_validated_unasked_or_else_left_unjudged():
    generator, speed = np.random.default_rng(0), np.tile(2.0 ** np.arange(6), 8)
    tuned = 3 + 40 * np.exp(-((np.log2(speed) - 3) ** 2) / 3)
    counts = np.full((48, 2), np.nan)
    counts[:24, 0], counts[24:, 1] = generator.poisson(tuned[:24]), generator.poisson(20, 24)
    recording = mtnet.Recording(mtnet.Block(mtnet.Dots(0.0, speed, duration=1.0), counts))
    settings = ["trainer.max_epochs=12", "model.bank.directions=4", "progress=false"]
    model = mtnet.fit(recording, overrides=settings)
    rows = model.about["scores"]
    assert [(row["split"], row["trials"]) for row in rows] == [("cross-validation", 24)] * 2
    assert rows[0]["r"] == pytest.approx(
        np.corrcoef(model.out_of_fold[0][:24, 0], counts[:24, 0])[0, 1], abs=1e-5
    )
    assert rows[0]["noise_ceiling"] == pytest.approx(np.corrcoef(tuned[:24], counts[:24, 0])[0, 1], abs=0.04)
    assert [verdict_of(doubts_about([row])) for row in rows] == [USABLE, POOR]

    rows = mtnet.fit(recording, overrides=[*settings, "data.folds=0"]).about["scores"]
    assert np.isnan([row["r"] for row in rows]).all()
    assert [verdict_of(doubts_about([row])) for row in rows] == [UNJUDGED] * 2


@pytest.mark.parametrize(
    ("r", "bits", "verdict"),
    [(0.03, -0.02, POOR), (0.06, 0.4, USABLE), (0.3, 0.005, USABLE), (0.3, -0.02, USABLE)],
)
def test_beating_chance_is_not_enough(r, bits, verdict):
    row = {"split": "test", "stimulus": "movie", "spikes": 9000, "seconds": 600.0, "rate_ratio": 1.3}
    row |= {"r": r, "bits_per_spike": bits, "noise_corrected_r": np.nan, "p_value": 0.001}
    assert verdict_of(doubts_about([row])) == verdict
