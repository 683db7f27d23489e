"""A neuron's tuning curves: the probes along each field of the stimulus, and the recorded series."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import center_of_mass

from mtnet.analysis.tuning.curves import TuningCurve, tuning_curve
from mtnet.analysis.tuning.movies.search import TextureProbe
from mtnet.analysis.tuning.probes import Probe, log_spaced, speed_span
from mtnet.analysis.tuning.responders import ProbeStimuli
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, Span
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.probe_clips import GratingPatch

#: Fields whose curves are drawn, and whose widths are measured, on a logarithmic axis.
LOGARITHMIC = ("speed", *FREQUENCIES, "contrast", "radius", "density", "diameter")
# The number of points on a curve: in general, for disparity, and for the costly patches of grating.
_POINTS, _DISPARITIES, _DIAMETERS = 25, 53, 7
_TWO_DIRECTIONS = (
    "These pictures vary along one axis, so they show two directions; the other curves have both."
)


class Control(NamedTuple):
    """A second curve, for stimuli with ``changes``, at those of the sweep's values that are ``covered``."""

    name: str
    changes: dict[str, Any]
    covered: np.ndarray
    measured: TuningCurve | None = None


@dataclass(frozen=True)
class Sweep:
    """The stimuli of one tuning curve: one field is varied, and the others are held.

    Attributes:
        field, kind: what varies, and in what: "dots", "gratings", "texture" or "patches" of grating.
        values: rising. They may reach beyond the ``span`` of the data.
        measured: the recording's own series, if it has one.
        build: makes the stimuli from all their fields, if they are not plain ``Dots`` or ``Gratings``.
        gaps: ranges of direction in which nothing was shown.
        start: the value from which to climb to the peak; by default the highest point is the peak.
    """

    field: str
    kind: str
    held: dict[str, Any]
    values: np.ndarray
    span: Span
    measured: TuningCurve | None = None
    control: Control | None = None
    build: Callable[..., ProbeStimuli] | None = None
    gaps: Sequence[Span] = ()
    start: float | None = None

    @property
    def unseen(self) -> list[Span]:
        """The ranges of ``values`` in which the curve is an extrapolation."""
        low, high = float(self.values[0]), float(self.values[-1])
        ends = [(low, min(self.span[0], high)), (max(self.span[1], low), high)]
        return [*self.gaps, *(end for end in ends if end[0] < end[1] and not math.isclose(*end))]

    def stimuli(self, values: np.ndarray | None = None, **changes: Any) -> ProbeStimuli:
        """Build the stimuli at ``values``, by default the sweep's own, with some held fields changed."""
        build = self.build or (Dots if self.kind == "dots" else Gratings)
        return build(**self.held | {self.field: self.values if values is None else values} | changes)


