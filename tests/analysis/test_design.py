import numpy as np
import pytest
from scipy import stats

import mtnet
from mtnet.analysis.design import design_experiment
from mtnet.cli import main
from mtnet.models.rust import rust2006
from mtnet.models.zaharia import zaharia2019
from mtnet.stimuli import Gratings


def test_the_differing_stimulus_is_chosen_and_its_accuracy_is_right():
    first, second = rust2006(), rust2006()
    second.quantities()["readout.weights"].set(np.eye(12)[3])
    for model in (first, second):
        model.requires_grad_(False)
    design = design_experiment(first, second, 2, candidates=Gratings([0, 90, 270], 1, 8))
    assert design.trials.direction.ravel().tolist() == [90, 90]
    low, high = design.rates.sum(0)
    threshold = (high - low) / np.log(high / low)
    expected = (stats.poisson.cdf(threshold, low) + stats.poisson.sf(threshold, high)) / 2
    assert design.accuracy == pytest.approx(expected, abs=0.02)


def test_the_table_imports_once_it_has_counts(tmp_path, capsys):
    for name in ("velocity", "frequency"):
        zaharia2019(["a", "b"], separability=name).save(tmp_path / f"{name}.ckpt")
    table = tmp_path / "next.csv"
    command = [
        "design",
        str(tmp_path / "velocity.ckpt"),
        str(tmp_path / "frequency.ckpt"),
        "--out",
        str(table),
    ]
    assert main(command) == 1
    assert "--neuron" in capsys.readouterr().err
    command += ["--neuron", "b", "--trials", "30", "--duration", "0.5", "--spatial-frequencies", "1"]
    assert [main(command), main(command)] == [0, 1]
    header, *rows = table.read_text().splitlines()
    table.write_text(
        "\n".join([f"{header},b", *(f"{row},{count**2 % 31 % 7}" for count, row in enumerate(rows))])
    )
    assert main(["import", "table", str(table), "--out", str(tmp_path / "next.h5")]) == 0
    trials = mtnet.Recording.load(tmp_path / "next.h5").blocks[0].stimulus
    assert (len(trials), set(trials.duration), set(trials.spatial_frequency[trials.present])) == (
        30,
        {0.5},
        {1},
    )
    assert main(["design", command[1], command[1], *command[3:], "--overwrite"]) == 1
    assert "predict the same" in capsys.readouterr().err
