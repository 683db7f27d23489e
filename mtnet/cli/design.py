"""``mtnet design``: choose the next experiment's stimuli, to tell two fitted models apart."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from mtnet.cli._arguments import add_import_option
from mtnet.cli._device import add_device_option, computing_on
from mtnet.cli._import_options import add_output, require_free
from mtnet.cli._import_parser import CarefulParser
from mtnet.errors import InputError

if TYPE_CHECKING:
    import torch

_MAX_TRIALS = 10_000
_MAX_LISTED_STIMULI = 8


def main(arguments: list[str]) -> None:
    options = _parser().parse_args(arguments)
    if options.out.suffix.lower() != ".csv":
        raise InputError(f"--out must end in .csv; got {options.out}.")
    if not 1 <= options.trials <= _MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {_MAX_TRIALS}; got {options.trials}.")
    if options.seed < 0:
        raise InputError(f"--seed must be 0 or more; got {options.seed}.")
    require_free(options.out, options.overwrite, options.first, options.second)
    with computing_on(options.device) as device:
        _design(options, device)


def _design(options: argparse.Namespace, device: "torch.device") -> None:
    import numpy as np

    from mtnet.analysis.candidates import candidate_stimuli
    from mtnet.analysis.design import design_experiment, neuron_column
    from mtnet.models.checkpoint import load

    models = [load(options.first, device), load(options.second, device)]
    for path, model in zip((options.first, options.second), models, strict=True):
        try:
            neuron_column(model, options.neuron)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    candidates = candidate_stimuli(
        models,
        options.neuron,
        spatial_frequencies=options.spatial_frequencies,
        temporal_frequencies=options.temporal_frequencies,
        contrast=options.contrast,
        duration=options.duration,
    )
    design = design_experiment(
        models[0], models[1], options.trials, neuron=options.neuron, candidates=candidates, seed=options.seed
    )
    design.save(options.out)

    trials = design.trials
    _, first, repeats = np.unique(trials.conditions()[1], return_index=True, return_counts=True)
    origin = " Fitted to SIMULATED data." if any(model.about.get("simulated") for model in models) else ""
    print(f"Wrote {options.out}: {len(trials)} trials of {len(first)} stimuli, in random order.{origin}\n")
    print("trials   first  second (spikes/s)  components (deg, cycles/deg, Hz)")
    for index in np.argsort(-repeats, kind="stable")[:_MAX_LISTED_STIMULI]:
        row = first[index]
        fields = (trials.direction, trials.spatial_frequency, trials.temporal_frequency)
        parts = np.column_stack([field[row] for field in fields])[trials.present[row]]
        described = " + ".join("({:g}, {:.3g}, {:.3g})".format(*part) for part in parts)
        print(
            f"{repeats[index]:6d}  {design.rates[row, 0]:6.1f}  {design.rates[row, 1]:6.1f}{'':13}{described}"
        )
    print(
        f"\nIf the neuron is exactly one of the models, they pick it {design.accuracy:.0%} of the time."
        "\nAdd a column of counts, run `mtnet import table`, refit both to all the data, and repeat."
    )


def _parser() -> argparse.ArgumentParser:
    parser = CarefulParser(
        prog="mtnet design",
        description="Choose the gratings and plaids that best tell two fitted models of a neuron apart.",
        allow_abbrev=False,
    )
    parser.add_argument("first", type=Path, metavar="CKPT")
    parser.add_argument("second", type=Path, metavar="OTHER_CKPT")
    add_output(parser, "FILE.csv", "the table to write, a row a trial")
    parser.add_argument("--neuron", help="needed if a model has several")
    parser.add_argument("--trials", type=int, default=100, help="default: 100")
    parser.add_argument("--duration", type=float, default=1.0, help="of a trial, in seconds; default: 1")
    parser.add_argument("--contrast", type=float, help="of a component; default: 0.5; above that, no plaids")
    around = "to choose from; default: around the preferred one"
    parser.add_argument("--spatial-frequencies", type=float, nargs="+", metavar="CYCLES_PER_DEG", help=around)
    parser.add_argument("--temporal-frequencies", type=float, nargs="+", metavar="HZ", help=around)
    parser.add_argument("--seed", type=int, default=0)
    add_device_option(parser)
    add_import_option(parser)
    return parser
