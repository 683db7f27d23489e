"""Importing tables of gratings or dots: text, xlsx or arrays, alone or as a folder with a file a cell."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet._text import join_names
from mtnet.data.merging import combine_recordings
from mtnet.data.recording import SPLITS, Block, Recording
from mtnet.errors import InputError, prefix_errors
from mtnet.importers.checks.silences import check_counts
from mtnet.importers.containers.array_files import ARRAY_SUFFIXES, ArrayFile, split_name
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key, natural_key, response_fingerprints
from mtnet.importers.options import TableOptions
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.headers import FIELD_UNITS, parse_header
from mtnet.importers.tables.neurons import pivot_to_wide
from mtnet.importers.tables.sheets import TABLE_SUFFIXES, Sheet, read_sheet
from mtnet.importers.tables.trial_responses import (
    count_trial_spikes,
    require_no_unread_stimulus,
    responses_from,
)
from mtnet.importers.tables.trial_stimuli import duration_from, stimulus_from
from mtnet.importers.tables.variables.grids import grid_table
from mtnet.importers.tables.variables.trial_table import trial_table
from mtnet.stimuli import Dots, Gratings, Movie

_SPLIT_SYNONYMS = {"training": "train", "val": "validation", "valid": "validation", "testing": "test"}
_SPLIT_NAMES = {name: name for name in SPLITS} | _SPLIT_SYNONYMS
_DOCUMENTS = ("readme", "license", "licence", "copying")


def import_table(
    path: PathLike, options: TableOptions | None = None, neurons: Sequence[str] | None = None
) -> Recording:
    """Import a table's trials, as a block for each value of its ``split`` column, or all for training.

    A folder gives a neuron for each file, named after it, or FILE/NEURON if a file holds several.
    """
    options = options or TableOptions()
    file, name = split_name(path)
    if file.is_dir():
        return _import_folder(str(path), options, neurons)
    notes = [f"Imported from the table {file.name}{f':{name}' if name else ''}."]
    return recording_from(open_table(path, options, notes, needs_responses=True), neurons)


def recording_from(columns: TrialColumns, neurons: Sequence[str] | None) -> Recording:
    """Build a recording from a table's stimuli and responses. ``neurons`` names those to keep."""
    path, notes = columns.source, columns.notes
    stated = duration_from(columns)
    duration = np.ones(len(columns)) if stated is None else stated
    stimulus, splits = stimulus_from(columns, duration), splits_from(columns)
    conditions, covariates = stimulus.conditions()[1], columns.covariates()
    if not columns.sheet.spike_times:
        responses = responses_from(columns, conditions, neurons)
    elif stated is None:
        raise _no_duration_error(path)
    else:
        responses = count_trial_spikes(columns, duration, conditions, neurons)
    continuous = not columns.sheet.spike_times and columns.options.continuous
    if stated is None and not continuous:
        if not responses.are_rates.all():
            raise _no_duration_error(path)
        notes.append(
            "ASSUMED: there is no duration column, so each trial is taken to last 1 s. Rates are as given, "
            "but spike counts, and so likelihoods and intervals, are not (--set duration=SECONDS)."
        )
    counts, names = responses.values * np.where(responses.are_rates, duration[:, None], 1), responses.names
    # A rate that was rounded for print still stands for a whole number of spikes.
    counts = np.where(responses.are_rates & (np.abs(counts - counts.round()) < 1e-3), counts.round(), counts)
    with prefix_errors(path):
        if responses.is_long:
            keys = list(zip(conditions, duration, splits, columns.texts("trial"), strict=True))
            rows, counts, names = pivot_to_wide(names, counts[:, 0], keys)
            stimulus, splits, conditions = stimulus[rows], splits[rows], conditions[rows]
            covariates = {name: values[rows] for name, values in covariates.items()}
        columns.note_unused_columns()
        if not continuous:
            check_counts(counts, stimulus.duration, path, "trial", notes, conditions)
        recording = Recording(
            trial_blocks(stimulus, counts, splits, covariates, continuous), names, "\n".join(notes)
        )
    recording.fingerprints = response_fingerprints(names, counts)
    return recording.select(neurons) if neurons and responses.is_long else recording


def read_trial_stimuli(columns: TrialColumns) -> Gratings | Dots:
    """A table's stimuli, one a row. Responses, if it has any, are not read."""
    duration = duration_from(columns)
    require_no_unread_stimulus(columns)
    stimulus = stimulus_from(columns, np.ones(len(columns)) if duration is None else duration)
    columns.note_unused_columns()
    return stimulus


def splits_from(columns: TrialColumns) -> np.ndarray:
    """Each row's split."""
    if not any(columns.texts("split")):
        return np.full(len(columns), "train")
    splits = np.array([_SPLIT_NAMES.get(name_key(text), "") for text in columns.texts("split")])
    advice = f"but must be {', '.join(SPLITS)}. Correct it, or --ignore the column"
    columns.require(splits != "", "split", advice)
    return splits


def trial_blocks(
    stimulus: Gratings | Dots,
    counts: np.ndarray,
    splits: np.ndarray,
    covariates: Mapping[str, np.ndarray],
    continuous: bool = False,
) -> list[Block]:
    """A block for each split that has trials."""
    whole = Block(stimulus, counts, covariates=covariates, continuous=continuous)
    return [whole.rows(rows).changed(split=split) for split in SPLITS if (rows := splits == split).any()]


