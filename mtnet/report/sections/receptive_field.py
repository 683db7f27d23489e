"""Everything that a neuron's page says of its receptive field and filters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mtnet.analysis.filters.matched_noise import NoiseResponse, PixelBins, movie_spectrum, respond_to_noise
from mtnet.analysis.filters.model_filters import Filters
from mtnet.analysis.filters.properties import best_grating, filter_motion, modulation_ratio, polarity
from mtnet.analysis.filters.quadratic import QuadraticModel, quadratic_model
from mtnet.analysis.filters.sensitivity import Sensitivity, sample_clips
from mtnet.analysis.filters.significance import MAX_FILTERS, Excerpt, read_excerpts, significant_filters
from mtnet.analysis.filters.spectral_response import spectral_response
from mtnet.analysis.filters.spike_triggered import spike_triggered
from mtnet.analysis.filters.subunits import has_subunits, used_subunits
from mtnet.data.recording import Block, Recording
from mtnet.layers import Clips
from mtnet.models import Cascade
from mtnet.report.panels.field import Extent, extent_of, field_panels, mean_lag
from mtnet.report.panels.filters import (
    Drawn,
    FilterView,
    linear_panel,
    quadratic_panel,
    strengths_panel,
    subunit_panel,
)
from mtnet.report.panels.panel import Omitted, Panel
from mtnet.report.panels.spectral import spectral_panels
from mtnet.report.probed_neuron import ProbedNeuron

# How many bins of recorded frames are held in memory for the tests, and for the spike-triggered moments.
_HELD_OUT_VALUES, _TRAINING_VALUES = 2**25, 2**26
# Filters are said to share a direction if they lie within this many degrees of their mean.
_SHARED_DIRECTION = 45
# A model of motion energies alone has an F1/F0 of zero, but for rounding, whatever the neuron's is.
_ROUNDING_ERROR = 1e-3
# A spontaneous rate, which is not subtracted, can bring a simple cell's F1/F0 somewhat under 1.
_MAX_COMPLEX_RATIO = 0.8
_MOST_VARIANCE = 0.75
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")
MOTIONS = (
    "rightward motion",
    "motion up and to the right",
    "upward motion",
    "motion up and to the left",
    "leftward motion",
    "motion down and to the left",
    "downward motion",
    "motion down and to the right",
)


@dataclass
class ReceptiveField:
    """One neuron's panels and facts. A fact that the data do not support is ``None``, NaN or "".

    Attributes:
        polarity, cell_type: "ON" or "OFF", and "simple" or "complex".
        sentence, figure: what excites and suppresses it, and the key of the panel that shows this.
    """

    sections: dict[str, list[Panel | Omitted]]
    extent: Extent | None = None
    lag_ms: float = math.nan
    filters: Filters | None = None
    polarity: str | None = None
    f1_f0: float = math.nan
    cell_type: str | None = None
    sentence: str = ""
    figure: str = ""


class _MovieData:
    """The movie blocks in which some neurons were recorded, read once for all of them."""

    def __init__(self, model: Cascade, blocks: list[Block]) -> None:
        self.model, self.blocks = model, blocks
        self.fitted = [block for block in blocks if block.split != "test"]
        self.bins = PixelBins.of(model, blocks[0].movie.geometry)
        history = model.history(self.bins.geometry.frame_rate)
        self.spectrum = movie_spectrum([block.movie for block in self.fitted], self.bins, history)
        self.held_out = [
            block for split in ("test", "validation") for block in blocks if block.split == split
        ]

    @cached_property
    def for_tests(self) -> list[Excerpt]:
        return read_excerpts(self.held_out or self.fitted, self.bins, _HELD_OUT_VALUES)

    @cached_property
    def for_moments(self) -> list[Excerpt]:
        """None unless the stimulus is white and the responses are spikes."""
        usable = self.spectrum.white and not self.fitted[0].continuous
        return read_excerpts(self.fitted, self.bins, _TRAINING_VALUES) if usable else []

    @cached_property
    def clips(self) -> Clips:
        return sample_clips(self.model, [block.movie for block in self.fitted])


class ReceptiveFields:
    """Describes a model's neurons one by one. Those that saw movies of one spectrum share their noise."""

    def __init__(self, model: Cascade, recording: Recording) -> None:
        self._model = model
        self._blocks = sorted(
            (one for one in recording.blocks if one.kind == "movie"), key=lambda one: one.split == "test"
        )
        self._data: _MovieData | None = None
        self._response: NoiseResponse | None = None

    def describe(
        self, column: int, neuron: ProbedNeuron, field: Sensitivity | None, poor: bool
    ) -> ReceptiveField:
        """``field`` is ``None`` for a neuron that saw no movies. A ``poor`` fit gets figures but no facts."""
        if field is None:
            return ReceptiveField(
                {"Receptive field": [*field_panels(neuron, None), *spectral_panels(neuron)]}
            )
        data, response = self._shared(column, neuron)
        gradients = data.bins.sum_pixels(field.gradients)
        model = quadratic_model(gradients, response, column)
        frame_rate = data.bins.geometry.frame_rate
        kernel = self._indicator_kernel(column, frame_rate)
        significant = significant_filters(
            model, data.for_tests, column, data.spectrum.mean, frame_rate, kernel
        )

        def drawn(values: Tensor, strength: float) -> Drawn:
            return Drawn(values, strength, filter_motion(values, data.spectrum.filter_power))

        def eigenvectors(chosen: list[int]) -> list[Drawn]:
            return list(
                map(drawn, model.subspace.expand(model.eigenvectors[chosen]), model.strengths()[chosen])
            )

        linear = (
            drawn(model.subspace.expand(model.linear[None])[0], model.linear_strength)
            if significant.linear
            else None
        )
        excitatory, suppressive = eigenvectors(significant.excitatory), eigenvectors(significant.suppressive)
        sensitivity = data.spectrum.within_band(gradients).square().mean(0).flip(0)
        view = FilterView.around(sensitivity, data.bins, neuron.length)
        measured = spike_triggered(data.for_moments, column, sensitivity)
        judge = "held-out responses" if data.held_out else "training responses"
        panels = [
            linear_panel(view, linear, measured, judge),
            quadratic_panel(view, "excitatory", excitatory, measured, judge),
            quadratic_panel(view, "suppressive", suppressive, measured, judge),
        ]
        if excitatory or suppressive:
            panels.insert(
                1,
                strengths_panel(
                    model.strengths(), significant.excitatory + significant.suppressive, measured
                ),
            )
        if subunits := used_subunits(neuron.model, data.clips, data.bins, data.spectrum):
            panels.append(subunit_panel(view, [drawn(one.filter, one.size) for one in subunits]))
        window = data.bins.sum_pixels(torch.from_numpy(field.space).float())
        spectral = spectral_panels(neuron, spectral_response(neuron.model, response, data.bins, window))
        result = ReceptiveField(
            {"Filters": panels, "Receptive field": [*field_panels(neuron, field), *spectral]},
            extent_of(neuron, field),
            mean_lag(neuron, field),
            Filters.of(model, significant, data.bins),
        )
        if not poor:
            _add_facts(result, neuron, model, data.bins, linear, excitatory, suppressive)
        return result

    def _shared(self, column: int, neuron: ProbedNeuron) -> tuple[_MovieData, NoiseResponse]:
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

    @torch.no_grad()
    def _indicator_kernel(self, column: int, frame_rate: float) -> np.ndarray:
        observation = self._model.observation
        if observation is None or observation.indicator is None:
            return np.ones(1)
        return (
            observation.indicator.kernel(math.ceil(observation.window * frame_rate), frame_rate)[column]
            .cpu()
            .numpy()
        )


