"""Cut a recording into the examples that a model needs, and calibrate the model on them."""

from collections.abc import Collection, Sequence

import numpy as np
import torch

from mtnet.data.batching import Examples, Minibatch, group_examples
from mtnet.data.recording import Block, Recording
from mtnet.layers import Activity, Clips
from mtnet.layers.chain import stage_outputs
from mtnet.models import Cascade
from mtnet.stimuli import Movie

# The size of the sample on which stages are calibrated, and a limit on its V1 activity, in values.
_SAMPLE_CLIPS, _SAMPLE_CLIP_FRAMES, _SAMPLE_TRIALS = 64, 8, 512
_SAMPLE_VALUES = 2**23


def history_for(model: Cascade, blocks: Sequence[Block]) -> int:
    """How many earlier frames a response in these blocks depends on; 0 if they hold no movie."""
    return max((model.history(rate) + model.lead(rate) for rate in _frame_rates(blocks)), default=0)


def examples_for(model: Cascade, blocks: Sequence[Block], clip_frames: int) -> list[Examples]:
    """The blocks' examples, with the lead-in that ``model`` needs."""
    lead = max(map(model.lead, _frame_rates(blocks)), default=0)
    names = model.observation.names if model.observation else ()
    return group_examples(blocks, clip_frames, history_for(model, blocks), model.background, lead, names)


def _frame_rates(blocks: Sequence[Block]) -> list[float]:
    return [block.stimulus.frame_rate for block in blocks if isinstance(block.stimulus, Movie)]


@torch.no_grad()
def values_per_example(model: Cascade, group: Examples) -> int:
    """The number of values in one example's V1 activity, or a quarter of its pixels if that is more."""
    size = min(len(group), 1 if group.frames > 1 else 8)
    stimulus = _evenly_spaced_batch(group, size).to(model.device).stimulus
    pixels = stimulus.frames.numel() // 4 if isinstance(stimulus, Clips) else 0
    for output in stage_outputs(model.chain(), stimulus):
        if isinstance(output, Activity):
            return max(output.values.numel(), pixels) // size
    return max(pixels, 1)


def _evenly_spaced_batch(group: Examples, size: int) -> Minibatch:
    return group.take(np.linspace(0, len(group) - 1, size).round().astype(int))


def calibrate(model: Cascade, recording: Recording, keep: Collection[str] = ()) -> None:
    """Take scaling statistics and starting rates from the training blocks; stages in ``keep`` keep theirs."""
    blocks = recording.blocks_in("train")
    history = max(map(model.history, _frame_rates(blocks)), default=0)
    group = group_examples(blocks, _SAMPLE_CLIP_FRAMES, history, model.background)[0]
    size = min(len(group), _SAMPLE_CLIPS if group.frames > 1 else _SAMPLE_TRIALS)
    sample = _evenly_spaced_batch(
        group, min(size, max(8, _SAMPLE_VALUES // values_per_example(model, group)))
    )
    model.calibrate(sample.to(model.device).stimulus, keep)
    rates = torch.from_numpy(recording.mean_rates("train"))
    for stage in model.chain():
        stage.calibrate_rates(rates)
