"""Statistics of continuous responses, such as calcium fluorescence, that need no model of the stimulus."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

# The SD of the Gaussian window that defines a trace's baseline. Half of a 0.02 Hz sine wave passes it,
# which is well below the band of a calcium indicator.
BASELINE_SECONDS = 10.0
# Traces are averaged over this time before their shape is judged, which removes most of the photon noise.
_BIN_SECONDS = 0.2
_MAX_DECAY_SECONDS = 4.0
# Steps are clipped at this many SDs, so that a few artifacts cannot decide their asymmetry.
_CLIPPED_SDS = 4.0


def slow_baseline(trace: np.ndarray, frame_rate: float) -> np.ndarray:
    """Return the offset, drift and bleaching of (..., frames, neurons), NaN where the trace is.

    It is a local linear regression with Gaussian weights, which unlike a running mean
    follows a trend to the ends of the trace and across its gaps.
    """
    sd, known = BASELINE_SECONDS * frame_rate, ~np.isnan(trace)
    reach = min(round(4 * sd), trace.shape[-2])
    distance = np.arange(-reach, reach + 1) / sd
    values = np.nan_to_num(trace).astype(np.float64)

    def moment(series: np.ndarray, power: int) -> np.ndarray:
        weights = np.exp(-0.5 * distance**2) * distance**power
        kernel = weights.reshape(*[1] * (trace.ndim - 2), -1, 1)
        return scipy.signal.fftconvolve(series, kernel, "same", axes=-2)

    count = np.where(known, moment(1.0 * known, 0), np.nan)
    centre, mean = moment(1.0 * known, 1) / count, moment(values, 0) / count
    variance = moment(1.0 * known, 2) / count - centre**2
    # The constant shrinks the slope of a trace that is too short to tell drift from a response.
    slope = (moment(values, 1) / count - centre * mean) / (variance + 0.02)
    return mean - slope * centre


def detrended(trace: np.ndarray, frame_rate: float) -> np.ndarray:
    """Return (..., frames, neurons) less its ``slow_baseline``."""
    return (trace - slow_baseline(trace, frame_rate)).astype(trace.dtype)


def decay_time(traces: Sequence[np.ndarray], frame_rate: float) -> float:
    """Return the seconds in which the typical neuron's autocovariance falls to 1/e; NaN if unknown.

    It is counted from lag 1, where white noise has no part. ``traces`` are (repeats, frames, neurons).
    """
    binned, seconds = _binned(traces, frame_rate, _BIN_SECONDS)
    lags = np.arange(1, min(len(binned) // 4, round(_MAX_DECAY_SECONDS / seconds) + 2))
    if len(lags) < 2:
        return math.nan
    values, known = np.nan_to_num(binned), ~np.isnan(binned)
    products = np.stack([(values[lag:] * values[:-lag]).sum(0) for lag in lags])
    pairs = np.stack([(known[lag:] & known[:-lag]).sum(0) for lag in lags])
    covariance = products / np.maximum(pairs, 1)
    if not (usable := covariance[0] > 0).any():
        return math.nan
    relative = np.median(covariance[:, usable] / covariance[0, usable], axis=1)
    return float(np.interp(-1 / math.e, -np.minimum.accumulate(relative), lags - 1) * seconds)


def rise_asymmetry(traces: Sequence[np.ndarray], frame_rate: float) -> float:
    """Return a t statistic that is positive if the traces rise quickly and fall slowly; else negative.

    It tests the third moment of their steps, summed over the neurons. Brief dips from the animal's motion
    step down and up alike, and so count for nothing.
    """
    statistics = []
    # A fast indicator shows its asymmetry best in short bins, and a noisy one in long bins.
    for seconds in (_BIN_SECONDS / 2, _BIN_SECONDS):
        steps = np.diff(_binned(traces, frame_rate, seconds)[0], axis=0)
        known, steps = ~np.isnan(steps), np.nan_to_num(steps)
        deviation = np.sqrt(np.square(steps).sum(0) / np.maximum(known.sum(0), 1))
        cubes = ((steps / (deviation + 1e-30)).clip(-_CLIPPED_SDS, _CLIPPED_SDS) ** 3).sum(1)
        statistics.append(float(cubes.sum() / (np.sqrt(np.square(cubes).sum()) + 1e-30)))
    return max(statistics, key=abs)


def _binned(traces: Sequence[np.ndarray], frame_rate: float, seconds: float) -> tuple[np.ndarray, float]:
    """Return (bins, neurons), all repeats detrended and joined with NaN between, and a bin's seconds."""
    size, parts = max(1, round(seconds * frame_rate)), []
    for trace in traces:
        repeats, frames, neurons = trace.shape
        bins = frames // size
        grouped = detrended(trace, frame_rate)[:, : bins * size].reshape(repeats, bins, size, neurons)
        count = (~np.isnan(grouped)).sum(2)
        means = np.nansum(grouped, 2) / np.where(count > 0, count, np.nan)
        parts.append(np.pad(means, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, neurons))
    return np.concatenate(parts), size / frame_rate
