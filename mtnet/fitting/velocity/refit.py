"""One Newton step to the posterior under the velocity prior, kept where it lowers the validation loss."""

import copy
from collections.abc import Mapping
from typing import cast

import torch
from torch import Tensor

from mtnet.analysis.tuning.stimulus_range import stimulus_ranges
from mtnet.data.recording import Recording
from mtnet.fitting.front_end_cache import FrontEndCache
from mtnet.fitting.preparation import examples_for
from mtnet.fitting.velocity.prior import GaussianLikelihood, VelocityPrior
from mtnet.fitting.velocity.quadratic import losses, nuisance_parameters, quadratic, readout_of, shift
from mtnet.layers import FactoredReadout, GaborBank, Output
from mtnet.models import Cascade

_DRAWS = 24
_CLIP_FRAMES = 256
# Fractions of the Newton step, in the order in which a neuron tries them.
_STEP_FRACTIONS = (1.0, 0.5)
# The precision with which each nuisance parameter is held near its fitted value. Gain and exponent trade off
# against the weights' size along a curve, which a long straight step would leave.
_DAMPING = {"bias": 10.0, "gain": 250.0, "exponent": 600.0, "baseline": 10.0, "surround": 10.0}
# Limits the time, which grows as the cube of a neuron's number of weights.
_MAX_WEIGHTS = 600
_MIN_DIRECTIONS = 8


@torch.no_grad()
def refit_tuning(
    model: Cascade, recording: Recording, seed: int = 0, caches: Mapping[str, FrontEndCache] | None = None
) -> Cascade:
    """Return a copy with refitted *what* and draws of its error, or ``model`` if the prior does not apply.

    ``about["velocity_prior"]`` gives the share of the step that each neuron took. ``caches`` may hold the
    front end's output for the "train" and "validation" blocks.
    """
    if why_no_velocity_prior(model, recording):
        return model
    caches = caches or {
        split: FrontEndCache(examples_for(model, recording.blocks_in(split), _CLIP_FRAMES))
        for split in ("train", "validation")
    }
    bank, readout = cast(GaborBank, model.chain()[0]), readout_of(model.eval())
    prior, random = VelocityPrior(bank), torch.Generator().manual_seed(seed)
    damping = torch.tensor([_DAMPING[name] for name in nuisance_parameters(model)], dtype=torch.float64)
    weights = readout.centre.what().flatten(1).cpu().double()
    solved = [
        _solve(prior, *neuron, damping, random)
        for neuron in zip(*quadratic(model, caches["train"]), weights, strict=True)
    ]
    steps, errors = (torch.stack(part) for part in zip(*solved, strict=True))
    tried = [_after_steps(model, fraction * steps) for fraction in _STEP_FRACTIONS]
    before, *after = losses([model, *tried], caches["validation"])
    taken = torch.zeros_like(before)
    for fraction, loss in reversed(list(zip(_STEP_FRACTIONS, after, strict=True))):
        taken[loss < before] = fraction
    refitted = _after_steps(model, taken[:, None] * steps)
    readout_of(refitted).store_posterior_errors(errors)
    refitted.about["velocity_prior"] = taken.tolist()
    return refitted


def why_no_velocity_prior(model: Cascade, recording: Recording) -> str:
    """The reason why ``refit_tuning`` cannot serve this model and data; empty if it can."""
    bank, *later = model.chain()
    if not (isinstance(bank, GaborBank) and bank.geometry):
        return "the first stage is not a Gabor bank laid out for a movie"
    if [type(stage) for stage in later[-2:]] != [FactoredReadout, Output]:
        last = " and ".join(type(stage).__name__ for stage in model.chain()[-2:])
        return f"the last two stages must be mtnet's own FactoredReadout and Output, and are {last}"
    what = readout_of(model).centre.what.raw
    if bank.shape[1] < _MIN_DIRECTIONS:
        return f"the bank has fewer than {_MIN_DIRECTIONS} directions"
    if what.shape[1:] != (1, 1, *bank.shape):
        return "the readout does not have exactly one weight on each kind of filter"
    if what[0].numel() > _MAX_WEIGHTS:
        return f"a neuron has over {_MAX_WEIGHTS} tuning weights, which would take too long"
    if not what.requires_grad:
        return "the readout's weights are frozen"
    if not recording.blocks_in("validation"):
        return "there are no validation data to check its step on"
    if model.noise.distribution not in ("poisson", "negative_binomial"):
        return "the noise model is not one for spike counts"
    if model.observation and model.observation.window:
        return "the responses are not counts in single frames"
    if any(shown.eyes_differ for shown in stimulus_ranges(recording)):
        return "the two eyes saw different stimuli"
    return ""


def _solve(
    prior: VelocityPrior,
    information: Tensor,
    gradient: Tensor,
    weights: Tensor,
    damping: Tensor,
    random: torch.Generator,
) -> tuple[Tensor, Tensor]:
    """Return one neuron's Newton step, and draws of its weights' error.

    The nuisance parameters, under a prior of precision ``damping``, are eliminated by a Schur complement.
    """
    size = len(weights)
    if not (information.isfinite().all() and gradient.isfinite().all()):
        information, gradient = torch.zeros_like(information), torch.zeros_like(gradient)
    coupling = information[size:, :size]
    solved = torch.linalg.solve(
        information[size:, size:] + damping.diag(), torch.cat([coupling, gradient[size:, None]], 1)
    )
    sensitivity, nuisance_step = solved[:, :-1], solved[:, -1]
    curvature = information[:size, :size] - coupling.T @ sensitivity
    linear_term = gradient[:size] - coupling.T @ nuisance_step + curvature @ weights
    mean, draws = prior.posterior(GaussianLikelihood(curvature, linear_term), _DRAWS, random)
    return torch.cat([mean - weights, nuisance_step - sensitivity @ (mean - weights)]), draws - mean


def _after_steps(model: Cascade, steps: Tensor) -> Cascade:
    moved = copy.deepcopy(model)
    what = readout_of(moved).centre.what
    size = what.raw[0].numel()
    what.raw.add_(steps[:, :size].reshape(what.raw.shape).to(what.raw) / what.step)
    for part, amounts in zip(nuisance_parameters(moved).values(), steps[:, size:].T, strict=True):
        shift(part, amounts)
    return moved
