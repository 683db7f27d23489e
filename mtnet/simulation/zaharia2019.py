"""Simulated neurons for the experiments of Zaharia et al. (2019), drawn from that paper's own models."""

import numpy as np

from mtnet.analysis.responses import simulated_block
from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_choice
from mtnet.models import Cascade
from mtnet.models.zaharia import zaharia2019
from mtnet.stimuli import Gratings, planar, protocols

# The experiments are laid out around a cell's preferred grating, so all cells share one, and one table.
PREFERRED = (180.0, 1.0, 8.0)
BLANK = Gratings(*PREFERRED, contrast=0.0)


def experiment(protocol: str) -> Gratings:
    """A study's conditions and a blank; the planar plaids come with the temporal tuning fitted with them."""
    require_choice("protocol", protocol, ("planar_plaids", "single_gratings"))
    if protocol == "single_gratings":
        return protocols.concatenate([planar.single_gratings(*PREFERRED), BLANK])
    temporal = protocols.temporal_frequency_tuning(*PREFERRED[:2], values=np.geomspace(0.1, 60, 13))
    return protocols.concatenate([planar.planar_plaids(*PREFERRED), temporal, BLANK])


def population(patternness: np.ndarray, separability: str, random: np.random.Generator) -> Cascade:
    """A cell for each ``patternness``, 0 to 1: direction tuning broadens and the exponent rises (Fig. 10).

    Driven rates are 20 to 60 spikes/s, and the SD of the gain is 0.15 to 0.45.
    """
    model = zaharia2019([f"cell{index:02d}" for index in range(len(patternness))], separability=separability)

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), len(patternness)))

    exponent = 1.5 * 4**patternness * log_uniform(0.8, 1.25)
    # The exponent narrows every tuning curve, so the linear weights are that much broader.
    values = {
        "tuning.direction": PREFERRED[0],
        "tuning.spatial_frequency": PREFERRED[1],
        "tuning.temporal_frequency": PREFERRED[2],
        "tuning.concentration": 6 * 0.25**patternness * log_uniform(0.8, 1.25) / exponent,
        "tuning.spatial_width": log_uniform(0.8, 1.4) * np.sqrt(exponent),
        "tuning.temporal_width": log_uniform(0.8, 1.4) * np.sqrt(exponent),
        "tuning.transition": log_uniform(1, 4),
        "power.exponent": exponent,
        "normalization.semisaturation": 0.4**patternness * log_uniform(0.3, 1),
        "normalization.floor": log_uniform(0.02, 0.2),
        "normalization.steepness": log_uniform(8, 25),
        "output.gain": log_uniform(20, 60),
        "output.baseline": log_uniform(1, 8),
        "noise.gain_variance": log_uniform(0.15, 0.45) ** 2,
    }
    for name, value in values.items():
        model.quantities()[name].set(value)
    return model


def simulate_recording(
    *, neurons: int, separability: str, protocol: str, repeats: int, seed: int
) -> Recording:
    """Simulate ``repeats`` for training and as many for testing; see ``configs/data/zaharia2019.yaml``."""
    if not all(isinstance(value, int) and value > 0 for value in (neurons, repeats)):
        raise InputError("data.simulation: neurons and repeats must be whole numbers, 1 or more.")
    random = np.random.default_rng(seed)
    cells = population(np.linspace(0, 1, neurons), separability, random)
    training, test = (simulated_block(cells, experiment(protocol), repeats, random) for _ in range(2))
    blocks = [training, test.changed(split="test")]
    arguments = {"neurons": neurons, "separability": separability, "seed": seed}
    truth = {"simulation": "zaharia2019", "neurons": cells.neurons, "arguments": arguments}
    description = f"{separability}-separable cells: {protocol}."
    return Recording(blocks, cells.neurons, description, simulated=True, ground_truth=truth)


def true_neurons(neurons: int, separability: str, seed: int) -> Cascade:
    """The cells of ``simulate_recording``."""
    return population(np.linspace(0, 1, neurons), separability, np.random.default_rng(seed))
