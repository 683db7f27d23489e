"""Bootstrap intervals on a run's tuning and parameters, for the quantities whose intervals hold up."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtnet._files import PathLike
from mtnet.analysis.scores.quality import doubts_about
from mtnet.analysis.tuning.measures import (
    direction_verdict,
    expected_pattern_index,
    measure_direction,
    measure_speed,
    pattern_rates,
)
from mtnet.analysis.tuning.probes import Probe, probe_each, speed_span, with_known_scale
from mtnet.analysis.tuning.responders import Responder, model_responder
from mtnet.data.predictions import length_unit_of
from mtnet.errors import InputError, require_count, warnings_ignored
from mtnet.fitting.hardware.threads import thread_policy
from mtnet.models import Cascade
from mtnet.models.devices import Device, full_float32
from mtnet.report.later_results import save_later_result
from mtnet.report.page import write_report
from mtnet.runs.finished.refits import refits
from mtnet.runs.finished.reopen import DataSource, Run, reopen

LEVEL = 0.9
# By experiment, the quantities whose intervals held the truth 80-97% of the time in benchmarks/intervals.py.
# A bootstrap sees sampling noise, not the model's misfit, and for the other quantities misfit is the larger.
# The papers' models were checked on neurons drawn from them, and the others on neurons outside their family.
CALIBRATED = {
    "natural_movies": ("direction",),
    "gratings": ("direction",),
    "dots": ("direction", "speed"),
    "rust2006": (
        *("direction", "pattern_index", "channels.concentration"),
        *("normalization.semisaturation", "normalization.tuned_share", "output.gain"),
    ),
    "zaharia2019": (
        *("direction", "speed", "pattern_index", "tuning.direction", "tuning.concentration"),
        *("tuning.temporal_frequency", "tuning.temporal_width", "tuning.transition", "power.exponent"),
        *("normalization.semisaturation", "normalization.floor", "normalization.steepness"),
        *("output.gain", "output.baseline"),
    ),
}
# Refits hold a movie model's many filters fixed, and so miss a part of its error. The factor was set on
# seeds 0 and 1 of the benchmark and checked on others, all with a small screen and bank.
_WIDENING = {"natural_movies": 1.5}
# Fewer have no 5th and 95th percentile.
_MIN_RESAMPLES = 20


class Estimates(NamedTuple):
    """One quantity for each output of a model, and the ``bounds`` that it cannot pass."""

    values: np.ndarray
    unit: str
    bounds: tuple[float, float] = (-math.inf, math.inf)


@thread_policy()
@full_float32()
def intervals(
    run: PathLike,
    *,
    resamples: int = 20,
    seed: int = 0,
    data: DataSource = None,
    progress: bool = True,
    device: Device = "auto",
) -> list[dict[str, Any]]:
    """90% intervals from refits to resampled trials, or to resampled seconds of a movie.

    The rows are also saved as intervals.csv in the run's folder, and shown in its report.

    Args:
        run: the run's folder.
        resamples: refits of each neuron.
        seed: for the resampling.
        data: the run's recording or its path, if that has moved or was never saved.
        progress: say which neurons are being refitted.
        device: "cpu", "cuda" or "cuda:N"; by default a GPU if there is one, whatever the run was made on.

    Returns:
        Rows of ``neuron``, ``quantity``, ``unit``, ``estimate``, ``low``, ``high`` and ``level``. A neuron
        that is fitted too poorly to interpret has none.
    """
    require_count("resamples", resamples, least=_MIN_RESAMPLES)
    require_count("seed", seed, least=0)
    opened = reopen(run, data, device)
    experiment = opened.model.about["experiment"]
    if experiment not in CALIBRATED:
        raise InputError(
            f"Intervals for experiment={experiment} have not been shown to hold the truth as often as they "
            f"claim, so none are given. They exist for: {', '.join(CALIBRATED)}."
        )
    found = [row for _, own in every_interval(opened, resamples, seed, progress) for row in own]
    rows = [row for row in found if row["quantity"] in CALIBRATED[experiment]]
    if not rows:
        raise InputError(
            f"No neuron in {opened.folder} is fitted well enough, and to stimuli varied enough, to give its "
            f"{' or '.join(CALIBRATED[experiment][:3])}. Its report says why."
        )
    save_later_result(opened.folder, "intervals", opened.model, rows)
    write_report(opened.folder, opened.model, opened.recording)
    return rows


def every_interval(
    run: Run, resamples: int, seed: int, progress: bool
) -> Iterator[tuple[Probe, list[dict[str, Any]]]]:
    """Yield each well-fitted neuron's probe and rows, for all quantities, whether ``CALIBRATED`` or not."""
    model, scores = run.model, run.model.about["scores"]
    doubted = [bool(doubts_about([row for row in scores if row["neuron"] == name])) for name in model.neurons]
    columns = np.flatnonzero(~np.array(doubted) & (run.recording.totals("train")[0] > 0)).tolist()
    if not columns:
        return
    length = length_unit_of(model)
    probes, widening = list(probe_each(model, run.recording)), _WIDENING.get(model.about["experiment"], 1)
    for column, refitted in zip(columns, refits(run, columns, resamples, seed, progress), strict=True):
        single, probe = probes[column]
        estimates, spreads = (
            quantities_of(one, probe, length) for one in (single, with_known_scale(refitted))
        )
        selective, rows = direction_verdict(probe).selective, []
        for name, estimate in estimates.items():
            value = float(estimate.values[0])
            low, high = interval(value, spreads[name].values, name == "direction", estimate.bounds)
            if name == "direction":
                offsets = np.clip(widening * (np.array([low, high]) - value), -180, 180)
                low, high = (value + offsets).tolist()
            # ``selective`` is None if the probe cannot tell; a preferred speed is then still given.
            is_untuned = selective is False if name == "speed" else not selective
            no_preference = is_untuned and name in ("direction", "speed", "pattern_index")
            # A speed at the end of the range is no peak, and its refits would all agree on it.
            at_edge = name == "speed" and np.isclose(value, speed_span(probe) or 0, rtol=1e-3).any()
            # A parameter that sits on its bound has no interval about it.
            if low < value < high and not (no_preference or at_edge):
                labels = {"neuron": model.neurons[column], "quantity": name, "unit": estimate.unit}
                rows.append(labels | {"estimate": value, "low": low, "high": high, "level": LEVEL})
        yield probe, rows


