"""Pictures of a neuron's filters, beside the spike-triggered ones where the stimulus was white."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mtnet.analysis.filters.matched_noise import PixelBins
from mtnet.analysis.filters.model_filters import FALSE_DISCOVERY_RATE
from mtnet.analysis.filters.properties import Motion
from mtnet.analysis.filters.spike_triggered import SpikeTriggered, subspace_cosines
from mtnet.report.panels.panel import Axis, Curves, FilterGrid, FilterImage, Omitted, Panel, Series

_MAX_SIDE, _MIN_SIDE = 32, 12
# Along each axis, the pictures leave out this share of the filters' energy at either end.
_ENERGY_CUT = 0.01
# Weights are rounded to this many percent, which the eye cannot tell apart and which keeps the file small.
_PERCENT_STEP = 5


class ModelFilter(NamedTuple):
    """A model's filter. ``values`` is (lags, rows, columns), with lag 0 first and row 0 at the top."""

    values: Tensor
    strength: float
    motion: Motion


class FilterWindow:
    """The lags and the square of the frame that hold nearly all of a neuron's (lags, rows, columns) energy.

    All its filters are cropped to it. Bars keep their whole row. ``length`` is the unit of distance.
    """

    def __init__(self, energy: Tensor, bins: PixelBins, length: str) -> None:
        count = min(len(energy), _central_range(energy.sum((1, 2)))[1] + 2)
        self.length, self.lags_ms = length, 1000 * np.arange(count) / bins.geometry.frame_rate
        self.pooling, (rows, columns) = _square_around(energy)
        self.crop = (slice(count), rows, columns)
        like = torch.zeros(0, dtype=torch.float64)
        self.x = self._pooled(bins.columns.coordinates(like)[None, None, columns]).ravel()
        self.y = -self._pooled(bins.rows.coordinates(like)[None, rows, None]).ravel()[::-1]
        self.bars = min(len(self.x), len(self.y)) == 1
        longer = max(self.x, self.y, key=len)
        self.positions = longer if self.bars else longer - longer.mean()

    def image(self, name: str, note: str, values: Tensor, axis: float) -> FilterImage:
        """Crop a (lags, rows, columns) filter, and make its space-time plot along ``axis`` degrees."""
        frames, x, y = self._pooled(values[self.crop])[:, ::-1], self.x, self.y
        space_time = frames.reshape(len(frames), -1)
        if self.bars:
            axis = 90 if len(y) > 1 else 0
        else:
            # Sum across the axis: each pixel is shared between the two nearest positions along it.
            angle, step = math.radians(axis), self.positions[1] - self.positions[0]
            along = (x - x.mean()) * math.cos(angle) + (y - y.mean())[:, None] * math.sin(angle)
            space_time = space_time @ np.maximum(0, 1 - np.abs(along.reshape(-1, 1) - self.positions) / step)
        return FilterImage(name, note, _percent(frames), _percent(space_time), round(axis) % 360)

    def panel(self, key: str, title: str, caption: str, *rows: list[FilterImage]) -> FilterGrid:
        """Lay out the rows of images that are not empty."""
        return FilterGrid(
            key,
            title,
            caption,
            images=[row for row in rows if row],
            lags=self.lags_ms,
            columns=self.x,
            rows=self.y,
            positions=self.positions,
            length=self.length,
        )

    def _pooled(self, values: Tensor) -> np.ndarray:
        return functional.avg_pool2d(values, self.pooling, ceil_mode=True).numpy()


def linear_panel(
    window: FilterWindow, model: ModelFilter | None, data: SpikeTriggered | None, tested_on: str
) -> Panel | Omitted:
    """The linear filter beside the spike-triggered average. ``model`` is ``None`` unless significant."""
    caption = f"The model has no linear filter that the {tested_on} confirm."
    if model is None and data is None:
        return Omitted("Linear filter", caption)
    images, axis, note = [], model.motion.axis if model else 0.0, ""
    if model:
        caption = "The rate's mean gradient. Light excites where it is red, and dark where it is blue."
        images.append(window.image("Model", f"strength {model.strength:.2f}", model.values, axis))
    if data is not None:
        if model:
            pair = model.values[window.crop].flatten(), data.average[window.crop].flatten()
            note = f"cosine {functional.cosine_similarity(*pair, dim=0):.2f}"
        images.append(window.image("Spikes", note, data.average, axis))
        caption += f" The spike-triggered average is of {data.spikes:,.0f} spikes."
    return window.panel("linear-filter", "Linear filter", caption, images)


