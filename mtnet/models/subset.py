"""Models of some of a model's neurons, so that work on one neuron does not grow with the population."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mtnet.layers import Stage
from mtnet.layers.per_neuron import PerNeuron
from mtnet.models.cascade import Cascade


def with_neurons(model: Cascade, columns: Sequence[int]) -> Cascade:
    """A copy whose neurons are these columns of ``model``; a column may be taken more than once.

    Stages with a ``neurons`` option are rebuilt, and the others are copied whole.
    """
    stages: dict[str, Any] = {name: _restricted(stage, columns) for name, stage in model.stages.items()}
    subset = Cascade(stages, [model.neurons[column] for column in columns], _restricted(model.noise, columns))
    return subset.to(next(model.parameters())).eval()


def neuron_alone(model: Cascade, column: int) -> Cascade:
    """A copy with one output, to be probed. It also serves stages that count their neurons in another way."""
    if isinstance(first := next(iter(model.stages.values())), PerNeuron):
        return Cascade(copy.deepcopy(first.chains()[column]), [model.neurons[column]]).eval()
    stages: Any = model.stages
    *earlier, last = stages.values()
    if any("neurons" in stage.options for stage in earlier) and "neurons" in last.options:
        return with_neurons(model, [column])
    return Cascade({**copy.deepcopy(stages), "one_neuron": _Column(column)}, [model.neurons[column]]).eval()


def _neuron_axes(stage: Stage) -> dict[str, int]:
    """For each entry of the stage's state dict that has a value a neuron, the axis of the neurons."""
    if "neurons" not in stage.options:
        return {}
    one, two = (_resized(stage, count).state_dict() for count in (1, 2))
    return {
        name: axis
        for name in one
        for axis, (size, doubled) in enumerate(zip(one[name].shape, two[name].shape, strict=True))
        if size != doubled
    }


class _Column(Stage):
    def __init__(self, column: int) -> None:
        super().__init__()
        self.column = column

    def forward(self, rates: Tensor) -> Tensor:
        return rates[..., self.column, None]


def _restricted(stage: Any, columns: Sequence[int]) -> Any:
    if "neurons" not in stage.options:
        return copy.deepcopy(stage)
    state, smaller = stage.state_dict(), _resized(stage, len(columns))
    for name, axis in _neuron_axes(stage).items():
        state[name] = state[name].index_select(axis, torch.tensor(list(columns), device=state[name].device))
    smaller.load_state_dict(state)
    for parameter, original in zip(smaller.parameters(), stage.parameters(), strict=True):
        parameter.requires_grad_(original.requires_grad)
    return smaller


def _resized(stage: Stage, neurons: int) -> Stage:
    # Stages draw starting weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        return type(stage)(**stage.options | {"neurons": neurons})
