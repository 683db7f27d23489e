"""Building the unfitted model that a config and a plan describe, and fitting it by the config's method.

With ``ensemble=N`` the model has N members, which differ in their seeds and share one validation split.
"""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from hydra.utils import get_class

from mtnet.data.recording import Recording
from mtnet.errors import InputError, prefix_errors, require_count
from mtnet.fitting.context import FitContext
from mtnet.fitting.monitor import require_one_process
from mtnet.layers import Stage
from mtnet.models import Cascade
from mtnet.models.checkpoint import inherit_front_end, load
from mtnet.models.ensemble import is_ensemble, join_members, members_of
from mtnet.preprocessing.framing import windows_from_values
from mtnet.preprocessing.initialization import initialize_from_plan, model_keys_for
from mtnet.preprocessing.observation import attach_observation
from mtnet.preprocessing.plan import Plan
from mtnet.runs.config import Config, call_target, uses_method
from mtnet.runs.hardware import scoring_device

_LINEAR_MODEL = {"_target_": "mtnet.fitting.builders.linear.linear_cascade"}
_WHY_NO_ENSEMBLE = {
    "linear": "boosting and ridge give the same fit from every seed",
    "binocular": "the binocular method gives each neuron one circuit, which has no mean",
}
_EDIT_FORMS = (
    "{insert:NAME,after:NAME,stage:{_target_:MODULE.CLASS}} (or before:), "
    "{replace:NAME,stage:{_target_:MODULE.CLASS}} or {remove:NAME}"
)


def build_model(data: Recording, plan: Plan, config: Config) -> Cascade:
    """The unfitted model, or ensemble, for ``data``, which is the result of ``plan.apply``."""
    seeds = _member_seeds(config["seed"], ensemble_size(config))
    return join_members([build_member(data, plan, config, seed) for seed in seeds])


def build_member(data: Recording, plan: Plan, config: Config, seed: int) -> Cascade:
    """One unfitted model, whose starting weights are drawn with ``seed``."""
    keys = _LINEAR_MODEL if plan.linear else model_keys_for(config["model"], plan)
    edits = config.get("stage_edits", [])
    with isolated_random_state(config, seed):
        model = call_target("model", keys, without_test(data))
        model.windows = windows_from_values(plan.windows)
        initialize_from_plan(model, plan)
        attach_observation(model, data, plan.observation)
        _apply_stage_edits(model, edits)
    if config["init_from"] is not None:
        inherit_front_end(model, config["init_from"])
    model.freeze(config["freeze"])
    try:
        # A test stimulus that the model cannot take should stop the run now, not after the fit.
        with torch.no_grad():
            for block in data.blocks:
                model(model.excerpt(block.stimulus, 0, 1)).flatten()
    except (AttributeError, TypeError, IndexError, RuntimeError) as error:
        if not edits:
            raise
        raise InputError(
            f"After stage_edits, the stages {', '.join(model.stages)} do not lead from the stimulus to rates "
            f"({error}). Each must take what the one before it gives."
        ) from error
    return model


def ensemble_size(config: Config) -> int:
    """The number of members that the config asks for, once it is known to suit the other settings."""
    count = config.get("ensemble", 1)
    require_count("ensemble", count)
    if count > 1:
        for package, reason in _WHY_NO_ENSEMBLE.items():
            if uses_method(config, package):
                raise InputError(f"ensemble={count} cannot be used here: {reason}. Leave it out.")
        require_one_process(fit_context(config), f"ensemble={count}")
    if config["init_from"] is not None and is_ensemble(load(config["init_from"])):
        raise InputError(
            f"init_from: {config['init_from']} is an ensemble, which has a front end for each fit. "
            "Give one of them, such as members/0/best.ckpt in its run's folder."
        )
    return count


def fit_model(
    config: Config,
    model: Cascade,
    recording: Recording,
    folder: Path | None = None,
    inherited: tuple[str, ...] = (),
) -> Cascade:
    """Fit ``model`` by the config's method, which sees no test blocks, and return it on the config's device.

    Checkpoints go to ``folder``, if there is one. The ``inherited`` stages keep their scaling.
    """
    fit = _fit_ensemble if is_ensemble(model) else _fit_member
    context = replace(fit_context(config), folder=folder, inherited=inherited)
    return fit(config, model, without_test(recording), context).to(scoring_device(config))


def fit_context(config: Config) -> FitContext:
    """The run's settings that every fitting method is given."""
    return FitContext(
        seed=config["seed"],
        trainer=config["trainer"],
        resume=config["resume"],
        progress=config["progress"],
        batch_scale=config.get("batch_scale") or 1,
        compile=config.get("compile", False),
    )


