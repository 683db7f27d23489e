"""Builds one cascade for a recording that mixes movies, gratings and dots."""

from collections.abc import Mapping
from typing import Any

from mtnet.data.recording import Recording
from mtnet.errors import warn
from mtnet.fitting.builders.gratings import grating_cascade
from mtnet.fitting.builders.movies import movie_cascade
from mtnet.fitting.context import section_kwargs
from mtnet.layers import GaborBank
from mtnet.models import Cascade
from mtnet.stimuli import Gratings


def joint_cascade(recording: Recording, *, without_movies: Mapping[str, Any], **movie_keys: Any) -> Cascade:
    """The cascade for movies if the recording has any, and otherwise that for gratings."""
    if all(block.kind != "movie" for block in recording.blocks):
        keys = section_kwargs(grating_cascade, "model.without_movies", without_movies)
        return grating_cascade(recording, **keys)
    model = movie_cascade(recording, **section_kwargs(movie_cascade, "model", movie_keys))
    for bank in banks_of(model):
        _warn_above_nyquist(bank, recording)
    return model


def _warn_above_nyquist(bank: GaborBank, recording: Recording) -> None:
    """Warn of gratings above the bank's spatial or temporal Nyquist frequency."""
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
        warn(
            f"{unseen} trials hold gratings above {finest:.3g} cycles/deg or {fastest:.3g} Hz, which "
            "filters laid out for these movies cannot see. Raise model.bank.resolution if the movies have "
            "more pixels, or fit those trials with experiment=gratings."
        )


def banks_of(model: Cascade) -> list[GaborBank]:
    """Return the model's Gabor banks, including those within containers."""
    return [bank for stage in model.chain(nested=True) if (bank := stage.gabor_filters()) is not None]
