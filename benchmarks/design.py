"""How many trials tell Zaharia's two models apart: designed ones, or the paper's planar plaids?

Each simulated cell obeys one of the two models. Both models are fitted to a pilot of the usual direction,
spatial and temporal tuning curves; new trials are recorded; and both are refitted to all the data. The
cell is identified if the model that generated it has the higher likelihood. Designed trials come in
rounds, each chosen from the latest fits.
"""

import argparse
from collections import defaultdict

import numpy as np

from mtnet.analysis.design import design_experiment
from mtnet.analysis.likelihood import velocity_superiority
from mtnet.analysis.responses import simulated_block
from mtnet.data.recording import Block, Recording
from mtnet.fitting.builders.papers import zaharia_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.method import fit_trials
from mtnet.layers.formulas.separable import SEPARABILITIES
from mtnet.simulation.zaharia2019 import BLANK, PREFERRED, population
from mtnet.stimuli import protocols
from mtnet.stimuli.planar import planar_plaids

PILOT_REPEATS = 5
PLANAR_REPEATS = (1, 2, 4, 8, 16)
ROUNDS, TRIALS_PER_ROUND = 4, 25


def joined(first, second):
    trials = protocols.concatenate([first.stimulus, second.stimulus])
    return Block(trials, np.concatenate([first.responses, second.responses]))


def compare(block, neurons, kind):
    """Both models fitted to the block, and whether each cell's own kind fits better."""
    recording = Recording([block], neurons)
    models = [zaharia_cascade(recording, separability=name, variant="full") for name in SEPARABILITIES]
    models = [fit_trials(model, recording, FitContext(), starts=2) for model in models]
    superiority = velocity_superiority(*models, block)
    return models, superiority > 0 if kind == "velocity" else superiority < 0


def designed_block(models, truth, random):
    """One round: each cell is recorded with its own trials."""
    tables = [design_experiment(*models, TRIALS_PER_ROUND, neuron=name).trials for name in truth.neurons]
    block = simulated_block(truth, protocols.concatenate(tables), 1, random)
    own = np.eye(len(tables), dtype=bool).repeat(TRIALS_PER_ROUND, axis=0)
    return Block(block.stimulus, np.where(own, block.responses, np.nan))


def trials_needed(results):
    """The fewest trials tried from which on 90% of the cells are identified; infinite if none."""
    shares = [np.mean(correct) for correct in results.values()]
    return min((size for index, size in enumerate(results) if min(shares[index:]) >= 0.9), default=np.inf)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=30, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    direction, spatial, temporal = PREFERRED
    curves = [
        protocols.direction_tuning(spatial, temporal),
        protocols.spatial_frequency_tuning(direction, temporal),
        protocols.temporal_frequency_tuning(direction, spatial, values=np.geomspace(0.1, 60, 13)),
    ]
    results = defaultdict(lambda: defaultdict(list))
    for kind in SEPARABILITIES:
        truth = population(np.linspace(0, 1, options.cells), kind, random)
        pilot = data = simulated_block(truth, protocols.concatenate([*curves, BLANK]), PILOT_REPEATS, random)
        models, correct = compare(pilot, truth.neurons, kind)
        results["pilot alone"][0].extend(correct)
        for repeats in PLANAR_REPEATS:
            new = simulated_block(truth, planar_plaids(*PREFERRED), repeats, random)
            results["planar"][len(new.stimulus)].extend(compare(joined(pilot, new), truth.neurons, kind)[1])
        for finished in range(1, ROUNDS + 1):
            data = joined(data, designed_block(models, truth, random))
            models, correct = compare(data, truth.neurons, kind)
            results["designed"][finished * TRIALS_PER_ROUND].extend(correct)

    print(f"{2 * options.cells} simulated cells, component to pattern; trials last 1 s")
    for name, by_size in results.items():
        for size, correct in by_size.items():
            print(f"{name:12} {size:4} new trials: {np.mean(correct):.0%} identified")
    designed, planar = (trials_needed(results[name]) for name in ("designed", "planar"))
    print(f"trials for 90%: designed {designed}, planar plaids {planar} (target: at most half)")


if __name__ == "__main__":
    main()
