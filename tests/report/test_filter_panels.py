"""``Report.filters`` and the filters' figures, for whole models of each kind."""

import copy

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import mtnet
from mtnet.analysis.filters.spike_triggered import subspace_cosines
from mtnet.layers.containers import Ensemble
from mtnet.layers.stage import serialize_chain
from mtnet.models import Cascade
from mtnet.models.viewing import Windows
from mtnet.report.drawing import draw_panel
from mtnet.report.panels.panel import FilterGrid, FilterImage


@pytest.fixture(scope="module")
def bars(known_model, noise_recording):
    """Cells that prefer rightward and leftward motion, with each other's motion as their opponent."""
    model = known_model(height=1)
    recording = noise_recording(model, 3000)
    return model, recording, mtnet.Report(model, recording)


def drift(values):
    """Positive if a (lags, 1, width) filter prefers rightward motion, when older frames lie to the left."""
    frames = values[:, 0]
    return (frames[:-1, 1:] * frames[1:, :-1]).sum() - (frames[:-1, :-1] * frames[1:, 1:]).sum()


def test_filters_lie_on_the_models_frames_and_prefer_its_motion(bars):
    model, _, report = bars
    for name, sign in [("up", 1), ("left", -1)]:
        filters = report.filters(name)
        assert filters.linear.shape == filters.excitatory.shape[1:] == (model.history(50) + 1, 1, 24)
        assert [np.sign(drift(values)) for values in filters.excitatory[:2]] == [sign, sign]
        assert np.square(filters.excitatory[:2]).sum((0, 2, 3)).argmax() == 3
        assert not filters.linear_is_significant
    assert [axes.get_title() for axes in plotted(report, "linear-filter")] == ["Spikes\n"]


def plotted(report, key):
    return report.plot(key, 0, Figure().add_subplot()).child_axes


def test_a_plot_shows_a_filters_strongest_frame():
    values = np.array([10, -100, 10], np.int8)[:, None, None] * np.ones((2, 2), np.int8)
    image, axes, two = FilterImage("", "", values, values[:, 0], 0), Figure().add_subplot(), np.arange(2.0)
    places = {"lags": np.array([0.0, 20, 40]), "columns": two, "rows": two, "positions": two}
    draw_panel(FilterGrid(key="", title="", caption="", images=[[image]], length="deg", **places), axes)
    assert axes.child_axes[0].get_xlabel() == "x at 20 ms"


def test_each_neuron_has_the_filters_of_its_own_window(bars):
    model, recording, report = bars
    model = copy.deepcopy(model)
    model.windows = Windows(
        neurons=2, screen={"height": 1, "width": 48, "frame_rate": 50, "pixels_per_degree": 2}
    )
    model.windows.centre[:, 0] = torch.tensor([-6.0, 6.0])
    random, blocks = np.random.default_rng(0), []
    for block in recording.blocks:
        movie = mtnet.Movie(random.integers(0, 2, (3000, 1, 48)).astype(np.float32), 50, 2)
        blocks.append(
            mtnet.Block(movie, random.poisson(model.predict(movie) / 50, (10, 3000, 2)), block.split)
        )
    windowed = mtnet.Report(model, mtnet.Recording(blocks, model.neurons))
    for column in (0, 1):
        pairs = (one.filters(column).excitatory[:2] for one in (windowed, report))
        assert subspace_cosines(*pairs).min() > 0.9


def test_a_model_that_cannot_follow_phase_is_not_called_complex(bars):
    row = bars[2].table()[0]
    assert (row["polarity"], row["f1_f0"]) == (None, None)


def test_an_ensembles_filters_are_those_of_its_mean_rate(bars):
    model, recording, report = bars
    chain = serialize_chain(model.stages)
    ensemble = Ensemble(chains=[chain, chain])
    for member in ensemble.chains():
        member.load_state_dict(model.stages.state_dict())
    # The second member's first neuron is nearly silent, so the mean has the first member's filters.
    ensemble.chains()[1]["output"].gain.set(torch.tensor([1e-3, 30.0]))
    found = mtnet.Report(Cascade({"ensemble": ensemble}, model.neurons).eval(), recording).filters(0)
    assert subspace_cosines(found.excitatory[:2], report.filters(0).excitatory[:2]).min() > 0.98


def test_only_the_subunits_that_a_neuron_weighs_are_drawn(bars):
    recording = bars[1].select(["up"])
    torch.manual_seed(0)
    model = mtnet.fit(
        recording, overrides=["trainer.max_epochs=1", "method.steps_per_epoch=1"], progress=False
    )
    subunits = model.stages["subunits"]
    subunits.choice.set([True])
    weight = torch.zeros_like(subunits.weight())
    weight[0, 3] = -2
    subunits.weight.set(weight)
    titles = [axes.get_title() for axes in plotted(mtnet.Report(model, recording), "subunits")]
    assert titles == ["Subunit 1\nsubtracts, 100%"]
