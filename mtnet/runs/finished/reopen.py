"""Getting a finished run's config, model and recording back from its folder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mtnet._files import PathLike
from mtnet._moved import with_current_names
from mtnet._own_modules import already_imported, is_users_own
from mtnet.data.recording import Recording
from mtnet.data.resampling import resample_for
from mtnet.errors import InputError, MissingFileError
from mtnet.layers.stage import is_stage_class
from mtnet.models import Cascade
from mtnet.models.checkpoint import read_model
from mtnet.models.devices import Device, choose_device
from mtnet.preprocessing.plan import Plan
from mtnet.runs.building import build_model
from mtnet.runs.config import CONFIG_DIR, Config
from mtnet.runs.datasets import fingerprint, load_recording, select_neurons
from mtnet.runs.folder import read_config
from mtnet.runs.hardware import EARLY_STOPPING, trainer_for_refits
from mtnet.runs.planning import planned_config
from mtnet.runs.resuming import infer_plan, saved_plan

DataSource = Recording | PathLike | Sequence[PathLike] | None

_GIVE_DATA = "Give the recording that the run was fitted to with --data FILE (data= in Python)."


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        recording: the data as its fit saw them, which is ``plan.apply(source)``.
        source: the recording as it was given.
    """

    folder: Path
    config: Config
    model: Cascade
    recording: Recording
    plan: Plan
    source: Recording

    @property
    def is_repeatable(self) -> bool:
        """Whether a refit here would take the same steps as the run's own fit did.

        It would not if an earlier release or other devices made the run, or if a resume changed its length.
        """
        computed_on = self.model.about.get("computed_on", {})
        same_device = str(computed_on.get("device")).startswith(self.model.device.type)
        same_place = same_device and computed_on.get("processes", 1) == 1
        return (self.folder / "initial.ckpt").exists() and same_place and not self.config.get("resume")

    def initial_model(self) -> Cascade:
        """The unfitted model from which a refit starts. Earlier releases saved none, so it is built again."""
        if not (self.folder / "initial.ckpt").exists():
            return build_model(self.recording, self.plan, self.refit_config())
        model = read_model(self.folder / "initial.ckpt").train()
        if model.about.get("data_fingerprint") != self.model.about["data_fingerprint"]:
            raise InputError(f"{self.folder / 'initial.ckpt'} is from another run. Restore or delete it.")
        return model

    def refit_config(self) -> Config:
        """The settings for fitting this run's data again on its model's device, without writing files."""
        trainer = trainer_for_refits(self.config["trainer"], self.model.device)
        config = self.config | {"run_dir": None, "resume": False, "progress": False, "trainer": trainer}
        for section in ("model", "method", "trainer", "stage_edits"):
            _require_known_targets(config[section], section, self.folder)
        return planned_config(config, self.plan)


def reopen(run: PathLike, data: DataSource = None, device: Device = "auto") -> Run:
    """Open a run's folder. ``data`` stands in for a recording that has moved or was never saved.

    The model goes to ``device``, whatever the run was made on.
    """
    folder, place = Path(run).expanduser(), choose_device(device)
    if not folder.is_dir():
        raise MissingFileError(f"{folder}: no such run folder. Give the folder that training printed.")
    config = _read_checked_config(folder)
    finished = (folder / "metrics.json").exists() and (folder / "best.ckpt").exists()
    if not finished or "scores" not in (model := read_model(folder / "best.ckpt")).about:
        raise InputError(
            f"{folder} holds a fit that did not finish, or has lost its best.ckpt or metrics.json. "
            "Go on with it with resume=true first."
        )
    recording = _find_recording(folder, config, model, data)
    if fingerprint(recording) != model.about.get("data_fingerprint"):
        raise InputError(
            f"The recording is not the one that {folder} was fitted to: its stimuli, counts, splits or "
            f"names differ. {_GIVE_DATA}"
        )
    plan = saved_plan(model, folder / "best.ckpt", recording, config)
    return Run(folder, config, model.to(place), plan.apply(recording), plan, recording)


