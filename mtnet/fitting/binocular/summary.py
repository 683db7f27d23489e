"""The table of each neuron's binocular properties, with NaN for what the stimuli cannot determine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from mtnet._text import format_table, printable
from mtnet.analysis.scores.statistics import MIN_GAIN_NATS
from mtnet.data.recording import Block
from mtnet.fitting.binocular.order import CircuitChoice
from mtnet.layers.chain import drive_of
from mtnet.layers.signals import Clips, Input
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings, Movie

# An estimate of opponency, which runs from 0 to 1, with a larger SD than this is mostly the prior's.
_MAX_OPPONENCY_SD = 0.25
# Gratings at least this far apart count as opposite; plaids of 120 degrees do not constrain opponency.
_OPPOSED_DEGREES = 140.0
# An eye with less than this fraction of the other's drive has no meaningful preferred direction.
_MIN_EYE_BALANCE = 0.1
_PROBE_FRAMES, _PROBE_TRIALS = 1024, 512


def describe_cell(
    choice: CircuitChoice, blocks: Sequence[Block], error: float = math.nan, misfit: float = 1.0
) -> dict[str, Any]:
    """One row of ``about["binocular"]``; docs/binocular.md explains its fields.

    Args:
        choice, blocks: the fitted neuron and its training data.
        error: the SD of its opponency: NaN where there is none, as for movies, which constrain it poorly.
        misfit: how many times the variance of its residuals exceeds the noise; evidence is divided by it.
    """
    cell, values = choice.cell, choice.cell.physiology()
    stages = list(cell.stages)
    mixing_first = "mixing" in stages and stages.index("mixing") < stages.index("opponency")
    evidence = choice.evidence / misfit
    order = "mixing_first" if mixing_first else "opponency_first"
    if math.isnan(evidence):
        order = "untested"
    elif evidence <= MIN_GAIN_NATS:
        order = "undecided"
    dominance = float(values["mixing.dominance"]) if mixing_first and order != "undecided" else math.nan
    opponency = float(values.get("opponency.strength", values.get("disparity.opponency", math.nan)))
    if not any(_has_opposite_gratings(block.stimulus) for block in blocks):
        error = math.nan
    elif choice.rival and order == "undecided":
        # The other order may be right, and may need quite another opponency.
        error = math.hypot(error, choice.rival.physiology()["opponency.strength"] - opponency)
    directions = min(_monocular_directions(blocks, eye) for eye in ("left", "right"))
    balance = eye_balance(cell, blocks) if directions else math.nan
    turn = math.nan
    if "readout.turn" in values and directions > 2 and _MIN_EYE_BALANCE < balance < 1 / _MIN_EYE_BALANCE:
        turn = (values["readout.turn"].item() + 90) % 360 - 90
    return {
        "neuron": cell.neurons[0],
        "circuit": "motion" if "mixing" in stages else "disparity",
        "order": order,
        "evidence": evidence,
        "opponency": opponency if error < _MAX_OPPONENCY_SD else math.nan,
        "opponency_error": error,
        "dominance": dominance,
        "balance": balance,
        "turn": turn,
    }


@torch.no_grad()
def eye_balance(cell: Cascade, blocks: Sequence[Block]) -> float:
    """Return how strongly the right eye drives a one-neuron model, relative to the left.

    It is the ratio of the SDs of the readout's output when the same stimuli go to one eye alone. With
    streams that are alike it equals (1 - b + A_R b) / (b + A_R (1 - b)).
    """
    stimulus = max((block.stimulus for block in blocks), key=len)
    deviations = []
    for eye in ("left", "right"):
        signal = drive_of(cell.stages, _to_one_eye(cell, stimulus, eye))
        drive = signal.centre if isinstance(stimulus, Movie) else signal.centre.mean(1)
        deviations.append(float(drive.std()))
    return deviations[1] / deviations[0] if deviations[0] > 0 else math.nan


def format_cells(rows: Sequence[Mapping[str, Any]]) -> str:
    """The rows as a table, without the columns that are blank throughout."""

    def text(value: str | float) -> str:
        if isinstance(value, str):
            return printable(value)
        return "-" if math.isnan(value) else f"{value:.2f}"

    names = [name for name in rows[0] if any(text(row[name]) not in ("-", "untested") for row in rows)]
    return "\n".join(format_table([names, *([text(row[name]) for name in names] for row in rows)]))


def _to_one_eye(cell: Cascade, stimulus: Movie | Gratings | Dots, eye: str) -> Input:
    """Return a sample of the stimulus, shown to ``eye`` while the other eye sees a blank screen."""
    if isinstance(stimulus, Movie):
        clips = cast(Clips, cell.excerpt(stimulus, 0, min(len(stimulus), _PROBE_FRAMES)))
        pair = [clips.frames[:, :, 0], torch.full_like(clips.frames[:, :, 0], cell.background)]
        return replace(clips, frames=torch.stack(pair if eye == "left" else pair[::-1], dim=2))
    conditions = stimulus.conditions()[0]
    rows = np.linspace(0, len(conditions) - 1, min(len(conditions), _PROBE_TRIALS)).astype(int)
    # A blank screen is added, since to one eye the dots of a disparity table are all alike.
    columns = conditions[np.append(rows, 0)].columns()
    columns["contrast"][-1] = 0
    return type(stimulus)(**columns | {"eye": np.array(eye)})


def _monocular_directions(blocks: Sequence[Block], eye: str) -> float:
    """How many directions were shown to this eye and not the other; a two-eye movie holds them all."""
    seen: set[float] = set()
    for stimulus in (block.stimulus for block in blocks):
        if not isinstance(stimulus, Movie):
            seen.update(stimulus.direction[stimulus.present & (stimulus.eye == eye)] % 360)
        elif stimulus.eyes == 2:
            return math.inf
    return len(seen)


def _has_opposite_gratings(stimulus: Movie | Gratings | Dots) -> bool:
    """Whether an eye saw nearly opposite gratings at once; if not, negative weights mimic opponency."""
    if not isinstance(stimulus, Gratings):
        return False
    seen = stimulus.seen_by_eyes() & stimulus.present[..., None]
    together = (seen[:, :, None] & seen[:, None]).any(-1)
    apart = np.abs((stimulus.direction[:, :, None] - stimulus.direction[:, None] + 180) % 360 - 180)
    return bool((together & (apart >= _OPPOSED_DEGREES)).any())
