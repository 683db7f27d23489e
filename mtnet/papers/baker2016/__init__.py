"""Baker & Bair (2016), J Neurosci 36:6563: Figs. 3-6 and 8-12, from ``models.baker2016``."""

from pathlib import Path

import numpy as np

from mtnet.papers.baker2016 import depth, disparity, plaids
from mtnet.papers.findings import Finding
from mtnet.report.figures import save_figure

_FIGURES = {
    3: plaids.figure_3,
    4: plaids.figure_4,
    5: plaids.figure_5,
    6: plaids.figure_6,
    8: depth.figure_8,
    9: depth.figure_9,
    10: depth.figure_10,
    11: depth.figure_11,
    12: disparity.figure_12,
}


def reproduce(folder: Path, seed: int) -> list[Finding]:
    """Draw the figures into ``folder`` and return the paper's values beside ours."""
    findings = []
    for number, draw in _FIGURES.items():
        figure, found = draw(np.random.default_rng([seed, number]))
        save_figure(figure, folder / f"figure_{number:02d}.png")
        findings += found
    return findings
