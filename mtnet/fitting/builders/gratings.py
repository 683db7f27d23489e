"""Builds the cascade for tables of gratings, with its filters placed over the frequencies that were shown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.builders.assembly import (
    TEMPORAL_CYCLES_PER_SD,
    assemble,
    freeze_by_suffix,
    middle_stages,
    orientations_for,
    stimulus_error,
)
from mtnet.layers import GaborBank, Normalization, Output, Rectification
from mtnet.layers.readouts.shared_prior import SharedPriorReadout
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings

# The range of the temporal envelopes' SDs, in seconds.
_TEMPORAL_WIDTHS = (0.008, 0.15)
# Seconds. Counts over whole trials say nothing about latency, so a typical one is assumed.
_LATENCY = 0.07
# Octaves between neighbouring filters, at least: about their bandwidth.
_SPATIAL_SPACING, _TEMPORAL_SPACING = 1.0, 1.5
# Dots hold all frequencies. They call for filters of their speed, near this rate and within these ranges.
_DOT_RATE, _DOT_SPATIAL, _DOT_TEMPORAL = 8.0, (0.125, 4.0), (1.0, 32.0)


def grating_cascade(
    recording: Recording,
    *,
    bank: Mapping[str, Any],
    rectification: Mapping[str, Any],
    readout: Mapping[str, Any],
    stages: Sequence[str],
    nonlinearity: str,
    noise: str,
    shared_prior: bool = False,
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/gratings.yaml``."""
    shown = _frequencies_shown(recording)
    filters = _bank_for(shown, **bank)
    rectifier = Rectification(**rectification)
    output = Output(neurons=len(recording.neurons), nonlinearity=nonlinearity, log_baseline=True)
    if nonlinearity == "softplus":
        output.exponent.set(2.0)
    middle = middle_stages(stages, Normalization(tuned=0.1, untuned=0.5, semisaturation=1.0))
    model = assemble(recording.neurons, filters, rectifier, middle, readout, output, noise)
    if shared_prior:
        model.replace("readout", SharedPriorReadout(**model.chain()[-2].options))
    # Full-field, steady stimuli cannot tell where or when. Temporal tuning is left to the weights.
    freeze_by_suffix(model, ".delay", ".offset", ".centre", ".when", "centre.width", "surround.width")
    freeze_by_suffix(model, ".temporal_frequency")
    if np.ptp(shown[0]) == 0:
        freeze_by_suffix(model, ".spatial_frequency")
    return model


def _bank_for(
    shown: np.ndarray,
    *,
    directions: int,
    scales: int,
    temporal_frequencies: int,
    cycles_per_sd: float,
    **options: Any,
) -> GaborBank:
    """Return a bank whose frequencies span those ``shown``, which come from ``_frequencies_shown``."""
    require_count("model.bank.scales", scales)
    require_count("model.bank.temporal_frequencies", temporal_frequencies)
    orientations = orientations_for(directions)
    spatial, temporal, power = shown
    # Flicker alone has no spatial frequency, and static gratings no temporal one.
    frequencies = _frequency_grid(spatial, power, _SPATIAL_SPACING, scales) or [1.0]
    rates = _frequency_grid(temporal, power, _TEMPORAL_SPACING, temporal_frequencies) or [0.0]
    widths = np.clip(TEMPORAL_CYCLES_PER_SD / np.maximum(rates, 1e-3), *_TEMPORAL_WIDTHS)
    delays = np.maximum(_LATENCY, 2 * widths)
    bank = GaborBank(
        spatial_frequencies=frequencies,
        widths=[require_positive("model.bank.cycles_per_sd", cycles_per_sd) / f for f in frequencies],
        temporal_frequencies=rates,
        temporal_widths=widths.tolist(),
        window=float((delays + 3 * widths).max()),
        orientations=orientations,
        **options,
    )
    bank.delay.set(delays)
    return bank


def _frequencies_shown(recording: Recording) -> np.ndarray:
    """(3, components): spatial frequency, temporal frequency and squared contrast of all that was shown."""
    blocks = recording.blocks_in("train", "validation")
    if all(block.kind != "gratings" for block in blocks):
        raise stimulus_error("gratings", blocks[0].kind)
    tables = []
    for trials in (block.stimulus for block in blocks):
        if isinstance(trials, Gratings):
            columns = [trials.spatial_frequency, trials.temporal_frequency, trials.contrast**2]
            tables.append(np.stack(columns)[:, trials.present])
        elif isinstance(trials, Dots):
            speed = trials.speed[trials.present & (trials.speed > 0)]
            spatial = np.clip(_DOT_RATE / speed, *_DOT_SPATIAL)
            temporal = np.clip(spatial * speed, *_DOT_TEMPORAL)
            # A tiny weight lets dots widen the range, while the gratings set the median.
            tables.append(np.stack([spatial, temporal, np.full_like(speed, 1e-9)]))
    shown = np.hstack(tables)
    if not shown.size:
        raise InputError(
            "Every training trial is a blank screen. Check contrast, direction and the frequencies."
        )
    return shown


def _frequency_grid(values: np.ndarray, weights: np.ndarray, spacing: float, max_count: int) -> list[float]:
    """Return frequencies ``spacing`` octaves or more apart that span ``values``, one at their median."""
    weights, octaves = weights[values > 0], np.log2(values[values > 0])
    if not len(octaves):
        return []
    median = np.quantile(octaves, 0.5, weights=weights, method="inverted_cdf")
    while True:
        lowest, highest = (round((end - median) / spacing) for end in (octaves.min(), octaves.max()))
        if highest - lowest < max_count:
            grid = median + spacing * np.arange(lowest, highest + 1)
            return (2 ** grid.clip(octaves.min(), octaves.max())).tolist()
        spacing *= 1.05
