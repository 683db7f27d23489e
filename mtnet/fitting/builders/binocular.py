"""Builds the binocular cascade, with each neuron's filters placed over the stimuli that it saw."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_choice
from mtnet.fitting.builders.movies import movie_cascade
from mtnet.fitting.context import section_kwargs
from mtnet.layers import BinocularMixing, GaborBank, Normalization, Opponency, Output, Rectification, Stage
from mtnet.layers.readouts.binocular import BinocularReadout
from mtnet.layers.v1.disparity import DisparityEnergy, StereoBank
from mtnet.models import Cascade
from mtnet.models.separate import join_cells
from mtnet.stimuli import Dots, Gratings, Movie
from mtnet.stimuli.protocols import concatenate

CIRCUITS = ("auto", "motion", "disparity")

# An envelope's SD in cycles of its carrier. Disparity tuning has hardly any side lobes, hence the second.
_MOTION_CYCLES, _DISPARITY_CYCLES = 0.26, 0.12
_DISPARITY_SCALES = 4
# (step, span) in degrees, where the stimuli have no range of disparities to go by.
_DEFAULT_DISPARITIES = (0.4, 3.2)
_DEFAULT_TEMPORAL_WIDTH = 0.025
_STAGES = {"bank", "rectification", "normalization", "opponency", "mixing", "disparity", "readout", "output"}


def added_stages(model: Cascade) -> list[str]:
    """The names of the stages that a user has added to a circuit."""
    return [name for name in model.stages if name not in _STAGES]


def binocular_cascade(recording: Recording, *, circuit: str, movie: Mapping[str, Any]) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/binocular.yaml``."""
    require_choice("model.circuit", circuit, CIRCUITS)
    if any(isinstance(block.stimulus, Movie) for block in recording.blocks):
        model = movie_cascade(recording, **section_kwargs(movie_cascade, "model.movie", movie))
        if not {"opponency", "mixing"} <= set(model.stages):
            raise InputError("model.movie.stages must hold opponency and mixing, whose order is to be found.")
        return model
    all_tables = _nonblank_tables(recording.blocks_in("train"))
    if not all_tables:
        raise InputError("Every training trial is a blank screen. Check the stimulus columns.")
    cells = [
        _trial_cell(name, _nonblank_tables(trials_of(recording, name)) or all_tables, circuit)
        for name in recording.neurons
    ]
    return join_cells(cells)


def trials_of(recording: Recording, neuron: str) -> list[Block]:
    """Return one neuron's training trials and counts, as one block of dots and one of gratings, if any."""
    column, blocks = recording.neurons.index(neuron), []
    for kind in (Dots, Gratings):
        tables, counts = [], []
        for block in recording.blocks_in("train"):
            rows = ~np.isnan(block.responses[:, column])
            if isinstance(block.stimulus, kind) and rows.any():
                tables.append(block.stimulus[rows])
                counts.append(block.responses[rows, column])
        if tables:
            blocks.append(Block(concatenate(tables), np.concatenate(counts)))
    return blocks


def disparity_stage(bank: GaborBank, orientations: list[float], **options: Any) -> DisparityEnergy:
    """Return a ``DisparityEnergy`` sized to ``bank``, with starting values for its normalization."""
    channels, _, scales = bank.shape
    return DisparityEnergy(
        orientations=orientations, channels=channels, scales=scales, tuned=0.5, semisaturation=0.5, **options
    )


def _nonblank_tables(blocks: Sequence[Block]) -> list[Gratings | Dots]:
    """Return the blocks' tables, except those that hold only blank screens."""
    stimuli = (block.stimulus for block in blocks)
    return [table for table in stimuli if not isinstance(table, Movie) and table.present.any()]


def _trial_cell(name: str, tables: Sequence[Gratings | Dots], circuit: str) -> Cascade:
    """Build one neuron's circuit for these tables of gratings and dots."""
    dots = [table for table in tables if isinstance(table, Dots)]
    gratings = [table for table in tables if isinstance(table, Gratings)]
    layouts = ([_dot_layout(dots)] if dots else []) + ([_grating_layout(gratings)] if gratings else [])
    # With both kinds, the bank has the scales and channels of both, and the gratings' orientations.
    options: dict[str, Any] = {key: [v for layout in layouts for v in layout[key]] for key in layouts[0]}
    options["orientations"] = layouts[-1]["orientations"]
    delay = 3 * max(_DEFAULT_TEMPORAL_WIDTH, *options["temporal_widths"])
    options |= {"delay": delay, "window": 2 * delay}
    if circuit == "auto":
        circuit = "disparity" if dots or any(map(_varies_disparity, gratings)) else "motion"
    bank = (StereoBank if circuit == "disparity" else GaborBank)(**options)
    channels, directions, scales = bank.shape
    stages: dict[str, Stage] = {"bank": bank}
    if circuit == "disparity":
        # With signed weights on four phases the readout can make any other, so these need not be learned.
        phases = (0.0, 90.0, 180.0, 270.0)
        stages["disparity"] = disparity_stage(
            bank, options["orientations"], phases=phases, interocular=0.5, dominance=0.7, pooled=True
        )
        channels *= len(phases)
    else:
        stages["rectification"] = Rectification()
        stages["normalization"] = Normalization(tuned=0.7, untuned=0.2, semisaturation=1.5)
        stages |= {"opponency": Opponency(strength=0.5), "mixing": BinocularMixing(dominance=1.0)}
    stages["readout"] = BinocularReadout(channels=channels, directions=directions, scales=scales)
    return Cascade(stages | {"output": Output(neurons=1)}, [name])


