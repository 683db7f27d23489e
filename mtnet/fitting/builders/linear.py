"""A linear-nonlinear model, for recordings that are too short to constrain the cascade."""

import math
from dataclasses import asdict

import numpy as np

from mtnet.data.recording import Recording
from mtnet.data.resampling import mean_luminance
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.builders.movies import movie_geometry
from mtnet.layers import Noise, Output
from mtnet.layers.linear_filter import LinearFilter
from mtnet.models import Cascade
from mtnet.preprocessing.field_search import find_fields

# However slow the movie, a biphasic response needs about this many frames.
_MIN_LAGS = 6


def linear_cascade(
    recording: Recording,
    *,
    window: float = 0.4,
    resolution: int = 48,
    shape_prior: float = 0.4,
    nonlinearity: str = "softplus",
    noise: str = "poisson",
) -> Cascade:
    """An unfitted model that starts at each neuron's field; see ``configs/model/linear.yaml``."""
    screen, neurons = movie_geometry(recording), len(recording.neurons)
    require_count("model.resolution", resolution)
    if require_positive("model.shape_prior", shape_prior) > 1:
        raise InputError(f"model.shape_prior must be above 0 and at most 1; got {shape_prior}.")
    binning = round(screen.mean_side / resolution)
    fields = find_fields(recording, screen, mean_luminance(recording))
    if fields.found.any():
        # A bin is no wider than half the SD of the smallest field.
        binning = min(binning, int(np.nanmin(fields.size) * (screen.pixels_per_degree or 1) / 4))
    frames = math.ceil(require_positive("model.window", window, "seconds") * screen.frame_rate)
    stage = LinearFilter(
        neurons=neurons,
        geometry=asdict(screen),
        binning=max(1, binning),
        lags=max(_MIN_LAGS, frames),
        shape_prior=shape_prior,
    )
    stage.centre.set(np.nan_to_num(fields.centre))
    stage.width.set(np.where(fields.found[:, None], fields.size[:, None] / 2, stage.width().detach().numpy()))
    output = Output(neurons=neurons, nonlinearity=nonlinearity, log_baseline=True)
    stages = {"filter": stage, "output": output}
    return Cascade(stages, recording.neurons, Noise(neurons=neurons, distribution=noise))
