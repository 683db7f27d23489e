"""Probe stimuli that have no closed form, and so are shown to a model as short clips.

``clips(history)`` gives luminance as (clips, time, height, width). The mean rate over all frames after the
first ``history`` is the steady response. Lengths are in degrees, or in pixels if the scale is unknown.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from mtnet.stimuli.movie import Geometry

# The number of noise images from which a ``DriftingTexture`` may choose.
_MAX_IMAGES = 24
_PATCH_PHASES = 2
_MAX_PATCH_FRAMES = 12


@dataclass(frozen=True, eq=False)
class Texture:
    """Gaussian noise images with a given spatial spectrum.

    Attributes:
        power: the variance of luminance at each frequency, as ``scipy.fft.fft2`` orders them, on a grid at
            least as large as the frame.
        mean: luminance, 0 to 1.
    """

    geometry: Geometry
    power: np.ndarray
    mean: float

    @property
    def contrast(self) -> float:
        """The SD of luminance over its mean."""
        return math.sqrt(self.power.sum()) / self.mean

    @cached_property
    def spectra(self) -> np.ndarray:
        """The ``rfft2`` of each image, at a contrast of 1. Only their phases are random."""
        noise = np.random.default_rng(0).standard_normal((_MAX_IMAGES, *self.power.shape))
        phases = np.exp(1j * np.angle(fft.rfft2(noise)))
        amplitude = np.sqrt(self.power[:, : phases.shape[-1]]) * self.power.size / self.contrast
        return (amplitude * phases).astype(np.complex64)


@dataclass(frozen=True)
class DriftingTexture:
    """A ``texture`` of RMS ``contrast`` that moves rigidly in ``direction`` (deg) at ``speed`` (deg/s).

    The response is averaged over ``frames`` frames of each of the texture's ``images``.
    """

    texture: Texture
    direction: float
    speed: float
    contrast: float
    images: range = range(3)
    frames: int = 6

    @property
    def geometry(self) -> Geometry:
        return self.texture.geometry

    def clips(self, history: int) -> np.ndarray:
        """One clip an image. All velocities pass through the same picture, so sampling errors are shared."""
        texture, geometry = self.texture, self.texture.geometry
        rows, columns = texture.power.shape
        step = self.speed * (geometry.pixels_per_degree or 1) / geometry.frame_rate
        # Pixels moved at each frame. It is 0 in the middle of the clip, where the filters weigh most.
        travelled = step * (np.arange(-history, self.frames) + (history - self.frames) / 2)[:, None]
        angle = math.radians(self.direction)
        across = np.exp(-2j * np.pi * fft.rfftfreq(columns) * travelled * math.cos(angle))
        down = np.exp(2j * np.pi * fft.fftfreq(rows) * travelled * math.sin(angle))
        shift = (self.contrast * down).astype(np.complex64)[:, :, None] * across.astype(np.complex64)[:, None]
        images = fft.irfft2(texture.spectra[self.images, None] * shift, (rows, columns), overwrite_x=True)
        return (images[..., : geometry.height, : geometry.width] + np.float32(texture.mean)).clip(0, 1)


@dataclass(frozen=True)
class GratingPatch:
    """A drifting grating, with the fields of ``Gratings``, in a disc about ``centre`` (x, y) on mid-grey."""

    geometry: Geometry
    direction: float
    spatial_frequency: float
    temporal_frequency: float
    contrast: float
    centre: tuple[float, float]
    diameter: float

    def clips(self, history: int) -> np.ndarray:
        """One clip for each of a few evenly spaced phases, which together cover a cycle or most of one."""
        geometry, scale = self.geometry, self.geometry.pixels_per_degree or 1
        x, y = geometry.pixel_centres()
        x, y = x - self.centre[0], y[:, None] - self.centre[1]
        # The edge is one pixel wide, so that the area grows smoothly with the diameter.
        aperture = np.clip(0.5 + (self.diameter / 2 - np.hypot(x, y)) * scale, 0, 1)
        angle = math.radians(self.direction)
        wave = np.exp(2j * np.pi * self.spatial_frequency * (x * math.cos(angle) + y * math.sin(angle)))
        pattern = (0.5 * self.contrast * aperture * wave).astype(np.complex64)
        cycle = geometry.frame_rate / self.temporal_frequency
        frames = min(math.ceil(cycle / _PATCH_PHASES), _MAX_PATCH_FRAMES)
        cycles = np.arange(-history, frames) / cycle + np.arange(_PATCH_PHASES)[:, None] / _PATCH_PHASES
        drift = np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return 0.5 + (drift[..., None, None] * pattern).real


ProbeClips = DriftingTexture | GratingPatch
