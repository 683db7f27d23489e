import csv
import itertools

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import mtnet
from mtnet.analysis.filters.spectral import spectral_field
from mtnet.analysis.filters.spectral_indices import spectral_indices
from mtnet.cli import main
from mtnet.errors import InputError
from mtnet.fitting.linear import method as regression
from mtnet.fitting.linear.lagged import LinearFit
from mtnet.models.nishimoto import nishimoto2011
from mtnet.papers.nishimoto2011 import reproduce_on
from mtnet.papers.nishimoto2011.switches import compare_switches
from mtnet.simulation.natural_movies import Simulation
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.naturalistic import naturalistic_movie


def test_the_bank_has_about_the_papers_number_of_filters():
    model = nishimoto2011(Geometry(96, 96, 83.0), ["cell"])
    assert model.stages["readout"].weight().shape == (1, 10, 5968)


@pytest.mark.parametrize("size", [(12, 16), (1, 24)])
def test_the_cascade_predicts_what_the_regression_does_even_from_disk(size, monkeypatch):
    monkeypatch.setattr(regression, "_MOST_BYTES_IN_MEMORY", 0)
    random = np.random.default_rng(0)
    movie = mtnet.Movie(random.random((130, *size)), 60)
    model = nishimoto2011(movie.geometry, ["a", "b"], luminance_normalization=True)
    features = regression.readout_features(model, [movie])
    weights = 0.01 * random.normal(size=(2, 10, features.shape[1]))
    fit = LinearFit(weights, np.array([30.0, 50.0]), np.zeros(2), True)
    regression.install_fit(model, fit, features, fit.intercept)
    np.testing.assert_allclose(model.predict(movie), fit.predict(features)[9:], atol=1e-3)


@pytest.mark.parametrize("exponent", [0.5, 1.0, 2.0])
def test_each_switch_does_what_its_equation_says(exponent):
    contrast = np.random.default_rng(0).uniform(-0.2, 0.2, (30, 12, 12))
    strong, weak = (mtnet.Movie(0.5 + gain * contrast, 83) for gain in (2, 1))

    def growth(luminance, divisive):
        switches = {"luminance_normalization": luminance, "divisive_normalization": divisive}
        model = nishimoto2011(weak.geometry, ["a"], exponent=exponent, semisaturation=1e-9, **switches)
        first, second = (regression.readout_features(model, [movie])[20:] for movie in (strong, weak))
        return np.median(first / second)

    assert growth(False, False) == pytest.approx(2**exponent, rel=1e-3)
    assert growth(True, False) == pytest.approx(1, rel=1e-2)
    assert growth(False, True) == pytest.approx(1, rel=1e-2)


def test_gratings_in_closed_form_match_a_movie_of_them():
    geometry = Geometry(16, 16, 83.0, 4.0)
    model = nishimoto2011(geometry, ["a"], luminance_normalization=True)
    weight = model.stages["readout"].weight
    weight.set(torch.rand(weight.raw.shape, generator=torch.Generator().manual_seed(0)))
    grating = mtnet.Gratings(0, 0.75, 8.3, contrast=0.2)
    filmed = model.predict(render_gratings(grating, geometry))[23:].mean()
    assert model.predict(grating).item() == pytest.approx(filmed, rel=0.02)
    with pytest.raises(InputError, match="dots"):
        model.predict(mtnet.Dots(0, 8))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    simulation = Simulation(
        neurons=2,
        rate=80,
        train_frames=2500,
        test_frames=300,
        repeats=2,
        height=20,
        width=20,
        pixels_per_degree=2,
    )
    path = tmp_path_factory.mktemp("nishimoto") / "cells.h5"
    simulation.recording().save(path)
    return simulation, path


@pytest.mark.parametrize("method", [["method.step=0.01"], ["method=ridge", "method.penalties=[10,30]"]])
def test_the_experiment_recovers_a_simulated_neuron(simulated, tmp_path, method):
    simulation, path = simulated
    name = simulation.population.names[0]
    settings = [f"data.path={path}", f"data.neurons={name}", f"run_dir={tmp_path}", "report=false"]
    main(["train", "experiment=nishimoto2011", *settings, *method])
    model, movie = mtnet.load(tmp_path / "best.ckpt"), simulation.fresh_movie(600)
    assert np.corrcoef(model.predict(movie)[:, 0], simulation.population.rates(movie)[:, 0])[0, 1] > 0.6
    error = spectral_indices(spectral_field(model), 0).direction - simulation.population.neurons[0].direction
    assert abs((error + 180) % 360 - 180) < 30


def test_a_sweep_is_compared_with_its_simplest_model(tmp_path):
    runs = []
    for luminance, exponent, divisive in itertools.product([False, True], [0.5, 1, 2], [False, True]):
        model = {
            "luminance_normalization": luminance,
            "exponent": exponent,
            "divisive_normalization": divisive,
        }
        scores = [{"neuron": str(n), "split": "test", "r": 0.3 + 0.01 * n * divisive} for n in range(1, 11)]
        scores.append({"neuron": "silent", "split": "test", "r": None})
        runs.append(({"model": model}, {"simulated": True, "scores": scores}))
    compare_switches(tmp_path, runs)
    rows = list(csv.DictReader((tmp_path / "switches.csv").read_text().splitlines()))
    assert len(rows) == 12 and (tmp_path / "switches.png").exists()
    for row in rows:
        expected = [0.055, 11 * 2 / 2**10] if row["divisive_normalization"] == "True" else [0, 1]
        assert [float(row["gain_in_r"]), float(row["corrected_p"])] == pytest.approx(expected)


def test_the_reproduction_tells_the_shapes_apart_on_a_short_movie(tmp_path, monkeypatch):
    monkeypatch.setattr("mtnet.papers.nishimoto2011._draw", lambda fields, names: Figure())
    monkeypatch.setattr("mtnet.papers.nishimoto2011._RATE", 2000.0)
    movie = naturalistic_movie(1500, height=32, width=32, pixels_per_degree=2.13)
    findings = reproduce_on(movie, 1, tmp_path, 0)
    ring, partial, blob = (item.ours for item in findings if item.quantity.startswith("Horizontal"))
    assert ring > partial > 0.2 > blob
    assert min(item.ours for item in findings if item.quantity.startswith("Recovery")) > 0.6
