"""A neuron's tuning curves: the probes along each field of the stimulus, and the recorded series."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mtnet.analysis.tuning.curves import TuningCurve, tuning_curve
from mtnet.analysis.tuning.probes import Probe, log_spaced, speed_span
from mtnet.analysis.tuning.responders import ProbeStimuli
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, Span
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.probe_clips import GratingPatch

#: Fields whose curves are drawn, and whose widths are measured, on a logarithmic axis.
LOGARITHMIC = ("speed", *FREQUENCIES, "contrast", "radius", "density", "diameter")
_POINTS, _DISPARITIES, _DIAMETERS = 25, 53, 7


class Control(NamedTuple):
    """A second curve, for stimuli with ``changes``, at those of the sweep's values that are ``covered``."""

    name: str
    changes: dict[str, Any]
    covered: np.ndarray
    measured: TuningCurve | None = None


@dataclass(frozen=True)
class Sweep:
    """One field of a stimulus varied, with the others held.

    Attributes:
        field, kind: what varies, and in what: "dots", "gratings", "texture" or "patches" of grating.
        values: rising. They may reach beyond the ``span`` of the data, into the ``unseen`` ranges.
        build: makes the stimuli from all their fields.
        measured: the recording's own series, if it has one.
        start: the value from which to climb to the peak; by default the highest point is the peak.
    """

    field: str
    kind: str
    held: dict[str, Any]
    values: np.ndarray
    span: Span
    unseen: list[Span]
    build: Callable[..., ProbeStimuli]
    measured: TuningCurve | None = None
    control: Control | None = None
    start: float | None = None

    def stimuli(self, values: np.ndarray | None = None, **changes: Any) -> ProbeStimuli:
        """At ``values``, by default the sweep's own, with some held fields changed."""
        return self.build(**self.held | {self.field: self.values if values is None else values} | changes)


