"""A neuron's preferences and indices as entries of the table, each given only where the data support it.

A value gets a caution if it lies at an end of the range that the stimuli held, or on a plateau that reaches
one, rests on under two octaves, or comes from a kind of stimulus unlike any in the fit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtnet.analysis.tuning.posterior import Physiology
from mtnet.analysis.tuning.probes import speed_span
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, Span
from mtnet.analysis.tuning.sweeps import Sweep
from mtnet.layers.description import number
from mtnet.report.panels.plaids import plaid_extrapolation, why_no_plaids
from mtnet.report.panels.tuning import curve_shapes, why_untuned, width_unit
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.table import ARBITRARY_ZERO, Entry, number_entry, word_entry

# One less the circular variance. Under this, the best orientation gives under twice the rate of the worst.
_MIN_ORIENTATION_SELECTIVITY = 0.17
# A curve has no peak if one of its ends is within this share of its height from the top.
_PLATEAU_SHARE = 0.1
# The keys that ``measures_of`` gives under another name.
_MEASURE_NAMES = {"c50": "contrast_rise"} | {key: f"{key}_peak" for key in (*FREQUENCIES, "disparity")}
_UNDETERMINED = "The stimuli cannot tell it."


@dataclass(frozen=True)
class PhysiologyEntries:
    """Makes one neuron's entries.

    Attributes:
        posterior: its intervals and pattern class from the posterior draws, after a fit to movies alone.
        unusable: why nothing may be read from its model; empty if it may.
    """

    neuron: ProbedNeuron
    posterior: Physiology | None
    unusable: str

    def entries(self) -> list[Entry]:
        """The model's measures, then those of the recording's own series, then a simulated neuron's truth."""
        fitted = [*self._direction(), *self._speed(), *self._gratings(), *self._plaids()]
        fitted += [*self._contrast(), *self._size(), *self._disparity_and_widths()]
        if self.unusable:
            fitted = [entry.withheld(self.unusable) for entry in fitted]
        truths = []
        for index, entry in enumerate(fitted):
            if entry.text and self.neuron.truth and (true := self._true_value(entry)).text:
                fitted[index] = entry._replace(
                    note="; ".join(filter(None, [f"true {true.text}", entry.note]))
                )
                truths.append(true)
        csv_only = [entry._replace(in_table=False) for entry in (*self._model_free(), *truths)]
        return fitted + csv_only

    def _measure(
        self, key: str, title: str, unit: str, style: str = "", reason: str = "", **rest: Any
    ) -> Entry:
        """The model's measure of that key, unless there is a ``reason`` to withhold it."""
        value = self.neuron.measures.get(_MEASURE_NAMES.get(key, key))
        entry = number_entry(key, title, unit, value, style, **rest)
        return entry if entry.text and not reason else entry.withheld(reason or _UNDETERMINED)

    def _why_no_peak(self, name: str) -> str:
        sweep = self.neuron.all_sweeps[name]
        return why_untuned(self.neuron, sweep) if isinstance(sweep, Sweep) else sweep

    def _plateau_caution(self, sweep: Sweep) -> str:
        """Why the peak of a low-pass or high-pass curve is no preference; empty for a band-pass curve."""
        inside = sweep.values[(sweep.values >= sweep.span[0]) & (sweep.values <= sweep.span[1])]
        rates = self.neuron.rates(sweep.stimuli(np.union1d(inside, sweep.span)))
        flat = max(rates[0], rates[-1]) > rates.max() - _PLATEAU_SHARE * np.ptp(rates)
        return "The rate stays near its highest to an end of the range that the stimuli held." if flat else ""

    def _direction(self) -> Iterator[Entry]:
        neuron, probe, verdict = self.neuron, self.neuron.probe, self.neuron.verdict
        caution = neuron.extrapolation(probe.motion_kind)
        direction = self._measure("direction", "Direction", "deg", ".0f", verdict.reason, caution=caution)
        if isinstance(angle := direction.value, float):
            note = f"responses alone: {round(probe.selectivity.direction) % 360}"
            direction = direction._replace(
                value=round(angle, 2) % 360, text=f"{round(angle) % 360}", note=note
            )
        yield direction
        if verdict.conflict:
            yield word_entry("direction_check", "Direction check", "conflict")

        reason = "" if neuron.counts_spikes or probe.shown.has_blanks else ARBITRARY_ZERO
        if verdict.selective is None:
            reason = verdict.reason or reason
        notes = {
            "not significant": probe.selectivity.direction_p >= SIGNIFICANCE,
            "no baseline taken off": not probe.shown.has_blanks,
        }
        note = "; ".join(text for text, applies in notes.items() if applies)
        yield self._measure(
            "direction_index", "Direction index", "", ".2f", reason, caution=caution, note=note
        )

    def _speed(self) -> Iterator[Entry]:
        neuron, probe, verdict = self.neuron, self.neuron.probe, self.neuron.verdict
        undirected = verdict.selective is False or neuron.direction_untested_in_movies
        reason = verdict.reason if undirected else self._why_no_peak("speed")
        speed = self._measure("speed", "Speed", neuron.unit_of("speed"), reason=reason)
        interval = self.posterior.speed if self.posterior and speed.text else None
        if speed.text:
            caution = _edge_caution(speed, speed_span(probe)) or neuron.extrapolation(probe.motion_kind)
            note = f"90%: {number(interval.low, 2)} to {number(interval.high, 2)}" if interval else ""
            speed = speed._replace(caution=caution, note=note)
        yield speed
        if self.posterior:
            for end, title in [("low", "Speed, 5%"), ("high", "Speed, 95%")]:
                limit = number_entry(
                    f"speed_{end}", title, speed.unit, getattr(interval, end, None), in_table=False
                )
                yield limit if limit.text else limit._replace(reason=speed.reason or speed.caution)

    def _gratings(self) -> Iterator[Entry]:
        neuron, extrapolation = self.neuron, self.neuron.extrapolation("gratings")
        for field, title in zip(FREQUENCIES, ("SF", "TF"), strict=True):
            peak = self._measure(field, title, neuron.unit_of(field), reason=self._why_no_peak(field))
            if peak.text:
                sweep = neuron.sweeps[field]
                caution = _edge_caution(peak, sweep.span) or self._plateau_caution(sweep) or extrapolation
                peak = peak._replace(caution=caution)
            yield peak

        key = "orientation_selectivity"
        reason = neuron.probe.no_gratings or ("" if neuron.counts_spikes else ARBITRARY_ZERO)
        if not reason and key not in neuron.measures:
            reason = "The stimuli did not have all orientations."
        note = "" if neuron.is_oriented else "not significant"
        yield self._measure(key, "Orientation index", "", ".2f", reason, caution=extrapolation, note=note)
        if neuron.is_oriented and neuron.measures.get(key, 0) >= _MIN_ORIENTATION_SELECTIVITY:
            yield self._measure("orientation", "Orientation", "deg", ".0f", in_table=False)

    def _plaids(self) -> list[Entry]:
        neuron, pattern, caution = self.neuron, self.neuron.pattern, plaid_extrapolation(self.neuron)
        word = ""
        reason = "No plaids were shown, and the error of this model's index without them is not known."
        if pattern is None:
            reason = why_no_plaids(neuron) or (
                _UNDETERMINED if neuron.counts_spikes else "It needs spike counts."
            )
        elif self.posterior:
            word = self.posterior.kind
        elif neuron.probe.shown.gratings is not None and not caution:
            word = str(pattern.classes[0])
        value = pattern.index[0] if pattern else None
        entries = [
            number_entry("pattern_index", "Pattern index", "", value, ".1f", caution=caution),
            word_entry("pattern_class", "Class", word, caution=caution),
        ]
        return [entry if entry.text else entry.withheld(reason) for entry in entries]

    def _contrast(self) -> Iterator[Entry]:
        if sweep := self.neuron.sweeps.get("contrast"):
            c50, movie, reason = self.neuron.measures["contrast_rise"], self.neuron.probe.movie, ""
            # A Naka-Rushton curve with an exponent of 2 then has 90% of its height within the range.
            if not c50 <= sweep.span[1] / 3:
                reason = "The response does not level off within the contrasts that the stimuli held."
            elif movie and sweep.measured is None and c50 < movie.lattice.spectrum.faintest_grating:
                reason = "The movies were hardly ever as faint as the contrast at which the model levels off."
            yield self._measure("c50", "C50", "", reason=self._why_no_peak("contrast") or reason)

    def _size(self) -> Iterator[Entry]:
        """1 - full-frame rate / best disc's rate, if the summation field is within 2/3 of the frame."""
        neuron, movie = self.neuron, self.neuron.probe.movie
        if movie is None or "diameter" not in neuron.sweeps:
            return
        geometry = movie.lattice.spectrum.geometry
        side = geometry.extent.max() if 1 in (geometry.height, geometry.width) else geometry.extent.min()
        reason, caution = "" if neuron.counts_spikes else ARBITRARY_ZERO, neuron.extrapolation("gratings")
        if not neuron.measures.get("summation_diameter", math.inf) <= side / 1.5:
            reason = "The frame is too small to hold a surround beyond the field."
        yield self._measure("suppression_index", "Suppression index", "", ".2f", reason, caution=caution)
        yield self._measure(
            "summation_diameter", "Summation field", neuron.length, "", reason, in_table=False
        )

    def _disparity_and_widths(self) -> Iterator[Entry]:
        neuron = self.neuron
        if sweep := neuron.sweeps.get("disparity"):
            reason = self._why_no_peak("disparity")
            if not reason and math.isnan(neuron.measures["disparity_peak"]):
                reason = "The model ignores disparity. experiment=binocular fits one that does not."
            peak = self._measure("disparity", "Disparity", neuron.length, ".2f", reason)
            yield peak._replace(caution=_edge_caution(peak, sweep.span, log=False))
        for name, sweep in neuron.sweeps.items():
            if name != "diameter" and not why_untuned(neuron, sweep):
                unit = width_unit(neuron, sweep.field)
                yield self._measure(f"{name}_width", _width_title(name), unit, in_table=False)
        if "coherence" in neuron.sweeps and not self._why_no_peak("coherence"):
            yield self._measure("coherence_rise", "Coherence at half height", "", in_table=False)

    def _model_free(self) -> Iterator[Entry]:
        """Measures of the responses alone, which hold whether or not the model fits."""
        neuron, selectivity = self.neuron, self.neuron.probe.selectivity
        p = math.nan if neuron.verdict.selective is None else selectivity.direction_p
        direction = selectivity.direction if p < SIGNIFICANCE else None
        yield number_entry("model_free_direction", "Direction, model-free", "deg", direction, ".0f")
        yield number_entry("direction_p", "p of direction", "", p, ".1e")
        for name, sweep in neuron.sweeps.items():
            if (shape := curve_shapes(neuron, name).get("measured")) and not why_untuned(neuron, sweep):
                title, unit = f"{_width_title(name)}, measured", width_unit(neuron, sweep.field)
                yield number_entry(f"measured_{name}_width", title, unit, shape.width)
                if name in ("speed", *FREQUENCIES, "disparity"):
                    title = f"{neuron.name_of(name).capitalize()}, measured"
                    yield number_entry(f"measured_{name}", title, neuron.unit_of(name), shape.peak)

    def _true_value(self, entry: Entry) -> Entry:
        """A simulated neuron's own value of the entry's measure, printed with as many decimals."""
        key, title, pattern = f"true_{entry.key}", f"{entry.title}, true", self.neuron.true_pattern
        if entry.key == "pattern_class":
            return word_entry(key, title, str(pattern.classes[0]) if pattern else None)
        values = self.neuron.true_measures | ({"pattern_index": pattern.index[0]} if pattern else {})
        value = values.get(_MEASURE_NAMES.get(entry.key, entry.key))
        decimals = len(entry.text.partition(".")[2])
        return number_entry(key, title, entry.unit, value, f".{decimals}f")


def _width_title(sweep: str) -> str:
    return f"Width of {sweep.replace('_', ' ')} tuning"


def _edge_caution(peak: Entry, span: Span | None, log: bool = True) -> str:
    """Why a peak that was searched for within ``span`` may not be the neuron's; empty if it is clear."""
    if span is None or not isinstance(peak.value, float):
        return ""
    if np.isclose(peak.value, span, rtol=1e-3).any():
        return (
            "The rate still rises at the end of the range that the stimuli held, so the peak may lie beyond."
        )
    if log and span[1] < 3.99 * span[0]:
        return "Under two octaves were shown, too few to place a peak."
    return ""
