"""The imaging traces of an NWB file: each ``RoiResponseSeries`` on its own clock."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtnet.errors import InputError, require_positive
from mtnet.importers.checks.time_checks import stray_pulse_clause
from mtnet.importers.containers.array_files import in_memory
from mtnet.importers.names import PlaceholderName, with_number_prefix
from mtnet.importers.options import mark_used
from mtnet.importers.responses.sampled_responses import SampledResponses, Series

# The columns in which Suite2p, the Allen Institute and NeuroConv say which regions are cells.
_CELL_COLUMNS = ("iscell", "valid_roi", "Accepted", "accepted")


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
        times, values = _samples(location, series, len(rows))
        if nwb.invalid_times is not None:
            for start, stop in zip(
                nwb.invalid_times["start_time"][:], nwb.invalid_times["stop_time"][:], strict=True
            ):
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
        names: list[str] = [
            PlaceholderName(f"{prefix}roi{number}") for number in np.asarray(table.id[:])[rows[kept]]
        ]
        notes.append(f"The responses are the traces of {label}, as stored (--responses).")
        if names:
            found.append(Series(names, times, values[None][..., kept]))
    if not found:
        raise InputError(f"{file}: no region is marked as a cell. Keep them all with --all-rois.")
    if nwb.invalid_times is not None:
        notes.append("Samples in invalid_times count as not recorded.")
    return SampledResponses(str(file), found).select(with_number_prefix(neurons, "roi"))


def _samples(location: str, series: Any, regions: int) -> tuple[np.ndarray, np.ndarray]:
    """The times in seconds, and the (samples, regions) values in the series' own unit."""
    values = in_memory(series.data, location)
    values = values[:, None] if values.ndim == 1 else values
    # The schema puts time first, but some writers store a row a region.
    values = values.T if values.shape[1] != regions else values
    if values.ndim != 2 or values.shape[1] != regions:
        raise InputError(
            f"{location} has shape {series.data.shape}, but {regions:,} regions. Give each a column."
        )
    values = (values * float(series.conversion) + float(series.offset)).astype(np.float32)
    if series.timestamps is None:
        rate = require_positive(f"{location}: rate", series.rate, "Hz")
        return float(series.starting_time or 0) + np.arange(len(values)) / rate, values
    times = in_memory(series.timestamps, location).astype(np.float64)
    if len(times) != len(values):
        raise InputError(
            f"{location} has {len(values):,} samples but {len(times):,} timestamps."
            f"{stray_pulse_clause(times)}"
        )
    return times, values
