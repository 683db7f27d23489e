"""Assigning imported data to the training, validation and test splits."""

import math

import numpy as np

from mtnet.data.block import movie_excerpt
from mtnet.data.recording import SPLITS, Block, Recording
from mtnet.errors import InputError, require_choice
from mtnet.importers.messages import note_left_out
from mtnet.importers.movies.repeats import SETTLING_SECONDS, total_spikes
from mtnet.stimuli import Movie


def assign_splits(recording: Recording, split: str | None, test_fraction: float | None) -> Recording:
    """Apply ``--split`` or ``--test-fraction``, if either is given."""
    if split is None and test_fraction is None:
        return recording
    if split is not None:
        require_choice("split", split, SPLITS)
    if recording.blocks_in("validation", "test"):
        option = "--split" if split else "--test-fraction"
        raise InputError(
            f"The table has a split column of its own. Leave out {option}, or --ignore the column."
        )
    if test_fraction is not None:
        return _with_test_fraction(recording, test_fraction)
    return recording.with_blocks(block.changed(split=split) for block in recording.blocks)


def _with_test_fraction(recording: Recording, fraction: float) -> Recording:
    """The recording with a random ``fraction`` of its trials, or the end of its movies, as test data."""
    total = sum(len(block.stimulus) for block in recording.blocks)
    if not (0 < fraction < 1 and 0 < round(fraction * total) < total):
        raise InputError(
            f"--test-fraction must be between 0 and 1, and leave data on both sides; got {fraction:g}."
        )
    first = recording.blocks[0]
    if isinstance(first.stimulus, Movie):
        blocks, note = _cut_movies(recording.blocks, round(fraction * total)), "the end of the movie"
    else:
        blocks = _draw_trials(recording.blocks, round(fraction * total))
        note = "trials drawn at random, the same ones every time"
    notes = [recording.description, f"The test data are {note}."]
    before, after = total_spikes(recording.blocks), total_spikes(blocks)
    if before - after >= 0.5 and not first.continuous:
        note_left_out(before - after, before, f"lie within {SETTLING_SECONDS:g} s after the cut", notes)
    divided = recording.with_blocks(blocks)
    divided.description = "\n".join(notes)
    return divided


def _draw_trials(tables: list[Block], test_trials: int) -> list[Block]:
    """Split each block into a training and a test block, drawing ``test_trials`` from all of them."""
    ends = np.cumsum([len(block.stimulus) for block in tables])
    is_drawn = np.random.default_rng(0).permutation(ends[-1]) < test_trials
    return [
        block.rows(rows).changed(split=split)
        for block, is_test in zip(tables, np.split(is_drawn, ends[:-1]), strict=True)
        for split, rows in (("train", ~is_test), ("test", is_test))
        if rows.any()
    ]


def _cut_movies(movies: list[Block], test_frames: int) -> list[Block]:
    """Make about the last ``test_frames`` frames of the movies test blocks, and the rest training blocks."""
    starts = np.cumsum([0] + [len(block.stimulus) for block in movies])
    cut = starts[-1] - test_frames
    # A cut between blocks wastes nothing, so one nearby is preferred.
    nearest = starts[np.abs(starts - cut).argmin()]
    if nearest and abs(nearest - cut) <= test_frames / 4:
        cut = nearest
    blocks = []
    for block, start in zip(movies, starts, strict=False):
        length, lead_in = len(block.stimulus), math.ceil(SETTLING_SECONDS * block.movie.frame_rate)
        training = int(np.clip(cut - start, 0, length))
        if training:
            blocks.append(movie_excerpt(block, 0, training, 0, "train"))
        if training < length:
            blocks.append(movie_excerpt(block, training, length, lead_in, "test"))
    return blocks
