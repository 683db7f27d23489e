"""The default cascade, sized to a recording's movies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.builders.assembly import assemble, middle_stages, stimulus_error
from mtnet.fitting.context import section_kwargs
from mtnet.layers import GaborBank, Normalization, Output, Rectification
from mtnet.layers.gabor.pyramid import pyramid_for
from mtnet.layers.subunits.stage import Subunits
from mtnet.models import Cascade
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry

# The readout grows with the data: spikes that the median neuron needs before a part is added.
_SPIKES_PER_COMPONENT_WEIGHT, _SPIKES_PER_UNIT = 100, 30
_MAX_COMPONENTS = 3
# More kinds of subunit, with dropout, predict real V1 cells' validation responses to bars better. On 2D
# frames they gained nothing, and cost far more.
_KINDS, _KINDS_FOR_BARS = 8, 16
_NORMALIZATION = {"tuned": 0.1, "untuned": 0.2, "local": 0.5, "semisaturation": 0.3, "radius": 1 / 8}


def movie_geometry(recording: Recording) -> Geometry:
    """The size, rate and scale that all of the recording's movies must share."""
    movies = {
        i: block.stimulus for i, block in enumerate(recording.blocks) if isinstance(block.stimulus, Movie)
    }
    if not movies:
        raise stimulus_error("movies", recording.blocks[0].kind)
    geometry = max(movies.values(), key=lambda movie: movie.pixels_per_degree is not None).geometry
    for index, movie in movies.items():
        try:
            geometry.require_same(movie.geometry)
        except InputError as error:
            raise InputError(f"block {index}: {error}") from error
    return geometry


def movie_cascade(
    recording: Recording,
    *,
    bank: Mapping[str, Any],
    rectification: Mapping[str, Any],
    readout: Mapping[str, Any],
    stages: Sequence[str],
    nonlinearity: str,
    noise: str,
    subunits: Mapping[str, Any] | None = None,
    normalization: Mapping[str, float] | None = None,
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/movies.yaml``."""
    geometry = movie_geometry(recording)
    filters = pyramid_for(geometry, **bank)
    channels, _, scales = filters.shape
    rectifier = Rectification(channels=channels, scales=scales, **rectification)
    extent = max(geometry.height, geometry.width) / (geometry.pixels_per_degree or 1)
    start = _NORMALIZATION | section_kwargs(Normalization, "model.normalization", normalization or {})
    pools = Normalization(**start | {"radius": start["radius"] * extent}, scales=scales)
    options = _sized_to_spikes(dict(readout), recording, filters, rectifier)
    window = require_positive("model.readout.window", options.pop("window"), "seconds")
    options |= {"lags": max(2, math.ceil(window * geometry.frame_rate)), "extent": extent}
    output = Output(neurons=len(recording.neurons), nonlinearity=nonlinearity, log_baseline=True)
    if options.get("own_circuit") in (True, "auto") and len(recording.neurons) == 1:
        # The shared stages are this neuron's own.
        options["own_circuit"] = False
    middle = middle_stages(stages, pools)
    if subunits is not None:
        keys = section_kwargs(_subunits, "model.subunits", subunits)
        middle["subunits"] = _subunits(len(recording.neurons), filters, geometry, options, **keys)
    return assemble(recording.neurons, filters, rectifier, middle, options, output, noise)


def _subunits(
    neurons: int,
    bank: GaborBank,
    geometry: Geometry,
    readout: Mapping[str, Any],
    *,
    kinds: int | str,
    window: float,
    optional: bool,
) -> Subunits:
    """Subunits on the bank's grids; the keyword arguments are the keys of ``model.subunits``."""
    pitch = max(axis.pitch for axis in bank.axes(geometry))
    window = require_positive("model.subunits.window", window, "seconds")
    if kinds == "auto":
        kinds = _KINDS_FOR_BARS if min(geometry.height, geometry.width) == 1 else _KINDS
    return Subunits(
        neurons=neurons,
        channels=bank.shape[0],
        directions=bank.shape[1],
        grids=[(rows, columns, stride * pitch) for rows, columns, stride in bank.grids],
        kinds=cast(int, kinds),
        lags=max(2, math.ceil(window * geometry.frame_rate)),
        overlap=readout["lags"] - 1,
        extent=readout["extent"],
        optional=optional,
        field_extent=readout.get("field_extent"),
    )


def _sized_to_spikes(
    options: dict[str, Any], recording: Recording, bank: GaborBank, rectifier: Rectification
) -> dict[str, Any]:
    """The readout's options, with each "auto" settled by what the training spikes can afford."""
    channels, directions, scales = bank.shape
    tunings = channels * directions * rectifier.responses_per_pair
    sites = sum(rows * columns for rows, columns, _ in bank.grids)
    spikes = float(np.median(recording.totals("train")[0]))
    if options.get("components") == "auto":
        affordable = spikes // (_SPIKES_PER_COMPONENT_WEIGHT * tunings * scales)
        options["components"] = int(np.clip(affordable, 1, _MAX_COMPONENTS))
    require_count("model.readout.components", options.get("components", 1))
    unit_weights = options.pop("unit_weights", False)
    if unit_weights == "auto":
        unit_weights = spikes >= _SPIKES_PER_UNIT * tunings * sites and rectifier.cells == "complex"
    if unit_weights and rectifier.cells != "complex":
        raise InputError("model.readout.unit_weights=true needs model.rectification.cells=complex.")
    return options | {"sites": sites if unit_weights else 0}
