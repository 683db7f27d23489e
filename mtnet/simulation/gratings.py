"""Simulated MT neurons shown gratings and plaids, with or without movies.

The neurons are those of ``natural_movies``. They watch rendered frames, so they share no code with
the closed form that is fitted to them.
"""

from typing import Any

import numpy as np

from mtnet.analysis.responses import draw_counts
from mtnet.data.recording import Block, Recording
from mtnet.errors import require_count
from mtnet.simulation.natural_movies import Simulation
from mtnet.simulation.population import Population
from mtnet.stimuli import Gratings
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.protocols import concatenate, even_directions, pattern_test

_SCREEN: dict[str, Any] = {"height": 32, "width": 32, "frame_rate": 60.0, "pixels_per_degree": 3.2}
# A trial holds whole cycles of every temporal frequency, and of their differences.
_SECONDS = 0.5
_SPATIAL, _TEMPORAL = (0.2, 0.4, 0.8), (2.0, 4.0, 8.0, 16.0)
_PLAID_FREQUENCIES = ((0.4, 8.0), (0.8, 8.0))
_TEST_REPEATS = 10
# The variance of the gain from trial to trial, which makes counts negative binomial.
_GAIN_VARIANCE = 0.05
# Apart from the streams of ``natural_movies``.
_RANDOM_STREAM = 101


def training_trials() -> Gratings:
    """Gratings over direction, frequency and contrast, plaids of 60 and 150 degrees, and blanks."""
    direction, spatial, temporal = map(np.ravel, np.meshgrid(even_directions(), _SPATIAL, _TEMPORAL))
    tables = [Gratings(direction, spatial, temporal, 0.8, _SECONDS), Gratings([0] * 6, 0, 0, 0, _SECONDS)]
    for frequencies in _PLAID_FREQUENCIES:
        tables.append(Gratings(even_directions(), *frequencies, 0.1, _SECONDS))
        tables.append(pattern_test(*frequencies, angles=(60, 150), contrast=0.4, duration=_SECONDS))
    return concatenate(tables)


def unseen_plaids() -> Gratings:
    """Plaids of 120 degrees, an angle that ``training_trials`` lacks."""
    tables = [pattern_test(*pair, contrast=0.4, duration=_SECONDS) for pair in _PLAID_FREQUENCIES]
    trials = concatenate(tables)
    return trials[trials.present.sum(1) == 2]


def small_simulation(seed: int, neurons: int, **keys: Any) -> Simulation:
    """The neurons and movies, on a screen small enough to render every trial on."""
    return Simulation(seed, neurons, **_SCREEN, **keys)


def steady_rates(population: Population, trials: Gratings, seconds: float = _SECONDS) -> np.ndarray:
    """Return true spikes/s (trials, neurons) once the onset has passed, at one random draw of phases."""
    geometry = population.geometry
    frames = round(seconds * geometry.frame_rate)
    latest = max(neuron.conduction for neuron in population.neurons)
    onset = population.history + 1 + int(latest * geometry.frame_rate)
    longer = Gratings(**trials.columns() | {"duration": (onset + frames) / geometry.frame_rate})
    rates = population.rates(render_gratings(longer, geometry))
    return rates.reshape(len(trials), onset + frames, -1)[:, onset:].mean(1)


def trial_blocks(simulation: Simulation, repeats: int) -> list[Block]:
    """The training trials shown ``repeats`` times, and the unseen plaids as the test block."""
    require_count("data.simulation.repeats", repeats)
    random = np.random.default_rng([simulation.seed, _RANDOM_STREAM])

    def block(trials: Gratings, passes: int, split: str) -> Block:
        rows = np.tile(np.arange(len(trials)), passes)
        means = steady_rates(simulation.population, trials)[rows] * _SECONDS
        return Block(trials[rows], draw_counts(means, np.array(_GAIN_VARIANCE), random), split)

    # The test block is drawn first, so that it does not depend on ``repeats``.
    test = block(unseen_plaids(), _TEST_REPEATS, "test")
    return [block(training_trials(), repeats, "train"), test]


def simulate_recording(
    *, seed: int = 0, neurons: int = 6, rate: float = 25.0, repeats: int = 4, train_frames: int = 0
) -> Recording:
    """Trials of gratings and plaids; with ``train_frames``, also a training and a test movie."""
    require_count("data.simulation.train_frames", train_frames, least=0)
    simulation = small_simulation(
        seed, neurons, rate=rate, train_frames=max(train_frames, 1), test_frames=1000
    )
    movies = simulation.recording().blocks if train_frames else []
    shown = "movies, gratings and plaids" if movies else "gratings and plaids"
    description = f"Simulated Simoncelli-Heeger neurons watching {shown}, seed {seed}."
    blocks = movies + trial_blocks(simulation, repeats)
    names, truth = simulation.population.names, simulation.ground_truth()
    return Recording(blocks, names, description, simulated=True, ground_truth=truth)
