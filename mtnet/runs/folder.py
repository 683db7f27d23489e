"""A run's folder: claiming it, and writing, reading and removing its files."""

import json
import secrets
from collections.abc import Iterable, Mapping
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from mtnet._files import PathLike, existing_file, write_text
from mtnet._moved import with_current_names
from mtnet.data.predictions import write_predictions
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.fitting.tensorboard import TensorBoardLog
from mtnet.models import Cascade
from mtnet.models.checkpoint_file import library_versions, weights_digest
from mtnet.preprocessing.plan import Plan
from mtnet.runs.config import Config

# The files that describe a fit's weights, and so are stale once those change.
_RESULT_FILES = (
    *("report.html", "neurons.csv", "out_of_fold.h5"),
    *(
        f"figures/{part}/*.{kind}"
        for part in ("population", "[0-9][0-9][0-9]*")
        for kind in ("svg", "pdf", "csv")
    ),
)
_REFIT_RESULTS = ("intervals", "ablation")
_RUN_FILES = (
    *_RESULT_FILES,
    *(f"{name}.{kind}" for name in _REFIT_RESULTS for kind in ("csv", "json")),
    *("best.ckpt", "last.ckpt", "metrics.json", "events.out.tfevents.*", "binocular.csv", "landscape.csv"),
    *(
        f"{part}/{file}"
        for part in ("motion", "disparity", "members/*")
        for file in ("*.ckpt", "events.out.tfevents.*")
    ),
    *("initial.ckpt", "plan.yaml", "config.yaml"),
)
# Settings that may differ when a fit is resumed. The data are compared by their fingerprint instead.
_FREE_ON_RESUME = (
    *("run_dir", "resume", "overwrite", "report", "progress", "sweep_summary"),
    *("trainer", "data", "compile", "threads"),
)


def run_folder(config: Config) -> Path:
    """``run_dir``, or else a new folder named by the experiment and the time."""
    if config["run_dir"] is not None:
        return Path(str(config["run_dir"])).expanduser()
    if config["resume"]:
        raise InputError("resume=true needs run_dir=DIR, the folder of the run to go on with.")
    stem = Path("runs", config["name"], f"{datetime.now():%Y-%m-%d_%H-%M-%S}")
    # Jobs of an array start within the same second.
    return stem.with_name(f"{stem.name}_{secrets.token_hex(2)}")


def begin_run(config: Config, plan: Plan, model: Cascade) -> Path | None:
    """Claim ``run_dir``, and save the plan and the starting weights there."""
    if folder := claim_folder(config, model.about["data_fingerprint"]):
        _write_plan(folder, plan.as_values())
        # The release that began a run without a plan drew weights of its own.
        if plan.validation is not None and not (folder / "initial.ckpt").exists():
            model.save(folder / "initial.ckpt")
    return folder


def save_run(folder: Path, model: Cascade, data: Recording) -> None:
    """Write the fitted model, its plan, its scores and its last TensorBoard pictures.

    Figures and tables that are about other weights, as after a longer resume, are removed.
    """
    weights = weights_digest(model)
    for name in _REFIT_RESULTS:
        if _saved_digest(folder / f"{name}.json") != weights:
            _remove(folder, (folder / f"{name}.{kind}" for kind in ("csv", "json")))
    stale = _RESULT_FILES if _saved_digest(folder / "metrics.json") != weights else ["out_of_fold.h5"]
    _remove(folder, (file for pattern in stale for file in folder.glob(pattern)))
    model.save(folder / "best.ckpt")
    if not (folder / "last.ckpt").exists():
        model.save(folder / "last.ckpt")
    if rates := model.out_of_fold:
        write_predictions(folder / "out_of_fold.h5", rates, [len(block) for block in rates], model)
    _write_plan(folder, model.about["plan"])
    metrics = {key: value for key, value in model.about.items() if key != "plan"}
    write_metrics(folder, metrics | {"weights": weights})
    board, epoch = TensorBoardLog(folder), len(model.about.get("losses", []))
    board.snapshot(model, data, epoch)
    board.scores([row for row in model.about["scores"] if row["split"] != "validation"], epoch)
    board.close()


