"""Model-free tests of direction and orientation selectivity: regressions of the response on the stimulus.

The regressors are the first two circular harmonics of direction. The first gives the model-free direction,
and the second tests orientation selectivity. All splits are used.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from mtnet.analysis.tuning.curves import direction_index, tuning_curve
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.stimuli import Dots, Gratings

# The level of the tests. Of neurons without selectivity, this share passes them.
SIGNIFICANCE = 0.01
# With enough spikes any small asymmetry is significant. This is half of the usual criterion for "selective".
MIN_DIRECTION_INDEX = 0.25
# A regressor counts only if this share of its norm is left once the others are projected out.
_RANK_TOLERANCE = 1e-3
_MIN_DEGREES_OF_FREEDOM = 5


class Selectivity(NamedTuple):
    """What a neuron's responses say without its model.

    Attributes:
        direction: of the first circular harmonic, in degrees.
        direction_p, orientation_p: for the nulls that the first, and the second, harmonic is absent; NaN if
            the stimuli cannot test it.
        direction_index: that of the recording's own direction series, if it has one.
    """

    direction: float = math.nan
    direction_p: float = math.nan
    orientation_p: float = math.nan
    direction_index: float = math.nan


def regress_on_harmonics(
    response: np.ndarray, regressors: np.ndarray, groups: np.ndarray, clusters: np.ndarray
) -> Selectivity:
    """Wald tests with cluster-robust errors (Liang & Zeger 1986), which allow any variance of the response.

    Args:
        response: (samples,).
        regressors: (samples, 4 or more): cos and sin of direction, of twice the direction, then any nuisance.
        groups: (samples,) labels; each group has its own intercept.
        clusters: (samples,) labels; noise is independent between clusters.
    """
    table = np.column_stack([response, regressors]).astype(np.float64)
    size = np.linalg.norm(table[:, 1:5], axis=0).max(initial=0)
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    table -= _sum_by(group, table)[group] / sizes[group, None]
    informative = sizes[group] > 1
    table, clusters = table[informative], clusters[informative]
    response, first, second, nuisance = table[:, 0], table[:, 1:3], table[:, 3:5], table[:, 5:]
    test = partial(_wald_test, response, clusters=clusters, intercepts=int((sizes > 1).sum()), size=size)
    slope, direction_p = test(first, np.hstack([second, nuisance]))
    _, orientation_p = test(second, np.hstack([first, nuisance]))
    direction = math.degrees(math.atan2(slope[1], slope[0])) % 360
    return Selectivity(direction, direction_p, orientation_p)


def selectivity_of_trials(block: Block) -> Selectivity:
    """Test one neuron's gratings or dots. Only trials that differ in direction alone are compared."""
    stimulus, rates = block.stimulus, block.responses[:, 0] / block.seconds
    if not isinstance(stimulus, Gratings | Dots):
        raise TypeError("selectivity_of_trials takes trials.")
    if isinstance(stimulus, Gratings):
        strength, moving = stimulus.contrast, stimulus.temporal_frequency > 0
    else:
        strength, moving = stimulus.contrast * stimulus.coherence, stimulus.speed > 0
    strength = np.where(stimulus.present, strength, 0).reshape(len(rates), -1)
    turn = np.exp(1j * np.deg2rad(np.nan_to_num(stimulus.direction))).reshape(len(rates), -1)
    first, second = (strength * moving.reshape(turn.shape) * turn).sum(1), (strength * turn**2).sum(1)
    harmonics = np.column_stack([first.real, first.imag, second.real, second.imag])

    recorded = np.flatnonzero(~np.isnan(rates))
    _, groups = type(stimulus)(**stimulus.columns() | {"direction": 0.0}).conditions()
    if len(recorded) - len(np.unique(groups[recorded])) < len(recorded) / 4:
        # Other fields were drawn afresh for nearly every trial, so they are noise like any other.
        groups = np.zeros_like(groups)
    # The square root keeps a few high counts from setting the variance.
    response = rates[recorded] if block.continuous else np.sqrt(rates[recorded])
    found = regress_on_harmonics(response, harmonics[recorded], groups[recorded], recorded)
    try:
        curve = tuning_curve(block, "direction")
    except InputError:
        return found
    index = direction_index(curve.values, curve.rates, np.nan_to_num(curve.baseline))
    return found._replace(direction_index=float(index))


def _wald_test(
    response: np.ndarray,
    tested: np.ndarray,
    others: np.ndarray,
    clusters: np.ndarray,
    intercepts: int,
    size: float,
) -> tuple[np.ndarray, float]:
    """The slopes on the two ``tested`` columns, whose norm was about ``size``, and the p for no slope."""
    untestable = np.full(2, np.nan), math.nan
    if len(response) <= intercepts + _MIN_DEGREES_OF_FREEDOM:
        return untestable
    both = np.column_stack([response, tested])
    both = both - others @ np.linalg.lstsq(others, both, rcond=1e-6)[0]
    basis, norms, axes = np.linalg.svd(both[:, 1:], full_matrices=False)
    kept = norms > _RANK_TOLERANCE * size
    _, cluster = np.unique(clusters, return_inverse=True)
    rank, count = int(kept.sum()), int(cluster.max()) + 1
    residual_freedom = len(response) - intercepts - others.shape[1] - rank
    freedom = min(count - rank, residual_freedom)
    if not rank or freedom < _MIN_DEGREES_OF_FREEDOM:
        return untestable
    basis = basis[:, kept]
    coefficients = basis.T @ both[:, 0]
    scores = _sum_by(cluster, basis * (both[:, 0] - basis @ coefficients)[:, None])
    covariance = scores.T @ scores * len(response) / residual_freedom * count / (count - rank)
    # The ridge gives a response without noise a p of 0, and a constant one a p of 1.
    ridge = (1e-12 * (response @ response) + 1e-30) * np.eye(rank)
    statistic = coefficients @ np.linalg.solve(covariance + ridge, coefficients) / rank
    return axes[kept].T @ (coefficients / norms[kept]), float(scipy.stats.f.sf(statistic, rank, freedom))


def _sum_by(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Sum the table's rows that share a label, from 0 up: (labels, columns)."""
    return np.column_stack([np.bincount(labels, column) for column in table.T])
