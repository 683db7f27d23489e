"""The standard two-eye experiments, each with one trial a condition.

For dichoptic plaids, give ``eyes=("left", "right")`` to ``protocols.pattern_test`` or ``plaid_matrix``.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError
from mtnet.stimuli.dots import Dots
from mtnet.stimuli.gratings import Gratings
from mtnet.stimuli.protocols import concatenate, even_directions
from mtnet.stimuli.trials import as_numbers

EYE_CONDITIONS = ("left", "right", "same", "opposite")


def eye_directions(
    spatial_frequency: float, temporal_frequency: float, *, directions: int = 12, contrast: float = 1.0
) -> Gratings:
    """Direction tuning in the left eye, in the right, and with the same and opposite motion in the two.

    This is the protocol of Czuba et al. (2014). Rates reshape to (4, directions), in the order of
    ``EYE_CONDITIONS``; opposite motion is listed by the left eye's direction. The eyes start in phase.
    """
    angles = even_directions(directions)
    pairs = np.concatenate([np.stack([angles, (angles + turn) % 360], axis=1) for turn in (0, 0, 0, 180)])
    contrasts = contrast * np.repeat([[1, 0], [0, 1], [1, 1], [1, 1]], directions, axis=0)
    return Gratings(pairs, spatial_frequency, temporal_frequency, contrasts, eye=[["left", "right"]], phase=0)


def oblique_velocities(speeds: Sequence[float] = (1.0, 2.0, 7.5)) -> np.ndarray:
    """(trials, 2): every pair of (left eye, right eye) velocities of these speeds, rightward positive."""
    magnitudes = as_numbers("speeds", speeds)
    if magnitudes.ndim != 1 or not magnitudes.size or not (magnitudes > 0).all():
        raise InputError(f"speeds must be a list of positive numbers, in deg/s; got {speeds!r}.")
    signed = np.unique([-magnitudes, magnitudes])
    return np.stack(np.meshgrid(signed, signed, indexing="ij"), axis=-1).reshape(-1, 2)


def motion_in_depth(velocities: ArrayLike, spatial_frequency: float, *, contrast: float = 1.0) -> Gratings:
    """A vertical grating in each eye, at ``velocities``: (trials, 2) in deg/s, as ``oblique_velocities``."""
    pairs = as_numbers("velocities", velocities)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"velocities must be (trials, 2), the left eye first; got shape {pairs.shape}.")
    drift = np.abs(pairs) * spatial_frequency
    return Gratings(180.0 * (pairs < 0), spatial_frequency, drift, contrast, eye=[["left", "right"]], phase=0)


def stereograms(
    direction: float,
    speed: float,
    disparities: ArrayLike,
    *,
    correlations: Sequence[float] = (1.0, -1.0, 0.0),
    **dots: float,
) -> Dots:
    """Moving dots at each disparity, by default correlated, anticorrelated and uncorrelated between the eyes.

    Rates reshape to (correlations, disparities). ``dots`` are further arguments of ``Dots``, such as radius.
    """
    correlation, disparity = np.meshgrid(correlations, as_numbers("disparities", disparities), indexing="ij")
    return Dots(direction, speed, disparity=disparity.ravel(), correlation=correlation.ravel(), **dots)


# A released name.
concatenate_dots = concatenate
