"""``mtnet synthesize``."""

import argparse
from pathlib import Path
from typing import Any

from mtnet._files import file_stem, refuse_overwrite
from mtnet.cli._arguments import add_import_option
from mtnet.cli._device import add_device_option, computing_on
from mtnet.cli._import_parser import CarefulParser
from mtnet.errors import InputError, require_choice


def main(arguments: list[str]) -> None:
    options = _parser().parse_args(arguments)
    with computing_on(options.device) as device:
        _synthesize(options, device)


def _synthesize(options: argparse.Namespace, device: Any) -> None:
    import numpy as np

    from mtnet.analysis.filters.synthesis import synthesize
    from mtnet.data.predictions import unit_of
    from mtnet.models.checkpoint import load
    from mtnet.report.quality import doubts_about
    from mtnet.report.video import VIDEO_FORMATS, save_video
    from mtnet.stimuli import Movie

    source = options.run.expanduser()
    checkpoint = source / "best.ckpt" if source.is_dir() else source
    model = load(checkpoint, device)
    if options.neuron is None and len(model.neurons) > 1:
        raise InputError(f"Choose a neuron with --neuron: {', '.join(map(repr, model.neurons))}.")
    neuron = model.neurons[0] if options.neuron is None else options.neuron
    require_choice("--neuron", neuron, model.neurons)
    out = options.out or checkpoint.with_name(f"best-{file_stem(model.neurons.index(neuron), neuron)}.mp4")
    require_choice("The suffix of --out", out.suffix.lower(), VIDEO_FORMATS)
    refuse_overwrite(out, options.overwrite)
    settings = {name: getattr(options, name) for name in ("contrast", "duration", "eyes", "steps", "seed")}
    movie = synthesize(model, neuron, **settings)
    save_video(movie, out)

    loops = 2 + model.history(movie.frame_rate) // len(movie)
    looping = Movie(np.concatenate([movie.frames] * loops), movie.frame_rate, movie.pixels_per_degree)
    rate = model.predict(looping)[-len(movie) :, model.neurons.index(neuron)].mean()
    print(f"Wrote {out}: {len(movie)} frames that loop, {movie.geometry}, RMS contrast {options.contrast:g}.")
    print(
        f"The model of {'simulated ' if model.about.get('simulated') else ''}neuron {neuron!r} predicts "
        f"{rate:.0f} {unit_of(model)}. That is an extrapolation, and the neuron itself will usually "
        "give less."
    )
    for doubt in doubts_about([row for row in model.about.get("scores", []) if row["neuron"] == neuron]):
        print(f"This neuron is poorly fitted, so the movie may mean little. {doubt}")


def _parser() -> argparse.ArgumentParser:
    parser = CarefulParser(
        prog="mtnet synthesize",
        description="Make the looping movie that most excites a fitted neuron at a fixed contrast.",
    )
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder, or a checkpoint")
    parser.add_argument("--neuron", metavar="NAME", help="needed if the model has several")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=".mp4, or lossless .mkv or .avi; default: an .mp4 in RUN"
    )
    parser.add_argument("--contrast", type=float, default=0.2, help="SD of luminance over its mean (0.2)")
    parser.add_argument("--duration", type=float, default=0.5, metavar="SECONDS", help="default: 0.5")
    parser.add_argument(
        "--eyes", type=int, choices=(1, 2), default=1, help="2: one picture each, side by side"
    )
    parser.add_argument("--steps", type=int, default=80, help="of gradient ascent (80)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")
    add_device_option(parser)
    add_import_option(parser)
    return parser
