"""How far a model's closed-form rates for dots lie from its mean rates over rendered dots.

    python benchmarks/dot_approximation.py [--seconds 20]

All neurons are simulated or presets. Errors are in percent of a neuron's largest rendered rate.
"""

import argparse

import numpy as np

import mtnet
from mtnet.models.baker import baker2016
from mtnet.simulation.dots import simulate_recording
from mtnet.simulation.natural_movies import simulate_recording as simulate_movies

PIECES = 10


def movie_fit():
    recording = simulate_movies(
        height=32, width=32, pixels_per_degree=3.2, train_frames=4000, test_frames=200, neurons=3
    )
    return mtnet.fit(recording, overrides=["model=energies", "trainer.max_epochs=5"], progress=False)


def dots_fit():
    """Speeds are kept to 2-16 deg/s, so that one screen can hold both the finest and the coarsest filter."""
    recording = simulate_recording().select(["sim01", "sim02", "sim03"])
    block = recording.blocks_in("train")[0]
    rows = (block.stimulus.speed >= 2) & (block.stimulus.speed <= 16)
    return mtnet.fit(
        recording.with_blocks([mtnet.Block(block.stimulus[rows], block.responses[rows])]), progress=False
    )


def tuning(speeds):
    return {"direction": np.tile([0, 90, 180, 270], len(speeds)), "speed": np.repeat(speeds, 4)}


def compare(name, model, keys, screen, seconds):
    dots = mtnet.Dots(**keys, duration=seconds)
    pieces = []
    for trial in range(len(dots)):
        rates = model.predict(dots[trial].render(*screen, seed=trial))[model.history(screen[2]) :]
        pieces.append([piece.mean(0) for piece in np.array_split(rates, PIECES)])
    rendered, noise = np.mean(pieces, axis=1), np.std(pieces, axis=1, ddof=1) / PIECES**0.5
    error, noise = (100 * part / rendered.max(0) for part in (model.predict(dots) - rendered, noise))
    figures = [np.sqrt((error**2).mean()), np.abs(error).max(), np.sqrt((noise**2).mean())]
    print(f"{name:<42}" + "".join(f"{figure:>12.1f}" for figure in figures), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="of rendered dots a condition")
    seconds = parser.parse_args().seconds
    print(f"{'error, % of the largest rate':<42}{'RMS':>12}{'largest':>12}{'noise':>12}")
    compare("fit to movies, without subunits", movie_fit(), tuning([4, 16]), (32, 32, 83, 3.2), seconds)
    compare("default fit to dots", dots_fit(), tuning([4, 12]), (80, 80, 60, 14), seconds)
    small = (16, 16, 100, 20)
    stereo = {"direction": 180, "speed": 4, "disparity": [0, 0.1, 0.2, 0, 0], "correlation": [1, 1, 1, 0, -1]}
    for density in (2, 20):
        motion = {"direction": [180, 135, 90, 0], "speed": 4, "density": density}
        compare(
            f"Baker & Bair pattern, {density} dots/deg2", baker2016("pattern"), motion, small, 2 * seconds
        )
        cell = baker2016("component", dominance=0.5, disparity=True)
        compare(
            f"Baker & Bair disparity, {density} dots/deg2",
            cell,
            stereo | {"density": density},
            small,
            seconds,
        )


if __name__ == "__main__":
    main()
