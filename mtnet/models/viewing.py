"""Which part of a screen a model looks at, and how a movie of any size, rate and scale is shown to it."""

import math
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import scipy
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from mtnet.errors import MtnetWarning
from mtnet.layers.stage import Stage
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import require_scale, view_of

# Differences in size, scale or frame rate below this fraction raise no warning.
_MISMATCH_TOLERANCE = 0.05
# Full-screen gratings do not show where or when a neuron looks. A model fitted to them averages a movie's
# rates over these positions along each axis, as fractions of the frame's side from its middle, and over
# latencies up to this many seconds beyond its filters' delay.
_FIELD_POSITIONS = (-0.21, -0.07, 0.07, 0.21)
LATENCY_RANGE = 0.15


class Windows(Stage):
    """Where the model's frame lies on a larger ``screen``, for each neuron.

    ``centre`` is (neurons, 2), in degrees rightward and upward of the point of gaze.
    """

    centre: Tensor

    def __init__(self, *, neurons: int, screen: Mapping[str, Any]) -> None:
        super().__init__()
        self.screen = Geometry(**screen)
        self.register_buffer("centre", torch.zeros(neurons, 2, dtype=torch.float32))

    def groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each distinct centre, with a mask of the neurons that have it."""
        centres = self.centre.float().cpu().numpy()
        return [(centre, (centres == centre).all(1)) for centre in np.unique(centres, axis=0)]


def views_for(
    movie: Movie,
    geometry: Geometry | None,
    windows: Windows | None,
    background: float,
    gaze: np.ndarray | None = None,
) -> list[tuple[Movie, np.ndarray]]:
    """Resample ``movie`` to ``geometry`` once for each window. Returns (view, mask of its neurons) pairs.

    A movie that already has the size and scale of the windows is taken to fill each neuron's own. Then
    there is one view, and its mask is one value for all the neurons.
    """
    geometry = geometry or movie.geometry
    if windows is None or geometry.same_frame(movie.geometry):
        require_scale(movie.geometry, geometry)
        return [(view_of(movie, geometry, background, gaze=gaze), np.array([True]))]
    require_scale(movie.geometry, windows.screen)
    # The windows may have coarser pixels than the screen.
    movie = movie.assuming_scale(windows.screen.pixels_per_degree)
    return [(view_of(movie, geometry, background, centre, gaze), mask) for centre, mask in windows.groups()]


def warn_geometry_mismatch(movie: Geometry, model: Geometry, windows: Windows | None, binning: int) -> None:
    """Warn of what a model cannot see in a movie of another size, scale or rate, or does not find there."""
    problems, lower, upper = [], 1 - _MISMATCH_TOLERANCE, 1 + _MISMATCH_TOLERANCE
    if movie.pixels_per_degree and model.pixels_per_degree and not model.same_frame(movie):
        given, needed = movie.extent, model.extent
        if windows is not None:
            reach = needed + 2 * windows.centre.abs().amax(0).float().cpu().numpy()
            needed = np.minimum(reach, windows.screen.extent)
        sizes = f"{needed[0]:.3g} x {needed[1]:.3g} deg"
        if (given < lower * needed).any():
            problems.append(f"It does not fill the {sizes} that the model sees; the rest is taken as blank.")
        if windows is None and (given > upper * needed).any():
            problems.append(f"The model sees only its middle {sizes}.")
        if movie.pixels_per_degree < lower * model.pixels_per_degree / binning:
            problems.append("Its pixels are too coarse for the finest detail that the model uses.")
    if movie.frame_rate < lower * model.frame_rate:
        problems.append(f"It shows no change above {movie.frame_rate / 2:g} Hz; its frames are interpolated.")
    if movie.frame_rate > upper * model.frame_rate:
        problems.append(f"The model sees no change above {model.frame_rate / 2:g} Hz.")
    if problems:
        message = f"The movie has {movie}, and the model {model}. {' '.join(problems)}"
        warnings.warn(message, MtnetWarning, stacklevel=3)


def resample_rates(rates: np.ndarray, frame_rate: float, movie: Movie) -> np.ndarray:
    """Convert rates (frames, neurons) at ``frame_rate`` to the mean rate during each of ``movie``'s frames.

    The cumulative spike count is interpolated monotonically, so no spike is lost and no rate is negative.
    """
    if frame_rate == movie.frame_rate:
        return rates
    cumulative = np.pad(rates.cumsum(0, dtype=np.float64), [(1, 0), (0, 0)]) / frame_rate
    spikes_until = scipy.interpolate.PchipInterpolator(np.arange(len(cumulative)) / frame_rate, cumulative)
    return np.diff(spikes_until(np.arange(len(movie) + 1) / movie.frame_rate), axis=0) * movie.frame_rate


def likely_field_centres(geometry: Geometry) -> list[np.ndarray]:
    """The (x, y) over which an unknown field is averaged: degrees from the middle, at whole pixels."""
    axes = [np.unique(np.round(np.multiply(_FIELD_POSITIONS, n))) for n in (geometry.width, geometry.height)]
    return [np.array(centre) / (geometry.pixels_per_degree or 1) for centre in product(*axes)]


def mean_over_latencies(rates: np.ndarray, frame_rate: float) -> np.ndarray:
    """A causal running mean of (frames, neurons) over ``LATENCY_RANGE``; the first frame extends backward."""
    lags = 1 + math.floor(LATENCY_RANGE * frame_rate + 1e-6)
    padded = np.pad(rates, [(lags - 1, 0), (0, 0)], mode="edge")
    return sliding_window_view(padded, lags, axis=0).mean(-1, dtype=np.float64)
