"""How often the 90% intervals of ``mtnet intervals`` hold the truth, on simulated neurons.

    python benchmarks/intervals.py [EXPERIMENT ...] [--neurons N] [--resamples N] [--seed N]

Each experiment fits many neurons in one run and bootstraps them as the command does. The truth is the
same measurement made on the simulated neuron itself. For the two papers' experiments the neurons come
from the paper's model; for the others they lie outside the family that is fitted.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import mtnet
from mtnet.analysis.responses import draw_counts, simulated_block
from mtnet.analysis.tuning.responders import cached, one_output
from mtnet.models.subset import single_neuron_model
from mtnet.runs.finished.reopen import reopen
from mtnet.runs.finished.uncertainty import CALIBRATED, every_interval, quantities_of, tuning_of
from mtnet.simulation import gratings, rust2006, zaharia2019
from mtnet.simulation.dots import tuned_rates
from mtnet.simulation.truth import population_responder

TARGET = (0.80, 0.97)
FEWEST = 30
# A smaller bank than the default's keeps thousands of readouts affordable.
OVERRIDES = {"natural_movies": ["model.bank.sites=40"], "joint": ["model.bank.sites=40"]}
# Gives the true quantities of the neuron in a column, under its probe.
Truth = Callable[[int, Any], dict]


def column_of(cells: mtnet.models.Cascade) -> Truth:
    return lambda column, probe: quantities_of(single_neuron_model(cells, column), probe)


def rust(neurons: int, seed: int) -> tuple[mtnet.Recording, Truth]:
    random = np.random.default_rng(seed)
    cells = rust2006.population(neurons, random)
    return rust2006.record(cells, 3000, 5, random), column_of(cells)


def zaharia(neurons: int, seed: int) -> tuple[mtnet.Recording, Truth]:
    random = np.random.default_rng(seed)
    cells = zaharia2019.population(np.linspace(0, 1, neurons), "velocity", random)
    block = simulated_block(cells, zaharia2019.experiment("planar_plaids"), 10, random)
    return mtnet.Recording([block], cells.neurons, simulated=True), column_of(cells)


def dots(neurons: int, seed: int) -> tuple[mtnet.Recording, Truth]:
    speeds = np.geomspace(3, 48, neurons)

    def rates(column: int, trials: mtnet.Dots) -> np.ndarray:
        return tuned_rates(trials, speeds[column], 60.0, np.random.default_rng([seed, column]))

    direction, speed, _ = np.meshgrid(np.arange(0, 360, 30), [0, 1, 2, 4, 8, 16, 32, 64, 96], range(6))
    trials = mtnet.Dots(direction.ravel(), speed.ravel(), 0.25)
    means = np.column_stack([rates(column, trials) for column in range(neurons)]) * 0.25
    block = mtnet.Block(trials, draw_counts(means, np.array(0.05), np.random.default_rng(seed)))

    def truth(column: int, probe: Any) -> dict:
        return tuning_of(lambda shown: rates(column, shown)[:, None], probe)

    return mtnet.Recording([block], simulated=True), truth


def rendered(neurons: int, seed: int, frames: int, repeats: int) -> tuple[mtnet.Recording, Truth]:
    simulation = gratings.small_simulation(seed, neurons, train_frames=max(frames, 1), test_frames=600)
    blocks = simulation.recording().blocks if frames else []
    blocks += gratings.trial_blocks(simulation, repeats) if repeats else []

    respond = cached(population_responder(simulation.population))

    def truth(column: int, probe: Any) -> dict:
        return tuning_of(one_output(respond, column), probe)

    return mtnet.Recording(blocks, simulated=True), truth


EXPERIMENTS: dict[str, Callable[[int, int], tuple[mtnet.Recording, Truth]]] = {
    "rust2006": rust,
    "zaharia2019": zaharia,
    "dots": dots,
    "gratings": lambda neurons, seed: rendered(neurons, seed, 0, 4),
    "natural_movies": lambda neurons, seed: rendered(neurons, seed, 24000, 0),
    "joint": lambda neurons, seed: rendered(neurons, seed, 3000, 2),
}


def coverage(experiment: str, neurons: int, resamples: int, seed: int) -> dict[str, list[bool]]:
    """For each quantity, whether each neuron's interval held its true value."""
    recording, truth = EXPERIMENTS[experiment](neurons, seed)
    held = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        overrides = ["report=false", *OVERRIDES.get(experiment, [])]
        mtnet.fit(recording, experiment, overrides=overrides, run_dir=folder, seed=seed, progress=False)
        for probe, rows in every_interval(reopen(folder, recording), resamples, seed, progress=False):
            true = truth(recording.neurons.index(rows[0]["neuron"]), probe) if rows else {}
            for row in (row for row in rows if row["quantity"] in true):
                value = true[row["quantity"]].values[0]
                if row["quantity"] == "direction":
                    value = row["estimate"] + (value - row["estimate"] + 180) % 360 - 180
                held[row["quantity"]].append(row["low"] <= value <= row["high"])
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help=", ".join(EXPERIMENTS))
    parser.add_argument("--neurons", type=int, default=60)
    parser.add_argument("--resamples", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"Simulated neurons. Target: 90% intervals cover the truth in {TARGET[0]:.0%} to {TARGET[1]:.0%}.")
    for experiment in options.experiments or EXPERIMENTS:
        for quantity, held in coverage(experiment, options.neurons, options.resamples, options.seed).items():
            share = np.mean(held)
            verdict = (
                "too few" if len(held) < FEWEST else "passes" if TARGET[0] <= share <= TARGET[1] else "fails"
            )
            offered = "given" if quantity in CALIBRATED.get(experiment, ()) else "withheld"
            print(
                f"{experiment:15} {quantity:30} {share:4.0%} of {len(held):3}  {verdict:8} {offered}",
                flush=True,
            )


if __name__ == "__main__":
    main()
