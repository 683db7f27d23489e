"""Writing predicted rates a piece at a time, as npy, CSV or HDF5."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from mtnet._files import atomic_write, write_csv
from mtnet.models import Cascade
from mtnet.stimuli import Movie, Stimulus

_ROWS_PER_PIECE = 2048


def predict_in_chunks(
    model: Cascade,
    stimulus: Stimulus,
    covariates: Mapping[str, np.ndarray] | None = None,
    gaze: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """The rows of ``model.predict``: a few thousand at a time, unless it resamples or has signals to use."""
    resampled = (
        isinstance(stimulus, Movie) and model.geometry and not model.geometry.matches(stimulus.geometry)
    )
    if resampled or covariates or gaze is not None:
        yield model.predict(stimulus, covariates=covariates, gaze=gaze)
        return
    if isinstance(stimulus, Movie):
        stimulus = stimulus.snapped_to(model.geometry)
    for start in range(0, len(stimulus), _ROWS_PER_PIECE):
        stop = min(start + _ROWS_PER_PIECE, len(stimulus))
        if isinstance(stimulus, Movie):
            lead_in = min(start, model.history(stimulus.frame_rate))
            yield model.predict(stimulus.window(start - lead_in, stop))[lead_in:]
        else:
            yield model.predict(stimulus[start:stop])


def unit_of(model: Cascade) -> str:
    """The unit of the model's rates. Continuous responses do not tell their scale."""
    return "arbitrary units" if model.observation and model.observation.indicator else "spikes/s"


def likelihood_unit_of(model: Cascade) -> str:
    """What a log-likelihood is divided by, as ``Recording.events`` counts it: "spike" or "sample"."""
    return "sample" if model.observation and model.observation.indicator else "spike"


def write_predictions(
    path: Path, pieces: Iterable[np.ndarray], block_rows: Sequence[int], model: Cascade, unit: str = ""
) -> None:
    """Write (rows, neurons) in the format of the suffix. The blocks' rows follow each other.

    ``unit`` is that of the values, if it is not the model's own.
    """
    shape = (sum(block_rows), len(model.neurons))
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(path, model.neurons, (row for piece in pieces for row in piece))
        return
    with atomic_write(path) as partial, partial.open("wb+") as stream:
        if suffix == ".npy":
            np.lib.format.write_array_header_1_0(
                stream, {"descr": "<f4", "fortran_order": False, "shape": shape}
            )
            stream.writelines(piece.astype("<f4").tobytes() for piece in pieces)
            return
        with h5py.File(stream, "w") as file:
            file.attrs.update(
                format="mtnet-prediction", format_version=1, simulated=bool(model.about.get("simulated"))
            )
            file.create_dataset("neurons", data=model.neurons, dtype=h5py.string_dtype())
            file["block_rows"] = block_rows
            rates = file.create_dataset("rates", shape, np.float32)
            rates.attrs["unit"] = unit or unit_of(model)
            row = 0
            for piece in pieces:
                rates[row : row + len(piece)] = piece
                row += len(piece)
