"""A recording in words, as ``print``, ``mtnet import`` and ``mtnet inspect`` give it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mtnet._text import format_table, join_names, pluralize, printable
from mtnet.data.block import SPLITS, Block
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus

if TYPE_CHECKING:
    from mtnet.data.recording import Recording

_MAX_LISTED_VALUES = 6
_UNITS = {
    "direction": "deg",
    "spatial_frequency": "cycles/deg",
    "temporal_frequency": "Hz",
    "speed": "deg/s",
    "duration": "s",
    "phase": "deg",
    "radius": "deg",
    "disparity": "deg",
    "density": "dots/deg^2",
}


def describe_recording(recording: "Recording") -> str:
    """Return a ``Recording``'s description, followed by tables of its blocks, stimuli and neurons."""
    neurons = pluralize(len(recording.neurons), "SIMULATED neuron" if recording.simulated else "neuron")
    lines = [f"Recording of {neurons} in {pluralize(len(recording.blocks), 'block')}"]
    lines += [f"  {printable(line)}" for line in recording.description.splitlines()]
    lines += ["", *format_table(_block_rows(recording.blocks))]
    if not recording.blocks_in("test"):
        lines.append("  There is no test block, so a fit will be scored on its validation data.")
    for kind in ("gratings", "dots"):
        trials = [block.stimulus for block in recording.blocks if block.kind == kind]
        if trials:
            lines += ["", *format_table([[kind, "values"], *_field_rows(trials)])]
    return "\n".join([*lines, "", *format_table(_neuron_rows(recording))])


def describe_stimulus(stimulus: Stimulus) -> str:
    """Return a stimulus's kind, length and sampling, in one line."""
    if isinstance(stimulus, Movie):
        eyes = "two eyes, " if stimulus.eyes == 2 else ""
        return f"movie of {pluralize(len(stimulus), 'frame')}, {eyes}{stimulus.geometry}"
    blanks = int((~stimulus.present.reshape(len(stimulus), -1).any(1)).sum())
    conditions = pluralize(len(stimulus.conditions()[0]), "condition")
    kind = type(stimulus).__name__.lower()
    return f"{kind} in {pluralize(len(stimulus), 'trial')} ({blanks:,} blank), {conditions}"


def _block_rows(blocks: Sequence[Block]) -> list[list[str]]:
    """Return the table of blocks, in which neighbouring blocks that are alike share a row."""
    rows = [["block", "split", "seconds", "repeats", "stimulus"]]
    for index, block in enumerate(blocks):
        repeats = str(len(block.counts)) if block.kind == "movie" else "-"
        shown = block.stimulus
        seconds = len(shown) / shown.frame_rate if isinstance(shown, Movie) else shown.duration.sum()
        row = [block.split, f"{seconds:.1f}", repeats, "; ".join([describe_stimulus(shown), *_extras(block)])]
        if row == rows[-1][1:]:
            rows[-1][0] = f"{rows[-1][0].split('-')[0]}-{index}"
        else:
            rows.append([str(index), *row])
    return rows


def _extras(block: Block) -> list[str]:
    """Return a phrase for each unusual property of a block."""
    extras = {
        f"covariates {join_names(block.covariates)}": block.covariates,
        "gaze": block.gaze is not None,
        "continuous responses": block.continuous,
        f"bins of {1000 * (block.bin_width or 0):.3g} ms": block.bin_width,
        "responses on a clock of their own": block.timing is not None,
        "a control, scored apart": block.control,
    }
    return [text for text, is_there in extras.items() if is_there]


def _field_rows(stimuli: Sequence[Stimulus]) -> list[list[str]]:
    """Return a table row with the values of each field of gratings or dots."""
    tables = [stimulus for stimulus in stimuli if isinstance(stimulus, Gratings | Dots)]
    rows = []
    for name in tables[0].FIELDS:
        shown = [
            table.duration if name == "duration" else table.columns()[name][table.present] for table in tables
        ]
        values = np.unique(np.concatenate(shown))
        if name == "eye":
            rows.append([name, ", ".join(values)])
            continue
        values = values[np.isfinite(values)]
        if len(values) > _MAX_LISTED_VALUES:
            text = f"{len(values)} from {values[0]:g} to {values[-1]:g}"
        else:
            text = ", ".join(f"{value:g}" for value in values)
        rows.append([name, f"{text} {_UNITS.get(name, '')}" if text else "not given"])
    return rows


def _signal_rows(recording: "Recording") -> list[list[str]]:
    """Return the table of each neuron's samples, mean and SD, for continuous responses."""
    rows = [["neuron", "samples", "mean", "SD"]]
    for column, name in enumerate(recording.neurons):
        values = np.concatenate([block.counts[..., column].ravel() for block in recording.blocks])
        values = values[~np.isnan(values)]
        moments = [f"{values.mean():.3g}", f"{values.std():.3g}"] if len(values) else ["-", "-"]
        rows.append([name, f"{len(values):,}", *moments])
    return rows


def _neuron_rows(recording: "Recording") -> list[list[str]]:
    """Return the table of each neuron's spikes, time, rate and missing data."""
    if any(block.continuous for block in recording.blocks):
        return _signal_rows(recording)
    spikes, seconds = recording.totals(*SPLITS)
    # With bins longer than a frame, the frames in which no bin ends hold NaN, but no data are missing.
    counts = [
        block.counts[:, ~np.isnan(block.counts).all((0, 2))] if block.bin_width else block.counts
        for block in recording.blocks
    ]
    missing = np.sum([np.isnan(part).sum((0, 1)) for part in counts], axis=0)
    entries = sum(part[..., 0].size for part in counts)
    rows = [["neuron", "spikes", "seconds", "spikes/s", "not recorded"]]
    for name, count, time, gaps in zip(recording.neurons, spikes, seconds, missing, strict=True):
        rate = f"{count / time:.2f}" if time else "-"
        share = f"{gaps:,} ({gaps / entries:.1%})" if gaps else "0"
        rows.append([name, f"{count:,.0f}", f"{time:.1f}", rate, share])
    return rows
