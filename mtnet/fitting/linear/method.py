"""Fitting a cascade's linear readout to its fixed front end, by boosting or ridge."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from tqdm.auto import tqdm

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.context import FitContext
from mtnet.fitting.hardware.placement import without_lightning
from mtnet.fitting.hardware.threads import follow_load
from mtnet.fitting.linear.boosting import boost
from mtnet.fitting.linear.lagged import LinearFit
from mtnet.fitting.linear.ridge import PENALTIES, ridge
from mtnet.fitting.monitor import FitMonitor, max_epochs, require_one_process
from mtnet.fitting.preparation import calibrate
from mtnet.layers import Clips
from mtnet.layers.chain import run_stages
from mtnet.layers.readouts.linear import regression_stages
from mtnet.models import Cascade
from mtnet.stimuli import Movie

_FRAMES_PER_CHUNK = 96
# More features than this go to a nameless temporary file, which ends with the fit.
_MOST_BYTES_IN_MEMORY = 2**30
# A linear model can go below zero, so rates are floored at this fraction of the mean: no spike is impossible.
_RATE_FLOOR_FRACTION = 0.05


def fit_by_boosting(
    model: Cascade, recording: Recording, context: FitContext, *, folds: int = 5, step: float = 0.002
) -> Cascade:
    """Fit the linear readout by boosting; the arguments are those of ``configs/method/boosting.yaml``."""
    return _fit(model, recording, context, partial(boost, folds=folds, step=step), "boosting_steps")


def fit_by_ridge(
    model: Cascade,
    recording: Recording,
    context: FitContext,
    *,
    folds: int = 5,
    penalties: Sequence[float] | None = None,
) -> Cascade:
    """Fit the linear readout by ridge; the arguments are those of ``configs/method/ridge.yaml``."""
    solve = partial(ridge, folds=folds, penalties=PENALTIES if penalties is None else penalties)
    return _fit(model, recording, context, solve, "ridge_penalties")


def _fit(
    model: Cascade, recording: Recording, context: FitContext, solve: Callable[..., LinearFit], record_as: str
) -> Cascade:
    """Compute the features, ``solve`` the regression, and put its regularization in ``about[record_as]``."""
    lags = regression_stages(model.chain())[0].lags
    require_one_process(context, "A fit by boosting or ridge")
    placement = without_lightning(context.trainer, "A fit by boosting or ridge")
    passes = max_epochs(context, default=300, least=1)
    movies, rates, repeats = [], [], []
    for block in recording.blocks_in("train"):
        if not isinstance(block.stimulus, Movie):
            raise InputError(f"Boosting and ridge fit movies alone, but a training block holds {block.kind}.")
        mean, _, shown = repeat_statistics(block.frame_counts())
        movies.append(block.stimulus)
        lead_in = [(lags - 1, 0), (0, 0)]
        rates.append(np.pad(mean * block.stimulus.frame_rate, lead_in, constant_values=np.nan))
        repeats.append(np.pad(shown, lead_in))
    with FitMonitor(context) as monitor:
        model.about |= monitor.announce(placement)
        calibrate(model.to(placement.device), recording, context.inherited)
        features = readout_features(model, movies, context.progress)
        monitor.show_progress("Regression", " passes")
        journal = monitor.journal(model, passes, on_iteration=monitor.bar.update)
        fit = solve(
            features,
            np.concatenate(rates),
            lags=lags,
            repeats=np.concatenate(repeats),
            max_passes=passes,
            journal=journal,
            device=placement.device,
        )
    install_fit(model, fit, features, recording.mean_rates("train"))
    model.about |= {record_as: fit.regularization.tolist(), "converged": fit.converged}
    monitor.save(model, journal.contents())
    if context.progress and not fit.converged:
        print(f"The regression was cut short by trainer.max_epochs={passes}; raise it for the whole fit.")
    return model.cpu().eval()


@torch.no_grad()
def readout_features(model: Cascade, movies: Sequence[Movie], progress: bool = False) -> np.ndarray:
    """The readout's input, (rows, units): for each movie ``lags - 1`` lead-in rows, then its frames."""
    readout = regression_stages(model.chain())[0]
    lead_in = readout.lags - 1
    rows = sum(lead_in + len(movie) for movie in movies)
    features = _allocate(len(readout.mean), rows)
    front_end, row = model.chain()[:-2], 0
    with tqdm(total=rows, desc="Filtering", unit=" frames", disable=not progress, leave=False) as bar:
        for movie in movies:
            history = model.history(movie.frame_rate)
            for start in range(0, lead_in + len(movie), _FRAMES_PER_CHUNK):
                stop = min(start + _FRAMES_PER_CHUNK - lead_in, len(movie))
                first = start - history
                frames = movie.read_padded(first, max(stop, 1), model.background)[: stop - first]
                clip = torch.from_numpy(frames)[None].to(readout.mean)
                activity = run_stages(front_end, Clips(clip, movie.frame_rate, movie.pixels_per_degree))
                units = readout.inputs(activity)[0].cpu().numpy()
                features[:, row : row + len(units)] = units.T
                row += len(units)
                bar.update(len(units))
                follow_load()
    return features.T


@torch.no_grad()
def install_fit(model: Cascade, fit: LinearFit, features: np.ndarray, mean_rates: np.ndarray) -> None:
    """Load ``fit``, a regression of spikes/s on ``features``, into the model's readout and output."""
    readout, output = regression_stages(model.chain())
    mean, deviation = np.array([(unit.mean(dtype=np.float64), unit.std()) for unit in features.T]).T
    deviation = np.maximum(deviation, 1e-12)
    readout.mean.copy_(torch.from_numpy(mean))
    readout.deviation.copy_(torch.from_numpy(deviation))
    gain, floor = np.maximum(mean_rates, 1e-6), _RATE_FLOOR_FRACTION * mean_rates
    readout.weight.set(fit.weights * deviation / gain[:, None, None])
    output.gain.set(gain)
    output.baseline.set(floor)
    output.bias.set((fit.intercept + (fit.weights @ mean).sum(1) - floor) / gain)


def _allocate(units: int, rows: int) -> np.ndarray:
    """Allocate a float32 array (units, rows): in memory if it is small enough, and else on disk."""
    size = 4 * units * rows
    if size <= _MOST_BYTES_IN_MEMORY:
        return np.empty((units, rows), np.float32)
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < 1.1 * size:
        raise InputError(
            f"The filters' outputs need {size / 2**30:.1f} GiB in {folder}, which has less. "
            "Set TMPDIR to a folder with room."
        )
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=(units, rows))
