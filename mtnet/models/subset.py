"""Models of some of a model's neurons, so that work on one neuron does not grow with the population."""

import copy
from collections.abc import Sequence
from typing import cast

from torch import Tensor

from mtnet.layers import Noise, Stage
from mtnet.layers.stage import Chain
from mtnet.models.cascade import Cascade


def with_neurons(model: Cascade, columns: Sequence[int]) -> Cascade:
    """Return a copy of ``model`` that holds only the neurons in ``columns``, which may repeat."""
    stages = {name: stage.for_neurons(columns) for name, stage in model.stages.items()}
    noise = cast(Noise, model.noise.for_neurons(columns))
    subset = Cascade(stages, [model.neurons[column] for column in columns], noise)
    for name, part in model.attachments().items():
        setattr(subset, name, part.for_neurons(columns))
    return subset.to(next(model.parameters())).eval()


def single_neuron_stages(model: Cascade, column: int) -> Cascade:
    """Return a copy with one neuron's parameters, for reading them. It may not run if stages mix neurons."""
    if (chain := _separate_chain(model, column)) is not None:
        return Cascade(copy.deepcopy(dict(chain)), [model.neurons[column]]).eval()
    return with_neurons(model, [column])


def single_neuron_model(model: Cascade, column: int) -> Cascade:
    """Return a copy that predicts one neuron's rate, whatever the stages.

    A stage of no stated role may mix the neurons, or be sized to them. Then all neurons are computed, and a
    last stage picks one.
    """
    stages = model.chain(nested=True)
    roles_known = all(stage.counts_neurons or stage.role == "front_end" for stage in stages)
    if _separate_chain(model, column) or (roles_known and any(stage.counts_neurons for stage in stages)):
        return single_neuron_stages(model, column)
    whole = copy.deepcopy(dict(model.stages))
    return Cascade(whole | {"one_neuron": _Column(column)}, [model.neurons[column]]).eval()


def _separate_chain(model: Cascade, column: int) -> Chain | None:
    """The neuron's own chain, if the model is nothing but one chain for each neuron."""
    return model.chain()[0].chain_of(column) if len(model.stages) == 1 else None


class _Column(Stage):
    def __init__(self, column: int) -> None:
        super().__init__()
        self.column = column

    def forward(self, rates: Tensor) -> Tensor:
        return rates[..., self.column, None]
