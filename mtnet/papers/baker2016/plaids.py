"""Figs. 3-6 and 12: pattern selectivity, its loss for plaids split between the eyes, and disparity."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtnet.models import Cascade
from mtnet.models.baker import CELLS, baker2016
from mtnet.papers.baker2016.measures import (
    DICHOPTIC,
    DIRECTIONS,
    MONOCULAR,
    NOISE_NOTE,
    STRENGTHS,
    draw_curves,
    draw_index_maps,
    draw_map,
    draw_matrix,
    draw_plaids,
    dsi_map,
    panel_grid,
    pattern_index_maps,
    plaid_matrix_rates,
    plaid_tuning,
    preferred_frequencies,
)
from mtnet.papers.findings import Finding
from mtnet.stimuli import Movie
from mtnet.stimuli.stereo import stereograms

FigureAndFindings = tuple[Figure, list[Finding]]

_KINDS = ("component", "pattern")
# The share of MT inhibition that Tailby et al. (2010) kept for dichoptic plaids.
_TAILBY_INHIBITION = 0.4
_CHOSEN = "the spatial SD and a3 were chosen to match this row"
_HALF_CHOSEN = "its monocular term was matched"

# The random dots of Fig. 12.
_FRAMES, _FRAME_RATE = 1500, 50.0
_PIXELS, _PIXELS_PER_DEGREE, _DOT_PIXELS = 20, 25.0, 2
_MAX_SHIFT_PIXELS = 12
_SHIFTS = np.arange(-_MAX_SHIFT_PIXELS, _MAX_SHIFT_PIXELS + 1)
_DISPARITIES = _SHIFTS / _PIXELS_PER_DEGREE
_DOTS_PER_SQUARE_DEGREE = 200.0

# Mean rates for correlated and anticorrelated dots by disparity, and for uncorrelated dots.
_Tuning = tuple[np.ndarray, np.ndarray, float]


def figure_3(random: np.random.Generator) -> FigureAndFindings:
    """Draw the weights and plaid responses of the two cells from Rust et al. (2006)."""
    figure, axes = panel_grid("Fig. 3: two neurons of Rust et al. (2006), seen by one eye", 2, 3)
    for row, kind, letters in zip(axes, _KINDS, ("BFJ", "CHL"), strict=True):
        cell = baker2016(f"rust_{kind}")
        row[0].bar(DIRECTIONS, CELLS[f"rust_{kind}"].weights, width=24, color="grey")
        row[0].set(
            title=f"{letters[0]}  {kind} cell",
            xlabel="V1 direction (deg)",
            ylabel="weight",
            xticks=range(0, 360, 90),
        )
        tuning = plaid_tuning(cell, MONOCULAR, random)
        draw_curves(row[1], letters[1], {"grating": tuning.grating, "120 deg plaid": tuning.plaid})
        draw_matrix(row[2], letters[2], plaid_matrix_rates(cell, MONOCULAR))
    return figure, []


def figure_4(random: np.random.Generator) -> FigureAndFindings:
    """Compare monocular and dichoptic plaids in those cells, which have no V1 opponency."""
    figure, axes = panel_grid("Fig. 4: dichoptic plaids without V1 opponency", 2, 2)
    findings = []
    published = {"component": (-2.9, -2.8, -5.0), "pattern": (6.0, 6.7, 5.1)}
    for column, kind, letters in zip(axes.T, _KINDS, ("AC", "BD"), strict=True):
        cell, adjusted = baker2016(f"rust_{kind}"), baker2016(f"rust_{kind}", inhibition=_TAILBY_INHIBITION)
        measured = {
            "monocular": plaid_tuning(cell, MONOCULAR, random),
            "dichoptic": plaid_tuning(cell, DICHOPTIC, random),
            "dichoptic, 40% inhibition": plaid_tuning(adjusted, DICHOPTIC, random),
        }
        monocular, dichoptic, reduced = measured.values()
        draw_plaids(column[0], f"{letters[0]}  {kind} cell", monocular, dichoptic)
        draw_plaids(column[1], f"{letters[1]}  40% inhibition when dichoptic", monocular, reduced)
        findings += [
            Finding(f"Fig. 4: rust_{kind} PI, {name}", paper, tuning.pattern_index)
            for (name, tuning), paper in zip(measured.items(), published[kind], strict=True)
        ]
    findings[0] = replace(findings[0], note=f"every PI: {NOISE_NOTE}")
    return figure, findings


def figure_5(random: np.random.Generator) -> FigureAndFindings:
    """Map the pattern index over V1 opponency and MT inhibition."""
    figure, axes = panel_grid("Fig. 5: V1 opponency and MT inhibition", 4, 2)
    findings = []
    published = {"component": (-2.9, -6.0), "pattern": (2.9, -1.4)}
    for column, kind, letters in zip(axes.T, _KINDS, ("ACEG", "BDFH"), strict=True):
        cell = baker2016(kind)
        monocular, dichoptic = (plaid_tuning(cell, eyes, random) for eyes in (MONOCULAR, DICHOPTIC))
        draw_plaids(column[0], f"{letters[0]}  {kind} cell", monocular, dichoptic)
        maps = pattern_index_maps(random, cell=kind)
        draw_index_maps(column[1:], letters[1:], kind, maps)
        table, (first, second) = CELLS[kind], published[kind]
        star = table.inhibition + 0.09, table.opponency + 0.06
        column[3].plot(*star, "*", color="gold", markeredgecolor="black")
        linear = "a sum of its components, so noise alone bounds it" if kind == "component" else ""
        drop = dichoptic.pattern_index - monocular.pattern_index
        unopposed = maps[2, 0, STRENGTHS.index(table.inhibition)]
        findings += [
            Finding(f"Fig. 5: {kind} PI, monocular", first, monocular.pattern_index, circular=_CHOSEN),
            Finding(f"Fig. 5: {kind} PI, dichoptic", second, dichoptic.pattern_index, linear),
            Finding(f"Fig. 5: {kind} PI change", round(second - first, 1), drop, circular=_HALF_CHOSEN),
            Finding(f"Fig. 5: {kind} PI change without opponency", "no drop", unopposed),
        ]
    return figure, findings


def figure_6(random: np.random.Generator) -> FigureAndFindings:
    """Map it for a cell whose V1 mixes the eyes evenly, before or after opponency."""
    figure, axes = panel_grid("Fig. 6: the pattern cell with evenly mixed V1", 3, 2)
    findings, table = [], CELLS["pattern"]
    orders = [("mixing_first", "BDF", "no drop"), ("opponency_first", "CEG", "as in Fig. 5")]
    for column, (order, letters, paper) in zip(axes.T, orders, strict=True):
        maps, name = pattern_index_maps(random, dominance=0.5, order=order), order.replace("_", " ")
        draw_index_maps(column, letters, name, maps)
        change = maps[2, STRENGTHS.index(table.opponency), STRENGTHS.index(table.inhibition)]
        findings.append(Finding(f"Fig. 6: pattern PI change, {name}", paper, change, "b = 0.5"))
    return figure, findings


def figure_12(random: np.random.Generator) -> FigureAndFindings:
    """Measure disparity tuning, and repeat the maps of Figs. 5 and 9, in disparity-tuned cells."""
    figure, axes = panel_grid("Fig. 12: disparity-tuned cells", 6, 2)
    findings = []
    for column, kind, letters in zip(axes.T, ("component", "pattern"), ("ACEG", "BDFH"), strict=True):
        # The cells of Fig. 5, as the text says; Table 2 gives the pattern cell full inhibition instead.
        cell, name = baker2016(kind, dominance=0.5, disparity=True), f"Fig. 12: {kind}"
        tunings = {"dynamic": _dynamic_dot_tuning(cell, random), "drifting": _drifting_dot_tuning(cell)}
        for panel, (dots, tuning) in zip(column, tunings.items(), strict=False):
            _draw_tuning(panel, f"{letters[0]}  {kind} cell, {dots} dots", tuning)
            slope = np.polyfit(tuning[0], tuning[1], 1)[0]
            note = "slope of one curve on the other; -1 to 0 is inverted and weaker"
            findings.append(Finding(f"{name}, anticorrelated {dots} dots", "inverted, weaker", slope, note))
        maps = pattern_index_maps(random, cell=kind, dominance=0.5, disparity=True)
        draw_index_maps(column[2:5], letters[1:], kind, maps)
        findings += [
            Finding(f"{name} PI change, c_opp = 0.5", "a drop", maps[2, 2].mean(), "mean over k_inh"),
            Finding(f"{name} PI change without opponency", "no drop", maps[2, 0].mean(), "mean over k_inh"),
        ]
    opposite = dsi_map("opposite", "dominance", disparity=True)
    same = dsi_map("same", "right_gain", dominance=0.7, disparity=True)
    draw_map(axes[5, 0], "I  3D pattern, DSI, opposite motion", opposite, "dominance")
    draw_map(axes[5, 1], "J  3D pattern, b = 0.7, DSI, same motion", same, "right_gain")
    return figure, findings


def _draw_tuning(axes: Axes, title: str, tuning: _Tuning) -> None:
    axes.plot(_DISPARITIES, tuning[0], color="tab:blue", label="correlated")
    axes.plot(_DISPARITIES, tuning[1], color="tab:red", label="anticorrelated")
    axes.axhline(tuning[2], color="black", label="uncorrelated")
    axes.set(title=title, xlabel="disparity (deg)", ylabel="spikes/s", ylim=(0, None))
    axes.legend(loc="lower left")


def _drifting_dot_tuning(cell: Cascade) -> _Tuning:
    """Measure disparity tuning with dense dots that drift at the cell's preferred velocity."""
    spatial, temporal = preferred_frequencies(cell)
    radius = _DOT_PIXELS / _PIXELS_PER_DEGREE / 2
    dots = stereograms(180, temporal / spatial, _DISPARITIES, radius=radius, density=_DOTS_PER_SQUARE_DEGREE)
    correlated, anticorrelated, uncorrelated = cell.predict(dots).reshape(3, -1)
    return correlated, anticorrelated, float(uncorrelated.mean())


def _dynamic_dot_tuning(cell: Cascade, random: np.random.Generator) -> _Tuning:
    """Measure disparity tuning with black and white dots that are new in each frame, as in the paper."""
    size = np.array([_PIXELS, _PIXELS + 2 * _MAX_SHIFT_PIXELS]) // _DOT_PIXELS
    dots = random.integers(0, 2, (2, _FRAMES, *size), dtype=np.uint8) * 255
    field, unrelated = dots.repeat(_DOT_PIXELS, 2).repeat(_DOT_PIXELS, 3)

    def rate(right: np.ndarray, shift: int) -> float:
        left, shifted = field[..., _MAX_SHIFT_PIXELS:], right[..., _MAX_SHIFT_PIXELS - shift :]
        views = [left[..., :_PIXELS], shifted[..., :_PIXELS]]
        movie = Movie(np.stack(views, axis=1), _FRAME_RATE, _PIXELS_PER_DEGREE)
        return float(cell.predict(movie, chunk_size=_FRAMES).mean())

    correlated = np.array([rate(field, shift) for shift in _SHIFTS.tolist()])
    anticorrelated = np.array([rate(255 - field, shift) for shift in _SHIFTS.tolist()])
    return correlated, anticorrelated, rate(unrelated, 0)
