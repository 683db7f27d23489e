"""A cascade's penalized loss on trial tables, for many sets of parameters at once.

Trials are pooled by condition, so the loss costs the same however often each was repeated.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.func import functional_call, vmap

from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.fitting.trials.quasi_newton import Loss, bounds, trainable
from mtnet.layers import Noise
from mtnet.layers.likelihoods import count_terms, mean_terms
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings

# Values in the front end's output for one call: larger batches fall out of the cache and gain nothing.
_MAX_VALUES = 2**19
# A neuron that missed more conditions than this gets a separate batch, which costs less than computing them.
_MAX_UNSEEN = 1000


class CountSums(NamedTuple):
    """Sufficient statistics, each (conditions or distinct counts, neurons) after any leading axes.

    Attributes:
        trials, spikes: the number of trials of each condition, and the sum of their counts.
        histogram: the number of trials with each of ``TrialTable.counts``.
    """

    trials: Tensor
    spikes: Tensor
    histogram: Tensor


class TrialTable:
    """The trials of ``neurons`` in ``blocks``, grouped by condition: one stimulus shown for one duration."""

    def __init__(self, blocks: Sequence[Block], neurons: Sequence[int]) -> None:
        self.stimuli: list[Gratings | Dots] = []
        conditions, responses, seconds, self.condition_count = [], [], [], 0
        for block in blocks:
            recorded = ~np.isnan(block.responses[:, neurons]).all(1)
            if recorded.any():
                trials = cast(Gratings | Dots, block.stimulus)
                first, index = _distinct_trials(trials[recorded])
                self.stimuli.append(trials[np.flatnonzero(recorded)[first]])
                conditions.append(self.condition_count + index)
                responses.append(block.responses[recorded][:, neurons].astype(np.float64))
                seconds.append(self.stimuli[-1].duration)
                self.condition_count += len(first)
        self.condition, self.responses = np.concatenate(conditions), np.concatenate(responses)
        self.seconds = torch.from_numpy(np.concatenate(seconds))[:, None]
        counts, index = np.unique(np.nan_to_num(self.responses), return_inverse=True)
        self.counts = torch.from_numpy(counts)[:, None]
        self._count_index = index.reshape(self.responses.shape)

    def sums(self, weights: np.ndarray) -> CountSums:
        """The statistics, with a first axis of resamples, for trial weights (resamples, trials)."""
        trials = np.arange(len(self.condition))

        def summed(bins: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
            return weights @ sparse.csr_array((values, (trials, bins)), (len(trials), size))

        by_neuron = []
        for responses, count_index in zip(self.responses.T, self._count_index.T, strict=True):
            recorded = 1.0 - np.isnan(responses)
            repeats = summed(self.condition, self.condition_count, recorded)
            spikes = summed(self.condition, self.condition_count, np.nan_to_num(responses))
            by_neuron.append((repeats, spikes, summed(count_index, len(self.counts), recorded)))
        stacked = (np.stack(statistic, axis=-1) for statistic in zip(*by_neuron, strict=True))
        return CountSums(*map(torch.from_numpy, stacked))

    def loss(self, rates: Tensor, sums: CountSums, noise: Noise) -> Tensor:
        """``noise``'s loss summed over the trials, in float64, from spikes/s as (conditions, neurons)."""
        mean, counts = rates.double() * self.seconds.to(rates.device), self.counts.to(rates.device)
        trials, spikes, histogram = sums
        if noise.distribution == "squared_error":
            return (mean * (trials * mean / 2 - spikes)).sum() + (histogram * counts**2).sum() / 2
        shape = noise.gain_shape(mean.dtype)
        return mean_terms(mean, spikes, shape, trials).sum() + (histogram * count_terms(counts, shape)).sum()


def _distinct_trials(trials: Gratings | Dots) -> tuple[np.ndarray, np.ndarray]:
    """The first trial of each stimulus and duration, and each trial's index into those."""
    keys = np.column_stack([trials.conditions()[1], trials.duration])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, index.reshape(-1)


class _TableLoss(nn.Module):
    """One module for ``functional_call``, so that the noise and the priors get the parameters too."""

    def __init__(self, model: Cascade, table: TrialTable) -> None:
        super().__init__()
        self.model, self.table = model, table

    def forward(self, sums: CountSums) -> Tensor:
        rates = torch.cat([self.model(stimulus)[:, 0] for stimulus in self.table.stimuli])
        return self.table.loss(rates, sums, self.model.noise) + self.model.penalty()


