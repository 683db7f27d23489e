"""The default fit against pymoten's features with ridge and with boosting, on SIMULATED neurons.

    python benchmarks/accuracy.py [--seed 11] [--frames 24000 ...] [--mechanism M] [--movie KIND]
                                  [--size 96 96] [--peers large-log small-amplitude ...] [--every N]

The score is the share of the true rate's variance explained on 6,000 frames of a new movie, as a mean
over 12 neurons. A peer's penalty or number of steps is cross-validated, and its pyramid and compression
are then chosen on the score itself, which favours it. Its features come from ``project_pymoten``, and
its ridge from ``mtnet.fitting.linear.ridge``; the tests hold these to pymoten's and to an exact solution.
"""

import argparse
import itertools

import numpy as np
from pymoten_peer import PYRAMIDS, pyramid

import mtnet
from mtnet.fitting.linear.boosting import boost
from mtnet.fitting.linear.ridge import ridge
from mtnet.simulation.natural_movies import Simulation

COMPRESSIONS = {"log": lambda x: x, "root": lambda x: np.exp(x / 2), "amplitude": np.exp}
PEERS = ["-".join(pair) for pair in itertools.product(PYRAMIDS, COMPRESSIONS)]
# The first frames follow a blank screen and lack the peers' lags, so no method is scored on them.
LEAD_IN = 30


def explained(predicted, true):
    return float(np.mean(1 - ((predicted - true) ** 2)[LEAD_IN:].mean(0) / true[LEAD_IN:].var(0)))


def features(peer, movie):
    name, compression = peer.split("-")
    logarithms = mtnet.interop.project_pymoten(pyramid(name, movie.frames.shape[1:]), movie.frames)
    return np.asfortranarray(COMPRESSIONS[compression](logarithms))


def compare(block, fresh, true, peers, every):
    model = mtnet.fit(mtnet.Recording([block]), progress=False)
    rates, chosen = model.predict(fresh), slice(every // 2, None, every)
    ours, theirs = explained(rates[:, chosen], true[:, chosen]), {}
    print(f"{len(block.stimulus)} frames: mtnet {explained(rates, true):.3f}", flush=True)
    print(f"  mtnet on the peers' neurons: {ours:.3f}", flush=True)
    for peer in peers:
        training, new = features(peer, block.stimulus), features(peer, fresh)
        for solver in (ridge, boost):
            predicted = solver(training, block.responses[:, chosen]).predict(new) * fresh.frame_rate
            label = f"{peer} {solver.__name__}"
            theirs[label] = explained(np.maximum(predicted, 0), true[:, chosen])
            print(f"  {label}: {theirs[label]:.3f}", flush=True)
    if theirs:
        share = (1 - ours) / (1 - max(theirs.values()))
        print(f"  mtnet leaves {share:.2f} of what the best peer leaves unexplained", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--frames", type=int, nargs="+", default=[24000])
    parser.add_argument("--mechanism", default="simoncelli_heeger")
    parser.add_argument("--movie", default="motion_enhanced")
    parser.add_argument("--size", type=int, nargs=2, default=[96, 96])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--every", type=int, default=1, help="fit the slow peers to every Nth neuron only")
    options = parser.parse_args()
    simulation = Simulation(
        options.seed,
        mechanism=options.mechanism,
        movie=options.movie,
        train_frames=max(options.frames),
        test_frames=0,
        height=options.size[0],
        width=options.size[1],
    )
    (whole,) = simulation.recording().blocks
    fresh = simulation.fresh_movie(6000)
    true = simulation.population.rates(fresh)
    print("Targets at 24,000 frames: at least 0.90, and at most 0.5 of the best peer's unexplained variance")
    for frames in options.frames:
        compare(
            mtnet.Block(whole.stimulus.window(0, frames), whole.responses[:frames]),
            fresh,
            true,
            options.peers,
            options.every,
        )


if __name__ == "__main__":
    main()
