"""Choosing each neuron's parts on validation data, by fitting it with and without them side by side."""

import itertools
from collections.abc import Iterable

import torch
from torch import Tensor

from mtnet.analysis.scores.statistics import MIN_GAIN_NATS
from mtnet.layers.neuron_mask import NeuronMask
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons

# Early in a fit, columns also differ by the optimizer's noise, so a part must then gain this share of all
# that the stimulus explains. Subunits gained 2% at most for simulated MT cells, and 45% or more in real V1.
_MIN_EARLY_GAIN_SHARE = 0.05


class Candidates:
    """A model in which each neuron has one column for every combination of the open choices.

    The columns share the front end, so they cost far less than as many fits. Column
    ``k x neurons + n`` is neuron n with combination k.

    Attributes:
        model: the one to train; the model itself if nothing is open, or there is nothing to choose on.
        count: columns a neuron.
    """

    def __init__(self, model: Cascade, validated: bool) -> None:
        self.neurons = len(model.neurons)
        parts = list(dict.fromkeys(choice.part for choice in _open_choices(model))) if validated else []
        combinations = torch.tensor(list(itertools.product([False, True], repeat=len(parts))))
        self.count, self.required_gains = len(combinations), MIN_GAIN_NATS * combinations.sum(1)
        self.parts, self.combinations = parts, combinations
        self.model = with_neurons(model, list(range(self.neurons)) * self.count) if parts else model
        self.model.about = model.about
        for choice in _open_choices(self.model) if parts else ():
            choice.set(combinations[:, parts.index(choice.part)].repeat_interleave(self.neurons))

    def tile_counts(self, counts: Tensor) -> Tensor:
        """Repeat (..., neurons) for each combination, as (..., columns)."""
        return counts if self.count == 1 else counts.tile(self.count)

    def best_columns(self, losses: Tensor) -> list[int]:
        """Each neuron's column, from the columns' summed validation losses in nats."""
        adjusted = losses.cpu().view(self.count, self.neurons) + self.required_gains[:, None]
        for choice in _open_choices(self.model) if self.count > 1 else ():
            if not choice.any_used:
                adjusted[self._includes(choice.part)] = torch.inf
        return (adjusted.argmin(0) * self.neurons + torch.arange(self.neurons)).tolist()

    def drop_unhelpful(self, models: Iterable[Cascade], losses: Tensor, constant_losses: Tensor) -> None:
        """Stop computing each part that clearly helps no neuron.

        Args:
            models: the one to train, and copies of it.
            losses, constant_losses: (columns,) validation nats of the model and of a constant rate.
        """
        losses, constant = (one.cpu().view(self.count, self.neurons) for one in (losses, constant_losses))
        explained = (constant - losses).amax(0)
        required = (_MIN_EARLY_GAIN_SHARE * explained).clamp(min=MIN_GAIN_NATS)
        for model in models:
            for choice in _open_choices(model) if self.count > 1 else ():
                has = self._includes(choice.part)
                if (losses[~has].amin(0) - losses[has].amin(0) < required).all():
                    choice.set(False)

    def _includes(self, part: str) -> Tensor:
        """(combinations,): which of them include the part."""
        return self.combinations[:, self.parts.index(part)]

    def with_columns(self, model: Cascade, columns: list[int]) -> Cascade:
        """Reduce ``model``, the one to train or its running mean, to these columns, one a neuron."""
        if self.count == 1:
            return model
        chosen = with_neurons(model, columns)
        chosen.about = model.about
        return chosen


def chosen_parts(model: Cascade) -> dict[str, list[bool]]:
    """For each optional part of a fitted model, whether each neuron has it."""
    return {choice.part.replace(" ", "_"): choice.used.bool().tolist() for choice in _open_choices(model)}


def _open_choices(model: Cascade) -> list[NeuronMask]:
    return [part for part in model.modules() if isinstance(part, NeuronMask) and part.is_optional]
