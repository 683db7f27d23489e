import csv
import re

import numpy as np
import pytest
import torch

import mtnet
from mtnet.analysis.responses import simulated_block
from mtnet.analysis.scores.quality import doubts_about
from mtnet.analysis.tuning.posterior import physiology_from_movies
from mtnet.analysis.tuning.probes import probe_each
from mtnet.analysis.tuning.stimulus_range import stimulus_ranges
from mtnet.layers import Output
from mtnet.models import Cascade
from mtnet.models.baker import baker2016
from mtnet.models.nishimoto import nishimoto2011
from mtnet.models.separate import join_cells
from mtnet.models.subset import single_neuron_model, with_neurons
from mtnet.report.neuron import neuron_pages, scores_of
from mtnet.report.page import write_report
from mtnet.report.panels.panel import Omitted
from mtnet.simulation import rust2006, zaharia2019
from mtnet.stimuli.protocols import concatenate, even_directions


def pages_of(model, recording):
    return neuron_pages(model, recording, scores_of(model, recording))


def values(page):
    return {cell.key: cell.value for cell in page.entries}


def panels(page):
    return {panel.key: panel for panel in page.panels}


def reasons(page):
    return {
        one.title: one.reason for part in page.sections.values() for one in part if isinstance(one, Omitted)
    }


@pytest.fixture(scope="module")
def movie_pages(known_model, noise_recording):
    return pages_of(known_model(), noise_recording(known_model()))


def test_tuning_is_that_of_the_filter_that_the_neuron_reads(movie_pages):
    for page, direction in zip(movie_pages, (90, 180), strict=True):
        found = values(page)
        # A few random images stand for the texture, which costs a few degrees. Gratings are exact.
        assert found["direction"] == pytest.approx(direction, abs=5)
        curve = panels(page)["grating-direction"].series[0]
        assert curve.x[curve.y.argmax()] == direction
        assert found["spatial_frequency"] == pytest.approx(0.3, rel=0.1)
        assert found["temporal_frequency"] == pytest.approx(8, rel=0.1)
        assert found["speed"] == pytest.approx(8 / 0.3, rel=0.15)
        assert found["lag"] == pytest.approx(60, abs=5)
        assert found["pattern_index"] < -1.28
        assert not page.doubts


def test_the_fields_lie_where_the_neuron_is(movie_pages):
    for page, place, motion in zip(movie_pages, [(-2, 1), (1, -2)], [(0, 0.3), (-0.3, 0)], strict=True):
        space, spectrum = panels(page)["spatial"], panels(page)["spectral"]
        row, column = np.unravel_index(space.values.argmax(), space.values.shape)
        assert (space.columns[column], space.rows[row]) == pytest.approx(place, abs=0.6)
        peak = np.argwhere(spectrum.excitatory == spectrum.excitatory.max()).mean(0).round().astype(int)
        fx, fy, ft = (axis[index] for axis, index in zip(spectrum.positions, peak, strict=True))
        assert (fx, fy) == pytest.approx(motion, abs=0.05)
        assert ft == pytest.approx(8, abs=1.5)


def test_probes_within_the_movies_are_no_extrapolation(movie_pages):
    page = movie_pages[0]
    assert not [panel.key for panel in page.panels if panel.extrapolated]
    assert not [cell.key for cell in page.entries if cell.caution]
    assert "drifting texture" in page.probe and "drifting texture" in panels(page)["direction"].caption
    assert values(page)["pattern_class"] is None
    assert "Opponency" not in dict(page.statements)
    assert "opponency" in page.untested and "`mtnet ablate RUN`" in page.untested
    assert "Unknown" in dict(page.statements)["Eye balance"]


def test_the_trace_is_the_prediction_over_the_mean_response(movie_pages, known_model, noise_recording):
    block = noise_recording(known_model()).blocks[1]
    measured, predicted = panels(movie_pages[1])["response-movie"].series
    np.testing.assert_allclose(measured.y, block.responses[..., 1].mean(0) * 50, rtol=1e-5)
    np.testing.assert_allclose(predicted.y, known_model().predict(block.stimulus)[:, 1], rtol=1e-4)


def test_bars_of_unknown_scale_are_described_in_pixels(known_model, noise_recording):
    model = known_model(height=1, scale=None)
    rightward, leftward = pages_of(model, noise_recording(model))
    assert [values(page)["direction"] for page in (rightward, leftward)] == [0, 180]
    assert values(leftward)["spatial_frequency"] == pytest.approx(0.15, rel=0.1)
    assert {cell.unit for cell in leftward.entries} >= {"pixel/s", "cycles/pixel"}
    assert "Plaid matrix and pattern index" in reasons(leftward)
    excitation = panels(leftward)["spectral-excitation"]
    assert excitation.columns[excitation.values.sum(0).argmax()] < 0
    assert model.geometry.pixels_per_degree is None


