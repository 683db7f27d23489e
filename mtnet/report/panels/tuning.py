"""Tuning curves: the model's, over the measured points and a simulated neuron's truth."""

import math

import numpy as np

from mtnet.analysis.tuning.curves import TuningCurve
from mtnet.analysis.tuning.measures import CurveShape, measured_shape
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE
from mtnet.analysis.tuning.sweeps import LOGARITHMIC, Sweep
from mtnet.layers.description import number
from mtnet.report.panels.panel import Axis, Curves, Mark, Omitted, Series
from mtnet.report.probed_neuron import ProbedNeuron

DIRECTION_TICKS = [0.0, 90.0, 180.0, 270.0, 360.0]
_TITLES = {
    "grating_direction": "Direction tuning for gratings",
    "contrast": "Contrast response",
    "coherence": "Coherence response",
    "correlation": "Binocular correlation",
}
# The panels whose keys, and titles, are not made from their sweep's name.
_KEYS = {"radius": "dot-size", "density": "dot-density", "diameter": "size"}
_STIMULI = {
    "dots": "Dots",
    "gratings": "Gratings",
    "texture": "A drifting texture with the movies' spatial spectrum",
    "patches": "A disc of grating on the field's centre, up to one that fills the frame",
}
_CONVENTIONS = {"direction": "0 is rightward and 90 upward.", "disparity": "Positive is far."}
# A measured series counts as flat unless an analysis of variance passes this level.
_ANOVA_LEVEL = 0.05


def tuning_panels(neuron: ProbedNeuron, usable: bool) -> list[Curves | Omitted]:
    """A panel for each sweep. Captions give the model's widths only if its fit is ``usable``."""
    return [
        _panel(neuron, name, sweep, usable) if isinstance(sweep, Sweep) else Omitted(_title(name), sweep)
        for name, sweep in neuron.all_sweeps.items()
    ]


def rate_axis(neuron: ProbedNeuron) -> Axis:
    """The y axis of a tuning curve."""
    spikes = neuron.counts_spikes
    return Axis(f"{'Rate' if spikes else 'Response'} ({neuron.rate_unit})", from_zero=spikes)


def panel_key(sweep: str) -> str:
    """The key of the panel that draws the sweep of this name."""
    return _KEYS.get(sweep, sweep.replace("_", "-"))


def _title(sweep: str) -> str:
    return _TITLES.get(sweep, f"{panel_key(sweep).replace('-', ' ').capitalize()} tuning")


def as_points(curve: TuningCurve, name: str = "measured", colour: str = "measured") -> Series:
    """A measured series, without a value of zero if its axis is logarithmic."""
    kept = curve.values > 0 if curve.field in LOGARITHMIC else slice(None)
    return Series(name, curve.values[kept], curve.rates[kept], "points", colour, curve.errors[kept])


def why_untuned(neuron: ProbedNeuron, sweep: Sweep) -> str:
    """Why the curve's peak and width would be those of noise; empty if they would not."""
    if sweep.field == "direction":
        oriented = neuron.probe.selectivity.orientation_p < SIGNIFICANCE and sweep.kind != "texture"
        return "" if neuron.direction_selective or oriented else neuron.verdict.reason
    if sweep.field == "speed" and neuron.verdict.selective is False:
        return neuron.verdict.reason
    if sweep.measured and (p := sweep.measured.p_flat) >= _ANOVA_LEVEL:
        return f"Its responses do not depend on {neuron.name_of(sweep.field)} beyond chance (p = {p:.2f})."
    return ""


def curve_shapes(neuron: ProbedNeuron, name: str) -> dict[str, CurveShape]:
    """A sweep's shape in the "model", in the "measured" series and in the "true" neuron, as far as known."""
    sweep = neuron.sweeps[name]
    shapes = {
        source: CurveShape(*(measures[f"{name}_{part}"] for part in CurveShape._fields))
        for source, measures in [("model", neuron.measures), ("true", neuron.true_measures)]
        if measures
    }
    has_gaps = sweep.field == "direction" and sweep.unseen
    if sweep.measured and sweep.measured.p_flat < _ANOVA_LEVEL and not has_gaps:
        shapes["measured"] = measured_shape(sweep.measured)
    return shapes


