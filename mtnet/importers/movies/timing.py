"""Converting the times at which frames appeared to evenly spaced frames with their counting windows."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mtnet._text import pluralize
from mtnet.data.limits import require_within
from mtnet.errors import InputError
from mtnet.importers.checks import time_checks
from mtnet.importers.messages import AmbiguousInputError, add_warning

# A gap is a pause, not dropped frames, if it is longer than both of these.
_PAUSE_SECONDS, _PAUSE_FRAMES = 0.25, 4
# An interval is regular if it is within this fraction of a whole number of display periods.
_MAX_JITTER_PERIODS = 0.25
# A few irregular intervals are glitches; more mean a wrong frame rate or unit.
_MAX_IRREGULAR_FRACTION = 0.05
# No display's frame is shorter, so a shorter gap between two pictures is jitter in their time stamps.
_MIN_GAP_SECONDS = 0.004
# In a presentation's ``order``, a period in which the screen was grey.
BLANK = -1


class Presentation(NamedTuple):
    """One uninterrupted showing of a movie.

    Attributes:
        row: which run or repeat it belongs to.
        order: (frames,), the stored frame that was up in each frame period, or ``BLANK``.
        edges: (frames + 1,), the periods' bounds in seconds.
    """

    row: int
    order: np.ndarray
    edges: np.ndarray


def regular_presentations(starts: Iterable[float], frames: int, frame_rate: float) -> list[Presentation]:
    """Return a presentation without dropped frames for each of ``starts``, in seconds."""
    order, edges = np.arange(frames), np.arange(frames + 1) / frame_rate
    return [Presentation(row, order, start + edges) for row, start in enumerate(starts)]


def times_by_presentation(times: np.ndarray, frames: int, location: str, notes: list[str]) -> np.ndarray:
    """Reshape frame times to (presentations, frames), dropping stray pulses if that fits."""
    times = np.atleast_1d(times.squeeze())
    if times.ndim == 2 and frames in times.shape:
        return times if times.shape[1] == frames else times.T
    if times.ndim == 1 and times.size % frames:
        kept, strays = time_checks.without_stray_pulses(times, _PAUSE_SECONDS)
        if len(strays) and kept.size and (not kept.size % frames or kept.size == frames + 1):
            add_warning(
                f"{location}: left out {pluralize(len(strays), 'stray pulse')}, the first at "
                f"{strays[0]:.8g} s, out of step with the other frame times, which then match the movie.",
                notes,
            )
            times = kept
    if times.ndim == 1 and times.size and not times.size % frames:
        return times.reshape(-1, frames)
    if times.shape == (frames + 1,):
        notes.append("ASSUMED: there is one time more than frames, so the last is the end of the last frame.")
        return times[None, :-1]
    raise InputError(
        f"{location}: the movie has {frames:,} frames, but the frame times have shape {times.shape}. Give a "
        "time for every frame of every showing, with NaN for a frame that never appeared; or check --axes."
        + time_checks.stray_pulse_clause(times)
    )


def presentations_from_times(
    times: Sequence[np.ndarray], frame_rate: float | None, location: str, notes: list[str]
) -> tuple[list[Presentation], float]:
    """Return (presentations, frame rate in Hz), given each showing's frame onsets in seconds.

    A frame that stayed up for several periods is repeated, one with a NaN time is left out, and a pause
    starts a new presentation. ``frame_rate`` is the display's; by default it is measured.
    """
    shown = [np.flatnonzero(~np.isnan(row)) for row in times]
    gaps = [np.diff(row[frames]) for row, frames in zip(times, shown, strict=True)]
    every_gap = np.concatenate(gaps)
    if not every_gap.size:
        raise InputError(f"{location}: there must be at least two frame times.")
    _require_precise(np.concatenate(times), every_gap, frame_rate, location)
    for row_times, frames in zip(times, shown, strict=True):
        _require_rising(row_times[frames], frames, location)
    median_gap = float(np.median(every_gap))
    pause = max(_PAUSE_SECONDS, _PAUSE_FRAMES * median_gap)
    frame_rate = _measured_rate(every_gap[every_gap <= pause], median_gap, frame_rate, location)
    if (too_short := every_gap[every_gap * frame_rate < 0.5]).size:
        add_warning(
            f"{location}: {pluralize(len(too_short), 'frame time')} came less than half a period after the "
            f"one before (by {1e3 * too_short.min():.3g} ms). If that is a stray pulse, all later frames are "
            "matched to the wrong times: remove it.",
            notes,
        )
    presentations = []
    for row, (frames, row_gaps) in enumerate(zip(shown, gaps, strict=True)):
        for stretch in np.split(frames, np.flatnonzero(row_gaps > pause) + 1) if len(frames) else []:
            onsets = times[row][stretch]
            bounds = np.append(onsets, onsets[-1] + max(1, round(median_gap * frame_rate)) / frame_rate)
            periods = np.maximum(np.round(np.diff(bounds) * frame_rate), 1).astype(int)
            edges = _period_edges(bounds, periods, location)
            presentations.append(Presentation(row, np.repeat(stretch, periods), edges))
    added = sum(len(presentation.order) for presentation in presentations) - sum(map(len, shown))
    notes.append(
        f"Frame times give {frame_rate:g} Hz: {pluralize(added, 'frame')} repeated where the picture was "
        f"held (dropped frames), {sum(map(len, times)) - sum(map(len, shown)):,} never shown, "
        f"{pluralize(int((every_gap > pause).sum()), 'pause')}."
    )
    return presentations, frame_rate


def is_pause(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return whether the gap after each picture but the last is long enough to end a presentation."""
    return starts[1:] - stops[:-1] > max(_PAUSE_SECONDS, _PAUSE_FRAMES * np.median(np.diff(starts)))


