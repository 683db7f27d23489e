"""Stimuli with the spike counts that they evoked."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mtnet._files import PathLike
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


class Recording:
    """Blocks of responses from one set of neurons.

    Args:
        blocks: every block has a column for every neuron, NaN where it was not recorded.
        neurons: their names; "neuron0", "neuron1", ... if left out.
        description: free text, shown by ``mtnet inspect`` and in reports.
        simulated: whether the spikes come from a model; every output then says so.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        neurons: Sequence[str] | None = None,
        description: str = "",
        simulated: bool = False,
    ) -> None:
        self.blocks: list[Block] = [blocks] if isinstance(blocks, Block) else list(blocks)
        if not self.blocks or not all(isinstance(block, Block) for block in self.blocks):
            raise InputError("blocks must be a list of at least one mtnet.Block(stimulus, counts).")
        if neurons is None:
            neurons = [f"neuron{index}" for index in range(self.blocks[0].responses.shape[-1])]
        self.neurons = [neurons] if isinstance(neurons, str) else [str(name) for name in neurons]
        self.description = description
        self.simulated = simulated
        repeated = [name for name, uses in Counter(self.neurons).items() if uses > 1]
        if repeated:
            raise InputError(f"neurons: the name {repeated[0]!r} is used twice; give each its own.")
        for index, block in enumerate(self.blocks):
            if block.responses.shape[-1] != len(self.neurons):
                raise InputError(
                    f"block {index}: responses have {block.responses.shape[-1]} columns for "
                    f"{len(self.neurons)} neurons. Give every neuron a column, NaN where it was not recorded."
                )

    def __repr__(self) -> str:
        return f"Recording({len(self.blocks)} blocks, {len(self.neurons)} neurons)"

    def blocks_in(self, *splits: str) -> list[Block]:
        """The blocks of the named splits, in their order."""
        return [block for block in self.blocks if block.split in splits]

    def totals(self, *splits: str) -> tuple[np.ndarray, np.ndarray]:
        """Each neuron's spikes and recorded seconds in the named splits."""
        spikes, seconds = np.zeros((2, len(self.neurons)))
        for block in self.blocks_in(*splits):
            spikes += np.nansum(block.counts, axis=(0, 1), dtype=np.float64)
            seconds += block.seconds @ (~np.isnan(block.counts)).sum(0)
        return spikes, seconds

    def mean_rates(self, *splits: str) -> np.ndarray:
        """Each neuron's spikes/s in the named splits; 0 if it was not recorded there."""
        spikes, seconds = self.totals(*splits)
        return spikes / np.where(seconds > 0, seconds, 1)

    def with_blocks(self, blocks: Iterable[Block]) -> "Recording":
        """A recording of the same neurons with other blocks."""
        return Recording(blocks, self.neurons, self.description, self.simulated)

    def select(self, neurons: Sequence[str]) -> "Recording":
        """A recording of the named neurons alone."""
        for name in neurons:
            require_choice("neurons", name, self.neurons)
        columns = [self.neurons.index(name) for name in neurons]
        blocks = [Block(block.stimulus, block.responses[..., columns], block.split) for block in self.blocks]
        return Recording(blocks, neurons, self.description, self.simulated)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file atomically, streaming the frames."""
        from mtnet.data.hdf5 import write_recording

        write_recording(self, path)

    @staticmethod
    def load(path: PathLike) -> "Recording":
        """Open a file written by ``save``. Frames stay on disk until they are needed."""
        from mtnet.data.hdf5 import read_recording

        return read_recording(path)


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
