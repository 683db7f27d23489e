"""Builds the free-form network, sized to a recording's movies."""

from dataclasses import asdict

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.builders.movies import movie_geometry
from mtnet.layers import Noise, Output
from mtnet.layers.network import SECOND_LAGS, NetworkCore, NetworkReadout
from mtnet.models import Cascade
from mtnet.stimuli import Movie


def network_cascade(
    recording: Recording,
    *,
    window: float,
    time_courses: int,
    channels: int,
    resolution: int,
    core_sparsity: float,
    readout_sparsity: float,
    nonlinearity: str,
    noise: str,
) -> Cascade:
    """An unfitted model; the arguments are those of ``configs/model/network.yaml``."""
    movies = [block.stimulus for block in recording.blocks if isinstance(block.stimulus, Movie)]
    if not movies:
        raise InputError("model=network is fitted to movies, and this recording has none. Leave it out.")
    for name, count in [("time_courses", time_courses), ("channels", channels), ("resolution", resolution)]:
        require_count(f"model.{name}", count)
    screen, neurons = movie_geometry(recording), len(recording.neurons)
    frames = round(require_positive("model.window", window, "seconds") * screen.frame_rate)
    lags = max(3, frames + 1 - SECOND_LAGS)
    core = NetworkCore(
        geometry=asdict(screen),
        binning=max(1, round(screen.mean_side / resolution)),
        eyes=max(movie.eyes for movie in movies),
        lags=lags,
        time_courses=min(time_courses, lags),
        channels=channels,
        sparsity=require_positive("model.core_sparsity", core_sparsity),
    )
    readout = NetworkReadout(
        neurons=neurons,
        channels=channels,
        rows=core.grid[0],
        columns=core.grid[1],
        sparsity=require_positive("model.readout_sparsity", readout_sparsity),
    )
    output = Output(neurons=neurons, nonlinearity=nonlinearity, log_baseline=True)
    stages = {"core": core, "readout": readout, "output": output}
    return Cascade(stages, recording.neurons, Noise(neurons=neurons, distribution=noise))
