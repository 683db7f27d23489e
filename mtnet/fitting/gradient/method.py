"""Fit a cascade end to end under Lightning."""

import math
from collections.abc import Sequence

import numpy as np
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch._dynamo.exc import BackendCompilerFailed

from mtnet.data.batching import Batches, Examples
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.context import FitContext
from mtnet.fitting.frame import FitFrame
from mtnet.fitting.gradient.callbacks import FrameCallback
from mtnet.fitting.gradient.module import CascadeModule
from mtnet.fitting.gradient.trainer import make_trainer, quiet_lightning
from mtnet.fitting.hardware.placement import choose_precision, placement_of
from mtnet.fitting.preparation import calibrate, examples_for, values_per_example
from mtnet.fitting.velocity.refit import refit_tuning
from mtnet.models import Cascade
from mtnet.models.checkpoint import model_from

__all__ = ["choose_precision", "fit_by_gradient"]

_USUAL_STEPS, _MOST_GROWTH = 64, 3
_EPOCH_RANGE = (4, 60)
_MOST_WINDOWS_PAID = 2.5
# A front end with this many units a frame is costly, and its gradient is already a mean over many sites.
_MANY_UNITS, _SELDOM = 2048, 4
_SETTINGS = ("`val_check_interval`", "Early stopping conditioned", "in SLURM")


def fit_by_gradient(
    model: Cascade,
    recording: Recording,
    context: FitContext,
    *,
    learning_rate: float = 0.03,
    steps_per_epoch: int | None = None,
    batch_values: int = 2**21,
    least_batch_values: int = 0,
    total_steps: int = 900,
    clip_frames: int = 96,
    averaging: float = 1.0,
    patience: int = 6,
    front_end_every: int | None = 1,
    num_workers: int = 0,
    start_method: str | None = None,
    velocity_prior: bool = False,
) -> Cascade:
    """Adam on the penalized likelihood; returns the weights that did best on the validation blocks.

    The arguments are those of ``configs/method/gradient.yaml``.
    """
    require_positive("method.learning_rate", learning_rate)
    counts = {"clip_frames": clip_frames, "batch_values": batch_values, "total_steps": total_steps}
    for name, count in counts.items():
        require_count(f"method.{name}", count)
    require_count("method.least_batch_values", least_batch_values, least=0)
    most_values = batch_values * context.batch_scale
    if steps_per_epoch is not None:
        require_count("method.steps_per_epoch", steps_per_epoch)
    placement, epochs = placement_of(context.trainer), context.trainer.get("max_epochs")
    calibrate(model, recording, context.inherited)
    splits = recording.blocks_in("train"), recording.blocks_in("validation")
    training, validation = (examples_for(model, blocks, clip_frames) for blocks in splits)
    steps = steps_per_epoch or _steps_for(model, training, _USUAL_STEPS, batch_values)
    scale = context.batch_scale
    if epochs is None:
        # A small model's step costs little more with more clips, and its gradient is then less noisy.
        scale = max(scale, min(_MOST_GROWTH, least_batch_values * steps // _values(model, training)))
    if steps_per_epoch is None and scale > 1:
        # Given a number of epochs, fewer steps in each would leave the fit unfinished.
        fewest = _USUAL_STEPS if epochs is not None else math.ceil(total_steps / _EPOCH_RANGE[1])
        usual = max(fewest, _USUAL_STEPS // scale)
        growth = steps / _steps_for(model, training, usual, most_values)
        steps, averaging, patience = round(steps / growth), averaging * growth, round(patience * growth)
    if front_end_every is None:
        units = values_per_example(model, training[0]) / training[0].frames
        front_end_every = _SELDOM if units > _MANY_UNITS else 1
    require_count("method.front_end_every", front_end_every)
    observations = _observed(splits[0]), _observed(splits[1])
    schedule = steps, learning_rate, averaging, front_end_every
    module = CascadeModule(model, observations, *schedule, compiled=context.compile)

    with FitFrame(context) as frame, quiet_lightning():
        callback = FrameCallback(frame, recording, patience)
        epochs = _usual_epochs(model, steps, total_steps) if epochs is None else epochs
        trainer = make_trainer(context, placement, callback, epochs)
        frame.leads = trainer.is_global_zero
        computed_on = frame.announce(placement)
        share = (context.seed, trainer.global_rank, trainer.world_size)
        loader = Batches(training, steps, *share).loader(num_workers, start_method)
        if validation:
            batches = _steps_for(model, validation, 1, most_values)
            callback.held_out = Batches(validation, batches, *share).loader()
        try:
            trainer.fit(module, loader, callback.held_out, ckpt_path=frame.resume_from)
        except BackendCompilerFailed as error:
            reason = " ".join(str(error).split("\n\n")[0].split())
            raise InputError(f"compile=true failed ({reason}). Leave it out, or mend that.") from error
        except (MisconfigurationException, ValueError, RuntimeError) as error:
            # Lightning checks some settings only as the fit runs.
            if isinstance(error, MisconfigurationException) or any(part in str(error) for part in _SETTINGS):
                raise InputError(f"trainer: {' '.join(str(error).split())}") from error
            raise
        except SystemExit as stop:
            # Lightning answers a signal by exiting, for SIGTERM with the status of success.
            if trainer.interrupted or trainer.received_sigterm:
                raise KeyboardInterrupt from stop
            raise
    fitted = model_from(frame.best) if frame.best else model.eval()
    fitted.about |= {"losses": frame.losses, "best_epoch": frame.best_epoch + 1} | computed_on
    if velocity_prior and frame.losses:
        return refit_tuning(fitted.to(trainer.strategy.root_device), recording, context.seed).cpu()
    return fitted


def _usual_epochs(model: Cascade, steps: int, total_steps: int) -> int:
    """An epoch shows the movie once for each window, so several windows get more steps in fewer epochs."""
    windows = len(model.windows.groups()) if model.windows else 1
    fewest, most = _EPOCH_RANGE
    epochs = round(total_steps * min(windows, _MOST_WINDOWS_PAID) / steps)
    return int(np.clip(epochs, fewest if windows == 1 else fewest // 2, most))


def _observed(blocks: Sequence[Block]) -> int:
    return sum(int((~np.isnan(block.responses)).sum()) for block in blocks)


def _values(model: Cascade, groups: list[Examples]) -> int:
    return sum(len(group) * values_per_example(model, group) for group in groups)


def _steps_for(model: Cascade, groups: list[Examples], usual: int, most_values: int) -> int:
    """``usual`` batches an epoch, or more if they would be too large, or fewer if they would be empty."""
    values = _values(model, groups)
    examples = max(len(group) for group in groups)
    return min(examples, max(min(usual, math.ceil(examples / 2)), math.ceil(values / most_values)))