def quadratic_panel(
    window: FilterWindow, kind: str, model: Sequence[ModelFilter], data: SpikeTriggered | None, tested_on: str
) -> Panel | Omitted:
    """The filters of one ``kind``, "excitatory" or "suppressive", over the spike-triggered ones."""
    title, recorded = f"{kind.capitalize()} filters", getattr(data, kind, ())
    caption = f"The model has none that stands out from its weaker ones and that the {tested_on} confirm."
    if not len(model) + len(recorded):
        return Omitted(title, caption)
    if model:
        effect = "raise" if kind == "excitatory" else "lower"
        caption = (
            f"Eigenvectors of the rate's mean Hessian: a pattern and its negative, on average, {effect} the "
            f"rate. Under each name are its strength and any preferred direction. The {tested_on} confirm "
            f"each one (false discovery rate {FALSE_DISCOVERY_RATE:.0%})."
        )
    fitted, measured = [], []
    for rank, (values, strength, motion) in enumerate(model, 1):
        toward = "" if motion.direction is None else f", toward {round(motion.direction) % 360}°"
        fitted.append(window.image(f"Model {rank}", f"{strength:+.2f}{toward}", values, motion.axis))
    if data is not None:
        strengths = data.eigenvalues if kind == "excitatory" else data.eigenvalues[::-1]
        for rank, values in enumerate(recorded):
            # An eigenvector's sign is arbitrary, so it takes the sign and the axis of the filter above it.
            above = model[min(rank, len(model) - 1)] if model else None
            sign = -1 if above and (above.values * values).sum() < 0 else 1
            axis = above.motion.axis if above else 0.0
            measured.append(
                window.image(f"Spikes {rank + 1}", f"{strengths[rank]:+.2f}", sign * values, axis)
            )
        caption += _agreement(model, recorded)
    return window.panel(f"{kind}-filters", title, caption, fitted, measured)


def strengths_panel(model: np.ndarray, confirmed: Sequence[int], data: SpikeTriggered | None) -> Curves:
    """Plot each sign's 12 strongest of the sorted eigenvalues ``model``. ``confirmed`` are indices."""

    def ends(name: str, values: np.ndarray, colour: str, chosen: np.ndarray) -> Series:
        index = np.arange(len(values))
        rank = np.where(values > 0, index + 1, len(values) - index)
        shown = (rank <= 12) & chosen
        return Series(name, rank[shown], values[shown], "points", colour)

    is_confirmed = np.isin(np.arange(len(model)), confirmed)
    series = [
        ends("model", model, "model", is_confirmed),
        ends("model, unconfirmed", model, "trace", ~is_confirmed & (model != 0)),
    ]
    if data is not None:
        series.insert(0, ends("spikes", data.eigenvalues, "second", np.ones(len(data.eigenvalues), bool)))
        series += [
            Series("spikes by chance", np.array([0.5, 12.5]), np.full(2, level), "dashed", "second")
            for level in data.chance
        ]
    series.append(Series("", np.array([0.5, 12.5]), np.zeros(2), "dashed", "guide"))
    return Curves(
        key="filter-strengths",
        title="Strengths of the filters",
        caption="At +0.5, a filter's squared output is 50% greater before a spike than on average. "
        "Excitatory filters lie above zero, and suppressive ones below.",
        x=Axis("Rank", ticks=[1.0, 4.0, 8.0, 12.0]),
        y=Axis("Strength"),
        series=[one for one in series if len(one.x)],
    )


def subunit_panel(window: FilterWindow, subunits: Sequence[ModelFilter]) -> FilterGrid:
    """``strength`` is each subunit's signed size, relative to the largest."""
    images = []
    for rank, (values, strength, motion) in enumerate(subunits, 1):
        note = f"{'adds' if strength > 0 else 'subtracts'}, {abs(strength):.0%}"
        images.append(window.image(f"Subunit {rank}", note, values, motion.axis))
    caption = (
        "The pattern to which each kind of subunit is most sensitive, at the middle of the neuron's pool, "
        "and the size of its input beside the largest. These are parts of one fit (an ensemble's first), and "
        "another seed may divide the same response otherwise. The filters above include their effect."
    )
    return window.panel("subunits", "Subunits in use", caption, images)


def _agreement(model: Sequence[ModelFilter], recorded: Sequence[Tensor]) -> str:
    if not len(recorded):
        return " No eigenvector of the spike-triggered covariance exceeds chance."
    text = (
        " Those of the spike-triggered covariance that exceed chance are taken where the model is sensitive."
    )
    if count := min(len(model), len(recorded), 2):
        fitted = np.stack([one.values for one in model[:count]])
        cosines = subspace_cosines(fitted, np.stack(list(recorded[:count])))
        listed = " and ".join(f"{cosine:.2f}" for cosine in cosines)
        subject = "The first pairs span planes with cosines" if count == 2 else "The first ones have a cosine"
        text += f" {subject} of {listed}."
    return text


def _square_around(energy: Tensor) -> tuple[int, list[slice]]:
    """Return the pooling that keeps a picture within ``_MAX_SIDE``, and the rows and columns to show."""
    sizes = energy.shape[1:]
    if min(sizes) == 1:
        return 1, [slice(size) for size in sizes]
    ranges = [_central_range(energy.sum((0, other))) for other in (2, 1)]
    side = max(_MIN_SIDE, *(stop - start + 2 for start, stop in ranges))
    pooling, slices = math.ceil(min(side, max(sizes)) / _MAX_SIDE), []
    for (start, stop), size in zip(ranges, sizes, strict=True):
        count = max(1, min(side, size) // pooling) * pooling
        first = max(0, min((start + stop - count) // 2, size - count))
        slices.append(slice(first, first + count))
    return pooling, slices


def _central_range(energy: Tensor) -> tuple[int, int]:
    """The (start, stop) indices that leave out ``_ENERGY_CUT`` of a profile at either end."""
    cumulative = energy.cumsum(0) / energy.sum()
    return int((cumulative < _ENERGY_CUT).sum()), int((cumulative < 1 - _ENERGY_CUT).sum()) + 1


def _percent(values: np.ndarray) -> np.ndarray:
    steps = np.rint(100 / _PERCENT_STEP * values / max(np.abs(values).max(), 1e-30))
    return _PERCENT_STEP * steps.astype(np.int8)
