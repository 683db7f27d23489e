"""Everything that a neuron's page says of its receptive field and filters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mtnet.analysis.filters.matched_noise import NoiseResponse, PixelBins, movie_spectrum, respond_to_noise
from mtnet.analysis.filters.model_filters import (
    MAX_FILTERS,
    Excerpt,
    Filters,
    read_excerpts,
    significant_filters,
)
from mtnet.analysis.filters.properties import best_grating, filter_motion, modulation_ratio, polarity
from mtnet.analysis.filters.quadratic import QuadraticModel, quadratic_model, spectral_response
from mtnet.analysis.filters.sensitivity import has_subunits, sample_clips, used_subunits
from mtnet.analysis.filters.spike_triggered import spike_triggered
from mtnet.data.recording import Block, Recording
from mtnet.layers import Clips
from mtnet.models import Cascade
from mtnet.report.conditions import indicator_kernel
from mtnet.report.panels import filters as panels
from mtnet.report.panels.field import Extent, extent_of, field_panels, mean_lag
from mtnet.report.panels.filters import FilterWindow, ModelFilter
from mtnet.report.panels.panel import Omitted, Panel
from mtnet.report.panels.spectral import spectral_panels
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.table import ARBITRARY_ZERO, Entry, number_entry, word_entry

# How many bins of recorded frames are held in memory for the tests, and for the spike-triggered moments.
_HELD_OUT_VALUES, _TRAINING_VALUES = 2**25, 2**26
# Filters are said to share a direction if they lie within this many degrees of their mean.
_SHARED_DIRECTION = 45
# A model of motion energies alone has an F1/F0 of zero, but for rounding, whatever the neuron's is.
_ROUNDING_ERROR = 1e-3
# A spontaneous rate, which is not subtracted, can bring a simple cell's F1/F0 somewhat under 1.
_MAX_COMPLEX_RATIO = 0.8
# A count of filters is given as a lower bound unless they explain this share of the rate's variance.
_COMPLETE_VARIANCE = 0.75
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")
_MOTIONS = (
    "rightward motion",
    "motion up and to the right",
    "upward motion",
    "motion up and to the left",
    "leftward motion",
    "motion down and to the left",
    "downward motion",
    "motion down and to the right",
)


def motion_name(degrees: float) -> str:
    """Name the nearest of eight directions of motion."""
    return _MOTIONS[round(degrees / 45) % 8]


@dataclass
class ReceptiveField:
    """One neuron's panels and properties. A property that the data do not support is ``None``, NaN or "".

    Attributes:
        polarity, cell_type: "ON" or "OFF", and "simple" or "complex".
        sentence: what excites and suppresses it, with the key of the panel that shows this.
    """

    sections: dict[str, list[Panel | Omitted]]
    extent: Extent | None = None
    lag_ms: float = math.nan
    filters: Filters | None = None
    polarity: str | None = None
    f1_f0: float = math.nan
    cell_type: str | None = None
    sentence: tuple[str, str] = ("", "")

    def entries(self, neuron: ProbedNeuron, unusable: str) -> list[Entry]:
        """Its columns of the table. ``unusable`` is why nothing may be read from the model, or empty."""
        no_ratio = "This model cannot follow a grating's phase." if neuron.counts_spikes else ARBITRARY_ZERO
        disagreement = "F1/F0 and the linear filter do not agree on one."
        cell_type, no_type = self.cell_type, no_ratio if math.isnan(self.f1_f0) else disagreement
        # Retinal and LGN cells follow a grating's phase too.
        if self.polarity and len(neuron.probe.directions) > 2 and not neuron.is_oriented:
            cell_type, no_type = None, "Simple and complex are kinds of oriented cell."
        no_field = (
            "No pixel changes the model's rate." if neuron.probe.shown.movies else "No movie was shown."
        )
        overriding = unusable or ("" if neuron.probe.field else no_field)
        entries_and_reasons = [
            (word_entry("polarity", "Polarity", self.polarity), "No linear filter of one sign dominates."),
            (number_entry("f1_f0", "F1/F0", "", self.f1_f0, ".2f"), no_ratio),
            (word_entry("cell_type", "Type", cell_type), no_type),
            (number_entry("lag", "Lag", "ms", None if unusable else self.lag_ms, ".0f"), ""),
        ]
        return [
            entry if entry.text else entry.withheld(overriding or own) for entry, own in entries_and_reasons
        ]


class _MovieData:
    """The movie blocks in which some neurons were recorded, read once for all of them."""

    def __init__(self, model: Cascade, blocks: list[Block]) -> None:
        self.model, self.blocks = model, blocks
        self.fitted = [block for block in blocks if block.split != "test"]
        self.bins = PixelBins.of(model, blocks[0].movie.geometry)
        history = model.history(self.bins.geometry.frame_rate)
        self.spectrum = movie_spectrum([block.movie for block in self.fitted], self.bins, history)
        self.held_out = [one for split in ("test", "validation") for one in blocks if one.split == split]

    @cached_property
    def test_excerpts(self) -> list[Excerpt]:
        return read_excerpts(self.held_out or self.fitted, self.bins, _HELD_OUT_VALUES)

    @cached_property
    def training_excerpts(self) -> list[Excerpt]:
        """The data for spike-triggered moments: none but for spikes under white noise."""
        usable = self.spectrum.white and not self.fitted[0].continuous
        return read_excerpts(self.fitted, self.bins, _TRAINING_VALUES) if usable else []

    @cached_property
    def clips(self) -> Clips:
        return sample_clips(self.model, [block.movie for block in self.fitted])


class ReceptiveFields:
    """Describes a model's neurons one by one. Those that saw movies of one spectrum share their noise."""

    def __init__(self, model: Cascade, recording: Recording) -> None:
        self._model = model
        movies = [block for block in recording.blocks if block.kind == "movie"]
        self._blocks = sorted(movies, key=lambda block: block.split == "test")
        self._data: _MovieData | None = None
        self._response: NoiseResponse | None = None

    def describe(self, column: int, neuron: ProbedNeuron, poor_fit: bool) -> ReceptiveField:
        """Find the filters of the model's neuron ``column``. A poor fit gets figures, but no properties."""
        field = neuron.probe.field
        if field is None:
            return ReceptiveField(
                {"Receptive field": [*field_panels(neuron, None), *spectral_panels(neuron)]}
            )
        data, response = self._data_and_response(column, neuron)
        bins, spectrum, frame_rate = data.bins, data.spectrum, data.bins.geometry.frame_rate
        gradients = bins.sum_pixels(field.gradients)
        quadratic = quadratic_model(gradients, response, column)
        kernel = indicator_kernel(self._model, column, frame_rate)
        significant = significant_filters(
            quadratic, data.test_excerpts, column, spectrum.mean, frame_rate, kernel
        )
        strengths, expand = quadratic.strengths(), quadratic.subspace.expand

        def with_motion(values: Tensor, strength: float) -> ModelFilter:
            return ModelFilter(values, strength, filter_motion(values, spectrum.filter_power))

        linear = None
        if significant.linear:
            linear = with_motion(expand(quadratic.linear[None])[0], quadratic.linear_strength)
        excitatory, suppressive = (
            list(map(with_motion, expand(quadratic.eigenvectors[chosen]), strengths[chosen]))
            for chosen in (significant.excitatory, significant.suppressive)
        )
        energy = spectrum.within_band(gradients).square().mean(0).flip(0)
        window = FilterWindow(energy, bins, neuron.length)
        measured = spike_triggered(data.training_excerpts, column, energy)
        tested_on = "held-out responses" if data.held_out else "training responses"
        filters = [panels.linear_panel(window, linear, measured, tested_on)]
        if confirmed := significant.excitatory + significant.suppressive:
            filters.append(panels.strengths_panel(strengths, confirmed, measured))
        filters.append(panels.quadratic_panel(window, "excitatory", excitatory, measured, tested_on))
        filters.append(panels.quadratic_panel(window, "suppressive", suppressive, measured, tested_on))
        if subunits := used_subunits(neuron.model, data.clips, bins, spectrum):
            filters.append(
                panels.subunit_panel(window, [with_motion(one.filter, one.size) for one in subunits])
            )
        weights = bins.sum_pixels(torch.from_numpy(field.space).float())
        spectral = spectral_panels(neuron, spectral_response(neuron.model, response, bins, weights))
        result = ReceptiveField(
            {"Filters": filters, "Receptive field": [*field_panels(neuron, field), *spectral]},
            extent_of(neuron, field),
            mean_lag(neuron, field),
            Filters.of(quadratic, significant, bins),
        )
        if not poor_fit:
            _classify(result, neuron, bins, linear, quadratic.is_mostly_linear())
            result.sentence = _filter_sentence(
                quadratic, linear, excitatory, suppressive, neuron.direction_selective
            )
        return result

    def _data_and_response(self, column: int, neuron: ProbedNeuron) -> tuple[_MovieData, NoiseResponse]:
        """The neuron's movies, and the model's response to noise like them. Both are cached."""
        geometry = neuron.probe.shown.movies[0].geometry
        blocks = [
            block
            for block in self._blocks
            if geometry.matches(block.movie.geometry) and not np.isnan(block.counts[..., column]).all()
        ]
        if self._data is None or self._data.blocks != blocks:
            self._data = _MovieData(self._model, blocks)
        data = self._data
        if self._response is None or not self._response.spectrum.resembles(data.spectrum):
            recorded = sum(len(block.movie) for block in data.fitted)
            self._response = respond_to_noise(self._model, data.spectrum, data.bins, recorded)
        return data, self._response


