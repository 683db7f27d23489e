"""Blocks as batches: movies stream in clips, and repeated trials share one computation."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from mtnet.data.block import Block, by_repeat
from mtnet.layers.observation.stage import BatchTargets
from mtnet.layers.signals import Clips, Input
from mtnet.stimuli import Dots, Gratings, Movie

# What stands in a table of targets before a block begins, after it ends, and for repeats that it lacks.
_PADDING: dict[str, Any] = {"counts": np.nan, "covariates": np.nan, "clock": 0.0, "timing": (0.0, 1.0)}


@dataclass
class Minibatch:
    """Examples of one kind: the model's input, and what was recorded meanwhile."""

    stimulus: Input
    record: BatchTargets

    def to(self, device: torch.device, non_blocking: bool = False, **_: Any) -> "Minibatch":
        """Copy the tensors to ``device``; ``non_blocking`` overlaps the copy if they are pinned."""
        return self._map(lambda tensor: tensor.to(device, non_blocking=non_blocking))

    def pin_memory(self) -> "Minibatch":
        """Copy the tensors to page-locked memory. A ``DataLoader`` with ``pin_memory=True`` calls this."""
        return self._map(Tensor.pin_memory)

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Minibatch":
        stimulus = self.stimulus
        if isinstance(stimulus, Clips):
            stimulus = replace(stimulus, frames=function(stimulus.frames))
        return Minibatch(stimulus, self.record.map(function))


class ClipExamples:
    """Clips that tile movie blocks, each led by the ``history`` frames that its first response needs.

    The last ``lead`` of those frames are for the observation model, so the targets cover them too.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        frames: int,
        history: int,
        background: float,
        lead: int = 0,
        covariates: Sequence[str] = (),
    ) -> None:
        self.frames = min(max(frames, lead), max(len(block.stimulus) for block in blocks))
        self.history, self.background, self.lead = history, background, lead
        self.geometry = blocks[0].movie.geometry
        has_own_clock = any(block.has_own_clock for block in blocks)
        self.clips: list[tuple[Movie, dict[str, np.ndarray], int]] = []
        for block in blocks:
            series = {"counts": block.counts}
            if covariates:
                series["covariates"] = block.covariate_table(covariates)
            if block.clock is not None:
                series["clock"] = np.resize(block.clock, block.counts.shape[:2])
            if has_own_clock:
                series["timing"] = block.intervals()
            self.clips += [
                (block.movie, series, start)
                for start in range(0, len(block.stimulus), self.frames)
                if not np.isnan(block.counts[:, start : start + self.frames]).all()
            ]

    def __len__(self) -> int:
        return len(self.clips)

    def take(self, examples: np.ndarray) -> Minibatch:
        """Read the frames of these examples, and give them with their ``targets``."""
        frames = [
            movie.read_padded(start - self.history, start + self.frames, self.background)
            for movie, _, start in (self.clips[example] for example in examples)
        ]
        geometry = self.geometry
        clips = Clips(torch.from_numpy(np.stack(frames)), geometry.frame_rate, geometry.pixels_per_degree)
        return Minibatch(clips, self.targets(examples))

    def targets(self, examples: np.ndarray) -> BatchTargets:
        """What was recorded during these examples and their ``lead``. No frame is read."""
        chosen, tensors = [self.clips[example] for example in examples], {}
        for name in chosen[0][1]:
            repeats, _, *columns = np.max([series[name].shape for _, series, _ in chosen], 0)
            if name == "timing" and repeats > 1:
                repeats = max(len(series["counts"]) for _, series, _ in chosen)
            shape = (repeats, len(chosen), self.lead + self.frames, *columns)
            table = np.full(shape, _PADDING[name], np.float32)
            for row, (_, series, start) in enumerate(chosen):
                values = series[name][:, max(0, start - self.lead) : start + self.frames]
                first = max(0, self.lead - start)
                table[: len(series["counts"]), row, first : first + values.shape[1]] = values
            tensors[name] = torch.from_numpy(table)
        rate = self.geometry.frame_rate
        return BatchTargets(seconds=torch.tensor(1 / rate), frame_rate=rate, **tensors)


class TrialExamples:
    """The distinct conditions of one trial table, each with all its repeats."""

    frames = 1

    def __init__(self, block: Block, covariates: Sequence[str] = ()) -> None:
        self.conditions, self.counts, self.seconds = block.by_condition()
        condition_of_trial = cast(Gratings | Dots, block.stimulus).conditions()[1]
        self.covariates = by_repeat(condition_of_trial, block.covariate_table(covariates)[0])

    def __len__(self) -> int:
        return len(self.conditions)

    def take(self, examples: np.ndarray) -> Minibatch:
        """These conditions, with their ``targets``."""
        return Minibatch(cast(Gratings | Dots, self.conditions)[examples], self.targets(examples))

    def targets(self, examples: np.ndarray) -> BatchTargets:
        """What was recorded in every repeat of these conditions."""
        counts, seconds, covariates = (
            torch.from_numpy(table[:, examples, None]).float()
            for table in (self.counts, self.seconds[..., None], self.covariates)
        )
        return BatchTargets(counts, seconds, covariates=covariates)


Examples = ClipExamples | TrialExamples


def group_examples(
    blocks: Sequence[Block],
    clip_frames: int,
    history: int,
    background: float,
    lead: int = 0,
    covariates: Sequence[str] = (),
) -> list[Examples]:
    """The blocks' examples, in groups whose members can be stacked in one tensor."""
    groups: list[Examples] = []
    movies = defaultdict(list)
    for block in blocks:
        if isinstance(block.stimulus, Movie):
            movies[block.stimulus.eyes, block.stimulus.geometry].append(block)
        else:
            groups.append(TrialExamples(block, covariates))
    clips: list[Examples] = [
        ClipExamples(alike, clip_frames, history, background, lead, covariates) for alike in movies.values()
    ]
    return [group for group in clips + groups if len(group)]


class Batches(Dataset[list[Minibatch]]):
    """An epoch in ``steps`` batches, each with an equal share of every group.

    A batch is a function of (seed, epoch, step) alone, so neither workers nor a restart change it.
    With several processes, each takes its own share of the same batch and nothing is repeated.
    """

    def __init__(
        self, groups: list[Examples], steps: int, seed: int, rank: int = 0, processes: int = 1
    ) -> None:
        self.groups, self.steps, self.seed = groups, steps, seed
        self.rank, self.processes = rank, processes

    def __getitem__(self, index: tuple[int, int]) -> list[Minibatch]:
        epoch, step = index
        random = np.random.default_rng([self.seed, epoch])
        parts = []
        for group in self.groups:
            examples = random.permutation(len(group))[step :: self.steps][self.rank :: self.processes]
            if len(examples):
                parts.append(group.take(examples))
        return parts

    def loader(
        self, num_workers: int = 0, start_method: str | None = None, pin_memory: bool = False
    ) -> DataLoader:
        """A loader of one epoch's batches. ``pin_memory`` is for training on a CUDA device."""
        return DataLoader(
            self,
            batch_size=None,
            sampler=_EpochSteps(self.steps),
            collate_fn=list,
            num_workers=num_workers,
            pin_memory=pin_memory,
            persistent_workers=num_workers > 0,
            multiprocessing_context=start_method if num_workers else None,
        )


class _EpochSteps(Sampler[tuple[int, int]]):
    """Yields (epoch, step) for each step. Lightning calls ``set_epoch`` before every epoch."""

    def __init__(self, steps: int) -> None:
        self.steps, self.epoch = steps, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return ((self.epoch, step) for step in range(self.steps))
