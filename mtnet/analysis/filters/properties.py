"""What filters say of a neuron: direction of motion, polarity, and modulation by a grating."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mtnet.analysis.filters.matched_noise import PixelBins
from mtnet.layers import Clips
from mtnet.models import Cascade

# An index of a third is twice as much power for one direction, or orientation, as for the other.
_MIN_SELECTIVITY = 1 / 3
# A polarity needs four times as much energy of one sign as of the other, which a Gabor's flanks prevent.
_MIN_SIGN_BALANCE = 0.6
# A prime, so that a grating meets every frame at another phase, whatever its temporal frequency.
_GRATING_FRAMES = 61


class Motion(NamedTuple):
    """A filter's preferred ``direction``, if any, and the ``axis`` along which it varies, both in degrees."""

    direction: float | None
    axis: float


def filter_motion(values: Tensor, power: Tensor) -> Motion:
    """Return the mean direction of a (lags, rows, columns) filter's spectrum.

    Frequencies are weighted by the square root of the movies' ``power``, so that neither what the movies
    lacked nor their slow drift decides.
    """
    energy = torch.fft.fftn(values.flip(0), power.shape).abs().square() * power.sqrt()
    energy = energy / energy.sum().clamp(min=1e-30)
    # The highest frequency of an axis has no sign.
    time, down, right = (torch.fft.fftfreq(size) * (torch.fft.fftfreq(size) > -0.5) for size in power.shape)
    unit_vectors = torch.complex(*torch.broadcast_tensors(right, -down[:, None])).sgn().numpy()
    # The grating cos(2 pi (f.x - ft t)) moves along f, and has its power at (-ft, f).
    net_motion = torch.tensordot(-time.sign(), energy, 1).numpy()
    direction = np.angle((net_motion * unit_vectors).sum())
    direction_index = (net_motion * np.sign((unit_vectors * np.exp(-1j * direction)).real)).sum()
    degrees = float(np.degrees(direction)) % 360
    if direction_index >= _MIN_SELECTIVITY / 2:
        return Motion(degrees if direction_index >= _MIN_SELECTIVITY else None, degrees)
    orientation_vector = (energy.sum(0).numpy() * unit_vectors**2).sum()
    axis = float(np.angle(orientation_vector, deg=True)) / 2 % 180
    return Motion(None, axis if abs(orientation_vector) >= _MIN_SELECTIVITY else 0.0)


def polarity(linear: np.ndarray) -> str | None:
    """Whether light ("ON") or dark ("OFF") dominates the first lobe of a (lags, ...) linear filter.

    The first lobe is the earliest peak over lags that reaches half the greatest amplitude: the later lobe of
    a biphasic cell can be the larger.
    """
    frames = linear.reshape(len(linear), -1)
    norms = np.linalg.norm(frames, axis=1)
    lag = int(np.argmax(norms >= 0.5 * norms.max()))
    while lag + 1 < len(norms) and norms[lag + 1] > norms[lag] and frames[lag + 1] @ frames[lag] > 0:
        lag += 1
    balance = frames[lag] @ np.abs(frames[lag]) / max(norms[lag] ** 2, 1e-30)
    return None if abs(balance) < _MIN_SIGN_BALANCE else "ON" if balance > 0 else "OFF"


def best_grating(linear: Tensor, bins: PixelBins) -> dict[str, float]:
    """The direction and frequencies at the peak of a (lags, rows, columns) filter's amplitude spectrum."""
    shape = [4 * size if size > 1 else 1 for size in linear.shape]
    amplitude = torch.fft.fftn(linear, shape).abs()[: shape[0] // 2]
    steps = 1 / bins.geometry.frame_rate, bins.rows.pitch, bins.columns.pitch
    peak = np.unravel_index(int(amplitude.argmax()), amplitude.shape)
    ft, down, right = (
        np.fft.fftfreq(size, step)[at] for size, step, at in zip(shape, steps, peak, strict=True)
    )
    direction = math.degrees(math.atan2(-down, right)) % 360
    return {"direction": direction, "spatial_frequency": math.hypot(down, right), "temporal_frequency": ft}


def modulation_ratio(single: Cascade, bins: PixelBins, gratings: Sequence[Mapping[str, float]]) -> float:
    """F1/F0 (Skottun et al. 1991): the rate's amplitude at a drifting grating's frequency, over its mean.

    It is taken for the grating with the greatest F0 + F1. No spontaneous rate is subtracted from the mean,
    since a movie does not measure one.
    """
    mean, amplitude = max((_harmonics(single, bins, grating) for grating in gratings), key=sum)
    return amplitude / mean if mean > 0 else math.nan


@torch.no_grad()
def _harmonics(single: Cascade, bins: PixelBins, grating: Mapping[str, float]) -> tuple[float, float]:
    """Return the rate's F0 and F1, in the same arbitrary units, over a whole number of cycles."""
    geometry = bins.geometry
    cycles = round(grating["temporal_frequency"] * _GRATING_FRAMES / geometry.frame_rate)
    cycles = int(np.clip(cycles, 1, _GRATING_FRAMES // 2))
    frames = torch.arange(-single.history(geometry.frame_rate), _GRATING_FRAMES)[:, None, None]
    angle = math.radians(grating["direction"])
    x, y = torch.arange(geometry.width), -torch.arange(geometry.height)[:, None]
    pixels = x * math.cos(angle) + y * math.sin(angle)
    per_pixel = grating["spatial_frequency"] / (geometry.pixels_per_degree or 1)
    phase = 2 * math.pi * (per_pixel * pixels - cycles * frames / _GRATING_FRAMES)
    luminance = bins.background * (1 + float(grating["contrast"]) * phase.cos())
    rates = single(Clips(luminance[None, :, None], geometry.frame_rate, geometry.pixels_per_degree))
    harmonics = np.abs(np.fft.rfft(rates.flatten().double().cpu().numpy()))
    return float(harmonics[0]), float(2 * harmonics[cycles])
