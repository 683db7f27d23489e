"""Tying Lightning's loop to the fit's frame, and its checkpoints to ours."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.io import CheckpointIO

from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.frame import FitFrame
from mtnet.fitting.hardware.threads import follow_load
from mtnet.models.checkpoint_file import read_checkpoint, write_checkpoint

# Scores and pictures cost about as much as a short epoch, so a run draws them only this often.
_SNAPSHOTS = 2
_SAVED = ("best", "losses", "best_epoch")


class FrameCallback(Callback):
    """After each epoch: reports to the frame, and stops when the weights no longer improve.

    An epoch's validation loss is the least of its checks, of which Lightning's schedule may make none or
    several. The fit's final weights are always checked.

    Attributes:
        held_out: the loader of validation batches, if there are any.
    """

    def __init__(self, frame: FitFrame, recording: Recording, patience: int) -> None:
        self.frame, self.recording, self.patience = frame, recording, patience
        self.held_out: Any = None
        self._batches = self._checked_at = 0
        self._least: tuple[float, Callable[[], dict[str, Any]]] | None = None

    @property
    def state_key(self) -> str:
        # The name under which checkpoints of version 1 hold this state.
        return "Keeper"

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self.frame, name) for name in _SAVED}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for name in _SAVED:
            setattr(self.frame, name, state_dict[name])

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.frame.leads = trainer.is_global_zero
        self.frame.keep(self.frame.best or module.snapshot())
        total, done = (trainer.max_epochs or 0) * module.steps, trainer.current_epoch * module.steps
        self.frame.show_progress("Fitting", "step", total, done)
        trainer.should_stop = self.frame.out_of_patience(self.patience)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._batches, self._checked_at, self._least = 0, 0, None

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        if self._least and self._least[1] == module.snapshot:
            # The weights that were checked are about to change.
            self._least = self._least[0], module.snapshot().copy

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._batches += 1
        follow_load()
        self.frame.bar.update()

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.sanity_checking:
            module.log("loss/validation", self._check(module, trainer.num_val_batches[0]))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        frame, epoch = self.frame, len(self.frame.losses) + 1
        if self.held_out and self._checked_at != self._batches and _is_ending(trainer):
            self._validate(trainer, module)
        # An epoch may be cut short, and each batch holds an equal share of the data.
        losses = {"train": module.training_loss() * (module.steps / max(self._batches, 1))}
        module.log("loss/train", losses["train"])
        snapshot = module.snapshot
        if self._least:
            losses["validation"], snapshot = self._least
        finite_weights = all(bool(weight.isfinite().all()) for weight in module.average.parameters())
        if not (finite_weights and all(map(math.isfinite, losses.values()))):
            kept = f" The last good checkpoints are in {frame.context.folder}." if frame.last else ""
            raise InputError(
                f"The loss stopped being finite in epoch {epoch}. "
                f"Lower method.learning_rate, or set trainer.precision=32-true.{kept}"
            )
        module.update_drift()
        frame.end_epoch(losses, snapshot)
        trainer.should_stop |= frame.out_of_patience(self.patience)
        if frame.board:
            frame.board.parameters(module.chosen(), epoch)
            if epoch % max(5, math.ceil((trainer.max_epochs or 1) / _SNAPSHOTS)) == 1:
                frame.board.snapshot(module.chosen(), self.recording, epoch)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.should_stop:
            self.frame.bar.set_description_str("Stopped early", refresh=False)

    def _check(self, module: Any, batches: float) -> float:
        loss = module.validation_loss() * (len(self.held_out) / batches)
        self._checked_at = self._batches
        if self._least is None or not loss >= self._least[0]:
            self._least = loss, module.snapshot
        return loss

    @torch.no_grad()
    def _validate(self, trainer: Trainer, module: Any) -> None:
        """A check outside Lightning's schedule, which cannot be asked for one from within a fit."""
        module.on_validation_epoch_start()
        module.eval()
        with trainer.precision_plugin.val_step_context():
            for index, batch in enumerate(self.held_out):
                module.validation_step(trainer.strategy.batch_to_device(batch), index)
        module.train()
        module.log("loss/validation", self._check(module, len(self.held_out)))


def _is_ending(trainer: Trainer) -> bool:
    last_epoch = trainer.current_epoch + 1 >= (trainer.max_epochs or 0)
    return last_epoch or trainer.should_stop or 0 <= trainer.max_steps <= trainer.global_step


class SaveLast(Callback):
    """Writes last.ckpt after each epoch. It follows a user's callbacks, so that their state is in it."""

    def __init__(self, frame: FitFrame) -> None:
        self.frame = frame

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if self.frame.last:
            trainer.save_checkpoint(self.frame.last, weights_only=False)


class CheckpointFile(CheckpointIO):
    """Stores Lightning's training state inside an ordinary checkpoint, so ``mtnet.load`` opens last.ckpt."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        training = dict(checkpoint)
        write_checkpoint(training.pop("model") | {"training": training}, path)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        contents = read_checkpoint(path)
        if "loops" not in contents.get("training", {}):
            raise InputError(
                f"{path} holds no training state to resume from. Start again with overwrite=true."
            )
        return contents["training"]

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