def _grating_layout(tables: Sequence[Gratings]) -> dict[str, list[float]]:
    """Return bank options that cover the gratings' frequencies, with up to 3 scales and 2 channels."""
    spatial = _log_spaced(_shown_values(tables, "spatial_frequency"), 3) or [1.0]
    temporal = _log_spaced(_shown_values(tables, "temporal_frequency"), 2) or [0.0]
    return {
        "spatial_frequencies": spatial,
        "widths": [_MOTION_CYCLES / frequency for frequency in spatial],
        "temporal_frequencies": temporal,
        "temporal_widths": [_temporal_width(frequency) for frequency in temporal],
        "orientations": [0.0, 30.0, 60.0, 90.0, 120.0, 150.0],
    }


def _dot_layout(tables: Sequence[Dots]) -> dict[str, list[float]]:
    """Return bank options whose tuning widths run from about the disparities' step to about their span."""
    paired = [table.disparity[table.pairing()[0] != 0] for table in tables]
    disparities = np.unique(np.concatenate(paired).round(4))
    step, span = _DEFAULT_DISPARITIES
    if len(disparities) > 2:
        span = np.ptp(disparities)
        step = max(np.diff(disparities).min(), span / 16)
    # Tuning is the autocorrelation of a filter, and so sqrt(2) times as wide.
    widths = np.geomspace(0.7 * step, 0.7 * span, _DISPARITY_SCALES) / math.sqrt(2)
    speeds = _shown_values(tables, "speed")
    speed_grid = _log_spaced(speeds, 3)
    if len(np.unique(_shown_values(tables, "direction") % 360)) > 1 and speed_grid:
        frequencies = _MOTION_CYCLES / widths
        temporal = _log_spaced(np.clip(np.outer(speed_grid, frequencies).ravel(), 0.5, 30), 3)
        timing = {"temporal_frequencies": temporal, "temporal_widths": [_temporal_width(f) for f in temporal]}
        orientations = [0.0, 45.0, 90.0, 135.0]
    else:
        # One direction tells nothing of direction tuning. Low-pass channels tell the speeds apart, and
        # the first is so brief that motion does not smear the finest scale's tuning for disparity.
        crossing_times = [widths[0] / speed for speed in speed_grid[::-1]]
        durations = (
            [0.5 * crossing_times[0], *(3 * width for width in crossing_times)]
            if crossing_times
            else [_DEFAULT_TEMPORAL_WIDTH]
        )
        durations = np.clip(durations[: len(np.unique(speeds))], 1e-3, 0.3).tolist()
        timing = {"temporal_frequencies": [0.0] * len(durations), "temporal_widths": durations}
        # The last scale is a spare, which ``fit_single_unit`` fits.
        widths = np.append(widths, widths[1])
        frequencies, orientations = _DISPARITY_CYCLES / widths, [0.0]
    spatial = {"spatial_frequencies": frequencies.tolist(), "widths": widths.tolist()}
    return spatial | timing | {"orientations": orientations}


def _shown_values(tables: Sequence[Gratings | Dots], field: str) -> np.ndarray:
    return np.concatenate([getattr(table, field)[table.present] for table in tables])


def _log_spaced(values: np.ndarray, max_count: int) -> list[float]:
    """Up to ``max_count`` ascending values that cover the positive ``values``, one every 2.5 octaves."""
    octaves = np.log2(values[values > 0])
    if not len(octaves):
        return []
    count = int(np.clip(np.ceil(np.ptp(octaves) / 2.5), 1, max_count))
    if count == 1:
        return [float(2 ** octaves.mean())]
    return (2 ** (octaves.min() + np.ptp(octaves) * (np.arange(count) + 0.5) / count)).tolist()


def _temporal_width(frequency: float) -> float:
    """The temporal envelope's SD in seconds: long enough to tell a direction from its opposite."""
    return min(_MOTION_CYCLES / frequency, 0.3) if frequency else _DEFAULT_TEMPORAL_WIDTH


def _varies_disparity(gratings: Gratings) -> bool:
    """Whether some grating is shown to the two eyes with three or more known differences of phase."""
    left, right = (gratings.present & (gratings.eye == eye) for eye in ("left", "right"))
    matched = left[:, :, None] & right[:, None]
    for column in (gratings.direction % 360, gratings.spatial_frequency, gratings.temporal_frequency):
        matched &= column[:, :, None] == column[:, None]
    differences = (gratings.phase[:, :, None] - gratings.phase[:, None])[matched]
    return len(np.unique(differences[np.isfinite(differences)].round(3) % 360)) >= 3
