"""The responses in an NWB file: the spikes of a table of units, or the traces of imaged regions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtnet._text import pluralize
from mtnet.data.limits import require_within
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import as_text, in_memory
from mtnet.importers.names import PlaceholderName, name_key, with_number_prefix
from mtnet.importers.nwb.intervals import scalar_columns, series_times, spans
from mtnet.importers.options import mark_used
from mtnet.importers.responses.sampled_responses import SampledResponses, Series
from mtnet.importers.responses.spike_trains import NOISE_LABELS, SpikeTrains, kept_units

_LABELS = (*NOISE_LABELS, "good", "mua", "sua", "single", "multi")
# The columns in which Suite2p, the Allen Institute and NeuroConv say which regions are cells.
_CELL_COLUMNS = ("iscell", "valid_roi", "Accepted", "accepted")


def read_unit_spikes(
    file: Path,
    nwb: Any,
    units: Any,
    neurons: Sequence[str] | None,
    groups: Sequence[str] | None,
    notes: list[str],
) -> SpikeTrains:
    """Read the spike times of the named ``neurons``, else of those in ``groups``, else of all but noise."""
    require_within("neurons", len(units), file)
    cells = scalar_columns(units)
    names: list[str] = [PlaceholderName(f"unit{number}") for number in units.id[:]]
    if len(set(cells.get("unit_name", ()))) == len(units):
        names = [PlaceholderName(f"unit{name}") if name.isdecimal() else name for name in cells["unit_name"]]
    if len(set(names)) < len(names):
        raise InputError(f"{file}: several units have the same id. Give each its own.")
    times = dict(zip(names, _split_ragged(units["spike_times"], file), strict=True))
    observed = {}
    if "obs_intervals" in units.colnames:
        intervals = zip(names, _split_ragged(units["obs_intervals"], file), strict=True)
        # A unit with spikes but no interval was written without them.
        observed = {
            name: pairs.reshape(-1, 2) for name, pairs in intervals if pairs.size or not len(times[name])
        }
        notes.append("Time outside a unit's obs_intervals counts as not recorded.")
    if neurons:
        neurons = with_number_prefix(neurons, "unit")
    elif (labelled := _labels(cells)) or groups:
        title, labels = labelled or ("units", [""] * len(names))
        neurons = kept_units(dict(zip(names, labels, strict=True)), groups, f"{file}:{title}", notes)
    aliases = dict(zip(names, _probe_aliases(nwb, units, cells), strict=True))
    # A probe's name is preferred to its number.
    probes = {
        name: max(own, key=lambda text: (not text.isdecimal(), text), default="")
        for name, own in aliases.items()
    }
    lost = _invalid_times(nwb, aliases, notes)
    return SpikeTrains(str(file), times, observed, lost=lost, probes=probes).select(neurons)


def _labels(cells: dict[str, list[str]]) -> tuple[str, list[str]] | None:
    """Return the title and cells of the column of curation labels, preferring a curator's to Kilosort's.

    NWB has no standard column for them, so it is recognized by its values.
    """
    for title in sorted(cells, key=lambda title: name_key(title).startswith("ks")):
        if name_key(title) in ("noise", "isnoise") and set(cells[title]) <= {"0", "1"}:
            return title, ["noise" if cell == "1" else "" for cell in cells[title]]
        if any(name_key(cell) in _LABELS for cell in set(cells[title])):
            return title, cells[title]
    return None


def _invalid_times(nwb: Any, probes: dict[str, set[str]], notes: list[str]) -> dict[str, np.ndarray]:
    """Return each unit's invalid (intervals, 2). One that is tagged with a probe affects only its units."""
    table = nwb.invalid_times
    if table is None or not len(table):
        return {}
    has_tags, intervals = "tags" in table.colnames, spans(table)
    tags = [set(map(as_text, table["tags"][row] if has_tags else ())) for row in range(len(table))]
    probe_tags = {"EcephysProbe", *nwb.electrode_groups}
    is_for_all = np.array(["all_probes" in row or row.isdisjoint(probe_tags) for row in tags])
    notes.append(
        f"Time in invalid_times counts as not recorded: {pluralize(is_for_all.sum(), 'interval')} for all "
        f"units, and {(~is_for_all).sum()} for the units of one probe."
    )
    if not is_for_all.all() and not all(probes.values()):
        notes.append("ASSUMED: a unit whose probe the file does not give is lost whenever any probe is.")
    return {
        name: intervals[is_for_all | [not probe or bool(probe & row) for row in tags]]
        for name, probe in probes.items()
    }


