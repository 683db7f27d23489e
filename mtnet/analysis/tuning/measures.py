"""The numbers that summarize a neuron's tuning: direction, speed, pattern index, and each curve's shape.

They are measured with the neuron's ``Probe`` on any ``Responder``, such as the fitted model or a simulated
neuron's truth. Arrays have one value for each of its outputs, and NaN where the stimuli shown cannot tell.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtnet.analysis.tuning.curves import (
    TuningCurve,
    direction_index,
    direction_width,
    half_height_crossings,
    local_peak,
    orientation_selectivity,
    preferred_direction,
    preferred_orientation,
    preferred_value,
)
from mtnet.analysis.tuning.pattern import PatternIndex, pattern_index_of_curves
from mtnet.analysis.tuning.probes import Probe, covers_all_directions, log_spaced, speed_span
from mtnet.analysis.tuning.responders import Responder
from mtnet.analysis.tuning.selectivity import MIN_DIRECTION_INDEX, SIGNIFICANCE
from mtnet.analysis.tuning.sweeps import LOGARITHMIC, Sweep
from mtnet.stimuli.protocols import pattern_test

# The index grows without limit as noise falls, so a model's is that of a stated, usual experiment.
PATTERN_TEST_SECONDS = 10
_PATTERN_TESTS = 200
# Degrees between the model's direction and the model-free one. A significant one has an SD of under 20.
_MAX_DISAGREEMENT = 45

_UNKNOWN = np.full(1, np.nan)
# A summation field is the smallest disc that gives this share of the peak rate (Cavanaugh et al. 2002).
_SUMMATION_SHARE = 0.95


class DirectionVerdict(NamedTuple):
    """Whether a neuron prefers a direction.

    Attributes:
        selective: ``None`` if its stimuli or its model cannot tell.
        reason: a sentence that says why it is not selective, or why that is not known.
        conflict: whether it is selective, but its model and its responses alone give different directions.
    """

    selective: bool | None
    reason: str = ""
    conflict: bool = False


def direction_verdict(probe: Probe) -> DirectionVerdict:
    """Call a neuron selective if the model-free test is significant, and a direction index is not small."""
    p = probe.selectivity.direction_p
    if not probe.motion_kind and not probe.movie:
        return DirectionVerdict(None, probe.no_gratings)
    if not (covers_all_directions(probe) or len(probe.directions) == 2):
        return DirectionVerdict(None, "The stimuli did not move in all directions.")
    if np.isnan(p):
        return DirectionVerdict(None, "The recording is too small to test direction selectivity.")
    if p >= SIGNIFICANCE:
        reason = f"Its responses do not depend on direction beyond chance (p = {p:.2f})."
        return DirectionVerdict(False, reason)
    direction, index = (float(values[0]) for values in measure_direction(probe.respond, probe))
    # A model that is fitted too briefly can be flatter than its neuron.
    if not np.fmax(index, probe.selectivity.direction_index) >= MIN_DIRECTION_INDEX or np.isnan(direction):
        return DirectionVerdict(
            False,
            f"Its responses depend on direction, but too weakly to speak of a preference: the "
            f"direction index is under {MIN_DIRECTION_INDEX}.",
        )
    difference = abs((direction - probe.selectivity.direction + 180) % 360 - 180)
    return DirectionVerdict(True, conflict=difference > _MAX_DISAGREEMENT)


def measure_direction(respond: Responder, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
    """Return the vector average's direction in degrees, and the direction index above ``blank_rate``."""
    if not probe.motion_kind or not (covers_all_directions(probe) or len(probe.directions) == 2):
        return _UNKNOWN, _UNKNOWN
    directions = probe.motion_directions
    rates = respond(probe.moving(direction=directions))
    index = direction_index(directions, rates, blank_rate(respond, probe))
    return preferred_direction(directions, rates), index


def blank_rate(respond: Responder, probe: Probe) -> np.ndarray:
    """The rate on a blank screen if the neuron was shown one; otherwise that is unknown, and 0 stands in."""
    measured = probe.shown.has_blanks and (probe.grating or probe.dots)
    return respond(probe.trials(contrast=0.0))[0] if measured else np.zeros(1)


def measure_speed(respond: Responder, probe: Probe) -> np.ndarray:
    """The peak of the speed tuning, in deg/s; the end of ``speed_span`` if the rate still rises there."""
    span = speed_span(probe)
    if span is None or len(speeds := log_spaced(span, 19)) == 1:
        return _UNKNOWN
    if probe.texture:
        return probe.texture.preferred_speed(respond)
    if probe.uses_dots:
        return preferred_value(speeds, respond(probe.moving(speed=speeds)))
    drifting = probe.gratings(temporal_frequency=speeds * probe.grating["spatial_frequency"])
    return preferred_value(speeds, respond(drifting))


def pattern_rates(respond: Responder, probe: Probe) -> np.ndarray | None:
    """Rates for (gratings, then plaids 120 degrees apart) in 12 directions: (2, 12, outputs)."""
    if probe.plaid is None:
        return None
    spatial, temporal, contrast = probe.plaid
    eyes = (probe.grating["eye"],) * 2
    return respond(pattern_test(spatial, temporal, contrast=contrast, eyes=eyes)).reshape(2, 12, -1)


