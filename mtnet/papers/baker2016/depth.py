"""Figs. 8-11: motion in depth."""

from typing import Any

import numpy as np

from mtnet.analysis.tuning.binocular import depth_bias, depth_direction
from mtnet.analysis.tuning.curves import preferred_direction
from mtnet.models.baker import baker2016
from mtnet.papers.baker2016.measures import (
    DICHOPTIC,
    DIRECTIONS,
    MONOCULAR,
    SECONDS_PER_STIMULUS,
    draw_curves,
    draw_map,
    draw_matrix,
    dsi_map,
    eye_tuning_of,
    panel_grid,
    plaid_matrix_rates,
    plaid_tuning,
    preferred_frequencies,
)
from mtnet.papers.baker2016.plaids import FigureAndFindings
from mtnet.papers.findings import Finding
from mtnet.stimuli.stereo import EYE_CONDITIONS, motion_in_depth, oblique_velocities

_IMBALANCED: dict[str, Any] = {"tuning": "3d", "right_gain": 0.5}
# For each row of Fig. 8: cells by name, with their arguments and the paper's DSI for (same, opposite) motion.
_ROWS: list[dict[str, tuple[dict[str, Any], tuple[float, float | None]]]] = [
    {"component": ({"cell": "component"}, (0.8, 0.0))},
    {"pattern": ({}, (0.7, 0.0))},
    {"3D component": ({"cell": "component", "tuning": "3d"}, (0.0, 0.8))},
    {"3D pattern": ({"tuning": "3d"}, (0.1, 0.7))},
    {
        "imbalanced 3D pattern": (_IMBALANCED | {"inhibition": 0.75}, (0.7, 0.7)),
        "imbalanced 3D component": (_IMBALANCED | {"cell": "component", "inhibition": 1.0}, (0.5, None)),
    },
]
_MONOCULARITY = {"imbalanced 3D pattern": 0.23, "imbalanced 3D component": 0.26}
_SAME_CURVE = "through one eye this is the cell of Fig. 5, so the row repeats that matched curve"
_ONE_EYE = "the left eye's curve stands for both eyes', so neither prediction is this cell's"
_NO_OFFSET = "our cells have no spontaneous rate, which would lower it"


def figure_8(random: np.random.Generator) -> FigureAndFindings:
    """Measure direction tuning in each eye, and for the same and opposite motion in the two."""
    figure, axes = panel_grid("Fig. 8: frontoparallel and 3D-tuned cells", len(_ROWS), 4)
    findings, letters = [], iter("ABCDEFGHIJKLMNOPQRST")
    for row, cells in zip(axes, _ROWS, strict=True):
        tunings = {name: eye_tuning_of(baker2016(**arguments)) for name, (arguments, _) in cells.items()}
        for panel, condition in zip(row, EYE_CONDITIONS, strict=True):
            curves = {}
            for name, tuning in tunings.items():
                peak = max(rates.max() for rates in tuning.rates.values())
                label = f"{name}, DSI {tuning.selectivity(condition)[0]:.2f}"
                curves[label] = tuning.rates[condition][:, 0] / peak
            shown = f"{condition} eye" if condition in ("left", "right") else f"{condition} motion"
            draw_curves(panel, f"{next(letters)}  {shown}", curves, "share of the highest rate")
            panel.set_ylim(0, 1.35)
        for name, tuning in tunings.items():
            for condition, paper in zip(EYE_CONDITIONS[2:], cells[name][1], strict=True):
                if paper is not None:
                    ours = round(tuning.selectivity(condition)[0], 3)
                    findings.append(Finding(f"Fig. 8: {name} DSI, {condition} motion", paper, ours))
            if paper := _MONOCULARITY.get(name):
                findings.append(
                    Finding(f"Fig. 8: {name} monocularity", paper, tuning.monocularity[0], _NO_OFFSET)
                )
    return figure, findings


def figure_9(random: np.random.Generator) -> FigureAndFindings:
    """Map the DSI of 3D-tuned cells over MT inhibition and the balance of the eyes."""
    figure, axes = panel_grid("Fig. 9: direction selectivity of 3D-tuned cells", 2, 2)
    panels: list[tuple[str, str, str, dict[str, Any]]] = [
        ("A  component, same motion", "same", "right_gain", {"cell": "component"}),
        ("B  pattern, same motion", "same", "right_gain", {}),
        ("C  pattern, opposite motion", "opposite", "dominance", {}),
        ("D  pattern, b = 0.7, same motion", "same", "right_gain", {"dominance": 0.7}),
    ]
    maps = [dsi_map(condition, rows, **fixed) for _, condition, rows, fixed in panels]
    for panel, (title, _, rows, _), values in zip(axes.flat, panels, maps, strict=True):
        draw_map(panel, title, values, rows)
    return figure, [
        Finding("Fig. 9A: highest DSI, component", 0.5, np.nanmax(maps[0])),
        Finding("Fig. 9B: highest DSI, pattern", "over 0.7", np.nanmax(maps[1])),
        Finding("Fig. 9C: highest DSI at b = 0.5", "low", round(np.nanmax(maps[2][0]), 3)),
    ]


