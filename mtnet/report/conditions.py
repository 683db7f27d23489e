"""What a neuron's page says of the experiment's conditions: drift, covariates, history, indicator, window."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from mtnet._text import join_names
from mtnet.data.predictions import unit_of
from mtnet.data.recording import Recording
from mtnet.layers.description import number
from mtnet.models import Cascade
from mtnet.report.panels.field import Extent
from mtnet.report.panels.panel import Axis, Curves, Series
from mtnet.report.table import Entry, word_entry


@torch.no_grad()
def condition_panels(model: Cascade, column: int) -> Iterator[Curves]:
    """Yield the drift, spike history and indicator kernel of the neuron in ``column``, if it has them."""
    observation, rate = model.observation, model.geometry.frame_rate if model.geometry else None
    if observation is None:
        return
    if (drift := observation.drift) is not None:
        time, gain = drift.times(), drift.gain[:, column].cpu().numpy()
        lost = _lost_periods(model, column)
        changed = (
            "It changed by more than chance would." if np.ptp(gain) else "It did not change beyond chance."
        )
        shading = " Shaded: the unit was lost." if lost else ""
        for start, stop in lost:
            gain = np.where((time >= start) & (time < stop), np.nan, gain)
        yield Curves(
            key="drift",
            title="Gain over the experiment",
            caption=f"{changed} Predictions and scores use a gain of 1.{shading}",
            x=Axis("Time in the training movies (s)", shaded=lost),
            y=Axis("Gain"),
            series=[Series("gain", time, gain)],
        )
    if rate and (history := observation.spike_history) is not None:
        factor = history.weight()[column].exp().cpu().numpy()
        yield Curves(
            key="spike-history",
            title="Spike history",
            caption="What one spike multiplies the later rate by. Only the scores that say so use it.",
            x=Axis("Time since the spike (ms)"),
            y=Axis("Factor"),
            series=[Series("factor", 1000 * np.arange(1, len(factor) + 1) / rate, factor)],
        )
    if rate and (indicator := observation.indicator) is not None:
        kernel = indicator_kernel(model, column, rate)
        decay = number(float(indicator.decay()[column]), 2)
        dims = "The signal dims with activity. " if indicator.amplitude[column] < 0 else ""
        cut = " It is cut short: raise indicator_window." if kernel[-1] > 0.1 * kernel.max() else ""
        yield Curves(
            key="indicator",
            title="Indicator kernel",
            caption=f"{dims}It decays with a time constant of {decay} s.{cut}",
            x=Axis("Time (s)"),
            y=Axis("Share of the peak"),
            series=[Series("kernel", (np.arange(len(kernel)) + 0.5) / rate, kernel / kernel.max())],
        )


def rising_with_rate(model: Cascade, recording: Recording) -> Recording:
    """Negate the signal of an indicator that dims, since the tests on responses look for a rise."""
    indicator = model.observation.indicator if model.observation else None
    if indicator is None or not (indicator.amplitude < 0).any():
        return recording
    return recording.with_blocks([block.changed(responses=-block.responses) for block in recording.blocks])


@torch.no_grad()
def indicator_kernel(model: Cascade, column: int, frame_rate: float) -> np.ndarray:
    """Return the (lags,) impulse response of a neuron's calcium indicator, or [1] if there is none."""
    observation = model.observation
    if observation is None or observation.indicator is None:
        return np.ones(1)
    lags = math.ceil(observation.window * frame_rate)
    return observation.indicator.kernel(lags, frame_rate)[column].cpu().numpy()


@torch.no_grad()
def condition_statements(model: Cascade, column: int, length: str) -> Iterator[tuple[str, str]]:
    """Yield (term, sentence) on a neuron's window, losses and covariates. Distances are in ``length``."""
    if model.windows is not None:
        x, y = model.windows.centre[column].tolist()
        yield (
            "Window",
            f"The model's frame is centred at x = {x:.1f} and y = {y:.1f} {length} on the screen. Positions "
            "on this page are measured from there.",
        )
    if _field_found(model, column) is False:
        yield (
            "Field search",
            "It found no receptive field, so the model looks where most other neurons have theirs, which may "
            "be the wrong part of the screen.",
        )
    for start, stop in _lost_periods(model, column):
        yield (
            "Lost unit",
            f"It was all but silent from {start:.0f} to {stop:.0f} s, which was left out. Test data are "
            "scored as they are, so those that were recorded after its loss give poor scores.",
        )
    observation = model.observation
    if observation and (covariates := observation.covariates) is not None:
        deviations, gains = covariates.deviation[column].tolist(), covariates.gain()[column].exp().tolist()
        offsets = (covariates.offset() * covariates.level[:, None])[column].tolist()
        for name, deviation, gain, offset in zip(observation.names, deviations, gains, offsets, strict=True):
            effect = (
                f"A rise of one SD ({number(deviation, 2)}) multiplies the rate by {gain:.2f} and adds "
                f"{offset:.1f} {unit_of(model)}."
            )
            yield (
                f"Covariate: {name}",
                effect if deviation else "It did not vary while this neuron was recorded.",
            )


def condition_entries(model: Cascade, column: int) -> list[Entry]:
    """Whether its receptive field was found, if the model looks at a part of the screen."""
    if (found := _field_found(model, column)) is None:
        return []
    return [word_entry("field_found", "Field found", "yes" if found else "no", in_table=not found)]


def condition_notices(model: Cascade) -> Iterator[str]:
    """What a reader must know of all the neurons."""
    if model.observation and model.observation.indicator is not None:
        yield (
            "The responses are a continuous signal, which does not tell how many spikes there were. The "
            "model's rates are in arbitrary units, from an arbitrary zero, so indices that need a true zero "
            "are not given."
        )
    if behind := {row["neuron"]: row for row in model.about.get("scores", []) if row.get("behind_baseline")}:
        yield (
            f"A simple baseline predicts {len(behind)} of {len(model.neurons)} neurons better than the model "
            f"does, by more than chance: {join_names(behind)}."
        )
    if lost := {row["neuron"] for row in model.about.get("lost_units", [])}:
        yield f"{len(lost)} of {len(model.neurons)} units were lost for a time; see their pages."
    if model.windows is not None:
        yield f"The model sees only the part of the screen ({model.windows.screen}) around each field."


def on_screen(extent: Extent, model: Cascade, column: int) -> Extent:
    """A field that was measured in the neuron's window, as it lies on the whole screen."""
    if model.windows is None:
        return extent
    width, height = model.windows.screen.extent.tolist()
    centre = extent.centre + model.windows.centre[column].tolist()
    return extent._replace(centre=centre, screen=(width, height))


def _field_found(model: Cascade, column: int) -> bool | None:
    fields = model.about.get("plan", {}).get("fields")
    return fields["size"][column] is not None if fields and model.windows is not None else None


def _lost_periods(model: Cascade, column: int) -> list[tuple[float, float]]:
    rows = model.about.get("lost_units", [])
    return [(row["start"], row["stop"]) for row in rows if row["neuron"] == model.neurons[column]]
