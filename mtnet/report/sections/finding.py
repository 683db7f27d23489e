"""The sentences that open a neuron's page. They come from its cells, so say nothing that is withheld."""

from collections.abc import Collection, Mapping

import numpy as np

from mtnet.analysis.tuning.preferences import PATTERN_TEST_SECONDS
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES
from mtnet.layers.description import number
from mtnet.report.panels.tuning import panel_key
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.sections.receptive_field import MOTIONS
from mtnet.report.table import Entry

# A sentence, and the key of the panel that backs it.
Sentence = tuple[str, str]

# The usual criterion for "direction selective": the best direction gives twice the response of the opposite.
_SELECTIVE_INDEX = 0.5
_ORIENTATIONS = ("horizontal", "oblique", "vertical", "oblique")
_CLASSES = {
    "pattern": "follows the motion of a whole plaid, as a pattern cell does",
    "component": "follows each grating of a plaid, as a component cell does",
    "unclassified": "is neither a pattern cell nor a component cell",
}


def finding(
    neuron: ProbedNeuron, cells: Mapping[str, Entry], filters: Sentence, panels: Collection[str]
) -> list[Sentence]:
    """What kind of cell it is, what excites it, and what it does with plaids or with another field.

    Args:
        cells: those that have a value, by key.
        filters: the sentence on its filters, which may be empty.
        panels: the keys of the panels on its page.
    """
    further = [_conflict(neuron), filters, _plaids(neuron, cells), *_other_fields(neuron, cells)]
    sentences = [sentence for sentence in (_identity(neuron, cells, panels), *further) if sentence[0]]
    return [(text, key if key in panels else "") for text, key in sentences[:3]]


def probe_sentence(neuron: ProbedNeuron) -> str:
    """Which stimuli the neuron's numbers come from."""
    probe, sentences = neuron.probe, []
    if texture := probe.texture:
        sentences.append(
            "Motion tuning is the model's for a drifting texture with the movies' spatial spectrum, "
            f"at an RMS contrast of {number(texture.best.contrast, 2)}."
        )
    elif probe.uses_dots:
        sentences.append(f"Motion tuning is the model's for dots ({neuron.describe(probe.dots)}).")
    if probe.grating:
        subject = "The other tuning is for" if sentences else "The tuning is the model's for"
        where = ", where the movies had power" if probe.from_movies else ""
        sentences.append(f"{subject} gratings about its best{where} ({neuron.describe(probe.grating)}).")
    if probe.plaid and neuron.pattern:
        parts = neuron.describe(dict(zip((*FREQUENCIES, "contrast"), probe.plaid, strict=True)))
        sentences.append(f"Plaids are of two gratings of {parts}.")
    return " ".join(sentences)


def class_statements(neuron: ProbedNeuron, cells: Mapping[str, Entry]) -> list[tuple[str, str]]:
    """If the movies leave the class open, the plaids that would settle it."""
    if (
        neuron.probe.plaid is None
        or "pattern_class" not in cells
        or cells["pattern_class"].text != "undecided"
    ):
        return []
    spatial, temporal, contrast = neuron.probe.plaid
    parts = {"spatial_frequency": spatial, "temporal_frequency": temporal, "contrast": contrast}
    text = (
        "The movies do not decide whether this is a pattern cell, a component cell or neither. To decide, "
        f"show gratings and 120 deg plaids in 12 directions ({neuron.describe(parts)}), each for "
        f"{PATTERN_TEST_SECONDS} s in all."
    )
    if neuron.length == "deg":
        call = f"mtnet.stimuli.protocols.pattern_test({spatial:.2g}, {temporal:.2g}, contrast={contrast:.2g})"
        text += f" `{call}` lists them, and `experiment=joint` fits them with the movies."
    return [("Class", text)]


