"""One stimulus with the spike counts that it evoked."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtnet.data.clocks import (
    assign_measured_to_frames,
    checked_times,
    compact_timing,
    regular_timing,
    spread_over_frames,
)
from mtnet.errors import InputError, require_choice
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus
from mtnet.stimuli.signals import checked_covariates, checked_gaze

SPLITS = ("train", "validation", "test")


class Block:
    """One unbroken movie, or one table of trials, with its responses.

    Args:
        stimulus: a ``Movie``, ``Gratings`` or ``Dots``.
        responses: spike counts. For a movie, (frames, neurons) or (repeats, frames, neurons), where
            row t counts the spikes while frame t was on the screen; otherwise (trials, neurons).
            NaN means not recorded. Fractions (means over repeats) are valid.
        split: "train", "validation" or "test".
        covariates: named signals that scale and offset the rates, each with a value a frame or trial, or
            (repeats, frames). Responses are left out where one is NaN.
        gaze: (frames, 2), in degrees rightward and upward of the frame's centre; NaN in blinks and saccades.
        continuous: whether the responses are a signal such as fluorescence or dF/F, which may be negative.
        response_times: for responses on a clock of their own, when each row was sampled, or when its bin
            began, in seconds from the first frame; (rows,), or (rows, neurons) if they differ by neuron.
            ``responses`` then holds each under the frame during which it ends: summed if several bins do,
            averaged if several samples do, and NaN if none does. No count is split between frames.

    Attributes:
        bin_width: the seconds that a count spans, if that is longer than a frame.
        timing: ``intervals()``, or ``None`` if every response covers a frame or a ``bin_width`` that ends
            with its frame.
        clock: (repeats, frames), seconds into the experiment; a fit with drift sets it.
        control: whether a test block is a control, which is scored apart from the others.
        score_smoothing: the SD (s) of the Gaussian with which a published score smoothed the responses.
    """

    def __init__(
        self,
        stimulus: Stimulus,
        responses: ArrayLike,
        split: str = "train",
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        gaze: ArrayLike | None = None,
        continuous: bool = False,
        response_times: ArrayLike | None = None,
    ) -> None:
        if not isinstance(stimulus, Movie | Gratings | Dots):
            raise InputError(
                f"stimulus must be a Movie, Gratings or Dots; got {type(stimulus).__name__}. "
                "Wrap an array of frames as mtnet.Movie(frames, frame_rate=...)."
            )
        require_choice("split", split, SPLITS)
        self.stimulus = stimulus
        self.split, self.continuous = split, bool(continuous)
        self.bin_width: float | None = None
        self.timing: np.ndarray | None = None
        self.clock: np.ndarray | None = None
        self.control = False
        self.score_smoothing: float | None = None
        if response_times is None:
            self.responses = _checked_counts(responses, stimulus, len(stimulus), continuous)
        else:
            times, width = checked_times(response_times, stimulus, continuous)
            samples = _checked_counts(responses, stimulus, len(times), continuous, "response time")
            showings = samples.reshape(-1, *samples.shape[-2:])
            by_frame, self.timing, self.bin_width = assign_measured_to_frames(
                showings, times, width, self.movie
            )
            self.responses = by_frame if samples.ndim == 3 else by_frame[0]
        self.covariates = checked_covariates(covariates, len(stimulus), len(self.counts))
        self.gaze = checked_gaze(gaze, stimulus)

    def __repr__(self) -> str:
        return f"Block({self.stimulus!r}, responses {self.responses.shape}, split={self.split!r})"

    @property
    def movie(self) -> Movie:
        """The stimulus of a block that is known to hold a movie."""
        if not isinstance(self.stimulus, Movie):
            raise TypeError("Only a movie block has frames.")
        return self.stimulus

    def changed(self, **attributes: Any) -> "Block":
        """A copy with some attributes replaced, unchecked, and all else that it carries kept."""
        block = copy.copy(self)
        vars(block).update(attributes)
        return block

    def rows(self, index: Any) -> "Block":
        """Some trials, or a slice of a movie's frames, with all that goes with them."""
        shown = self.stimulus
        return self.changed(
            stimulus=shown.window(index.start, index.stop) if isinstance(shown, Movie) else shown[index],
            responses=self.responses[..., index, :].copy(),
            covariates={name: values[:, index] for name, values in self.covariates.items()},
            gaze=None if self.gaze is None else self.gaze[index],
            clock=None if self.clock is None else self.clock[:, index],
            timing=None if self.timing is None else self.timing[:, index],
        )

    def with_columns(self, columns: Sequence[int] | np.ndarray) -> "Block":
        """The block with these columns of its responses; -1 gives a neuron that was not recorded."""
        index, timing = np.asarray(columns, int), self.timing
        responses = self.responses[..., index]
        responses[..., index < 0] = np.nan
        if timing is not None and timing.shape[2] > 1:
            timing = timing[:, :, index]
        return self.changed(responses=responses, timing=timing)

    def doubled(self) -> "Block":
        """Every trial, or every repeat of a movie, twice, with all that goes with it."""
        if not isinstance(self.stimulus, Movie):
            return self.rows(np.tile(np.arange(len(self.stimulus)), 2))
        return self.changed(
            responses=np.tile(self.counts, (2, 1, 1)),
            covariates={name: np.tile(own, (min(len(own), 2), 1)) for name, own in self.covariates.items()},
            clock=None if self.clock is None else np.tile(self.clock, (2, 1)),
            timing=None if self.timing is None else np.tile(self.timing, (min(len(self.timing), 2), 1, 1, 1)),
        )

    def covariate_table(self, names: Sequence[str]) -> np.ndarray:
        """(repeats, frames or trials, names); NaN for a covariate that the block lacks."""
        table = np.full((*self.counts.shape[:2], len(names)), np.nan, dtype=np.float32)
        for column, name in enumerate(names):
            if name in self.covariates:
                table[..., column] = np.resize(self.covariates[name], table.shape[:2])
        return table

    @property
    def counts(self) -> np.ndarray:
        """The responses, always as (repeats, frames or trials, neurons)."""
        return self.responses if self.responses.ndim == 3 else self.responses[None]

    @property
    def seconds(self) -> np.ndarray:
        """(frames or trials,): the time for which each count was taken, as the mean of ``exposure()``."""
        return self.exposure().mean((0, 2))

    def exposure(self) -> np.ndarray:
        """(1 or repeats, frames or trials, 1 or neurons): the seconds for which each count was taken.

        A continuous response is no count: it gets a frame's duration, or 1 for a trial.
        """
        if not isinstance(self.stimulus, Movie):
            seconds = np.ones(len(self.stimulus)) if self.continuous else self.stimulus.duration
            return seconds[None, :, None]
        if self.timing is None or self.continuous:
            return np.full((1, len(self.stimulus), 1), self.bin_width or 1 / self.stimulus.frame_rate)
        return np.diff(self.timing.astype(np.float64))[..., 0] / self.stimulus.frame_rate

    def recorded_seconds(self) -> np.ndarray:
        """(neurons,): for how long each was recorded, over all repeats.

        A continuous sample of a movie stands for the usual time between samples, if that exceeds a frame.
        """
        recorded = ~np.isnan(self.counts)
        seconds = (recorded * self.exposure()).sum((0, 1))
        if self.continuous and self.kind == "movie" and not self.bin_width:
            for column, own in enumerate(recorded.reshape(-1, len(seconds)).T):
                if len(gaps := np.diff(np.flatnonzero(own))):
                    seconds[column] *= gaps[gaps <= 2 * np.median(gaps)].mean()
        return seconds

    def intervals(self) -> np.ndarray:
        """(1 or repeats, frames, 1 or neurons, 2): when each of a movie's responses began and ended.

        Both are in frames from the onset of the response's own frame, so (0, 1) is just that frame. For
        continuous responses they are the times of the first and the last sample in it.
        """
        if self.timing is not None:
            return self.timing
        regular = regular_timing(self.bin_width, self.movie.frame_rate)
        return np.broadcast_to(regular, (1, len(self.movie), 1, 2))

    @property
    def has_own_clock(self) -> bool:
        """Whether the responses were measured in other bins than the frames, or at times of their own."""
        return self.timing is not None or bool(self.bin_width)

    def reach(self) -> float:
        """How many seconds before the end of its frame a response may begin; 0 without a clock of its own."""
        if not self.has_own_clock:
            return 0.0
        # A sample is interpolated from the end of the frame before.
        frames = 1 - float(self.intervals()[..., 0].min()) + self.continuous
        return frames / self.movie.frame_rate

    def frame_counts(self) -> np.ndarray:
        """Like ``counts``, with each count spread over the frames that its bin covers.

        It is for correlating with the stimulus and for drawing. Neighbouring frames share noise, so a
        likelihood must use ``counts``.
        """
        if self.continuous or not self.has_own_clock:
            return self.counts
        return spread_over_frames(self.counts, self.intervals())

    @property
    def kind(self) -> str:
        """The stimulus's kind: movie, gratings or dots."""
        return "movie" if isinstance(self.stimulus, Movie) else type(self.stimulus).__name__.lower()

    def by_condition(self) -> tuple[Stimulus, np.ndarray, np.ndarray]:
        """The distinct frames or trials, with their counts and windows arranged by repeat.

        Counts are (repeats, conditions, neurons), NaN where a condition has fewer repeats than the
        most repeated one; windows are (repeats, conditions), in seconds.
        """
        if isinstance(self.stimulus, Movie):
            return self.stimulus, self.counts, np.broadcast_to(self.exposure().max(2), self.counts.shape[:2])
        conditions, index = self.stimulus.conditions()
        return conditions, by_repeat(index, self.responses), by_repeat(index, self.seconds, 1.0)


