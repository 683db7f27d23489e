"""The responses that a model expects of a block, through its observation model."""

from collections.abc import Collection

import numpy as np
import torch

from mtnet.data.recording import Block
from mtnet.layers.observation.stage import Observation, Record
from mtnet.models import Cascade


def givens_of(model: Cascade) -> list[tuple[str, ...]]:
    """What the model can be told beside the stimulus, in growing sets: covariates, then history too."""
    observation = model.observation
    parts = ["covariates"] * bool(observation and observation.names)
    parts += ["history"] * bool(observation and observation.history_lags)
    return [tuple(parts[: count + 1]) for count in range(len(parts))]


@torch.no_grad()
def expected_responses(
    model: Cascade, block: Block, rates: np.ndarray, given: Collection[str] = ()
) -> np.ndarray:
    """Like ``block.counts``, with one repeat if all are alike. Drift is never included.

    Args:
        model, block: of the same neurons.
        rates: (frames or trials, neurons), from the stimulus alone.
        given: "covariates" and "history" let the block's own be used.
    """
    options = model.observation.options if model.observation else {"neurons": len(model.neurons)}
    if not (given or block.bin_width or options.get("indicator")):
        return (rates * block.seconds[:, None])[None]
    # The block's bins need not be those of the training data.
    observation = Observation(**options | {"bin_width": block.bin_width or 0.0})
    if model.observation:
        observation.load_state_dict(model.observation.state_dict())
    counts = block.counts if "history" in given else np.full_like(block.counts[:1], np.nan)
    covariates = block.covariate_table(observation.names) if "covariates" in given else None
    frame_rate = block.movie.frame_rate if block.kind == "movie" else None
    lead = observation.history(frame_rate) if frame_rate else 0

    def series(values: np.ndarray, unknown_before: bool = False) -> torch.Tensor:
        """(repeats, rows, columns) as one example, with a lead-in."""
        padded = np.pad(values.astype(np.float32), [(0, 0), (lead, 0), (0, 0)], "edge")
        if unknown_before:
            padded[:, :lead] = np.nan
        return torch.from_numpy(padded[:, None])

    seconds = torch.tensor(float(block.seconds[0])) if frame_rate else series(block.seconds[None, :, None])
    record = Record(
        series(counts, unknown_before=True),
        seconds,
        frame_rate,
        None if covariates is None else series(covariates),
    )
    return observation(series(rates[None])[0], record)[:, 0].double().numpy()
