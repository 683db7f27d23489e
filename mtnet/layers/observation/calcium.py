"""What lies between a rate and a continuous response: the indicator, and noise that is correlated in time."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mtnet.layers.quantity import Quantity

# The number of running means that predict the noise.
_TIME_CONSTANTS = 3


class Indicator(nn.Module):
    """signal = amplitude (kernel * rate + offset), with kernel(t) = (1 - exp(-t / rise)) exp(-t / decay).

    The kernel sums to 1. The signal does not tell a rate's scale, so ``amplitude`` is not fitted. It is
    negative for an indicator that dims with activity. Trials have one response each, and so no kernel.
    ``window`` is the kernel's length in seconds, and ``decay_step`` the ``Quantity.step`` of its decay.
    """

    amplitude: Tensor

    def __init__(self, neurons: int, window: float, sign: int = 1, decay_step: float = 1.0) -> None:
        super().__init__()
        self.rise = Quantity(torch.full((neurons,), 0.03), "s", log=True, bounds=(0.002, 1.0))
        self.decay = Quantity(
            torch.full((neurons,), window / 4), "s", log=True, step=decay_step, bounds=(0.005, 10.0)
        )
        self.offset = Quantity(torch.zeros(neurons), "units of rate", step=3.0)
        self.register_buffer("amplitude", torch.full((neurons,), float(sign)))

    def kernel(self, lags: int, frame_rate: float) -> Tensor:
        """The indicator's response to an impulse, at the middle of each frame: (neurons, lags)."""
        time = (torch.arange(lags).to(self.amplitude) + 0.5) / frame_rate
        # The limit keeps denormal numbers, which are slow to multiply, out of the tail.
        fall = (-time / self.decay()[:, None]).clamp(min=-30).exp()
        return functional.normalize(-torch.expm1(-time / self.rise()[:, None]) * fall, p=1, eps=1e-30)


class Autoregression(nn.Module):
    """residual(t) = sum_k weight(k) m_k(t) + white noise, where m_k is a running mean of earlier residuals.

    The spikes that a stimulus does not explain pass through the indicator too, so residuals last as long as
    its decay. Predicting each from those before it weighs the samples as generalized least squares would, and
    makes the likelihood count independent information only. The means are exponential, with time constants
    from a twentieth to all of the ``lags``; they skip frames that have no sample.

    Attributes:
        weight: (neurons, time constants).
    """

    kernels: Tensor

    def __init__(self, neurons: int, lags: int) -> None:
        super().__init__()
        self.weight = Quantity(torch.zeros(neurons, _TIME_CONSTANTS), step=0.2)
        time_constants = lags * torch.logspace(-1.3, 0, _TIME_CONSTANTS)
        kernels = (-torch.arange(lags) / time_constants[:, None]).clamp(min=-30).exp()
        self.register_buffer("kernels", kernels, persistent=False)

    def running_means(self, residuals: Tensor) -> Tensor:
        """Map residuals (..., time, neurons), NaN in gaps, to (..., time - lags, neurons, time constants)."""
        past = residuals[..., :-1, :]
        # Filtering the mask like the values gives each mean's denominator.
        values_and_mask = torch.stack([past.nan_to_num(), (~past.isnan()).to(past)])
        total, weight = values_and_mask.unfold(-2, self.kernels.shape[1], 1) @ self.kernels.flip(1).T
        # Residuals that are too old for a time constant count for less than a whole mean.
        return total / weight.clamp(min=0.1)

    def forward(self, mean: Tensor, responses: Tensor) -> Tensor:
        """Return the expected responses given the earlier ones, without the first ``lags`` frames."""
        known = ~responses.isnan()
        residuals = torch.where(known, responses.nan_to_num() - mean, torch.nan)
        correction = (self.running_means(residuals) * self.weight()).sum(-1)
        return mean[..., self.kernels.shape[1] :, :] + correction
