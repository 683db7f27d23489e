"""The plaid matrix, and the plaid tuning curve beside its pattern and component predictions."""

from typing import Any

import numpy as np

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.measures import PATTERN_TEST_SECONDS, blank_rate, pattern_rates
from mtnet.analysis.tuning.pattern import pattern_index
from mtnet.analysis.tuning.probes import covers_all_directions
from mtnet.errors import InputError
from mtnet.report.panels.panel import Axis, Curves, Map, Omitted, Panel, Series
from mtnet.report.panels.tuning import DIRECTION_TICKS, rate_axis
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.stimuli.protocols import even_directions, plaid_matrix

_DIRECTIONS = even_directions(12)


def plaid_panels(neuron: ProbedNeuron) -> list[Panel | Omitted]:
    """Return the two figures for a neuron that is direction selective, or was shown plaids."""
    probe = neuron.probe
    measured = _measured_points(neuron) if probe.plaid else None
    reason = why_no_plaids(neuron)
    if probe.plaid is None or (reason and not measured):
        return [Omitted("Plaid matrix and pattern index", reason)]
    return [_tuning_curves(neuron, measured), _matrix(neuron, *probe.plaid)]


def why_no_plaids(neuron: ProbedNeuron) -> str:
    """Why the neuron's response to plaids cannot be classed; empty if it can."""
    probe = neuron.probe
    if neuron.verdict.reason or not probe.grating:
        return probe.no_gratings or neuron.verdict.reason
    if not covers_all_directions(probe):
        return "Plaids need motion in all directions, and the neuron was not shown that."
    return "" if probe.plaid else "The movies had no power at the gratings that drift at its speed."


def plaid_extrapolation(neuron: ProbedNeuron) -> str:
    """Why its rates for plaids are extrapolated; empty after plaids, or after movies with power at them."""
    gratings = neuron.probe.shown.gratings
    if gratings is not None and gratings.present.sum(1).max() < 2 and not neuron.probe.movie:
        return "The model was fitted to single gratings, never to sums of them."
    return neuron.extrapolation("gratings")


def _matrix(neuron: ProbedNeuron, spatial: float, temporal: float, contrast: float) -> Map:
    eyes = (neuron.probe.grating["eye"],) * 2
    pairs = plaid_matrix(spatial, temporal, contrast=min(contrast, 0.5), eyes=eyes)
    # The order of the two gratings changes nothing, so half the matrix will do.
    first, second = np.triu_indices(len(_DIRECTIONS))
    matrix = np.empty((len(_DIRECTIONS), len(_DIRECTIONS)))
    matrix[first, second] = matrix[second, first] = neuron.rates(pairs[first * len(_DIRECTIONS) + second])
    return Map(
        key="plaid-matrix",
        title="Plaid matrix",
        caption=f"The model's rate for every pair of gratings ({neuron.describe_plaid()}). A component cell "
        "gives a cross; a pattern cell, a ridge across the diagonal.",
        extrapolated=plaid_extrapolation(neuron),
        x=Axis("First grating (deg)", ticks=DIRECTION_TICKS),
        y=Axis("Second grating (deg)", ticks=DIRECTION_TICKS),
        columns=_DIRECTIONS,
        rows=_DIRECTIONS,
        values=matrix,
        label=rate_axis(neuron).label,
    )


def _tuning_curves(neuron: ProbedNeuron, measured: Series | None) -> Curves:
    """Direction tuning for gratings and plaids, with what a component cell would give for plaids."""
    probe = neuron.probe
    rates: Any = pattern_rates(probe.respond, probe)
    grating, plaid = rates[..., 0]
    # The sum of two responses holds the baseline twice. If that is unknown, the lowest rate stands in.
    baseline = blank_rate(probe.respond, probe)[0] if probe.shown.has_blanks else grating.min()
    component = np.maximum(np.roll(grating, 2) + np.roll(grating, -2) - baseline, 0)
    curves = [
        ("model", plaid, "line", "model"),
        ("if pattern", grating, "dashed", "first"),
        ("if component", component, "dashed", "second"),
    ]
    if neuron.truth and (true := pattern_rates(neuron.truth, probe)) is not None and np.isfinite(true).all():
        curves.append(("truth", true[1, :, 0], "dashed", "truth"))
    around = np.append(_DIRECTIONS, 360)
    series = [Series(name, around, np.append(y, y[0]), style, colour) for name, y, style, colour in curves]
    caption = f"Two gratings 120 deg apart ({neuron.describe_plaid()})."
    if index := neuron.pattern:
        caption += (
            f" With {PATTERN_TEST_SECONDS} s of spikes a stimulus the model would give, on average, "
            f"Zp {index.zp[0]:.1f} and Zc {index.zc[0]:.1f}: a pattern index of {index.index[0]:.1f}."
        )
        caption += _measured_index(neuron)
    return Curves(
        key="plaid",
        title="Plaid tuning",
        caption=caption,
        extrapolated=plaid_extrapolation(neuron),
        x=Axis("Direction of the plaid (deg)", ticks=DIRECTION_TICKS),
        y=rate_axis(neuron),
        series=[*series, measured] if measured else series,
    )


def _measured_points(neuron: ProbedNeuron) -> Series | None:
    """The neuron's mean rate by direction for the probe's 120-degree plaids, if it was shown them."""
    block = neuron.trials.get("gratings")
    if block is None:
        return None
    plaids: Any = block.stimulus
    rates = block.responses[:, 0] / block.seconds
    fields = np.stack([plaids.spatial_frequency, plaids.temporal_frequency, plaids.contrast], axis=-1)
    alike = np.isclose(fields, np.array(neuron.probe.plaid)).all(-1)
    alike &= plaids.present & (plaids.eye == neuron.probe.grating["eye"])
    pairs = (plaids.present.sum(1) == 2) & (alike.sum(1) == 2) & ~np.isnan(rates)
    # The unit vectors of two directions 120 degrees apart add up to a unit vector along the plaid's.
    total = np.where(plaids.present, np.exp(1j * np.deg2rad(np.nan_to_num(plaids.direction))), 0).sum(1)
    chosen = pairs & np.isclose(np.abs(total), 1, atol=0.01)
    if not chosen.any():
        return None
    directions = np.angle(total[chosen], deg=True).round(1) % 360
    distinct = np.unique(directions)
    statistics = [repeat_statistics(rates[chosen][directions == direction]) for direction in distinct]
    mean, variance, repeats = np.array(statistics).T
    return Series("measured", distinct, mean, "points", "measured", np.sqrt(variance / repeats))


def _measured_index(neuron: ProbedNeuron) -> str:
    try:
        index = pattern_index(neuron.trials["gratings"], resamples=0).index[0]
    except (KeyError, InputError):
        return ""
    return f" The neuron's own trials give {index:.1f}." if np.isfinite(index) else ""
