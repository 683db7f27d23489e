"""Whether a neuron is fitted well enough for its model to be read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

# Were a constant rate the truth, a model would beat it by this much on new data once in 20 times at most.
_LEAST_GAIN_NATS = math.log(20)
_LEAST_CORRECTED_R = 0.5
_STIMULI = {"movie": "movies", "gratings": "gratings", "dots": "dots"}


def doubts_about(scores: Sequence[Mapping[str, Any]]) -> list[str]:
    """Sentences that say why one neuron's rows of scores are too poor to interpret; none if they are not."""
    if not scores:
        return []
    split = scores[0]["split"]
    if not any(row["spikes"] for row in scores):
        return [f"It has no spikes in the {split} data, so nothing shows whether its model is right."]
    gains = [row["bits_per_spike"] * row["spikes"] * math.log(2) for row in scores]
    doubts = []
    if not sum(gain for gain in gains if math.isfinite(gain)) >= _LEAST_GAIN_NATS:
        doubts.append(f"Its model predicts the {split} data no better than a constant rate could by chance.")
    for row in scores:
        if row["noise_corrected_r"] < _LEAST_CORRECTED_R:
            doubts.append(
                f"On {_STIMULI[row['stimulus']]} its noise-corrected r is {row['noise_corrected_r']:.2f}: "
                "the model explains under a quarter of the response that repeats."
            )
    return doubts
