"""The population's figures, in which each neuron is a point: the overview, and each measure's histogram."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from mtnet.analysis.scores.quality import POOR, USABLE
from mtnet.analysis.tuning.measures import PATTERN_TEST_SECONDS
from mtnet.analysis.tuning.pattern import CRITERION
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES
from mtnet.layers.description import number
from mtnet.report.neuron import NeuronPage
from mtnet.report.panels.panel import Axis, Mark, Point, Scatter, Series
from mtnet.report.panels.tuning import DIRECTION_TICKS
from mtnet.report.table import Entry

_NumberedPages = Sequence[tuple[int, NeuronPage]]

_CLASS_COLOURS = {"pattern": "first", "component": "second", "unclassified": "guide"}
# The measures that get a histogram, beside the tuning widths.
_MEASURES = (
    *("direction", "direction_index", "orientation_selectivity", "speed", *FREQUENCIES, "disparity"),
    *("pattern_index", "f1_f0", "c50", "suppression_index", "lag"),
)
_LOGARITHMIC = ("speed", *FREQUENCIES, "c50")
# Indices are drawn over their whole range, so that a cluster of nearly equal values looks like one.
_INDEX_MAXIMA = {"direction_index": 1, "orientation_selectivity": 1, "suppression_index": 1, "f1_f0": 2}
_MIN_NEURONS = 3
_CONFIDENCE = 0.95


def population_panels(pages: Sequence[NeuronPage], scores: Sequence[Mapping[str, Any]]) -> list[Scatter]:
    """Return those that the data allow. Poorly fitted neurons appear only in the figures of scores."""
    usable = [(index, page) for index, page in enumerate(pages) if not page.doubts]
    panels = [*_classes(usable), *_preferences(usable), *_fields(usable)]
    kinds = [
        [row for row in scores if row["stimulus"] == kind]
        for kind in dict.fromkeys(row["stimulus"] for row in scores)
    ]
    panels += [panel for figure in (_accuracy, _baseline) for rows in kinds for panel in figure(pages, rows)]
    return [*panels, *_distributions(usable, len(pages))]


def _classes(pages: _NumberedPages) -> Iterator[Scatter]:
    """Yield the figure of the neurons' Zp against Zc, coloured by class, if any neuron has them."""
    points = []
    for index, page in pages:
        if page.pattern and (entry := page.entry("pattern_index")):
            kind = page.entry("pattern_class")
            colour = _CLASS_COLOURS.get(kind.text, "guide") if kind else "model"
            group = kind.text if kind else "no class"
            zc, zp = page.pattern.zc[0], page.pattern.zp[0]
            points.append(Point(page.name, index, zc, zp, colour, bool(entry.caution), group=group))
    if points:
        low, high = _padded([-2, 4, *(z for point in points for z in (point.x, point.y))])
        # Smith, Majaj & Movshon (2005) floor the weaker correlation at zero, which bends each boundary.
        near, far = np.array([low, 0, high - CRITERION]), np.array([CRITERION, CRITERION, high])
        yield Scatter(
            key="pattern",
            title="Pattern and component cells",
            caption=f"The models' Z-scored partial correlations for 120 deg plaids, with "
            f"{PATTERN_TEST_SECONDS} s of spikes a stimulus. Pattern cells lie above the upper line "
            f"(Zp > max(Zc, 0) + {CRITERION}), and component cells below the lower.",
            x=Axis("Component correlation, Zc"),
            y=Axis("Pattern correlation, Zp"),
            points=points,
            limits=(low, high, low, high),
            guides=[_guide(near, far), _guide(far, near)],
            equal=True,
        )


def _preferences(pages: _NumberedPages) -> Iterator[Scatter]:
    """Preferred direction against speed, or against the direction index if no neuron has a speed."""
    for key, log in [("speed", True), ("direction_index", False)]:
        points, label = [], ""
        for index, page in pages:
            if (entry := page.entry(key)) and (direction := page.entry("direction")):
                x, y = float(entry.value or 0), float(direction.value or 0)
                points.append(Point(page.name, index, x, y, hollow=bool(entry.caution or direction.caution)))
                label = f"Preferred speed ({entry.unit})" if log else entry.title
        if points:
            values = [point.x for point in points]
            left, right = (min(values) / 2.5, max(values) * 2.5) if log else _padded([0, 1, *values])
            yield Scatter(
                key="preferences",
                title="Directions and speeds" if log else "Directions",
                caption="The fitted models' preferences. 0 is rightward and 90 upward.",
                x=Axis(label, log=log),
                y=Axis("Preferred direction (deg)", ticks=DIRECTION_TICKS),
                points=points,
                limits=(left, right, *_padded([0, 360])),
            )
            return


