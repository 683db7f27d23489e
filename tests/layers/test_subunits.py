import copy

import numpy as np
import pytest
import torch
from scipy.interpolate import RegularGridInterpolator
from scipy.signal import correlate, lfilter
from small import RATE, SCALE, SETTINGS, noise_movie, random_model

import mtnet
from mtnet.layers.readouts.own_circuit import OwnCircuit
from mtnet.layers.subunits.stage import Subunits
from mtnet.models.subset import with_neurons
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry

MOVIE = noise_movie(60)


@pytest.fixture(scope="module")
def model():
    return random_model(MOVIE, "model.bank.sites=40", "model.subunits.kinds=2")


def softened(x):
    return 2 / 3 * (np.logaddexp(0, 3 * x) - np.log(2))


@torch.no_grad()
def test_the_drive_is_the_documented_sum(model):
    bank, stage = model.stages["bank"], model.stages["subunits"]
    activity = model.stages["rectification"](bank(model.excerpt(MOVIE, 30, 40)))
    values = {name.removeprefix("subunits."): value for name, value in model.physiology().items()}
    outputs = torch.stack(activity.linear)[:, 0, :, 0].numpy()
    weight = values["cells.weight"] / stage.cells.reference.numpy()
    grids = stage.options["grids"]
    axes = [[(np.arange(n) - (n - 1) / 2) * step for n in (rows, columns)] for rows, columns, step in grids]
    summed = 0
    for scale, (down, across) in enumerate(axes):
        own = outputs[..., activity.sites.membership[scale].numpy() > 0]
        mixed = np.einsum("ptcds,kpcd->stk", own, weight[..., scale]).reshape(len(down), len(across), -1, 2)
        wanted = axes[-1][0].clip(down[0], down[-1]), axes[-1][1].clip(across[0], across[-1])
        points = tuple(np.meshgrid(*wanted, indexing="ij"))
        summed = summed + RegularGridInterpolator((down, across), mixed.astype(float))(points)
    linear = np.stack([lfilter(h, 1, summed[..., k]) for k, h in enumerate(values["cells.time_course"])])
    cells = np.concatenate([softened(linear - values["cells.threshold"][:, None, None, None]), linear])
    padded = np.pad(cells, [(0, 0), (1, 1), (1, 1), (0, 0)])
    y, x = np.meshgrid(-axes[-1][0], axes[-1][1], indexing="ij")
    drive = 0
    for kind, inputs in enumerate(values["inputs"]):
        total = correlate(padded, inputs[::-1].transpose(1, 2, 3, 0), "valid")[0] - values["threshold"][kind]
        (x0, y0), (wide, high) = values["centre"][1, kind], values["width"][1, kind]
        where = np.exp(-0.5 * (((x - x0) / wide) ** 2 + ((y - y0) / high) ** 2))
        drive += values["weight"][1, kind] * np.einsum("yxt,yx->t", softened(total), where / where.sum())
    np.testing.assert_allclose(stage(activity).drive[0, -10:, 1], drive[-10:], rtol=1e-3, atol=1e-4)


def test_gratings_in_closed_form_match_their_frames(model):
    gratings = mtnet.Gratings([0, 90, 200], 0.5, [3, 6, 12], contrast=0.3, duration=2.0, phase=0)
    rendered = [
        model.predict(render_gratings(gratings[i], Geometry(16, 20, RATE, SCALE)))[60:].mean(0)
        for i in range(3)
    ]
    np.testing.assert_allclose(model.predict(gratings), rendered, rtol=0.03)


def test_dots_are_rendered_for_the_neurons_with_subunits_alone(model):
    dots = mtnet.Dots([0, 180], 6.0, duration=30.0)
    mixed, plain = with_neurons(model, [0, 1]), with_neurons(model, [0, 1]).remove("subunits")
    mixed.stages["subunits"].choice.set([True, False])
    rates = mixed.predict(dots)
    other_dots = mixed.predict(dots[1].render(16, 20, RATE, SCALE, seed=5))[30:, 0].mean()
    assert rates[1, 0] == pytest.approx(other_dots, rel=0.1)
    np.testing.assert_allclose(rates[:, 1], plain.predict(dots)[:, 1], rtol=1e-5)
    np.testing.assert_allclose(mixed.predict(dots, chunk_size=1), rates, rtol=1e-4)


