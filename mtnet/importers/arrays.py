"""``mtnet import arrays``: a movie or trial table with binned responses, spike times or sampled traces."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, prefix_errors
from mtnet.importers.checks.silences import check_counts
from mtnet.importers.checks.time_checks import stray_pulse_clause
from mtnet.importers.containers.array_files import ArrayFile
from mtnet.importers.messages import note_left_out
from mtnet.importers.movies.frames import MovieSchedule
from mtnet.importers.movies.sources import MovieSource
from mtnet.importers.names import numbered_names, response_fingerprints
from mtnet.importers.options import ResponseOptions, StimulusOptions
from mtnet.importers.responses.alignment import align_responses, movie_blocks, open_frames_like
from mtnet.importers.responses.frame_metadata import frame_schedule, read_frame_times
from mtnet.importers.responses.response_files import BinnedResponses, read_counts, read_times
from mtnet.importers.responses.sampled_responses import SampledResponses, series_by_clock
from mtnet.importers.responses.spike_files import are_repeats, read_spike_trains
from mtnet.importers.stimuli import open_stimulus
from mtnet.importers.tables.columns import TrialColumns


def import_arrays(
    stimulus: PathLike,
    responses: ResponseOptions,
    options: StimulusOptions,
    neurons: Sequence[str] | None = None,
) -> Recording:
    """Import a movie or a table of trials with its responses, which may be in the same file."""
    notes = [f"Imported from {Path(stimulus).name}."]
    source, default_file = open_stimulus(stimulus, options.table, notes)
    counts_location, spike_locations = _response_locations(stimulus, responses, default_file)
    if counts_location is None:
        spikes = read_spike_trains(spike_locations, default_file, responses, options, notes)
        spikes = spikes if are_repeats(responses) else spikes.select(neurons)
        blocks = align_responses(source, spikes, options, notes, may_start_at_zero=True)
        if not are_repeats(responses):
            return spikes.recording(blocks, notes)
        names, data = list(responses.names) or numbered_names(1), np.concatenate(list(spikes.times.values()))
        recording = Recording(map(_neurons_as_repeats, blocks), names, "\n".join(notes))
        recording.fingerprints = response_fingerprints(names, data)
        return recording.select(neurons) if neurons else recording
    if isinstance(source, TrialColumns) and not (responses.response_times and responses.continuous):
        raise InputError(
            f"{stimulus} is a table of trials. Put the counts in it and use `mtnet import table`."
        )
    counts = read_counts(counts_location, default_file, options.table, notes)
    counts.names = list(responses.names) or counts.names
    if responses.response_times or isinstance(source, TrialColumns):
        samples = _timed_samples(counts, default_file, responses, options, notes)
        recording = samples.recording(align_responses(source, samples, options, notes), notes)
    else:
        blocks = _blocks_from_counts(source, counts, responses, options, notes)
        names = _neuron_names(counts, blocks[0].responses.shape[-1])
        recording = Recording(blocks, names, "\n".join(notes))
        recording.fingerprints = response_fingerprints(names, counts.values)
    return recording.select(neurons) if neurons else recording


def _neuron_names(counts: BinnedResponses, neurons: int) -> list[str]:
    """Return the neurons' stated names, or else placeholders."""
    if counts.names and len(counts.names) != neurons:
        raise InputError(
            f"{counts.location} has {neurons} neurons, but {len(counts.names)} names. See --names."
        )
    return counts.names or numbered_names(neurons)


def _response_locations(
    stimulus: PathLike, responses: ResponseOptions, default_file: ArrayFile | None
) -> tuple[str | None, Sequence[str]]:
    """Return the locations of (the counts, the spike times), of which exactly one is given."""
    counts, spikes = responses.responses, responses.spike_times
    if default_file and not counts and not spikes:
        counts = default_file.find_by_role("counts", "--responses NAME")
        if times := default_file.find_by_role("spike times", "--spike-times NAME"):
            spikes = [times]
        elif any(name.startswith("spike_times/") for name in default_file.variables):
            spikes = ["spike_times"]
    if bool(counts) == bool(spikes):
        raise InputError(
            f"{default_file or stimulus}: say where the responses are, with either --responses (counts) or "
            "--spike-times."
        )
    return counts, spikes