def expected_pattern_index(rates: np.ndarray) -> PatternIndex:
    """The mean Zp and Zc of experiments that count Poisson spikes for ``PATTERN_TEST_SECONDS`` a stimulus.

    Every call uses the same normal deviates, so that the index is a smooth function of ``pattern_rates``.
    """
    deviates = np.random.default_rng(0).standard_normal((2, 12, _PATTERN_TESTS // 2, 1))
    noise = np.concatenate([deviates, -deviates], axis=2) * np.sqrt(rates / PATTERN_TEST_SECONDS)[:, :, None]
    tests = pattern_index_of_curves(*(rates[:, :, None] + noise))
    tuned = np.where(np.ptp(rates[0], axis=0) > 1e-3, 1, np.nan)
    zp, zc = (np.ma.masked_invalid(z).mean(0).filled(np.nan) * tuned for z in (tests.zp, tests.zc))
    return PatternIndex(zp, zc, np.full_like(zp, np.nan))


class CurveShape(NamedTuple):
    """One tuning curve, within the range of the data. What it does not have is NaN.

    Attributes:
        peak: where it is highest, which may be an end of the range.
        width: the full width at half height: in octaves for ``LOGARITHMIC`` fields, else in the field's unit.
        rise, fall: where it passes half of its height, below and above the peak.
    """

    peak: float = math.nan
    width: float = math.nan
    rise: float = math.nan
    fall: float = math.nan


def curve_shape(field: str, values: np.ndarray, rates: np.ndarray, start: float | None = None) -> CurveShape:
    """Measure the peak that is reached by climbing from the value ``start``, or else the highest."""
    log = field in LOGARITHMIC
    kept = np.isfinite(rates) & ((values > 0) | (not log))
    values, rates = values[kept], rates[kept]
    if len(values) < 2 or not np.ptp(rates) > 1e-6 * np.abs(rates).max():
        return CurveShape()
    if field == "direction":
        return CurveShape(float(values[rates.argmax()]), direction_width(values, rates))
    top = int(rates.argmax())
    if start is not None:
        top = local_peak(rates.__getitem__, len(rates), int(np.abs(values - start).argmin()))
    near = slice(max(top - 1, 0), top + 2)
    peak = float(preferred_value(values[near], rates[near], log))
    rise, fall = half_height_crossings(np.log2(values) if log else values, rates, top)
    if log:
        return CurveShape(peak, fall - rise, 2**rise, 2**fall)
    return CurveShape(peak, fall - rise, rise, fall)


def _sweep_shape(respond: Responder, sweep: Sweep) -> CurveShape:
    """Return the shape of a one-output responder's curve along a sweep, within the range of the data."""
    low, high = sweep.span
    margin = 1e-6 * (high - low)
    inside = (sweep.values >= low - margin) & (sweep.values <= high + margin)
    values = sweep.values[inside]
    if sweep.field != "direction" and (low > 0 or sweep.field not in LOGARITHMIC) and high > low:
        # The ends of the data's range count, though they may lie between the points that are drawn.
        ends = [end for end in sweep.span if not np.isclose(end, values).any()]
        values = np.union1d(values, ends)
    if len(values) < 2 or (sweep.field == "direction" and sweep.unseen):
        return CurveShape()
    return curve_shape(sweep.field, values, respond(sweep.stimuli(values))[:, 0], sweep.start)


def measured_shape(curve: TuningCurve) -> CurveShape:
    """Return the shape of a recording's own series."""
    return curve_shape(curve.field, curve.values, curve.rates)


def tuning_measures(respond: Responder, probe: Probe, sweeps: Mapping[str, Sweep]) -> dict[str, float]:
    """Return all measures of a one-output responder by name. What the stimuli cannot tell is NaN, or absent.

    Each sweep gives NAME_peak, NAME_width, NAME_rise and NAME_fall. Whether a neuron has a preference
    is not tested here.
    """
    (direction,), (index,) = measure_direction(respond, probe)
    found = {"direction": direction, "direction_index": index, "speed": measure_speed(respond, probe)[0]}
    for name, sweep in sweeps.items():
        found |= {f"{name}_{part}": value for part, value in _sweep_shape(respond, sweep)._asdict().items()}
    if probe.grating and covers_all_directions(probe) and (probe.movie or not probe.shown.direction_gaps()):
        rates = respond(probe.gratings(direction=probe.directions))[:, 0]
        found["orientation"] = float(preferred_orientation(probe.directions, rates))
        found["orientation_selectivity"] = float(orientation_selectivity(probe.directions, rates))
    if "diameter" in sweeps:
        sweep = sweeps["diameter"]
        rates = respond(sweep.stimuli())[:, 0]
        if rates.max() > 0:
            found["suppression_index"] = 1 - rates[-1] / rates.max()
            rising, enough = np.maximum.accumulate(rates), _SUMMATION_SHARE * rates.max()
            found["summation_diameter"] = np.exp(np.interp(enough, rising, np.log(sweep.values)))
    return {name: float(value) for name, value in found.items()}
