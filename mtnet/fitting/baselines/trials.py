"""The baseline for gratings and dots: condition means, shrunk toward a smooth descriptive tuning curve.

The curve is kernel ridge regression on the stimulus's parameters, summed over a trial's gratings. It
predicts conditions that were never shown, and steadies the means of those with few repeats.
"""

from collections.abc import Sequence

import numpy as np

from mtnet.data.recording import Block
from mtnet.stimuli import Dots, Gratings

NAMES = ("smooth tuning curve", "condition means")
# The kernel's length scales, as shares of each parameter's range of levels; for direction, of 180 deg.
_LENGTH_SCALES = (0.15, 0.3, 0.6)
# Ridge penalties, as multiples of the largest eigenvalue of the features' Gram matrix.
_PENALTIES = np.geomspace(1e-4, 3, 10)
# The share of each parameter's kernel that is constant, so that the others' effects carry over its levels.
_CONSTANT_SHARE = 0.2
# The kernel is expanded around at most so many stimuli (Williams & Seeger 2001), which bounds the cost.
_MAX_LANDMARKS = 250


def trial_baselines(
    fitted: Sequence[Block], scored: Sequence[Block]
) -> tuple[list[np.ndarray], list[str | None]]:
    """Fit each neuron on the ``fitted`` blocks, and predict the ``scored`` ones, all of one kind.

    Returns:
        For each scored block, (trials, neurons) in spikes/s; NaN for a neuron with nothing to be fitted to.
        Then the name of what mostly makes up each neuron's prediction.
    """
    conditions, index = _conditions([*fitted, *scored])
    counts = np.concatenate([block.responses for block in fitted]).astype(np.float64)
    seconds = np.concatenate([block.seconds for block in fitted])
    fitted_index, scored_index = np.split(index, [len(counts)])
    features = [_kernel_features(conditions, scale) for scale in _LENGTH_SCALES]
    predictions = np.full((len(scored_index), counts.shape[1]), np.nan)
    names: list[str | None] = [None] * counts.shape[1]
    # Neurons that were recorded on the same trials share the costly part of the regression.
    patterns, groups = np.unique(~np.isnan(counts.T), axis=0, return_inverse=True)
    for group, trials in enumerate(patterns):
        if trials.any():
            columns = np.flatnonzero(groups.ravel() == group)
            rates, shares = _fit(features, fitted_index[trials], counts[trials][:, columns], seconds[trials])
            predictions[:, columns] = rates[scored_index]
            for column, share in zip(columns, shares[scored_index].mean(0), strict=True):
                names[column] = NAMES[int(share > 0.5)]
    return np.split(predictions, np.cumsum([len(block.stimulus) for block in scored])[:-1]), names


