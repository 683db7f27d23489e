"""One neuron, with everything that its figures and numbers are made from.

A "field" here is an attribute of a stimulus, such as its speed, and not a receptive field.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtnet.analysis.tuning.measures import (
    DirectionVerdict,
    direction_verdict,
    expected_pattern_index,
    pattern_rates,
    tuning_measures,
)
from mtnet.analysis.tuning.pattern import PatternIndex
from mtnet.analysis.tuning.probes import Probe
from mtnet.analysis.tuning.responders import ProbeStimuli, Responder
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE, selectivity_of_trials
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES
from mtnet.analysis.tuning.sweeps import Sweep, SweepDesigner
from mtnet.data.recording import Block
from mtnet.layers.description import number
from mtnet.layers.linear_filter import LinearFilter
from mtnet.models import Cascade

# field: (its name in words, its unit), where {length} is "deg", or "pixel" if the scale is unknown.
_FIELDS = {
    "direction": ("direction", "deg"),
    "speed": ("speed", "{length}/s"),
    "spatial_frequency": ("spatial frequency", "cycles/{length}"),
    "temporal_frequency": ("temporal frequency", "Hz"),
    "disparity": ("disparity", "{length}"),
    "contrast": ("contrast", ""),
    "coherence": ("coherence", ""),
    "correlation": ("correlation", ""),
    "radius": ("dot radius", "{length}"),
    "density": ("dot density", "dots/{length}²"),
    "diameter": ("diameter", "{length}"),
}
# A description leaves out a field that has its default value.
_DEFAULTS = {"disparity": 0, "coherence": 1, "correlation": 1, "radius": 0.1, "density": 2}
# How far the movies' mean luminance may lie from the gratings' mid-grey, in shares of black to white.
_MAX_LUMINANCE_CHANGE = 0.15


@dataclass(frozen=True)
class ProbedNeuron:
    """A fitted neuron and its probe.

    Attributes:
        model: gives this neuron's rates alone.
        own_model: holds this neuron's parameters alone. It is ``model``, unless that picks a column of many.
        trials: its gratings and its dots, of all splits, by kind.
        length, rate_unit: "deg" or "pixel", and "spikes/s" or "arbitrary units".
        truth: a simulated neuron's true rates.
    """

    model: Cascade
    own_model: Cascade
    probe: Probe
    trials: dict[str, Block]
    length: str
    rate_unit: str = "spikes/s"
    truth: Responder | None = None

    @cached_property
    def verdict(self) -> DirectionVerdict:
        """Whether it prefers a direction."""
        if any(isinstance(stage, LinearFilter) for stage in self.own_model.chain(nested=True)):
            reason = "Its model is separable in space and time, so it can prefer no direction."
            return DirectionVerdict(None, reason)
        return direction_verdict(self.probe)

    @property
    def direction_selective(self) -> bool:
        return bool(self.verdict.selective)

    @property
    def direction_untested_in_movies(self) -> bool:
        """If so it has no speed either. Dots and gratings can show a speed without a test of direction."""
        return self.verdict.selective is None and self.probe.from_movies and not self.probe.uses_dots

    @cached_property
    def is_oriented(self) -> bool:
        """Whether its responses alone depend on orientation, in the stimuli that its grating comes from."""
        probe = self.probe
        if probe.movie and probe.from_movies:
            return probe.movie.selectivity.orientation_p < SIGNIFICANCE
        return (
            bool(probe.grating)
            and selectivity_of_trials(self.trials["gratings"]).orientation_p < SIGNIFICANCE
        )

    @cached_property
    def all_sweeps(self) -> dict[str, Sweep | str]:
        """Each tuning curve's stimuli, or why it has none."""
        sweeps = SweepDesigner(self.probe, self.trials).sweeps()
        if self.direction_untested_in_movies and isinstance(sweeps["speed"], str):
            sweeps["speed"] = self.verdict.reason
        return sweeps

    @cached_property
    def sweeps(self) -> dict[str, Sweep]:
        """The stimuli of the tuning curves that it has."""
        return {name: sweep for name, sweep in self.all_sweeps.items() if isinstance(sweep, Sweep)}

    @cached_property
    def measures(self) -> dict[str, float]:
        """The model's ``tuning_measures``."""
        return tuning_measures(self.probe.respond, self.probe, self.sweeps)

    @cached_property
    def true_measures(self) -> dict[str, float]:
        """A simulated neuron's true ``measures``, under the same probes."""
        return tuning_measures(self.truth, self.probe, self.sweeps) if self.truth else {}

    @cached_property
    def pattern(self) -> PatternIndex | None:
        """The model's pattern index; ``None`` unless the neuron fires spikes and prefers a direction."""
        return self._pattern_of(self.probe.respond)

    @cached_property
    def true_pattern(self) -> PatternIndex | None:
        return self._pattern_of(self.truth) if self.truth else None

    @property
    def counts_spikes(self) -> bool:
        return self.rate_unit == "spikes/s"

    @property
    def saw_each_eye(self) -> bool:
        """Whether its stimuli tell the eyes' own responses, which disparity between them does not."""
        shown = self.probe.shown
        tables = [trials for trials in (shown.dots, shown.gratings) if trials is not None]
        monocular = any((trials.eye[trials.present] != "both").any() for trials in tables)
        return monocular or any(movie.eyes == 2 for movie in shown.movies)

    def rates(self, stimuli: ProbeStimuli) -> np.ndarray:
        """(stimuli,) predicted rates."""
        return self.probe.respond(stimuli)[:, 0]

    def name_of(self, field: str) -> str:
        return _FIELDS[field][0]

    def unit_of(self, field: str) -> str:
        return _FIELDS[field][1].format(length=self.length)

    def axis_label(self, field: str) -> str:
        name, unit = self.name_of(field).capitalize(), self.unit_of(field)
        return f"{name} ({unit})" if unit else name

    def amount(self, field: str, value: float, digits: int = 2) -> str:
        """A field's value with its unit."""
        text = f"{round(value) % 360}" if field == "direction" else number(value, digits)
        return f"{text} {self.unit_of(field)}".strip()

    def describe(self, stimulus: dict[str, Any]) -> str:
        """A stimulus's fields in words, such as "2 cycles/deg, 8 Hz, contrast 0.5"."""
        parts = []
        for field in _FIELDS:
            value = stimulus.get(field, np.nan)
            if np.isfinite(value) and value != _DEFAULTS.get(field):
                amount = self.amount(field, value, 2 if self.probe.from_movies else 3)
                unit_names_it = field.endswith(("frequency", "speed"))
                parts.append(amount if unit_names_it else f"{self.name_of(field)} {amount}")
        eye = stimulus.get("eye", "both")
        return ", ".join(parts if eye == "both" else [*parts, f"{eye} eye"])

    def describe_plaid(self) -> str:
        """The gratings of the probe's plaids in words."""
        fields = dict(zip((*FREQUENCIES, "contrast"), self.probe.plaid or (), strict=True))
        return self.describe(fields | {"eye": self.probe.grating["eye"]})

    def extrapolation(self, kind: str) -> str:
        """Why all rates for a ``Sweep.kind`` of stimulus are extrapolated; empty if they are not."""
        shown, movie, dots = self.probe.shown, self.probe.movie, kind == "dots"
        if kind == "texture" or (shown.dots if dots else shown.gratings) is not None:
            return ""
        if movie and not dots:
            mean = movie.lattice.spectrum.mean
            if abs(mean - 0.5) <= _MAX_LUMINANCE_CHANGE:
                return ""
            return f"Gratings lie on mid-grey, but the movies' mean luminance was {mean:.2f} of white."
        fitted_to = "movies" if shown.movies else "gratings" if dots else "dots"
        return f"The model was fitted to {fitted_to}, never to {'dots' if dots else 'gratings'}."

    def _pattern_of(self, respond: Responder) -> PatternIndex | None:
        if not (self.direction_selective and self.counts_spikes):
            return None
        rates = pattern_rates(respond, self.probe)
        index = None if rates is None else expected_pattern_index(rates)
        return index if index and np.isfinite(index.index[0]) else None
