import numpy as np
import pytest
import torch
from scipy import stats

from mtnet.layers import (
    Activity,
    BinocularMixing,
    Drive,
    FactoredReadout,
    Noise,
    Normalization,
    Opponency,
    Output,
    Quantity,
    Rectification,
)
from mtnet.layers.signals import Sites


def population(values, quadrature=None):
    """``values`` is (eye, direction): one frame of one channel at one site."""

    def shaped(array):
        return torch.tensor(array, dtype=torch.float32)[None, None, :, None, :, None]

    sites = Sites.centred(1, torch.zeros(()))
    return Activity(shaped(values), sites, None if quadrature is None else shaped(quadrature))


def flat(activity):
    return activity.values.detach().flatten().tolist()


def test_complex_and_simple_responses():
    output = Rectification(cells="both", exponent=3.0)(population([[3.0]], [[-4.0]]))
    assert flat(output) == pytest.approx([125, 27, 0, 0, 64], abs=1e-3)


def test_tuned_and_untuned_normalization():
    output = Normalization(tuned=0.5, untuned=2.0, semisaturation=0.1)(population([[1.0, 3.0]]))
    assert flat(output) == pytest.approx([1 / (0.5 + 4 + 0.1), 3 / (1.5 + 4 + 0.1)])


def test_local_normalization_ignores_distant_activity():
    position = torch.tensor([[0.0, 0.0], [0.1, 0.0], [9.0, 0.0]])
    sites = Sites(position, torch.full((3,), 1e-3), torch.ones(1, 3))
    stage = Normalization(untuned=0.0, local=1.0, semisaturation=1e-6, radius=1.0)
    output = stage(Activity(torch.tensor([1.0, 3.0, 50.0]).view(1, 1, 1, 1, 1, 3), sites))
    assert flat(output) == pytest.approx([0.5, 1.5, 1.0], rel=0.01)


def test_opponency_subtracts_the_opposite_direction():
    assert flat(Opponency(strength=0.5)(population([[4.0, 1.0, 2.0, 6.0]]))) == pytest.approx([3, 0, 0, 5.5])


def test_mixing_passes_one_eye_through():
    stage = BinocularMixing(dominance=0.75)
    assert flat(stage(population([[4.0]]))) == [4.0]
    assert flat(stage(population([[4.0], [0.0]]))) == pytest.approx([3, 1])


def test_readout_is_the_product_of_where_what_and_when():
    x = np.array([-1.0, 0.0, 1.0])
    sites = Sites(torch.tensor(np.c_[x, 0 * x]).float(), torch.zeros(3), torch.ones(1, 3))
    values = torch.rand(1, 6, 1, 1, 2, 3, generator=torch.Generator().manual_seed(0))
    readout = FactoredReadout(neurons=1, channels=1, directions=2, scales=1, lags=2, extent=4.0)
    readout.centre.what.set([[2.0], [-1.0]])
    readout.centre.when.set([0.25, 1.0])
    readout.centre.centre.set([0.5, 0.0])
    readout.centre.width.set(0.8)
    where = stats.norm.pdf(x, 0.5, 0.8)
    pooled = values[0, :, 0, 0].numpy() @ (where / where.sum()) @ [2.0, -1.0]
    expected = np.convolve(pooled, [0.25, 1.0], mode="valid")
    np.testing.assert_allclose(readout(Activity(values, sites)).centre.detach().ravel(), expected, rtol=1e-5)


def test_the_surround_divides_and_the_exponential_stays_finite():
    output = Output(neurons=1, nonlinearity="exponential", gain=10.0, baseline=2.0)
    assert output(Drive(torch.ones(1), torch.full((1,), 3.0))).item() == pytest.approx(2 + 10 * np.e / 4)
    assert output(Drive(torch.full((1,), 1e4))).isfinite().all()


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("poisson", lambda k, mean: -stats.poisson.logpmf(k, mean)),
        ("negative_binomial", lambda k, mean: -stats.nbinom.logpmf(k, 4, 4 / (4 + mean))),
        ("squared_error", lambda k, mean: 0.5 * (k - mean) ** 2),
    ],
)
def test_losses_match_scipy_and_skip_missing_counts(distribution, expected):
    mean = torch.tensor([[0.2], [3.0], [40.0], [1.0]], requires_grad=True)
    counts = torch.tensor([[0.0], [5.0], [31.0], [torch.nan]])
    loss = Noise(neurons=1, distribution=distribution, gain_variance=0.25)(mean, counts)
    np.testing.assert_allclose(
        loss[:3].detach(), expected(counts[:3].numpy(), mean[:3].detach().numpy()), rtol=1e-4
    )
    loss.sum().backward()
    assert (loss[3].item(), mean.grad[3].item()) == (0, 0)


def test_a_parameter_on_its_bound_keeps_its_gradient():
    quantity = Quantity(0.0, step=0.5, bounds=(0.0, 1.0))
    quantity().backward()
    assert quantity.raw.grad == 0.5
