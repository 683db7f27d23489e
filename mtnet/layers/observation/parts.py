"""How a neuron's rate depends on covariates, such as running speed, and on its own recent spikes."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mtnet.layers.quantity import Quantity

# The share of the stimulus's rate below which an offset is softened, so that rates stay positive.
_KNEE = 0.1
_MAX_LOG_GAIN = 8.0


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


def causal_filter(signal: Tensor, kernel: Tensor) -> Tensor:
    """Filter (..., time, neurons) by (neurons, lags), where entry k weighs k frames ago, without padding."""
    series = signal.flatten(0, -3).transpose(1, 2)
    filtered = functional.conv1d(series, kernel.flip(1)[:, None], groups=len(kernel))
    return filtered.transpose(1, 2).unflatten(0, signal.shape[:-2])
