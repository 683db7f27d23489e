"""What one fit to movies and gratings together gains over a fit to either, on SIMULATED neurons.

    python benchmarks/joint.py [--seeds 2] [--first-seed 1] [--train-frames 3000] [--repeats 2] [SETTING ...]

Each fit uses its experiment's defaults, and is scored against the neurons' true rates. Any settings
apply to the two fits with movies. Seed 0 chose the defaults.
"""

import argparse

import numpy as np

import mtnet
from mtnet.analysis.scores.statistics import correlation
from mtnet.simulation.gratings import small_simulation, steady_rates, trial_blocks, unseen_plaids

FITS = {"movies alone": {"movie"}, "gratings alone": {"gratings"}, "joint": {"movie", "gratings"}}


def agreement(predicted, true):
    """(2, neurons): the share of the true variance explained, and r, which forgives scale and offset."""
    explained = 1 - ((predicted - true) ** 2).mean(0) / true.var(0)
    return np.stack([explained, [correlation(*pair) for pair in zip(predicted.T, true.T, strict=True)]])


def compare(seed, train_frames, repeats, settings):
    """(fits, 4, neurons): agreement on plaids of an unseen angle, then on a fresh movie."""
    simulation = small_simulation(seed, 6, train_frames=train_frames, test_frames=0)
    blocks = [*simulation.recording().blocks, trial_blocks(simulation, repeats)[0]]
    plaids, movie = unseen_plaids(), simulation.fresh_movie(2000)
    truths = [
        (plaids, steady_rates(simulation.population, plaids)),
        (movie, simulation.population.rates(movie)),
    ]
    scores = []
    for kinds in FITS.values():
        recording = mtnet.Recording([block for block in blocks if block.kind in kinds], simulated=True)
        overrides = settings if "movie" in kinds else []
        model = mtnet.fit(recording, overrides=overrides, seed=seed, progress=False)
        scores.append(np.vstack([agreement(model.predict(stimulus), true) for stimulus, true in truths]))
    return np.stack(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--train-frames", type=int, default=3000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("settings", nargs="*")
    options = parser.parse_args()
    scores = np.dstack(
        [
            compare(seed, options.train_frames, options.repeats, options.settings)
            for seed in range(options.first_seed, options.first_seed + options.seeds)
        ]
    )
    print(f"Medians over {scores.shape[-1]} SIMULATED neurons.")
    print(f"{'fitted to':<16}{'plaids R2':>11}{'plaids r':>11}{'movie R2':>11}{'movie r':>11}")
    for name, medians in zip(FITS, np.median(scores, axis=-1), strict=True):
        print(f"{name:<16}" + "".join(f"{value:>11.3f}" for value in medians))
    for name, alone in zip(FITS, scores[:2], strict=False):
        plaids, _, movie, _ = (scores[2] > alone).sum(-1)
        print(f"Joint R2 is above that of {name} in {plaids} neurons on plaids, and {movie} on the movie.")


if __name__ == "__main__":
    main()
