"""The cascade for tables of dots, with its channels placed over the speeds that were shown."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, MtnetWarning, require_positive
from mtnet.fitting.builders.assembly import assemble, chosen_stages
from mtnet.layers import (
    GaborBank,
    Normalization,
    Opponency,
    Output,
    Rectification,
    Stage,
)
from mtnet.models import Cascade
from mtnet.stimuli import Dots

# The temporal envelope's SD in cycles, which leaves 4% of the amplitude for the opposite direction.
_TEMPORAL_CYCLES_PER_SD = 0.2
# Slower dots are as good as still, in deg/s.
_SLOWEST = 0.25
# A dot has too little power above this many cycles a radius for a filter there to be tuned to it.
_FINEST_CYCLES_PER_RADIUS = 1.2
_LOWEST_TEMPORAL_FREQUENCY = 1.0


def dot_cascade(
    recording: Recording,
    *,
    bank: Mapping[str, Any],
    rectification: Mapping[str, Any],
    readout: Mapping[str, Any],
    stages: Sequence[str],
    nonlinearity: str,
    noise: str,
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/dots.yaml``."""
    filters = _bank_for(_dots_shown(recording), **bank)
    channels, _, scales = filters.shape
    rectifier = Rectification(channels=channels, scales=scales, **rectification)
    optional: dict[str, Stage] = {
        "normalization": Normalization(tuned=0.1, untuned=0.5, semisaturation=0.3),
        "opponency": Opponency(strength=0.1),
    }
    output = Output(neurons=len(recording.neurons), nonlinearity=nonlinearity)
    middle = chosen_stages(optional, stages)
    model = assemble(recording.neurons, filters, rectifier, middle, readout, output, noise)
    # Counts over whole trials of full-field dots tell a filter's speed alone, and nothing of where or when.
    unseen = (".centre", ".when", ".width")
    model.freeze(["bank", *(name for name in model.quantities() if name.endswith(unseen))])
    return model


def _dots_shown(recording: Recording) -> dict[str, np.ndarray]:
    """The fields of every trial that showed dots."""
    blocks = recording.blocks_in("train", "validation")
    tables = [block.stimulus for block in blocks if isinstance(block.stimulus, Dots)]
    if not tables:
        kind = blocks[0].kind
        raise InputError(
            f"This experiment fits dots, but the recording holds {'movies' if kind == 'movie' else kind}: "
            f"use experiment={'natural_movies' if kind == 'movie' else kind}."
        )
    shown = {
        name: np.concatenate([dots.columns()[name][dots.present] for dots in tables]) for name in Dots.FIELDS
    }
    if not len(shown["speed"]):
        raise InputError("Every training trial is a blank screen. Check direction, speed and contrast.")
    if any(len(np.unique(shown[name])) > 1 for name in ("disparity", "correlation")):
        message = (
            "experiment=dots has no disparity tuning, but disparity varies here. Use experiment=binocular."
        )
        warnings.warn(message, MtnetWarning, stacklevel=2)
    return shown


def _bank_for(
    shown: Mapping[str, np.ndarray], *, directions: int, temporal_frequency: float, cycles_per_sd: float
) -> GaborBank:
    """A scale for each octave of speed, to half an octave beyond the slowest and the fastest dots."""
    if not isinstance(directions, int) or directions < 2 or directions % 2:
        raise InputError(f"model.bank.directions must be an even number, 2 or more; got {directions!r}.")
    highest = require_positive("model.bank.temporal_frequency", temporal_frequency, "Hz")
    moving = shown["speed"][shown["speed"] > 0].clip(min=_SLOWEST)
    slowest, fastest = (moving.min(), moving.max()) if len(moving) else (1.0, 1.0)
    scales = 2 + round(math.log2(fastest / slowest))
    speeds = np.geomspace(fastest * math.sqrt(2), slowest / math.sqrt(2), scales)
    resolved = _FINEST_CYCLES_PER_RADIUS / np.median(shown["radius"]) * speeds[-1]
    rate = min(highest, max(_LOWEST_TEMPORAL_FREQUENCY, resolved))
    duration = _TEMPORAL_CYCLES_PER_SD / rate
    return GaborBank(
        spatial_frequencies=(rate / speeds).tolist(),
        widths=(require_positive("model.bank.cycles_per_sd", cycles_per_sd) * speeds / rate).tolist(),
        temporal_frequencies=[rate],
        temporal_widths=duration,
        delay=3 * duration,
        window=6 * duration,
        orientations=(np.arange(directions // 2) * 360 / directions).tolist(),
    )