def _fields(pages: _NumberedPages) -> Iterator[Scatter]:
    """Yield the figure of the neurons' receptive fields on the screen, if any neuron has one."""
    angle, points = np.linspace(0, 2 * np.pi, 33), []
    for index, page in pages:
        if page.extent:
            centre, covariance, (width, height), length = page.extent
            # A filled ellipse reaches two SDs from its centre.
            outline = centre[:, None] + 2 * np.linalg.cholesky(covariance) @ [np.cos(angle), np.sin(angle)]
            variances, axes = np.linalg.eigh(covariance)
            details = {
                f"semi-major axis ({length})": 2 * variances[1] ** 0.5,
                f"semi-minor axis ({length})": 2 * variances[0] ** 0.5,
                "angle of the major axis (deg)": np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180,
            }
            points.append(Point(page.name, index, centre[0], centre[1], outline=outline, details=details))
    if points:
        x, y = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * [[width / 2], [height / 2]]
        reach = np.hstack([[x, y], *(point.outline for point in points if point.outline is not None)])
        yield Scatter(
            key="fields",
            title="Receptive fields on the screen",
            caption="Each ellipse has the centre and spread of the region where the model's sensitivity is "
            "over half of its peak. The dashes are the edge of the frame.",
            x=Axis(f"x, rightward ({length})"),
            y=Axis(f"y, upward ({length})"),
            points=points,
            limits=(*_padded(reach[0]), *_padded(reach[1])),
            guides=[_guide(x, y)],
            equal=1 / 4 < width / height < 4,
        )


def _accuracy(pages: Sequence[NeuronPage], rows: Sequence[Mapping[str, Any]]) -> Iterator[Scatter]:
    """r against the noise ceiling, or else against bits per spike, for the scores of one kind of stimulus."""
    page_of = {page.name: index for index, page in enumerate(pages)}
    repeated = any(np.isfinite(row["noise_ceiling"]) for row in rows)
    key, points = "noise_ceiling" if repeated else "bits_per_spike", []
    for row in rows:
        if np.isfinite(row[key] + row["r"]):
            index = page_of[row["neuron"]]
            colour = {USABLE: "model", POOR: "excitatory"}.get(pages[index].verdict, "guide")
            points.append(Point(row["neuron"], index, row[key], row["r"], colour, group=pages[index].verdict))
    note = "A perfect model lies on the line." if repeated else "A noise ceiling needs repeats that agree."
    if len(points) < len(rows):
        note += f" {len(rows) - len(points)} of {len(rows)} neurons lack one of the two scores."
    if points:
        across = _padded([0, float(repeated), *(point.x for point in points)])
        yield Scatter(
            key=f"accuracy-{rows[0]['stimulus']}",
            title=f"Accuracy: {rows[0]['split']} {rows[0]['stimulus']}",
            caption=f"{note} Only usable fits are in the figures of tuning.",
            x=Axis("Noise ceiling" if repeated else "Bits per spike"),
            y=Axis("r of prediction and response"),
            points=points,
            limits=(*across, *_padded([0, 1, *(point.y for point in points)])),
            guides=[_guide(np.arange(2.0), np.arange(2.0))] if repeated else [],
            equal=repeated,
        )


def _baseline(pages: Sequence[NeuronPage], rows: Sequence[Mapping[str, Any]]) -> Iterator[Scatter]:
    """The model's r against the baseline's, for the scores of one kind of stimulus."""
    page_of, points = {page.name: index for index, page in enumerate(pages)}, []
    rows = [row for row in rows if np.isfinite(row["r"] + row.get("baseline_r", np.nan))]
    for row in rows:
        colour, group = ("excitatory", "behind") if row["behind_baseline"] else ("model", "not behind")
        points.append(
            Point(row["neuron"], page_of[row["neuron"]], row["baseline_r"], row["r"], colour, group=group)
        )
    if points:
        limits = _padded([0, *(r for point in points for r in (point.x, point.y))])
        names = " or ".join(dict.fromkeys(row["baseline"] for row in rows))
        yield Scatter(
            key=f"baseline-{rows[0]['stimulus']}",
            title=f"Model and baseline: {rows[0]['split']} {rows[0]['stimulus']}",
            caption="The model is better above the line. One that is behind is worse beyond chance. "
            f"Each neuron's baseline: {names}.",
            x=Axis("r of the baseline"),
            y=Axis("r of the model"),
            points=points,
            limits=(*limits, *limits),
            guides=[_guide(np.array(limits), np.array(limits))],
            equal=True,
        )


