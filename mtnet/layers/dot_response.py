"""The bank's steady-state response to moving dots, with no frames rendered."""

import math
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from mtnet.errors import InputError
from mtnet.layers.dot_moments import dot_moments, sampled_dot_moments
from mtnet.layers.signals import Activity, Sites, without_autocast
from mtnet.stimuli import Dots

if TYPE_CHECKING:
    from mtnet.layers.gabor import GaborBank

# Keeps the square root's gradient finite where a filter sees nothing.
_POWER_FLOOR = 1e-14
_LEVELS = 4


def respond_to_dots(bank: "GaborBank", dots: Dots, shift: Tensor | None = None) -> Activity:
    """Even and odd outputs as (trials, samples, eye, channel, direction, site).

    ``shift`` is (scales,): how many degrees to the right of the left eye's filters the right eye's lie.
    """
    if bank.free_form is not None:
        raise InputError(
            "Free-form kernels have no closed-form response to dots. Predict movies from Dots.render instead."
        )
    with without_autocast(bank.background):
        if bank.geometry is None or bank.oblique or shift is not None:
            power, cross = dot_moments(bank, dots, shift)
            sites = Sites.centred(power.shape[-1], power)
        else:
            (power, cross), sites = sampled_dot_moments(bank, dots), bank.sites()
    power = power[:, None] + _POWER_FLOOR
    first, second = (torch.as_tensor(part, dtype=cross.dtype, device=cross.device) for part in _design())
    if shift is None and not dots.eyes_differ:
        return Activity(
            (power.sqrt() * first.real)[:, :, None], sites, (power.sqrt() * first.imag)[:, :, None], True
        )
    seen = torch.as_tensor(dots.seen_by_eyes()).to(power)[:, None, :, None, None, None]
    alike = torch.where(seen.prod(2) == 1, cross[:, None] / power, 1)
    own = (1 - alike.real**2 - alike.imag**2).clamp(min=1e-12).sqrt() * second
    leader = first.expand_as(own)
    pairs = [(leader, alike * first + own), (leader, alike * first - own)]
    pairs += [(alike.conj() * first + own, leader), (alike.conj() * first - own, leader)]
    pair = torch.cat([torch.stack(eyes, dim=2) for eyes in pairs], dim=1) * (power.sqrt()[:, :, None] * seen)
    return Activity(pair.real, sites, pair.imag, steady=True)


def _design() -> tuple[np.ndarray, np.ndarray]:
    tail = np.arange(_LEVELS, 0, -1) / _LEVELS
    energy = -_LEVELS * np.diff(tail * (1 - np.log(tail)), append=0)
    level, turn = np.divmod(np.arange(4 * _LEVELS), 4)
    first = np.sqrt(energy[level]) * np.exp(0.5j * math.pi * (turn + (level + 0.5) / _LEVELS))
    second = np.sqrt(energy[turn]) * np.exp(0.5j * math.pi * (level + (turn + 0.5) / _LEVELS))
    return first[:, None, None, None], second[:, None, None, None]
