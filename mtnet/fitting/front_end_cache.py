"""The output of a frozen front end, computed once for a recording's clips and kept in half precision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mtnet.data.batching import Batches, ClipExamples, Examples
from mtnet.layers import Activity, Clips
from mtnet.layers.observation.stage import BatchTargets
from mtnet.layers.signals import Input
from mtnet.models import Cascade

# V1 responses computed at once while the cache is filled; larger chunks fall out of the CPU's own cache.
_CHUNK_VALUES = 2**21


@dataclass
class _Stored:
    """The first ``len(values)`` clips of a group. ``layout`` is their activity, but for its values."""

    layout: Activity
    values: Tensor
    linear: tuple[Tensor, ...]


class FrontEndCache:
    """Groups of examples, with the front end's output for as many of their clips as memory allows.

    Until ``fill`` is called it holds nothing, and every example is read from its stimulus. Trials are
    never kept, nor is the output of a front end that gives anything but an ``Activity``.
    """

    def __init__(self, groups: Sequence[Examples]) -> None:
        self.groups = list(groups)
        self._stored: dict[int, _Stored] = {}

    @property
    def bytes(self) -> int:
        """The memory that it occupies."""
        return sum(part.nbytes for one in self._stored.values() for part in (one.values, *one.linear))

    def clear(self) -> None:
        """Forget all outputs, as is due when the front end changes."""
        self._stored.clear()

    @torch.no_grad()
    def fill(self, model: Cascade, max_bytes: float) -> None:
        """Compute and keep the output of ``model``'s front end, group by group, within ``max_bytes``."""
        self.clear()
        if next(model.parameters()).dtype != torch.float32:
            return
        for index, group in enumerate(self.groups):
            if isinstance(group, ClipExamples) and (stored := _store(model, group, max_bytes - self.bytes)):
                self._stored[index] = stored

    def read(
        self, model: Cascade, group: int, examples: np.ndarray
    ) -> Iterator[tuple[Input | Activity, BatchTargets]]:
        """Yield (signal, targets) on ``model``'s device, once for the kept examples and once for the rest.

        The signal is the front end's output for the former, and the stimulus for the latter.
        """
        stored = self._stored.get(group)
        is_kept = examples < (len(stored.values) if stored else 0)
        if stored and len(kept := examples[is_kept]):
            values, *linear = (_rows(part, kept) for part in (stored.values, *stored.linear))
            activity = replace(stored.layout, values=values, linear=tuple(linear))
            yield activity, self.groups[group].targets(kept).to(model.device)
        if len(rest := examples[~is_kept]):
            minibatch = self.groups[group].take(rest).to(model.device)
            yield minibatch.stimulus, minibatch.record


class ExampleIndices(NamedTuple):
    """The part of a batch that ``FrontEndCache.read`` is to supply."""

    group: int
    examples: np.ndarray


class CachedBatches(Batches):
    """``Batches`` that from ``first_epoch`` on read no stimuli, and hold ``ExampleIndices`` instead."""

    def __init__(self, first_epoch: int, groups: list[Examples], *arguments: int) -> None:
        super().__init__(groups, *arguments)
        stand_ins: Any = [_IndexedGroup(index, len(group)) for index, group in enumerate(groups)]
        self.first_epoch, self.indices = first_epoch, Batches(stand_ins, *arguments)

    def __getitem__(self, index: tuple[int, int]) -> list[Any]:
        epoch, _ = index
        return self.indices[index] if epoch >= self.first_epoch else super().__getitem__(index)


@dataclass
class _IndexedGroup:
    index: int
    size: int

    def __len__(self) -> int:
        return self.size

    def take(self, examples: np.ndarray) -> ExampleIndices:
        return ExampleIndices(self.index, examples)


def front_end_output(model: Cascade, signal: Input | Activity) -> Any:
    """Pass a stimulus through the front end. An ``Activity`` has passed already, and is returned as it is."""
    if isinstance(signal, Activity):
        return signal
    if isinstance(signal, Clips):
        signal = replace(signal, frames=signal.frames.to(next(model.parameters())))
    for name in model.front_end:
        signal = model.stages[name](signal)
    return signal


def later_stages(model: Cascade) -> list[Any]:
    """The stages after the front end, in order."""
    return model.chain()[len(model.front_end) :]


def _store(model: Cascade, group: ClipExamples, max_bytes: float) -> _Stored | None:
    """The front end's output for the group's first clips; ``None`` if it cannot be kept in half precision."""

    def output(start: int, stop: int) -> Any:
        return front_end_output(model, group.take(np.arange(start, stop)).to(model.device).stimulus)

    layout = output(0, 1)
    if type(layout) is not Activity or layout.quadrature is not None or layout.drive is not None:
        return None
    # A user's stage is taken to need the filters' linear outputs, which triple the size.
    keeps_linear = any(getattr(stage, "reads_linear_outputs", True) for stage in later_stages(model))

    def tensors(activity: Activity) -> tuple[Tensor, ...]:
        return (activity.values, *(activity.linear if keeps_linear else ()))

    clip_bytes = sum(part.numel() for part in tensors(layout)) * torch.float16.itemsize
    clips = min(len(group), int(max_bytes // clip_bytes))
    tables = [part.new_empty(clips, *part.shape[1:], dtype=torch.float16) for part in tensors(layout)]
    chunk = max(1, round(_CHUNK_VALUES / layout.values.numel()))
    for start in range(0, clips, chunk):
        stop = min(start + chunk, clips)
        for table, part in zip(tables, tensors(output(start, stop)), strict=True):
            table[start:stop] = part
            if not all(extreme.isfinite() for extreme in table[start:stop].aminmax()):
                # Beyond the range of half precision.
                return None
    return _Stored(replace(layout, linear=()), tables[0], tuple(tables[1:])) if clips else None


def _rows(table: Tensor, rows: np.ndarray) -> Tensor:
    """``table[rows].float()``, without the copy in between."""
    result = table.new_empty(len(rows), *table.shape[1:], dtype=torch.float32)
    torch._foreach_copy_(result.unbind(), [table[row] for row in rows.tolist()])
    return result
