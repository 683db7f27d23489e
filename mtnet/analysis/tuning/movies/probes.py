"""From a model and its training movies to each neuron's probes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from mtnet.analysis.filters.sensitivity import Sensitivity, sample_clips, sensitivity
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.movies.local_motion import MotionDetector, selectivity_in_movies
from mtnet.analysis.tuning.movies.search import FrequencyLattice, MovieSearch, TextureProbe
from mtnet.analysis.tuning.movies.spectrum import MovieSpectrum, pixel_moments, sample_frames
from mtnet.analysis.tuning.responders import Responder
from mtnet.analysis.tuning.selectivity import MIN_DIRECTION_INDEX, SIGNIFICANCE, Selectivity
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, StimulusRange
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.models import Cascade

# Neurons share a spectrum if the ``pixel_moments`` in their fields agree this well, as RMS values.
_ALIKE_RATIO = 1.5
_BURSTS, _BURST_FRAMES, _BURST_SECONDS = 3, 16, 0.1


@dataclass(frozen=True)
class MovieProbe:
    """What measures one neuron after movies.

    Attributes:
        lattice: the frequencies that the movies held in its field.
        selectivity: from its responses and the movies' local motion.
        grating: the fields of its best one; empty, for the reason ``no_gratings``, if the model takes none.
        texture, plaid: only for a neuron whose responses depend on direction; see ``MovieSearch``.
    """

    lattice: FrequencyLattice
    selectivity: Selectivity
    grating: dict[str, Any]
    no_gratings: str
    texture: TextureProbe | None
    plaid: tuple[float, float, float] | None


class MovieNeuron(NamedTuple):
    """A neuron's own ``model``, its responder, and what it was ``shown``."""

    model: Cascade
    respond: Responder
    shown: StimulusRange


@dataclass
class MovieProber:
    """Probes the neurons of one ``model``, a batch at a time, and remembers the spectra it measured."""

    model: Cascade
    recording: Recording
    _lattices: list[tuple[np.ndarray, FrequencyLattice]] = field(default_factory=list)

    def probe(
        self, neurons: Mapping[int, MovieNeuron]
    ) -> dict[int, tuple[Sensitivity | None, MovieProbe | None]]:
        """By column: the neuron's field, and its probe unless nothing that moves changes its rate."""
        fields: dict[int, Sensitivity | None] = {}
        searches: dict[int, MovieSearch] = {}
        for shown in {id(neuron.shown): neuron.shown for neuron in neurons.values()}.values():
            clips = sample_clips(self.model, shown.movies)
            own = {k: sensitivity(one.model, clips) for k, one in neurons.items() if one.shown is shown}
            fields |= own
            weights = {column: found.space**2 for column, found in own.items() if found}
            for column, lattice in self._lattices_for(shown, weights):
                peak_rate = self._peak_rate(neurons[column].model, column)
                searches[column] = MovieSearch(neurons[column].respond, lattice, peak_rate)

        driving = {column: _driving_grating(search) for column, search in searches.items()}
        detectors = {
            column: _detector(found, searches[column], driving[column][0])
            for column, found in fields.items()
            if found and column in searches
        }
        tested = (
            selectivity_in_movies(self.recording.blocks, detectors, self.model.observation)
            if detectors
            else {}
        )
        probes = {
            column: _probe(search, *driving[column], tested[column]) for column, search in searches.items()
        }
        return {column: (found, probes.get(column)) for column, found in fields.items()}

    def _lattices_for(
        self, shown: StimulusRange, weights: Mapping[int, np.ndarray]
    ) -> Iterator[tuple[int, FrequencyLattice]]:
        """The lattice of each neuron in whose field, given as ``weights``, the movies vary in space."""
        if not weights:
            return
        frames, geometry = sample_frames(shown.movies), shown.movies[0].geometry
        maps = pixel_moments(frames)
        moments = {k: np.sqrt(np.tensordot(maps, weight / weight.sum(), 2)) for k, weight in weights.items()}
        moments = {column: values for column, values in moments.items() if values.min() > 0}
        binning = max(stage.binning for stage in self.model.chain(nested=True))
        for column, own in moments.items():
            alike = (
                one
                for other, one in self._lattices
                if one.spectrum.geometry == geometry and _alike(own, other)
            )
            if (lattice := next(alike, None)) is None:
                region = np.max([weights[k] for k, other in moments.items() if _alike(own, other)], axis=0)
                lattice = FrequencyLattice(MovieSpectrum.measure(frames, geometry, region), binning)
                self._lattices.append((own, lattice))
            if lattice.contrast.max() > 0:
                yield column, lattice

    @torch.no_grad()
    def _peak_rate(self, single: Cascade, column: int) -> float:
        """The model's highest rate around the neuron's strongest responses to the training movies."""
        bursts = []
        for block in self.recording.blocks_in("train", "validation"):
            if block.kind != "movie":
                continue
            response, _, repeats = repeat_statistics(block.counts[..., column])
            if repeats.any():
                width = math.ceil(_BURST_SECONDS * block.movie.frame_rate)
                smoothed = uniform_filter1d(np.where(repeats > 0, response, np.nanmin(response)), width)
                for part in np.array_split(np.arange(len(smoothed)), min(len(smoothed), _BURSTS)):
                    frame = int(part[smoothed[part].argmax()])
                    bursts.append((float(smoothed[frame]), block.movie, min(frame + width, len(smoothed))))
        strongest = sorted(bursts, key=lambda burst: burst[0])[-_BURSTS:]
        excerpts = (single.excerpt(movie, max(0, stop - _BURST_FRAMES), stop) for _, movie, stop in strongest)
        return max(float(single(excerpt).max()) for excerpt in excerpts)


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(np.log(first / second)).max() < math.log(_ALIKE_RATIO))


def _driving_grating(search: MovieSearch) -> tuple[dict[str, Any], str]:
    """And why the model takes no gratings, if so. The band with the most power then stands in."""
    try:
        return search.driving_grating(), ""
    except InputError as error:
        lattice = search.lattice
        row, column = np.unravel_index(
            (lattice.contrast * lattice.has_power).argmax(), lattice.contrast.shape
        )
        frequencies = dict(zip(FREQUENCIES, (lattice.spatial[row], lattice.temporal[column]), strict=True))
        return frequencies | {"direction": 0.0}, str(error)


def _detector(found: Sensitivity, search: MovieSearch, driving: Mapping[str, Any]) -> MotionDetector:
    geometry = search.lattice.spectrum.geometry
    per_pixel = driving[FREQUENCIES[0]] / (geometry.pixels_per_degree or 1)
    return MotionDetector(found, per_pixel, driving[FREQUENCIES[1]] / geometry.frame_rate)


def _probe(
    search: MovieSearch, driving: dict[str, Any], no_gratings: str, selectivity: Selectivity
) -> MovieProbe:
    texture = search.best_texture(driving) if selectivity.direction_p < SIGNIFICANCE else None
    if no_gratings:
        return MovieProbe(search.lattice, selectivity, {}, no_gratings, texture, None)
    if texture is None or not search.direction_index(texture) >= MIN_DIRECTION_INDEX:
        return MovieProbe(
            search.lattice, selectivity, search.best_grating(driving, turn=True), "", texture, None
        )
    plaid = search.plaid(texture) if len(search.lattice.directions) > 2 else None
    start = (
        driving | {"direction": texture.best.direction} | dict(zip(FREQUENCIES, plaid or (), strict=False))
    )
    return MovieProbe(search.lattice, selectivity, search.best_grating(start, turn=False), "", texture, plaid)
