"""Boosting with cross-validated early stopping (Nishimoto & Gallant 2011, Eqs. 5-9)."""

from operator import attrgetter
from typing import Any

import numpy as np
import torch

from mtnet.errors import require_count, require_positive
from mtnet.fitting.journal import Journal
from mtnet.fitting.linear.lagged import LaggedProblem, LinearFit, weighted_mean

# All gradients are recomputed when the steepest has fallen to this fraction of what it was.
_REFRESH_FRACTION = 0.7
# Held-out error is noisy from step to step, so a fold stops only this many steps past its least.
_PATIENCE = 100
# The attributes of a ``_Path`` that a pass changes, and so a journal must save.
_STATE = ("residual", "coefficients", "best", "steps", "best_steps", "error", "best_error", "finished")


def boost(
    features: np.ndarray,
    responses: np.ndarray,
    *,
    lags: int = 10,
    folds: int = 5,
    step: float = 0.002,
    candidates: int = 256,
    repeats: np.ndarray | None = None,
    max_passes: int = 300,
    journal: Journal | None = None,
    device: torch.device | None = None,
) -> LinearFit:
    """Move the weight with the steepest gradient by a fixed step, until held-out error rises.

    Each fold keeps the weights of its least held-out error, and the folds are averaged. The paper
    computes every gradient at every step. Here a pass over the data does so, and the steps until
    the next pass choose among the ``candidates`` steepest, whose gradients are updated exactly.

    Args:
        features: (frames, features); float32 in Fortran order is used without a copy.
        responses: (frames, neurons), NaN where not recorded.
        step: in SDs of the response for each SD of the feature.
        repeats: (frames, neurons), how many presentations each response is the mean of.
        journal: records the passes, so that an interrupted fit can go on.
        device: for the passes over the data; the CPU by default.
    """
    require_positive("step", step)
    require_count("candidates", candidates)
    problem = LaggedProblem(features, responses, lags, folds, repeats, device)
    coefficients, steps, converged = problem.empty_coefficients(), np.zeros(len(problem.responses)), True
    workspace = np.empty((min(candidates, coefficients[0].size) + 2, len(features)), np.float32)
    journal = journal or Journal()

    def fit_group(neurons: list[int]) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the folds' mean coefficients and numbers of steps, and whether every fold stopped."""
        paths = [_Path(problem, n, held_out, step) for n in neurons for held_out in problem.held_out(n)]

        def restore(states: list[list[Any]]) -> None:
            for path, state in zip(paths, states, strict=True):
                vars(path).update(zip(_STATE, state, strict=True))

        for _ in journal.loop(max_passes, lambda: list(map(attrgetter(*_STATE), paths)), restore):
            running = [path for path in paths if not path.finished]
            if not running:
                break
            gradients = problem.rmatvec(np.stack([path.training_residual() for path in running]))
            for path, gradient in zip(running, gradients, strict=True):
                path.advance(gradient.ravel(), workspace)
        mean, mean_steps = np.zeros_like(coefficients[neurons]), np.zeros(len(neurons))
        for index, path in enumerate(paths):
            mean[index // folds] += path.best.reshape(lags, -1) / folds
            mean_steps[index // folds] += path.best_steps / folds
        return mean, mean_steps, all(path.finished for path in paths)

    for neurons in problem.groups():
        coefficients[neurons], steps[neurons], finished = journal.run_task(fit_group, neurons)
        converged &= finished
    return problem.result(coefficients, steps, converged)


class _Path:
    """One neuron's boosting path in one fold. ``residual`` is scaled by the root of each frame's weight."""

    def __init__(self, problem: LaggedProblem, neuron: int, held_out: np.ndarray, step: float) -> None:
        self.problem, self.held_out = problem, np.flatnonzero(held_out)
        response, weights = problem.responses[neuron], problem.weights[neuron]
        self.root_weight = np.sqrt(weights)
        self.training_root_weight = self.root_weight * ~held_out
        centred = response - weighted_mean(response, weights * ~held_out)
        self.residual = centred * self.root_weight
        self.step = step * float(np.sqrt(weighted_mean(centred**2, weights)))
        self.coefficients = np.zeros(problem.lags * len(problem.features), np.float32)
        self.best = self.coefficients.copy()
        self.steps = self.best_steps = 0
        # The held-out squared error, less that at the start.
        self.error = self.best_error = 0.0
        self.finished = False

    def training_residual(self) -> np.ndarray:
        return self.residual * self.training_root_weight

    def advance(self, full_gradient: np.ndarray, workspace: np.ndarray) -> None:
        """Step among the steepest weights until the gradients have fallen enough to be computed anew."""
        size = len(workspace) - 2
        chosen = np.argpartition(-np.abs(full_gradient), size - 1)[:size]
        self.problem.columns(chosen, self.root_weight, workspace[:size])
        # With these two more rows, one Gram matrix also gives the gradients and the means.
        workspace[-2], workspace[-1] = self.residual, self.root_weight
        training, held_out, means = self._gram_matrices(workspace)
        gradient, held_out_gradient = training[size, :size].copy(), held_out[size, :size].copy()
        refresh_threshold, first_step = _REFRESH_FRACTION * np.abs(gradient).max(), self.steps
        change = np.zeros(size, np.float32)
        while True:
            index = np.abs(gradient).argmax()
            steepest = abs(gradient[index])
            # Below the second bound, a step overshoots so far that the training error rises.
            if steepest < refresh_threshold or steepest <= 0.501 * self.step * training[index, index]:
                break
            move = np.copysign(self.step, gradient[index])
            self.error += move * (move * held_out[index, index] - 2 * held_out_gradient[index])
            gradient -= move * training[index, :size]
            held_out_gradient -= move * held_out[index, :size]
            change[index] += move
            self.steps += 1
            if self.error < self.best_error:
                self.best_error, self.best_steps, best_change = self.error, self.steps, change.copy()
        if self.best_steps > first_step:
            self.best = self.coefficients.copy()
            self.best[chosen] += best_change
        self.coefficients[chosen] += change
        mean_change = float(change @ means[:size])
        self.residual = self.residual - change @ workspace[:size] + mean_change * self.root_weight
        self.finished = self.steps == first_step or self.steps - self.best_steps >= _PATIENCE

    def _gram_matrices(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Training and held-out inner products of the rows about their training means, and those means."""
        part = rows.take(self.held_out, axis=1)
        held_out = (part @ part.T).astype(np.float64)
        training = rows @ rows.T - held_out
        means = training[-1] / training[-1, -1]
        centring = np.eye(len(rows))
        centring[:, -1] -= means
        return centring @ training @ centring.T, centring @ held_out @ centring.T, means
