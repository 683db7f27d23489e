"""Movies for a model whose trials filled the screen, and so could not show where or when a neuron looks."""

import math
import warnings
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtnet.errors import MtnetWarning
from mtnet.stimuli import Movie

# Places along each axis, as shares of the frame's side from its middle.
_PLACES = (-0.21, -0.07, 0.07, 0.21)
# Seconds after the filters' own delay over which a response may be spread.
_LATER = 0.15


def field_is_unknown(model: Any) -> bool:
    """Whether the model's rates for a movie are a mean over places and latencies."""
    return any(getattr(stage, "unknown_field", False) for stage in model.chain(nested=True))


def warn_of_unknown_field(model: Any) -> None:
    """Say what a fit to gratings alone assumes about movies."""
    if field_is_unknown(model):
        assumed = f"averaged over places in the middle half of the frame, and {1000 * _LATER:g} ms of latency"
    elif model.about.get("experiment") == "gratings":
        assumed = "those of one small field at the frame's centre, and fluctuate far too much"
    else:
        return
    message = (
        "This model was fitted to gratings alone, which cannot show a receptive field's place, size or "
        f"latency. Its rates for a movie are {assumed}. Trust their mean over seconds, not single frames; "
        "for those, add a movie to the recording and fit experiment=joint."
    )
    warnings.warn(message, MtnetWarning, stacklevel=5)


def likely_places(movie: Movie) -> list[np.ndarray]:
    """Distinct (x, y) in degrees, at whole pixels from the middle of the frame."""
    geometry = movie.geometry
    axes = [np.unique(np.round(side * np.array(_PLACES))) for side in (geometry.width, geometry.height)]
    return [np.array(place) / (geometry.pixels_per_degree or 1) for place in product(*axes)]


def over_latencies(rates: np.ndarray, frame_rate: float) -> np.ndarray:
    """A causal running mean of (frames, neurons); before the first frame, its rate holds."""
    lags = 1 + math.floor(_LATER * frame_rate + 1e-6)
    padded = np.pad(rates, [(lags - 1, 0), (0, 0)], mode="edge")
    return sliding_window_view(padded, lags, axis=0).mean(-1, dtype=np.float64)
