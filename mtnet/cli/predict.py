"""``mtnet predict``."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mtnet.cli import _import_options as shared
from mtnet.cli._arguments import add_import_option
from mtnet.cli._device import add_device_option, computing_on
from mtnet.cli._import_parser import CarefulParser
from mtnet.errors import InputError, require_choice
from mtnet.importers.option_use import every_option_used

_MOST_BLOCKS_LISTED = 20


def main(arguments: list[str]) -> None:
    options = _parser().parse_args(arguments)
    require_choice("The suffix of --out", options.out.suffix.lower(), (".npy", ".csv", ".h5", ".hdf5"))
    shared.require_free(
        options.out, options.overwrite, options.checkpoint, options.stimulus, options.frame_times
    )
    with computing_on(options.device) as device:
        _predict(options, device)


def _predict(options: argparse.Namespace, device: Any) -> None:
    from tqdm import tqdm

    from mtnet._text import join_names, pluralize, printable
    from mtnet.data.description import describe_stimulus
    from mtnet.data.predictions import predict_in_pieces, unit_of, write_predictions
    from mtnet.importers.stimuli import read_stimuli
    from mtnet.models.checkpoint import load
    from mtnet.models.ensemble import spread_of

    model = load(options.checkpoint, device)
    unit = unit_of(model)
    if options.spread:
        model = spread_of(model, str(options.checkpoint))
    notes: list[str] = []
    reading = shared.stimulus_options(options)
    given = shared.given_options(options, "checkpoint", "stimulus", "split", "imports", "spread", "device")
    with every_option_used(given, options.stimulus):
        shown = read_stimuli(options.stimulus, reading, model, options.split, options.resample, notes)
    stimuli = [one.stimulus for one in shown]
    lengths = [len(stimulus) for stimulus in stimuli]
    for index, stimulus in enumerate(stimuli[:_MOST_BLOCKS_LISTED]):
        first = sum(lengths[:index])
        notes.append(f"Rows {first} to {first + len(stimulus) - 1}: {describe_stimulus(stimulus)}")
    print("\n".join(map(printable, notes)), flush=True)

    def pieces(bar: Any) -> Iterator[Any]:
        try:
            for one in shown:
                for piece in predict_in_pieces(model, *one):
                    bar.update(len(piece))
                    yield piece
        except InputError as error:
            raise InputError(f"{options.checkpoint} cannot predict {options.stimulus}: {error}") from error

    with tqdm(total=sum(lengths), desc="Predicting", unit="row", leave=False, **shared.bar_pace()) as bar:
        write_predictions(options.out, pieces(bar), lengths, model, unit)
    noun = "SIMULATED neuron" if model.about.get("simulated") else "neuron"
    values = "the SD over the ensemble's fits, as " * options.spread + unit
    print(
        f"Wrote {options.out}: {values} in {pluralize(sum(lengths), 'row')}, with a column for each of "
        f"{pluralize(len(model.neurons), noun)} ({join_names(model.neurons)})."
    )


def _parser() -> argparse.ArgumentParser:
    parser = CarefulParser(
        prog="mtnet predict",
        description="Predict firing rates in spikes/s: a row a frame or trial, and a column a neuron.",
        allow_abbrev=False,
    )
    parser.add_argument("checkpoint", type=Path, metavar="CKPT")
    parser.add_argument(
        "stimulus",
        metavar="STIMULUS",
        help="a recording, a table of trials, a video, a folder of images, or an npy, npz, MAT or HDF5 file",
    )
    shared.add_output(parser, "FILE", "its suffix chooses the format: .npy, .csv or .h5")
    parser.add_argument(
        "--split", choices=["train", "validation", "test"], help="only these blocks of a recording"
    )
    parser.add_argument(
        "--resample", action="store_true", help="hold or skip frames, and write rows at the model's rate"
    )
    parser.add_argument(
        "--spread", action="store_true", help="write the SD over an ensemble's fits in place of their mean"
    )
    shared.add_timing_options(parser, has_spikes=False)
    shared.add_movie_options(parser)
    shared.add_table_options(parser)
    add_device_option(parser)
    add_import_option(parser)
    return parser
