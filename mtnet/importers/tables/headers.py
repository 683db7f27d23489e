"""What a column's header means, whatever its case, spacing or unit suffix."""

import math
import re
from dataclasses import dataclass
from itertools import zip_longest

from mtnet.errors import InputError
from mtnet.importers.names import MAX_NAME_LENGTH, split_words
from mtnet.importers.options import TIME_UNITS

_ANGLE = {"deg": 1.0, "rad": 180 / math.pi}
_FRACTION = {"fraction": 1.0, "percent": 0.01}
_SIZE = {"deg": 1.0, "arcmin": 1 / 60}
# field: {unit: its value in our unit, which comes first}
FIELD_UNITS: dict[str, dict[str, float]] = {
    "direction": _ANGLE,
    "spatial_frequency": {"cpd": 1.0},
    "temporal_frequency": {"hz": 1.0},
    "contrast": _FRACTION,
    "phase": _ANGLE | {"cycles": 360.0},
    "speed": {"deg/s": 1.0},
    "radius": _SIZE,
    "disparity": _SIZE,
    "correlation": _FRACTION,
    "coherence": _FRACTION,
    "density": {"dots/deg2": 1.0},
    "duration": TIME_UNITS,
    "onset": TIME_UNITS,
    "offset": TIME_UNITS,
}
STIMULUS_FIELDS = (*(name for name in FIELD_UNITS if FIELD_UNITS[name] is not TIME_UNITS), "eye")
RESPONSE_FIELDS = ("count", "rate", "response")
GRATING_FREQUENCIES = ("spatial_frequency", "temporal_frequency")
COMPONENT_FIELDS = ("direction", *GRATING_FREQUENCIES, "contrast", "phase", "eye", "speed")

