"""Runs side by side, neuron by neuron, on held-out data that they share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from mtnet._files import PathLike
from mtnet._text import join_names
from mtnet.analysis.comparison import likelihood_loss, log_likelihoods, trace_log_likelihoods
from mtnet.analysis.scores.accuracy import score_rows
from mtnet.analysis.scores.held_out import held_out_split
from mtnet.data.predictions import likelihood_unit_of
from mtnet.data.recording import SPLITS, Recording
from mtnet.data.resampling import resample_for
from mtnet.errors import InputError, warn
from mtnet.layers import Noise
from mtnet.models.devices import Device
from mtnet.runs.datasets import fingerprint
from mtnet.runs.finished.reopen import DataSource, Run, reopen


def compare(
    runs: Sequence[PathLike], *, data: DataSource = None, device: Device = "auto"
) -> list[dict[str, Any]]:
    """Set each run against the first, by the Poisson likelihood of their held-out spikes.

    Args:
        runs: two or more folders. Their training data may differ, but not their held-out data.
        data: their recording or its path, if that has moved or was never saved.
        device: where the models predict; by default a GPU if there is one.

    Returns:
        For each run, a row for each neuron that all of them have, and then one whose ``neuron`` is ``None``.
        A neuron's ``gain`` is its ``bits_per_spike`` less the first run's; its ``error`` and two-sided
        ``p_value`` come from paired seconds of movie, or stimuli. The last row has the means over neurons,
        and the p of Wilcoxon's signed-rank test on their gains, without the units that a run calls lost.
        For continuous responses, bits are ``per`` sample. NaN marks what is undefined.
    """
    if isinstance(runs, str) or not isinstance(runs, Sequence) or len(runs) < 2:
        raise InputError("Give two or more run folders to compare.")
    opened = [reopen(run, data, device) for run in runs]
    neurons = _shared_neurons(opened)
    held_out = _shared_held_out(opened, neurons)
    split, spikes = held_out[0].blocks[0].split, held_out[0].select(neurons).events(*SPLITS)
    pooled = pooled_neurons(opened, neurons, split)
    # Nats over this are bits per spike.
    scale = math.log(2) * np.where(spikes > 0, spikes, np.nan)
    likelihoods = [_log_likelihoods(run, own, neurons) for run, own in zip(opened, held_out, strict=True)]
    rows = []
    for run, scored, own in zip(opened, held_out, likelihoods, strict=True):
        gain, error = np.array(likelihood_loss(own, likelihoods[0])) / scale
        t_statistic = np.abs(gain) / np.where(error > 0, error, np.nan)
        p_value = 2 * scipy.stats.t.sf(t_statistic, df=np.isfinite(own).sum(0) - 1)
        bits = _bits_per_event(run, scored, neurons)
        table = np.column_stack([bits, gain, error, p_value]).tolist()
        table.append(_population_row(bits[pooled], gain[pooled]))
        common = {"split": split, "simulated": run.recording.simulated, "per": likelihood_unit_of(run.model)}
        for name, values in zip([*neurons, None], table, strict=True):
            scores = dict(zip(("bits_per_spike", "gain", "error", "p_value"), values, strict=True))
            rows.append({"run": str(run.folder), "neuron": name, **scores, **common})
    return rows


def pooled_neurons(runs: Sequence[Run], neurons: Sequence[str], split: str) -> np.ndarray:
    """(neurons,): a mask of those in the row for all together. A lost unit may be absent from the test."""
    lost = {row["neuron"] for run in runs for row in run.plan.lost_units if split == "test"}
    if left_out := [name for name in neurons if name in lost]:
        warn(f"Units that were lost for a time are left out of the pooled row: {join_names(left_out, 4)}.")
    return np.array([name not in lost for name in neurons])


def _shared_neurons(runs: Sequence[Run]) -> list[str]:
    every = dict.fromkeys(name for run in runs for name in run.model.neurons)
    shared = [name for name in every if all(name in run.model.neurons for run in runs)]
    if not shared:
        raise InputError("These runs have no neuron in common. Compare fits to the same neurons.")
    if len(shared) < len(every):
        warn(f"{len(every) - len(shared)} of {len(every)} neurons are not in every run, and are left out.")
    return shared


def _shared_held_out(runs: Sequence[Run], neurons: Sequence[str]) -> list[Recording]:
    """Each run's test blocks, or else its validation blocks, before they were put on its model's frame."""
    split = held_out_split(runs[0].recording)
    gap = max(run.plan.gap for run in runs)
    held_out, fingerprints = [], set()
    for run in runs:
        # A model that looks further back leaves more responses out after each cut.
        plan = run.plan if run.plan.validation is None else replace(run.plan, gap=gap)
        blocks = (plan.mask(run.source) if split == "test" else plan.split(run.source)).blocks_in(split)
        if blocks:
            held_out.append(run.source.with_blocks(blocks))
            fingerprints.add(fingerprint(held_out[-1].select(neurons)))
        if not blocks or len(fingerprints) > 1:
            problem = f"held out other data than {runs[0].folder}" if blocks else f"has no {split} data"
            raise InputError(
                f"{run.folder} {problem}, so the runs cannot be paired. Fit them to recordings with the same "
                "test blocks, as `mtnet import --test-fraction 0.2` gives."
            )
    return held_out


def _log_likelihoods(run: Run, held_out: Recording, neurons: Sequence[str]) -> np.ndarray:
    """(samples, neurons): the log-likelihood, in nats, of each held-out trial or second of movie."""
    if not held_out.blocks[0].continuous:
        # One noise for all, so that only the rates are compared.
        run.model.noise = Noise(neurons=len(run.model.neurons))
    columns = [run.model.neurons.index(name) for name in neurons]
    return log_likelihoods(run.model, held_out.blocks)[:, columns]


def _bits_per_event(run: Run, held_out: Recording, neurons: Sequence[str]) -> np.ndarray:
    """(neurons,): the bits a spike or sample above a constant rate, over all kinds of stimulus."""
    if held_out.blocks[0].continuous:
        seen = resample_for(run.model, held_out)
        nats = sum(
            (trace_log_likelihoods(run.model, block) - trace_log_likelihoods(run.model, block, True)).sum(0)
            for block in seen.blocks
        )
        bits = nats / np.maximum(seen.events(*SPLITS), 1) / math.log(2)
        return bits[[run.model.neurons.index(name) for name in neurons]]
    rows = score_rows(run.model, held_out.select(neurons), held_out.blocks[0].split)
    bits, spikes = (
        np.reshape([row[key] for row in rows], (-1, len(neurons))) for key in ("bits_per_spike", "spikes")
    )
    return np.nansum(bits * spikes, axis=0) / np.where(spikes.any(0), spikes.sum(0), np.nan)


def _population_row(bits: np.ndarray, gain: np.ndarray) -> list[float]:
    """The mean bits and gain over neurons, the gain's standard error, and Wilcoxon's signed-rank p."""
    bits, gain = bits[np.isfinite(gain)], gain[np.isfinite(gain)]
    means = [bits.mean(), gain.mean()] if len(gain) else [math.nan, math.nan]
    is_testable = len(gain) > 1 and gain.any()
    test = [scipy.stats.sem(gain), scipy.stats.wilcoxon(gain).pvalue] if is_testable else [math.nan, math.nan]
    return [float(value) for value in means + test]
