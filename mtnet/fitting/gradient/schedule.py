"""The gradient fit's settings, and the batch size and length of a fit that follow from them and the data."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_count, require_positive
from mtnet.fitting.context import FitContext
from mtnet.fitting.front_end_cache import later_stages
from mtnet.fitting.preparation import examples_for, values_per_example
from mtnet.models import Cascade

_USUAL_STEPS_PER_EPOCH = 64
_MAX_BATCH_GROWTH = 3
# The automatic budget has so many steps for up to so many responses (frames x repeats x neurons). Beyond, it
# grows as their square root, up to twofold. Chosen on validation data of real V1 and simulated MT cells.
_BASE_STEPS, _BASE_RESPONSES, _MAX_BUDGET_GROWTH = 400, 100_000, 2
# Unless they are given, the epochs stay in this range, so the budget of steps grows with a long recording.
_MIN_EPOCHS, _MAX_EPOCHS = 4, 60
# Each window shows the movie again, and buys the fit more steps, up to this factor.
_MAX_STEP_MULTIPLIER = 2.5
# A front end with more units a frame takes most of a step's time, and its gradient, a mean over many sites,
# has little noise. It learns during the first 1 / _FRONT_END_DIVISOR of the fit.
_LARGE_FRONT_END_UNITS, _FRONT_END_DIVISOR = 2048, 3
_MIN_FRONT_END_STEPS = 100
_WARMUP_STEPS = 20
_FINAL_RATE_SHARE = 0.1


@dataclass(frozen=True)
class GradientSettings:
    """The keys of ``configs/method/gradient.yaml``, which explains them."""

    learning_rate: float = 0.03
    steps_per_epoch: int | None = None
    batch_values: int = 2**21
    least_batch_values: int = 0
    total_steps: int | None = 900
    clip_frames: int = 96
    averaging: float = 1.0
    patience: int = 6
    front_end_every: int | None = 1
    cache_gib: float = 1.0
    dropout: float | None = None

    def __post_init__(self) -> None:
        require_positive("method.learning_rate", self.learning_rate)
        for name in ("clip_frames", "batch_values"):
            require_count(f"method.{name}", getattr(self, name))
        for name in ("steps_per_epoch", "total_steps", "front_end_every"):
            if getattr(self, name) is not None:
                require_count(f"method.{name}", getattr(self, name))
        require_count("method.least_batch_values", self.least_batch_values, least=0)
        if not isinstance(self.cache_gib, int | float) or not 0 <= self.cache_gib < math.inf:
            raise InputError(f"method.cache_gib must be a number of GiB, 0 or more; got {self.cache_gib!r}.")
        if self.dropout is not None and not (isinstance(self.dropout, int | float) and 0 <= self.dropout < 1):
            raise InputError(f"method.dropout must be 0 or more, and under 1; got {self.dropout!r}.")


@dataclass(frozen=True)
class Schedule:
    """How long a fit runs, and at what learning rates.

    Attributes:
        epochs, steps_per_epoch: the budget, in passes over the training data and batches a pass.
        front_end_epochs: the first epochs, in which the front end learns too. Then it is frozen.
        learning_rate: the peak rate of the stages after the front end.
        averaging: the time constant, in epochs, of the running mean of the weights.
        patience: the validated epochs without improvement after which the fit has converged.
    """

    epochs: int
    steps_per_epoch: int
    front_end_epochs: int
    learning_rate: float
    averaging: float
    patience: int

    @property
    def freezes_front_end(self) -> bool:
        """Whether some epochs are left after the front end's."""
        return self.front_end_epochs < self.epochs

    def learning_rates(self, step: int) -> tuple[float, float]:
        """The rates of (the front end, the later stages) at a step: a linear warm-up, then a cosine decay.

        A front end with 1 / k of the steps takes them sqrt(k) times as long, so that a random walk would
        reach as far.
        """
        later = self._rate(step, self.epochs)
        if not self.freezes_front_end:
            return later, later
        if step >= self.front_end_epochs * self.steps_per_epoch:
            return 0.0, later
        boost = math.sqrt(min(self.epochs / self.front_end_epochs, _FRONT_END_DIVISOR))
        return boost * self._rate(step, self.front_end_epochs), later

    def _rate(self, step: int, epochs: int) -> float:
        progress = min(1.0, step / (self.steps_per_epoch * max(epochs, 1)))
        share = _FINAL_RATE_SHARE + (1 - _FINAL_RATE_SHARE) * (1 + math.cos(math.pi * progress)) / 2
        return self.learning_rate * share * min(1.0, (step + 1) / _WARMUP_STEPS)


