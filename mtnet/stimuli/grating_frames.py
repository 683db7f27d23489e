"""Gratings drawn as a movie."""

import numpy as np

from mtnet.errors import InputError, require_positive
from mtnet.stimuli.gratings import Gratings
from mtnet.stimuli.movie import Geometry, Movie
from mtnet.stimuli.trials import frames_per_trial


def render_gratings(gratings: Gratings, geometry: Geometry, seed: int = 0) -> Movie:
    """The trials one after another, each for its duration rounded to whole frames (``frames_per_trial``).

    Args:
        gratings: unknown phases are drawn at random, afresh in each trial. If any component is shown
            to one eye alone, the movie has two eyes.
        geometry: size, frame rate and pixel scale, such as a fitted model's ``geometry``.
        seed: for the unknown phases.

    Returns:
        A movie on mid-grey. A trial that would pass black or white is refused, not clipped.
    """
    scale = require_positive("pixels_per_degree", geometry.pixels_per_degree)
    rate = require_positive("frame_rate", geometry.frame_rate, "Hz")
    if not all(isinstance(side, int | np.integer) and side > 0 for side in (geometry.height, geometry.width)):
        raise InputError(f"height and width must be whole numbers of pixels, 1 or more; got {geometry}.")
    present = gratings.present
    angle = np.deg2rad(gratings.direction)
    fx, fy = gratings.spatial_frequency * np.cos(angle), gratings.spatial_frequency * np.sin(angle)
    aliased = present & (
        (np.maximum(abs(fx), abs(fy)) > scale / 2) | (gratings.temporal_frequency > rate / 2)
    )
    if aliased.any():
        raise InputError(
            f"Trial {np.argwhere(aliased)[0, 0]} is too fine or too fast for {geometry}, which shows up to "
            f"{scale / 2:g} cycles/deg and {rate / 2:g} Hz. Raise pixels_per_degree or frame_rate."
        )
    random_phase = np.random.default_rng(seed).uniform(0, 360, present.shape)
    phase = np.deg2rad(np.where(np.isnan(gratings.phase), random_phase, gratings.phase))
    seen = gratings.seen_by_eyes()
    eyes = 1 if seen[present].all() else 2
    x, y = geometry.pixel_centres()

    lengths = frames_per_trial(gratings, rate)
    frames = np.empty((lengths.sum(), eyes, len(y), len(x)), dtype=np.float32)
    for trial, clip in enumerate(np.split(frames, lengths.cumsum()[:-1])):
        shown = trial, present[trial]
        spatial_phase = 2 * np.pi * (fx[shown][:, None, None] * x + fy[shown][:, None, None] * y[:, None])
        temporal_phase = 2 * np.pi * np.outer(np.arange(len(clip)) / rate, gratings.temporal_frequency[shown])
        amplitude = 0.5 * gratings.contrast[shown] * seen[shown].T[:eyes]
        # cos(a + b) = cos a cos b - sin a sin b makes the clip one product of time courses and pictures.
        wave = amplitude * np.exp(1j * (phase[shown] - temporal_phase))[:, None]
        weights = np.concatenate([wave.real, -wave.imag], axis=-1).astype(np.float32)
        patterns = np.concatenate([np.cos(spatial_phase), np.sin(spatial_phase)]).astype(np.float32)
        clip[:] = 0.5 + np.tensordot(weights, patterns, 1)
        if amplitude.sum(1).max() > 0.5 and abs(clip - 0.5).max() > 0.501:
            raise InputError(
                f"Trial {trial} passes black or white, because its contrasts sum to "
                f"{2 * amplitude.sum(1).max():g}. Lower them to a sum of 1 or less."
            )
    return Movie(frames if eyes == 2 else frames[:, 0], rate, scale)
