"""Preparing continuous responses: their baseline, and the indicator and noise model that they start with.

The baseline also takes responses slower than 0.02 Hz. The noise is Gaussian, since Student's t would discount
the transients.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import torch

from mtnet.data.recording import NOMINAL_RATE, Block, Recording
from mtnet.data.traces import BASELINE_SECONDS, decay_time, detrended, rise_asymmetry
from mtnet.errors import InputError, require_positive
from mtnet.layers import Noise
from mtnet.layers.observation.calcium import Autoregression
from mtnet.layers.observation.stage import Observation
from mtnet.preprocessing.field_search import find_fields

# In a shorter showing, a slow change is as likely to be the response as drift.
_MIN_DETRENDED_SECONDS = 3 * BASELINE_SECONDS
# An automatic kernel lasts this many decay times, which leaves out 2% of it, within these seconds.
_DECAYS_PER_WINDOW, _WINDOW_RANGE, _USUAL_WINDOW = 4.0, (1.0, 8.0), 2.0
# Residuals are predicted from those of this share of the kernel's length, which is about one decay time,
# and from no fewer samples than this.
_NOISE_SHARE, _MIN_NOISE_SAMPLES = 0.25, 2
# Most indicators brighten, so it takes a t statistic this far below 0 to conclude that one dims.
_DIMMING_T = -3.0
# A signal's mean is taken to start this many of its SDs above silence.
_MEAN_IN_SDS = 1.5
# The default cascade describes a linear field with some thousands of weights, which fewer samples than this
# cannot constrain. The linear model takes its place if this share of the responsive neurons are linear.
MIN_CASCADE_SAMPLES, _LINEAR_SHARE = 3000, 0.8


def remove_baselines(recording: Recording) -> Recording:
    """Subtract from each trace its slow baseline, or its mean over training if the showing is brief."""
    traces = [block for block in recording.blocks if block.continuous and block.kind == "movie"]
    brief = [one for one in traces if len(one.movie) < _MIN_DETRENDED_SECONDS * one.movie.frame_rate]
    if len(brief) == len(traces):
        return recording
    training = [block for block in traces if block.split == "train"] or traces
    level = moments(training, [block.counts for block in training])[0].astype(np.float32)

    def centred(block: Block) -> Block:
        if block in brief:
            return block.changed(responses=block.responses - level)
        return block.changed(responses=detrended(block.responses, block.movie.frame_rate))

    return recording.with_blocks(centred(block) if block in traces else block for block in recording.blocks)


def needs_linear_model(data: Recording, background: float) -> bool:
    """Whether traces, on the model's frame, are too short for the cascade and come from linear cells."""
    blocks = data.blocks_in("train")
    if not all(block.continuous and block.kind == "movie" for block in data.blocks):
        return False
    samples = np.sum([(~np.isnan(block.counts)).sum((0, 1)) for block in blocks], 0)
    if np.median(samples) >= MIN_CASCADE_SAMPLES:
        return False
    fields = find_fields(data, blocks[0].movie.geometry, background)
    # A neuron that follows the whole frame's contrast or motion has a latency, but no place.
    responsive = ~np.isnan(fields.latency)
    return bool(responsive.any() and fields.linear[responsive].mean() >= _LINEAR_SHARE)


def indicator_options(config: Mapping[str, Any], blocks: list[Block]) -> dict[str, Any]:
    """The ``indicator``, ``indicator_sign`` and ``noise_lags`` of an ``Observation`` for these blocks."""
    movies = [block for block in blocks if block.kind == "movie"]
    traces, rate = [block.counts for block in movies], movies[0].movie.frame_rate if movies else 0.0
    window, sign = config.get("indicator_window", _USUAL_WINDOW), config.get("indicator_sign", 1)
    if window == "auto":
        decay = decay_time(traces, rate) if movies else math.nan
        window = (
            _USUAL_WINDOW
            if math.isnan(decay)
            else np.clip(_DECAYS_PER_WINDOW * decay, *_WINDOW_RANGE).round(1)
        )
    window = require_positive("indicator_window", window, "seconds")
    if sign == "auto":
        evidence = rise_asymmetry(traces, rate) if movies else _upward_skew(blocks)
        sign = -1 if evidence < _DIMMING_T else 1
    if sign not in (1, -1) or isinstance(sign, bool):
        raise InputError(
            "indicator_sign must be auto, 1 if the signal rises with activity, or -1 if it falls; "
            f"got {sign!r}."
        )
    lags = 0
    if movies:
        frames_per_sample = min(
            len(one.movie) / max(1, (~np.isnan(one.counts)).sum(1).max()) for one in movies
        )
        lags = math.ceil(max(_MIN_NOISE_SAMPLES * frames_per_sample, _NOISE_SHARE * window * rate))
    return {"indicator": window, "indicator_sign": int(sign), "noise_lags": lags}


