"""The default cascade, sized to a recording's movies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_choice, require_positive
from mtnet.layers import (
    BinocularMixing,
    FactoredReadout,
    Noise,
    Normalization,
    Opponency,
    Output,
    Rectification,
    Stage,
)
from mtnet.layers.pyramid import pyramid_for
from mtnet.models import Cascade
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry

# The readout grows with the data: spikes that the median neuron needs before a part is added.
_SPIKES_PER_COMPONENT_WEIGHT, _SPIKES_PER_UNIT = 100, 30
_MOST_COMPONENTS = 3


def movie_geometry(recording: Recording) -> Geometry:
    """The size, rate and scale that all of the recording's movies must share."""
    movies = {
        i: block.stimulus for i, block in enumerate(recording.blocks) if isinstance(block.stimulus, Movie)
    }
    if not movies:
        kind = recording.blocks[0].kind
        raise InputError(
            f"This experiment fits movies, but the recording holds {kind}: use experiment={kind}."
        )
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
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/movies.yaml``."""
    geometry = movie_geometry(recording)
    filters = pyramid_for(geometry, **bank)
    channels, directions, scales = filters.shape
    rectifier = Rectification(channels=channels, scales=scales, **rectification)
    extent = max(geometry.height, geometry.width) / (geometry.pixels_per_degree or 1)
    optional: dict[str, Stage] = {
        "normalization": Normalization(
            tuned=0.1, untuned=0.2, local=0.5, semisaturation=0.3, radius=extent / 8, scales=scales
        ),
        "opponency": Opponency(strength=0.1),
        "mixing": BinocularMixing(dominance=0.9),
    }
    for name in stages:
        require_choice("model.stages", name, optional)
    neurons = len(recording.neurons)
    options = dict(readout)
    window = require_positive("model.readout.window", options.pop("window"), "seconds")
    channels *= rectifier.responses_per_pair
    sites = sum(rows * columns for rows, columns, _ in filters.grids)
    spikes = float(np.median(recording.totals("train")[0]))
    if options.get("components") == "auto":
        affordable = spikes // (_SPIKES_PER_COMPONENT_WEIGHT * channels * directions * scales)
        options["components"] = int(np.clip(affordable, 1, _MOST_COMPONENTS))
    unit_weights = options.pop("unit_weights", False)
    if unit_weights == "auto":
        enough = spikes >= _SPIKES_PER_UNIT * channels * directions * sites
        unit_weights = enough and rectifier.cells == "complex"
    if unit_weights and rectifier.cells != "complex":
        raise InputError("model.readout.unit_weights=true needs model.rectification.cells=complex.")
    pooling = FactoredReadout(
        neurons=neurons,
        channels=channels,
        sites=sites if unit_weights else 0,
        directions=directions,
        scales=scales,
        lags=max(2, math.ceil(window * geometry.frame_rate)),
        extent=extent,
        **options,
    )
    chain = {"bank": filters, "rectification": rectifier, **{name: optional[name] for name in stages}}
    chain |= {
        "readout": pooling,
        "output": Output(neurons=neurons, nonlinearity=nonlinearity, log_baseline=True),
    }
    return Cascade(chain, recording.neurons, Noise(neurons=neurons, distribution=noise))
