"""A mask that switches an optional part of a stage on or off for each neuron."""

from typing import Any

import torch
from torch import Tensor, nn


class NeuronMask(nn.Module):
    """Which neurons have an optional part. The gradient fit can decide that on validation data.

    Attributes:
        part: the part's name in reports.
        is_optional: whether the fit may remove the part from a neuron; all start with it.
        used: (neurons,), 1 or 0.
        any_used: ``used.any()``, cached so that a forward pass need not wait for the GPU.
    """

    used: Tensor

    def __init__(self, part: str, neurons: int, is_optional: bool) -> None:
        super().__init__()
        self.part, self.is_optional, self.any_used = part, is_optional, True
        self.register_buffer("used", torch.ones(neurons))
        self.register_load_state_dict_post_hook(_cache_any_used)

    def set(self, used: Any) -> None:
        """Give the part to the neurons where ``used`` is true, and take it from the rest."""
        self.used.copy_(torch.as_tensor(used))
        _cache_any_used(self)


def _cache_any_used(mask: NeuronMask, *_: Any) -> None:
    mask.any_used = bool(mask.used.any())
