"""One set of weights for movies, gratings and dots: the model, and the fit for data that hold gratings."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtnet.data.recording import Block, Recording
from mtnet.errors import MtnetWarning, require_choice, require_count
from mtnet.fitting.builders.gratings import grating_cascade
from mtnet.fitting.builders.movies import movie_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.gradient.method import fit_by_gradient
from mtnet.layers import GaborBank
from mtnet.models import Cascade
from mtnet.stimuli import Gratings
from mtnet.stimuli.protocols import concatenate


def joint_cascade(recording: Recording, *, without_movies: Mapping[str, Any], **movie_keys: Any) -> Cascade:
    """The cascade for movies if the recording has any, and otherwise that for gratings."""
    if all(block.kind != "movie" for block in recording.blocks):
        return grating_cascade(recording, **{k: v for k, v in without_movies.items() if k != "_target_"})
    _require_keys("model", movie_keys, movie_cascade)
    model = movie_cascade(recording, **movie_keys)
    for bank in _banks(model):
        _warn_of_unseen(bank, recording)
    return model


def fit_with_gratings(
    model: Cascade, recording: Recording, context: FitContext, *, phase_samples: int, **keys: Any
) -> Cascade:
    """``fit_by_gradient`` with at most ``phase_samples`` phases a trial; the result keeps its own number.

    Over many trials the errors of coarse sampling cancel, and they are far below the spike noise.
    """
    require_count("method.phase_samples", phase_samples)
    _require_keys("method", keys, fit_by_gradient)
    own = {bank: bank.phase_samples for bank in _banks(model)}
    try:
        for bank in own:
            bank.phase_samples = min(phase_samples, own[bank])
        return fit_by_gradient(model, _one_table(recording), context, **keys)
    finally:
        for bank, samples in own.items():
            bank.phase_samples = samples


def _one_table(recording: Recording) -> Recording:
    """All training gratings in one block, so that scaling comes from all protocols and not from the first."""
    tables = [(b.stimulus, b) for b in recording.blocks_in("train") if isinstance(b.stimulus, Gratings)]
    if not tables:
        return recording
    trials, blocks = zip(*tables, strict=True)
    merged = Block(concatenate(trials), np.concatenate([block.responses for block in blocks]))
    return recording.with_blocks([merged, *(block for block in recording.blocks if block not in blocks)])


def _warn_of_unseen(bank: GaborBank, recording: Recording) -> None:
    if bank.geometry is None or bank.geometry.pixels_per_degree is None:
        return
    finest = 0.5 / max(axis.pitch for axis in bank.axes(bank.geometry))
    fastest = bank.geometry.frame_rate / 2
    unseen = 0
    for trials in (block.stimulus for block in recording.blocks):
        if isinstance(trials, Gratings):
            beyond = (trials.spatial_frequency > finest) | (trials.temporal_frequency > fastest)
            unseen += int((beyond & trials.present).any(1).sum())
    if unseen:
        warnings.warn(
            f"{unseen} trials hold gratings above {finest:.3g} cycles/deg or {fastest:.3g} Hz, which "
            "filters laid out for these movies cannot see. Raise model.bank.resolution if the movies have "
            "more pixels, or fit those trials with experiment=gratings.",
            MtnetWarning,
            stacklevel=3,
        )


def _banks(model: Cascade) -> list[GaborBank]:
    return [module for module in model.modules() if isinstance(module, GaborBank)]


def _require_keys(section: str, keys: Mapping[str, Any], function: Any) -> None:
    parameters = inspect.signature(function).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for key in keys:
        require_choice(f"A key of {section}", key, known)
