import csv

import pytest
import small

import mtnet
from mtnet.cli import finished_runs, main, stimulus_design
from mtnet.cli.train import repeated_key_notes, translate_hydra_keys
from mtnet.runs.config import checked_config, compose_config


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("007", "007"),
        ("1.10", "1.10"),
        ("null", None),
        ("'a,01'", "a,01"),
        (
            "[1e3, 2024_01_05,true,NaN,-0,null,'1, 2',a1]",
            ["1e3", "2024_01_05", "true", "NaN", "-0", "null", "1, 2", "a1"],
        ),
        ("${seed}", 0),
    ],
)
def test_names_and_paths_stay_text(text, meant):
    config = compose_config([f"data.neurons={text}", f"++data.path={text}", f"run_dir={text}"])
    assert config["data"]["neurons"] == config["data"]["path"] == config["run_dir"] == meant


def test_a_sweep_keeps_them_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mtnet.Recording(small.recording(200).blocks, ["01", "1.0"]).save("cells.h5")
    settings = [*small.SETTINGS, "trainer.max_epochs=0", "data.path=cells.h5", "data.neurons=01,1.0"]
    assert main(["train", "-m", *settings, "hydra.sweep.dir=2024_01"]) == 0
    rows = csv.DictReader((tmp_path / "2024_01/results.csv").read_text().splitlines())
    assert [(row["data.neurons"], row["neuron"]) for row in rows] == [("01", "01"), ("1.0", "1.0")]


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ("+max_epochs=3", "Use trainer.max_epochs"),
        ("+data.neuron=a", "data.neuron is no setting"),
        ("data.path=a.h5 data.simulation.seed=1", "come from a file"),
        ("experiment=rasch2013 data.folds=3", "imaging profiles"),
        ("resume=true overwrite=true", "overwrite=true has no effect"),
        ("hydra/launcher=submitit_slurm", "add -m"),
        ("run_dir=a hydra.run.dir=b", "run_dir names the folder"),
    ],
)
def test_a_setting_without_effect_is_named(overrides, said):
    with pytest.warns(mtnet.MtnetWarning, match=said):
        checked_config(translate_hydra_keys(overrides.split(), multirun=False))


def test_settings_with_an_effect_are_not():
    given = ["+size=3", "seed=${size}", "+trainer.max_steps=2", "hydra.run.dir=out", "data.simulation.seed=1"]
    config = checked_config(translate_hydra_keys(given, multirun=False))
    assert (config["seed"], config["run_dir"]) == (3, "out")


def test_a_repeated_option_is_not_lost_in_silence(capsys):
    assert repeated_key_notes(["seed=1", "report=false", "seed=2"]) == [
        "seed is given more than once; 2 replaces 1."
    ]
    line = "a b --out c --trials 5 --temporal-frequencies 1 2 --temporal-frequencies 3"
    options = stimulus_design._design_parser().parse_args(line.split())
    assert (options.trials, options.temporal_frequencies) == (5, [1, 2, 3])
    assert finished_runs._run_parser("report", "").parse_args(["run", "--device", "cpu"]).device == "cpu"
    with pytest.warns(mtnet.MtnetWarning, match="--seed is given twice"), pytest.raises(mtnet.InputError):
        finished_runs.intervals(["nowhere", "--seed", "0", "--seed", "1"])
