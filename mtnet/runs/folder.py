"""A run's folder and its text files."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mtnet._files import PathLike, existing_file, write_text
from mtnet.errors import InputError
from mtnet.models.checkpoint import library_versions
from mtnet.runs.config import Config

_RUN_FILES = ("best.ckpt", "last.ckpt", "metrics.json", "report.html", "events.out.tfevents.*", "config.yaml")
# Settings that may change between the parts of one fit, since its result does not depend on them.
_FREE_ON_RESUME = {"run_dir", "resume", "overwrite", "report", "progress", "trainer", "data", "provenance"}


def claim_folder(config: Config, data_fingerprint: str) -> Path | None:
    """Make ``run_dir`` ready and write its config.yaml; an earlier run there is never replaced unasked."""
    if config["run_dir"] is None:
        return None
    folder = Path(str(config["run_dir"])).expanduser()
    earlier = [file for pattern in _RUN_FILES for file in folder.glob(pattern)]
    if earlier and config["resume"]:
        _require_same_fit(read_config(folder), config, data_fingerprint, folder)
    elif earlier and not config["overwrite"]:
        raise InputError(
            f"{folder} already holds a run. Choose another run_dir, or add resume=true to go on with it "
            "or overwrite=true to replace it."
        )
    elif earlier:
        for file in earlier:
            file.unlink()
    provenance = {
        "working_directory": str(Path.cwd()),
        "data_fingerprint": data_fingerprint,
        "versions": library_versions(),
    }
    text = yaml.safe_dump(config | {"provenance": provenance}, sort_keys=False, allow_unicode=True)
    write_text(folder / "config.yaml", text)
    return folder


def read_config(folder: PathLike) -> Config:
    """The config that a run was made with, as plain values."""
    path = existing_file(Path(folder) / "config.yaml", "run config")
    try:
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid YAML. Restore the file that the run wrote.") from error
    if not isinstance(config, dict) or "provenance" not in config:
        raise InputError(f"{path} was not written by an mtnet run. Give the folder that training printed.")
    return config


def write_metrics(folder: Path, metrics: Mapping[str, Any]) -> None:
    """Write metrics.json, with null for an undefined score, since JSON has no NaN."""
    write_text(folder / "metrics.json", json.dumps(_without_nan(metrics), indent=2) + "\n")


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _require_same_fit(earlier: Config, config: Config, data_fingerprint: str, folder: Path) -> None:
    changed = [
        key for key in config if key not in _FREE_ON_RESUME and earlier.get(key, config[key]) != config[key]
    ]
    same_split = earlier["data"].get("validation_fraction") == config["data"].get("validation_fraction")
    if earlier["provenance"]["data_fingerprint"] != data_fingerprint or not same_split:
        changed.append("data")
    if changed:
        raise InputError(
            f"Cannot resume {folder}: {', '.join(changed)} changed since it began. Repeat the settings in "
            f"{folder / 'config.yaml'}, or start a new run."
        )
