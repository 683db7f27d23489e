"""What a fitted circuit says about the two eyes, left blank where the stimuli could not tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mtnet.data.description import aligned, printable
from mtnet.data.recording import Block
from mtnet.fitting.binocular.order import MARGIN, Verdict
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings, Movie

# An estimate of opponency, which runs from 0 to 1, with a larger SD than this is mostly the prior's.
_VAGUEST = 0.25
_PROBE_FRAMES, _PROBE_TRIALS = 1024, 512


def describe_cell(
    verdict: Verdict, blocks: Sequence[Block], error: float | None, misfit: float
) -> dict[str, Any]:
    """One row of ``about["binocular"]``; docs/binocular.md explains its fields.

    Args:
        verdict, blocks: the fitted neuron and its training data.
        error: the SD of its opponency: NaN if that was not fitted, ``None`` if it has no estimate.
        misfit: how many times the variance of its residuals exceeds the noise; evidence is divided by it.
    """
    cell, values = verdict.cell, verdict.cell.physiology()
    stages = list(cell.stages)
    mixed = "mixing" in stages and stages.index("mixing") < stages.index("opponency")
    evidence = (verdict.mixing_first if mixed else verdict.opponency_first) / misfit
    order = "mixing_first" if mixed else "opponency_first"
    opponency = float(values.get("opponency.strength", values.get("disparity.opponency", math.nan)))
    apart = any(_eyes_apart(block.stimulus) for block in blocks)
    balance = eye_balance(cell, blocks) if apart else math.nan
    turn = values["readout.turn"].item() if "readout.turn" in values and apart else math.nan
    directional = "readout.weights" in values and values["readout.weights"].shape[2] > 2
    return {
        "neuron": cell.neurons[0],
        "circuit": "motion" if "mixing" in stages else "disparity",
        "order": "untested" if math.isnan(evidence) else order if evidence > MARGIN else "undecided",
        "evidence": evidence,
        "opponency": opponency if error is None or error < _VAGUEST else math.nan,
        "opponency_error": math.nan if error is None else error,
        "dominance": float(values["mixing.dominance"]) if mixed else math.nan,
        "balance": balance,
        "turn": (turn + 90) % 360 - 90 if directional and 0.1 < balance < 10 else math.nan,
    }


@torch.no_grad()
def eye_balance(cell: Cascade, blocks: Sequence[Block]) -> float:
    """How strongly the right eye drives a one-neuron model, against 1 for the left.

    It is the ratio of the SDs of the readout's output when the same stimuli go to one eye alone. With
    streams that are alike it equals (1 - b + A_R b) / (b + A_R (1 - b)).
    """
    stimulus = max((block.stimulus for block in blocks), key=len)
    spreads = []
    for eye in ("left", "right"):
        signal: Any = _to_one_eye(cell, stimulus, eye)
        for stage in list(cell.stages.values())[:-1]:
            signal = stage(signal)
        drive = signal.centre if isinstance(stimulus, Movie) else signal.centre.mean(1)
        spreads.append(float(drive.std()))
    return spreads[1] / spreads[0] if spreads[0] > 0 else math.nan


def format_cells(rows: Sequence[Mapping[str, Any]]) -> str:
    """The rows as a table, without the columns that are blank throughout."""

    def text(value: Any) -> str:
        return printable(value) if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.2f}"

    names = [name for name in rows[0] if any(text(row[name]) not in ("-", "untested") for row in rows)]
    return "\n".join(aligned([names, *([text(row[name]) for name in names] for row in rows)]))


def _to_one_eye(cell: Cascade, stimulus: Movie | Gratings | Dots, eye: str) -> Any:
    if isinstance(stimulus, Movie):
        clips: Any = cell.excerpt(stimulus, 0, min(len(stimulus), _PROBE_FRAMES))
        pair = [clips.frames[:, :, 0], torch.full_like(clips.frames[:, :, 0], cell.background)]
        return replace(clips, frames=torch.stack(pair if eye == "left" else pair[::-1], dim=2))
    conditions = stimulus.conditions()[0]
    rows = np.linspace(0, len(conditions) - 1, min(len(conditions), _PROBE_TRIALS)).astype(int)
    # A blank screen is added, since to one eye the dots of a disparity table are all alike.
    columns = conditions[np.append(rows, 0)].columns()
    columns["contrast"][-1] = 0
    return type(stimulus)(**columns | {"eye": np.array(eye)})


def _eyes_apart(stimulus: Movie | Gratings | Dots) -> bool:
    """Whether anything was shown to one eye alone."""
    if isinstance(stimulus, Movie):
        return stimulus.eyes == 2
    return bool((stimulus.eye[stimulus.present] != "both").any())
