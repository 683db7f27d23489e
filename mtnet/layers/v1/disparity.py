"""Binocular disparity energy (Ohzawa et al. 1990), in the form of Baker & Bair (2016)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.func import functional_call

from mtnet.layers.description import NeuronView, Statement, number
from mtnet.layers.gabor.bank import GaborBank
from mtnet.layers.gabor.dot_response import respond_to_dots
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import Activity, Clips, Input, without_autocast
from mtnet.layers.stage import Stage, register_stage
from mtnet.layers.v1.opponency import opponency_statement
from mtnet.layers.v1.rectification import quadrature_pair, rms_amplitude
from mtnet.stimuli import Dots

# Keeps the square root's gradient finite on a blank screen.
_ENERGY_FLOOR = 1e-12


@register_stage
class StereoBank(GaborBank):
    """A ``GaborBank`` whose right-eye filters lie ``position_disparity`` to the right of the left eye's.

    There is one disparity a scale, in degrees; positive is far. The output always has two eyes. Position
    disparity is a matter of where the filters look, which is why it is not a part of ``DisparityEnergy``.
    """

    def __init__(self, *, position_disparity: float | Sequence[float] = 0.0, **bank: Any) -> None:
        super().__init__(**bank)
        disparity = torch.as_tensor(position_disparity, dtype=torch.float64).expand(self.shape[2])
        self.position_disparity = Quantity(disparity, self.offset.unit, step=self.offset.step)

    def forward(self, stimulus: Input, offset_applied: bool = False) -> Activity:
        # The right eye's filters are this module called again, with shifted offsets and ``offset_applied``.
        if offset_applied:
            return super().forward(stimulus)
        shift = self.position_disparity()
        if isinstance(stimulus, Dots) and (self.geometry is None or self.geometry.pixels_per_degree):
            return respond_to_dots(self, stimulus, shift)
        by_eye: list[Input] = [stimulus, stimulus]
        if isinstance(stimulus, Clips):
            by_eye = [replace(stimulus, frames=stimulus.frames[:, :, eye, None]) for eye in (0, -1)]
        offset = self.offset.raw + torch.stack([shift, torch.zeros_like(shift)], dim=1) / self.offset.step
        left = super().forward(by_eye[0])
        right = functional_call(self, {"offset.raw": offset}, (by_eye[1], True))
        even, odd = (
            torch.stack([first[:, :, 0], second[:, :, -1]], dim=2)
            for first, second in zip(quadrature_pair(left), quadrature_pair(right), strict=True)
        )
        return replace(left, values=even, quadrature=odd)


@register_stage
class DisparityEnergy(Stage):
    """Eqs. 9-12 of Baker & Bair (2016); it stands for rectification, normalization, opponency and mixing.

    With z = even + i odd a filter's output over ``reference``, and |z'| its amplitude in the other eye,

        r = z / (tuned |z| + untuned <|z|^2> + interocular |z'| + semisaturation)
        o = max(0, u - opponency |r of the opposite direction|),  for u = Re r, Im r, -Re r, -Im r
        left stream = sum over the four of (dominance o_left + (1 - dominance) o_right)^2

    and the right stream has the eyes' weights swapped. The right eye's r is first turned by each
    phase disparity, so the output's channel axis holds (phases, channels). ``reference`` is 1 until
    ``calibrate`` makes it each channel's RMS amplitude on training data.

    Args:
        orientations: the bank's, in degrees; with them a positive phase means far in every direction.
        channels, scales: the bank's; at 1, all share their reference, and all scales their phases.
        phases: phase disparities in degrees: 0 is tuned excitatory and 180 tuned inhibitory.
        tuned, untuned, semisaturation, opponency, dominance: a1, a2, a3, c_opp and b of the paper.
        interocular: suppression by the other eye, which the paper does not have. Without it, a unit
            answers uncorrelated dots more than twice as strongly as dots in one eye; MT neurons do not.
        pooled: each unit stands for many across a receptive field, so on trials its divisor and its
            response are averaged over phases or dot positions here, before the output nonlinearity.
    """

    role = "front_end"
    title = "Normalization"
    basis = "semisaturation"
    neutral = {
        "normalization": {"tuned": 0.0, "untuned": 0.0, "interocular": 0.0},
        "opponency": {"opponency": 0.0},
        "mixing": {"dominance": 1.0},
    }
    binocular = ("mixing", "dominance", "interocular")

    reference: Tensor
    side: Tensor

    def __init__(
        self,
        *,
        orientations: Sequence[float],
        channels: int = 1,
        scales: int = 1,
        phases: Sequence[float] = (0.0,),
        tuned: float = 0.0,
        untuned: float = 0.0,
        interocular: float = 0.0,
        semisaturation: float = 1.0,
        opponency: float = 0.0,
        dominance: float = 0.5,
        pooled: bool = False,
    ) -> None:
        super().__init__()
        self.pooled = pooled
        self.phase_disparity = Quantity(
            torch.tensor(phases, dtype=torch.float64)[:, None].expand(-1, scales), "deg", step=45.0
        )
        self.tuned = Quantity(tuned, step=0.3, bounds=(0.0, None))
        self.untuned = Quantity(untuned, step=0.5, bounds=(0.0, None))
        self.interocular = Quantity(interocular, step=0.5, bounds=(0.0, None))
        self.semisaturation = Quantity(semisaturation, log=True, bounds=(1e-8, None))
        self.opponency = Quantity(opponency, step=0.5, bounds=(0.0, 1.0))
        self.dominance = Quantity(dominance, step=0.5, bounds=(0.5, 1.0))
        rightward = torch.tensor([math.copysign(1, math.cos(math.radians(angle))) for angle in orientations])
        self.register_buffer("side", torch.cat([rightward, -rightward])[:, None], persistent=False)
        self.register_buffer("reference", torch.ones(channels, 1, scales))

    def calibrate(self, signal: Activity) -> None:
        self.reference.copy_(rms_amplitude(signal, self.reference.shape))

    def forward(self, activity: Activity) -> Activity:
        even, odd, threshold = self._normalized(activity)
        phase = torch.deg2rad(self._by_site(self.phase_disparity(), activity))[:, None, None] * self.side
        cos, sin = phase.cos(), phase.sin()
        left = even[:, :, :1], odd[:, :, :1]
        right = even[:, :, -1:] * cos - odd[:, :, -1:] * sin, even[:, :, -1:] * sin + odd[:, :, -1:] * cos
        # Of u and -u one at most passes the threshold, so the four terms are two, and the eyes' signals
        # meet only where their signs agree. The square of Eq. 11 is then expanded, once for both streams.
        left_energy = right_energy = cross_term = even.new_zeros(())
        for left_part, right_part in zip(left, right, strict=True):
            same_sign = left_part * right_part > 0
            left_part = (left_part.abs() - threshold[:, :, :1]).relu()
            right_part = (right_part.abs() - threshold[:, :, -1:]).relu()
            left_energy, right_energy = left_energy + left_part**2, right_energy + right_part**2
            cross_term = cross_term + left_part * right_part * same_sign
        if self.pooled and activity.steady:
            terms = left_energy, right_energy, cross_term
            left_energy, right_energy, cross_term = (term.mean(1, keepdim=True) for term in terms)
        dominance = self.dominance()
        both = 2 * dominance * (1 - dominance) * cross_term
        shares = dominance, 1 - dominance
        streams = [b**2 * left_energy + (1 - b) ** 2 * right_energy + both for b in shares]
        return activity.with_values(torch.stack(streams, dim=2).flatten(3, 4))

    def describe(self, neuron: NeuronView) -> str:
        return (
            f"A V1 unit is divided by {number(self.semisaturation.mean(), 2)}, plus {self.tuned.mean():.2f} "
            f"times its own amplitude, {self.interocular.mean():.2f} times the other eye's, and "
            f"{self.untuned.mean():.2f} times the mean energy. The training stimuli give amplitudes near 1."
        )

    def statements(self, name: str, neuron: NeuronView) -> list[Statement]:
        return [*super().statements(name, neuron), opponency_statement(self.opponency, neuron)]

    def _normalized(self, activity: Activity) -> tuple[Tensor, Tensor, Tensor]:
        """Return the even and odd parts of r, and the threshold that opponency subtracts from them."""
        reference = self._by_site(self.reference, activity)
        even, odd = (part / reference for part in quadrature_pair(activity, "DisparityEnergy"))
        energy = torch.addcmul(even * even, odd, odd)
        amplitude = (energy + _ENERGY_FLOOR).sqrt()
        pooled_amplitude = amplitude
        if self.pooled and activity.steady:
            energy = energy.mean(1, keepdim=True)
            pooled_amplitude = (energy + _ENERGY_FLOOR).sqrt()
        with without_autocast(energy):
            mean = activity.sites.average(energy.mean((3, 4))).mean(-1)[..., None, None, None]
        pool = self.semisaturation() + self.untuned() * mean
        gain = 1 / (pool + self.tuned() * pooled_amplitude + self.interocular() * pooled_amplitude.flip(2))
        opposite = (amplitude * gain).roll(amplitude.shape[4] // 2, dims=4)
        return even * gain, odd * gain, self.opponency() * opposite

    @staticmethod
    def _by_site(by_scale: Tensor, activity: Activity) -> Tensor:
        return activity.sites.spread(by_scale) if by_scale.shape[-1] > 1 else by_scale
