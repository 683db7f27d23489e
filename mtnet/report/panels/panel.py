"""What a figure shows, apart from how it is drawn: the page's script and matplotlib both draw these."""

import base64
import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

Table = tuple[list[str], Iterator[list[object]]]

_DIGITS = 4


@dataclass
class Axis:
    """``label`` includes the unit. ``unseen`` lists the (from, to) stretches that no stimulus covered."""

    label: str
    log: bool = False
    ticks: list[float] | None = None
    unseen: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class Series:
    """``style`` is "line", "dashed", "points" or "bars"; ``colour`` names an entry of the palette."""

    name: str
    x: np.ndarray
    y: np.ndarray
    style: str = "line"
    colour: str = "model"
    error: np.ndarray | None = None


@dataclass(kw_only=True)
class Panel:
    """``key`` names its files. ``extrapolated`` says why the whole figure goes beyond the stimuli shown."""

    key: str
    title: str
    caption: str
    extrapolated: str = ""

    def table(self) -> Table:
        """The figure's numbers, as a header and rows."""
        raise NotImplementedError


@dataclass(kw_only=True)
class Curves(Panel):
    x: Axis
    y: Axis
    series: list[Series]
    wide: bool = False

    def table(self) -> Table:
        rows: Iterator[list[object]] = (
            [one.name, x, y, "" if one.error is None or np.isnan(one.error[row]) else one.error[row]]
            for one in self.series
            for row, (x, y) in enumerate(zip(one.x, one.y, strict=True))
            if np.isfinite(y)
        )
        return ["series", self.x.label, self.y.label, "standard error"], rows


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
        rows: Iterator[list[object]] = (
            [self.columns[column], self.rows[row], value]
            for (row, column), value in np.ndenumerate(self.values)
            if np.isfinite(value)
        )
        return [self.x.label, self.y.label, self.label], rows


@dataclass(kw_only=True)
class Volume(Panel):
    """Fields in percent of their peak, each (x, y, z) at the evenly spaced ``positions`` of those axes."""

    labels: list[str]
    positions: list[np.ndarray]
    excitatory: np.ndarray
    suppressive: np.ndarray

    def table(self) -> Table:
        rows: Iterator[list[object]] = (
            [*(axis[i] for axis, i in zip(self.positions, at, strict=True)), value, self.suppressive[at]]
            for at, value in np.ndenumerate(self.excitatory)
        )
        return [*self.labels, "excitatory (%)", "suppressive (%)"], rows


@dataclass
class Point:
    """A neuron, with the number of its page. ``outline`` is (2, n): the x and y of a curve around it."""

    neuron: str
    page: int
    x: float
    y: float
    colour: str = "model"
    hollow: bool = False
    outline: np.ndarray | None = None


@dataclass(kw_only=True)
class Scatter(Panel):
    """A point a neuron, within ``limits`` (left, right, bottom, top). ``equal`` gives the axes one scale."""

    x: Axis
    y: Axis
    points: list[Point]
    limits: tuple[float, float, float, float]
    guides: list[Series] = field(default_factory=list)
    equal: bool = False

    def table(self) -> Table:
        rows: Iterator[list[object]] = ([point.neuron, point.x, point.y] for point in self.points)
        return ["neuron", self.x.label, self.y.label], rows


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
}


def packed(panels: list[Panel]) -> str:
    """Panels as JSON, deflated and in base64, which is a fifth of the size."""
    text = json.dumps(_plain(panels), separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _plain(value: Any) -> Any:
    """Arrays become flat and rounded lists, and null stands for NaN."""
    if isinstance(value, float | np.floating):
        return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None
    if is_dataclass(value):
        parts = {part.name: _plain(getattr(value, part.name)) for part in fields(value)}
        if not isinstance(value, Panel):
            return parts
        # The page already holds the caption as text.
        return {name: part for name, part in parts.items() if name != "caption"} | {
            "type": type(value).__name__
        }
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype.kind == "i" else _plain(value.ravel().tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
