"""The manual's Python examples run, its commands are valid, and its links lead somewhere."""

import contextlib
import re
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small
import torch
from lab_files import write_coherence_sessions
from matplotlib import pyplot

import mtnet
import mtnet.cli
from mtnet.imaging.simulation import SimulatedCortex
from mtnet.runs.config import compose_config
from mtnet.runs.sweep import jobs_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMAND = r"(?m)^mtnet ((?:ablate|compare|design|import|inspect|intervals|predict|report|reproduce|synth).*)"
TESTED_APART = ("tutorial.md", "gratings.md", "dots.md")


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield
    pyplot.close("all")


def pages_with(pattern):
    return [pytest.param(page, id=page.name) for page in PAGES if re.search(pattern, page.read_text("utf-8"))]


@pytest.fixture(scope="module")
def users_folder(tmp_path_factory):
    """The files that the examples name."""
    folder = tmp_path_factory.mktemp("manual")
    recording = small.recording(frames=200)
    recording.save(folder / "cells.h5")
    np.save(folder / "movie.npy", recording.blocks[0].stimulus.frames)
    np.save(folder / "counts.npy", recording.blocks[0].responses)
    write_coherence_sessions(folder / "mt_coherence.mat")
    default_size = mtnet.Movie(small.noise_movie(20, (96, 96)).frames, 83, 6.4)
    small.random_model(default_size).save(folder / "runs/first/best.ckpt")
    small.random_model(default_size, "model=energies").save(folder / "runs/energies/best.ckpt")
    return folder


def run_examples(page, **given):
    """Run a page's Python examples as one script, and return its variables."""
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert examples
    script = types.ModuleType("manual")
    vars(script).update(given, mtnet=mtnet)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "manual", script)
        for example in examples:
            exec(compile(example, str(page), "exec"), vars(script))
    return vars(script)


@pytest.mark.parametrize("page", [page for page in pages_with("```python") if page.id not in TESTED_APART])
def test_python_examples_run(page, users_folder, monkeypatch):
    monkeypatch.chdir(users_folder)
    fit = mtnet.fit

    def brief_fit(recording, overrides=(), **options):
        return fit(recording, overrides=[*overrides, *small.SETTINGS], **options)

    monkeypatch.setattr(mtnet, "fit", brief_fit)
    given = {}
    if page.stem == "rasch2013":
        given["maps"], given["speeds"], given["reference"] = SimulatedCortex(0).maps()[:3]
    run_examples(page, **given)


@pytest.mark.parametrize(
    ("kind", "table", "fields"),
    [
        ("gratings", "trials.csv", {"sf": 0.4, "tf": 8, "contrast": 0.4}),
        ("dots", "dots.csv", {"speed": 16}),
    ],
)
def test_a_page_on_trials_leads_from_a_table_to_the_neurons_direction(
    kind, table, fields, tmp_path, monkeypatch
):
    """The page's own commands fit a neuron that prefers 90 deg, and its example then loads that model."""
    monkeypatch.chdir(tmp_path)
    direction = np.tile(np.arange(0, 360, 30), 10)
    counts = np.random.default_rng(0).poisson(2 + 40 * np.exp(2 * (np.cos(np.radians(direction - 90)) - 1)))
    pd.DataFrame({"direction": direction, **fields, "duration": 1, "cell1": counts}).to_csv(
        table, index=False
    )

    page = ROOT / f"docs/{kind}.md"
    importing, training = re.findall(r"(?m)^mtnet (.*)", page.read_text("utf-8"))[:2]
    assert not mtnet.cli.main(shlex.split(importing))
    assert not mtnet.cli.main(
        [*shlex.split(training), "trainer.max_epochs=10", "report=false", "data.folds=0"]
    )
    assert mtnet.load(f"runs/{kind}/best.ckpt").about["experiment"] == kind

    rates = run_examples(page)["rates"]
    assert rates[:, 0].argmax() == 1  # on both pages, the second trial moves at 90 deg


def test_the_tutorial_runs_and_its_page_is_current(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/site")
    monkeypatch.chdir(tmp_path)
    from tutorial_page import cells, page

    written = (ROOT / "docs/tutorial.md").read_text("utf-8")
    results = r"(?s)\n\n(```text\n.*?\n```|!\[[^\n]*\(images/tutorial-\d+\.png\))"
    assert re.sub(results, "", written) == page(), "docs/tutorial.md is stale: run `make figures`."

    first, *rest = (cell.source for cell in cells() if cell.cell_type == "code")
    names = {}
    exec(first, names)
    # The least with which all four neurons are shown to be direction selective.
    settings = ["model.bank.directions=8", "model.bank.temporal_frequencies=3", "model.bank.sites=20"]
    settings += ["model.subunits=null", "trainer.max_epochs=6", "report=false"]
    names |= {"FRAMES": 7200, "PIXELS": 20, "SETTINGS": settings}
    for source in rest:
        exec(source, names)
    # The files that it wrote were imported without moving or losing a spike.
    for block, simulated in zip(names["recording"].blocks, [names["train"], names["test"]], strict=True):
        np.testing.assert_array_equal(block.responses, simulated.responses)
    assert len(pyplot.get_fignums()) == written.count("](images/tutorial-")


def test_the_figures_of_the_stages_can_be_drawn(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/site")
    from stage_figures import FIGURES

    with torch.no_grad():
        assert all(draw().axes for draw in FIGURES)
    shown = re.findall(r"images/idea-(\w+)\.png", (ROOT / "docs/idea.md").read_text("utf-8"))
    assert sorted(shown) == sorted(draw.__name__ for draw in FIGURES)


def test_the_reference_has_every_exported_name():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    documented = set(re.findall(r"(?m)^\.\. auto\w+:: (\S+)", reference))
    for package in (mtnet, mtnet.analysis, mtnet.interop, mtnet.layers, mtnet.models):
        exported = {name for name in package.__all__ if callable(getattr(package, name))}
        assert {f"{package.__name__}.{name}" for name in exported} <= documented


@pytest.mark.parametrize("page", pages_with(COMMAND))
def test_commands_have_the_options_shown(page, capsys):
    for line in re.findall(COMMAND, page.read_text("utf-8").replace("\\\n", "")):
        words = shlex.split(line, comments=True)
        with contextlib.suppress(SystemExit):
            mtnet.cli.main([*words[: 1 + (words[0] == "import")], "--help"])
        offered = capsys.readouterr().out
        assert offered.startswith(f"usage: mtnet {words[0]}"), line
        assert set(re.findall(r" (--[\w-]+)", " ".join(words))) <= set(re.findall(r"--[\w-]+", offered)), line


@pytest.mark.parametrize("page", pages_with(r"(?m)^(mtnet train|python train\.py) "))
def test_training_commands_are_valid(page):
    for line in re.findall(
        r"(?m)^(?:mtnet train|python train\.py) (.*)", page.read_text("utf-8").replace("\\\n", "")
    ):
        words = [word for word in shlex.split(line, comments=True) if not word.startswith("-")]
        assert compose_config(jobs_of(words)[0])["name"]


@pytest.mark.parametrize("page", pages_with(r"\]\("))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
