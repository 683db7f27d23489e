import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import mtnet
from mtnet import Dots, Gratings, InputError, Movie
from mtnet.analysis.motion_streaks import (
    critical_speed,
    difference_profiles,
    differentiable_critical_speed,
    spatial_frequency_for,
)
from mtnet.layers.formulas.population_field import SHAPES
from mtnet.models.rasch import rasch2013


@pytest.mark.parametrize(
    ("radius", "speed"), [(0.058, 3.68), (0.1, 4.15), (0.2, 6.02), (0.5, 14.47), (0, 3.44)]
)
def test_table_1_gives_the_known_critical_speeds(radius, speed):
    assert critical_speed(rasch2013(), dot_radius=radius) == pytest.approx(speed, abs=0.006)


def test_without_cross_terms_the_white_noise_constant_is_the_papers():
    assert critical_speed(rasch2013(cross_terms=False), 0.058) == pytest.approx(5.1, abs=0.01)
    assert critical_speed(rasch2013(), None, "closed_form") / (10.4 / 3.28) == pytest.approx(1.5, abs=0.01)


@given(st.floats(1, 6), st.floats(2, 20), st.floats(0.6, 1.2), st.floats(0.6, 1.2), st.floats(0, 0.1))
def test_the_closed_form_is_the_numerical_root_for_narrow_bandwidths(sf, tf, spatial, temporal, radius):
    model = rasch2013(sf, tf, spatial, temporal)
    assert critical_speed(model, radius, "closed_form") == pytest.approx(
        critical_speed(model, radius), rel=2e-3
    )


def test_a_root_lost_in_the_filters_tails_is_nan():
    assert math.isnan(critical_speed(rasch2013(3, 10, 0.1, 0.1), 0.058))


def test_the_gabor_is_the_fourier_transform_of_a_cosine_phase_kernel():
    def transform(frequency, peak, width):
        x = np.linspace(-8, 8, 801) * width
        kernel = np.exp(-0.5 * (x / width) ** 2)
        return (kernel * np.cos(2 * np.pi * peak * x)) @ np.cos(2 * np.pi * frequency * x) / kernel.sum()

    across, duration = (
        np.sqrt(np.log(4)) / (2 * np.pi * f) * (2**b + 1) / (2**b - 1) for f, b in [(3, 2), (10, 5)]
    )
    gain = 4 * transform(0.8, 3, across) * transform(0.6, 0, 1.5 * across) * transform(4, 10, duration)
    profile = rasch2013(3, 10, 2, 5, 1.5).predict(Gratings(np.rad2deg(np.arctan2(3, 4)), 1, 4, contrast=0.5))
    assert profile[0, 0] == pytest.approx(0.5 * gain, rel=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("speed", [2, 30])
@torch.no_grad()
def test_the_response_to_dots_is_the_grating_response_summed_over_their_plane(shape, speed):
    model, step = rasch2013(aspect_ratio=1.3, shape=shape, orientations=4), 0.1
    fx, fy = (axis.ravel() for axis in np.meshgrid(*[(np.arange(300) - 149.5) * step] * 2))
    direction, frequency = np.rad2deg(np.arctan2(fy, fx)), np.hypot(fx, fy)
    gain = model(Gratings(direction, frequency, np.abs(speed * fx)))[:, 0].double().numpy() ** 2
    spectrum = 2 * (np.pi * 0.058**2) ** 2 * np.exp(-((frequency / (0.044 * 2 * np.pi / 0.058)) ** 2))
    expected = np.sqrt(2 * step**2 * spectrum @ gain)
    np.testing.assert_allclose(model.predict(Dots(0, speed, radius=0.058, density=2))[0], expected, rtol=2e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_has_the_stated_bandwidths(shape):
    model = rasch2013(spatial_bandwidth=1.2, shape=shape, orientations=1)

    def over_half(frequency, direction=0):
        return np.divide(*model.predict(Gratings([direction, 0], [frequency, 3.28], 10))[:, 0]) - 0.5

    assert np.log2(
        brentq(over_half, 3.28, 20, xtol=1e-4) / brentq(over_half, 0.5, 3.28, xtol=1e-4)
    ) == pytest.approx(1.2, abs=2e-3)
    assert abs(over_half(3.28, np.rad2deg(np.arctan((2**1.2 - 1) / (2**1.2 + 1))))) < 0.04


def test_the_profile_inverts_at_the_critical_speed():
    model = rasch2013()
    slow, critical, fast = difference_profiles(model, [2, critical_speed(model, 0.058), 16], 0.058)
    assert (model.neurons[slow.argmax()], model.neurons[fast.argmax()]) == ("0 deg", "90 deg")
    assert abs(critical[0]) < 1e-6 * slow[0]


def test_the_critical_speeds_gradient_matches_its_scaling_with_temporal_frequency():
    model = rasch2013()
    speed = differentiable_critical_speed(model, 0.058)
    speed.backward()
    assert model.stages.population.temporal_frequency.raw.grad.item() == pytest.approx(speed.item(), rel=1e-4)


def test_spatial_frequency_is_recovered_from_the_critical_speed():
    speeds = [critical_speed(rasch2013(frequency), 0.058) for frequency in (0.7, 3, 6)]
    found = spatial_frequency_for(rasch2013(), [*speeds, 0.5, np.nan], 0.058)
    np.testing.assert_allclose(found, [0.7, 3, 6, np.nan, np.nan], rtol=1e-5)


@pytest.mark.parametrize("shape", ["gabor", "gamma_mises"])
def test_it_saves_and_loads_and_has_finite_gradients_on_blanks(shape, tmp_path):
    model, dots = rasch2013(2.5, shape=shape), Dots([0, np.nan, 30], [0, 4, 8], coherence=[1, 1, 0])
    (model(dots).sum() + model(Gratings(0, 1, 4, contrast=[0, 1])).sum()).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
    model.save(tmp_path / "model.ckpt")
    profiles = mtnet.load(tmp_path / "model.ckpt").predict(dots)
    np.testing.assert_array_equal(profiles, model.predict(dots))
    np.testing.assert_allclose(profiles, profiles[:, :1].repeat(24, 1), rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rasch2013(spatial_frequency=-1), "spatial_frequency must be a positive"),
        (lambda: rasch2013().predict(Movie(np.zeros((3, 4, 4)), 60, 10)), "Gratings or Dots"),
        (lambda: critical_speed(rasch2013(), -0.1), "dot_radius"),
        (lambda: critical_speed(rasch2013(aspect_ratio=1.5), 0.1, "closed_form"), "aspect ratio 1"),
        (lambda: critical_speed(rasch2013, 0.1), "takes a population model"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
