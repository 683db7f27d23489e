import csv
import shutil

import numpy as np
import pytest
import yaml

import mtnet
from mtnet.cli import main
from mtnet.runs.finished.ablation import ablate
from mtnet.runs.finished.reopen import reopen
from mtnet.runs.pipeline import prepare


def edited_copy(run, folder, edit):
    shutil.copytree(run, folder)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    edit(config)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder


def test_a_report_is_redrawn_from_another_folder_with_its_figures(trial_run, tmp_path, monkeypatch):
    run = edited_copy(trial_run, tmp_path / "moved", lambda config: None)
    first = (run / "report.html").read_text()
    (run / "report.html").unlink()
    monkeypatch.chdir(tmp_path)
    assert main(["report", "moved", "--figures", "pdf"]) == 0
    assert (run / "report.html").read_text() == first
    assert not (tmp_path / "datasets").exists()
    figures = run / "figures" / "000-cell00"
    assert (figures / "plaid-matrix.pdf").read_bytes().startswith(b"%PDF")
    _, *rows = csv.reader((figures / "direction.csv").read_text().splitlines())
    assert float(max((row for row in rows if row[0] == "model"), key=lambda row: float(row[2]))[1]) == 180


def test_a_notebooks_run_needs_its_data_and_gets_the_same_validation_blocks(movie_run, tmp_path):
    folder, recording = movie_run
    with pytest.raises(mtnet.InputError, match="--data FILE"):
        reopen(folder)
    recording.save(tmp_path / "bars.h5")
    run = reopen(folder, [tmp_path / "bars.h5"])
    _, expected = prepare(run.config, recording)
    assert "validation" in [block.split for block in expected.blocks]
    for block, other in zip(run.recording.blocks, expected.blocks, strict=True):
        assert block.split == other.split
        np.testing.assert_array_equal(block.responses, other.responses)
    with pytest.raises(mtnet.InputError, match="not the one that"):
        reopen(folder, recording.with_blocks(recording.blocks[:1]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda config: config["data"].update(path="gone.h5"), "no longer at .*gone.h5.*--data"),
        (lambda config: config.pop("seed"), "seed is missing or wrong"),
        (lambda config: config.update(data=[]), "data.validation_fraction is missing or wrong"),
    ],
)
def test_a_damaged_run_is_refused_by_name(trial_run, tmp_path, edit, message):
    with pytest.raises(mtnet.InputError, match=message):
        reopen(edited_copy(trial_run, tmp_path / "run", edit))


def test_what_is_no_finished_run_is_refused(trial_run, tmp_path, capsys):
    assert main(["report", str(tmp_path / "nowhere")]) == 1
    assert "no such run folder" in capsys.readouterr().err
    run = edited_copy(trial_run, tmp_path / "run", lambda config: None)
    (run / "metrics.json").unlink()
    with pytest.raises(mtnet.InputError, match="did not finish"):
        reopen(run)


@pytest.mark.parametrize("target", ["os.mkdir", "mtnet._files.os.mkdir"])
@pytest.mark.parametrize("section", ["simulation", "model", "method"])
def test_a_config_cannot_name_a_function_of_its_own(trial_run, tmp_path, section, target):
    def edit(config):
        holder = config["data"] if section == "simulation" else config
        holder[section] = {"_target_": target, "path": str(tmp_path / "made")}

    with pytest.raises(mtnet.InputError, match="was not called"):
        ablate(edited_copy(trial_run, tmp_path / "run", edit))
    assert not (tmp_path / "made").exists()
