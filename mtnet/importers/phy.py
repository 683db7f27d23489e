"""The output folder of Kilosort or Phy."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.data.merging import distinct_labels
from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_positive
from mtnet.importers.containers.array_files import read_npy
from mtnet.importers.names import PlaceholderName, name_key, response_fingerprints, with_number_prefix
from mtnet.importers.options import StimulusOptions, TableOptions
from mtnet.importers.responses.alignment import align_responses
from mtnet.importers.responses.spike_trains import SpikeTrains, kept_units
from mtnet.importers.stimuli import open_stimulus
from mtnet.importers.tables.text_rows import read_rows, read_text

_SAMPLE_RATE = re.compile(r"^\s*sample_rate\s*=\s*(.*?)\s*(?:#.*)?$", re.MULTILINE)
_LABEL_FILES = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")


def import_phy(
    paths: Sequence[PathLike],
    stimulus: PathLike,
    options: StimulusOptions,
    groups: Sequence[str] | None = None,
    neurons: Sequence[str] | None = None,
) -> Recording:
    """Import sorted units, named ``unit<cluster id>``, with a movie or a table of trials.

    Several folders are probes on one clock, whose units are named ``FOLDER/unit<cluster id>``. ``groups``
    are the labels to keep: by default "good", or all but "noise" if no unit is good.
    """
    folders = _folders(paths)
    labels = distinct_labels([one.resolve() for one in folders])
    notes = [
        f"Imported from the sorted spikes in {join_names(labels)}, with the stimulus {Path(stimulus).name}."
    ]
    rates = [_sample_rate(one, options.timing.sample_rate) for one in folders]
    times: dict[str, np.ndarray] = {}
    probes, fingerprints = {}, {}
    for one, label, rate in zip(folders, labels, rates, strict=True):
        trains = _unit_samples(one, notes)
        kept = list(trains) if neurons else _kept_units(one, list(trains), groups, options.table, notes)
        notes.append(f"Spike times in {label} are samples at {rate:g} Hz.")
        names = _unit_names(one, list(trains), options.table, notes)
        for cluster in kept:
            name = f"{label}/{names[cluster]}" if len(folders) > 1 else names[cluster]
            times[name], probes[name] = trains[cluster] / rate, label if len(folders) > 1 else ""
            # The fingerprint is the same whether the probe is imported alone or with others.
            fingerprints[name] = response_fingerprints([names[cluster]], trains[cluster])[names[cluster]]
    if len(folders) > 1:
        notes.append("ASSUMED: the probes are on one clock (if not, give each its own times, with --append).")
    spikes = SpikeTrains(join_names(folders), times, invalid=np.array([[-np.inf, 0.0]]), probes=probes)
    spikes = spikes.select(with_number_prefix(neurons, "unit"))
    options = options.changed(timing=options.timing.changed(sample_rate=rates[0]))
    blocks = align_responses(open_stimulus(stimulus, options.table, notes)[0], spikes, options, notes)
    recording = spikes.recording(blocks, notes)
    recording.fingerprints = {name: fingerprints[name] for name in recording.neurons}
    return recording


def _folders(paths: Sequence[PathLike]) -> list[Path]:
    """The folders that hold sorted spikes. A user may name one by a file in it."""
    folders: list[Path] = []
    for path in (Path(path).expanduser() for path in paths):
        folder = path.parent if path.name in ("params.py", "spike_times.npy") else path
        if not (folder / "spike_times.npy").is_file():
            raise InputError(f"{folder} holds no spike_times.npy. Give the folder that Kilosort wrote.")
        if any(map(folder.samefile, folders)):
            raise InputError(f"{folder} is named twice. List each probe once.")
        folders.append(folder)
    return folders


def _unit_samples(folder: Path, notes: list[str]) -> dict[str, np.ndarray]:
    """Each cluster's spike times in samples, in their stored order, by the cluster's number as text."""
    file = folder / "spike_clusters.npy"
    if not file.exists() and (folder / "spike_templates.npy").exists():
        file = folder / "spike_templates.npy"
        notes.append("There is no spike_clusters.npy, so units are those of spike_templates.npy.")
    samples, clusters = _integers(folder / "spike_times.npy"), _integers(file)
    if len(samples) != len(clusters):
        raise InputError(
            f"{folder} has {len(samples):,} spike times but {len(clusters):,} cluster ids. Copy it again."
        )
    order = np.argsort(clusters, kind="stable")
    units, firsts = np.unique(clusters[order], return_index=True)
    require_within("neurons", len(units), folder)
    return dict(zip(map(str, units), np.split(samples[order], firsts[1:]), strict=False))


def _unit_names(folder: Path, clusters: list[str], options: TableOptions, notes: list[str]) -> dict[str, str]:
    """Each cluster's name. SpikeInterface numbers clusters anew, so the sorter's numbers are put back."""
    file = folder / "cluster_si_unit_ids.tsv"
    if not file.is_file():
        return {cluster: PlaceholderName(f"unit{cluster}") for cluster in clusters}
    original = _cluster_columns(file, ("siunitid",), options)["siunitid"]
    original = {cluster: unit.removesuffix(".0") for cluster, unit in original.items() if unit}
    if len(set(original.values())) < len(original):
        raise InputError(f"{file} gives several clusters the same si_unit_id. Export the folder again.")
    notes.append(
        f"Units have the sorter's numbers, from {file.name}, not Phy's. One made later in Phy is phy<cluster "
        "id>."
    )
    return {
        cluster: PlaceholderName(f"unit{original[cluster]}" if cluster in original else f"phy{cluster}")
        for cluster in clusters
    }


def _sample_rate(folder: Path, given: float | None) -> float:
    """Return the rate in Hz: as ``given``, or that of params.py, which is parsed as text and never run."""
    if given is not None:
        return require_positive("--sample-rate", given, "Hz")
    file = folder / "params.py"
    # Only its ASCII matters, whatever code page its paths are in.
    text = read_text(file, "latin-1", []) if file.is_file() else ""
    found = _SAMPLE_RATE.findall(text.replace("\r", "\n"))
    try:
        return require_positive("sample_rate", found[-1].strip("'\";") if found else None)
    except InputError:
        raise InputError(f"{file} is missing or gives no plain sample_rate. Say --sample-rate HZ.") from None


def _integers(path: Path) -> np.ndarray:
    """Read an npy file that holds a vector of whole numbers."""
    values = read_npy(path)
    if values.squeeze().ndim > 1 or (values.dtype.kind == "f" and (values != values.round()).any()):
        raise InputError(
            f"{path} must be a vector of whole numbers, as Kilosort writes it; times are in samples."
        )
    return values.ravel().astype(np.int64)


def _kept_units(
    folder: Path, units: list[str], groups: Sequence[str] | None, options: TableOptions, notes: list[str]
) -> list[str]:
    """Return the clusters to keep. A curator's labels, in whichever file, outrank Kilosort's."""
    found: dict[str, tuple[Path, dict[str, str]]] = {}
    for file in filter(Path.is_file, map(folder.joinpath, _LABEL_FILES)):
        for kind, labels in _cluster_columns(file, ("group", "kslabel"), options).items():
            # SpikeInterface calls every unit unsorted, which is no curator's verdict.
            if set(map(name_key, labels.values())) - {"", "unsorted"}:
                found.setdefault(kind, (file, labels))
    if "unsorted" in map(name_key, groups or ()):
        found.pop("kslabel", None)
    location, stated = found.get("group") or found.get("kslabel") or (folder, {})
    labels = {unit: name_key(stated.get(unit, "")) for unit in units}
    return kept_units(labels, groups or (["good"] if "good" in labels.values() else None), location, notes)


def _cluster_columns(file: Path, wanted: tuple[str, ...], options: TableOptions) -> dict[str, dict[str, str]]:
    """Read a Phy table as {column: {cluster id: value}}, for columns whose ``name_key`` is ``wanted``."""

    def score(cells: list[str]) -> int:
        keys = set(map(name_key, cells))
        return int(bool(keys & {"clusterid", "id"} and keys.intersection(wanted)))

    rows, _ = read_rows(file, options, score, [])
    try:
        top = [score(row.cells) for row in rows].index(1)
        header = [name_key(cell) for cell in rows[top].cells]
        ids = header.index("clusterid" if "clusterid" in header else "id")
        return {
            kind: {
                str(int(float(cells[ids]))): "".join(cells[column : column + 1])
                for _, cells in rows[top + 1 :]
                if cells != rows[top].cells
            }
            for column, kind in enumerate(header)
            if kind in wanted
        }
    except (ValueError, IndexError, OverflowError) as error:
        column = "group (or KSLabel)" if "group" in wanted else "si_unit_id"
        raise InputError(
            f"{file} must have the columns cluster_id and {column}, with whole numbers as ids. Save it again "
            "from Phy, or name the units with --neurons."
        ) from error
