"""A fit's time on an idle machine and beside busy processes, under each way of using threads.

    python benchmarks/shared_machine.py [--ways auto free ...] [--rounds 3] [--data FILE] [SETTING ...]

Start it on an idle machine. The data are SIMULATED. Each way has a process of its own, which stays idle
between its fits; they take turns, and the medians are compared. Settings such as
``experiment=nishimoto2011 method=ridge trainer.max_epochs=10`` time another fit.
"""

import argparse
import hashlib
import multiprocessing
import os
import signal
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# name: (the ``threads`` setting, environment variables)
WAYS = {
    "one": ("auto", {"OMP_NUM_THREADS": "1"}),
    "fixed": ("fixed", {}),
    "auto": ("auto", {}),
    "free": ("free", {}),
    "passive": ("fixed", {"OMP_WAIT_POLICY": "passive"}),
    "spin10k": ("fixed", {"GOMP_SPINCOUNT": "10000"}),
}
VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OMP_WAIT_POLICY", "GOMP_SPINCOUNT")
# Steps of the default fit's size, but few of them.
SHORT = ["trainer.max_epochs=4", "method.steps_per_epoch=12"]
SPAWN = multiprocessing.get_context("spawn")


def simulate(path):
    os.environ["OMP_NUM_THREADS"] = "1"
    from mtnet.simulation.natural_movies import simulate_recording

    simulate_recording(train_frames=2400, test_frames=200, repeats=2).save(path)


def serve(way, path, settings, pipe):
    threads, variables = WAYS[way]
    os.environ.update(variables)
    # An orderly exit, which frees the locks that the fit made.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    import mtnet

    recording = mtnet.Recording.load(path)
    overrides = [*settings, f"threads={threads}", "trainer.accelerator=cpu"]
    mtnet.fit(recording, overrides=[*overrides, "trainer.max_epochs=1"], progress=False)
    pipe.send("warm")
    while pipe.recv():
        start = time.perf_counter()
        model = mtnet.fit(recording, overrides=overrides, progress=False)
        seconds, weights = time.perf_counter() - start, model.state_dict().values()
        pipe.send((seconds, hashlib.sha256(b"".join(part.numpy().tobytes() for part in weights)).digest()))


def spin():
    while True:
        pass


@contextmanager
def running(work, *arguments):
    process = SPAWN.Process(target=work, args=arguments, daemon=True)
    process.start()
    try:
        yield process
    finally:
        process.terminate()
        process.join()


def measure(pipes, busy, rounds):
    """For each way and number of busy processes, the (seconds, digest of the weights) of every round."""
    results = {(way, load): [] for way in pipes for load in (0, busy)}
    for number in range(rounds):
        print(f"Round {number + 1} of {rounds}", flush=True)
        for load in (0, busy):
            with ExitStack() as rivals:
                for _ in range(load):
                    rivals.enter_context(running(spin))
                for way, pipe in pipes.items():
                    pipe.send(True)
                    results[way, load].append(pipe.recv())
    return results


def main():
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=["auto", "free"], help="beside one, fixed")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--busy", type=int, default=max(1, cpus - 1), help="default: all CPUs but one")
    parser.add_argument("--data", type=Path, help="a recording, in place of the simulation")
    parser.add_argument("settings", nargs="*")
    options = parser.parse_args()
    for name in VARIABLES:
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        path, pipes = options.data or Path(folder, "cells.h5"), {}
        if not options.data:
            with running(simulate, path) as simulation:
                simulation.join()
        for way in dict.fromkeys(["one", "fixed", *options.ways]):
            pipes[way], theirs = SPAWN.Pipe()
            servers.enter_context(running(serve, way, path, options.settings or SHORT, theirs))
            theirs.close()
            pipes[way].recv()
        results = measure(pipes, options.busy, options.rounds)
    median = {key: statistics.median(seconds for seconds, _ in runs) for key, runs in results.items()}
    print(f"Medians of {options.rounds} on {cpus} CPUs. Targets: idle 1.0x at most, loaded 1.3x at most.")
    print(
        f"{'way':8} {'idle':>8} {'over fixed':>11} {f'{options.busy} busy':>8} {'over one':>9}  same weights"
    )
    for way in pipes:
        idle, loaded = median[way, 0], median[way, options.busy]
        same = len({digest for load in (0, options.busy) for _, digest in results[way, load]}) == 1
        print(
            f"{way:8} {idle:6.1f} s {idle / median['fixed', 0]:10.2f}x {loaded:6.1f} s "
            f"{loaded / median['one', options.busy]:8.2f}x  {'always' if same else 'no'}"
        )


if __name__ == "__main__":
    main()
