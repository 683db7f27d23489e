"""The standard grating and plaid experiments, each with one trial a condition.

Units are those of ``Gratings``: degrees, cycles/deg, Hz, Michelson contrast and seconds.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import require_count
from mtnet.stimuli.gratings import Gratings
from mtnet.stimuli.trials import Trials

_OCTAVES = 2.0 ** np.arange(-3, 3.5, 0.5)
_Table = TypeVar("_Table", bound=Trials)
# What an absent component has in these fields; it has NaN in the others.
_ABSENT = {"contrast": 0.0, "eye": "both"}


def even_directions(count: int = 12) -> np.ndarray:
    """``count`` directions in equal steps from 0 degrees."""
    require_count("directions", count)
    return np.arange(count) * 360 / count


def direction_tuning(
    spatial_frequency: float, temporal_frequency: float, *, directions: int = 12, contrast: float = 1.0
) -> Gratings:
    """One grating in each direction."""
    return Gratings(even_directions(directions), spatial_frequency, temporal_frequency, contrast)


def spatial_frequency_tuning(
    direction: float, temporal_frequency: float, *, values: ArrayLike = _OCTAVES, contrast: float = 1.0
) -> Gratings:
    """One grating at each spatial frequency; by default half octaves from 1/8 to 8 cycles/deg."""
    return Gratings(direction, values, temporal_frequency, contrast)


def temporal_frequency_tuning(
    direction: float, spatial_frequency: float, *, values: ArrayLike = 4 * _OCTAVES, contrast: float = 1.0
) -> Gratings:
    """One grating at each temporal frequency; by default half octaves from 0.5 to 32 Hz."""
    return Gratings(direction, spatial_frequency, values, contrast)


def speed_tuning(
    direction: float, spatial_frequency: float, *, values: ArrayLike = 8 * _OCTAVES, contrast: float = 1.0
) -> Gratings:
    """One grating at each speed; by default half octaves from 1 to 64 deg/s."""
    return Gratings(direction, spatial_frequency, np.multiply(values, spatial_frequency), contrast)


def contrast_tuning(
    direction: float, spatial_frequency: float, temporal_frequency: float, *, values: ArrayLike = _OCTAVES / 8
) -> Gratings:
    """One grating at each contrast; by default half octaves from 1/64 to 1."""
    return Gratings(direction, spatial_frequency, temporal_frequency, values)


def plaid_matrix(
    spatial_frequency: float,
    temporal_frequency: float,
    *,
    directions: int = 12,
    contrast: float = 1 / 6,
    eyes: tuple[str, str] = ("both", "both"),
) -> Gratings:
    """Every pair of directions (Rust et al. 2006, Fig. 1); rates reshape to (first, second) direction.

    ``contrast`` and ``eyes`` are those of the two components. Where they coincide, on the diagonal,
    they make one grating of twice the contrast.
    """
    angles = even_directions(directions)
    pairs = np.stack(np.meshgrid(angles, angles, indexing="ij"), axis=-1).reshape(-1, 2)
    merged = (pairs[:, :1] == pairs[:, 1:]) & (eyes[0] == eyes[1])
    contrasts = np.where(merged, [2 * contrast, 0.0], contrast)
    return Gratings(pairs, spatial_frequency, temporal_frequency, contrasts, eye=[eyes])


def pattern_test(
    spatial_frequency: float,
    temporal_frequency: float,
    *,
    angles: Sequence[float] = (120.0,),
    directions: int = 12,
    contrast: float = 1 / 6,
    eyes: tuple[str, str] = ("both", "both"),
    duration: float = 1.0,
) -> Gratings:
    """What a pattern index needs: ``directions`` gratings for each eye in use, then as many plaids an angle.

    An angle lies between a plaid's two components, which have the gratings' contrast and frequencies.
    """
    steps = even_directions(directions)
    shared = (spatial_frequency, temporal_frequency, contrast, duration)
    gratings = [Gratings(steps, *shared, eye) for eye in dict.fromkeys(eyes)]
    plaids = [
        Gratings((steps[:, None] + np.array([-angle, angle]) / 2) % 360, *shared, [eyes]) for angle in angles
    ]
    return concatenate(gratings + plaids)


def hyperplaids(
    spatial_frequency: float,
    temporal_frequency: float,
    *,
    trials: int,
    components: int = 6,
    directions: int = 12,
    contrast: float = 1 / 6,
    duration: float = 0.16,
    seed: int = 0,
) -> Gratings:
    """Sums of gratings whose directions are drawn with replacement (Rust et al. 2006, Fig. 3b).

    As in that paper's stimulus matrix, a direction drawn n times is one grating of n times the contrast.
    """
    require_count("trials", trials)
    require_count("components", components)
    angles = even_directions(directions)
    draws = np.random.default_rng(seed).multinomial(components, np.full(directions, 1 / directions), trials)
    drawn = np.argsort(draws == 0, axis=1, kind="stable")[:, :components]
    contrasts = contrast * np.take_along_axis(draws, drawn, axis=1)
    shown = np.where(contrasts > 0, angles[drawn], np.nan)
    return Gratings(shown, spatial_frequency, temporal_frequency, contrasts, duration)


def concatenate(tables: Sequence[_Table]) -> _Table:
    """Join tables of one kind, trial after trial. Gratings with fewer components get absent ones."""
    components = max(table.eye.shape[-1] for table in tables)

    def padded(name: str, column: np.ndarray) -> np.ndarray:
        if column.ndim == 1:
            return column
        absent = np.full((len(column), components - column.shape[1]), _ABSENT.get(name, np.nan))
        return np.hstack([column, absent])

    kind = type(tables[0])
    columns = {name: [padded(name, getattr(table, name)) for table in tables] for name in kind.FIELDS}
    return kind(**{name: np.concatenate(parts) for name, parts in columns.items()})
