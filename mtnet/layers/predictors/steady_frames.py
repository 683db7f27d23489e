"""Gratings and dots as frames, for a first stage that has no closed form for them.

Each function gives contrast about ``background`` as (trials, clips, time, eye, row bins, column bins), where
every clip has ``history`` frames before its first response, and all responses are equally likely.
"""

import math

import torch
from torch import Tensor

from mtnet.layers.gabor.grating_response import _components
from mtnet.layers.gabor.lattice import Axis, bin_frames
from mtnet.layers.gabor.spectrum import binned_waves
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.movie import Geometry

_MOST_PHASES, _DOT_FRAMES = 81, 256


def grating_clips(
    gratings: Gratings, screen: Geometry, axes: tuple[Axis, Axis], history: int, background: Tensor
) -> Tensor:
    """One response for each sample of the phases. What is too fine or too fast for the screen is unseen."""
    frequencies, weights, _ = _components(gratings, float(background), _MOST_PHASES)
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
    """One long clip a trial. All have one seed, so that a trial's rate does not depend on the others."""
    frames, clips = history + _DOT_FRAMES, []
    for trial in range(len(dots)):
        one = Dots(**dots[trial].columns() | {"duration": frames / screen.frame_rate})
        movie = one.render(screen.height, screen.width, screen.frame_rate, screen.pixels_per_degree or 1)
        luminance = torch.from_numpy(movie.read_padded(0, frames, 0.5)).to(background)
        clips.append(bin_frames(luminance, *axes, background))
    return torch.stack(torch.broadcast_tensors(*clips))[:, None]
