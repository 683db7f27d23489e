"""Fit a cascade end to end under Lightning."""

import math
from dataclasses import asdict

from lightning.pytorch import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch._dynamo.exc import BackendCompilerFailed
from torch.utils.data import DataLoader

from mtnet.data.batching import Examples
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.context import FitContext
from mtnet.fitting.front_end_cache import CachedBatches
from mtnet.fitting.gradient.callbacks import MonitorCallback
from mtnet.fitting.gradient.candidates import chosen_parts
from mtnet.fitting.gradient.module import CascadeModule
from mtnet.fitting.gradient.schedule import GradientSettings, choose_schedule, count_batches
from mtnet.fitting.gradient.trainer import make_trainer, quiet_lightning
from mtnet.fitting.hardware.placement import placement_of
from mtnet.fitting.monitor import FitMonitor
from mtnet.fitting.preparation import calibrate, examples_for, values_per_example
from mtnet.fitting.velocity.refit import refit_tuning, why_no_velocity_prior
from mtnet.models import Cascade
from mtnet.models.checkpoint import model_from_contents
from mtnet.models.checkpoint_file import checkpoint_contents
from mtnet.models.devices import full_float32

# Movies of up to so many pixels in all are read once; opening their file for each clip took a sixth of a fit.
_MAX_PIXELS_IN_MEMORY = 2**25
# Lightning checks these settings only as the fit runs, and raises plain errors that name them.
_LATE_CHECKS = ("`val_check_interval`", "Early stopping conditioned", "in SLURM")


@full_float32()
def fit_by_gradient(
    model: Cascade,
    recording: Recording,
    context: FitContext,
    *,
    learning_rate: float = GradientSettings.learning_rate,
    steps_per_epoch: int | None = GradientSettings.steps_per_epoch,
    batch_values: int = GradientSettings.batch_values,
    least_batch_values: int = GradientSettings.least_batch_values,
    total_steps: int | None = GradientSettings.total_steps,
    clip_frames: int = GradientSettings.clip_frames,
    averaging: float = GradientSettings.averaging,
    patience: int = GradientSettings.patience,
    front_end_every: int | None = GradientSettings.front_end_every,
    cache_gib: float = GradientSettings.cache_gib,
    dropout: float | None = GradientSettings.dropout,
    num_workers: int = 0,
    start_method: str | None = None,
    velocity_prior: bool = False,
) -> Cascade:
    """Minimize the penalized negative log-likelihood, and return the model that did best on validation data.

    The arguments are those of ``configs/method/gradient.yaml``. The result's ``about["fit"]`` holds the
    schedule, why the fit stopped, the steps that it skipped, and what it chose for each neuron.
    """
    settings = GradientSettings(
        learning_rate=learning_rate,
        steps_per_epoch=steps_per_epoch,
        batch_values=batch_values,
        least_batch_values=least_batch_values,
        total_steps=total_steps,
        clip_frames=clip_frames,
        averaging=averaging,
        patience=patience,
        front_end_every=front_end_every,
        cache_gib=cache_gib,
        dropout=dropout,
    )
    placement = placement_of(context.trainer)
    recording = _in_memory_if_small(recording)
    calibrate(model, recording, context.inherited)
    training, validation = (
        examples_for(model, recording.blocks_in(split), clip_frames) for split in ("train", "validation")
    )
    schedule = choose_schedule(model, recording, context, settings)
    examples = {"train": training, "validation": validation}
    module = CascadeModule(model, recording, examples, schedule, settings, context)

    with FitMonitor(context) as monitor, quiet_lightning():
        callback = MonitorCallback(monitor, recording, schedule.patience)
        trainer = make_trainer(context, placement, callback, schedule.epochs)
        monitor.is_global_zero = trainer.is_global_zero
        computed_on = monitor.announce(placement)
        process = (context.seed, trainer.global_rank, trainer.world_size)
        batches = CachedBatches(schedule.front_end_epochs, training, schedule.steps_per_epoch, *process)
        loader = batches.loader(num_workers, start_method, pin_memory=placement.device.type == "cuda")
        if validation:
            steps = _validation_batches(model, validation, batch_values * context.batch_scale)
            callback.validation_loader = CachedBatches(0, validation, steps, *process).loader()
        _run(trainer, module, loader, callback.validation_loader, monitor)

        fitted = model_from_contents(monitor.best) if monitor.best else model.eval()
        fitted.about.pop("unfinished", None)
        fitted.about |= {"losses": monitor.losses, "best_epoch": monitor.best_epoch + 1} | computed_on
        skipped, per_neuron = {}, chosen_parts(fitted) if validation else {}
        has_movies = any(block.kind == "movie" for block in recording.blocks)
        if velocity_prior and has_movies and monitor.losses:
            if reason := why_no_velocity_prior(fitted, recording):
                skipped["velocity_prior"] = reason
            else:
                fitted = fitted.to(trainer.strategy.root_device)
                fitted = refit_tuning(fitted, recording, context.seed, module.caches_for(fitted)).cpu()
                per_neuron["velocity_prior_step"] = fitted.about["velocity_prior"]
        # Lightning's objects refer to each other, so the caches would last until a garbage collection.
        for cache in module.caches.values():
            cache.clear()
        outcome = {"stopped": callback.reason_for_stopping(trainer), "skipped": skipped}
        fitted.about["fit"] = {"schedule": asdict(schedule), **outcome, "per_neuron": per_neuron}
        monitor.save_best(checkpoint_contents(fitted))
    return fitted


def _in_memory_if_small(recording: Recording) -> Recording:
    movies = [block.movie for block in recording.blocks if block.kind == "movie"]
    if sum(math.prod(movie.frames.shape) for movie in movies) > _MAX_PIXELS_IN_MEMORY:
        return recording
    return recording.with_blocks(
        block.changed(stimulus=block.movie.in_memory()) if block.kind == "movie" else block
        for block in recording.blocks
    )


def _validation_batches(model: Cascade, groups: list[Examples], max_values: int) -> int:
    values = sum(len(group) * values_per_example(model, group) for group in groups)
    return count_batches(max(map(len, groups)), values, 1, max_values)


def _run(
    trainer: Trainer,
    module: CascadeModule,
    training: DataLoader,
    validation: DataLoader | None,
    monitor: FitMonitor,
) -> None:
    """Call ``trainer.fit``, turning its complaints about the user's settings into ``InputError``."""
    try:
        trainer.fit(module, training, validation, ckpt_path=monitor.resume_from)
    except BackendCompilerFailed as error:
        reason = " ".join(str(error).split("\n\n")[0].split())
        raise InputError(f"compile=true failed ({reason}). Leave it out, or mend that.") from error
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        if isinstance(error, MisconfigurationException) or any(part in str(error) for part in _LATE_CHECKS):
            raise InputError(f"trainer: {' '.join(str(error).split())}") from error
        raise
    except SystemExit as stop:
        # Lightning answers a signal by exiting, for SIGTERM with the status of success.
        if trainer.interrupted or trainer.received_sigterm:
            raise KeyboardInterrupt from stop
        raise
