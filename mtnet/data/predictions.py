"""Predicting rates a chunk at a time, their units, and writing them as npy, CSV or HDF5."""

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
    geometry = model.geometry
    resampled = isinstance(stimulus, Movie) and geometry and not geometry.matches(stimulus.geometry)
    if resampled or covariates or gaze is not None:
        yield model.predict(stimulus, covariates=covariates, gaze=gaze)
        return
    if isinstance(stimulus, Movie):
        stimulus = stimulus.snapped_to(geometry)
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


def length_unit_of(model: Cascade) -> str:
    """The unit of the model's lengths: "deg", or "pixel" if its movies have no known scale."""
    return "pixel" if model.geometry and not model.geometry.pixels_per_degree else "deg"


def likelihood_unit_of(model: Cascade) -> str:
    """What a log-likelihood is divided by, as ``Recording.events`` counts it: "spike" or "sample"."""
    return "sample" if model.observation and model.observation.indicator else "spike"


def write_predictions(
    path: Path, chunks: Iterable[np.ndarray], block_rows: Sequence[int], model: Cascade, unit: str = ""
) -> None:
    """Write (rows, neurons) in the format of the suffix. The blocks' rows follow each other.

    ``unit`` is that of the values, if it is not the model's own.
    """
    shape = (sum(block_rows), len(model.neurons))
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(path, model.neurons, (row for chunk in chunks for row in chunk))
        return
    with atomic_write(path) as partial, partial.open("wb+") as stream:
        if suffix == ".npy":
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(stream, header)
            stream.writelines(chunk.astype("<f4").tobytes() for chunk in chunks)
            return
        with h5py.File(stream, "w") as file:
            simulated = bool(model.about.get("simulated"))
            file.attrs.update(format="mtnet-prediction", format_version=1, simulated=simulated)
            file.create_dataset("neurons", data=model.neurons, dtype=h5py.string_dtype())
            file["block_rows"] = block_rows
            rates = file.create_dataset("rates", shape, np.float32)
            rates.attrs["unit"] = unit or unit_of(model)
            row = 0
            for chunk in chunks:
                rates[row : row + len(chunk)] = chunk
                row += len(chunk)
