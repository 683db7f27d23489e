"""Predicting gratings in closed form, against rendering them and filtering the frames with the same model.

    python benchmarks/grating_speed.py [--trials 256] [--rendered 8]

Trials last one second, and are rendered at 96 x 96 pixels, 83 Hz and 6.4 pixels/deg.
"""

import argparse
import timeit

import numpy as np
import torch

import mtnet
from mtnet.fitting.preparation import calibrate
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.naturalistic import naturalistic_movie

SCREEN = Geometry(96, 96, 83.0, 6.4)


def random_trials(count, components):
    """Whole numbers of hertz and given phases, so that one rendered second holds the exact answer."""
    random, shape = np.random.default_rng(0), (count, components)
    rates = random.choice([4, 8, 16], (count, 1))
    spatial = random.choice([0.2, 0.4, 0.8], (count, 1))
    direction, phase = random.uniform(0, 360, (2, *shape))
    return mtnet.Gratings(direction, spatial, rates, 0.9 / components, phase=phase)


def model_for(experiment, stimulus):
    """The experiment's default model for one neuron, with random weights."""
    recording = mtnet.Recording(mtnet.Block(stimulus, np.ones(len(stimulus))))
    model, _ = prepare(compose_config([f"experiment={experiment}"]), recording)
    calibrate(model, recording)
    torch.manual_seed(0)
    model.quantities()["readout.centre.what"].raw.data.normal_(std=0.3)
    return model


def by_rendering(model, trials):
    frames = round(SCREEN.frame_rate)
    duration = 1 + model.history(SCREEN.frame_rate) / frames
    movie = render_gratings(mtnet.Gratings(**trials.columns() | {"duration": duration}), SCREEN)
    return model.predict(movie).reshape(len(trials), -1)[:, -frames:].mean(1)


def seconds_per_trial(predict, trials):
    return min(timeit.repeat(lambda: predict(trials), number=1, repeat=3)) / len(trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=256)
    parser.add_argument("--rendered", type=int, default=8)
    options = parser.parse_args()
    models = {
        "gratings": model_for("gratings", random_trials(256, 2)),
        "movies": model_for("natural_movies", naturalistic_movie(300)),
    }
    print("Targets: 100 times faster, within 2%.")
    print("model for  components  closed ms  rendered ms  speed-up  largest error")
    for name, model in models.items():
        for components in (1, 2, 6):
            trials = random_trials(options.trials, components)
            few = trials[: options.rendered]
            closed = seconds_per_trial(model.predict, trials)
            rendered = seconds_per_trial(lambda shown, model=model: by_rendering(model, shown), few)
            error = abs(model.predict(few)[:, 0] / by_rendering(model, few) - 1).max()
            print(
                f"{name:<11}{components:>10}{1e3 * closed:>11.3f}{1e3 * rendered:>13.1f}"
                f"{rendered / closed:>10.0f}{error:>15.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
