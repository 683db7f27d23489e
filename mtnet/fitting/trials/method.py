"""Fit a small cascade to trial tables from several starts, all neurons and starts as one batch."""

import warnings

import numpy as np
import torch

from mtnet.data.recording import Recording
from mtnet.errors import InputError, MtnetWarning, require_positive
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.objective import objectives
from mtnet.fitting.trials.quasi_newton import minimize, trainable
from mtnet.models import Cascade

_EVALUATIONS_PER_EPOCH = 50
_USUAL_EPOCHS = 20


def fit_trials(
    model: Cascade, recording: Recording, context: FitContext, *, starts: int = 4, tolerance: float = 1e-3
) -> Cascade:
    """Maximize the penalized likelihood of the training blocks, and keep each problem's best start.

    The first start is the model as it stands; the others move each raw parameter at random, by an SD
    of 1. An epoch of ``trainer.max_epochs`` is 50 evaluations. ``about`` gets the summed
    ``training_loss`` in nats, and whether each neuron's fit ``converged``.
    """
    epochs = context.trainer.get("max_epochs", _USUAL_EPOCHS)
    for name, value, least in (("method.starts", starts, 1), ("trainer.max_epochs", epochs, 0)):
        if not isinstance(value, int) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    require_positive("method.tolerance", tolerance, "nats")
    if not trainable(model):
        raise InputError("freeze: every parameter is frozen, so there is nothing to fit.")
    starts = starts if epochs else 1
    moves, total = torch.Generator().manual_seed(context.seed), 0.0
    converged = np.ones(len(model.neurons), dtype=bool)
    for objective in objectives(model, recording.blocks_in("train")):
        problems, size = objective.start.shape
        problem = torch.arange(problems).repeat_interleave(starts)
        jitter = torch.randn(starts, size, generator=moves).to(objective.start)
        jitter[0] = 0
        found = minimize(
            objective.loss(np.ones((1, len(objective.table.condition))), problem, torch.zeros_like(problem)),
            (objective.start[:, None] + jitter).flatten(0, 1),
            objective.lower[problem],
            objective.upper[problem],
            max_evaluations=epochs * _EVALUATIONS_PER_EPOCH,
            tolerance=tolerance,
            batch_size=objective.batch_size,
        )
        best = found.loss.view(problems, starts).argmin(1).cpu() + starts * torch.arange(problems)
        objective.load(model, found.parameters[best])
        converged[objective.neurons] = found.converged[best].cpu().numpy()
        total += float(found.loss[best].sum())
    # Someone who asks for a short fit expects it to stop short.
    if not converged.all() and epochs >= _USUAL_EPOCHS:
        name = model.neurons[converged.argmin()]
        message = f"The fit of {name!r} had not converged when it stopped; raise trainer.max_epochs."
        warnings.warn(message, MtnetWarning, stacklevel=2)
    model.about |= {"training_loss": total, "converged": converged.tolist()}
    return model.eval()
