"""``mtnet predict``: a checkpoint's rates for a stimulus file, written a chunk at a time."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mtnet._text import join_names, pluralize, printable
from mtnet.cli import _arguments, _options
from mtnet.errors import prefix_errors, require_choice
from mtnet.importers.options import refuse_unused_options

if TYPE_CHECKING:
    import torch

_MAX_LISTED_BLOCKS = 20


def main(arguments: list[str]) -> None:
    options = _parser().parse_args(arguments)
    require_choice("The suffix of --out", options.out.suffix.lower(), (".npy", ".csv", ".h5", ".hdf5"))
    inputs = options.checkpoint, options.stimulus, options.frame_times
    _arguments.require_safe_output(options.out, options.overwrite, *inputs)
    with _arguments.computing_on(options.device) as device:
        _predict(options, device)


def _predict(options: argparse.Namespace, device: "torch.device") -> None:
    """Read the checkpoint and the stimuli, and write the predicted rates."""
    from mtnet.data.description import describe_stimulus
    from mtnet.data.predictions import predict_in_chunks, unit_of, write_predictions
    from mtnet.importers.stimuli import read_stimuli
    from mtnet.models.checkpoint import load
    from mtnet.models.ensemble import spread_of

    model = load(options.checkpoint, device)
    unit = unit_of(model)
    if options.spread:
        model = spread_of(model, str(options.checkpoint))
    notes: list[str] = []
    reading = _options.stimulus_options(options)
    given = _options.given_options(options, "checkpoint", "stimulus", "split", "imports", "spread", "device")
    with refuse_unused_options(given, options.stimulus):
        blocks = read_stimuli(options.stimulus, reading, model, options.split, options.resample, notes)
    lengths = [len(block.stimulus) for block in blocks]
    for index, block in enumerate(blocks[:_MAX_LISTED_BLOCKS]):
        first = sum(lengths[:index])
        notes.append(f"Rows {first} to {first + lengths[index] - 1}: {describe_stimulus(block.stimulus)}")
    print("\n".join(map(printable, notes)), flush=True)

    def chunks() -> Iterator[np.ndarray]:
        with prefix_errors(f"{options.checkpoint} cannot predict {options.stimulus}"):
            for block in blocks:
                for chunk in predict_in_chunks(model, *block):
                    bar.update(len(chunk))
                    yield chunk

    with _arguments.progress_bar(sum(lengths), "Predicting", "row") as bar:
        write_predictions(options.out, chunks(), lengths, model, unit)
    noun = "SIMULATED neuron" if model.about.get("simulated") else "neuron"
    values = f"the SD over the ensemble's fits, as {unit}" if options.spread else unit
    print(
        f"Wrote {options.out}: {values} in {pluralize(sum(lengths), 'row')}, with a column for each of "
        f"{pluralize(len(model.neurons), noun)} ({join_names(model.neurons)})."
    )


def _parser() -> argparse.ArgumentParser:
    parser = _arguments.CommandParser(
        prog="mtnet predict",
        description="Predict firing rates in spikes/s: a row a frame or trial, and a column a neuron.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("checkpoint", type=Path, metavar="CKPT")
    add(
        "stimulus",
        metavar="STIMULUS",
        help="a recording, a table of trials, a video, a folder of images, or an npy, npz, MAT or HDF5 file",
    )
    _arguments.add_output(parser, "FILE", "its suffix chooses the format: .npy, .csv or .h5")
    add("--split", choices=["train", "validation", "test"], help="only these blocks of a recording")
    add("--resample", action="store_true", help="hold or skip frames, and write rows at the model's rate")
    add("--spread", action="store_true", help="write the SD over an ensemble's fits in place of their mean")
    _options.add_timing_options(parser, has_spikes=False)
    _options.add_movie_options(parser)
    _options.add_table_options(parser)
    _arguments.add_model_options(parser)
    return parser
