"""Which part of a screen a model looks at, and how a movie of any size, rate and scale is shown to it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator
from torch import Tensor

from mtnet.errors import MtnetWarning
from mtnet.layers.stage import Stage
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import require_scale, view_of

# Differences smaller than this share are not worth a warning.
_SLACK = 0.05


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
    movie: Movie, geometry: Geometry | None, windows: Windows | None, background: float, gaze: Any = None
) -> list[tuple[Movie, Any]]:
    """``movie`` on ``geometry``, once for each window, with the index of the neurons that see it so.

    A movie that already has the size and scale of the windows is taken to fill each neuron's own.
    """
    geometry = geometry or movie.geometry
    if windows is None or geometry.same_frame(movie.geometry):
        require_scale(movie.geometry, geometry)
        return [(view_of(movie, geometry, background, gaze=gaze), slice(None))]
    require_scale(movie.geometry, windows.screen)
    # The windows may have coarser pixels than the screen.
    movie = movie.assuming_scale(windows.screen.pixels_per_degree)
    return [(view_of(movie, geometry, background, centre, gaze), own) for centre, own in windows.groups()]


def warn_of_unseen(movie: Geometry, model: Geometry, windows: Windows | None, binning: int) -> None:
    """Say what a model of this geometry cannot see in the movie, or needs and does not find there."""
    problems = []
    if movie.pixels_per_degree and model.pixels_per_degree and not model.same_frame(movie):
        given, needed = movie.extent, model.extent
        if windows is not None:
            reach = needed + 2 * windows.centre.abs().amax(0).float().cpu().numpy()
            needed = np.minimum(reach, windows.screen.extent)
        sizes = f"{needed[0]:.3g} x {needed[1]:.3g} deg"
        if (given < (1 - _SLACK) * needed).any():
            problems.append(f"It does not fill the {sizes} that the model sees; the rest is taken as blank.")
        if windows is None and (given > (1 + _SLACK) * needed).any():
            problems.append(f"The model sees only its middle {sizes}.")
        if movie.pixels_per_degree < (1 - _SLACK) * model.pixels_per_degree / binning:
            problems.append("Its pixels are too coarse for the finest detail that the model uses.")
    if movie.frame_rate < (1 - _SLACK) * model.frame_rate:
        problems.append(f"It shows no change above {movie.frame_rate / 2:g} Hz; its frames are interpolated.")
    if movie.frame_rate > (1 + _SLACK) * model.frame_rate:
        problems.append(f"The model sees no change above {model.frame_rate / 2:g} Hz.")
    if problems:
        message = f"The movie has {movie}, and the model {model}. {' '.join(problems)}"
        warnings.warn(message, MtnetWarning, stacklevel=3)


def on_frames_of(movie: Movie, rates: np.ndarray, frame_rate: float) -> np.ndarray:
    """(frames, neurons) at ``frame_rate`` as the mean rate during each of the movie's frames."""
    if frame_rate == movie.frame_rate:
        return rates
    spikes = np.pad(rates.cumsum(0, dtype=np.float64), [(1, 0), (0, 0)]) / frame_rate
    so_far = PchipInterpolator(np.arange(len(spikes)) / frame_rate, spikes)
    return np.diff(so_far(np.arange(len(movie) + 1) / movie.frame_rate), axis=0) * movie.frame_rate
