"""Values that stand for something else, as -1 may for a blank screen: ``--code FIELD:VALUE=MEANING``."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import compress

import numpy as np

from mtnet._text import counted, listed
from mtnet.errors import InputError
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key
from mtnet.importers.options import mark_used
from mtnet.importers.tables.headers import RESPONSE_FIELDS, STIMULUS_FIELDS, FieldKey, field_key
from mtnet.importers.tables.sentinel_values import possible_codes, possible_missing
from mtnet.importers.tables.sheets import Sheet, is_number

BLANK_LABELS = ("blank", "spont", "spontaneous", "gray", "grey", "baseline")
_CONTROLS = ("uncorrelated", "anticorrelated", "left", "right")
_MEANINGS = ("blank", "skip", "real", *_CONTROLS)


class ValueCodes:
    """Rewrites a sheet as the given codes say, and asks about other values that look like codes.

    Attributes:
        kept: whether each of the sheet's original rows is still there.
        controls: for each row left, the binocular control that a code made of it, or "".
    """

    def __init__(
        self, sheet: Sheet, found: Mapping[FieldKey, int], given: Mapping[str, str], notes: list[str]
    ) -> None:
        self.sheet, self.found, self.notes = sheet, found, notes
        self.kept = np.ones(len(sheet.rows), bool)
        self.controls = np.full(len(sheet.rows), "", object)
        self._real: dict[int, list[float]] = defaultdict(list)
        self._replacements: dict[int, set[str]] = defaultdict(set)
        self._response_codes: dict[float, tuple[str, str]] = {}
        # All are looked up before any is applied, so that 1=45 and 45=90 do not chain.
        matches = [match for entry, meaning in given.items() for match in self._matches(entry, meaning)]
        for key, rows, meaning in matches:
            self._apply(key, rows, meaning)
        if not self.kept.any():
            raise InputError(f"{sheet.source}: --code skips every row.")
        sheet.rows, self.controls = list(compress(sheet.rows, self.kept)), self.controls[self.kept]
        sheet.spike_times = {
            name: list(compress(rows, self.kept)) for name, rows in sheet.spike_times.items()
        }

    def checked(self, key: FieldKey, index: int, numbers: np.ndarray, factor: float) -> np.ndarray:
        """Return a stimulus column with NaN for codes that other columns explain, and ask about the rest.

        ``factor`` converts the ``numbers`` of the column ``index`` to mtnet's unit.
        """
        is_unchecked = ~np.isnan(numbers) & ~np.isin(numbers, self._real[index])
        codes = possible_codes(key[0], np.unique(numbers[is_unchecked]), factor) if is_unchecked.any() else []
        if not codes:
            return numbers
        rows = np.isin(numbers, codes)
        if not (unclear := rows & ~self._is_explained(key)).any():
            return np.where(rows, np.nan, numbers)
        name = key[0] if key not in self.found or key[1] is None else f"{key[0]}_{key[1]}"
        entries = [f"{name}:{code:.12g}" for code in np.unique(numbers[unclear])]
        controls = f", {', '.join(_CONTROLS)}" if key[0] == "disparity" else ""
        raise AmbiguousInputError(
            f"{self.sheet.describe_cell(int(unclear.argmax()), index)}. Beside its other values, "
            f"{listed(f'{code:g}' for code in codes)} may be a code for a blank or a control. Say "
            f"--code {' '.join(f'{entry}=MEANING' for entry in entries)}, where MEANING is blank{controls}, "
            "skip (leave the trials out) or real (a true value).",
            "--code",
            *(f"{entry}={'skip' if controls else 'blank'}" for entry in entries),
        )

    def are_all_replaced(self, index: int) -> bool:
        """Whether the user's codes gave every value of a column but 0, and so gave its unit too."""
        is_zero = self.sheet.numbers_or_nan(index) == 0
        return set(compress(self.sheet.texts(index), ~is_zero)) <= self._replacements[index] | {""}

    def responses(self, index: int) -> np.ndarray:
        """A column of responses, with NaN for the codes that mean "not recorded"."""
        numbers = self.sheet.numbers(index)
        for value, (entry, meaning) in self._response_codes.items():
            if (rows := numbers == value).any():
                mark_used("code", entry)
                numbers[rows] = np.nan if meaning == "missing" else value
        distinct = np.unique(numbers[~np.isnan(numbers)])
        for value in set(possible_missing(distinct)) - self._response_codes.keys():
            raise AmbiguousInputError(
                f"{self.sheet.describe_cell(int((numbers == value).argmax()), index)}, which may be a code. "
                f"Say --code response:{value:g}=missing or --code response:{value:g}=real.",
                *("--code", f"response:{value:g}=missing"),
            )
        return numbers

    def _matches(self, entry: str, meaning: str) -> list[tuple[FieldKey, np.ndarray, str]]:
        """Parse one ``--code`` entry, and return (field, row mask, meaning) for each column it affects."""
        name, _, value = entry.partition(":")
        field, component = field_key("--code", name)
        number = _number(value)
        if field in RESPONSE_FIELDS and number is not None and meaning in ("missing", "real"):
            self._response_codes[number] = entry, meaning
            return []
        if not value or field in RESPONSE_FIELDS or not (meaning in _MEANINGS or is_number(meaning)):
            raise InputError(
                f"--code takes FIELD:VALUE=MEANING, where MEANING is {', '.join(_MEANINGS)} or a number (for "
                f"a response, missing or real); got {entry}={meaning}."
            )
        matches = []
        for key, index in self.found.items():
            if key[0] == field and component in (None, key[1]):
                if number is None:
                    rows = np.array([name_key(text) == name_key(value) for text in self.sheet.texts(index)])
                else:
                    rows = np.isclose(self.sheet.numbers_or_nan(index), number, rtol=1e-6, atol=0)
                if rows.any():
                    mark_used("code", entry)
                    title = self.sheet.header[index]
                    self.notes.append(
                        f"Read {value} in {title!r} as {meaning} ({counted(rows.sum(), 'row')}; --code)."
                    )
                    matches.append((key, rows, meaning))
        return matches

    def _apply(self, key: FieldKey, rows: np.ndarray, meaning: str) -> None:
        """Rewrite or drop the masked ``rows`` as ``meaning`` says."""
        index = self.found[key]
        if meaning == "real":
            self._real[index] += np.unique(self.sheet.numbers_or_nan(index)[rows]).tolist()
            return
        if meaning == "skip":
            self.kept &= ~rows
            return
        if meaning in _CONTROLS:
            self.controls[rows] = meaning
        emptied = [
            column
            for (field, component), column in self.found.items()
            if meaning == "blank" and field in STIMULUS_FIELDS and key[1] in (None, component)
        ]
        text = meaning.replace(".", self.sheet.decimal) if is_number(meaning) else ""
        self._replacements[index].add(text)
        for _, cells in compress(self.sheet.rows, rows):
            for column in (index, *emptied):
                cells[column] = text

    def _is_explained(self, key: FieldKey) -> np.ndarray:
        """Mask the rows that another column marks as blank, or as a control without disparity."""
        explained = np.zeros(len(self.sheet.rows), bool)
        for field in ("contrast", "direction"):
            if (index := self.found.get((field, key[1]), self.found.get((field, None)))) is not None:
                numbers = self.sheet.numbers_or_nan(index)
                explained |= numbers == 0 if field == "contrast" else np.isnan(numbers)
        words = BLANK_LABELS + (("uncorrelated", "left", "right") if key[0] == "disparity" else ())
        for field in ("condition", "eye"):
            if (field, None) in self.found:
                explained |= [
                    name_key(text).startswith(words) for text in self.sheet.texts(self.found[field, None])
                ]
        return explained


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
