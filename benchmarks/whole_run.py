"""The default experiment from an empty folder, against pymoten + himalaya on the same SIMULATED data.

    python benchmarks/whole_run.py [FOLDER TO KEEP THE RUNS IN]

The peer gets the cheapest fit that a lab might use, so its time is a lower bound: pymoten's faster
backend, one mean over lags in place of ten delayed copies, and one validation split in place of five.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moten
import numpy as np
from himalaya.ridge import RidgeCV
from pymoten_peer import pyramid
from scipy.ndimage import uniform_filter1d

import mtnet


def train(folder, *settings):
    start = time.perf_counter()
    command = [sys.executable, Path(__file__).resolve().parents[1] / "train.py", "experiment=natural_movies"]
    subprocess.run([*command, *settings], cwd=folder, check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - start


def peer(block):
    start = time.perf_counter()
    moten.backend.set_backend("torch")
    frames = block.stimulus.read(0, len(block.stimulus))[:, 0].astype(np.float64)
    features = np.asarray(pyramid("large").project_stimulus_batched(frames, stimulus_batch_size=2000))
    projected = time.perf_counter()
    features = np.roll(
        uniform_filter1d((features - features.mean(0)) / features.std(0), 5, axis=0), 6, axis=0
    )
    split = np.split(np.arange(len(features)), [len(features) * 4 // 5])
    RidgeCV(np.logspace(2, 7, 6), fit_intercept=True, cv=[split]).fit(features, block.responses)
    return projected - start, time.perf_counter() - projected


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch, "whole_run")
        folder.mkdir(parents=True)
        first = train(folder)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
        print(f"First run, with simulation and report: {first:.0f} s (target 300), {peak:.2f} GiB (target 4)")
        ours = train(folder, "report=false", "progress=false")
        print(f"From movie to fitted model, start-up included: {ours:.0f} s", flush=True)
        features, fit = peer(mtnet.Recording.load(next(folder.glob("datasets/*.h5"))).blocks[0])
    ratio = (features + fit) / ours
    print(f"pymoten {features:.0f} s + himalaya {fit:.0f} s: {ratio:.1f} times ours (target over 1)")


if __name__ == "__main__":
    main()
