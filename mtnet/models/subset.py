"""Models of some of a model's neurons, so that work on one neuron does not grow with the population."""

import copy
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from mtnet.layers import Stage
from mtnet.models.cascade import Cascade


def with_neurons(model: Cascade, columns: Sequence[int]) -> Cascade:
    """A copy whose neurons are these columns of ``model``; a column may be taken more than once."""
    stages = {
        name: stage.for_neurons(columns) for name, stage in zip(model.stages, model.chain(), strict=True)
    }
    noise: Any = model.noise.for_neurons(columns)
    subset = Cascade(stages, [model.neurons[column] for column in columns], noise)
    for name, part in model.attachments().items():
        setattr(subset, name, part.for_neurons(columns))
    return subset.to(next(model.parameters())).eval()


def own_stages(model: Cascade, column: int) -> Cascade:
    """A copy that holds one neuron's parameters, to be read. ``neuron_alone`` gives one to be run."""
    if len(model.stages) == 1 and (chain := model.chain()[0].chain_of(column)) is not None:
        return Cascade(copy.deepcopy(chain), [model.neurons[column]]).eval()
    return with_neurons(model, [column])


def neuron_alone(model: Cascade, column: int) -> Cascade:
    """A copy with one output, to be probed. It also serves stages that count their neurons in another way."""
    if len(model.stages) == 1 and model.chain()[0].chain_of(column) is not None:
        return own_stages(model, column)
    parts = model.chain(nested=True)
    if any(stage.counts_neurons for stage in parts) and all(map(_can_be_narrowed, parts)):
        return own_stages(model, column)
    stages: Any = model.stages
    return Cascade({**copy.deepcopy(stages), "one_neuron": _Column(column)}, [model.neurons[column]]).eval()


def _can_be_narrowed(stage: Stage) -> bool:
    """A stage of no stated role may mix the neurons, or be sized to them."""
    return stage.counts_neurons or stage.role == "front_end"


class _Column(Stage):
    def __init__(self, column: int) -> None:
        super().__init__()
        self.column = column

    def forward(self, rates: Tensor) -> Tensor:
        return rates[..., self.column, None]
