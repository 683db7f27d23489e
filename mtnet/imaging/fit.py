"""Infer a population's receptive field from its orientation profiles, as Rasch et al. (2013) did."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from mtnet.analysis.motion_streaks import inversion_speed, spatial_frequency_for
from mtnet.errors import InputError, require_choice, require_count, warn
from mtnet.fitting.context import FitContext
from mtnet.fitting.monitor import FitMonitor
from mtnet.fitting.trials.quasi_newton import minimize
from mtnet.imaging.tables import ProfileTable
from mtnet.layers.formulas.population_field import PopulationField
from mtnet.models import Cascade
from mtnet.models.rasch import population_of

# The paper's physiological limits, in the order of PopulationField's arguments.
BOUNDS = {
    "spatial_frequency": (0.1, 20.0),
    "temporal_frequency": (0.1, 20.0),
    "spatial_bandwidth": (0.1, 10.0),
    "temporal_bandwidth": (0.1, 10.0),
    "aspect_ratio": (1.0, 2.0),
}
# As in the paper, an interval ends where 1 - r is this many times its least value.
_INTERVAL_LOSS_RATIO = 1.05
LANDSCAPE_FREQUENCIES = np.geomspace(*BOUNDS["spatial_frequency"], 41)
# Parameter vectors that are evaluated at once, and the steps with which an interval's end is bracketed.
_BATCH_SIZE = 16


class Estimate(NamedTuple):
    """A value with its interval, and whether that reaches one of the ``BOUNDS``."""

    value: float
    low: float
    high: float
    at_bound: bool = False


@dataclass(frozen=True)
class ProfileFit:
    """What ``fit_profiles`` found.

    Attributes:
        estimates: the free parameters, "preferred_speed" (TF / SF) and "critical_speed".
        predicted: the fit to each row of the table, in its units.
        landscape: call it for the correlation at each (temporal, spatial) pair of ``LANDSCAPE_FREQUENCIES``,
            with the other parameters at their best.
    """

    correlation: float
    estimates: dict[str, Estimate]
    predicted: np.ndarray
    landscape: Callable[[], np.ndarray]


class _CorrelationLoss:
    """1 - Pearson's r between the table and fields given by the logarithms of their five parameters."""

    def __init__(self, template: PopulationField, table: ProfileTable, own_offsets: bool) -> None:
        self.template, self.table = template, table
        group = table.profile if own_offsets else np.zeros_like(table.profile)
        self.group, self.sizes = torch.as_tensor(group), torch.as_tensor(np.bincount(group))
        self.measured = self.centred(torch.as_tensor(table.response))
        if not self.measured.abs().max() > 1e-9 * np.abs(table.response).max():
            raise InputError(f"{table.source}: the profiles are flat, so there is nothing to fit.")

    def field(self, log_parameters: Tensor) -> PopulationField:
        values: dict[str, Any] = dict(zip(BOUNDS, log_parameters.exp().unbind(-1), strict=True))
        return replace(self.template, **values)

    def centred(self, values: Tensor) -> Tensor:
        """Subtract each profile's mean, or the table's, from (..., rows) values.

        The paper subtracts the minimum, which is noisier.
        """
        sums = values.new_zeros(*values.shape[:-1], len(self.sizes)).index_add(-1, self.group, values)
        return values - (sums / self.sizes)[..., self.group]

    def unit_predictions(self, log_parameters: Tensor) -> Tensor:
        """The centred predictions, scaled to a norm of 1: (..., 5) to (..., rows)."""
        predicted = self.table.predict(self.field(log_parameters[..., None, None, :]))
        # A filter that no stimulus reaches gives only its spectrum's floor, which must not be scaled up.
        return torch.nn.functional.normalize(self.centred(predicted), dim=-1, eps=1e-8)

    def __call__(self, log_parameters: Tensor) -> Tensor:
        return 1 - self.unit_predictions(log_parameters) @ self.measured / self.measured.norm()


