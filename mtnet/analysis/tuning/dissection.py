"""The plaid matrix at each stage of a Rust model (Rust et al. 2006, Fig. 8)."""

import numpy as np
import torch

from mtnet.layers.formulas.von_mises import rust_stages
from mtnet.models import Cascade
from mtnet.stimuli.protocols import plaid_matrix


@torch.no_grad()
def dissect(model: Cascade) -> dict[str, np.ndarray]:
    """Surfaces of shape (first direction, second direction, neurons), in steps of 30 degrees from 0.

    Fig. 8a-e: ``v1`` is the linear response of the channel with the largest weight, ``v1_normalized``
    its output, ``excitation`` the MT input through the positive weights, ``drive`` that through all
    weights, and ``rate`` the response in spikes/s. Fig. 8f: ``raw_excitation`` and ``raw_drive`` are
    the same inputs without normalization, and ``divisor`` is the normalization's denominator, averaged
    over the channels by their positive weights.
    """
    channels, normalization, readout = rust_stages(model.chain())
    frequencies = (
        channels.valid_ranges.get(name, (1.0,))[0] for name in ("spatial_frequency", "temporal_frequency")
    )
    plaids = plaid_matrix(*frequencies)
    activity = channels(plaids)
    by_stage = activity.values, normalization(activity).values, normalization.divisor(activity.values)
    # Each is (plaids, neurons, channels).
    energy, normalized, divisor = (values[:, 0, 0, ..., 0].cpu().numpy() for values in by_stage)
    weights = readout.weights().cpu().numpy()
    positive, strongest = weights.clip(0), (slice(None), np.arange(len(weights)), weights.argmax(1))
    surfaces = {
        "v1": np.sqrt(energy[strongest]),
        "v1_normalized": normalized[strongest],
        "excitation": (normalized * positive).sum(-1),
        "drive": (normalized * weights).sum(-1),
        "rate": model.predict(plaids),
        "raw_excitation": (energy * positive).sum(-1),
        "raw_drive": (energy * weights).sum(-1),
        "divisor": (divisor * positive).sum(-1) / np.where(positive.any(1), positive.sum(1), np.nan),
    }
    return {name: surface.reshape(12, 12, -1) for name, surface in surfaces.items()}
