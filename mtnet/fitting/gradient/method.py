"""Fit a cascade end to end under Lightning."""

import inspect
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import SLURMEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from mtnet.data.batching import Batches, Examples
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_choice, require_count, require_positive
from mtnet.fitting.context import FitContext
from mtnet.fitting.frame import FitFrame
from mtnet.fitting.gradient.callbacks import CheckpointFile, FrameCallback
from mtnet.fitting.gradient.module import CascadeModule
from mtnet.fitting.preparation import calibrate, examples_for, values_per_example
from mtnet.models import Cascade
from mtnet.models.checkpoint import model_from

_USUAL_STEPS = 64
_USUAL_TOTAL_STEPS, _EPOCH_RANGE = 900, (4, 60)
_MOST_WINDOWS_PAID = 2.5
# A front end with this many units a frame is costly, and its gradient is already a mean over many sites.
_MANY_UNITS, _SELDOM = 2048, 4
# Values in the largest tensor of a batch: bounds memory whatever the length of the recording.
_MOST_VALUES = 2**21


def fit_by_gradient(
    model: Cascade,
    recording: Recording,
    context: FitContext,
    *,
    learning_rate: float = 0.03,
    steps_per_epoch: int | None = None,
    clip_frames: int = 96,
    averaging: float = 1.0,
    patience: int = 6,
    front_end_every: int | None = 1,
    num_workers: int = 0,
    start_method: str | None = None,
) -> Cascade:
    """Adam on the penalized likelihood; returns the weights that did best on the validation blocks.

    The arguments are those of ``configs/method/gradient.yaml``.
    """
    require_positive("method.learning_rate", learning_rate)
    require_count("method.clip_frames", clip_frames)
    calibrate(model, recording, context.inherited)
    splits = recording.blocks_in("train"), recording.blocks_in("validation")
    training, validation = (examples_for(model, blocks, clip_frames) for blocks in splits)
    steps = steps_per_epoch or _steps_for(model, training, _USUAL_STEPS)
    if front_end_every is None:
        units = values_per_example(model, training[0]) / training[0].frames
        front_end_every = _SELDOM if units > _MANY_UNITS else 1
    require_count("method.front_end_every", front_end_every)
    observations = _observed(splits[0]), _observed(splits[1])
    module = CascadeModule(model, observations, steps, learning_rate, averaging, front_end_every)

    with FitFrame(context) as frame, _quiet_lightning():
        trainer = _trainer(
            context.trainer, [FrameCallback(frame, recording, patience)], _usual_epochs(model, steps)
        )
        share = (context.seed, trainer.global_rank, trainer.world_size)
        loader = Batches(training, steps, *share).loader(num_workers, start_method)
        held_out = (
            Batches(validation, _steps_for(model, validation, 1), *share).loader() if validation else None
        )
        try:
            trainer.fit(module, loader, held_out, ckpt_path=frame.resume_from)
        except SystemExit as stop:
            # Lightning answers a signal by exiting, for SIGTERM with the status of success.
            if trainer.interrupted or trainer.received_sigterm:
                raise KeyboardInterrupt from stop
            raise
    fitted = model_from(frame.best) if frame.best else model.eval()
    fitted.about |= {"losses": frame.losses, "best_epoch": frame.best_epoch + 1}
    return fitted


def choose_precision(device_type: str) -> str:
    """Mixed precision on CUDA, in bfloat16 where the hardware has it; on a CPU it would only be slower."""
    if device_type != "cuda":
        return "32-true"
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"


def _trainer(options: dict[str, Any], callbacks: list[Callback], usual_epochs: int) -> Trainer:
    settings: dict[str, Any] = {
        "max_epochs": None,
        "devices": 1,
        "precision": "auto",
        "accelerator": "auto",
    } | options
    for name in settings:
        require_choice("A trainer option", name, list(inspect.signature(Trainer).parameters))
    if settings["max_epochs"] is None:
        settings["max_epochs"] = usual_epochs
    require_count("trainer.max_epochs", settings["max_epochs"], least=0)
    if settings["precision"] == "auto":
        on_cuda = settings["accelerator"] in ("auto", "gpu", "cuda") and torch.cuda.is_available()
        settings["precision"] = choose_precision("cuda" if on_cuda else "cpu")
    # Lightning's own requeueing would save and resume from files outside the run's folder.
    cluster = [SLURMEnvironment(auto_requeue=False)] if SLURMEnvironment.detect() else []
    fixed: dict[str, Any] = {
        "callbacks": callbacks,
        "plugins": [CheckpointFile(), *cluster],
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    try:
        return Trainer(**settings | fixed)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer: {error}") from error


def _usual_epochs(model: Cascade, steps: int) -> int:
    """An epoch shows the movie once for each window, so several windows get more steps in fewer epochs."""
    windows = len(model.windows.groups()) if model.windows else 1
    fewest, most = _EPOCH_RANGE
    epochs = round(_USUAL_TOTAL_STEPS * min(windows, _MOST_WINDOWS_PAID) / steps)
    return int(np.clip(epochs, fewest if windows == 1 else fewest // 2, most))


def _observed(blocks: Sequence[Block]) -> int:
    return sum(int((~np.isnan(block.responses)).sum()) for block in blocks)


def _steps_for(model: Cascade, groups: list[Examples], usual: int) -> int:
    """``usual`` batches an epoch, or more if they would be too large, or fewer if they would be empty."""
    values = sum(len(group) * values_per_example(model, group) for group in groups)
    examples = max(len(group) for group in groups)
    return min(examples, max(min(usual, math.ceil(examples / 2)), math.ceil(values / _MOST_VALUES)))


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice on settings that are chosen on purpose here."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