def test_own_circuit_at_full_strength_is_opponency():
    random = np.random.default_rng(0)
    values, weights = random.random((1, 5, 1, 2, 4, 3)), random.normal(size=(2, 1, 24))
    circuit = OwnCircuit(2, optional=False).double()
    circuit.opponency.set([0.0, 1.0])
    plain = np.einsum("btu,nku->btnk", values.reshape(1, 5, -1), weights)
    sums = circuit(*map(torch.from_numpy, (values, weights, plain))).detach()
    opponent = np.maximum(0, values - values[..., [2, 3, 0, 1], :]).reshape(5, -1)
    np.testing.assert_allclose(sums[0, :, 0], plain[0, :, 0])
    np.testing.assert_allclose(sums[0, :, 1, 0], opponent @ weights[1, 0], rtol=1e-5, atol=1e-6)


def test_validation_gives_subunits_to_a_simple_cell_and_not_to_a_blind_one(tmp_path):
    random = np.random.default_rng(0)
    bars = random.integers(0, 2, (4000, 1, 8)) * 2.0 - 1
    linear = lfilter([0, 0, 1, 0.6, -0.3, -0.4, -0.3, -0.2], 1, bars[:, 0] @ [0, 0, -0.3, 1, 0.5, -0.4, 0, 0])
    means = np.stack([0.1 + np.maximum(linear, 0), np.full(4000, 0.7)], axis=1)
    movie = mtnet.Movie((bars + 1) / 2, RATE)
    recording = mtnet.Recording([mtnet.Block(movie, random.poisson(means))], ["simple", "blind"])
    fitted = mtnet.fit(recording, overrides=[*SETTINGS, "trainer.max_epochs=3"], run_dir=tmp_path)
    assert fitted.neurons == mtnet.load(tmp_path / "last.ckpt").neurons == ["simple", "blind"]
    assert mtnet.load(tmp_path / "best.ckpt").stages["subunits"].choice.used.tolist() == [1, 0]
    assert np.corrcoef(fitted.predict(movie)[:, 0], means[:, 0])[0, 1] > 0.9


def test_subunits_that_nobody_chooses_stop_being_computed(monkeypatch):
    random, calls, responses = np.random.default_rng(0), [], Subunits.responses
    block = mtnet.Block(mtnet.Movie(random.random((1500, 1, 8)), RATE), random.poisson(0.7, (1500, 1)))
    monkeypatch.setattr(Subunits, "responses", lambda *given: calls.append(1) or responses(*given))
    counts, rates = [], []
    for steps in (1, 10**6):
        monkeypatch.setattr("mtnet.fitting.gradient.module._MAX_TRIAL_STEPS", steps)
        calls.clear()
        model = mtnet.fit(mtnet.Recording([block]), overrides=[*SETTINGS, "trainer.max_epochs=4"])
        counts.append(len(calls))
        rates.append(model.predict(block.stimulus).mean() / RATE)
    assert counts[0] < 0.5 * counts[1]
    assert rates == pytest.approx([0.7, 0.7], rel=0.1)


def test_dropout_keeps_the_mean_drive(model):
    stage, activity = copy.deepcopy(model.stages["subunits"]), model.excerpt(MOVIE, 0, 30)
    for name in model.front_end:
        activity = model.stages[name](activity)
    usual = stage(activity).drive.detach()
    stage.dropout = 0.2
    torch.manual_seed(0)
    draws = torch.stack([stage(activity).drive.detach() for _ in range(200)])
    assert (draws.std(0) > 0).all()
    assert ((draws.mean(0) - usual).abs() < 5 * draws.std(0) / 200**0.5).all()
