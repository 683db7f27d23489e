"""Local nonlinear subunits, and each neuron's pool of them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mtnet.errors import InputError, MtnetWarning, require_count
from mtnet.layers.description import NeuronView, number
from mtnet.layers.neuron_mask import NeuronMask
from mtnet.layers.quantity import Length, Quantity
from mtnet.layers.readouts.pooling import lag_phasors
from mtnet.layers.signals import Activity, without_autocast
from mtnet.layers.stage import Stage, register_stage
from mtnet.layers.subunits.simple_cells import SimpleCells, soft_threshold
from mtnet.layers.v1.rectification import rms_amplitude

# The places and frames over which a subunit sums simple cells.
_NEIGHBOURS, _FRAMES = 3, 3
# The rates of Laplace priors on a subunit's weights, and on a neuron's.
_INPUT_SPARSITY, _POOL_SPARSITY = 3.0, 1.0


@register_stage
class Subunits(Stage):
    """A second way from the bank to each neuron, beside the motion energies.

        subunit(place, t) = T(sum of weighted simple cells at 3 x 3 places and 3 lags - threshold)
        drive(t) = sum_kind weight(kind) sum_place where(kind, place) subunit(kind, place, t)

    T is a soft threshold, and ``SimpleCells`` give both their thresholded and their linear responses.
    *where* is a Gaussian. Neurons share the kinds of cell and subunit, and each has its own pools. The
    readout adds ``drive`` to its centre. A linear cell, such as one of the LGN, is the case in which the
    thresholds hardly act.

    Args:
        neurons, channels, directions: sizes; the last two are the bank's.
        grids: for each of the bank's scales, the (rows, columns, spacing in degrees) of its sites.
        kinds: of simple cell, and as many of subunit.
        lags: the length of the simple cells' time courses, in frames.
        overlap: the frames that the readout looks back, which serve this path too.
        extent: the stimulus's size in degrees, which sets where *where* starts and how far it may go.
        optional: whether the fit may take the path from neurons that it does not help.
        field_extent: the side of a square around one receptive field, in degrees, if the stimulus is far
            larger. It sets the size of the optimizer's steps in *where*.

    Attributes:
        dropout: the probability of leaving out each subunit's response; 0 but during a gradient fit's steps.
    """

    title = "Subunits"
    basis = "weight"
    dropout = 0.0

    def __init__(
        self,
        *,
        neurons: int,
        channels: int,
        directions: int,
        grids: Sequence[Sequence[float]],
        kinds: int = 8,
        lags: int = 8,
        overlap: int = 0,
        extent: float = 1.0,
        optional: bool = False,
        field_extent: float | None = None,
    ) -> None:
        super().__init__()
        require_count("model.subunits.kinds", kinds)
        self.lead = max(0, lags - 1 + _FRAMES - 1 - overlap)
        self.choice = NeuronMask("subunits", neurons, optional)
        self.cells = SimpleCells(kinds, (channels, directions), grids, lags)
        reach = [_NEIGHBOURS if side > 1 else 1 for side in self.cells.grid]
        start = torch.randn(kinds, _FRAMES, 2 * kinds, *reach)
        inputs = start[0].numel()
        self.inputs = Quantity(0.4 * inputs**-0.5 * start, step=6 * inputs**-0.5, preconditioned=True)
        self.threshold = Quantity(torch.zeros(kinds), "RMS amplitudes", step=0.5)
        self.weight = Quantity(torch.zeros(neurons, kinds), step=4.0)
        shape = (neurons, kinds, 2)
        self.centre = Length(torch.zeros(shape), step=(field_extent or extent) / 6, bounds=(-extent, extent))
        self.width = Length(torch.full(shape, extent / 5), log=True, bounds=(grids[-1][2] / 3, 2 * extent))

    @property
    def reads_linear_outputs(self) -> bool:
        """Whether ``forward`` needs ``Activity.linear``."""
        return self.choice.any_used

    def history(self, frame_rate: float) -> int:
        return self.lead

    def calibrate(self, signal: Activity) -> None:
        even, odd = _linear(signal)
        reference = self.cells.reference
        reference.copy_(rms_amplitude(Activity(even, signal.sites, odd), reference.shape))

    def penalty(self) -> Tensor:
        own = _INPUT_SPARSITY * self.inputs().abs().sum() + _POOL_SPARSITY * self.weight().abs().sum()
        return own + self.cells.penalty()

    def forward(self, activity: Activity) -> Activity:
        later = activity if activity.steady else activity.from_frame(self.lead)
        # Samples of dots hold no phases; see ``needs_frames``.
        if not self.choice.any_used or (activity.steady and activity.beats is None):
            return later
        with without_autocast(activity.values):
            subunits = self.responses(activity)
            if self.dropout:
                # One mask for all clips, drawn on the CPU, so that devices and processes do not change it.
                mask = functional.dropout(torch.ones(subunits.shape[1:]), self.dropout)
                subunits = subunits * mask.to(subunits)
            pools = self.where() * (self.weight() * self.choice.used[:, None])[..., None]
            return replace(later, drive=subunits.flatten(2) @ pools.flatten(1).T)

    def responses(self, activity: Activity) -> Tensor:
        """The subunits: (batch, time, kinds, places)."""
        _linear(activity)
        cells = self.cells(activity)
        batch = len(cells)
        if activity.beats is not None:
            # Each sample of a steady response becomes a clip of its own, oldest frame first.
            spectrum, phasors = torch.fft.rfft(cells, dim=2), lag_phasors(activity.beats, _FRAMES).flip(-1)
            delayed = torch.fft.irfft(
                spectrum[..., None, :] * phasors[:, None, ..., None], cells.shape[2], dim=2
            )
            cells = delayed.transpose(1, 2).flatten(0, 1)
        # Channels last, which convolutions of so few channels need to be fast.
        clips = cells.unflatten(3, self.cells.grid).contiguous(memory_format=torch.channels_last_3d)
        kernel = self.inputs().flip(1).transpose(1, 2)
        padding = (0, kernel.shape[3] // 2, kernel.shape[4] // 2)
        subunits = soft_threshold(functional.conv3d(clips, kernel, -self.threshold(), padding=padding))
        return subunits.flatten(3).transpose(1, 2).reshape(batch, -1, len(kernel), cells.shape[3])

    def where(self) -> Tensor:
        """(neurons, kinds, places): Gaussians that sum to 1."""
        distance = (self.cells.places - self.centre()[:, :, None]) / self.width()[:, :, None]
        # The floor keeps denormal numbers, which are very slow to multiply, out of the tails.
        closeness = -0.5 * distance.square().sum(-1)
        return (closeness - closeness.detach().amax(-1, keepdim=True)).clamp(min=-30).softmax(-1)

    def needs_frames(self) -> Tensor | None:
        return self.choice.used > 0 if self.choice.any_used else None

    def describe(self, neuron: NeuronView) -> str:
        if not self.choice.any_used:
            return "None: they did not predict this neuron's validation data better than the energies alone."
        if neuron.signal is None or (neuron.signal.steady and neuron.signal.beats is None):
            return ""
        pooled = (self.responses(neuron.signal) * self.where()[0]).sum(-1).flatten(0, 1)
        sizes = pooled.std(0, correction=0) * self.weight()[0].abs()
        strongest = int(sizes.argmax())
        count = int((sizes >= 0.2 * sizes[strongest]).sum())
        centre, width = self.centre()[0, strongest].tolist(), self.width()[0, strongest].tolist()
        axes = [
            f"{name} = {middle:.1f} (SD {number(spread, 2)})"
            for name, middle, spread, side in zip("xy", centre, width, self.cells.grid[::-1], strict=True)
            if side > 1
        ]
        return (
            f"Beside the energies, it pools {count} {'kind' if count == 1 else 'kinds'} of subunit, each a "
            "thresholded sum of neighbouring simple cells. The strongest is pooled around "
            f"{' and '.join(axes) or 'the one place'}, in {neuron.length} from the frame's centre."
        )

    def weights_on_input(self, weights: Tensor | None, column: int, bank: Any) -> Tensor | None:
        if self.choice.used[column]:
            warnings.warn(
                "This neuron also pools subunits, which its spectral receptive field leaves out. "
                "For a field of the whole response, fit with model.subunits=null.",
                MtnetWarning,
                stacklevel=3,
            )
        return weights

    def working_size(self) -> int:
        return self.inputs.raw[0].numel() * len(self.cells.places)

    def draw(self, new_axes: Callable[..., Any], neurons: Sequence[str]) -> None:
        if not self.choice.any_used:
            return
        courses, pools = new_axes("subunits", 1, 2, (9, 3.5))[0]
        courses.plot(self.cells.time_course().cpu().numpy().T, ".-")
        courses.set(title="Simple cells' time courses", xlabel="lag after the bank (frames)")
        weights = (self.weight() * self.choice.used[:, None])[: len(neurons)].cpu().numpy()
        limit = np.abs(weights).max() or 1
        pools.imshow(weights, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        pools.set(title="Weights on the subunits", xlabel="kind")
        pools.set_yticks(range(len(neurons)), neurons, parse_math=False)


def _linear(activity: Activity) -> tuple[Tensor, ...]:
    if not activity.linear:
        raise InputError("Subunits need the bank's even and odd outputs: put them after the rectification.")
    return activity.linear
