"""Aligning responses with the frames or trials that evoked them."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from mtnet._text import counted
from mtnet.data.block import stack_repeats
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.importers.checks.time_checks import checked_latency, stray_pulse_clause
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.frames import LazyFrames
from mtnet.importers.movies.repeats import FrameResponses, group_repeats
from mtnet.importers.movies.sources import MovieSource, resolve_axes
from mtnet.importers.movies.timing import (
    Presentation,
)
from mtnet.importers.options import StimulusOptions, TimingOptions
from mtnet.importers.responses.frame_metadata import (
    covariates_and_gaze,
    frame_schedule,
    read_frame_times,
    read_start_times,
    seconds_per_unit,
    stack_covariates,
)
from mtnet.importers.responses.sampled_responses import SampledResponses
from mtnet.importers.responses.spike_trains import SpikeTrains
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.trial_responses import require_no_unread_stimulus
from mtnet.importers.tables.trial_stimuli import duration_from, stimulus_from
from mtnet.importers.tables.trials import splits_from, trial_blocks
from mtnet.stimuli.signals import checked_covariates, checked_gaze

# Spikes later than this after the movie's end suggest that it did not start at time 0.
_MAX_SECONDS_AFTER_END = 1.0


def movie_blocks(
    frames: LazyFrames,
    presentations: Sequence[Presentation],
    frame_rate: float,
    counts: Sequence[np.ndarray],
    notes: list[str],
    continuous: bool = False,
) -> list[Block]:
    """Return a block for each distinct sequence of frames, with its presentations as repeats.

    ``counts`` has a (frames, neurons) array for each presentation. Presentations with gaze, covariates or
    continuous responses are repeats only if their frames and gaze are exactly equal.
    """
    alike, signals = defaultdict(list), defaultdict(list)
    measured = covariates_and_gaze(frames, presentations)
    for presentation, rows, own in zip(presentations, counts, measured, strict=True):
        gaze = b"" if own.gaze is None else own.gaze.tobytes()
        exact = presentation.order.tobytes() + gaze if gaze or own.covariates or continuous else b""
        key = presentation.row if frames.runs > 1 else 0, exact
        alike[key].append(FrameResponses(presentation.order, rows))
        signals[key].append(own)
    return [
        Block(
            frames.movie(frame_rate, key[0], order),
            rows,
            continuous=continuous,
            **stack_covariates(signals[key]),
        )
        for key, shown in alike.items()
        for order, rows in group_repeats(shown, frame_rate, notes)
    ]


def align_presentations(
    frames: LazyFrames,
    presentations: Sequence[Presentation],
    frame_rate: float,
    responses: SpikeTrains | SampledResponses,
    is_unit_stated: bool,
    notes: list[str],
) -> list[Block]:
    """Return a movie's blocks, with spikes counted in each frame or samples assigned to frames."""
    if isinstance(responses, SampledResponses):
        return _sampled_blocks(frames, presentations, frame_rate, responses, notes)
    starts = np.concatenate([presentation.edges[:-1] for presentation in presentations])
    stops = np.concatenate([presentation.edges[1:] for presentation in presentations])
    counts = responses.checked_counts(starts, stops, is_unit_stated, notes)
    ends = np.cumsum([len(presentation.order) for presentation in presentations])
    return movie_blocks(frames, presentations, frame_rate, np.split(counts, ends[:-1]), notes)


def _sampled_blocks(
    frames: LazyFrames,
    presentations: Sequence[Presentation],
    frame_rate: float,
    samples: SampledResponses,
    notes: list[str],
) -> list[Block]:
    """Return the blocks of sampled responses. Repeats must have equal frames and gaze."""
    spans = np.array([presentation.edges[[0, -1]] for presentation in presentations])
    # Repeats with a row each all start at time 0.
    spans = spans if samples.repeats == 1 else spans[:1]
    samples.check(spans[:, 0], spans[:, 1], notes)
    alike = defaultdict(list)
    measured = covariates_and_gaze(frames, presentations)
    for presentation, (covariates, gaze) in zip(presentations, measured, strict=True):
        run = presentation.row if frames.runs > 1 else 0
        movie = frames.movie(frame_rate, run, presentation.order)
        block = samples.presentation_block(presentation, movie).changed(
            covariates=checked_covariates(covariates, len(movie), 1), gaze=checked_gaze(gaze, movie)
        )
        alike[run, presentation.order.tobytes(), b"" if gaze is None else gaze.tobytes()].append(block)
    return [stack_repeats(blocks) if len(blocks) > 1 else blocks[0] for blocks in alike.values()]


