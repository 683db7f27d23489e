"""Suiting an unfitted model to the receptive fields and latencies that a plan holds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mtnet.errors import require_count, require_positive
from mtnet.layers import FactoredReadout
from mtnet.layers.subunits.stage import Subunits
from mtnet.models import Cascade
from mtnet.models.checkpoint import load
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.plan import Plan
from mtnet.preprocessing.windows import square_frame
from mtnet.stimuli.movie import Geometry

Sections = dict[str, dict[str, Any]]

# The bank's `sites` and `resolution` were chosen on frames of about so many field sizes a side.
_USUAL_FRAME_IN_SIZES = 4.5
# A pool's place is learned in steps that suit a square of so many field sizes.
_FIELD_EXTENT_IN_SIZES = 2.5
# As in a readout's usual start.
_SURROUND_OVER_CENTRE = 5 / 3
# A linear cell's signal passes through the subunits, and its time course lasts about so many latencies.
# Chosen on validation frames of salamander ganglion cells. For cortical cells the default is long enough.
_WINDOW_IN_LATENCIES = 3.0
# A population gets the small bank if this share of its fields is concentric, and if its windows cover so
# many times the usual frame that the usual bank would be costly.
_MIN_CONCENTRIC_SHARE, _MIN_AREA_FOR_SMALL_BANK = 0.8, 1.5
# Chosen on validation frames of salamander ganglion cells.
_FOR_CONCENTRIC_FIELDS: Sections = {
    "subunits": {"kinds": 4, "window": 0.4, "optional": False},
    "readout": {"own_circuit": False},
}
# So few cycles make the even filter nearly a Gaussian blob, and the odd filter its gradient.
_BLOB_CYCLES_PER_SD = 0.12


def choose_model_keys(
    plan: Plan, config: Mapping[str, Any], defaults: Mapping[str, Any], continuous: bool
) -> Sections:
    """The plan's ``model_keys``: how the config's model is changed to suit the plan's fields and windows.

    ``defaults`` is the default config's model section; a value that the user has changed from it is kept.
    ``continuous`` says that the responses are traces, whose latency is mostly their indicator's.
    """
    keys, fields = config["model"], Fields.from_values(plan.fields)
    if config["init_from"] is not None:
        # An inherited front end needs the layout that it was fitted with.
        return load(config["init_from"]).about.get("plan", {}).get("model_keys", {})
    if not (fields and plan.frame):
        return {}
    # Another kind of model need not know the default one's keys.
    own_defaults = defaults if keys.keys() == defaults.keys() else None
    chosen = _keys_for_windows(plan, fields, keys, own_defaults) if plan.windows else {}
    if own_defaults and keys["subunits"] and fields.linear.any() and not continuous:
        window = round(_WINDOW_IN_LATENCIES * float(np.median(fields.latency[fields.linear])), 2)
        default, subunits = own_defaults["subunits"]["window"], chosen.get("subunits", {})
        if keys["subunits"].get("window") == default and window > subunits.get("window", default):
            chosen["subunits"] = subunits | {"window": window}
    return chosen


def _keys_for_windows(
    plan: Plan, fields: Fields, keys: Mapping[str, Any], defaults: Mapping[str, Any] | None
) -> Sections:
    """Keep the bank's density in a window that holds many fields, or give concentric ones a cheaper bank.

    Without ``defaults``, only the bank's size is changed.
    """
    assert plan.frame and plan.windows
    frame, screen, bank = Geometry(**plan.frame), Geometry(**plan.windows["screen"]), keys["bank"]
    size, axes = float(np.nanmedian(fields.size)), 1 + (min(frame.height, frame.width) > 1)
    usual = square_frame(_USUAL_FRAME_IN_SIZES * size, screen, bank["resolution"])
    area = max(1.0, float(frame.extent.prod() / usual.extent.prod()))
    chosen: Sections = {"bank": {"resolution": round(bank["resolution"] * area ** (1 / axes))}}
    if "sites" in bank:
        require_count("model.bank.sites", bank["sites"])
        chosen["bank"]["sites"] = round(bank["sites"] * area)
    if defaults is None:
        return chosen
    chosen["readout"] = {"field_extent": _FIELD_EXTENT_IN_SIZES * size}
    if "radius" in (keys["normalization"] or {}):
        shrinkage = min(1.0, float(usual.extent.max() / frame.extent.max()))
        chosen["normalization"] = {"radius": keys["normalization"]["radius"] * shrinkage}
    windows = len(set(map(tuple, plan.windows["centres"])))
    is_costly = windows * area >= _MIN_AREA_FOR_SMALL_BANK
    is_concentric = fields.concentric[fields.found].mean() >= _MIN_CONCENTRIC_SHARE
    if is_costly and is_concentric and bank == defaults["bank"] and keys["subunits"]:
        chosen["bank"] = _bank_of_blobs(frame, size * (frame.pixels_per_degree or 1))
        for section, values in _FOR_CONCENTRIC_FIELDS.items():
            unchanged = [key for key in values if keys[section].get(key) == defaults[section][key]]
            chosen[section] = chosen.get(section, {}) | {key: values[key] for key in unchanged}
    return chosen


def model_keys_for(keys: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    """The config's ``model`` section with the plan's changes, and a readout long enough for its delays."""
    keys = dict(keys)
    for section, values in plan.model_keys.items():
        if isinstance(keys.get(section), dict):
            keys[section] = keys[section] | values
    if plan.delays:
        window = require_positive("model.readout.window", keys["readout"]["window"], "seconds")
        keys["readout"] = keys["readout"] | {"window": window + max(plan.delays)}
    return keys


def initialize_from_plan(model: Cascade, plan: Plan) -> None:
    """Start each neuron's pools at its latency and, in a window, at its field. The fit may move them."""
    fields = Fields.from_values(plan.fields)
    if fields and plan.windows:
        fields = fields.measured_from(np.array(plan.windows["centres"]))
        for stage in model.chain():
            if isinstance(stage, Subunits):
                _start_at_fields(stage, fields)
            elif isinstance(stage, FactoredReadout):
                _start_at_fields(stage.centre, fields)
                if stage.surround is not None:
                    _start_at_fields(stage.surround, fields, _SURROUND_OVER_CENTRE)
    if plan.delays and model.geometry:
        for stage in model.chain():
            if isinstance(stage, FactoredReadout):
                _delay_time_courses(stage, np.array(plan.delays) * model.geometry.frame_rate)


