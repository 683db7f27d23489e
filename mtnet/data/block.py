"""One stimulus with the spike counts that it evoked."""

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError, require_choice
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus

SPLITS = ("train", "validation", "test")


class Block:
    """One unbroken movie, or one table of trials, with its responses.

    Args:
        stimulus: a ``Movie``, ``Gratings`` or ``Dots``.
        responses: spike counts. For a movie, (frames, neurons) or (repeats, frames, neurons), where
            row t counts the spikes while frame t was on the screen; otherwise (trials, neurons).
            NaN means not recorded. Fractions (means over repeats) are valid.
        split: "train", "validation" or "test".
    """

    def __init__(self, stimulus: Stimulus, responses: ArrayLike, split: str = "train") -> None:
        if not isinstance(stimulus, Movie | Gratings | Dots):
            raise InputError(
                f"stimulus must be a Movie, Gratings or Dots; got {type(stimulus).__name__}. "
                "Wrap an array of frames as mtnet.Movie(frames, frame_rate=...)."
            )
        require_choice("split", split, SPLITS)
        self.stimulus = stimulus
        self.responses = _checked_counts(responses, stimulus)
        self.split = split

    def __repr__(self) -> str:
        return f"Block({self.stimulus!r}, responses {self.responses.shape}, split={self.split!r})"

    @property
    def counts(self) -> np.ndarray:
        """The responses, always as (repeats, frames or trials, neurons)."""
        return self.responses if self.responses.ndim == 3 else self.responses[None]

    @property
    def seconds(self) -> np.ndarray:
        """(frames or trials,): the length of the window in which each count was taken."""
        if isinstance(self.stimulus, Movie):
            return np.full(len(self.stimulus), 1 / self.stimulus.frame_rate)
        return self.stimulus.duration

    @property
    def kind(self) -> str:
        """The stimulus's kind: movie, gratings or dots."""
        return type(self.stimulus).__name__.lower()

    def by_condition(self) -> tuple[Stimulus, np.ndarray, np.ndarray]:
        """The distinct frames or trials, with their counts and windows arranged by repeat.

        Counts are (repeats, conditions, neurons), NaN where a condition has fewer repeats than the
        most repeated one; windows are (repeats, conditions), in seconds.
        """
        if isinstance(self.stimulus, Movie):
            return self.stimulus, self.counts, np.broadcast_to(self.seconds, self.counts.shape[:2])
        conditions, index = self.stimulus.conditions()
        order = np.argsort(index, kind="stable")
        repeat = np.empty_like(index)
        repeat[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
        seconds = np.ones((repeat.max() + 1, len(conditions)))
        counts = np.full((*seconds.shape, self.responses.shape[-1]), np.nan, dtype=np.float32)
        counts[repeat, index], seconds[repeat, index] = self.responses, self.seconds
        return conditions, counts, seconds


def _checked_counts(responses: ArrayLike, stimulus: Stimulus) -> np.ndarray:
    try:
        counts = np.ma.filled(np.ma.asarray(responses, dtype=np.float32), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"responses must be a rectangular array of spike counts ({error}).") from error
    given_shape = counts.shape
    if counts.ndim == 1:
        counts = counts[:, None]
    is_movie = isinstance(stimulus, Movie)
    row = "frame" if is_movie else "trial"
    if (
        counts.ndim not in ((2, 3) if is_movie else (2,))
        or counts.shape[-2] != len(stimulus)
        or not counts.size
    ):
        expected = f"({len(stimulus)}, neurons)"
        if is_movie:
            expected += f" or (repeats, {len(stimulus)}, neurons)"
        raise InputError(
            f"responses: the stimulus has {len(stimulus)} {row}s, so expected shape {expected}; "
            f"got {given_shape}. Give one row for every {row}, NaN where nothing was recorded."
        )
    invalid = (counts < 0) | np.isinf(counts)
    if invalid.any():
        where = tuple(np.argwhere(invalid)[0])
        raise InputError(
            f"responses must be finite spike counts, never negative; {row} {where[-2]} of neuron column "
            f"{where[-1]} holds {counts[where]:g}. Use NaN for missing data, and do not subtract a baseline."
        )
    return counts
