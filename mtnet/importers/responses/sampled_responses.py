"""Responses that were sampled on a clock of their own, such as a microscope's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtnet._text import pluralize
from mtnet.data.clocks import compact_timing, regular_timing
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError
from mtnet.importers.checks import time_checks
from mtnet.importers.checks.time_checks import count_in_windows
from mtnet.importers.messages import add_warning
from mtnet.importers.movies.timing import Presentation
from mtnet.importers.names import per_neuron_fingerprints, require_neurons
from mtnet.stimuli import Movie


class Series(NamedTuple):
    """Neurons that were sampled together, such as those of one imaging plane.

    Attributes:
        times: (samples,) in seconds: when each was taken, or when its bin began.
        values: (1 or showings, samples, neurons), NaN where not recorded.
    """

    names: list[str]
    times: np.ndarray
    values: np.ndarray


@dataclass
class SampledResponses:
    """The responses of all neurons, as a ``Series`` for each sampling clock.

    They are ``continuous`` signals such as dF/F, or else spike counts in bins.
    """

    source: str
    series: list[Series]
    continuous: bool = True

    @property
    def names(self) -> list[str]:
        return [name for series in self.series for name in series.names]

    @property
    def repeats(self) -> int:
        """1 for a whole session; more if each showing has a row, timed from its own first frame."""
        return len(self.series[0].values)

    def select(self, neurons: Sequence[str] | None) -> "SampledResponses":
        """The named neurons alone, in their stored order; all if ``neurons`` is ``None``."""
        if not neurons:
            return self
        require_neurons(sorted(neurons), self.names, self.source)
        kept = []
        for names, times, values in self.series:
            if columns := [column for column, name in enumerate(names) if name in neurons]:
                kept.append(Series([names[column] for column in columns], times, values[..., columns]))
        return SampledResponses(self.source, kept, self.continuous)

    def recording(self, blocks: Sequence[Block], notes: list[str]) -> Recording:
        """Return the ``Recording`` of ``blocks``, with these neurons' names and fingerprints."""
        recording = Recording(blocks, self.names, "\n".join(notes))
        recording.fingerprints = per_neuron_fingerprints(
            {name: one.values[..., column] for one in self.series for column, name in enumerate(one.names)}
        )
        return recording

    def check(self, starts: np.ndarray, stops: np.ndarray, notes: list[str]) -> None:
        """Check the clocks, and note how many samples lie in the windows from ``starts`` to ``stops``."""
        used = total = 0
        for _, times, _ in self.series:
            time_checks.check_sample_times(times, self.source, notes)
            inside = count_in_windows(times, starts, stops)
            if inside < 2:
                raise InputError(
                    f"{self.source}: the samples run from {times[0]:g} to {times[-1]:g} s, and the stimulus "
                    f"from {starts.min():g} to {stops.max():g} s, so the clocks do not overlap. Check "
                    "--start or --frame-times, and --time-unit."
                )
            used, total = used + inside, total + len(times)
        others = "" if used == total else "; the others fall outside the stimulus"
        notes.append(f"Used {used:,} of {total:,} samples{others}.")
        first, last = min(one.times[0] for one in self.series), max(one.times[-1] for one in self.series)
        if missed := int(((stops <= first) | (starts > last)).sum()):
            what = "showings or trials lie" if missed > 1 else "showing or trial lies"
            add_warning(f"{self.source}: {missed:,} {what} wholly outside the samples' times.", notes)
        time_checks.check_onsets(starts, stops, self.source, notes)

    def presentation_block(self, presentation: Presentation, movie: Movie) -> Block:
        """Return one presentation's block, with each sample's frame and exact time."""
        shape = (1, len(movie), len(self.names))
        responses, timing = np.full(shape, np.nan, np.float32), np.full((*shape, 2), np.nan, np.float32)
        edges, column, bin_width = presentation.edges, 0, None
        for names, times, values in self.series:
            columns, column = slice(column, column + len(names)), column + len(names)
            during = (times >= edges[0]) & (times < edges[-1])
            if during.sum() < 2:
                continue
            # Going by the frames' own times takes out any drift between the two clocks.
            movie_times = np.interp(times[during], edges, np.arange(len(edges)) / movie.frame_rate)
            samples = values[presentation.row % len(values), during]
            part = Block(movie, samples, continuous=self.continuous, response_times=movie_times)
            responses[..., columns], timing[:, :, columns] = part.counts, part.intervals()
            bin_width = bin_width or part.bin_width
        timing[np.isnan(responses)] = np.nan
        regular = regular_timing(bin_width, movie.frame_rate)
        timing = compact_timing(timing, regular)
        block = Block(movie, responses[0], continuous=self.continuous)
        return block.changed(timing=None if (timing == regular).all() else timing, bin_width=bin_width)

    def trial_means(self, starts: np.ndarray, stops: np.ndarray, notes: list[str]) -> np.ndarray:
        """Return the mean of the samples in each [start, stop), as (trials, neurons)."""
        self.check(starts, stops, notes)
        means = []
        for _, times, values in self.series:
            firsts, ends = times.searchsorted(starts), times.searchsorted(stops)
            absent = np.full(values.shape[2], np.nan)
            windows = (values[0, first:end] for first, end in zip(firsts, ends, strict=True))
            means.append(np.array([window.mean(0) if len(window) else absent for window in windows]))
        table = np.concatenate(means, axis=1)
        notes.append("A trial's response is the mean of its samples; no baseline is subtracted.")
        if empty := int(np.isnan(table).all(1).sum()):
            notes.append(f"Not recorded, as no valid sample falls within: {pluralize(empty, 'trial')}.")
        return table


def series_by_clock(names: Sequence[str], times: np.ndarray, values: np.ndarray) -> list[Series]:
    """Group neighbouring neurons with equal sample times into ``Series``.

    ``times`` is (samples, 1 or neurons), where NaN pads a column that has fewer samples. ``values`` is (1 or
    presentations, samples, neurons).
    """
    differs = ~np.isclose(times[:, 1:], times[:, :-1], rtol=0, atol=0, equal_nan=True).all(0)
    bounds = [0, *(np.flatnonzero(differs) + 1), len(names)]
    series = []
    for first, end in pairwise(bounds):
        is_timed = ~np.isnan(times[:, first])
        series.append(Series(list(names[first:end]), times[is_timed, first], values[:, is_timed, first:end]))
    return series
