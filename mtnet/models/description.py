"""A model in words, as ``print`` and ``mtnet inspect`` give it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mtnet._text import format_table, join_names, pluralize, printable

if TYPE_CHECKING:
    from mtnet.models.cascade import Cascade

_MAIN_SCORES = ("neuron", "stimulus", "split", "r", "noise_corrected_r", "bits_per_spike")


def describe_model(
    model: "Cascade", more_facts: Mapping[str, Any] | None = None, every_score: bool = False
) -> str:
    """A ``Cascade``'s neurons, the stimuli that it takes, its stages, and the scores that its fit saved."""
    noun = "SIMULATED neuron" if model.about.get("simulated") else "neuron"
    facts = {
        "neurons": join_names(model.neurons),
        "experiment": model.about.get("experiment"),
        "movies": model.geometry,
        "windows on a screen of": model.windows and model.windows.screen,
        "gamma": model.about.get("gamma"),
        "covariates": model.observation and join_names(model.observation.names),
        "noise": model.noise.options.get("distribution", "poisson"),
        **(more_facts or {}),
    }
    lines = [f"Model of {pluralize(len(model.neurons), noun)}"]
    lines += [printable(f"  {name}: {value}") for name, value in facts.items() if value]
    stages = [["stage", "type", "parameters", "frozen"]]
    for name, stage in model.stages.items():
        total = sum(parameter.numel() for parameter in stage.parameters())
        frozen = sum(parameter.numel() for parameter in stage.parameters() if not parameter.requires_grad)
        stages.append([name, type(stage).__name__, f"{total:,}", f"{frozen:,}"])
    lines += ["", *format_table(stages)]
    scores = model.about.get("scores")
    if isinstance(scores, list) and scores and all(isinstance(row, dict) for row in scores):
        names = [name for name in scores[0] if every_score or name in _MAIN_SCORES]
        rows = [[_format_score(row.get(name)) for name in names] for row in scores]
        lines += ["", "Scores when the fit ended", *format_table([list(map(str, names)), *rows])]
    return "\n".join(lines)


def _format_score(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    return str(value)
