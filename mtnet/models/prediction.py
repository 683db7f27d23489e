"""What ``Cascade.forward`` and ``Cascade.predict`` do: check the input, and compute rates in chunks."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mtnet.errors import InputError, MtnetWarning
from mtnet.layers.signals import Clips, Input
from mtnet.models import viewing
from mtnet.models.devices import full_float32
from mtnet.stimuli import Dots, Gratings, Movie, Stimulus
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.signals import checked_covariates, checked_gaze
from mtnet.stimuli.views import retinal_geometry, view_of

if TYPE_CHECKING:
    from mtnet.models.cascade import Cascade

_FRAMES_PER_CHUNK = 256
_TRIALS_PER_CHUNK = 64
_SHAPES = "(time, height, width), (batch, time, height, width) or (batch, time, eye, height, width)"


def model_input(model: "Cascade", stimulus: Input | Movie | Tensor) -> Input:
    """Check ``stimulus``, and convert it to what the first stage takes. Gradients pass through."""
    if isinstance(stimulus, Gratings | Dots):
        return stimulus
    if isinstance(stimulus, Movie):
        return model.excerpt(stimulus, 0, len(stimulus))
    clips = _as_clips(stimulus, model.geometry) if isinstance(stimulus, Tensor) else stimulus
    if not isinstance(clips, Clips):
        raise InputError(
            f"A model takes a tensor, Clips, a Movie, Gratings or Dots; got {type(clips).__name__}. "
            "Use torch.from_numpy, or model.predict(mtnet.Movie(frames, frame_rate=...))."
        )
    clips = replace(clips, frame_rate=snapped_rate(model.geometry, clips.frame_rate))
    frames, history = clips.frames, model.history(clips.frame_rate)
    if not isinstance(frames, Tensor) or frames.ndim != 5 or frames.shape[2] not in (1, 2):
        raise InputError(
            "Clips must hold a tensor of (batch, time, eye, height, width), with one eye or two; got "
            f"{type(frames).__name__} of {tuple(frames.shape)}. A colour movie must be made grey first."
        )
    if frames.shape[1] <= history:
        raise InputError(
            f"A clip needs at least {history + 1} frames, since a rate depends on the {history} before it; "
            f"got {frames.shape[1]}. Lead in with frames of model.background, as model.predict does."
        )
    if not (frames.is_floating_point() or frames.dtype == torch.uint8):
        raise InputError(f"Frames must be floats from 0 to 1, or uint8 from 0 to 255; got {frames.dtype}.")
    like = next(model.parameters(), frames)
    return replace(clips, frames=frames.to(like) / 255 if frames.dtype == torch.uint8 else frames.to(like))


def _as_clips(frames: Tensor, geometry: Geometry | None) -> Clips:
    """Give a tensor of frames the five axes of ``Clips``, and the model's frame rate and scale."""
    if geometry is None:
        raise InputError(
            "This model is tied to no movie, so a tensor's frame rate and scale are unknown. Give it "
            "mtnet.layers.Clips(frames, frame_rate, pixels_per_degree), Gratings or Dots."
        )
    if frames.ndim not in (3, 4, 5) or frames.shape[-2:] != (geometry.height, geometry.width):
        raise InputError(
            f"The model takes {_SHAPES}, with frames of {geometry.height} x {geometry.width}; got "
            f"{tuple(frames.shape)}. model.predict resamples a Movie of another size."
        )
    batch = frames[None] if frames.ndim == 3 else frames
    with_eyes = batch if batch.ndim == 5 else batch[:, :, None]
    return Clips(with_eyes, geometry.frame_rate, geometry.pixels_per_degree)


def snapped_rate(geometry: Geometry | None, frame_rate: float) -> float:
    """The geometry's frame rate if ``frame_rate`` is nearly it, as 59.94 is 60; else ``frame_rate``."""
    if geometry and geometry.same_rate(replace(geometry, frame_rate=frame_rate)):
        return geometry.frame_rate
    return frame_rate


