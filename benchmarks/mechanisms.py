"""How often the report claims a mechanism that a SIMULATED cell lacks, and how often one that it has.

    python benchmarks/mechanisms.py [--seed 1] [SETTING ...]

Neurons share their V1 stages, so there are three runs: cells with none of the three mechanisms, with all, and
with every combination. Half of the cells of each run also adapt, for which mtnet has no stage.
"""

import argparse
import itertools
import tempfile

import numpy as np
from mechanism_cells import MECHANISMS, simulate_mechanisms

import mtnet
from mtnet.analysis.comparison import is_significant_loss
from mtnet.analysis.scores.quality import doubts_about

TESTED = MECHANISMS[:3]
EVERY = [mix for size in range(4) for mix in itertools.combinations(TESTED, size)]
RUNS = {"none": [()] * 8, "all": [TESTED] * 8, "mixed": EVERY * 2}
SMALL = [
    "model.bank.directions=8",
    "model.bank.temporal_frequencies=2",
    "model.bank.sites=30",
    "report=false",
]


def claims(cells, seed, settings):
    """(cells, mechanisms): what the report would state."""
    recording = simulate_mechanisms(cells, seed)
    with tempfile.TemporaryDirectory() as folder:
        model = mtnet.fit(recording, overrides=[*SMALL, *settings], run_dir=folder, progress=False)
        rows = mtnet.ablate(folder, TESTED, data=recording, progress=False)
    shown = {(row["neuron"], row["stage"]): is_significant_loss(row) for row in rows}
    scores = model.about["scores"]
    print(f"  median noise-corrected r {np.median([row['noise_corrected_r'] for row in scores]):.2f}")
    return np.array(
        [[shown[row["neuron"], name] and not doubts_about([row]) for name in TESTED] for row in scores]
    )


def tally(claimed, chosen):
    return f"{claimed[chosen].sum()} of {chosen.sum()}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("settings", nargs="*")
    options = parser.parse_args()
    false = absent = 0
    for number, (run, mixes) in enumerate(RUNS.items()):
        print(f"Run of cells with {run}")
        cells = [(*mix, *more) for more in ((), ("adaptation",)) for mix in mixes]
        has = np.array([[name in cell for name in MECHANISMS] for cell in cells])
        claimed = claims(cells, len(RUNS) * options.seed + number, options.settings)
        for name, said, present in zip(TESTED, claimed.T, has.T, strict=False):
            print(
                f"  {name}: found in {tally(said, present)}; false in {tally(said, ~present & ~has[:, 3])} "
                f"steady cells and {tally(said, ~present & has[:, 3])} adapting ones",
                flush=True,
            )
        false, absent = false + claimed[~has[:, :3]].sum(), absent + (~has[:, :3]).sum()
    print(f"False claims: {false} of {absent}, {false / absent:.1%} (target: 5% at most)")


if __name__ == "__main__":
    main()
