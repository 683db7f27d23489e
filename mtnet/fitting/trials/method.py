"""Fit a small cascade to trial tables from several starts, all neurons and starts as one batch."""

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_count, require_positive, warn
from mtnet.fitting.context import FitContext
from mtnet.fitting.hardware.placement import without_lightning
from mtnet.fitting.monitor import FitMonitor, max_epochs, require_one_process
from mtnet.fitting.trials.objective import Objective, objectives
from mtnet.fitting.trials.quasi_newton import minimize, trainable
from mtnet.models import Cascade

_EVALUATIONS_PER_EPOCH = 50
_DEFAULT_EPOCHS = 20


def fit_trials(
    model: Cascade, recording: Recording, context: FitContext, *, starts: int = 4, tolerance: float = 1e-3
) -> Cascade:
    """Maximize the penalized likelihood of the training blocks, and keep each problem's best start.

    The first start is the model as it stands; the others move each raw parameter at random, by an SD
    of 1. An epoch of ``trainer.max_epochs`` is 50 evaluations. ``about`` gets the summed
    ``training_loss`` in nats, and whether each neuron's fit ``converged``.
    """
    require_count("method.starts", starts)
    epochs = max_epochs(context, _DEFAULT_EPOCHS)
    require_positive("method.tolerance", tolerance, "nats")
    if not trainable(model):
        raise InputError("freeze: every parameter is frozen, so there is nothing to fit.")
    require_one_process(context, "The trial fit")
    placement = without_lightning(context.trainer, "The trial fit")
    starts = starts if epochs else 1
    generator, total = torch.Generator().manual_seed(context.seed), 0.0
    converged = np.ones(len(model.neurons), dtype=bool)
    groups = objectives(model.to(placement.device), recording.blocks_in("train"))

    def search(objective: Objective, jitter: Tensor) -> tuple[Tensor, Tensor, float]:
        """Return the parameters and convergence of each problem's best start, and their summed loss."""
        problems = len(objective.start)
        problem = torch.arange(problems).repeat_interleave(starts)
        found = minimize(
            objective.unweighted_loss(problem),
            (objective.start[:, None] + jitter).flatten(0, 1),
            objective.lower[problem],
            objective.upper[problem],
            max_evaluations=epochs * _EVALUATIONS_PER_EPOCH,
            tolerance=tolerance,
            batch_size=objective.batch_size,
            journal=journal,
        )
        best = found.loss.view(problems, starts).argmin(1).cpu() + starts * torch.arange(problems)
        return found.parameters[best].cpu(), found.converged[best].cpu(), float(found.loss[best].sum())

    with FitMonitor(context) as monitor:
        model.about |= monitor.announce(placement)
        monitor.show_progress("Fitting", "neuron", sum(len(objective.neurons) for objective in groups))
        journal = monitor.journal(model, epochs)
        for objective in groups:
            jitter = torch.randn(starts, objective.start.shape[1], generator=generator).to(objective.start)
            jitter[0] = 0
            parameters, has_converged, loss = journal.run_task(search, objective, jitter)
            objective.load(model, parameters)
            converged[objective.neurons] = has_converged.cpu().numpy()
            total += loss
            monitor.bar.update(len(objective.neurons))
    # Someone who asks for a short fit expects it to stop short.
    if not converged.all() and epochs >= _DEFAULT_EPOCHS:
        name = model.neurons[converged.argmin()]
        warn(f"The fit of {name!r} had not converged when it stopped; raise trainer.max_epochs.")
    model.about |= {"training_loss": total, "converged": converged.tolist()}
    monitor.save(model, journal.contents())
    return model.cpu().eval()
