"""The last step of a fit to movies, on neurons whose weights are known."""

import copy

import numpy as np
import pytest
import small
import torch

import mtnet
from mtnet.fitting.front_end_cache import FrontEndCache
from mtnet.fitting.preparation import examples_for
from mtnet.fitting.velocity.prior import GaussianLikelihood, VelocityPrior
from mtnet.fitting.velocity.quadratic import losses, nuisance_parameters, quadratic, shift
from mtnet.fitting.velocity.refit import refit_tuning
from mtnet.stimuli.naturalistic import naturalistic_movie

EIGHT = "model.bank.directions=8"


def ring(bank, direction, speed, whole_plane):
    """Weights on the filters near a velocity's plane: all of them, or those of its own direction."""
    along = torch.deg2rad(bank.directions().T - direction).cos()
    miss = bank.temporal_frequency()[:, None, None] - bank.spatial_frequency().T.repeat(2, 1) * speed * along
    return (0.3 * torch.exp(-0.5 * (miss / 7) ** 2) * (whole_plane | (along.abs() > 0.9))).detach()


def data_of(model, blocks):
    return FrontEndCache(examples_for(model, blocks, 256))


def simulate(model, movie, split, seed):
    return mtnet.Block(movie, np.random.default_rng(seed).poisson(model.predict(movie) / small.RATE), split)


@pytest.fixture(scope="module")
def fitted():
    """A true model, its recording, and the model with noisy weights before and after the step."""
    screen = {"height": 16, "width": 16, "frame_rate": small.RATE, "pixels_per_degree": 2.0}
    movie = naturalistic_movie(3000, kind="drifting_noise", **screen)
    torch.manual_seed(0)
    true = small.random_model(movie.window(0, 300), EIGHT, "model.subunits=null").eval()
    what = true.stages["readout"].centre.what
    what.set(
        torch.stack([ring(true.stages["bank"], 90, 16, whole) for whole in (True, False)])[:, None, None]
    )
    true.stages["output"].gain.set(60.0)
    spans = {"train": (0, 2000), "validation": (2000, 2500), "test": (2500, 3000)}
    blocks = [simulate(true, movie.window(*span), split, span[0]) for split, span in spans.items()]
    recording, noisy = mtnet.Recording(blocks, true.neurons), copy.deepcopy(true)
    noisy.stages["readout"].centre.what.set(what() + 0.1 * torch.randn(what.raw.shape))
    return true, recording, noisy, refit_tuning(noisy, recording)


@pytest.mark.parametrize("kind", ["movie", "gratings"])
def test_the_gradient_is_that_of_the_whole_model(kind):
    movie = small.noise_movie(60)
    model = small.random_model(movie, EIGHT, "model.noise=negative_binomial").eval()
    shown = movie if kind == "movie" else mtnet.Gratings([[0, 90], [45, 200]], 0.5, [[4, 8], [6, 6]], 0.4)
    block = mtnet.Block(shown, np.random.default_rng(0).poisson(2, (len(shown), 2)))
    rates = model(model.excerpt(shown, 0, len(shown))).flatten(0, 1)
    seconds, counts = (torch.tensor(part).float() for part in (block.seconds[:, None], block.responses))
    parts = [model.stages["readout"].centre.what, *nuisance_parameters(model).values()]
    slopes = torch.autograd.grad(-model.noise(rates * seconds, counts).sum(), [part.raw for part in parts])
    slopes = [slope.view(2, -1) / part.step for slope, part in zip(slopes, parts, strict=True)]
    expected = torch.cat([slopes[0], *(slope.sum(1, keepdim=True) for slope in slopes[1:])], 1)
    found = quadratic(model, data_of(model, [block])).gradient.float()
    torch.testing.assert_close(found, expected, rtol=0.03, atol=0.01 * float(expected.abs().max()))


def test_the_information_predicts_the_loss_of_a_small_move(fitted):
    true, recording, *_ = fitted
    blocks, moves = recording.blocks_in("train"), [copy.deepcopy(true) for _ in range(2)]
    with torch.no_grad():
        for model, amount in zip(moves, (0.05, -0.05), strict=True):
            shift(model.stages["readout"].centre.what, torch.full((2,), amount / 10))
    here, up, down = losses([true, *moves], data_of(true, blocks))
    size = true.stages["readout"].centre.what.raw[0].numel()
    expected = quadratic(true, data_of(true, blocks)).information[:, :size, :size].sum((1, 2)) * 0.005**2
    np.testing.assert_allclose(up + down - 2 * here, expected, rtol=0.2)


@pytest.mark.parametrize("shape", ["plane", "one direction", "no ring"])
def test_the_posterior_removes_noise_and_its_draws_show_what_is_left(shape):
    bank, random = small.random_model(small.noise_movie(40), EIGHT).stages["bank"], torch.Generator()
    true = ring(bank, 130, 8, shape == "plane").flatten().double()
    noise = 0.05 * torch.randn(2, len(true), generator=random.manual_seed(0)).double()
    true = 10 * noise[1] if shape == "no ring" else true
    precision = torch.eye(len(true)).double() / 0.05**2
    likelihood = GaussianLikelihood(precision, precision @ (true + noise[0]))
    mean, draws = VelocityPrior(bank).posterior(likelihood, 50, random)
    error = (mean - true).norm()
    assert error < (1.2 if shape == "no ring" else 0.7) * noise[0].norm()
    assert 0.5 < (draws - mean).norm(dim=1).mean() / error < 2


def test_the_step_recovers_weights_and_survives_a_checkpoint(fitted, tmp_path):
    true, _, noisy, refitted = fitted
    truth, before, after = (model.physiology()["readout.centre.what"] for model in (true, noisy, refitted))
    assert np.linalg.norm(after - truth) < 0.7 * np.linalg.norm(before - truth)
    refitted.save(tmp_path / "model.ckpt")
    assert small.same_weights(mtnet.load(tmp_path / "model.ckpt"), refitted)


def test_a_neuron_keeps_its_weights_if_validation_favours_them(fitted):
    true, recording, *_ = fitted
    train, validation, _ = recording.blocks
    misled = mtnet.Recording([mtnet.Block(train.stimulus, train.responses[::-1]), validation], true.neurons)
    kept = refit_tuning(true, misled)
    assert kept.about["velocity_prior"] == [0, 0]
    np.testing.assert_array_equal(kept.predict(validation.stimulus), true.predict(validation.stimulus))


def test_a_movie_of_one_row_is_left_alone():
    movie = small.noise_movie(60, (1, 16), scale=None)
    blocks = [mtnet.Block(movie, np.ones((60, 2)), split) for split in ("train", "validation")]
    model = small.random_model(movie, EIGHT)
    assert refit_tuning(model, mtnet.Recording(blocks)) is model
