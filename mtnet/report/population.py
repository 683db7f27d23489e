"""The figures with which the report opens, in which each neuron is a point."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import binom

from mtnet.analysis.tuning.pattern import CRITERION
from mtnet.analysis.tuning.preferences import PATTERN_TEST_SECONDS
from mtnet.layers.description import number
from mtnet.report.neuron import NeuronPage
from mtnet.report.panels.panel import Axis, Mark, Point, Scatter, Series, hollow_note, padded
from mtnet.report.panels.tuning import DIRECTION_TICKS
from mtnet.report.quality import POOR, USABLE, verdict_of
from mtnet.report.table import Entry

Numbered = Sequence[tuple[int, NeuronPage]]

_CLASS_COLOURS = {"pattern": "first", "component": "second", "unclassified": "guide"}


def population_panels(pages: Sequence[NeuronPage], scores: Sequence[Mapping[str, Any]]) -> list[Scatter]:
    """Those that the data allow. Poorly fitted neurons appear in the figure of accuracy alone."""
    usable = [(index, page) for index, page in enumerate(pages) if not page.doubts]
    overview = [*_classes(usable), *_preferences(usable), *_fields(usable), *_accuracy(pages, scores)]
    return [*overview, *_baselines(pages, scores), *distribution_panels(pages)]


def _classes(pages: Numbered) -> Iterator[Scatter]:
    points = []
    for index, page in pages:
        if page.pattern and (cell := page.entry("pattern_index")):
            kind = page.entry("pattern_class")
            colour = _CLASS_COLOURS.get(kind.text, "guide") if kind else "model"
            group = kind.text if kind else "no class"
            zc, zp = page.pattern.zc[0], page.pattern.zp[0]
            points.append(Point(page.name, index, zc, zp, colour, bool(cell.caution), group=group))
    if points:
        low, high = padded([-2, 4, *(z for point in points for z in (point.x, point.y))])
        # Smith, Majaj & Movshon (2005) floor the weaker correlation at zero, which bends each boundary.
        near, far = np.array([low, 0, high - CRITERION]), np.array([CRITERION, CRITERION, high])
        yield Scatter(
            key="pattern",
            title="Pattern and component cells",
            caption=f"The models' Z-scored partial correlations for 120 deg plaids, with "
            f"{PATTERN_TEST_SECONDS} s of spikes a stimulus. Pattern cells lie above the upper line "
            f"(Zp > max(Zc, 0) + {CRITERION}), and component cells below the lower.",
            extrapolated=hollow_note(points),
            x=Axis("Component correlation, Zc"),
            y=Axis("Pattern correlation, Zp"),
            points=points,
            limits=(low, high, low, high),
            guides=[_guide(near, far), _guide(far, near)],
            equal=True,
        )


def _preferences(pages: Numbered) -> Iterator[Scatter]:
    for key, log in [("speed", True), ("direction_index", False)]:
        points, label = [], ""
        for index, page in pages:
            if (cell := page.entry(key)) and (direction := page.entry("direction")):
                x, y, hollow = (
                    float(cell.value or 0),
                    float(direction.value or 0),
                    cell.caution or direction.caution,
                )
                points.append(Point(page.name, index, x, y, hollow=bool(hollow)))
                label = f"Preferred speed ({cell.unit})" if log else cell.title
        if points:
            values = [point.x for point in points]
            left, right = (min(values) / 2.5, max(values) * 2.5) if log else padded([0, 1, *values])
            yield Scatter(
                key="preferences",
                title="Directions and speeds" if log else "Directions",
                caption="The fitted models' preferences. 0 is rightward and 90 upward.",
                extrapolated=hollow_note(points),
                x=Axis(label, log=log),
                y=Axis("Preferred direction (deg)", ticks=DIRECTION_TICKS),
                points=points,
                limits=(left, right, *padded([0, 360])),
            )
            return


def _fields(pages: Numbered) -> Iterator[Scatter]:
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
            limits=(*padded(reach[0]), *padded(reach[1])),
            guides=[_guide(x, y)],
            equal=1 / 4 < width / height < 4,
        )


def _accuracy(pages: Sequence[NeuronPage], scores: Sequence[Mapping[str, Any]]) -> Iterator[Scatter]:
    numbers = {page.name: index for index, page in enumerate(pages)}
    for kind in dict.fromkeys(row["stimulus"] for row in scores):
        rows = [row for row in scores if row["stimulus"] == kind]
        repeated = any(np.isfinite(row["noise_ceiling"]) for row in rows)
        key, points = "noise_ceiling" if repeated else "bits_per_spike", []
        for row in rows:
            if np.isfinite(row[key] + row["r"]):
                index = numbers[row["neuron"]]
                group = verdict_of(pages[index].doubts)
                colour = {USABLE: "model", POOR: "excitatory"}.get(group, "guide")
                points.append(Point(row["neuron"], index, row[key], row["r"], colour, group=group))
        note = (
            "A perfect model lies on the line." if repeated else "A noise ceiling needs repeats that agree."
        )
        if len(points) < len(rows):
            note += f" {len(rows) - len(points)} of {len(rows)} neurons lack one of the two scores."
        if points:
            across = padded([0, float(repeated), *(point.x for point in points)])
            yield Scatter(
                key=f"accuracy-{kind}",
                title=f"Accuracy: {rows[0]['split']} {kind}",
                caption=f"{note} Only usable fits are in the figures of tuning.",
                x=Axis("Noise ceiling" if repeated else "Bits per spike"),
                y=Axis("r of prediction and response"),
                points=points,
                limits=(*across, *padded([0, 1, *(point.y for point in points)])),
                guides=[_guide(np.arange(2.0), np.arange(2.0))] * repeated,
                equal=repeated,
            )


def _baselines(pages: Sequence[NeuronPage], scores: Sequence[Mapping[str, Any]]) -> Iterator[Scatter]:
    numbers = {page.name: index for index, page in enumerate(pages)}
    compared = [row for row in scores if np.isfinite(row["r"] + row.get("baseline_r", np.nan))]
    for kind in dict.fromkeys(row["stimulus"] for row in compared):
        rows, points = [row for row in compared if row["stimulus"] == kind], []
        for row in rows:
            colour, group = ("excitatory", "behind") if row["behind_baseline"] else ("model", "not behind")
            name = row["neuron"]
            points.append(Point(name, numbers[name], row["baseline_r"], row["r"], colour, group=group))
        limits = padded([0, *(r for point in points for r in (point.x, point.y))])
        names = " or ".join(dict.fromkeys(row["baseline"] for row in rows))
        yield Scatter(
            key=f"baseline-{kind}",
            title=f"Model and baseline: {rows[0]['split']} {kind}",
            caption="The model is better above the line. One that is behind is worse beyond chance. "
            f"Each neuron's baseline: {names}.",
            x=Axis("r of the baseline"),
            y=Axis("r of the model"),
            points=points,
            limits=(*limits, *limits),
            guides=[_guide(np.array(limits), np.array(limits))],
            equal=True,
        )


def _guide(x: np.ndarray, y: np.ndarray) -> Series:
    return Series("", x, y, "dashed", "guide")


# The measures that are drawn beside the tuning widths, each with whether its axis is logarithmic.
_MEASURES = {
    "direction": False,
    "direction_index": False,
    "orientation_selectivity": False,
    "speed": True,
    "spatial_frequency": True,
    "temporal_frequency": True,
    "disparity": False,
    "pattern_index": False,
    "f1_f0": False,
    "c50": True,
    "suppression_index": False,
    "lag": False,
}
# Indices are drawn over their whole range, so that a cluster of nearly equal values looks like one.
_RANGES = {
    "direction_index": (0, 1),
    "orientation_selectivity": (0, 1),
    "suppression_index": (0, 1),
    "f1_f0": (0, 2),
}
_MIN_NEURONS = 3
_CONFIDENCE = 0.95


def distribution_panels(pages: Sequence[NeuronPage]) -> list[Scatter]:
    """A histogram of each measure that three or more usable neurons have, with a point for each neuron."""
    widths = {cell.key: False for page in pages for cell in page.entries if _is_width(cell.key)}
    panels = []
    for key, log in (_MEASURES | widths).items():
        points = [
            Point(page.name, index, float(cell.value), 0, hollow=bool(cell.caution))
            for index, page in enumerate(pages)
            if not page.doubts and (cell := page.entry(key)) and isinstance(cell.value, float | int)
        ]
        if len(points) >= _MIN_NEURONS:
            heading = next(filter(None, (page.entry(key) for page in pages)))
            panels.append(_histogram(heading, points, log and min(one.x for one in points) > 0, len(pages)))
    return panels


def median_interval(values: np.ndarray) -> tuple[float, float] | None:
    """The two order statistics that enclose the population's median with 95% confidence or more.

    This inverts the sign test, so it assumes no distribution. Under six values there is no such pair.
    """
    rank = int(binom.ppf((1 - _CONFIDENCE) / 2, len(values), 0.5))
    ordered = np.sort(values)
    return (float(ordered[rank - 1]), float(ordered[-rank])) if rank else None


def _is_width(key: str) -> bool:
    return key.endswith("_width") and not key.startswith("true_")


def _histogram(heading: Entry, points: list[Point], log: bool, total: int) -> Scatter:
    values = np.array([point.x for point in points])
    axis = Axis(f"{heading.title} ({heading.unit})" if heading.unit else heading.title, log=log)
    caption, marks = f"n = {len(points)} of {total}", []
    if heading.key == "direction":
        edges, axis.ticks = np.linspace(0, 360, 13), DIRECTION_TICKS
        caption += ". Directions lie on a circle, so they have no median."
    else:
        if heading.key in _RANGES:
            edges = np.histogram_bin_edges([*values, *_RANGES[heading.key]], 10)
        else:
            edges = np.histogram_bin_edges(np.log(values) if log else values, "sturges")
            edges = np.exp(edges) if log else edges
        text = "{:.2f}".format if heading.key in _RANGES else number
        marks = [Mark("median", float(np.median(values)))]
        caption += f"; median {text(marks[0].x)} {heading.unit}".rstrip()
        if interval := median_interval(values):
            axis.unseen, axis.unseen_label = [interval], "95% interval"
            caption += f" (95% interval {text(interval[0])} to {text(interval[1])})."
        else:
            caption += "; too few neurons for an interval."
    counts = _stack(points, edges)
    left, right = np.exp(padded(np.log(edges))) if log else padded(edges)
    tallest = int(counts.max())
    return Scatter(
        key=f"distribution-{heading.key.replace('_', '-')}",
        title=heading.title,
        caption=caption,
        extrapolated=hollow_note(points),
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
