"""Verdicts and cross-validated scores for MT cells that were recorded one at a time, with few trials each.

    python benchmarks/mt_speed.py [--seed 0] [--shuffle]

The cells are G. DeAngelis's, as given with Zhang & Stocker (2022), in $MTNET_RECORDINGS/originals/mt_speed.
They are fitted as one table, with the defaults of experiment=dots. --shuffle deals each cell's responses
to its trials at random, which shows how many cells that ignore the stimulus would pass for usable.
"""

import argparse
import os
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.io import loadmat

import mtnet
from mtnet.analysis.scores.quality import POOR, doubts_about, verdict_of

SECONDS = 1.5


def read_cells(random):
    """Each cell's speeds and rates, by its name."""
    cells = {}
    for path in sorted(Path(os.environ["MTNET_RECORDINGS"], "originals/mt_speed").glob("*.mat")):
        file = loadmat(path, squeeze_me=True)
        speeds, rates = file["speed_values"], file["response_values"]
        cells[path.stem] = speeds, random.permutation(rates) if random else rates
    return cells


def as_one_table(cells):
    speeds, rates = (np.concatenate(columns) for columns in zip(*cells.values(), strict=True))
    owner = np.repeat(np.arange(len(cells)), [len(own) for own, _ in cells.values()])
    counts = np.where(owner[:, None] == np.arange(len(cells)), SECONDS * rates[:, None], np.nan)
    return mtnet.Recording(mtnet.Block(mtnet.Dots(0.0, speeds, duration=SECONDS), counts), list(cells))


def is_tuned(speeds, rates):
    return stats.f_oneway(*(rates[speeds == speed] for speed in np.unique(speeds))).pvalue < 0.001


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shuffle", action="store_true")
    options = parser.parse_args()
    cells = read_cells(np.random.default_rng(options.seed) if options.shuffle else None)
    rows = mtnet.fit(as_one_table(cells), seed=options.seed, progress=False).about["scores"]
    verdicts = np.array([verdict_of(doubts_about([row])) for row in rows])
    r = np.array([row["cross_validated_r"] for row in rows])
    tuned = np.array([is_tuned(*cell) for cell in cells.values()])
    print(
        f"{len(cells)} cells, median cross-validated r {np.median(r):.3f}: {dict(Counter(verdicts.tolist()))}"
    )
    print(f"{tuned.sum()} are tuned (ANOVA, p < 0.001). Of those:")
    print(f"  called poor: {(verdicts[tuned] == POOR).sum()}")
    print(f"  cross-validated r under 0.3, or missing: {(~(r[tuned] >= 0.3)).sum()}")


if __name__ == "__main__":
    main()
