"""Every automatic decision of a fit as plain values, and the data that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from mtnet._text import join_names
from mtnet.data.outliers import Limits, mask_outliers
from mtnet.data.recording import Recording
from mtnet.data.resampling import resample_to
from mtnet.errors import InputError
from mtnet.layers.stage import plain
from mtnet.preprocessing.calcium import remove_baselines
from mtnet.preprocessing.framing import windows_from_values
from mtnet.preprocessing.lost_units import mask_lost_units, with_clock
from mtnet.preprocessing.released_splits import hold_out_as_released
from mtnet.preprocessing.splits import fold_numbers, hold_out, validation_rows
from mtnet.stimuli.movie import Geometry


@dataclass(frozen=True)
class Plan:
    """What a fit decided for one recording. ``docs/plan.md`` gives the rule and the key for each decision.

    Every default means that nothing is done, so a plan that was saved before a field existed still applies.

    Attributes:
        outlier_limits: the range of credible values of each covariate and continuous response.
        outliers: the ``kind``, ``name``, ``count`` and most ``extreme`` of the training values outside them.
        detrend: whether each trace's slow baseline is subtracted.
        drift: whether the training movies are put on one clock, for a slow gain and for ``lost_units``.
        lost_units: the ``neuron``, ``start`` and ``stop`` (s) of each stretch that is left out.
        fields: the arrays of ``Fields``, such as each neuron's ``centre``, if they were searched for.
        model_keys: by section of the model's config, the values that are chosen from the fields.
        frame: the ``Geometry`` to which movies are resampled.
        background: the luminance beyond the screen's edges, from 0 to 1.
        windows: the ``screen``'s geometry and each neuron's window's ``centres``, in degrees.
        delays: the seconds by which each neuron's readout starts late; empty if none does.
        observation: the arguments of the model's ``Observation``; empty if it needs none.
        linear: whether the linear-nonlinear model takes the place of the default cascade.
        method_keys: the values that take the place of the method's defaults for that model.
        seed, validation_fraction: with which validation data and folds are drawn.
        gap: the seconds of responses that are left out after each cut in a movie.
        validation: by the index of a training block, the [start, stop) of the rows that it gives up.
            ``None`` for a run that was saved without a plan, whose rows are chosen as they were then.
        folds: the number of cross-validation folds, if any.
        too_little_held_out: how many neurons have too little test or validation data to be judged on.
        bank: the size of the model's filter bank.
        schedule: the steps, epochs and learning rate of a gradient fit.
        skipped: by the name of each optional step that did not run, the reason.
        stopped: why the fit ended. This and the next are added after the fit.
        per_neuron: by the name of each choice that the fit made, a value for each neuron.
    """

    outlier_limits: Limits = field(default_factory=dict)
    outliers: list[dict[str, Any]] = field(default_factory=list)
    detrend: bool = False
    drift: bool = False
    lost_units: list[dict[str, Any]] = field(default_factory=list)
    fields: dict[str, list[Any]] | None = None
    model_keys: dict[str, Any] = field(default_factory=dict)
    frame: dict[str, Any] | None = None
    background: float = 0.5
    windows: dict[str, Any] | None = None
    delays: list[float] = field(default_factory=list)
    observation: dict[str, Any] = field(default_factory=dict)
    linear: bool = False
    method_keys: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    validation_fraction: float = 0.0
    gap: float = 0.0
    validation: dict[int, list[list[int]]] | None = field(default_factory=dict)
    folds: int | None = None
    too_little_held_out: int = 0
    bank: dict[str, Any] = field(default_factory=dict)
    schedule: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    stopped: str | None = None
    per_neuron: dict[str, list[Any]] = field(default_factory=dict)

    def apply(self, recording: Recording) -> Recording:
        """The recording as the model sees it: masked, with validation data held out, on the model's frame."""
        divided = self.split(recording)
        return divided if self.validation is None else self.resample(divided)

    def split(self, recording: Recording) -> Recording:
        """``apply`` without the resampling, unless the run was saved without a plan, and resampled first."""
        masked = self.mask(recording)
        if self.validation is None:
            return hold_out_as_released(self.resample(masked), self.validation_fraction, self.gap, self.seed)
        masks = [np.zeros(len(block.stimulus), bool) for block in masked.blocks]
        for index, ranges in self.validation.items():
            for start, stop in ranges:
                masks[index][start:stop] = True
        return hold_out(masked, masks, "validation", self.gap)

    def split_fold(self, recording: Recording, held_out: list[np.ndarray]) -> Recording:
        """Like ``split``, with the rows that ``held_out`` masks in each block as the only test data."""
        masked = self.mask(recording)
        kept = [index for index, block in enumerate(masked.blocks) if block.split != "test"]
        masked = masked.with_blocks(masked.blocks[index] for index in kept)
        divided = hold_out(masked, [held_out[index] for index in kept], "test", self.gap)
        masks = validation_rows(divided.blocks, self.validation_fraction, self.gap, self.seed)
        return hold_out(divided, masks, "validation", self.gap)

    def fold_numbers(self, recording: Recording, folds: int) -> list[np.ndarray]:
        """For each block, the fold of each trial or frame; -1 in test blocks."""
        return fold_numbers(self.mask(recording).blocks, folds, self.seed)

    def mask(self, recording: Recording) -> Recording:
        """The same blocks, with NaN for the responses that the plan leaves out, and traces detrended."""
        recording = mask_outliers(recording, self.outlier_limits)[0]
        if self.detrend:
            recording = remove_baselines(recording)
        return mask_lost_units(with_clock(recording), self.lost_units) if self.drift else recording

    def resample(self, recording: Recording) -> Recording:
        """The recording with its movies on the model's frame: a block for each window."""
        geometry = Geometry(**self.frame) if self.frame else None
        return resample_to(recording, geometry, windows_from_values(self.windows), self.background)

    def without_field(self, neurons: Sequence[str]) -> list[str]:
        """Those of the recording's ``neurons`` that were given a window although no field was found."""
        if not (self.windows and self.fields):
            return []
        return [name for name, size in zip(neurons, self.fields["size"], strict=True) if size is None]

    def as_values(self) -> dict[str, Any]:
        """The plan in built-in types, for plan.yaml and the checkpoint."""
        return plain(asdict(self))

    @classmethod
    def from_values(cls, values: Any, source: object) -> Self:
        """The reverse of ``as_values``. ``source`` names the file in an error."""
        if not isinstance(values, Mapping):
            raise InputError(f"{source} holds no plan. Restore the file that the run wrote.")
        if unknown := values.keys() - asdict(cls()).keys():
            raise InputError(
                f"{source}: this mtnet does not know the plan's {join_names(unknown)}. Upgrade mtnet."
            )
        return cls(**values)


def as_ranges(masks: list[np.ndarray]) -> dict[int, list[list[int]]]:
    """Each block's mask as a plan's ``validation`` holds it."""
    edges = [np.flatnonzero(np.diff(mask, prepend=False, append=False)) for mask in masks]
    return {index: own.reshape(-1, 2).tolist() for index, own in enumerate(edges) if len(own)}