def as_fitted(model: Cascade, recording: Recording) -> Recording:
    """``recording`` as the model's fit saw it, with the same validation blocks. Other data are refused."""
    recording = recording if recording.neurons == model.neurons else recording.select(model.neurons)
    if (known := model.about.get("data_fingerprint")) and known != fingerprint(recording):
        raise InputError(
            "The recording is not the one that the model was fitted to: its stimuli, counts, splits or "
            "names differ. To score the model on other data, use mtnet.analysis.score(model, recording)."
        )
    if "plan" in model.about:
        return Plan.from_values(model.about["plan"], "The checkpoint").apply(recording)
    if "division" in model.about:
        return infer_plan(model, recording, model.about["division"]).apply(recording)
    if known and not recording.blocks_in("test", "validation"):
        raise InputError(
            "This checkpoint does not say which data its fit set aside. "
            "Open its run's folder instead, with mtnet.Report.load(folder)."
        )
    return resample_for(model, recording)


def _read_checked_config(folder: Path) -> Config:
    """The run's config, with the types of the fields that reopening relies on checked."""
    config = read_config(folder)
    if config.get("name") == "rasch2013":
        raise InputError(
            f"{folder} holds a fit to imaging profiles, not to neurons. "
            "Its report and intervals are already in report.html."
        )
    fields: dict[str, Any] = {
        "seed": int,
        "model": dict,
        "method": dict,
        "trainer": dict,
        "data.validation_fraction": int | float,
        "data.path": str | list | None,
        "data.cache_dir": str,
        "provenance.working_directory": str,
    }
    for field, kind in fields.items():
        value: Any = config
        for key in field.split("."):
            value = value.get(key, ...) if isinstance(value, dict) else ...
        if not isinstance(value, kind):
            raise InputError(
                f"{folder / 'config.yaml'}: {field} is missing or wrong. Restore the file that the run wrote."
            )
    return config


def _find_recording(folder: Path, config: Config, model: Cascade, data: DataSource) -> Recording:
    """The recording that the run was fitted to: ``data``, or the file or simulation in its config."""
    source = {"neurons": None} | config["data"]
    if isinstance(data, Recording):
        return select_neurons(data, source["neurons"])
    started_in = Path(config["provenance"]["working_directory"])
    if data is not None:
        paths = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
        source["path"] = paths[0] if len(paths) == 1 else paths
    elif isinstance(source["path"], list):
        source["path"] = [_locate(str(path), started_in) for path in source["path"]]
    elif source["path"] is not None:
        source["path"] = _locate(source["path"], started_in)
    elif source.get("simulation") and model.about.get("simulated"):
        _require_known_targets(source["simulation"], "data.simulation", folder)
        source["neurons"] = model.neurons
        cache = started_in / Path(source["cache_dir"]).expanduser()
        source["cache_dir"] = str(cache) if cache.is_dir() else "datasets"
    else:
        raise InputError(f"{folder} was fitted to a recording in memory, not to a file. {_GIVE_DATA}")
    return load_recording(config | {"data": source, "progress": True})


def _locate(path: str, started_in: Path) -> str:
    """A relative path is tried from where the run started, then from here."""
    places = [base / Path(path).expanduser() for base in (started_in, Path())]
    for place in places:
        if place.exists():
            return str(place)
    raise MissingFileError(f"The run's data are no longer at {places[0]}. {_GIVE_DATA}")


def _require_known_targets(section: object, name: str, folder: Path) -> None:
    """Refuse a ``_target_`` that is neither in mtnet's own configs nor in a module that the user loaded.

    A run's folder may come from anyone, and its targets are called. A prefix would be no check:
    ``mtnet._files.os.system`` begins with "mtnet." too.
    """
    configs = [yaml.safe_load(file.read_text(encoding="utf-8")) for file in CONFIG_DIR.rglob("*.yaml")]
    shipped = list(_targets(with_current_names(configs)))
    if name == "trainer":
        shipped.append(EARLY_STOPPING)
    needs_target = name not in ("trainer", "stage_edits")
    has_target = isinstance(section, dict) and "_target_" in section
    for target in [None] if needs_target and not has_target else _targets(section):
        own = isinstance(target, str) and (is_users_own(target) or is_stage_class(already_imported(target)))
        if target not in shipped and not own:
            raise InputError(
                f"{folder / 'config.yaml'}: {name}._target_ is {target!r}, which none of mtnet's configs "
                "names, so it was not called. If it is your own, name its module with --import MODULE (in "
                f"Python, import it first).{f' {_GIVE_DATA}' if name.startswith('data') else ''}"
            )


def _targets(section: object) -> Iterator[object]:
    """Every ``_target_`` in a config section, at any depth."""
    if isinstance(section, dict):
        if "_target_" in section:
            yield section["_target_"]
        section = list(section.values())
    if isinstance(section, list):
        for item in section:
            yield from _targets(item)
