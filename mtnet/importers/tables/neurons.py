"""Finding a table's neurons: naming those of a long table's rows, and telling metadata from responses."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.errors import InputError, warn
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import PlaceholderName, name_key, split_words
from mtnet.importers.options import TableOptions, mark_used
from mtnet.importers.tables.columns import TrialColumns
from mtnet.importers.tables.headers import parse_header

_VAGUE_HEADERS = ("id", "name", "number", "num", "no", "nr", "code", "index", "idx")
# A column whose groups of rows are smaller than this is hardly one of neurons.
_MIN_ROWS_PER_NEURON = 4
_SUFFIX = "s?(id|ids|index|idx|number|num|no|nr|name|label)?"
# A channel, an animal or the like, of which a neuron has only one.
_RECORDING_SITE = re.compile(
    "(spike|spk)?(channel|chan|chn|ch|electrode|elec|trode|tetrode|tt|wire|contact|shank|probe|array|site"
    f"|penetration|pen|track|area|region|hemisphere|animal|monkey|mouse|rat|cat|subject){_SUFFIX}"
)
_SESSION = re.compile(f"(session|sess|day|date|recording|rec|file|experiment|expt|exp){_SUFFIX}")
# A spelling that is this many times rarer than another of the same name is taken for a typo.
_TYPO_RATIO = 4
_METADATA_WORDS = (
    "trial|stim|stimulus|condition|cond|block|run|repeat|repetition|rep|session|sess|row|file|recording|subject"
    "|animal|monkey|mouse|experiment|expt|exp|channel|chan|electrode|sweep|epoch|day|week|month|year|episode"
    "|presentation|sequence|seq|order|set|group|batch|cycle|iteration|iter|event|trigger|marker|protocol|pen"
    "|penetration|probe|shank|tetrode|depth|area|layer|outcome|status|flag|hour|minute|age|weight|temperature"
)
_METADATA_NAME = re.compile(
    rf"[in]?({_METADATA_WORDS})s?(id|index|idx|ind|number|num|no|nr|name|code|type|label|order|count|counter)?"
    r"|id|index|idx|number|num|no|nr|name|code|unnamed[0-9]*|date|time|timestamp|notes?|comments?|remarks?"
)
_NEURON_WORDS = {"cell", "unit", "neuron", "cluster", "su", "mu", "sua", "mua", "spikes", "spk", "roi"}
# In fewer rows, real counts can look regular by chance.
_MIN_ROWS = 12
_UNIT_HEADERS = ("units", "id", "ids", "spikeid", "spikeids")


def row_neurons(columns: TrialColumns, conditions: np.ndarray) -> list[str] | None:
    """Return each row's neuron, or ``None`` if all rows are of one unnamed neuron."""
    sheet, site, units = columns.sheet, columns.index("site"), None
    if "neuron" in columns:
        units = list(columns.texts("neuron"))
        if "" in units:
            raise InputError(
                f"{sheet.describe_cell(units.index(''), columns.found['neuron', None])}; name the neuron."
            )
    else:
        _require_one_neuron(columns, conditions)
    groupings = {
        title: index
        for index, title in enumerate(sheet.header)
        if index == site or (index in columns.others and is_grouping_column(title))
    }
    if not (units or groupings):
        return None
    cells = {title: sheet.texts(index) for title, index in groupings.items()}
    names, needed = neuron_names(units, cells, None if site is None else sheet.header[site], columns.notes)
    columns.used.update(groupings[title] for title in needed)
    return names if units or needed else None


