"""Builds the cascade for tables of dots, with its filters placed over the speeds that were shown."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_positive, warn
from mtnet.fitting.builders.assembly import (
    TEMPORAL_CYCLES_PER_SD,
    assemble,
    freeze_by_suffix,
    middle_stages,
    orientations_for,
    stimulus_error,
)
from mtnet.layers import GaborBank, Normalization, Output, Rectification
from mtnet.models import Cascade
from mtnet.stimuli import Dots
from mtnet.stimuli.protocols import concatenate

# Slower dots get the filters for this speed, in deg/s, since they are as good as still.
_MIN_SPEED = 0.25
# A dot has too little power above this many cycles a radius for a filter there to be tuned to it.
_MAX_CYCLES_PER_RADIUS = 1.2
_MIN_TEMPORAL_FREQUENCY = 1.0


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
    output = Output(neurons=len(recording.neurons), nonlinearity=nonlinearity)
    middle = middle_stages(stages, Normalization(tuned=0.1, untuned=0.5, semisaturation=0.3), two_eyes=False)
    model = assemble(recording.neurons, filters, rectifier, middle, readout, output, noise)
    # Counts over whole trials of full-field dots tell a filter's speed alone, and nothing of where or when.
    freeze_by_suffix(model, ".centre", ".when", ".width")
    model.freeze(["bank"])
    return model


def _dots_shown(recording: Recording) -> Dots:
    """Return the training and validation trials of dots that are not blank."""
    blocks = recording.blocks_in("train", "validation")
    tables = [block.stimulus for block in blocks if isinstance(block.stimulus, Dots)]
    if not tables:
        raise stimulus_error("dots", blocks[0].kind)
    trials = concatenate(tables)
    if not trials.present.any():
        raise InputError("Every training trial is a blank screen. Check direction, speed and contrast.")
    shown = trials[trials.present]
    if len(np.unique(shown.disparity)) > 1 or len(np.unique(shown.correlation)) > 1:
        warn("experiment=dots has no disparity tuning, but disparity varies here. Use experiment=binocular.")
    return shown


def _bank_for(shown: Dots, *, directions: int, temporal_frequency: float, cycles_per_sd: float) -> GaborBank:
    """Return a bank with a scale for each octave of speed, to half an octave beyond the dots' range."""
    orientations = orientations_for(directions)
    highest = require_positive("model.bank.temporal_frequency", temporal_frequency, "Hz")
    moving = shown.speed[shown.speed > 0].clip(min=_MIN_SPEED)
    slowest, fastest = (moving.min(), moving.max()) if len(moving) else (1.0, 1.0)
    scales = 2 + round(math.log2(fastest / slowest))
    speeds = np.geomspace(fastest * math.sqrt(2), slowest / math.sqrt(2), scales)
    highest_resolved = _MAX_CYCLES_PER_RADIUS / np.median(shown.radius) * speeds[-1]
    drift_rate = min(highest, max(_MIN_TEMPORAL_FREQUENCY, highest_resolved))
    temporal_width = TEMPORAL_CYCLES_PER_SD / drift_rate
    return GaborBank(
        spatial_frequencies=(drift_rate / speeds).tolist(),
        widths=(require_positive("model.bank.cycles_per_sd", cycles_per_sd) * speeds / drift_rate).tolist(),
        temporal_frequencies=[drift_rate],
        temporal_widths=temporal_width,
        delay=3 * temporal_width,
        window=6 * temporal_width,
        orientations=orientations,
    )
