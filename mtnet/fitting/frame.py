"""What every fitting method shares: validation, the best weights, progress, TensorBoard and resuming."""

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
from mtnet.models.checkpoint_file import contents_of, read_checkpoint, write_checkpoint


class FitFrame:
    """One fit's dealings with its run: ``with FitFrame(context) as frame``.

    A method that descends by epochs calls ``end_epoch`` and returns ``best``. One that runs to its end
    does its work through a ``journal``.

    Attributes:
        last: the run's last.ckpt; ``None`` without a folder.
        leads: whether this is the process that shows progress and writes files.
        losses: for each finished epoch, the loss on each split.
        best, best_epoch: the checkpoint contents with the least validation loss, and its index in ``losses``.
    """

    def __init__(self, context: FitContext) -> None:
        self.context, self.leads = context, True
        self.last = context.folder / "last.ckpt" if context.folder else None
        self.losses: list[dict[str, float]] = []
        self.best: dict[str, Any] = {}
        self.best_epoch = -1
        self.bar: Any = tqdm(disable=True)
        self._board: TensorBoardLog | None = None
        self._limit: int | None = None

    def __enter__(self) -> "FitFrame":
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()
        if self._board is not None:
            self._board.close()

    @property
    def board(self) -> TensorBoardLog | None:
        """The run's TensorBoard, if this process writes one."""
        if self._board is None and self.context.folder and self.leads:
            self._board = TensorBoardLog(self.context.folder)
        return self._board

    @property
    def resume_from(self) -> Path | None:
        """last.ckpt, if the fit is to go on from it."""
        return self.last if self.context.resume and self.last and self.last.exists() else None

    def announce(self, placement: Placement, reason: str = "") -> dict[str, Any]:
        """Say where the fit runs, and return the same for the model's ``about``."""
        if self.context.progress and self.leads:
            print(f"Fitting on {placement}{reason}.", flush=True)
        return {"computed_on": placement.record()}

    def show_progress(self, label: str, unit: str, total: int | None = None, done: int = 0) -> None:
        """Start ``bar``, whose ``update`` counts one ``unit``."""
        hidden = not (self.context.progress and self.leads)
        self.bar = tqdm(desc=label, unit=unit, total=total, initial=done, mininterval=1.0, disable=hidden)

    def end_epoch(self, losses: dict[str, float], snapshot: Callable[[], dict[str, Any]]) -> None:
        """Record and show the losses, and keep ``snapshot()`` if it is the best so far.

        Until there is a "validation" loss, the latest weights count as the best.
        """
        to_beat = self.losses[self.best_epoch].get("validation", math.inf) if self.losses else math.inf
        self.losses.append(losses)
        if losses.get("validation", math.inf) < to_beat or to_beat == math.inf:
            self.best_epoch = len(self.losses) - 1
            self.keep(snapshot())
        latest = ", ".join(f"{split} loss {loss:.4f}" for split, loss in losses.items())
        self.bar.set_postfix_str(f"epoch {len(self.losses)}, {latest}", refresh=False)
        if self.board:
            self.board.losses(losses, len(self.losses))

    def keep(self, contents: dict[str, Any]) -> None:
        """Make these checkpoint contents the best, and write them to best.ckpt."""
        self.best = contents
        if self.context.folder and self.leads:
            write_checkpoint(contents, self.context.folder / "best.ckpt")

    def out_of_patience(self, patience: int) -> bool:
        """Whether so many validated epochs have passed since the best one."""
        return sum("validation" in losses for losses in self.losses[self.best_epoch + 1 :]) >= max(
            patience, 1
        )

    def journal(self, model: Cascade, limit: int) -> Journal:
        """A journal in last.ckpt, beside ``model`` as it stands, whose ``about`` says ``unfinished``.

        ``limit`` is the work allowed to each piece. Results under another limit are of no use, so a fit that
        is resumed with a new one starts again.
        """
        earlier = read_checkpoint(self.resume_from).get("training", {}) if self.resume_from else {}
        self._limit = limit

        def write(contents: dict[str, Any]) -> None:
            self.save(model, contents, unfinished=True)

        return Journal(write if self.last else None, earlier if earlier.get("limit") == limit else None)

    def save(self, model: Cascade, journal: Mapping[str, Any] | None = None, **about: Any) -> None:
        """Write last.ckpt, with a journal's ``contents()`` if the method keeps one."""
        if self.last:
            contents = contents_of(model)
            contents["about"] |= about
            training = {"training": {"limit": self._limit, **journal}} if journal else {}
            write_checkpoint(contents | training, self.last)


def epochs_of(context: FitContext, usual: int, least: int = 0) -> int:
    """``trainer.max_epochs``, checked."""
    epochs = context.trainer.get("max_epochs", usual)
    require_count("trainer.max_epochs", epochs, least)
    return epochs


def require_one_process(context: FitContext, method: str) -> None:
    """Refuse several devices, for a method that cannot share its work among them."""
    if placement_of(context.trainer).processes > 1:
        raise InputError(
            f"{method} runs in one process. Leave trainer.devices and num_nodes at 1, and share the neurons "
            "among jobs with data.neurons."
        )
