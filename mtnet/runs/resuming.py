"""Recovering the settings and the plan that a run began with, also if an earlier release saved no plan.

With ``resume=true``, a gradient fit goes on from its last epoch, boosting from its last pass over the
features, ridge from its last group of neurons, fits to trials and imaging profiles from their last evaluation
of the loss, and the binocular fit from its last neuron.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mtnet._moved import current_neuron_name
from mtnet.data.recording import Recording
from mtnet.layers import FactoredReadout
from mtnet.models import Cascade
from mtnet.models.checkpoint import read_model
from mtnet.models.ensemble import members_of
from mtnet.preprocessing.framing import windows_as_values
from mtnet.preprocessing.plan import Plan
from mtnet.runs.config import Config, compose_config, group_options
from mtnet.runs.folder import read_config, require_same_fit, run_folder
from mtnet.runs.planning import memory_seconds

# The flags that some earlier release lacked, and all the keys whose defaults may have changed since.
_NEWER_FLAGS = ("drift", "find_fields", "mask_outliers", "linear_if_short")
_CHANGED_KEYS = ("model", "method", "indicator_window", *_NEWER_FLAGS)


def resumed_config(config: Config) -> Config:
    """``config``; for a resumed run, with the batch size and the release's defaults that it began with."""
    if not (folder := _resumed_folder(config)):
        return config
    saved = read_config(folder)
    if config.get("batch_scale") is None:
        config = config | {"batch_scale": saved.get("batch_scale", 1)}
    if (folder / "initial.ckpt").exists():
        return config
    # A run without starting weights is from a release with other defaults, and other simulated names.
    data, checkpoint = config["data"], folder / "last.ckpt"
    if data.get("simulation") and not (data["path"] or data["neurons"]) and checkpoint.exists():
        names = read_model(checkpoint).neurons
        if any(current_neuron_name(name) != name for name in names):
            config = config | {"data": data | {"neurons": names}}
    is_shipped = config["name"] in group_options("experiment")
    defaults = compose_config([f"experiment={config['name']}"] if is_shipped else [])
    sections = _restore_defaults(
        {key: config[key] for key in _CHANGED_KEYS if key in config}, defaults, saved
    )
    return config | sections | {key: False for key in _NEWER_FLAGS if key not in saved}


def resumed_plan(config: Config, recording: Recording, data_fingerprint: str) -> Plan | None:
    """The plan of the run that is resumed; ``None`` for a new run."""
    if not (folder := _resumed_folder(config)):
        return None
    require_same_fit(folder, config, data_fingerprint)
    for checkpoint in (folder / "initial.ckpt", folder / "last.ckpt", folder / "members/0/last.ckpt"):
        if checkpoint.exists():
            return saved_plan(read_model(checkpoint), checkpoint, recording, config)
    return None


def saved_plan(model: Cascade, checkpoint: Path, recording: Recording, config: Config) -> Plan:
    """The plan of a run, from the model in its ``checkpoint``. plan.yaml is for people, and is never read."""
    if "plan" in model.about:
        return Plan.from_values(model.about["plan"], checkpoint)
    plan = infer_plan(
        model, recording, {"seed": config["seed"], "drift": config.get("drift")} | config["data"]
    )
    return replace(plan, delays=_infer_delays(model, config))


def infer_plan(model: Cascade, recording: Recording, settings: Mapping[str, Any]) -> Plan:
    """The plan of a model that an earlier release saved without one, read from the model itself.

    ``settings`` holds the ``seed``, ``validation_fraction`` and ``drift`` of its run.
    """
    rates = [block.movie.frame_rate for block in recording.blocks if block.kind == "movie"]
    observation = model.observation.options if model.observation else {}
    return Plan(
        drift=bool(settings.get("drift")),
        lost_units=model.about.get("lost_units", []),
        frame=asdict(model.geometry) if model.geometry else None,
        background=model.background,
        windows=windows_as_values(model.windows),
        observation={name: value for name, value in observation.items() if name != "neurons"},
        seed=settings["seed"],
        validation_fraction=settings["validation_fraction"],
        gap=memory_seconds(model, model.geometry.frame_rate if model.geometry else max(rates, default=None)),
        validation=None,
    )


def _infer_delays(model: Cascade, config: Config) -> list[float]:
    """Each neuron's delay in seconds, which earlier releases did not save; empty if there were none.

    A readout that is longer than the config asks had delays. Each neuron then starts where its fitted time
    course peaks, and the latest one fills the readout.
    """
    readout, keys = dict(members_of(model)[0].stages).get("readout"), config["model"].get("readout")
    if not (isinstance(readout, FactoredReadout) and model.geometry and keys and "window" in keys):
        return []
    rate = model.geometry.frame_rate
    if readout.lags <= max(2, np.ceil(keys["window"] * rate)):
        return []
    longest = (readout.lags - 0.5) / rate - keys["window"]
    peaks = readout.centre.when().detach().abs().sum(1).argmax(-1).cpu().numpy() / rate
    return np.where(peaks == peaks.max(), longest, peaks.clip(max=longest)).tolist()


def _restore_defaults(config: Config, defaults: Config, saved: Config) -> Config:
    """``config``, with each value that is at today's default replaced by the ``saved`` one, or dropped."""
    result = {}
    for key, value in config.items():
        if all(isinstance(section.get(key), dict) for section in (config, defaults, saved)):
            result[key] = _restore_defaults(value, defaults[key], saved[key])
        elif key == "_target_" or key not in defaults or value != defaults[key]:
            result[key] = value
        elif key in saved:
            result[key] = saved[key]
    return result


def _resumed_folder(config: Config) -> Path | None:
    is_resumed = config["resume"] and config["run_dir"] and (run_folder(config) / "config.yaml").exists()
    return run_folder(config) if is_resumed else None
