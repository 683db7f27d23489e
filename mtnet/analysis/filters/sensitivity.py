"""Gradients on real clips: where and when pixels matter to a fitted neuron, and its subunits' filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn import functional

from mtnet.analysis.filters.matched_noise import NoiseSpectrum, PixelBins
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
    """The RMS gradient of the rate, each with a peak of 1. Excitation and suppression both count.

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
    """Clips spread evenly over the movies, each just long enough to give one frame's rate."""
    movies = [movie for movie in movies if movie.eyes == max(other.eyes for other in movies)]
    ends = np.cumsum([len(movie) for movie in movies])
    history, clips = model.history(movies[0].frame_rate), []
    geometry = movies[0].geometry
    count = np.clip(_CLIP_PIXELS // (geometry.height * geometry.width), _MIN_CLIPS, _MAX_CLIPS)
    for frame in ((np.arange(count) + 0.5) * ends[-1] / count).astype(int):
        index = int(np.searchsorted(ends, frame, side="right"))
        stop = int(frame - ends[index]) + len(movies[index]) + 1
        clips.append(movies[index].read_padded(stop - 1 - history, stop, model.background))
    frames = torch.from_numpy(np.stack(clips)).to(next(model.parameters()))
    return Clips(frames, movies[0].frame_rate, movies[0].pixels_per_degree)


def sensitivity(single: Cascade, clips: Clips) -> Sensitivity | None:
    """For a model of one neuron; ``None`` if no pixel changes its rate."""
    with torch.enable_grad():
        frames = clips.frames.detach().requires_grad_()
        rates = single(Clips(frames, clips.frame_rate, clips.pixels_per_degree))
        (gradient,) = torch.autograd.grad(rates.sum(), frames)
    # Each clip counts the same, or the few of lowest contrast, where the gain is highest, would be all.
    size = gradient.flatten(1).abs().amax(1).view(-1, 1, 1, 1, 1)
    # The first division keeps the squares of a nearly silent neuron's gradient from underflowing.
    scaled = (
        functional.normalize((gradient / size.clamp(min=1e-30)).flatten(1)).view_as(gradient).float().cpu()
    )
    power = scaled.square().sum((0, 2)).numpy()
    if not power.max() > 0:
        return None
    space = np.sqrt(gaussian_filter(power.sum(0), _finest_spacing(single) / 2))
    time = np.sqrt(power.sum((1, 2)))[::-1]
    return Sensitivity(space / space.max(), time / time.max(), scaled.sum(2))


def _finest_spacing(model: Cascade) -> float:
    """In pixels. Finer detail in the gradient is the filters' grid, not the neuron."""
    return min(filter(None, (stage.pixel_spacing() for stage in model.chain(nested=True))), default=0)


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


def used_subunits(single: Cascade, clips: Clips, bins: PixelBins, spectrum: NoiseSpectrum) -> list[Subunit]:
    """Those of a one-neuron model, strongest first; in an ensemble, of the first member that has any."""
    for chain in nested_chains(single.stages):
        stages = list(chain.values())
        for index, stage in enumerate(stages):
            if isinstance(stage, Subunits) and stage.choice.any_used:
                with torch.enable_grad():
                    signal: Any = replace(clips, frames=clips.frames.detach().requires_grad_())
                    frames = signal.frames
                    for earlier in stages[:index]:
                        signal = earlier(signal)
                    return _describe(stage, stage.responses(signal), frames, bins, spectrum)
    return []


def _describe(
    stage: Subunits, responses: Tensor, frames: Tensor, bins: PixelBins, spectrum: NoiseSpectrum
) -> list[Subunit]:
    """``responses`` is (clips, time, kinds, places), computed from ``frames``."""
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