@dataclass(frozen=True)
class SweepDesigner:
    """Lays out one neuron's sweeps. ``trials`` holds its gratings and its dots, of all splits, by kind."""

    probe: Probe
    trials: Mapping[str, Block] = field(default_factory=dict)

    def sweeps(self) -> dict[str, Sweep | str]:
        """By name: a sweep, or why there is none. Fields of dots that were never varied are left out."""
        probe = self.probe
        motion = "dots" if probe.uses_dots else "gratings"
        found: dict[str, Sweep | str] = {"direction": self._direction(motion), "speed": self._speed(motion)}
        if probe.texture:
            found = {name: self._texture(name) for name in found}
        if probe.motion_kind != "gratings" and isinstance(oriented := self._direction("gratings"), Sweep):
            found["grating_direction"] = oriented
        found |= {name: self._frequency(name) for name in FREQUENCIES}
        kinds = [kind for kind in (motion, "gratings", "dots") if self._varied("contrast", kind)]
        if kinds:
            found["contrast"] = self._over_shown("contrast", kinds[0])
        elif probe.from_movies and probe.grating:
            found["contrast"] = self._contrast_after_movies()
        for name in ("coherence", "radius", "density", "disparity", "correlation"):
            if self._varied(name, "dots"):
                found[name] = self._over_shown(name, "dots")
        if probe.movie and probe.movie.grating:
            found["diameter"] = self._size()
        return found

    def measured(self, name: str, kind: str, **held: Any) -> TuningCurve | None:
        """The recording's own series along a field, if it has one."""
        try:
            return tuning_curve(self.trials[kind], name, **held) if kind in self.trials else None
        except InputError:
            return None

    def _held(self, name: str, kind: str, measured: TuningCurve | None) -> dict[str, Any]:
        best = self.probe.dots if kind == "dots" else self.probe.grating
        return {
            key: value for key, value in (held_fields(measured) if measured else best).items() if key != name
        }

    def _varied(self, name: str, kind: str) -> bool:
        trials = self.probe.shown.dots if kind == "dots" else self.probe.shown.gratings
        if trials is None or not (self.probe.dots if kind == "dots" else self.probe.grating):
            return False
        # The components of plaids differ from single gratings in contrast without that being varied.
        alone = trials.present & (trials.present.reshape(len(trials), -1).sum(1) == 1).reshape(
            -1, *[1] * (trials.present.ndim - 1)
        )
        if name in ("disparity", "correlation"):
            alone = alone & (trials.eye == "both")
        values = getattr(trials, name)[alone]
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
        return Sweep("direction", kind, held, values, (0, 360), gaps, _BUILDERS[kind], measured)

    def _texture(self, name: str) -> Sweep | str:
        probe, texture = self.probe, self.probe.texture
        if texture is None or (name == "direction" and len(probe.directions) == 2):
            return _TWO_DIRECTIONS
        best = texture.best
        held = {"direction": best.direction, "speed": best.speed, "contrast": best.contrast}
        del held[name]
        if name == "direction":
            return Sweep(name, "texture", held, probe.motion_directions, (0, 360), [], texture.stimuli)
        control = Control(
            "opposite", {"direction": (best.direction + 180) % 360}, np.isfinite(texture.speeds)
        )
        unseen = _outside(texture.speeds, texture.span)
        return Sweep(
            name, "texture", held, texture.speeds, texture.span, unseen, texture.stimuli, None, control
        )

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
            return self._around("speed", kind, held, span, probe.span("speed", True, held), measured)
        held.pop(FREQUENCIES[1], None)
        spatial = held[FREQUENCIES[0]]
        low, high = probe.spans[FREQUENCIES[1]]
        seen = probe.span(FREQUENCIES[1], False, held)
        inside = seen and (seen[0] / spatial, seen[1] / spatial)
        sweep = self._around("speed", kind, held, (low / spatial, high / spatial), inside, measured)
        return replace(sweep, build=_gratings_at_speed, control=None)

    def _frequency(self, name: str) -> Sweep | str:
        probe = self.probe
        if not probe.grating:
            return probe.no_gratings
        if len(log_spaced(probe.spans[name], 2)) == 1:
            return f"Only one {name.replace('_', ' ')} was shown, or the model ignores it."
        if not (probe.movie and probe.from_movies):
            measured = self.measured(name, "gratings")
            held = self._held(name, "gratings", measured)
            return self._around(
                name, "gratings", held, probe.spans[name], probe.span(name, False, held), measured
            )
        lattice, span, held = probe.movie.lattice, probe.spans[name], self._held(name, "gratings", None)
        values = lattice.spatial if name == FREQUENCIES[0] else lattice.temporal
        values = values[(values >= span[0] / 2.01) & (values <= span[1] * 2.01)]
        # Bars have no direction curve, so these show both directions.
        reverse = {"direction": (held["direction"] + 180) % 360}
        control = Control("opposite", reverse, np.isfinite(values)) if len(probe.directions) == 2 else None
        unseen = _outside(values, span)
        return Sweep(
            name, "gratings", held, values, span, unseen, Gratings, None, control, probe.grating[name]
        )

    def _around(
        self,
        name: str,
        kind: str,
        held: dict[str, Any],
        span: Span,
        seen: Span | None,
        measured: TuningCurve | None,
    ) -> Sweep:
        """Over ``span`` and an octave beyond. ``seen`` is the range shown with fields near ``held``."""
        low, high = span[0] / 2, span[1] * 2
        if measured and (measured.values > 0).any():
            low, high = min(low, measured.values[measured.values > 0].min()), max(high, measured.values.max())
        values, seen = np.geomspace(low, high, _POINTS), seen or (0.0, 0.0)
        control = self._opposite(name, kind, held, values) if name != "speed" or kind == "dots" else None
        return Sweep(
            name, kind, held, values, seen, _outside(values, seen), _BUILDERS[kind], measured, control
        )

    def _over_shown(self, name: str, kind: str) -> Sweep:
        """Over the values that were shown; disparity goes a little further."""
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
        return Sweep(
            name, kind, held, values, span, _outside(values, span), _BUILDERS[kind], measured, control
        )

    def _opposite(self, name: str, kind: str, held: dict[str, Any], values: np.ndarray) -> Control | None:
        """The curve in the opposite direction, where that was shown."""
        reverse = {"direction": (held["direction"] + 180) % 360}
        alike = {
            key: value for key, value in (held | reverse).items() if key != "duration" and value == value
        }
        measured = self.measured(name, kind, **alike)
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
        held = self._held("contrast", "gratings", None)
        return Sweep("contrast", "gratings", held, values, span, _outside(values, span), Gratings)

    def _size(self) -> Sweep | str:
        """Discs about the field's centre, up to one that fills the frame."""
        probe = self.probe
        if probe.movie is None or probe.field is None:
            return probe.no_gratings
        geometry, weights = probe.movie.lattice.spectrum.geometry, probe.field.space.clip(min=0.5) - 0.5
        scale, size = geometry.pixels_per_degree or 1, np.array([geometry.width, geometry.height])
        column, row = (
            np.average(np.arange(len(profile)), weights=profile)
            for profile in (weights.sum(0), weights.sum(1))
        )
        centre = np.array([column - (size[0] - 1) / 2, (size[1] - 1) / 2 - row])
        filling = 2 * math.hypot(*(size / 2 + np.abs(centre))[size > 1])
        values = np.geomspace(max(1.5, filling / 24), filling, _DIAMETERS) / scale
        held = {name: probe.movie.grating[name] for name in ("direction", *FREQUENCIES, "contrast")}

        def patches(diameter: np.ndarray, **fields: float) -> ProbeStimuli:
            x, y = (centre / scale).tolist()
            return [
                GratingPatch(geometry, centre=(x, y), diameter=one, **fields) for one in diameter.tolist()
            ]

        return Sweep("diameter", "patches", held, values, (values[0], values[-1]), [], patches)


def held_fields(curve: TuningCurve) -> dict[str, Any]:
    """What stayed the same along a measured series, as arguments of its stimulus."""
    return {name: np.nan if value == np.inf else value for name, value in curve.held.items()}


def _gratings_at_speed(speed: np.ndarray, **fields: Any) -> Gratings:
    return Gratings(temporal_frequency=speed * fields[FREQUENCIES[0]], **fields)


def _outside(values: np.ndarray, span: Span) -> list[Span]:
    low, high = float(values[0]), float(values[-1])
    ranges = [(low, min(span[0], high)), (max(span[1], low), high)]
    return [(start, stop) for start, stop in ranges if start < stop and not math.isclose(start, stop)]


_BUILDERS: dict[str, Callable[..., ProbeStimuli]] = {"dots": Dots, "gratings": Gratings}
_TWO_DIRECTIONS = (
    "These pictures vary along one axis, so they show two directions; the other curves have both."
)
