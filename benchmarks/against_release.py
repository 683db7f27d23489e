"""The default and quick fits against an earlier commit's default fit, on SIMULATED neurons.

    python benchmarks/against_release.py [--commit 60e5182] [--seed 11] [--rounds 3]

Run it in a git clone, on an idle machine. The fits take turns, and the medians of their times are compared.
A time runs from the command's start to its checkpoint, with no report. The score is accuracy.py's.
"""

import argparse
import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from accuracy import explained
from timed_run import ROOT, train

import mtnet
from mtnet.simulation.natural_movies import Simulation

QUIET = ("report=false", "progress=false", "overwrite=true")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="60e5182")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder, "earlier")
        earlier.mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
        fit = partial(train, folder, *QUIET, stdout=subprocess.DEVNULL)
        # The earlier code simulates and saves the recording, since today's can read it but not the reverse.
        fit(f"data.simulation.seed={options.seed}", "run_dir=warm", "trainer.max_epochs=1", source=earlier)
        (data,) = Path(folder, "datasets").glob("*.h5")
        fits = {"earlier": {"source": earlier}, "default": {}, "quick": {"experiment": "quick"}}
        times = {name: [] for name in fits}
        for _ in range(options.rounds):
            for name, choices in fits.items():
                times[name].append(fit(f"data.path={data}", f"run_dir=runs/{name}", **choices))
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
