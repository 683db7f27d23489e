"""The model cells of Baker & Bair (2016), Tables 1 and 2."""

from numbers import Real
from typing import NamedTuple

import torch

from mtnet.errors import InputError, require_choice
from mtnet.layers import BinocularMixing, GaborBank, Normalization, Opponency, Output, Rectification, Stage
from mtnet.layers.readouts.binocular import BinocularReadout
from mtnet.layers.v1.disparity import DisparityEnergy, StereoBank
from mtnet.models.cascade import Cascade

ORDERS = ("opponency_first", "mixing_first")
TEMPORAL_FREQUENCY = 10.0

# What the paper leaves out; docs/papers/baker2016.md says how these were chosen.
_SPATIAL_WIDTH = 0.11
_TEMPORAL_WIDTH = 0.025
_COMPONENT_A3, _PATTERN_A3 = 0.04, 0.1

_ORIENTATIONS = (0, 30, 60, 90, 120, 150)
_RIGHT_EYE_ROTATIONS = {"frontoparallel": 0.0, "3d": 180.0}


class _CellParameters(NamedTuple):
    """A column of Table 1, with Table 2's c_opp and k_inh. ``slope`` is B of Eq. 15, or 0 if rectified."""

    spatial_frequency: float
    a1: float
    a3: float
    opponency: float
    inhibition: float
    slope: float
    gain: float
    weights: tuple[float, ...]


# fmt: off
CELLS = {
    "pattern": _CellParameters(
        2.4, 1.0, _PATTERN_A3, opponency=1.0, inhibition=0.25, slope=0.0, gain=25.0,
        weights=(-1, -0.87, -0.5, 0, 0.5, 0.87, 1, 0.87, 0.5, 0, -0.5, -0.87),
    ),
    "component": _CellParameters(
        2.4, 0.5, _COMPONENT_A3, opponency=0.5, inhibition=0.0, slope=0.0, gain=35.0,
        weights=(-0.1, -0.1, 0, 0, 0, 0, 1, 0, 0, 0, 0, -0.1),
    ),
    "rust_pattern": _CellParameters(
        2.4, 1.0, _PATTERN_A3, opponency=0.0, inhibition=1.0, slope=0.5, gain=15.0,
        weights=(-1, -1, -1.1, -0.1, 0.25, 1, 0.9, 0.8, 1, 0.6, 0, -0.9),
    ),
    "rust_component": _CellParameters(
        3.6, 0.5, _COMPONENT_A3, opponency=0.0, inhibition=1.0, slope=0.7, gain=15.0,
        weights=(0, -0.2, 0, 0.05, 0.05, -0.05, 1, 0, 0, 0, -0.05, -0.2),
    ),
}
# fmt: on


def baker2016(
    cell: str = "pattern",
    tuning: str = "frontoparallel",
    opponency: float | None = None,
    inhibition: float | None = None,
    dominance: float = 1.0,
    right_gain: float = 1.0,
    *,
    order: str = "opponency_first",
    disparity: bool = False,
) -> Cascade:
    """A binocular MT cell that prefers leftward motion (180 deg) at 2.4 cycles/deg and 10 Hz.

    It predicts gratings, dots, and movies of known pixel scale (5 or more pixels/deg; 8 for
    "rust_component", which prefers 3.6 cycles/deg). Its one receptive field lies at the centre of the
    screen. A stimulus without an ``eye``, or a one-eye movie, is shown to both eyes.

    Args:
        cell: the paper's canonical "pattern" or "component" cell (Figs. 5-12; rectified output), or its
            copies of two neurons of Rust et al. (2006), "rust_pattern" or "rust_component" (Figs. 3 and 4;
            exponential output; the first one's lopsided weights move its preference to about 200 deg).
        tuning: "frontoparallel", or "3d", in which the right eye prefers 0 deg.
        opponency: c_opp, 0 to 1. Left out, it is the paper's for the cell: 1 for "pattern", 0.5 for
            "component" and 0 for the other two.
        inhibition: k_inh, the factor on negative weights. Left out, it is 0.25, 0 and 1 likewise.
        dominance: b, from 0.5 (V1 mixes the eyes evenly) to 1 (V1 is monocular).
        right_gain: A_R, the weight of the right stream against 1 for the left.
        order: "opponency_first" or "mixing_first". They differ only if ``dominance`` is below 1.
        disparity: use the disparity-energy circuit of Fig. 12, tuned to zero disparity. Its tuning is
            strongest at ``dominance=0.5`` and absent at 1.
    """
    require_choice("cell", cell, CELLS)
    require_choice("tuning", tuning, _RIGHT_EYE_ROTATIONS)
    require_choice("order", order, ORDERS)
    if disparity and order != ORDERS[0]:
        raise InputError("The disparity-energy circuit always has opponency first; leave order out.")
    table = CELLS[cell]
    opponency = _require_range("opponency", table.opponency if opponency is None else opponency, 0, 1)
    dominance = _require_range("dominance", dominance, 0.5, 1)
    inhibition = table.inhibition if inhibition is None else inhibition
    readout = BinocularReadout(
        inhibition=_require_range("inhibition", inhibition, 0, 100),
        right_gain=_require_range("right_gain", right_gain, 0, 100),
        turn=_RIGHT_EYE_ROTATIONS[tuning],
    )
    readout.weights.set(torch.tensor(table.weights)[:, None] * (table.slope or 1))
    stages: dict[str, Stage] = {
        "bank": (StereoBank if disparity else GaborBank)(
            spatial_frequencies=[table.spatial_frequency],
            widths=[_SPATIAL_WIDTH],
            temporal_frequencies=[TEMPORAL_FREQUENCY],
            temporal_widths=_TEMPORAL_WIDTH,
            orientations=_ORIENTATIONS,
        )
    }
    if disparity:
        stages["disparity"] = DisparityEnergy(
            orientations=_ORIENTATIONS,
            tuned=table.a1,
            semisaturation=table.a3,
            opponency=opponency,
            dominance=dominance,
        )
    else:
        stages["rectification"] = Rectification()
        stages["normalization"] = Normalization(tuned=table.a1, untuned=0.0, semisaturation=table.a3)
        pair = [
            ("opponency", Opponency(strength=opponency)),
            ("mixing", BinocularMixing(dominance=dominance)),
        ]
        stages |= dict(pair if order == ORDERS[0] else reversed(pair))
    output = Output(neurons=1, nonlinearity="exponential" if table.slope else "rectified", gain=table.gain)
    model = Cascade(stages | {"readout": readout, "output": output}, [cell])
    model.about = {"simulated": True}
    return model.eval()


def _require_range(field: str, value: object, lowest: float, highest: float) -> float:
    if not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise InputError(f"{field} must be a number from {lowest:g} to {highest:g}; got {value!r}.")
    return float(value)
