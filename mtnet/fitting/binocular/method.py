"""The fitting method of ``experiment=binocular``, which fits the neurons one at a time."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import torch

from mtnet._files import write_csv
from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_choice
from mtnet.fitting.binocular.movies import MovieFit
from mtnet.fitting.binocular.order import CircuitChoice, fit_orders
from mtnet.fitting.binocular.summary import describe_cell, format_cells
from mtnet.fitting.binocular.trials import TrialFit
from mtnet.fitting.builders.binocular import trials_of
from mtnet.fitting.context import FitContext, section_kwargs
from mtnet.fitting.gradient.method import fit_by_gradient
from mtnet.fitting.hardware.placement import placement_of, without_lightning
from mtnet.fitting.monitor import FitMonitor, max_epochs, require_one_process
from mtnet.layers import GaborBank, Output
from mtnet.models import Cascade
from mtnet.models.baker import ORDERS
from mtnet.models.checkpoint import read_model
from mtnet.models.separate import join_cells, split_cells
from mtnet.stimuli import Gratings, Movie

_EVALUATIONS_PER_EPOCH = 8
# Phase samples a trial while fitting: enough for a plaid's one phase difference, at a third of the work.
_PLAID_PHASES = 9


def fit_binocular(
    model: Cascade,
    recording: Recording,
    context: FitContext,
    *,
    order: str,
    circuit: str,
    gradient: Mapping[str, Any],
) -> Cascade:
    """Fit each neuron's circuit; ``about["binocular"]`` of the result says what was found.

    The arguments are those of ``configs/method/binocular.yaml``.
    """
    require_choice("method.order", order, ("auto", *ORDERS))
    require_one_process(context, "experiment=binocular")
    _require_circuits(model)
    epochs, monitor = max_epochs(context, default=20), FitMonitor(context)
    cells, rows = _already_fitted(monitor.resume_from)
    movies, neurons = None, len(model.neurons)
    has_movies = any(isinstance(block.stimulus, Movie) for block in recording.blocks)
    if has_movies:
        model.about["computed_on"] = placement_of(context.trainer).record()
        if len(rows) < neurons:
            settings = section_kwargs(fit_by_gradient, "method.gradient", gradient)
            movies = MovieFit(model, recording, context, circuit, settings)
    else:
        placement = without_lightning(context.trainer, "The binocular fit of trials")
        model.about |= monitor.announce(placement)
        model.to(placement.device)
    unfitted, spikes = split_cells(model), recording.totals("train")[0]
    with monitor:
        monitor.show_progress("Fitting", "neuron", neurons, len(rows))
        for column in range(len(rows), neurons):
            if not spikes[column]:
                cell, row = _silent_neuron(movies.initial_cell(column) if movies else unfitted[column])
            elif movies:
                result = movies.fit_neuron(column, order)
                cell, row = result.cell, describe_cell(result, recording.blocks_in("train"))
            else:
                cell, row = _fit_trials(unfitted[column], recording, order, epochs, context)
            cells.append(cell.cpu())
            rows.append(row)
            monitor.bar.update()
            # Ten saves at most, since each holds all the neurons so far.
            if monitor.last_checkpoint and (movies or len(rows) % math.ceil(neurons / 10) == 0):
                monitor.save(_joined(cells, rows, model))
    fitted = _joined(cells, rows, model)
    monitor.save(fitted)
    if context.folder:
        write_csv(context.folder / "binocular.csv", list(rows[0]), (list(row.values()) for row in rows))
    if context.progress:
        print(f"\nHow the eyes combine (a dash: these stimuli cannot tell)\n{format_cells(rows)}")
    return fitted


def _require_circuits(model: Cascade) -> None:
    """Raise if an edited model lacks a parameter that the method sets, freezes or compares."""
    for names in (cell.quantities() for cell in split_cells(model)):
        motion = () if "disparity.opponency" in names else ("opponency.strength", "mixing.dominance")
        needed = ("bank.orientation", *motion, "readout.right_gain", "output.gain")
        if missing := [name for name in needed if name not in names]:
            raise InputError(
                f"experiment=binocular works on {', '.join(missing)}, which this model lacks. Keep the "
                "stage, and use freeze or `mtnet ablate` to take it out of play."
            )


def _fit_trials(
    cell: Cascade, recording: Recording, order: str, epochs: int, context: FitContext
) -> tuple[Cascade, dict[str, Any]]:
    """Fit one neuron to its gratings or dots, and return it with its row of ``binocular.csv``."""
    blocks = trials_of(recording, cell.neurons[0])
    bank = cast(GaborBank, cell.stages["bank"])
    phase_samples = bank.phase_samples
    tables = [block.stimulus for block in blocks if isinstance(block.stimulus, Gratings)]
    if all(table.present.sum(1).max() <= 2 for table in tables):
        bank.phase_samples = _PLAID_PHASES
    fit = TrialFit(cell, blocks, _EVALUATIONS_PER_EPOCH * epochs, context.inherited)
    if "mixing" in cell.stages:
        result = fit_orders(cell, fit.refine, order, converges=True)
    else:
        result = CircuitChoice(fit.refine(cell).cell)
    row = describe_cell(result, blocks, *fit.uncertainty(result.cell))
    cast(GaborBank, result.cell.stages["bank"]).phase_samples = phase_samples
    return result.cell, row


def _silent_neuron(cell: Cascade) -> tuple[Cascade, dict[str, Any]]:
    """Return a neuron that never fired, with its rate set to zero, and its row of ``binocular.csv``."""
    cast(Output, cell.stages["output"]).initialize_rates(torch.zeros(1))
    return cell, describe_cell(CircuitChoice(cell), [])


def _joined(cells: list[Cascade], rows: list[dict[str, Any]], unfitted: Cascade) -> Cascade:
    model = join_cells(cells).eval()
    model.about = unfitted.about | {"binocular": list(rows)}
    return model


def _already_fitted(last: Path | None) -> tuple[list[Cascade], list[dict[str, Any]]]:
    """Return the models and rows of the neurons that an interrupted run had fitted."""
    if last is None:
        return [], []
    earlier = read_model(last)
    return split_cells(earlier), list(earlier.about["binocular"])
