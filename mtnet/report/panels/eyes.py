"""Binocular tuning: each eye alone, and the eyes in opposite directions."""

from typing import Any

import numpy as np

from mtnet.analysis.tuning.probes import covers_all_directions
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES
from mtnet.analysis.tuning.sweeps import SweepDesigner, held_fields
from mtnet.errors import InputError
from mtnet.report.panels.panel import Axis, Curves, Omitted, Series
from mtnet.report.panels.tuning import DIRECTION_TICKS, as_points, rate_axis
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.stimuli import Dots, Gratings

_COLOURS = {"both": "model", "left": "first", "right": "second"}


def eye_panels(neuron: ProbedNeuron) -> list[Curves | Omitted]:
    """Figures for a neuron whose two eyes were shown different things."""
    if not neuron.probe.shown.eyes_differ:
        return [Omitted("Binocular tuning", "The two eyes always saw the same.")]
    try:
        return [_each_eye(neuron), _opposite_motion(neuron)]
    except InputError as error:
        return [Omitted("Binocular tuning", str(error))]


def _each_eye(neuron: ProbedNeuron) -> Curves | Omitted:
    """Direction tuning through each eye and both, at the stimulus of a recorded series if there is one."""
    probe, dots, title = neuron.probe, neuron.probe.uses_dots, "Each eye"
    if reason := _why_no_directions(neuron, dots):
        return Omitted(title, reason)
    kind = "dots" if dots else "gratings"
    measured = SweepDesigner(probe, neuron.trials).measured
    recorded = [measured("direction", kind, eye=eye) for eye in ("left", "right", "both")]
    first = next(filter(None, recorded), None)
    held: dict[str, Any] = held_fields(first) if first else probe.dots if dots else probe.grating
    held = {name: value for name, value in held.items() if name not in ("eye", "direction")}
    matched = {name: held[name] for name in ("speed", *FREQUENCIES, "contrast") if name in held}
    if dots:
        # Dots in one eye have no disparity or correlation, so take those of the binocular series.
        both = measured("direction", kind, eye="both", **matched)
        binocular = held_fields(both) if both else probe.dots
        held |= {name: binocular[name] for name in ("disparity", "correlation")}
    series = []
    for eye, colour in _COLOURS.items():
        stimuli = (Dots if dots else Gratings)(direction=_directions(neuron), eye=eye, **held)
        series += _model_and_truth(neuron, eye, stimuli, colour)
        if curve := measured("direction", kind, eye=eye, **matched):
            series.append(as_points(curve, f"{eye}, measured", colour))
    return Curves(
        key="each-eye",
        title=title,
        caption=f"{kind.capitalize()} in one eye or both: {neuron.describe(held)}.",
        extrapolated=neuron.extrapolation(kind) if neuron.saw_each_eye else "No eye was stimulated alone.",
        x=Axis(neuron.axis_label("direction"), ticks=DIRECTION_TICKS),
        y=rate_axis(neuron),
        series=series,
    )


def _opposite_motion(neuron: ProbedNeuron) -> Curves | Omitted:
    """Direction tuning with the right eye's grating moving with the left eye's, and against it."""
    probe, title = neuron.probe, "Same and opposite motion"
    if reason := _why_no_directions(neuron, dots=False):
        return Omitted(title, reason)
    series = []
    for name, turn, colour in [("same", 0, "model"), ("opposite", 180, "second")]:
        pairs = probe.gratings(direction=_directions(neuron)[:, None] + [0, turn], eye=[["left", "right"]])
        series += _model_and_truth(neuron, name, pairs, colour)
    dichoptic = False
    if shown := probe.shown.gratings:
        left, right = ((shown.present & (shown.eye == eye)).any(1) for eye in ("left", "right"))
        dichoptic = (left & right).any()
    held = {name: probe.grating[name] for name in (*FREQUENCIES, "contrast")}
    return Curves(
        key="opposite-motion",
        title=title,
        caption=f"One grating in each eye ({neuron.describe(held)}), averaged over their relative phase. "
        "Opposite motion in the two eyes is motion in depth.",
        extrapolated="" if dichoptic else "The model was never fitted to a different grating in each eye.",
        x=Axis("Direction in the left eye (deg)", ticks=DIRECTION_TICKS),
        y=rate_axis(neuron),
        series=series,
    )


def _model_and_truth(neuron: ProbedNeuron, name: str, stimuli: Gratings | Dots, colour: str) -> list[Series]:
    """The model's rates for one stimulus in each of ``_directions``, and a simulated neuron's true ones."""
    directions = _directions(neuron)
    series = [
        Series(name, directions, neuron.rates(stimuli), "line" if len(directions) > 2 else "points", colour)
    ]
    if neuron.truth and np.isfinite(true := neuron.truth(stimuli)[:, 0]).all():
        series.append(Series(f"{name}, truth", directions, true, "dashed", "truth"))
    return series


def _why_no_directions(neuron: ProbedNeuron, dots: bool) -> str:
    probe = neuron.probe
    if not dots and not probe.grating:
        return probe.no_gratings
    return (
        "" if covers_all_directions(probe) or len(probe.directions) == 2 else "Too few directions were shown."
    )


def _directions(neuron: ProbedNeuron) -> np.ndarray:
    """The probe's directions, closed at 360 degrees unless there are only the two of bars."""
    directions = neuron.probe.directions
    return np.append(directions, 360) if len(directions) > 2 else directions
