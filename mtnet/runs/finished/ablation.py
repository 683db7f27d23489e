"""Which mechanisms matter: a run refitted without each, and the held-out likelihood that it loses."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mtnet._files import PathLike
from mtnet.analysis.comparison import likelihood_loss, log_likelihoods, removable_mechanisms
from mtnet.data.predictions import likelihood_unit_of
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_choice
from mtnet.fitting.hardware.threads import thread_policy
from mtnet.models import Cascade
from mtnet.models.devices import Device, full_float32
from mtnet.report.later_results import load_ablation, save_later_result
from mtnet.report.page import write_report
from mtnet.runs.building import fit_model
from mtnet.runs.config import Config
from mtnet.runs.finished.comparison import pooled_neurons
from mtnet.runs.finished.reopen import DataSource, Run, reopen
from mtnet.runs.scoring import iterate_folds

# Without a test block every stage costs this many fits, unless the run has folds of its own.
_FOLDS = 3


@thread_policy()
@full_float32()
def ablate(
    run: PathLike,
    stages: Sequence[str] | None = None,
    *,
    data: DataSource = None,
    progress: bool = True,
    device: Device = "auto",
) -> list[dict[str, Any]]:
    """Fit a run again, with its own plan and starting weights, once without each mechanism.

    The refits are judged on data that chose nothing: the test blocks, or else cross-validation folds.
    The rows are also saved as ablation.csv in the run's folder, beside earlier ones for other stages.
    The report then describes the mechanisms that they show a neuron to need.

    Args:
        run: the run's folder.
        stages: some of the model's ``mechanisms()``, such as "opponency" or a stage of your own; by
            default all.
        data: the run's recording or its path, if that has moved or was never saved.
        progress: say which fit is running, with its progress bar.
        device: "cpu", "cuda" or "cuda:N"; by default a GPU if there is one, whatever the run was made on.

    Returns:
        For each stage, a row a neuron and then, if there are several, one for all together, whose
        ``neuron`` is ``None``. ``loss`` is the log-likelihood lost on ``split``, in bits ``per`` spike or
        sample, and ``error`` its standard error. Units that the run calls lost are not in the last row.
    """
    opened = reopen(run, data, device)
    model, config = opened.model, opened.refit_config() | {"progress": progress}
    chosen = _chosen_mechanisms(opened, stages)
    split = "test" if opened.source.blocks_in("test") else "cross-validation"
    pooled = pooled_neurons([opened], model.neurons, split)
    full, spikes = [], np.zeros(len(model.neurons))
    reduced: dict[str, list[np.ndarray]] = {stage: [] for stage in chosen}
    for fit_data, held_out, initial, fitted in _full_fits(opened, config):
        full.append(log_likelihoods(fitted, held_out))
        spikes += fit_data.events("test")
        for number, stage in enumerate(chosen, 1):
            if progress:
                print(f"Refitting without {stage} ({number} of {len(chosen)})", flush=True)
            refitted = fit_model(config, copy.deepcopy(initial).switch_off(stage), fit_data)
            if stage in refitted.mechanisms():
                raise InputError(
                    f"This run's method puts {stage} back, so it cannot be left out. Choose other stages."
                )
            reduced[stage].append(log_likelihoods(refitted, held_out))
    spikes = np.append(spikes, spikes[pooled].sum())
    # Nats over this are bits per spike.
    scale = math.log(2) * np.where(spikes > 0, spikes, np.nan)
    names = [*model.neurons, None] if len(model.neurons) > 1 else model.neurons
    common, rows = {"split": split, "per": likelihood_unit_of(model)}, []
    for stage in chosen:
        nats = likelihood_loss(_with_total(full, pooled), _with_total(reduced[stage], pooled))
        losses, errors = (np.array(nats) / scale).tolist()
        for name, loss, error in zip(names, losses, errors, strict=False):
            rows.append({"neuron": name, "stage": stage, "loss": loss, "error": error, **common})
    earlier = [row for row in load_ablation(opened.folder, model) if row["stage"] not in chosen]
    save_later_result(opened.folder, "ablation", model, earlier + rows)
    write_report(opened.folder, model, opened.recording)
    return rows


def _full_fits(run: Run, config: Config) -> Iterator[tuple[Recording, list[Block], Cascade, Cascade]]:
    """The data of a fit, its test blocks as recorded, and the whole model before and after it.

    There is one such fit if the run has test blocks, and otherwise one for each fold.
    """
    if held_out := run.plan.mask(run.source).blocks_in("test"):
        initial = run.initial_model()
        if not run.is_repeatable and config["progress"]:
            print("Refitting the whole model, since the run's own fit cannot be repeated exactly", flush=True)
        fitted = run.model if run.is_repeatable else fit_model(config, copy.deepcopy(initial), run.recording)
        yield run.recording, held_out, initial, fitted
        return
    for fold in iterate_folds(run.source, run.plan, config, run.plan.folds or _FOLDS):
        fitted = fit_model(config, copy.deepcopy(fold.model), fold.data)
        yield fold.data, fold.test_blocks, fold.model, fitted


def _chosen_mechanisms(run: Run, stages: Sequence[str] | None) -> list[str]:
    available = removable_mechanisms(run.model, run.recording)
    if not available:
        raise InputError(f"The model in {run.folder} has no stage that it could do without.")
    chosen = list(dict.fromkeys([stages] if isinstance(stages, str) else stages or available))
    for name in chosen:
        require_choice("A stage to leave out", name, available)
    return chosen


def _with_total(by_fit: list[np.ndarray], pooled: np.ndarray) -> np.ndarray:
    """Join the fits' (samples, neurons) log-likelihoods, and add a column for the ``pooled`` neurons' sum."""
    values = np.concatenate(by_fit)
    total = np.where(np.isnan(values[:, pooled]).all(1), np.nan, np.nansum(values[:, pooled], axis=1))
    return np.column_stack([values, total])
