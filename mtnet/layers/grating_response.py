"""The bank's steady-state response to gratings, with no frames rendered."""

import math
from typing import TYPE_CHECKING

import numpy as np
import torch

from mtnet.layers.signals import Activity, Sites
from mtnet.layers.spectrum import frequency_response
from mtnet.stimuli import Gratings

if TYPE_CHECKING:
    from mtnet.layers.gabor import GaborBank

_PHASE_SAMPLES = 8


def respond_to_gratings(bank: "GaborBank", gratings: Gratings) -> Activity:
    """Even and odd outputs as (trials, phase samples, eye, channel, direction, scale)."""
    like = bank.background

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(np.nan_to_num(values)).to(like)

    angle, frequency = torch.deg2rad(tensor(gratings.direction)), tensor(gratings.spatial_frequency)
    f = (frequency * angle.cos(), frequency * angle.sin(), tensor(gratings.temporal_frequency))
    seen = gratings.seen_by_eyes()[..., : 1 if (gratings.eye == "both").all() else 2]
    contrast = tensor((gratings.contrast * gratings.present)[..., None] * seen)
    turns = np.outer(np.arange(_PHASE_SAMPLES) + 0.5, 1 + np.arange(angle.shape[1])) / _PHASE_SAMPLES
    amplitude = contrast[:, None] * torch.exp(2j * math.pi * tensor(turns))[..., None]
    ahead, behind = frequency_response(bank, *f), frequency_response(bank, *(-part for part in f))
    pair = torch.einsum("tpke,tkcds->tpecds", amplitude, ahead)
    pair = pair + torch.einsum("tpke,tkcds->tpecds", amplitude.conj(), behind)
    return Activity(pair.real, Sites.centred(pair.shape[-1], like), pair.imag, steady=True)
