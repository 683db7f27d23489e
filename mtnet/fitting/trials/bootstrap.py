"""The bootstrap for models of trial tables: refits to resampled trials, all in one batch."""

import copy

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Recording
from mtnet.errors import require_count, warn
from mtnet.fitting.trials.objective import Objective, objectives
from mtnet.fitting.trials.quasi_newton import MAX_DENSE_SIZE, clamp_strictly, evaluate, minimize
from mtnet.models import Cascade

# The step of the central differences, in raw units.
_DIFFERENCE_STEP = 0.01
_STALE_KEYS = ("scores", "training_loss")
# A floor on the Hessian's eigenvalues, in nats. Without it the first step would leap along flat directions.
_MIN_EIGENVALUE = 0.1


def bootstrap(
    model: Cascade,
    recording: Recording,
    resamples: int = 100,
    seed: int = 0,
    *,
    max_evaluations: int = 1000,
    tolerance: float = 1e-3,
) -> list[Cascade]:
    """Copies of a fitted ``model``, each refitted to a resample of the recording's training trials.

    Every refit starts from the model, with the curvature of its loss, and stops by the same test as a
    single fit. Frozen parameters stay as they are. A copy's ``about["converged"]`` has a flag a neuron.
    """
    require_count("resamples", resamples)
    random = np.random.default_rng(seed)
    refits = [copy.deepcopy(model) for _ in range(resamples)]
    converged = np.ones((resamples, len(model.neurons)), dtype=bool)
    for objective in objectives(model, recording.select(model.neurons).blocks_in("train")):
        problems = len(objective.start)
        resample, problem = torch.cartesian_prod(torch.arange(resamples), torch.arange(problems)).T
        hessian = _hessians(objective)[problem] if objective.start.shape[1] <= MAX_DENSE_SIZE else None
        weights = resampling_weights(objective.table.condition, resamples, random)
        found = minimize(
            objective.loss(weights, problem, resample),
            objective.start[problem],
            objective.lower[problem],
            objective.upper[problem],
            hessian=hessian,
            max_evaluations=max_evaluations,
            tolerance=tolerance,
            batch_size=objective.batch_size,
        )
        converged[:, objective.neurons] = found.converged.view(resamples, problems).cpu().numpy()
        for refit, points in zip(refits, found.parameters.split(problems), strict=True):
            objective.load(refit, points)
    for refit, flags in zip(refits, converged, strict=True):
        refit.about = {key: value for key, value in model.about.items() if key not in _STALE_KEYS}
        refit.about["converged"] = flags.tolist()
    if unfinished := int((~converged.all(1)).sum()):
        warn(f"{unfinished} of {resamples} refits had not converged, so their spread may be too small.")
    return refits


def resampling_weights(condition: np.ndarray, resamples: int, random: np.random.Generator) -> np.ndarray:
    """(resamples, trials): how much each trial counts when trials are redrawn within their ``condition``.

    The conditions that were shown once form one group. A group of n is drawn n - 1 times and scaled
    back to n (Rao & Wu 1988); n draws would understate the variance by a factor (n - 1) / n.
    """
    group = np.where(np.bincount(condition)[condition] > 1, condition, -1)
    order = np.argsort(group, kind="stable")
    _, first, sizes = np.unique(group[order], return_index=True, return_counts=True)
    draws = np.maximum(sizes - 1, 1)
    low, size, draw_weight = first.repeat(draws), sizes.repeat(draws), (sizes / draws).repeat(draws)
    drawn = order[low + random.integers(size, size=(resamples, len(size)))]
    return np.stack([np.bincount(trials, draw_weight, len(condition)) for trials in drawn])


def _hessians(objective: Objective) -> Tensor:
    """Positive definite Hessians (problems, size, size), by central differences on the original data."""
    problems, size = objective.start.shape
    identity = torch.eye(size).to(objective.start)
    start, lower, upper = (part[:, None] for part in (objective.start, objective.lower, objective.upper))
    offsets = _DIFFERENCE_STEP * identity
    points = torch.stack([clamp_strictly(start + side * offsets, lower, upper) for side in (1, -1)])
    problem = torch.arange(problems).repeat_interleave(size).repeat(2)
    loss = objective.unweighted_loss(problem)
    _, gradients = evaluate(loss, points.flatten(0, 2), torch.arange(len(problem)), objective.batch_size)
    ahead, behind = gradients.view(points.shape)
    span = (points[0] - points[1]).diagonal(dim1=1, dim2=2).double()
    free = span > 0
    hessian = ((ahead - behind) / span[..., None]).where(free[:, None] & free[..., None], 0.0)
    values, vectors = torch.linalg.eigh((hessian + hessian.mT) / 2)
    return vectors * values.abs().clamp(min=_MIN_EIGENVALUE)[:, None] @ vectors.mT
