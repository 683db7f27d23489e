"""The sentences that open a neuron's page. They come from its entries, so say nothing that is withheld."""

from collections.abc import Collection, Mapping

import numpy as np

from mtnet.analysis.tuning.measures import PATTERN_TEST_SECONDS
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES
from mtnet.layers.description import number
from mtnet.report.panels.tuning import panel_key
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.sections.receptive_field import motion_name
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


def opening_sentences(
    neuron: ProbedNeuron, entries: Mapping[str, Entry], filters: Sentence, panels: Collection[str]
) -> list[Sentence]:
    """Say in up to three sentences what kind of cell it is, what excites it, and what else it is tuned to.

    Args:
        entries: the neuron's entries that have a value, by key.
        filters: the sentence on its filters, which may be empty.
        panels: the keys of the panels on its page.
    """
    further = [_conflict(neuron), filters, _plaids(neuron, entries), *_other_tuning(entries)]
    sentences = [sentence for sentence in (_cell_type(neuron, entries, panels), *further) if sentence[0]]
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
        sentences.append(f"Plaids are of two gratings of {neuron.describe_plaid()}.")
    return " ".join(sentences)


def class_statements(neuron: ProbedNeuron, entries: Mapping[str, Entry]) -> list[tuple[str, str]]:
    """If the movies leave the class open, the plaids that would settle it."""
    if neuron.probe.plaid is None or _value(entries, "pattern_class") != "undecided":
        return []
    spatial, temporal, contrast = neuron.probe.plaid
    text = (
        "The movies do not decide whether this is a pattern cell, a component cell or neither. To decide, "
        f"show gratings and 120 deg plaids in 12 directions ({neuron.describe_plaid()}), each for "
        f"{PATTERN_TEST_SECONDS} s in all."
    )
    if neuron.length == "deg":
        call = f"mtnet.stimuli.protocols.pattern_test({spatial:.2g}, {temporal:.2g}, contrast={contrast:.2g})"
        text += f" `{call}` lists them, and `experiment=joint` fits them with the movies."
    return [("Class", text)]


def _cell_type(neuron: ProbedNeuron, entries: Mapping[str, Entry], panels: Collection[str]) -> Sentence:
    """Such as "A direction-selective complex cell that prefers rightward motion (0 deg) at 44 pixel/s."."""
    bars_only, oriented = len(neuron.probe.directions) == 2, "orientation" in entries
    # Simple and complex are kinds of oriented V1 cell, and an oriented field has ON and OFF parts.
    like_v1 = (oriented or bars_only) and _value(entries, "pattern_class") != "pattern"
    polarity = "" if oriented else _value(entries, "polarity")
    noun = " ".join(filter(None, [polarity, _value(entries, "cell_type") if like_v1 else "", "cell"]))
    speed, undirected = _value(entries, "speed"), ""
    if neuron.verdict.selective is False:
        biased = neuron.probe.selectivity.direction_p < SIGNIFICANCE
        undirected = f"with {'only a slight bias' if biased else 'no detectable preference'} for direction"

    if "direction" in entries:
        index = np.fmax(neuron.measures["direction_index"], neuron.probe.selectivity.direction_index)
        weakly, angle = "weakly " if index < _SELECTIVE_INDEX else "", int(entries["direction"].text)
        text = f"{weakly}direction-selective {noun} that prefers {motion_name(angle)} ({angle} deg)"
        text += f" at {speed}" if speed else ""
        figure = "speed" if bars_only else "direction"
    elif oriented:
        angle = int(entries["orientation"].text) % 180
        bars = f"{_ORIENTATIONS[round(angle / 45) % 4]} bars ({angle} deg)"
        text = f"orientation-selective {noun} that prefers {bars}, {undirected}".rstrip(", ")
        figure = "grating-direction" if "grating-direction" in panels else "direction"
    elif speed:
        text, figure = f"{noun} that prefers a speed of {speed}", "speed"
    else:
        text = f"{noun} {undirected}".strip()
        figure = "linear-filter" if polarity else "temporal-frequency" if bars_only else "direction"
    if text == "cell":
        return "", ""
    return f"{'An' if text[0] in 'oO' else 'A'} {text}.", figure


def _conflict(neuron: ProbedNeuron) -> Sentence:
    if not neuron.verdict.conflict:
        return "", ""
    alone = neuron.amount("direction", neuron.probe.selectivity.direction)
    return f"But its responses alone point to {alone}, so do not rely on the model's direction.", "direction"


def _plaids(neuron: ProbedNeuron, entries: Mapping[str, Entry]) -> Sentence:
    kind = _value(entries, "pattern_class")
    if kind == "undecided":
        return "The movies do not decide whether it is a pattern cell or a component cell.", "plaid"
    if not kind:
        return "", ""
    subject = "It" if neuron.probe.shown.gratings else "No plaids were shown, but its model"
    return f"{subject} {_CLASSES[kind]}.", "plaid"


def _other_tuning(entries: Mapping[str, Entry]) -> list[Sentence]:
    sentences = []
    if disparity := _value(entries, "disparity"):
        sentences.append((f"It prefers a disparity of {disparity}.", "disparity"))
    if half := _value(entries, "coherence_rise"):
        sentences.append((f"Its response rises with coherence, and is halfway up at {half}.", "coherence"))
    if peaks := [name for name in FREQUENCIES if name in entries and not entries[name].caution]:
        frequencies = " and ".join(_value(entries, name) for name in peaks)
        sentences.append((f"It responds best to gratings of {frequencies}.", panel_key(peaks[0])))
    for name in ("speed", "direction"):
        if name in entries and (width := _value(entries, f"{name}_width")):
            sentences.append((f"Its {name} tuning is {width} wide at half height.", panel_key(name)))
    return sentences


def _value(entries: Mapping[str, Entry], key: str) -> str:
    """An entry's text and unit; empty if it is withheld. A peak at the end of the range is said to be so."""
    if key not in entries:
        return ""
    entry = entries[key]
    text = f"{entry.text} {entry.unit}".strip()
    return f"{text} or beyond, where the stimuli end" if "still rises" in entry.caution else text
