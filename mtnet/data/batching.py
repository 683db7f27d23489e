"""Blocks as batches: movies stream in clips, and repeated trials share one computation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from mtnet.data.block import Block, by_repeat
from mtnet.layers.observation.stage import Record
from mtnet.layers.signals import Clips, Input
from mtnet.stimuli import Movie


@dataclass
class Part:
    """Examples of one kind: the model's input, and what was recorded meanwhile."""

    stimulus: Input
    record: Record

    def to(self, device: torch.device, **_: Any) -> "Part":
        stimulus = self.stimulus
        if isinstance(stimulus, Clips):
            stimulus = replace(stimulus, frames=stimulus.frames.to(device))
        moved: Any = {
            key: part.to(device) for key, part in vars(self.record).items() if torch.is_tensor(part)
        }
        return Part(stimulus, replace(self.record, **moved))


class ClipExamples:
    """Clips that tile movie blocks, each led by the ``history`` frames that its first response needs.

    The last ``lead`` of those frames are for the observation model, so the record covers them too.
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
        self.seconds = torch.tensor(float(blocks[0].seconds[0]))
        self.clips: list[tuple[Movie, dict[str, np.ndarray], int]] = []
        for block in blocks:
            series = {"counts": block.counts}
            if covariates:
                series["covariates"] = block.covariate_table(covariates)
            if block.clock is not None:
                series["clock"] = np.resize(block.clock, block.counts.shape[:2])
            self.clips += [
                (block.movie, series, start)
                for start in range(0, len(block.stimulus), self.frames)
                if not np.isnan(block.counts[:, start : start + self.frames]).all()
            ]

    def __len__(self) -> int:
        return len(self.clips)

    def take(self, examples: np.ndarray) -> Part:
        chosen = [self.clips[example] for example in examples]
        movie, repeats = chosen[0][0], max(len(series["counts"]) for _, series, _ in chosen)
        shape = (repeats, len(chosen), self.lead + self.frames)
        tables = {
            name: np.full(shape + values.shape[2:], 0 if name == "clock" else np.nan, dtype=np.float32)
            for name, values in chosen[0][1].items()
        }
        frames = []
        for row, (source, series, start) in enumerate(chosen):
            before = max(0, self.lead - start)
            for name, table in tables.items():
                values = series[name][:, max(0, start - self.lead) : start + self.frames]
                table[: len(values), row, before : before + values.shape[1]] = values
            frames.append(source.read_padded(start - self.history, start + self.frames, self.background))
        clips = Clips(torch.from_numpy(np.stack(frames)), movie.frame_rate, movie.pixels_per_degree)
        tensors = {name: torch.from_numpy(table) for name, table in tables.items()}
        return Part(clips, Record(seconds=self.seconds, frame_rate=movie.frame_rate, **tensors))


class TrialExamples:
    """The distinct conditions of one trial table, each with all its repeats."""

    frames = 1

    def __init__(self, block: Block, covariates: Sequence[str] = ()) -> None:
        self.conditions, self.counts, self.seconds = block.by_condition()
        trials: Any = block.stimulus
        self.covariates = by_repeat(trials.conditions()[1], block.covariate_table(covariates)[0])

    def __len__(self) -> int:
        return len(self.conditions)

    def take(self, examples: np.ndarray) -> Part:
        trials: Any = self.conditions
        counts, seconds, covariates = (
            torch.from_numpy(table[:, examples, None]).float()
            for table in (self.counts, self.seconds[..., None], self.covariates)
        )
        return Part(trials[examples], Record(counts, seconds, covariates=covariates))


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
            movies[block.stimulus.eyes, block.stimulus.geometry, block.bin_width].append(block)
        else:
            groups.append(TrialExamples(block, covariates))
    clips: list[Examples] = [
        ClipExamples(alike, clip_frames, history, background, lead, covariates) for alike in movies.values()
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