def tuning_of(respond: Responder, probe: Probe, length: str = "deg") -> dict[str, Estimates]:
    """The direction, speed and pattern index of each output, as far as the probe measures them."""
    # A plaid's components may be fainter than any grating that the model was fitted to.
    with warnings_ignored():
        found = {"speed": Estimates(measure_speed(respond, probe), f"{length}/s", (0, math.inf))}
        if len(probe.directions) > 2:
            found = {"direction": Estimates(measure_direction(respond, probe)[0], "deg")} | found
        if (rates := pattern_rates(respond, probe)) is not None:
            found["pattern_index"] = Estimates(expected_pattern_index(rates).index, "")
    return found


def quantities_of(model: Cascade, probe: Probe, length: str = "deg") -> dict[str, Estimates]:
    """``tuning_of`` the model, and its fitted parameters that have one value an output."""
    found = tuning_of(model_responder(model), probe, length)
    own = [
        part for stage in (*model.chain(), model.noise) if stage.counts_neurons for part in stage.modules()
    ]
    for name, quantity in model.quantities().items():
        if quantity.raw.requires_grad and quantity.raw.shape == (len(model.neurons),) and quantity in own:
            ends = quantity.step * np.array([quantity.lowest, quantity.highest])
            low, high = (np.exp(ends) if quantity.log else ends).tolist()
            found[name] = Estimates(quantity().detach().cpu().double().numpy(), quantity.unit, (low, high))
    return found


def interval(
    estimate: float,
    refitted: np.ndarray,
    circular: bool = False,
    bounds: tuple[float, float] = (-math.inf, math.inf),
) -> tuple[float, float]:
    """The refits' 5th and 95th percentiles, widened for their bias; NaN if many refits have no value.

    Refits may all lie to one side of the estimate. So each limit is also at least as far from the estimate as
    its percentile is from their median, in ratio if the quantity is positive. The limits of a direction,
    which is ``circular``, lie on either side of it even if that is past 0 or 360.
    """
    values = refitted[np.isfinite(refitted)]
    if len(values) < LEVEL * len(refitted) or not math.isfinite(estimate):
        return math.nan, math.nan
    if circular:
        values = estimate + (values - estimate + 180) % 360 - 180
    # Of n values the k-th is taken as the k / (n + 1) quantile; NumPy's default is too narrow for small n.
    ends = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
    median = np.median(values)
    in_ratio = bounds[0] >= 0 and min(ends[0], estimate) > 0
    recentred = ends * estimate / median if in_ratio else ends + estimate - median
    low, high = np.clip([min(ends[0], recentred[0]), max(ends[1], recentred[1])], *bounds)
    # Single precision puts a parameter that is on its bound just inside it.
    on_bound = np.isclose(estimate, bounds, rtol=1e-5, atol=0).any()
    return (math.nan, math.nan) if on_bound else (float(low), float(high))