def align_trials(
    columns: TrialColumns, responses: SpikeTrains | SampledResponses, timing: TimingOptions, notes: list[str]
) -> list[Block]:
    """Return a trial table's blocks, with the spikes counted or the samples averaged in each trial."""
    source = columns.sheet.source
    if timing.frame_times or timing.frame_rate:
        raise InputError(
            f"{source} is a table of trials, which has no frames. Give the trials' times as --start."
        )
    if timing.time_unit:
        columns.set_time_unit(timing.time_unit, seconds_per_unit(timing.time_unit, timing))
    onsets = read_start_times(timing, None, columns.options) if timing.start else columns.values("onset")
    if timing.start and len(onsets) == len(columns.codes.kept):
        onsets = onsets[columns.codes.kept]
    duration = duration_from(columns)
    if len(onsets) != len(columns) or np.isnan(onsets).any():
        raise InputError(
            f"{source} has {counted(len(columns), 'trial')}, but there are "
            f"{int((~np.isnan(onsets)).sum()):,} onsets. Give each trial one, in a column (--column "
            "onset=HEADER) or as --start FILE."
            + (stray_pulse_clause(onsets) if len(onsets) > len(columns) else "")
        )
    if duration is None:
        raise AmbiguousInputError(
            f"{source} has no duration or offset column. Say --set duration=SECONDS.", "--set", "duration=1"
        )
    require_no_unread_stimulus(columns, columns.others)
    stimulus = stimulus_from(columns, duration)
    starts = onsets + checked_latency(timing.latency)
    continuous = isinstance(responses, SampledResponses)
    if isinstance(responses, SampledResponses):
        values = responses.trial_means(starts, starts + duration, notes)
    else:
        conditions = stimulus.conditions()[1]
        values = responses.checked_counts(
            starts, starts + duration, bool(timing.time_unit), notes, conditions
        )
    window = "mean" if continuous else "count"
    notes.append(f"Each {window} starts {timing.latency:g} s after its trial's onset (--latency).")
    blocks = trial_blocks(stimulus, values, splits_from(columns), columns.covariates(), continuous)
    columns.note_unused_columns()
    return blocks


def count_spikes(
    stimulus: MovieSource | TrialColumns,
    spikes: SpikeTrains,
    options: StimulusOptions,
    notes: list[str],
    may_start_at_zero: bool = False,
) -> list[Block]:
    """Count spike times in each frame of a movie, or in each trial of a table, and return the blocks.

    With ``may_start_at_zero``, a movie without times is taken to start at 0 if the spikes' span agrees.
    """
    timing = options.timing
    spikes = spikes.with_unrecorded(timing.unrecorded)
    if not isinstance(stimulus, MovieSource):
        return align_trials(stimulus, spikes, timing, notes)
    times = read_frame_times(stimulus, timing, options.table)
    axes = resolve_axes(stimulus, options.movie.axes, None if times is None else matches_shape(times), notes)
    frames = LazyFrames(stimulus, axes, options.movie, notes)
    starts = read_start_times(timing, stimulus.file, options.table) if timing.start else np.zeros(frames.runs)
    presentations, frame_rate = frame_schedule(frames, times, starts, timing, notes)
    if times is None and not timing.start:
        (first, last), end = spikes.span, presentations[0].edges[-1]
        if not may_start_at_zero or frames.runs > 1 or first < 0 or last > end + _MAX_SECONDS_AFTER_END:
            raise AmbiguousInputError(
                f"{spikes.source}: spikes run from {first:.6g} to {last:.6g} s, and the movie lasts "
                f"{end:.6g} s. Say when it was shown, with --start SECONDS or --frame-times FILE.",
                "--start",
                "0",
            )
        notes.append("ASSUMED: the first frame appeared at time 0 of the spikes (--start).")
    return align_presentations(frames, presentations, frame_rate, spikes, bool(timing.time_unit), notes)


def align_samples(
    stimulus: MovieSource | TrialColumns,
    samples: SampledResponses,
    options: StimulusOptions,
    notes: list[str],
) -> list[Block]:
    """Return the blocks of a movie or trial table for responses with sample times of their own."""
    timing, frame_times = options.timing, None
    if isinstance(stimulus, MovieSource):
        frame_times = read_frame_times(stimulus, timing, options.table)
    is_timed = isinstance(stimulus, TrialColumns) or frame_times is not None or bool(timing.start)
    if is_timed and samples.repeats > 1:
        raise InputError(
            f"{samples.source} has {samples.repeats} repeats, each timed from its own first frame. Leave out "
            "--start and --frame-times, or give the whole session as one series."
        )
    if isinstance(stimulus, TrialColumns):
        return align_trials(stimulus, samples, timing, notes)
    axes = resolve_axes(
        stimulus, options.movie.axes, None if frame_times is None else matches_shape(frame_times), notes
    )
    frames = LazyFrames(stimulus, axes, options.movie, notes)
    if not is_timed:
        notes.append("ASSUMED: the first frame appeared at time 0 of the samples' clock (--start).")
    starts = (
        read_start_times(timing, stimulus.file, options.table) if timing.start else np.zeros(samples.repeats)
    )
    presentations, frame_rate = frame_schedule(frames, frame_times, starts, timing, notes)
    return align_presentations(frames, presentations, frame_rate, samples, True, notes)


def matches_shape(other: np.ndarray) -> Callable[[dict[str, int]], bool]:
    """Return a test of whether a movie's axis lengths agree with the shape of counts or frame times."""
    return lambda lengths: (
        lengths["t"] == max(other.shape, default=1) and lengths.get("r", lengths["t"]) in other.shape
    )
