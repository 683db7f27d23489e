"""Aligning responses with the frames or trials that evoked them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mtnet._text import pluralize
from mtnet.data.block import stack_repeats
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.importers.checks.time_checks import checked_latency, stray_pulse_clause
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.movies.frames import LazyFrames, MovieSchedule
from mtnet.importers.movies.repeats import FrameResponses, group_repeats
from mtnet.importers.movies.sources import MovieSource, resolve_axes
from mtnet.importers.options import MovieOptions, StimulusOptions, TimingOptions
from mtnet.importers.responses.frame_metadata import (
    covariates_and_gaze,
    frame_schedule,
    read_frame_times,
    read_start_times,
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


def align_responses(
    stimulus: MovieSource | TrialColumns,
    responses: SpikeTrains | SampledResponses,
    options: StimulusOptions,
    notes: list[str],
    may_start_at_zero: bool = False,
) -> list[Block]:
    """Return the blocks of a movie or trial table, with spikes counted or samples assigned to it.

    A movie without times is taken to start at time 0 of the samples; with ``may_start_at_zero``, also of
    spikes whose span agrees.
    """
    timing = options.timing
    if isinstance(responses, SpikeTrains):
        responses = responses.with_unrecorded(timing.unrecorded)
    times = read_frame_times(stimulus, options) if isinstance(stimulus, MovieSource) else None
    is_timed = isinstance(stimulus, TrialColumns) or times is not None or bool(timing.start)
    if isinstance(responses, SampledResponses) and is_timed and responses.repeats > 1:
        raise InputError(
            f"{responses.source} has {responses.repeats} repeats, each timed from its own first frame. Leave "
            "out --start and --frame-times, or give the whole session as one series."
        )
    if isinstance(stimulus, TrialColumns):
        return align_trials(stimulus, responses, timing, notes)
    frames = open_frames_like(stimulus, times, options.movie, notes)
    if isinstance(responses, SampledResponses) and not is_timed:
        notes.append("ASSUMED: the first frame appeared at time 0 of the samples' clock (--start).")
    rows = responses.repeats if isinstance(responses, SampledResponses) else frames.runs
    starts = read_start_times(options, stimulus.file) if timing.start else np.zeros(rows)
    schedule = frame_schedule(frames, times, starts, timing, notes)
    if isinstance(responses, SpikeTrains) and not is_timed:
        (first, last), end = responses.span, schedule.presentations[0].edges[-1]
        if not may_start_at_zero or frames.runs > 1 or first < 0 or last > end + _MAX_SECONDS_AFTER_END:
            raise AmbiguousInputError(
                f"{responses.source}: spikes run from {first:.6g} to {last:.6g} s, and the movie lasts "
                f"{end:.6g} s. Say when it was shown, with --start SECONDS or --frame-times FILE.",
                guess=("--start", "0"),
            )
        notes.append("ASSUMED: the first frame appeared at time 0 of the spikes (--start).")
    is_unit_stated = isinstance(responses, SpikeTrains) and bool(timing.time_unit)
    return align_presentations(schedule, responses, is_unit_stated, notes)


def open_frames_like(
    source: MovieSource, other: np.ndarray | None, options: MovieOptions, notes: list[str]
) -> LazyFrames:
    """Open a movie, preferring axes that agree with ``other``, its counts or frame times."""

    def fits(lengths: dict[str, int]) -> bool:
        shape = () if other is None else other.shape
        return lengths["t"] == max(shape, default=1) and lengths.get("r", lengths["t"]) in shape

    return LazyFrames(source, resolve_axes(source, options.axes, fits, notes), options, notes)


def align_presentations(
    schedule: MovieSchedule, responses: SpikeTrains | SampledResponses, is_unit_stated: bool, notes: list[str]
) -> list[Block]:
    """Return a movie's blocks, with spikes counted in each frame or samples assigned to frames."""
    if isinstance(responses, SampledResponses):
        return _sampled_blocks(schedule, responses, notes)
    starts = np.concatenate([one.edges[:-1] for one in schedule.presentations])
    stops = np.concatenate([one.edges[1:] for one in schedule.presentations])
    counts = responses.checked_counts(starts, stops, is_unit_stated, notes)
    ends = np.cumsum([len(one.order) for one in schedule.presentations])
    return movie_blocks(schedule, np.split(counts, ends[:-1]), notes)


