import json

import numpy as np
import pytest

import mtnet
from mtnet import InputError, MtnetWarning
from mtnet.analysis.motion_streaks import critical_speed
from mtnet.cli import main
from mtnet.imaging.fit import LANDSCAPE_FREQUENCIES, fit_profiles
from mtnet.imaging.simulation import FINE_SPEEDS, SimulatedCortex
from mtnet.imaging.tables import read_critical_speeds, read_profiles
from mtnet.models.rasch import rasch2013


def test_gratings_give_back_all_five_parameters_despite_each_profiles_offset():
    table = SimulatedCortex(noise=0.01).profiles()
    table.response += np.random.default_rng(0).normal(size=25)[table.profile]
    fit = fit_profiles(rasch2013(1, 2, 3, 1, 1.5), table, starts=3)
    values = [estimate.value for estimate in fit.estimates.values()]
    np.testing.assert_allclose(values[:5], [2.8, 8, 1.57, 6.5, 1], rtol=0.04)
    assert fit.estimates["aspect_ratio"].at_bound
    assert not fit.estimates["spatial_frequency"].at_bound
    assert fit.landscape()[0].max() < 0.5
    row, column = np.unravel_index(fit.landscape().argmax(), (41, 41))
    np.testing.assert_allclose(LANDSCAPE_FREQUENCIES[[column, row]], [2.8, 8], rtol=0.08)


def test_noisy_dot_profiles_give_the_ratio_within_5_percent_and_the_papers_interval():
    table = SimulatedCortex(stimulus="dots", spatial_frequency=3, temporal_frequency=11).profiles(FINE_SPEEDS)
    fit = fit_profiles(rasch2013(), table, starts=2)
    assert fit.estimates["preferred_speed"].value == pytest.approx(11 / 3, rel=0.05)
    for end in fit.estimates["temporal_frequency"][1:3]:
        predicted = (
            table.predict(rasch2013(temporal_frequency=end).stages.population.field()).detach().numpy()
        )
        centred = [
            x.reshape(41, 25) - x.reshape(41, 25).mean(1, keepdims=True) for x in (predicted, table.response)
        ]
        error = 1 - np.corrcoef(centred[0].ravel(), centred[1].ravel())[0, 1]
        assert error == pytest.approx(1.05 * (1 - fit.correlation), rel=1e-3)


def test_fits_that_mean_little_say_so():
    table = SimulatedCortex(stimulus="dots").profiles()
    with pytest.warns(MtnetWarning, match="trade against"):
        fit_profiles(rasch2013(), table, free=["spatial_frequency", "temporal_frequency"], starts=1)
    table.response = np.random.default_rng(0).normal(size=len(table.response))
    with pytest.warns(MtnetWarning, match="reaches only"):
        fit_profiles(rasch2013(), table, starts=1)


def test_the_experiment_runs_on_a_users_tables(tmp_path):
    cortex = SimulatedCortex(stimulus="dots", noise=0.02, spatial_frequency=3.28)
    table, run = cortex.profiles(), tmp_path / "run"
    rows = np.column_stack([table.conditions[table.profile], table.orientation, table.response])
    np.savetxt(tmp_path / "dots.csv", rows, delimiter=",", header="Speed,orientation,response", comments="")
    (tmp_path / "speeds.csv").write_text(
        f"eccentricity,critical_speed\n5,{critical_speed(cortex.model(5), 0.058)}\n"
    )
    files = [f"data.path={tmp_path / 'dots.csv'}", f"data.critical_speeds={tmp_path / 'speeds.csv'}"]
    main(
        [
            "train",
            "experiment=rasch2013",
            *files,
            "data.dot_radius=0.058",
            f"run_dir={run}",
            "method.starts=2",
        ]
    )
    metrics = json.loads((run / "metrics.json").read_text())
    assert not metrics["simulated"]
    assert metrics["estimates"]["temporal_frequency"]["value"] == pytest.approx(8, rel=0.01)
    inferred = metrics["eccentricity"]
    assert inferred["spatial_frequency"] == pytest.approx([3.28 / 2**0.5], rel=0.01)
    assert (
        inferred["spatial_frequency_low"] < inferred["spatial_frequency"] < inferred["spatial_frequency_high"]
    )
    assert critical_speed(mtnet.load(run / "best.ckpt"), 0.058) == pytest.approx(3.68 * 8 / 10.4, rel=0.01)
    assert (run / "report.html").read_text().count("<img") == 3


def test_critical_speeds_from_simulated_maps_follow_eccentricity():
    cortex = SimulatedCortex()
    table = cortex.critical_speeds()
    true = [critical_speed(cortex.model(eccentricity), 0.058) for eccentricity in table["eccentricity"]]
    np.testing.assert_allclose(table["critical_speed"], true, rtol=0.06)


ROWS = "".join(f"4,{20 * k},{k % 3}\n" for k in range(9))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_profiles, "speed,orientation,response\n" + ROWS, "data.dot_radius"),
        (read_profiles, "contrast,orientation,response\n" + ROWS, "'contrast' is unknown"),
        (read_profiles, "spatial_frequency,orientation,response\n" + ROWS, "Give the columns"),
        (read_profiles, "speed,orientation,response\n-1,0,1\n" + ROWS, "speed is -1 in data row 1"),
        (read_profiles, "speed,orientation,response\n4,0,1\n", "8 responses or more"),
        (read_critical_speeds, "eccentricity,critical_speed,low\n2,3,4\n", "between low and high"),
    ],
)
def test_bad_tables_are_named(tmp_path, read, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path / "table.csv")