def _blocks_from_counts(
    source: MovieSource,
    counts: BinnedResponses,
    responses: ResponseOptions,
    options: StimulusOptions,
    notes: list[str],
) -> list[Block]:
    """Return the blocks of a movie whose responses already have a row for each stored frame."""
    if options.timing.start:
        raise InputError("--start is for --spike-times; counts are already aligned with the frames.")
    frames = open_frames_like(source, counts.values, options.movie, notes)
    values = counts.in_standard_order(frames.lengths["t"], frames.runs, responses.response_axes, notes)
    times = read_frame_times(source, options)
    _, presentations, frame_rate = frame_schedule(frames, times, np.zeros(len(values)), options.timing, notes)
    if not responses.continuous:
        values = values * np.float32(counts.spikes_per_value(frame_rate, options.table.responses_are, notes))
        check_counts(values, 1 / frame_rate, counts.location, "frame", notes)
    rows = presentations[-1].row + 1
    if rows not in (1, len(values)):
        raise InputError(
            f"{counts.location} has {len(values)} repeats, but there are frame times for {rows}."
        )
    if rows < len(values):
        presentations = [one._replace(row=row) for row in range(len(values)) for one in presentations]
    if times is not None and np.isnan(times).any() and not responses.continuous:
        shown = sum(np.nansum(values[row, np.unique(order)], dtype=float) for row, order, _ in presentations)
        total = float(np.nansum(values, dtype=float))
        note_left_out(total - shown, total, "belong to frames that never appeared", notes)
    # A frame that was held shares its count among its periods.
    shares = []
    for row, order, _ in presentations:
        periods_held = 1 if responses.continuous else np.bincount(order)[order, None]
        shares.append(values[row, order] / np.float32(periods_held))
    with prefix_errors(counts.location):
        return movie_blocks(
            MovieSchedule(frames, presentations, frame_rate), shares, notes, responses.continuous
        )


def _timed_samples(
    counts: BinnedResponses,
    default_file: ArrayFile | None,
    responses: ResponseOptions,
    options: StimulusOptions,
    notes: list[str],
) -> SampledResponses:
    """Pair the responses with their ``--response-times``: one list for all neurons, or one for each."""
    location = str(responses.response_times)
    times = read_times(location, default_file, "--response-times", options, counts.names or ())
    times = np.atleast_1d(times.squeeze())
    # Times rise by a whole period from one sample to the next, and by less from one neuron to the next.
    if times.ndim == 2 and np.nanmedian(np.diff(times, axis=1)) > np.nanmedian(np.diff(times, axis=0)):
        times = times.T
    if times.ndim > 2 or len(times) not in counts.values.shape:
        raise InputError(
            f"{counts.location} has shape {counts.values.shape}, but there are {len(times):,} "
            "--response-times. Give one for every sample."
            f"{stray_pulse_clause(times) if times.ndim == 1 else ''}"
        )
    values = counts.in_standard_order(len(times), 1, responses.response_axes, notes)
    times = times.reshape(len(times), -1)
    if times.shape[1] not in (1, values.shape[2]):
        raise InputError(
            f"{location} has {times.shape[1]} lists of times for {values.shape[2]} neurons. Give one for "
            "all, or one for each."
        )
    if not responses.continuous:
        seconds = float(np.nanmedian(np.diff(times, axis=0)))
        values = values * counts.spikes_per_value(1 / max(seconds, 1e-9), options.table.responses_are, notes)
        check_counts(values, seconds, counts.location, "bin", notes)
    series = series_by_clock(_neuron_names(counts, values.shape[2]), times, values)
    return SampledResponses(counts.location, series, responses.continuous)


def _neurons_as_repeats(block: Block) -> Block:
    """Turn the neuron axis of a block into the repeats of one neuron."""
    if block.kind != "movie" or len(block.counts) > 1:
        raise InputError(
            "With --response-axes rt, each list of spike times is a showing of a movie, timed from the same "
            "--start. For spike times a trial, use `mtnet import table`."
        )
    return block.changed(responses=block.counts.transpose(2, 1, 0))
