"""``mtnet train``, which is also ``python train.py``."""

import argparse
import shlex

import yaml
from hydra.utils import get_method

from mtnet.cli._arguments import add_import_option
from mtnet.runs.config import Config, checked_config, choices_of, compose_config
from mtnet.runs.overrides import for_command_line, replaced

_HELP, _MULTIRUN = ("-h", "--help"), ("-m", "--multirun")
_USAGE = """usage: mtnet train [-m] [--import MODULE] [experiment=NAME] [data.path=FILE] [KEY=VALUE ...]

Fit a model. With no data.path it is fitted to simulated neurons.
With -m, run every combination of lists such as seed=0,1,2 and gather the scores in one table.
--import MODULE imports your own stages first, from the working folder or PYTHONPATH.

experiments: {experiments}

Any of these settings can be changed as KEY=VALUE, such as trainer.max_epochs=40:

{settings}"""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="mtnet train", add_help=False, allow_abbrev=False)
    add_import_option(parser)
    arguments = parser.parse_known_args(arguments)[1]
    wants_help, multirun = (any(flag in arguments for flag in flags) for flags in (_HELP, _MULTIRUN))
    overrides = for_command_line([item for item in arguments if item not in _HELP + _MULTIRUN], multirun)
    if "progress=false" not in overrides:
        for note in replaced(overrides):
            print(note)
    if wants_help:
        settings = yaml.safe_dump(compose_config(overrides), sort_keys=False)
        print(_USAGE.format(experiments=", ".join(choices_of("experiment")), settings=settings))
    elif multirun:
        from mtnet.runs.sweep import run_sweep

        run_sweep(overrides)
    else:
        _run(checked_config(overrides))


def _run(config: Config) -> None:
    from mtnet.runs.folder import run_folder

    config["run_dir"] = str(run_folder(config))
    try:
        get_method(config["pipeline"])(config)
    except KeyboardInterrupt:
        advice = f"Go on by repeating the command with resume=true run_dir={shlex.quote(config['run_dir'])}"
        raise KeyboardInterrupt(advice) from None
