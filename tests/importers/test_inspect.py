"""`mtnet inspect` on files that are not yet recordings: the command that it prints must work."""

import re
import shlex

import numpy as np
import pytest
from lab_files import (
    Structs,
    spike_times,
    write_mat5,
    write_mat73,
    write_nwb,
    write_phy,
    write_table,
    write_video,
)
from pynwb.image import ImageSeries

import mtnet
from mtnet.cli import main

DIRECTIONS = np.arange(24) % 8 * 45.0
COUNTS = np.random.default_rng(0).poisson([3, 6], (24, 2))
FRAMES = np.random.default_rng(1).integers(0, 256, (24, 6, 8), np.uint8)
TRAINS = spike_times(COUNTS, np.arange(24) / 60, 1 / 60)
AXES = {"dirs": np.arange(4) * 90.0, "speeds": np.array([2.0, 4, 8])}
TRIALS = Structs(
    {"dir": direction, "speed": 8.0, "spikes": [100.5 + 20 * np.arange(n) for n in row]}
    for direction, row in zip(DIRECTIONS, COUNTS, strict=True)
)
WRITERS = {
    "my trials.csv": lambda name: write_table(
        name, heading=np.r_[DIRECTIONS[:-1], -1], speed=8, contrast=50, a=COUNTS[:, 0], b=COUNTS[:, 1]
    ),
    "structs.mat": lambda name: write_mat73(name, {"expt": {"trials": TRIALS}}),
    "grid.mat": lambda name: write_mat5(name, AXES | {"R": COUNTS.reshape(4, 3, 2, 2)}),
    "grid.npz": lambda name: np.savez(name, **AXES, counts=COUNTS.reshape(4, 3, 2, 2)),
    "session.mat": lambda name: write_mat5(name, {"M": FRAMES.transpose(1, 2, 0) * 1.0, "T": TRAINS}),
    "angles.npz": lambda name: np.savez(name, angle=DIRECTIONS, speed=8, counts=COUNTS, names=["a", "b"]),
    "bars.npz": lambda name: np.savez(name, a=FRAMES[:, :1], a_counts=COUNTS, rate=83.0),
    "clip.mkv": lambda name: (write_video(name, FRAMES, 60), np.save("counts.npy", COUNTS)),
    "sorted": lambda name: (
        write_phy(name, [np.round(t * 30_000) for t in TRAINS]),
        np.save("movie", FRAMES),
    ),
    "a.nwb": lambda name: write_nwb(name, TRAINS, ImageSeries(name="m", data=FRAMES, unit="n.a.", rate=60.0)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_guessed_command_works(name, capsys):
    WRITERS[name](name)
    assert main(["inspect", name]) == 0
    printed = capsys.readouterr().out
    assert "imports it:" in printed
    words = shlex.split(re.search(r"imports it:\n  mtnet (.*)", printed)[1])
    assert main(words) == 0
    np.testing.assert_array_equal(mtnet.Recording.load(words[-1]).blocks[0].responses, COUNTS)


def test_contents_are_listed_and_what_is_lacking_is_named(capsys, refused):
    np.save("a.npy", FRAMES)
    assert main(["inspect", "a.npy"]) == 0
    printed = capsys.readouterr().out
    assert re.search("24 x 6 x 8 +uint8 +0 to 255", printed)
    assert "mtnet import arrays a.npy --spike-times SPIKES" in printed
    assert "absent.mat" in refused("inspect absent.mat", None)
