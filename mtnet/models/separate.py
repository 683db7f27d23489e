"""Joining one-neuron models into one model, and taking it apart again."""

from collections.abc import Sequence

import torch

from mtnet.layers.per_neuron import PerNeuron
from mtnet.layers.stage import describe_stage
from mtnet.models.cascade import Cascade


def join_cells(cells: Sequence[Cascade]) -> Cascade:
    """One model, with Poisson noise, whose columns are the cells'. It shares their stages."""
    if len(cells) == 1:
        return cells[0]
    chains = [[{"name": name, **describe_stage(stage)} for name, stage in _stages(cell)] for cell in cells]
    # Stages draw starting weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        joined = PerNeuron(chains=chains)
    for chain, cell in zip(joined.chains(), cells, strict=True):
        chain.update(cell.stages)
    return Cascade({"cells": joined}, [name for cell in cells for name in cell.neurons])


def split_cells(model: Cascade) -> list[Cascade]:
    """The one-neuron models that ``join_cells`` joined, sharing their stages; any other model alone."""
    stage = next(iter(model.stages.values()))
    if not isinstance(stage, PerNeuron):
        return [model]
    return [Cascade(dict(chain), [name]) for chain, name in zip(stage.chains(), model.neurons, strict=True)]


def _stages(cell: Cascade) -> list:
    return list(cell.stages.items())
