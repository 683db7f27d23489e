"""``mtnet train``, which is also ``python train.py``."""

from datetime import datetime
from pathlib import Path

import yaml
from hydra.utils import get_method

from mtnet.errors import InputError
from mtnet.runs.config import Config, choices_of, compose_config

_USAGE = """usage: mtnet train [experiment=NAME] [data.path=FILE] [run_dir=DIR] [KEY=VALUE ...]

Fit a model. With no data.path it is fitted to simulated neurons.

experiments: {experiments}

Any of these settings can be changed as KEY=VALUE, such as trainer.max_epochs=40:

{settings}"""


def main(arguments: list[str]) -> None:
    overrides = [argument for argument in arguments if argument not in ("-h", "--help")]
    config = compose_config(overrides)
    if overrides != arguments:
        settings = yaml.safe_dump(config, sort_keys=False)
        print(_USAGE.format(experiments=", ".join(choices_of("experiment")), settings=settings))
        return
    run(config)


def run(config: Config) -> None:
    """Run the config's pipeline, in a new folder unless it names one."""
    if config["run_dir"] is None:
        if config["resume"]:
            raise InputError("resume=true needs run_dir=DIR, the folder of the run to go on with.")
        config["run_dir"] = str(Path("runs", config["name"], f"{datetime.now():%Y-%m-%d_%H-%M-%S}"))
    get_method(config["pipeline"])(config)
