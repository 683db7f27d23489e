"""Simulated optical imaging of V1, made with the population model of Rasch et al. (2013) itself."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mtnet.analysis.imaging import measure_critical_speed
from mtnet.analysis.motion_streaks import difference_profiles
from mtnet.errors import InputError, require_choice, require_count
from mtnet.imaging.tables import PAPER_DOT_RADIUS, ProfileTable
from mtnet.models import Cascade
from mtnet.models.rasch import rasch2013
from mtnet.stimuli import Gratings

# The stimuli of the paper's experiments 1, 2 and 3, and its number of orientation bins.
OCTAVE_SPEEDS, FINE_SPEEDS = 2.0 ** np.arange(6), np.linspace(2, 10, 41)
_SPATIAL, _TEMPORAL = (0.3, 0.6, 1.2, 2.4, 4.8), (1, 2, 4, 8, 16)
_BINS = 25
# The cortex in view: its pixels, the eccentricities of its two sides, and a domain's period in pixels.
_SHAPE, _ECCENTRICITIES, _PERIOD = (96, 192), (1.5, 4.5), 16
_STRIPS = 6


class Maps(NamedTuple):
    """Difference maps (speeds, height, width), their reference map, and each column's eccentricity."""

    maps: np.ndarray
    speeds: np.ndarray
    reference: np.ndarray
    eccentricity: np.ndarray


@dataclass(frozen=True)
class SimulatedCortex:
    """A population with Table 1's bandwidths, whose spatial frequency falls with eccentricity.

    Attributes:
        stimulus: of the profiles, "gratings" or "dots".
        noise: the SD of the Gaussian noise on a profile, over the SD of the true profiles.
        spatial_frequency, temporal_frequency: at 2.5 degrees from the fovea, where the profiles are taken.
    """

    seed: int = 0
    stimulus: str = "gratings"
    noise: float = 0.3
    spatial_frequency: float = 2.8
    temporal_frequency: float = 8.0
    dot_radius: float = PAPER_DOT_RADIUS

    def __post_init__(self) -> None:
        require_count("data.simulation.seed", self.seed, least=0)
        require_choice("data.simulation.stimulus", self.stimulus, ("gratings", "dots"))
        if not isinstance(self.noise, int | float) or not 0 <= self.noise < math.inf:
            raise InputError(f"data.simulation.noise must be a number, 0 or more; got {self.noise!r}.")
        rasch2013(self.spatial_frequency, self.temporal_frequency)

    def model(self, eccentricity: float = 2.5) -> Cascade:
        """The true model at an eccentricity in degrees."""
        frequency = self.spatial_frequency * math.sqrt(2.5 / eccentricity)
        return rasch2013(frequency, self.temporal_frequency, orientations=_BINS)

    def profiles(self, speeds: np.ndarray = OCTAVE_SPEEDS) -> ProfileTable:
        """Noisy orientation profiles for 25 gratings, or difference profiles for dots at ``speeds``."""
        if self.stimulus == "dots":
            stimuli = {"speed": speeds}
            true = difference_profiles(self.model(), speeds, self.dot_radius)
        else:
            spatial, temporal = (axis.ravel() for axis in np.meshgrid(_SPATIAL, _TEMPORAL))
            stimuli = {"spatial_frequency": spatial, "temporal_frequency": temporal}
            true = self.model().predict(Gratings(0, spatial, temporal))
        response = np.random.default_rng([self.seed, 0]).normal(true, self.noise * true.std())
        columns = {name: np.repeat(values, _BINS) for name, values in stimuli.items()}
        columns["orientation"] = np.resize(np.arange(_BINS) * 180 / _BINS, true.size)
        columns["response"] = response.ravel()
        return ProfileTable(columns, self.dot_radius, "simulated profiles")

    def maps(self) -> Maps:
        """Difference maps at 41 speeds over a pinwheel map. A pixel is five times as noisy as a profile."""
        random = np.random.default_rng([self.seed, 1])
        frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, _SHAPE), indexing="ij")) * _PERIOD
        ring = np.exp(-0.5 * ((frequency - 1) / 0.15) ** 2 + 2j * np.pi * random.random(_SHAPE))
        reference = np.angle(np.fft.ifft2(ring), deg=True) / 2 % 180
        knots = np.linspace(*_ECCENTRICITIES, 13)
        profiles = [difference_profiles(self.model(knot), FINE_SPEEDS, self.dot_radius) for knot in knots]
        # Each pixel is interpolated from its speed's table of (eccentricity, orientation).
        at = [np.broadcast_to(np.linspace(0, len(knots) - 1, _SHAPE[1]), _SHAPE), reference * _BINS / 180]
        tables = np.stack(profiles, 1)
        true = np.stack([ndimage.map_coordinates(table, at, order=1, mode="grid-wrap") for table in tables])
        noisy = random.normal(true, 5 * self.noise * true.std())
        return Maps(noisy, FINE_SPEEDS, reference, np.linspace(*_ECCENTRICITIES, _SHAPE[1]))

    def critical_speeds(self) -> dict[str, np.ndarray]:
        """The table of ``read_critical_speeds``, measured from strips of ``maps``."""
        maps, speeds, reference, eccentricity = self.maps()
        rows = []
        for strip in np.array_split(np.arange(_SHAPE[1]), _STRIPS):
            speed_and_interval = measure_critical_speed(maps[..., strip], speeds, reference[:, strip])[:3]
            rows.append((eccentricity[strip].mean(), *speed_and_interval))
        return dict(zip(("eccentricity", "critical_speed", "low", "high"), np.array(rows).T, strict=True))