def _add_facts(
    result: ReceptiveField,
    neuron: ProbedNeuron,
    model: QuadraticModel,
    bins: PixelBins,
    linear: Drawn | None,
    excitatory: Sequence[Drawn],
    suppressive: Sequence[Drawn],
) -> None:
    mostly_linear = model.is_mostly_linear()
    if linear and mostly_linear:
        result.polarity = polarity(linear.values.numpy())
    if neuron.probe.grating:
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

    # A count is a lower bound unless the filters explain most of the rate's variance.
    explained = sum(one.strength**2 / 2 for one in (*excitatory, *suppressive)) + model.linear_strength**2
    incomplete = explained < _MOST_VARIANCE * model.relative_variance
    clauses = [
        _clause(filters, verb, incomplete or len(filters) == MAX_FILTERS, neuron.direction_selective)
        for filters, verb in [(excitatory, ("excite", "excites")), (suppressive, ("suppress", "suppresses"))]
        if filters
    ]
    if clauses:
        sentence = ("; " if any("," in clause for clause in clauses) else ", and ").join(clauses)
        result.sentence = f"{sentence[0].upper()}{sentence[1:]}."
        result.figure = "excitatory-filters" if excitatory else "suppressive-filters"
    elif linear and not incomplete:
        result.sentence, result.figure = "One linear filter drives it.", "linear-filter"


def _clause(filters: Sequence[Drawn], verb: tuple[str, str], at_least: bool, name_direction: bool) -> str:
    """Such as "four filters that prefer rightward motion excite it". ``verb`` is its plural and singular."""
    count, single = len(filters), len(filters) == 1
    subject = f"{'at least ' if at_least else ''}{_NUMBERS[count]} {'filter' if single else 'filters'}"
    angles = np.radians([np.nan if one.motion.direction is None else one.motion.direction for one in filters])
    mean = np.angle(np.nansum([abs(one.strength) for one in filters] * np.exp(1j * angles)))
    agreeing = int((np.cos(angles - mean) >= math.cos(math.radians(_SHARED_DIRECTION))).sum())
    motion = MOTIONS[round(math.degrees(mean) / 45) % 8]
    if not name_direction or agreeing <= count / 2:
        return f"{subject} {verb[single]} it"
    if agreeing == count:
        return f"{subject} that {'prefers' if single else 'prefer'} {motion} {verb[single]} it"
    return f"{subject} {verb[single]} it, of which {_NUMBERS[agreeing]} prefer {motion}"
