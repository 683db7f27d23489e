"""Neurodata Without Borders files, read through pynwb."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet._files import PathLike, existing_file
from mtnet.data.description import listed
from mtnet.data.external_links import require_self_contained
from mtnet.data.importers.containers.array_files import in_memory
from mtnet.data.importers.nwb_movies import series_blocks
from mtnet.data.importers.options import StimulusOptions, TableOptions
from mtnet.data.importers.spikes.alignment import count_trials
from mtnet.data.importers.spikes.spike_trains import SpikeTrains
from mtnet.data.importers.tables.columns import TrialColumns
from mtnet.data.importers.tables.headers import key_of, parse_header
from mtnet.data.importers.tables.sheets import Sheet, is_missing
from mtnet.data.importers.tables.text_rows import Row
from mtnet.data.limits import require_within
from mtnet.data.recording import Recording
from mtnet.errors import InputError

_MOTION = ("direction", "spatial_frequency", "temporal_frequency", "speed", "disparity")


def import_nwb(
    path: PathLike,
    options: StimulusOptions,
    stimulus: str | None = None,
    frames: str | None = None,
    neurons: Sequence[str] | None = None,
) -> Recording:
    """The units' spikes during one movie or one table of trials.

    ``stimulus`` names it, if the file has several. ``frames`` is the video or images of a movie that is
    stored outside the file, if they are not beside it.
    """
    file = existing_file(path, "NWB")
    try:
        import pynwb
    except ImportError:
        raise InputError("Reading NWB needs pynwb: pip install 'mtnet[nwb]'.") from None
    try:
        with h5py.File(file, "r", locking=False) as raw:
            require_self_contained(raw)
            with warnings.catch_warnings(), pynwb.NWBHDF5IO(file=raw, mode="r") as reader:
                # pynwb warns of every old or unusual field, most of them of no concern here.
                warnings.filterwarnings("ignore", module="hdmf|pynwb")
                return _import(file, reader.read(), options, stimulus, frames, neurons)
    except InputError as error:
        raise (error if str(file) in str(error) else InputError(f"{file}: {error}")) from error.__cause__
    except Exception as error:  # pynwb raises classes of its own, and nearly every built-in one
        raise InputError(
            f"{file} is truncated or damaged, or is no NWB file that pynwb {pynwb.__version__} reads "
            f"({str(error)[-200:]}). Copy it again, or upgrade pynwb."
        ) from error


def _import(
    file: Path,
    nwb: Any,
    options: StimulusOptions,
    name: str | None,
    frames: str | None,
    neurons: Sequence[str] | None,
) -> Recording:
    from pynwb.image import ImageSeries, IndexSeries

    movies = {key: item for key, item in nwb.stimulus.items() if isinstance(item, ImageSeries | IndexSeries)}
    templates = {key: item for key, item in nwb.stimulus_template.items() if isinstance(item, ImageSeries)}
    tables = {key: item for key, item in nwb.intervals.items() if key != "invalid_times"}
    if name is None:
        mapped = set(map(key_of, options.table.column.values()))
        found = list(movies) + [
            key
            for key, table in tables.items()
            if any(
                parse_header(title).field in _MOTION or key_of(title) in mapped for title in table.colnames
            )
        ]
        found = found or list(templates)
        name = found[0] if len(found) == 1 else None
    is_template = name in templates and name not in movies
    movies = templates | movies
    if name not in movies and name not in tables:
        raise InputError(
            f"{file} has the movies [{listed(movies, 30)}] and the tables of intervals "
            f"[{listed(tables, 30)}]. Choose one with --stimulus NAME; add others with --append."
        )
    notes = [f"Imported from {file.name}, with the stimulus {name!r} (--stimulus)."]
    spikes = _spike_trains(file, nwb, notes).select(
        neurons and [f"unit{n}" if n.isdecimal() else n for n in neurons]
    )
    if is_template:
        notes.append("ASSUMED: the template was shown at its own times, on the clock of the spikes.")
    if name in movies:
        blocks = series_blocks(file, movies[name], frames, spikes, options, notes)
    else:
        columns = _trial_columns(f"{file}:{name}", tables[name], options.table, notes)
        blocks = count_trials(columns, spikes, replace(options.timing, time_unit="s"), notes)
    return Recording(blocks, list(spikes.times), "\n".join(notes))


def _spike_trains(file: Path, nwb: Any, notes: list[str]) -> SpikeTrains:
    units = nwb.units
    if units is None or "spike_times" not in units.colnames:
        raise InputError(f"{file} has no units with spike_times. Add the sorted spikes to it.")
    require_within("neurons", len(units), file)
    names = [f"unit{number}" for number in units.id[:]]
    if "unit_name" in units.colnames and len(set(units["unit_name"][:])) == len(units):
        names = [f"unit{name}" if name.isdecimal() else name for name in map(_text, units["unit_name"][:])]
    if len(set(names)) < len(names):
        raise InputError(f"{file}: several units have the same id. Give each its own.")
    times = dict(zip(names, _ragged(units["spike_times"], file), strict=True))
    observed, invalid = {}, np.empty((0, 2))
    if "obs_intervals" in units.colnames:
        intervals = zip(names, _ragged(units["obs_intervals"], file), strict=True)
        # A unit with spikes but no interval was written without them.
        observed = {
            name: pairs.reshape(-1, 2) for name, pairs in intervals if pairs.size or not len(times[name])
        }
    if nwb.invalid_times is not None and len(nwb.invalid_times):
        invalid = np.column_stack([nwb.invalid_times[key][:] for key in ("start_time", "stop_time")])
    if observed or len(invalid):
        notes.append("Time outside a unit's obs_intervals or inside invalid_times counts as not recorded.")
    return SpikeTrains(str(file), times, observed, invalid)


def _ragged(column: Any, file: Path) -> list[np.ndarray]:
    values = in_memory(column.target.data, f"{file}: {column.target.name}").astype(np.float64)
    return np.split(values, np.asarray(column.data[:], dtype=np.int64)[:-1])


def _trial_columns(source: str, table: Any, options: TableOptions, notes: list[str]) -> TrialColumns:
    require_within("rows", len(table), source)
    if not len(table):
        raise InputError(f"{source} has no rows.")
    cells = {}
    for name in table.colnames:
        column = table[name]
        is_plain = (
            not hasattr(column, "target") and len(column.data.shape) == 1 and column.data.dtype.kind != "V"
        )
        if is_plain:
            cells[name] = [_text(value) for value in column.data[:]]
        elif parse_header(name).field in (*_MOTION, "contrast"):
            raise InputError(
                f"{source}: {name} has several values a trial. Store them as {name}_1, {name}_2, ..."
            )
    # The Allen Institute's tables have every stimulus's columns, empty where they do not apply.
    cells = {name: texts for name, texts in cells.items() if not all(map(is_missing, texts))}
    rows = [Row(number, list(row)) for number, row in enumerate(zip(*cells.values(), strict=True))]
    return TrialColumns(Sheet(source, list(cells), rows), options, notes)


def _text(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
