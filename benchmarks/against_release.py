"""Whole runs of ``train.py`` against those of an earlier commit, in time, memory and accuracy.

    python benchmarks/against_release.py [--commit 7e202a9] [--seed 11] [--work simulated cat v1]

Run it in a git clone, on an idle machine, after `pip install torchvision`, which the earlier code imports. A
time runs from the command's start to its end. ``simulated`` is the default experiment on SIMULATED neurons,
scored as in accuracy.py. ``cat`` and ``v1`` are real cells, fitted without a report and scored by r on their
test frames.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from accuracy import explained
from real_recordings import cat_cell, find, how_to_get, v1_bars
from timed_run import ROOT, train

import mtnet
from mtnet.simulation.natural_movies import Simulation

CAT_CELL = "020214.A.j01"
# The earlier code saves the recording, since today's can read its files but not the reverse.
SAVE = """
import sys, numpy, mtnet
with numpy.load(sys.argv[1]) as file:
    parts = [[file[f"{key}{n}"] for key in ("frames", "counts", "split")] for n in range(file["blocks"])]
    blocks = [mtnet.Block(mtnet.Movie(f, float(file["rate"])), c, str(split)) for f, c, split in parts]
mtnet.Recording(blocks).save(sys.argv[2])
"""


def compare(label, folder, sources, settings, score):
    """Run each source in a folder of its own, and print a line for each."""
    seconds = []
    for name, source in sources.items():
        (place := Path(folder, name)).mkdir(exist_ok=True)
        cost = train(place, *settings, "run_dir=run", "overwrite=true", "progress=false", source=source)
        seconds.append(cost.seconds)
        print(
            f"{label:34}{name:9}{cost.seconds:6.1f} s {seconds[0] / cost.seconds:5.2f} times as fast"
            f"{cost.peak_gib:6.2f} GiB  score {score(place / 'run'):.4f}",
            flush=True,
        )


def save_real_cell(name, path, source):
    if name == "v1":
        blocks = v1_bars().blocks
        rate, parts = blocks[0].movie.frame_rate, [(b.movie.frames[:], b.responses, b.split) for b in blocks]
    else:
        if not (file := find(f"pvc2_{CAT_CELL}", f"cat/{CAT_CELL}.npz")):
            raise SystemExit(f"Skipped: {how_to_get('pvc2')}")
        rate, splits = cat_cell(file)
        parts = [(f, c[..., None], split) for (f, c), split in zip(splits, ("train", "test"), strict=True)]
    keys = [f"{key}{n}" for n in range(len(parts)) for key in ("frames", "counts", "split")]
    arrays = dict(zip(keys, (array for part in parts for array in part), strict=True))
    np.savez(path.with_suffix(".npz"), rate=rate, blocks=len(parts), **arrays)
    command = [sys.executable, "-c", SAVE, path.with_suffix(".npz"), path]
    subprocess.run(command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, check=True)


def test_r(run):
    return json.loads((run / "metrics.json").read_text())["scores"][0]["r"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="7e202a9")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument(
        "--work", nargs="+", choices=["simulated", "cat", "v1"], default=["simulated", "cat", "v1"]
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (earlier := Path(folder, "source")).mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
        sources = {"earlier": earlier, "today": ROOT}
        if "simulated" in options.work:
            simulation = Simulation(options.seed)
            fresh = simulation.fresh_movie(6000)
            true = simulation.population.rates(fresh)

            def accuracy(run):
                return explained(mtnet.load(run / "best.ckpt").predict(fresh), true)

            seed = f"data.simulation.seed={options.seed}"
            compare("First run, simulation and report", folder, sources, [seed], accuracy)
            compare("Default fit, without a report", folder, sources, [seed, "report=false"], accuracy)
        for name in [name for name in options.work if name != "simulated"]:
            save_real_cell(name, path := Path(folder, f"{name}.h5"), earlier)
            compare(f"Real cell: {name}", folder, sources, [f"data.path={path}", "report=false"], test_r)


if __name__ == "__main__":
    main()
