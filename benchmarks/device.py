"""Does mixed precision agree with float32 on your GPU, and how much faster is it than the CPU?

    python benchmarks/device.py [--rounds 3] [SETTING ...]

It fits SIMULATED neurons on the CPU, and on the GPU in float32 and in mixed precision, with the same
batches. The exit status is 1 if they disagree. Without a GPU it compares the two precisions on the CPU,
where mixed precision is usually the slower. Settings such as ``trainer.max_epochs=20`` change the fit.
"""

import argparse
import statistics
import sys
import time

import numpy as np
import torch

import mtnet
from mtnet.fitting.hardware.placement import choose_precision
from mtnet.models.devices import choose_device, device_name
from mtnet.simulation.natural_movies import simulate_recording

SETTINGS = ["trainer.max_epochs=6", "batch_scale=1"]
# Of one model's rates, as a share of their RMS; and of two fits' median r, which seeds also move.
RATE_TOLERANCE, R_TOLERANCE = 0.03, 0.02


def fit(recording, settings, device, precision):
    """The fit ends by copying its results to the CPU, so the GPU's work is all within its time."""
    hardware = [f"trainer.accelerator={device.type}", f"trainer.precision={precision}"]
    start = time.perf_counter()
    model = mtnet.fit(recording, overrides=[*settings, *hardware], progress=False)
    return time.perf_counter() - start, model


def rates(model, movie, device, precision):
    half = torch.float16 if precision == "16-mixed" else torch.bfloat16
    with torch.autocast(device.type, half, enabled=precision != "32-true"):
        return model.to(device).predict(movie)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3, help="fits of each kind, whose median time is given")
    parser.add_argument("--frames", type=int, default=6000, help="of the training movie")
    parser.add_argument("settings", nargs="*")
    options = parser.parse_args()
    cpu, device = torch.device("cpu"), choose_device()
    if device == cpu:
        print("PyTorch finds no CUDA GPU, so only the precisions are compared, on the CPU.")
    mixed = "bf16-mixed" if device == cpu else choose_precision("cuda")
    ways = list(dict.fromkeys([(cpu, "32-true"), (device, "32-true"), (device, mixed)]))
    recording = simulate_recording(train_frames=options.frames, test_frames=1000)
    movie, settings = recording.blocks_in("test")[0].stimulus, [*SETTINGS, *options.settings]
    for way in ways:
        fit(recording, [*settings, "trainer.max_epochs=1"], *way)
    rounds = [[fit(recording, settings, *way) for way in ways] for _ in range(options.rounds)]
    seconds = [statistics.median(taken for taken, _ in fits) for fits in zip(*rounds, strict=True)]
    models = [model for _, model in rounds[0]]
    scores = [np.median([row["r"] for row in model.about["scores"]]) for model in models]
    predicted = [rates(models[0], movie, *way) for way in ways]
    errors = [np.linalg.norm(own - predicted[0]) / np.linalg.norm(predicted[0]) for own in predicted]
    print(f"{'device':32} {'precision':11} {'fit':>8} {'speed-up':>9} {'median r':>9} {'error in rates':>15}")
    for (place, precision), taken, r, error in zip(ways, seconds, scores, errors, strict=True):
        speed = f"{taken:6.1f} s {seconds[0] / taken:8.2f}x"
        print(f"{device_name(place):32} {precision:11} {speed} {r:9.3f} {error:15.2%}")
    agree = np.max(errors) < RATE_TOLERANCE and np.ptp(scores) < R_TOLERANCE
    print(
        f"They {'agree' if agree else 'DISAGREE'}: limits {RATE_TOLERANCE:.0%} in rates, {R_TOLERANCE} in r."
    )
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
