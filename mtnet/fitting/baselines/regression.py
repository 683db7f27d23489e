"""A linear-nonlinear model of one neuron, by reduced-rank ridge regression on lagged features.

The stimulus covariance is taken to be a product of one over features and one over lags. That is exact for
white noise and makes each setting cost one small SVD. The chosen setting's time courses are then solved for
exactly. (``fitting.linear`` solves the full-rank problem, which takes many passes over the data.)
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

_FOLDS = 5
_RANKS = np.array([1, 2, 4, 8])
# Ridge penalties, as multiples of the largest eigenvalue of the features' covariance under the prior.
_PENALTIES = np.geomspace(1e-4, 1, 7)
_LAG_FUNCTIONS = 14
# Added to the diagonal of the correlation over lags, which is nearly singular for a slow movie.
_LAG_RIDGE = 0.03
_NONLINEARITY_BINS = 12


class RegressionFit(NamedTuple):
    """The prediction for every frame, (frames,), and an estimate of its r on new data."""

    prediction: np.ndarray
    cross_validated_r: float


def fit_linear_nonlinear(
    features: np.ndarray,
    response: np.ndarray,
    weights: np.ndarray,
    priors: np.ndarray,
    lags: int,
    nonlinear: bool = True,
) -> RegressionFit:
    """Fit a filter over features and lags, and then a static nonlinearity.

    The prior, penalty and rank are chosen by cross-validation over contiguous parts of the fitted frames.

    Args:
        features: (frames, features), about their means; 0 stands for a blank screen.
        response: (frames,), finite.
        weights: (frames,), such as the number of repeats; frames of weight 0 are only predicted.
        priors: (candidates, features), the relative prior variance of each feature's weight.
        lags: the filter's length in frames.
        nonlinear: whether there is a nonlinearity.
    """
    mean = np.average(response, weights=weights)
    residual, basis = (response - mean).astype(np.float32), lag_basis(lags)
    variance = np.average(residual**2, weights=weights)
    filters, scaled_r = _choose_filters(features, residual, weights, priors, basis)
    if not (scaled_r > 0 and variance > 0):
        return RegressionFit(np.full(len(response), mean), 0.0)
    design = np.hstack([_lagged(series, basis) for series in filters.T @ features.T])
    design -= np.average(design, axis=0, weights=weights)
    weighted = design * weights[:, None]
    gram = (weighted.T @ design).astype(np.float64)
    courses = np.linalg.solve(gram + 1e-4 * np.diag(gram.diagonal() + 1e-20), weighted.T @ residual)
    linear = mean + design @ courses.astype(np.float32)
    prediction = _static_nonlinearity(linear, response, weights) if nonlinear else linear
    # The nonlinearity has few parameters, so what it gains on the fitted frames holds for new ones.
    linear_explained = variance - np.average((response - linear) ** 2, weights=weights)
    full_explained = variance - np.average((response - prediction) ** 2, weights=weights)
    if not full_explained > linear_explained > 0:
        return RegressionFit(linear, scaled_r / np.sqrt(variance))
    return RegressionFit(prediction, scaled_r * np.sqrt(full_explained / linear_explained / variance))


def lag_basis(lags: int) -> np.ndarray:
    """(lags, functions): triangles that interpolate a time course, most finely at short lags."""
    if lags <= _LAG_FUNCTIONS:
        return np.eye(lags, dtype=np.float32)
    knots = np.unique(np.round((lags - 1) * np.linspace(0, 1, _LAG_FUNCTIONS) ** 1.6))
    triangles = [np.interp(np.arange(lags), knots, row) for row in np.eye(len(knots))]
    return np.stack(triangles, axis=1).astype(np.float32)


def _lagged(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(frames, functions): ``series`` filtered causally with each column of ``basis``."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(series, (len(basis) - 1, 0)), len(series))
    return (basis[::-1].T.copy() @ np.ascontiguousarray(windows)).T


def _choose_filters(
    features: np.ndarray, residual: np.ndarray, weights: np.ndarray, priors: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best setting's filters, (features, rank), and its cross-validated r times the response's SD."""
    fraction = (weights / weights.sum()).astype(np.float32)
    weighted = features * np.sqrt(fraction)[:, None]
    covariance = (weighted.T @ weighted).astype(np.float64)
    if not covariance.trace() > 1e-12:
        return np.zeros((features.shape[1], 1), np.float32), 0.0
    # (frames, functions): the response at later frames, so that its product with the features is the STA.
    later_response = _lagged((residual * fraction)[::-1], basis)[::-1].copy()
    edges = np.r_[0, np.searchsorted(fraction.cumsum(), np.arange(1, _FOLDS) / _FOLDS), len(fraction)]
    by_fold = np.stack([features[a:b].T @ later_response[a:b] for a, b in pairwise(edges)])
    by_fold = by_fold @ _lag_whitener(weighted, basis)
    best = (0.0, np.zeros((features.shape[1], 1)))
    for deviations in np.sqrt(priors):
        eigenvalues, rotation = np.linalg.eigh(covariance * np.outer(deviations, deviations))
        rotation = deviations[:, None] * rotation
        r, filters = _best_setting(rotation.T @ by_fold, eigenvalues.clip(0))
        best = max(best, (r, rotation @ filters), key=lambda pair: pair[0])
    return best[1].astype(np.float32), best[0]


