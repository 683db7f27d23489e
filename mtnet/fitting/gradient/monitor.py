"""Watching a fit: the progress bar and TensorBoard."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from tqdm.auto import tqdm

from mtnet.data.recording import Recording
from mtnet.fitting.gradient.best_weights import Keeper
from mtnet.fitting.tensorboard import Board

# Scores and pictures cost about as much as a short epoch, so a run draws them only this often.
_SNAPSHOTS = 2


class ProgressBar(Callback):
    """One bar for the whole fit, with the epoch and the latest losses."""

    def __init__(self, keeper: Keeper) -> None:
        self.keeper = keeper
        self.bar: Any = tqdm(disable=True)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.bar = tqdm(
            desc="Fitting",
            total=(trainer.max_epochs or 0) * module.steps,
            initial=trainer.current_epoch * module.steps,
            unit="step",
            mininterval=1.0,
            disable=not trainer.is_global_zero,
        )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        losses = ", ".join(f"{split} loss {loss:.4f}" for split, loss in self.keeper.losses[-1].items())
        self.bar.set_postfix_str(f"epoch {len(self.keeper.losses)}, {losses}", refresh=False)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.should_stop:
            self.bar.set_description_str("Stopped early", refresh=False)
        self.bar.close()

    def on_exception(self, *_: Any) -> None:
        self.bar.close()


class Monitor(Callback):
    """Sends each epoch's losses and parameters to TensorBoard, and now and then scores and pictures."""

    def __init__(self, folder: Path, recording: Recording, keeper: Keeper) -> None:
        self.folder, self.recording, self.keeper = folder, recording, keeper
        self.board: Board | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            self.board = Board(self.folder)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if self.board is None:
            return
        epoch = len(self.keeper.losses)
        self.board.losses(self.keeper.losses[-1], epoch)
        self.board.parameters(module.average, epoch)
        if epoch % max(5, math.ceil((trainer.max_epochs or 1) / _SNAPSHOTS)) == 1:
            self.board.snapshot(module.average, self.recording, epoch)

    def on_train_end(self, *_: Any) -> None:
        if self.board is not None:
            self.board.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
