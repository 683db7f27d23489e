"""Reading binned responses and lists of times from arrays or text, and finding the meaning of their axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mtnet._files import PathLike
from mtnet._text import join_names
from mtnet.errors import InputError
from mtnet.importers.containers.array_files import ArrayFile, locate
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import PlaceholderName, name_key, split_words
from mtnet.importers.options import TIME_UNITS, StimulusOptions, TableOptions
from mtnet.importers.tables.headers import parse_header, parse_unit
from mtnet.importers.tables.neurons import is_metadata, reason_not_a_neuron
from mtnet.importers.tables.sheets import TABLE_SUFFIXES, Sheet, is_number, read_number_sheet
from mtnet.importers.tables.trial_responses import name_and_unit

_INDEX_HEADERS = {"frame", "frames", "frameindex", "framenumber", "index", "bin", "trial", "unnamed0"}
_TIME_WORDS = {"t", "ts", "st", "time", "times", "timestamp", "timestamps", "onset", "onsets", "start"}
# No neuron keeps up this many spikes/s, so higher counts are probably rates.
_MAX_MEAN_RATE = 500


@dataclass
class BinnedResponses:
    """Binned responses as stored, with the names of the neurons if the file has them.

    ``axes`` has a letter for each axis, if known: t time, n neuron, r repeat or run, 1 an axis of length 1.
    """

    location: str
    values: np.ndarray
    names: list[str] | None = None
    axes: str | None = None
    are_rates: bool = False

    def in_standard_order(self, frames: int, runs: int, given: str | None, notes: list[str]) -> np.ndarray:
        """Return the values as (runs or repeats, frames, neurons). ``given`` is ``--response-axes``."""
        shape = self.values.shape
        axes = given.lower() if given else self.axes or self._inferred_axes(frames, runs)
        named = [letter for letter in axes if letter != "1"]
        values = self.values.squeeze() if len(axes) < len(shape) else self.values
        if len(axes) != values.ndim or len(set(named)) != len(named) or not {"t"} <= set(named) <= set("rtn"):
            raise InputError(
                f"{self.location} has shape {shape}, which --response-axes {axes} does not describe. Give "
                "each axis its own letter: t time, n neuron, r repeat or run."
            )
        letters = "".join(named) + "".join(letter for letter in "rtn" if letter not in axes)
        kept = [length for letter, length in zip(axes, values.shape, strict=True) if letter != "1"]
        values = values.reshape(kept + [1] * (3 - len(kept))).transpose([*map(letters.index, "rtn")])
        if values.shape[1] != frames or (runs > 1 and len(values) != runs):
            raise self._shape_error(frames, runs)
        words = {"t": "time", "n": "neuron", "r": "run" if runs > 1 else "repeat", "1": "-"}
        notes.append(
            f"Read responses of shape {shape} as ({', '.join(words[letter] for letter in axes)}) "
            "(--response-axes)."
        )
        return values

    def spikes_per_value(self, frame_rate: float, given: str | None, notes: list[str]) -> float:
        """Return the factor that gives spikes a frame: 1 for counts, a frame's duration for rates."""
        if given == "rates" or (given is None and self.are_rates):
            notes.append("Converted responses from spikes/s to spikes a frame.")
            return 1 / frame_rate
        recorded = self.values[np.isfinite(self.values)]
        if given is None and recorded.size and recorded.mean() * frame_rate > _MAX_MEAN_RATE:
            raise AmbiguousInputError(
                f"{self.location}: as spikes a frame these would be {recorded.mean() * frame_rate:,.0f} "
                "spikes/s. Say --responses-are rates or --responses-are counts.",
                guess=("--responses-are", "rates"),
            )
        return 1.0

    def _inferred_axes(self, frames: int, runs: int) -> str:
        """Return a letter for each axis, where only one order agrees with the known lengths."""
        shape = self.values.shape
        lengths = [length for length in shape if length != 1] or [1]
        if frames not in lengths:
            raise self._shape_error(frames, runs)
        axis_orders = {1: ["t"], 2: ["tn", "tr", "nt", "rt"], 3: ["rtn", "ntr", "tnr", "trn", "rnt", "nrt"]}
        known = {"t": frames, "r": runs if runs > 1 else None, "n": len(self.names) if self.names else None}

        def fits(axes: str, lengths: Sequence[int]) -> bool:
            found = dict(zip(axes, lengths, strict=True))
            return all(length in (None, found.get(letter, 1)) for letter, length in known.items())

        if len(shape) == 3 and len(lengths) < 3 and fits("rtn", shape):
            return "rtn"
        possible = [axes for axes in axis_orders.get(len(lengths), []) if fits(axes, lengths)]
        # A Block's own layout needs no option, unless another axis could be time.
        if len(possible) == 1 or (possible[:1] in (["tn"], ["rtn"]) and lengths.count(frames) == 1):
            letters = iter(possible[0])
            return "".join("1" if length == 1 and frames > 1 else next(letters, "1") for length in shape)
        raise AmbiguousInputError(
            f"{self.location} has shape {shape}, and the order of its axes is unclear. Say --response-axes "
            f"{' or --response-axes '.join(possible or ['rtn'])} (t time, n neuron, r repeat or run).",
            guess=("--response-axes", (possible or ["rtn"])[0]),
        )

    def _shape_error(self, frames: int, runs: int) -> InputError:
        return InputError(
            f"{self.location} has shape {self.values.shape}, but the stimulus has "
            f"{f'{runs} runs of ' if runs > 1 else ''}{frames:,} frames or trials. Give a count for each, "
            "NaN where none was recorded; or check --axes, --response-axes, and whether these are "
            "--spike-times."
        )


