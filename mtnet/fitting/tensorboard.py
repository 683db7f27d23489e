"""What TensorBoard shows of a model."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from mtnet.analysis.scores import repeat_statistics, score_rows
from mtnet.data.recording import Block, Recording
from mtnet.models import Cascade
from mtnet.stimuli import Movie

_NEURONS_DRAWN = 4
_FRAMES_DRAWN = 400


class TensorBoardLog:
    """A writer of TensorBoard events in a run's folder. Steps are epochs."""

    def __init__(self, folder: Path) -> None:
        self.writer = SummaryWriter(str(folder))

    def losses(self, losses: Mapping[str, float], epoch: int) -> None:
        for split, loss in losses.items():
            self.writer.add_scalar(f"loss/{split}", loss, epoch)

    def parameters(self, model: Cascade, epoch: int) -> None:
        for name, value in model.physiology().items():
            if value.size == 1:
                self.writer.add_scalar(f"parameters/{name}", value.item(), epoch)
        self.writer.flush()

    def scores(self, rows: Sequence[Mapping[str, Any]], epoch: int) -> None:
        """The median over neurons of each score."""
        for split, stimulus in {(row["split"], row["stimulus"]) for row in rows}:
            for name in ("r", "noise_corrected_r", "bits_per_spike"):
                values = [
                    row[name] for row in rows if row["stimulus"] == stimulus and math.isfinite(row[name])
                ]
                if values:
                    self.writer.add_scalar(f"{split}_{stimulus}/{name}", np.median(values), epoch)

    @torch.no_grad()
    def snapshot(self, model: Cascade, recording: Recording, epoch: int) -> None:
        """Validation scores, the filters, the readout's weights, and prediction over response."""
        validation = recording.blocks_in("validation")
        if validation:
            self.scores(score_rows(model, recording, "validation"), epoch)
        block = max(validation or recording.blocks_in("train"), key=lambda block: len(block.stimulus))
        self.writer.add_figure("prediction", _draw_prediction(model, block), epoch, close=False)
        figures: dict[str, Figure] = {}

        def new_axes(tag: str, *layout: Any, **options: Any) -> Any:
            figure, axes = _figure(*layout, **options)
            figures[f"{tag}_{len(figures)}" if tag in figures else tag] = figure
            return axes

        for stage in model.chain():
            stage.draw(new_axes, model.neurons[:_NEURONS_DRAWN])
        for tag, figure in figures.items():
            self.writer.add_figure(tag, figure, epoch, close=False)
        self.writer.flush()

    def close(self) -> None:
        self.writer.close()


def _figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, dpi=80, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def _draw_prediction(model: Cascade, block: Block) -> Figure:
    stimulus, counts, seconds = block.by_condition()
    measured = repeat_statistics(counts / seconds[..., None])[0]
    names = model.neurons[:_NEURONS_DRAWN]
    figure, axes = _figure(len(names), 1, (9, 0.8 + 1.4 * len(names)), sharex=True)
    is_movie = isinstance(stimulus, Movie)
    rates = model.predict(stimulus.window(0, _FRAMES_DRAWN) if isinstance(stimulus, Movie) else stimulus)
    for column, (name, panel) in enumerate(zip(names, axes[:, 0], strict=True)):
        rows = np.arange(len(rates)) if is_movie else np.argsort(rates[:, column])
        panel.plot(measured[rows, column], "-" if is_movie else ".", color="0.7", label="response")
        panel.plot(rates[rows, column], color="C3", label="prediction")
        panel.set_ylabel("spikes/s")
        panel.set_title(name, loc="left", parse_math=False)
    axes[0, 0].legend(loc="upper right", ncols=2)
    axes[-1, 0].set_xlabel(f"{block.split} {'frame' if is_movie else 'condition, sorted by prediction'}")
    return figure
