"""The posterior over one neuron's parameters, given its trials: its maximum, and a Gaussian approximation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Block
from mtnet.fitting.trials.quasi_newton import minimize
from mtnet.layers.chain import run_stages
from mtnet.layers.likelihoods import mean_terms
from mtnet.layers.signals import Input
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings

WEIGHTS = "readout.weights"
# Conditions in memory at once; dots take many more samples than gratings.
_PER_CHUNK = {"gratings": 512, "dots": 32}
_SAMPLE_CONDITIONS = 128
_RATE_FLOOR = 1e-6
# The estimate of dispersion is shrunk toward 1, as if by this many more repeats with Poisson variance.
_POISSON_REPEATS = 4
# The prior SD of the readout's mean weight, against 1 for the weights' departures from it.
_MEAN_WEIGHT_SD = 30.0
# The step of the finite differences, in prior SDs.
_DIFFERENCE_STEP = 0.01
# The search restarts with a fresh Gauss-Newton Hessian after this many evaluations.
_EVALUATIONS_PER_HESSIAN = 25
# The search has converged when it gains less than this many nats.
_TOLERANCE = 0.01


class Prior(NamedTuple):
    """A Gaussian prior on a parameter's raw value, with its mean and SD."""

    centre: Tensor
    deviation: Tensor | float


