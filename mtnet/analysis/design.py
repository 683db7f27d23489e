"""Choosing the gratings and plaids that best tell two fitted models apart."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch

from mtnet._files import PathLike, write_csv
from mtnet.analysis.likelihood import log_likelihood
from mtnet.analysis.responses import draw_counts, gain_variance
from mtnet.errors import InputError, require_choice, require_count, require_positive
from mtnet.models import Cascade
from mtnet.stimuli import Gratings
from mtnet.stimuli.protocols import concatenate, even_directions

# The search keeps this many of the most discriminating candidates, and as many others.
_SHORTLIST = 300
# The number, and below it the SD, of the random changes to the raw parameters that stand for a refit.
_PERTURBATIONS = 24
_PERTURBATION_SD = 0.05
# How far a refit is expected to move a model's predictions, in SDs of a single trial's noise.
_REFIT_SD = 1.0
# Experiments simulated under each model to estimate the accuracy, whose SE is then under 0.01.
_SIMULATIONS = 2000
_COLUMNS = ("direction", "spatial_frequency", "temporal_frequency", "contrast")
# What a usual display can show, in cycles/deg and Hz.
_DISPLAY_LIMITS = {"spatial_frequency": (0.05, 16.0), "temporal_frequency": (0.25, 30.0)}
# The candidates' frequencies, in octaves from the preferred one.
_OCTAVES = {"spatial_frequency": np.arange(-2, 2.5, 0.5), "temporal_frequency": np.arange(-3, 2.5, 0.5)}
_PLAID_ANGLES = (60, 120)


@dataclass(frozen=True)
class Design:
    """An experiment that tells two models apart.

    Attributes:
        trials: in random order, ready to show.
        rates: (trials, 2), each model's prediction in spikes/s.
        accuracy: how often the likelihood ratio on these trials picks the right model, if the neuron
            is exactly one of the two. Fitted parameters have errors, so this is the best case.
    """

    trials: Gratings
    rates: np.ndarray
    accuracy: float

    def save(self, path: PathLike) -> None:
        """Write a CSV table that ``mtnet import table`` reads once it has a column of counts."""
        present = self.trials.present
        table = {}
        for k in np.flatnonzero(present.any(0)):
            names = [*_COLUMNS]
            names += ["eye"] if (self.trials.eye[present] != "both").any() else []
            names += ["phase"] if np.isfinite(self.trials.phase[present]).any() else []
            for name in names:
                values = getattr(self.trials, name)[:, k].tolist()
                table[f"{name}_{k + 1}"] = [
                    value if shown and not (isinstance(value, float) and np.isnan(value)) else ""
                    for value, shown in zip(values, present[:, k], strict=True)
                ]
        table["duration"] = self.trials.duration.tolist()
        write_csv(path, list(table), zip(*table.values(), strict=True))


def design_experiment(
    first: Cascade,
    second: Cascade,
    trials: int = 100,
    *,
    neuron: str | None = None,
    candidates: Gratings | None = None,
    seed: int = 0,
) -> Design:
    """Choose ``trials`` of the ``candidates``, with repeats, for one neuron.

    A difference that a small change of parameters would remove proves nothing. So each next trial is
    the one that adds most to the distance between the models, in units of noise, that is left when both
    may adjust their parameters to the trials so far: a greedy, linearized T-optimal design (Atkinson &
    Fedorov 1975). ``neuron`` is needed only if a model has several.
    """
    require_count("trials", trials)
    models = [(first, neuron_column(first, neuron)), (second, neuron_column(second, neuron))]
    if candidates is None:
        candidates = candidate_stimuli([first, second], neuron)
    variances = [float(gain_variance(model)[column]) for model, column in models]
    variance, random = float(np.mean(variances)), np.random.default_rng(seed)
    means = np.stack([_mean_counts(model, column, candidates) for model, column in models])
    difference = np.subtract(*_stabilize_variance(means, variance))
    if not np.abs(difference).max() > 1e-4:
        raise InputError(
            "The two models predict the same for every candidate, so no trial can tell them apart."
        )

    # The largest differences, and a sample of the rest: trials that pin a parameter down help too.
    ranked = np.argsort(-np.abs(difference))
    shortlist = np.concatenate([ranked[:_SHORTLIST], random.permutation(ranked[_SHORTLIST:])[:_SHORTLIST]])
    sensitivities = np.hstack(
        [_sensitivities(model, column, candidates[shortlist], variance, random) for model, column in models]
    )
    chosen = random.permutation(shortlist[_greedy_selection(difference[shortlist], sensitivities, trials)])
    rates = (means / candidates.duration)[:, chosen].T
    return Design(candidates[chosen], rates, _identification_accuracy(means[:, chosen], variances, random))


def neuron_column(model: Cascade, neuron: str | None, field: str = "neuron (--neuron)") -> int:
    """Return the column of the named neuron, or of a model's only one. An error calls the name ``field``."""
    if neuron is None and len(model.neurons) == 1:
        return 0
    require_choice(field, neuron, model.neurons)
    return model.neurons.index(str(neuron))


