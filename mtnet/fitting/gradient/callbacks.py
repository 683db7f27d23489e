"""Lightning callbacks that track the best weights, stop early and write checkpoints."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.io import CheckpointIO

from mtnet._text import pluralize
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.gradient.module import CascadeModule
from mtnet.fitting.hardware.threads import follow_load
from mtnet.fitting.monitor import FitMonitor
from mtnet.models.checkpoint_file import read_checkpoint, write_checkpoint

# Seconds between TensorBoard's scores and pictures, which take about two. A run ends with them anyway.
_PICTURE_INTERVAL = 60.0
_SAVED_ATTRIBUTES = ("best", "losses", "best_epoch")


class MonitorCallback(Callback):
    """After each epoch: reports to the monitor, and stops when the weights no longer improve.

    An epoch's validation loss is the least of its checks, of which Lightning's schedule may make none or
    several. The fit's final weights are always checked. In the hooks, ``module`` is a ``CascadeModule``.

    Attributes:
        validation_loader: the loader of validation batches, if there are any.
    """

    def __init__(self, monitor: FitMonitor, recording: Recording, patience: int) -> None:
        self.monitor, self.recording, self.patience = monitor, recording, patience
        self.validation_loader: Any = None
        self._batches = self._validated_at = 0
        self._drawn_at = 0.0
        self._epoch_best: tuple[float, Callable[[], dict[str, Any]]] | None = None

    @property
    def state_key(self) -> str:
        # The name under which checkpoints of version 1 hold this state.
        return "Keeper"

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self.monitor, name) for name in _SAVED_ATTRIBUTES}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for name in _SAVED_ATTRIBUTES:
            setattr(self.monitor, name, state_dict[name])

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.monitor.is_global_zero = trainer.is_global_zero
        if self.monitor.best:
            self.monitor.save_best(self.monitor.best)
        self._drawn_at = time.monotonic()
        total, done = (trainer.max_epochs or 0) * module.steps, trainer.current_epoch * module.steps
        self.monitor.show_progress("Fitting", "step", total, done)
        trainer.should_stop = self.monitor.out_of_patience(self.patience)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._batches, self._validated_at, self._epoch_best = 0, 0, None

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        if self._epoch_best and self._epoch_best[1] == module.snapshot:
            # The weights that were checked are about to change.
            self._epoch_best = self._epoch_best[0], module.snapshot().copy

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._batches += 1
        follow_load()
        self.monitor.bar.update()

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.sanity_checking:
            module.log("loss/validation", self._record_validation(module, trainer.num_val_batches[0]))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        monitor, epoch = self.monitor, len(self.monitor.losses) + 1
        if self.validation_loader and self._validated_at != self._batches and _is_ending(trainer):
            self._validate(trainer, module)
        # An epoch may be cut short, and each batch holds an equal share of the data.
        losses = {"train": module.training_loss() * (module.steps / max(self._batches, 1))}
        module.log("loss/train", losses["train"])
        snapshot = module.snapshot
        if self._epoch_best:
            losses["validation"], snapshot = self._epoch_best
        finite_weights = all(bool(weight.isfinite().all()) for weight in module.average.parameters())
        if not (finite_weights and all(map(math.isfinite, losses.values()))):
            folder = monitor.context.folder
            kept = f" The last good checkpoints are in {folder}." if folder else ""
            raise InputError(
                f"The loss stopped being finite in epoch {epoch}. "
                f"Lower method.learning_rate, or set trainer.precision=32-true.{kept}"
            )
        module.update_drift()
        monitor.end_epoch(losses, snapshot)
        trainer.should_stop |= monitor.out_of_patience(self.patience)
        if monitor.tensorboard:
            chosen = module.chosen()
            monitor.tensorboard.parameters(chosen, epoch)
            if time.monotonic() - self._drawn_at > _PICTURE_INTERVAL and not _is_ending(trainer):
                monitor.tensorboard.snapshot(chosen, self.recording, epoch)
                self._drawn_at = time.monotonic()

    def reason_for_stopping(self, trainer: Trainer) -> str:
        """A sentence on whether convergence, the budget or one of Lightning's settings ended the fit."""
        epochs, best = len(self.monitor.losses), self.monitor.best_epoch + 1
        if self.monitor.out_of_patience(self.patience):
            return f"converged: the validation loss was least in epoch {best} of {epochs}"
        if epochs < (trainer.max_epochs or 0):
            return f"a trainer setting or callback ended the fit in epoch {epochs}"
        budget = f"the budget of {pluralize(epochs, 'epoch')} ran out"
        if not self.validation_loader:
            return budget
        if best < epochs:
            return f"{budget}; the validation loss was least in epoch {best}"
        return f"{budget} with the validation loss still falling; trainer.max_epochs raises it"

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.should_stop:
            self.monitor.bar.set_description_str("Stopped early", refresh=False)

    def _record_validation(self, module: CascadeModule, batches: float) -> float:
        """Scale the validation loss to all batches, and remember the weights if it is the epoch's least."""
        loss = module.validation_loss() * (len(self.validation_loader) / batches)
        self._validated_at = self._batches
        if self._epoch_best is None or not loss >= self._epoch_best[0]:
            self._epoch_best = loss, module.snapshot
        return loss

    @torch.no_grad()
    def _validate(self, trainer: Trainer, module: CascadeModule) -> None:
        """Validate outside Lightning's schedule, which offers no way to ask for that during a fit."""
        module.on_validation_epoch_start()
        module.eval()
        with trainer.precision_plugin.val_step_context():
            for index, batch in enumerate(self.validation_loader):
                module.validation_step(trainer.strategy.batch_to_device(batch), index)
        module.train()
        module.log("loss/validation", self._record_validation(module, len(self.validation_loader)))


def _is_ending(trainer: Trainer) -> bool:
    last_epoch = trainer.current_epoch + 1 >= (trainer.max_epochs or 0)
    return last_epoch or trainer.should_stop or 0 <= trainer.max_steps <= trainer.global_step


class SaveLast(Callback):
    """Writes last.ckpt after each epoch. It follows a user's callbacks, so that their state is in it."""

    def __init__(self, monitor: FitMonitor) -> None:
        self.monitor = monitor

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if self.monitor.last_checkpoint:
            trainer.save_checkpoint(self.monitor.last_checkpoint, weights_only=False)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        # Lightning's own early stopping decides after the epoch's checkpoint is written.
        if self.monitor.is_global_zero and (last := self.monitor.last_checkpoint) and last.exists():
            contents = read_checkpoint(last)
            if contents["about"].pop("unfinished", None):
                write_checkpoint(contents, last)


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
