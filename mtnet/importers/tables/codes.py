"""Values that may not mean what they say: codes for blanks and controls, and numbers in another unit.

The user explains a code with ``--code FIELD:VALUE=MEANING``, as in ``direction:-1=blank``.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import compress

import numpy as np

from mtnet._text import join_names, pluralize
from mtnet.errors import InputError
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key
from mtnet.importers.options import mark_used
from mtnet.importers.tables.headers import RESPONSE_FIELDS, STIMULUS_FIELDS, FieldKey, field_key
from mtnet.importers.tables.sheets import Sheet, is_number

BLANK_LABELS = ("blank", "spont", "spontaneous", "gray", "grey", "baseline")
_CONTROLS = ("uncorrelated", "anticorrelated", "left", "right")
_MEANINGS = ("blank", "skip", "real", *_CONTROLS)
# Values that labs commonly use as codes.
_LARGE_CODES = (97, 98, 99, 888, 997, 998, 999, 8888, 9998, 9999, 99999)
_SMALL_CODES = (-1, -2, -3, -9)
# More outlying values than this are taken to be real.
_MAX_CODES = 4
# Few experiments go beyond these, in our units.
_MAX_TYPICAL = {"spatial_frequency": 30, "temporal_frequency": 64, "speed": 600, "disparity": 8, "radius": 8}
_FRACTION_FIELDS = ("contrast", "coherence", "correlation")
_SIGNED_FIELDS = ("disparity", "correlation")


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
        for name, trains in sheet.spike_times.items():
            sheet.spike_times[name] = list(compress(trains, self.kept))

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
            f"{join_names(f'{code:g}' for code in codes)} may be a code for a blank or a control. Say "
            f"--code {' '.join(f'{entry}=MEANING' for entry in entries)}, where MEANING is blank{controls}, "
            "skip (leave the trials out) or real (a true value).",
            guess=("--code", *(f"{entry}={'skip' if controls else 'blank'}" for entry in entries)),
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
        value = distinct.max(initial=0)
        is_suspect = len(distinct) > 2 and value in (*_LARGE_CODES, 255, 65535) and value > 5 * distinct[-2]
        if is_suspect and value not in self._response_codes:
            raise AmbiguousInputError(
                f"{self.sheet.describe_cell(int((numbers == value).argmax()), index)}, which may be a code. "
                f"Say --code response:{value:g}=missing or --code response:{value:g}=real.",
                guess=("--code", f"response:{value:g}=missing"),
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
                        f"Read {value} in {title!r} as {meaning} ({pluralize(rows.sum(), 'row')}; --code)."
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
                texts = self.sheet.texts(self.found[field, None])
                explained |= [name_key(text).startswith(words) for text in texts]
        return explained


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def possible_codes(field: str, values: np.ndarray, factor: float) -> list[float]:
    """Return those of a field's sorted, distinct ``values`` that are outliers, and so may be codes.

    ``factor`` converts them to mtnet's unit.
    """
    if field in ("direction", "phase"):
        return _outlying_angles(values)
    negative = [] if field in _SIGNED_FIELDS else values[values < 0].tolist()
    is_signed = len(negative) > 1 and np.isin(np.negative(negative), values).all()
    if 0 < len(negative) <= _MAX_CODES and not is_signed:
        return negative + possible_codes(field, values[values >= 0], factor)
    sizes = np.unique(np.abs(values))
    for first in range(max(1, len(sizes) - _MAX_CODES), len(sizes)):
        if _breaks_series(field, sizes[:first], sizes[first], factor):
            return values[np.abs(values) >= sizes[first]].tolist()
    return []


def _breaks_series(field: str, below: np.ndarray, size: float, factor: float) -> bool:
    """Whether ``size`` is too far above the sizes ``below`` it to be the next of their series."""
    if field in _FRACTION_FIELDS:
        return size > 100.001 or (size in (9, *_LARGE_CODES) and below[-1] <= 1)
    below, is_large = below[below > 0], size * factor > _MAX_TYPICAL.get(field, np.inf)
    if not len(below):
        return is_large
    leap, ratios, steps = size / below[-1], below[1:] / below[:-1], np.diff(below)
    usual = ratios[-3:].max() if len(ratios) else 4
    if size not in _LARGE_CODES:
        return is_large and size % 1 == 0 and len(below) > 1 and leap > max(5, 2 * usual)
    if len(steps) > 2 and np.allclose(ratios, ratios[-1], rtol=0.01):
        return not math.isclose(leap, ratios[-1], rel_tol=0.1)
    return (is_large and factor == 1) or leap > 1.25 * usual


def _outlying_angles(angles: np.ndarray) -> list[float]:
    """Return the sorted, distinct ``angles`` that look like codes and do not fit the others' spacing."""
    is_beyond = np.abs(angles) > 360
    is_candidate = np.isin(np.abs(angles), _LARGE_CODES) | np.isin(angles, _SMALL_CODES)
    is_candidate |= is_beyond & (is_beyond.sum() <= _MAX_CODES)
    rest = angles[~is_candidate]
    if not len(rest):
        return []
    # The other angles lie on a lattice with this step, which is tiny if they are irregular.
    step = np.gcd.reduce(np.round(np.append(np.diff(rest), 360) * 100).astype(np.int64)) / 100
    step = 90 if len(rest) == 1 else step

    def is_outlier(angle: float) -> bool:
        is_on_lattice = abs(math.remainder(angle - rest[0], step)) < 1e-6
        if abs(angle) > 360:
            gap = np.abs(angles[angles != angle] - angle).min()
            is_far = np.abs(rest - angle).min() > 270 or gap > max(180 / len(rest), step) * 2
            return is_far or (step >= 5 and not is_on_lattice)
        if angle in _SMALL_CODES and -angle in rest and len(rest) > 1 and (rest[0] < 0 or rest[-1] <= 180):
            return False
        if angle < 0 <= rest[0]:
            return not is_on_lattice or (step <= 1 and rest[-1] > 180)
        is_in_radians = 0 < np.abs(rest).max() <= 2 * math.pi + 0.01 and abs(angle) > 90
        return is_in_radians or (len(rest) > 3 and step >= 5 and not is_on_lattice)

    return [angle for angle in angles[is_candidate].tolist() if is_outlier(angle)]


