"""Fig. 2B: what each of the switched model's nonlinearities adds, from a multirun over them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.figure import Figure

from mtnet._files import write_csv
from mtnet.report.figures import save_figure

_SWITCHES = ("luminance_normalization", "exponent", "divisive_normalization")
_SIMPLEST = (False, 1.0, False)
_RESAMPLES = 1000

SwitchValues = tuple[bool, float, bool]
Run = tuple[Mapping[str, Any], Mapping[str, Any]]


class Comparison(NamedTuple):
    """One switch setting against the simplest model, over neurons. The fields are the table's columns."""

    luminance_normalization: bool
    exponent: float
    divisive_normalization: bool
    neurons: int
    mean_r: float
    gain_in_r: float
    standard_error: float
    corrected_p: float


def compare_switches(folder: Path, runs: Sequence[Run]) -> None:
    """Write switches.png and switches.csv if the runs' (config, metrics) differ in their switches.

    A neuron's scores are averaged over runs that share a setting, such as those of several seeds.
    """
    scores = _scores_by_setting(runs)
    if len(scores) < 2:
        return
    split = {row["split"] for _, metrics in runs for row in metrics["scores"]}
    if "train" in split:
        print("Fig. 2B needs held-out data: add a test block, or set data.validation_fraction=0.1.")
        return
    if _SIMPLEST not in scores:
        print("Fig. 2B needs the simplest model in the sweep: exponent 1, with both normalizations false.")
        return
    comparisons = [_compare(setting, scores) for setting in sorted(scores)]
    write_csv(folder / "switches.csv", Comparison._fields, comparisons)
    origin = "simulated neurons" if any(metrics["simulated"] for _, metrics in runs) else "neurons"
    title = f"{comparisons[0].neurons} {origin}; unsmoothed {' and '.join(sorted(split))} data"
    save_figure(_draw(comparisons, title), folder / "switches.png")
    print(f"The switch settings are compared in {folder / 'switches.png'} and switches.csv")


def _scores_by_setting(runs: Sequence[Run]) -> dict[SwitchValues, np.ndarray]:
    """Each setting's r for the neurons that have one under every setting."""
    found: dict[Any, dict[str, list[float]]] = {}
    for config, metrics in runs:
        if all(name in config["model"] for name in _SWITCHES):
            by_neuron = found.setdefault(tuple(config["model"][name] for name in _SWITCHES), {})
            for row in metrics["scores"]:
                if row["r"] is not None and np.isfinite(row["r"]):
                    by_neuron.setdefault(row["neuron"], []).append(row["r"])
    shared = sorted(set.intersection(*map(set, found.values()))) if found else []
    return {
        setting: np.array([np.mean(by_neuron[name]) for name in shared])
        for setting, by_neuron in found.items()
        if shared
    }


def _compare(setting: SwitchValues, scores: Mapping[SwitchValues, np.ndarray]) -> Comparison:
    """Compare a setting's r with the simplest model's: bootstrap SE, and Wilcoxon with Bonferroni."""
    gain = scores[setting] - scores[_SIMPLEST]
    resampled = np.random.default_rng(0).choice(gain, (_RESAMPLES, len(gain))).mean(1)
    error = float(resampled.std()) if len(gain) > 1 else np.nan
    p_value = float(scipy.stats.wilcoxon(gain[gain != 0]).pvalue) if np.count_nonzero(gain) > 1 else 1.0
    corrected = min(1.0, p_value * (len(scores) - 1))
    return Comparison(*setting, len(gain), scores[setting].mean(), gain.mean(), error, corrected)


def _draw(comparisons: Sequence[Comparison], title: str) -> Figure:
    """Plot the models' scores side by side, without and with divisive normalization."""
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    exponents = sorted({item.exponent for item in comparisons}, key=lambda value: (value != 1, value))
    legend = {}
    for item in comparisons:
        panel, normalized = panels[int(item.divisive_normalization)], item.luminance_normalization
        position = exponents.index(item.exponent) + (0.2 if normalized else -0.2)
        error = np.nan_to_num(item.standard_error)
        bar = panel.bar(
            position, item.gain_in_r, 0.38, yerr=error, color="w" if normalized else "0.45", ec="k"
        )
        legend["with" if normalized else "without"] = bar
        if item[:3] != _SIMPLEST:
            mark = "**" if item.corrected_p < 0.01 else "*" if item.corrected_p < 0.05 else "NS"
            top = (position, max(0, item.gain_in_r + error))
            panel.annotate(mark, top, (0, 2), textcoords="offset points", ha="center", fontsize=9)
    for panel, name in zip(panels, ("Without", "With"), strict=True):
        panel.axhline(0, color="k", lw=0.8)
        panel.set_xticks(range(len(exponents)), [f"{exponent:g}" for exponent in exponents])
        panel.set(
            title=f"{name} divisive normalization", xlabel="exponent", xlim=(-0.6, len(exponents) - 0.4)
        )
        panel.use_sticky_edges = False
        panel.margins(y=0.12)
    panels[0].set_ylabel("r above the simplest model's")
    figure.legend(
        legend.values(), legend, title="luminance and\ncontrast\nnormalization", loc="outside right center"
    )
    figure.suptitle(f"{title}. Bootstrap SE; Wilcoxon with Bonferroni: * p < 0.05, ** p < 0.01", fontsize=9)
    return figure
