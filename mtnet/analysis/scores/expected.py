"""The responses that a model expects of a block, through its observation model."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import torch

from mtnet.data.block import Block
from mtnet.errors import InputError
from mtnet.layers.observation.stage import BatchTargets, Observation
from mtnet.models import Cascade


@torch.no_grad()
def expected_responses(
    observation: Observation | None, block: Block, rates: np.ndarray, given: Collection[str] = ()
) -> np.ndarray:
    """Return the expected responses, shaped like ``block.counts``, with one repeat if all are alike.

    Drift is never included.

    Args:
        observation, block: of the same neurons.
        rates: (frames or trials, neurons), from the stimulus alone.
        given: "covariates" and "history" let the block's own be used. The history of continuous responses is
            their earlier residuals.
    """
    options: dict[str, Any] = observation.options if observation else {"neurons": rates.shape[1]}
    if block.continuous != bool(options.get("indicator")):
        raise InputError("A model of spike counts cannot be scored on continuous responses, nor the reverse.")
    if not (given or block.has_own_clock or block.continuous):
        return (rates * block.seconds[:, None])[None]
    # The block's bins need not be those of the training data.
    options = options | {"bin_width": block.reach()}
    stage = Observation(**options)
    stage.load_state_dict(observation.state_dict() if observation else {})
    frame_rate = block.movie.frame_rate if block.kind == "movie" else None
    lead = stage.history(frame_rate) if frame_rate else 0

    def as_batch(values: np.ndarray) -> torch.Tensor:
        """Turn (repeats, rows, ...) into a batch of one, with the first row repeated ``lead`` times."""
        padding = [(0, 0), (lead, 0)] + [(0, 0)] * (values.ndim - 2)
        return torch.from_numpy(np.pad(values, padding, "edge")[:, None]).float()

    counts = as_batch(block.counts if "history" in given else np.full_like(block.counts[:1], np.nan))
    counts[:, :, :lead] = torch.nan
    seconds = torch.tensor(1 / frame_rate) if frame_rate else as_batch(block.seconds[None, :, None])
    covariates = as_batch(block.covariate_table(stage.names)) if "covariates" in given else None
    timing = as_batch(block.intervals()) if block.has_own_clock else None
    targets = BatchTargets(counts, seconds, frame_rate, covariates, timing=timing)
    return stage(as_batch(rates[None])[0], targets)[:, 0].double().numpy()


@torch.no_grad()
def in_rate_units(model: Cascade, blocks: Iterable[Block]) -> list[Block]:
    """Put continuous responses to trials in the units of ``model.predict``, so that both can be drawn.

    The blocks have the model's neurons. Those of any other kind are returned as they are.
    """
    indicator = model.observation.indicator if model.observation else None
    if indicator is None:
        return list(blocks)
    amplitude, offset = indicator.amplitude.cpu().numpy(), indicator.offset().cpu().numpy()
    return [
        block if block.kind == "movie" else block.changed(responses=block.responses / amplitude - offset)
        for block in blocks
    ]
