"""The output folder of Suite2p. Its ``ops.npy`` and ``stat.npy`` are pickles, and are never opened."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet._text import join_names, pluralize
from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_positive
from mtnet.importers.checks.time_checks import stray_pulse_clause
from mtnet.importers.containers.array_files import read_npy
from mtnet.importers.messages import AmbiguousInputError, add_warning
from mtnet.importers.names import PlaceholderName, with_number_prefix
from mtnet.importers.options import StimulusOptions, Suite2pOptions
from mtnet.importers.responses.alignment import align_responses
from mtnet.importers.responses.response_files import read_times
from mtnet.importers.responses.sampled_responses import SampledResponses, Series, series_by_clock
from mtnet.importers.stimuli import open_stimulus


def plane_folders(folder: Path) -> list[Path]:
    """Return the planes' folders in order, given ``suite2p/``, its parent or one plane; else []."""
    for parent in (folder, folder / "suite2p"):
        planes = [plane for plane in parent.glob("plane*") if _plane_number(plane) is not None]
        if planes:
            return sorted(planes, key=lambda plane: _plane_number(plane) or 0)
    return [folder] if (folder / "F.npy").is_file() else []


def import_suite2p(
    folder: PathLike,
    stimulus: PathLike,
    imaging: Suite2pOptions,
    options: StimulusOptions,
    neurons: Sequence[str] | None = None,
) -> Recording:
    """Import the cells' traces, named ``roi<row>`` or ``plane<N>/roi<row>``, with a movie or trials."""
    folder = Path(folder).expanduser()
    planes = plane_folders(folder.parent if folder.suffix == ".npy" else folder)
    if not planes:
        raise InputError(f"{folder} holds neither F.npy nor plane0/. Give the folder that Suite2p wrote.")
    notes = [
        f"Imported from {pluralize(len(planes), 'Suite2p plane')}, with the stimulus {Path(stimulus).name}."
    ]
    traces = [_traces(plane, imaging) for plane in planes]
    signal = "spks" if imaging.deconvolved else f"F - {imaging.neuropil:g} Fneu"
    notes.append(f"The responses are {signal} (--neuropil, --deconvolved).")
    clocks = _sample_times(planes, traces, imaging, options, notes)
    series: list[Series] = []
    for plane, values, times in zip(planes, traces, clocks, strict=True):
        rows = np.arange(len(values)) if neurons or imaging.all_rois else _accepted_rois(plane, values, notes)
        prefix = f"{plane.name}/" if len(planes) > 1 else ""
        names = [PlaceholderName(f"{prefix}roi{row}") for row in rows]
        own_times = times[:, rows] if times.shape[1] > 1 else times
        if names:
            series += series_by_clock(names, own_times, values[rows].T[None])
    if not series:
        raise InputError(f"{folder}: iscell.npy marks no region as a cell. Keep them all with --all-rois.")
    samples = SampledResponses(str(folder), series).select(with_number_prefix(neurons, "roi"))
    source, _ = open_stimulus(stimulus, options.table, notes)
    return samples.recording(align_responses(source, samples, options, notes), notes)


def _plane_number(folder: Path) -> int | None:
    """Return N for a folder named planeN, and otherwise ``None``."""
    match = re.fullmatch(r"plane([0-9]+)", folder.resolve().name)
    return int(match[1]) if match and folder.is_dir() else None


def _traces(plane: Path, imaging: Suite2pOptions) -> np.ndarray:
    """Read a plane's neuropil-corrected or deconvolved traces, as (regions, samples) in float32."""
    path = plane / ("spks.npy" if imaging.deconvolved else "F.npy")
    traces = read_npy(path).astype(np.float32)
    if traces.ndim != 2:
        raise InputError(f"{path} must be (regions, samples); got shape {traces.shape}.")
    if imaging.deconvolved or imaging.neuropil == 0:
        return traces
    if not 0 < imaging.neuropil <= 2:
        raise InputError(f"--neuropil must be from 0 to 2; got {imaging.neuropil:g}.")
    if not (plane / "Fneu.npy").is_file():
        raise InputError(f"{plane} has no Fneu.npy. Copy it, or say --neuropil 0.")
    neuropil = read_npy(plane / "Fneu.npy")
    if neuropil.shape != traces.shape:
        raise InputError(
            f"{plane}: Fneu.npy has shape {neuropil.shape}, but F.npy {traces.shape}. Copy both again."
        )
    return traces - np.float32(imaging.neuropil) * neuropil.astype(np.float32)


