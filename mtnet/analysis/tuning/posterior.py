"""How far movies settle a neuron's speed and pattern class, from posterior draws of its readout's weights."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import torch

from mtnet.analysis.tuning.curves import preferred_value
from mtnet.analysis.tuning.measures import expected_pattern_index, measure_speed, pattern_rates
from mtnet.analysis.tuning.probes import Probe, with_few_phases
from mtnet.analysis.tuning.responders import Responder, model_responder
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons

# The half-width of a 90% interval, in SDs.
_Z = NormalDist().inv_cdf(0.95)
# The draws hold the front end fixed and take the model for true. This SD, in octaves, stands for what that
# leaves out. It was set on seeds 0 and 1 of benchmarks/physiology.py.
_SPEED_MISFIT = 0.15
# To name a class, the index must be this many of the draws' SDs from zero.
_CLASS_ERRORS = 1.0
# Misfit lowers the index far more often than it raises it, so a component cell's must be this far below zero.
_COMPONENT_MARGIN = 2.5


class Estimate(NamedTuple):
    """A model's own value, and a 90% interval for the neuron's."""

    value: float
    low: float
    high: float


class Physiology(NamedTuple):
    """Speed in deg/s (``None`` without a peak), and the ``kind``: "pattern", "component" or "undecided".

    The pattern index gets no interval, since one from the draws misses the truth for broadly tuned cells.
    """

    speed: Estimate | None
    kind: str


def physiology_from_movies(single: Cascade, probe: Probe) -> Physiology | None:
    """Measure a one-neuron model; ``None`` unless it was fitted to movies alone and has posterior draws."""
    shown = probe.shown
    if shown.gratings or shown.dots or (with_draws := _with_draws(single)) is None:
        return None
    draws = model_responder(with_few_phases(with_draws))
    speed = _speed(draws, probe)
    rates = pattern_rates(draws, probe)
    if rates is None or not np.isfinite((found := expected_pattern_index(rates)).index[0]):
        return Physiology(speed, "undecided")
    index, error, kind = float(found.index[0]), _rms_deviation(found.index), str(found.classes[0])
    margin = max(_CLASS_ERRORS * error, _COMPONENT_MARGIN if kind == "component" else 0)
    # Without a peak, the plaid may be slower than the neuron prefers, and pattern cells then look the same.
    too_slow = kind == "component" and speed is None
    decided = kind != "unclassified" and abs(index) > margin and not too_slow
    return Physiology(speed, kind if decided else "undecided")


def _speed(draws: Responder, probe: Probe) -> Estimate | None:
    """Return the preferred speed, with an interval from the scatter of the draws' peaks about it."""
    best = float(measure_speed(probe.respond, probe)[0])
    if probe.texture is None or math.isnan(best) or np.isclose(best, probe.texture.span, rtol=1e-3).any():
        return None
    nearby = best * np.array([0.5, 1, 2])
    peaks = preferred_value(nearby, draws(probe.texture.stimuli(speed=nearby)))
    factor = 2 ** (_Z * math.hypot(_rms_deviation(np.log2(peaks)), _SPEED_MISFIT))
    return Estimate(best, best / factor, best * factor) if math.isfinite(factor) else None


@torch.no_grad()
def _with_draws(single: Cascade) -> Cascade | None:
    """A model whose outputs are the neuron as fitted, and then each draw."""
    name = next((name for name, stage in single.stages.items() if hasattr(stage, "what_errors")), None)
    if name is None or list(single.stages).index(name) != len(single.stages) - 2:
        return None
    errors: Any = single.stages[name].what_errors
    with_draws = with_neurons(single, [0] * (1 + errors.shape[1]))
    readout: Any = with_draws.stages[name]
    what = readout.centre.what
    what.raw[1:] += errors[0].view_as(what.raw[1:]) / what.step
    return with_draws


def _rms_deviation(values: np.ndarray) -> float:
    """The draws' RMS distance from the fitted value, which comes first; NaN if none has a value."""
    distances = (values[1:] - values[0])[np.isfinite(values[1:])]
    return float(np.sqrt(np.mean(distances**2))) if len(distances) else math.nan
