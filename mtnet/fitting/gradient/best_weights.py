"""Early stopping, and the checkpoints that let a fit survive being killed."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.io import CheckpointIO

from mtnet.errors import InputError
from mtnet.models.checkpoint import contents_of, read_checkpoint, write_checkpoint


class Keeper(Callback):
    """After each epoch: keeps the best weights, stops when they no longer improve, and saves.

    Without validation data the latest weights count as the best.
    """

    def __init__(self, folder: Path | None, patience: int) -> None:
        self.folder, self.patience = folder, patience
        self.best: dict[str, Any] = {}
        self.losses: list[dict[str, float]] = []
        self.best_epoch = -1

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "losses": self.losses, "best_epoch": self.best_epoch}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self.losses = state_dict["best"], state_dict["losses"]
        self.best_epoch = state_dict["best_epoch"]

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._keep(trainer, self.best or self._snapshot(module))
        trainer.should_stop = self._out_of_patience()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        losses = module.mean_losses()
        finite_weights = all(bool(weight.isfinite().all()) for weight in module.average.parameters())
        if not (finite_weights and all(map(math.isfinite, losses.values()))):
            kept = f" The last good checkpoints are in {self.folder}." if self.folder else ""
            raise InputError(
                f"The loss stopped being finite in epoch {len(self.losses) + 1}. "
                f"Lower method.learning_rate, or set trainer.precision=32-true.{kept}"
            )
        to_beat = self.losses[self.best_epoch].get("validation", math.inf) if self.losses else math.inf
        self.losses.append(losses)
        if losses.get("validation", -math.inf) < to_beat:
            self.best_epoch = len(self.losses) - 1
            self._keep(trainer, self._snapshot(module))
        trainer.should_stop |= self._out_of_patience()
        if self.folder:
            trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["model"] = self._snapshot(module)

    def _out_of_patience(self) -> bool:
        return len(self.losses) - 1 - self.best_epoch >= max(self.patience, 1)

    def _snapshot(self, module: Any) -> dict[str, Any]:
        return contents_of(module.model) | {"weights": contents_of(module.average)["weights"]}

    def _keep(self, trainer: Trainer, contents: dict[str, Any]) -> None:
        self.best = contents
        if self.folder and trainer.is_global_zero:
            write_checkpoint(contents, self.folder / "best.ckpt")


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
