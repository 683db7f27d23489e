"""Rust, Mante, Simoncelli & Movshon (2006), on simulated cells.

The captions of Figs. 6 and 7 disagree on alpha1 and alpha2, so we follow the Methods. L-bar is the squared
contrast in one of the twelve directions, averaged over the training stimuli, and alpha3 is at least 0.005.
The factor B is part of the weights. A direction drawn twice for a hyperplaid is one grating of twice the
contrast. Plaids of 90 and 150 degrees move between the measured directions, so their pattern prediction comes
from a periodic spline.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mtnet.analysis.likelihood import log_likelihood
from mtnet.analysis.responses import expected_block, simulated_block
from mtnet.analysis.scores.statistics import correlation
from mtnet.analysis.tuning.dissection import dissect
from mtnet.analysis.tuning.pattern import pattern_index
from mtnet.data.recording import Block, Recording
from mtnet.fitting.builders.papers import rust_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.bootstrap import bootstrap
from mtnet.fitting.trials.method import fit_trials
from mtnet.models import Cascade
from mtnet.models.rust import VARIANTS
from mtnet.papers.findings import Finding
from mtnet.papers.rust2006 import figures
from mtnet.report.figures import save_figure
from mtnet.simulation.rust2006 import FREQUENCIES, plaid_experiment, population, record
from mtnet.stimuli.protocols import hyperplaids

# Of each plaid. The paper gives neither this nor the number of hyperplaids.
_REPEATS = 20
# A predicted pattern index is the mean of this many simulated experiments.
_SIMULATIONS = 10


def reproduce(
    folder: Path, seed: int, cells: int = 50, trials: int = 3000, resamples: int = 50
) -> list[Finding]:
    """Fit cells to hyperplaids alone, predict their plaid responses, and draw Figs. 4, 5, 7 and 8."""
    random = np.random.default_rng(seed)
    truth = population(cells, random)
    recording = record(truth, trials, _REPEATS, random)
    plaids, context = recording.blocks_in("test")[0], FitContext(seed=seed)
    model = fit_trials(rust_cascade(recording), recording, context, starts=2)
    measured = pattern_index(plaids, resamples=100, seed=seed)
    predicted = _expected_index(model, _SIMULATIONS, random)

    examples = np.argsort(measured.index)[np.linspace(0.05 * cells, 0.95 * cells, 5).astype(int)]
    few = recording.select([recording.neurons[cell] for cell in examples])
    refits = bootstrap(fit_trials(rust_cascade(few), few, context, starts=2), few, resamples, seed)
    spread = np.std([_expected_index(refit, 1, random) for refit in refits], axis=0, ddof=1)
    surfaces = dissect(model)
    drawn = {
        "fig4_plaids": figures.plaid_surfaces(plaids, model, examples, measured.index),
        "fig5_pattern_index": figures.pattern_indices(measured, predicted, examples, spread),
        "fig7_parameters": figures.parameters(model, truth, refits, examples, measured.index),
        "fig8_dissection": figures.dissection(surfaces, examples, measured.index),
    }
    for name, figure in drawn.items():
        save_figure(figure, folder / f"{name}.png")

    counts = [str((measured.classes == name).sum()) for name in ("component", "unclassified", "pattern")]
    r = correlation(predicted, measured.index)
    true_r = correlation(_expected_index(truth, _SIMULATIONS, random), measured.index)
    design = f"{cells} cells, {trials} hyperplaids; plaids {_REPEATS} x 160 ms"
    limit = "the limit that noise in the measured index sets"
    classes = Finding("Fig. 2: component / unclassified / pattern cells", "a continuum", " / ".join(counts))
    return [
        Finding("Fig. 5: r of predicted and measured pattern index", "good over the full range", r, design),
        Finding("the same r for the true parameters", "not given", true_r, limit),
        replace(classes, circular="the cells were drawn to span this range"),
        *_constrained_variants(model, truth, recording, context, random),
        *_plaid_enhancement(surfaces, measured.classes == "pattern"),
        Finding(
            "Fig. 7: variance of the index explained by five parameters", 0.58, None, "built into our cells"
        ),
        Finding("Fig. 7: the same by the three V1 parameters", 0.17, None, "built into our cells"),
        Finding("mean cross-orientation ratio of the V1 stage", 0.90, None),
        Finding("mean latency (ms)", 88, None),
    ]


def _expected_index(model: Cascade, simulations: int, random: np.random.Generator) -> np.ndarray:
    """The mean index of simulated plaid experiments with as many trials as the measured one."""
    means = expected_block(model, plaid_experiment())
    # The index depends on each condition's total count alone, and sums of Poisson counts are Poisson.
    totals = random.poisson(np.tile(_REPEATS * means.responses, simulations))
    return pattern_index(Block(means.stimulus, totals), resamples=0).index.reshape(simulations, -1).mean(0)


def _constrained_variants(
    full: Cascade, truth: Cascade, recording: Recording, context: FitContext, random: np.random.Generator
) -> list[Finding]:
    """Fit each constrained model, and find the share of cells that it predicts worse than ``full``."""
    trials = hyperplaids(*FREQUENCIES, trials=3000, seed=int(random.integers(2**31)))
    counts = simulated_block(truth, trials, 1, random).responses

    def likelihood(model: Cascade) -> np.ndarray:
        return log_likelihood(expected_block(model, trials).responses, counts, 0.0).sum(0)

    usual = float(np.median(full.physiology()["channels.concentration"]))
    findings, unconstrained = [], likelihood(full)
    for variant in list(VARIANTS)[1:]:
        model = rust_cascade(recording, variant=variant, concentration=usual)
        loss = unconstrained - likelihood(fit_trials(model, recording, context, starts=1))
        note = f"on 3000 new hyperplaids; median loss {np.median(loss):.1f} nats"
        findings.append(
            Finding(f"share of cells fitted worse by {variant}", "a majority", (loss > 0).mean(), note)
        )
    return findings


def _plaid_enhancement(surfaces: dict[str, np.ndarray], chosen: np.ndarray) -> list[Finding]:
    """Fig. 8f: only with normalization does the best plaid beat the best grating of its total contrast."""
    steps, findings = np.arange(12), []
    cases = [("raw_drive", "without", "no enhancement"), ("drive", "with", "plaids enhanced")]
    for name, label, paper in cases:
        drive = surfaces[name][..., chosen]
        ratio = np.median(drive[~np.eye(12, dtype=bool)].max(0) / drive[steps, steps].max(0))
        quantity = f"Fig. 8f: best plaid over best grating, {label} normalization"
        findings.append(Finding(quantity, paper, float(ratio), "MT input, median of the pattern cells"))
    return findings
