"""A Gabor bank that gives the same answer at any frame rate."""

import torch
from torch import Tensor

from mtnet.layers.gabor import GaborBank
from mtnet.layers.signals import without_autocast
from mtnet.layers.spectrum import FINE_FRAME_RATE
from mtnet.layers.stage import register_stage

# The share of a movie's band of frequencies over which the gain is matched, and the weight of the rest.
_MATCHED_BAND, _OTHER_WEIGHT = 0.7, 1e-3


@register_stage
class BandLimitedBank(GaborBank):
    """A ``GaborBank`` with no geometry, whose filters may be too brief for a movie's frames to sample.

    Sampling such a filter would fold its gain at high frequencies onto low ones, in the opposite
    direction. The taps are instead the least-squares match to its gain at the frequencies shown.
    """

    def temporal_kernels(self, frame_rate: float) -> Tensor:
        if frame_rate >= FINE_FRAME_RATE:
            return super().temporal_kernels(frame_rate)
        fine = super().temporal_kernels(FINE_FRAME_RATE)
        taps = torch.arange(self.history(frame_rate) + 1).to(fine)[:, None]
        fine_taps = torch.arange(fine.shape[-1]).to(fine) * (frame_rate / FINE_FRAME_RATE)
        with without_autocast(fine):
            return fine @ torch.linalg.solve(_overlap(taps - taps.T), _overlap(taps - fine_taps)).T


def _overlap(frames_apart: Tensor) -> Tensor:
    """The weighted inner product, over frequency, of two impulses."""
    return _MATCHED_BAND * torch.sinc(_MATCHED_BAND * frames_apart) + _OTHER_WEIGHT * torch.sinc(frames_apart)