def _distributions(pages: _NumberedPages, total: int) -> Iterator[Scatter]:
    """A histogram of each measure that enough usable neurons have, out of ``total`` neurons."""
    columns = {entry.key: entry for _, page in pages for entry in page.entries}
    widths = [key for key in columns if key.endswith("_width") and not key.startswith("true_")]
    for key in (*_MEASURES, *widths):
        points = [
            Point(page.name, index, entry.value, 0, hollow=bool(entry.caution))
            for index, page in pages
            if (entry := page.entry(key)) and isinstance(entry.value, float)
        ]
        if len(points) >= _MIN_NEURONS:
            yield _histogram(columns[key], points, total)


def median_interval(values: np.ndarray) -> tuple[float, float] | None:
    """The two order statistics that enclose the population's median with 95% confidence or more.

    This inverts the sign test, so it assumes no distribution. Under six values there is no such pair.
    """
    rank = int(scipy.stats.binom.ppf((1 - _CONFIDENCE) / 2, len(values), 0.5))
    ordered = np.sort(values)
    return (float(ordered[rank - 1]), float(ordered[-rank])) if rank else None


def _histogram(measure: Entry, points: list[Point], total: int) -> Scatter:
    """The distribution of one measure over those of ``total`` neurons that have a value."""
    values = np.array([point.x for point in points])
    log = measure.key in _LOGARITHMIC and bool(values.min() > 0)
    axis = Axis(f"{measure.title} ({measure.unit})" if measure.unit else measure.title, log=log)
    caption, marks = f"n = {len(points)} of {total}", []
    if measure.key == "direction":
        edges, axis.ticks = np.linspace(0, 360, 13), DIRECTION_TICKS
        caption += ". Directions lie on a circle, so they have no median."
    else:
        if measure.key in _INDEX_MAXIMA:
            edges = np.histogram_bin_edges([*values, 0, _INDEX_MAXIMA[measure.key]], 10)
        else:
            edges = np.histogram_bin_edges(np.log(values) if log else values, "sturges")
            edges = np.exp(edges) if log else edges
        text = "{:.2f}".format if measure.key in _INDEX_MAXIMA else number
        marks = [Mark("median", float(np.median(values)))]
        caption += f"; median {text(marks[0].x)} {measure.unit}".rstrip()
        if interval := median_interval(values):
            axis.shaded, axis.shaded_label = [interval], "95% interval"
            caption += f" (95% interval {text(interval[0])} to {text(interval[1])})."
        else:
            caption += "; too few neurons for an interval."
    counts = _stack(points, edges)
    left, right = np.exp(_padded(np.log(edges))) if log else _padded(edges)
    tallest = int(counts.max())
    return Scatter(
        key=f"distribution-{measure.key.replace('_', '-')}",
        title=measure.title,
        caption=caption,
        x=axis,
        y=Axis("Neurons", ticks=[float(tick) for tick in range(0, tallest + 1, math.ceil(tallest / 6))]),
        points=points,
        limits=(left, right, 0, 1.15 * tallest),
        guides=[Series(f"n = {len(points)}", edges.repeat(2), np.pad(counts.repeat(2), 1), "line", "guide")],
        marks=marks,
    )


def _stack(points: list[Point], edges: np.ndarray) -> np.ndarray:
    """Set each point's height to its rank in its bin, and return the bins' counts."""
    counts = np.zeros(len(edges) - 1)
    for point in sorted(points, key=lambda point: point.x):
        index = np.searchsorted(edges[1:-1], point.x, side="right")
        counts[index] += 1
        point.y = counts[index] - 0.5
    return counts


def _guide(x: np.ndarray, y: np.ndarray) -> Series:
    return Series("", x, y, "dashed", "guide")


def _padded(values: Any) -> tuple[float, float]:
    """Axis limits that hold the values with a margin of 6%."""
    margin = 0.06 * (np.ptp(values) or 1)
    return float(np.min(values) - margin), float(np.max(values) + margin)