@dataclass(frozen=True)
class SweepDesigner:
    """Lays out one neuron's sweeps. ``trials`` holds its gratings and its dots, of all splits, by kind.

    A method that cannot make its sweep returns a sentence that says why.
    """

    probe: Probe
    trials: Mapping[str, Block] = field(default_factory=dict)

    def sweeps(self) -> dict[str, Sweep | str]:
        """Return each sweep by name. Fields of dots that were never varied are left out."""
        probe = self.probe
        motion = "dots" if probe.uses_dots else "gratings"
        found: dict[str, Sweep | str] = {"direction": self._direction(motion), "speed": self._speed(motion)}
        if probe.texture:
            found = self._texture_sweeps(probe.texture)
        if probe.motion_kind != "gratings" and isinstance(oriented := self._direction("gratings"), Sweep):
            found["grating_direction"] = oriented
        found |= {name: self._frequency(name) for name in FREQUENCIES}
        kinds = [kind for kind in (motion, "gratings", "dots") if self._varied("contrast", kind)]
        if kinds:
            found["contrast"] = self._over_shown_values("contrast", kinds[0])
        elif probe.from_movies and probe.grating:
            found["contrast"] = self._contrast_after_movies()
        for name in ("coherence", "radius", "density", "disparity", "correlation"):
            if self._varied(name, "dots"):
                found[name] = self._over_shown_values(name, "dots")
        if probe.movie and probe.movie.grating:
            found["diameter"] = self._diameter()
        return found

    def measured(self, name: str, kind: str, **held: Any) -> TuningCurve | None:
        """The recording's own series along a field, if it has one."""
        try:
            return tuning_curve(self.trials[kind], name, **held) if kind in self.trials else None
        except InputError:
            return None

    def _held(self, name: str, kind: str, measured: TuningCurve | None = None) -> dict[str, Any]:
        """Return the fields other than ``name``: of the measured series, or else of the best stimulus."""
        best = self.probe.dots if kind == "dots" else self.probe.grating
        fields = held_fields(measured) if measured else best
        return {key: value for key, value in fields.items() if key != name}

    def _varied(self, name: str, kind: str) -> bool:
        """Whether the trials of that kind took more than two values of the field."""
        trials = self.probe.shown.dots if kind == "dots" else self.probe.shown.gratings
        if trials is None or not (self.probe.dots if kind == "dots" else self.probe.grating):
            return False
        counted = trials.present
        if kind == "gratings":
            # The components of plaids differ from single gratings in contrast without that being varied.
            counted = counted & (counted.sum(1, keepdims=True) == 1)
        if name in ("disparity", "correlation"):
            counted = counted & (trials.eye == "both")
        values = getattr(trials, name)[counted]
        return len(np.unique(values[np.isfinite(values)].round(6))) > 2

    def _direction(self, kind: str) -> Sweep | str:
        probe, dots = self.probe, kind == "dots"
        if not dots and not probe.grating:
            return probe.no_gratings
        if len(probe.directions) == 2:
            return _TWO_DIRECTIONS
        span = probe.shown.span("direction", dots)
        if not probe.movie and span and span[0] == span[1]:
            return "Only one direction was shown."
        measured = self.measured("direction", kind)
        values = probe.directions if probe.from_movies and not dots else np.arange(0.0, 360, 10)
        held, gaps = self._held("direction", kind, measured), probe.shown.direction_gaps(dots)
        return Sweep("direction", kind, held, values, (0, 360), measured, gaps=gaps)

    def _texture_sweeps(self, texture: TextureProbe) -> dict[str, Sweep | str]:
        best, speeds, directions = texture.best, texture.speeds, self.probe.motion_directions
        held = {"speed": best.speed, "contrast": best.contrast}
        by_direction = Sweep("direction", "texture", held, directions, (0, 360), build=texture.stimuli)
        held = {"direction": best.direction, "contrast": best.contrast}
        control = Control("opposite", _reversed(held), np.isfinite(speeds))
        by_speed = Sweep("speed", "texture", held, speeds, texture.span, None, control, texture.stimuli)
        return {"direction": by_direction if len(directions) > 2 else _TWO_DIRECTIONS, "speed": by_speed}

    def _speed(self, kind: str) -> Sweep | str:
        probe = self.probe
        if kind == "gratings" and not probe.grating:
            return probe.no_gratings
        if kind == "gratings" and probe.from_movies:
            return "Its responses do not depend on direction, so it has a temporal frequency but no speed."
        span = speed_span(probe)
        if span is None or len(log_spaced(span, 2)) == 1:
            varied = "speed" if kind == "dots" else "temporal frequency"
            return f"Only one {varied} was shown, or the model ignores it."
        measured = self.measured("speed", kind)
        held = self._held("speed", kind, measured)
        if kind == "dots":
            return self._with_margin("speed", kind, held, span, probe.span("speed", True, held), measured)
        held.pop("temporal_frequency", None)

        def as_speeds(drift_rates: Span) -> Span:
            return drift_rates[0] / held["spatial_frequency"], drift_rates[1] / held["spatial_frequency"]

        span, seen = (
            as_speeds(probe.spans["temporal_frequency"]),
            probe.span("temporal_frequency", False, held),
        )
        sweep = self._with_margin("speed", kind, held, span, seen and as_speeds(seen), measured)
        return replace(sweep, build=_gratings_at_speed)

    def _frequency(self, name: str) -> Sweep | str:
        probe = self.probe
        if not probe.grating:
            return probe.no_gratings
        if len(log_spaced(probe.spans[name], 2)) == 1:
            return f"Only one {name.replace('_', ' ')} was shown, or the model ignores it."
        if not (probe.movie and probe.from_movies):
            measured = self.measured(name, "gratings")
            held = self._held(name, "gratings", measured)
            seen = probe.span(name, False, held)
            return self._with_margin(name, "gratings", held, probe.spans[name], seen, measured)
        lattice, span, held = probe.movie.lattice, probe.spans[name], self._held(name, "gratings")
        values = lattice.spatial if name == "spatial_frequency" else lattice.temporal
        values = values[(values >= span[0] / 2.01) & (values <= span[1] * 2.01)]
        # Bars have no direction curve, so these show both directions.
        are_bars = len(probe.directions) == 2
        control = Control("opposite", _reversed(held), np.isfinite(values)) if are_bars else None
        return Sweep(name, "gratings", held, values, span, control=control, start=probe.grating[name])

    def _with_margin(
        self,
        name: str,
        kind: str,
        held: dict[str, Any],
        span: Span,
        seen: Span | None,
        measured: TuningCurve | None,
    ) -> Sweep:
        """Sweep ``span`` and an octave beyond. ``seen`` is the range shown with fields near ``held``."""
        low, high = span[0] / 2, span[1] * 2
        if measured and (measured.values > 0).any():
            low, high = min(low, measured.values[measured.values > 0].min()), max(high, measured.values.max())
        values, seen = np.geomspace(low, high, _POINTS), seen or (0.0, 0.0)
        control = self._opposite(name, kind, held, values) if name != "speed" or kind == "dots" else None
        return Sweep(name, kind, held, values, seen, measured, control)

    def _over_shown_values(self, name: str, kind: str) -> Sweep:
        """Sweep the range of values that was shown; disparity goes a little further."""
        binocular = {"eye": "both"} | ({"correlation": 1.0} if name == "disparity" else {})
        fixed = binocular if name in ("disparity", "correlation") else {}
        measured = self.measured(name, kind, **fixed)
        held = self._held(name, kind, measured) | fixed
        trials: Any = self.probe.shown.dots if kind == "dots" else self.probe.shown.gratings
        shown = measured.values if measured else getattr(trials, name)[trials.present]
        shown = shown[shown > 0] if name in LOGARITHMIC else shown[np.isfinite(shown)]
        span = float(shown.min()), float(shown.max())
        values = np.geomspace(*span, _POINTS) if name in LOGARITHMIC else np.linspace(*span, _POINTS)
        control = self._opposite(name, kind, held, values)
        if name == "disparity":
            margin = 0.15 * (span[1] - span[0])
            values = np.linspace(span[0] - margin, span[1] + margin, _DISPARITIES)
            control = Control("uncorrelated", {"correlation": 0.0}, np.isfinite(values))
        return Sweep(name, kind, held, values, span, measured, control)

    def _opposite(self, name: str, kind: str, held: dict[str, Any], values: np.ndarray) -> Control | None:
        """The curve in the opposite direction, where that was shown."""
        reverse = _reversed(held)
        # NaN, for a field that does not apply, is the one value that differs from itself.
        known = {key: value for key, value in held.items() if key != "duration" and value == value}
        measured = self.measured(name, kind, **known | reverse)
        if measured:
            low, high = measured.values[[0, -1]]
        elif name in ("speed", *FREQUENCIES):
            low, high = self.probe.span(name, kind == "dots", held | reverse) or (np.inf, 0)
        else:
            return None
        covered = (values >= low - 1e-9) & (values <= high + 1e-9)
        return Control("opposite", reverse, covered, measured) if covered.sum() > 2 else None

    def _contrast_after_movies(self) -> Sweep:
        highest = self.probe.grating["contrast"]
        values = highest * 2.0 ** np.arange(-4, 3)
        values, span = values[values <= 1 + 1e-9], (highest / 16, highest)
        return Sweep("contrast", "gratings", self._held("contrast", "gratings"), values, span)

    def _diameter(self) -> Sweep | str:
        """Sweep the diameter of a disc of grating on the field's centre, up to one that fills the frame."""
        probe = self.probe
        if probe.movie is None or probe.field is None:
            return probe.no_gratings
        geometry, weights = probe.movie.lattice.spectrum.geometry, probe.field.space.clip(min=0.5) - 0.5
        scale, size = geometry.pixels_per_degree or 1, np.array([geometry.width, geometry.height])
        row, column = center_of_mass(weights)
        centre = np.array([column - (size[0] - 1) / 2, (size[1] - 1) / 2 - row])
        filling = 2 * math.hypot(*(size / 2 + np.abs(centre))[size > 1])
        values = np.geomspace(max(1.5, filling / 24), filling, _DIAMETERS) / scale
        held = {name: probe.movie.grating[name] for name in ("direction", *FREQUENCIES, "contrast")}

        def patches(diameter: np.ndarray, **fields: float) -> ProbeStimuli:
            x, y = (centre / scale).tolist()
            return [
                GratingPatch(geometry, centre=(x, y), diameter=one, **fields) for one in diameter.tolist()
            ]

        return Sweep("diameter", "patches", held, values, (values[0], values[-1]), build=patches)


def held_fields(curve: TuningCurve) -> dict[str, Any]:
    """What stayed the same along a measured series, as arguments of its stimulus."""
    return {name: np.nan if value == np.inf else value for name, value in curve.held.items()}


def _reversed(held: Mapping[str, Any]) -> dict[str, Any]:
    return {"direction": (held["direction"] + 180) % 360}


def _gratings_at_speed(speed: np.ndarray, **fields: Any) -> Gratings:
    return Gratings(temporal_frequency=speed * fields["spatial_frequency"], **fields)
