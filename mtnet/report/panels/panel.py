"""What a figure shows, apart from how it is drawn: the page's script and matplotlib both draw these."""

import base64
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

Table = tuple[list[str], Iterable[Sequence[object]]]

_SIGNIFICANT_DIGITS = 4


@dataclass
class Axis:
    """One axis of a figure.

    Attributes:
        label: with the unit.
        shaded: (from, to) ranges of an x axis, which are called ``shaded_label`` in the legend.
        from_zero: whether a y axis always includes zero, as one of firing rates should.
    """

    label: str
    log: bool = False
    ticks: list[float] | None = None
    shaded: list[tuple[float, float]] = field(default_factory=list)
    shaded_label: str = "not shown"
    from_zero: bool = True


@dataclass
class Mark:
    """A vertical line at ``x``, which the legend names."""

    name: str
    x: float
    colour: str = "measured"


@dataclass
class Series:
    """``style`` is "line", "dashed", "points" or "bars"; ``colour`` names an entry of the palette."""

    name: str
    x: np.ndarray
    y: np.ndarray
    style: str = "line"
    colour: str = "model"
    error: np.ndarray | None = None


@dataclass
class Panel:
    """``key`` names its files. ``extrapolated`` says why the whole figure goes beyond the stimuli shown."""

    key: str
    title: str
    caption: str
    extrapolated: str = ""

    def table(self) -> Table:
        """The figure's numbers, as a header and rows."""
        raise NotImplementedError

    def warnings(self, simulated: bool, verdict: str) -> str:
        """What a reader must know before trusting the figure. ``verdict`` is "" for a usable fit."""
        flags = {"simulated": simulated, verdict: verdict, "extrapolated": self.extrapolated}
        return ", ".join(name for name, raised in flags.items() if raised)


@dataclass(kw_only=True)
class Curves(Panel):
    """Lines, points and bars on one pair of axes."""

    x: Axis
    y: Axis
    series: list[Series]
    marks: list[Mark] = field(default_factory=list)
    wide: bool = False

    def table(self) -> Table:
        """A row a point. Shading is a column of 0 and 1, and each mark a column that holds its x."""

        def row(series: Series, index: int) -> list[object]:
            x = series.x[index]
            error = "" if series.error is None or np.isnan(series.error[index]) else series.error[index]
            shaded = [int(any(low <= x <= high for low, high in self.x.shaded))] if self.x.shaded else []
            return [series.name, x, series.y[index], error, *shaded, *(mark.x for mark in self.marks)]

        header = ["series", self.x.label, self.y.label, "standard error"]
        header += [self.x.shaded_label] if self.x.shaded else []
        rows = (row(one, int(index)) for one in self.series for index in np.flatnonzero(np.isfinite(one.y)))
        return [*header, *(mark.name for mark in self.marks)], rows


@dataclass(kw_only=True)
class Map(Panel):
    """``values`` is (rows, columns), at the evenly spaced, rising positions ``rows`` and ``columns``.

    Both axes have one scale, unless their units differ and the map is to be ``square``.
    """

    x: Axis
    y: Axis
    columns: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    label: str
    square: bool = False

    def table(self) -> Table:
        (x, y), known = np.meshgrid(self.columns, self.rows), np.isfinite(self.values)
        return [self.x.label, self.y.label, self.label], zip(
            x[known], y[known], self.values[known], strict=True
        )


@dataclass(kw_only=True)
class Volume(Panel):
    """Fields in percent of their peak, each (x, y, z) at the evenly spaced ``positions`` of those axes."""

    labels: list[str]
    positions: list[np.ndarray]
    excitatory: np.ndarray
    suppressive: np.ndarray

    def table(self) -> Table:
        columns = (*np.meshgrid(*self.positions, indexing="ij"), self.excitatory, self.suppressive)
        rows = zip(*(column.ravel() for column in columns), strict=True)
        return [*self.labels, "excitatory (%)", "suppressive (%)"], rows


@dataclass
class FilterImage:
    """One space-time filter, in percent of its largest absolute value.

    Attributes:
        note: small print under its name, such as its strength.
        values: (lags, rows, columns) of integers, with the bottom row first.
        space_time: (lags, positions) of integers, along the axis that points in ``direction`` (degrees).
    """

    name: str
    note: str
    values: np.ndarray
    space_time: np.ndarray
    direction: float