def _fit(
    features: Sequence[np.ndarray], condition: np.ndarray, counts: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rates, and the share that each condition's own mean has in them; both (conditions, neurons)."""
    exposure = np.bincount(condition, seconds, len(features[0]))
    means = np.zeros((len(exposure), counts.shape[1]))
    np.add.at(means, condition, counts / exposure[condition, None])
    shown = exposure > 0
    curves, errors = _smooth_curves(features, means, exposure)
    repeats = len(condition) - shown.sum()
    if not repeats:
        return curves, np.zeros_like(curves)
    # Empirical Bayes: what the curve misses beyond the trials' own noise is real.
    noise = seconds @ (counts / seconds[:, None] - means[condition]) ** 2 / repeats
    curve_error_variance = np.maximum(errors - noise * shown.sum(), 0) / exposure.sum()
    shares = (
        curve_error_variance * exposure[:, None] / (curve_error_variance * exposure[:, None] + noise + 1e-20)
    )
    return curves + shares * (means - curves), shares


def _smooth_curves(
    features: Sequence[np.ndarray], means: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each neuron's best curve, (conditions, neurons), and its leave-one-condition-out squared error."""
    shown, grand_mean = exposure > 0, exposure @ means / exposure.sum()
    root_exposure = np.sqrt(exposure[shown, None])
    target, curves = root_exposure * (means[shown] - grand_mean), np.tile(grand_mean, (len(means), 1))
    errors = np.full(means.shape[1], np.inf)
    for table in features:
        centred = table - exposure @ table / exposure.sum()
        left, singular, right = np.linalg.svd(root_exposure * centred[shown], full_matrices=False)
        projected, rotated = left.T @ target, centred @ right.T
        for penalty in _PENALTIES * singular[0] ** 2 + 1e-9:
            gain = singular / (singular**2 + penalty)
            leverage = left**2 @ (gain * singular) + exposure[shown] / exposure.sum()
            residual = target - left @ ((gain * singular)[:, None] * projected)
            error = np.square(residual / np.maximum(1 - leverage, 1e-9)[:, None]).sum(0)
            better = error < errors
            curves[:, better] = grand_mean[better] + rotated @ (gain[:, None] * projected[:, better])
            errors[better] = error[better]
    return curves.clip(min=means.min(0).clip(max=0)), errors


def _conditions(blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct stimuli as (conditions, components, parameters), and each trial's index into them."""
    tables = [_parameters(block.stimulus) for block in blocks if isinstance(block.stimulus, Gratings | Dots)]
    most = max(table.shape[1] for table in tables)
    padded = np.concatenate([np.pad(table, [(0, 0), (0, most - table.shape[1]), (0, 0)]) for table in tables])
    conditions, index = np.unique(padded, axis=0, return_inverse=True)
    return conditions, index.ravel()


def _parameters(trials: Gratings | Dots) -> np.ndarray:
    """(trials, components, parameters): contrast, direction, then the rest; all 0 where nothing is shown."""
    columns = trials.columns()
    del columns["duration"]
    eye = columns.pop("eye")
    leading = [columns.pop("contrast"), columns.pop("direction") % 360]
    table = np.stack([*leading, eye == "left", eye == "right", *columns.values()], axis=-1)
    table = np.nan_to_num(table, nan=-1e9) * trials.present[..., None] + 0.0
    return table.reshape(len(trials), -1, table.shape[-1])


def _kernel_features(conditions: np.ndarray, length_scale: float) -> np.ndarray:
    """(conditions, features), whose inner products are the kernel between the conditions."""
    present = conditions[..., 0] > 0
    if not present.any():
        return np.ones((len(conditions), 1))
    components, index = np.unique(conditions[present], axis=0, return_inverse=True)
    landmarks = np.random.default_rng(0).permutation(len(components))[:_MAX_LANDMARKS]
    kernel = np.ones((len(components), len(landmarks)))
    for column, values in enumerate(components.T):
        levels, rank = np.unique(values, return_inverse=True)
        if len(levels) == 1:
            continue
        if column == 1:
            cosine = np.cos(np.radians(levels[:, None] - values[landmarks]))
            # A von Mises function, and half of one at the opposite direction for orientation tuning.
            same, opposite = (np.exp((sign * cosine - 1) / (np.pi * length_scale) ** 2) for sign in (1, -1))
            similarity = same + opposite / 2
        else:
            # Ranks suit levels that are spaced evenly on any scale, linear or logarithmic.
            distance = (np.arange(len(levels))[:, None] - rank[landmarks]) / (len(levels) - 1)
            similarity = np.exp(-0.5 * (distance / (2 * length_scale)) ** 2)
        kernel *= (_CONSTANT_SHARE + (1 - _CONSTANT_SHARE) * similarity)[rank]
    eigenvalues, vectors = np.linalg.eigh(kernel[landmarks])
    kept = eigenvalues > 1e-8 * eigenvalues[-1]
    by_component = kernel @ (vectors[:, kept] / np.sqrt(eigenvalues[kept]))
    # A trial's gratings count by their shares of its contrast.
    shares = conditions[..., 0] / (conditions[..., :1].sum(1) + 1e-20)
    features = np.zeros((len(conditions), by_component.shape[1]))
    np.add.at(features, np.nonzero(present)[0], shares[present, None] * by_component[index.ravel()])
    return features
