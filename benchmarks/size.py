"""Time and peak memory of one epoch of the default fit as the recording grows. Frames and spikes are noise.

    python benchmarks/size.py

It needs 3 GB of temporary space. Each command runs in a process of its own, start-up included.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mtnet

CASES = {
    "usual": (24_000, 96, 12),
    "ten times the frames": (240_000, 96, 12),
    "ten times the neurons": (24_000, 96, 120),
    "mt-2 size": (44_000, 128, 1),
}


class NoiseFrames:
    """Frames that are drawn when they are read."""

    dtype = np.dtype(np.uint8)

    def __init__(self, frames, side):
        self.shape = (frames, side, side)

    def __getitem__(self, span):
        size = (span.stop - span.start, *self.shape[1:])
        return np.random.default_rng(span.start).integers(0, 256, size, dtype=np.uint8)


def measure(*arguments):
    """Seconds and GiB of an mtnet command."""
    start = time.perf_counter()
    command = [Path(sys.executable).with_name("mtnet"), *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"mtnet {' '.join(arguments)} failed")
    return np.array([time.perf_counter() - start, usage.ru_maxrss / 2**20])


def main():
    usual = None
    for name, (frames, side, neurons) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            counts = np.random.default_rng(0).poisson(0.3, (frames, neurons))
            block = mtnet.Block(mtnet.Movie(NoiseFrames(frames, side), 83, 6.4), counts)
            mtnet.Recording([block]).save(data := f"{folder}/data.h5")
            fit = measure(
                "train", f"data.path={data}", f"run_dir={folder}", "trainer.max_epochs=1", "report=false"
            )
            usual = fit if usual is None else usual
            line = "{}: {:.0f} s, {:.2f} GiB; {:.1f}x and {:.2f}x the usual".format(name, *fit, *fit / usual)
            if name in ("usual", "mt-2 size"):
                predicting = measure("predict", f"{folder}/best.ckpt", data, "--out", f"{folder}/rates.npy")
                line += f"; predicting takes {predicting[1]:.2f} GiB"
            print(line, flush=True)
    print("Targets: at most 10x the time; at 240,000 frames under 4 GiB and 1.5x the usual memory")


if __name__ == "__main__":
    main()