def without_test(recording: Recording) -> Recording:
    """The blocks that a builder or a method may see."""
    return recording.with_blocks(recording.blocks_in("train", "validation"))


@contextmanager
def isolated_random_state(config: Config, seed: int | None = None) -> Iterator[None]:
    """Restore PyTorch's random state afterwards, on the CPU and on the run's GPU; within, use ``seed``."""
    device = scoring_device(config)
    gpus = [device.index or 0] if device.type == "cuda" and torch.cuda.is_initialized() else []
    with torch.random.fork_rng(devices=gpus):
        if seed is not None:
            # torch.manual_seed would reseed every other GPU as well.
            for generator in (torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus)):
                generator.manual_seed(seed)
        yield


def _fit_member(config: Config, model: Cascade, recording: Recording, context: FitContext) -> Cascade:
    if config["init_from"] is not None:
        context = replace(context, inherited=model.front_end)
    with isolated_random_state(config, context.seed):
        fitted = call_target("method", config["method"], model, recording, context)
    fitted.about = model.about | fitted.about
    return fitted


def _fit_ensemble(config: Config, model: Cascade, recording: Recording, context: FitContext) -> Cascade:
    """Fit each member in a folder of its own. On resuming, each goes on from its own last.ckpt."""
    members, fitted = members_of(model), []
    # Partial files are left by a kill. The others are an earlier run's, unless this fit resumes it.
    for pattern in [".partial-*"] if context.resume else [".partial-*", "*.ckpt", "events.out.tfevents.*"]:
        for file in context.folder.glob(f"members/*/{pattern}") if context.folder else []:
            file.unlink()
    for index, seed in enumerate(_member_seeds(context.seed, len(members))):
        if context.progress:
            print(f"Fit {index + 1} of {len(members)}", flush=True)
        folder = context.folder and context.folder / "members" / str(index)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        member_context = replace(context, folder=folder, seed=seed)
        fitted.append(_fit_member(config, members[index], recording, member_context))
        if folder:
            fitted[-1].save(folder / "best.ckpt")
    ensemble = join_members(fitted).eval()
    records = [{key: value for key, value in one.about.items() if key not in model.about} for one in fitted]
    ensemble.about = model.about | {"members": records}
    if "computed_on" in records[0]:
        ensemble.about["computed_on"] = records[0]["computed_on"]
    if context.folder:
        ensemble.save(context.folder / "last.ckpt")
    return ensemble


def _member_seeds(seed: int, count: int) -> list[int]:
    """The run's seed, then random ones. With ``seed + 1`` and so on, a sweep's runs would share members."""
    return [seed, *np.random.SeedSequence(seed).generate_state(count - 1).tolist()]


def _apply_stage_edits(model: Cascade, edits: object) -> None:
    """Insert, replace or remove stages, as the config's ``stage_edits`` say."""
    if not isinstance(edits, list):
        raise InputError(f"stage_edits must be a list of {_EDIT_FORMS}; got {edits!r}.")
    for index, edit in enumerate(edits):
        keys = set(edit) if isinstance(edit, Mapping) else set()
        with prefix_errors(f"stage_edits[{index}]"):
            if keys == {"remove"}:
                model.remove(edit["remove"])
            elif keys == {"replace", "stage"}:
                model.replace(edit["replace"], _make_stage(edit["stage"], model))
            elif keys - {"before", "after"} == {"insert", "stage"}:
                stage = _make_stage(edit["stage"], model)
                model.insert(edit["insert"], stage, before=edit.get("before"), after=edit.get("after"))
            else:
                raise InputError(f"Write {_EDIT_FORMS}; got {edit!r}.")


def _make_stage(section: object, model: Cascade) -> Stage:
    """The stage that a config section describes. One that takes ``neurons`` is given the model's number."""
    options = dict(section) if isinstance(section, Mapping) else {}
    target = options.pop("_target_", None)
    try:
        stage_class = get_class(target) if isinstance(target, str) else object
    except (ImportError, ValueError) as error:
        raise InputError(
            f"cannot find the class {target!r}. Name its module with --import MODULE."
        ) from error
    if not issubclass(stage_class, Stage):
        raise InputError(f"stage._target_ must name a subclass of mtnet.layers.Stage; got {target!r}.")
    if "neurons" in inspect.signature(stage_class.__init__).parameters:
        options.setdefault("neurons", len(model.neurons))
    try:
        return stage_class(**options)
    except TypeError as error:
        raise InputError(f"{error}. Check the keys under stage.") from error