def _accepted_rois(plane: Path, traces: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows of the regions that the first column of ``iscell.npy`` accepts, and that have a signal."""
    path, is_cell = plane / "iscell.npy", np.ones(len(traces), bool)
    if path.is_file():
        labels = read_npy(path)
        labels = labels[:, 0] if labels.ndim == 2 and labels.size else labels
        if labels.shape != is_cell.shape or not np.isin(labels, (0, 1)).all():
            raise InputError(
                f"{path} must start with a column of 0 or 1 for each of the {len(traces):,} regions. Save it "
                "again from Suite2p, or say --all-rois."
            )
        is_cell = labels == 1
        notes.append(
            f"Kept the {is_cell.sum():,} of {len(traces):,} regions of {plane.name} that iscell accepts "
            "(--all-rois)."
        )
    else:
        notes.append(f"ASSUMED: every region of {plane.name} is a cell, as it has no iscell.npy.")
    # Suite2p gives zeros to a region all of whose pixels overlap others.
    is_flat = is_cell & (traces == traces[:, :1]).all(1)
    if is_flat.any():
        flat = join_names(f"roi{row}" for row in np.flatnonzero(is_flat))
        add_warning(f"{plane}: left out {flat}, whose traces never change.", notes)
    return np.flatnonzero(is_cell & ~is_flat)


def _sample_times(
    planes: list[Path],
    traces: list[np.ndarray],
    imaging: Suite2pOptions,
    options: StimulusOptions,
    notes: list[str],
) -> list[np.ndarray]:
    """Return each plane's times in seconds, (samples, 1 or regions).

    ``--response-times`` may hold a column for each plane or region, a time for each volume, or the times of
    all planes' frames in turn.
    """
    timing, lengths = options.timing, [values.shape[1] for values in traces]
    numbers = [_plane_number(plane) or 0 for plane in planes]
    # A plane that is imported alone still takes its turn among those beside it.
    beside = plane_folders(planes[0].resolve().parent) if _plane_number(planes[0]) is not None else planes
    plane_count = max(_plane_number(plane) or 0 for plane in beside) + 1
    if imaging.response_times:
        names = [f"plane{number}" for number in range(plane_count)]
        times = read_times(imaging.response_times, None, "--response-times", options, names)
        times = np.atleast_1d(times.squeeze())
    elif timing.sample_rate is not None:
        times = np.arange(max(lengths)) / require_positive("--sample-rate", timing.sample_rate, "Hz")
        notes.append("ASSUMED: imaging began at time 0 of the stimulus's clock (--response-times).")
    else:
        raise AmbiguousInputError(
            f"{planes[0]}: Suite2p keeps the sample rate only in a pickle, which is not opened. Give each "
            "plane's rate (its fs) as --sample-rate HZ, or the samples' times as --response-times FILE.",
            guess=("--sample-rate", "30"),
        )
    clocks: list[np.ndarray] = []
    if times.ndim == 2 and max(lengths) in times.shape:
        times = times if len(times) == max(lengths) else times.T
        regions = np.cumsum([len(values) for values in traces])
        if times.shape[1] == plane_count:
            clocks = [times[:, number, None] for number in numbers]
        elif times.shape[1] == regions[-1]:
            clocks = np.split(times, regions[:-1], 1)
    elif times.shape == (max(lengths),):
        if plane_count == 1 or (len(planes) == 1 and imaging.response_times):
            return [times[:, None]]
        delay = float(np.median(np.diff(times))) / plane_count if len(times) > 1 else 0.0
        notes.append(
            f"ASSUMED: the {plane_count} planes were imaged in turn, {1e3 * delay:.3g} ms apart "
            "(--response-times)."
        )
        clocks = [times[:, None] + number * delay for number in numbers]
    # Suite2p may drop the frames of a last, unfinished volume.
    elif times.ndim == 1 and plane_count > 1 and len(times) < plane_count * (max(lengths) + 1):
        notes.append(f"Read --response-times as the frames of {plane_count} planes in turn.")
        clocks = [times[number::plane_count, None] for number in numbers]
    if clocks and all(len(clock) >= length for clock, length in zip(clocks, lengths, strict=True)):
        return [clock[:length] for clock, length in zip(clocks, lengths, strict=True)]
    raise InputError(
        f"{imaging.response_times} has shape {times.shape}, but there are {max(lengths):,} samples in "
        f"{pluralize(plane_count, 'plane')}. Give a time for every sample, for all planes in turn or in a "
        f"column a plane or region.{stray_pulse_clause(times) if times.ndim == 1 else ''}"
    )
