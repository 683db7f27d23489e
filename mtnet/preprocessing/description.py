"""A plan in a few lines of text, each with the config key that changes it."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mtnet._text import join_names, pluralize, printable
from mtnet.data.recording import Recording
from mtnet.data.traces import BASELINE_SECONDS
from mtnet.preprocessing.calcium import MIN_CASCADE_SAMPLES
from mtnet.preprocessing.plan import Plan
from mtnet.stimuli.movie import Geometry


class Decision(NamedTuple):
    """One printed line: what was decided about ``topic``, and the ``key`` that changes it."""

    topic: str
    text: str
    key: str = ""


def describe_plan(plan: Plan, data: Recording) -> str:
    """What is decided before the fit. ``data`` is the result of ``plan.apply``."""
    decisions = [*_splits(plan, data), *_masks(plan), *_framing(plan), *_model(plan)]
    decisions += [*_schedule(plan), *_skipped(plan)]
    return _table("Plan", decisions)


def describe_outcome(plan: Plan, before: Plan) -> str:
    """What the fit has added to the plan as it stood ``before``; empty if nothing."""
    decisions = [] if plan.schedule == before.schedule else list(_schedule(plan))
    if plan.stopped:
        decisions.append(Decision("stopped", plan.stopped))
    for choice, values in plan.per_neuron.items():
        tally = Counter(map(_as_text, values)).most_common()
        text = join_names((f"{value} for {pluralize(count, 'neuron')}" for value, count in tally), 4)
        decisions.append(Decision(choice.replace("_", " "), text))
    decisions += [line for line in _skipped(plan) if line not in _skipped(before)]
    return _table("Chosen by the fit", decisions) if decisions else ""


def _table(heading: str, decisions: list[Decision]) -> str:
    width = max(len(decision.topic) for decision in decisions)
    lines = [f"  {topic:{width}}  {text}" + f"  [{key}]" * bool(key) for topic, text, key in decisions]
    return "\n".join([heading, *map(printable, lines)])


def _splits(plan: Plan, data: Recording) -> Iterator[Decision]:
    if not data.blocks_in("validation"):
        text = "none" + "; the linear model's priors take the place of early stopping" * plan.linear
    elif plan.validation == {}:
        text = "the recording's own validation blocks"
    elif plan.validation is None:
        text = "as when the run began"
    else:
        rules = {
            f"stretches of movie by content, with {plan.gap:.2f} s left out after each cut"
            if block.kind == "movie"
            else "trials stratified by condition"
            for block in data.blocks_in("validation")
        }
        text = f"{plan.validation_fraction:.0%} of each neuron's data: {' and '.join(sorted(rules))}"
    yield Decision("validation", text, "data.validation_fraction")
    if plan.folds:
        few = f": too little is held out for {pluralize(plan.too_little_held_out, 'neuron')}"
        text = f"{plan.folds} more fits, for cross-validated scores" + few * bool(plan.too_little_held_out)
        yield Decision("folds", text, "data.folds")


def _masks(plan: Plan) -> Iterator[Decision]:
    if plan.outliers:
        counts = join_names((f"{row['count']} in {row['name']}" for row in plan.outliers), 4)
        yield Decision("outliers", f"extreme values left out: {counts}", "mask_outliers")
    if plan.detrend:
        text = f"each trace's offset and drift are subtracted (local regression, SD {BASELINE_SECONDS:g} s)"
        yield Decision("baseline", text, "drift")
    if plan.lost_units:
        spans = (f"{row['neuron']} ({row['start']:.0f}-{row['stop']:.0f} s)" for row in plan.lost_units)
        yield Decision("lost units", f"left out while silent: {join_names(spans, 4)}", "drift")


def _framing(plan: Plan) -> Iterator[Decision]:
    if plan.fields:
        sizes = plan.fields["size"]
        found = sum(size is not None for size in sizes)
        text = f"found for {found} of {pluralize(len(sizes), 'neuron')}"
        if second := sum(plan.fields.get("by_template", [])):
            text += f", {second} of them by a second search after a first fit"
        yield Decision("fields", text, "find_fields")
    if plan.frame:
        place = "the whole screen"
        if plan.windows:
            windows = pluralize(len(set(map(tuple, plan.windows["centres"]))), "window")
            place = f"{windows} on a screen of {Geometry(**plan.windows['screen'])}"
        yield Decision("frame", f"{Geometry(**plan.frame)}; {place}", "find_fields")
    if late := [delay for delay in plan.delays if delay]:
        text = f"the readout of {pluralize(len(late), 'neuron')} starts up to {1000 * max(late):.0f} ms later"
        yield Decision("latencies", text, "find_fields")


def _model(plan: Plan) -> Iterator[Decision]:
    """Yield the decisions about the model: its kind, its sizes and its observation model."""
    options = plan.observation
    if plan.linear:
        reason = (
            f"the cells are linear, and under {MIN_CASCADE_SAMPLES:,} samples cannot constrain the cascade"
        )
        yield Decision("model", f"linear-nonlinear, since {reason}", "linear_if_short")
    if changed := [
        f"{section}.{key} {_as_text(value)}"
        for section, values in plan.model_keys.items()
        for key, value in values.items()
    ]:
        yield Decision("model", f"suited to the fields: {', '.join(changed)}", "find_fields")
    if "drift_bins" in options:
        yield Decision("drift", f"a slow gain for each neuron, in {options['drift_bins']} time bins", "drift")
    if "covariates" in options:
        yield Decision("covariates", join_names(options["covariates"]))
    if "history_lags" in options:
        yield Decision("spike history", pluralize(options["history_lags"], "lag"), "spike_history")
    if "indicator" in options:
        sign = "dimming" if options.get("indicator_sign") == -1 else "brightening"
        text = f"a kernel of {options['indicator']:g} s, {sign} with activity"
        yield Decision("indicator", text, "indicator_window, indicator_sign")
    if plan.bank:
        sizes = (pluralize(size, name.removesuffix("s")) for name, size in plan.bank.items())
        yield Decision("bank", ", ".join(sizes), "model.bank")


def _schedule(plan: Plan) -> Iterator[Decision]:
    if schedule := plan.schedule:
        epochs, steps = pluralize(schedule["epochs"], "epoch"), pluralize(schedule["steps_per_epoch"], "step")
        text = f"up to {epochs} of {steps}, at a learning rate of {schedule['learning_rate']:g}"
        yield Decision("schedule", text, "trainer.max_epochs, method.learning_rate")
        if schedule["front_end_epochs"] < schedule["epochs"]:
            text = f"learns for {pluralize(schedule['front_end_epochs'], 'epoch')}, and is then frozen"
            yield Decision("front end", text, "method.front_end_every")


def _skipped(plan: Plan) -> list[Decision]:
    return [Decision("skipped", f"{step.replace('_', ' ')}: {why}") for step, why in plan.skipped.items()]


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
