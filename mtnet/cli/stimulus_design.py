"""The commands that make new stimuli from fitted models: ``mtnet synthesize`` and ``mtnet design``."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mtnet._files import file_stem, refuse_overwrite
from mtnet.cli._arguments import (
    CommandParser,
    add_model_options,
    add_output,
    computing_on,
    require_safe_output,
)
from mtnet.errors import InputError, prefix_errors, require_choice

if TYPE_CHECKING:
    from mtnet.analysis.design import Design

_MAX_TRIALS = 10_000
_MAX_LISTED_STIMULI = 8


def synthesize(arguments: list[str]) -> None:
    """Run ``mtnet synthesize`` with these command-line arguments."""
    options = _synthesize_parser().parse_args(arguments)

    from mtnet.analysis.filters import synthesis
    from mtnet.analysis.scores.quality import doubts_about
    from mtnet.data.predictions import unit_of
    from mtnet.models.checkpoint import load
    from mtnet.report.video import VIDEO_FORMATS, save_video
    from mtnet.stimuli import Movie

    source = options.run.expanduser()
    checkpoint = source / "best.ckpt" if source.is_dir() else source
    with computing_on(options.device) as device:
        model = load(checkpoint, device)
        if options.neuron is None and len(model.neurons) > 1:
            raise InputError(f"Choose a neuron with --neuron: {', '.join(map(repr, model.neurons))}.")
        neuron = model.neurons[0] if options.neuron is None else options.neuron
        require_choice("--neuron", neuron, model.neurons)
        column = model.neurons.index(neuron)
        out = options.out or checkpoint.with_name(f"best-{file_stem(column, neuron)}.mp4")
        require_choice("The suffix of --out", out.suffix.lower(), VIDEO_FORMATS)
        refuse_overwrite(out, options.overwrite)
        keys = ("contrast", "duration", "eyes", "steps", "seed")
        movie = synthesis.synthesize(model, neuron, **{key: getattr(options, key) for key in keys})
        save_video(movie, out)

        # The rate is taken from the last loop, by when the model's filters are full.
        loops = 2 + model.history(movie.frame_rate) // len(movie)
        looping = Movie(np.concatenate([movie.frames] * loops), movie.frame_rate, movie.pixels_per_degree)
        rate = model.predict(looping)[-len(movie) :, column].mean()
    print(f"Wrote {out}: {len(movie)} frames that loop, {movie.geometry}, RMS contrast {options.contrast:g}.")
    print(
        f"The model of {'simulated ' if model.about.get('simulated') else ''}neuron {neuron!r} predicts "
        f"{rate:.0f} {unit_of(model)}. That is an extrapolation, and the neuron itself will usually "
        "give less."
    )
    for doubt in doubts_about([row for row in model.about.get("scores", []) if row["neuron"] == neuron]):
        print(f"This neuron is poorly fitted, so the movie may mean little. {doubt}")


def design(arguments: list[str]) -> None:
    """Run ``mtnet design`` with these command-line arguments."""
    options = _design_parser().parse_args(arguments)
    if options.out.suffix.lower() != ".csv":
        raise InputError(f"--out must end in .csv; got {options.out}.")
    if not 1 <= options.trials <= _MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {_MAX_TRIALS}; got {options.trials}.")
    if options.seed < 0:
        raise InputError(f"--seed must be 0 or more; got {options.seed}.")
    require_safe_output(options.out, options.overwrite, options.first, options.second)

    from mtnet.analysis.design import candidate_stimuli, design_experiment, neuron_column
    from mtnet.models.checkpoint import load

    with computing_on(options.device) as device:
        first, second = load(options.first, device), load(options.second, device)
        for path, model in [(options.first, first), (options.second, second)]:
            with prefix_errors(path):
                neuron_column(model, options.neuron)
        keys = ("spatial_frequencies", "temporal_frequencies", "contrast", "duration")
        settings = {key: getattr(options, key) for key in keys}
        candidates = candidate_stimuli([first, second], options.neuron, **settings)
        chosen = design_experiment(
            first, second, options.trials, neuron=options.neuron, candidates=candidates, seed=options.seed
        )
    chosen.save(options.out)
    _print_design(chosen, options.out, any(model.about.get("simulated") for model in (first, second)))


def _print_design(chosen: "Design", out: Path, simulated: bool) -> None:
    """Print the most repeated stimuli, with the two models' rates for each."""
    trials = chosen.trials
    _, first_trials, repeats = np.unique(trials.conditions()[1], return_index=True, return_counts=True)
    origin = " Fitted to SIMULATED data." if simulated else ""
    print(f"Wrote {out}: {len(trials)} trials of {len(repeats)} stimuli, in random order.{origin}\n")
    print("trials   first  second (spikes/s)  components (deg, cycles/deg, Hz)")
    fields = np.stack([trials.direction, trials.spatial_frequency, trials.temporal_frequency], -1)
    for condition in np.argsort(-repeats, kind="stable")[:_MAX_LISTED_STIMULI]:
        row = first_trials[condition]
        components = ["({:g}, {:.3g}, {:.3g})".format(*one) for one in fields[row][trials.present[row]]]
        first, second = chosen.rates[row]
        print(f"{repeats[condition]:6d}  {first:6.1f}  {second:6.1f}{'':13}{' + '.join(components)}")
    print(
        f"\nIf the neuron is exactly one of the models, they pick it {chosen.accuracy:.0%} of the time."
        "\nAdd a column of counts, run `mtnet import table`, refit both to all the data, and repeat."
    )


def _synthesize_parser() -> CommandParser:
    parser = CommandParser(
        prog="mtnet synthesize",
        description="Make the looping movie that most excites a fitted neuron at a fixed contrast.",
    )
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder, or a checkpoint")
    add("--neuron", metavar="NAME", help="needed if the model has several")
    add("--out", type=Path, metavar="FILE", help=".mp4, or lossless .mkv or .avi; default: an .mp4 in RUN")
    add("--contrast", type=float, default=0.2, help="SD of luminance over its mean (0.2)")
    add("--duration", type=float, default=0.5, metavar="SECONDS", help="default: 0.5")
    add("--eyes", type=int, choices=(1, 2), default=1, help="2: one picture each, side by side")
    add("--steps", type=int, default=80, help="of gradient ascent (80)")
    add("--seed", type=int, default=0)
    add("--overwrite", action="store_true", help="replace FILE")
    add_model_options(parser)
    return parser


def _design_parser() -> CommandParser:
    parser = CommandParser(
        prog="mtnet design",
        description="Choose the gratings and plaids that best tell two fitted models of a neuron apart.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("first", type=Path, metavar="CKPT")
    add("second", type=Path, metavar="OTHER_CKPT")
    add_output(parser, "FILE.csv", "the table to write, a row a trial")
    add("--neuron", help="needed if a model has several")
    add("--trials", type=int, default=100, help="default: 100")
    add("--duration", type=float, default=1.0, help="of a trial, in seconds; default: 1")
    add("--contrast", type=float, help="of a component; default: 0.5; above that, no plaids")
    around = "to choose from; default: around the preferred one"
    add("--spatial-frequencies", type=float, nargs="+", metavar="CYCLES_PER_DEG", help=around)
    add("--temporal-frequencies", type=float, nargs="+", metavar="HZ", help=around)
    add("--seed", type=int, default=0)
    add_model_options(parser)
    return parser
