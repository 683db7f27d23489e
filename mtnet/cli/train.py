"""``mtnet train``, which is also ``python train.py``."""

import argparse
import shlex

import yaml
from hydra.utils import get_method

from mtnet.cli._arguments import add_import_option
from mtnet.errors import warn
from mtnet.runs.config import CONFIG_DIR, Config, checked_config, compose_config, group_options, key_of

_HELP, _MULTIRUN = ("-h", "--help"), ("-m", "--multirun")
_HYDRA_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_USAGE = """usage: mtnet train [-m] [--import MODULE] [experiment=NAME] [data.path=FILE] [KEY=VALUE ...]

Fit a model. With no data.path it is fitted to simulated neurons.
With -m, run every combination of lists such as seed=0,1,2 and gather the scores in one table.
--import MODULE imports your own stages first, from the working folder or PYTHONPATH.

experiments: {experiments}

Any of these settings can be changed as KEY=VALUE, such as trainer.max_epochs=40.
The comments in {configs} explain them.

{settings}"""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="mtnet train", add_help=False, allow_abbrev=False)
    add_import_option(parser)
    arguments = parser.parse_known_args(arguments)[1]
    wants_help, multirun = (any(flag in arguments for flag in flags) for flags in (_HELP, _MULTIRUN))
    overrides = translate_hydra_keys([item for item in arguments if item not in _HELP + _MULTIRUN], multirun)
    if "progress=false" not in overrides:
        for note in repeated_key_notes(overrides):
            print(note)
    if wants_help:
        settings = yaml.safe_dump(compose_config(overrides), sort_keys=False)
        experiments = ", ".join(group_options("experiment"))
        print(_USAGE.format(experiments=experiments, configs=CONFIG_DIR, settings=settings))
    elif multirun:
        from mtnet.runs.sweep import run_sweep

        run_sweep(overrides)
    else:
        _run(checked_config(overrides))


def translate_hydra_keys(overrides: list[str], multirun: bool) -> list[str]:
    """Turn Hydra's key for the output folder into ``run_dir``, and drop its others if they cannot act."""
    kept, folder_key = [], "hydra.sweep.dir" if multirun else "hydra.run.dir"
    for item in overrides:
        key = key_of(item)
        if key == folder_key and "run_dir" not in map(key_of, overrides):
            kept.append(f"run_dir={item.partition('=')[2]}")
        elif key in _HYDRA_FOLDER_KEYS:
            warn(f"{key} has no effect: run_dir names the folder, and a multirun numbers its jobs.")
        elif key.startswith(("hydra.", "hydra/")) and key != "hydra.searchpath" and not multirun:
            warn(f"{key} has no effect on a single run. For Hydra's launchers and sweepers, add -m.")
        else:
            kept.append(item)
    return kept


def repeated_key_notes(overrides: list[str]) -> list[str]:
    """A sentence for each key that is given again with another value. As in Hydra, the last counts."""
    values: dict[str, list[str]] = {}
    for item in overrides:
        values.setdefault(key_of(item), []).append(item.partition("=")[2])
    return [
        f"{key} is given more than once; {given[-1]} replaces {', '.join(given[:-1])}."
        for key, given in values.items()
        # Dicts are merged, not replaced.
        if len(set(given)) > 1 and not given[-1].startswith("{")
    ]


def _run(config: Config) -> None:
    from mtnet.runs.folder import run_folder

    config["run_dir"] = str(run_folder(config))
    try:
        get_method(config["pipeline"])(config)
    except KeyboardInterrupt:
        advice = f"Go on by repeating the command with resume=true run_dir={shlex.quote(config['run_dir'])}"
        raise KeyboardInterrupt(advice) from None