def _mean_counts(model: Cascade, column: int, stimuli: Gratings) -> np.ndarray:
    return _predict(model, stimuli)[:, column] * stimuli.duration


def _stabilize_variance(means: np.ndarray, variance: float) -> np.ndarray:
    """Apply Anscombe's transform, after which a count's SD is about 1.

    ``variance`` is that of the gain. The offset of 3/8 discounts differences of a fraction of a spike.
    """
    root = np.sqrt(means + 3 / 8)
    return 2 * np.arcsinh(np.sqrt(variance) * root) / np.sqrt(variance) if variance else 2 * root


def _sensitivities(
    model: Cascade, column: int, stimuli: Gratings, variance: float, random: np.random.Generator
) -> np.ndarray:
    """Return (stimuli, perturbations): the changes in stabilized counts for random changes of parameters.

    They are scaled so that a refit moves a prediction by ``_REFIT_SD`` on average.
    """
    perturbed = copy.deepcopy(model)
    centre = _stabilize_variance(_mean_counts(model, column, stimuli), variance)
    pairs = [
        pair for pair in zip(perturbed.parameters(), model.parameters(), strict=True) if pair[1].requires_grad
    ]
    changes = np.empty((len(stimuli), _PERTURBATIONS))
    for index in range(_PERTURBATIONS):
        with torch.no_grad():
            for parameter, fitted in pairs:
                noise = torch.as_tensor(random.standard_normal(fitted.shape)).to(fitted)
                parameter.copy_(fitted + _PERTURBATION_SD * noise)
        changes[:, index] = _stabilize_variance(_mean_counts(perturbed, column, stimuli), variance) - centre
    return changes * _REFIT_SD / max(np.sqrt((changes**2).sum(1).mean()), 1e-12)


def _greedy_selection(difference: np.ndarray, sensitivities: np.ndarray, trials: int) -> np.ndarray:
    """Return the indices of ``trials`` stimuli, each the most discriminating given those before.

    ``difference`` (stimuli,) is between the models' stabilized counts. This is recursive least squares: each
    trial shrinks the covariance of what a refit could change, and the difference that the refit could absorb.
    """
    chosen = np.empty(trials, dtype=int)
    covariance, residual = sensitivities @ sensitivities.T, difference.copy()
    for trial in range(trials):
        variance = 1 + covariance.diagonal()
        best = chosen[trial] = np.argmax(residual**2 / variance)
        kalman_gain = covariance[best] / variance[best]
        residual -= kalman_gain * residual[best]
        covariance -= np.outer(kalman_gain, covariance[best])
    return chosen


def _identification_accuracy(means: np.ndarray, variances: list[float], random: np.random.Generator) -> float:
    """Return how often the likelihood ratio picks the true model, given (2, trials) mean counts."""
    correct = 0.0
    for true in (0, 1):
        evidence = np.zeros(_SIMULATIONS)
        for pair in means.T:
            counts = draw_counts(np.full(_SIMULATIONS, pair[true]), np.array(variances[true]), random)
            evidence += log_likelihood(pair[true], counts, variances[true])
            evidence -= log_likelihood(pair[1 - true], counts, variances[1 - true])
        correct += float(np.mean(evidence > 0)) / 2
    return correct