class Objective:
    """Independent problems on one table: one a neuron if ``separate``, else one for the whole model.

    Attributes:
        start, lower, upper: (problems, size); the model's raw parameters and their bounds.
        batch_size: how many rows to evaluate at once.
    """

    def __init__(self, model: Cascade, blocks: Sequence[Block], neurons: list[int], separate: bool) -> None:
        self.neurons, self.separate = neurons, separate
        self.table = TrialTable(blocks, neurons)
        self._module = _TableLoss(model, self.table)
        # A separate neuron needs its own row of the frozen parameters too; equal bounds hold them.
        parameters = dict(model.named_parameters()) if separate else trainable(model)
        self._shapes = {name: p[:1].shape if separate else p.shape for name, p in parameters.items()}
        self.start, self.lower, self.upper = (self._pack(parameters | side) for side in ({}, *bounds(model)))
        self.batch_size = self._batch_size(model)

    def loss(self, weights: np.ndarray, problem: Tensor, resample: Tensor) -> Loss:
        """Return a loss whose row i is ``problem[i]``'s, under the trial weights ``weights[resample[i]]``."""
        # Each is (problems, resamples, ..., neurons of one problem).
        sums = [
            (part.movedim(-1, 0)[..., None] if self.separate else part[None]).to(self.start.device)
            for part in self.table.sums(weights)
        ]
        problem, resample = problem.to(self.start.device), resample.to(self.start.device)

        def batched(points: Tensor, rows: Tensor) -> Tensor:
            chosen = CountSums(*(part[problem[rows], resample[rows]] for part in sums))
            if len(points) == 1:
                return self._single_loss(points[0], CountSums(*(part[0] for part in chosen)))[None]
            return vmap(self._single_loss)(points, chosen)

        return batched

    def unweighted_loss(self, problem: Tensor) -> Loss:
        """``loss`` with every trial counted once."""
        return self.loss(np.ones((1, len(self.table.condition))), problem, torch.zeros_like(problem))

    @torch.no_grad()
    def load(self, model: Cascade, points: Tensor) -> None:
        """Give ``model``, or a copy of it, the parameters (problems, size)."""
        for (name, shape), part in zip(self._shapes.items(), self._split(points), strict=True):
            parameter = model.get_parameter(name)
            if self.separate:
                parameter[self.neurons] = part.reshape(-1, *shape[1:]).to(parameter)
            else:
                parameter.copy_(part.reshape(shape))

    def _single_loss(self, point: Tensor, sums: CountSums) -> Tensor:
        parts = zip(self._shapes.items(), self._split(point), strict=True)
        parameters = {f"model.{name}": part.reshape(shape) for (name, shape), part in parts}
        return functional_call(self._module, parameters, (sums,))

    def _split(self, points: Tensor) -> Sequence[Tensor]:
        return points.split([shape.numel() for shape in self._shapes.values()], dim=-1)

    def _pack(self, values: Mapping[str, Tensor]) -> Tensor:
        """Flatten values, given by parameter name, to (problems, size)."""
        parts = (values[name][self.neurons] if self.separate else values[name][None] for name in self._shapes)
        return torch.cat([part.detach().reshape(len(part), -1) for part in parts], dim=1)

    @torch.no_grad()
    def _batch_size(self, model: Cascade) -> int:
        """How many sets of parameters to evaluate at once; 1 if ``vmap`` cannot handle the model."""
        front_end = model.chain()[0]
        values = sum(front_end(stimulus).values.numel() for stimulus in self.table.stimuli)
        size = _MAX_VALUES // (values // len(model.neurons) if self.separate else values)
        if size < 2:
            return 1
        first = torch.zeros(2, dtype=torch.long)
        try:
            self.unweighted_loss(first)(self.start[first], first)
        except RuntimeError:
            # A stage whose control flow depends on its parameters cannot be vectorized over them.
            return 1
        return size


def objectives(model: Cascade, blocks: Sequence[Block]) -> list[Objective]:
    """Return the model's objectives. Independent neurons are batched if they saw similar trials."""
    tables = [block.stimulus for block in blocks if isinstance(block.stimulus, Gratings | Dots)]
    if not blocks or len(tables) < len(blocks):
        raise InputError("This method needs training blocks that are all trial tables, of gratings or dots.")
    if not model.separate_formulas:
        return [Objective(model, blocks, list(range(len(model.neurons))), separate=False)]
    seen = []
    for block, trials in zip(blocks, tables, strict=True):
        first, index = _distinct_trials(trials)
        seen.append(np.zeros((len(first), len(model.neurons)), dtype=bool))
        np.logical_or.at(seen[-1], index, ~np.isnan(block.responses))
    groups = defaultdict(list)
    for neuron, conditions in enumerate(np.concatenate(seen).T):
        if conditions.any():
            groups[conditions.tobytes() if (~conditions).sum() > _MAX_UNSEEN else b""].append(neuron)
    return [Objective(model, blocks, neurons, separate=True) for neurons in groups.values()]
