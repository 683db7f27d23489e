"""From a cascade's rates to the responses that are expected of a recording."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from mtnet.layers.observation.calcium import Autoregression, Indicator
from mtnet.layers.observation.drift import Drift
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import causal_filter, full_precision, without_autocast
from mtnet.layers.stage import Stage

# The share of the stimulus's rate below which an offset is softened, so that rates stay positive.
_KNEE = 0.1
_MAX_LOG_GAIN = 8.0


@dataclass
class BatchTargets:
    """What was recorded during some clips or trials. Clips begin with the observation's ``history``.

    Attributes:
        counts: (repeats, examples, time, neurons), NaN where there is none.
        seconds: the duration of a frame, or of each trial; it broadcasts to the counts.
        frame_rate: ``None`` for trials.
        covariates: (repeats, examples, time, covariates), NaN for the training mean.
        clock: (repeats, examples, time), seconds into the experiment.
        timing: (1 or repeats, examples, time, 1 or neurons, 2), when each response began and ended, in frames
            from the onset of its own frame; ``None`` if each covers just that frame.
    """

    counts: Tensor
    seconds: Tensor
    frame_rate: float | None = None
    covariates: Tensor | None = None
    clock: Tensor | None = None
    timing: Tensor | None = None

    def map(self, function: Callable[[Tensor], Tensor]) -> "BatchTargets":
        """A copy with ``function`` applied to every tensor."""
        tensors: Any = {name: function(value) for name, value in vars(self).items() if torch.is_tensor(value)}
        return replace(self, **tensors)

    def to(self, device: torch.device, non_blocking: bool = False) -> "BatchTargets":
        """A copy on ``device``."""
        return self.map(lambda tensor: tensor.to(device, non_blocking=non_blocking))


class Covariates(nn.Module):
    """rate exp(gain . z) + level offset . z, where z is each covariate in SDs from its training mean.

    Attributes:
        mean, deviation, gain, offset: (neurons, covariates).
        level: (neurons,), the mean training rates.
    """

    mean: Tensor
    deviation: Tensor
    level: Tensor

    def __init__(self, neurons: int, count: int) -> None:
        super().__init__()
        self.gain = Quantity(torch.zeros(neurons, count), "per SD", step=0.5)
        self.offset = Quantity(torch.zeros(neurons, count), "mean rates per SD", step=0.5)
        self.register_buffer("mean", torch.zeros(neurons, count))
        self.register_buffer("deviation", torch.ones(neurons, count))
        self.register_buffer("level", torch.ones(neurons))

    def forward(self, rates: Tensor, values: Tensor) -> Tensor:
        """``values`` is (..., covariates); NaN stands for the mean."""
        z = ((values[..., None, :] - self.mean) / self.deviation).nan_to_num(0.0, 0.0, 0.0)
        scaled = rates * (z * self.gain()).sum(-1).clamp(-_MAX_LOG_GAIN, _MAX_LOG_GAIN).exp()
        total, knee = scaled + self.level * (z * self.offset()).sum(-1), _KNEE * scaled + 1e-12
        return torch.where(total > knee, total, knee * (knee / (2 * knee - total.minimum(knee))))

    def penalty(self) -> Tensor:
        return 0.5 * (self.gain().square().sum() + self.offset().square().sum())


class SpikeHistory(nn.Module):
    """mean(t) exp(sum_lag weight(lag) count(t - lag) - (exp(weight(lag)) - 1) mean(t - lag)).

    The second term makes the factor 1 on average over Poisson counts, so that the cascade's own rate stays
    the prediction from the stimulus alone. ``weight`` is (neurons, lags), for lags from 1.
    """

    def __init__(self, neurons: int, lags: int) -> None:
        super().__init__()
        self.weight = Quantity(torch.zeros(neurons, lags), "per spike", step=0.5, bounds=(-5.0, 2.0))

    def forward(self, mean: Tensor, counts: Tensor) -> Tensor:
        """Both are (..., time, neurons); the result lacks the first ``lags`` frames."""
        weight, known = self.weight(), ~counts.isnan()
        from_spikes = causal_filter(counts.nan_to_num()[..., :-1, :], weight)
        mean_correction = causal_filter((mean * known)[..., :-1, :], weight.expm1())
        gain = (from_spikes - mean_correction).clamp(max=_MAX_LOG_GAIN).exp()
        return mean[..., weight.shape[1] :, :] * gain

    def penalty(self) -> Tensor:
        return 0.5 * self.weight().square().sum()


class Observation(Stage):
    """Covariates, then the indicator or the bins, then drift, then spike history or correlated noise.

    None of it is part of the rates that a model predicts for a new stimulus.

    Args:
        covariates: their names.
        indicator: the seconds that its kernel lasts; 0 for spike counts.
        bin_width: how many seconds before the end of its frame a response may begin; 0 if all are frames.
        drift_bins, duration: how many gains cover how many seconds; 0 for no drift.
        history_lags: how many frames of a neuron's own counts matter.
        indicator_sign: -1 if continuous responses fall with activity.
        noise_lags: over how many frames the noise of continuous responses is correlated.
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
        indicator_sign: int = 1,
        noise_lags: int = 0,
    ) -> None:
        super().__init__()
        self.names, self.window, self.history_lags = list(covariates), indicator, history_lags
        self.bin_width, self.noise_lags = bin_width, noise_lags
        self.covariates = Covariates(neurons, len(covariates)) if covariates else None
        # In whitened residuals a shorter decay acts like a larger gain, so it must learn slowly.
        decay_step = 0.25 if noise_lags else 1.0
        self.indicator = Indicator(neurons, indicator, indicator_sign, decay_step) if indicator else None
        self.drift = Drift(neurons, drift_bins, duration) if drift_bins else None
        self.spike_history = SpikeHistory(neurons, history_lags) if history_lags else None
        self.autoregression = Autoregression(neurons, noise_lags) if noise_lags else None

    def history(self, frame_rate: float) -> int:
        kernel_lags = max(0, math.ceil(self.window * frame_rate) - 1)
        return kernel_lags + self._bin_lags(frame_rate) - 1 + self.history_lags + self.noise_lags

    def penalty(self) -> Tensor | float:
        return sum(part.penalty() for part in (self.covariates, self.spike_history) if part is not None)

    def forward(self, rates: Tensor, targets: BatchTargets, drift_sums: Tensor | None = None) -> Tensor:
        """(examples, time, neurons) as expected responses (1 or repeats, examples, time - history, neurons).

        ``drift_sums``, (2, drift bins, neurons), is increased in place by the responses and by what is
        expected of them without drift.
        """
        with without_autocast(rates):
            mean = full_precision(rates)[None]
            if self.covariates is not None and targets.covariates is not None:
                mean = self.covariates(mean, targets.covariates)
            mean = self._measure(mean, targets)
            counts = targets.counts[:, :, -mean.shape[2] :]
            if self.indicator is not None:
                counts = counts / self.indicator.amplitude - self.indicator.offset()
            if self.drift is not None and targets.clock is not None:
                bins = self.drift.bin_of(targets.clock[:, :, -mean.shape[2] :])
                if drift_sums is not None:
                    pair = torch.stack([counts.nan_to_num(), mean * ~counts.isnan()]).detach()
                    scored = pair[..., self.history_lags :, :].flatten(1, 3).to(drift_sums)
                    drift_sums.index_add_(1, bins[..., self.history_lags :].flatten(), scored)
                mean = mean * self.drift.gain[bins]
            if self.spike_history is not None and targets.frame_rate:
                mean = self.spike_history(mean, counts)
            if self.indicator is not None:
                mean = self.indicator.amplitude * (mean + self.indicator.offset())
            if self.autoregression is not None and targets.frame_rate:
                mean = self.autoregression(mean, targets.counts[:, :, -mean.shape[2] :])
        return mean

    def _bin_lags(self, frame_rate: float) -> int:
        """How many frames the longest response overlaps."""
        return max(1, math.ceil(self.bin_width * frame_rate - 1e-4))

    def _measure(self, rates: Tensor, targets: BatchTargets) -> Tensor:
        """Integrate (repeats, examples, time, neurons) over each bin, or sample the indicator."""
        if not targets.frame_rate:
            return rates * targets.seconds if self.indicator is None else rates
        signal, lags = rates, self._bin_lags(targets.frame_rate)
        if self.indicator is not None:
            taps = math.ceil(self.window * targets.frame_rate)
            signal = causal_filter(rates, self.indicator.kernel(taps, targets.frame_rate))
        if targets.timing is None:
            signal = signal[:, :, lags - 1 :]
            return signal * targets.seconds if self.indicator is None else signal
        start, stop = targets.timing[:, :, lags - 1 - signal.shape[2] :].unbind(-1)
        if start.shape[-1] > 1:
            # A fit may hold several candidate columns for each neuron.
            start, stop = (edge.tile(signal.shape[-1] // edge.shape[-1]) for edge in (start, stop))
        if self.indicator is None:
            return integrate_over_intervals(signal, start, stop, lags) * targets.seconds
        # The signal is known at the frames' ends, so its mean over the preceding frame interpolates it.
        start = (start - 1).clamp(min=1 - lags)
        return integrate_over_intervals(signal, start, stop, lags) / (stop - start)


def integrate_over_intervals(signal: Tensor, start: Tensor, stop: Tensor, lags: int) -> Tensor:
    """Integrate a signal that is constant within each frame, with time in frames.

    Args:
        signal: (..., time, neurons).
        start, stop: (..., time - lags + 1, 1 or neurons), from the onset of each result's own frame. They lie
            between 1 - ``lags`` and 1.
    """
    frames, total = signal.shape[-2], signal.new_zeros(())
    for lag in range(lags):
        overlap = (stop.clamp(max=1 - lag) - start.clamp(min=-lag)).clamp(min=0)
        total = total + overlap * signal[..., lags - 1 - lag : frames - lag, :]
    return total
