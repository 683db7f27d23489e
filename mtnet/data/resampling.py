"""A recording as a model sees it: on the retina, and on one frame size, rate and scale."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mtnet.data.clocks import file_under_frames
from mtnet.data.recording import Block, Recording
from mtnet.models import Cascade
from mtnet.models.viewing import Windows, views_for
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import require_scale, retinal_geometry

# Responses this soon after a blink or a saccade were driven by what was not seen.
_SECONDS_AFTER_BLINK = 0.2
# Frames that must be resampled anyway are made no larger than this a side; a bank would bin them further.
_MAX_RESAMPLED_SIDE = 192
_SAMPLE_FRAMES = 32


def resample_for(model: Cascade, recording: Recording) -> Recording:
    """``resample_to`` the model's geometry and windows. A second application changes nothing."""
    windows = model.windows
    if windows is not None and recording.neurons != model.neurons:
        windows = windows.for_neurons([model.neurons.index(name) for name in recording.neurons])  # type: ignore[assignment]
    return resample_to(recording, model.geometry, windows, model.background)


def resample_to(
    recording: Recording, geometry: Geometry | None, windows: Windows | None, background: float
) -> Recording:
    """Blocks without gaze whose movies have ``geometry``, and NaN for responses that cannot be used.

    A movie gives a block for each window, with NaN for the neurons of the others.
    """
    return recording.with_blocks(
        seen for block in recording.blocks for seen in _seen(_usable(block), geometry, windows, background)
    )


def common_geometry(recording: Recording, reduced: bool = True) -> Geometry | None:
    """A frame that holds all the fit's movies at the finest of their scales, and the commonest rate.

    It is centred on the point of gaze. If they must be resampled to it, it is ``reduced`` to a reasonable
    number of pixels.
    """
    blocks = [block for block in recording.blocks_in("train", "validation") if block.kind == "movie"]
    if not blocks:
        return None
    geometries = [retinal_geometry(block.movie.geometry, block.gaze) for block in blocks]
    finest = max(geometries, key=lambda one: one.pixels_per_degree or 0)
    frames: Counter[float] = Counter()
    for block, geometry in zip(blocks, geometries, strict=True):
        require_scale(geometry, finest)
        alike = (rate for rate in frames if geometry.same_rate(replace(geometry, frame_rate=rate)))
        frames[next(alike, geometry.frame_rate)] += len(block.stimulus)
    rate = frames.most_common(1)[0][0]
    common = (
        finest if finest.same_rate(replace(finest, frame_rate=rate)) else replace(finest, frame_rate=rate)
    )
    if all(map(common.matches, geometries)) and all(block.gaze is None for block in blocks):
        return common
    if scale := common.pixels_per_degree:
        width, height = np.max([one.extent for one in geometries if one.pixels_per_degree], 0) * scale
        common = replace(common, height=round(height), width=round(width))
    return coarser(common, factor) if reduced and (factor := reduction_factor(common)) > 1 else common


def reduction_factor(geometry: Geometry) -> int:
    """By how much a frame that is resampled anyway is made coarser; 1 if its scale is unknown."""
    side = math.sqrt(geometry.height * geometry.width)
    return math.ceil(side / _MAX_RESAMPLED_SIDE) if geometry.pixels_per_degree else 1


def coarser(geometry: Geometry, factor: int) -> Geometry:
    """The same frame with pixels ``factor`` times as wide; a pixel stands in for an unknown degree."""
    height, width = (max(1, round(side / factor)) for side in (geometry.height, geometry.width))
    return Geometry(height, width, geometry.frame_rate, (geometry.pixels_per_degree or 1) / factor)


def mean_luminance(recording: Recording) -> float:
    """Of a few frames of the first training movie."""
    for block in recording.blocks_in("train"):
        if block.kind == "movie":
            frames = np.linspace(0, len(block.stimulus) - 1, _SAMPLE_FRAMES).astype(int)
            return float(np.mean([block.movie.read(frame, frame + 1).mean() for frame in frames]))
    return 0.5


def _usable(block: Block) -> Block:
    unusable = np.isnan(block.covariate_table(list(block.covariates))).any(-1)
    if block.gaze is not None:
        after = np.ones(1 + math.ceil(_SECONDS_AFTER_BLINK * block.movie.frame_rate))
        unusable |= np.convolve(np.isnan(block.gaze[:, 0]), after)[: len(block.gaze)] > 0
    if not unusable.any():
        return block
    counts = np.where(unusable[..., None], np.float32(np.nan), block.counts)
    return block.changed(responses=counts.reshape(block.responses.shape))


def _seen(
    block: Block, geometry: Geometry | None, windows: Windows | None, background: float
) -> Iterator[Block]:
    if not isinstance(block.stimulus, Movie):
        yield block
        return
    views = views_for(block.stimulus, geometry, windows, background, block.gaze)
    if not views[0][0].geometry.same_rate(block.stimulus.geometry):
        block = _retimed(block, views[0][0])
    for view, own in views:
        responses = block.responses if len(views) == 1 else np.where(own, block.responses, np.float32(np.nan))
        if len(views) == 1 or not np.isnan(responses).all():
            yield (
                block
                if view is block.stimulus
                else block.changed(stimulus=view, responses=responses, gaze=None)
            )


def _retimed(block: Block, view: Movie) -> Block:
    """File the block's responses, each whole, under the frames of ``view``, which has another rate."""
    rate = block.movie.frame_rate
    onsets = np.arange(len(block.stimulus))[:, None, None]
    starts, stops = np.moveaxis((block.intervals() + onsets) * (view.frame_rate / rate), -1, 0)
    if block.continuous and block.timing is None:
        starts = stops = (starts + stops) / 2
    responses, timing, bin_width = file_under_frames(block.counts, starts, stops, view, block.continuous)
    nearest = (
        ((np.arange(len(view)) + 0.5) * rate / view.frame_rate).astype(int).clip(max=len(block.stimulus) - 1)
    )
    return block.changed(
        responses=responses if block.responses.ndim == 3 else responses[0],
        timing=timing,
        bin_width=bin_width,
        covariates={name: values[:, nearest] for name, values in block.covariates.items()},
        clock=None if block.clock is None else block.clock[:, nearest],
    )


as_seen_by, seen_on = resample_for, resample_to
