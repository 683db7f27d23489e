"""Stages that mtnet has never heard of are edited in, reported, ablated and refitted like its own."""

import sys
from pathlib import Path

import numpy as np
import pytest
import small
import torch

import mtnet
from mtnet.cli import main
from mtnet.layers import Container, Drive, Opponency, Output, Quantity, Stage, register_stage
from mtnet.models import Cascade, baker2016
from mtnet.models.checkpoint_file import checkpoint_contents
from mtnet.models.separate import join_cells, split_cells
from mtnet.models.subset import single_neuron_model
from mtnet.report.neuron import neuron_pages, scores_of
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import fit_model, prepare
from mtnet.runs.refits import refits
from mtnet.runs.reopen import reopen

MOVIE, DATA = small.noise_movie(30), small.recording(frames=240)
BRIEF = [*small.SETTINGS, "trainer.max_epochs=1", "method.steps_per_epoch=2"]
LAB = '''
from mtnet.layers import Quantity, Stage, register_stage

@register_stage
class Ceiling(Stage):
    """Rates saturate."""

    def __init__(self, *, level=500.0):
        super().__init__()
        self.level = Quantity(level, "spikes/s", log=True)

    def forward(self, rates):
        return rates / (1 + rates / self.level())
'''


@register_stage
class Boost(Stage):
    def __init__(self, *, neurons):
        super().__init__()
        self.factor = Quantity(torch.arange(neurons) + 2.0)

    def forward(self, drive):
        return drive._replace(centre=drive.centre * self.factor())


@register_stage
class Competition(Stage):
    def forward(self, rates):
        return rates / (1 + rates.sum(-1, keepdim=True))


@register_stage
class PixelCore(Stage):
    def __init__(self, *, neurons):
        super().__init__()
        self.weigh = torch.nn.Linear(16 * 20, neurons)

    def forward(self, clips):
        return Drive(self.weigh(clips.frames.mean(2).flatten(2)))


@register_stage
class Average(Container):
    def forward(self, stimulus):
        return torch.stack(self.chain_rates(stimulus)).mean(0)


def pixel_model(recording, **_):
    return Cascade({"core": PixelCore(neurons=2), "output": Output(neurons=2)}, recording.neurons)


def pages_of(model):
    model.neurons = DATA.neurons
    needed = [
        {"neuron": neuron, "stage": stage, "loss": 0.1, "error": 0.01}
        for neuron in model.neurons
        for stage in model.mechanisms()
    ]
    scores = [
        row | {"p_value": 0, "bits_per_spike": 1, "noise_corrected_r": 1} for row in scores_of(model, DATA)
    ]
    return list(neuron_pages(model, DATA, scores, needed))


def test_edits_keep_the_rest_of_the_model():
    model = small.random_model(MOVIE, "model.noise=negative_binomial", "freeze=[bank]", "model=energies")
    model.about, noise = {"kept": True}, model.noise
    model.insert("boost", Boost(neurons=2), after="readout").remove("mixing")
    model.replace("opponency", Opponency())
    assert list(model.stages)[2:] == ["normalization", "opponency", "readout", "boost", "output"]
    assert model.noise is noise and model.about and not model.stages["bank"].delay.raw.requires_grad
    assert model.mechanisms() == ["normalization", "opponency", "surround", "boost"]


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ("[{remove:nothing}]", "must be one of bank"),
        ("[{remove:readout}]", "do not lead from the stimulus to rates"),
        ("[{insert:bank,after:bank,stage:{_target_:mtnet.layers.Opponency}}]", "is taken"),
        ("[{replace:bank,stage:{_target_:pathlib.Path}}]", "subclass of mtnet.layers.Stage"),
        ("[{replace:opponency,stage:{_target_:mtnet.layers.Opponency,size:1}}]", "keys under stage"),
        ("[{drop:bank}]", r"stage_edits\[0\]: Write"),
    ],
)
def test_a_wrong_edit_is_refused_by_name(edits, message):
    with pytest.raises(mtnet.InputError, match=message):
        prepare(compose_config([*BRIEF, f"stage_edits={edits}"]), DATA)


@pytest.mark.filterwarnings("ignore:This neuron also pools subunits")
def test_each_neuron_gets_its_own_sentence_and_its_true_rates():
    model = small.random_model(MOVIE).insert("boost", Boost(neurons=2), after="readout")
    model.insert("competition", Competition(), after="output")
    np.testing.assert_allclose(
        single_neuron_model(model, 1).predict(MOVIE)[:, 0], model.predict(MOVIE)[:, 1], 1e-5
    )
    for page, factor in zip(pages_of(model), (2, 3), strict=True):
        assert dict(page.statements)["Boost"].startswith(f"A stage of type Boost. It has factor = {factor}.")


