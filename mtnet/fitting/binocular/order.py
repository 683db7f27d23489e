"""Model comparison of two orders of stages: opponency before, or after, the eyes are mixed."""

import copy
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from mtnet.analysis.scores.statistics import MIN_GAIN_NATS
from mtnet.models import Cascade

# Values of the dominance b. "Opponency first" must rule out the first; above the second, the two orders are
# nearly one model.
_CLEAR_MIXING, _FAINT_MIXING = 0.75, 0.9
# If the eyes' preferred directions differ by less than this, mixing them merely changes their gains.
_ALIKE_DEGREES = 30.0

_BY_LOSS = attrgetter("loss")


class Candidate(NamedTuple):
    """A fitted circuit and its loss in nats."""

    cell: Cascade
    loss: float


# Fits a circuit from its present parameters.
Refine = Callable[[Cascade], Candidate]


class CircuitChoice(NamedTuple):
    """The chosen circuit and, if the orders were compared, its rival and the log-likelihood ratio in nats."""

    cell: Cascade
    rival: Cascade | None = None
    evidence: float = math.nan


def fit_orders(cell: Cascade, refine: Refine, order: str, converges: bool) -> CircuitChoice:
    """Fit the orders that ``order`` allows, and choose one. ``converges``: ``refine`` ends at a minimum.

    Opponency first is mixing first with a dominance of 1, but for how the readout weighs the streams. So the
    evidence for mixing first is what a free dominance gains, and that for opponency first is what clear
    mixing loses.
    """
    if not cell.quantities()["mixing.dominance"].raw.requires_grad:
        return CircuitChoice(refine(_reordered(cell, order == "mixing_first")).cell)
    if order == "mixing_first":
        return CircuitChoice(refine(_reordered(cell, True, _CLEAR_MIXING)).cell)
    unmixed = refine(_reordered(cell, False, 1.0, freeze=True))
    turn = unmixed.cell.physiology().get("readout.turn", 0.0)
    if abs((turn + 180) % 360 - 180) > _ALIKE_DEGREES:
        mixed_late = refine(_reordered(unmixed.cell, False, 0.9))
        unmixed = min(unmixed, mixed_late._replace(loss=mixed_late.loss + MIN_GAIN_NATS), key=_BY_LOSS)
    if order == "opponency_first":
        return CircuitChoice(unmixed.cell)
    # A fit that goes on improving for as long as it runs must not get a head start on its rival.
    start = _reordered(unmixed.cell if converges else cell, True, _CLEAR_MIXING, freeze=True)
    strength = start.quantities()["opponency.strength"]
    if converges and strength.raw.requires_grad:
        # The wrong order often ends with no opponency, and then mixing has nothing to act on.
        strength.set(strength().clamp(min=0.5))
    fixed_mixing = refine(start)
    free_mixing = refine(_reordered(fixed_mixing.cell if converges else cell, True, _CLEAR_MIXING))
    mixed = min(fixed_mixing, free_mixing, key=_BY_LOSS)
    faint = mixed.cell.physiology()["mixing.dominance"] > _FAINT_MIXING
    if faint and mixed.loss < unmixed.loss:
        # The gain may then come from the longer search alone, so the other order gets one too.
        again = refine(_reordered(mixed.cell, False, 1.0, freeze=True))
        unmixed = min(unmixed, again, key=_BY_LOSS)
    if mixed.loss + MIN_GAIN_NATS >= unmixed.loss:
        return CircuitChoice(unmixed.cell, fixed_mixing.cell, fixed_mixing.loss - unmixed.loss)
    # Faint mixing can make up for any small misfit, so it is no evidence of an order.
    return CircuitChoice(mixed.cell, unmixed.cell, 0.0 if faint else unmixed.loss - mixed.loss)


def _reordered(
    cell: Cascade, mixing_first: bool, dominance: float | None = None, freeze: bool = False
) -> Cascade:
    """Return a copy with the two stages in the given order. A ``dominance`` is set, and may be frozen."""
    stages: dict[str, Any] = dict(copy.deepcopy(cell.stages))
    pair = iter(("mixing", "opponency") if mixing_first else ("opponency", "mixing"))
    names = [next(pair) if name in ("mixing", "opponency") else name for name in stages]
    if dominance is not None:
        stages["mixing"].dominance.set(dominance)
        stages["mixing"].requires_grad_(not freeze)
    return Cascade({name: stages[name] for name in names}, cell.neurons, copy.deepcopy(cell.noise))
