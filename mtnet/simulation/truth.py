"""Rebuilding simulated neurons from a recording's ``ground_truth``, to be probed as fitted models are."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mtnet._moved import current_neuron_name
from mtnet._parallel import map_in_threads
from mtnet.analysis.tuning.responders import ProbeStimuli, Responder, cached, model_responder, one_output
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.simulation import binocular, dots, natural_movies, rust2006, zaharia2019
from mtnet.simulation.population import Population, causal_filter
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.probe_clips import ProbeClips

# Phases at which a grating, and a sum of gratings, is sampled. Squared responses are exact from these on.
_GRATING_PHASES, _PLAID_PHASES = 3, 5


def true_responders(recording: Recording) -> dict[str, Responder]:
    """Return a responder, by name, for each neuron that the recording's ``ground_truth`` describes."""
    truth = recording.ground_truth
    if not (recording.simulated and truth):
        return {}
    builders: dict[str, Callable[..., Responder]] = {
        "natural_movies": lambda **keys: population_responder(natural_movies.true_neurons(**keys)),
        "dots": dots.true_neurons,
        "rust2006": lambda **keys: model_responder(rust2006.true_neurons(**keys)),
        "zaharia2019": lambda **keys: model_responder(zaharia2019.true_neurons(**keys)),
        "binocular": lambda **keys: model_responder(binocular.true_neurons(**keys)),
    }
    try:
        columns = {name: column for column, name in enumerate(truth["neurons"])}
        respond = cached(builders[truth["simulation"]](**truth["arguments"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The recording's ground_truth does not describe one of mtnet's simulations ({error!r}). "
            "Simulate the recording again, or set its ground_truth to {}."
        ) from error
    known = {name: columns.get(name, columns.get(current_neuron_name(name))) for name in recording.neurons}
    return {name: one_output(respond, column) for name, column in known.items() if column is not None}


def population_responder(population: Population) -> Responder:
    """Return the responder of true spikes/s; NaN for dots, and for clips on another screen."""

    def rates(stimuli: ProbeStimuli, index: int) -> np.ndarray:
        if isinstance(stimuli, Gratings):
            return population.mean_rates(_filtered_gratings(population, stimuli, index))
        if isinstance(stimuli, Dots) or not population.geometry.matches(stimuli[index].geometry):
            return np.full(len(population.neurons), np.nan)
        return population.mean_rates(_filtered_clips(population, stimuli[index]))

    return lambda stimuli: np.stack(map_in_threads(partial(rates, stimuli), range(len(stimuli))))


def _filtered_clips(population: Population, stimulus: ProbeClips) -> np.ndarray:
    """Pass the clips through the population's temporal filters: (filters, frames, height, width)."""
    contrast = 2 * stimulus.clips(population.history) - 1
    return np.stack(
        [np.concatenate([causal_filter(clip, kernel) for clip in contrast]) for kernel in population.temporal]
    )


def _filtered_gratings(population: Population, gratings: Gratings, trial: int) -> np.ndarray:
    """The same for one trial, (filters, phases, height, width). A filter only scales and shifts a grating."""
    shown = trial, gratings.present[trial]
    angle, spatial = np.deg2rad(gratings.direction[shown]), gratings.spatial_frequency[shown]
    x, y = population.coordinates()
    across = np.exp(2j * np.pi * np.outer(spatial * np.cos(angle), x)).astype(np.complex64)
    down = np.exp(2j * np.pi * np.outer(spatial * np.sin(angle), y)).astype(np.complex64)
    waves = down[:, :, None] * across[:, None]

    lags = np.arange(population.history + 1) / population.geometry.frame_rate
    gains = population.temporal @ np.exp(2j * np.pi * np.outer(lags, gratings.temporal_frequency[shown]))
    # The neurons see the mean of the two eyes.
    contrast = gratings.contrast[shown] * gratings.seen_by_eyes()[shown].mean(-1)
    count = _GRATING_PHASES if len(angle) < 2 else _PLAID_PHASES
    phasors = np.exp(2j * np.pi * np.outer(np.arange(count), 1 + np.arange(len(angle))) / count)
    weights = (contrast * gains[:, None] * phasors).astype(np.complex64)
    # The real part of the weighted sum of waves, without the cost of its imaginary part.
    parts = np.concatenate([weights.real, -weights.imag], -1)
    return np.tensordot(parts, np.vstack([waves.real, waves.imag]), 1)
