"""A picture of a recording, in which a mirrored or misaligned stimulus shows before any fit."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from mtnet._text import printable
from mtnet.analysis.scores.statistics import correlation, repeat_statistics
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.stimuli import Dots, Gratings, Movie

_FRAMES_DRAWN, _MAX_NEURONS, _NAME_LENGTH = 6, 8, 28
_SECONDS_DRAWN, _MAX_LAG_SECONDS = 5.0, 0.3
# The lag curve is taken from this many frames, thinned to at most this many pixels a side.
_SCANNED_FRAMES, _MAX_SIDE_PIXELS = 12_000, 64
_GREYS: dict[str, Any] = {"cmap": "gray", "vmin": 0, "vmax": 1}


def preview(recording: Recording, index: int | None = None) -> Figure:
    """Draw block ``index``, or by default the first block of each kind that has responses."""
    if index is not None and not 0 <= index < len(recording.blocks):
        raise InputError(f"--block must be from 0 to {len(recording.blocks) - 1}; got {index}.")
    first_of_kind: dict[str, int] = {}
    for i, block in sorted(enumerate(recording.blocks), key=lambda pair: np.isnan(pair[1].responses).all()):
        first_of_kind.setdefault(block.kind, i)
    chosen = sorted(first_of_kind.values()) if index is None else [index]
    heights = [8.0 if recording.blocks[i].kind == "movie" else 4.0 for i in chosen]
    figure = Figure(figsize=(12, sum(heights)), layout="constrained")
    panels = figure.subfigures(len(chosen), 1, squeeze=False, height_ratios=heights)
    for i, panel in zip(chosen, panels.flat, strict=True):
        block, simulated = recording.blocks[i], ", simulated neurons" if recording.simulated else ""
        panel.suptitle(f"Block {i} ({block.split}, {block.kind}){simulated}")
        recorded = np.flatnonzero(~np.isnan(block.counts).all((0, 1)))
        columns = (recorded if len(recorded) else np.arange(1))[:_MAX_NEURONS]
        names = [_shortened(printable(recording.neurons[column])) for column in columns]
        if isinstance(block.stimulus, Movie):
            counts = block.with_columns(columns).frame_counts()
            _draw_movie(panel, block.stimulus, counts, names, block.continuous)
        else:
            _draw_trials(panel, block.stimulus, block.responses[:, columns], names, block.continuous)
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else f"{name[: _NAME_LENGTH - 3]}..."


def _draw_movie(
    panel: SubFigure, movie: Movie, counts: np.ndarray, names: list[str], continuous: bool
) -> None:
    """Draw sample frames, space-time slices, a raster of (repeats, frames, neurons) counts, and lags."""
    first = int((~np.isnan(counts).all((0, 2))).argmax())
    movie, counts = movie.window(first, first + _SCANNED_FRAMES), counts[:, first : first + _SCANNED_FRAMES]
    shown = min(len(movie), max(_FRAMES_DRAWN, round(_SECONDS_DRAWN * movie.frame_rate)))
    rows = panel.add_gridspec(2, 1, height_ratios=[1, 2.8])
    top, panel = panel.add_subfigure(rows[0]), panel.add_subfigure(rows[1])
    grid = panel.add_gridspec(3, 2, height_ratios=[1, 1, 2.2], width_ratios=[2.2, 1])
    for column, frame in enumerate(np.linspace(0, shown - 1, _FRAMES_DRAWN).astype(int)):
        axes = top.add_subplot(1, _FRAMES_DRAWN, column + 1)
        picture = np.hstack(list(movie.read(frame, frame + 1)[0]))
        axes.imshow(picture, **_GREYS, aspect="equal" if len(picture) > 3 else "auto")
        eyes = " (left | right)" if movie.eyes == 2 else ""
        axes.set(xticks=[], yticks=[], title=f"frame {first + frame}{eyes}")
    step = math.ceil(max(movie.frames.shape[-2:]) / _MAX_SIDE_PIXELS)
    small = np.concatenate([movie.read(*span)[:, 0, ::step, ::step].copy() for span in movie.spans()])
    times = (first / movie.frame_rate, (first + shown) / movie.frame_rate)
    slices = [
        (small[:shown, small.shape[1] // 2].T, "middle row:\nrightward rises", ["left", "right"]),
        (small[:shown, ::-1, small.shape[2] // 2].T, "middle column:\nupward rises", ["bottom", "top"]),
    ]
    for row, (picture, label, ends) in enumerate(slices):
        axes = panel.add_subplot(grid[row, 0])
        axes.imshow(picture, **_GREYS, aspect="auto", origin="lower", extent=(*times, 0, 1))
        axes.set(ylabel=label, yticks=[0, 1], yticklabels=ends, xticklabels=[])
    axes = panel.add_subplot(grid[2, 0])
    _draw_raster(axes, counts[:, :shown], names, times, continuous)
    axes.set_xlabel("seconds into the block")
    _draw_lags(panel.add_subplot(grid[:, 1]), small, counts, movie.frame_rate)


def _draw_raster(
    axes: Axes, counts: np.ndarray, names: list[str], span: tuple[float, float], continuous: bool
) -> None:
    """Draw (repeats, bins, neurons) responses as a band for each neuron, with a row for each repeat."""
    if continuous:
        counts = counts - np.fmin.reduce(counts, (0, 1))
    largest = np.nan_to_num(counts).max((0, 1))
    rows = (counts / np.where(largest > 0, largest, 1)).transpose(2, 0, 1).reshape(-1, counts.shape[1])
    axes.set_facecolor("mistyrose")
    extent = (*span, len(names), 0)
    axes.imshow(rows, "gray_r", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
    axes.hlines(range(1, len(names)), *span, color="tab:blue", linewidth=0.5)
    axes.set_yticks(np.arange(len(names)) + 0.5, names, parse_math=False)
    what = "continuous responses, darker if higher" if continuous else "spike counts"
    missing = "no sample" if continuous else "not recorded"
    axes.set_title(f"{what} (pink: {missing})", fontsize="medium")


def _draw_lags(axes: Axes, frames: np.ndarray, counts: np.ndarray, frame_rate: float) -> None:
    """Plot the responses' correlation with frame-to-frame change by lag. It should peak at the latency."""
    change = np.append(np.nan, [np.abs(after - before).mean() for before, after in pairwise(frames)])
    means = repeat_statistics(counts)[0]
    reach = min(round(_MAX_LAG_SECONDS * frame_rate), len(frames) // 3)
    lags = range(-reach, reach + 1)
    curves = [[_lagged_correlation(change, response, lag) for lag in lags] for response in means.T]
    milliseconds = 1e3 * np.array(lags) / frame_rate
    axes.plot(milliseconds, np.transpose(curves), color="0.75", linewidth=0.7)[0].set_label("each neuron")
    axes.plot(milliseconds, np.sqrt(np.mean(np.nan_to_num(curves) ** 2, 0)), label="root mean square")
    axes.legend(fontsize="small", loc="lower left")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel="response after picture (ms)", ylabel="correlation with frame-to-frame change")
    axes.set_title("aligned data peak after 0", fontsize="medium")


