"""Joining one-neuron models into one model, and taking it apart again."""

from collections.abc import Sequence

from mtnet.errors import InputError
from mtnet.layers.containers import PerNeuron
from mtnet.models.cascade import Cascade


def join_cells(cells: Sequence[Cascade]) -> Cascade:
    """Join one-neuron models into one model with Poisson noise, without copying their stages."""
    if len(cells) == 1:
        return cells[0]
    joined = PerNeuron.from_chains([cell.stages for cell in cells])
    return Cascade({"cells": joined}, [name for cell in cells for name in cell.neurons])


def split_cells(model: Cascade) -> list[Cascade]:
    """Undo ``join_cells``, without copying any stage. Any other model is returned alone in the list."""
    stages = model.chain()
    if all(stage.chain_of(0) is None for stage in stages):
        return [model]
    if len(stages) > 1:
        raise InputError(
            "This model's neurons have separate chains, so a new stage must go inside them: "
            "place it before or after one of their stages."
        )
    return [Cascade(dict(stages[0].chain_of(i) or {}), [name]) for i, name in enumerate(model.neurons)]