def read_counts(
    text: str, default_file: ArrayFile | None, options: TableOptions, notes: list[str]
) -> BinnedResponses:
    """Read binned responses from an array, or from a table with a row a frame and a column a neuron."""
    if not is_text_table(text):
        file, name = locate(text, default_file)
        name = file.choose(name, "counts", "--responses FILE:NAME")
        names = file.find_by_role("names", "--names")
        return BinnedResponses(file.location(name), file.numbers(name), file.texts(names) if names else None)
    sheet = read_number_sheet(text, options, notes)
    columns = neuron_columns(sheet, [i for i in data_columns(sheet) if not is_time(sheet.header[i])], notes)
    if not columns:
        raise InputError(f"{text} has no column of counts. If it holds times, give it as --spike-times.")
    values = np.column_stack([sheet.numbers(index) for index in columns])
    titles = [sheet.header[index] for index in columns]
    if not any(titles):
        return BinnedResponses(text, values)
    for title, column in zip(titles, values.T, strict=True):
        if problem := reason_not_a_neuron(title, column):
            raise AmbiguousInputError(
                f"{text}: column {title!r} {problem}, so it is hardly a neuron. Rename it, or --ignore "
                f"{title!r}.",
                guess=("--ignore", title),
            )
    fields = [parse_header(title).field for title in titles]
    neurons, units = zip(*map(name_and_unit, titles), strict=True)
    are_rates = {
        field == "rate" or unit in ("hz", "spikes/s") for field, unit in zip(fields, units, strict=True)
    }
    if "neuron" in fields or len(are_rates) > 1:
        raise InputError(f"{text} must have a row a frame and a column a neuron, all counts or all rates.")
    titled = [PlaceholderName(name) if field else name for name, field in zip(neurons, fields, strict=True)]
    return BinnedResponses(text, values, titled, "tn", are_rates.pop())


def read_times(
    location: str,
    default_file: ArrayFile | None,
    option: str,
    options: StimulusOptions,
    names: Sequence[str] | None = None,
) -> np.ndarray:
    """Read the times that ``option`` names, in seconds. ``--time-unit`` outranks a header's unit.

    With ``names``, the names of planes or neurons, a table may have a column for each. Columns that are
    headed with those names are put in their order.
    """
    if is_text_table(location):
        sheet = read_number_sheet(location, options.table, [])
        columns = _time_columns(sheet, names)
        if not columns or (any(sheet.header) and len(columns) > 1 and names is None):
            raise InputError(f"{location}: {option} needs a table with one column of times, headed 'time'.")
        times = np.column_stack([sheet.numbers(index) for index in columns])
        unit = unit_of_time(sheet.header[columns[0]])
    else:
        file, name = locate(location, default_file)
        times, unit = file.numbers(file.choose(name, "frame times", f"{option} FILE:NAME")), None
    return times.astype(np.float64) * options.timing.seconds_per(options.timing.time_unit or unit or "s")


def _time_columns(sheet: Sheet, names: Sequence[str] | None) -> list[int]:
    """Return the indices of the columns that ``read_times`` reads."""
    columns = data_columns(sheet)
    if not any(sheet.header) or len(columns) <= 1:
        return columns
    times = [index for index in columns if is_time(sheet.header[index])]
    if names is None:
        return times
    numeric = [index for index in columns if not sheet.is_text(index)]
    by_name = {name_key(sheet.header[index]): index for index in numeric}
    named = [by_name[key] for key in map(name_key, names) if key in by_name]
    return named if names and len(named) == len(names) else times or numeric


def is_text_table(text: PathLike) -> bool:
    """Whether a file is text or a workbook, by its suffix."""
    return Path(text).suffix.lower() in TABLE_SUFFIXES


def neuron_columns(sheet: Sheet, columns: list[int], notes: list[str]) -> list[int]:
    """Return those of ``columns`` that hold neither free text nor metadata, and note the others."""
    titles = sheet.header
    named = [index for index in columns if titles[index] and not is_time(titles[index])]
    unused = [index for index in named if sheet.is_text(index) or is_metadata(titles[index])]
    if unused:
        notes.append(f"Columns not used: {join_names(repr(titles[index]) for index in unused)}.")
    return [index for index in columns if index not in unused]


def data_columns(sheet: Sheet) -> list[int]:
    """Return the indices of all columns but empty ones and row numbers."""
    has_header = any(sheet.header)
    return [
        index
        for index, title in enumerate(sheet.header)
        if name_key(title) not in _INDEX_HEADERS
        and (title or (any(sheet.texts(index)) and not (has_header and index == 0)))
    ]


def is_time(title: str) -> bool:
    """Whether a header is that of a column of times."""
    words = split_words(title)
    return not any(map(is_number, words)) and (not _TIME_WORDS.isdisjoint(words) or "time" in name_key(title))


def unit_of_time(title: str) -> str | None:
    """The unit that ends a header, if it is one of time."""
    unit = parse_unit(" ".join(split_words(title)[-1:]))
    return unit if unit in TIME_UNITS and len(split_words(title)) > 1 else None
