"""The bank's steady-state response to gratings, computed without rendering frames.

The filters are linear. One with frequency response H answers components of contrast c, frequency
f = (fx, fy, ft) and momentary phase p with

    even + i odd = sum_k c_k (H(f_k) exp(i p_k) + H(-f_k) exp(-i p_k))

so components interfere as they do on a screen. The later stages run on the phases that ``phases`` samples
(9 for a grating, 27 for a plaid, at most 243), and the rate is their mean. The error is largest for simple
cells and many components of equal contrast.
"""

import math

import numpy as np
import torch
from torch import Tensor

from mtnet.layers.gabor import dense
from mtnet.layers.gabor.filters import GaborFilters
from mtnet.layers.gabor.phases import sample_phases
from mtnet.layers.gabor.spectrum import binned_waves, response_at_sites, spatial_response, temporal_response
from mtnet.layers.signals import Activity, without_autocast
from mtnet.stimuli import Gratings
from mtnet.stimuli.movie import Geometry


def respond_to_gratings(bank: GaborFilters, gratings: Gratings) -> Activity:
    """Even and odd outputs as (trials, phase samples, eye, channel, direction, site).

    A bank laid out for movies sees the gratings fill its frame, as it would see them rendered.
    """
    like = bank.background
    frequencies, weights, beats = grating_components(gratings, float(like), bank.phase_samples)
    waves, phase_weights = torch.as_tensor(frequencies).to(like), torch.as_tensor(weights).to(like)
    with without_autocast(like):
        if bank.geometry and (bank.oblique or bank.free_form is not None):
            even, odd = _by_convolution(bank, bank.geometry, waves, phase_weights)
        else:
            even, odd = _by_spectrum(bank, waves, phase_weights)
    per_frame = torch.as_tensor(beats / bank.geometry.frame_rate).to(like) if bank.geometry else None
    return Activity(even, bank.sites(), odd, steady=True, beats=per_frame)


def grating_components(gratings: Gratings, background: float, max_samples: int) -> tuple[np.ndarray, ...]:
    """Decompose gratings into K plane waves a trial, sampled at ``max_samples`` phases or fewer.

    Returns (fx, fy, ft) as (3, trials, K), weights (trials, samples, eyes, K, cosine and sine), and
    ``PhaseSamples.beats``.
    """
    present = gratings.present
    contrast, seen = np.where(present, gratings.contrast, 0), gratings.seen_by_eyes()
    eyes = 1 if seen[present].all() else 2
    columns = [gratings.direction % 360, gratings.spatial_frequency, gratings.temporal_frequency]
    columns = [np.where(present, column, 0) for column in columns]
    columns += [gratings.phase, seen[..., 0], seen[..., 1], -contrast]
    # Sorted, so that the order in which the components were listed changes nothing.
    order = np.lexsort(columns)[:, : max(1, present.sum(1).max())]
    direction, spatial, temporal, phase, left, right, minus_contrast = np.take_along_axis(
        np.stack(columns), order[None], axis=2
    )
    samples = sample_phases(temporal, np.deg2rad(phase), minus_contrast < 0, max_samples)
    amplitude = -minus_contrast[:, None] * np.stack([left, right][:eyes], axis=1)
    phasors = np.stack([np.cos(samples.phase), np.sin(samples.phase)], axis=-1)
    weights = amplitude[:, None, :, :, None] * phasors[:, :, None]
    angle = np.deg2rad(direction)
    frequencies = np.stack([spatial * np.cos(angle), spatial * np.sin(angle), temporal])
    if background != 0.5:
        # Gratings lie on mid-grey, which to this bank is one more component, uniform and still.
        frequencies = np.pad(frequencies, [(0, 0), (0, 0), (0, 1)])
        weights = np.pad(weights, [(0, 0), (0, 0), (0, 0), (0, 1), (0, 0)])
        weights[..., -1, 0] = 1 - 2 * background
    return frequencies, weights, samples.beats


def _by_spectrum(bank: GaborFilters, waves: Tensor, phase_weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the even and odd outputs by the module's equation, with H = T(ft) S(fx, fy)."""
    fx, fy, ft = waves
    if bank.geometry is None:
        space = spatial_response(bank, fx, fy)
    else:
        space = response_at_sites(bank, bank.axes(bank.geometry), fx, fy)
    # S(-f) is the conjugate of the opposite direction's S(f).
    opposite = space.roll(space.shape[-2] // 2, dims=-2)
    basis = torch.cat([space.real, space.imag, opposite.real, opposite.imag], dim=1).flatten(2)
    phasor = torch.complex(*phase_weights[:, :, :, None].unbind(-1))
    positive, negative = temporal_response(bank, torch.stack([ft, -ft])).transpose(-1, -2)[:, :, None, None]
    positive, negative = positive * phasor, negative * phasor.conj()
    even, odd = (
        (torch.cat(parts, dim=-1).flatten(1, 3) @ basis).view(*positive.shape[:4], *space.shape[-2:])
        for parts in (
            [positive.real, -positive.imag, negative.real, negative.imag],
            [positive.imag, positive.real, negative.imag, -negative.real],
        )
    )
    return even, odd


def _by_convolution(
    bank: GaborFilters, geometry: Geometry, waves: Tensor, phase_weights: Tensor
) -> tuple[Tensor, Tensor]:
    """The same for kernels that do not factor, from each distinct component at phases 0 and 90 degrees."""
    distinct, index = waves.flatten(1).T.unique(dim=0, return_inverse=True)
    axes, rate = bank.axes(geometry), geometry.frame_rate
    rows, columns = binned_waves(axes, distinct[:, 0], distinct[:, 1])
    time = torch.arange(-bank.history(rate), 1, dtype=waves.dtype, device=waves.device) / rate
    drift = torch.exp(-2j * math.pi * distinct[:, 2:] * time) * (distinct[:, 2:] <= rate / 2)
    wave = drift[:, :, None, None] * rows[:, None, :, None] * columns[:, None, None, :]
    contrast = torch.stack([wave.real, -wave.imag], dim=1).flatten(0, 1)
    responses = torch.stack(dense.convolve(bank, contrast, axes, rate))[:, :, 0].unflatten(1, (-1, 2))
    by_trial = responses.index_select(1, index).unflatten(1, waves.shape[1:])
    even, odd = torch.einsum("tnekp,qtkpcds->qtnecds", phase_weights, by_trial)
    return even, odd
