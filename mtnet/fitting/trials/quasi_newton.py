"""Full-batch minimization of many independent problems at once: starts, neurons or resamples.

``torch.optim.LBFGS`` and SciPy solve one problem at a time, so a sum of problems would share one
step length and stop together. Here each has its own curvature, line search and stopping test, while
every round costs a single batched evaluation of those that are still running.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from mtnet.fitting.journal import Journal
from mtnet.fitting.trials.curvature import DenseCurvature, LimitedCurvature
from mtnet.layers import Quantity

Loss = Callable[[Tensor, Tensor], Tensor]

MOST_DENSE = 400
_LONGEST_STEP = 2.0
_SHORTEST_STEP = 1e-7
_SUFFICIENT_DECREASE = 1e-4
# One small step may only mean that the curvature is still overestimated.
_QUIET_STEPS = 3


@dataclass(frozen=True)
class Minimum:
    """Where each problem ended.

    Attributes:
        parameters: (problems, size), in float64.
        loss: (problems,).
        converged: (problems,); false if the evaluations ran out, or the loss at the start was not finite.
        evaluations: (problems,), of the loss with its gradient.
    """

    parameters: Tensor
    loss: Tensor
    converged: Tensor
    evaluations: Tensor


def minimize(
    loss: Loss,
    start: Tensor,
    lower: Tensor | float = -torch.inf,
    upper: Tensor | float = torch.inf,
    *,
    hessian: Tensor | None = None,
    max_evaluations: int = 1000,
    tolerance: float = 1e-3,
    batch_size: int | None = None,
    journal: Journal | None = None,
) -> Minimum:
    """Projected BFGS within bounds; beyond 400 parameters a problem, its limited-memory form.

    Args:
        loss: maps parameters (k, size), of ``start``'s type, and the k problems' indices to losses (k,).
            Rows must not interact. Sum it in float64, or rounding will end the search early.
        start: (problems, size), scaled so that a change of 1 is large but sensible.
        lower, upper: broadcast to ``start``. Where they are equal, the parameter is fixed.
        hessian: (size, size) or (problems, size, size), positive definite: a first guess of the curvature.
        tolerance: a problem stops once it has gained, and expects to gain, less than this for three steps.
        batch_size: the most rows that ``loss`` gets at once; it bounds memory.
        journal: records the search, so that an interrupted one can go on.
    """
    problems, size = start.shape
    point = start.detach().double()
    low, high = (torch.as_tensor(bound).to(point).expand_as(point) for bound in (lower, upper))
    point = point.clamp(low, high)
    everyone = torch.arange(problems, device=point.device)
    value, gradient = evaluate(loss, inside(point.to(start.dtype), low, high), everyone, batch_size)
    dense = size <= MOST_DENSE or hessian is not None
    curvature = DenseCurvature(gradient, hessian) if dense else LimitedCurvature(gradient)
    step, gained = torch.zeros_like(point), torch.zeros_like(value)
    quiet, evaluations = torch.zeros_like(everyone), torch.ones_like(everyone)
    running, converged = value.isfinite(), torch.zeros_like(value, dtype=torch.bool)
    has_moved = running.clone()
    # All of these change in place.
    state = [point, value, gradient, step, gained, quiet, evaluations, running, converged, has_moved]
    state += [part for part in vars(curvature).values() if isinstance(part, Tensor)]

    def restore(saved: list[Tensor]) -> None:
        for part, earlier in zip(state, saved, strict=True):
            part.copy_(earlier)

    for _ in (journal or Journal()).rounds(max_evaluations - 1, lambda: state, restore):
        moved = everyone[has_moved]
        if len(moved):
            step[moved] = _step(
                curvature, moved, gradient[moved], (low - point)[moved], (high - point)[moved]
            )
            expected = -0.5 * (step[moved] * gradient[moved]).sum(1)
            quiet[moved] = (quiet[moved] + 1) * (torch.maximum(expected, gained[moved]) < tolerance)
        converged |= running & ((quiet >= _QUIET_STEPS) | (step.abs().amax(1) < _SHORTEST_STEP))
        running &= ~converged
        rows = everyone[running]
        if not len(rows):
            break
        trial = (point[rows] + step[rows]).clamp(low[rows], high[rows])
        probe = inside(trial.to(start.dtype), low[rows], high[rows])
        new_value, new_gradient = evaluate(loss, probe, rows, batch_size)
        evaluations[rows] += 1
        change, rise = trial - point[rows], new_value - value[rows]
        slope = (change * gradient[rows]).sum(1)
        accepted = rise < _SUFFICIENT_DECREASE * slope.clamp(max=0)
        # A refused step shrinks toward the minimum of the parabola through what is known of its line.
        step[rows] *= (-slope / (2 * (rise - slope))).nan_to_num(0.0).clamp(0.1, 0.5)[:, None]
        moved = rows[accepted]
        has_moved.copy_(torch.isin(everyone, moved))
        if len(moved):
            curvature.update(moved, change[accepted], new_gradient[accepted] - gradient[moved])
            point[moved], gradient[moved] = trial[accepted], new_gradient[accepted]
            value[moved], gained[moved] = new_value[accepted], -rise[accepted]
    return Minimum(point, value, converged, evaluations)


def minimize_module(
    module: nn.Module, loss: Callable[[], Tensor], *, max_evaluations: int = 1000, tolerance: float = 1e-3
) -> Minimum:
    """Minimize a scalar ``loss()`` over ``module``'s unfrozen parameters, in place and within bounds."""
    parameters = list(trainable(module).values())

    def load(row: Tensor) -> None:
        with torch.no_grad():
            for parameter, part in zip(parameters, row.split([p.numel() for p in parameters]), strict=True):
                parameter.copy_(part.view_as(parameter))

    def in_place(rows: Tensor, _: Tensor) -> Tensor:
        load(rows[0])
        value = loss()
        parts = torch.autograd.grad(value, parameters, allow_unused=True, materialize_grads=True)
        # A stand-in with the loss's value and gradient, since the module holds its own parameters.
        return value.detach().double() + ((rows - rows.detach()) * nn.utils.parameters_to_vector(parts)).sum(
            1
        )

    lower, upper = (nn.utils.parameters_to_vector(side.values()) for side in bounds(module))
    start = nn.utils.parameters_to_vector(parameters)[None]
    minimum = minimize(in_place, start, lower, upper, max_evaluations=max_evaluations, tolerance=tolerance)
    load(minimum.parameters[0])
    return minimum


