import numpy as np
import pytest
import torch

import mtnet
from mtnet.cli import main
from mtnet.layers import FactoredReadout, GaborBank, Normalization, Opponency, Output, Rectification
from mtnet.models import Cascade

RATE, SCALE = 50.0, 2.0
# name: (index of its direction among eight, x, y)
KNOWN = {"up": (2, -2.0, 1.0), "left": (4, 1.0, -2.0)}


def build_known_model(height=20, scale=SCALE):
    """Each neuron reads one direction of one filter: 0.15 cycles a pixel, 8 Hz, a delay of 60 ms."""
    unit = scale or 1
    bank = GaborBank(
        spatial_frequencies=[0.15 * unit],
        widths=[3 / unit],
        temporal_frequencies=[8.0],
        temporal_widths=0.025,
        delay=0.06,
        window=0.12,
        orientations=[0, 45, 90, 135] if height > 1 else [0],
        geometry={"height": height, "width": 24, "frame_rate": RATE, "pixels_per_degree": scale},
        grids=[(5 if height > 1 else 1, 6, 4)],
    )
    directions = bank.shape[1]
    readout = FactoredReadout(neurons=2, channels=1, directions=directions, scales=1, extent=24 / unit)
    what = torch.zeros_like(readout.centre.what())
    for column, (direction, _, _) in enumerate(KNOWN.values()):
        what[column, ..., direction * directions // 8, 0] = 2.0
    readout.centre.what.set(what)
    readout.centre.centre.set(torch.tensor([[place] for _, *place in KNOWN.values()]) * SCALE / unit)
    readout.centre.width.set(1.5 / unit)
    stages = {
        "bank": bank,
        "rectification": Rectification(exponent=1.0),
        "normalization": Normalization(tuned=0.0, untuned=1.0, semisaturation=0.1),
        "opponency": Opponency(strength=0.3),
        "readout": readout,
        "output": Output(neurons=2, gain=30.0),
    }
    return Cascade(stages, list(KNOWN)).eval()


def record_noise(model, frames=400):
    """The model's own spikes to white noise: a training block, and a test block shown 20 times."""
    random, geometry, blocks = np.random.default_rng(0), model.geometry, []
    for split, repeats in [("train", 1), ("test", 20)]:
        pixels = random.integers(0, 2, (frames, geometry.height, geometry.width)).astype(np.float32)
        movie = mtnet.Movie(pixels, RATE, geometry.pixels_per_degree)
        counts = random.poisson(model.predict(movie) / RATE, (repeats, frames, len(model.neurons)))
        blocks.append(mtnet.Block(movie, counts, split))
    return mtnet.Recording(blocks, model.neurons, simulated=True)


@pytest.fixture(scope="session")
def known_model():
    return build_known_model


@pytest.fixture(scope="session")
def noise_recording():
    return record_noise


@pytest.fixture(scope="session")
def trial_run(tmp_path_factory):
    """Zaharia's model fitted to two simulated cells, with relative paths, from a folder of its own."""
    home = tmp_path_factory.mktemp("home")
    settings = "experiment=zaharia2019 data.simulation.neurons=2 method.starts=1 run_dir=run progress=false"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert main(["train", *settings.split()]) == 0
    return home / "run"


@pytest.fixture(scope="session")
def movie_run(tmp_path_factory):
    """A short fit to bars, as from a notebook, and its recording."""
    folder, recording = tmp_path_factory.mktemp("bars"), record_noise(build_known_model(height=1), 600)
    overrides = ["trainer.max_epochs=2", "method.steps_per_epoch=4"]
    mtnet.fit(recording, overrides=overrides, run_dir=folder, progress=False)
    return folder, recording
