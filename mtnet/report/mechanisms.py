"""A neuron's fitted stages, in plain words and as a table of parameters."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch

from mtnet.analysis.probes import goes_all_round
from mtnet.errors import InputError
from mtnet.layers import Activity, FactoredReadout, Normalization, Output, Quantity
from mtnet.layers.formulas.disparity import DisparityEnergy
from mtnet.layers.formulas.separable import TemporalNormalization
from mtnet.layers.formulas.von_mises import ChannelNormalization
from mtnet.layers.signals import Input
from mtnet.layers.switched import GlobalNormalization
from mtnet.report.probed_neuron import Subject, number

_MOST_LISTED = 6
_BINOCULAR = ("dominance", "right_gain", "interocular", "turn")
_SAME_EYES = "not constrained: the eyes always saw the same"
_TUNED, _UNTUNED = "its own activity (tuned)", "all units together (untuned)"
_CONSTANT = "a constant (semisaturation)"
_ORDERS = {
    "opponency_first": "Opponency acts within each eye, before the eyes are mixed.",
    "mixing_first": "The eyes are mixed before opponency acts.",
    "undecided": "The data do not tell whether opponency acts before or after the eyes are mixed.",
}


class Statement(NamedTuple):
    term: str
    text: str


class Parameter(NamedTuple):
    name: str
    value: str
    unit: str
    note: str


@torch.no_grad()
def statements(
    subject: Subject, sample: Input | None, population: int, circuit: Mapping[str, Any]
) -> list[Statement]:
    """What each stage does.

    Args:
        sample: of the training stimuli.
        population: how many neurons share the front end.
        circuit: the neuron's row of ``about["binocular"]``, or nothing.
    """
    found: list[Statement] = []
    signal: Any = sample
    for stage in subject.model.stages.values():
        shared = population > 1 and "neurons" not in getattr(stage, "options", {})
        for term, text, quantity in _about(stage, signal, subject):
            if term == "Opponency" and math.isnan(circuit.get("opponency", 0.0)):
                text = "Unknown: these stimuli cannot tell its strength."
            elif not quantity.raw.requires_grad:
                text += " This was held fixed, not fitted."
            elif shared:
                text += f" All {population} neurons share this stage, so it describes them as a group."
            found.append(Statement(term, text))
        signal = None if sample is None else stage(signal)
    return [*found, *_eyes(subject, circuit)]


def parameters(subject: Subject) -> list[Parameter]:
    """Every parameter of the neuron's model; a long one is given by its range."""
    rows = []
    for name, quantity in subject.model.quantities().items():
        values = quantity().detach().cpu().numpy().ravel()
        text = ", ".join(map(number, values[:_MOST_LISTED]))
        if len(values) > _MOST_LISTED:
            text = f"{len(values)} values from {number(values.min())} to {number(values.max())}"
        note = "" if quantity.raw.requires_grad else "held fixed"
        if name.endswith(_BINOCULAR) and not subject.probe.shown.eyes_differ:
            note = _SAME_EYES
        angle = name.endswith(("orientation", "turn", "phase_disparity"))
        rows.append(
            Parameter(
                name, text, quantity.unit if angle else quantity.unit.replace("deg", subject.length), note
            )
        )
    return rows


def _about(stage: Any, signal: Any, subject: Subject) -> Iterator[tuple[str, str, Quantity]]:
    """A term, its sentence, and the parameter whose freezing would make it an assumption."""
    if text := _normalization(stage, signal, subject.length):
        yield "Normalization", text, stage.semisaturation
    for name in ("strength", "opponency"):
        if isinstance(strength := getattr(stage, name, None), Quantity):
            text = f"A V1 unit loses {_one(strength):.0%} of the opposite direction's activity."
            yield "Opponency", text, strength
    if isinstance(stage, FactoredReadout) and subject.probe.shown.movies:
        yield "Receptive field", _pooling(stage, subject), stage.centre.centre
    if isinstance(stage, Output):
        yield "Output", _output(stage, subject), stage.gain


