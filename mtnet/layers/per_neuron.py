"""A stage for neurons that share nothing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from mtnet.layers.signals import Clips, Input
from mtnet.layers.stage import Stage, build_stage, register_stage


@register_stage
class PerNeuron(Stage):
    """One whole chain of stages for each neuron, from the stimulus to its rate.

    Parameters are named after the neuron's column, as in ``3.opponency.strength``. ``models.separate``
    builds this stage from one-neuron cascades, and gives them back.

    Args:
        chains: for each neuron, its stages' ``name``, ``type`` and ``options``, in order.
    """

    def __init__(self, *, chains: Sequence[Sequence[Mapping[str, Any]]]) -> None:
        super().__init__()
        for column, chain in enumerate(chains):
            self.add_module(
                str(column), nn.ModuleDict({stage["name"]: build_stage(stage) for stage in chain})
            )

    @property
    def geometry(self) -> Any:
        return next((stage.geometry for stage in self._stages() if hasattr(stage, "geometry")), None)

    @property
    def background(self) -> Any:
        return next((stage.background for stage in self._stages() if hasattr(stage, "background")), 0.5)

    def chains(self) -> list[Any]:
        """Each neuron's stages by name."""
        return list(self.children())

    def history(self, frame_rate: float) -> int:
        return max(sum(stage.history(frame_rate) for stage in chain.values()) for chain in self.chains())

    def penalty(self) -> Tensor | float:
        return sum(stage.penalty() for stage in self._stages())

    def forward(self, stimulus: Input) -> Tensor:
        rates = []
        for chain in self.chains():
            signal: Any = stimulus
            for stage in chain.values():
                signal = stage(signal)
            rates.append(signal if isinstance(stimulus, Clips) else signal.mean(1, keepdim=True))
        frames = min(rate.shape[1] for rate in rates)
        return torch.cat([rate[:, rate.shape[1] - frames :] for rate in rates], dim=-1)

    def _stages(self) -> Iterator[Any]:
        return (stage for chain in self.chains() for stage in chain.values())
