"""Matching the names of columns, variables and files, and making up names for neurons.

A made-up name such as ``unit0`` is unique only within its file. So it gets a fingerprint, a hash of its data,
by which ``--append`` avoids pooling different neurons of one name.
"""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mtnet._text import join_names
from mtnet.errors import InputError

# Longer text is cut before matching, so that a cell of prose cannot slow the regular expressions.
MAX_NAME_LENGTH = 200
_SIGNS = {"\u00b0": " deg ", "\u00ba": " deg ", "%": " percent ", "\u00b5": "u", "\u03bc": "u"}


def split_words(text: str) -> list[str]:
    """Split text into lower-case words and numbers: "StimDir_2 (%)" gives stim, dir, 2, percent."""
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:MAX_NAME_LENGTH]))
    return re.findall(r"[^\W\d_]+|[0-9]+", text.casefold())


def name_key(text: str) -> str:
    """Return a name without case, spaces or punctuation, so that its spellings compare equal."""
    return "".join(split_words(text))


def natural_key(name: str) -> list[str | int]:
    """A sorting key that compares the numbers in a name as numbers."""
    parts = re.split(r"([0-9]+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


class PlaceholderName(str):
    """A name that an importer made from a position, a cluster's number or a measurement's title."""


def is_placeholder(name: str) -> bool:
    """Whether another file may use this name for another neuron. Every probe numbers its units afresh."""
    return isinstance(name, PlaceholderName) or name.isdecimal()


def numbered_names(count: int, prefix: str = "neuron") -> list[str]:
    """Placeholders such as neuron0, neuron1, ..."""
    return [PlaceholderName(f"{prefix}{index}") for index in range(count)]


def with_number_prefix(names: Sequence[str] | None, prefix: str) -> list[str]:
    """Expand the bare numbers among ``--neurons``: with the prefix "unit", "7" becomes "unit7"."""
    return [f"{prefix}{name}" if name.isdecimal() else name for name in names or ()]


def response_fingerprints(names: Sequence[str], data: np.ndarray) -> dict[str, str]:
    """Return a hash for each placeholder among ``names``, of its name and all neurons' ``data``."""
    shared = hashlib.sha256(np.ascontiguousarray(data, np.float64).data).hexdigest()
    return {
        str(name): hashlib.sha256(f"{shared}{name}".encode(errors="replace")).hexdigest()[:32]
        for name in names
        if is_placeholder(name)
    }


def per_neuron_fingerprints(trains: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Return a hash of each placeholder's own data, which survives curation of other units."""
    # Empty trains are all alike, so they take their identity from the others.
    lengths = np.array([len(times) for times in trains.values()])
    fingerprints: dict[str, str] = {}
    for name, times in trains.items():
        fingerprints |= response_fingerprints([name], times if len(times) else lengths)
    return fingerprints


def require_neurons(wanted: Sequence[str], names: Collection[str], source: str) -> None:
    """Refuse ``--neurons`` that are not among the ``names`` of ``source``."""
    for name in wanted:
        if name not in names:
            raise InputError(f"{source}: --neurons names {name!r}, but it has {join_names(names)}.")
