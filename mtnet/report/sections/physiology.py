"""A neuron's preferences and indices as cells of the table, each given only where the data support it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtnet.analysis.tuning.posterior import Physiology
from mtnet.analysis.tuning.preferences import speed_span
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE, selectivity_of_trials
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, Span
from mtnet.analysis.tuning.sweeps import Sweep
from mtnet.layers.description import number
from mtnet.report.panels.plaids import why_no_plaids, why_plaids_are_new
from mtnet.report.panels.tuning import shapes_of, why_untuned, width_unit
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.table import Entry, number_entry, word_entry

# One less the circular variance. Under this, the best orientation gives under twice the rate of the worst.
MIN_ORIENTATION_SELECTIVITY = 0.17
# A curve has no peak if one of its ends is within this share of its height from the top.
_PLATEAU_SHARE = 0.1
_ARBITRARY_ZERO = "It needs rates, and a continuous signal has an arbitrary zero."
_NOT_TOLD = "The stimuli cannot tell it."


@dataclass(frozen=True)
class PhysiologyEntries:
    """Makes one neuron's cells.

    Attributes:
        from_movies: its intervals and class, after movies alone.
        unusable: why nothing may be read from its model; empty if it may.
    """

    neuron: ProbedNeuron
    from_movies: Physiology | None
    unusable: str

    def entries(self) -> list[Entry]:
        """The model's measures, then those of the recording's own series, then a simulated neuron's truth."""
        fitted = [*self._motion(), *self._gratings(), *self._plaids(), *self._contrast(), *self._size()]
        fitted += self._shapes()
        if self.unusable:
            fitted = [_withheld(cell, self.unusable) for cell in fitted]
        pairs = [self._with_truth(cell) for cell in fitted]
        return [*(cell for cell, _ in pairs), *self._model_free(), *(true for _, true in pairs if true)]

    def _measure(self, key: str, title: str, unit: str, style: str = "", reason: str = "") -> Entry:
        """The model's measure of that key, unless there is a ``reason`` to withhold it."""
        cell = number_entry(key, title, unit, self.neuron.measures.get(self._source(key)), style)
        return cell if cell.text and not reason else _withheld(cell, reason or _NOT_TOLD)

    def _source(self, key: str) -> str:
        """The name in ``measures_of`` of a cell's value."""
        return {"c50": "contrast_rise"}.get(key, f"{key}_peak" if key in (*FREQUENCIES, "disparity") else key)

    def _why_no_peak(self, name: str) -> str:
        sweep = self.neuron.all_sweeps[name]
        return why_untuned(self.neuron, sweep) if isinstance(sweep, Sweep) else sweep

    def _plateau(self, sweep: Sweep) -> str:
        """Why the peak of a low-pass or high-pass curve is no preference."""
        inside = sweep.values[(sweep.values >= sweep.span[0]) & (sweep.values <= sweep.span[1])]
        rates = self.neuron.rates(sweep.stimuli(np.union1d(inside, sweep.span)))
        flat = max(rates[0], rates[-1]) > rates.max() - _PLATEAU_SHARE * np.ptp(rates)
        return "The rate stays near its highest to an end of the range that the stimuli held." if flat else ""

    def _motion(self) -> Iterator[Entry]:
        neuron, probe, verdict = self.neuron, self.neuron.probe, self.neuron.verdict
        new_kind = "" if probe.texture else neuron.never_shown(probe.uses_dots)
        direction = self._measure("direction", "Direction", "deg", ".0f", verdict.reason)
        if isinstance(direction.value, float):
            alone = f"responses alone: {round(probe.selectivity.direction) % 360}"
            value, text = round(direction.value, 2) % 360, f"{round(direction.value) % 360}"
            direction = direction._replace(value=value, text=text, caution=new_kind, note=alone)
        yield direction
        if verdict.conflict:
            yield word_entry("direction_check", "Direction check", "conflict")

        reason = verdict.reason if verdict.selective is None else ""
        arbitrary = not neuron.counts_spikes and not probe.shown.has_blanks
        index = self._measure(
            "direction_index", "Direction index", "", ".2f", reason or _ARBITRARY_ZERO * arbitrary
        )
        notes = ["not significant"] * (probe.selectivity.direction_p >= SIGNIFICANCE)
        notes += ["no baseline taken off"] * (not probe.shown.has_blanks)
        yield index._replace(caution=new_kind, note="; ".join(notes)) if index.text else index

        unit = neuron.unit_of("speed")
        undirected = verdict.selective is False or (
            probe.from_movies and not probe.uses_dots and not verdict.selective
        )
        speed = self._measure(
            "speed", "Speed", unit, reason=verdict.reason if undirected else self._why_no_peak("speed")
        )
        interval = self.from_movies.speed if self.from_movies and speed.text else None
        if speed.text:
            note = f"90%: {number(interval.low, 2)} to {number(interval.high, 2)}" if interval else ""
            speed = speed._replace(caution=_edge(speed.value, speed_span(probe)) or new_kind, note=note)
        yield speed
        for end, title in [("low", "Speed, 5%"), ("high", "Speed, 95%")] if self.from_movies else ():
            limit = number_entry(f"speed_{end}", title, unit, getattr(interval, end, None))
            yield limit._replace(in_table=False, reason="" if limit.text else speed.reason or speed.caution)

    def _gratings(self) -> Iterator[Entry]:
        neuron, probe = self.neuron, self.neuron.probe
        new_kind = neuron.never_shown(dots=False)
        for field, title in zip(FREQUENCIES, ("SF", "TF"), strict=True):
            cell = self._measure(field, title, neuron.unit_of(field), reason=self._why_no_peak(field))
            if cell.text:
                sweep = neuron.sweeps[field]
                cell = cell._replace(
                    caution=_edge(cell.value, sweep.span) or self._plateau(sweep) or new_kind
                )
            yield cell
        reason = probe.no_gratings or _ARBITRARY_ZERO * (not neuron.counts_spikes)
        if not reason and "orientation_selectivity" not in neuron.measures:
            reason = "The stimuli did not have all orientations."
        index = self._measure("orientation_selectivity", "Orientation index", "", ".2f", reason)
        significant = orientation_p(neuron) < SIGNIFICANCE
        yield (
            index._replace(caution=new_kind, note="" if significant else "not significant")
            if index.text
            else index
        )
        if significant and neuron.measures.get(index.key, 0) >= MIN_ORIENTATION_SELECTIVITY:
            yield self._measure("orientation", "Orientation", "deg", ".0f")._replace(in_table=False)

    def _plaids(self) -> Iterator[Entry]:
        neuron, pattern = self.neuron, self.neuron.pattern
        index = number_entry(
            "pattern_index", "Pattern index", "", pattern.index[0] if pattern else None, ".1f"
        )
        if pattern is None:
            reason = why_no_plaids(neuron) or (
                _NOT_TOLD if neuron.counts_spikes else "It needs spike counts."
            )
            yield from (
                _withheld(cell, reason) for cell in (index, word_entry("pattern_class", "Class", None))
            )
            return
        new_plaids = why_plaids_are_new(neuron)
        yield index._replace(caution=new_plaids)
        shown_plaids = neuron.probe.shown.gratings is not None and not new_plaids
        word = self.from_movies.kind if self.from_movies else str(pattern.classes[0]) * shown_plaids
        kind = word_entry("pattern_class", "Class", word)
        reason = "No plaids were shown, and the error of this model's index without them is not known."
        yield kind._replace(caution=new_plaids) if word else _withheld(kind, reason)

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
        neuron, movie = self.neuron, self.neuron.probe.movie
        if movie is None or "diameter" not in neuron.sweeps:
            return
        geometry = movie.lattice.spectrum.geometry
        side = geometry.extent.max() if 1 in (geometry.height, geometry.width) else geometry.extent.min()
        fits = neuron.measures.get("summation_diameter", math.inf) <= side / 1.5
        reason = "The frame is too small to hold a surround beyond the field." * (not fits)
        arbitrary = _ARBITRARY_ZERO * (not neuron.counts_spikes)
        index = self._measure("suppression_index", "Suppression index", "", ".2f", reason or arbitrary)
        yield index._replace(caution=neuron.never_shown(dots=False)) if index.text else index
        diameter = self._measure(
            "summation_diameter", "Summation field", neuron.length, reason=reason or arbitrary
        )
        yield diameter._replace(in_table=False, reason="")

    def _shapes(self) -> Iterator[Entry]:
        """The preferred disparity, and the width of each curve."""
        neuron = self.neuron
        if sweep := neuron.sweeps.get("disparity"):
            cell = self._measure(
                "disparity", "Disparity", neuron.length, ".2f", self._why_no_peak("disparity")
            )
            yield cell._replace(caution=_edge(cell.value, sweep.span, log=False)) if cell.text else cell
        for name, sweep in neuron.sweeps.items():
            if name != "diameter" and not why_untuned(neuron, sweep):
                width = self._measure(f"{name}_width", _width_title(name), width_unit(neuron, sweep.field))
                yield width._replace(in_table=False, reason="")
        if "coherence" in neuron.sweeps and not self._why_no_peak("coherence"):
            yield self._measure("coherence_rise", "Coherence at half height", "")._replace(
                in_table=False, reason=""
            )

    def _model_free(self) -> Iterator[Entry]:
        """What the responses say alone. It holds whether or not the model fits."""
        neuron, selectivity = self.neuron, self.neuron.probe.selectivity
        testable = neuron.verdict.selective is not None
        direction = selectivity.direction if testable and selectivity.direction_p < SIGNIFICANCE else None
        cells = [
            number_entry("model_free_direction", "Direction, model-free", "deg", direction, ".0f"),
            number_entry(
                "direction_p", "p of direction", "", selectivity.direction_p if testable else None, ".1e"
            ),
        ]
        for name, sweep in neuron.sweeps.items():
            if (shape := shapes_of(neuron, name).get("measured")) and not why_untuned(neuron, sweep):
                title, unit = f"{_width_title(name)}, measured", width_unit(neuron, sweep.field)
                cells.append(number_entry(f"measured_{name}_width", title, unit, shape.width))
                if name in ("speed", *FREQUENCIES, "disparity"):
                    title = f"{neuron.name_of(name).capitalize()}, measured"
                    cells.append(number_entry(f"measured_{name}", title, neuron.unit_of(name), shape.peak))
        return (cell._replace(in_table=False) for cell in cells)

    def _with_truth(self, cell: Entry) -> tuple[Entry, Entry | None]:
        """The cell with a simulated neuron's true value in its note, and that value as a cell of its own."""
        neuron, key, title = self.neuron, f"true_{cell.key}", f"{cell.title}, true"
        if not (neuron.truth and cell.text):
            return cell, None
        pattern = neuron.true_pattern
        if cell.key == "pattern_class":
            true = word_entry(key, title, str(pattern.classes[0]) if pattern else None)
        else:
            values = neuron.true_measures | ({"pattern_index": pattern.index[0]} if pattern else {})
            decimals = len(cell.text.partition(".")[2])
            true = number_entry(key, title, cell.unit, values.get(self._source(cell.key)), f".{decimals}f")
        if not true.text:
            return cell, None
        note = "; ".join(filter(None, [f"true {true.text}", cell.note]))
        return cell._replace(note=note), true._replace(in_table=False)


def orientation_p(neuron: ProbedNeuron) -> float:
    """The model-free p of orientation selectivity, from the stimuli that gratings were chosen within."""
    probe = neuron.probe
    if probe.movie and probe.from_movies:
        return probe.movie.selectivity.orientation_p
    return selectivity_of_trials(neuron.trials["gratings"]).orientation_p if probe.grating else math.nan


def _withheld(cell: Entry, reason: str) -> Entry:
    return cell._replace(
        value=None, text="", caution="", note="", reason=reason if cell.in_table or cell.reason else ""
    )


def _width_title(sweep: str) -> str:
    return f"Width of {sweep.replace('_', ' ')} tuning"


def _edge(value: float | str | None, span: Span | None, log: bool = True) -> str:
    """Why a peak at ``value`` may not be one."""
    if span is None or not isinstance(value, float):
        return ""
    if np.isclose(value, span, rtol=1e-3).any():
        return (
            "The rate still rises at the end of the range that the stimuli held, so the peak may lie beyond."
        )
    return (
        "Under two octaves were shown, too few to place a peak." if log and span[1] < 3.99 * span[0] else ""
    )