def choose_schedule(
    model: Cascade, recording: Recording, context: FitContext, settings: GradientSettings
) -> Schedule:
    """The schedule for a recording's training blocks. It depends on the model's size, not on its weights."""
    training = examples_for(model, recording.blocks_in("train"), settings.clip_frames)
    growth = math.sqrt(count_responses(recording, "train") / _BASE_RESPONSES)
    total_steps = settings.total_steps or round(_BASE_STEPS * np.clip(growth, 1, _MAX_BUDGET_GROWTH))
    sizes = [values_per_example(model, group) for group in training]
    values = sum(len(group) * size for group, size in zip(training, sizes, strict=True))
    examples, epochs = max(map(len, training)), context.trainer.get("max_epochs")
    steps = settings.steps_per_epoch or count_batches(
        examples, values, _USUAL_STEPS_PER_EPOCH, settings.batch_values
    )
    averaging, patience, scale = settings.averaging, settings.patience, context.batch_scale
    if epochs is None:
        # A small model's step costs little more with more clips, and its gradient is then less noisy.
        scale = max(scale, min(_MAX_BATCH_GROWTH, settings.least_batch_values * steps // values))
    if settings.steps_per_epoch is None and scale > 1:
        # Given a number of epochs, fewer steps in each would leave the fit unfinished.
        fewest = math.ceil(total_steps / _MAX_EPOCHS) if epochs is None else _USUAL_STEPS_PER_EPOCH
        usual = max(fewest, _USUAL_STEPS_PER_EPOCH // scale)
        larger = count_batches(examples, values, usual, settings.batch_values * context.batch_scale)
        steps, averaging, patience = larger, averaging * steps / larger, round(patience * steps / larger)
    if epochs is None:
        epochs = _epochs_for(model, steps, total_steps)

    divisor = settings.front_end_every
    if divisor is None:
        divisor = _FRONT_END_DIVISOR if sizes[0] / training[0].frames > _LARGE_FRONT_END_UNITS else 1
    if not (_has_learnable_readout(model) and model.front_end):
        divisor = 1
    front_end_epochs = min(epochs, max(round(epochs / divisor), math.ceil(_MIN_FRONT_END_STEPS / steps)))
    if settings.total_steps is None and context.trainer.get("max_epochs") is None:
        # On a frozen front end, the later stages converge within as many epochs again.
        epochs = min(epochs, max(2 * front_end_epochs, _MIN_EPOCHS))
    return Schedule(epochs, steps, front_end_epochs, settings.learning_rate, averaging, patience)


def planned_schedule(
    model: Cascade, recording: Recording, context: FitContext, method: Mapping[str, Any]
) -> dict[str, Any]:
    """The schedule that the config section ``method`` will have, as plain values; empty for other methods."""
    if not str(method.get("_target_")).endswith(".fit_by_gradient"):
        return {}
    keys = {field.name for field in fields(GradientSettings)} & method.keys()
    settings = GradientSettings(**{key: method[key] for key in keys})
    return asdict(choose_schedule(model, recording, context, settings))


def count_responses(recording: Recording, split: str) -> int:
    """The number of recorded responses in a split, over all frames or trials, repeats and neurons."""
    return sum(int(np.isfinite(block.responses).sum()) for block in recording.blocks_in(split))


def count_batches(examples: int, values: int, usual: int, max_values: int) -> int:
    """``usual`` batches an epoch; more if one would exceed ``max_values``, fewer if they would be empty."""
    return min(examples, max(min(usual, math.ceil(examples / 2)), math.ceil(values / max_values)))


def _epochs_for(model: Cascade, steps_per_epoch: int, total_steps: int) -> int:
    windows = len(model.windows.groups()) if model.windows else 1
    epochs = round(total_steps * min(windows, _MAX_STEP_MULTIPLIER) / steps_per_epoch)
    return int(np.clip(epochs, _MIN_EPOCHS if windows == 1 else _MIN_EPOCHS // 2, _MAX_EPOCHS))


def _has_learnable_readout(model: Cascade) -> bool:
    return any(parameter.requires_grad for stage in later_stages(model) for parameter in stage.parameters())
