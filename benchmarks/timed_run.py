"""Times ``train.py`` in a process of its own, start-up included."""

import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def train(folder, *settings, experiment="natural_movies", source=ROOT, **streams):
    """Seconds that the code in ``source`` takes to fit, in ``folder``; ``streams`` redirect its output."""
    command = [sys.executable, source / "train.py", f"experiment={experiment}", *settings]
    environment = os.environ | {"PYTHONPATH": str(source)}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, **streams)
    return time.perf_counter() - start
