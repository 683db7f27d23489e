"""``Recording``: the blocks of stimuli and responses from one set of neurons."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from mtnet._files import PathLike
from mtnet._text import PrintedInNotebooks
from mtnet.data.block import SPLITS, Block
from mtnet.data.description import describe_recording
from mtnet.data.hdf5 import read_recording, write_recording
from mtnet.errors import InputError, require_choice

__all__ = ["SPLITS", "Block", "Recording"]

# A continuous signal does not tell how many spikes there were, so its neuron's mean rate is taken to be this.
NOMINAL_RATE = 10.0


class Recording(PrintedInNotebooks):
    """Blocks of responses from one set of neurons. ``print`` lists its blocks, stimuli and spike counts.

    Args:
        blocks: every block has a column for every neuron, NaN where it was not recorded.
        neurons: their names; "neuron0", "neuron1", ... if left out.
        description: free text, shown by ``mtnet inspect`` and in reports.
        simulated: whether the spikes come from a model; every output then says so.
        ground_truth: plain values from which ``mtnet.simulation`` rebuilds simulated neurons, for the report.

    Attributes:
        fingerprints: for each neuron whose name an importer made up, a digest of the data that it came from;
            ``mtnet import --append`` matches such neurons by it.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        neurons: Sequence[str] | None = None,
        description: str = "",
        simulated: bool = False,
        *,
        ground_truth: Mapping[str, Any] | None = None,
    ) -> None:
        self.blocks: list[Block] = [blocks] if isinstance(blocks, Block) else list(blocks)
        if not self.blocks or not all(isinstance(block, Block) for block in self.blocks):
            raise InputError("blocks must be a list of at least one mtnet.Block(stimulus, counts).")
        if neurons is None:
            neurons = [f"neuron{index}" for index in range(self.blocks[0].responses.shape[-1])]
        self.neurons = [neurons] if isinstance(neurons, str) else [str(name) for name in neurons]
        self.description = description
        self.simulated = simulated
        self.ground_truth = dict(ground_truth or {})
        self.fingerprints: dict[str, str] = {}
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

    def __str__(self) -> str:
        return describe_recording(self)

    def blocks_in(self, *splits: str) -> list[Block]:
        """The blocks of the named splits, in their order."""
        return [block for block in self.blocks if block.split in splits]

    def totals(self, *splits: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the spike counts and the recorded seconds in the named splits, both (neurons,)."""
        spikes, seconds = np.zeros((2, len(self.neurons)))
        for block in self.blocks_in(*splits):
            recorded = (block.exposure() * ~np.isnan(block.counts)).sum((0, 1))
            seconds += recorded
            spikes += NOMINAL_RATE * recorded if block.continuous else np.nansum(block.counts, (0, 1), float)
        return spikes, seconds

    def events(self, *splits: str) -> np.ndarray:
        """Each neuron's spikes in the named splits, or the number of its continuous responses."""
        total = np.zeros(len(self.neurons))
        for block in self.blocks_in(*splits):
            total += np.nansum(~np.isnan(block.counts) if block.continuous else block.counts, (0, 1), float)
        return total

    def mean_rates(self, *splits: str) -> np.ndarray:
        """Each neuron's spikes/s in the named splits; 0 if it was not recorded there."""
        spikes, seconds = self.totals(*splits)
        return spikes / np.where(seconds > 0, seconds, 1)

    def with_blocks(self, blocks: Iterable[Block]) -> "Recording":
        """A recording of the same neurons with other blocks."""
        return self._derived(blocks, self.neurons)

    def select(self, neurons: Sequence[str]) -> "Recording":
        """A recording of the named neurons alone."""
        for name in neurons:
            require_choice("neurons", name, self.neurons)
        columns = [self.neurons.index(name) for name in neurons]
        blocks = [block.with_columns(columns) for block in self.blocks]
        return self._derived(blocks, neurons)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file atomically, streaming the frames."""
        write_recording(self, path)

    @staticmethod
    def load(path: PathLike) -> "Recording":
        """Open a file written by ``save``. Frames stay on disk until they are needed."""
        return read_recording(path, Recording)

    @staticmethod
    def from_table(table: object, **options: object) -> "Recording":
        """Trials of gratings or dots from a DataFrame or a dict of columns, long or wide.

        The headers and checks are those of ``mtnet import table``, and each keyword is the option of that
        name, as in ``column={"direction": "heading"}``, ``set={"duration": 0.5}`` or ``test_fraction=0.2``.
        """
        # The importers build on this module, so they are loaded only when called.
        return import_module("mtnet.importers.tables.in_memory").import_columns(table, **options)

    def _derived(self, blocks: Iterable[Block], neurons: Sequence[str]) -> "Recording":
        derived = Recording(blocks, neurons, self.description, self.simulated, ground_truth=self.ground_truth)
        known = self.fingerprints
        derived.fingerprints = {name: known[name] for name in neurons if name in known}
        return derived
