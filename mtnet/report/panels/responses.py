"""Prediction over response, on the data that the scores come from."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtnet.analysis.scores.expected import expected_responses, in_rate_units
from mtnet.analysis.scores.held_out import CROSS_VALIDATION, describe_amount, is_too_little
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.stimulus_range import concatenate_trials
from mtnet.data.predictions import unit_of
from mtnet.data.recording import Recording
from mtnet.models import Cascade
from mtnet.report.panels.panel import Axis, Curves, Omitted, Series

# The x axis, the series, and a sentence that says how much of the data they show.
_Contents = tuple[Axis, list[Series], str]

_MAX_BINS, _MAX_CONDITIONS = 400, 200
# With fewer repeats, the counts of single frames are too sparse for the eye to average.
_MIN_REPEATS, _SPARSE_BIN_SECONDS = 4, 0.04


class ResponsePanels:
    """Draws any neuron's panel. Neurons that were recorded together share one prediction."""

    def __init__(self, model: Cascade, recording: Recording, split: str) -> None:
        splits = ("train", "validation") if split == CROSS_VALIDATION else (split,)
        self.model, blocks = model, in_rate_units(model, recording.blocks_in(*splits))
        self.movies = [block for block in blocks if block.kind == "movie"]
        self.excerpts: dict[tuple[int, int, int], np.ndarray] = {}
        # By kind: the prediction, and the rates' mean, variance and count, each (stimuli, neurons).
        self.tables = {}
        for kind in ("gratings", "dots"):
            if block := concatenate_trials(blocks, kind):
                conditions, counts, seconds = block.by_condition()
                statistics = repeat_statistics(counts / seconds[..., None])
                self.tables[kind] = (model.predict(conditions), *statistics)

    def panel(self, column: int, score: Mapping[str, Any]) -> Curves | Omitted:
        """The figure that goes with one row of scores."""
        kind = score["stimulus"]
        title = f"Prediction and response: {score['split']} {kind}"
        drawn = self._movie(column) if kind == "movie" else self._conditions(column, kind)
        if drawn is None:
            return Omitted(title, "The neuron was not recorded then.")
        axis, series, note = drawn
        caption = f"{_describe_accuracy(score)} {note}".strip()
        y = Axis("Rate (spikes/s)")
        if (unit := unit_of(self.model)) != "spikes/s":
            label = "Signal, less its baseline" if kind == "movie" else f"Response ({unit})"
            y = Axis(label, from_zero=False)
        return Curves(f"response-{kind}", title, caption, x=axis, y=y, series=series, wide=True)

    def _movie(self, column: int) -> _Contents | None:
        """The start of the movie in which the neuron was recorded longest."""
        recorded = [(~np.isnan(block.counts[..., column])).sum() for block in self.movies]
        if not any(recorded):
            return None
        index = int(np.argmax(recorded))
        block, movie = self.movies[index], self.movies[index].movie
        binned = block.counts if block.bin_width else block.frame_counts()
        counts, _, repeats = repeat_statistics(binned[..., column])
        start, repeated = int(np.argmax(repeats > 0)), int(repeats.max())
        if block.continuous or block.bin_width:
            return self._samples(index, column, counts, np.flatnonzero(repeats)[:_MAX_BINS])
        size = 1 if repeated >= _MIN_REPEATS else math.ceil(_SPARSE_BIN_SECONDS * movie.frame_rate)
        size = min(size, len(movie) - start)
        stop = start + size * min(_MAX_BINS, (len(movie) - start) // size)
        time, rates = np.arange(start, stop) / movie.frame_rate, self._predict(index, start, stop)[:, column]
        by_frame = time, counts[start:stop] * movie.frame_rate, rates
        time, measured, predicted = (values.reshape(-1, size).mean(1) for values in by_frame)
        name = f"response, mean of {repeated} repeats" if repeated > 1 else "response, one showing"
        series = [Series(name, time, measured, "bars", "trace"), Series("prediction", time, predicted)]
        seconds, bin_ms = (stop - start) / movie.frame_rate, 1000 * size / movie.frame_rate
        note = f"Drawn: {seconds:.1f} s of it, in bins of {bin_ms:.0f} ms."
        return Axis("Time (s)"), series, note

    def _samples(self, index: int, column: int, mean: np.ndarray, frames: np.ndarray) -> _Contents:
        """The same for a calcium signal or counts in longer bins, which only some ``frames`` have."""
        block = self.movies[index].rows(slice(0, int(frames[-1]) + 1))
        rates = self._predict(index, 0, len(block.stimulus))
        expected = expected_responses(self.model.observation, block, rates)[0, frames, column]
        time, unit = frames / block.movie.frame_rate, block.bin_width or 1
        series = [
            Series("response", time, mean[frames] / unit, colour="trace"),
            Series("prediction", time, expected / unit),
        ]
        return Axis("Time (s)"), series, f"Drawn: its first {len(frames)} samples."

    def _predict(self, index: int, start: int, stop: int) -> np.ndarray:
        """The (frames, neurons) rates for a part of movie ``index``."""
        movie = self.movies[index].movie
        if (index, start, stop) not in self.excerpts:
            first = max(0, start - self.model.history(movie.frame_rate))
            self.excerpts[index, start, stop] = self.model.predict(movie.window(first, stop))[start - first :]
        return self.excerpts[index, start, stop]

    def _conditions(self, column: int, kind: str) -> _Contents | None:
        table = np.stack([values[:, column] for values in self.tables[kind]])
        table = table[:, table[3] > 0]
        count = table.shape[1]
        if not count:
            return None
        ranks = np.linspace(0, count - 1, min(count, _MAX_CONDITIONS)).round().astype(int)
        predicted, mean, variance, repeats = table[:, np.argsort(table[0], kind="stable")[ranks]]
        errors = np.sqrt(variance / repeats)
        measured = Series(
            "response, mean and standard error", ranks + 1.0, mean, "points", "measured", errors
        )
        series = [measured, Series("prediction", ranks + 1.0, predicted)]
        note = f"Drawn: {len(ranks)} of {count} stimuli, evenly spaced." if len(ranks) < count else ""
        return Axis("Stimuli, in order of predicted rate"), series, note


def _describe_accuracy(score: Mapping[str, Any]) -> str:
    amount = describe_amount(score)
    if not math.isfinite(score["r"]):
        if is_too_little(score):
            return f"Too little was held out for a correlation: {amount}."
        return "The prediction or the response is constant, so they have no correlation."
    data = f"Over all the {score['split']} data"
    if score["split"] == CROSS_VALIDATION:
        data = "The figure shows the final model and all the data. Cross-validated"
    data += f" ({amount})" if amount else ""
    text = f"{data}, unsmoothed, r = {score['r']:.2f}"
    if not math.isfinite(score["noise_ceiling"]):
        return f"{text}. A noise ceiling needs repeats that agree, and these data have none."
    ceiling = score["noise_ceiling"]
    return f"{text}. The noise ceiling, the r that the neuron's true rate would reach, is {ceiling:.2f}."