def _classify(
    result: ReceptiveField,
    neuron: ProbedNeuron,
    bins: PixelBins,
    linear: ModelFilter | None,
    mostly_linear: bool,
) -> None:
    """Set the result's polarity, F1/F0 and cell type. ``linear`` is ``None`` if it is not significant."""
    if linear and mostly_linear:
        result.polarity = polarity(linear.values.numpy())
    if neuron.probe.grating and neuron.counts_spikes:
        gratings = [neuron.probe.grating]
        if linear and mostly_linear:
            # The grating that most modulates a linear cell need not be the one with the highest mean rate.
            gratings.append(neuron.probe.grating | best_grating(linear.values, bins))
        ratio = modulation_ratio(neuron.model, bins, gratings)
        if ratio > _ROUNDING_ERROR or has_subunits(neuron.model):
            result.f1_f0 = ratio if ratio > _ROUNDING_ERROR else round(ratio, 2)
    if result.f1_f0 > 1 and linear:
        result.cell_type = "simple"
    elif result.f1_f0 < _MAX_COMPLEX_RATIO and not mostly_linear:
        result.cell_type = "complex"


def _filter_sentence(
    quadratic: QuadraticModel,
    linear: ModelFilter | None,
    excitatory: list[ModelFilter],
    suppressive: list[ModelFilter],
    name_direction: bool,
) -> tuple[str, str]:
    """Say how many filters excite and suppress the neuron, with the key of the panel that shows them."""
    explained = sum(one.strength**2 / 2 for one in excitatory + suppressive) + quadratic.linear_strength**2
    incomplete = explained < _COMPLETE_VARIANCE * quadratic.relative_variance
    clauses = [
        _clause(filters, verb, incomplete or len(filters) == MAX_FILTERS, name_direction)
        for filters, verb in [(excitatory, ("excite", "excites")), (suppressive, ("suppress", "suppresses"))]
        if filters
    ]
    if not clauses:
        return ("One linear filter drives it.", "linear-filter") if linear and not incomplete else ("", "")
    text = ("; " if any("," in clause for clause in clauses) else ", and ").join(clauses)
    return f"{text.capitalize()}.", "excitatory-filters" if excitatory else "suppressive-filters"


def _clause(
    filters: Sequence[ModelFilter], verb: tuple[str, str], at_least: bool, name_direction: bool
) -> str:
    """Such as "four filters that prefer rightward motion excite it". ``verb`` is its plural and singular."""
    count, single = len(filters), len(filters) == 1
    subject = f"{'at least ' if at_least else ''}{_NUMBERS[count]} {'filter' if single else 'filters'}"
    angles = np.radians([np.nan if one.motion.direction is None else one.motion.direction for one in filters])
    mean = np.angle(np.nansum([abs(one.strength) for one in filters] * np.exp(1j * angles)))
    agreeing = int((np.cos(angles - mean) >= math.cos(math.radians(_SHARED_DIRECTION))).sum())
    motion = motion_name(math.degrees(mean))
    if not name_direction or agreeing <= count / 2:
        return f"{subject} {verb[single]} it"
    if agreeing == count:
        return f"{subject} that {'prefers' if single else 'prefer'} {motion} {verb[single]} it"
    return f"{subject} {verb[single]} it, of which {_NUMBERS[agreeing]} prefer {motion}"
