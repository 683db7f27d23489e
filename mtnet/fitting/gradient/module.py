"""The Lightning module: penalized maximum likelihood with averaged weights."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from mtnet.data.batching import Examples, Minibatch
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.context import FitContext
from mtnet.fitting.front_end_cache import ExampleIndices, FrontEndCache, later_stages
from mtnet.fitting.gradient.candidates import Candidates
from mtnet.fitting.gradient.flat_parameters import FlatParameters
from mtnet.fitting.gradient.optimizer import PreconditionedAdam
from mtnet.fitting.gradient.schedule import GradientSettings, Schedule, count_responses
from mtnet.layers import Activity
from mtnet.layers.chain import run_stages
from mtnet.layers.observation.drift import smooth_gain
from mtnet.layers.observation.stage import BatchTargets
from mtnet.layers.readouts.own_circuit import OwnCircuit
from mtnet.layers.signals import Input
from mtnet.layers.subunits.stage import Subunits
from mtnet.models import Cascade
from mtnet.models.checkpoint_file import checkpoint_contents

# Until then, what the model leaves unexplained is mostly the stimulus's doing, and is not taken for drift.
_STEPS_BEFORE_DRIFT = 60
# An optional part that helps no neuron by then, or by the time that the front end freezes, is dropped.
_MAX_TRIAL_STEPS = 120
# Dropout helped real V1 cells with 16 kinds of subunit. With 8 it did not, and it doubled the false claims in
# benchmarks/mechanisms.py.
_DROPOUT, _MAX_KINDS_WITHOUT_DROPOUT = 0.2, 8

Batch = list[Minibatch | ExampleIndices]
# Each part of a batch: its stimulus or the front end's output for it, and what was recorded.
Signals = list[tuple[Input | Activity, BatchTargets]]


class CascadeModule(LightningModule):
    """Trains ``model``. What is validated and kept is ``average``, a running mean of its weights.

    After ``schedule.front_end_epochs`` the front end is frozen at its averaged weights, and its output is
    cached. Losses are divided by the total number of responses, not by a batch's own, so every response
    weighs the same however the missing data fall over batches and processes.

    Args:
        recording: the training and validation blocks.
        examples: their examples, under "train" and "validation".
    """

    def __init__(
        self,
        model: Cascade,
        recording: Recording,
        examples: Mapping[str, list[Examples]],
        schedule: Schedule,
        settings: GradientSettings,
        context: FitContext,
    ) -> None:
        super().__init__()
        self.schedule, self.steps = schedule, schedule.steps_per_epoch
        self.seed, self.dropout = context.seed, settings.dropout
        self.responses = {split: count_responses(recording, split) for split in examples}
        self.candidates = Candidates(model, validated=self.responses["validation"] > 0)
        self.columns = list(range(len(model.neurons)))
        model = self.model = self.candidates.model.train()
        self.average = copy.deepcopy(model).requires_grad_(False)

        self.caches = {split: FrontEndCache(groups) for split, groups in examples.items()}
        self.cache_bytes = settings.cache_gib * 2**30
        self.front_end_is_frozen = False

        in_front_end = {part for name in model.front_end for part in model.stages[name].modules()}
        quantities = list(model.quantities().values())
        for quantity in quantities:
            quantity.project()
        self.front = FlatParameters(quantity for quantity in quantities if quantity in in_front_end)
        self.back = FlatParameters(quantity for quantity in quantities if quantity not in in_front_end)
        self.objective = torch.compile(self._objective) if context.compile else self._objective
        self.epoch_losses: dict[str, Tensor] = {}
        self.drifts = [
            drift for one in (model, self.average) if (drift := one.observation and one.observation.drift)
        ]
        self.drift_sums: Tensor | None = None

    def caches_for(self, fitted: Cascade) -> dict[str, FrontEndCache]:
        """The caches, emptied if ``fitted`` is from an epoch before the front end was frozen."""
        ours, theirs = (
            [weight.cpu() for name in one.front_end for weight in one.stages[name].parameters()]
            for one in (self.average, fitted)
        )
        if not all(map(torch.equal, ours, theirs)):
            for cache in self.caches.values():
                cache.clear()
        return self.caches

    def configure_optimizers(self) -> torch.optim.Optimizer:
        learnable = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        if not learnable:
            raise InputError("freeze leaves nothing to fit; take a stage or a parameter off the list.")
        front_end = {
            weight for name in self.model.front_end for weight in self.model.stages[name].parameters()
        }
        groups = [
            {"params": [parameter for parameter in learnable if parameter in front_end]},
            {"params": [parameter for parameter in learnable if parameter not in front_end]},
        ]
        quantities = self.model.quantities().values()
        return PreconditionedAdam(groups, [one.raw for one in quantities if one.preconditioned])

    def on_train_epoch_start(self) -> None:
        epoch, schedule = self.current_epoch, self.schedule
        if epoch >= schedule.front_end_epochs and not self.front_end_is_frozen:
            self._freeze_front_end()
        # Own circuits are a small correction that doubles a step's cost, so a long fit adds them halfway.
        is_early = schedule.freezes_front_end and epoch < max(schedule.front_end_epochs, schedule.epochs // 2)
        for part in self.modules():
            if isinstance(part, OwnCircuit):
                part.bypass(is_early)

        zeros = torch.zeros(len(self.model.neurons), device=self.device)
        self.epoch_losses = {"train": zeros}
        if self.drifts:
            self.drift_sums = zeros.new_zeros(2, *self.drifts[0].gain.shape)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # Functions of the step alone, so that a resumed run has the same dropout and learning rates.
        seeds = np.random.SeedSequence([self.seed, self._step(batch_idx)])
        torch.default_generator.manual_seed(int(seeds.generate_state(1)[0]))
        self._set_dropout(self.dropout)
        rates = self.schedule.learning_rates(self._step(batch_idx))
        for group, rate in zip(self.trainer.optimizers[0].param_groups, rates, strict=True):
            group["lr"] = rate

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        drift_sums = self.drift_sums if self._step(batch_idx) >= _STEPS_BEFORE_DRIFT else None
        signals = list(self._signals(batch, "train"))
        with self.front.decoded(learning=not self.front_end_is_frozen), self.back.decoded(learning=True):
            losses, penalty = self.objective(signals, drift_sums)
        self.epoch_losses["train"] += losses.detach()
        # Gradients are averaged over processes, each of which saw only its share of the batch.
        whole_epoch = losses.sum() * (self.steps * self.trainer.world_size)
        return (whole_epoch + penalty) / self.responses["train"]

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        self._set_dropout(0.0)
        self.front.project()
        self.back.project()
        # Early weights are far from the answer, so the mean forgets them faster.
        memory = min(self.schedule.averaging * self.steps, self._step(batch_idx) / 8)
        torch._foreach_lerp_(list(self.average.parameters()), list(self.model.parameters()), 1 / (1 + memory))

    def on_validation_epoch_start(self) -> None:
        for name in ("validation", "constant"):
            self.epoch_losses[name] = torch.zeros(len(self.model.neurons), device=self.device)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        for signal, targets in self._signals(batch, "validation"):
            rates = self._rates(self.average, signal)
            self.epoch_losses["validation"] += self._losses(self.average, rates, targets)
            constant = rates.mean((0, 1)).expand_as(rates)
            self.epoch_losses["constant"] += self._losses(self.average, constant, targets)

    def validation_loss(self) -> float:
        """Choose each neuron's best column by the latest validation, and return their loss per response."""
        losses = self._summed_over_processes("validation")
        trial_epochs = min(self.schedule.front_end_epochs, math.ceil(_MAX_TRIAL_STEPS / self.steps))
        if self.current_epoch + 1 == trial_epochs < self.schedule.epochs:
            constant = self._summed_over_processes("constant")
            self.candidates.drop_unhelpful((self.model, self.average), losses, constant)
        self.columns = self.candidates.best_columns(losses)
        return float(losses[self.columns].sum()) / self.responses["validation"]

    def training_loss(self) -> float:
        """This epoch's loss per response, in the chosen columns."""
        return float(self._summed_over_processes("train")[self.columns].sum()) / self.responses["train"]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        is_last = self.trainer.should_stop or self.current_epoch + 1 >= self.schedule.epochs
        checkpoint["model"] = self.snapshot(finished=is_last)
        checkpoint["columns"] = self.columns

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.columns = checkpoint.get("columns", self.columns)

    def update_drift(self) -> None:
        """Solve for the gains from this epoch's training data. A neuron's columns share those of its best."""
        if self.drift_sums is not None:
            sums = self.trainer.strategy.reduce(self.drift_sums.clone(), reduce_op="sum")
            gain = torch.from_numpy(smooth_gain(*sums[..., self.columns].cpu().double().numpy()))
            for drift in self.drifts:
                drift.gain.copy_(self.candidates.tile_counts(gain))

    def chosen(self) -> Cascade:
        """The averaged weights, with one column a neuron."""
        return self.candidates.with_columns(self.average, self.columns)

    def snapshot(self, finished: bool = False) -> dict[str, Any]:
        """Checkpoint contents for ``chosen``, with what is frozen in ``model``."""
        frozen = [name for name, weight in self.model.named_parameters() if not weight.requires_grad]
        contents: dict[str, Any] = checkpoint_contents(self.chosen()) | {"frozen": frozen}
        return contents if finished else contents | {"about": contents["about"] | {"unfinished": True}}

    def _step(self, batch_idx: int) -> int:
        return self.current_epoch * self.steps + batch_idx

    def _set_dropout(self, probability: float | None) -> None:
        """Set the subunits' dropout; with ``None`` it follows from their number of kinds."""
        for stage in self.model.chain(nested=True):
            if isinstance(stage, Subunits):
                automatic = _DROPOUT if len(stage.threshold.raw) > _MAX_KINDS_WITHOUT_DROPOUT else 0.0
                stage.dropout = automatic if probability is None else probability

    def _summed_over_processes(self, name: str) -> Tensor:
        return cast(Tensor, self.trainer.strategy.reduce(self.epoch_losses[name].clone(), reduce_op="sum"))

    def _freeze_front_end(self) -> None:
        for name in self.model.front_end:
            self.model.stages[name].load_state_dict(self.average.stages[name].state_dict())
        with self.trainer.precision_plugin.val_step_context():
            validation, training = self.caches["validation"], self.caches["train"]
            validation.fill(self.average.eval(), self.cache_bytes)
            training.fill(self.average, self.cache_bytes - validation.bytes)
        self.front_end_is_frozen = True

    def _signals(self, batch: Batch, split: str) -> Iterator[tuple[Input | Activity, BatchTargets]]:
        for part in batch:
            if isinstance(part, Minibatch):
                yield part.stimulus, part.record
            else:
                yield from self.caches[split].read(self.model, part.group, part.examples)

    def _objective(self, signals: Signals, drift_sums: Tensor | None) -> tuple[Tensor, Tensor | float]:
        losses = next(self.model.parameters()).new_zeros(len(self.model.neurons))
        for signal, targets in signals:
            losses = losses + self._losses(self.model, self._rates(self.model, signal), targets, drift_sums)
        return losses, self.model.penalty()

    def _losses(
        self, model: Cascade, rates: Tensor, targets: BatchTargets, drift_sums: Tensor | None = None
    ) -> Tensor:
        """Each column's negative log-likelihood in nats; missing responses add nothing."""
        targets = replace(targets, counts=self.candidates.tile_counts(targets.counts))
        expected = (
            model.observation(rates, targets, drift_sums) if model.observation else rates * targets.seconds
        )
        return model.noise(expected, targets.counts[:, :, -expected.shape[-2] :]).sum((0, 1, 2))

    def _rates(self, model: Cascade, signal: Any) -> Tensor:
        if not isinstance(signal, Activity):
            return model(signal, model.front_end if self.front_end_is_frozen else ())
        return run_stages(later_stages(model), signal)
