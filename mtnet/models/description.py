"""A model in words, as ``print`` and ``mtnet inspect`` give it."""

import math
from collections.abc import Mapping
from typing import Any

from mtnet._text import aligned, counted, listed, printable

_MAIN_SCORES = ("neuron", "stimulus", "split", "r", "noise_corrected_r", "bits_per_spike")


def describe_model(model: Any, more_facts: Mapping[str, Any] | None = None, every_score: bool = False) -> str:
    """A ``Cascade``'s neurons, the stimuli that it takes, its stages, and the scores that its fit saved."""
    noun = "SIMULATED neuron" if model.about.get("simulated") else "neuron"
    facts = {
        "neurons": listed(model.neurons),
        "experiment": model.about.get("experiment"),
        "movies": model.geometry,
        "windows on a screen of": model.windows and model.windows.screen,
        "gamma": model.about.get("gamma"),
        "covariates": model.observation and listed(model.observation.names),
        "noise": model.noise.options.get("distribution", "poisson"),
        **(more_facts or {}),
    }
    lines = [f"Model of {counted(len(model.neurons), noun)}"]
    lines += [printable(f"  {name}: {value}") for name, value in facts.items() if value]
    stages = [["stage", "type", "parameters", "frozen"]]
    for name, stage in model.stages.items():
        sizes = [(parameter.numel(), parameter.requires_grad) for parameter in stage.parameters()]
        total, frozen = sum(size for size, _ in sizes), sum(size for size, learned in sizes if not learned)
        stages.append([name, type(stage).__name__, f"{total:,}", f"{frozen:,}"])
    lines += ["", *aligned(stages)]
    scores = model.about.get("scores")
    if isinstance(scores, list) and scores and all(isinstance(row, dict) for row in scores):
        names = [name for name in scores[0] if every_score or name in _MAIN_SCORES]
        rows = [[_cell(row.get(name)) for name in names] for row in scores]
        lines += ["", "Scores when the fit ended", *aligned([list(map(str, names)), *rows])]
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    return str(value)
