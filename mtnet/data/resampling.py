"""A recording as a model sees it: on the retina, and on one frame size, rate and scale.

Movies are aligned centre on centre, and beyond a movie's edges the screen has its mean luminance. Rates or
scales within 0.5%, such as 59.94 and 60 Hz, count as equal. Interpolating in time looks three frames ahead,
of the slower of the two rates.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mtnet.data.clocks import assign_to_frames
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
    """Resample a recording to the model's geometry and windows. A second application changes nothing."""
    windows = model.windows
    if windows is not None and recording.neurons != model.neurons:
        windows = windows.for_neurons([model.neurons.index(name) for name in recording.neurons])  # type: ignore[assignment]
    return resample_to(recording, model.geometry, windows, model.background)


def resample_to(
    recording: Recording, geometry: Geometry | None, windows: Windows | None, background: float
) -> Recording:
    """Resample every movie to ``geometry``, centred on the gaze, and mask the responses that cannot be used.

    A movie gives a block for each window, with NaN for the neurons of the others.
    """
    blocks: list[Block] = []
    for block in map(_mask_unusable, recording.blocks):
        blocks += _resample_block(block, geometry, windows, background) if block.kind == "movie" else [block]
    return recording.with_blocks(blocks)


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
    at_rate = replace(finest, frame_rate=rate)
    common = finest if finest.same_rate(at_rate) else at_rate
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
    """The mean, from 0 to 1, of a few frames of the first training movie; 0.5 if there is none."""
    for block in recording.blocks_in("train"):
        if block.kind == "movie":
            frames = np.linspace(0, len(block.stimulus) - 1, _SAMPLE_FRAMES).astype(int)
            return float(np.mean([block.movie.read(frame, frame + 1).mean() for frame in frames]))
    return 0.5


def _mask_unusable(block: Block) -> Block:
    """Set responses to NaN where a covariate is missing, and during and after blinks and saccades."""
    unusable = np.isnan(block.covariate_table(list(block.covariates))).any(-1)
    if block.gaze is not None:
        after = np.ones(1 + math.ceil(_SECONDS_AFTER_BLINK * block.movie.frame_rate))
        unusable |= np.convolve(np.isnan(block.gaze[:, 0]), after)[: len(block.gaze)] > 0
    if not unusable.any():
        return block
    counts = np.where(unusable[..., None], np.float32(np.nan), block.counts)
    return block.changed(responses=counts.reshape(block.responses.shape))


def _resample_block(
    block: Block, geometry: Geometry | None, windows: Windows | None, background: float
) -> Iterator[Block]:
    """Yield a movie block as seen through each window that holds a recorded neuron."""
    views = views_for(block.movie, geometry, windows, background, block.gaze)
    if not views[0][0].geometry.same_rate(block.movie.geometry):
        block = _change_frame_rate(block, views[0][0])
    for view, columns in views:
        responses = block.responses
        if len(views) > 1:
            responses = np.full_like(responses, np.nan)
            responses[..., columns] = block.responses[..., columns]
            if np.isnan(responses).all():
                continue
        yield block if view is block.movie else block.changed(stimulus=view, responses=responses, gaze=None)


def _change_frame_rate(block: Block, view: Movie) -> Block:
    """Assign the block's responses, each whole, to the frames of ``view``, which has another rate."""
    rate = block.movie.frame_rate
    onsets = np.arange(len(block.stimulus))[:, None, None]
    starts, stops = np.moveaxis((block.intervals() + onsets) * (view.frame_rate / rate), -1, 0)
    if block.continuous and block.timing is None:
        starts = stops = (starts + stops) / 2
    responses, timing, bin_width = assign_to_frames(block.counts, starts, stops, view, block.continuous)
    frame_centres = (np.arange(len(view)) + 0.5) * rate / view.frame_rate
    nearest = frame_centres.astype(int).clip(max=len(block.stimulus) - 1)
    return block.changed(
        responses=responses if block.responses.ndim == 3 else responses[0],
        timing=timing,
        bin_width=bin_width,
        covariates={name: values[:, nearest] for name, values in block.covariates.items()},
        clock=None if block.clock is None else block.clock[:, nearest],
    )
