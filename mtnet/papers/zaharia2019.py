"""Zaharia, Goris, Movshon & Simoncelli (2019), on simulated cells.

The constant factors of Eqs. 2-4 and 9 are moved into ``gain``, the driven rate for the preferred grating.
Fig. 7c needs narrow temporal tuning and no normalization. Otherwise the frequency model's lowest response
moves from 0 to +-30 degrees, where one component stands still.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mtnet.analysis.likelihood import normalized_likelihood, velocity_superiority
from mtnet.analysis.responses import expected_block, simulated_block
from mtnet.analysis.tuning.pattern import CRITERION, pattern_index
from mtnet.data.recording import Recording
from mtnet.fitting.builders.papers import zaharia_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.method import fit_trials
from mtnet.layers.formulas.separable import SEPARABILITIES
from mtnet.models import Cascade
from mtnet.models.zaharia import VARIANTS, zaharia2019
from mtnet.papers.findings import Finding
from mtnet.report.figures import new_figure, save_figure
from mtnet.simulation.zaharia2019 import PREFERRED, experiment, population
from mtnet.stimuli.planar import SEMICIRCLE, planar_plaids

_REPEATS = 5
_CHOSEN = "the two models' parameters were chosen to give the picture of Fig. 7c"
_COLOURS = {"velocity": "C3", "frequency": "C0"}


def reproduce(folder: Path, seed: int, cells: int = 100) -> list[Finding]:
    """Draw Fig. 7c; then fit both models to ``cells`` simulated cells of each kind (Figs. 9 and 11d)."""
    random, context = np.random.default_rng(seed), FitContext(seed=seed)
    findings = _predictions(folder, context)
    studies = {kind: _study(kind, cells, random, context) for kind in SEPARABILITIES}
    save_figure(_draw_superiority(studies), folder / "fig9_superiority.png")

    index = np.concatenate([study["index"] for study in studies.values()])
    for protocol, name, chosen, paper in (
        ("planar_plaids", "pattern", index > CRITERION, "distinguished"),
        ("planar_plaids", "component", index < -CRITERION, "not distinguished"),
        ("single_gratings", "pattern", index > CRITERION, "not distinguished"),
    ):
        is_correct = np.concatenate([studies["velocity"][protocol] > 0, studies["frequency"][protocol] < 0])
        correct = is_correct[chosen]
        note = f"{len(correct)} cells of both kinds, {_REPEATS} x 1 s; ours obey one model exactly"
        quantity = f"generating model identified: {protocol.replace('_', ' ')}, {name} cells"
        findings.append(Finding(quantity, paper, float(correct.mean()), note))
    velocity = studies["velocity"]
    is_pattern = velocity["index"] > CRITERION
    nested = " / ".join(f"{np.median(velocity[name][is_pattern]):.3f}" for name in VARIANTS)
    return [
        *findings,
        Finding(
            "Fig. 11d: normalized likelihood of L / LN / full", "rises", nested, "velocity pattern cells"
        ),
        Finding("Fig. 9b: share of pattern cells that favour the velocity model", 0.86, None),
        Finding("Fig. 9b: r of velocity superiority and pattern index", 0.34, None),
        Finding("Fig. 5: mean velocity superiority in MT, single gratings", -0.005, None),
        Finding("Fig. 9c: r of predicted and measured pattern index", 0.60, None),
    ]


def _fit(recording: Recording, context: FitContext, separability: str, variant: str | None = None) -> Cascade:
    model = zaharia_cascade(recording, separability=separability, variant=variant)
    return fit_trials(model, recording, context)


def _study(kind: str, cells: int, random: np.random.Generator, context: FitContext) -> dict[str, np.ndarray]:
    """Simulate cells of one separability, fit both models, and return (cells,) arrays by name.

    "index" is the pattern index, each protocol has its velocity superiority, and for velocity cells each
    variant has its normalized likelihood.
    """
    truth = population(np.sqrt(np.linspace(0, 1, cells)), kind, random)
    results = {}
    for protocol in ("single_gratings", "planar_plaids"):
        block = simulated_block(truth, experiment(protocol), _REPEATS, random)
        recording = Recording([block], truth.neurons, simulated=True)
        velocity, frequency = (_fit(recording, context, name) for name in SEPARABILITIES)
        results[protocol] = velocity_superiority(velocity, frequency, block)
    results["index"] = pattern_index(block, resamples=0).index
    if kind == "velocity":
        nested = {name: _fit(recording, context, kind, name) for name in ("L", "LN")} | {"full": velocity}
        results |= {name: normalized_likelihood(model, block) for name, model in nested.items()}
    return results


def _predictions(folder: Path, context: FitContext) -> list[Finding]:
    """Fig. 7c: a frequency-separable pattern cell, and a velocity model fitted to match it."""
    velocity, frequency = (zaharia2019(separability=name, variant="LN") for name in SEPARABILITIES)
    # The velocity model gets its direction tuning from its plane, so it needs hardly any from Eq. 2.
    for model, concentration in ((velocity, 0.05), (frequency, 0.5)):
        parameters = model.quantities()
        parameters["tuning.direction"].set(PREFERRED[0])
        parameters["tuning.concentration"].set(concentration)
        parameters["tuning.temporal_width"].set(0.55)
        parameters["power.exponent"].set(6.0)
    fitted = ("tuning.temporal_width", "tuning.transition", "power.exponent", "output.gain")
    velocity.freeze(name for name in velocity.quantities() if name not in fitted)
    fit_trials(velocity, Recording([expected_block(frequency, planar_plaids(*PREFERRED)[12:24])]), context)
    rates = {
        name: model.predict(planar_plaids(*PREFERRED))[:, 0]
        for name, model in zip(SEPARABILITIES, (velocity, frequency), strict=True)
    }
    save_figure(_draw_predictions(rates), folder / "fig7c_predictions.png")
    # Conditions 12 to 23 are the constant-frequency plaids, and the last 13 the constant-velocity ones.
    mismatch = np.abs(rates["velocity"] - rates["frequency"])[12:24].max() / rates["velocity"][12:24].max()
    flat, tuned = rates["velocity"][-13:], rates["frequency"][-13:]
    flatness = flat.min() / flat.max()
    rows: list[tuple[str, float | str, float, str]] = [
        ("largest gap between the models, constant-frequency plaids", "matched", mismatch, "of the peak"),
        ("velocity model, least over most for constant-velocity plaids", "near constant", flatness, ""),
        ("the same for the frequency model", "more narrowly tuned", tuned.min() / tuned.max(), ""),
        ("frequency model, trough (deg from preferred)", 0, abs(SEMICIRCLE[tuned.argmin()]), ""),
        ("frequency model, peak (deg from preferred)", 90, abs(SEMICIRCLE[tuned.argmax()]), ""),
    ]
    return [
        Finding(f"Fig. 7c: {quantity}", paper, ours, note, _CHOSEN) for quantity, paper, ours, note in rows
    ]


def _draw_predictions(rates: dict[str, np.ndarray]) -> Figure:
    """Fig. 7c, from each model's rates for the 50 conditions of ``planar_plaids``."""
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True)
    circle, centred = np.arange(-180, 181, 30), np.arange(-6, 7) % 12
    panels = {
        "constant-frequency gratings": (circle, centred),
        "constant-frequency plaids": (circle, 12 + centred),
        "constant-velocity gratings": (SEMICIRCLE, np.arange(24, 37)),
        "constant-velocity plaids": (SEMICIRCLE, np.arange(37, 50)),
    }
    for panel, (title, (offsets, rows)) in zip(axes, panels.items(), strict=True):
        for (name, colour), line in zip(_COLOURS.items(), (".-", ".--"), strict=True):
            panel.plot(offsets, rates[name][rows], line, color=colour, label=f"{name} model")
        panel.set(title=title, xlabel="deg from preferred", xticks=offsets[::3])
    axes[0].set(ylabel="spikes/s", ylim=(0, None))
    axes[0].legend()
    figure.suptitle("Two models of a pattern cell, matched on constant-frequency plaids")
    return figure


def _draw_superiority(studies: dict[str, dict[str, np.ndarray]]) -> Figure:
    """Figs. 9a, 9b and 11d, from the ``_study`` of each separability. Velocity is red, as in the paper."""
    figure, ((*scatters, nested),) = new_figure("Simulated cells", 1, 3, (13, 4))
    for panel, protocol in zip(scatters, ("single_gratings", "planar_plaids"), strict=True):
        for name, study in studies.items():
            panel.plot(
                study["index"], study[protocol], ".", color=_COLOURS[name], label=f"{name}-separable cells"
            )
        panel.axhline(0, color="0.7", zorder=0)
        panel.set(title=protocol.replace("_", " "), xlabel="pattern index", ylabel="velocity superiority")
    scatters[1].legend(loc="upper left")
    cells = studies["velocity"]
    for variant, colour in (("L", "0.75"), ("LN", "0.35"), ("full", "C3")):
        nested.plot(cells["index"], cells[variant], ".", color=colour, label=variant)
    nested.set(title="nested velocity models", xlabel="pattern index", ylabel="normalized likelihood")
    nested.legend()
    return figure
