"""Suppression by the opposite direction of motion."""

import torch

from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import Activity
from mtnet.layers.stage import Stage, register_stage


@register_stage
class Opponency(Stage):
    """y = max(0, x - strength x_opposite), Eq. 7 of Baker & Bair (2016), with c_opp as ``strength`` (0-1)."""

    def __init__(self, *, strength: float = 0.5) -> None:
        super().__init__()
        self.strength = Quantity(strength, step=0.5, bounds=(0.0, 1.0))

    def forward(self, activity: Activity) -> Activity:
        pairs = activity.values.unflatten(4, (2, -1))
        return activity.with_values(
            torch.addcmul(pairs, pairs.flip(4), -self.strength()).relu_().flatten(4, 5)
        )
