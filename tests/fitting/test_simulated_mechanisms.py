import runpy
from pathlib import Path

import numpy as np

CELLS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "mechanism_cells.py"))
MECHANISMS, simulate_mechanisms = CELLS["MECHANISMS"], CELLS["simulate_mechanisms"]


def test_each_mechanism_changes_the_response_but_not_its_mean():
    def response(cell):
        recording = simulate_mechanisms([cell], frames=10, test_frames=300, repeats=400)
        return 60 * recording.blocks[1].responses.mean(0)[:, 0]

    plain = response(())
    for name in MECHANISMS:
        changed = response((name,))
        assert abs(changed.mean() / plain.mean() - 1) < 0.15
        # Counting noise alone would give a mean squared difference of 2 x 30 x 60 / 400.
        assert np.mean((changed - plain) ** 2) > 3 * 9
