"""The observation model that a recording and a config call for."""

import math
from collections.abc import Mapping
from typing import Any

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_positive, warn
from mtnet.layers.observation.drift import MIN_BINS
from mtnet.layers.observation.stage import Observation
from mtnet.models import Cascade
from mtnet.models.prediction import require_known_covariates
from mtnet.preprocessing.calcium import indicator_options, moments, scale_to_signal
from mtnet.preprocessing.lost_units import duration_of
from mtnet.stimuli.movie import SAMPLING_TOLERANCE

_DRIFT_BIN_SECONDS, _MAX_DRIFT_BINS = 4.0, 1024
_METHODS_WITHOUT_OBSERVATION = ("mtnet.fitting.linear.", "mtnet.fitting.trials.", "mtnet.fitting.binocular.")
_DEFAULT_HISTORY_SECONDS = 0.1
# Seconds above which a setting is warned of, and refused: it was probably meant in milliseconds.
_HISTORY_LIMITS, _INDICATOR_LIMITS = (1.0, 10.0), (15.0, 60.0)


def observation_options(config: Mapping[str, Any], recording: Recording) -> dict[str, Any]:
    """The arguments of ``Observation`` that are needed. Refuses what the config's method cannot use."""
    blocks = recording.blocks_in("train", "validation")
    rates = [block.movie.frame_rate for block in blocks if block.kind == "movie"]
    continuous = blocks[0].continuous
    if any(block.continuous != continuous for block in recording.blocks):
        raise InputError("The recording has both spike counts and continuous responses. Fit them apart.")
    history = config.get("spike_history") or 0
    if history and (continuous or not rates):
        raise InputError("spike_history needs spike counts during a movie. Leave it at 0.")
    if history:
        history = (
            _DEFAULT_HISTORY_SECONDS
            if history is True
            else require_positive("spike_history", history, "seconds")
        )
    indicator = indicator_options(config, recording.blocks_in("train")) if continuous else {}
    _check_seconds("spike_history", history, *_HISTORY_LIMITS)
    _check_seconds("indicator_window", indicator.get("indicator", 0.0), *_INDICATOR_LIMITS)
    wanted = {
        "covariates": (
            "covariates",
            list(dict.fromkeys(name for block in recording.blocks_in("train") for name in block.covariates)),
        ),
        "continuous responses": ("indicator", indicator.get("indicator")),
        "counts in bins longer than a frame": ("bin_width", max(block.reach() for block in blocks)),
        "spike_history": (
            "history_lags",
            math.ceil(history * max(rates, default=0) * (1 - SAMPLING_TOLERANCE)),
        ),
    }
    needed = {label: option for label, option in wanted.items() if option[1]}
    options = dict(needed.values()) | indicator
    if str(config["method"].get("_target_")).startswith(_METHODS_WITHOUT_OBSERVATION):
        if not any(block.bin_width for block in blocks):
            # Least squares on frames can take short bins, spread over the frames that they cover.
            needed.pop("counts in bins longer than a frame", None)
        if needed:
            raise InputError(
                f"experiment={config['name']} is fitted by a method that cannot use {' or '.join(needed)}. "
                "Use an experiment with method=gradient, such as natural_movies, gratings or dots."
            )
    elif not continuous and (bins := int(duration_of(recording) / _DRIFT_BIN_SECONDS)) >= MIN_BINS:
        options |= {"drift_bins": min(bins, _MAX_DRIFT_BINS), "duration": duration_of(recording)}
    return options


def _check_seconds(key: str, seconds: float, unusual: float, impossible: float) -> None:
    hint = f"{key} is in seconds; for {seconds:g} ms give {key}={seconds / 1000:g}."
    if seconds > impossible:
        raise InputError(f"{key}={seconds:g} is over the limit of {impossible:g} s. {hint}")
    if seconds > unusual:
        message = f"{key}={seconds:g} is unusually long, and every clip of the fit must begin with it. {hint}"
        warn(message, stacklevel=3)


def attach_observation(model: Cascade, recording: Recording, options: dict[str, Any]) -> None:
    """Give ``model`` an observation model with these options, scaled to the training data."""
    blocks, neurons = recording.blocks_in("train"), len(model.neurons)
    if options:
        model.observation = observation = Observation(neurons=neurons, **options)
        if (covariates := observation.covariates) is not None:
            for column, name in enumerate(observation.names):
                mean, deviation = moments(blocks, [block.covariate_table([name]) for block in blocks])
                covariates.mean[:, column] = covariates.mean.new_tensor(mean)
                covariates.deviation[:, column] = covariates.mean.new_tensor(deviation)
            covariates.level.copy_(covariates.level.new_tensor(recording.mean_rates("train")))
        if observation.indicator is not None:
            model.noise = scale_to_signal(observation, blocks)
    for block in recording.blocks:
        require_known_covariates(model, block.covariates)
