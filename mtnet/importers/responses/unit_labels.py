"""Choosing sorted units by their curator's labels."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

from mtnet._text import listed
from mtnet.errors import InputError, MtnetWarning
from mtnet.importers.names import name_key
from mtnet.importers.options import mark_used

NOISE_LABELS = ("noise", "noisy", "artifact", "artefact", "bad", "rejected", "junk", "garbage")


def kept_units(
    labels: Mapping[str, str], groups: Sequence[str] | None, location: object, notes: list[str]
) -> list[str]:
    """Return the units whose label is one of ``groups``; by default, all that are not labelled noise."""
    mark_used("groups")
    labels = {unit: name_key(label) or "unsorted" for unit, label in labels.items()}
    tally = Counter(labels.values())
    groups = list(map(name_key, groups)) if groups else sorted(tally.keys() - NOISE_LABELS)
    kept = [unit for unit, label in labels.items() if label in groups]
    if not kept:
        raise InputError(
            f"{location}: no unit is kept, as their labels are {listed(tally)}. Choose with --groups."
        )
    if absent := [group for group in groups if group not in tally]:
        warnings.warn(
            f"--groups: no unit of {location} is labelled {listed(absent)}.", MtnetWarning, stacklevel=2
        )
    counts = listed(f"{count} {label}" for label, count in tally.items())
    notes.append(f"Kept units labelled {listed(groups)}, of {counts} in {location} (--groups).")
    return kept
