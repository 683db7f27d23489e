"""Ensembles: a model that predicts the mean of several fits, and its members and their spread."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mtnet.errors import InputError
from mtnet.layers.containers import Ensemble
from mtnet.layers.signals import Input
from mtnet.models.cascade import Cascade


def join_members(members: Sequence[Cascade]) -> Cascade:
    """A model that shares the members' stages and predicts their mean; a single member as it is.

    Each member's gain variance estimates the same scatter of the counts, so it gets their geometric mean.
    Their observation models are averaged likewise.
    """
    if len(members) == 1:
        return members[0]
    noise = _average_weights([member.noise for member in members])
    ensemble = Ensemble.from_chains([member.stages for member in members])
    joined = Cascade({"members": ensemble}, members[0].neurons, noise)
    joined.windows = members[0].windows
    if members[0].observation:
        joined.observation = _average_weights([member.observation for member in members])
    return joined


def _average_weights(modules: Sequence[Any]) -> Any:
    """Return a copy of the first module, with the mean of all the modules' state dicts."""
    mean, states = copy.deepcopy(modules[0]), [module.state_dict() for module in modules]
    mean.load_state_dict({key: torch.stack([state[key] for state in states]).mean(0) for key in states[0]})
    return mean


def is_ensemble(model: Cascade) -> bool:
    """Whether the model is the mean of several fits, and nothing else."""
    return len(model.stages) == 1 and isinstance(model.chain()[0], Ensemble)


def members_of(model: Cascade) -> list[Cascade]:
    """An ensemble's fits, which share its stages and have a copy of its noise; any other model alone."""
    if not is_ensemble(model):
        return [model]
    chains = model.chain()[0].chains()
    members = [Cascade(dict(chain), model.neurons, copy.deepcopy(model.noise)) for chain in chains]
    for member in members:
        member.train(model.training)
        member.about = {key: value for key, value in model.about.items() if key != "scores"}
        member.observation, member.windows = copy.deepcopy(model.observation), model.windows
    return members


def spread_of(model: Cascade, source: str = "This model") -> Cascade:
    """A model that shares an ensemble's stages, and predicts the standard deviation of its fits' rates."""
    if not is_ensemble(model):
        raise InputError(f"{source} is not an ensemble, so it has no spread. Fit it with ensemble=5, say.")
    spread = Cascade({"members": _Spread.from_chains(model.chain()[0].chains())}, model.neurons).eval()
    spread.about, spread.windows = {"simulated": model.about.get("simulated")}, model.windows
    return spread


class _Spread(Ensemble):
    def forward(self, stimulus: Input) -> Tensor:
        return torch.stack(self.chain_rates(stimulus)).std(0)
