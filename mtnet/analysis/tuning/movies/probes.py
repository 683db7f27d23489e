"""Finding each neuron's probes from a model and its training movies."""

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
_MAX_MOMENT_RATIO = 1.5
# The peak rate is taken over this many bursts of the response, each in a clip of this many frames.
_BURSTS, _BURST_FRAMES, _BURST_SECONDS = 3, 16, 0.1


@dataclass(frozen=True)
class MovieProbe:
    """The stimuli that measure one neuron that was fitted to movies.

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
        tested = selectivity_in_movies(self.recording.blocks, detectors, self.model.observation)
        probes = {k: _movie_probe(search, *driving[k], tested[k]) for k, search in searches.items()}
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
            known = (pair for pair in self._lattices if pair[1].spectrum.geometry == geometry)
            lattice = next((one for other, one in known if _similar_moments(own, other)), None)
            if lattice is None:
                sharing = [k for k, other in moments.items() if _similar_moments(own, other)]
                region = np.max([weights[k] for k in sharing], axis=0)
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


def _similar_moments(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(np.log(first / second)).max() < math.log(_MAX_MOMENT_RATIO))


def _driving_grating(search: MovieSearch) -> tuple[dict[str, Any], str]:
    """Return ``search.driving_grating()`` and ""; if the model takes no gratings, a stand-in and the reason.

    The stand-in has the frequencies at which the movies had most power.
    """
    try:
        return search.driving_grating(), ""
    except InputError as error:
        lattice = search.lattice
        contrast = lattice.contrast * lattice.has_power
        row, column = np.unravel_index(contrast.argmax(), contrast.shape)
        frequencies = dict(zip(FREQUENCIES, (lattice.spatial[row], lattice.temporal[column]), strict=True))
        return frequencies | {"direction": 0.0}, str(error)


def _detector(found: Sensitivity, search: MovieSearch, driving: Mapping[str, Any]) -> MotionDetector:
    geometry = search.lattice.spectrum.geometry
    per_pixel = driving["spatial_frequency"] / (geometry.pixels_per_degree or 1)
    return MotionDetector(found, per_pixel, driving["temporal_frequency"] / geometry.frame_rate)


def _movie_probe(
    search: MovieSearch, driving: dict[str, Any], no_gratings: str, selectivity: Selectivity
) -> MovieProbe:
    """Find the probes from the driving grating. A direction-selective cell's grating follows its texture."""
    texture = search.best_texture(driving) if selectivity.direction_p < SIGNIFICANCE else None
    plaid = None
    if no_gratings:
        grating = {}
    elif texture and search.direction_index(texture) >= MIN_DIRECTION_INDEX:
        start = driving | {"direction": texture.best.direction}
        if len(search.lattice.directions) > 2 and (plaid := search.plaid(texture)):
            start |= {"spatial_frequency": plaid[0], "temporal_frequency": plaid[1]}
        grating = search.best_grating(start, turn=False)
    else:
        grating = search.best_grating(driving, turn=True)
    return MovieProbe(search.lattice, selectivity, grating, no_gratings, texture, plaid)