def _normalization(stage: Any, signal: Any, length: str) -> str:
    if isinstance(stage, GlobalNormalization):
        return _shares({_UNTUNED: 1.0, _CONSTANT: _one(stage.semisaturation)})
    if isinstance(stage, TemporalNormalization):
        return (
            f"The response is divided by {number(_one(stage.semisaturation), 2)} plus a share for each "
            f"grating, which falls from 1 for a static one to {_one(stage.floor):.2f} at "
            f"{number(stage.highest)} Hz."
        )
    if isinstance(stage, DisparityEnergy):
        return (
            f"A V1 unit is divided by {number(_one(stage.semisaturation), 2)}, plus {_one(stage.tuned):.2f} "
            f"times its own amplitude, {_one(stage.interocular):.2f} times the other eye's, and "
            f"{_one(stage.untuned):.2f} times the mean energy. The training stimuli give amplitudes near 1."
        )
    if not isinstance(stage, Normalization | ChannelNormalization) or not isinstance(signal, Activity):
        return ""
    typical = float(signal.values.mean())
    if isinstance(stage, ChannelNormalization):
        tuned, untuned, constant = (alpha.item() for alpha in stage.alphas())
        return _shares(
            {_TUNED: tuned * typical, _UNTUNED: untuned * typical, _CONSTANT: constant * stage.reference}
        )
    pools = {_TUNED: _one(stage.tuned) * typical, _UNTUNED: _one(stage.untuned) * typical}
    if stage.has_local_pool:
        pools[f"units nearby (an SD of {number(_one(stage.radius), 2)} {length})"] = (
            _one(stage.local) * typical
        )
    return _shares(pools | {_CONSTANT: _one(stage.semisaturation)})


def _shares(pools: Mapping[str, float]) -> str:
    shares = [f"{size / sum(pools.values()):.0%} {name}" for name, size in pools.items()]
    listed = f"{', '.join(shares[:-1])} and {shares[-1]}"
    return f"At the training stimuli's mean activity, a V1 unit's divisor is {listed}."


def _pooling(stage: FactoredReadout, subject: Subject) -> str:
    strongest = int(stage.centre.what()[0].flatten(1).norm(dim=1).argmax())
    centre, width = (part()[0, strongest].tolist() for part in (stage.centre.centre, stage.centre.width))
    geometry = subject.probe.shown.movies[0].geometry
    axes = [
        f"{name} = {middle:.1f} (SD {number(spread, 2)})"
        for name, middle, spread, pixels in zip(
            "xy", centre, width, (geometry.width, geometry.height), strict=True
        )
        if pixels > 1
    ]
    place = " and ".join(axes) or "the one pixel"
    return f"It pools V1 units around {place}, in {subject.length} from the frame's centre."


def _eyes(subject: Subject, circuit: Mapping[str, Any]) -> Iterator[Statement]:
    """The eyes' weights trade off against each other, so only what the data can separate is told."""
    probe = subject.probe
    if not probe.shown.eyes_differ:
        yield Statement("Eye balance", "Unknown: the two eyes always saw the same.")
        return
    sentences = []
    if math.isfinite(circuit.get("balance", math.nan)):
        sentences.append(f"The right eye drives it {circuit['balance']:.2f} times as strongly as the left.")
    if probe.grating or probe.dots:
        with suppress(InputError):
            directions = probe.directions if goes_all_round(probe) else probe.moving().direction.ravel()
            left, right = (
                subject.rates(probe.moving(direction=directions, eye=eye)).max() for eye in ("left", "right")
            )
            sentences.append(
                f"Alone, the left eye gives up to {left:.0f} spikes/s and the right {right:.0f}."
            )
    if math.isfinite(circuit.get("turn", math.nan)):
        sentences.append(f"The right eye's preferred direction is turned by {circuit['turn']:.0f} deg.")
    if sentences:
        yield Statement("Eye balance", " ".join(sentences))
    if order := _ORDERS.get(circuit.get("order", "")):
        if math.isfinite(own := circuit["dominance"]):
            order += f" A V1 unit takes {own:.0%} of its input from its own eye."
        yield Statement("Binocular mixing", order)


def _output(stage: Output, subject: Subject) -> str:
    if stage.nonlinearity == "softplus":
        shape = f"a soft threshold and a power of {_one(stage.exponent):.2f}"
    else:
        shape = "an exponential" if stage.nonlinearity == "exponential" else "a threshold"
    text = f"The summed input passes through {shape}."
    if subject.probe.grating or subject.probe.dots:
        blank = subject.rates(subject.probe.moving(contrast=0.0))[0]
        text += f" On a blank screen the model fires {blank:.1f} spikes/s."
    return text


def _one(quantity: Quantity) -> float:
    return float(np.mean(quantity().detach().cpu().numpy()))
