"""A model's responses as a ``Block``, so that one analysis serves models and measured neurons."""

import numpy as np

from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings


def expected_block(model: Cascade, trials: Gratings | Dots) -> Block:
    """The model's mean spike count on each trial, without noise."""
    return Block(trials, model.predict(trials) * trials.duration[:, None])


def simulated_block(
    model: Cascade, trials: Gratings | Dots, repeats: int = 1, seed: int | np.random.Generator = 0
) -> Block:
    """Simulate ``repeats`` passes through the trials, with counts drawn from the model's noise.

    They are negative binomial if the model's noise is, and otherwise Poisson.
    """
    if repeats < 1:
        raise InputError(f"repeats must be 1 or more; got {repeats}.")
    rows = np.tile(np.arange(len(trials)), repeats)
    means = expected_block(model, trials).responses[rows]
    return Block(trials[rows], draw_counts(means, gain_variance(model), np.random.default_rng(seed)))


def gain_variance(model: Cascade) -> np.ndarray:
    """Return the variance of each neuron's trial-to-trial gain, which is 0 for Poisson noise."""
    return model.physiology().get("noise.gain_variance", np.zeros(len(model.neurons)))


def draw_counts(means: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Poisson counts whose means are multiplied by a gamma-distributed gain of mean 1 and that variance."""
    if np.all(variance > 0):
        means = means * random.gamma(1 / variance, variance, means.shape)
    return random.poisson(means)
