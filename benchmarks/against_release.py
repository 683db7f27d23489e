"""The default and quick fits against an earlier commit's default fit, on SIMULATED neurons.

    python benchmarks/against_release.py [--commit 60e5182] [--seed 11] [--rounds 3]

Run it in a git clone, on an idle machine. The fits take turns, and the medians of their times are compared.
A time runs from the command's start to its checkpoint, with no report. The score is accuracy.py's.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from accuracy import explained

import mtnet
from mtnet.simulation.natural_movies import Simulation

ROOT = Path(__file__).resolve().parents[1]


def train(source, experiment, folder, *settings):
    """Seconds that the code in ``source`` takes to fit, in ``folder``."""
    command = [sys.executable, source / "train.py", f"experiment={experiment}", *settings]
    environment = os.environ | {"PYTHONPATH": str(source)}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="60e5182")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    quiet = [f"data.simulation.seed={options.seed}", "report=false", "progress=false", "overwrite=true"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder, "earlier")
        earlier.mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
        # The earlier code simulates and saves the recording, since today's can read it but not the reverse.
        train(earlier, "natural_movies", folder, *quiet, "run_dir=warm", "trainer.max_epochs=1")
        (data,) = Path(folder, "datasets").glob("*.h5")
        fits = {
            "earlier": (earlier, "natural_movies"),
            "default": (ROOT, "natural_movies"),
            "quick": (ROOT, "quick"),
        }
        times = {name: [] for name in fits}
        for _ in range(options.rounds):
            for name, fit in fits.items():
                times[name].append(
                    train(*fit, folder, *quiet[1:], f"data.path={data}", f"run_dir=runs/{name}")
                )
        simulation = Simulation(options.seed)
        fresh = simulation.fresh_movie(6000)
        true = simulation.population.rates(fresh)
        print(
            "Targets: the default in 1.5 times the earlier time at most; quick in 0.5, at the earlier score"
        )
        for name, seconds in times.items():
            score = explained(mtnet.load(Path(folder, "runs", name, "best.ckpt")).predict(fresh), true)
            median = statistics.median(seconds)
            ratio = median / statistics.median(times["earlier"])
            print(f"{name:8} score {score:.3f}, {median:.0f} s, {ratio:.2f} times the earlier time")


if __name__ == "__main__":
    main()
