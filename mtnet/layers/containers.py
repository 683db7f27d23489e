"""Stages that contain whole chains of stages: a model for each neuron, or an ensemble of fits."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from mtnet.layers.chain import (
    calibrate_chain,
    chain_history,
    first_attribute,
    rates_of,
    set_stages,
    statements_of,
    switch_off,
)
from mtnet.layers.description import NeuronView, Statement
from mtnet.layers.signals import Input
from mtnet.layers.stage import Chain, Role, Stage, build_chain, register_stage, serialize_chain
from mtnet.stimuli.movie import Geometry


class Container(Stage):
    """Chains that each lead from the stimulus to rates. A subclass's ``forward`` combines ``chain_rates``.

    Edits, freezing and the methods of ``Stage`` reach the inner stages. By default each chain holds all the
    neurons. Parameters are named after the chain's number, as in ``3.opponency.strength``.

    Args:
        chains: for each chain, its stages' ``name``, ``type`` and ``options``, in order.
    """

    role: Role = "per_neuron"

    def __init__(self, *, chains: Sequence[Sequence[Mapping[str, Any]]]) -> None:
        super().__init__()
        self.count = len(chains)
        for index, chain in enumerate(chains):
            self.add_module(str(index), build_chain(chain))

    @classmethod
    def from_chains(cls, chains: Sequence[Chain]) -> Self:
        """Wrap these chains, without copying their stages."""
        joined = cls(chains=[[]] * len(chains))
        for own, chain in zip(joined.chains(), chains, strict=True):
            set_stages(own, dict(chain))
        return joined

    @property
    def options(self) -> dict[str, Any]:  # type: ignore[override]
        """The constructor's arguments, rebuilt from the chains, which may have been edited since."""
        return vars(self)["options"] | {"chains": [serialize_chain(chain) for chain in self.chains()]}

    @property
    def counts_neurons(self) -> bool:
        return True

    @property
    def geometry(self) -> Geometry | None:
        return first_attribute(self._stages(), "geometry")

    @property
    def background(self) -> Tensor | None:
        return first_attribute(self._stages(), "background")

    def chains(self) -> list[Chain]:
        return [getattr(self, str(index)) for index in range(self.count)]

    def chain_rates(self, stimulus: Input) -> list[Tensor]:
        """Each chain's rates in spikes/s, (batch, time, neurons), cut to the frames that all of them give."""
        rates = [rates_of(chain, stimulus) for chain in self.chains()]
        frames = min(rate.shape[1] for rate in rates)
        return [rate[:, rate.shape[1] - frames :] for rate in rates]

    def copy_for_chain(self, index: int, stage: Stage) -> Stage:
        """Return chain ``index``'s copy of a new stage that was made for all the neurons."""
        return copy.deepcopy(stage)

    def history(self, frame_rate: float) -> int:
        return max(chain_history(chain, frame_rate) for chain in self.chains())

    def calibrate(self, signal: Input) -> None:
        for chain in self.chains():
            calibrate_chain(chain, signal)

    def calibrate_rates(self, rates: Tensor) -> None:
        for stage in self._stages():
            stage.calibrate_rates(rates)

    def penalty(self) -> Tensor | float:
        return sum(stage.penalty() for stage in self._stages())

    def describe(self, neuron: NeuronView) -> str:
        return f"It combines {self.count} whole models, which are numbered from 0."

    def statements(self, name: str, neuron: NeuronView) -> list[Statement]:
        return [line._replace(basis=None) for line in super().statements(name, neuron)] + [
            Statement(f"{term} ({index})", text)
            for index, chain in enumerate(self.chains())
            for term, text in statements_of(chain, neuron)
        ]

    def mechanisms(self, name: str) -> list[str]:
        named_stages = (item for chain in self.chains() for item in chain.items())
        return [mechanism for key, stage in named_stages for mechanism in stage.mechanisms(key)]

    def without(self, mechanism: str) -> Stage:
        for chain in self.chains():
            switch_off(chain, mechanism)
        return self

    def for_neurons(self, columns: Sequence[int]) -> Stage:
        chosen = copy.deepcopy(self)
        for chain in chosen.chains():
            set_stages(chain, {name: stage.for_neurons(columns) for name, stage in chain.items()})
        return chosen

    def draw(self, new_axes: Callable[..., Any], neurons: Sequence[str]) -> None:
        """Draw the first chain only."""
        for stage in self.chains()[0].values():
            stage.draw(new_axes, neurons)

    def _stages(self) -> list[Stage]:
        return [stage for chain in self.chains() for stage in chain.values()]


@register_stage
class PerNeuron(Container):
    """One whole chain of stages for each neuron, from the stimulus to its rate.

    ``models.separate`` builds this stage from one-neuron cascades, and gives them back.
    """

    # So that ``init_from``, which copies the front end, copies all of it.
    role = "front_end"

    def forward(self, stimulus: Input) -> Tensor:
        return torch.cat(self.chain_rates(stimulus), dim=-1)

    def chain_of(self, column: int) -> Chain:
        return getattr(self, str(column))

    def copy_for_chain(self, index: int, stage: Stage) -> Stage:
        return stage.for_neurons([index])

    def for_neurons(self, columns: Sequence[int]) -> Stage:
        return self.from_chains([copy.deepcopy(self.chain_of(column)) for column in columns])

    def calibrate_rates(self, rates: Tensor) -> None:
        for chain, rate in zip(self.chains(), rates, strict=True):
            for stage in chain.values():
                stage.calibrate_rates(rate[None])

    def draw(self, new_axes: Callable[..., Any], neurons: Sequence[str]) -> None:
        super().draw(new_axes, neurons[:1])


@register_stage
class Ensemble(Container):
    """The mean of its chains' rates. ``models.ensemble`` builds it from cascades, and gives them back."""

    def forward(self, stimulus: Input) -> Tensor:
        return torch.stack(self.chain_rates(stimulus)).mean(0)

    def statements(self, name: str, neuron: NeuronView) -> list[Statement]:
        summary = (
            f"Scores and figures are for the mean rate of {self.count} fits from different seeds. The lines "
            "below describe the first fit alone. The table of parameters has every fit, numbered from 0: "
            "where they disagree, the data do not fix the value."
        )
        first = statements_of(self.chains()[0], neuron)
        return [Statement("Ensemble", summary), *(Statement(term, text) for term, text in first)]