def _best_setting(by_fold: np.ndarray, eigenvalues: np.ndarray) -> tuple[float, np.ndarray]:
    """Cross-validate penalty and rank, given each fold's STA, (folds, features, lags), in the eigenbasis."""
    total = by_fold.sum(0)
    # (penalties, 1, features, 1). Axis 1 is to hold the fit without each fold, and then the fit to all.
    scale = (eigenvalues + eigenvalues[-1] * _PENALTIES[:, None] + 1e-30)[:, None, :, None] ** -0.5
    whitened = scale * np.concatenate([total - by_fold, total[None]])
    courses = np.linalg.eigh(whitened.swapaxes(-1, -2) @ whitened)[1][..., ::-1]
    filters = scale * (whitened @ courses)
    # The time courses are orthonormal, so the components' covariances and variances add.
    covariance = (filters[:, :-1] * (by_fold @ courses[:, :-1])).sum((1, 2)).cumsum(-1)
    variance = (eigenvalues[:, None] * filters[:, :-1] ** 2).sum(2).mean(1).cumsum(-1)
    ranks = _RANKS.clip(max=min(total.shape))
    r = (covariance / np.sqrt(variance + 1e-30))[:, ranks - 1]
    penalty, rank = np.unravel_index(r.argmax(), r.shape)
    return float(r.max()), filters[penalty, -1, :, : ranks[rank]]


def _lag_whitener(features: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The inverse square root of the lag functions' covariance, from a few features' autocorrelation."""
    sample = features[:, :: max(1, features.shape[1] // 6)].copy()
    sample = (sample / (np.linalg.norm(sample, axis=0) + 1e-20)).astype(np.float32)
    products = [np.vdot(sample[lag:], sample[: max(0, len(sample) - lag)]) for lag in range(len(basis))]
    correlation = toeplitz(products) / (products[0] + 1e-20) + _LAG_RIDGE * np.eye(len(basis))
    eigenvalues, vectors = np.linalg.eigh(basis.T @ correlation @ basis)
    return vectors / np.sqrt(eigenvalues)


def _static_nonlinearity(linear: np.ndarray, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean response in bins of the linear prediction, interpolated (Chichilnisky 2001)."""
    order = np.flatnonzero(weights)[np.argsort(linear[weights > 0])]
    drive, counts, weight = linear[order], response[order], weights[order]
    # Bins follow spikes as well as frames, since a sparse neuron fires only in the drive's upper tail.
    mass = (weight / weight.sum() + 2 * weight * counts / (weight @ counts)).cumsum()
    bins = np.unique((mass * _NONLINEARITY_BINS / (mass[-1] + 1e-6)).astype(int), return_inverse=True)[1]
    x, y = (np.bincount(bins, weight * values) / np.bincount(bins, weight) for values in (drive, counts))
    if len(x) < 3:
        return linear
    slope = max(0.0, (y[-1] - y[-3]) / (x[-1] - x[-3] + 1e-20))
    return np.interp(linear, x, y) + slope * (linear - x[-1]).clip(min=0)