@torch.no_grad()
@full_float32()
def predict(
    model: "Cascade",
    stimulus: Stimulus,
    chunk_size: int | None,
    covariates: Mapping[str, ArrayLike] | None,
    gaze: ArrayLike | None,
) -> np.ndarray:
    """Return spikes/s as (frames or trials, neurons); ``Cascade.predict`` describes the arguments."""
    if not isinstance(stimulus, Movie | Gratings | Dots):
        raise InputError(
            f"predict takes a Movie, Gratings or Dots; got {type(stimulus).__name__}. "
            "Wrap an array of frames as mtnet.Movie(frames, frame_rate=...)."
        )
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"chunk_size must be 1 or more; got {chunk_size}.")
    values = checked_covariates(covariates, len(stimulus))
    gaze_points = checked_gaze(gaze, stimulus)
    require_known_covariates(model, values)
    if isinstance(stimulus, Movie):
        movie = stimulus.snapped_to(model.geometry)
        rates = _movie_rates(model, movie, chunk_size or _FRAMES_PER_CHUNK, gaze_points)
    else:
        # A bank laid out on a frame takes each sample of a trial through all its sites.
        trials = _TRIALS_PER_CHUNK if model.geometry is None else _TRIALS_PER_CHUNK // 8
        rates = _rates_in_chunks(model, stimulus, chunk_size or trials)
    if not (values and model.observation and (modulation := model.observation.covariates)):
        return rates
    # NaN stands for a covariate's training mean.
    absent = np.full((1, len(stimulus)), np.nan, np.float32)
    table = np.concatenate([values.get(name, absent) for name in model.observation.names]).T
    tensors = (torch.from_numpy(array).to(modulation.mean.device) for array in (rates, table))
    return modulation(*tensors).float().cpu().numpy()


def require_known_covariates(model: "Cascade", names: Mapping[str, object]) -> None:
    """Refuse a covariate that ``model`` was not fitted with."""
    known = model.observation.names if model.observation else []
    for name in names:
        if name not in known:
            raise InputError(
                f"covariates: the model was not fitted with {name!r}; it has {', '.join(known) or 'none'}. "
                "Leave it out, or give it for the training data too."
            )


def warn_if_geometry_differs(model: "Cascade", stimulus: Stimulus, gaze: np.ndarray | None = None) -> None:
    """Warn of what ``model`` cannot see in a movie of another size, frame rate or scale."""
    if not (isinstance(stimulus, Movie) and model.geometry):
        return
    on_retina = retinal_geometry(stimulus.geometry, gaze)
    if not (model.geometry.matches(stimulus.geometry) or model.geometry.matches(on_retina)):
        binning = max(stage.binning for stage in model.chain(nested=True))
        viewing.warn_geometry_mismatch(on_retina, model.geometry, model.windows, binning)


def _movie_rates(model: "Cascade", movie: Movie, chunk_size: int, gaze: np.ndarray | None) -> np.ndarray:
    """Rates (frames, neurons) on the movie's own frames, whatever its size, scale and frame rate."""
    if any(getattr(stage, "unknown_field", False) for stage in model.chain(nested=True)):
        milliseconds = 1000 * viewing.LATENCY_RANGE
        _warn_gratings_only(
            f"averaged over places in the middle half of the frame, and {milliseconds:g} ms of latency"
        )
        centres = viewing.likely_field_centres(movie.geometry)
        shifted = (view_of(movie, movie.geometry, model.background, centre, gaze) for centre in centres)
        total = np.asarray(sum(_rates_in_chunks(model, view, chunk_size) for view in shifted))
        return viewing.mean_over_latencies(total / len(centres), movie.frame_rate).astype(np.float32)
    if model.about.get("experiment") == "gratings":
        _warn_gratings_only("those of one small field at the frame's centre, and fluctuate far too much")
    views = viewing.views_for(movie, model.geometry, model.windows, model.background, gaze)
    warn_if_geometry_differs(model, movie, gaze)
    rates = np.empty((len(movie), len(model.neurons)), dtype=np.float32)
    for view, mask in views:
        neurons = np.broadcast_to(mask, len(model.neurons))
        view_rates = _rates_in_chunks(model, view, chunk_size)[:, neurons]
        rates[:, neurons] = viewing.resample_rates(view_rates, view.frame_rate, movie)
    return rates


def _warn_gratings_only(assumption: str) -> None:
    message = (
        "This model was fitted to gratings alone, which cannot show a receptive field's place, size or "
        f"latency. Its rates for a movie are {assumption}. Trust their mean over seconds, not single frames; "
        "for those, add a movie to the recording and fit experiment=joint."
    )
    warnings.warn(message, MtnetWarning, stacklevel=5)


def _rates_in_chunks(model: "Cascade", stimulus: Stimulus, chunk_size: int) -> np.ndarray:
    rates = np.empty((len(stimulus), len(model.neurons)), dtype=np.float32)
    for start in range(0, len(stimulus), chunk_size):
        stop = min(start + chunk_size, len(stimulus))
        rates[start:stop] = model(model.excerpt(stimulus, start, stop)).flatten(0, 1).float().cpu().numpy()
    return rates
