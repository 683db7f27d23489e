"""The mean of several fits of one model."""

import torch
from torch import Tensor

from mtnet.layers.chain import statements_of
from mtnet.layers.container import Container
from mtnet.layers.description import NeuronView, Statement
from mtnet.layers.signals import Input
from mtnet.layers.stage import register_stage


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