def fit_profiles(
    model: Cascade,
    table: ProfileTable,
    *,
    free: Sequence[str] | None = None,
    own_offsets: bool = True,
    starts: int = 8,
    seed: int = 0,
    max_evaluations: int = 1000,
    context: FitContext | None = None,
) -> ProfileFit:
    """Set ``model``'s parameters, within ``BOUNDS``, so that its profiles correlate best with the table's.

    Args:
        free: names from ``BOUNDS``. By default all for gratings, and the temporal frequency alone for
            dots, whose profiles tell little but the critical speed. Frozen parameters are never free.
        own_offsets: give each profile a baseline of its own, rather than one for the table.
        starts: the first is the model as it stands, and the others are drawn within the bounds.
        context: the run in whose folder the search is saved, and from which it resumes.
    """
    require_count("starts", starts)
    population = population_of(model)
    names = [free] if isinstance(free, str) else free
    for name in names or []:
        require_choice("free", name, BOUNDS)
    usual = ["temporal_frequency"] if table.kind == "dots" else list(BOUNDS)
    wanted = usual if names is None else names
    is_free = [name in wanted and population.get_parameter(f"{name}.raw").requires_grad for name in BOUNDS]
    if not any(is_free):
        raise InputError(f"No parameter is left to fit; free one or more of {', '.join(BOUNDS)}.")
    if table.kind == "dots" and sum(is_free) > 1:
        warn(
            "Profiles of dots tell little but the critical speed, so free parameters trade against each "
            "other by far more than their intervals show. See the landscape, or free only one."
        )
    with torch.no_grad():
        template = population.field(torch.float64)
        given = torch.stack([getattr(template, name) for name in BOUNDS]).log().cpu()
    limits = torch.tensor(list(BOUNDS.values()), dtype=torch.float64).log().T
    lower, upper = limits.where(torch.tensor(is_free), given)
    loss_of = _CorrelationLoss(template, table, own_offsets)

    draws = torch.rand(starts - 1, len(BOUNDS), generator=torch.Generator().manual_seed(seed))
    start = torch.cat([given[None], lower + draws * (upper - lower)])
    found = minimize(
        # For Gaussian noise, this is the negative log-likelihood in nats near a good fit.
        lambda log_parameters, _: len(table.response) / 2 * (loss_of(log_parameters) + 1e-12).log(),
        start,
        lower,
        upper,
        max_evaluations=max_evaluations,
        batch_size=_BATCH_SIZE,
        journal=FitMonitor(context or FitContext()).journal(model, max_evaluations),
    )
    best = found.parameters[found.loss.argmin()]
    for name, value in zip(BOUNDS, best.exp(), strict=True):
        model.quantities()[f"population.{name}"].set(value)
    fit = _summarize_fit(loss_of, best, lower, upper)
    if fit.correlation < 0.5:
        warn(
            f"{table.source}: the best fit reaches only r = {fit.correlation:.2f}, so its parameters mean "
            "little. Check that responses rise with activity, and that orientation is the preferred "
            "direction of drift, not that of the bars."
        )
    return fit