def width_unit(neuron: ProbedNeuron, field: str) -> str:
    """The unit of ``CurveShape.width``."""
    return "octaves" if field in LOGARITHMIC else neuron.unit_of(field)


def _panel(neuron: ProbedNeuron, name: str, sweep: Sweep, usable: bool) -> Curves:
    """One tuning curve: the model's rates along ``sweep``, beside any measured and true ones."""
    circular = sweep.field == "direction"

    def line(label: str, rates: np.ndarray, style: str, colour: str) -> Series:
        if circular:
            return Series(label, np.append(sweep.values, 360), np.append(rates, rates[0]), style, colour)
        return Series(label, sweep.values, rates, style, colour)

    series = [line("model", neuron.rates(sweep.stimuli()), "line", "model")]
    if neuron.truth and np.isfinite(true := neuron.truth(sweep.stimuli())[:, 0]).all():
        series.append(line("truth", true, "dashed", "truth"))
    if control := sweep.control:
        values = sweep.values[control.covered]
        rates = neuron.rates(sweep.stimuli(values, **control.changes))
        series.append(Series(control.name, values, rates, "dashed", "guide"))
        if control.measured:
            series.append(as_points(control.measured, f"{control.name}, measured", "guide"))
    held = neuron.describe(sweep.held)
    if sweep.kind == "texture":
        held = held.replace("contrast", "RMS contrast")
    sentences = [f"{_STIMULI[sweep.kind]}: {held}.", _CONVENTIONS.get(sweep.field, "")]
    if sweep.measured:
        series.append(as_points(sweep.measured))
        sentences.append("Points are the mean and standard error over all trials, training ones too.")
    untuned = why_untuned(neuron, sweep)
    sentences.append(untuned or _width_sentence(neuron, name, usable))
    if untuned and circular and neuron.verdict.selective is False:
        sentences.append("Do not read a preference from the model's curve.")
    marks = []
    if name == "direction" and neuron.direction_selective and not sweep.measured:
        marks.append(Mark("responses alone", neuron.probe.selectivity.direction))
    after_movies = neuron.probe.from_movies and sweep.kind != "dots"
    axis = Axis(neuron.axis_label(sweep.field), sweep.field in LOGARITHMIC, shaded=sweep.unseen)
    axis.ticks = DIRECTION_TICKS if circular else None
    axis.shaded_label = "beyond the movies" if after_movies else "not shown"
    return Curves(
        key=panel_key(name),
        title=_title(name),
        caption=" ".join(filter(None, sentences)),
        extrapolated=neuron.extrapolation(sweep.kind),
        x=axis,
        y=rate_axis(neuron),
        series=series,
        marks=marks,
    )


def _width_sentence(neuron: ProbedNeuron, name: str, usable: bool) -> str:
    """The width at half height; or, for a curve that falls on one side alone, where it passes half height."""
    field = neuron.sweeps[name].field
    shapes = curve_shapes(neuron, name)
    if not usable:
        del shapes["model"]
    wordings = [
        ("width", "Full width at half height:", width_unit(neuron, field)),
        ("rise", "Within the data's range, it rises through half height at", neuron.unit_of(field)),
        ("fall", "Within the data's range, it falls through half height at", neuron.unit_of(field)),
    ]
    sentences = []
    for part, wording, unit in wordings:
        amounts = []
        for source, shape in list(shapes.items()):
            if math.isfinite(value := getattr(shape, part)):
                amounts.append(f"{number(value, 2)} {unit}".strip() + f" ({source})")
                del shapes[source]
        if amounts:
            sentences.append(f"{wording} {', '.join(amounts)}.")
    return " ".join(sentences)
