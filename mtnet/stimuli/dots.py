"""Trials of moving random dots whose positions are unknown, and their rendering as a movie."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError, require_count
from mtnet.stimuli.movie import Geometry, Movie
from mtnet.stimuli.trials import Trials, frames_per_trial, require_all

# A trial that needs more dots than this has a parameter in the wrong unit.
_MAX_DOTS = 10**7


class Dots(Trials):
    """A field of randomly placed moving dots. Responses are averaged over the dots' positions.

    Arguments are numbers or (trials,), and broadcast against each other. A trial is a blank screen
    where its contrast is zero or NaN, or its direction or speed is NaN.

    Args:
        direction: degrees; 0 is rightward and 90 upward.
        speed: deg/s.
        duration: seconds.
        radius: of a dot, in degrees.
        disparity: degrees; the right eye's picture lies this far to the right of the left eye's,
            so positive is far.
        correlation: between the eyes: 1 correlated, 0 uncorrelated, -1 anticorrelated.
        eye: "both", "left" or "right".
        coherence: the share of dots that move in ``direction``, 0 to 1. The others move at the
            same speed in random directions.
        contrast: of a dot against the mid-grey background, 0 to 1. Half the dots are bright and half dark.
        density: dots per square degree.
    """

    FIELDS = (
        "direction",
        "speed",
        "duration",
        "radius",
        "disparity",
        "correlation",
        "eye",
        "coherence",
        "contrast",
        "density",
    )
    speed: np.ndarray
    radius: np.ndarray
    disparity: np.ndarray
    correlation: np.ndarray
    coherence: np.ndarray
    density: np.ndarray

    def __init__(
        self,
        direction: ArrayLike,
        speed: ArrayLike,
        duration: ArrayLike = 1.0,
        radius: ArrayLike = 0.1,
        disparity: ArrayLike = 0.0,
        correlation: ArrayLike = 1.0,
        eye: ArrayLike = "both",
        coherence: ArrayLike = 1.0,
        contrast: ArrayLike = 1.0,
        density: ArrayLike = 2.0,
    ) -> None:
        self._set_columns(
            (direction, speed, duration, radius, disparity, correlation, eye, coherence, contrast, density),
            ("trials",),
        )
        self._check_ranges()

    @property
    def present(self) -> np.ndarray:
        """(trials,): false for a blank screen."""
        return np.isfinite(self.direction + self.speed) & (self.contrast > 0)

    @property
    def eyes_differ(self) -> bool:
        """Whether any trial shows the two eyes different pictures."""
        correlation, disparity = self.pairing()
        return bool((self.present & ((correlation != 1) | (disparity != 0))).any())

    def pairing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each trial's correlation and disparity, both 0 where no dot has a partner in the other eye."""
        paired = self.present & (self.eye == "both") & (self.correlation != 0)
        return np.where(paired, self.correlation, 0.0), np.where(paired, self.disparity, 0.0)

    def render(
        self, height: int, width: int, frame_rate: float, pixels_per_degree: float, seed: int = 0
    ) -> Movie:
        """The trials one after another, each a new random field shown for its duration in whole frames.

        The movie is ``height`` x ``width`` pixels at ``frame_rate`` Hz, and has two eyes if these differ in
        any trial. Dots are opaque discs on mid-grey, and a pixel shows the share of it that they cover.
        """
        geometry = Geometry.checked(height, width, frame_rate, pixels_per_degree)
        require_count("seed", seed, least=0)
        random, eyes = np.random.default_rng(seed), 1 + self.eyes_differ
        lengths = frames_per_trial(self, geometry.frame_rate)
        clips = [_draw_trial(self[trial], geometry, n, eyes, random) for trial, n in enumerate(lengths)]
        frames = np.concatenate(clips)
        return Movie(frames if eyes == 2 else frames[:, 0], frame_rate, pixels_per_degree)

    def _check_ranges(self) -> None:
        require_all("duration", self.duration, self.duration > 0, "a positive number of seconds")
        share = "from 0 to 1 (divide percent by 100)"
        require_all("contrast", self.contrast, ~((self.contrast < 0) | (self.contrast > 1)), share)
        # Without a partner in the other eye a dot has no disparity, so NaN will do there.
        unpaired = (self.eye != "both") | (self.correlation == 0)
        rules = {
            "speed": (self.speed >= 0, "zero or more deg/s (turn the direction by 180 instead)"),
            "radius": (self.radius > 0, "a positive number of degrees"),
            "density": (self.density > 0, "a positive number of dots per square degree"),
            "coherence": ((self.coherence >= 0) & (self.coherence <= 1), share),
            "correlation": ((np.abs(self.correlation) <= 1) | unpaired, "from -1 to 1"),
            "disparity": (np.isfinite(self.disparity) | unpaired, "a number of degrees"),
        }
        for name, (valid, expected) in rules.items():
            require_all(name, getattr(self, name), valid | ~self.present, expected)


class _DotField(NamedTuple):
    """Dots from the back to the front: position and velocity as x + iy, and sign (1 bright, -1 dark)."""

    start: np.ndarray
    velocity: np.ndarray
    sign: np.ndarray


