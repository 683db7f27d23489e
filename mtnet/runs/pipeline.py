"""From a config to a fitted, scored and saved model: the run of ``mtnet train`` and of ``mtnet.fit``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtnet._files import PathLike
from mtnet._memory import reusing_memory
from mtnet._text import join_names
from mtnet.data.outliers import mask_outliers, warn_of_outliers
from mtnet.data.recording import Recording
from mtnet.errors import InputError, warn
from mtnet.fitting.hardware.threads import thread_policy
from mtnet.models import Cascade
from mtnet.models.devices import full_float32
from mtnet.preprocessing.description import describe_plan
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.plan import Plan
from mtnet.runs.building import build_model, fit_model, isolated_random_state
from mtnet.runs.config import Config, checked_config, key_of
from mtnet.runs.datasets import fingerprint, load_recording, select_neurons
from mtnet.runs.folder import begin_run, remove_run, save_run
from mtnet.runs.hardware import checked_hardware, is_secondary_process
from mtnet.runs.planning import plan_fit, planned_config, with_outcome, with_second_search
from mtnet.runs.resuming import resumed_config, resumed_plan
from mtnet.runs.scoring import cross_validate, score_run
from mtnet.runs.summary import describe_run
from mtnet.stimuli import Dots, Movie, Stimulus


def fit(
    recording: Recording,
    experiment: str | None = None,
    *,
    overrides: Sequence[str] = (),
    run_dir: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Cascade:
    """Fit a model to a recording and return it. Its scores are in ``model.about["scores"]``.

    Args:
        recording: the data; test blocks are used for the final scores alone.
        experiment: as on the command line. By default it follows from the training stimuli.
        overrides: any other settings, such as ``["trainer.max_epochs=5"]``.
        run_dir: a folder for checkpoints, TensorBoard events and the report. By default nothing is written.
        seed: 0 by default.
        progress: show the progress bar and the score table.
    """
    if not isinstance(recording, Recording):
        raise InputError(f"fit takes a Recording, such as mtnet.Recording.load(path); got {recording!r:.60}.")
    settings = [overrides] if isinstance(overrides, str) else list(overrides)
    config = checked_config([f"experiment={experiment or _default_experiment(recording)}", *settings])
    if config["pipeline"] != f"{fit_recording.__module__}.{fit_recording.__name__}":
        raise InputError(
            f"experiment={config['name']} does not fit a Recording. Run it with `mtnet train`, "
            "or choose another experiment."
        )
    arguments = {"data.path": recording, "data.simulation": recording, "run_dir": run_dir, "seed": seed}
    for key in map(key_of, settings):
        if arguments.get(".".join(key.split(".")[:2])) is not None:
            warn(f"{key} in overrides has no effect: the arguments of mtnet.fit take its place.")
    config["progress"] = progress and config["progress"]
    config["data"] |= {"path": None, "simulation": None}
    if run_dir is not None:
        config["run_dir"] = str(run_dir)
    if seed is not None:
        config["seed"] = seed
    return fit_recording(config, select_neurons(recording, config["data"]["neurons"]))


def fit_recording(config: Config, recording: Recording | None = None) -> Cascade:
    """Run an experiment: fit ``recording`` (or the config's data), score it, and fill the run's folder.

    With ``run_dir`` None nothing is written. The scores are in the model's ``about["scores"]``. It is
    returned on the CPU, wherever it was fitted.
    """
    with thread_policy(config.get("threads", "auto")), reusing_memory(), full_float32():
        config = checked_hardware(resumed_config(config))
        with isolated_random_state(config):
            return _run(config, recording or load_recording(config)).cpu()


def _run(config: Config, recording: Recording, fields: Fields | None = None) -> Cascade:
    """Plan, build, fit, score and save. ``fields`` are given when a second search has found more of them."""
    _check_training_data(recording)
    data_fingerprint = fingerprint(recording)

    plan = plan_fit(recording, config, resumed_plan(config, recording, data_fingerprint), fields)
    _warn_of_masks(plan, recording)
    data = plan.apply(recording)
    model = build_model(data, plan, config)
    model.about = _metadata(plan.mask(recording), plan, config) | {"data_fingerprint": data_fingerprint}

    if is_secondary_process(config["trainer"]):
        # The first process alone scores the model and writes the run's files.
        fit_model(planned_config(config, plan), model, data, config["run_dir"] and Path(config["run_dir"]))
        raise SystemExit(0)
    folder = begin_run(config, plan, model)
    if config["progress"]:
        print(describe_plan(plan, data), flush=True)
    model = fit_model(planned_config(config, plan), model, data, folder)
    searched = with_second_search(plan, recording, model, config)
    if searched.fields != plan.fields:
        # The fields that were found need other windows, so the run starts again.
        remove_run(folder)
        return _run(config, recording, Fields.from_values(searched.fields))
    _warn_of_unknown_fields(plan, recording)
    model.about["plan"] = with_outcome(searched, model).as_values()

    if plan.folds:
        model.about["cross_validation"], model.out_of_fold = cross_validate(recording, plan, config)
    model.about["scores"] = score_run(model, data)

    if folder:
        save_run(folder, model, data)
        if config["report"]:
            # Imported only now, since it loads all the plotting and the simulations.
            from mtnet.report.page import write_report

            write_report(folder, model, data)
    if config["progress"]:
        print(describe_run(model, plan, folder))
    return model


def prepare(config: Config, recording: Recording) -> tuple[Cascade, Recording]:
    """The first steps of a run alone: the unfitted model, and the recording as that model sees it."""
    plan = plan_fit(recording, config)
    data = plan.apply(recording)
    return build_model(data, plan, config), data


def _default_experiment(recording: Recording) -> str:
    """The experiment that suits the recording's training stimuli."""
    training = recording.blocks_in("train")
    if any(_eyes_differ(block.stimulus) for block in training):
        return "binocular"
    kinds = {block.kind for block in training} or {"movie"}
    if len(kinds) > 1:
        return "joint"
    kind = kinds.pop()
    return "natural_movies" if kind == "movie" else kind


def _eyes_differ(stimulus: Stimulus) -> bool:
    if isinstance(stimulus, Movie):
        return stimulus.eyes == 2
    # One eye or one disparity throughout says nothing of how the eyes combine.
    fields = ("eye", "disparity", "correlation") if isinstance(stimulus, Dots) else ("eye",)
    return any(len(np.unique(stimulus.columns()[name][stimulus.present])) > 1 for name in fields)


def _metadata(recording: Recording, plan: Plan, config: Config) -> dict[str, Any]:
    """The entries of ``model.about`` that every checkpoint of the run holds."""
    # Intervals are calibrated by experiment, so a variant of one must have another name.
    experiment = f"{config['name']} model=linear" if plan.linear else config["name"]
    if config.get("ensemble", 1) > 1:
        experiment += f" ensemble={config['ensemble']}"
    about = {
        "experiment": experiment,
        "simulated": recording.simulated,
        "mean_rates": recording.mean_rates("train", "validation").tolist(),
        "plan": plan.as_values(),
    }
    if plan.lost_units:
        about["lost_units"] = plan.lost_units
    gammas = sorted({one.movie.gamma or 1.0 for one in recording.blocks_in("train") if one.kind == "movie"})
    if gammas not in ([], [1.0]):
        about["gamma"] = gammas[0] if len(gammas) == 1 else gammas
    return about


def _check_training_data(recording: Recording) -> None:
    spikes, seconds = recording.totals("train")
    if not seconds.any():
        raise InputError("The recording has no training responses. Give at least one block split='train'.")
    if not spikes.any():
        raise InputError("The training responses hold no spikes at all. Check how the counts were binned.")
    for name, count, time in zip(recording.neurons, spikes, seconds, strict=True):
        if not count:
            problem = "fired no spikes in" if time else "was not recorded in"
            warn(f"Neuron {name!r} {problem} the training data; it is predicted to be silent.", stacklevel=5)


def _warn_of_masks(plan: Plan, recording: Recording) -> None:
    warn_of_outliers(mask_outliers(recording, plan.outlier_limits)[1])
    for row in plan.lost_units:
        warn(
            f"Neuron {row['neuron']!r} is all but silent from {row['start']:.0f} to {row['stop']:.0f} s of "
            "the training movies. The unit is taken to be lost then, and that stretch is left out of its "
            "fit and its mean rate; drift=false keeps it.",
            stacklevel=5,
        )


def _warn_of_unknown_fields(plan: Plan, recording: Recording) -> None:
    if names := plan.without_field(recording.neurons):
        warn(
            f"No receptive field was found for {join_names(names, 3)}, so the model looks where most other "
            "neurons have theirs. Set find_fields=false to use the whole screen.",
            stacklevel=5,
        )