def test_measured_points_are_the_trials_means_and_rusts_cells_are_classed():
    random = np.random.default_rng(0)
    cells = rust2006.population(2, random)
    recording = rust2006.record(cells, 200, 10, random)
    component, pattern = pages_of(cells, recording)
    assert [values(page)["pattern_class"] for page in (component, pattern)] == ["component", "pattern"]
    assert {"Speed tuning", "Spatial frequency tuning", "Spectral receptive field"} <= set(reasons(pattern))
    curve, points = panels(pattern)["plaid"].series[::3]
    trials, counts = recording.blocks[1].stimulus, recording.blocks[1].responses[:, 1]
    toward_90 = (np.sort(trials.direction, axis=1) == [30, 150]).all(1)
    assert points.y[points.x == 90] == pytest.approx(counts[toward_90].mean() / 0.16)
    assert curve.y[3] == pytest.approx(cells.predict(trials[toward_90])[0, 1], rel=1e-4)
    assert panels(pattern)["plaid-matrix"].values[1, 5] == pytest.approx(curve.y[3], rel=1e-4)


def test_tuning_beyond_the_gratings_shown_is_marked():
    cell = zaharia2019.population(np.zeros(1), "frequency", np.random.default_rng(0))
    # The cell prefers 8 Hz, which is shown only as a faint component or in a far direction.
    tables = [
        mtnet.Gratings(even_directions(), 1.0, 2.0),
        mtnet.Gratings(180, 1.0, [0.5, 1.0, 3.0]),
        mtnet.Gratings([[180, 180]], 1.0, [[2.0, 8.0]], [[0.9, 0.05]]),
        mtnet.Gratings(0, 1.0, 8.0),
    ]
    (page,) = pages_of(cell, mtnet.Recording([simulated_block(cell, concatenate(tables), 5)], cell.neurons))
    speed = next(cell for cell in page.entries if cell.key == "speed")
    assert speed.value == pytest.approx(3.0)
    assert "may lie beyond" in speed.caution
    (_, below), (above, _) = panels(page)["temporal-frequency"].x.shaded
    assert (below, above) == (0.5, 3.0)


def test_a_gap_in_the_directions_shown_is_found():
    trials = mtnet.Dots([0, 45, 90, 135, 180], 4.0)
    (shown,) = stimulus_ranges(mtnet.Recording([mtnet.Block(trials, np.ones(5))]))
    assert shown.direction_gaps(dots=True)[-1] == (180, 360)


def test_dots_give_direction_and_speed_but_no_guess_at_gratings():
    cell = baker2016()
    direction, speed = np.meshgrid(even_directions(8), [1, 4, 16])
    block = simulated_block(cell, mtnet.Dots(direction.ravel(), speed.ravel()), 5)
    (page,) = pages_of(cell, mtnet.Recording([block], cell.neurons))
    assert values(page)["direction"] == pytest.approx(180, abs=3)
    assert values(page)["pattern_index"] is values(page)["temporal_frequency"] is None
    assert set(panels(page)) == {"response-dots", "direction", "speed"}


def test_each_eye_is_drawn_for_neurons_with_circuits_of_their_own():
    cells = [baker2016(), baker2016(right_gain=0.3)]
    cells[1].neurons = ["weak right eye"]
    model = join_cells(cells)
    trials = concatenate([mtnet.Gratings(even_directions(), 2.4, 10, eye=eye) for eye in ("left", "right")])
    even, uneven = pages_of(model, mtnet.Recording([simulated_block(model, trials, 5)], model.neurons))
    for page, balanced in [(even, True), (uneven, False)]:
        peaks = {series.name: series.y.max() for series in panels(page)["each-eye"].series}
        assert (peaks["right"] == pytest.approx(peaks["left"], rel=0.01)) == balanced
        assert "right, measured" in peaks
        assert panels(page)["opposite-motion"].extrapolated


def test_a_model_with_no_weights_and_neurons_with_no_spikes_get_a_report(
    known_model, noise_recording, tmp_path
):
    recording = noise_recording(known_model(height=1), 60)
    recording.blocks[0].responses[..., 0] = 0
    model = nishimoto2011(known_model(height=1).geometry, recording.neurons, luminance_normalization=True)
    html = write_report(tmp_path, model, recording).read_text()
    silent, untuned = csv.DictReader((tmp_path / "neurons.csv").read_text().splitlines())
    assert "no spikes in the training data" in silent["poor_fit"]
    assert "no better than a constant rate" in untuned["poor_fit"]
    assert "No pixel changes" in html
    assert not re.search(r"\bnan\b", re.sub(r'data-panels="[^"]*"', "", html))


