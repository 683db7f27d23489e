"""Learning a ``SharedPriorReadout``'s variances from all the neurons, before their weights are fitted.

A stand-in for the model, log rate = constant + weights . V1 activity with the front end as it starts, has a
posterior that is nearly Gaussian. The variances that make the counts most probable under it then follow from
the fixed-point rule of MacKay (1992, Neural Computation 4:415).
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Block
from mtnet.layers.priors.shared_readout import SharedPriorReadout, usual_variance
from mtnet.models import Cascade

_ROUNDS, _MOST_NEURONS, _CONDITIONS_AT_ONCE = 25, 64, 64
# The default output, a squared softplus, starts with about this change in log rate a unit of drive.
_SLOPE = 1.5


@torch.no_grad()
def learn_shared_prior(model: Cascade, readout: SharedPriorReadout, blocks: list[Block]) -> None:
    """Set ``readout.variance`` from these tables of trials. The model must be calibrated."""
    group, share = (part.flatten() for part in readout.groups())
    activity, spikes, seconds = _by_condition(model, readout, blocks)
    active = spikes.sum(1).nonzero()[:, 0]
    chosen = active[:: max(1, -(-len(active) // _MOST_NEURONS))]
    inputs = _SLOPE * readout.in_patterns(activity).flatten(1).double()
    usual = usual_variance(*activity.shape[1:]).flatten().to(inputs)
    found = shared_variances(inputs, spikes[chosen], seconds[chosen], usual, group, share)
    readout.variance.copy_(found.view_as(readout.variance))


def shared_variances(
    inputs: Tensor, spikes: Tensor, seconds: Tensor, usual: Tensor, group: Tensor, share: Tensor
) -> Tensor:
    """The prior variance of each group of weights in the neurons' Poisson regressions.

    Args:
        inputs: (conditions, weights).
        spikes, seconds: (neurons, conditions), the totals of all repeats.
        usual: (groups,), the variances to start from, which count as much as one well-measured weight.
        group, share: (weights,), each one's group, and the share of that group's variance which it has.
    """
    design = torch.cat([inputs, torch.ones_like(inputs[:, :1])], dim=1)
    weights, variance = design.new_zeros(len(spikes), design.shape[1]), usual
    weights[:, -1] = (spikes.sum(1) / seconds.sum(1)).log()
    for _ in range(_ROUNDS):
        precision = torch.cat([1 / (variance[group] * share), usual.new_zeros(1)])
        expected = seconds * (weights @ design.T).exp()
        curvature = torch.stack([design.T * row @ design for row in expected]) + precision.diag()
        covariance = torch.cholesky_inverse(torch.linalg.cholesky(curvature))
        step = (covariance @ ((spikes - expected) @ design - precision * weights)[..., None])[..., 0]
        # A full Newton step overshoots where it would change a log rate by much more than 1.
        weights = weights + step / (step @ design.T).amax(1, keepdim=True).clamp(min=1)
        measured = (1 - precision * covariance.diagonal(dim1=1, dim2=2)).sum(0)[:-1]
        size = weights.square().sum(0)[:-1] / share
        variance = usual.index_add(0, group, size) / torch.ones_like(usual).index_add(0, group, measured)
    return variance


def _by_condition(model: Cascade, readout: SharedPriorReadout, blocks: list[Block]) -> tuple[Tensor, ...]:
    """For each condition, the readout's standardized input, and each neuron's spikes and seconds."""
    before = model.chain()[: model.chain().index(readout)]
    activity, spikes, seconds = [], [], []
    for block in blocks:
        conditions, counts, durations = block.by_condition()
        spikes.append(np.nansum(counts, 0).clip(min=0))
        seconds.append(np.where(np.isnan(counts), 0, durations[..., None]).sum(0))
        for start in range(0, len(conditions), _CONDITIONS_AT_ONCE):
            signal: Any = conditions[start : start + _CONDITIONS_AT_ONCE]  # type: ignore[index]
            for stage in before:
                signal = stage(signal)
            activity.append(readout.standardized(signal))
    totals = (
        torch.from_numpy(np.concatenate(part).T).to(readout.mean.device, torch.float64)
        for part in (spikes, seconds)
    )
    return torch.cat(activity), *totals
