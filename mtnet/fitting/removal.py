"""Taking one mechanism out of an unfitted model."""

from typing import Any

from mtnet.layers import BinocularMixing, FactoredReadout, Normalization, Opponency
from mtnet.layers.formulas.disparity import DisparityEnergy
from mtnet.layers.formulas.separable import TemporalNormalization
from mtnet.layers.formulas.von_mises import ChannelNormalization
from mtnet.layers.switched import FrameNormalization, GlobalNormalization
from mtnet.models import Cascade
from mtnet.models.separate import split_cells

# The values at which a stage does nothing. It stays in the model, since fitting methods look stages up.
_NEUTRAL: dict[type, dict[str, dict[str, float]]] = {
    Normalization: {"normalization": {"tuned": 0.0, "untuned": 0.0, "local": 0.0}},
    ChannelNormalization: {"normalization": {"semisaturation": 1.0, "tuned_share": 0.0}},
    Opponency: {"opponency": {"strength": 0.0}},
    BinocularMixing: {"mixing": {"dominance": 1.0}},
    DisparityEnergy: {
        "normalization": {"tuned": 0.0, "untuned": 0.0, "interocular": 0.0},
        "opponency": {"opponency": 0.0},
        "mixing": {"dominance": 1.0},
    },
}
# Stages with no such values.
_DROPPED: dict[type, str] = {
    TemporalNormalization: "normalization",
    GlobalNormalization: "normalization",
    FrameNormalization: "luminance",
}


def mechanisms_of(model: Cascade) -> list[str]:
    """The mechanisms that the model has and could do without, in the order in which they act."""
    found = []
    for stage in (stage for cell in split_cells(model) for stage in cell.stages.values()):
        found += [name for name in _NEUTRAL.get(type(stage), {}) if not _is_off(stage, name)]
        found += [_DROPPED[type(stage)]] if type(stage) in _DROPPED else []
        found += ["surround"] if isinstance(stage, FactoredReadout) and stage.surround is not None else []
    return list(dict.fromkeys(found))


def remove_mechanism(model: Cascade, name: str) -> None:
    """Switch it off in place, so that fitting cannot bring it back."""
    for cell in split_cells(model):
        for key, stage in list(cell.stages.items()):
            for quantity, value in _neutral_values(stage, name):
                quantity.set(value)
                quantity.requires_grad_(False)
            if _DROPPED.get(type(stage)) == name:
                del cell.stages[key]
            if name == "surround" and isinstance(stage, FactoredReadout):
                stage.surround, stage.options = None, stage.options | {"surround": False}


def _neutral_values(stage: Any, name: str) -> list[tuple[Any, float]]:
    values = _NEUTRAL.get(type(stage), {}).get(name, {})
    return [(getattr(stage, key), value) for key, value in values.items() if hasattr(stage, key)]


def _is_off(stage: Any, name: str) -> bool:
    return all(
        not quantity.raw.requires_grad and (quantity() - value).abs().max() < 1e-4
        for quantity, value in _neutral_values(stage, name)
    )
