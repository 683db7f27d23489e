"""Baker & Bair (2016), J Neurosci 36:6563: Figs. 3-6 and 8-12, from ``models.baker2016``.

PI is the pattern index, and DSI the direction selectivity index. One reading serves every figure:

Both envelope terms of Eqs. 1-2 are negative. Eq. 10 subtracts the amplitude of the opposite direction, and
after normalization, as Eq. 7 does. Eq. 18 is Fisher's Z = atanh(R) sqrt(df). For Fig. 12B the text has the
cell of Fig. 5 and Table 2 full inhibition; we follow the text.

The spatial SD and the two a3 were picked from a coarse grid (0.085-0.11 deg, 0.02-0.4) to match Fig. 5, and
not Fig. 4, whose indices come out 2 to 3 low. The temporal SD lets all three speeds of Fig. 11 drive the
cell. Without a spontaneous rate, the monocularity index is (1 - A_R) / (1 + A_R). For dots, the closed form
has each filter's power and correlation between the eyes, but not how different filters covary.
"""

from pathlib import Path

import numpy as np
from matplotlib import rc_context

from mtnet.papers.baker2016 import depth, plaids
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
    12: plaids.figure_12,
}


@rc_context({"axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False})
def reproduce(folder: Path, seed: int) -> list[Finding]:
    """Draw the figures into ``folder`` and return the paper's values beside ours."""
    findings = []
    for number, draw in _FIGURES.items():
        figure, found = draw(np.random.default_rng([seed, number]))
        save_figure(figure, folder / f"figure_{number:02d}.png")
        findings += found
    return findings
