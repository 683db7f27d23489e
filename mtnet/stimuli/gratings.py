"""Trials of drifting sinusoidal gratings and their sums."""

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError
from mtnet.stimuli.trials import Trials, require_all


class Gratings(Trials):
    """Full-field drifting gratings, any number of them a trial.

    With x rightward and y upward from the centre of the screen, in degrees, and t in seconds from
    the start of the trial, the luminance is mid-grey times

        1 + sum_k contrast_k cos(2 pi (sf_k (x cos direction_k + y sin direction_k) - tf_k t) + phase_k)

    Arguments are numbers, (trials,) or (trials, components), and broadcast against each other.
    A component is absent where its contrast is zero or NaN, or its direction or a frequency is NaN.
    A trial with no component is a blank screen.

    Args:
        direction: degrees; 0 is rightward and 90 upward.
        spatial_frequency: cycles/deg.
        temporal_frequency: Hz.
        contrast: Michelson, 0 to 1.
        duration: seconds, a number or (trials,).
        eye: "both", "left" or "right".
        phase: degrees. Where it is left out or NaN, responses are averaged over it.
    """

    FIELDS = ("direction", "spatial_frequency", "temporal_frequency", "contrast", "duration", "eye", "phase")
    spatial_frequency: np.ndarray
    temporal_frequency: np.ndarray
    phase: np.ndarray

    def __init__(
        self,
        direction: ArrayLike,
        spatial_frequency: ArrayLike,
        temporal_frequency: ArrayLike,
        contrast: ArrayLike = 1.0,
        duration: ArrayLike = 1.0,
        eye: ArrayLike = "both",
        phase: ArrayLike | None = None,
    ) -> None:
        phase = np.nan if phase is None else phase
        arguments = (direction, spatial_frequency, temporal_frequency, contrast, duration, eye, phase)
        self._set_columns(arguments, ("trials", "components"))
        by_component, self.duration = self.duration, self.duration[:, 0]
        require_all("duration", self.duration, self.duration > 0, "a positive number of seconds")
        if (by_component != self.duration[:, None]).any():
            raise InputError("duration must be one number a trial, the same for all of its components.")
        in_range = ~((self.contrast < 0) | (self.contrast > 1 + 1e-6))
        require_all("contrast", self.contrast, in_range, "from 0 to 1 (divide percent by 100)")
        for name in ("spatial_frequency", "temporal_frequency"):
            frequency = getattr(self, name)
            require_all(name, frequency, ~(frequency < 0), "zero or more (turn the direction by 180 instead)")

    @property
    def present(self) -> np.ndarray:
        """(trials, components): whether each component is on the screen."""
        described = np.isfinite(self.direction + self.spatial_frequency + self.temporal_frequency)
        return described & (self.contrast > 0)
