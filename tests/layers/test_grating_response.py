"""The closed form for gratings, against the same gratings rendered and filtered."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mtnet import Block, Gratings, Movie, Recording
from mtnet.layers import FactoredReadout, GaborBank, Normalization, Opponency, Output, Rectification
from mtnet.models import Cascade
from mtnet.runs.config import call_target, compose_config
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry

# Odd sizes leave a partial bin.
SMALL = Geometry(25, 31, 60.0, 8.0)


def trial(direction, sf, tf, contrast, phase=None, eye="both"):
    rows = (np.atleast_1d(value)[None] for value in (direction, sf, tf, contrast))
    return Gratings(*rows, eye=np.atleast_1d(eye)[None], phase=None if phase is None else [phase])


# Each repeats after one second. Unknown phases are met by rates that sweep through them in that time.
TRIALS = {
    "blank": trial(0, 1, 4, 0),
    "single": trial(40, 0.6, 7, 0.8),
    "plaid": trial([0, 120], 0.6, 7, 0.5, [0, 70]),
    "narrow plaid": trial([10, 40], 0.5, 7, 0.5, [0, 120]),
    "counterphase": trial([30, 210], 0.6, 7, 0.5, [20, 80]),
    "identical": trial([90, 90], 0.6, 7, 0.4, [0, 60]),
    "static": trial(45, 0.5, 0, 0.9, [30]),
    "static and drifting": trial([0, 20], 0.5, [0, 7], 0.5, [50, 0]),
    "harmonics": trial(0, [0.4, 0.8], [7, 14], 0.5, [0, 45]),
    "beating": trial([0, 10], 0.5, [4, 11], 0.5),
    "opposed": trial([0, 180], 0.5, [4, 11], 0.5),
    "sidebands": trial(0, 0.5, [7, 8, 9], [0.2, 0.5, 0.2], [0, 0, 0]),
    "one eye": trial(40, 0.6, 7, 0.8, eye="left"),
    "dichoptic": trial([0, 120], 0.6, 7, 0.9, [0, 0], ["left", "right"]),
    "same in both eyes": trial([0, 0, 0], 0.6, 7, 0.4, [0, 90, 30], ["left", "right", "both"]),
}


def perturb(model, seed=0):
    """Parameters far from their start, with a readout strong enough to bend the output."""
    torch.manual_seed(seed)
    for name, quantity in model.quantities().items():
        quantity.raw.data += (1.0 if name.endswith("what") else 0.2) * torch.randn_like(quantity.raw)
        quantity.project()
    return model


def movie_model(*overrides):
    frames = np.random.default_rng(0).uniform(0, 0.8, (40, SMALL.height, SMALL.width))
    movie = Movie(frames, SMALL.frame_rate, SMALL.pixels_per_degree)
    config = compose_config(["model.bank.resolution=14", "model.bank.sites=30", *overrides])
    torch.manual_seed(0)
    model = call_target("model", config["model"], Recording([Block(movie, np.ones((40, 3)))]))
    model.stages["bank"].background.fill_(0.4)
    model.calibrate(trial([0, 90, 200], [0.3, 0.6, 1], [3, 8, 15], 0.33), keep=["bank"])
    return perturb(model)


def free_model(cells="complex"):
    bank = GaborBank(
        spatial_frequencies=[0.6],
        widths=[0.5],
        temporal_frequencies=[4, 10],
        delay=0.05,
        orientations=[0, 45, 90, 135],
    )
    rectification = Rectification(cells=cells, exponent=1.6)
    stages = {
        "bank": bank,
        "rectification": rectification,
        "normalization": Normalization(tuned=0.3, semisaturation=0.2),
        "opponency": Opponency(strength=0.3),
        "readout": FactoredReadout(
            neurons=3, channels=2 * rectification.responses_per_pair, directions=8, scales=1
        ),
        "output": Output(neurons=3, gain=20),
    }
    torch.manual_seed(0)
    return perturb(Cascade(stages, "abc"))


def rendered_rate(model, gratings, geometry):
    second = round(geometry.frame_rate)
    duration = 1 + model.history(geometry.frame_rate) / second
    movie = render_gratings(Gratings(**gratings.columns() | {"duration": duration}), geometry)
    return model.predict(movie)[-second:].mean(0)


@pytest.fixture(scope="module")
def framed():
    return movie_model()


@pytest.fixture(scope="module")
def free():
    return free_model()


@pytest.mark.parametrize("name", TRIALS)
def test_a_movie_model_matches_rendered_frames(framed, name):
    np.testing.assert_allclose(
        framed.predict(TRIALS[name])[0], rendered_rate(framed, TRIALS[name], SMALL), 0.02
    )


@pytest.mark.parametrize("name", TRIALS)
def test_a_model_with_no_frame_matches_rendered_frames(free, name):
    rendered = rendered_rate(free, TRIALS[name], Geometry(36, 40, 240.0, 6.0))
    np.testing.assert_allclose(free.predict(TRIALS[name])[0], rendered, 0.02)


@pytest.mark.parametrize(
    "settings",
    [
        ["model.rectification.cells=both"],
        ["model.bank.path=conv3d", "model.bank.oblique=true", "model.bank.free_form=true"],
    ],
)
def test_other_filters_match_rendered_frames(settings):
    model = movie_model(*settings)
    for kernels in model.stages["bank"].free_form or []:
        kernels.data.normal_(std=3)
    for name in ("plaid", "beating"):
        np.testing.assert_allclose(
            model.predict(TRIALS[name])[0], rendered_rate(model, TRIALS[name], SMALL), 0.02
        )


def test_the_linear_filters_match_rendered_frames_exactly(framed):
    bank, gratings = framed.stages["bank"], trial([20, 130], [0.4, 0.9], 0, 0.5, [10, 250])
    steady, moving = bank(gratings), bank(framed.excerpt(render_gratings(gratings, SMALL), 50, 51))
    torch.testing.assert_close(steady.values[:, 0], moving.values[:, -1], atol=1e-5, rtol=0)
    torch.testing.assert_close(steady.quadrature[:, 0], moving.quadrature[:, -1], atol=1e-5, rtol=0)


def test_identical_components_add_or_cancel(free):
    np.testing.assert_allclose(
        free.predict(trial([30, 30], 0.6, 7, 0.4, [0, 0])), free.predict(trial(30, 0.6, 7, 0.8)), 1e-3
    )
    np.testing.assert_allclose(
        free.predict(trial([30, 30], 0.6, 7, 0.4, [0, 180])), free.predict(TRIALS["blank"]), 1e-3
    )


@pytest.mark.parametrize("components", [2, 3, 6, 9])
def test_unknown_phases_give_the_mean_over_known_ones(free, components):
    random = np.random.default_rng(components)
    direction, contrast = random.uniform(0, 360, (1, components)), 1 / components
    known = Gratings(direction, 0.6, 7, contrast, phase=random.uniform(0, 360, (1500, components)))
    unknown = Gratings(direction, 0.6, 7, contrast)
    np.testing.assert_allclose(free.predict(unknown)[0], free.predict(known).mean(0), 0.02)


@given(st.integers(0, 2**16))
def test_neither_neighbours_nor_order_nor_padding_matter(framed, seed):
    random, shape = np.random.default_rng(seed), (4, 4)
    columns = {
        "direction": random.choice([0, 30, 180], shape),
        "spatial_frequency": random.choice([0.3, 0.6], shape),
        "temporal_frequency": random.choice([0, 4, 8, 9.3], shape),
        "contrast": random.choice([0, np.nan, 0.1, 0.25], shape),
        "phase": random.choice([0, 90, np.nan], shape),
        "eye": random.choice(["both", "both", "left"], shape),
    }
    together = framed.predict(Gratings(**columns))
    order = [*random.permutation(4), 0]
    shuffled = {name: column[:, order] for name, column in columns.items()}
    shuffled["contrast"][:, -1] = 0
    np.testing.assert_allclose(framed.predict(Gratings(**shuffled), chunk_size=1), together, 1e-4)


def test_gratings_beyond_the_sampling_are_unseen_rather_than_aliased(framed):
    rates = framed.predict(Gratings(0, [1, 3.5, 0.5], [4, 4, 55], [0, 1, 1]))
    np.testing.assert_allclose(rates[1:], rates[[0, 0]], 1e-5)


@pytest.mark.parametrize("name", ["blank", "counterphase", "beating"])
def test_gradients_are_finite(framed, free, name):
    for model in (framed, free):
        gradients = torch.autograd.grad(
            model(TRIALS[name]).sum(), list(model.parameters()), allow_unused=True
        )
        assert all(gradient.isfinite().all() for gradient in gradients if gradient is not None)