def _no_duration_error(path: PathLike) -> AmbiguousInputError:
    return AmbiguousInputError(
        f"{path} has spikes but no duration column, so its rates are unknown. Give the counting window with "
        "--set duration=SECONDS, or map a column with --column duration=HEADER.",
        guess=("--set", "duration=1"),
    )


def open_table(
    text: PathLike,
    options: TableOptions,
    notes: list[str],
    needs_responses: bool = False,
    file: ArrayFile | None = None,
) -> TrialColumns:
    """Open FILE or FILE:VARIABLE as trial columns. Pass ``file`` if it is open already."""
    path, name = split_name(text)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        return TrialColumns(trial_sheet(path, options, notes), options, notes)
    file = file or ArrayFile(path)
    if options.grid:
        table = grid_table(file, name, options, notes)
    else:
        table = trial_table(file, name, options, needs_responses, notes)
    return TrialColumns(*table.build(), notes)


def trial_sheet(path: PathLike, options: TableOptions, notes: list[str]) -> Sheet:
    """Read a text file or workbook, whose header is the row that names the most fields."""
    mapped = set(map(name_key, options.column.values()))

    def score(cells: list[str]) -> int:
        mapped_count = sum(name_key(cell) in mapped for cell in cells)
        others = [cell for cell in cells if cell[:1] not in "0123456789" and name_key(cell) not in mapped]
        fields = [field for cell in others if (field := parse_header(cell).field)]
        return mapped_count + len(fields) if mapped_count or FIELD_UNITS.keys() & fields else 0

    return read_sheet(path, options, score, notes)


def _import_folder(text: str, options: TableOptions, neurons: Sequence[str] | None) -> Recording:
    """Import each file of FOLDER or FOLDER:VARIABLE, and combine them."""
    notes: list[str] = []
    locations = cell_files(text, notes)
    if neurons:
        wanted = {name.partition("/")[0] for name in neurons}
        if unknown := wanted - locations.keys():
            raise InputError(
                f"{text}: --neurons names {min(unknown)!r}, but its files are {join_names(locations, 6)}."
            )
        locations = {stem: location for stem, location in locations.items() if stem in wanted}
    parts = {stem: import_table(location, options) for stem, location in locations.items()}
    names = [
        [stem] if len(part.neurons) == 1 else [f"{stem}/{name}" for name in part.neurons]
        for stem, part in parts.items()
    ]
    combined = combine_recordings(list(parts.items()), names)
    notes += _shared_notes({stem: part.description.splitlines()[1:] for stem, part in parts.items()})
    recording = Recording(_concatenate_alike(combined.blocks), combined.neurons, "\n".join(notes))
    return recording.select(neurons) if neurons else recording


def _shared_notes(notes: dict[str, list[str]]) -> list[str]:
    """Each distinct note once, followed by the files that it is true of, unless it is true of all."""
    stems = defaultdict(list)
    for stem, lines in notes.items():
        for line in dict.fromkeys(lines):
            # The number of rows differs from file to file, and the recording's summary gives it anyway.
            count, found, rest = line.partition(" rows of ")
            stems[f"Read rows of {rest}" if found and count.startswith("Read ") else line].append(stem)
    return [
        line if len(own) == len(notes) else f"{line} ({join_names(own, 3)})" for line, own in stems.items()
    ]


def _concatenate_alike(blocks: Sequence[Block]) -> list[Block]:
    """One block for all the trials that have the same split, kind, number of components and covariates."""
    groups = defaultdict(list)
    for block in blocks:
        assert not isinstance(block.stimulus, Movie)
        key = block.split, type(block.stimulus), block.stimulus.direction.shape[1:], tuple(block.covariates)
        groups[key].append((block, block.stimulus.columns()))
    return [
        Block(
            kind(**{name: np.concatenate([columns[name] for _, columns in group]) for name in kind.FIELDS}),
            np.concatenate([block.responses for block, _ in group]),
            split,
            covariates={
                name: np.concatenate([block.covariates[name][0] for block, _ in group]) for name in covariates
            },
            continuous=group[0][0].continuous,
        )
        for (split, kind, _, covariates), group in groups.items()
    ]


def cell_files(text: str, notes: list[str]) -> dict[str, str]:
    """Return each cell's location by its file's stem, in natural order, for FOLDER or FOLDER:VARIABLE."""
    folder, variable = split_name(text)
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    entries.sort(key=lambda entry: natural_key(entry.name))
    files = [entry for entry in entries if _holds_data(entry)]
    if not files:
        raise InputError(
            f"{folder} holds no tables or files of arrays. Give a folder with a file for each cell."
        )
    for stem, uses in Counter(file.stem for file in files).items():
        if uses > 1:
            raise InputError(f"{folder} has {uses} files named {stem}. Keep one for each cell.")
    notes.append(f"Read {len(files):,} files of {folder.resolve().name}, and named each cell after its file.")
    if others := [entry.name for entry in entries if not _holds_data(entry)]:
        notes.append(f"Not read: {join_names(others)}.")
    return {file.stem: f"{file}:{variable}" if variable else str(file) for file in files}


def _holds_data(entry: Path) -> bool:
    is_data = entry.suffix.lower() in ARRAY_SUFFIXES + TABLE_SUFFIXES
    return is_data and entry.is_file() and not entry.name.lower().startswith(_DOCUMENTS)
