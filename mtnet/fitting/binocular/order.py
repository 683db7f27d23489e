"""Whether opponency comes before or after the eyes are mixed."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mtnet.models import Cascade

# Nats by which one circuit must beat another. Chance gives one more free parameter this much once in 100.
MARGIN = 3.0
# The mixing that "opponency first" has to rule out: nearer to 1, the two orders become one model.
_CLEAR_MIXING, _FAINT_MIXING = 0.75, 0.9
# Streams whose preferred directions differ by less are alike, so that mixing them is a change of gain.
_ALIKE_DEGREES = 30.0


class Candidate(NamedTuple):
    """A fitted circuit and its loss in nats."""

    cell: Cascade
    loss: float


class Verdict(NamedTuple):
    """The cell to keep, and if the orders were compared, the other one and the nats by which it lost."""

    cell: Cascade
    rival: Cascade | None = None
    evidence: float = math.nan


def fit_orders(cell: Cascade, refine: Callable[[Cascade], Candidate], order: str, converges: bool) -> Verdict:
    """Fit the orders that ``order`` allows. ``converges`` says that ``refine`` ends at a minimum.

    Opponency first is mixing first with a dominance of 1, but for how the readout weighs the streams. So the
    evidence for mixing first is what a free dominance gains, and that for opponency first is what clear
    mixing loses.
    """
    if not cell.quantities()["mixing.dominance"].raw.requires_grad:
        return Verdict(refine(_arranged(cell, order == "mixing_first")).cell)
    if order == "mixing_first":
        return Verdict(refine(_arranged(cell, True, _CLEAR_MIXING)).cell)
    unmixed = refine(_arranged(cell, False, 1.0, hold=True))
    turn = unmixed.cell.physiology().get("readout.turn", 0.0)
    if abs((turn + 180) % 360 - 180) > _ALIKE_DEGREES:
        mixed_late = refine(_arranged(unmixed.cell, False, 0.9))
        unmixed = min(unmixed, mixed_late._replace(loss=mixed_late.loss + MARGIN), key=_loss)
    if order == "opponency_first":
        return Verdict(unmixed.cell)
    # A fit that goes on improving for as long as it runs must not get a head start on its rival.
    start = _arranged(unmixed.cell if converges else cell, True, _CLEAR_MIXING, hold=True)
    strength = start.quantities()["opponency.strength"]
    if converges and strength.raw.requires_grad:
        # The wrong order often ends with no opponency, and then mixing has nothing to act on.
        strength.set(strength().clamp(min=0.5))
    clearly = refine(start)
    freely = refine(_arranged(clearly.cell if converges else cell, True, _CLEAR_MIXING))
    mixed = min(clearly, freely, key=_loss)
    faint = mixed.cell.physiology()["mixing.dominance"] > _FAINT_MIXING
    if faint and mixed.loss < unmixed.loss:
        # What it gained is then the fruit of a longer search, which the other order is owed as well.
        again = refine(_arranged(mixed.cell, False, 1.0, hold=True))
        unmixed = min(unmixed, again, key=_loss)
    if mixed.loss + MARGIN >= unmixed.loss:
        return Verdict(unmixed.cell, clearly.cell, clearly.loss - unmixed.loss)
    # Faint mixing can make up for any small misfit, so it is no evidence of an order.
    return Verdict(mixed.cell, unmixed.cell, 0.0 if faint else unmixed.loss - mixed.loss)


def _loss(candidate: Candidate) -> float:
    return candidate.loss


def _arranged(
    cell: Cascade, mixing_first: bool, dominance: float | None = None, hold: bool = False
) -> Cascade:
    """A copy with the two stages in the given order; a ``dominance`` is set, and frozen if ``hold``."""
    stages: dict[str, Any] = dict(copy.deepcopy(cell.stages))
    pair = iter(("mixing", "opponency") if mixing_first else ("opponency", "mixing"))
    names = [next(pair) if name in ("mixing", "opponency") else name for name in stages]
    if dominance is not None:
        stages["mixing"].dominance.set(dominance)
        stages["mixing"].requires_grad_(not hold)
    return Cascade({name: stages[name] for name in names}, cell.neurons, copy.deepcopy(cell.noise))
