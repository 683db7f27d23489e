"""A part of a stage that each neuron has or lacks."""

from typing import Any

import torch
from torch import Tensor, nn


class Choice(nn.Module):
    """Which neurons have a part. The gradient fit settles an open choice on validation data.

    Attributes:
        part: its name for the user.
        is_open: whether the fit may take the part from a neuron; all start with it.
        used: (neurons,), 1 or 0.
        anyone: whether any neuron has it, known without asking the device.
    """

    used: Tensor

    def __init__(self, part: str, neurons: int, is_open: bool) -> None:
        super().__init__()
        self.part, self.is_open, self.anyone = part, is_open, True
        self.register_buffer("used", torch.ones(neurons))
        self.register_load_state_dict_post_hook(_note_anyone)

    def set(self, used: Any) -> None:
        """Give the part to the neurons where ``used`` is true, and take it from the rest."""
        self.used.copy_(torch.as_tensor(used))
        _note_anyone(self)


def _note_anyone(choice: Choice, *_: Any) -> None:
    choice.anyone = bool(choice.used.any())