def trainable(module: nn.Module) -> dict[str, nn.Parameter]:
    """The parameters that are not frozen, by name."""
    return {name: parameter for name, parameter in module.named_parameters() if parameter.requires_grad}


def bounds(module: nn.Module) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The lowest and highest raw values of each trainable parameter, in its shape."""
    lower, upper = {}, {}
    for name, parameter in trainable(module).items():
        owner = module.get_submodule(name.rpartition(".")[0])
        low, high = (owner.lowest, owner.highest) if isinstance(owner, Quantity) else (-torch.inf, torch.inf)
        lower[name], upper[name] = (
            parameter.new_full(parameter.shape, low),
            parameter.new_full(parameter.shape, high),
        )
    return lower, upper


def inside(points: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """``points`` just within their bounds, on which a ``clamp`` in the loss would have no gradient."""
    margin = 2 * torch.finfo(points.dtype).eps * (1 + points.abs()) * (upper > lower)
    return points.clamp(lower.to(points) + margin, upper.to(points) - margin)


def evaluate(
    loss: Loss, points: Tensor, rows: Tensor, batch_size: int | None = None
) -> tuple[Tensor, Tensor]:
    """Losses and gradients in float64; the loss is infinite wherever either is not finite."""
    values, gradients, size = [], [], batch_size or len(rows)
    for batch, batch_rows in zip(points.detach().split(size), rows.split(size), strict=True):
        with torch.enable_grad():
            value = loss(batch.requires_grad_(), batch_rows)
            gradients.append(torch.autograd.grad(value.sum(), batch)[0])
        values.append(value.detach())
    value, gradient = torch.cat(values), torch.cat(gradients)
    finite = value.isfinite() & gradient.isfinite().all(1)
    return value.double().where(finite, torch.inf), gradient.double().where(finite[:, None], 0.0)


def _step(
    curvature: DenseCurvature | LimitedCurvature, rows: Tensor, gradient: Tensor, down: Tensor, up: Tensor
) -> Tensor:
    """The quasi-Newton step that goes no further than ``down`` (0 or less) and ``up``."""
    free = ~(((down >= 0) & (gradient >= 0)) | ((up <= 0) & (gradient <= 0)))
    step = curvature.step(rows, gradient, free)
    # Parameters that sit on a bound and would be pushed through it stay there, and the rest solve again.
    for _ in range(3):
        blocked = ((down >= 0) & (step < 0)) | ((up <= 0) & (step > 0))
        if not blocked.any():
            break
        free &= ~blocked
        step = curvature.step(rows, gradient, free)
    return step * (_LONGEST_STEP / step.abs().amax(1, keepdim=True)).clamp(max=1)