@torch.no_grad()
def scale_to_signal(observation: Observation, blocks: list[Block]) -> Noise:
    """Start the indicator and the autoregression where a constant rate fits best; return the noise."""
    indicator: Any = observation.indicator
    mean, deviation = moments(blocks, [block.counts for block in blocks])
    deviation = np.where(deviation > 0, deviation, 1.0)
    amplitude = indicator.amplitude.sign().numpy() * _MEAN_IN_SDS * deviation / NOMINAL_RATE
    indicator.amplitude.copy_(torch.from_numpy(amplitude))
    indicator.offset.set(mean / amplitude - NOMINAL_RATE)
    if observation.autoregression is not None:
        traces = [(block.counts - mean) / deviation for block in blocks if block.kind == "movie"]
        deviation = deviation * _solve_autoregression(observation.autoregression, traces)
    # Tails are heavy, but mostly because of spikes: Student's t takes those for outliers, and predicts worse.
    noise = Noise(neurons=len(mean), distribution="gaussian")
    noise.deviation.set(deviation)
    return noise


def moments(blocks: list[Block], series: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """(neurons,): the mean and SD of (repeats, rows, 1 or neurons) while each neuron was recorded."""

    def average(power: int, centre: Any) -> np.ndarray:
        total = count = np.zeros(blocks[0].responses.shape[-1])
        for block, values in zip(blocks, series, strict=True):
            known = ~np.isnan(block.counts + values)
            total = total + np.where(known, (values - centre) ** power, 0).sum((0, 1), dtype=float)
            count = count + known.sum((0, 1))
        return total / np.maximum(count, 1)

    mean = average(1, 0.0)
    deviation = np.sqrt(average(2, mean))
    return mean, np.where(deviation > 1e-6 * np.abs(mean), deviation, 0.0)


def _solve_autoregression(noise: Autoregression, traces: list[np.ndarray]) -> np.ndarray:
    """Set the weights by least squares on standardized traces, and return the SD of what remains."""
    lags, (neurons, scales) = noise.kernels.shape[1], noise.weight.raw.shape
    # A unit prior keeps the solution finite for a neuron that has no samples.
    gram, count = torch.eye(scales + 1, dtype=torch.float64).repeat(neurons, 1, 1), torch.ones(neurons)
    for trace in traces:
        padded = torch.from_numpy(np.pad(trace, [(0, 0), (lags, 0), (0, 0)], constant_values=np.nan)).float()
        present = padded[:, lags:, :, None]
        rows = torch.cat([noise.running_means(padded), present], -1).where(~present.isnan(), 0.0).double()
        gram += torch.einsum("rtni,rtnj->nij", rows, rows)
        count += (~present.isnan()).sum((0, 1, 3))
    weights = torch.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1])
    noise.weight.set(weights)
    return ((gram[:, -1, -1] - (weights * gram[:, :-1, -1]).sum(1)) / count).sqrt().numpy()


def _upward_skew(blocks: list[Block]) -> float:
    """A t statistic for the skewness of responses to trials; 0 unless most are negative, as dF/F then is."""
    values = np.concatenate([block.responses for block in blocks])
    columns = [own for column in values.T if len(own := column[~np.isnan(column)]) > 2 and np.ptp(own) > 0]
    if not columns or np.nanmean(values) >= 0:
        return 0.0
    return float(
        np.sum([scipy.stats.skew(own) * math.sqrt(len(own) / 6) for own in columns]) / math.sqrt(len(columns))
    )
