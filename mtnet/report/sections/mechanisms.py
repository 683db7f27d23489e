"""A neuron's fitted stages, in words and as a table of parameters.

A stage may speak of a mechanism only if a refit without it (``mtnet ablate``) predicts the neuron worse.
"""

import copy
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import torch

from mtnet.analysis.comparison import is_significant_loss
from mtnet.analysis.tuning.measures import blank_rate
from mtnet.analysis.tuning.probes import covers_all_directions
from mtnet.errors import InputError
from mtnet.layers.chain import Chain, nested_chains, statements_of
from mtnet.layers.description import NeuronView, Statement, number
from mtnet.layers.neuron_mask import NeuronMask
from mtnet.layers.quantity import Length, Quantity
from mtnet.layers.signals import Input
from mtnet.layers.stage import Stage
from mtnet.models import Cascade
from mtnet.report.probed_neuron import ProbedNeuron

_MAX_LISTED = 6
_ORDERS = {
    "opponency_first": "Opponency acts within each eye, before the eyes are mixed.",
    "mixing_first": "The eyes are mixed before opponency acts.",
    "undecided": "The data do not tell whether opponency acts before or after the eyes are mixed.",
}


class Parameter(NamedTuple):
    """One row of the table of a neuron's fitted parameters, as text."""

    name: str
    value: str
    unit: str
    note: str


@dataclass(frozen=True)
class Evidence:
    """What is known of one neuron's mechanisms.

    Attributes:
        removable: the mechanisms that ``mtnet ablate`` can test.
        refits: the rows of ``ablate`` for this neuron, by mechanism.
        splits: the names of the splits that the recording has.
        doubt: why the neuron's model cannot be interpreted, as a clause; empty if it can.
    """

    removable: Sequence[str] = ()
    refits: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    splits: Sequence[str] = ()
    doubt: str = ""

    def tested(self, mechanism: str) -> bool:
        """Whether a refit without it was scored on data that had no part in the fit."""
        return mechanism in self.refits and self.refits[mechanism].get("split") != "validation"

    def shows(self, mechanism: str) -> bool:
        """Whether the neuron may be said to have it."""
        return self.tested(mechanism) and is_significant_loss(self.refits[mechanism]) and not self.doubt

    def verdict(self, mechanism: str) -> str:
        """The result of a ``tested`` mechanism's refit, in words."""
        row = self.refits[mechanism]
        if self.doubt or row["loss"] is None or row["error"] is None:
            reason = self.doubt or "too little was held out"
            return f"The data do not tell whether it needs {mechanism}: {reason}."
        unit = f"bits per {row.get('per', 'spike')}"
        cost = f"{row['loss']:.4f} ± {row['error']:.4f} {unit} of held-out likelihood"
        if self.shows(mechanism):
            return f"Refitting without {mechanism} costs {cost}."
        return f"The data do not tell: refitting without {mechanism} costs {cost}, which shows no need of it."

    def untested_line(self) -> str:
        """The mechanisms that are not ``tested``, and the command that tests them; or nothing."""
        names = [one for one in self.removable if not self.tested(one)]
        if not names:
            return ""
        options = (
            "" if names == list(self.removable) else "".join(f" --stage {shlex.quote(one)}" for one in names)
        )
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        text = f"`mtnet ablate RUN{options}` tests whether the neuron needs {listed}."
        if any(one in self.refits for one in names):
            text += " An earlier test was on the validation data, which also guided the fit."
        return text


@torch.no_grad()
def stage_statements(
    model: Cascade, name: str, neuron: ProbedNeuron, sample: Input | None, evidence: Evidence
) -> list[tuple[str, str]]:
    """Return (term, sentence) for each stage of the model's neuron ``name``, as far as ``evidence`` allows.

    ``sample`` is a few of the training stimuli.
    """
    probe = neuron.probe
    sharing_front_end = len(model.neurons) if model.chain()[0].chain_of(0) is None else 1
    circuit = {row["neuron"]: row for row in model.about.get("binocular", [])}.get(name, {})
    saw_blanks = probe.shown.has_blanks and neuron.counts_spikes and (probe.grating or probe.dots)
    on_blank = (lambda: float(blank_rate(probe.respond, probe)[0])) if saw_blanks else None
    view = NeuronView(sample, neuron.length, probe.shown.geometry, sharing_front_end, circuit, on_blank)
    stages = supported_statements(neuron.own_model.stages, view, evidence)
    return [*stages, *_eye_statements(neuron, circuit, evidence)]


def parameter_rows(neuron: ProbedNeuron) -> list[Parameter]:
    """Every parameter of the neuron's model; a long one is given by its range."""
    rows, stages = [], neuron.own_model.chain(nested=True)
    binocular = [part for stage in stages for name, part in stage.named_modules() if name in stage.binocular]
    for name, quantity in neuron.own_model.quantities().items():
        values = quantity().detach().cpu().numpy().ravel()
        text = ", ".join(map(number, values[:_MAX_LISTED]))
        if len(values) > _MAX_LISTED:
            text = f"{len(values)} values from {number(values.min())} to {number(values.max())}"
        note = "" if quantity.raw.requires_grad else "held fixed"
        if quantity in binocular and not neuron.probe.shown.eyes_differ:
            note = "not constrained: the eyes always saw the same"
        rows.append(Parameter(name, text, unit_of_quantity(quantity, neuron.length, neuron.rate_unit), note))
    return rows