def suspected_unit(field: str, values: np.ndarray, unit: str | None) -> tuple[str, str] | None:
    """Return (reason, likelier unit or "") if the distinct, nonzero ``values`` seem not to be in ``unit``.

    ``unit`` is the header's; ``None`` stands for mtnet's own.
    """
    largest, whole = np.abs(values).max(), (values == values.round()).all()
    if unit == "percent" and largest <= 1:
        return "it is labelled percent, but these look like fractions", "fraction"
    if unit == "rad" and largest > 4 * math.pi:
        return "it is labelled radians, but these look like degrees", "deg"
    if unit:
        return None
    if field in ("direction", "phase") and largest <= 2 * math.pi + 0.01 and not whole:
        likelier = "cycles" if field == "phase" and largest <= 1 else "rad"
        return "these may be radians" + (" or cycles" if field == "phase" else ""), likelier
    if field == "direction" and whole and 3 <= len(values) == values[-1] - values[0] + 1 and largest <= 36:
        advice = "which need angles, as in --code direction:1=0 direction:2=45"
        return f"these may be condition numbers, {advice}", ""
    if field in _FRACTION_FIELDS and largest > 1 + 1e-6:
        return "these may be percent", "percent"
    if field == "duration" and largest > 10:
        return "these may be milliseconds", "ms"
    if field == "radius" and largest > 1:
        return "this is large for one dot; if it is the aperture, --ignore it", "deg"
    has_tiny_value = len(values) < 20 and np.abs(values).min() <= 0.005
    if field == "speed" and (has_tiny_value or largest < (1 if len(values) > 1 else 0.1)):
        return (
            "that is too slow for deg/s, so it may be in units a frame, as PsychoPy's and the Allen "
            "Institute's speeds are. Give the deg/s of one unit as --unit speed=NUMBER, or of each value as "
            f"in --code speed:{values[0]:g}=16"
        ), ""
    return None