def _probe_aliases(nwb: Any, units: Any, cells: dict[str, list[str]]) -> list[set[str]]:
    """Return the name and the id of each unit's probe, as a set that is empty if they are unknown."""
    electrodes = nwb.electrodes
    channels = scalar_columns(electrodes) if electrodes is not None else {}
    groups = channels.get("group_name", [])
    ids = dict(zip(groups, channels.get("probe_id", ()), strict=False))
    if "electrode_group" in units.colnames:
        names = [group.name for group in units["electrode_group"][:]]
    elif "peak_channel_id" in cells and groups:
        by_id = dict(zip(map(as_text, electrodes.id[:]), groups, strict=True))
        names = [by_id.get(channel) for channel in cells["peak_channel_id"]]
    elif "electrodes" in units.colnames and groups:
        rows_by_unit = _split_ragged(units["electrodes"], "units")
        names = [groups[int(rows[0])] if len(rows) else None for rows in rows_by_unit]
    else:
        names = [None] * len(units)
    return [{name, ids.get(name, name)} if name else set() for name in names]


def _split_ragged(column: Any, source: object) -> list[np.ndarray]:
    """Return a ragged column as an array for each row."""
    values = in_memory(column.target.data, f"{source}: {column.target.name}").astype(np.float64)
    return np.split(values, np.asarray(column.data[:], dtype=np.int64)[:-1])


def read_roi_traces(
    file: Path,
    nwb: Any,
    chosen: Mapping[str, Any],
    neurons: Sequence[str] | None,
    all_rois: bool,
    notes: list[str],
) -> SampledResponses:
    """Read the traces of the ``chosen`` series, named ``roi<id>``, or ``SERIES/roi<id>`` if several."""
    mark_used("all_rois")
    found = []
    seen: set[tuple[str, int]] = set()
    for label, series in chosen.items():
        location, table = f"{file}:{label}", series.rois.table
        rows = np.asarray(series.rois.data[:], int)
        regions = {(table.object_id, row) for row in rows.tolist()}
        if not seen.isdisjoint(regions):
            raise InputError(
                f"{location} has the same regions as another series. Give --responses one for each plane."
            )
        seen |= regions
        values = _trace_values(location, series, len(rows))
        times = series_times(series, len(values), location, "samples")
        for start, stop in () if nwb.invalid_times is None else spans(nwb.invalid_times):
            values[(times >= start) & (times < stop)] = np.nan
        kept = np.ones(len(rows), bool)
        column = next((name for name in _CELL_COLUMNS if name in table.colnames), None)
        if column and not (all_rois or neurons):
            kept = np.asarray(table[column].data[:]).reshape(len(table), -1)[rows, 0] > 0
            notes.append(
                f"Kept the {kept.sum():,} of {len(rows):,} regions of {label} that {column} accepts "
                "(--all-rois)."
            )
        prefix = f"{label}/" if len(chosen) > 1 else ""
        numbers = np.asarray(table.id[:])[rows[kept]]
        names: list[str] = [PlaceholderName(f"{prefix}roi{number}") for number in numbers]
        notes.append(f"The responses are the traces of {label}, as stored (--responses).")
        if names:
            found.append(Series(names, times, values[None][..., kept]))
    if not found:
        raise InputError(f"{file}: no region is marked as a cell. Keep them all with --all-rois.")
    if nwb.invalid_times is not None:
        notes.append("Samples in invalid_times count as not recorded.")
    return SampledResponses(str(file), found).select(with_number_prefix(neurons, "roi"))


def _trace_values(location: str, series: Any, regions: int) -> np.ndarray:
    """Return a series' (samples, regions) values in its own unit."""
    values = in_memory(series.data, location)
    values = values[:, None] if values.ndim == 1 else values
    # The schema puts time first, but some writers store a row a region.
    values = values.T if values.shape[1] != regions else values
    if values.ndim != 2 or values.shape[1] != regions:
        raise InputError(
            f"{location} has shape {series.data.shape}, but {regions:,} regions. Give each a column."
        )
    return (values * float(series.conversion) + float(series.offset)).astype(np.float32)
