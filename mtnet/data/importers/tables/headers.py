"""What a column's header means, whatever its case, spacing or unit suffix."""

import math
import re
import unicodedata
from dataclasses import dataclass

_ANGLE = {"deg": 1.0, "rad": 180 / math.pi}
_SHARE = {"fraction": 1.0, "percent": 0.01}
_SIZE = {"deg": 1.0, "arcmin": 1 / 60}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# field: {unit: its value in our unit, which comes first}
FIELD_UNITS: dict[str, dict[str, float]] = {
    "direction": _ANGLE,
    "spatial_frequency": {"cpd": 1.0},
    "temporal_frequency": {"hz": 1.0},
    "contrast": _SHARE,
    "phase": _ANGLE | {"cycles": 360.0},
    "speed": {"deg/s": 1.0},
    "radius": _SIZE,
    "disparity": _SIZE,
    "correlation": _SHARE,
    "coherence": _SHARE,
    "density": {"dots/deg2": 1.0},
    "duration": TIME_UNITS,
    "onset": TIME_UNITS,
    "offset": TIME_UNITS,
}
COMPONENT_FIELDS = (
    "direction",
    "spatial_frequency",
    "temporal_frequency",
    "contrast",
    "phase",
    "eye",
    "speed",
)

# Spellings are compared in lower case, without spaces or punctuation.
_FIELD_NAMES = {
    "direction": "dir directions ori orientation orient theta",
    "spatial_frequency": "sf spatialfreq spatfreq sfreq",
    "temporal_frequency": "tf temporalfreq tempfreq tfreq driftrate",
    "contrast": "con cont contr ctr michelsoncontrast",
    "phase": "spatialphase",
    "speed": "spd velocity vel",
    "radius": "",
    "disparity": "disp hdisp horizontaldisparity",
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
    "neuron": "cell unit cluster neuronid cellid unitid clusterid neuronname cellname unitname",
    "count": "counts spikes spikecount spikecounts nspikes numspikes nspk",
    "rate": "rates firingrate spikerate fr",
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
_SIGNS = {"\u00b0": " deg ", "\u00ba": " deg ", "%": " percent ", "\u00b5": "u", "\u03bc": "u"}
_PREFIXES = {"stim", "stimulus", "grating", "gratings", "dot", "dots", "motion", "drift", "rdk", "component"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BOOKKEEPING = re.compile(
    r"(trial|stim|stimulus|condition|cond|block|run|repeat|repetition|rep|session|row|file|recording|subject"
    r"|animal|monkey|experiment|channel|electrode|)(id|index|idx|number|num|no|name|)"
    r"|unnamed[0-9]*|date|time|timestamp|notes?|comments?"
)
_LONGEST_HEADER = 200


@dataclass(frozen=True)
class Header:
    """A header taken apart.

    Attributes:
        field: a value of ``FIELDS``, or ``None`` for a neuron's name or an unknown word.
        component: which of several gratings it describes.
        unit: our name for the unit, or the text as written if we know none.
    """

    field: str | None = None
    component: int | None = None
    unit: str | None = None


def words_of(text: str) -> list[str]:
    """Runs of letters and of digits, in lower case; "StimDir_2 (%)" gives stim, dir, 2, percent."""
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:_LONGEST_HEADER]))
    return re.findall(r"[^\W\d_]+|[0-9]+", text.casefold())


def key_of(text: str) -> str:
    """The form in which two spellings of a header compare equal."""
    return "".join(words_of(text))


def unit_named(text: str) -> str | None:
    """Our name for the unit that ``text`` spells, if it spells one."""
    words = [word for word in words_of(text) if word not in ("per", "in")]
    return "deg" if words == ["degs"] else _UNITS.get("".join(words))


def is_bookkeeping(text: str) -> bool:
    """Whether a header is that of a row number, a date, a remark or the like."""
    return bool(_BOOKKEEPING.fullmatch(key_of(text) or text))


def parse_header(text: str) -> Header:
    """Such as ``Header("spatial_frequency", 2, "cpd")`` for "SF 2 (c/deg)"."""
    words, bracketed = words_of(text), _BRACKETED.search(text[:_LONGEST_HEADER])
    unit = None
    if unit_named(text) in ("spikes/s", "hz"):
        return Header("rate")
    if bracketed and not bracketed[1].strip().isdecimal():
        words = words_of(text[: bracketed.start()] + " " + text[bracketed.end() :])
        unit = unit_named(bracketed[1]) or bracketed[1].strip() or None
    for length in range(len(words), 0, -1):
        name, rest = words[:length], words[length:]
        numbers = [word for word in name if word.isdecimal()]
        if rest and rest[-1].isdecimal() and not unit_named(" ".join(rest)):
            numbers.append(rest.pop())
        letters = [word for word in name if not word.isdecimal()]
        field = FIELDS.get("".join(letters))
        if field is None and letters and letters[0] in _PREFIXES:
            field = FIELDS.get("".join(letters[1:]))
        suffix = unit_named(" ".join(rest)) if field in (*FIELD_UNITS, "count", "rate", "response") else None
        # "unit 3" and "spikes_2" name neurons; only a grating's fields are numbered.
        if field is None or (rest and not suffix) or len(numbers) > (field in COMPONENT_FIELDS):
            continue
        return Header(field, int(numbers[0]) if numbers else None, unit or suffix)
    return Header(unit=unit)