@torch.no_grad()
def _summarize_fit(loss_of: _CorrelationLoss, best: Tensor, lower: Tensor, upper: Tensor) -> ProfileFit:
    """Find the intervals around ``best``. It, ``lower`` and ``upper`` are (5,) log parameters.

    The critical speed's interval is the worst case as any one parameter goes to an end of its own.
    """
    error, axes = float(loss_of(best)), torch.eye(len(BOUNDS), dtype=best.dtype)
    estimates, interval_ends = {}, [best]

    def estimate(log_value: Tensor, direction: Tensor) -> Estimate:
        (down, floored), (up, capped) = (
            _interval_extent(loss_of, best, way, lower, upper) for way in (-direction, direction)
        )
        value = float(log_value.exp())
        return Estimate(value, value * math.exp(-down), value * math.exp(up), floored or capped)

    for name, axis, log_value, is_free in zip(BOUNDS, axes, best, lower < upper, strict=True):
        if is_free:
            estimates[name] = estimate(log_value, axis)
            ends = estimates[name].low, estimates[name].high
            interval_ends += [best + axis * (math.log(end) - log_value) for end in ends]
    # Log speed is log TF (axis 1) less log SF (axis 0). Its interval moves whichever of them are free.
    across = (axes[1] - axes[0]) * (lower < upper)
    if across.any():
        estimates["preferred_speed"] = estimate(best[1] - best[0], across / across.abs().sum())
    radius = best.new_tensor(loss_of.table.dot_radius)
    speeds = [float(inversion_speed(loss_of.field(end), radius)) for end in interval_ends]
    estimates["critical_speed"] = Estimate(speeds[0], float(np.min(speeds)), float(np.max(speeds)))

    @cache
    def landscape() -> np.ndarray:
        log_parameters = torch.as_tensor(np.log(LANDSCAPE_FREQUENCIES))
        grid = best.repeat(len(log_parameters), len(log_parameters), 1)
        grid[..., 0], grid[..., 1] = log_parameters, log_parameters[:, None]
        return torch.stack([1 - loss_of(row) for row in grid]).numpy()

    shape, measured = loss_of.unit_predictions(best), loss_of.measured
    predicted = loss_of.table.response + (shape * (shape @ measured) - measured).numpy()
    return ProfileFit(1 - error, estimates, predicted, landscape)


def _interval_extent(
    loss_of: Callable[[Tensor], Tensor], best: Tensor, direction: Tensor, lower: Tensor, upper: Tensor
) -> tuple[float, bool]:
    """Return the distance along ``direction`` to the interval's end, and whether a bound ends it."""
    allowed = _INTERVAL_LOSS_RATIO * float(loss_of(best)) + 1e-12
    room = float(((torch.where(direction > 0, upper, lower) - best) / direction)[direction != 0].min())
    steps = max(room, 0.0) * torch.linspace(0, 1, _BATCH_SIZE, dtype=best.dtype) ** 2
    beyond = (loss_of(best + steps[:, None] * direction) > allowed).nonzero()
    if not len(beyond):
        return float(steps[-1]), True
    near, far = steps[beyond[0, 0] - 1 : beyond[0, 0] + 1].tolist()
    return brentq(lambda step: float(loss_of(best + step * direction)) - allowed, near, far, xtol=1e-5), False


def infer_spatial_frequency(
    model: Cascade, speeds: Mapping[str, np.ndarray], dot_radius: float, estimates: Mapping[str, Estimate]
) -> dict[str, np.ndarray]:
    """Return ``spatial_frequency`` (cycles/deg), and its ``_low`` and ``_high``, for each speed (Fig. 4B).

    ``speeds`` is the table of ``read_critical_speeds``. The interval is the worst case as the speed, or any
    one of the fitted ``estimates``, goes to an end of its own interval. An end is NaN if nothing has an
    interval, or if no frequency gives that speed.
    """
    best = spatial_frequency_for(model, speeds["critical_speed"], dot_radius)
    cases = []
    for end in (speeds["low"], speeds["high"]):
        if not np.isnan(end).all():
            cases.append(spatial_frequency_for(model, np.where(np.isinf(end), np.nan, end), dot_radius))
    for name in estimates.keys() & BOUNDS.keys() - {"spatial_frequency"}:
        for value in (estimates[name].low, estimates[name].high):
            moved = copy.deepcopy(model)
            moved.quantities()[f"population.{name}"].set(value)
            cases.append(spatial_frequency_for(moved, speeds["critical_speed"], dot_radius))
    ends = np.stack([best, *cases]) if cases else np.full((1, len(best)), np.nan)
    low, high = ends.min(0), ends.max(0)
    return {"spatial_frequency": best, "spatial_frequency_low": low, "spatial_frequency_high": high}
