"""Gradients on real clips: where and when pixels matter to a fitted neuron, and its subunits' filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor, nn
from torch.nn import functional

from mtnet.analysis.filters.matched_noise import NoiseSpectrum, PixelBins, evenly_spaced_frames
from mtnet.layers import Clips
from mtnet.layers.chain import nested_chains
from mtnet.layers.subunits.stage import Subunits
from mtnet.models import Cascade
from mtnet.stimuli import Movie

# Small frames are cheap, so they get more clips: this many pixels in all, within the limits.
_CLIP_PIXELS, _MIN_CLIPS, _MAX_CLIPS = 2**16, 16, 128
# A subunit is in use if its input varies by this share of the strongest's, as in ``Subunits.describe``.
_MIN_RELATIVE_SIZE = 0.2


@dataclass(frozen=True)
class Sensitivity:
    """The RMS gradient of the rate over space and over time, each with a peak of 1. Its sign is lost.

    Attributes:
        space: (height, width), with row 0 at the top.
        time: (lags,); entry k is for the frame k frames before the response.
        gradients: (clips, time, height, width), each clip's own gradient, summed over the eyes, with unit
            norm and the oldest frame first.
    """

    space: np.ndarray
    time: np.ndarray
    gradients: Tensor


def sample_clips(model: Cascade, movies: Sequence[Movie]) -> Clips:
    """Return clips spread evenly over the movies, each just long enough to give one frame's rate."""
    movies = [movie for movie in movies if movie.eyes == max(other.eyes for other in movies)]
    geometry, history = movies[0].geometry, model.history(movies[0].frame_rate)
    count = np.clip(_CLIP_PIXELS // (geometry.height * geometry.width), _MIN_CLIPS, _MAX_CLIPS)
    clips = [
        movie.read_padded(frame - history, frame + 1, model.background)
        for movie, frame in evenly_spaced_frames(movies, count)
    ]
    frames = torch.from_numpy(np.stack(clips)).to(next(model.parameters()))
    return Clips(frames, geometry.frame_rate, geometry.pixels_per_degree)


@torch.enable_grad()
def sensitivity(single: Cascade, clips: Clips) -> Sensitivity | None:
    """Measure a one-neuron model's sensitivity on ``sample_clips``; ``None`` if no pixel changes its rate."""
    frames = clips.frames.detach().requires_grad_()
    (gradient,) = torch.autograd.grad(single(replace(clips, frames=frames)).sum(), frames)
    # Dividing by the peak first keeps the squares of a nearly silent neuron's gradient from underflowing.
    flat = gradient.flatten(1)
    flat = flat / flat.abs().amax(1, keepdim=True).clamp(min=1e-30)
    # Each clip gets unit norm. Otherwise the few of lowest contrast, where the gain is highest, dominate.
    normalized = functional.normalize(flat).view_as(gradient).float().cpu()
    power = normalized.square().sum((0, 2)).numpy()
    if not power.max() > 0:
        return None
    # Detail finer than the spacing of the filters shows their grid, not the neuron.
    spacing = min(filter(None, (stage.pixel_spacing() for stage in single.chain(nested=True))), default=0)
    space = np.sqrt(gaussian_filter(power.sum(0), spacing / 2))
    time = np.sqrt(power.sum((1, 2)))[::-1]
    return Sensitivity(space / space.max(), time / time.max(), normalized.sum(2))


class Subunit(NamedTuple):
    """One kind of subunit, at the middle of the neuron's pool of that kind.

    Attributes:
        size: the SD of its pooled input to the neuron over the strongest kind's, with the sign of its weight.
        filter: (lags, rows, columns), the first principal component of its gradients, positive where light
            raises its output on average.
    """

    size: float
    filter: Tensor


def has_subunits(single: Cascade) -> bool:
    """Whether the fit could give the neuron subunits, whether or not it did."""
    return any(isinstance(stage, Subunits) for stage in single.chain(nested=True))


@torch.enable_grad()
def used_subunits(single: Cascade, clips: Clips, bins: PixelBins, spectrum: NoiseSpectrum) -> list[Subunit]:
    """Return a one-neuron model's subunits, strongest first; in an ensemble, the first member's with any."""
    for chain in nested_chains(single.stages):
        stages = list(chain.values())
        for index, stage in enumerate(stages):
            if isinstance(stage, Subunits) and stage.choice.any_used:
                frames = clips.frames.detach().requires_grad_()
                activity = nn.Sequential(*stages[:index])(replace(clips, frames=frames))
                return _subunit_filters(stage, stage.responses(activity), frames, bins, spectrum)
    return []


def _subunit_filters(
    stage: Subunits, responses: Tensor, frames: Tensor, bins: PixelBins, spectrum: NoiseSpectrum
) -> list[Subunit]:
    """Differentiate each kind's ``responses`` (clips, time, kinds, places) with respect to ``frames``."""
    where = stage.where()[0].detach()
    pooled = (responses.detach() * where).sum(-1).flatten(0, 1)
    sizes = pooled.std(0, correction=0) * stage.weight()[0].detach()
    sizes, subunits = sizes / sizes.abs().max().clamp(min=1e-30), []
    for kind in sizes.abs().argsort(descending=True).tolist():
        if abs(sizes[kind]) < _MIN_RELATIVE_SIZE:
            break
        output = responses[:, -1, kind, where[kind].argmax()]
        (gradient,) = torch.autograd.grad(output.sum(), frames, retain_graph=True)
        gradients = spectrum.within_band(bins.sum_pixels(gradient.sum(2).float().cpu())).flip(1)
        flat = gradients.flatten(1)
        loadings = torch.linalg.eigh((flat @ flat.T).double()).eigenvectors[:, -1].float()
        loadings = loadings if loadings.sum() > 0 else -loadings
        subunits.append(Subunit(float(sizes[kind]), torch.tensordot(loadings, gradients, 1)))
    return subunits
