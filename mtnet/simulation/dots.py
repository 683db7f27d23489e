"""Simulated MT neurons shown moving dots.

Their rates come from tuning curves, not from filters, so they lie outside the family that is fitted.
"""

import numpy as np

from mtnet.analysis.responses import draw_counts
from mtnet.analysis.tuning.responders import ProbeStimuli, Responder
from mtnet.data.recording import Block, Recording
from mtnet.errors import require_count, require_positive
from mtnet.stimuli import Dots

_DIRECTIONS = np.arange(0, 360, 22.5)
_SPEEDS = (0, 1, 2, 4, 8, 16, 32, 64, 96)
_PREFERRED_SPEEDS = (2.0, 64.0)
_SECONDS = 0.25
_TEST_SHARE = 0.25
_GAIN_VARIANCE = 0.05
# Added to speeds before their logarithm, in deg/s, so that still dots have one too.
_SPEED_OFFSET = 0.3


def tuned_rates(dots: Dots, preferred_speed: float, peak: float, random: np.random.Generator) -> np.ndarray:
    """Draw a neuron, and return its spikes/s on each trial, with about ``peak`` above its baseline at best.

    As in real cells, direction and speed do not quite separate: the opposite direction suppresses,
    direction tuning is broader at low speeds, and fast dots excite in every direction.
    """
    direction, sharpness, bandwidth = random.uniform([0, 1, 1], [360, 4, 1.6])
    baseline, suppression, flicker = peak * random.uniform([0.05, 0, 0], [0.3, 0.15, 0.15])
    speed = dots.speed
    log_ratio = np.log((speed + _SPEED_OFFSET) / (preferred_speed + _SPEED_OFFSET))
    speed_tuning = np.exp(-0.5 * (log_ratio / bandwidth) ** 2)
    alignment = np.cos(np.deg2rad(dots.direction - direction))
    direction_tuning = np.exp(sharpness * speed / (speed + preferred_speed / 4) * (alignment - 1))
    driven = speed_tuning * ((peak + suppression) * direction_tuning - suppression)
    return np.where(dots.present, baseline + driven + flicker * speed / (speed + 50), baseline).clip(min=0)


def simulate_recording(
    *, seed: int = 0, neurons: int = 6, peak: float = 60.0, repeats: int = 12
) -> Recording:
    """Simulate 16 directions x 9 speeds, a quarter of them kept for the test, and a blank screen.

    Preferred speeds run from 2 to 64 deg/s. Each neuron was lost after two thirds or more of the repeats.
    """
    require_count("data.simulation.seed", seed, least=0)
    require_count("data.simulation.neurons", neurons)
    require_count("data.simulation.repeats", repeats)
    require_positive("data.simulation.peak", peak, "spikes/s")
    random = np.random.default_rng(seed)
    direction, speed = (np.append(axis, np.nan) for axis in np.meshgrid(_DIRECTIONS, _SPEEDS))
    conditions = Dots(direction, speed, _SECONDS)
    rates = _population_rates(conditions, neurons, peak, random)
    repeat, rows = np.divmod(np.arange(repeats * len(conditions)), len(conditions))
    counts = draw_counts(rates[rows] * _SECONDS, np.array(_GAIN_VARIANCE), random).astype(float)
    counts[repeat[:, None] >= repeats * random.uniform(2 / 3, 1, neurons)] = np.nan
    is_test = conditions.present & (random.permutation(len(conditions)) < _TEST_SHARE * len(conditions))
    recorded = Block(conditions[rows], counts)
    blocks = [recorded.rows(~is_test[rows]), recorded.rows(is_test[rows]).changed(split="test")]
    names = [f"sim{index:02d}" for index in range(neurons)]
    description = f"Simulated neurons with direction and speed tuning curves, shown dots, seed {seed}."
    arguments = {"seed": seed, "neurons": neurons, "peak": peak}
    truth = {"simulation": "dots", "neurons": names, "arguments": arguments}
    return Recording(blocks, names, description, simulated=True, ground_truth=truth)


def true_neurons(seed: int, neurons: int, peak: float) -> Responder:
    """The rates of the neurons of ``simulate_recording``; NaN for anything but dots."""

    def respond(stimuli: ProbeStimuli) -> np.ndarray:
        if not isinstance(stimuli, Dots):
            return np.full((len(stimuli), neurons), np.nan)
        return _population_rates(stimuli, neurons, peak, np.random.default_rng(seed))

    return respond


def _population_rates(dots: Dots, neurons: int, peak: float, random: np.random.Generator) -> np.ndarray:
    preferred = np.geomspace(*_PREFERRED_SPEEDS, neurons)
    return np.column_stack([tuned_rates(dots, best, peak, random) for best in preferred])
