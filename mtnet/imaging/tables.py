"""Tables from optical imaging: orientation profiles, and critical speeds across eccentricity."""

from collections.abc import Collection, Mapping

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mtnet._files import PathLike
from mtnet.errors import InputError, require_positive
from mtnet.importers.names import name_key
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.sheets import read_sheet
from mtnet.layers.formulas.population_field import PopulationField
from mtnet.stimuli.trials import as_numbers, broadcast_columns

_CONDITIONS = {"gratings": ("spatial_frequency", "temporal_frequency", "direction"), "dots": ("speed",)}
_LAYOUT = (
    "Give the columns orientation and response, with spatial_frequency and temporal_frequency (and "
    "direction, if it is not 0) for gratings, or with speed for dots."
)
# Five parameters, a scale and an offset would fit fewer responses than this exactly.
_MIN_ROWS = 8
# The paper's dots, for which a fit to gratings predicts the critical speed unless it is told of others.
PAPER_DOT_RADIUS = 0.058


class ProfileTable:
    """Mean responses, one row for each stimulus and orientation domain. Rows with a NaN response are dropped.

    Args:
        columns: ``orientation``, the domain's preferred direction of drift in degrees, and ``response``,
            in any unit. For gratings, ``spatial_frequency``, ``temporal_frequency`` and perhaps
            ``direction``. For dots, ``speed``; the response is then horizontal less vertical motion.
        dot_radius: degrees, or 0 for white noise. Dots need it.
        source: the name for messages.

    Attributes:
        conditions: (profiles, fields), the distinct stimuli; ``profile`` is each row's index into them.
    """

    def __init__(
        self, columns: Mapping[str, ArrayLike], dot_radius: float | None = None, source: str = "profiles"
    ) -> None:
        self.source, self.kind = source, "dots" if "speed" in columns else "gratings"
        self.fields = _CONDITIONS[self.kind]
        given: dict[str, ArrayLike] = {"direction": 0.0} if self.kind == "gratings" else {}
        given |= columns
        if set(given) != {"orientation", "response", *self.fields}:
            raise InputError(f"{source} has the columns {', '.join(columns)}. {_LAYOUT}")
        table = broadcast_columns({name: as_numbers(name, value) for name, value in given.items()}, ("rows",))
        recorded = ~np.isnan(table["response"])
        for name, column in table.items():
            lowest = -np.inf if name in ("orientation", "direction", "response") else 0
            if (wrong := recorded & ~(column >= lowest)).any():
                raise InputError(
                    f"{source}: {name} is {column[wrong.argmax()]:g} in data row {wrong.argmax() + 1}; "
                    f"give a number{'' if lowest else ', 0 or more'}."
                )
        self.orientation, self.response = table["orientation"][recorded], table["response"][recorded]
        if len(self.response) < _MIN_ROWS or np.ptp(self.orientation) < 45:
            raise InputError(
                f"{source}: a fit needs {_MIN_ROWS} responses or more, with orientation in degrees and "
                "spread over 45 or more."
            )
        stimuli = np.column_stack([table[name][recorded] for name in self.fields])
        self.conditions, self.profile = np.unique(stimuli, axis=0, return_inverse=True)
        self._orientations, self._domain = np.unique(self.orientation, return_inverse=True)
        if dot_radius is None and self.kind == "gratings":
            dot_radius = PAPER_DOT_RADIUS
        self.dot_radius = checked_radius(dot_radius, source)

    def predict(self, field: PopulationField) -> Tensor:
        """(..., rows): the responses of fields whose parameters are (..., 1, 1), up to a common factor."""
        like = field.spatial_frequency
        stimulus = torch.as_tensor(self.conditions).to(like).T[..., None]
        orientation = torch.as_tensor(self._orientations).to(like)
        if self.kind == "dots":
            grid = field.axis_difference(orientation, stimulus[0], like.new_tensor(self.dot_radius))
        else:
            grid = field.grating_energy(stimulus[2] - orientation, stimulus[0], stimulus[1]).sqrt()
        return grid[..., self.profile, self._domain]


def checked_radius(dot_radius: float | None, source: str) -> float:
    """A dot's radius in degrees. It has no default, since every inferred frequency depends on it."""
    if dot_radius is None:
        raise InputError(f"{source} needs the dots' radius in degrees (data.dot_radius); 0 is white noise.")
    return 0.0 if dot_radius == 0 else require_positive("dot_radius", dot_radius, "degrees")


def read_profiles(path: PathLike, dot_radius: float | None = None) -> ProfileTable:
    """A CSV or Excel file with the columns of a ``ProfileTable``."""
    known = ("orientation", "response", *_CONDITIONS["gratings"], *_CONDITIONS["dots"])
    return ProfileTable(_read_columns(path, known, _LAYOUT), dot_radius, str(path))


def read_critical_speeds(path: PathLike) -> dict[str, np.ndarray]:
    """The columns ``eccentricity`` (deg), ``critical_speed`` and its interval ``low``, ``high`` (deg/s)."""
    layout = "Give the columns eccentricity and critical_speed, and perhaps low and high."
    known = ("eccentricity", "critical_speed", "low", "high")
    columns = _read_columns(path, known, layout)
    if not set(known[:2]) <= set(columns):
        raise InputError(f"{path} has the columns {', '.join(columns)}. {layout}")
    table = {name: columns.get(name, np.full_like(columns["critical_speed"], np.nan)) for name in known}
    speed = table["critical_speed"]
    if (wrong := (speed <= 0) | (table["low"] > speed) | (table["high"] < speed)).any():
        raise InputError(
            f"{path}: in row {wrong.argmax() + 1} of the data, critical_speed must be above 0 and between "
            "low and high."
        )
    return table


def _read_columns(path: PathLike, known: Collection[str], layout: str) -> dict[str, np.ndarray]:
    """Read a table's columns by their ``known`` names. ``layout`` is the advice in the error for others."""
    names = {name_key(name): name for name in known}
    # Any row may be the header, so that the message below is the one that names what is missing.
    sheet = read_sheet(
        path, TableOptions(), lambda cells: 1 + sum(name_key(cell) in names for cell in cells), []
    )
    keys = [name_key(title) for title in sheet.header]
    for key, title in zip(keys, sheet.header, strict=True):
        if key not in names or keys.count(key) > 1:
            raise InputError(f"{path}: the column {title!r:.60} is unknown or repeated. {layout}")
    return {names[key]: sheet.numbers(index) for index, key in enumerate(keys)}
