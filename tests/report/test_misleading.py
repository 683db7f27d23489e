"""Pages of calcium, disparity and binocular runs, which must claim no more than their data show."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mtnet
from mtnet.analysis.responses import simulated_block
from mtnet.models.baker import baker2016
from mtnet.report.neuron import neuron_pages, scores_of
from mtnet.report.panels.panel import Omitted
from mtnet.stimuli.protocols import even_directions

QUIET = ["report=false", "progress=false"]


def fitted_page(recording, experiment, *overrides):
    model = mtnet.fit(recording, experiment, overrides=[*QUIET, *overrides])
    return neuron_pages(model, recording, scores_of(model, recording))[0]


def reason(page, key):
    return next(entry.reason for entry in page.entries if entry.key == key)


@pytest.fixture(scope="module")
def off_cell():
    """A linear OFF cell, seen through an indicator that dims with activity."""
    random = np.random.default_rng(0)
    frames, (row, column) = random.integers(0, 2, (1500, 7, 7)), np.mgrid[-3:4, -3:4]
    pooled = ((frames - 0.5) * np.exp(-(column**2 + row**2) / 3)).sum((1, 2))
    rate = np.logaddexp(0, 2 * lfilter([0, -1, 0.4], 1, pooled) - 1)
    trace = 900 - 3 * lfilter([1], [1, -0.7], rate) + random.normal(0, 1, 1500)
    block = mtnet.Block(mtnet.Movie(1.0 * frames, 5), trace, continuous=True)
    blocks = [block.rows(slice(1200)), block.rows(slice(1200, 1500)).changed(split="test")]
    return fitted_page(mtnet.Recording(blocks), "natural_movies", "indicator_sign=-1", "trainer.max_epochs=8")


def test_a_dimming_indicator_hides_no_filter(off_cell):
    assert off_cell.entry("polarity").text == "OFF"
    assert "dims" in next(panel.caption for panel in off_cell.panels if panel.key == "indicator")


def test_a_dimming_indicator_reverses_no_direction():
    direction = np.tile(even_directions(8), 12)
    signal = np.random.default_rng(0).normal(5 - np.exp(np.cos(np.radians(direction - 90))), 0.1)
    block = mtnet.Block(mtnet.Dots(direction, 8.0), signal, continuous=True)
    blocks = [block.rows(slice(64)), block.rows(slice(64, 96)).changed(split="test")]
    page = fitted_page(mtnet.Recording(blocks), "dots", "indicator_sign=-1", "trainer.max_epochs=15")
    assert page.entry("model_free_direction").value == pytest.approx(90, abs=5)
    assert page.entry("direction").value == pytest.approx(90, abs=10)
    assert page.entry("direction_check") is None


def test_a_continuous_signal_gets_no_modulation_ratio(off_cell):
    assert off_cell.entry("f1_f0") is off_cell.entry("cell_type") is None
    assert "arbitrary zero" in reason(off_cell, "f1_f0")


def test_an_untested_direction_is_not_said_to_be_absent(off_cell):
    omitted = {one.title: one.reason for one in off_cell.sections["Tuning"] if isinstance(one, Omitted)}
    assert "separable" in omitted["Speed tuning"]


def test_disparity_alone_tells_nothing_of_each_eye_and_a_model_that_ignores_it_says_so():
    cell, random = baker2016(), np.random.default_rng(0)
    direction = np.tile(np.r_[even_directions(8), [180] * 5], 12)
    disparity = np.tile(np.r_[[0.3] * 8, -0.9, -0.5, -0.1, 0.7, 1.1], 12)
    dots = mtnet.Dots(direction, 4.0, disparity=disparity)
    scores = scores_of(cell, mtnet.Recording(simulated_block(cell, dots), cell.neurons))
    counts = random.poisson(40 * np.exp(-np.cos(np.radians(direction)) - (disparity - 0.3) ** 2))
    (page,) = neuron_pages(cell, mtnet.Recording(mtnet.Block(dots, counts), cell.neurons), scores)
    each_eye = next(panel for panel in page.panels if panel.key == "each-eye")
    assert each_eye.extrapolated and "disparity 0.3 deg" in each_eye.caption
    assert "Eye balance" not in dict(page.statements)
    assert "ignores disparity" in reason(page, "disparity")
