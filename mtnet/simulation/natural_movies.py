"""A simulated MT experiment of the size of Nishimoto & Gallant's (2011)."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mtnet._files import PathLike
from mtnet.data.recording import Block, Recording
from mtnet.errors import require_choice, require_count, require_positive
from mtnet.simulation.population import Neuron, Population, draw_neurons
from mtnet.simulation.reichardt import Reichardt
from mtnet.simulation.simoncelli_heeger import SimoncelliHeeger
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.naturalistic import MOVIE_KINDS, naturalistic_movie

_MECHANISMS: dict[str, type[Population]] = {"simoncelli_heeger": SimoncelliHeeger, "reichardt": Reichardt}
_CALIBRATION_FRAMES = 2000
# Each use of random numbers has its own stream, so that changing one key leaves the rest as it was.
_TRAIN, _TEST, _CALIBRATION, _NEURONS, _SPIKES, _FRESH = range(1, 7)


@dataclass(frozen=True)
class Simulation:
    """A simulated experiment, whose arguments are the keys of ``configs/data/natural_movies.yaml``.

    The neurons and the test data do not depend on ``train_frames``, and a shorter training movie
    is the start of a longer one.
    """

    seed: int = 0
    neurons: int = 12
    mechanism: str = "simoncelli_heeger"
    rate: float = 25.0
    movie: str = "motion_enhanced"
    source: PathLike | None = None
    train_frames: int = 24_000
    test_frames: int = 2_000
    repeats: int = 10
    height: int = 96
    width: int = 96
    frame_rate: float = 83.0
    pixels_per_degree: float = 6.4

    def __post_init__(self) -> None:
        for name in ("seed", "test_frames"):
            require_count(f"data.simulation.{name}", getattr(self, name), least=0)
        for name in ("neurons", "train_frames", "repeats", "height", "width"):
            require_count(f"data.simulation.{name}", getattr(self, name))
        for name in ("rate", "frame_rate", "pixels_per_degree"):
            require_positive(f"data.simulation.{name}", getattr(self, name))
        require_choice("data.simulation.mechanism", self.mechanism, _MECHANISMS)
        require_choice("data.simulation.movie", self.movie, MOVIE_KINDS)

    @cached_property
    def population(self) -> Population:
        """The neurons themselves: ``.rates(movie)`` gives true rates, ``.neurons`` true properties."""
        sample = self._movie(_CALIBRATION_FRAMES, _CALIBRATION)
        random = np.random.default_rng([self.seed, _NEURONS])
        neurons = draw_neurons(random, self.neurons, sample.geometry, self.rate)
        population = _MECHANISMS[self.mechanism](neurons, sample.geometry)
        population.calibrate(sample)
        return population

    def fresh_movie(self, frames: int) -> Movie:
        """A movie of the same kind that is in no block of the recording."""
        return self._movie(frames, _FRESH)

    def recording(self) -> Recording:
        """A training movie shown once and a test movie shown ``repeats`` times, with Poisson spikes."""
        blocks = [self._block(self.train_frames, _TRAIN, (), "train")]
        if self.test_frames:
            blocks.append(self._block(self.test_frames, _TEST, (self.repeats,), "test"))
        description = f"Simulated {self.mechanism} neurons watching {self.movie} movies, seed {self.seed}."
        truth = self.ground_truth()
        return Recording(blocks, self.population.names, description, simulated=True, ground_truth=truth)

    def ground_truth(self) -> dict[str, Any]:
        """Describe the neurons in plain values, from which ``true_neurons`` rebuilds them."""
        population = self.population
        arguments = {
            "mechanism": self.mechanism,
            "geometry": asdict(population.geometry),
            "neurons": [asdict(neuron) for neuron in population.neurons],
            "gains": population.gain.tolist(),
        }
        return {"simulation": "natural_movies", "neurons": population.names, "arguments": arguments}

    def _block(self, frames: int, stream: int, repeats: tuple[int, ...], split: str) -> Block:
        movie = self._movie(frames, stream)
        expected = self.population.rates(movie) / np.float32(self.frame_rate)
        random = np.random.default_rng([self.seed, _SPIKES, stream])
        counts = np.empty((*repeats, *expected.shape), np.float32)
        for start, stop in movie.spans():
            part = expected[start:stop]
            counts[..., start:stop, :] = random.poisson(part, (*repeats, *part.shape))
        return Block(movie, counts, split)

    def _movie(self, frames: int, stream: int) -> Movie:
        return naturalistic_movie(
            frames,
            seed=[self.seed, stream],
            kind=self.movie,
            height=self.height,
            width=self.width,
            frame_rate=self.frame_rate,
            pixels_per_degree=self.pixels_per_degree,
            source=self.source,
        )


def true_neurons(
    mechanism: str, geometry: dict[str, Any], neurons: list[dict[str, float]], gains: list[float]
) -> Population:
    """The population that ``Simulation.ground_truth`` describes."""
    population = _MECHANISMS[mechanism]([Neuron(**fields) for fields in neurons], Geometry(**geometry))
    population.gain = np.array(gains, float).reshape(len(neurons))
    return population


def simulate_recording(seed: int = 0, **keys: Any) -> Recording:
    """Return ``Simulation(seed, **keys).recording()``, with a clear error for an unknown key."""
    for key in keys:
        require_choice("A key of data.simulation", key, [field.name for field in fields(Simulation)])
    return Simulation(seed, **keys).recording()