def unit_of_quantity(quantity: Quantity, length: str, rate_unit: str) -> str:
    """A parameter's unit, where distances are in ``length`` and rates in ``rate_unit``."""
    return length if isinstance(quantity, Length) else quantity.unit.replace("spikes/s", rate_unit)


def _eye_statements(
    neuron: ProbedNeuron, circuit: Mapping[str, Any], evidence: Evidence
) -> Iterator[tuple[str, str]]:
    """Describe the balance and mixing of the eyes. ``circuit`` is the neuron's row of ``about["binocular"]``.

    The eyes' weights trade off against each other, so only what the data can separate is told.
    """
    probe = neuron.probe
    if not probe.shown.eyes_differ:
        yield "Eye balance", "Unknown: the two eyes always saw the same."
        return
    sentences = []
    if math.isfinite(circuit.get("balance", math.nan)):
        sentences.append(f"The right eye drives it {circuit['balance']:.2f} times as strongly as the left.")
    if neuron.saw_each_eye and (probe.grating or probe.dots):
        with suppress(InputError):
            directions = (
                probe.directions if covers_all_directions(probe) else probe.trials().direction.ravel()
            )
            left, right = (
                neuron.rates(probe.trials(direction=directions, eye=eye)).max() for eye in ("left", "right")
            )
            sentences.append(
                f"Alone, the left eye gives up to {left:.0f} {neuron.rate_unit} and the right {right:.0f}."
            )
    if math.isfinite(circuit.get("turn", math.nan)):
        sentences.append(f"The right eye's preferred direction is turned by {circuit['turn']:z.0f} deg.")
    if sentences:
        yield "Eye balance", " ".join(sentences)
    if evidence.shows("mixing") and circuit.get("order") in _ORDERS:
        order = _ORDERS[circuit["order"] if evidence.shows("opponency") else "undecided"]
        if math.isfinite(own := circuit["dominance"]):
            order += f" A V1 unit takes {own:.0%} of its input from its own eye."
        yield "Binocular mixing", order


def supported_statements(chain: Chain, neuron: NeuronView, evidence: Evidence) -> list[tuple[str, str]]:
    """The stages' sentences, with a verdict in place of each disproven one, and none on what is untested."""
    mentioned: set[str] = set()

    def supported(stage: Stage, name: str, view: NeuronView) -> list[Statement]:
        lines = []
        for line, claimed in _statements_with_mechanisms(stage, name, view, evidence.removable):
            mentioned.update(one for one in claimed if len(claimed) == 1)
            lines += _apply_evidence(line, claimed, stage, evidence)
        return lines

    # Containers ask their own stages, so the filter has to sit on each stage of a copy.
    filtered = copy.deepcopy(chain)
    for copies, originals in zip(nested_chains(filtered), nested_chains(chain), strict=True):
        for name, stage in originals.items():
            if not stage.chains():
                copies[name].statements = partial(supported, stage)  # type: ignore[method-assign]
    lines = list(statements_of(filtered, neuron))
    unmentioned = [one for one in evidence.removable if one not in mentioned and evidence.tested(one)]
    return lines + [(_heading(one), evidence.verdict(one)) for one in unmentioned]


def _statements_with_mechanisms(
    stage: Stage, name: str, neuron: NeuronView, removable: Sequence[str]
) -> list[tuple[Statement, list[str]]]:
    """Each of a stage's sentences, and the mechanisms that it is about.

    That is the one in its heading; or else those without which the stage would not say it; or, if the
    stage says the same without any of them, all that have ``neutral`` values.
    """
    lines = stage.statements(name, neuron)
    own = [one for one in stage.mechanisms(name) if one in removable] if lines else []
    unnamed = [line for line in lines if line.term not in map(_heading, own)]
    remaining = {one: _texts_without(stage, one, name, neuron) for one in own} if unnamed else {}
    pairs = []
    for line in lines:
        mechanisms = (
            [one for one in own if _heading(one) == line.term]
            or [one for one in own if line.text not in remaining[one]]
            or [one for one in own if one in stage.neutral and len(remaining[one]) == len(unnamed)]
        )
        pairs.append((line, mechanisms))
    return pairs


def _texts_without(stage: Stage, mechanism: str, name: str, neuron: NeuronView) -> list[str]:
    reduced = copy.deepcopy(stage).without(mechanism)
    return [] if reduced is None else [line.text for line in reduced.statements(name, neuron)]


def _apply_evidence(
    line: Statement, claimed: Sequence[str], stage: Stage, evidence: Evidence
) -> list[Statement]:
    """Return the line with its verdicts if the refits support it, the verdict alone if not, or nothing."""
    masks = [part for part in stage.modules() if isinstance(part, NeuronMask)]
    # Of a part that the neuron lacks, the stage says only that the validation data dropped it.
    if not claimed or (masks and not any(mask.any_used for mask in masks)):
        return [line]
    if all(map(evidence.shows, claimed)):
        return [line._replace(text=" ".join([line.text, *map(evidence.verdict, claimed)]))]
    if not any(map(evidence.tested, claimed)):
        return []
    several = f"It is described once refits show {' and '.join(claimed)}."
    text = several if len(claimed) > 1 else evidence.verdict(claimed[0])
    if "validation" in evidence.splits and any(mask.is_optional for mask in masks):
        text = f"The validation data kept this part for the neuron. {text}"
    return [Statement(line.term, text)]


def _heading(mechanism: str) -> str:
    return mechanism.replace("_", " ").capitalize()
