"""The factored bank against pymoten, dense conv3d and the floor of reading input and writing output.

    python benchmarks/bank_speed.py

Each time, ours and the peers', is the median of the same number of runs, after one to warm up.
Run it on an otherwise idle machine.
"""

import copy
import time
from contextlib import redirect_stderr
from io import StringIO

import moten
import numpy as np
import torch
from pymoten_peer import PYRAMIDS, pyramid

import mtnet
from mtnet.layers import Clips, GaborBank
from mtnet.runs.config import compose_config
from mtnet.runs.pipeline import prepare

FRAMES = np.random.default_rng(0).random((2000, 96, 96), dtype=np.float32)
RUNS = 3


def median_seconds(work):
    times = []
    for _ in range(1 + RUNS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return np.median(times[1:])


def pymoten_seconds(filters):
    """Its batched path on both CPU backends; the torch one runs in float64 only."""
    times = {}
    for backend, dtype in [("numpy", np.float32), ("torch", np.float64)]:
        moten.backend.set_backend(backend)
        frames = FRAMES.astype(dtype)
        for size in (128, 512):
            with redirect_stderr(StringIO()):
                times[f"pymoten {backend}, float64 filters, batches of {size}"] = median_seconds(
                    lambda x=frames, size=size: filters.project_stimulus_batched(x, batch_size=size)
                )
    moten.backend.set_backend("numpy")
    return times


def dense_seconds():
    """The same sizes, grids and envelopes as conv3d kernels, cut at 3 SDs and without the logarithm."""
    large = PYRAMIDS["large"]
    bank = GaborBank(
        spatial_frequencies=large["spatial_frequencies"],
        widths=[min(0.3, 0.5 / frequency) for frequency in large["spatial_frequencies"]],
        temporal_frequencies=large["temporal_frequencies"],
        window=10 / 83,
        geometry={"height": 96, "width": 96, "frame_rate": 83, "pixels_per_degree": 96},
        grids=[(1, 1, 1), (1, 1, 1), (5, 5, 18), (9, 9, 9)],
        path="conv3d",
        support=3.0,
    )
    with torch.no_grad():
        pieces = [torch.from_numpy(FRAMES[max(start - 10, 0) : start + 200]) for start in range(0, 2000, 200)]
        return median_seconds(lambda: [bank(Clips(piece[None, :, None], 83, 96)) for piece in pieces])


def projection():
    filters = pyramid("large")
    ours = median_seconds(lambda: mtnet.interop.project_pymoten(filters, FRAMES))
    print(f"2,000 frames, {filters.nfilters} filters. mtnet, float32, with logarithm and order: {ours:.3f} s")
    peers = pymoten_seconds(filters)
    floor = median_seconds(lambda: (torch.from_numpy(FRAMES).sum(), np.ones((2000, 7128), np.float32)))
    for name, seconds in (peers | {"conv3d, float32": dense_seconds(), "read and write": floor}).items():
        print(f"  {name}: {seconds:.3f} s, {seconds / ours:.2f} times ours")
    print(f"  Against pymoten's fastest: {min(peers.values()) / ours:.0f}x (target 100x)")


def training_step():
    movie = mtnet.Movie(FRAMES[:400], 83, 6.4)
    recording = mtnet.Recording([mtnet.Block(movie, np.ones((400, 12)))])
    factored, _ = prepare(compose_config([]), recording)
    dense = copy.deepcopy(factored)
    dense.stages["bank"].path = "conv3d"
    stimulus, counts = factored.excerpt(movie, 100, 292), torch.ones(1, 192, 12)

    def step(model):
        model.noise(model(stimulus) / 83, counts).sum().backward()

    ours, theirs = median_seconds(lambda: step(factored)), median_seconds(lambda: step(dense))
    print(f"Default model, forward and backward on 192 frames, float32: {ours:.3f} s; conv3d {theirs:.2f} s")
    print(f"  {theirs / ours:.0f}x (target 20x)")


if __name__ == "__main__":
    projection()
    training_step()
