import copy
from dataclasses import asdict

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate
from small import RATE, SCALE, drifting_grating, noise_movie, random_model

import mtnet
from mtnet.layers import Clips, GaborBank
from mtnet.layers.gabor.pyramid import pyramid_for
from mtnet.stimuli.movie import Geometry


def clips(movie):
    return Clips(torch.from_numpy(movie.read(0, len(movie)))[None], movie.frame_rate, movie.pixels_per_degree)


def amplitude(activity):
    return torch.hypot(activity.values, activity.quadrature).detach()


@pytest.mark.parametrize(
    ("shape", "scale", "resolution"),
    [((16, 20), SCALE, 48), ((1, 24), None, 48), ((24, 1), SCALE, 48), ((21, 26), SCALE, 12)],
)
def test_factored_path_equals_conv3d_in_outputs_and_gradients(shape, scale, resolution):
    movie = noise_movie(16, shape, scale=scale)
    factored = random_model(movie, f"model.bank.resolution={resolution}").stages["bank"].double()
    dense = copy.deepcopy(factored)
    dense.path, dense.support = "conv3d", 8.0
    stimulus = clips(movie)
    stimulus.frames = stimulus.frames.double()
    results = []
    for bank in (factored, dense):
        activity = bank(stimulus)
        output = torch.stack([activity.values, activity.quadrature])
        probe = torch.randn(output.shape, generator=torch.Generator().manual_seed(0), dtype=output.dtype)
        results.append([output, *torch.autograd.grad((output * probe).sum(), list(bank.parameters()))])
    for ours, definition in zip(*results, strict=True):
        torch.testing.assert_close(ours, definition, atol=1e-5, rtol=1e-5)


def test_output_equals_scipys_correlation_with_the_documented_kernel():
    movie = noise_movie(20, (15, 15))
    bank = GaborBank(
        spatial_frequencies=[0.8],
        widths=[0.5],
        temporal_frequencies=[9.0],
        orientations=[30.0],
        window=0.1,
        geometry=asdict(movie.geometry),
    )
    lag, row, column = np.meshgrid(
        np.arange(7) / RATE - 0.075, *[np.arange(-7, 8) / SCALE] * 2, indexing="ij"
    )
    along = column * np.cos(np.pi / 6) - row * np.sin(np.pi / 6)
    in_time = np.exp(-(lag**2) / (2 * 0.025**2))
    envelope = (
        np.exp(-(row**2 + column**2) / 0.5) / (0.5 * np.pi * SCALE**2) * in_time / in_time[:, 0, 0].sum()
    )
    kernel = 2 * envelope * np.exp(-2j * np.pi * (0.8 * along + 9.0 * lag))
    expected = correlate(movie.frames / 127.5 - 1, kernel[::-1].conj(), mode="valid").ravel()
    activity = bank(clips(movie))
    ours = torch.complex(activity.values, activity.quadrature)[0, :, 0, 0, 0, 0].detach()
    np.testing.assert_allclose(ours, expected, atol=1e-6)


@pytest.mark.parametrize("direction", [0, 90, 180, 270, 30])
@pytest.mark.parametrize("path", ["factored", "conv3d"])
def test_a_grating_drives_the_channel_of_its_direction(direction, path):
    movie = drifting_grating(direction, 0.5, 12.0, frames=10)
    bank = pyramid_for(movie.geometry, directions=12, sites=10, temporal_frequencies=2, path=path)
    by_direction = amplitude(bank(clips(movie))).square().sum((0, 1, 2, 3, 5))
    assert bank.directions()[0, by_direction.argmax()].item() == pytest.approx(direction)


@given(st.floats(0, 179), st.floats(0.5, 1.0), st.floats(8, 15))
def test_the_preferred_grating_gives_its_contrast(direction, frequency, hertz):
    bank = GaborBank(
        spatial_frequencies=[frequency], widths=[1.0], temporal_frequencies=[hertz], orientations=[direction]
    )
    response = amplitude(bank(clips(drifting_grating(direction, frequency, hertz, frames=14))))
    np.testing.assert_allclose(response[..., 0, 0], 0.5, rtol=0.01)


def test_an_oblique_envelope_turns_with_its_filter():
    bank = GaborBank(
        spatial_frequencies=[0.6],
        widths=[1.0],
        temporal_frequencies=[10.0],
        orientations=[0.0, 45.0],
        path="conv3d",
        oblique=True,
    )
    bank.width.set([1.2, 0.4])
    off_peak = [amplitude(bank(clips(drifting_grating(angle + 20, 0.6, 10.0, 11)))) for angle in (0, 45)]
    assert off_peak[1][..., 1, 0].numpy() == pytest.approx(off_peak[0][..., 0, 0].numpy(), rel=0.01)


def test_free_form_kernels_start_as_gabors_and_learn():
    movie = noise_movie(12)
    options = {"directions": 4, "sites": 6, "temporal_frequencies": 1, "path": "conv3d"}
    free = pyramid_for(movie.geometry, free_form=True, **options)
    output = free(clips(movie)).values
    torch.testing.assert_close(output, pyramid_for(movie.geometry, **options)(clips(movie)).values)
    output.square().sum().backward()
    assert all(kernel.grad.abs().max() > 0 for kernel in free.free_form)
    with pytest.raises(mtnet.InputError, match="path=conv3d"):
        pyramid_for(movie.geometry, free_form=True)


@given(st.integers(1, 300), st.integers(1, 300), st.floats(5, 500), st.sampled_from([None, 0.5, 30.0]))
def test_the_bank_sizes_itself_to_any_movie(height, width, rate, scale):
    bank = pyramid_for(Geometry(height, width, rate, scale), sites=50)
    frames = torch.rand(
        1, bank.history(rate) + 1, 1, height, width, generator=torch.Generator().manual_seed(0)
    )
    values = bank(Clips(frames, rate, scale)).values
    assert values.shape[1] == 1
    assert values.shape[-1] <= 50
    assert values.isfinite().all()
    assert (bank.temporal_frequency() < rate / 2).all()
