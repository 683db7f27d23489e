"""Cross-validated ridge regression on lagged features.

Ten lags of 6,000 features are too many for a Gram matrix, and 24,000 frames for a kernel. The Lanczos
iteration needs only products with the features, and one run of it serves every penalty at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from scipy.linalg import eigh_tridiagonal

from mtnet.errors import InputError, require_positive
from mtnet.fitting.journal import Journal
from mtnet.fitting.linear.lagged import LaggedProblem, LinearFit, weighted_mean

PENALTIES = tuple(np.logspace(-3, 3, 19).tolist())
# The norm of the gradient, relative to that at zero weights, at which to stop. Choosing a penalty needs less
# precision than the final solution.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 3e-3, 3e-4


def ridge(
    features: np.ndarray,
    responses: np.ndarray,
    *,
    lags: int = 10,
    folds: int = 5,
    penalties: Sequence[float] = PENALTIES,
    repeats: np.ndarray | None = None,
    max_passes: int = 300,
    journal: Journal | None = None,
    device: torch.device | None = None,
) -> LinearFit:
    """Minimize mean squared error + penalty x the sum of squared weights on standardized features.

    Each neuron gets the penalty with the least held-out error, and is then fitted to all frames.
    The search goes from strong penalties to weak ones, and ends once that error has risen.
    The other arguments are those of ``boosting.boost``, but ``journal`` records only whole searches and
    solutions: within one, the state is a vector for every pass so far, which is too much to save.
    """
    grid = np.sort([require_positive("Each of penalties", value) for value in np.atleast_1d(penalties)])
    if not len(grid):
        raise InputError("penalties must hold at least one positive number.")
    problem = LaggedProblem(features, responses, lags, folds, repeats, device)
    coefficients, chosen = problem.empty_coefficients(), np.full(len(problem.responses), grid[-1])
    converged, journal = True, journal or Journal()
    for neurons in problem.groups():
        if len(grid) > 1:
            passes = journal.iterations(max_passes)
            chosen[neurons], searched = journal.run_task(_choose_penalties, problem, neurons, grid, passes)
            converged &= searched
        passes = journal.iterations(max_passes)
        coefficients[neurons], solved = journal.run_task(_solve, problem, neurons, chosen[neurons], passes)
        converged &= solved
    return problem.result(coefficients, chosen, converged)


class _Lanczos:
    """Lanczos tridiagonalization of X' W X, for several problems at once. X is centred under each W."""

    def __init__(self, problem: LaggedProblem, responses: np.ndarray, weights: np.ndarray) -> None:
        self.problem, self.weights = problem, weights / weights.sum(1, keepdims=True)
        self.centred = responses - weighted_mean(responses, weights)[:, None]
        self.next_vector = problem.rmatvec(self.centred * self.weights)
        self.vector = np.zeros_like(self.next_vector)
        self.diagonal: list[np.ndarray] = []
        self.norms = [_norm(self.next_vector)]

    def advance(self, active: np.ndarray) -> np.ndarray:
        """One step for the ``active`` problems. Returns X times the new ``vector``: (problems, frames)."""
        norm = self.norms[-1][:, None, None]
        previous, self.vector = self.vector, self.next_vector / np.maximum(norm, 1e-30)
        projected = np.zeros_like(self.centred)
        projected[active] = self.problem.matvec(self.vector[active])
        projected -= weighted_mean(projected, self.weights)[:, None]
        self.diagonal.append(weighted_mean(projected**2, self.weights))
        self.next_vector[active] = self.problem.rmatvec((projected * self.weights)[active])
        self.next_vector -= self.diagonal[-1][:, None, None] * self.vector + norm * previous
        self.next_vector[~active] = 0
        self.norms.append(_norm(self.next_vector))
        return projected

    def solutions(self, row: int, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One problem's solutions in the Lanczos basis, (penalties, steps), and their gradients' norms."""
        norms = np.array(self.norms, np.float64)[:, row]
        values, vectors = eigh_tridiagonal(np.array(self.diagonal, np.float64)[:, row], norms[1:-1])
        unit = (vectors[0] / (np.maximum(values, 0) + penalties[:, None])) @ vectors.T
        return (norms[0] * unit).astype(np.float32), norms[-1] * np.abs(unit[:, -1])


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(vectors).sum((1, 2)))


def _choose_penalties(
    problem: LaggedProblem, neurons: list[int], penalties: np.ndarray, passes: Iterator[int]
) -> tuple[np.ndarray, bool]:
    """Return each neuron's penalty with the least cross-validated error, and whether the search converged."""
    held_out = np.concatenate([problem.held_out(neuron) for neuron in neurons])
    neuron_of_row = np.repeat(neurons, problem.folds)
    weights = problem.weights[neuron_of_row]
    lanczos = _Lanczos(problem, problem.responses[neuron_of_row], weights * ~held_out)
    projections: list[list[np.ndarray]] = [[] for _ in neuron_of_row]
    best, searching = np.full(len(neurons), len(penalties) - 1), np.ones(len(neurons), bool)
    for _ in passes:
        projected = lanczos.advance(np.repeat(searching, problem.folds))
        for index in np.flatnonzero(searching):
            errors, remaining = np.zeros((2, len(penalties)))
            for row in range(index * problem.folds, (index + 1) * problem.folds):
                projections[row].append(projected[row, held_out[row]])
                solutions, gradient = lanczos.solutions(row, penalties)
                residuals = solutions @ np.stack(projections[row]) - lanczos.centred[row, held_out[row]]
                errors += np.square(residuals) @ weights[row, held_out[row]]
                remaining = np.maximum(remaining, gradient)
            # Weak penalties converge last; the least error counts once the next weaker one is known.
            best[index] = errors.argmin()
            searching[index] = remaining[max(best[index] - 1, 0)] > _SEARCH_TOLERANCE
        if not searching.any():
            break
    return penalties[best], not searching.any()


def _solve(
    problem: LaggedProblem, neurons: list[int], penalties: np.ndarray, passes: Iterator[int]
) -> tuple[np.ndarray, bool]:
    """Return the coefficients (neurons, lags, features) on all frames, and whether they converged."""
    lanczos = _Lanczos(problem, problem.responses[neurons], problem.weights[neurons])
    coefficients, running = np.zeros_like(lanczos.vector), np.ones(len(neurons), bool)
    vectors: list[list[np.ndarray]] = [[] for _ in neurons]
    for _ in passes:
        lanczos.advance(running)
        for row in np.flatnonzero(running).tolist():
            vectors[row].append(lanczos.vector[row].copy())
            solution, remaining = lanczos.solutions(row, penalties[row : row + 1])
            coefficients[row] = np.tensordot(solution[0], vectors[row], 1)
            running[row] = remaining[0] > _FINAL_TOLERANCE
        if not running.any():
            break
    return coefficients, not running.any()
