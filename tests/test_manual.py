"""The manual's Python examples run, its training commands are valid, and its links lead somewhere."""

import re
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import small

import mtnet
from mtnet.imaging.simulation import SimulatedCortex
from mtnet.runs.config import compose_config
from mtnet.runs.sweep import jobs_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
    default_size = mtnet.Movie(small.noise_movie(20, (96, 96)).frames, 83, 6.4)
    for run in ("first", "gratings", "dots"):
        small.random_model(default_size).save(folder / "runs" / run / "best.ckpt")
    return folder


@pytest.mark.parametrize("page", pages_with("```python"))
def test_python_examples_run(page, users_folder, monkeypatch):
    monkeypatch.chdir(users_folder)
    fit = mtnet.fit

    def brief_fit(recording, overrides=(), **options):
        return fit(recording, overrides=[*overrides, *small.SETTINGS], **options)

    monkeypatch.setattr(mtnet, "fit", brief_fit)
    script = types.ModuleType("manual")
    monkeypatch.setitem(sys.modules, "manual", script)
    script.mtnet = mtnet
    if page.stem == "rasch2013":
        script.maps, script.speeds, script.reference = SimulatedCortex(0).maps()[:3]
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(compile(example, str(page), "exec"), vars(script))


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
