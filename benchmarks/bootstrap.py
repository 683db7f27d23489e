"""The cost of 100 bootstrap refits in single fits, for one simulated cell of each trial-table paper.

Fits and refits stop by the same test. As a check, some resamples are also fitted alone, from the usual
cold start, and their losses are compared with those of the batch.
"""

import time

import numpy as np
import torch

from mtnet.fitting.builders.papers import rust_cascade, zaharia_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.bootstrap import bootstrap, resampling_weights
from mtnet.fitting.trials.method import fit_trials
from mtnet.fitting.trials.objective import objectives
from mtnet.fitting.trials.quasi_newton import minimize
from mtnet.simulation import rust2006, zaharia2019

RESAMPLES, CHECKED = 100, 10


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def excess_losses(build, recording, refits):
    """Each checked refit's loss, in nats, above that of a fit of the same resample alone."""
    blocks, first = recording.blocks_in("train"), torch.zeros(1, dtype=torch.long)
    (cold,) = objectives(build(recording), blocks)
    weights = resampling_weights(cold.table.condition, RESAMPLES, np.random.default_rng(0))
    for resample, refit in zip(weights[:CHECKED], refits, strict=False):
        loss = cold.loss(resample[None], first, first)
        alone = minimize(loss, cold.start, cold.lower, cold.upper).loss
        yield float(loss(objectives(refit, blocks)[0].start, first).detach() - alone)


def main():
    hyperplaids = rust2006.simulate_recording(neurons=5, trials=3000, repeats=1, seed=0)
    plaids = zaharia2019.simulate_recording(
        neurons=5, separability="velocity", protocol="planar_plaids", repeats=10, seed=0
    )
    for name, build, cells in (
        ("rust2006", rust_cascade, hyperplaids),
        ("zaharia2019", zaharia_cascade, plaids),
    ):
        recording = cells.select(["cell03"])
        # Untimed: PyTorch loads parts of itself on first use.
        model = fit_trials(build(recording), recording, FitContext())
        usual, single = (
            timed(fit_trials, build(recording), recording, FitContext(), starts=starts)[1]
            for starts in (4, 1)
        )
        refits, batch = timed(bootstrap, model, recording, RESAMPLES)
        excess = list(excess_losses(build, recording, refits))
        print(
            f"{name}: {RESAMPLES} refits take {batch:.2f} s = {batch / usual:.1f} default fits (4 starts) "
            f"= {batch / single:.1f} one-start fits (target: 10 or fewer); loss above a lone fit: "
            f"median {np.median(excess):.4f}, worst {max(excess):.4f} nats"
        )


if __name__ == "__main__":
    main()