def _lagged_correlation(change: np.ndarray, response: np.ndarray, lag: int) -> float:
    """Return Pearson's r with the response ``lag`` frames later, or NaN if it is undefined."""
    change, response = (
        change[max(-lag, 0) : len(change) - max(lag, 0)],
        response[max(lag, 0) : len(change) + min(lag, 0)],
    )
    both = ~np.isnan(change + response)
    # A steady drift changes every frame alike, but for rounding.
    return (
        correlation(change[both], response[both]) if both.sum() > 2 and change[both].std() > 1e-9 else np.nan
    )


def _draw_trials(
    panel: SubFigure, trials: Gratings | Dots, counts: np.ndarray, names: list[str], continuous: bool
) -> None:
    """A raster of (trials, neurons) responses, and their mean by direction."""
    axes = panel.add_subplot(1, 3, (1, 2))
    _draw_raster(axes, counts[None], names, (0, len(trials)), continuous)
    axes.set_xlabel("trial")
    present = trials.present.reshape(len(trials), -1)
    single = present.sum(1) == 1
    directions = trials.direction.reshape(present.shape)[single][present[single]] % 360
    rates = (counts - np.fmin.reduce(counts, 0) if continuous else counts / trials.duration[:, None])[single]
    angles, groups = np.unique(directions.round(), return_inverse=True)
    polar = panel.add_subplot(1, 3, 3, projection="polar")
    measure = "mean above the lowest trial" if continuous else "mean rate by direction"
    polar.set_title(f"{measure}, relative to its peak", fontsize="medium")
    if len(angles):
        means = np.array([repeat_statistics(rates[groups == group])[0] for group in range(len(angles))])
        means /= np.maximum(np.nan_to_num(means).max(0), 1e-9)
        closed = [*range(len(angles)), 0]
        lines = polar.plot(np.radians(angles[closed]), means[closed], ".-", linewidth=1)
        polar.set(ylim=(0, 1.05), yticks=[0.5, 1])
        # The names are set afterwards, since a legend would drop one that begins with an underscore.
        legend = polar.legend(
            lines, ["name"] * len(names), fontsize="x-small", loc="upper left", bbox_to_anchor=(1.05, 1)
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