def are_flashed(starts: np.ndarray, stops: np.ndarray) -> bool:
    """Whether pictures are often taken down well before the next appears."""
    duration = float(np.median(stops - starts))
    gaps = (starts[1:] - stops[:-1])[~is_pause(starts, stops)]
    is_gap = gaps > max(_MIN_GAP_SECONDS, duration / 10)
    return duration > _MIN_GAP_SECONDS and bool(is_gap.sum() > _MAX_IRREGULAR_FRACTION * len(gaps))


def flashed_presentations(
    starts: np.ndarray,
    stops: np.ndarray,
    cuts: np.ndarray,
    given: float | None,
    location: str,
    notes: list[str],
) -> tuple[list[Presentation], float]:
    """Return (presentations, frame rate in Hz) for pictures with grey gaps between them.

    The pictures are up from ``starts`` to ``stops``, in seconds, and ``BLANK`` periods fill the gaps.
    ``order`` indexes all the pictures, and a new presentation begins at each index in ``cuts``. ``given`` is
    the display's rate.
    """
    _require_rising(starts, np.arange(len(starts)), location)
    durations, gaps = stops - starts, starts[1:] - stops[:-1]
    is_gap = (gaps > _MIN_GAP_SECONDS) & ~is_pause(starts, stops)
    shown, gap = float(np.median(durations)), float(np.median(gaps[is_gap]))
    ratio = max(shown, gap) / min(shown, gap)
    if given is None and abs(ratio - round(ratio)) > 0.02 * ratio:
        raise AmbiguousInputError(
            f"{location}: by stop_time, pictures last {1e3 * shown:.4g} ms, with gaps of {1e3 * gap:.4g} ms. "
            "Give the display's refresh rate as --frame-rate, so that both are whole frames.",
            guess=("--frame-rate", "60"),
        )
    frame_rate = _measured_rate(np.append(durations, gaps[is_gap]), min(shown, gap), given, location)
    # The last picture of a showing is followed by the usual gap, in which its response is still counted.
    ends = np.where(np.append(is_pause(starts, stops), True), stops + gap, np.append(starts[1:], np.inf))
    presentations = []
    for row, pictures in enumerate(np.split(np.arange(len(starts)), cuts)):
        cycles = np.maximum(np.round((ends - starts)[pictures] * frame_rate), 1).astype(int)
        visible_periods = np.round(durations[pictures] * frame_rate).astype(int).clip(1, cycles)
        edges = _period_edges(np.append(starts[pictures], ends[pictures[-1]]), cycles, location)
        contents = np.column_stack([pictures, np.full(len(pictures), BLANK)]).ravel()
        order = np.repeat(contents, np.column_stack([visible_periods, cycles - visible_periods]).ravel())
        presentations.append(Presentation(row, order, edges))
    notes.append(
        f"ASSUMED: the screen was mid-grey between pictures. By stop_time they last {1e3 * shown:.4g} ms, "
        f"with gaps of {1e3 * gap:.4g} ms, which are frames of {frame_rate:g} Hz (--frame-rate)."
    )
    return presentations, frame_rate


