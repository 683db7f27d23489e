import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import mtnet
from mtnet.analysis.scores.overlap import share_seen_in_training
from mtnet.analysis.scores.quality import doubts_about
from mtnet.analysis.scores.statistics import chance_under_drift

CELLS = 300


class Known:
    def __init__(self, rates):
        self.rates, self.neurons = rates, [f"neuron{n}" for n in range(rates.shape[1])]

    def predict(self, stimulus):
        return self.rates if isinstance(stimulus, mtnet.Movie) else self.rates[stimulus.direction.astype(int)]


def slow(random, length, scale, cells=CELLS):
    keep = np.exp(-1 / scale)
    noise = random.normal(size=(length + 4 * scale, cells))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, axis=0)[4 * scale :]


def scored(rates, counts, order=None):
    """Frames and trials last one second."""
    blank = mtnet.Movie(np.zeros((len(rates), 1, 1)), 1)
    stimulus = blank if order is None else mtnet.Dots(order, 1.0, duration=1.0)
    return mtnet.analysis.score(Known(rates), mtnet.Recording([mtnet.Block(stimulus, counts, "test")]))


def usable(rows):
    return np.mean([not doubts_about([row]) for row in rows])


def blind(kind, random, length):
    if kind == "silent":
        return np.where(np.arange(length)[:, None] < random.uniform(0, length, CELLS), 3, 0.02)
    if kind == "transients":
        return 0.1 + lfilter([5], [1, -0.95], random.poisson(0.02, (length, CELLS)), axis=0)
    return 3 * np.exp(slow(random, length, kind))


@pytest.mark.parametrize("kind", [10, 300, "silent", "transients"])
@pytest.mark.parametrize("scene", [3, 60])
def test_blind_cells_that_change_slowly_are_seldom_called_fitted_to_a_movie(kind, scene):
    random = np.random.default_rng(0)
    rows = scored(np.exp(0.2 * slow(random, 600, scene)), random.poisson(blind(kind, random, 600)))
    assert usable(rows) <= 0.05


@pytest.mark.parametrize("kind", [5, 100, "silent", "transients"])
@pytest.mark.parametrize("order", ["shuffled", "cycled", "sorted"])
def test_nor_to_trials(kind, order):
    random, cycled = np.random.default_rng(1), np.tile(np.arange(12), 10)
    order = {"shuffled": random.permutation(cycled), "cycled": cycled, "sorted": np.sort(cycled)}[order]
    tuning = np.cos(np.arange(12)[:, None] * np.pi / 6 + random.uniform(0, 7, CELLS))
    assert usable(scored(3 + tuning, random.poisson(blind(kind, random, 120)), order)) <= 0.06
    assert usable(scored(3 + 2 * tuning, random.poisson(3 + 2 * tuning[order]), order)) > 0.9


def test_weak_cells_stay_usable_while_they_drift():
    random = np.random.default_rng(2)
    rates = np.exp(0.25 * slow(random, 600, 3))
    assert usable(scored(rates, random.poisson(rates))) > 0.97
    assert usable(scored(rates, random.poisson(2 * rates * np.exp(0.7 * slow(random, 600, 300))))) > 0.9


def test_without_drift_the_trials_p_is_pearsons():
    random = np.random.default_rng(3)
    predicted = random.uniform(1, 9, 200)
    response = 0.1 * predicted + random.normal(size=200) + (-1) ** np.arange(200)
    expected = stats.pearsonr(np.sqrt(predicted), response, alternative="greater").pvalue
    assert chance_under_drift(predicted, response) == pytest.approx(expected, rel=1e-6)


def test_no_constant_rate_scores_any_bits():
    counts = np.random.default_rng(4).poisson(1.0, (200, 3))
    rows = scored(np.tile([0.5, 1.0, 2.0], (200, 1)), counts)
    assert max(row["bits_per_spike"] for row in rows) <= 0
    assert rows[0]["rate_ratio"] == pytest.approx(counts[:, 0].mean() / 0.5)


@pytest.mark.parametrize(
    ("gains", "offsets"),
    [([1] * 4, [0] * 4), ([0.2, 3], [0, 0]), ([0.1, 0.5, 1, 4], [0] * 4), ([1] * 4, [0, 1, 3, 9])],
)
@pytest.mark.parametrize("trials", [False, True])
def test_the_ceiling_is_what_the_true_rate_reaches_as_repeats_drift(gains, offsets, trials):
    random = np.random.default_rng(5)
    rates = random.gamma(3, 0.7, (300, 40))
    means = np.reshape(gains, (-1, 1, 1)) * rates + np.reshape(offsets, (-1, 1, 1))
    counts = random.poisson(means).astype(float)
    counts[2:3, :30] = np.nan
    order = np.tile(np.arange(300), len(gains)) if trials else None
    rows = scored(rates, counts.reshape(-1, 40) if trials else counts, order)
    assert np.mean([row["noise_corrected_r"] for row in rows]) == pytest.approx(1, abs=0.04)


def test_so_it_is_when_the_noise_grows_faster_than_the_gain():
    random = np.random.default_rng(7)
    rates = random.gamma(3, 10, (3000, 10))
    rows = scored(rates, np.reshape([0.3, 1, 2], (3, 1, 1)) * rates * random.gamma(2, 0.5, (3, *rates.shape)))
    assert np.mean([row["noise_corrected_r"] for row in rows]) == pytest.approx(1, abs=0.04)


def test_frames_that_were_trained_on_are_found_wherever_they_lie():
    frames = np.random.default_rng(6).integers(0, 256, (400, 3, 3), dtype=np.uint8)

    def block(pictures, split, counts=(1, 1)):
        return mtnet.Block(mtnet.Movie(pictures, 30), np.tile(counts, (len(pictures), 1)), split)

    fitted = [block(frames[:200], "train", (1, np.nan)), block(frames[200:300], "validation")]
    test = np.concatenate([frames[300:350], frames[[*range(37, 50), 49, *range(50, 66)]], frames[210:230]])
    recording = mtnet.Recording([*fitted, block(test / 255, "test")])
    assert share_seen_in_training(recording, "test") == pytest.approx([0.5, 0.2])
    assert not share_seen_in_training(recording, "validation").any()
    with pytest.warns(mtnet.MtnetWarning, match="Up to 50% of the test movie's frames also occur"):
        mtnet.analysis.score(Known(np.ones((100, 2))), recording)
    flicker = (frames[:, :1, :1] > 127).astype(float)
    recording = mtnet.Recording([block(flicker[:300], "train"), block(flicker[300:], "test")])
    assert not share_seen_in_training(recording, "test").any()