def _identity(neuron: ProbedNeuron, cells: Mapping[str, Entry], panels: Collection[str]) -> Sentence:
    """Such as "A direction-selective complex cell that prefers rightward motion (0 deg) at 44 pixel/s."."""
    bars, selective = len(neuron.probe.directions) == 2, "direction" in cells
    # Simple and complex are kinds of oriented V1 cell, and an oriented field has ON and OFF parts.
    oriented = "orientation" in cells
    pattern = "pattern_class" in cells and cells["pattern_class"].text == "pattern"
    kind = cells["cell_type"].text if "cell_type" in cells and (oriented or bars) and not pattern else ""
    polarity = cells["polarity"].text if "polarity" in cells and not oriented else ""
    noun = " ".join(filter(None, [polarity, kind, "cell"]))
    speed = _value(cells, "speed")
    if selective:
        index = np.fmax(neuron.measures["direction_index"], neuron.probe.selectivity.direction_index)
        weak = bool(index < _SELECTIVE_INDEX)
        direction = cells["direction"]
        motion = f"{MOTIONS[round(float(direction.text) / 45) % 8]} ({direction.text} deg)"
        subject = f"{'weakly ' * weak}direction-selective {noun}"
        predicate = f"that prefers {motion}{f' at {speed}' if speed else ''}"
        figure = "speed" if bars else "direction"
    else:
        biased = neuron.probe.selectivity.direction_p < SIGNIFICANCE
        lacking = " only a slight bias for direction" if biased else " no detectable preference for direction"
        lacking *= neuron.verdict.selective is False
        subject, predicate, figure = noun, f"with{lacking}" * bool(lacking), "direction"
        if oriented:
            angle = round(float(cells["orientation"].text)) % 180
            subject = f"orientation-selective {noun}"
            predicate = f"that prefers {_ORIENTATIONS[round(angle / 45) % 4]} bars ({angle} deg)"
            predicate += f", with{lacking}" * bool(lacking)
            figure = "grating-direction" if "grating-direction" in panels else "direction"
        elif speed:
            predicate, figure = f"that prefers a speed of {speed}", "speed"
        elif polarity or bars:
            figure = "linear-filter" if polarity else "temporal-frequency"
    if subject == "cell" and not predicate:
        return "", ""
    article = "An" if subject[0] in "oO" else "A"
    return f"{article} {subject} {predicate}".strip() + ".", figure


def _conflict(neuron: ProbedNeuron) -> Sentence:
    if not neuron.verdict.conflict:
        return "", ""
    alone = neuron.amount("direction", neuron.probe.selectivity.direction)
    return f"But its responses alone point to {alone}, so do not rely on the model's direction.", "direction"


def _plaids(neuron: ProbedNeuron, cells: Mapping[str, Entry]) -> Sentence:
    kind = cells["pattern_class"].text if "pattern_class" in cells else ""
    if kind == "undecided":
        return "The movies do not decide whether it is a pattern cell or a component cell.", "plaid"
    if not kind:
        return "", ""
    subject = "It" if neuron.probe.shown.gratings else "No plaids were shown, but its model"
    return f"{subject} {_CLASSES[kind]}.", "plaid"


def _other_fields(neuron: ProbedNeuron, cells: Mapping[str, Entry]) -> list[Sentence]:
    sentences = []
    if disparity := _value(cells, "disparity"):
        sentences.append((f"It prefers a disparity of {disparity}.", panel_key("disparity")))
    if half := _value(cells, "coherence_rise"):
        sentences.append(
            (f"Its response rises with coherence, and is halfway up at {half}.", panel_key("coherence"))
        )
    if peaks := {
        name: text
        for name in FREQUENCIES
        if name in cells and not cells[name].caution and (text := _value(cells, name))
    }:
        at = " and ".join(peaks.values())
        sentences.append((f"It responds best to gratings of {at}.", panel_key(next(iter(peaks)))))
    for name in ("speed", "direction"):
        if name in cells and (width := _value(cells, f"{name}_width")):
            sentences.append((f"Its {name} tuning is {width} wide at half height.", panel_key(name)))
    return sentences


def _value(cells: Mapping[str, Entry], key: str) -> str:
    """With its unit; empty if it is withheld. A peak at the end of the range is said to be there."""
    if key not in cells:
        return ""
    cell = cells[key]
    text = f"{cell.text} {cell.unit}".strip()
    return f"{text} or beyond, where the stimuli end" if "still rises" in cell.caution else text
