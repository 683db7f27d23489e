"""Temporal filters that give the same answer at any frame rate."""

import torch
from torch import Tensor

from mtnet.layers.signals import without_autocast

# The share of a movie's band of frequencies over which the gain is matched, and the weight of the rest.
_MATCHED_BAND, _OTHER_WEIGHT = 0.7, 1e-3


def resample_kernels(fine: Tensor, frames_per_tap: float, taps: int) -> Tensor:
    """Finely sampled kernels (..., fine taps) as (..., taps), one tap a frame.

    Sampling a brief filter would fold its gain at high frequencies onto low ones, in the opposite
    direction. The taps are instead the least-squares match to its gain at the frequencies shown.
    """
    lags = torch.arange(taps).to(fine)[:, None]
    fine_lags = torch.arange(fine.shape[-1]).to(fine) * frames_per_tap
    with without_autocast(fine):
        return fine @ torch.linalg.solve(_overlap(lags - lags.T), _overlap(lags - fine_lags)).T


def _overlap(frames_apart: Tensor) -> Tensor:
    """The weighted inner product, over frequency, of two impulses."""
    return _MATCHED_BAND * torch.sinc(_MATCHED_BAND * frames_apart) + _OTHER_WEIGHT * torch.sinc(frames_apart)
