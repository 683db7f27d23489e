import csv
import shutil

import numpy as np
import pytest
from scipy import stats

import mtnet
from mtnet.analysis.comparison import likelihood_loss, log_likelihoods
from mtnet.cli import main
from mtnet.models import Cascade
from mtnet.report.later_results import load_later_result
from mtnet.runs.finished.ablation import ablate
from mtnet.runs.finished.refits import refits, resampled
from mtnet.runs.finished.reopen import reopen
from mtnet.runs.finished.uncertainty import interval, intervals


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_likelihood_lost_and_its_error_are_those_of_paired_seconds(known_model, noise_recording):
    full, reduced = known_model(height=1), known_model(height=1)
    reduced.quantities()["opponency.strength"].set(0.9)
    block = noise_recording(full).blocks[1]
    loss, error = likelihood_loss(*(log_likelihoods(model, [block]) for model in (full, reduced)))
    first, second = (
        stats.poisson.logpmf(block.responses, m.predict(block.stimulus) / 50) for m in (full, reduced)
    )
    by_second = (first - second).sum(0).reshape(8, 50, 2).sum(1)
    np.testing.assert_allclose(loss, by_second.sum(0), rtol=1e-3)
    np.testing.assert_allclose(error, 8 * stats.sem(by_second), rtol=1e-3)


def test_a_removed_mechanism_does_nothing_and_stays_off(known_model, noise_recording):
    model = known_model(height=1)
    movie = noise_recording(model, 30).blocks[0].stimulus
    without = Cascade(
        {name: stage for name, stage in model.stages.items() if name != "opponency"}, model.neurons
    )
    model.switch_off("opponency")
    np.testing.assert_allclose(model.predict(movie), without.predict(movie), rtol=1e-6)
    assert model.mechanisms() == ["normalization"]


def test_ablation_finds_the_normalization_that_the_cells_have(trial_run, tmp_path, capsys):
    run = shutil.copytree(trial_run, tmp_path / "run")
    assert main(["ablate", str(run)]) == 0
    *cells, together = table(run / "ablation.csv")
    assert [row["neuron"] for row in cells] == ["cell00", "cell01"]
    assert float(together["loss"]) > 2 * float(together["error"]) > 0
    assert "(all together)" in capsys.readouterr().out
    assert "Which mechanisms matter" in (run / "report.html").read_text()
    with pytest.raises(mtnet.InputError, match="must be one of normalization; got 'surround'"):
        ablate(run, ["surround"])
    refitted = mtnet.load(run / "best.ckpt")
    refitted.quantities()["output.gain"].set(1.0)
    assert load_later_result(run, "ablation", refitted) == []


def test_a_movie_run_is_refitted_without_its_surround(movie_run, tmp_path):
    run, recording = shutil.copytree(movie_run[0], tmp_path / "run"), movie_run[1]
    with pytest.raises(mtnet.InputError, match="normalization, opponency, subunits, surround; got 'mixing'"):
        ablate(run, ["mixing"], data=recording)
    rows = ablate(run, "surround", data=recording, progress=False)
    assert [row["neuron"] for row in rows] == ["up", "left", None]
    ablate(run, "opponency", data=recording, progress=False)
    assert {row["stage"] for row in table(run / "ablation.csv")} == {"surround", "opponency"}
    assert "--stage surround" not in (run / "report.html").read_text()
    spikes = recording.totals("test")[0]
    assert rows[2]["loss"] == pytest.approx(
        np.average([row["loss"] for row in rows[:2]], weights=spikes), rel=1e-3
    )


def test_intervals_surround_the_simulated_cells_direction(trial_run, tmp_path):
    run = shutil.copytree(trial_run, tmp_path / "run")
    assert main(["intervals", str(run), "--resamples", "20"]) == 0
    rows = table(run / "intervals.csv")
    assert {"direction", "speed", "pattern_index", "power.exponent"} <= {row["quantity"] for row in rows}
    reported = {row["neuron"]: float(row["direction (deg)"]) for row in table(run / "neurons.csv")}
    for row in (row for row in rows if row["quantity"] == "direction"):
        low, estimate, high = (float(row[key]) for key in ("low", "estimate", "high"))
        assert estimate == pytest.approx(reported[row["neuron"]], abs=0.01)
        assert 0.5 < high - low < 10
        assert abs(estimate - 180) < high - low
    assert "90% bootstrap interval" in (run / "report.html").read_text()


def test_no_intervals_are_given_where_their_coverage_is_unknown(trial_run, tmp_path):
    run = shutil.copytree(trial_run, tmp_path / "run")
    with pytest.raises(mtnet.InputError, match="resamples must be a whole number, 20 or more"):
        intervals(run, resamples=5)
    model = mtnet.load(run / "best.ckpt")
    model.about["experiment"] = "my_own"
    model.save(run / "best.ckpt")
    with pytest.raises(mtnet.InputError, match="my_own have not been shown to hold the truth"):
        intervals(run)


def test_twenty_draws_give_an_interval_that_holds_nine_in_ten_others():
    draws = np.random.default_rng(0).exponential(size=(3000, 21))
    limits = np.array([interval(float(np.median(row[1:])), row[1:]) for row in draws])
    assert np.mean((limits[:, 0] < draws[:, 0]) & (draws[:, 0] < limits[:, 1])) == pytest.approx(
        0.9, abs=0.02
    )
    assert interval(359.0, np.tile([355.0, 3.0], 10), circular=True) == (355, 363)


def test_resampling_keeps_whole_seconds_and_has_the_variance_of_the_data(known_model, noise_recording):
    recording = noise_recording(known_model(height=1))
    (block,) = resampled(recording, [1], 2000, np.random.default_rng(0)).blocks
    kept = np.isfinite(block.responses[0]).reshape(8, 50, -1)
    assert (kept.all(1) == kept.any(1)).all()
    by_second, totals = (
        recording.blocks[0].responses[0, :, 1].reshape(8, 50).sum(1),
        np.nansum(block.responses, (0, 1)),
    )
    assert totals.mean() == pytest.approx(by_second.sum(), rel=0.03)
    assert totals.var() == pytest.approx((by_second**2).sum(), rel=0.1)


def test_refits_of_a_movie_run_share_its_front_end_and_differ_in_their_readouts(movie_run):
    run = reopen(*movie_run)
    (wide,) = refits(run, [1], 3, seed=0, progress=False)
    fitted, refitted = run.model.physiology(), wide.physiology()
    np.testing.assert_allclose(refitted["bank.delay"], fitted["bank.delay"], rtol=1e-5)
    assert len(np.unique(refitted["output.gain"])) == 3
