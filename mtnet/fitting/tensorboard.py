"""What TensorBoard shows of a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from mtnet.analysis.scores.accuracy import score_rows
from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.data.recording import Block, Recording
from mtnet.models import Cascade
from mtnet.stimuli import Movie

_NEURONS_DRAWN = 4
_FRAMES_DRAWN = 400
_NOT_HYPERPARAMETERS = ("provenance", "run_dir", "resume", "overwrite", "progress", "report")


class TensorBoardLog:
    """A writer of TensorBoard events in a run's folder. Steps are epochs."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.writer = folder, SummaryWriter(str(folder))
        self.medians: dict[str, float] = {}

    def losses(self, losses: Mapping[str, float], epoch: int) -> None:
        """Log each split's loss."""
        for split, loss in losses.items():
            self.writer.add_scalar(f"loss/{split}", loss, epoch)

    def parameters(self, model: Cascade, epoch: int) -> None:
        """Log each parameter that has a single value, in its physical unit."""
        for name, value in model.physiology().items():
            if value.size == 1:
                self.writer.add_scalar(f"parameters/{name}", value.item(), epoch)
        self.writer.flush()

    def scores(self, rows: Sequence[Mapping[str, Any]], epoch: int) -> None:
        """Log a run's final scores, and its settings, by which the HParams tab compares runs."""
        self._log_medians(rows, epoch)
        if (config := self.folder / "config.yaml").exists():
            settings = yaml.safe_load(config.read_text(encoding="utf-8"))
            flat = dict(_flatten({key: settings[key] for key in settings if key not in _NOT_HYPERPARAMETERS}))
            # ``add_hparams`` would put them in a run of their own, apart from the curves.
            events: Any = self.writer.file_writer
            for summary in hparams(flat, self.medians):
                events.add_summary(summary)

    @torch.no_grad()
    def snapshot(self, model: Cascade, recording: Recording, epoch: int) -> None:
        """Log validation scores, the filters, the readout's weights, and prediction over response."""
        validation = recording.blocks_in("validation")
        if validation:
            self._log_medians(score_rows(model, recording, "validation"), epoch)
        block = max(validation or recording.blocks_in("train"), key=lambda block: len(block.stimulus))
        self.writer.add_figure("prediction", _draw_prediction(model, block), epoch, close=False)
        banks = (stage.gabor_filters() for stage in model.chain(nested=True))
        new_axes = _StageFigures(next(filter(None, banks), None))
        for stage in model.chain():
            stage.draw(new_axes, model.neurons[:_NEURONS_DRAWN])
        for tag, figure in new_axes.figures.items():
            self.writer.add_figure(tag, figure, epoch, close=False)
        self.writer.flush()

    def close(self) -> None:
        self.writer.close()

    def _log_medians(self, rows: Sequence[Mapping[str, Any]], epoch: int) -> None:
        for split, stimulus in {(row["split"], row["stimulus"]) for row in rows}:
            for name in ("r", "baseline_r", "noise_corrected_r", "bits_per_spike"):
                own = [row.get(name, math.nan) for row in rows if row["stimulus"] == stimulus]
                values = list(filter(math.isfinite, own))
                if values:
                    tag = f"{split}_{stimulus}/{name}"
                    self.medians[tag] = float(np.median(values))
                    self.writer.add_scalar(tag, self.medians[tag], epoch)


class _StageFigures:
    """The ``new_axes`` of ``Stage.draw``. ``filters`` is the model's bank, whose units later stages need."""

    def __init__(self, filters: Any) -> None:
        self.filters = filters
        self.figures: dict[str, Figure] = {}

    def __call__(self, tag: str, *layout: Any, **options: Any) -> Any:
        figure, axes = _figure(*layout, **options)
        self.figures[f"{tag}_{len(self.figures)}" if tag in self.figures else tag] = figure
        return axes


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, int | float | str) else str(value)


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