def _require_one_neuron(columns: TrialColumns, conditions: np.ndarray) -> None:
    """Ask about an unknown column that divides the rows into runs or equal groups, as neurons would."""
    for index in columns.others:
        title, cells = columns.titles[index], columns.sheet.texts(index)
        uses = Counter(cells)
        is_known = is_grouping_column(title) or (is_metadata(title) and name_key(title) not in _VAGUE_HEADERS)
        if is_known or "" in uses:
            continue
        follows_stimulus = len(set(zip(conditions, cells, strict=True))) == len(set(conditions))
        runs = 1 + sum(map(str.__ne__, cells, cells[1:]))
        is_orderly = runs == len(uses) or len(set(uses.values())) == 1
        if (
            len(uses) > 1
            and min(uses.values()) >= _MIN_ROWS_PER_NEURON
            and is_orderly
            and not follows_stimulus
        ):
            raise AmbiguousInputError(
                f"{columns.source}: column {title!r} divides the rows into {len(uses)} groups, which "
                f"may be neurons. Say --column neuron={title!r} if they are, or else --ignore {title!r}.",
                guess=("--column", f"neuron={title}"),
            )


def pivot_to_wide(
    names: list[str], values: np.ndarray, keys: Sequence[object]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Pivot long rows to (each trial's first row, values of shape (trials, neurons), neuron names).

    The n-th rows of different neurons with the same key share a trial.
    """
    neurons = {name: column for column, name in enumerate(dict.fromkeys(names))}
    seen: Counter[tuple[object, str]] = Counter()
    trials: dict[tuple[object, int], int] = {}
    trial_of_row = []
    for key, name in zip(keys, names, strict=True):
        trial_of_row.append(trials.setdefault((key, seen[key, name]), len(trials)))
        seen[key, name] += 1
    require_within("neurons", len(neurons))
    require_within("values held in memory", len(trials) * len(neurons))
    wide = np.full((len(trials), len(neurons)), np.nan, dtype=np.float32)
    wide[trial_of_row, [neurons[name] for name in names]] = values
    return np.unique(trial_of_row, return_index=True)[1], wide, list(neurons)


def is_grouping_column(title: str) -> bool:
    """Return whether units may be numbered afresh for each value, as for a channel or a session."""
    return any(pattern.fullmatch(name_key(title)) for pattern in (_RECORDING_SITE, _SESSION))


def neuron_names(
    units: Sequence[str] | None, groupings: Mapping[str, Sequence[str]], site: str | None, notes: list[str]
) -> tuple[list[str], list[str]]:
    """Return each row's neuron name, and the headers of the groupings needed to tell neurons apart.

    Args:
        units: each row's unit label; ``None`` if no column gives one.
        groupings: by header, the cells of each column for which ``is_grouping_column`` holds.
        site: the header of a grouping that the user named with ``--column site=``.
    """
    names = _normalized_names(units, notes) if units else [""] * len(next(iter(groupings.values())))
    are_numbers = bool(units) and all(name.isdecimal() for name in names)
    needed = []
    for title, cells in groupings.items():
        pairs = list(zip(_normalized_names(cells, notes), names, strict=True))
        if len({pair for pair in pairs if pair[0]}) <= len(set(names)):
            continue
        if not (title == site or _RECORDING_SITE.fullmatch(name_key(title)) or are_numbers):
            notes.append(
                f"ASSUMED: a neuron is the same one whatever the {title!r} (if not, --column site={title!r})."
            )
            continue
        label = "_".join(title.split())
        # Channel 1, unit 1 is another neuron in the next session's file.
        kind = PlaceholderName if are_numbers or not units else str
        names = [kind(f"{label}{cell}" + (f"-{name}" if name else "")) for cell, name in pairs]
        needed.append(title)
        notes.append(
            f"ASSUMED: each {title!r} has neurons of its own, such as {names[0]!r} (--ignore {title!r} pools "
            "them)."
        )
    return names, needed


def _normalized_names(cells: Sequence[str], notes: list[str]) -> list[str]:
    """Return the names with 3.0 as 3, and with a rare variant such as "MT1" spelled as the usual "mt1"."""
    cells = [match[1] if (match := re.fullmatch(r"([0-9]+)[.,]0+", cell)) else cell for cell in cells]
    uses, spellings = Counter(cells), defaultdict(list)
    for name, _ in uses.most_common():
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    typos = {}
    for usual, *others in spellings.values():
        for other in others:
            if uses[other] * _TYPO_RATIO <= uses[usual]:
                typos[other] = usual
                notes.append(f"ASSUMED: {other!r} is a slip for {usual!r}. If it is not, rename it.")
            else:
                warn(f"{join_names([usual, other])} are kept apart. If they are one, spell them alike.")
    return [typos.get(cell, cell) for cell in cells]


def is_metadata_name(title: str) -> bool:
    """Return whether the whole header names a row number, a date, a code, a comment or the like."""
    return not title or bool(_METADATA_NAME.fullmatch(name_key(title) or title))


def is_metadata(title: str) -> bool:
    """Return whether a header is metadata, or has such a word and names no neuron, as "day of week"."""
    if is_metadata_name(title):
        return True
    words = split_words(title)
    has_word = any(re.fullmatch(f"{_METADATA_WORDS}|code|date", word) for word in words)
    return has_word and _lacks_neuron_hint(words)


def reason_not_a_neuron(title: str, values: np.ndarray, conditions: np.ndarray | None = None) -> str | None:
    """Return why a column is too regular to be spike counts, if it is. ``conditions`` numbers the stimuli."""
    is_recorded = ~np.isnan(values)
    values, words = values[is_recorded], split_words(title)
    distinct, uses = np.unique(values, return_counts=True)
    if len(values) >= 2 * _MIN_ROWS and len(distinct) == 1 and distinct[0] and _lacks_neuron_hint(words):
        return "never changes"
    if len(values) < _MIN_ROWS or len(distinct) < 2:
        return None
    if len(distinct) == len(values) and (np.diff(distinct) == 1).all():
        return "numbers the rows"
    # A silent neuron's few spikes fall into any pattern by chance.
    is_sparse = uses.max() > 0.75 * len(values)
    if is_sparse or not _NEURON_WORDS.isdisjoint(words):
        return None
    steps = np.diff(values)
    if (steps >= 0).all() or ((steps <= 0).all() and conditions is not None and _are_repeated(conditions)):
        return "never falls" if steps.max() > 0 else "never rises"
    if not _lacks_neuron_hint(words):
        return None
    if conditions is not None and _are_repeated(conditions := conditions[is_recorded]):
        pairs = np.unique(np.column_stack([conditions, values]), axis=0)
        if len(pairs) == len(np.unique(conditions)):
            return "is the same whenever the stimulus is"
    periods = np.flatnonzero(values[: len(values) - _MIN_ROWS] == values[0])[1:200]
    is_cyclic = any((values[period:] == values[:-period]).all() for period in periods)
    is_balanced = len(distinct) > 3 and uses.min() == uses.max() > 3
    return "goes through its values in turn" if is_cyclic or is_balanced else None


def _lacks_neuron_hint(words: list[str]) -> bool:
    """Whether a header has no sign of a neuron, as "day2_cell3" and "channel 4" have."""
    return _NEURON_WORDS.isdisjoint(words) and not any(map(str.isdecimal, words))


def _are_repeated(conditions: np.ndarray) -> bool:
    """Whether enough trials repeat an earlier stimulus to judge a column by them."""
    return len(conditions) - len(np.unique(conditions)) >= _MIN_ROWS


def label_columns(
    titles: list[str], usual_units: list[str], options: TableOptions
) -> tuple[list[str], list[str], str | None]:
    """Return those of ``titles`` that give (each spike's unit, its groupings, its ``--column site``)."""
    units, site = (
        find_columns("neuron", titles, usual_units, options),
        find_columns("site", titles, [], options),
    )
    groupings = [one for one in titles if (is_grouping_column(one) or one in site) and one not in units]
    return units, groupings, site[0] if site else None


def find_columns(field: str, titles: Sequence[str], usual: list[str], options: TableOptions) -> list[str]:
    """Return the ``titles`` that ``--column`` maps to ``field``, or else the default ones, ``usual``."""
    for entry, wanted in options.column.items():
        found = [title for title in titles if name_key(title) == name_key(wanted)]
        if name_key(entry) == field and found:
            mark_used("column", entry)
            return found
    return usual


def is_neuron_header(title: str) -> bool:
    """Whether a header is that of each spike's neuron."""
    return parse_header(title).field == "neuron" or name_key(title) in _UNIT_HEADERS
