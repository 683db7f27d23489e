"""Rendering gratings and dots as frames, for a first stage that has no closed-form response to them.

Each function gives contrast about ``background`` as (trials, clips, time, eye, row bins, column bins), where
every clip has ``history`` frames before its first response, and all responses are equally likely.
"""

import math

import torch
from torch import Tensor

from mtnet.layers.chain import render_dot_trials
from mtnet.layers.gabor.grating_response import grating_components
from mtnet.layers.gabor.lattice import Axis, bin_frames
from mtnet.layers.gabor.spectrum import binned_waves
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.movie import Geometry

_MAX_PHASE_SAMPLES, _DOT_FRAMES = 81, 256


def grating_clips(
    gratings: Gratings, screen: Geometry, axes: tuple[Axis, Axis], history: int, background: Tensor
) -> Tensor:
    """Render a clip for each sample of the phases, leaving out what is too fine or fast for the screen."""
    frequencies, weights, _ = grating_components(gratings, float(background), _MAX_PHASE_SAMPLES)
    fx, fy, ft = torch.as_tensor(frequencies).to(background)
    rows, columns = binned_waves(axes, fx, fy)
    time = torch.arange(-history, 1).to(background) / screen.frame_rate
    drift = torch.exp(-2j * math.pi * ft[..., None] * time) * (ft[..., None] <= screen.frame_rate / 2)
    phasor = torch.complex(*torch.as_tensor(weights).to(background).unbind(-1))
    timing = phasor[:, :, None] * drift.mT[:, None, :, None]
    pattern = rows[..., :, None] * columns[..., None, :]
    return torch.einsum(
        "bntek,bkhw->bntehw",
        torch.cat([timing.real, -timing.imag], dim=-1),
        torch.cat([pattern.real, pattern.imag], dim=1),
    )


def dot_clips(
    dots: Dots, screen: Geometry, axes: tuple[Axis, Axis], history: int, background: Tensor
) -> Tensor:
    """Render one long clip for each trial."""
    trials = render_dot_trials(dots, screen, history + _DOT_FRAMES)
    clips = [bin_frames(luminance.to(background), *axes, background) for luminance in trials]
    return torch.stack(torch.broadcast_tensors(*clips))[:, None]
