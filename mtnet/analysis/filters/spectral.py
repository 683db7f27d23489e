"""A fitted neuron's receptive field in the 3D frequency domain (Nishimoto & Gallant 2011, Figs. 4-5)."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mtnet.errors import InputError, require_choice
from mtnet.layers import GaborBank
from mtnet.layers.gabor.spectrum import spatial_response, temporal_response
from mtnet.models import Cascade


@dataclass(frozen=True)
class SpectralField:
    """One neuron's weights on a bank's kinds of filter, and the sum of their spectra.

    A point (fx, fy, ft) is the grating cos(2 pi (fx x + fy y - ft t)), so a pattern that moves at
    (vx, vy) lies on the plane ft = vx fx + vy fy. Lengths are in ``length_unit``.

    Attributes:
        weights: (channels, directions, scales), on standardized filter outputs, summed over
            positions, lags and phases. Positive weights are excitatory and negative ones suppressive.
    """

    neuron: str
    bank: GaborBank
    weights: np.ndarray

    @property
    def length_unit(self) -> str:
        """Either "deg", or "pixel" for a model fitted to a movie of unknown scale."""
        return self.bank.width.unit

    @torch.no_grad()
    def centres(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each filter's direction (degrees), spatial and temporal frequency, shaped as ``weights``."""
        bank = self.bank
        parts = (
            bank.directions().T,
            bank.spatial_frequency().T.repeat(2, 1),
            bank.temporal_frequency()[:, None, None],
        )
        direction, spatial, temporal = (np.broadcast_to(_array(part), self.weights.shape) for part in parts)
        return direction, spatial, temporal

    @torch.no_grad()
    def reach(self) -> tuple[float, float]:
        """The spatial and temporal frequencies beyond which every filter's gain is under about a tenth."""
        bank, spread = self.bank, 2.2 / (2 * np.pi)
        spatial = float((bank.spatial_frequency() + spread / bank.width().amin(-1)).max())
        temporal = float((bank.temporal_frequency() + spread / bank.temporal_width()).max())
        return spatial, min(temporal, bank.geometry.frame_rate / 2) if bank.geometry else temporal

    @torch.no_grad()
    def amplitude(self, fx: ArrayLike, fy: ArrayLike, ft: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Excitatory and suppressive amplitude (both 0 or more) at frequencies that broadcast together."""
        like = self.bank.delay.raw
        x, y, t = (torch.tensor(np.array(value, ndmin=1)).to(like) for value in (fx, fy, ft))
        x, y = torch.broadcast_tensors(x, y)
        parts = torch.tensor(np.maximum([self.weights, -self.weights], 0)).to(like)

        def weighted_sum(sign: int) -> Tensor:
            spatial = spatial_response(self.bank, sign * x, sign * y).abs()
            temporal = temporal_response(self.bank, sign * t).abs()
            return (torch.einsum("...ds,pcds->...pc", spatial, parts) * temporal[..., None, :]).sum(-1)

        # A real filter answers to f and -f alike.
        excitatory, suppressive = (weighted_sum(1) + weighted_sum(-1)).unbind(-1)
        return _array(excitatory), _array(suppressive)


@torch.no_grad()
def spectral_field(model: Cascade, neuron: int | str = 0) -> SpectralField:
    """The spectral receptive field of one neuron, by name or column.

    Opponency is folded into the weights. Normalization and the surround divide the response rather
    than add to it and, as in the paper, are no part of the field. The two eyes' weights are summed.
    """
    if isinstance(neuron, str):
        require_choice("neuron", neuron, model.neurons)
    elif not 0 <= neuron < len(model.neurons):
        raise InputError(
            f"neuron must be a name, or a column from 0 to {len(model.neurons) - 1}; got {neuron}."
        )
    column = model.neurons.index(neuron) if isinstance(neuron, str) else neuron
    banks = [filters for stage in model.chain() if (filters := stage.gabor_filters()) is not None]
    bank, weights = next(iter(banks), None), None
    for stage in reversed(model.chain() if banks else []):
        weights = stage.weights_on_input(weights, column, bank)
    if bank is None or weights is None or weights.shape != bank.shape:
        raise InputError(
            "A spectral receptive field needs a model that weighs a bank of Gabor filters, "
            "as experiment=natural_movies and experiment=nishimoto2011 give."
        )
    return SpectralField(model.neurons[column], bank, _symmetrize(bank, _array(weights)))


def _symmetrize(bank: GaborBank, weights: np.ndarray) -> np.ndarray:
    """Share a static filter's weight between opposite directions, and a uniform filter's among all."""
    static = _array(bank.temporal_frequency() * bank.temporal_width()) < 1e-3
    weights[static] = (weights[static] + np.roll(weights[static], weights.shape[1] // 2, 1)) / 2
    uniform = _array(bank.spatial_frequency().amax(1) * bank.width().amax((1, 2))) < 1e-3
    weights[..., uniform] = weights[..., uniform].mean(1, keepdims=True)
    return weights


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()
