"""Direction and orientation selectivity from the responses to movies and the movies' local motion.

The regressors are the elements of the spatiotemporal structure tensor (Lucas & Kanade 1981), pooled over each
neuron's field. Its products of a spatial and a temporal derivative are opponent motion energies (Adelson &
Bergen 1986). A model says where, when and at what scale to look, but has no say in the direction.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from scipy.ndimage import gaussian_filter1d
from torch.nn import functional

from mtnet._parallel import map_in_threads
from mtnet.analysis.filters.sensitivity import Sensitivity
from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.selectivity import Selectivity, regress_on_harmonics
from mtnet.data.recording import Block
from mtnet.layers.observation.stage import Observation

# Frames are read in two passes, of these many pixel values. A neuron whose direction has a p below
# ``_DECISIVE_P`` after the first needs no second.
_PIXEL_BUDGETS, _DECISIVE_P = (3 * 10**7, 2 * 10**8), 1e-8
_VALUES_PER_CHUNK = 2**19
# Stretches of the recording that are taken to be independent, and each to have its own mean rate.
_SEGMENTS = 60
_TENSOR_ELEMENTS = 6
# In quarter cycles. Of those tried, they gave the smallest p for direction-selective cells of V1 and retina.
_SPATIAL_SDS, _TEMPORAL_SD = (1.0, 2.2), 0.7


class MotionDetector(NamedTuple):
    """Where and when a neuron is sensitive, and the frequencies that drive it, in cycles/pixel and /frame."""

    field: Sensitivity
    spatial_frequency: float
    temporal_frequency: float

    @property
    def scale(self) -> tuple[int, int]:
        """The pixels and frames across which differences are taken: powers of two near a quarter cycle."""
        quarter_cycles = 0.25 / np.array([self.spatial_frequency, self.temporal_frequency])
        pixels, frames = 2 ** np.floor(np.log2(quarter_cycles) + 0.3).clip(min=0).astype(int)
        return int(pixels), int(min(frames, max(1, len(self.field.time) // 4)))


def selectivity_in_movies(
    blocks: Sequence[Block], detectors: Mapping[int, MotionDetector], observation: Observation | None
) -> dict[int, Selectivity]:
    """Test each neuron column in ``detectors``, on the movies during which it was recorded."""
    pending = dict(detectors)
    found: dict[int, Selectivity] = {}
    for budget in _PIXEL_BUDGETS:
        samples, complete = _samples(blocks, pending, observation, budget)
        found |= {column: _regress(rows) for column, rows in samples.items()}
        pending = {k: one for k, one in pending.items() if not found[k].direction_p < _DECISIVE_P}
        if complete or not pending:
            break
    return found


def _samples(
    blocks: Sequence[Block],
    detectors: Mapping[int, MotionDetector],
    observation: Observation | None,
    budget: int,
) -> tuple[dict[int, list[np.ndarray]], bool]:
    """Return each neuron's blocks of (frames, response and regressors), and whether all frames were read."""
    samples: dict[int, list[np.ndarray]] = {column: [] for column in detectors}
    left, complete = dict.fromkeys(detectors, budget), True
    for block in blocks:
        recorded = {k: one for k, one in detectors.items() if not np.isnan(block.counts[..., k]).all()}
        if block.kind != "movie" or not recorded:
            continue
        pixels = block.movie.geometry.height * block.movie.geometry.width
        frames = min(len(block.movie), max(left[column] for column in recorded) // pixels)
        complete &= frames == len(block.movie)
        if frames < 2:
            continue
        block = block.rows(slice(0, frames))
        regressors = _as_recorded(_pooled_tensors(block, recorded), block, observation)
        for column in recorded:
            response, _, repeats = repeat_statistics(block.counts[..., column])
            samples[column].append(np.column_stack([response, regressors[:, :, column].T])[repeats > 0])
            left[column] -= frames * pixels
    return samples, complete


def _regress(blocks: list[np.ndarray]) -> Selectivity:
    """Regress the response on the structure tensor, given the blocks of ``_samples``."""
    blocks = [rows[np.isfinite(rows).all(1)] for rows in blocks]
    blocks = [rows for rows in blocks if len(rows) > 1 and rows[:, 0].std() > 0]
    if not blocks:
        return Selectivity()
    # A mean over repeats is less noisy than a single showing, and counts for more.
    samples = np.vstack([rows / rows[:, 0].std() for rows in blocks])
    segments = np.arange(len(samples)) * _SEGMENTS // len(samples)
    block = np.repeat(np.arange(len(blocks)), [len(rows) for rows in blocks])
    groups = segments * len(blocks) + block
    return regress_on_harmonics(samples[:, 0], samples[:, 1:], groups, segments)


def _pooled_tensors(block: Block, detectors: Mapping[int, MotionDetector]) -> np.ndarray:
    """Pool the structure tensor over each neuron's field and time course: (elements, frames, neurons)."""
    movie = block.movie
    pooled = np.zeros((_TENSOR_ELEMENTS, len(movie), block.counts.shape[-1]), np.float32)
    by_scale = defaultdict(list)
    for column, detector in detectors.items():
        by_scale[detector.scale].append(column)
    weights = {}
    for scale, columns in by_scale.items():
        fields = torch.from_numpy(np.stack([detectors[column].field.space ** 2 for column in columns]))
        weights[scale] = _corner_means(_binned(fields.float(), scale[0])).flatten(1).T
    longest = max(delay for _, delay in by_scale)

    def pool_span(span: tuple[int, np.ndarray]) -> None:
        start, frames = span[0], torch.from_numpy(span[1])
        frames = frames[:, 0] if movie.eyes == 1 else frames.mean(1)
        binned = {size: _band_passed(_binned(frames, size)) for size in {size for size, _ in by_scale}}
        for (pixels, delay), columns in by_scale.items():
            smoothed = _smoothed_in_time(binned[pixels], _TEMPORAL_SD * delay)
            # Small chunks stay in the CPU's cache.
            step = max(1, _VALUES_PER_CHUNK // _TENSOR_ELEMENTS // binned[pixels][0].numel())
            for first in range(0, len(frames) - longest, step):
                chunk = smoothed[longest + first - delay : longest + first + step]
                sums = _structure_tensor(chunk, delay).flatten(2) @ weights[pixels, delay]
                pooled[:, start + first : start + first + sums.shape[1], columns] = sums.numpy()

    spans = ((start, movie.read_padded(start - longest, stop, 0.5)) for start, stop in movie.spans())
    map_in_threads(pool_span, spans)
    for column, detector in detectors.items():
        # A difference across ``delay`` frames is already half of that late.
        course = detector.field.time[detector.scale[1] // 2 :] ** 2
        delayed = scipy.signal.lfilter(course, 1, pooled[:, :, column])
        # Contrast gain control, without which the few frames of highest contrast would decide.
        energy = delayed[4] + delayed[5]
        pooled[:, :, column] = delayed / np.maximum(energy + energy.mean(), 1e-30)
    return pooled


def _structure_tensor(frames: torch.Tensor, delay: int) -> torch.Tensor:
    """(elements, time - delay, rows, columns): motion in x and y, two of orientation, two energies."""
    total, change = frames[delay:] + frames[:-delay], frames[delay:] - frames[:-delay]
    dt = _corner_means(change)
    dx = _midpoints(total.diff(dim=2), 1) / 2 if frames.shape[2] > 1 else torch.zeros_like(dt)
    dy = _midpoints(total.diff(dim=1), 2) / -2 if frames.shape[1] > 1 else torch.zeros_like(dt)
    return torch.stack([-dt * dx, -dt * dy, dx**2 - dy**2, 2 * dx * dy, dx**2 + dy**2, dt**2])


def _binned(images: torch.Tensor, pixels: int) -> torch.Tensor:
    """Means over squares of pixels. At least two bins are left along any axis that has two pixels."""
    size = [max(1, min(pixels, side // 2)) for side in images.shape[1:]]
    return functional.avg_pool2d(images, size) if max(size) > 1 else images


def _band_passed(images: torch.Tensor) -> torch.Tensor:
    """A difference of Gaussians, which leaves out most of the frequencies that the neuron does not see."""

    def blur(size: int, sd: float) -> torch.Tensor:
        return torch.from_numpy(gaussian_filter1d(np.eye(size, dtype=np.float32), sd, 0))

    _, height, width = images.shape
    centre, surround = (blur(height, sd) @ (images @ blur(width, sd).T) for sd in _SPATIAL_SDS)
    return centre - surround


def _smoothed_in_time(frames: torch.Tensor, sd: float) -> torch.Tensor:
    """As SciPy's ``gaussian_filter1d`` along the first axis, for which that is many times slower."""
    radius = int(2.5 * sd + 0.5)
    kernel = scipy.signal.windows.gaussian(2 * radius + 1, sd)
    padded = frames[np.pad(np.arange(len(frames)), radius, mode="symmetric")]
    smoothed = torch.zeros_like(frames)
    for lag, weight in enumerate(kernel / kernel.sum()):
        smoothed.add_(padded[lag : lag + len(frames)], alpha=weight)
    return smoothed


def _midpoints(images: torch.Tensor, axis: int) -> torch.Tensor:
    length = images.shape[axis] - 1
    return (images.narrow(axis, 0, length) + images.narrow(axis, 1, length)) / 2 if length else images


def _corner_means(images: torch.Tensor) -> torch.Tensor:
    return _midpoints(_midpoints(images, 1), 2)


def _as_recorded(regressors: np.ndarray, block: Block, observation: Observation | None) -> np.ndarray:
    """The regressors after the bins or the indicator through which the block's responses were measured."""
    # They lie between -1 and 1, and a rate cannot be negative.
    return np.stack([expected_responses(observation, block, 1 + element)[0] for element in regressors])
