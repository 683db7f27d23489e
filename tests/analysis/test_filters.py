"""Filters of small models whose Wiener kernels are known in closed form."""

import numpy as np
import pytest
import torch
from scipy.linalg import subspace_angles
from scipy.ndimage import gaussian_filter
from scipy.signal import max_len_seq
from torch.nn import functional

import mtnet
from mtnet.analysis.filters.matched_noise import PixelBins, movie_spectrum, respond_to_noise
from mtnet.analysis.filters.model_filters import Excerpt, Filters, read_excerpts, significant_filters
from mtnet.analysis.filters.properties import best_grating, filter_motion, modulation_ratio, polarity
from mtnet.analysis.filters.quadratic import quadratic_model, spectral_response
from mtnet.analysis.filters.sensitivity import sample_clips, sensitivity
from mtnet.analysis.filters.spike_triggered import spike_triggered, subspace_cosines
from mtnet.layers import Stage
from mtnet.models import Cascade
from mtnet.report.population import median_interval

LAGS, SIDE, RATE, CONTRAST = 8, 8, 40.0, 0.25


def gabor(direction, phase, cycles=0.2):
    """(lags, rows, columns) of unit norm, which prefers 8 Hz toward ``direction``."""
    lag, row, column = np.mgrid[:LAGS, :SIDE, :SIDE] - 3.5
    along = column * np.cos(np.radians(direction)) - row * np.sin(np.radians(direction))
    envelope = np.exp(-(lag**2 + row**2 + column**2) / 6)
    values = envelope * np.cos(2 * np.pi * (cycles * along + 8 * lag / RATE) + np.radians(phase))
    return values / np.linalg.norm(values)


class Subunits(Stage):
    """A function of some filters' outputs, which have unit variance for white noise of ``CONTRAST``."""

    def __init__(self, *, filters, function):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.tensor(np.array(filters)).float().flip(1)[:, None] / CONTRAST)
        self.function = function

    def history(self, frame_rate):
        return LAGS - 1

    def forward(self, clips):
        outputs = functional.conv3d(2 * clips.frames.transpose(1, 2) - 1, self.weight)
        return self.function(*outputs.flatten(2).unbind(1))[..., None]


def cell(filters, function):
    return Cascade(
        {"subunits": Subunits(filters=np.array(filters).tolist(), function=FUNCTIONS[function])}, ["a"]
    )


FUNCTIONS = {
    "simple": lambda x: 40 * x.relu().square(),
    "complex": lambda a, b, c, d: 20 * (0.8 + 0.3 * (a * a + b * b) + 0.5 * torch.exp(-(c * c + d * d) / 2)),
    "energy": lambda a, b: 10 * (a * a + b * b),
    "on-off": lambda x: 20 * x.square() + 10 * x.relu().square(),
}
PAIRS = [gabor(90, 0), gabor(90, 90), gabor(270, 0), gabor(270, 90)]


def noise(frames, seed=0, blur=0):
    values = np.random.default_rng(seed).normal(size=(frames, SIDE, SIDE))
    values = gaussian_filter(values, blur, mode="wrap")
    return mtnet.Movie((0.5 + CONTRAST / 2 * values / values.std()).clip(0, 1), RATE)


class Analysis:
    def __init__(self, model, movie):
        self.model, self.movie, self.bins = model, movie, PixelBins.of(model, movie.geometry)
        self.spectrum = movie_spectrum([movie], self.bins, LAGS - 1)
        self.response = respond_to_noise(model, self.spectrum, self.bins, len(movie))
        self.field = sensitivity(model, sample_clips(model, [movie]))
        self.quadratic = quadratic_model(self.field.gradients, self.response, 0)

    def excerpts(self, responses):
        return read_excerpts([mtnet.Block(self.movie, responses, continuous=True)], self.bins, 2**24)

    def significant(self, responses, kernel=(1.0,)):
        return significant_filters(self.quadratic, self.excerpts(responses), 0, 0.0, RATE, np.array(kernel))

    def spikes(self, model=None):
        return np.random.default_rng(1).poisson((model or self.model).predict(self.movie) / RATE)

    def filters(self):
        return Filters.of(self.quadratic, self.significant(self.spikes()), self.bins)


