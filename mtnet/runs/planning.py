"""Making a run's plan: every automatic decision, taken once and from the training data alone."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mtnet._text import pluralize
from mtnet.analysis.scores.held_out import neurons_with_too_little
from mtnet.data.outliers import mask_outliers, outlier_limits
from mtnet.data.recording import Recording
from mtnet.errors import require_count, warn, warnings_ignored
from mtnet.fitting.gradient.schedule import planned_schedule
from mtnet.fitting.hardware.placement import placement_of
from mtnet.fitting.monitor import require_one_process
from mtnet.layers import GaborBank
from mtnet.models import Cascade
from mtnet.preprocessing.calcium import needs_linear_model
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.framing import choose_framing, why_no_field_search
from mtnet.preprocessing.initialization import choose_model_keys
from mtnet.preprocessing.lost_units import find_lost_units
from mtnet.preprocessing.observation import observation_options
from mtnet.preprocessing.plan import Plan, as_ranges
from mtnet.preprocessing.splits import condition_keys, validation_rows
from mtnet.preprocessing.template_search import search_with_templates, why_no_template_search
from mtnet.runs.building import build_member, ensemble_size, fit_context, without_test
from mtnet.runs.config import Config, compose_config, read_flag, uses_method

_DEFAULT_FOLDS = 5
# A fit to trials costs about as much as filtering each distinct stimulus, at every step.
_MAX_CHEAP_CONDITIONS = 200
# The linear model overfits short traces if it takes the cascade's number of steps.
_LINEAR_STEPS = 100


def plan_fit(
    recording: Recording, config: Config, resumed: Plan | None = None, fields: Fields | None = None
) -> Plan:
    """Decide how ``recording`` is to be fitted. No test response is read.

    A run that goes on keeps its ``resumed`` plan, but for its folds and schedule. Given ``fields`` take the
    place of a search.
    """
    require_count("seed", config["seed"], least=0)
    ensemble_size(config)  # An impossible ensemble is refused before the slow steps.
    plan = resumed or _plan_data(recording, config, fields)
    # The splits and the schedule depend on the model's size. Its warnings come when it is built to fit.
    with warnings_ignored():
        model = build_member(plan.apply(recording), plan, config, config["seed"])
    if resumed is None:
        plan = _plan_validation(plan, recording, model)
    method = planned_config(config, plan)["method"]
    schedule = planned_schedule(model, plan.apply(recording), fit_context(config), method)
    return replace(_plan_folds(plan, recording, config), bank=_bank_size(model), schedule=schedule)


def planned_config(config: Config, plan: Plan) -> Config:
    """The config with the method's keys that the plan has chosen."""
    return config | {"method": config["method"] | plan.method_keys}


def with_outcome(plan: Plan, model: Cascade) -> Plan:
    """The plan with what the fit has chosen and skipped; for an ensemble, what its first member has."""
    fit = model.about.get("members", [model.about])[0].get("fit", {})
    if plan.observation and not fit:
        reason = "the method did not fit it, as the gradient fit does"
        plan = replace(plan, skipped=plan.skipped | {"observation_model": reason})
        if plan.observation.keys() - {"drift_bins", "duration"}:
            warn(
                "This method did not fit the covariates, spike history, indicator or bins of the responses, "
                "so it may have ignored them. Use method=gradient, or call its function from your own."
            )
    return replace(
        plan,
        schedule=fit.get("schedule", plan.schedule),
        skipped=plan.skipped | fit.get("skipped", {}),
        stopped=fit.get("stopped"),
        per_neuron=fit.get("per_neuron", {}),
    )


def with_second_search(plan: Plan, recording: Recording, model: Cascade, config: Config) -> Plan:
    """The plan with the ``fields`` that the fitted model finds for neurons whose window was a guess."""
    fields = Fields.from_values(plan.fields)
    if not (fields and plan.windows) or fields.by_template.any():
        return plan
    masked = plan.mask(recording)
    missing = np.flatnonzero(~fields.found & (masked.totals("train")[0] != 0))
    if not len(missing):
        return plan
    is_distributed = placement_of(config["trainer"]).processes > 1
    if reason := "it runs in one process only" if is_distributed else why_no_template_search(model, fields):
        return replace(plan, skipped=plan.skipped | {"second_field_search": reason})
    if config["progress"]:
        print(f"Searching again for the fields of {pluralize(len(missing), 'neuron')}.", flush=True)
    return replace(plan, fields=search_with_templates(model, masked, fields, missing).as_values())


def memory_seconds(model: Cascade, frame_rate: float | None) -> float:
    """The seconds for which a frame affects the model's responses; 0 if there are no movies."""
    return (model.history(frame_rate) + model.lead(frame_rate)) / frame_rate if frame_rate else 0.0


