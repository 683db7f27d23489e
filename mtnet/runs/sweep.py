"""Hydra multiruns: a folder for each job, and one table of their results."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.utils import get_method
from omegaconf import DictConfig

from mtnet._files import write_csv, write_text
from mtnet.errors import InputError
from mtnet.fitting.hardware.placement import may_use_several_processes
from mtnet.runs.config import CONFIG_DIR, Config, as_plain, checked_config, compose_config, quote_text_values
from mtnet.runs.folder import folder_taken_error, read_config, run_files, run_folder

_QUIET_HYDRA = ("hydra/job_logging=disabled", "hydra/hydra_logging=disabled", "hydra.output_subdir=null")
_ERROR_FILE = "error.txt"


def run_sweep(overrides: Sequence[str]) -> None:
    """Run every combination of overrides such as ``seed=0,1,2`` with Hydra's launcher, then tabulate."""
    overrides = [quote_text_values(override) for override in overrides]
    jobs = jobs_of(overrides)
    configs = [checked_config(jobs[0]), *map(compose_config, jobs[1:])]
    _check_launcher(overrides, configs)
    if len({config["run_dir"] for config in configs}) > 1:
        raise InputError("run_dir is the folder of the whole multirun; give one, and jobs go inside it.")
    folder = run_folder(configs[0]).resolve()
    _claim_folders(folder, configs[0])

    arguments = [*_QUIET_HYDRA, *overrides, f"hydra.sweep.dir={json.dumps(str(folder), ensure_ascii=False)}"]
    outer, sys.argv = sys.argv, [sys.argv[0], "--multirun", *arguments, "hydra.sweep.subdir=${hydra.job.num}"]
    try:
        hydra.main(str(CONFIG_DIR), "config", version_base="1.3")(_run_job)()
    finally:
        sys.argv = outer
        HydraConfig.instance().cfg = None
    _write_results(folder, jobs, configs[0]["sweep_summary"])


def jobs_of(overrides: Sequence[str]) -> list[list[str]]:
    """Each job's overrides, in Hydra's order and without those for Hydra itself."""
    ours = [item for item in overrides if not item.lstrip("+~").startswith(("hydra.", "hydra/"))]
    try:
        (jobs,) = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(ours), None)
    except HydraException as error:
        raise InputError(
            f"Cannot read the settings: {str(error).splitlines()[0]}. Write a sweep as key=a,b,c."
        ) from error
    return jobs


def _check_launcher(overrides: Sequence[str], configs: list[Config]) -> None:
    launcher = next((item.partition("=")[2] for item in overrides if item.startswith("hydra/launcher=")), "")
    try:
        compose_config([item for item in overrides if item.startswith(("hydra/launcher", "hydra.launcher"))])
    except InputError as error:
        hint = ' The submitit launchers come with pip install "mtnet[slurm]".' if launcher else ""
        raise InputError(f"{error}{hint}") from error
    is_distributed = any(may_use_several_processes(config["trainer"]) for config in configs)
    if is_distributed and launcher != "submitit_slurm":
        raise InputError(
            "A multirun's jobs can each use several devices only with hydra/launcher=submitit_slurm. "
            "Leave out trainer=ddp, or start the runs one by one."
        )


def _claim_folders(folder: Path, config: Config) -> None:
    """Refuse a folder that holds earlier runs, unless they are to be resumed or replaced."""
    job_folders = [path for path in folder.glob("[0-9]*") if path.name.isdigit()]
    earlier = [file for path in [folder, *job_folders] for file in run_files(path)]
    if earlier and not (config["resume"] or config["overwrite"]):
        raise folder_taken_error(folder)
    stale = [path / _ERROR_FILE for path in job_folders] + ([] if config["resume"] else earlier)
    for file in stale:
        file.unlink(missing_ok=True)


def _run_job(settings: DictConfig) -> None:
    """Run one job. A user's error is saved in its folder, so that the other jobs still run."""
    folder = Path(HydraConfig.get().runtime.output_dir)
    # The folder is known to be this sweep's, so a job that the cluster starts again goes on from there.
    config: Config = as_plain(settings) | {"run_dir": str(folder), "resume": True}
    try:
        get_method(config["pipeline"])(config)
    except (InputError, OSError) as error:
        write_text(folder / _ERROR_FILE, str(error))
    except SystemExit as stop:
        # A shared fit's other processes end so, and submitit waits for a result from each of them.
        if stop.code:
            raise


def _unquoted(value: str) -> str:
    return value[1:-1] if value[:1] == value[-1:] == "'" else value


def _write_results(folder: Path, jobs: list[list[str]], summary: str | None) -> None:
    """Write all jobs' scores to results.csv, raise if any failed, and call the ``summary`` function."""
    settings = [dict(item.partition("=")[::2] for item in job) for job in jobs]
    varied = [key for key in settings[0] if len({job[key] for job in settings}) > 1]
    runs, failures = [], []
    rows: list[dict[str, Any]] = []
    for number, job in enumerate(settings):
        error, results = folder / str(number) / _ERROR_FILE, folder / str(number) / "metrics.json"
        if error.exists() or not results.exists():
            failures.append(f"job {number}: {error.read_text('utf-8') if error.exists() else 'no result'}")
            continue
        metrics = json.loads(results.read_text("utf-8"))
        runs.append((read_config(results.parent), metrics))
        labels = {"job": number, **{key.lstrip("+"): _unquoted(job[key]) for key in varied}}
        labels["simulated"] = metrics.get("simulated")
        rows += [labels | row for row in metrics.get("scores", [{}])]
    if rows:
        header = list(dict.fromkeys(key for row in rows for key in row))
        write_csv(folder / "results.csv", header, ([row.get(key) for key in header] for row in rows))
        print(f"\nThe scores of {len(runs)} jobs are in {folder / 'results.csv'}")
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} jobs in {folder} failed; {failures[0]}")
    if summary:
        get_method(summary)(folder, runs)