@dataclass(kw_only=True)
class FilterGrid(Panel):
    """Rows of filters, each drawn as a space-time plot and, unless one pixel high or wide, as frames.

    Attributes:
        lags: milliseconds.
        columns, rows: the x and y of the pixels, rising, in the unit ``length``.
        positions: along each filter's space-time axis, in the same unit.
    """

    images: list[list[FilterImage]]
    lags: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    positions: np.ndarray
    length: str

    @property
    def has_frames(self) -> bool:
        """Whether the filters have two spatial dimensions."""
        return min(len(self.rows), len(self.columns)) > 1

    def table(self) -> Table:
        """A row for each pixel of each frame, and for each point of a space-time plot that is not one."""

        def rows() -> Iterator[list[object]]:
            for image in (image for row in self.images for image in row):
                label = [image.name, image.note]
                for (lag, row, column), value in np.ndenumerate(image.values):
                    yield [*label, self.lags[lag], self.columns[column], self.rows[row], "", value]
                for (lag, position), value in np.ndenumerate(image.space_time) if self.has_frames else ():
                    yield [*label, self.lags[lag], "", "", self.positions[position], value]

        places = [f"{name} ({self.length})" for name in ("x", "y", "position in the space-time plot")]
        return ["filter", "note", "lag (ms)", *places, "weight (% of peak)"], rows()


@dataclass
class Point:
    """A neuron in a population figure.

    Attributes:
        page: the number of its page.
        hollow: whether its value is extrapolated.
        outline: (2, n), the x and y of a curve around it.
        group: what its colour stands for in the legend.
        details: further columns of the figure's table.
    """

    neuron: str
    page: int
    x: float
    y: float
    colour: str = "model"
    hollow: bool = False
    outline: np.ndarray | None = None
    group: str = ""
    details: dict[str, float] = field(default_factory=dict)


@dataclass(kw_only=True)
class Scatter(Panel):
    """A point a neuron, within ``limits`` (left, right, bottom, top). ``equal`` gives the axes one scale.

    Guides that have a name are in the legend.
    """

    x: Axis
    y: Axis
    points: list[Point]
    limits: tuple[float, float, float, float]
    guides: list[Series] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    equal: bool = False

    def __post_init__(self) -> None:
        if any(point.hollow for point in self.points):
            self.extrapolated = "Hollow points go beyond the stimuli shown; each neuron's page says how."

    def table(self) -> Table:
        """A row a neuron. A shaded range and each mark add columns that hold their x."""
        constants = {mark.name: mark.x for mark in self.marks}
        for low, high in self.x.shaded:
            constants |= {f"{self.x.shaded_label}, from": low, f"{self.x.shaded_label}, to": high}
        header = ["neuron", self.x.label, self.y.label, "group", "extrapolated"]
        rows = (
            [one.neuron, one.x, one.y, one.group, int(one.hollow), *one.details.values(), *constants.values()]
            for one in self.points
        )
        return [*header, *self.points[0].details, *constants], rows


@dataclass(frozen=True)
class Omitted:
    """A figure that this model or these data cannot give, and why."""

    title: str
    reason: str


PALETTE = {
    "model": "#1f63c6",
    "measured": "#30363f",
    "trace": "#aab2bd",
    "guide": "#7d8794",
    "first": "#0f8b6f",
    "second": "#c2510e",
    "excitatory": "#d43d2a",
    "suppressive": "#2b6cd4",
    "unseen": "#d99a1b",
    "truth": "#7a4fd1",
}


def packed(panels: list[Panel]) -> str:
    """Panels as JSON, deflated and in base64, which is a fifth of the size."""
    text = json.dumps(_to_json(panels), separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _to_json(value: Any) -> Any:
    """Convert to plain values: arrays become flat, rounded lists, and NaN becomes ``None``."""
    if isinstance(value, float | np.floating):
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if math.isfinite(value) else None
    if is_dataclass(value):
        parts = {part.name: _to_json(getattr(value, part.name)) for part in fields(value)}
        if isinstance(value, Panel):
            del parts["caption"]  # The page already holds it as text.
            parts["type"] = type(value).__name__
        return parts
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype.kind == "i" else _to_json(value.ravel().tolist())
    if isinstance(value, list | tuple):
        return [_to_json(item) for item in value]
    if isinstance(value, dict):
        return {name: _to_json(item) for name, item in value.items()}
    return value
