from types import SimpleNamespace

import numpy as np
import pytest

import mtnet
from mtnet.cli import main


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def imported(capsys):
    """Run `mtnet import` and return the recording, with what was printed as `.printed`."""

    def run(command):
        mode = [] if "--append" in command else ["--overwrite"]
        status = main(["import", *command.split(), "--out", "out.h5", *mode])
        output = capsys.readouterr()
        assert status == 0, output.err
        recording = mtnet.Recording.load("out.h5")
        recording.printed = output.out
        return recording

    return run


@pytest.fixture
def refused(capsys, tmp_path):
    """Run a command that must fail and leave no file, and return its message."""

    def run(command, out="refused.h5"):
        before = set(tmp_path.iterdir())
        status = main([*command.split(), *(["--out", out] if out else [])])
        assert status == 1
        assert set(tmp_path.iterdir()) == before
        return capsys.readouterr().err

    return run


@pytest.fixture(scope="session")
def experiment():
    """Two simulated neurons watch a texture move one pixel rightward a frame, and one upward every other."""
    random = np.random.default_rng(0)
    texture = random.integers(0, 256, (12, 16), dtype=np.uint8)
    frames = np.stack([np.roll(texture, (-(t // 2), t), (0, 1)) for t in range(60)])
    counts = random.poisson(frames[:, 0, :2] / 128)
    rate, start = 50.0, 2.0
    shown = [np.repeat(np.arange(60), column) for column in counts.T]
    # In samples of 30 kHz, with many spikes exactly on the edge of a frame.
    samples = [np.sort(60_000 + 600 * frame + random.choice([0, 1, 300, 599], len(frame))) for frame in shown]
    return SimpleNamespace(
        frames=frames,
        counts=counts,
        rate=rate,
        start=start,
        samples=samples,
        spikes=[train / 30_000 for train in samples],
        times=start + np.arange(60) / rate,
    )
