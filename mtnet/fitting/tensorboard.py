"""What TensorBoard shows of a model."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from mtnet.analysis.scores import repeat_statistics, score
from mtnet.data.recording import Block, Recording
from mtnet.layers import FactoredReadout, GaborBank
from mtnet.models import Cascade
from mtnet.stimuli import Movie

_NEURONS_DRAWN = 4
_FRAMES_DRAWN = 400


class Board:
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
            self.scores(score(model, recording, "validation"), epoch)
        block = max(validation or recording.blocks_in("train"), key=lambda block: len(block.stimulus))
        self.writer.add_figure("prediction", _draw_prediction(model, block), epoch, close=False)
        for stage in model.stages.values():
            if isinstance(stage, GaborBank):
                self.writer.add_figure("filters", _draw_filters(stage), epoch, close=False)
            elif isinstance(stage, FactoredReadout):
                self.writer.add_figure("readout", _draw_readout(stage, model.neurons), epoch, close=False)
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


def _draw_filters(bank: GaborBank) -> Figure:
    width, frequency = bank.width().cpu().numpy(), bank.spatial_frequency().cpu().numpy()
    angle = np.radians(bank.orientation().cpu().numpy())
    y, x = (axis * 3 * width.max((1, 2))[:, None, None, None] for axis in np.mgrid[1:-1:41j, -1:1:41j])
    cosine, sine = np.cos(angle)[..., None, None], np.sin(angle)[..., None, None]
    along = x * cosine + y * sine
    first, second = (along, y * cosine - x * sine) if bank.oblique else (x, y)
    spread = (first / width[..., :1, None]) ** 2 + (second / width[..., 1:, None]) ** 2
    tiles = np.exp(-spread / 2) * np.cos(2 * np.pi * frequency[..., None, None] * along)

    figure, axes = _figure(1, 2, (9, 4))
    space, time = axes[0]
    space.imshow(np.block([list(row) for row in tiles]), cmap="gray", vmin=-1, vmax=1)
    space.set_xticks(20 + 41 * np.arange(angle.shape[1]), [f"{a:.0f}" for a in np.degrees(angle.mean(0))])
    space.set_yticks(20 + 41 * np.arange(len(angle)), [f"{f:.2g}" for f in frequency.mean(1)])
    space.set(
        title="Even filters, each row at its own zoom", xlabel="deg", ylabel=bank.spatial_frequency.unit
    )
    frame_rate = bank.geometry.frame_rate if bank.geometry else 200.0
    kernels = bank.temporal_kernels(frame_rate)[:, 0].cpu().numpy()
    for kernel, hertz in zip(kernels, bank.temporal_frequency().tolist(), strict=True):
        time.plot(1000 * np.arange(len(kernel)) / frame_rate, kernel, label=f"{hertz:.1f} Hz")
    time.set(title="Temporal filters", xlabel="lag (ms)")
    time.legend()
    return figure


def _draw_readout(readout: FactoredReadout, neurons: Sequence[str]) -> Figure:
    what, when = readout.centre.what().cpu().numpy(), readout.centre.when().cpu().numpy()
    names = neurons[:_NEURONS_DRAWN]
    figure, axes = _figure(2, len(names), (1 + 2.6 * len(names), 5), height_ratios=[2, 1])
    for index, name in enumerate(names):
        # (channel, direction, scale), as a sustained stimulus meets it.
        weights = np.einsum("kecds,kl->scd", what[index], when[index]).reshape(-1, what.shape[4])
        limit = np.abs(weights).max() or 1
        axes[0, index].imshow(weights, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        axes[0, index].set_title(name, parse_math=False)
        axes[0, index].set_xlabel("direction channel")
        axes[0, index].locator_params(integer=True)
        axes[1, index].plot(when[index].T, ".-")
        axes[1, index].set_xlabel("lag (frames)")
    axes[0, 0].set_ylabel("what: temporal channel within scale")
    axes[1, 0].set_ylabel("when")
    return figure
