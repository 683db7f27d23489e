"""Simulated binocular neurons: the cells of Baker & Bair (2016) with parameters drawn at random."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from mtnet.data.recording import Block, Recording
from mtnet.errors import require_choice, require_count
from mtnet.models import Cascade
from mtnet.models.baker import CELLS, ORDERS, TEMPORAL_FREQUENCY, baker2016
from mtnet.models.separate import join_cells
from mtnet.stimuli import Dots, Gratings, Movie
from mtnet.stimuli.protocols import concatenate, even_directions, pattern_test
from mtnet.stimuli.stereo import concatenate_dots, eye_directions, stereograms

_SPATIAL_FREQUENCY = CELLS["pattern"].spatial_frequency
_FRAME_RATE, _PIXELS, _PIXELS_PER_DEGREE = 50.0, 12, 12.0
_FRAMES_PER_REPEAT, _TEST_REPEATS = 2000, 5


@dataclass(frozen=True)
class Truth:
    """The arguments of ``baker2016`` for one neuron, and its preferred direction and spontaneous rate."""

    arguments: dict[str, Any]
    direction: float
    spontaneous: float

    def model(self, name: str = "cell") -> Cascade:
        """Build the neuron's model."""
        cell = baker2016(**self.arguments)
        quantities = cell.quantities()
        quantities["bank.orientation"].set(quantities["bank.orientation"]() + self.direction - 180)
        # As in MT, the spontaneous rate is one that inhibition can lower.
        quantities["output.bias"].set(self.spontaneous / quantities["output.gain"]())
        cell.neurons = [name]
        return cell


def draw_neurons(count: int, seed: int, disparity: bool = False) -> list[Truth]:
    """Pattern and component cells, the two orders in turn; every fifth is tuned to motion in depth."""
    neurons = []
    for index in range(count):
        random = np.random.default_rng([seed, index])
        in_depth = index % 5 == 4 and not disparity
        arguments = {
            "cell": ("pattern", "component")[index // 2 % 2],
            "tuning": "3d" if in_depth else "frontoparallel",
            "opponency": random.uniform(0.3, 1.0),
            "inhibition": random.uniform(0.0, 0.75),
            "dominance": random.uniform(0.65 if in_depth else 0.5, 0.8),
            "right_gain": random.uniform(0.3, 1.0),
            "order": ORDERS[0 if disparity else index % 2],
            "disparity": disparity,
        }
        neurons.append(Truth(arguments, random.uniform(0, 360), random.uniform(3, 10)))
    return neurons


def true_neurons(neurons: int, seed: int, disparity: bool) -> Cascade:
    """The cells of ``simulate_recording``, each named for the circuit of the paper that it has."""
    truths = draw_neurons(neurons, seed, disparity)
    return join_cells([truth.model(f"{truth.arguments['cell']}{i}") for i, truth in enumerate(truths)])


def simulate_recording(seed: int, neurons: int, stimulus: str, repeats: int) -> Recording:
    """Simulate Poisson spikes. The arguments are those of ``configs/data/binocular.yaml``."""
    require_choice("data.simulation.stimulus", stimulus, ("gratings", "dots", "movie"))
    require_count("data.simulation.seed", seed, 0)
    require_count("data.simulation.neurons", neurons)
    require_count("data.simulation.repeats", repeats)
    arguments: dict[str, Any] = {"neurons": neurons, "seed": seed, "disparity": stimulus == "dots"}
    model = true_neurons(**arguments)
    random, blocks = np.random.default_rng(seed), []
    for split, passes in [("train", repeats), ("test", _TEST_REPEATS)]:
        if stimulus == "movie":
            movie = _noise_movie(_FRAMES_PER_REPEAT * repeats if split == "train" else 500, random)
            means = model.predict(movie) / _FRAME_RATE
            shape = means.shape if split == "train" else (passes, *means.shape)
            blocks.append(Block(movie, random.poisson(means, shape), split))
        else:
            trials = _gratings() if stimulus == "gratings" else _dots()
            rows = np.tile(np.arange(len(trials)), passes)
            blocks.append(Block(trials[rows], random.poisson(model.predict(trials)[rows]), split))
    description = f"Cells of Baker & Bair (2016) with random parameters, watching two-eye {stimulus}."
    truth = {"simulation": "binocular", "neurons": model.neurons, "arguments": arguments}
    return Recording(blocks, model.neurons, description, simulated=True, ground_truth=truth)


def _gratings() -> Gratings:
    """Return plaids within each eye and between the eyes. Opposed gratings show opponency best."""
    frequencies = (_SPATIAL_FREQUENCY, TEMPORAL_FREQUENCY)
    pairs = [("left", "left"), ("right", "right"), ("left", "right")]
    plaids = [pattern_test(*frequencies, angles=(120.0, 180.0), contrast=0.5, eyes=eyes) for eyes in pairs]
    opposed = even_directions()[:, None] + np.array([0, 180])
    unequal = [
        Gratings(opposed % 360, *frequencies, [[0.7, 0.2]], eye=[eyes]) for eyes in [*pairs, pairs[-1][::-1]]
    ]
    blank = Gratings(0, *frequencies, contrast=0)
    return concatenate([*plaids, *unequal, eye_directions(*frequencies), blank]).conditions()[0]


def _dots() -> Dots:
    speed, disparities = TEMPORAL_FREQUENCY / _SPATIAL_FREQUENCY, np.linspace(-0.4, 0.4, 9)
    tables = []
    for direction in range(0, 360, 45):
        tables.append(stereograms(direction, speed, disparities, correlations=[1.0]))
        tables.append(Dots(direction, speed, eye=["left", "right", "both"], correlation=0))
    tables.append(Dots(0, speed, contrast=0))
    return concatenate_dots(tables)


def _noise_movie(frames: int, random: np.random.Generator) -> Movie:
    """Smooth noise, independent in the two eyes."""
    white = random.standard_normal((frames, 2, _PIXELS, _PIXELS))
    noise = gaussian_filter(white, (0.7, 0, 1, 1), mode="wrap")
    luminance = np.clip(0.5 + 0.3 * noise / noise.std(), 0, 1)
    return Movie(np.rint(255 * luminance).astype(np.uint8), _FRAME_RATE, _PIXELS_PER_DEGREE)