def stack_repeats(showings: Sequence[Block]) -> Block:
    """Join blocks that show one movie, with the same neurons and gaze, as the repeats of one block."""
    first = showings[0]
    names = list(dict.fromkeys(name for block in showings for name in block.covariates))
    table = np.concatenate([block.covariate_table(names) for block in showings])
    timing = None
    if any(block.timing is not None or block.bin_width != first.bin_width for block in showings):
        parts = [np.where(np.isnan(block.counts)[..., None], np.nan, block.intervals()) for block in showings]
        regular = regular_timing(first.bin_width, first.movie.frame_rate)
        timing = compact_timing(np.concatenate(parts), regular)
    return first.changed(
        responses=np.concatenate([block.counts for block in showings]),
        covariates={name: table[..., column] for column, name in enumerate(names)},
        timing=timing,
    )


def movie_excerpt(block: Block, start: int, stop: int, history: int, split: str) -> Block:
    """Frames ``start`` to ``stop - 1`` of a movie block, without the responses that earlier frames drove."""
    excerpt = block.rows(slice(start, stop)).changed(split=split)
    if start:
        excerpt.responses[..., :history, :] = np.nan
    return excerpt


def by_repeat(condition: np.ndarray, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """(trials, ...) as (repeats, conditions, ...), given the number of each trial's condition."""
    order = np.argsort(condition, kind="stable")
    repeat = np.empty_like(condition)
    repeat[order] = np.arange(len(order)) - np.searchsorted(condition[order], condition[order])
    table = np.full((repeat.max() + 1, condition.max() + 1, *values.shape[1:]), missing, dtype=values.dtype)
    table[repeat, condition] = values
    return table


def _checked_counts(
    responses: ArrayLike, stimulus: Stimulus, rows: int, continuous: bool, row: str = ""
) -> np.ndarray:
    """The responses as float32, ([repeats,] rows, neurons). ``row`` is what errors call one row."""
    try:
        counts = np.ma.filled(np.ma.asarray(responses, dtype=np.float32), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"responses must be a rectangular array of spike counts ({error}).") from error
    given_shape = counts.shape
    if counts.ndim == 1:
        counts = counts[:, None]
    is_movie = isinstance(stimulus, Movie)
    row = row or ("frame" if is_movie else "trial")
    if counts.ndim not in ((2, 3) if is_movie else (2,)) or counts.shape[-2] != rows or not counts.size:
        expected = f"({rows}, neurons)"
        if is_movie:
            expected += f" or (repeats, {rows}, neurons)"
        raise InputError(
            f"responses: the stimulus has {rows} {row}s, so expected shape {expected}; "
            f"got {given_shape}. Give one row for every {row}, NaN where nothing was recorded."
        )
    invalid = np.isinf(counts) if continuous else (counts < 0) | np.isinf(counts)
    if invalid.any():
        where = tuple(np.argwhere(invalid)[0])
        raise InputError(
            f"responses must be finite spike counts, never negative; {row} {where[-2]} of neuron column "
            f"{where[-1]} holds {counts[where]:g}. Use NaN for missing data, and do not subtract a baseline. "
            "Mark a signal such as dF/F with continuous=True (--continuous)."
        )
    return counts