def _require_rising(times: np.ndarray, frames: np.ndarray, location: str) -> None:
    """Refuse times that stand still or go back. ``frames`` has the number of each one's frame."""
    gaps = np.diff(times)
    if not (rises := np.isfinite(gaps) & (gaps > 0)).all():
        wrong = rises.argmin()
        cause = (
            f"It goes back from {times[wrong]:.8g} to {times[wrong + 1]:.8g} s, as when a clock restarts."
            if gaps[wrong] < 0
            else "A stray pulse or rounding can repeat a time."
        )
        raise InputError(
            f"{location}: frame times must increase, but that of frame {frames[wrong + 1]} does not. {cause} "
            "Use NaN for a frame that never appeared."
        )


def _require_precise(times: np.ndarray, gaps: np.ndarray, frame_rate: float | None, location: str) -> None:
    """Refuse frame times that were rounded so coarsely that held frames cannot be told from the others."""
    tick, gaps = time_checks.time_resolution(times[np.isfinite(times)]), gaps[gaps >= 0]
    if not (tick and gaps.size):
        return
    period = 1 / frame_rate if frame_rate else float(gaps[gaps <= np.quantile(gaps, 0.9)].mean())
    # True frame times lie on a lattice too, that of the display, whose step divides the period.
    is_display = abs(period / tick - round(period / tick)) < 0.02 and period > tick / 2
    is_single = np.isclose(time_checks.float32_resolution(times), tick)
    has_ties = (gaps == 0).mean() > _MAX_IRREGULAR_FRACTION
    is_rounded = has_ties or is_single or (frame_rate and tick < period and not is_display)
    if tick > _MAX_JITTER_PERIODS * period and is_rounded:
        raise InputError(time_checks.coarse_times_message(f"{location}: the frame times", tick, period))


def _measured_rate(gaps: np.ndarray, median_gap: float, given: float | None, location: str) -> float:
    """Return the display's rate in Hz, of whose period the ``gaps`` must be whole multiples."""
    periods = gaps * (given or 1 / median_gap)
    regular = (np.abs(periods - periods.round()) <= _MAX_JITTER_PERIODS) & (periods > 0.5)
    if regular.mean() >= 1 - _MAX_IRREGULAR_FRACTION or (regular.any() and (~regular).sum() <= 2):
        measured = float(periods[regular].round().sum() / gaps[regular].sum())
        if given is None or abs(measured / given - 1) < 0.01:
            return given or float(f"{measured:.6g}")
    raise InputError(
        f"{location}: frames last {gaps.min() * 1e3:.4g} to {gaps.max() * 1e3:.4g} ms, which are not whole "
        f"periods of {given or 1 / median_gap:.4g} Hz. Give the display's refresh rate as --frame-rate, and "
        "check --time-unit, and that the times were not rounded and hold no stray pulses."
    )


def _period_edges(bounds: np.ndarray, periods: np.ndarray, location: str) -> np.ndarray:
    """Divide the n intervals between ``bounds``, (n + 1,), into so many equal ``periods``, (n,), each."""
    require_within("frames", int(periods.sum()), location)
    return np.interp(np.arange(periods.sum() + 1), np.append(0, periods.cumsum()), bounds)
