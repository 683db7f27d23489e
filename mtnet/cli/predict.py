"""``mtnet predict``."""

import argparse
from pathlib import Path

from mtnet._files import refuse_overwrite
from mtnet.errors import require_choice


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="mtnet predict", description="Predict firing rates in spikes/s.")
    parser.add_argument("checkpoint", type=Path, metavar="CKPT")
    parser.add_argument("stimulus", metavar="STIMULUS", help="a recording")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=".npy, .csv or .h5")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    options = parser.parse_args(arguments)
    require_choice("The suffix of --out", options.out.suffix.lower(), (".npy", ".csv", ".h5", ".hdf5"))
    refuse_overwrite(options.out, options.overwrite)

    from mtnet.data.predictions import predict_in_pieces, write_predictions
    from mtnet.data.sources import open_recording
    from mtnet.models.checkpoint import load

    model = load(options.checkpoint)
    stimuli = [block.stimulus for block in open_recording(options.stimulus).blocks]
    pieces = (piece for stimulus in stimuli for piece in predict_in_pieces(model, stimulus))
    write_predictions(options.out, pieces, [len(stimulus) for stimulus in stimuli], model)
    print(f"Wrote {options.out}")
