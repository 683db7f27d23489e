"""Blocks as batches: movies stream in clips, and repeated trials share one computation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from mtnet.data.recording import Block
from mtnet.layers.signals import Clips, Input
from mtnet.stimuli import Movie


@dataclass
class Part:
    """Examples of one kind: the model's input, and counts with their windows in seconds.

    ``counts`` is (repeats, examples, time, neurons), NaN where there is none; ``seconds`` broadcasts to it.
    """

    stimulus: Input
    counts: Tensor
    seconds: Tensor

    def to(self, device: torch.device, **_: Any) -> "Part":
        stimulus = self.stimulus
        if isinstance(stimulus, Clips):
            stimulus = replace(stimulus, frames=stimulus.frames.to(device))
        return Part(stimulus, self.counts.to(device), self.seconds.to(device))


class ClipExamples:
    """Clips that tile movie blocks, each led by the ``history`` frames that its first response needs."""

    def __init__(self, blocks: Sequence[Block], frames: int, history: int, background: float) -> None:
        self.frames = min(frames, max(len(block.stimulus) for block in blocks))
        self.history, self.background = history, background
        self.clips: list[tuple[Any, np.ndarray, int]] = [
            (block.stimulus, counts, start)
            for block in blocks
            for start in range(0, len(block.stimulus), self.frames)
            if not np.isnan(counts := block.counts[:, start : start + self.frames]).all()
        ]

    def __len__(self) -> int:
        return len(self.clips)

    def take(self, examples: np.ndarray) -> Part:
        chosen = [self.clips[example] for example in examples]
        movie, neurons = chosen[0][0], chosen[0][1].shape[-1]
        repeats = max(len(clip_counts) for _, clip_counts, _ in chosen)
        counts = np.full((repeats, len(chosen), self.frames, neurons), np.nan, dtype=np.float32)
        frames = []
        for row, (source, clip_counts, start) in enumerate(chosen):
            counts[: len(clip_counts), row, : clip_counts.shape[1]] = clip_counts
            frames.append(source.read_padded(start - self.history, start + self.frames, self.background))
        clips = Clips(torch.from_numpy(np.stack(frames)), movie.frame_rate, movie.pixels_per_degree)
        return Part(clips, torch.from_numpy(counts), torch.tensor(1 / movie.frame_rate))


class TrialExamples:
    """The distinct conditions of one trial table, each with all its repeats."""

    frames = 1

    def __init__(self, block: Block) -> None:
        self.conditions, self.counts, self.seconds = block.by_condition()

    def __len__(self) -> int:
        return len(self.conditions)

    def take(self, examples: np.ndarray) -> Part:
        trials: Any = self.conditions
        counts = torch.from_numpy(self.counts[:, examples, None])
        return Part(trials[examples], counts, torch.from_numpy(self.seconds[:, examples, None, None]).float())


Examples = ClipExamples | TrialExamples


def group_examples(
    blocks: Sequence[Block], clip_frames: int, history: int, background: float
) -> list[Examples]:
    """The blocks' examples, in groups whose members can be stacked in one tensor."""
    groups: list[Examples] = []
    movies = defaultdict(list)
    for block in blocks:
        if isinstance(block.stimulus, Movie):
            movies[block.stimulus.eyes, block.stimulus.geometry].append(block)
        else:
            groups.append(TrialExamples(block))
    clips: list[Examples] = [
        ClipExamples(alike, clip_frames, history, background) for alike in movies.values()
    ]
    return [group for group in clips + groups if len(group)]


class Batches(Dataset[list[Part]]):
    """An epoch in ``steps`` batches, each with an equal share of every group.

    A batch is a function of (seed, epoch, step) alone, so neither workers nor a restart change it.
    With several processes, each takes its own share of the same batch and nothing is repeated.
    """

    def __init__(
        self, groups: list[Examples], steps: int, seed: int, rank: int = 0, processes: int = 1
    ) -> None:
        self.groups, self.steps, self.seed = groups, steps, seed
        self.rank, self.processes = rank, processes

    def __getitem__(self, index: tuple[int, int]) -> list[Part]:
        epoch, step = index
        random = np.random.default_rng([self.seed, epoch])
        parts = []
        for group in self.groups:
            examples = random.permutation(len(group))[step :: self.steps][self.rank :: self.processes]
            if len(examples):
                parts.append(group.take(examples))
        return parts

    def loader(self, num_workers: int = 0, start_method: str | None = None) -> DataLoader:
        return DataLoader(
            self,
            batch_size=None,
            sampler=_EpochSteps(self.steps),
            collate_fn=list,
            num_workers=num_workers,
            persistent_workers=num_workers > 0,
            multiprocessing_context=start_method if num_workers else None,
        )


class _EpochSteps(Sampler[tuple[int, int]]):
    def __init__(self, steps: int) -> None:
        self.steps, self.epoch = steps, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[tuple[int, int]]:
        for step in range(self.steps):
            yield self.epoch, step
