import pytest
import small
import torch

from mtnet.analysis.comparison import removable_mechanisms
from mtnet.layers import Quantity, Stage
from mtnet.layers.description import NeuronView
from mtnet.layers.neuron_mask import NeuronMask
from mtnet.models.ensemble import join_members
from mtnet.models.subset import single_neuron_stages
from mtnet.report.sections.mechanisms import Evidence, supported_statements

DATA = small.recording(60)
MOVIE = DATA.blocks[0].stimulus


class Fatigue(Stage):
    neutral = {"tiring": {"depth": 0.0}}  # noqa: RUF012

    def __init__(self):
        super().__init__()
        self.depth = Quantity(0.2)

    def forward(self, activity):
        return activity.with_values((1 - self.depth()) * activity.values)

    def describe(self, neuron):
        return "It tires."


@pytest.fixture
def model():
    parts = "++model.subunits={kinds:2,window:0.05,optional:true}", "++model.readout.own_circuit=auto"
    return small.random_model(MOVIE, *parts)


@torch.no_grad()
def said(model, losses, splits=("train", "validation"), doubt=""):
    refits = {stage: {"loss": loss, "error": 0.01} for stage, loss in losses.items()}
    evidence = Evidence(removable_mechanisms(model, DATA), refits, splits, doubt)
    view = NeuronView(model.excerpt(MOVIE, 0, 20), screen=MOVIE.geometry)
    lines = supported_statements(single_neuron_stages(model, 0).stages, view, evidence)
    assert len(dict(lines)) == len(lines)
    return dict(lines) | {"Not tested": evidence.untested_line()}


@pytest.mark.parametrize("members", [1, 2])
def test_a_mechanism_is_stated_only_if_its_loss_is_beyond_noise(model, members):
    lines = said(join_members([model] * members), {"opponency": 0.05, "normalization": 0.015})
    assert lines["Opponency"].startswith("A V1 unit loses")
    assert lines["Normalization"].startswith("The data do not tell")
    assert not {"Surround", "Subunits"} & set(lines)
    assert "`mtnet ablate RUN --stage subunits --stage surround`" in lines["Not tested"]
    assert "%" not in lines["Own normalization"]
    assert lines["Own opponency"].startswith("Beyond the shared stages")
    assert lines["Receptive field"].startswith("It pools")
    assert "soft threshold" in lines["Output"]


def test_nothing_is_claimed_of_a_poor_fit_or_from_the_validation_data(model):
    assert "loses" not in said(model, {"opponency": 0.05}, doubt="it is fitted too poorly")["Opponency"]
    evidence = Evidence(["opponency"], {"opponency": {"loss": 0.05, "error": 0.01, "split": "validation"}})
    assert not evidence.shows("opponency")
    assert "also guided the fit" in evidence.untested_line()


def test_parts_that_validation_dropped_are_said_to_be_dropped(model):
    for part in model.modules():
        if isinstance(part, NeuronMask):
            part.set([0, 1])
    lines = said(model, {})
    assert "did not predict" in lines["Subunits"]
    assert "did not predict" in lines["Own circuit"]


def test_a_users_sentence_needs_its_mechanism_shown(model):
    model.insert("fatigue", Fatigue(), after="opponency")
    untested = said(model, {})
    assert "Fatigue" not in untested and "tiring" in untested["Not tested"]
    assert said(model, {"tiring": 0.1})["Fatigue"].startswith(
        "It tires. Refitting without tiring costs 0.1000"
    )
