"""Bookkeeping that all fitting methods share: losses, best weights, progress, TensorBoard and resuming."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from mtnet.errors import InputError, require_count
from mtnet.fitting.context import FitContext
from mtnet.fitting.hardware.placement import Placement, placement_of
from mtnet.fitting.journal import Journal
from mtnet.fitting.tensorboard import TensorBoardLog
from mtnet.models import Cascade
from mtnet.models.checkpoint_file import checkpoint_contents, read_checkpoint, write_checkpoint


class FitMonitor:
    """Records one fit's progress and writes its checkpoints. Use it as a context manager.

    A method that trains by epochs calls ``end_epoch`` and returns ``best``. One that runs to convergence does
    its work through a ``journal``.

    Attributes:
        last_checkpoint: the run's last.ckpt; ``None`` without a folder.
        is_global_zero: whether this is the process that shows progress and writes files.
        losses: for each finished epoch, the loss on each split.
        best, best_epoch: the checkpoint contents with the least validation loss, and its index in ``losses``.
    """

    def __init__(self, context: FitContext) -> None:
        self.context, self.is_global_zero = context, True
        self.last_checkpoint = context.folder / "last.ckpt" if context.folder else None
        self.losses: list[dict[str, float]] = []
        self.best: dict[str, Any] = {}
        self.best_epoch = -1
        self.bar: tqdm = tqdm(disable=True)
        self._tensorboard: TensorBoardLog | None = None
        self._limit: int | None = None

    def __enter__(self) -> "FitMonitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()
        if self._tensorboard is not None:
            self._tensorboard.close()

    @property
    def tensorboard(self) -> TensorBoardLog | None:
        """The run's TensorBoard, if this process writes one."""
        if self._tensorboard is None and self.context.folder and self.is_global_zero:
            self._tensorboard = TensorBoardLog(self.context.folder)
        return self._tensorboard

    @property
    def resume_from(self) -> Path | None:
        """last.ckpt, if the fit is to go on from it."""
        path = self.last_checkpoint
        return path if self.context.resume and path and path.exists() else None

    def announce(self, placement: Placement, reason: str = "") -> dict[str, Any]:
        """Print the device and precision, and return them as an entry for the model's ``about``."""
        if self.context.progress and self.is_global_zero:
            print(f"Fitting on {placement}{reason}.", flush=True)
        return {"computed_on": placement.record()}

    def show_progress(self, label: str, unit: str, total: int | None = None, done: int = 0) -> None:
        """Start ``bar``, whose ``update`` counts one ``unit``."""
        hidden = not (self.context.progress and self.is_global_zero)
        self.bar = tqdm(desc=label, unit=unit, total=total, initial=done, mininterval=1.0, disable=hidden)

    def end_epoch(self, losses: dict[str, float], snapshot: Callable[[], dict[str, Any]]) -> None:
        """Record and show the losses, and keep ``snapshot()`` if it is the best so far.

        Until there is a "validation" loss, the latest weights count as the best.
        """
        best_loss = self.losses[self.best_epoch].get("validation", math.inf) if self.losses else math.inf
        self.losses.append(losses)
        if losses.get("validation", math.inf) < best_loss or best_loss == math.inf:
            self.best_epoch = len(self.losses) - 1
            self.save_best(snapshot())
        latest = ", ".join(f"{split} loss {loss:.4f}" for split, loss in losses.items())
        self.bar.set_postfix_str(f"epoch {len(self.losses)}, {latest}", refresh=False)
        if self.tensorboard:
            self.tensorboard.losses(losses, len(self.losses))

    def save_best(self, contents: dict[str, Any]) -> None:
        """Make these checkpoint contents the best, and write them to best.ckpt."""
        self.best = contents
        if self.context.folder and self.is_global_zero:
            write_checkpoint(contents, self.context.folder / "best.ckpt")

    def out_of_patience(self, patience: int) -> bool:
        """Whether ``patience`` epochs with a validation loss have passed since the best one."""
        since_best = self.losses[self.best_epoch + 1 :]
        return sum("validation" in losses for losses in since_best) >= max(patience, 1)

    def journal(
        self, model: Cascade, limit: int, on_iteration: Callable[[], object] = lambda: None
    ) -> Journal:
        """Return a journal that is saved in last.ckpt, with ``model`` marked as ``unfinished``.

        ``limit`` is the number of iterations allowed to each task. Results under another limit are of no use,
        so a fit that is resumed with a new one starts again.
        """
        earlier = read_checkpoint(self.resume_from).get("training", {}) if self.resume_from else {}
        self._limit = limit

        def write(contents: dict[str, Any]) -> None:
            self.save(model, contents, unfinished=True)

        usable = earlier if earlier.get("limit") == limit else None
        return Journal(write if self.last_checkpoint else None, usable, on_iteration)

    def save(self, model: Cascade, journal: Mapping[str, Any] | None = None, **about: Any) -> None:
        """Write last.ckpt, with a journal's ``contents()`` if the method keeps one."""
        if self.last_checkpoint:
            contents = checkpoint_contents(model)
            contents["about"] |= about
            training = {"training": {"limit": self._limit, **journal}} if journal else {}
            write_checkpoint(contents | training, self.last_checkpoint)


def max_epochs(context: FitContext, default: int, least: int = 0) -> int:
    """Return ``trainer.max_epochs``, or ``default`` if it is not set; raise if it is below ``least``."""
    epochs = context.trainer.get("max_epochs", default)
    require_count("trainer.max_epochs", epochs, least)
    return epochs


def require_one_process(context: FitContext, method: str) -> None:
    """Raise ``InputError`` if several processes are asked for; ``method`` is named in the message."""
    if placement_of(context.trainer).processes > 1:
        raise InputError(
            f"{method} runs in one process. Leave trainer.devices and num_nodes at 1, and share the neurons "
            "among jobs with data.neurons."
        )
