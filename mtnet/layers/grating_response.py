"""The bank's steady-state response to gratings, with no frames rendered.

The filters are linear, so their response to a component at phase p is cos p times the response at
phase 0 plus sin p times that at 90 degrees, and the components add. Those two responses come from
the filters' spectra, and the phases at which to take the sum come from ``phases``.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from mtnet.layers import dense
from mtnet.layers.phases import sample_phases
from mtnet.layers.signals import Activity, without_autocast
from mtnet.layers.spectrum import binned_waves, framed_response, spatial_response, temporal_response
from mtnet.stimuli import Gratings
from mtnet.stimuli.movie import Geometry

if TYPE_CHECKING:
    from mtnet.layers.gabor import GaborBank


def respond_to_gratings(bank: "GaborBank", gratings: Gratings) -> Activity:
    """Even and odd outputs as (trials, phase samples, eye, channel, direction, site).

    A bank laid out for movies sees the gratings fill its frame, as it would see them rendered.
    """
    like = bank.background
    frequencies, weights, beats = _components(gratings, float(like), getattr(bank, "phase_samples", 243))
    fx, fy, ft = torch.as_tensor(frequencies).to(like)
    mixing = torch.as_tensor(weights).to(like)
    with without_autocast(like):
        if bank.geometry and (bank.oblique or bank.free_form is not None):
            pair = _by_convolution(bank, bank.geometry, fx, fy, ft)
        else:
            pair = _by_spectrum(bank, fx, fy, ft)
        even, odd = (
            (mixing.flatten(1, 2).flatten(2) @ part.flatten(1, 2).flatten(2)).view(
                *mixing.shape[:3], *part.shape[3:]
            )
            for part in pair
        )
    per_frame = torch.as_tensor(beats / bank.geometry.frame_rate).to(like) if bank.geometry else None
    return Activity(
        even, bank.sites(), odd, steady=True, **({"beats": per_frame} if hasattr(Activity, "beats") else {})
    )


def _components(gratings: Gratings, background: float, most: int) -> tuple[np.ndarray, ...]:
    """Frequencies (3, trials, K), weights (trials, samples, eyes, K, cosine and sine), and beats in Hz."""
    present = gratings.present
    contrast, seen = np.where(present, gratings.contrast, 0), gratings.seen_by_eyes()
    eyes = 1 if seen[present].all() else 2
    columns = [gratings.direction % 360, gratings.spatial_frequency, gratings.temporal_frequency]
    columns = [np.where(present, column, 0) for column in columns]
    columns += [gratings.phase, seen[..., 0], seen[..., 1], -contrast]
    # Sorted, so that the order in which the components were listed changes nothing.
    order = np.lexsort(columns)[:, : max(1, present.sum(1).max())]
    direction, spatial, temporal, phase, left, right, negative = np.take_along_axis(
        np.stack(columns), order[None], axis=2
    )
    samples = sample_phases(temporal, np.deg2rad(phase), negative < 0, most)
    amplitude = -negative[:, None] * np.stack([left, right][:eyes], axis=1)
    turned = np.stack([np.cos(samples.phase), np.sin(samples.phase)], axis=-1)
    weights = amplitude[:, None, :, :, None] * turned[:, :, None]
    angle = np.deg2rad(direction)
    frequencies = np.stack([spatial * np.cos(angle), spatial * np.sin(angle), temporal])
    if background != 0.5:
        # Gratings lie on mid-grey, which to this bank is one more component, uniform and still.
        frequencies = np.pad(frequencies, [(0, 0), (0, 0), (0, 1)])
        weights = np.pad(weights, [(0, 0), (0, 0), (0, 0), (0, 1), (0, 0)])
        weights[..., -1, 0] = 1 - 2 * background
    return frequencies, weights, samples.beats


def _by_spectrum(bank: "GaborBank", fx: Tensor, fy: Tensor, ft: Tensor) -> tuple[Tensor, Tensor]:
    """Even and odd responses to unit contrast: (trials, K, phases 0 and 90, channel, direction, site)."""
    if bank.geometry is None:
        space = spatial_response(bank, fx, fy)
    else:
        space = framed_response(bank, bank.axes(bank.geometry), fx, fy)
    # With S the spatial gain at f, the gain at -f is the conjugate of the opposite direction's S.
    opposite = space.roll(space.shape[-2] // 2, dims=-2)
    basis = torch.stack([space.real, space.imag, opposite.real, opposite.imag], dim=2)
    ahead, behind = temporal_response(bank, torch.stack([ft, -ft]))
    at_zero = torch.stack([ahead, 1j * ahead, behind, -1j * behind], dim=-1)
    at_ninety = torch.stack([1j * ahead, -ahead, -1j * behind, -behind], dim=-1)
    factors = torch.stack([at_zero, at_ninety], dim=2)
    even, odd = (
        (part.flatten(2, 3) @ basis.flatten(3)).view(*factors.shape[:4], *space.shape[-2:])
        for part in (factors.real, factors.imag)
    )
    return even, odd


def _by_convolution(
    bank: "GaborBank", geometry: Geometry, fx: Tensor, fy: Tensor, ft: Tensor
) -> tuple[Tensor, Tensor]:
    """The same for kernels that do not factor, from one kernel's length of each distinct component."""
    distinct, index = torch.stack([fx, fy, ft], dim=-1).flatten(0, 1).unique(dim=0, return_inverse=True)
    axes, rate = bank.axes(geometry), geometry.frame_rate
    rows, columns = binned_waves(axes, distinct[:, 0], distinct[:, 1])
    time = torch.arange(-bank.history(rate), 1, dtype=ft.dtype, device=ft.device) / rate
    drift = torch.exp(-2j * math.pi * distinct[:, 2:] * time) * (distinct[:, 2:] <= rate / 2)
    wave = drift[:, :, None, None] * rows[:, None, :, None] * columns[:, None, None, :]
    contrast = torch.stack([wave.real, -wave.imag], dim=1).flatten(0, 1)
    even, odd = (
        part[:, 0].unflatten(0, (-1, 2)).index_select(0, index).unflatten(0, ft.shape)
        for part in dense.convolve(bank, contrast, axes, rate)
    )
    return even, odd
