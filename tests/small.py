"""A movie, a model and a recording small enough to fit in a second."""

import numpy as np
import torch

import mtnet
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare

RATE, SCALE = 60.0, 4.0
SETTINGS = [
    "model.bank.directions=4",
    "model.bank.temporal_frequencies=2",
    "model.bank.sites=12",
    "method.clip_frames=24",
    "trainer.max_epochs=2",
    "report=false",
    "progress=false",
]


def noise_movie(frames=120, shape=(16, 20), seed=0, scale=SCALE):
    pixels = np.random.default_rng(seed).integers(0, 256, (frames, *shape), dtype=np.uint8)
    return mtnet.Movie(pixels, RATE, scale)


def drifting_grating(direction, cycles_per_degree, hertz, frames=40, shape=(48, 48)):
    """Drawn here from the conventions alone: row 0 at the top, 0 deg rightward, 90 deg upward."""
    row, column = np.indices(shape)
    angle = np.radians(direction)
    along = (column * np.cos(angle) - row * np.sin(angle)) / SCALE
    time = np.arange(frames)[:, None, None] / RATE
    return mtnet.Movie(
        0.5 + 0.25 * np.cos(2 * np.pi * (cycles_per_degree * along - hertz * time)), RATE, SCALE
    )


def recording(frames=600, seed=0):
    """Neuron "a" fires with the contrast of each frame, two frames late; "b" ignores the screen."""
    random, blocks = np.random.default_rng(seed), []
    for split, length, repeats in [("train", frames, 1), ("test", 150, 4)]:
        contrast = np.repeat(random.uniform(0, 1, length // 6 + 1), 6)[:length]
        pixels = 0.5 + contrast[:, None, None] * random.uniform(-0.5, 0.5, (length, 16, 20))
        means = np.stack([0.1 + 3 * np.roll(contrast, 2) ** 2, np.full(length, 0.5)], axis=1)
        counts = random.poisson(means, (repeats, length, 2))
        movie = mtnet.Movie((255 * pixels).round().astype(np.uint8), RATE, SCALE)
        blocks.append(mtnet.Block(movie, counts[0] if repeats == 1 else counts, split))
    return mtnet.Recording(blocks, ["a", "b"])


def random_model(movie, *overrides):
    """The default cascade for ``movie``, calibrated, with every parameter moved off its start."""
    data = mtnet.Recording([mtnet.Block(movie, np.ones((len(movie), 2)))])
    model, _ = prepare(compose_config([*SETTINGS, *overrides]), data)
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.2 * torch.randn(parameter.shape, generator=generator)
    for quantity in model.quantities().values():
        quantity.project()
    model.calibrate(model.excerpt(movie, 0, len(movie)))
    return model


def same_weights(first, second):
    ours, theirs = first.state_dict(), second.state_dict()
    return ours.keys() == theirs.keys() and all(torch.equal(ours[name], theirs[name]) for name in ours)
