"""Energy-model cells in which each of four mechanisms is either present or absent.

The filters and stages are written apart from ``mtnet.layers``, so that a fit cannot share their faults.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.signal import lfilter

from mtnet.data.recording import Block, Recording
from mtnet.errors import require_choice
from mtnet.stimuli import Movie
from mtnet.stimuli.naturalistic import naturalistic_movie

MECHANISMS = ("normalization", "opponency", "surround", "adaptation")

_PIXELS, _FRAME_RATE, _PIXELS_PER_DEGREE = 16, 60.0, 2.0
# The filters, in pixels and frames.
_CYCLES_PER_PIXEL, _WIDTH, _SPACING = 0.15, 2.2, 2
_CYCLES_PER_FRAME, _DURATION, _DELAY = 0.13, 1.6, 3
_DIRECTIONS = np.arange(8) * np.pi / 4
_POOL_WIDTH, _SURROUND_WIDTH = 2.0, 6.0
# A divisive signal of mean 1 is multiplied by this, and added to 1.
_DIVISION = 3.0
_OPPONENCY, _ADAPTATION_SECONDS = 0.8, 0.3
_RATE, _SPONTANEOUS = 30.0, 2.0


def simulate_mechanisms(
    cells: Sequence[Collection[str]],
    seed: int = 0,
    frames: int = 6000,
    test_frames: int = 1800,
    repeats: int = 5,
) -> Recording:
    """Poisson spikes to a small naturalistic movie. ``cells`` names each one's ``MECHANISMS``."""
    movie = naturalistic_movie(
        frames + test_frames,
        seed=seed,
        height=_PIXELS,
        width=_PIXELS,
        frame_rate=_FRAME_RATE,
        pixels_per_degree=_PIXELS_PER_DEGREE,
    )
    random, (energy, sites) = np.random.default_rng(seed), _energy(movie)
    expected = np.stack([_rate(energy, sites, cell, random) for cell in cells], axis=1) / _FRAME_RATE
    test = random.poisson(expected[frames:], (repeats, test_frames, len(cells)))
    blocks = [
        Block(movie.window(0, frames), random.poisson(expected[:frames])),
        Block(movie.window(frames, len(movie)), test, "test"),
    ]
    names = [f"{index:02d} {'+'.join(cell) or 'plain'}" for index, cell in enumerate(cells)]
    return Recording(blocks, names, f"Simulated cells of known mechanisms, seed {seed}.", simulated=True)


def _energy(movie: Movie) -> tuple[np.ndarray, np.ndarray]:
    """Motion energy of mean 1 (time, direction, site), and the sites as x + iy from the centre."""
    axis = np.arange(_PIXELS) - (_PIXELS - 1) / 2
    pixels, sites = ((one - 1j * one[:, None]).ravel() for one in (axis, axis[::_SPACING] + 0.5))
    offset = pixels[:, None, None] - sites
    envelope = np.exp(-0.5 * np.abs(offset / _WIDTH) ** 2)
    carrier = np.exp(2j * np.pi * _CYCLES_PER_PIXEL * (offset * np.exp(-1j * _DIRECTIONS)[:, None]).real)
    spatial = envelope * (carrier - (envelope * carrier).sum(0) / envelope.sum(0))
    lags = np.arange(2 * _DELAY + 1) - _DELAY
    temporal = np.exp(-0.5 * (lags / _DURATION) ** 2 + 2j * np.pi * _CYCLES_PER_FRAME * lags)
    frames = movie.read(0, len(movie)).reshape(len(movie), -1)
    energy = np.abs(lfilter(temporal, 1, np.tensordot(frames, spatial, 1), axis=0)) ** 2
    return energy / energy.mean(), sites


def _rate(
    energy: np.ndarray, sites: np.ndarray, has: Collection[str], random: np.random.Generator
) -> np.ndarray:
    for name in has:
        require_choice("A cell's mechanism", name, MECHANISMS)
    distance = np.abs(sites - complex(*random.uniform(-3, 3, 2)))
    near, wide = (np.exp(-0.5 * (distance / width) ** 2) for width in (_POOL_WIDTH, _SURROUND_WIDTH))
    tuning = np.exp(3 * np.cos(_DIRECTIONS - random.uniform(0, 2 * np.pi)))
    if "normalization" in has:
        energy = _divided(energy, energy.mean(1, keepdims=True))
    activity = np.sqrt(energy)
    if "opponency" in has:
        activity = np.maximum(activity - _OPPONENCY * np.roll(activity, len(_DIRECTIONS) // 2, axis=1), 0)
    drive = (activity @ near @ tuning) ** 2
    if "surround" in has:
        drive = _divided(drive, (activity @ (wide * (1 - near)) @ tuning) ** 2)
    if "adaptation" in has:
        keep = np.exp(-1 / (_ADAPTATION_SECONDS * _FRAME_RATE))
        drive = _divided(drive, lfilter([0, 1 - keep], [1, -keep], drive))
    return _SPONTANEOUS + (_RATE - _SPONTANEOUS) * drive / drive.mean()


def _divided(signal: np.ndarray, pool: np.ndarray) -> np.ndarray:
    return signal / (1 + _DIVISION * pool / pool.mean())
