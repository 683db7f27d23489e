"""Steady rates for probe stimuli, behind one interface for fitted models and simulated neurons."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np
import torch

from mtnet.layers import Clips
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.probe_clips import ProbeClips

ProbeStimuli = Gratings | Dots | Sequence[ProbeClips]
#: Gives the mean rate for each stimulus, in spikes/s: (stimuli, outputs).
Responder = Callable[[ProbeStimuli], np.ndarray]

# With a site for every place in the frame, more than this at once fall out of the CPU's cache.
_TRIALS_PER_CHUNK, _FRAMES_PER_CHUNK = 13, 160


def model_responder(model: Cascade) -> Responder:
    """Return the responder whose outputs are the model's."""

    @torch.no_grad()
    def respond(stimuli: ProbeStimuli) -> np.ndarray:
        if isinstance(stimuli, Gratings | Dots):
            return model.predict(stimuli, _TRIALS_PER_CHUNK if model.geometry else None)
        return np.stack(list(_mean_rates(model, stimuli)))

    return respond


def cached(respond: Responder) -> Responder:
    """Wrap ``respond`` so that it computes each distinct stimulus once, for all of its outputs."""
    known: dict[Hashable, np.ndarray] = {}

    def lookup(stimuli: ProbeStimuli) -> np.ndarray:
        keys = _keys(stimuli)
        missing = {key: row for row, key in enumerate(keys) if key not in known}
        if missing:
            rows = list(missing.values())
            new = stimuli[rows] if isinstance(stimuli, Gratings | Dots) else [stimuli[row] for row in rows]
            known.update(zip(missing, respond(new), strict=True))
        return np.stack([known[key] for key in keys])

    return lookup


def one_output(respond: Responder, column: int) -> Responder:
    """The responder whose only output is that column of ``respond``."""
    return lambda stimuli: respond(stimuli)[:, column, None]


def most_effective(respond: Responder, gratings: Gratings) -> dict[str, Any]:
    """Return the fields of the single grating that gives the first output its highest rate."""
    best = gratings[respond(gratings)[:, 0].argmax()]
    names = ("direction", "spatial_frequency", "temporal_frequency", "contrast", "eye")
    return {name: getattr(best, name).item() for name in names}


def _mean_rates(model: Cascade, stimuli: Sequence[ProbeClips]) -> Iterator[np.ndarray]:
    """Yield each stimulus's mean rates, (outputs,). Clips of one length share a forward pass."""
    geometry = stimuli[0].geometry
    history = model.history(geometry.frame_rate)
    shown = ((index, clip) for index, one in enumerate(stimuli) for clip in one.clips(history))
    rates: dict[int, list[np.ndarray]] = defaultdict(list)
    for length, alike in groupby(shown, key=lambda pair: len(pair[1])):
        while chunk := list(islice(alike, max(1, _FRAMES_PER_CHUNK // length))):
            frames = torch.from_numpy(np.stack([clip for _, clip in chunk])[:, :, None]).to(model.device)
            means = model(Clips(frames, geometry.frame_rate, geometry.pixels_per_degree)).mean(1)
            for (index, _), mean in zip(chunk, means.float().cpu().numpy(), strict=True):
                rates[index].append(mean)
    return (np.mean(own, axis=0) for own in rates.values())


def _keys(stimuli: ProbeStimuli) -> list[Hashable]:
    """Return a key for each stimulus that is equal for equal stimuli."""
    if not isinstance(stimuli, Gratings | Dots):
        return list(stimuli)
    # Single precision merges values that differ by rounding alone.
    columns = [
        values if name == "eye" else values.astype(np.float32) for name, values in stimuli.columns().items()
    ]
    return [b"".join(column[row : row + 1].tobytes() for column in columns) for row in range(len(stimuli))]
