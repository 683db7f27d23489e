"""Trial tables of gratings or dots: CSV, TSV or xlsx, wide or long, with counts or rates."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet.data.importers.options import TableOptions
from mtnet.data.importers.tables.columns import TrialColumns
from mtnet.data.importers.tables.headers import key_of
from mtnet.data.importers.tables.trial_responses import as_wide, note_unused, responses_from
from mtnet.data.importers.tables.trial_stimuli import duration_from, stimulus_from
from mtnet.data.recording import SPLITS, Block, Recording
from mtnet.errors import InputError
from mtnet.stimuli import Dots, Gratings

_SPLIT_NAMES = {name: name for name in SPLITS} | {
    "training": "train",
    "val": "validation",
    "valid": "validation",
    "testing": "test",
}


def import_table(
    path: PathLike, options: TableOptions | None = None, neurons: Sequence[str] | None = None
) -> Recording:
    """A table's trials, in one block for each value of its ``split`` column, or else all for training."""
    notes = [f"Imported from the table {Path(path).name}."]
    columns = TrialColumns.read(path, options or TableOptions(), notes)
    responses = responses_from(columns, neurons)
    duration = duration_from(columns)
    if duration is None:
        if not responses.are_rates.all():
            raise InputError(
                f"{path} has counts but no duration column, so its rates are unknown. Give the counting "
                "window with --set duration=SECONDS, or map a column with --column duration=HEADER."
            )
        duration = np.ones(len(columns))
        notes.append(
            "ASSUMED: there is no duration column, so each trial is taken to last 1 s. Rates are as given, "
            "but spike counts, and so likelihoods and intervals, are not (--set duration=SECONDS)."
        )
    stimulus, splits = stimulus_from(columns, duration), splits_from(columns)
    counts, names = responses.values * np.where(responses.are_rates, duration[:, None], 1), responses.names
    # A rate that was rounded for print still stands for a whole number of spikes.
    counts = np.where(responses.are_rates & (np.abs(counts - counts.round()) < 1e-3), counts.round(), counts)
    try:
        if responses.is_long:
            keys = list(zip(stimulus.conditions()[1], duration, splits, columns.texts("trial"), strict=True))
            rows, counts, names = as_wide(names, counts[:, 0], keys)
            stimulus, splits = stimulus[rows], splits[rows]
        recording = Recording(trial_blocks(stimulus, counts, splits), names, "\n".join(notes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return recording.select(neurons) if neurons and responses.is_long else recording


def read_trials(path: PathLike, options: TableOptions, notes: list[str]) -> Gratings | Dots:
    """A table's stimuli alone, one a row. Responses, if it has any, are not read."""
    columns = TrialColumns.read(path, options, notes)
    duration = duration_from(columns)
    note_unused(columns, columns.others, strict=True)
    return stimulus_from(columns, np.ones(len(columns)) if duration is None else duration)


def splits_from(columns: TrialColumns) -> np.ndarray:
    """Each row's split."""
    if "split" not in columns:
        return np.full(len(columns), "train")
    splits = [_SPLIT_NAMES.get(key_of(text), "") for text in columns.texts("split")]
    if "" in splits:
        place = columns.sheet.where(splits.index(""), columns.found["split", None])
        raise InputError(f"{place}, but must be {', '.join(SPLITS)}. Correct it, or --ignore the column.")
    return np.array(splits)


def trial_blocks(stimulus: Gratings | Dots, counts: np.ndarray, splits: np.ndarray) -> list[Block]:
    """A block for each split that has trials."""
    return [Block(stimulus[rows], counts[rows], split) for split in SPLITS if (rows := splits == split).any()]