def _bank_of_blobs(frame: Geometry, size: float) -> dict[str, Any]:
    """One scale for fields of ``size`` pixels: filters of half a field's SD, set one SD apart."""
    binning = max(1, round(size / 4))
    bins = frame.mean_side / binning
    width, stride = max(0.8, size / 4 / binning), max(2, round(size / 2 / binning))
    rows, columns = (math.ceil(side / binning / stride) for side in (frame.height, frame.width))
    return {
        "directions": 4,
        "temporal_frequencies": 2,
        "resolution": math.ceil(bins),
        "sites": rows * columns,
        "scales": 1,
        "cycles_per_bin": _BLOB_CYCLES_PER_SD / width,
        "cycles_per_sd": _BLOB_CYCLES_PER_SD,
    }


def _start_at_fields(pools: Any, fields: Fields, widening: float = 1.0) -> None:
    """Set ``centre`` and ``width``, each (neurons, pools, 2). An unknown field keeps its broad start."""
    for quantity, values in [
        (pools.centre, fields.centre),
        (pools.width, widening * fields.size[:, None] / 2),
    ]:
        start = torch.from_numpy(values)[:, None]
        quantity.set(torch.where(start.isnan(), quantity().detach(), start))
        quantity.project()


def _delay_time_courses(readout: FactoredReadout, delays: np.ndarray) -> None:
    """Shift the starting time courses of a readout that was built with room for ``delays``, in frames."""
    shifts = torch.from_numpy(delays).round()
    usual_lags = max(2, readout.lags - math.ceil(shifts.max()))
    lags = torch.arange(readout.lags) - shifts[:, None, None]
    shape = torch.exp(-((lags / torch.where(lags < 0, 0.15 * usual_lags, 0.5 * usual_lags)) ** 2))
    for pool in (readout.centre, readout.surround, readout.units):
        if pool is not None:
            pool.when.set((shape / shape.sum(-1, keepdim=True)).where(shape > 1e-6, 0.0))
