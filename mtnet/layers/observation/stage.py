"""From a cascade's rates to the responses that are expected of a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from mtnet.layers.observation.drift import Drift
from mtnet.layers.observation.parts import Covariates, Indicator, SpikeHistory, causal_filter
from mtnet.layers.signals import full_precision, without_autocast
from mtnet.layers.stage import Stage


@dataclass
class Record:
    """What was recorded during some clips or trials. Clips begin with the observation's ``history``.

    Attributes:
        counts: (repeats, examples, time, neurons), NaN where there is none.
        seconds: the window of each count; it broadcasts to them.
        frame_rate: ``None`` for trials.
        covariates: (repeats, examples, time, covariates), NaN for the training mean.
        clock: (repeats, examples, time), seconds into the experiment.
    """

    counts: Tensor
    seconds: Tensor
    frame_rate: float | None = None
    covariates: Tensor | None = None
    clock: Tensor | None = None


class Observation(Stage):
    """Covariates, then the indicator or a long bin, then drift, then spike history.

    None of it is part of the rates that a model predicts for a new stimulus.

    Args:
        covariates: their names.
        indicator: the seconds that its kernel lasts; 0 for spike counts.
        bin_width: the longest window of a count in seconds, if that outlasts a frame.
        drift_bins, duration: how many gains cover how many seconds; 0 for no drift.
        history_lags: how many frames of a neuron's own counts matter.
    """

    def __init__(
        self,
        *,
        neurons: int,
        covariates: Sequence[str] = (),
        indicator: float = 0.0,
        bin_width: float = 0.0,
        drift_bins: int = 0,
        duration: float = 0.0,
        history_lags: int = 0,
    ) -> None:
        super().__init__()
        self.names, self.window, self.history_lags = list(covariates), max(indicator, bin_width), history_lags
        self.covariates = Covariates(neurons, len(covariates)) if covariates else None
        self.indicator = Indicator(neurons, indicator) if indicator else None
        self.drift = Drift(neurons, drift_bins, duration) if drift_bins else None
        self.spike_history = SpikeHistory(neurons, history_lags) if history_lags else None

    def history(self, frame_rate: float) -> int:
        return max(0, math.ceil(self.window * frame_rate) - 1) + self.history_lags

    def penalty(self) -> Tensor | float:
        return sum(part.penalty() for part in (self.covariates, self.spike_history) if part is not None)

    def forward(self, rates: Tensor, record: Record, sums: Tensor | None = None) -> Tensor:
        """(examples, time, neurons) as expected responses (1 or repeats, examples, time - history, neurons).

        ``sums``, (2, drift bins, neurons), is increased by the responses and by what is expected of them
        without drift.
        """
        with without_autocast(rates):
            mean = full_precision(rates)[None]
            if self.covariates is not None and record.covariates is not None:
                mean = self.covariates(mean, record.covariates)
            mean = self._filtered(mean, record)
            counts = record.counts[:, :, -mean.shape[2] :]
            if self.indicator is None:
                mean = mean * record.seconds
            else:
                counts = counts / self.indicator.amplitude - self.indicator.offset()
            if self.drift is not None and record.clock is not None:
                bins = self.drift.bin_of(record.clock[:, :, -mean.shape[2] :])
                if sums is not None:
                    pair = torch.stack([counts.nan_to_num(), mean * ~counts.isnan()]).detach()
                    own = slice(self.history_lags, None)
                    sums.index_add_(1, bins[..., own].flatten(), pair[..., own, :].flatten(1, 3).to(sums))
                mean = mean * self.drift.gain[bins]
            if self.spike_history is not None and record.frame_rate:
                mean = self.spike_history(mean, counts)
            if self.indicator is not None:
                mean = self.indicator.amplitude * (mean + self.indicator.offset())
        return mean

    def _filtered(self, rates: Tensor, record: Record) -> Tensor:
        if not (self.window and record.frame_rate):
            return rates
        lags = math.ceil(self.window * record.frame_rate)
        if self.indicator is not None:
            return causal_filter(rates, self.indicator.kernel(lags, record.frame_rate))
        box = (record.seconds * record.frame_rate - torch.arange(lags).to(rates)).clamp(0, 1).to(rates)
        return causal_filter(rates, (box / box.sum()).expand(rates.shape[-1], -1))