def figure_10(random: np.random.Generator) -> FigureAndFindings:
    """Show dichoptic plaids to the 3D-tuned pattern cell and its variants."""
    figure, axes = panel_grid("Fig. 10: dichoptic plaids and the 3D-tuned pattern cell", 2, 3)
    cell, imbalanced = baker2016(tuning="3d"), baker2016(inhibition=0.75, **_IMBALANCED)
    eyes = {"monocular": MONOCULAR, "dichoptic, +120": DICHOPTIC, "dichoptic, -120": DICHOPTIC[::-1]}
    tunings = {name: plaid_tuning(cell, pair, random) for name, pair in eyes.items()}
    draw_curves(axes[0, 0], "A  120 deg plaids", {name: tuning.plaid for name, tuning in tunings.items()})
    peaks = [float(preferred_direction(DIRECTIONS, tuning.plaid)) for tuning in tunings.values()]
    shift, swapped_shift, turned = peaks[1] - peaks[0], peaks[2] - peaks[0], {}
    for turn in (180, 150, 120, 90):
        other = baker2016()
        other.quantities()["readout.turn"].set(turn)
        turned[f"right eye turned {turn} deg"] = plaid_tuning(other, DICHOPTIC, random).plaid
    draw_curves(axes[0, 1], "B  dichoptic plaids", turned)
    step = np.abs(np.diff(preferred_direction(DIRECTIONS, np.stack(list(turned.values()), axis=1)))).mean()
    both = ("left eye's", "right eye's")
    draw_matrix(axes[0, 2], "C  imbalanced 3D, dichoptic", plaid_matrix_rates(imbalanced, DICHOPTIC), both)
    draw_matrix(axes[1, 0], "D  imbalanced 3D, left eye", plaid_matrix_rates(imbalanced, MONOCULAR))
    draw_matrix(axes[1, 1], "E  frontoparallel, dichoptic", plaid_matrix_rates(baker2016(), DICHOPTIC), both)
    unopposed = baker2016(opponency=0.0, inhibition=1.0)
    draw_matrix(axes[1, 2], "F  no opponency, full inhibition", plaid_matrix_rates(unopposed, MONOCULAR))
    monocular, dichoptic, _ = (tuning.pattern_index for tuning in tunings.values())
    return figure, [
        Finding("Fig. 10A: shift with dichoptic plaids, deg", 90, abs(shift)),
        Finding("Fig. 10A: the same with the eyes swapped", -90, swapped_shift * np.sign(shift)),
        Finding("Fig. 10B: shift for each 30 deg between the eyes", 15, step),
        Finding("Fig. 10: 3D pattern PI, monocular", 3.1, monocular, circular=_SAME_CURVE),
        Finding("Fig. 10: 3D pattern PI, dichoptic", -1.3, dichoptic, circular=_ONE_EYE),
    ]


def figure_11(random: np.random.Generator) -> FigureAndFindings:
    """Measure the bias for motion in depth of a component cell whose eyes have unequal gains."""
    figure, axes = panel_grid("Fig. 11: 3D bias from unequal eyes", 1, 2)
    cell, velocities = baker2016("component", right_gain=0.7), oblique_velocities()
    rates = cell.predict(motion_in_depth(velocities, preferred_frequencies(cell)[0]))[:, 0]
    measured = random.poisson(SECONDS_PER_STIMULUS * rates) / SECONDS_PER_STIMULUS
    directions = depth_direction(velocities)
    preferred = np.angle((rates * np.exp(1j * np.deg2rad(directions))).sum(), deg=True) % 360
    space, tuning = axes[0]
    figure.colorbar(space.scatter(*velocities.T, c=rates), label="spikes/s")
    space.axline((0, 0), slope=1, color="grey", linewidth=0.5)
    space.set(xlabel="left eye (deg/s, rightward)", ylabel="right eye (deg/s)")
    space.set(title="A  receding lies above the line", aspect="equal")
    angles = np.unique(directions.round(3))
    tuning.plot(angles, [rates[directions.round(3) == angle].mean() for angle in angles], color="black")
    tuning.plot(directions, measured, ".", color="tab:red")
    tuning.set(xlabel="3D direction (deg): 90 recedes, 270 nears", ylabel="spikes/s")
    tuning.set(title="B  component cell, A_R = 0.7", xticks=range(0, 361, 90))
    bias, p_value = depth_bias(velocities, measured)
    eyes = eye_tuning_of(cell)
    return figure, [
        Finding("Fig. 11: 3D bias", "receding", "receding" if bias > 0 else "approaching"),
        Finding("Fig. 11: its p-value", "under 0.002", p_value, "one experiment; signed ranks of 15 pairs"),
        Finding("Fig. 11: preferred 3D direction, deg", 170, preferred, "vector average"),
        Finding("Fig. 11: monocularity", 0.12, eyes.monocularity[0], _NO_OFFSET),
        Finding("Fig. 11: DSI, opposite motion", 0.1, eyes.selectivity("opposite")[0]),
    ]