@pytest.fixture(scope="module")
def complex_cell():
    return Analysis(cell(PAIRS, "complex"), noise(16000))


def test_a_complex_cell_has_its_pairs_with_their_strengths(complex_cell):
    filters = complex_cell.filters()
    assert filters.excitatory.shape == filters.suppressive.shape == (2, LAGS, SIDE, SIDE)
    assert subspace_cosines(filters.excitatory, np.array(PAIRS[:2])).min() > 0.98
    assert subspace_cosines(filters.suppressive, np.array(PAIRS[2:])).min() > 0.95
    # The mean rate is 1.65, and the second derivatives have means of 0.6 and -0.125.
    assert filters.excitatory_strengths == pytest.approx([0.6 / 1.65] * 2, abs=0.025)
    assert filters.suppressive_strengths == pytest.approx([-0.125 / 1.65] * 2, abs=0.015)
    assert not filters.linear_is_significant
    assert not complex_cell.quadratic.is_mostly_linear()


def test_the_linear_filter_is_the_mean_gradient():
    analysis = Analysis(cell([-gabor(30, 40)], "simple"), noise(8000))
    filters = analysis.filters()
    # The mean of 80 max(x, 0) is 80 / sqrt(2 pi).
    expected = -80 / np.sqrt(2 * np.pi) * gabor(30, 40) / CONTRAST
    np.testing.assert_allclose(filters.linear, expected, atol=0.05 * np.abs(expected).max())
    assert filters.linear_is_significant and analysis.quadratic.is_mostly_linear()
    assert (len(filters.excitatory), len(filters.suppressive)) == (1, 0)
    assert not Analysis(cell([gabor(30, 40)], "on-off"), noise(2000)).quadratic.is_mostly_linear()


def test_filters_have_nothing_where_the_movie_had_no_power():
    seen, unseen = gabor(0, 0, cycles=0.1), gabor(90, 0, cycles=0.45)
    analysis = Analysis(cell([seen + unseen], "simple"), noise(4000, blur=(0, 1, 1)))
    linear = analysis.filters().linear
    assert not analysis.spectrum.white
    assert (linear * seen).sum() > 0.9 * np.linalg.norm(linear)
    # The true filter has a cosine of 0.7 with each. The edge of this one's spectrum lies within the movie's.
    assert abs((linear * unseen).sum()) < 0.2 * np.linalg.norm(linear)


def test_only_filters_that_the_responses_follow_are_significant(complex_cell):
    without_suppression = complex_cell.significant(complex_cell.spikes(cell(PAIRS[:2], "energy")))
    assert (without_suppression.excitatory, without_suppression.suppressive) == ([0, 1], [])
    random = np.random.default_rng(0)
    drifts = (1 + 0.5 * np.sin(np.arange(16000)[:, None] / period) for period in random.uniform(100, 900, 60))
    assert sum(any(complex_cell.significant(random.poisson(drift))) for drift in drifts) <= 7


def test_a_slow_indicator_is_allowed_for(complex_cell):
    kernel = np.r_[np.zeros(LAGS), np.exp(-np.arange(20) / 6)]
    trace = np.convolve(complex_cell.spikes()[:, 0], kernel)[:16000, None]
    assert complex_cell.significant(trace, kernel).excitatory == [0, 1]


def test_the_spectral_field_peaks_at_the_filters_frequencies(complex_cell):
    window = torch.from_numpy(complex_cell.field.space).float()
    response = spectral_response(complex_cell.model, complex_cell.response, complex_cell.bins, window)
    axes = np.linspace(-0.4, 0.4, 17), np.linspace(-0.4, 0.4, 17), np.arange(1.0, 20)
    gain = response.gain(*axes)
    for index, upward in [(gain.argmax(), 0.2), (gain.argmin(), -0.2)]:
        fx, fy, ft = (axis[at] for axis, at in zip(axes, np.unravel_index(index, gain.shape), strict=True))
        assert (fx, fy, ft / RATE) == pytest.approx((0, upward, 8 / RATE), abs=0.06)


