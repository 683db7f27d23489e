"""The base class of first stages that filter binned pixels, and so must render gratings and dots."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from mtnet.errors import InputError
from mtnet.layers.chain import render_dot_trials
from mtnet.layers.gabor.grating_response import grating_components
from mtnet.layers.gabor.lattice import Axis, bin_frames, frame_axes
from mtnet.layers.gabor.spectrum import binned_waves
from mtnet.layers.signals import Clips, Input
from mtnet.layers.stage import Stage
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.movie import Geometry

# How many phases of a trial of gratings, and frames of a trial of dots, a mean rate is taken over.
_MAX_PHASE_SAMPLES, _DOT_FRAMES = 81, 256


class PixelFrontEnd(Stage):
    """A subclass defines ``filter_contrast``, and its ``forward`` calls ``filter_stimulus``.

    Args:
        geometry: the fields of the ``Geometry`` of its movies.
        binning: pixels averaged along each axis before filtering.
        contrast: the initial value of the buffer by which the subclass scales its input.
    """

    removable = False
    unknown_scale_error: str

    background: Tensor
    contrast: Tensor

    def __init__(self, geometry: Mapping[str, Any], binning: int, contrast: Tensor) -> None:
        super().__init__()
        self.geometry, self.binning = Geometry(**geometry), binning
        self.register_buffer("background", torch.tensor(0.5))
        self.register_buffer("contrast", contrast)

    def axes(self) -> tuple[Axis, Axis]:
        """The (row, column) axes of the binned frame."""
        screen = self.geometry
        return frame_axes(screen.height, screen.width, self.binning, screen.pixels_per_degree)

    def binned_contrast(self, luminance: Tensor) -> Tensor:
        """Luminance (..., height, width) as contrast about ``background``, (..., row bins, column bins)."""
        return bin_frames(luminance, *self.axes(), self.background)

    def filter_contrast(self, contrast: Tensor) -> Tensor:
        """Map contrast (batch, time, eye, row bins, column bins) to (batch, time - history, ...)."""
        raise NotImplementedError

    def filter_stimulus(self, stimulus: Input) -> Tensor:
        """``filter_contrast`` of clips, or of rendered trials as (trials, equally likely samples, ...)."""
        if isinstance(stimulus, Clips):
            height, width = stimulus.frames.shape[-2:]
            given = Geometry(height, width, stimulus.frame_rate, stimulus.pixels_per_degree)
            self.geometry.require_same(given)
            return self.filter_contrast(self.binned_contrast(stimulus.frames))
        if self.geometry.pixels_per_degree is None:
            raise InputError(f"{self.unknown_scale_error} Fit it again with the movie's pixels_per_degree.")
        # (trials, clips, time, eye, row bins, column bins)
        clips = self._grating_clips(stimulus) if isinstance(stimulus, Gratings) else self._dot_clips(stimulus)
        return self.filter_contrast(clips.flatten(0, 1)).unflatten(0, clips.shape[:2]).flatten(1, 2)

    def _grating_clips(self, gratings: Gratings) -> Tensor:
        """Render a clip for each sample of the phases, without what is too fine or fast for the screen."""
        like, frame_rate = self.background, self.geometry.frame_rate
        frequencies, weights, _ = grating_components(gratings, float(self.background), _MAX_PHASE_SAMPLES)
        fx, fy, ft = torch.as_tensor(frequencies).to(like)
        rows, columns = binned_waves(self.axes(), fx, fy)
        time = torch.arange(-self.history(frame_rate), 1).to(like) / frame_rate
        drift = torch.exp(-2j * math.pi * ft[..., None] * time) * (ft[..., None] <= frame_rate / 2)
        phasor = torch.complex(*torch.as_tensor(weights).to(like).unbind(-1))
        timing = phasor[:, :, None] * drift.mT[:, None, :, None]
        pattern = rows[..., :, None] * columns[..., None, :]
        return torch.einsum(
            "bntek,bkhw->bntehw",
            torch.cat([timing.real, -timing.imag], dim=-1),
            torch.cat([pattern.real, pattern.imag], dim=1),
        )

    def _dot_clips(self, dots: Dots) -> Tensor:
        """Render one long clip for each trial."""
        trials = render_dot_trials(dots, self.geometry, self.history(self.geometry.frame_rate) + _DOT_FRAMES)
        clips = [self.binned_contrast(luminance.to(self.background)) for luminance in trials]
        return torch.stack(torch.broadcast_tensors(*clips))[:, None]