class ConditionCounts:
    """One neuron's spikes and recorded seconds for each distinct stimulus.

    Attributes:
        tables, chunks: the distinct stimuli, a table for each kind, and the same in small chunks.
        dispersion: the counts' variance over their mean, from repeats. The Poisson likelihood is divided
            by it, so that noisy neurons, and rates whose counting window is unknown, are weighed rightly.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.tables: list[Gratings | Dots] = []
        self.chunks: list[Gratings | Dots] = []
        spikes, seconds, chi_square, degrees_of_freedom = [], [], 0.0, 0
        for block in blocks:
            stimulus, counts, durations = block.by_condition()
            conditions = cast(Gratings | Dots, stimulus)
            counts = counts[..., 0].astype(np.float64)
            spikes.append(np.nansum(counts, 0))
            seconds.append((durations * ~np.isnan(counts)).sum(0))
            expected = durations * spikes[-1] / seconds[-1]
            chi_square += np.nansum((counts - expected) ** 2 / np.maximum(expected, _RATE_FLOOR))
            degrees_of_freedom += (repeat_statistics(counts)[2] - 1)[spikes[-1] > 0].sum()
            size = _PER_CHUNK[block.kind]
            self.tables.append(conditions)
            self.chunks += [conditions[start : start + size] for start in range(0, len(conditions), size)]
        self.spikes, self.seconds = (torch.from_numpy(np.concatenate(part)) for part in (spikes, seconds))
        self.dispersion = float((chi_square + _POISSON_REPEATS) / (degrees_of_freedom + _POISSON_REPEATS))

    @property
    def rates(self) -> Tensor:
        return self.spikes / self.seconds

    def sample(self) -> Gratings | Dots:
        """Return conditions from all over the longest table, on which to calibrate the stages."""
        table = max(self.tables, key=len)
        return table[np.linspace(0, len(table) - 1, min(len(table), _SAMPLE_CONDITIONS)).round().astype(int)]

    def precision(self, rates: Tensor) -> Tensor:
        """The inverse variance of each measured rate, given the true ``rates`` plus half a spike."""
        return self.seconds / (rates + 0.5 / self.seconds) / self.dispersion


class Posterior:
    """Treats the unfrozen parameters in ``priors`` as one vector, in prior SDs from the priors' means.

    The filters of one scale share one entry. The cell may be on any device; the vector and its Hessian are
    small, and stay on the CPU.
    """

    def __init__(self, cell: Cascade, counts: ConditionCounts, priors: Mapping[str, Prior]) -> None:
        quantities = cell.quantities()
        self.cell, self.counts = cell, counts
        self.priors = {name: prior for name, prior in priors.items() if quantities[name].raw.requires_grad}
        self.quantities = {name: quantities[name] for name in self.priors}
        self.shapes = {name: _tied_shape(name, quantity.raw) for name, quantity in self.quantities.items()}
        self.names = np.array([name for name, shape in self.shapes.items() for _ in range(shape.numel())])
        self.is_weight = torch.from_numpy(self.names == WEIGHTS)
        self.front_end_fixed = all(is_after_front_end(cell, name) for name in self.priors)
        with torch.no_grad():
            self.front_end_outputs = [self._front_end(stimulus) for stimulus in counts.chunks]

    def minimize(self, evaluations: int) -> float:
        """Move the cell to the nearest minimum, and return the loss there in nats."""
        lower, upper = (self._standardized(side) for side in ("lowest", "highest"))
        prior, loss = self.prior_precision(), math.inf
        # Gain, weights and normalization trade off along a curved valley, where BFGS needs fresh curvature.
        for done in range(0, max(evaluations, 1), _EVALUATIONS_PER_HESSIAN):
            minimum = minimize(
                lambda rows, _: self._loss(rows[0], prior)[None],
                self._standardized("raw")[None],
                lower,
                upper,
                hessian=self.linearized()[0] + prior,
                max_evaluations=max(1, min(evaluations - done, _EVALUATIONS_PER_HESSIAN)),
                tolerance=_TOLERANCE,
            )
            self._set_parameters(minimum.parameters[0])
            gained, loss = loss - float(minimum.loss[0]), float(minimum.loss[0])
            if minimum.converged[0] or gained < 10 * _TOLERANCE:
                break
        return loss

    def prior_precision(self, weight_scale: float = 1.0) -> Tensor:
        """The priors' precision matrix, with the readout weights' SD multiplied by ``weight_scale``."""
        mean = self.is_weight.double() / self.is_weight.sum().clamp(min=1).double().sqrt()
        diagonal = torch.diag(torch.where(self.is_weight, weight_scale**-2, 1.0).double())
        return diagonal + (_MEAN_WEIGHT_SD**-2 - weight_scale**-2) * torch.outer(mean, mean)

    @torch.no_grad()
    def linearized(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the Fisher information, the log-likelihood's gradient, and the standardized residuals."""
        point = self._standardized("raw")
        self._set_parameters(point)
        self.front_end_outputs = [self._front_end(stimulus) for stimulus in self.counts.chunks]
        rates, derivatives = torch.cat([self._rates(signal) for signal in self.front_end_outputs]), []
        # Near an upper bound the difference is taken backward, or clamping would make it 0.
        at_bound = point + _DIFFERENCE_STEP > self._standardized("highest")
        steps = torch.where(at_bound, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        for name, step, change in zip(self.names, steps, torch.diag(steps), strict=True):
            self._set_parameters(point + change, name)
            cached = is_after_front_end(self.cell, name)
            signals = self.front_end_outputs if cached else map(self._front_end, self.counts.chunks)
            derivatives.append((torch.cat([self._rates(signal) for signal in signals]) - rates) / step)
            self._set_parameters(point, name)
        root_precision = self.counts.precision((rates + self.counts.rates) / 2).sqrt()
        jacobian = torch.stack(derivatives) * root_precision
        residuals = (self.counts.rates - rates) * root_precision
        return jacobian @ jacobian.T, jacobian @ residuals, residuals

    def _loss(self, point: Tensor, prior: Tensor) -> Tensor:
        """The negative log posterior in nats, as a tensor that carries the right gradient to ``point``."""
        self._set_parameters(point.detach())
        parameters = [quantity.raw for quantity in self.quantities.values()]
        sizes = [len(stimulus) for stimulus in self.counts.chunks]
        total, gradient = point.new_zeros(()), torch.zeros_like(point)
        # One chunk's graph is in memory at a time, so the gradient is summed here and not by autograd.
        chunks = (self.counts.chunks, self.counts.spikes.split(sizes), self.counts.seconds.split(sizes))
        for signal, stimulus, spikes, seconds in zip(self.front_end_outputs, *chunks, strict=True):
            rates = self._rates(signal if self.front_end_fixed else self._front_end(stimulus)) + _RATE_FLOOR
            loss = mean_terms(rates, spikes, trials=seconds, floor=0.0).sum() / self.counts.dispersion
            parts = torch.autograd.grad(loss, parameters, allow_unused=True, materialize_grads=True)
            total = total + loss.detach()
            scaled = [
                (part * self.priors[name].deviation).sum_to_size(shape).flatten()
                for part, (name, shape) in zip(parts, self.shapes.items(), strict=True)
            ]
            gradient += torch.cat(scaled).cpu()
        return total + (point - point.detach()) @ gradient + 0.5 * point @ prior @ point

    def _front_end(self, stimulus: Input) -> Any:
        return run_stages((self.cell.stages[name] for name in self.cell.front_end), stimulus)

    def _rates(self, signal: Any) -> Tensor:
        """Map the front end's output to rates, (conditions,) in spikes/s."""
        rates = run_stages(self.cell.chain()[len(self.cell.front_end) :], signal)
        return rates.mean(1)[:, 0].double().cpu()

    def _standardized(self, attribute: str) -> Tensor:
        """The quantities' ``raw``, ``lowest`` or ``highest`` values as one standardized vector."""
        parts = []
        for name, (centre, deviation) in self.priors.items():
            scaled = ((getattr(self.quantities[name], attribute) - centre) / deviation).detach()
            parts.append(scaled.reshape(self.shapes[name].numel(), -1)[:, 0])
        return torch.cat(parts).double().cpu()

    @torch.no_grad()
    def _set_parameters(self, point: Tensor, only: str | None = None) -> None:
        """Give the cell the standardized values in ``point``: all of them, or ``only`` one quantity's."""
        parts = point.to(self.cell.device).split([shape.numel() for shape in self.shapes.values()])
        for part, (name, (centre, deviation)) in zip(parts, self.priors.items(), strict=True):
            if only in (None, name):
                self.quantities[name].raw.copy_(centre + part.view(self.shapes[name]) * deviation)
                self.quantities[name].project()


def _tied_shape(name: str, raw: Tensor) -> torch.Size:
    """The shape of a parameter's free values: in the bank, all the filters of a scale share one."""
    if name.startswith("bank.") and raw.ndim > 1:
        return torch.Size([len(raw)] + [1] * (raw.ndim - 1))
    return raw.shape


def is_after_front_end(cell: Cascade, parameter: str) -> bool:
    """Whether a parameter acts after the front end."""
    return parameter.split(".")[0] not in cell.front_end