def test_the_spikes_own_covariance_finds_the_pair_across_separate_blocks(complex_cell):
    (whole,) = complex_cell.excerpts(complex_cell.spikes())
    blocks = [Excerpt(*(part[start : start + 4000] for part in whole)) for start in (12000, 0, 8000, 4000)]
    found = spike_triggered(blocks, 0, complex_cell.field.gradients.square().mean(0).flip(0) ** 3)
    assert subspace_cosines(found.excitatory[:2].numpy(), np.array(PAIRS[:2])).min() > 0.7
    assert found.spikes == sum(block.responses[LAGS - 1 :].sum() for block in blocks)


def test_an_m_sequence_gives_a_linear_cell_no_covariance():
    sequence = 2.0 * max_len_seq(12)[0] - 1
    responses = 1 + 0.9 * np.roll(sequence, 2)[:, None]
    excerpt = Excerpt(torch.tensor(sequence).float()[:, None, None], responses, np.ones_like(responses))
    found = spike_triggered([excerpt], 0, torch.ones(24, 1, 1))
    assert found.average.flatten().tolist() == pytest.approx(0.9 * np.eye(24)[2], abs=0.02)
    assert np.abs(found.eigenvalues).max() < 0.05


@pytest.mark.parametrize("direction", [0, 70, 135, 232, 300])
def test_a_filter_prefers_the_motion_that_drives_it(direction):
    flat, moving = torch.ones(32, SIDE, SIDE), torch.tensor(gabor(direction, 20)).float()
    assert np.cos(np.radians(filter_motion(moving, flat).direction - direction)) > np.cos(np.radians(5))
    grating = best_grating(moving, PixelBins.of(cell(PAIRS[:1], "simple"), noise(2).geometry))
    assert list(grating.values()) == pytest.approx([direction, 0.2, 8], rel=0.15)
    standing = filter_motion(moving + moving.flip(0), flat)
    assert standing.direction is None
    assert abs(np.cos(np.radians(standing.axis - direction))) > np.cos(np.radians(8))


def test_polarity_is_that_of_the_first_lobe_of_a_field_of_one_sign():
    radius = np.hypot(*(np.mgrid[:13, :13] - 6))
    centre_and_surround = np.exp(-(radius**2) / 4) - 0.2 * np.exp(-(radius**2) / 16)
    biphasic = np.array([0, 0.3, 0.8, 0.2, -1, -0.6, 0])[:, None, None] * centre_and_surround
    assert (polarity(biphasic), polarity(-biphasic)) == ("ON", "OFF")
    assert polarity(gabor(0, 90)) is None


@pytest.mark.parametrize(("filters", "function", "ratio"), [(1, "simple", 16 / 3 / np.pi), (2, "energy", 0)])
def test_f1_over_f0_is_that_of_the_waveform(filters, function, ratio):
    grating = {"direction": 90, "spatial_frequency": 0.2, "temporal_frequency": 8, "contrast": 0.3}
    model = cell(PAIRS[:filters], function)
    found = modulation_ratio(
        model, PixelBins.of(model, noise(2).geometry), [grating | {"direction": 0}, grating]
    )
    assert found == pytest.approx(ratio, abs=0.01)


def test_cosines_are_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 3, 10))
    assert subspace_cosines(first, second) == pytest.approx(np.cos(subspace_angles(first.T, second.T))[::-1])


@pytest.mark.parametrize(("count", "ranks"), [(5, None), (6, (1, 6)), (12, (3, 10)), (100, (40, 61))])
def test_a_medians_interval_has_the_tabulated_ranks(count, ranks):
    assert median_interval(np.arange(count, 0, -1.0)) == ranks