def candidate_stimuli(
    models: Sequence[Cascade],
    neuron: str | None = None,
    *,
    spatial_frequencies: Sequence[float] | None = None,
    temporal_frequencies: Sequence[float] | None = None,
    contrast: float | None = None,
    duration: float = 1.0,
) -> Gratings:
    """Gratings in 24 directions, and plaids of 60 and 120 degrees in 12, with any two drift rates.

    Frequencies that are not given run in half octaves around the grating that the models prefer for
    ``neuron``, up to 16 cycles/deg and 30 Hz, and stay where the models hold. So does the contrast of a
    component, which is otherwise 0.5. Plaids take at most three spatial and five temporal frequencies.
    """
    require_positive("duration", duration, "seconds")
    given = {"spatial_frequency": spatial_frequencies, "temporal_frequency": temporal_frequencies}
    if contrast is None:
        contrast = float(np.clip(0.5, *_valid_range(models, "contrast", (0.0, 1.0))))
    if require_positive("contrast", contrast) > 1:
        raise InputError(f"contrast must be 1 at most (divide percent by 100); got {contrast:g}.")
    limits = {
        name: _valid_range(models, name, _DISPLAY_LIMITS[name])
        for name, values in given.items()
        if values is None
    }
    axes = {
        name: np.geomspace(*limits[name], 9) if values is None else np.array(values, dtype=np.float64)
        for name, values in given.items()
    }
    direction, *best = _preferred_grating(models, neuron, contrast, *map(np.unique, axes.values()))
    for name, preferred in zip(given, best, strict=True):
        if name in limits:
            rounded = [float(f"{value:.3g}") for value in preferred * 2 ** _OCTAVES[name]]
            axes[name] = np.clip(rounded, *limits[name])
    spatial, temporal = map(np.unique, axes.values())

    gratings = np.array(list(product(even_directions(24), spatial, temporal))).T
    tables = [Gratings(gratings[0], gratings[1], gratings[2], contrast, duration)]
    # Two stronger components would take the luminance past black and white.
    if contrast <= 0.5:
        drifts, frequencies = _subsample(temporal, 5), _subsample(spatial, 3, ends=False)
        rows = product(direction + even_directions(12), _PLAID_ANGLES, frequencies, drifts, drifts)
        centre, angle, frequency, *pair = np.array(list(rows)).T
        directions = np.column_stack([centre - angle / 2, centre + angle / 2]) % 360
        tables.append(Gratings(directions, frequency, np.column_stack(pair), contrast, duration))
    return concatenate(tables)


def _predict(model: Cascade, stimuli: Gratings) -> np.ndarray:
    """Predict spikes/s, in one batch if the model has no bank of filters to fill the memory."""
    is_small = any(stage.by_formula for stage in model.chain())
    return model.predict(stimuli, len(stimuli) if is_small else None)


def _valid_range(models: Sequence[Cascade], field: str, usual: tuple[float, float]) -> tuple[float, float]:
    """Return the range of ``field`` in which all the models are valid, or ``usual`` if none states one.

    A model of movies is valid up to 0.4 of its sampling rate, which is safely below the Nyquist limit.
    """
    ranges = [
        stage.valid_ranges[field]
        for model in models
        for stage in model.chain(nested=True)
        if field in stage.valid_ranges
    ]
    low, high = (max(span[0] for span in ranges), min(span[1] for span in ranges)) if ranges else usual
    for geometry in (model.geometry for model in models):
        if geometry and field != "contrast":
            sampling = geometry.frame_rate if field == "temporal_frequency" else geometry.pixels_per_degree
            high = min(high, 0.4 * (sampling or np.inf))
    if low > high:
        raise InputError(f"The two models hold at no common {field}. Name the values to use.")
    return max(low, 1e-3), max(high, 1e-3)


def _preferred_grating(
    models: Sequence[Cascade], neuron: str | None, contrast: float, spatial: np.ndarray, temporal: np.ndarray
) -> np.ndarray:
    """The direction and frequencies, on a coarse grid, of the grating that drives the models most."""
    grid = np.array(list(product(even_directions(12), spatial, temporal)))
    drive = np.zeros(len(grid))
    for model in models:
        rates = _predict(model, Gratings(grid[:, 0], grid[:, 1], grid[:, 2], contrast))
        rates = rates[:, [model.neurons.index(neuron)]] if neuron in model.neurons else rates
        drive += (rates / rates.max(0).clip(1e-6)).mean(1)
    return grid[drive.argmax()]


def _subsample(values: np.ndarray, most: int, ends: bool = True) -> np.ndarray:
    """Return at most ``most`` evenly spread values, with or without the first and the last."""
    if len(values) <= most:
        return values
    positions = np.linspace(0, len(values) - 1, most if ends else most + 2).round().astype(int)
    return values[np.unique(positions if ends else positions[1:-1])]
