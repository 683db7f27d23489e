"""Opening an NWB file, and choosing its stimulus."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtnet._files import PathLike, existing_file, open_hdf5, require_self_contained
from mtnet._text import join_names
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.importers.containers.other_formats import require_readable_format
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key
from mtnet.importers.nwb.intervals import describes_motion, frame_column, interval_tables, trial_columns
from mtnet.importers.nwb.movies import frame_table_schedule, series_schedule
from mtnet.importers.nwb.responses import read_roi_traces, read_unit_spikes
from mtnet.importers.options import StimulusOptions, mark_used
from mtnet.importers.responses.alignment import align_presentations, align_trials
from mtnet.importers.responses.frame_metadata import read_start_times
from mtnet.importers.responses.sampled_responses import SampledResponses
from mtnet.importers.responses.spike_trains import SpikeTrains


def import_nwb(
    path: PathLike,
    options: StimulusOptions,
    stimulus: str | None = None,
    frames: str | None = None,
    neurons: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    *,
    responses: Sequence[str] | None = None,
    all_rois: bool = False,
) -> Recording:
    """Import the spikes of units, or the traces of imaged cells, during one movie or table of trials.

    Args:
        stimulus: its name, if the file has several.
        frames: the video or images of a movie that is stored outside the file, if they are not beside it.
        groups: the labels of the units to keep.
        responses: the name of a table of units, or of a ``RoiResponseSeries`` for each plane.
        all_rois: whether to keep regions that are not marked as cells.
    """
    file = existing_file(path, "NWB")
    with opened_nwb(file) as nwb:
        name, item, is_template = _choose_stimulus(file, nwb, stimulus, options)
        notes = [f"Imported from {file.name}, with the stimulus {name!r} (--stimulus)."]
        chosen = _choose_responses(file, nwb, responses, notes)
        recorded: SpikeTrains | SampledResponses
        if hasattr(first := next(iter(chosen.values())), "rois"):
            recorded = read_roi_traces(file, nwb, chosen, neurons, all_rois, notes)
        else:
            spikes = read_unit_spikes(file, nwb, first, neurons, groups, notes)
            recorded = spikes.with_unrecorded(options.timing.unrecorded)
        if not hasattr(item, "colnames"):
            starts = _template_starts(file, nwb, name, options) if is_template else None
            schedule = series_schedule(file, item, frames, starts, options, notes)
        elif frame_column(item):
            schedule = frame_table_schedule(file, item, nwb.stimulus_template, frames, options, notes)
        else:
            columns = trial_columns(f"{file}:{name}", item, options.table, notes)
            blocks = align_trials(columns, recorded, options.timing.changed(time_unit="s"), notes)
            return recorded.recording(blocks, notes)
        return recorded.recording(align_presentations(schedule, recorded, True, notes), notes)


@contextmanager
def opened_nwb(file: Path) -> Iterator[Any]:
    """Yield the file as pynwb reads it. Any error inside the block becomes an ``InputError``."""
    try:
        import pynwb
    except ImportError:
        raise InputError("Reading NWB needs pynwb: pip install 'mtnet[nwb]'.") from None
    require_readable_format(file)
    if file.suffix.lower() != ".nwb" and not h5py.is_hdf5(file):
        raise InputError(f"{file} is no NWB file. `mtnet inspect` says which importer reads it.")
    try:
        with open_hdf5(file) as raw:
            require_self_contained(raw)
            if "nwb_version" not in raw.attrs:
                raise InputError(
                    "this HDF5 file is not in NWB 2. Read it with `mtnet import arrays` or `table`."
                )
            with warnings.catch_warnings(), pynwb.NWBHDF5IO(file=raw, mode="r") as reader:
                # pynwb warns of every old or unusual field, most of them of no concern here.
                warnings.filterwarnings("ignore", module="hdmf|pynwb")
                yield reader.read()
    except InputError as error:
        if str(file) in str(error):
            raise
        raise InputError(f"{file}: {error}") from error
    except OSError as error:
        raise InputError(f"{file} is truncated or damaged ({str(error)[-200:]}). Copy it again.") from error
    except Exception as error:  # pynwb raises classes of its own, and nearly every built-in one
        raise InputError(
            f"{file} has a layout that mtnet cannot read with pynwb {pynwb.__version__} "
            f"({str(error)[-200:]}). Upgrade pynwb, check the file with pynwb-validate, or build the "
            "recording in Python."
        ) from error


def response_sources(nwb: Any) -> dict[str, Any]:
    """Return every table of units and ``RoiResponseSeries``, by its shortest unique path."""
    from pynwb.misc import Units
    from pynwb.ophys import RoiResponseSeries

    paths = {}
    for item in nwb.objects.values():
        has_spikes = isinstance(item, Units) and "spike_times" in item.colnames and len(item)
        if has_spikes or isinstance(item, RoiResponseSeries):
            paths[_path_of(item)] = item
    labels = {}
    for path in sorted(paths):
        ends = (path[-depth:] for depth in range(1, len(path) + 1))
        own = next((end for end in ends if sum(other[-len(end) :] == end for other in paths) == 1), path)
        labels["/".join(own)] = paths[path]
    return labels


def _path_of(item: Any) -> tuple[str, ...]:
    """The names of the containers that hold ``item`` within its file, and then its own."""
    return () if item.parent is None else (*_path_of(item.parent), item.name)


def _choose_responses(file: Path, nwb: Any, names: Sequence[str] | None, notes: list[str]) -> dict[str, Any]:
    """Return the sources that the user named; else the main table of units, or the only source."""
    mark_used("responses")
    sources = response_sources(nwb)
    if not sources:
        raise InputError(
            f"{file} has no units with spike_times, and no RoiResponseSeries. Add the responses."
        )
    main = [label for label, item in sources.items() if item is nwb.units]
    chosen = list(names or main or (sources if len(sources) == 1 else ()))
    are_traces = all(hasattr(sources.get(name), "rois") for name in chosen)
    if not chosen or not sources.keys() >= set(chosen) or (len(chosen) > 1 and not are_traces):
        raise AmbiguousInputError(
            f"{file} has the units or imaging traces (RoiResponseSeries) [{join_names(sources)}]. Choose "
            "with --responses NAME: one table of units, or a series for each plane.",
            guess=() if names else ("--responses", next(iter(sources))),
        )
    if others := [label for label in sources if label not in chosen]:
        notes.append(f"Responses not used: {join_names(others)} (--responses).")
    return {name: sources[name] for name in chosen}


def _choose_stimulus(
    file: Path, nwb: Any, name: str | None, options: StimulusOptions
) -> tuple[str, Any, bool]:
    """Return (name, series or table, whether it is a template) of the named or the only stimulus."""
    from pynwb.image import ImageSeries, IndexSeries

    movies = {key: item for key, item in nwb.stimulus.items() if isinstance(item, ImageSeries | IndexSeries)}
    templates = {key: item for key, item in nwb.stimulus_template.items() if isinstance(item, ImageSeries)}
    tables, found = interval_tables(nwb), []
    if name is None:
        mapped = set(map(name_key, options.table.column.values()))
        described = [
            key for key, table in tables.items() if describes_motion(table, mapped) or frame_column(table)
        ]
        found = [*movies, *described] or list(templates)
        name = found[0] if len(found) == 1 else None
    # What was presented outranks a template of the same name.
    stimuli = templates | tables | movies
    if name is None or name not in stimuli:
        raise AmbiguousInputError(
            f"{file} has the movies [{join_names(templates | movies)}] and the tables of intervals "
            f"[{join_names(tables)}]. Choose one with --stimulus NAME; add others with --append.",
            guess=("--stimulus", min(found, key=lambda key: "drifting" not in key)) if found else (),
        )
    if name in templates and name in tables and name not in movies and not frame_column(tables[name]):
        return name, templates[name], True
    return name, stimuli[name], stimuli[name] is templates.get(name)


def _template_starts(file: Path, nwb: Any, name: str, options: StimulusOptions) -> np.ndarray:
    """The seconds at which a template was shown: ``--start``, which may name a table of intervals."""
    tables, given = interval_tables(nwb), options.timing.start
    if not given:
        raise AmbiguousInputError(
            f"{file}: {name!r} is a template, whose times count from its own start, not the recording's. Say "
            f"when it was shown with --start, as seconds or as a table of intervals [{join_names(tables)}].",
            guess=("--start", next(iter(tables), "0")),
        )
    if len(given) == 1 and given[0] in tables:
        return np.asarray(tables[str(given[0])]["start_time"][:], np.float64)
    return read_start_times(options)
