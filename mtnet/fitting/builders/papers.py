"""Builds the papers' models, sized to a recording or initialized from its gratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtnet.analysis.likelihood import estimate_gain_variance
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_positive, warn
from mtnet.fitting.builders.movies import movie_geometry
from mtnet.fitting.context import section_kwargs
from mtnet.models import Cascade
from mtnet.models.nishimoto import nishimoto2011
from mtnet.models.rust import rust2006
from mtnet.models.zaharia import zaharia2019
from mtnet.stimuli import Gratings
from mtnet.stimuli.protocols import concatenate

_FREQUENCIES = ("spatial_frequency", "temporal_frequency")
# Zaharia et al. take responses to be the same from this contrast up.
_SATURATING_CONTRAST = 0.5
# Spikes/s; a floor that keeps logarithms finite for a neuron that never fires.
_MIN_RATE = 1e-6


def nishimoto_cascade(recording: Recording, **switches: Any) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/nishimoto2011.yaml``."""
    keys = section_kwargs(nishimoto2011, "model", switches)
    return nishimoto2011(movie_geometry(recording), recording.neurons, **keys)


def rust_cascade(
    recording: Recording, *, variant: str = "full", concentration: float = 4.0, prior_width: float = 2.0
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/rust2006.yaml``."""
    require_positive("model.concentration", concentration)
    block, gratings = _training_gratings(recording)
    _warn_if_varied(recording, block, gratings, [*_FREQUENCIES, "eye"])
    contrast = np.where(gratings.present, gratings.contrast, 0)[gratings.present.any(1)]
    model = rust2006(
        recording.neurons,
        variant=variant,
        concentration=concentration,
        prior_width=prior_width,
        reference=float((contrast**2).sum(1).mean() / 12),
        valid_ranges={name: _value_range(gratings, name) for name in _FREQUENCIES},
    )
    model.quantities()["output.gain"].set(recording.mean_rates("train").clip(_MIN_RATE))
    return model


def zaharia_cascade(
    recording: Recording, *, separability: str = "velocity", variant: str | None = None
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/zaharia2019.yaml``.

    As in the paper, parameters that the stimuli do not constrain are frozen, and the gain variance is
    estimated from the repeats alone.
    """
    block, gratings = _training_gratings(recording)
    _warn_if_varied(recording, block, gratings, ["contrast", "eye"])
    has_plaids = bool((gratings.present.sum(1) > 1).any())
    constant = [name for name in _FREQUENCIES if not _varies(block, gratings, name).any()]
    ranges = {name: _value_range(gratings, name) for name in ["contrast", *constant]}
    if ranges["contrast"][1] >= _SATURATING_CONTRAST:
        ranges["contrast"] = [min(ranges["contrast"][0], _SATURATING_CONTRAST), 1.0]
    model = zaharia2019(
        recording.neurons,
        separability=separability,
        variant=variant or ("full" if has_plaids else "LN"),
        highest_temporal_frequency=max(_value_range(gratings, "temporal_frequency")[1], 1.0),
        valid_ranges=ranges,
    )
    guesses = [_initial_values(gratings, rates) for rates in (block.responses / block.seconds[:, None]).T]
    for name in guesses[0]:
        model.quantities()[name].set([guess[name] for guess in guesses])
    for name in constant:
        model.freeze([f"tuning.{name}", f"tuning.{name.replace('frequency', 'width')}"])
    if "temporal_frequency" in constant:
        model.freeze("tuning.transition")
    if not has_plaids:
        model.freeze("power")
    variance = estimate_gain_variance(block)
    if np.isfinite(variance).all():
        model.quantities()["noise.gain_variance"].set(variance)
        model.freeze("noise")
    return model


def _training_gratings(recording: Recording) -> tuple[Block, Gratings]:
    """Return all training trials as one block, and its gratings; raise if there are other stimuli."""
    blocks = recording.blocks_in("train")
    for block in blocks:
        if block.kind != "gratings":
            raise InputError(
                f"This paper's model fits gratings alone, but the recording has a {block.kind} block. "
                "Use experiment=natural_movies, dots or joint."
            )
    tables = [block.stimulus for block in blocks if isinstance(block.stimulus, Gratings)]
    if not any(table.present.any() for table in tables):
        raise InputError("The training trials show no grating. Check their contrasts and splits.")
    gratings = concatenate(tables)
    return Block(gratings, np.concatenate([block.responses for block in blocks])), gratings


def _value_range(gratings: Gratings, field: str) -> list[float]:
    shown = getattr(gratings, field)[gratings.present]
    return [float(shown.min()), float(shown.max())]


def _varies(block: Block, gratings: Gratings, field: str) -> np.ndarray:
    """(neurons,): whether each was recorded with more than one value of ``field``."""
    values = getattr(gratings, field)
    if field != "eye":
        values = (values.clip(max=_SATURATING_CONTRAST) if field == "contrast" else values).round(3)
    recorded = ~np.isnan(block.responses.T)
    return np.array([len(np.unique(values[gratings.present & rows[:, None]])) > 1 for rows in recorded])


def _warn_if_varied(recording: Recording, block: Block, gratings: Gratings, fields: Sequence[str]) -> None:
    for field in fields:
        if (varied := _varies(block, gratings, field)).any():
            warn(
                f"This paper's model ignores {field}, which varies in the trials of "
                f"{recording.neurons[varied.argmax()]!r}. experiment=gratings or binocular would model it."
            )


def _initial_values(gratings: Gratings, rates: np.ndarray) -> dict[str, float]:
    """Return one neuron's starting values: a mean of the gratings, weighted toward the most effective."""
    index, recorded = gratings.conditions()[1], ~np.isnan(rates)
    repeats = np.bincount(index, recorded)
    means = (np.bincount(index, np.nan_to_num(rates)) / repeats.clip(1))[index] * recorded
    driven = recorded & gratings.present.any(1)
    low = float(np.quantile(means[recorded], 0.1)) if recorded.any() else 0.0
    high = float(np.quantile(means[driven], 0.98)) if driven.any() else 0.0
    condition_weight = (means - low).clip(0) ** 4 + _MIN_RATE
    trial_weight = condition_weight / repeats[index].clip(1) * (recorded | ~driven.any())
    weights = np.broadcast_to(trial_weight[:, None], gratings.present.shape)[gratings.present]
    guess = {"output.baseline": low, "output.gain": max(high - low, 0.1 * high, _MIN_RATE)}
    vector = np.average(np.exp(1j * np.deg2rad(gratings.direction[gratings.present])), weights=weights)
    guess["tuning.direction"] = float(np.angle(vector, deg=True) % 360)
    for name in _FREQUENCIES:
        shown = getattr(gratings, name)[gratings.present]
        guess[f"tuning.{name}"] = float(np.exp(np.average(np.log(shown.clip(0.01)), weights=weights)))
    return guess