def claim_folder(config: Config, data_fingerprint: str) -> Path | None:
    """Make ``run_dir`` ready and write its config.yaml; an earlier run there is never replaced unasked."""
    if config["run_dir"] is None:
        return None
    folder = run_folder(config)
    earlier = run_files(folder)
    if earlier and config["resume"]:
        require_same_fit(folder, config, data_fingerprint)
    elif earlier and not config["overwrite"]:
        raise folder_taken_error(folder)
    elif earlier:
        _remove(folder, earlier)
    for left_by_a_kill in folder.glob(".partial-*"):
        left_by_a_kill.unlink()
    versions = library_versions() | {name: version(name) for name in ("lightning", "hydra-core", "h5py")}
    provenance = {
        "working_directory": str(Path.cwd()),
        "data_fingerprint": data_fingerprint,
        "versions": versions,
    }
    text = yaml.safe_dump(config | {"provenance": provenance}, sort_keys=False, allow_unicode=True)
    write_text(folder / "config.yaml", text)
    return folder


def run_files(folder: Path) -> list[Path]:
    """The files that a run wrote in ``folder``, with its config last."""
    return [file for pattern in _RUN_FILES for file in folder.glob(pattern)]


def remove_run(folder: Path | None) -> None:
    """Delete the files that a run wrote in ``folder``, if there is one."""
    if folder:
        _remove(folder, run_files(folder))


def folder_taken_error(folder: Path) -> InputError:
    """The refusal to replace an earlier run."""
    return InputError(
        f"{folder} already holds a run. Choose another run_dir, or add resume=true to go on with it "
        "or overwrite=true to replace it."
    )


def read_config(folder: PathLike) -> Config:
    """The config that a run was made with, as plain values."""
    path = existing_file(Path(folder) / "config.yaml", "run config")
    try:
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid YAML. Restore the file that the run wrote.") from error
    if not isinstance(config, dict) or "provenance" not in config:
        raise InputError(f"{path} was not written by an mtnet run. Give the folder that training printed.")
    return {"stage_edits": [], "ensemble": 1} | with_current_names(config)


def _saved_digest(path: Path) -> str | None:
    """The digest of the weights that a JSON file of results is about, if it can be read."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))["weights"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _remove(folder: Path, files: Iterable[Path]) -> None:
    """Delete files of a run, and the folders of figures that this leaves empty."""
    for file in list(files):
        file.unlink(missing_ok=True)
        if file.parent.parent == folder / "figures" and not any(file.parent.iterdir()):
            file.parent.rmdir()


def _write_plan(folder: Path, values: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)
    header = "# What the fit decided. To change it, set config keys and fit again.\n"
    write_text(folder / "plan.yaml", header + text)


def write_metrics(folder: Path, metrics: Mapping[str, Any]) -> None:
    """Write metrics.json, with null for an undefined score, since JSON has no NaN."""
    values = json.loads(json.dumps(metrics), parse_constant=lambda _: None)
    write_text(folder / "metrics.json", json.dumps(values, indent=2) + "\n")


def require_same_fit(folder: Path, config: Config, data_fingerprint: str) -> None:
    """Refuse to resume a run with other data, or with settings that would change its result."""
    earlier = read_config(folder)
    fixed = [key for key in config if key in earlier and key not in _FREE_ON_RESUME]
    changed = [key for key in fixed if earlier[key] != config[key]]
    same_split = earlier["data"].get("validation_fraction") == config["data"].get("validation_fraction")
    if earlier["provenance"]["data_fingerprint"] != data_fingerprint or not same_split:
        changed.append("data")
    if changed:
        raise InputError(
            f"Cannot resume {folder}: {', '.join(changed)} changed since it began. Repeat the settings in "
            f"{folder / 'config.yaml'}, or start a new run."
        )
