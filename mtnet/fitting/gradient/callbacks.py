"""Tying Lightning's loop to the fit's frame, and its checkpoints to ours."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.io import CheckpointIO

from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.frame import FitFrame
from mtnet.models.checkpoint_file import read_checkpoint, write_checkpoint

# Scores and pictures cost about as much as a short epoch, so a run draws them only this often.
_SNAPSHOTS = 2
_SAVED = ("best", "losses", "best_epoch")


class FrameCallback(Callback):
    """After each epoch: reports to the frame, stops when the weights no longer improve, and saves."""

    def __init__(self, frame: FitFrame, recording: Recording, patience: int) -> None:
        self.frame, self.recording, self.patience = frame, recording, patience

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

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.frame.bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        frame, losses, epoch = self.frame, module.mean_losses(), len(self.frame.losses) + 1
        finite_weights = all(bool(weight.isfinite().all()) for weight in module.average.parameters())
        if not (finite_weights and all(map(math.isfinite, losses.values()))):
            kept = f" The last good checkpoints are in {frame.context.folder}." if frame.last else ""
            raise InputError(
                f"The loss stopped being finite in epoch {epoch}. "
                f"Lower method.learning_rate, or set trainer.precision=32-true.{kept}"
            )
        module.update_drift()
        frame.end_epoch(losses, module.snapshot)
        trainer.should_stop |= frame.out_of_patience(self.patience)
        if frame.last:
            trainer.save_checkpoint(frame.last, weights_only=False)
        if frame.board:
            frame.board.parameters(module.chosen(), epoch)
            if epoch % max(5, math.ceil((trainer.max_epochs or 1) / _SNAPSHOTS)) == 1:
                frame.board.snapshot(module.chosen(), self.recording, epoch)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.should_stop:
            self.frame.bar.set_description_str("Stopped early", refresh=False)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["model"] = module.snapshot()


class CheckpointFile(CheckpointIO):
    """Stores Lightning's training state inside an ordinary checkpoint, so ``mtnet.load`` opens last.ckpt."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        training = dict(checkpoint)
        write_checkpoint(training.pop("model") | {"training": training}, path)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        contents = read_checkpoint(path)
        if "training" not in contents:
            raise InputError(
                f"{path} holds no training state to resume from. Start again with overwrite=true."
            )
        return contents["training"]

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