def movie_blocks(
    schedule: MovieSchedule, counts: Sequence[np.ndarray], notes: list[str], continuous: bool = False
) -> list[Block]:
    """Return a block for each distinct sequence of frames, with its presentations as repeats.

    ``counts`` has a (frames, neurons) array for each presentation. Presentations with gaze, covariates or
    continuous responses are repeats only if their frames and gaze are exactly equal.
    """
    frames, presentations, frame_rate = schedule
    groups, signals, blocks = defaultdict(list), list(covariates_and_gaze(schedule)), []
    for index, (row, order, _) in enumerate(presentations):
        covariates, gaze = signals[index]
        must_be_equal = gaze is not None or covariates or continuous
        groups[frames.run_of(row), _as_key(order, gaze) if must_be_equal else None].append(index)
    for (run, _), indices in groups.items():
        names, gaze = signals[indices[0]]
        covariates = {name: np.stack([signals[index][0][name] for index in indices]) for name in names}
        shown = [FrameResponses(presentations[index].order, counts[index]) for index in indices]
        for order, repeats in group_repeats(shown, frame_rate, notes):
            movie = frames.movie(frame_rate, run, order)
            blocks.append(Block(movie, repeats, continuous=continuous, covariates=covariates, gaze=gaze))
    return blocks


def _sampled_blocks(schedule: MovieSchedule, samples: SampledResponses, notes: list[str]) -> list[Block]:
    """Return the blocks of sampled responses. Repeats must have equal frames and gaze."""
    frames, presentations, frame_rate = schedule
    spans = np.array([presentation.edges[[0, -1]] for presentation in presentations])
    # Repeats with a row each all start at time 0.
    spans = spans if samples.repeats == 1 else spans[:1]
    samples.check(spans[:, 0], spans[:, 1], notes)
    groups = defaultdict(list)
    for presentation, (covariates, gaze) in zip(presentations, covariates_and_gaze(schedule), strict=True):
        movie = frames.movie(frame_rate, presentation.row, presentation.order)
        block = samples.presentation_block(presentation, movie).changed(
            covariates=checked_covariates(covariates, len(movie), 1), gaze=checked_gaze(gaze, movie)
        )
        groups[frames.run_of(presentation.row), _as_key(presentation.order, gaze)].append(block)
    return [stack_repeats(blocks) if len(blocks) > 1 else blocks[0] for blocks in groups.values()]


def _as_key(order: np.ndarray, gaze: np.ndarray | None) -> bytes:
    """Return a dict key that presentations share if their frames and gaze are equal."""
    return order.tobytes() + (b"" if gaze is None else gaze.tobytes())


def align_trials(
    columns: TrialColumns, responses: SpikeTrains | SampledResponses, timing: TimingOptions, notes: list[str]
) -> list[Block]:
    """Return a trial table's blocks, with the spikes counted or the samples averaged in each trial."""
    source = columns.source
    if timing.frame_times or timing.frame_rate:
        raise InputError(
            f"{source} is a table of trials, which has no frames. Give the trials' times as --start."
        )
    if timing.time_unit:
        columns.set_time_unit(timing.time_unit, timing.seconds_per(timing.time_unit))
    if timing.start:
        onsets = read_start_times(StimulusOptions(columns.options, timing=timing))
        onsets = onsets[columns.codes.kept] if len(onsets) == len(columns.codes.kept) else onsets
    else:
        onsets = columns.values("onset")
    duration = duration_from(columns)
    if len(onsets) != len(columns) or np.isnan(onsets).any():
        raise InputError(
            f"{source} has {pluralize(len(columns), 'trial')}, but there are "
            f"{int((~np.isnan(onsets)).sum()):,} onsets. Give each trial one, in a column (--column "
            "onset=HEADER) or as --start FILE."
            + (stray_pulse_clause(onsets) if len(onsets) > len(columns) else "")
        )
    if duration is None:
        raise AmbiguousInputError(
            f"{source} has no duration or offset column. Say --set duration=SECONDS.",
            guess=("--set", "duration=1"),
        )
    require_no_unread_stimulus(columns)
    stimulus = stimulus_from(columns, duration)
    starts = onsets + checked_latency(timing.latency)
    stops, continuous = starts + duration, isinstance(responses, SampledResponses)
    if isinstance(responses, SampledResponses):
        values = responses.trial_means(starts, stops, notes)
    else:
        values = responses.checked_counts(
            starts, stops, bool(timing.time_unit), notes, stimulus.conditions()[1]
        )
    window = "mean" if continuous else "count"
    notes.append(f"Each {window} starts {timing.latency:g} s after its trial's onset (--latency).")
    blocks = trial_blocks(stimulus, values, splits_from(columns), columns.covariates(), continuous)
    columns.note_unused_columns()
    return blocks