# Spellings are compared in lower case, without spaces or punctuation.
_FIELD_NAMES = {
    "direction": "dir ori orientation orient theta",
    "spatial_frequency": "sf spatialfrequencies spatialfreq spatfreq sfreq",
    "temporal_frequency": "tf temporalfrequencies temporalfreq tempfreq tfreq driftrate",
    "contrast": "con cont contr ctr michelsoncontrast",
    "phase": "spatialphase",
    "speed": "spd velocity vel",
    "radius": "",
    "disparity": "disp disparities hdisp horizontaldisparity",
    "correlation": "binocularcorrelation",
    "coherence": "coh coherency",
    "density": "",
    "duration": "dur trialduration trialdur triallength window countwindow",
    "onset": "start starttime onsettime trialstart trialonset tstart stimon",
    "offset": "stop stoptime end endtime offsettime trialend trialstop tstop stimoff",
    "eye": "",
    "condition": "cond type trialtype stimulus stim",
    "split": "",
    "trial": "trialid trialnumber trialnum trialno trialindex trialidx",
    "neuron": "",
    "site": "",
    "count": "counts spikes spikecount spikecounts nspikes numspikes nspk nspks spkcount spkcounts spikecnt",
    "rate": "rates firingrate firingrates spikerate spikerates fr",
    "response": "responses resp",
}
FIELDS = {
    spelling: name
    for name, others in _FIELD_NAMES.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_UNIT_NAMES = {
    "deg": "deg degs degree degrees dva",
    "rad": "rad rads radian radians",
    "cycles": "cycles cyc",
    "arcmin": "arcmin minarc",
    "cpd": "cpd cdeg cycdeg cyclesdeg cyclesdegree cycledeg cd",
    "hz": "hz hertz cps cs cycs cycless cyclessec cyclessecond",
    "deg/s": "degs dps degsec degreess degreessec degreessecond degreesecond",
    "dots/deg2": "dotsdeg2 deg2",
    "fraction": "fraction frac proportion michelson 01",
    "percent": "percent pct perc percentage",
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millisecond milliseconds",
    "us": "us usec microseconds",
    "spikes/s": "spikess spikessec spikessecond sps spks spksec imps ips rate firingrate",
    "count": "count counts spikes spikecount spikecounts",
}
_UNITS = {spelling: unit for unit, spellings in _UNIT_NAMES.items() for spelling in spellings.split()}
_PREFIXES = {"stim", "stimulus", "grating", "gratings", "dot", "dots", "motion", "drift", "rdk", "component"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NEURON = re.compile(
    r"(i|id|ks|phy|sorted|single|spike|spikes|spk)?(cell|unit|neuron|neurone|neur|nrn|cluster|clust|clu|template)"
    r"(s(?<!^units)|ids?|num|number|numbers|no|nr|idx|ind|index|names?|labels?|code)?|sortcode|(su|roi)(id|num|no)"
)
# (field, component), where the component is None for a column without a grating's number.
FieldKey = tuple[str, int | None]


@dataclass(frozen=True)
class Header:
    """A parsed column header.

    Attributes:
        field: a value of ``FIELDS``, or ``None`` for a neuron's name or an unknown word.
        component: which of several gratings it describes.
        unit: our name for the unit, or the text as written if we know none.
    """

    field: str | None = None
    component: int | None = None
    unit: str | None = None


def parse_unit(text: str) -> str | None:
    """Our name for the unit that ``text`` spells, if it spells one."""
    words = [word for word in split_words(text) if word not in ("per", "in")]
    return "deg" if words == ["degs"] else _UNITS.get("".join(words))


def parse_header(text: str) -> Header:
    """Parse a header: "SF 2 (c/deg)" gives ``Header("spatial_frequency", 2, "cpd")``."""
    words, bracketed = split_words(text), _BRACKETED.search(text[:MAX_NAME_LENGTH])
    unit = None
    if parse_unit(text) in ("spikes/s", "hz"):
        return Header("rate")
    if bracketed and not bracketed[1].strip().isdecimal():
        words = split_words(text[: bracketed.start()] + " " + text[bracketed.end() :])
        unit = parse_unit(bracketed[1]) or bracketed[1].strip() or None
    for length in range(len(words), 0, -1):
        name, rest = words[:length], words[length:]
        numbers = [word for word in name if word.isdecimal()]
        if rest and rest[-1].isdecimal() and not parse_unit(" ".join(rest)):
            numbers.append(rest.pop())
        letters = [word for word in name if not word.isdecimal()]
        field = _field_named(letters)
        if field is None and letters and letters[0] in _PREFIXES:
            field = _field_named(letters[1:])
        suffix = parse_unit(" ".join(rest)) if field in (*FIELD_UNITS, *RESPONSE_FIELDS) else None
        # "unit 3" and "spikes_2" name neurons; only a grating's fields are numbered.
        if field is None or (rest and not suffix) or len(numbers) > (field in COMPONENT_FIELDS):
            continue
        return Header(field, int(numbers[0]) if numbers else None, unit or suffix)
    return Header(unit=unit)


def field_key(option: str, name: str) -> FieldKey:
    """The (field, component) that the user calls ``name`` in an option."""
    header = parse_header(name)
    if header.field is None or header.unit:
        raise InputError(
            f"{option}: {name!r} is not a field. The fields are {', '.join(_FIELD_NAMES)}; "
            f"{', '.join(COMPONENT_FIELDS)} can take a grating's number, as in direction_2."
        )
    return header.field, header.component


def _field_named(words: list[str]) -> str | None:
    """Return the field that the words spell, if any."""
    key = "".join(words)
    if _NEURON.fullmatch(key):
        return "neuron"
    # "speeds" is a plural, but the s of "dur s" is a unit.
    singular = FIELDS.get(key.removesuffix("s")) if words and len(words[-1]) > 2 else None
    return FIELDS.get(key) or (singular if singular in FIELD_UNITS else None)


def component_columns(field: str, unit: str | None, rows: list[list[str]]) -> list[tuple[str, list[str]]]:
    """Split rows with a cell for each grating into (header, cells) columns: direction_1, direction_2, ..."""
    suffix = f" ({unit})" if unit else ""
    columns = zip_longest(*rows, fillvalue="")
    return [(f"{field}_{number}{suffix}", list(cells)) for number, cells in enumerate(columns, 1)]
