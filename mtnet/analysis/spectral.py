"""A fitted neuron's receptive field in the 3D frequency domain (Nishimoto & Gallant 2011, Figs. 4-5)."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mtnet.errors import InputError, require_choice
from mtnet.layers import FactoredReadout, GaborBank, Opponency
from mtnet.layers.gabor.spectrum import spatial_response, temporal_response
from mtnet.layers.switched import LinearReadout, UnitSelection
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
        # A real filter answers to f and -f alike.
        direct, mirrored = (
            (
                torch.einsum(
                    "...ds,pcds->...pc", spatial_response(self.bank, sign * x, sign * y).abs(), parts
                )
                * temporal_response(self.bank, sign * t).abs()[..., None, :]
            ).sum(-1)
            for sign in (1, -1)
        )
        excitatory, suppressive = (direct + mirrored).unbind(-1)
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
    stages = list(model.stages.values())
    bank = next((stage for stage in stages if isinstance(stage, GaborBank)), None)
    readout = next((stage for stage in stages if isinstance(stage, FactoredReadout | LinearReadout)), None)
    selection = next((stage for stage in stages if isinstance(stage, UnitSelection)), None)
    if bank and isinstance(readout, FactoredReadout):
        weights = _factored_weights(bank, readout, column)
    elif bank and selection and isinstance(readout, LinearReadout):
        weights = _linear_weights(bank, selection, readout, column)
    else:
        raise InputError(
            "A spectral receptive field needs a model that weighs a bank of Gabor filters, "
            "as experiment=natural_movies and experiment=nishimoto2011 give."
        )
    for stage in stages:
        if isinstance(stage, Opponency):
            weights = weights - stage.strength() * weights.roll(weights.shape[1] // 2, 1)
    return SpectralField(model.neurons[column], bank, _share_among_equals(bank, _array(weights)))


def _factored_weights(bank: GaborBank, readout: FactoredReadout, column: int) -> Tensor:
    what, when = readout.centre.what()[column], readout.centre.when()[column]
    eyes = torch.stack([torch.ones_like(readout.right_gain()[column]), readout.right_gain()[column]])
    shares = eyes / eyes.sum() if what.shape[1] == 2 else eyes[:1]
    weights = torch.einsum("kecds,k,e->cds", what, when.sum(1), shares)
    if weights.shape[1:] != bank.shape[1:] or len(weights) % bank.shape[0]:
        raise InputError(
            "A spectral receptive field needs a readout with a weight for each of the bank's filters."
        )
    if (units := readout.units) is not None:
        sustained = units.weight()[column, 0] / units.deviation[0] * units.when()[column, 0].sum()
        by_scale = sustained.view(*weights.shape[:2], -1) @ bank.sites().membership.T
        weights = weights + by_scale * readout.deviation
    return weights.unflatten(0, (-1, bank.shape[0])).sum(0)


def _linear_weights(bank: GaborBank, selection: UnitSelection, readout: LinearReadout, column: int) -> Tensor:
    membership = bank.sites().membership
    by_filter = membership.new_zeros(*bank.shape[:2], membership.shape[1])
    by_filter.view(-1).index_add_(0, selection.filters, readout.weight()[column].sum(0))
    return by_filter @ membership.T


def _share_among_equals(bank: GaborBank, weights: np.ndarray) -> np.ndarray:
    """A static filter belongs to two opposite directions alike, and a spatially uniform one to all."""
    static = _array(bank.temporal_frequency() * bank.temporal_width()) < 1e-3
    weights[static] = (weights[static] + np.roll(weights[static], weights.shape[1] // 2, 1)) / 2
    uniform = _array(bank.spatial_frequency().amax(1) * bank.width().amax((1, 2))) < 1e-3
    weights[..., uniform] = weights[..., uniform].mean(1, keepdims=True)
    return weights


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()
