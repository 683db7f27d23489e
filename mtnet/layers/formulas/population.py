"""The mean response of V1's orientation domains, as measured by optical imaging (Rasch et al. 2013)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mtnet.errors import InputError, require_choice, require_positive
from mtnet.layers.formulas.population_field import SHAPES, PopulationField
from mtnet.layers.quantity import Quantity
from mtnet.layers.signals import Clips, Input
from mtnet.layers.stage import Stage, register_stage
from mtnet.stimuli import Dots, Gratings

UNITS = {
    "spatial_frequency": "cycles/deg",
    "temporal_frequency": "Hz",
    "spatial_bandwidth": "octaves",
    "temporal_bandwidth": "octaves",
    "aspect_ratio": "",
}
# Keeps the square root's gradient finite on a blank screen.
_ENERGY_FLOOR = 1e-24
# Directions of the incoherent dots, in degrees from the population's; by symmetry a quadrant is enough.
_NOISE_ANGLES = np.arange(1.875, 90, 3.75)


@register_stage
class PopulationFilter(Stage):
    """The spatiotemporal filter model of Rasch et al. (2013), Eq. A1:

        response^2 = integral |stimulus spectrum|^2 |receptive field's spectrum|^2

    The output is (trials, 1, orientations), in units of contrast: the preferred grating gives about its
    own contrast. Gratings add in energy, whatever their phases, and the eyes are not told apart.

    Args:
        orientations: each domain's preferred direction of drift, in degrees; the opposite one is as good.
        shape, cross_terms, and the five tuning parameters: see ``PopulationField``.
    """

    role = "front_end"
    title = ""
    removable = False

    def __init__(
        self,
        *,
        orientations: Sequence[float],
        spatial_frequency: float,
        temporal_frequency: float,
        spatial_bandwidth: float,
        temporal_bandwidth: float,
        aspect_ratio: float = 1.0,
        shape: str = "gabor",
        cross_terms: bool = True,
    ) -> None:
        super().__init__()
        require_choice("shape", shape, SHAPES)
        self.shape, self.cross_terms = shape, bool(cross_terms)
        self.orientation = Quantity(orientations, "deg", step=10.0)
        values = spatial_frequency, temporal_frequency, spatial_bandwidth, temporal_bandwidth, aspect_ratio
        for (name, unit), value in zip(UNITS.items(), values, strict=True):
            self.add_module(name, Quantity(require_positive(name, value, unit), unit, log=True))

    def field(self, dtype: torch.dtype | None = None) -> PopulationField:
        """The receptive field that the parameters describe; gradients flow back to them."""
        values = {name: self.get_submodule(name)().to(dtype) for name in UNITS}
        return PopulationField(**values, shape=self.shape, cross_terms=self.cross_terms)

    def forward(self, stimulus: Input) -> Tensor:
        if isinstance(stimulus, Clips):
            raise InputError(
                "The population model gives mean responses, with no time course. Give it Gratings or Dots."
            )
        if isinstance(stimulus, Gratings):
            energy = self._grating_energy(stimulus)
        else:
            energy = self._dot_energy(stimulus)
        return (energy + _ENERGY_FLOOR).sqrt()[:, None]

    def _grating_energy(self, gratings: Gratings) -> Tensor:
        columns = (
            gratings.direction,
            gratings.spatial_frequency,
            gratings.temporal_frequency,
            gratings.contrast,
        )
        direction, frequency, rate, contrast = self._tensors(gratings.present, *columns)
        energy = self.field().grating_energy(direction - self.orientation(), frequency, rate)
        return (contrast**2 * energy).sum(1)

    def _dot_energy(self, dots: Dots) -> Tensor:
        # A dot's spectrum at f = 0 is its area, and a grating's mean square is half its squared contrast.
        power = 2 * dots.density * (dots.contrast * np.pi * dots.radius**2) ** 2
        columns = dots.direction, dots.speed, dots.radius, 1 - dots.coherence, power
        direction, speed, radius, incoherence, scale = self._tensors(dots.present, *columns)
        field = self.field()
        energy = field.moving_energy(direction - self.orientation(), speed, radius)
        if incoherence.any():
            noise = field.moving_energy(torch.as_tensor(_NOISE_ANGLES).to(speed), speed, radius)
            energy = torch.lerp(energy, noise.mean(1, keepdim=True), incoherence)
        return scale * energy

    def _tensors(self, present: np.ndarray, *columns: np.ndarray) -> list[Tensor]:
        """Each column with zeros for what is absent, and a last axis for the orientations."""
        return [
            torch.as_tensor(np.where(present, column, 0)).to(self.orientation.raw)[..., None]
            for column in columns
        ]
