"""Choosing each neuron's parts on validation data, by fitting it with and without them side by side."""

import itertools

import torch
from torch import Tensor

from mtnet.layers.choice import Choice
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons

# What a part must gain on a neuron's validation data, in nats: less is as likely to be luck.
_PRICE = 3.0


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
        self.count, self.prices = len(combinations), _PRICE * combinations.sum(1)
        self.model = with_neurons(model, list(range(self.neurons)) * self.count) if parts else model
        self.model.about = model.about
        for choice in _open_choices(self.model) if parts else ():
            choice.set(combinations[:, parts.index(choice.part)].repeat_interleave(self.neurons))

    def counts_for(self, counts: Tensor) -> Tensor:
        """(..., neurons) as (..., columns)."""
        return counts if self.count == 1 else counts.tile(self.count)

    def best(self, losses: Tensor) -> list[int]:
        """Each neuron's column, from the columns' summed validation losses in nats."""
        priced = losses.cpu().view(self.count, self.neurons) + self.prices[:, None]
        return (priced.argmin(0) * self.neurons + torch.arange(self.neurons)).tolist()

    def retire_unchosen(self, model: Cascade, columns: list[int]) -> None:
        """Stop computing, in a version of the one to train, each part that none of ``columns`` has."""
        for choice in _open_choices(model) if self.count > 1 else ():
            if not choice.used[columns].any():
                choice.set(False)

    def narrowed(self, model: Cascade, columns: list[int]) -> Cascade:
        """``model``, a version of the one to train, with one column a neuron."""
        if self.count == 1:
            return model
        chosen = with_neurons(model, columns)
        chosen.about = model.about
        return chosen


def _open_choices(model: Cascade) -> list[Choice]:
    return [part for part in model.modules() if isinstance(part, Choice) and part.is_open]
