"""What a user can tell the importers. Each field is the command-line option of the same name.

Reading a field is recorded, so that an option which had no effect is refused rather than ignored.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

from mtnet.errors import InputError, require_choice, require_positive, warn

# The (option, entry or None) pairs read so far; None outside `refuse_unused_options`.
_USED_OPTIONS: ContextVar[set[tuple[str, str | None]] | None] = ContextVar("used options", default=None)
# Options with several entries, each of which must be used.
_MULTI_ENTRY_OPTIONS = ("column", "set", "unit", "code", "ignore")
# Options that only say how to decode something. If unused, they get a warning and not an error.
_DECODING_OPTIONS = ("encoding", "decimal", "sample_rate", "time_unit")
# The seconds in each unit.
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


class TrackedOptions:
    """A dataclass of options whose fields are marked as used when read. ``vars`` reads without marking."""

    def __getattribute__(self, name: str) -> Any:
        mark_used(name)
        return super().__getattribute__(name)

    def changed(self, **fields: Any) -> Self:
        """A copy with other values. Unlike ``dataclasses.replace``, it marks nothing as used."""
        return type(self)(**vars(self) | fields)


def mark_used(option: str, entry: str | None = None) -> None:
    """Record that an option, or one entry of it, had an effect."""
    if (used := _USED_OPTIONS.get()) is not None:
        used.add((option, entry))


@contextmanager
def refuse_unused_options(given: Mapping[str, Any], source: object) -> Iterator[None]:
    """Track option use within the block, then raise ``InputError`` for unused options of ``given``."""
    used: set[tuple[str, str | None]] = set()
    token = _USED_OPTIONS.set(used)
    try:
        yield
    finally:
        _USED_OPTIONS.reset(token)
    unused = {
        f"--{option.replace('_', '-')} {entry or ''}".strip(): option in _DECODING_OPTIONS
        for option, value in given.items()
        for entry in (value if option in _MULTI_ENTRY_OPTIONS else [None])
        if (option, entry) not in used
    }
    if refused := [flag for flag, only_decodes in unused.items() if not only_decodes]:
        raise InputError(
            f"{source}: {', '.join(refused)} would have no effect with these files and the other options. "
            f"Leave {'it' if len(refused) == 1 else 'them'} out, or check the spelling and the files."
        )
    for flag in unused:
        warn(f"{flag} has no effect on {source}.")


@dataclass(frozen=True)
class TableOptions(TrackedOptions):
    """How to read a table.

    Attributes:
        column: the header of a field whose name is not a usual one, as {"direction": "heading"}.
        set: the value of a field that has no column, as {"duration": 0.5}.
        unit: the unit of a field, as {"duration": "ms"}.
        code: what a value stands for, as {"direction:-1": "blank"}.
        grid: the axes of an array of responses, as ["direction=dirs", "repeat", "neuron"].
        covariate: the header of each covariate, as {"running": "speed_cm_s"}.
        ignore: headers of columns to leave out.
        responses_are: "counts" or "rates".
        continuous: whether the responses are a signal such as dF/F, one value a trial.
        zero_direction: where a direction of 0 moves: "right", "up", "left" or "down".
        clockwise: whether directions grow clockwise.
        anticlockwise: that they do not, where the file gives reason to ask.
        latency, spike_time_unit: for spike times that are stored with each trial.
    """

    column: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, object] = field(default_factory=dict)
    unit: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    responses_are: str | None = None
    zero_direction: str = "right"
    clockwise: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    code: Mapping[str, str] = field(default_factory=dict)
    grid: Sequence[str] = ()
    latency: float = 0.0
    spike_time_unit: str | None = None
    covariate: Mapping[str, str] = field(default_factory=dict)
    anticlockwise: bool = False
    continuous: bool = False


@dataclass(frozen=True)
class MovieOptions(TrackedOptions):
    """How to turn stored pictures into frames. The steps run in the order of the fields.

    Attributes:
        axes: a letter an axis: t time, y row, x column, c colour, e eye, r run.
        flip: "x", "y" or "xy".
        crop: (top, left, height, width) in pixels.
        value_range: the stored values of black and white.
        gamma: luminance is the value, scaled from 0 to 1, to this power.
        resize: (height, width) in pixels.
        pixels_per_degree: before resizing.
        gaze, covariate: the locations of the gaze and of each named covariate, with a value a stored frame.
    """

    axes: str | None = None
    flip: str = ""
    crop: Sequence[int] | None = None
    value_range: Sequence[float] | None = None
    gamma: float | None = None
    resize: Sequence[int] | None = None
    pixels_per_degree: float | None = None
    gaze: str | None = None
    covariate: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TimingOptions(TrackedOptions):
    """When the stimulus was shown, on the clock of the spikes.

    Attributes:
        frame_rate: Hz.
        frame_times: a file of the time at which each frame appeared.
        start: the start of each showing of a movie or of each trial, as numbers or one file.
        time_unit: of ``frame_times``, ``start`` and spike times: "s", "ms", "us" or "samples".
        sample_rate: Hz, for times in samples.
        latency: seconds by which a trial's counting window follows the trial.
        unrecorded: START STOP pairs, in seconds, between which no spike was recorded or sorted.
    """

    frame_rate: float | None = None
    frame_times: str | None = None
    start: Sequence[str | float] = ()
    time_unit: str | None = None
    sample_rate: float | None = None
    latency: float = 0.0
    unrecorded: Sequence[float] = ()

    def seconds_per(self, unit: str) -> float:
        """Return the length in seconds of ``unit``, which may be samples."""
        require_choice("--time-unit", unit, [*TIME_UNITS, "samples"])
        return TIME_UNITS.get(unit) or 1 / require_positive("--sample-rate", self.sample_rate, "Hz")

    def checked_frame_rate(self) -> float | None:
        """Return ``frame_rate``, refusing one that is not positive."""
        return None if self.frame_rate is None else require_positive("--frame-rate", self.frame_rate, "Hz")


@dataclass(frozen=True)
class StimulusOptions(TrackedOptions):
    """How to read a stimulus of any kind."""

    table: TableOptions = field(default_factory=TableOptions)
    movie: MovieOptions = field(default_factory=MovieOptions)
    timing: TimingOptions = field(default_factory=TimingOptions)


@dataclass(frozen=True)
class ResponseOptions(TrackedOptions):
    """Where the responses to an array of frames are. A location is FILE[:VARIABLE] or VARIABLE.

    Attributes:
        responses: the location of spike counts.
        response_axes: a letter an axis of the counts or spike times: t time, n neuron, r repeat or run.
        spike_times: the locations of spike times.
        spike_time_unit: if it differs from ``TimingOptions.time_unit``.
        names: of the neurons, in their order.
        continuous: whether the responses are a signal such as dF/F, and not counts.
        response_times: the location of the time of each sample, or of each bin's start.
    """

    responses: str | None = None
    response_axes: str | None = None
    spike_times: Sequence[str] = ()
    spike_time_unit: str | None = None
    names: Sequence[str] = ()
    continuous: bool = False
    response_times: str | None = None


@dataclass(frozen=True)
class Suite2pOptions(TrackedOptions):
    """Which traces to read, and when they were sampled.

    Attributes:
        neuropil: the factor in F - factor * Fneu. The default is Suite2p's, after Chen et al. 2013.
        deconvolved: whether to read ``spks.npy`` instead.
        all_rois: whether to keep the regions that ``iscell.npy`` rejects.
        response_times: the location of the samples' times, for one plane, each plane or each region.
    """

    neuropil: float = 0.7
    deconvolved: bool = False
    all_rois: bool = False
    response_times: str | None = None