@pytest.mark.parametrize(
    ("spikes", "bits", "corrected", "poor"),
    [
        (500, 0.3, 0.9, False),
        (500, 0.3, np.nan, False),
        (10, 0.3, 0.9, True),
        (500, 0.3, 0.4, True),
        (0, np.nan, np.nan, True),
    ],
)
def test_poor_fits_are_flagged(spikes, bits, corrected, poor):
    row = {"split": "test", "stimulus": "movie", "spikes": spikes, "bits_per_spike": bits}
    assert bool(doubts_about([row | {"noise_corrected_r": corrected}])) == poor


def test_a_subset_of_neurons_predicts_its_columns(known_model, noise_recording):
    model = known_model()
    movie = noise_recording(model, 20).blocks[0].stimulus
    rates = model.predict(movie)
    np.testing.assert_allclose(with_neurons(model, [1, 0, 1]).predict(movie), rates[:, [1, 0, 1]], rtol=1e-5)
    # A user's readout need not call its size "neurons".
    del model.stages["readout"].options["neurons"]
    custom = Cascade({**model.stages, "output": Output(neurons=2, gain=30.0)}, model.neurons)
    np.testing.assert_allclose(single_neuron_model(custom, 1).predict(movie), rates[:, 1:], rtol=1e-5)


def test_a_page_opens_with_a_finding_that_its_figures_back(movie_pages):
    for page, motion in zip(movie_pages, ("upward", "leftward"), strict=True):
        assert f"prefers {motion} motion" in page.finding[0][0]
        assert {key for _, key in page.finding} <= set(panels(page))


def test_a_direction_is_withheld_where_the_responses_have_none_and_flagged_where_they_disagree():
    cell = baker2016()
    trials = mtnet.Dots(np.tile(even_directions(8), 10), 4.0)
    scores = scores_of(cell, mtnet.Recording([simulated_block(cell, trials)], cell.neurons))

    def page_for(means):
        block = mtnet.Block(trials, np.random.default_rng(0).poisson(means))
        return neuron_pages(cell, mtnet.Recording([block], cell.neurons), scores)[0]

    flat = page_for(np.full(80, 20))
    assert values(flat)["direction"] is values(flat)["pattern_class"] is None
    assert "beyond chance" in next(cell.reason for cell in flat.entries if cell.key == "direction")
    turned = page_for(20 + 15 * np.cos(np.radians(trials.direction)))
    assert values(turned)["direction_check"] == "conflict"
    assert values(turned)["direction_index"] <= 1


def test_every_varied_field_of_dots_has_a_curve():
    cell, levels = baker2016(), [0.1, 0.2, 0.4, 0.7, 1.0]
    coherence, contrast = np.r_[levels, [1.0] * 5], np.r_[[1.0] * 5, levels]
    block = simulated_block(cell, mtnet.Dots(180, 4.0, coherence=coherence, contrast=contrast), 20)
    (page,) = pages_of(cell, mtnet.Recording([block], cell.neurons))
    for key in ("coherence", "contrast"):
        model, measured = panels(page)[key].series
        assert measured.x.tolist() == levels
        assert measured.y[-1] == pytest.approx(model.y[-1], rel=0.15)
    assert "half height" in panels(page)["coherence"].caption


def test_unsure_weights_leave_the_class_open_and_the_report_names_the_plaids(known_model, noise_recording):
    model = with_neurons(known_model(), [1])
    recording = noise_recording(known_model()).select(model.neurons)
    readout, probe = model.stages["readout"], next(probe_each(model, recording))[1]
    errors = torch.randn(1, 24, 8, generator=torch.Generator().manual_seed(0))
    readout.store_posterior_errors(0 * errors)
    sure = physiology_from_movies(model, probe)
    readout.store_posterior_errors(20 * errors)
    unsure = physiology_from_movies(model, probe)
    assert sure.kind == "component"
    assert unsure.speed.value == pytest.approx(sure.speed.value, rel=1e-3)
    assert unsure.speed.high > sure.speed.high

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mtnet.analysis.tuning.posterior._CLASS_ERRORS", 1e3)
        (page,) = pages_of(model, recording)
    assert page.entry("pattern_class").text == "undecided"
    assert "pattern_test(" in dict(page.statements)["Class"]
    assert page.entry("speed_low").value < page.entry("speed").value < page.entry("speed_high").value