def _draw_trial(
    trial: Dots, geometry: Geometry, frames: int, eyes: int, random: np.random.Generator
) -> np.ndarray:
    """Luminance from 0 to 1 for a single trial, as (frames, eyes, height, width)."""
    luminance = np.full((frames, eyes, geometry.height, geometry.width), 0.5, dtype=np.float32)
    if not trial.present[0]:
        return luminance
    scale, radius = geometry.pixels_per_degree or 1, float(trial.radius[0])
    correlation, disparity = (float(column[0]) for column in trial.pairing())
    reach = math.hypot(geometry.height, geometry.width) / (2 * scale) + radius + abs(disparity)
    times = np.arange(frames) / geometry.frame_rate
    left = _random_dots(trial, reach, times[-1], random)
    fields = [left, _right_eye_dots(left, correlation, _random_dots(trial, reach, times[-1], random), random)]
    centre = complex(geometry.width, geometry.height) / 2
    for eye in np.flatnonzero(trial.seen_by_eyes()[0, :eyes]):
        start, velocity, sign = fields[eye]
        start = start + (eye - 0.5) * disparity
        for frame, time in enumerate(times):
            # Rows are counted downward and y upward, hence the conjugate.
            pixels = centre + (start + velocity * time).conj() * scale
            image = _rasterize(pixels, sign, radius * scale, geometry)
            luminance[frame, eye] += 0.5 * trial.contrast[0] * image
    return luminance.clip(0, 1)


def _random_dots(trial: Dots, reach: float, seconds: float, random: np.random.Generator) -> _DotField:
    """Draw every dot that comes within ``reach`` degrees of the centre during ``seconds``.

    No dot wraps around, so the field never repeats.
    """
    speed = float(trial.speed[0])
    length = 2 * reach + speed * seconds
    expected = trial.density[0] * length * 2 * reach
    if expected > _MAX_DOTS:
        raise InputError(
            f"Drawing this trial takes {expected:.2g} dots. Check that pixels_per_degree, density (dots per "
            "square degree), speed (deg/s) and duration (seconds) are in these units."
        )
    count = random.poisson(expected)
    coherent = random.random(count) < trial.coherence[0]
    heading = np.exp(1j * np.deg2rad(np.where(coherent, trial.direction[0], random.uniform(0, 360, count))))
    position = reach - length * random.random(count) + 1j * random.uniform(-reach, reach, count)
    return _DotField(position * heading, speed * heading, random.choice([-1.0, 1.0], count))


def _right_eye_dots(
    left: _DotField, correlation: float, other: _DotField, random: np.random.Generator
) -> _DotField:
    """The right eye's dots: a share ``abs(correlation)`` of the left eye's, and the rest from ``other``."""
    fields = [left._replace(sign=left.sign * np.sign(correlation)), other]
    kept = [
        random.random(len(left.sign)) < abs(correlation),
        random.random(len(other.sign)) >= abs(correlation),
    ]
    depth = np.concatenate([np.linspace(0, 1, len(mask))[mask] for mask in kept])
    merged = (np.concatenate([a[kept[0]], b[kept[1]]]) for a, b in zip(*fields, strict=True))
    return _DotField(*(column[np.argsort(depth, kind="stable")] for column in merged))


def _rasterize(centres: np.ndarray, signs: np.ndarray, radius: float, geometry: Geometry) -> np.ndarray:
    """Draw opaque discs, each over the last, as a (height, width) image from -1 to 1.

    ``centres`` are column + i row, and they and ``radius`` are in pixels.
    """
    height, width = geometry.height, geometry.width
    visible = (np.abs(centres.real - width / 2) < width / 2 + radius) & (
        np.abs(centres.imag - height / 2) < height / 2 + radius
    )
    centres, signs = centres[visible][::-1, None, None], signs[visible][::-1]
    steps = np.arange(math.ceil(2 * radius) + 2)
    columns = np.floor(centres.real - radius).astype(int) + steps
    rows = np.floor(centres.imag - radius).astype(int) + steps[:, None]
    # Differences of the cumulative area give each pixel's exact coverage by each disc.
    cover = np.diff(np.diff(_corner_area(columns - centres.real, rows - centres.imag, radius)), axis=1)
    rows, columns = rows[:, :-1], columns[:, :, :-1]
    drawn = (cover > 1e-9) & (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    pixel = (rows * width + columns)[drawn]
    order = np.argsort(pixel, kind="stable")
    pixel, cover, sign = pixel[order], cover[drawn][order], signs[np.nonzero(drawn)[0]][order]
    # Each pixel's entries now run from the front dot to the back one; a dot shows through those before it.
    opacity = -np.log(np.maximum(1 - cover, 1e-9))
    before = opacity.cumsum() - opacity
    transmittance = np.exp(before[np.searchsorted(pixel, pixel)] - before)
    return np.bincount(pixel, sign * cover * transmittance, height * width).reshape(height, width)


def _corner_area(x: np.ndarray, y: np.ndarray, radius: float) -> np.ndarray:
    """The signed area that a disc at the origin shares with the rectangle from there to (x, y)."""
    right, top = np.minimum(np.abs(x) / radius, 1), np.minimum(np.abs(y) / radius, 1)
    flat = np.minimum(right, np.sqrt(1 - top**2))

    def under_arc(end: np.ndarray) -> np.ndarray:
        return (end * np.sqrt(1 - end**2) + np.arcsin(end)) / 2

    return np.sign(x) * np.sign(y) * radius**2 * (top * flat + under_arc(right) - under_arc(flat))
