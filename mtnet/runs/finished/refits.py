"""Bootstrap refits of a run's model. Resamples are fitted together, as if each were another neuron."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import torch

from mtnet.analysis.comparison import independent_units
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.trials.bootstrap import bootstrap
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons
from mtnet.runs.building import fit_model
from mtnet.runs.config import Config
from mtnet.runs.finished.reopen import Run

# Neurons times resamples in one fit: it bounds memory whatever the size of the population.
_MAX_OUTPUTS = 512


def refits(run: Run, columns: Sequence[int], resamples: int, seed: int, progress: bool) -> Iterator[Cascade]:
    """Yield a model for each neuron in ``columns``, with an output for each of its ``resamples`` refits.

    Neurons that share no parameter are refitted whole. Shared stages are held as they are, since they
    draw on all the neurons' spikes, and the others are fitted afresh by the run's own method.
    """
    _require_independent_neurons(run)
    separate = run.model.separate_formulas
    size = len(columns) if separate else max(1, _MAX_OUTPUTS // resamples)
    random = np.random.default_rng(seed)
    for start in range(0, len(columns), size):
        group = columns[start : start + size]
        if progress:
            print(f"Refitting neurons {start + 1} to {start + len(group)} of {len(columns)}", flush=True)
        if separate:
            models = bootstrap(with_neurons(run.model, group), run.recording, resamples, seed)
            stacked = _stack_resamples(models)
        else:
            data = resampled(run.recording, group, resamples, random)
            stacked = _refit_readouts(run, np.repeat(group, resamples).tolist(), data, progress)
        for index in range(len(group)):
            yield with_neurons(stacked, range(index * resamples, (index + 1) * resamples))


def resampled(
    recording: Recording, columns: Sequence[int], resamples: int, random: np.random.Generator
) -> Recording:
    """A recording with ``resamples`` columns for each of these neurons, and no test blocks.

    In each, every training trial or second of movie counts either twice or not at all, at random: the
    double-or-nothing bootstrap, whose weights have the mean and variance of drawing with replacement.
    """
    blocks = []
    for block in recording.blocks_in("train", "validation"):
        stacked = block.with_columns(np.repeat(columns, resamples))
        if block.split == "train":
            unit = independent_units(block)
            left_out = random.random((unit[-1] + 1, stacked.responses.shape[-1])) < 0.5
            stacked.responses[..., left_out[unit]] = np.nan
            stacked = stacked.doubled()
        blocks.append(stacked)
    return Recording(blocks)


def _refit_readouts(run: Run, columns: Sequence[int], recording: Recording, progress: bool) -> Cascade:
    """Fit the per-neuron stages to ``recording``, whose neurons are resamples of the run's ``columns``."""
    config: Config = run.refit_config() | {"init_from": None, "progress": progress}
    if "velocity_prior" in config["method"]:
        # The coverage of these refits was measured without it.
        config["method"] = config["method"] | {"velocity_prior": False}
    unfitted = with_neurons(run.initial_model(), columns).train()
    unfitted.neurons = recording.neurons
    stages = zip(run.model.stages, run.model.chain(), strict=True)
    shared = {name: stage for name, stage in stages if not stage.counts_neurons}
    for name, stage in shared.items():
        unfitted.replace(name, copy.deepcopy(stage).cpu().requires_grad_(False))
    return fit_model(config, unfitted, recording, inherited=tuple(shared))


@torch.no_grad()
def _require_independent_neurons(run: Run) -> None:
    """Refuse a model whose stages mix neurons: copies of its first neuron must all keep that one's rate."""
    model, columns = run.model, [0] * (len(run.model.neurons) + 1)
    stimulus = run.recording.blocks[0].stimulus
    sample = model.excerpt(stimulus, 0, min(len(stimulus), 8))
    with suppress(RuntimeError, IndexError):
        copies = with_neurons(model, columns)(sample)
        if torch.allclose(copies, model(sample)[..., columns], rtol=1e-3, atol=1e-4):
            return
    raise InputError(
        f"A stage of the model in {run.folder} mixes its neurons, or is sized to them without a `neurons` "
        "option, so they cannot be refitted one by one, and no intervals are given."
    )


def _stack_resamples(models: Sequence[Cascade]) -> Cascade:
    """Join one model a resample into one whose outputs are all of the first neuron's, then the next one's."""
    stacked = with_neurons(models[0], np.repeat(np.arange(len(models[0].neurons)), len(models)).tolist())
    states = [model.state_dict() for model in models]
    # Every tensor of these models has neurons as its first axis.
    tensors = {name: torch.stack([state[name] for state in states], 1).flatten(0, 1) for name in states[0]}
    stacked.load_state_dict(tensors)
    return stacked
