"""What a neuron was shown while its model was fitted: beyond that, predictions are extrapolations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtnet.data.recording import Block, Recording
from mtnet.stimuli import Dots, Gratings, Movie
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.protocols import concatenate
from mtnet.stimuli.stereo import concatenate_dots

Span = tuple[float, float]
FREQUENCIES = ("spatial_frequency", "temporal_frequency")

# Tuning can be interpolated across a gap in direction of this many degrees, but not a wider one.
_MAX_DIRECTION_GAP = 90.5
# Speeds and frequencies within an octave of each other are near.
_NEAR_RATIO = 2.05
# A grating fainter than this share of the usual contrast says little of the response to a strong one.
_MIN_RELATIVE_CONTRAST = 0.3


@dataclass(frozen=True, eq=False)
class StimulusRange:
    """The training and validation stimuli during which a neuron was recorded.

    ``has_blanks`` says whether they include trials of a blank screen, which measure its baseline.
    """

    movies: list[Movie]
    gratings: Gratings | None
    dots: Dots | None
    has_blanks: bool = False

    @property
    def geometry(self) -> Geometry | None:
        return self.movies[0].geometry if self.movies else None

    @cached_property
    def contrast(self) -> float:
        """A high contrast at which gratings were often shown; NaN if none were."""
        if self.gratings is None:
            return np.nan
        strongest = np.where(self.gratings.present, self.gratings.contrast, 0).max(1)
        return float(np.quantile(strongest[strongest > 0], 0.9, method="higher"))

    @cached_property
    def components(self) -> dict[str, np.ndarray]:
        """The fields of every grating that was on the screen, alone or among others, and was not faint."""
        if self.gratings is None:
            return defaultdict(lambda: np.empty(0))
        strong = self.gratings.present & (self.gratings.contrast >= _MIN_RELATIVE_CONTRAST * self.contrast)
        return {name: getattr(self.gratings, name)[strong] for name in ("direction", *FREQUENCIES, "eye")}

    @cached_property
    def eyes_differ(self) -> bool:
        """Whether the two eyes ever saw different things."""
        in_dots = self.dots is not None and self.dots.eyes_differ
        in_gratings = self.gratings is not None and (self.gratings.eye[self.gratings.present] != "both").any()
        return bool(in_dots or in_gratings or any(movie.eyes == 2 for movie in self.movies))

    def span(self, field: str, dots: bool = False, near: Mapping[str, Any] | None = None) -> Span | None:
        """The lowest and highest value of a field of gratings, or of ``dots``; ``None`` if there was none.

        ``near`` leaves out the stimuli whose other fields are far from these, since an experiment that
        varies one field at a time shows few of their combinations. Movies are not counted.
        """
        values = self._values(field, dots, near or {}).tolist()
        return (min(values), max(values)) if values else None

    def direction_gaps(self, dots: bool = False) -> list[Span]:
        """The wide stretches of direction, within 0 to 360 degrees, in which nothing moved."""
        directions = np.unique(self._values("direction", dots, {}) % 360)
        if self.movies or not len(directions):
            return []
        around = np.concatenate([directions[-1:] - 360, directions, directions[:1] + 360])
        wide = np.flatnonzero(np.diff(around) > _MAX_DIRECTION_GAP)
        return [(max(around[gap], 0.0), min(around[gap + 1], 360.0)) for gap in wide]

    def _values(self, field: str, dots: bool, near: Mapping[str, Any]) -> np.ndarray:
        if (self.dots if dots else self.gratings) is None:
            return np.empty(0)
        columns = self.components
        if dots and self.dots:
            columns = {name: values[self.dots.present] for name, values in self.dots.columns().items()}
        kept = np.isfinite(columns[field])
        for name in {"direction", "speed", *FREQUENCIES} & set(near) & set(columns) - {field}:
            if name == "direction":
                kept &= np.abs((columns[name] - near[name] + 180) % 360 - 180) <= _MAX_DIRECTION_GAP / 2
            else:
                kept &= columns[name] <= _NEAR_RATIO * near[name]
                kept &= near[name] <= _NEAR_RATIO * columns[name]
        return columns[field][kept]


def stimulus_ranges(recording: Recording) -> list[StimulusRange]:
    """Return each neuron's range of stimuli. Neurons that were recorded together share the same object."""
    blocks = recording.blocks_in("train", "validation")
    recorded = [~np.isnan(block.counts).all(0) for block in blocks]
    known: dict[bytes, StimulusRange] = {}
    result = []
    for neuron in range(len(recording.neurons)):
        rows = [
            mask[:, neuron].any(keepdims=True) if block.kind == "movie" else mask[:, neuron]
            for block, mask in zip(blocks, recorded, strict=True)
        ]
        key = np.concatenate(rows).tobytes()
        if key not in known:
            known[key] = _range_of(blocks, rows)
        result.append(known[key])
    return result


def concatenate_trials(blocks: Sequence[Block], kind: str) -> Block | None:
    """The blocks of "gratings" or of "dots" as one; ``None`` if there are none."""
    alike: list = [block for block in blocks if block.kind == kind]
    if not alike:
        return None
    responses = np.vstack([block.responses for block in alike])
    return Block(_concatenate([block.stimulus for block in alike]), responses, continuous=alike[0].continuous)


def _range_of(blocks: Sequence[Block], rows: Sequence[np.ndarray]) -> StimulusRange:
    """Collect the stimuli of the blocks, given each one's mask of recorded trials (one entry for a movie)."""
    stimuli: dict[str, list] = defaultdict(list)
    has_blanks = False
    for block, recorded in zip(blocks, rows, strict=True):
        if isinstance(block.stimulus, Movie):
            stimuli["movie"] += [block.stimulus] if recorded.any() else []
            continue
        shown = block.stimulus.present.reshape(len(recorded), -1)[recorded].any(1)
        has_blanks |= not shown.all()
        if shown.any():
            stimuli[block.kind].append(block.stimulus[recorded])
    tables: list = [_concatenate(stimuli[kind]) if stimuli[kind] else None for kind in ("gratings", "dots")]
    return StimulusRange(stimuli["movie"], tables[0], tables[1], has_blanks)


def _concatenate(tables: list) -> Gratings | Dots:
    return concatenate(tables) if isinstance(tables[0], Gratings) else concatenate_dots(tables)
