"""Fitting binocular movies: first all neurons together, since filtering costs most, then each alone."""

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from mtnet.analysis.scores.expected import expected_responses
from mtnet.analysis.scores.statistics import MIN_GAIN_NATS
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError
from mtnet.fitting.binocular.order import Candidate, CircuitChoice, fit_orders
from mtnet.fitting.builders.binocular import added_stages, disparity_stage
from mtnet.fitting.context import FitContext
from mtnet.fitting.gradient.method import fit_by_gradient
from mtnet.fitting.hardware.placement import placement_of
from mtnet.fitting.preparation import history_for
from mtnet.layers import FactoredReadout, GaborBank, Output, Stage
from mtnet.layers.likelihoods import poisson_log_likelihood
from mtnet.layers.v1.disparity import StereoBank
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons
from mtnet.preprocessing.splits import hold_out_validation

_VALIDATION_FRACTION = 0.1
# Each fit of a single neuron gets this fraction of the joint fit's epochs.
_EPOCH_FRACTION = 0.25


class MovieFit:
    """The constructor fits the motion and disparity circuits to all neurons; ``fit_neuron`` refines one."""

    def __init__(
        self,
        model: Cascade,
        recording: Recording,
        context: FitContext,
        circuit: str,
        settings: dict[str, Any],
    ) -> None:
        if circuit != "motion" and (added := added_stages(model)):
            raise InputError(
                f"The disparity circuit is built afresh, and would lose {', '.join(added)}. "
                "Set model.circuit=motion."
            )
        history = history_for(model, recording.blocks)
        self.recording = hold_out_validation(recording, _VALIDATION_FRACTION, history, context.seed)
        self.context, self.settings = context, settings
        self.device = placement_of(context.trainer).device
        self.motion = self._fit_jointly(model, "motion")
        self.disparity = None
        self.uses_disparity = np.full(len(model.neurons), circuit == "disparity")
        if circuit != "motion":
            self.disparity = self._fit_jointly(_with_disparity(self.motion), "disparity")
        if circuit == "auto" and self.disparity:
            validation = self.recording.blocks_in("validation")
            motion_loss = self._losses(self.motion, validation)
            self.uses_disparity = self._losses(self.disparity, validation) + MIN_GAIN_NATS < motion_loss

    def initial_cell(self, column: int) -> Cascade:
        """Return one neuron's part of the joint fit, in the circuit that predicts it better."""
        model = self.disparity if self.disparity and self.uses_disparity[column] else self.motion
        return with_neurons(model, [column])

    def fit_neuron(self, column: int, order: str) -> CircuitChoice:
        """Fit one neuron alone, comparing the orders of opponency and mixing that ``order`` allows."""
        cell = self.initial_cell(column)
        if "mixing" in cell.stages:
            return fit_orders(cell, self._refine, order, converges=False)
        return CircuitChoice(cell if len(self.uses_disparity) == 1 else self._refine(cell).cell)

    def _fit_jointly(self, model: Cascade, name: str) -> Cascade:
        folder = self.context.folder and self.context.folder / name
        if folder:
            folder.mkdir(exist_ok=True)
        return fit_by_gradient(model, self.recording, replace(self.context, folder=folder), **self.settings)

    def _refine(self, cell: Cascade) -> Candidate:
        """Fit one candidate. Rivals differ by a parameter at most, so their losses are taken on all data."""
        recording = self.recording.select(cell.neurons)
        learnable = {name for name, parameter in cell.named_parameters() if parameter.requires_grad}
        # A learnable gain would be started afresh; the readout's weights can do its work.
        cell.freeze(["bank", "output.gain"])
        epochs = int(np.ceil(_EPOCH_FRACTION * self.context.trainer.get("max_epochs", 20)))
        context = FitContext(
            seed=self.context.seed,
            trainer=self.context.trainer | {"max_epochs": epochs},
            inherited=tuple(cell.stages),
        )
        training = recording.with_blocks(recording.blocks_in("train"))
        fitted = fit_by_gradient(cell, training, context, **self.settings)
        for name, parameter in fitted.named_parameters():
            parameter.requires_grad_(name in learnable)
        with torch.no_grad():
            return Candidate(fitted, float(self._losses(fitted, recording.blocks)[0] + fitted.penalty()))

    def _losses(self, model: Cascade, blocks: list[Block]) -> np.ndarray:
        """Each neuron's negative Poisson log-likelihood of the blocks, (neurons,) in nats."""
        losses, on_device = np.zeros(len(model.neurons)), copy.deepcopy(model).to(self.device)
        for block in blocks:
            expected = expected_responses(None, block, on_device.predict(block.stimulus).astype(np.float64))
            losses -= np.nansum(poisson_log_likelihood(expected, block.counts), axis=(0, 1))
        return losses


def _with_disparity(motion: Cascade) -> Cascade:
    """The disparity-energy circuit, started from the filters and receptive fields that ``motion`` found."""
    filters = cast(GaborBank, motion.stages["bank"])
    pooling = cast(FactoredReadout, motion.stages["readout"])
    bank = StereoBank(**filters.options)
    bank.load_state_dict(filters.state_dict(), strict=False)
    channels = bank.shape[0]
    phases = (0.0, 120.0, 240.0)
    energy = disparity_stage(
        bank, filters.orientation()[0].tolist(), phases=phases, interocular=0.3, opponency=0.1, dominance=0.6
    )
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        options: dict[str, Any] = pooling.options | {"channels": len(phases) * channels, "eyes": 1}
        readout = FactoredReadout(**options)
    for name in ("centre", "width", "when"):
        setattr(readout.centre, name, copy.deepcopy(getattr(pooling.centre, name)))
    stages: dict[str, Stage] = {"bank": bank, "disparity": energy, "readout": readout}
    stages["output"] = Output(**motion.stages["output"].options)
    model = Cascade(stages, motion.neurons, copy.deepcopy(motion.noise))
    frozen = {name for name, quantity in motion.quantities().items() if not quantity.raw.requires_grad}
    model.freeze(frozen & set(model.quantities()))
    return model
