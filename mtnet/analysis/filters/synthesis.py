"""The movie that most excites a fitted neuron at a fixed contrast."""

import math

import torch
from torch import Tensor

from mtnet.analysis.design import neuron_column
from mtnet.errors import InputError, require_count, require_positive
from mtnet.layers import Clips
from mtnet.models import Cascade
from mtnet.models.subset import single_neuron_model
from mtnet.stimuli import Movie

# The step, as a share of the movie's norm, decays geometrically between these.
_FIRST_STEP, _LAST_STEP = 0.5, 0.02
_MOMENTUM = 0.7
_MAX_SECONDS = 10.0
_MAX_RESCALINGS = 500


def synthesize(
    model: Cascade,
    neuron: str | None = None,
    *,
    contrast: float = 0.2,
    duration: float = 0.5,
    eyes: int = 1,
    steps: int = 80,
    seed: int = 0,
) -> Movie:
    """A looping movie, found by gradient ascent from noise on the neuron's mean predicted rate.

    Args:
        model: one that was fitted to movies; the result has their size, rate, scale and mean luminance.
        neuron: its name; needed if the model has several.
        contrast: the SD of luminance over all pixels and frames, divided by its mean (RMS contrast).
        duration: seconds. The last frame leads back into the first.
        eyes: 2 gives each eye its own frames.
        steps: of gradient ascent.
        seed: for the starting noise.
    """
    column = neuron_column(model, neuron, "neuron")
    geometry, grey = model.geometry, model.background
    if geometry is None:
        raise InputError(
            "This model was fitted to trials alone, which say nothing of where or when a neuron responds, "
            "so it has no best movie. Its best grating or dots are in its report."
        )
    _check_options(contrast, duration, eyes, steps, seed, grey)
    single = single_neuron_model(model, column).requires_grad_(False)
    frames = max(2, round(duration * geometry.frame_rate))
    random = torch.Generator().manual_seed(int(seed))
    noise = torch.randn(frames, eyes, geometry.height, geometry.width, generator=random)
    pattern = _at_contrast(noise.to(next(single.parameters())), grey, contrast)
    looped = torch.arange(-model.history(geometry.frame_rate), frames, device=pattern.device) % frames
    best, highest, velocity = pattern, -math.inf, torch.zeros_like(pattern)
    for step in range(steps):
        with torch.enable_grad():
            pattern = pattern.detach().requires_grad_()
            clip = Clips((grey + pattern)[looped][None], geometry.frame_rate, geometry.pixels_per_degree)
            rate = single(clip).mean()
            (gradient,) = torch.autograd.grad(rate, pattern)
        pattern = pattern.detach()
        if rate.item() > highest:
            best, highest = pattern, rate.item()
        if not step and not gradient.any():
            raise InputError(
                f"The model of {model.neurons[column]!r} does not respond to noise, so there is no slope to "
                "climb."
            )
        velocity = _MOMENTUM * velocity + _projected_gradient(gradient, pattern, grey)
        size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (step / steps)
        pattern = _at_contrast(pattern + size * pattern.norm() * _unit_norm(velocity), grey, contrast)
    luminance = (grey + best).clamp(0, 1).cpu().numpy()
    return Movie(luminance if eyes == 2 else luminance[:, 0], geometry.frame_rate, geometry.pixels_per_degree)


def _check_options(contrast: float, duration: float, eyes: int, steps: int, seed: int, grey: float) -> None:
    # Beyond this nearly every pixel would have to be black or white.
    most = 0.9 * min(grey, 1 - grey) / grey if grey else 0.0
    if require_positive("contrast", contrast) > most:
        raise InputError(
            f"contrast is RMS contrast, at most {most:.2f} on this model's grey; got {contrast}."
        )
    if require_positive("duration", duration, "seconds") > _MAX_SECONDS:
        raise InputError(
            f"duration must be {_MAX_SECONDS:g} seconds or less, as the movie loops; got {duration}."
        )
    if eyes not in (1, 2):
        raise InputError(f"eyes must be 1 or 2; got {eyes!r}.")
    require_count("steps", steps)
    require_count("seed", seed, least=0)


def _projected_gradient(gradient: Tensor, pattern: Tensor, grey: float) -> Tensor:
    """The gradient's direction, without the part that would only push pixels past black or white."""
    blocked = ((pattern <= 1e-6 - grey) & (gradient < 0)) | ((pattern >= 1 - grey - 1e-6) & (gradient > 0))
    return _unit_norm(gradient.masked_fill(blocked, 0))


def _unit_norm(values: Tensor) -> Tensor:
    # Scaled first, because the squares of a nearly silent neuron's gradient would underflow.
    values = values / values.abs().max().clamp(min=1e-37)
    return values / values.norm().clamp(min=1.0)


def _at_contrast(pattern: Tensor, grey: float, contrast: float) -> Tensor:
    """Scale and shift ``pattern`` so that, clipped at black and white, it has that contrast and mean 0."""
    wanted = contrast * grey
    for _ in range(_MAX_RESCALINGS):
        shown = pattern.clamp(-grey, 1 - grey)
        mean, spread = shown.mean(), shown.std(correction=0)
        if max(mean.abs(), (spread - wanted).abs()) < 1e-4 * wanted:
            break
        pattern = (pattern - mean) * (wanted / spread)
    return pattern.clamp(-grey, 1 - grey)
