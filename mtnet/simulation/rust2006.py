"""Simulated neurons for the experiment of Rust et al. (2006), drawn from that paper's own model."""

import numpy as np

from mtnet.analysis.responses import simulated_block
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.models import Cascade
from mtnet.models.rust import rust2006
from mtnet.stimuli import Gratings, protocols

FREQUENCIES = (1.0, 8.0)
PLAID_SECONDS = 0.16


def plaid_experiment() -> Gratings:
    """The 12 x 12 plaid matrix, then the twelve gratings of which it is made."""
    tables = [protocols.plaid_matrix(*FREQUENCIES), protocols.direction_tuning(*FREQUENCIES, contrast=1 / 6)]
    return Gratings(**protocols.concatenate(tables).columns() | {"duration": PLAID_SECONDS})


def population(neurons: int, random: np.random.Generator) -> Cascade:
    """Cells from component to pattern, along the trends of the paper's Fig. 7 and with scatter about them.

    Toward pattern cells, excitation is broader and flatter, inhibition deeper and normalization more tuned.
    Preferred directions are random, and peak rates are 60 to 160 spikes/s.
    """
    model = rust2006([f"cell{index:02d}" for index in range(neurons)])
    parameters, patternness = model.quantities(), np.linspace(0, 1, neurons)
    parameters["channels.concentration"].set(np.exp(random.uniform(np.log(3), np.log(15), neurons)))
    parameters["normalization.semisaturation"].set(np.exp(random.uniform(np.log(0.02), np.log(0.2), neurons)))
    tuned_share = 0.35 + 0.6 * patternness + random.normal(0, 0.1, neurons)
    parameters["normalization.tuned_share"].set(tuned_share.clip(0, 1))

    offset = np.deg2rad(protocols.even_directions(12) - random.uniform(0, 360, (neurons, 1)))
    sharpness = 12 * (0.4 / 12) ** patternness[:, None]
    excitation = np.exp(sharpness * (np.cos(offset) - 1))
    excitation = (excitation - np.exp(-sharpness)).clip(0) / (1 - np.exp(-sharpness))
    inhibition = (0.1 + 0.9 * patternness[:, None]) * (-np.cos(offset)).clip(0)
    flatness = 0.3 + 2.5 * patternness[:, None]
    weights = np.tanh(flatness * (excitation - inhibition)) / np.tanh(flatness)
    weights += random.normal(0, 0.07, offset.shape)

    # Scaled so that the best stimulus raises the spontaneous rate by a factor that is usual in MT.
    factor, peak = random.uniform(10, 40, neurons), random.uniform(60, 160, neurons)
    parameters["readout.weights"].set(0.1 * weights)
    stimuli = protocols.concatenate([plaid_experiment(), protocols.hyperplaids(*FREQUENCIES, trials=100)])
    best_drive = np.log(model.predict(stimuli).max(0)) / 0.1
    parameters["readout.weights"].set(weights * (np.log(factor) / best_drive)[:, None])
    parameters["output.gain"].set(peak / factor)
    return model


def record(cells: Cascade, trials: int, repeats: int, random: np.random.Generator) -> Recording:
    """Hyperplaids for training, and ``repeats`` passes through the plaid experiment for testing."""
    hyperplaids = protocols.hyperplaids(*FREQUENCIES, trials=trials, seed=int(random.integers(2**31)))
    plaids = simulated_block(cells, plaid_experiment(), repeats, random)
    blocks = [simulated_block(cells, hyperplaids, 1, random), plaids.changed(split="test")]
    return Recording(blocks, cells.neurons, "Cascade cells: hyperplaids, then plaids.", simulated=True)


def simulate_recording(*, neurons: int, trials: int, repeats: int, seed: int) -> Recording:
    """Simulate the paper's experiment. The arguments are those of ``configs/data/rust2006.yaml``."""
    if not all(isinstance(value, int) and value > 0 for value in (neurons, trials, repeats)):
        raise InputError("data.simulation: neurons, trials and repeats must be whole numbers, 1 or more.")
    random = np.random.default_rng(seed)
    recording = record(population(neurons, random), trials, repeats, random)
    arguments = {"neurons": neurons, "seed": seed}
    recording.ground_truth = {"simulation": "rust2006", "neurons": recording.neurons, "arguments": arguments}
    return recording


def true_neurons(neurons: int, seed: int) -> Cascade:
    """The cells of ``simulate_recording``."""
    return population(neurons, np.random.default_rng(seed))
