"""Linear regression on delayed copies of features, without ever making the copies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from mtnet.errors import InputError, require_count

_ROWS_PER_CHUNK = 4096
# Features stay on a GPU if they take less than this share of its free memory; others cross at each pass.
_RESIDENT_SHARE = 0.7
# Neurons are solved together, for larger matrix products, up to this many neurons times frames.
_MAX_NEURONS, _MAX_RESPONSES = 12, 600_000
# Each fold is this many separate stretches, so that slow drift in a recording is shared by all folds.
_STRETCHES_PER_FOLD = 4


@dataclass(frozen=True)
class LinearFit:
    """A solved regression: response(t) = intercept + sum_lag weights[:, lag] . features(t - lag).

    Attributes:
        weights: (neurons, lags, features), in the features' own units.
        intercept: (neurons,).
        regularization: (neurons,); boosting's mean number of steps, or ridge's penalty.
        converged: false if the solver ran out of passes over the data.
    """

    weights: np.ndarray
    intercept: np.ndarray
    regularization: np.ndarray
    converged: bool

    def predict(self, features: np.ndarray) -> np.ndarray:
        """Map features (frames, features) to (frames, neurons). Frames before the first repeat it."""
        by_lag = self.weights @ np.asarray(features, np.float32).T
        frames = np.arange(len(features))
        total = sum(by_lag[:, lag, np.maximum(frames - lag, 0)] for lag in range(by_lag.shape[1]))
        return np.transpose(total) + self.intercept


class LaggedProblem:
    """The design matrix X of standardized features at every lag, with the responses, weights and folds.

    Attributes:
        features: (features, frames), as given; ``mean`` and ``scale`` standardize them on the fly.
        responses, weights: (neurons, frames). The weight is 0 where the response is NaN, and for
            the first ``lags - 1`` frames, whose past is unknown.
        device: where the products with all the features are made, which are most of a solver's work.
    """

    def __init__(
        self,
        features: np.ndarray,
        responses: np.ndarray,
        lags: int,
        folds: int,
        repeats: np.ndarray | None,
        device: torch.device | None = None,
    ) -> None:
        require_count("lags", lags)
        require_count("folds", folds, least=2)
        if np.ndim(features) != 2 or np.ndim(responses) != 2 or len(features) != len(responses):
            raise InputError(
                "Expected features (frames, features) and responses (frames, neurons); "
                f"got {np.shape(features)} and {np.shape(responses)}."
            )
        if len(features) < lags:
            raise InputError(f"{lags} lags need at least as many frames; got {len(features)}.")
        self.lags, self.folds = lags, folds
        self.features = np.ascontiguousarray(np.transpose(features), np.float32)
        self.mean = np.array([row.mean(dtype=np.float64) for row in self.features], np.float32)
        if not np.isfinite(self.mean).all():
            raise InputError(f"Feature {np.argmin(np.isfinite(self.mean))} holds NaN or infinite values.")
        deviation = np.array([row.std() for row in self.features])
        # A feature that varies by rounding alone gets no weight.
        varies = deviation > 1e-5 * np.abs(self.mean)
        self.scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=varies)
        by_neuron = np.ascontiguousarray(np.transpose(responses), np.float32)
        self.weights = (~np.isnan(by_neuron)).astype(np.float32)
        if repeats is not None:
            self.weights *= np.transpose(repeats)
        self.weights[:, : lags - 1] = 0
        self.responses = np.nan_to_num(by_neuron, copy=False)
        self.device = None if device is None or device.type == "cpu" else device
        if self.device:
            room = torch.cuda.mem_get_info(self.device)[0] if self.device.type == "cuda" else np.inf
            fits = self.features.nbytes < _RESIDENT_SHARE * room
            self._tensor = torch.from_numpy(self.features).to(self.device if fits else "cpu")

    def groups(self) -> Iterator[list[int]]:
        """Yield batches of the neurons that have enough recorded frames, and a response that varies."""
        neurons = [
            neuron
            for neuron, (response, weight) in enumerate(zip(self.responses, self.weights, strict=True))
            if np.count_nonzero(weight) >= self.folds * _STRETCHES_PER_FOLD and np.ptp(response[weight > 0])
        ]
        size = int(np.clip(_MAX_RESPONSES // self.features.shape[1], 1, _MAX_NEURONS))
        return (neurons[start : start + size] for start in range(0, len(neurons), size))

    def held_out(self, neuron: int) -> np.ndarray:
        """(folds, frames): whether each fold holds each of the neuron's recorded frames out."""
        recorded = self.weights[neuron] > 0
        stretch = (recorded.cumsum() - 1) * self.folds * _STRETCHES_PER_FOLD // recorded.sum()
        return (stretch % self.folds == np.arange(self.folds)[:, None]) & recorded

    def rmatvec(self, residuals: np.ndarray) -> np.ndarray:
        """X' r, from (problems, frames) to (problems, lags, features). r must be 0 where the weight is 0."""
        padded = np.pad(residuals, [(0, 0), (0, self.lags - 1)])
        total = np.zeros((len(residuals) * self.lags, len(self.features)), np.float32)
        for start, stop in self._chunks():
            ahead = np.stack([padded[:, start + lag : stop + lag] for lag in range(self.lags)], axis=1)
            total += self._product(ahead.reshape(len(total), -1), start, stop, transposed=True)
        offset = residuals.sum(1)[:, None, None] * self.mean
        return (total.reshape(len(residuals), self.lags, -1) - offset) * self.scale

    def matvec(self, coefficients: np.ndarray) -> np.ndarray:
        """X b: (problems, lags, features) to (problems, frames), valid from frame ``lags - 1``."""
        raw = coefficients * self.scale
        total = np.zeros((len(raw), self.features.shape[1] + self.lags - 1), np.float32)
        for start, stop in self._chunks():
            by_lag = self._product(raw.reshape(-1, len(self.features)), start, stop)
            for lag in range(self.lags):
                total[:, start + lag : stop + lag] += by_lag[lag :: self.lags]
        return total[:, : self.features.shape[1]] - (raw @ self.mean).sum(1, keepdims=True)

    def columns(self, indices: np.ndarray, factor: np.ndarray, out: np.ndarray) -> None:
        """Fill ``out``'s rows with the columns of X at flat (lag, feature) indices, times ``factor``."""
        for row, lag, feature in zip(out, *np.divmod(indices, len(self.features)), strict=True):
            row[:lag] = 0
            np.subtract(self.features[feature, : len(row) - lag], self.mean[feature], out=row[lag:])
            row *= factor
            row *= self.scale[feature]

    def empty_coefficients(self) -> np.ndarray:
        """Zeros, as (neurons, lags, features)."""
        return np.zeros((len(self.responses), self.lags, len(self.features)), np.float32)

    def result(self, coefficients: np.ndarray, regularization: np.ndarray, converged: bool) -> LinearFit:
        """Convert standardized coefficients to the features' own units, and fit the intercept."""
        offset = np.zeros(len(coefficients))
        for start in range(0, len(offset), _MAX_NEURONS):
            part = slice(start, start + _MAX_NEURONS)
            residuals = self.responses[part] - self.matvec(coefficients[part])
            offset[part] = weighted_mean(residuals, self.weights[part])
        weights = coefficients * self.scale
        return LinearFit(weights, offset - (weights @ self.mean).sum(1), regularization, converged)

    def _product(self, left: np.ndarray, start: int, stop: int, transposed: bool = False) -> np.ndarray:
        """``left`` times the features' frames ``start`` to ``stop - 1``, or times their transpose."""
        if self.device is None:
            frames = self.features[:, start:stop]
            return left @ (frames.T if transposed else frames)
        right = self._tensor[:, start:stop].to(self.device)
        return (torch.from_numpy(left).to(right) @ (right.T if transposed else right)).cpu().numpy()

    def _chunks(self) -> Iterator[tuple[int, int]]:
        frames = self.features.shape[1]
        return ((start, min(start + _ROWS_PER_CHUNK, frames)) for start in range(0, frames, _ROWS_PER_CHUNK))


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the last axis; 0 where all weights are 0."""
    return (values * weights).sum(-1) / np.maximum(weights.sum(-1), 1e-30)