def _plan_data(recording: Recording, config: Config, fields: Fields | None) -> Plan:
    """The decisions that need no model: masks, frame, windows, latencies and the observation model."""
    has_movies = any(block.kind == "movie" for block in recording.blocks_in("train"))
    limits = outlier_limits(recording) if read_flag(config, "mask_outliers") else {}
    drift = read_flag(config, "drift") and has_movies
    plan = Plan(
        outlier_limits=limits,
        outliers=mask_outliers(without_test(recording), limits)[1],
        detrend=drift and recording.blocks[0].continuous,
        drift=drift,
        seed=config["seed"],
        validation_fraction=config["data"]["validation_fraction"],
    )
    plan = replace(plan, lost_units=find_lost_units(plan.mask(recording)))

    skipped, search = {}, read_flag(config, "find_fields") and has_movies
    if search and (reason := why_no_field_search(recording, config)):
        skipped["field_search"], search = reason, False
    plan = replace(plan, **choose_framing(plan.mask(recording), config, search, fields))
    if plan.fields or config["init_from"] is not None:
        keys = choose_model_keys(plan, config, compose_config([])["model"], recording.blocks[0].continuous)
        plan = replace(plan, model_keys=keys)

    data = plan.apply(recording)
    observation = observation_options(config, data)
    if plan.drift and not plan.detrend and "drift_bins" not in observation:
        skipped["drift"] = "it needs method=gradient, and movies long enough to tell it from noise"
    plan = replace(plan, observation=observation, skipped=skipped)
    if read_flag(config, "linear_if_short") and recording.blocks[0].continuous:
        return _plan_linear_model(plan, data, config)
    return plan


def _plan_linear_model(plan: Plan, data: Recording, config: Config) -> Plan:
    """Give short traces of linear cells the linear model, unless the user asked for a particular one."""
    defaults = compose_config([])
    edited = config.get("stage_edits") or config["freeze"] or config["init_from"]
    if edited or config["model"] != defaults["model"] or not needs_linear_model(data, plan.background):
        return plan
    if plan.validation_fraction == defaults["data"]["validation_fraction"]:
        # So few validation frames would stop the fit at random; the model's priors do that job.
        plan = replace(plan, validation_fraction=0.0)
    if config["method"].get("total_steps") == defaults["method"]["total_steps"]:
        plan = replace(plan, method_keys={"total_steps": _LINEAR_STEPS})
    return replace(plan, linear=True)


def _plan_validation(plan: Plan, recording: Recording, model: Cascade) -> Plan:
    """Choose the validation rows, and the gap after each cut that keeps them apart from training."""
    gap = memory_seconds(model, plan.frame["frame_rate"] if plan.frame else None)
    masks = validation_rows(plan.mask(recording).blocks, plan.validation_fraction, gap, plan.seed)
    return replace(plan, gap=gap, validation=as_ranges(masks))


def _plan_folds(plan: Plan, recording: Recording, config: Config) -> Plan:
    """Take ``data.folds``; if it is unset, cross-validate where too little is held out and fits are cheap."""
    unjudged, folds = len(neurons_with_too_little(plan.split(recording))), config["data"].get("folds")
    skipped = {step: reason for step, reason in plan.skipped.items() if step != "cross_validation"}
    if folds:
        require_one_process(fit_context(config), f"data.folds={folds}")
        # Too many folds should stop the run now, not after the main fit.
        plan.fold_numbers(recording, folds)
    elif folds is None and unjudged:
        if reason := _why_no_automatic_folds(plan, recording, config):
            problem = f"too little is held out for {pluralize(unjudged, 'neuron')}"
            skipped["cross_validation"] = f"{problem}, but {reason}"
        else:
            folds = _DEFAULT_FOLDS
    return replace(plan, folds=folds or None, too_little_held_out=unjudged, skipped=skipped)


def _why_no_automatic_folds(plan: Plan, recording: Recording, config: Config) -> str:
    """The reason not to cross-validate a run that did not ask for it; empty if there is none."""
    blocks = recording.blocks_in("train", "validation")
    rows = Counter[str]()
    for block in blocks:
        rows[block.kind] += len(block.stimulus)
    if max(rows.values()) < 2 * _DEFAULT_FOLDS:
        return "there are too few trials to divide"
    # The binocular method fits several circuits to each neuron in turn.
    is_small = plan.linear or (
        "movie" not in rows
        and not uses_method(config, "binocular")
        and len({key for block in blocks for key in condition_keys(block)}) <= _MAX_CHEAP_CONDITIONS
    )
    is_cheap = is_small and config.get("ensemble", 1) == placement_of(config["trainer"]).processes == 1
    return "" if is_cheap else f"more fits would be slow; data.folds={_DEFAULT_FOLDS} makes them"


def _bank_size(model: Cascade) -> dict[str, Any]:
    bank = model.chain()[0]
    if not isinstance(bank, GaborBank):
        return {}
    channels, directions, scales = bank.shape
    sites = sum(rows * columns for rows, columns, _ in bank.grids)
    return {"directions": directions, "channels": channels, "scales": scales, "sites": sites}