def test_a_container_passes_every_question_on(tmp_path):
    member = small.random_model(MOVIE)
    model = Cascade({"mean": Average(chains=[checkpoint_contents(member)["stages"]] * 2)}, member.neurons)
    for chain in model.chain()[0].chains():
        chain.load_state_dict(member.stages.state_dict())
    for one in (model, member):
        one.switch_off("surround").insert("boost", Boost(neurons=2), after="readout").freeze("opponency")
    model.save(tmp_path / "mean.ckpt")
    model = mtnet.load(tmp_path / "mean.ckpt")
    np.testing.assert_allclose(
        single_neuron_model(model, 1).predict(MOVIE)[:, 0], member.predict(MOVIE)[:, 1], 1e-4
    )
    assert "held fixed" in dict(pages_of(model)[0].statements)["Opponency (1)"]


def test_separate_cells_are_each_edited():
    model = join_cells([baker2016(), baker2016()]).insert("boost", Boost(neurons=2), after="readout")
    assert [cell.physiology()["boost.factor"].item() for cell in split_cells(model)] == [2, 3]


@pytest.mark.parametrize(
    ("experiment", "eyes"), [("binocular", ["left", "right"]), ("rust2006", ["both"] * 2)]
)
def test_methods_of_their_own_fit_an_added_stage(experiment, eyes):
    direction = np.arange(96) % 8 * 45.0
    trials = mtnet.Gratings(direction, 2.0, 8.0, 0.5, eye=np.repeat([*eyes, "both"], 32))
    counts = np.random.default_rng(0).poisson(20 + 15 * np.cos(np.radians(direction))[:, None], (96, 2))
    config = compose_config([f"experiment={experiment}", "trainer.max_epochs=1", "progress=false"])
    model, data = prepare(config, mtnet.Recording([mtnet.Block(trials, counts)]))
    with pytest.raises(mtnet.InputError, match="either before or after"):
        model.insert("boost", Boost(neurons=2))
    fitted = fit_model(config, model.insert("boost", Boost(neurons=2), after="readout"), data)
    factors = np.hstack([cell.physiology()["boost.factor"] for cell in split_cells(fitted)])
    assert (factors != [2, 3]).all()


def test_a_core_for_movies_alone_is_fitted_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(mtnet.layers, "pixel_model", pixel_model, raising=False)
    settings = [*BRIEF, "report=true", "model._target_=mtnet.layers.pixel_model"]
    model = mtnet.fit(DATA, overrides=settings, run_dir=tmp_path)
    assert "core stage takes movies only" in (tmp_path / "report.html").read_text()
    with pytest.raises(mtnet.InputError, match="movies only"):
        model.predict(mtnet.Dots(0, 1))
    monkeypatch.setattr("mtnet.runs.reopen.is_users_own", lambda _: True)
    with pytest.raises(mtnet.InputError, match="no stage that it could do without"):
        mtnet.ablate(tmp_path, data=DATA)


def test_a_run_with_an_own_stage_needs_only_import(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("ceiling_lab.py").write_text(LAB)
    DATA.save("cells.h5")
    edit = "stage_edits=[{insert:ceiling,after:output,stage:{_target_:ceiling_lab.Ceiling}}]"
    assert main(["train", "--import", "ceiling_lab", *BRIEF, "data.path=cells.h5", "run_dir=run", edit]) == 0
    run = reopen("run")
    (wide,) = refits(run, [0], 2, seed=0, progress=False)
    assert wide.physiology()["ceiling.level"] == pytest.approx(run.model.physiology()["ceiling.level"])

    del sys.modules["ceiling_lab"]
    assert main(["ablate", "run"]) == 1
    assert "--import MODULE" in capsys.readouterr().err and "ceiling_lab" not in sys.modules
    assert main(["ablate", "run", "--stage", "ceiling", "--import", "ceiling_lab"]) == 0
    assert "do not tell whether it needs ceiling" in Path("run/report.html").read_text()


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("readout", {"neurons": 10**11}),
        ("readout", {"lags": 10**12}),
        ("normalization", {"scales": 10**6}),
        ("bank", {"window": 1e11}),
        ("bank", {"grids": [[10**6, 10**6, 1]] * 3}),
        ("noise", {"neurons": 10**12, "distribution": "negative_binomial"}),
    ],
)
def test_options_that_outgrow_the_tensors_are_refused(tmp_path, name, options, nested):
    model = small.random_model(MOVIE)
    contents = checkpoint_contents(model)
    for stage in contents["stages"]:
        stage["options"] = stage["options"] | (options if stage["name"] == name else {})
    contents["noise"] = contents["noise"] | (options if name == "noise" else {})
    if nested:
        contents["stages"] = [{"name": "x", "type": "Average", "options": {"chains": [contents["stages"]]}}]
    torch.save(contents, tmp_path / "huge.ckpt")
    with pytest.raises(mtnet.InputError, match="far more memory"):
        mtnet.load(tmp_path / "huge.ckpt")
