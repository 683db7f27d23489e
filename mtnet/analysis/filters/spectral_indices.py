"""The optimal velocity plane and the two indices built on it (Nishimoto & Gallant 2011, Figs. 6-7)."""

import math
from dataclasses import dataclass

import numpy as np

from mtnet.analysis.filters.spectral import SpectralField

# A filter is on a plane if its temporal frequency is within either of these of the plane's.
_TOLERANCE_OCTAVES, _TOLERANCE_HERTZ = 1.0, 5.0
# The penalty on asymmetry about the plane's direction, in shares of the excitatory weight.
_ASYMMETRY_PENALTY = 0.5
# The grid of planes that is searched.
_DIRECTION_STEP, _SPEEDS_PER_OCTAVE, _SLOWEST_HERTZ = 3, 6, 1.0


@dataclass(frozen=True)
class SpectralIndices:
    """How a spectral field lies on its velocity plane. All are NaN if it has no excitatory weight.

    Attributes:
        direction, speed: the optimal plane, in degrees and in the field's length unit a second.
        on_plane, suppressive_on_plane: the share of the excitatory, or suppressive, weight on it.
        null_on_plane: the mean ``on_plane`` with the weights shuffled among the filters, each shuffle
            finding its own plane.
        p_value: how often a shuffle reaches ``on_plane``. Any compact field does well against this
            null, a blob as much as a ring.
        horizontal_vertical: the excitatory amplitude on the plane more than 45 degrees from its
            direction, over that within 45 degrees: about 1 for a ring and 0 for a blob.
            NaN for a movie one pixel high or wide.
    """

    direction: float = math.nan
    speed: float = math.nan
    on_plane: float = math.nan
    suppressive_on_plane: float = math.nan
    null_on_plane: float = math.nan
    p_value: float = math.nan
    horizontal_vertical: float = math.nan


def spectral_indices(field: SpectralField, shuffles: int = 200, seed: int = 0) -> SpectralIndices:
    """Find the plane that covers the most excitatory weight, evenly on both sides of its direction."""
    weights = field.weights.ravel()
    if not (weights > 0).any():
        return SpectralIndices()
    random = np.random.default_rng(seed)
    excitatory = np.maximum([weights, *(random.permutation(weights) for _ in range(shuffles))], 0)
    excitatory /= excitatory[0].sum()
    directions, speeds = _candidate_planes(field)
    direction, spatial, temporal = (part.ravel() for part in field.centres())
    angle = np.radians(direction - directions[:, None])
    distance = _distance_to_plane(temporal, speeds[:, None] * spatial * np.cos(angle))
    # Graded coverage has one peak where the paper's all-or-none coverage has a plateau.
    coverage, asymmetry = excitatory @ np.exp(-(distance**2)).T, np.abs(excitatory @ np.sin(angle).T)
    merit = coverage - _ASYMMETRY_PENALTY * asymmetry
    planes = merit.argmax(1)
    on_plane = distance[planes] <= 1
    ratio, *null = (excitatory * on_plane).sum(1).tolist()
    suppressive = np.maximum(-weights, 0)
    suppressive_ratio = suppressive @ on_plane[0] / suppressive.sum() if suppressive.any() else math.nan
    best = float(directions[planes[0]]), float(speeds[planes[0]])
    return SpectralIndices(
        *best,
        on_plane=ratio,
        suppressive_on_plane=float(suppressive_ratio),
        null_on_plane=float(np.mean(null)) if null else math.nan,
        p_value=(1 + sum(value >= ratio - 1e-9 for value in null)) / (1 + shuffles) if null else math.nan,
        horizontal_vertical=_horizontal_vertical(field, *best) if _has_two_dimensions(field) else math.nan,
    )


def _has_two_dimensions(field: SpectralField) -> bool:
    return field.weights.shape[1] > 2


def _candidate_planes(field: SpectralField) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction and the speed of each plane in the grid."""
    direction, spatial, temporal = field.centres()
    patterned = spatial[spatial > 1e-3 * spatial.max()]
    slowest = _SLOWEST_HERTZ / patterned.max()
    fastest = 2 * max(temporal.max(), _TOLERANCE_HERTZ) / patterned.min()
    speeds = 2 ** np.arange(math.log2(slowest), math.log2(fastest), 1 / _SPEEDS_PER_OCTAVE)
    if _has_two_dimensions(field):
        directions = np.arange(0.0, 360, _DIRECTION_STEP)
    else:
        directions = np.round(direction[0, :, 0] / 90) % 4 * 90
    return np.repeat(directions, len(speeds)), np.tile(speeds, len(directions))


def _distance_to_plane(temporal: np.ndarray, on_plane: np.ndarray) -> np.ndarray:
    """Return the distance of a filter's temporal frequency from the plane's, in units of the tolerance."""
    octaves = np.abs(np.log2(np.maximum(temporal, 1e-9) / np.maximum(on_plane, 1e-30)))
    return np.minimum(np.abs(temporal - on_plane) / _TOLERANCE_HERTZ, octaves / _TOLERANCE_OCTAVES)


def _horizontal_vertical(field: SpectralField, direction: float, speed: float) -> float:
    """Return ``SpectralIndices.horizontal_vertical`` for the plane of that velocity."""
    # Polar samples of half the plane, evenly spaced in log frequency so that no scale is missed.
    radius = field.reach()[0] * np.geomspace(1 / 256, 1, 96)[:, None]
    offset = np.radians(np.arange(-89, 90, 2))
    angle = math.radians(direction) + offset
    amplitude, _ = field.amplitude(
        radius * np.cos(angle), radius * np.sin(angle), speed * radius * np.cos(offset)
    )
    by_offset = (amplitude * radius**2).sum(0)
    vertical = np.clip((math.pi / 4 - np.abs(offset)) * 1e3 + 0.5, 0, 1)
    return float(by_offset @ (1 - vertical) / (by_offset @ vertical))
