"""Searching for the gratings and drifting textures that measure a neuron's model within what its movies held.

The texture is a sample of 3 to 24 random images with the movies' spatial spectrum, drifting no faster than
the movies changed. The grating is the nearest peak to the one that drove the model most during the movies.
Each contrast is lowered until the rate is within the highest that the model gave during the movies.
Frequencies, speeds and contrasts lie on fixed logarithmic lattices, so that neurons share most probes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mtnet.analysis.tuning.curves import direction_index, local_peak, peak_centroid, preferred_direction
from mtnet.analysis.tuning.movies.spectrum import MovieSpectrum
from mtnet.analysis.tuning.responders import ProbeStimuli, Responder, most_effective
from mtnet.analysis.tuning.stimulus_range import FREQUENCIES, Span
from mtnet.stimuli import Gratings
from mtnet.stimuli.probe_clips import DriftingTexture
from mtnet.stimuli.protocols import even_directions, pattern_test

# A movie "had power" where its spectral density is this share or more of white noise's at its contrast.
_MIN_RELATIVE_DENSITY = 0.4
# In natural movies these multiples of a band's RMS contrast are common, and rare but seen.
_COMMON_CONTRAST, _HIGHEST_CONTRAST = 2.0, 8.0
_MAX_HALVINGS = 4
# The SD of a Gaussian texture may be this share of the way from its mean to white; 1% is clipped.
_TEXTURE_HEADROOM = 0.4
# (images, frames of each) of a texture, by the highest coefficient of variation of preferred less opposite.
_TEXTURE_SAMPLES = {0.25: (3, 6), 0.5: (8, 16), math.inf: (24, 24)}
_PILOT_IMAGES = 4
# Frames of up to this many pixels cost so little that every image is shown, for this long.
_CHEAP_PIXELS, _CHEAP_FRAMES = 64, 48


@dataclass(frozen=True, eq=False)
class FrequencyLattice:
    """Frequencies in half octaves, from a cycle a frame up to what pixels in bins of ``binning`` resolve."""

    spectrum: MovieSpectrum
    binning: int

    @cached_property
    def spatial(self) -> np.ndarray:
        """Cycles/deg, rising."""
        geometry = self.spectrum.geometry
        highest = 0.5 / self.binning / math.sqrt(2)
        lowest = min(1 / max(geometry.height, geometry.width), highest)
        return _half_octaves(lowest, highest) * (geometry.pixels_per_degree or 1)

    @cached_property
    def temporal(self) -> np.ndarray:
        """Hz, rising."""
        return _half_octaves(1 / 64, 0.5 / math.sqrt(2)) * self.spectrum.geometry.frame_rate

    @cached_property
    def contrast(self) -> np.ndarray:
        """The movies' contrast in the band around each pair of frequencies, (spatial, temporal)."""
        return self._table(self.spectrum.band_contrast)

    @cached_property
    def has_power(self) -> np.ndarray:
        """A (spatial, temporal) mask of the frequencies at which the movies constrain a model."""
        density = self._table(self.spectrum.relative_density)
        return density >= min(_MIN_RELATIVE_DENSITY, density.max())

    @cached_property
    def directions(self) -> np.ndarray:
        """The directions in which the pictures can be seen to move: two for bars, otherwise 24."""
        axis = self.spectrum.bar_axis
        return even_directions(24) if axis is None else np.array([axis, axis + 180])

    def position(self, grating: dict[str, Any]) -> tuple[int, int]:
        """The indices of the lattice's frequencies that are nearest to a grating's."""
        row = _nearest(self.spatial, grating["spatial_frequency"])
        return row, _nearest(self.temporal, grating["temporal_frequency"])

    def through(self, grating: dict[str, Any], field: str) -> np.ndarray:
        """The unbroken run of frequencies with power that holds the grating's, as one of them varies."""
        row, column = self.position(grating)
        if field == "spatial_frequency":
            values, usable, start = self.spatial, self.has_power[:, column], row
        else:
            values, usable, start = self.temporal, self.has_power[row], column
        runs = np.cumsum(~usable)
        return values[usable & (runs == runs[start])] if usable[start] else values[start, None]

    def highest_contrast(self, grating: dict[str, Any]) -> float:
        """The highest contrast at which a grating of these frequencies is like a part of the movies."""
        band = _HIGHEST_CONTRAST * self.contrast[self.position(grating)]
        return min(band, math.sqrt(2) * self.spectrum.texture.contrast, 1.0)

    def _table(self, measure: Callable[[float, float], float]) -> np.ndarray:
        return np.array([[measure(sf, tf) for tf in self.temporal] for sf in self.spatial])


@dataclass(frozen=True)
class TextureProbe:
    """The ``best`` drifting texture, the ``speeds`` it is shown at, and their ``span`` within the data."""

    best: DriftingTexture
    speeds: np.ndarray
    span: Span

    def stimuli(self, **changes: Any) -> list[DriftingTexture]:
        """The best one with some fields changed, which broadcast against each other."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, changes.values()))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [replace(self.best, **dict(zip(changes, row, strict=True))) for row in rows] or [self.best]

    def preferred_speed(self, respond: Responder) -> np.ndarray:
        """Return each output's ``peak_centroid`` in deg/s, or the end of ``span`` if it lies beyond."""
        curves = respond(self.stimuli(speed=self.speeds)).T
        return np.clip([peak_centroid(self.speeds, curve) for curve in curves], *self.span)


@dataclass(frozen=True)
class MovieSearch:
    """Finds one neuron's probes. ``peak_rate`` is the highest rate that its model gave during the movies."""

    respond: Responder
    lattice: FrequencyLattice
    peak_rate: float

    def driving_grating(self) -> dict[str, Any]:
        """The grating that drives the model most when each has the movies' contrast in its band."""
        lattice = self.lattice
        coarse = np.zeros_like(lattice.has_power)
        coarse[::-2, ::-2] = True
        coarse &= lattice.has_power
        rows, columns = np.nonzero(coarse if coarse.any() else lattice.has_power)
        directions = lattice.directions[:: 3 if len(lattice.directions) > 2 else 1]
        contrasts = np.minimum(_COMMON_CONTRAST * lattice.contrast[rows, columns], 1)
        fields = np.tile([lattice.spatial[rows], lattice.temporal[columns], contrasts], len(directions))
        return most_effective(self.respond, Gratings(np.repeat(directions, len(rows)), *fields))

    def best_grating(self, start: dict[str, Any], turn: bool) -> dict[str, Any]:
        """The nearest peak to ``start``, in its direction unless it may ``turn``.

        A model's distant peaks are often responses that no movie tested.
        """
        grating = self._at_lowered_contrast(start)
        # The peak moves with the contrast, and the contrast that is within the data with the peak.
        for _ in range(2):
            for field in ("direction",) * turn + (*FREQUENCIES, "spatial_frequency"):
                if field == "direction":
                    # Three turns of the circle, so that the climb can pass 0 degrees.
                    values = (self.lattice.directions + 360 * np.arange(-1, 2)[:, None]).ravel()
                else:
                    values = self.lattice.through(grating, field)
                grating = grating | {field: self._climb(grating, field, values)}
            grating = self._at_lowered_contrast(grating | {"direction": grating["direction"] % 360})
        return grating

    def best_texture(self, driving: dict[str, Any]) -> TextureProbe:
        """The texture's best velocity, starting from that of the ``driving_grating``."""
        spectrum, geometry = self.lattice.spectrum, self.lattice.spectrum.geometry
        pixel_a_frame = geometry.frame_rate / (geometry.pixels_per_degree or 1)
        # The neuron sees the texture's frequencies within about half an octave of the grating's.
        drift_rates = self.lattice.through(driving, "temporal_frequency")[[0, -1]]
        low, high = drift_rates * [0.5**0.5, 2**0.5] / driving["spatial_frequency"] / pixel_a_frame
        high = min(high, spectrum.fastest_speed / pixel_a_frame)
        # At least two octaves lie inside, and one more is drawn above.
        last = math.floor(math.log2(high) + 0.25)
        first = min(math.ceil(math.log2(low) - 0.25), last - 2)
        octaves = pixel_a_frame * 2.0 ** np.arange(first, last + 2)
        inside = octaves[:-1]
        directions = texture_directions(self.lattice.directions)

        headroom = _TEXTURE_HEADROOM * min(1, (1 - spectrum.mean) / spectrum.mean)
        highest = min(spectrum.texture.contrast, headroom)
        speed = float(inside[_nearest(inside, driving["temporal_frequency"] / driving["spatial_frequency"])])
        direction = _nearest_direction(directions, driving["direction"])
        best = self._with_enough_images(DriftingTexture(spectrum.texture, direction, speed, highest))
        # Coordinate ascent on direction and speed, at a contrast that keeps the rate within the data.
        for _ in range(2):
            best = replace(best, contrast=self._lowered_contrast(highest, partial(_at_contrast, best), 0.5))
            rates = self._rates([replace(best, direction=one) for one in directions.tolist()])
            if np.isfinite(mean := float(preferred_direction(directions, rates))):
                best = replace(best, direction=_nearest_direction(directions, mean))
            rates = self._rates([replace(best, speed=one) for one in inside.tolist()])
            best = replace(best, speed=float(inside[rates.argmax()]))
        return TextureProbe(best, octaves, (float(inside[0]), float(inside[-1])))

    def direction_index(self, texture: TextureProbe) -> float:
        """Return the direction index, 1 - opposite / best, for the texture."""
        directions = texture_directions(self.lattice.directions)
        return float(direction_index(directions, self._rates(texture.stimuli(direction=directions))))

    def plaid(self, texture: TextureProbe) -> tuple[float, float, float] | None:
        """Frequencies and contrast of a plaid's components; ``None`` if the movies had no power at its speed.

        They drift at the texture's best speed, or just above. A pattern cell has two peaks for slower
        gratings (Simoncelli & Heeger 1998), and would pass for a component cell. Among those, the choice
        is the one whose response times the movies' power is greatest.
        """
        lattice = self.lattice
        speed = np.nan_to_num(texture.preferred_speed(self.respond)[0], nan=texture.best.speed)
        columns = np.searchsorted(lattice.temporal, lattice.spatial * speed)
        on_lattice = (columns < len(lattice.temporal)) & (lattice.spatial * speed > lattice.temporal[0] / 2)
        rows = np.flatnonzero(on_lattice)
        rows = rows[lattice.has_power[rows, columns[rows]]]
        if not len(rows):
            return None
        spatial, temporal = lattice.spatial[rows], lattice.temporal[columns[rows]]
        bands = lattice.contrast[rows, columns[rows]]
        contrast = _floor_half_octave(min(_HIGHEST_CONTRAST * bands.max() / 2, 0.5))
        rates = self._rates(Gratings(texture.best.direction, spatial, temporal, contrast))
        best = int((rates * bands**2).argmax())
        frequencies = float(spatial[best]), float(temporal[best])
        highest = min(0.5, lattice.highest_contrast(dict(zip(FREQUENCIES, frequencies, strict=True))))
        toward = round(texture.best.direction / 30) % 12

        def strongest(contrast: float) -> Gratings:
            return pattern_test(*frequencies, contrast=contrast)[[toward, 12 + toward]]

        return *frequencies, self._lowered_contrast(_floor_half_octave(highest), strongest)

    def _rates(self, stimuli: ProbeStimuli) -> np.ndarray:
        return self.respond(stimuli)[:, 0]

    def _climb(self, grating: dict[str, Any], field: str, values: np.ndarray) -> float:
        """The value of ``field`` at the nearest peak. Only the points on the way are computed."""
        start = int(np.abs(values - grating[field]).argmin())
        wrapped = values % 360 if field == "direction" else values

        def rates_at(indices: np.ndarray) -> np.ndarray:
            return self._rates(Gratings(**grating | {field: wrapped[indices]}))

        return float(values[local_peak(rates_at, len(values), start)])

    def _at_lowered_contrast(self, grating: dict[str, Any]) -> dict[str, Any]:
        highest = _floor_half_octave(self.lattice.highest_contrast(grating))
        contrast = self._lowered_contrast(highest, lambda one: Gratings(**grating | {"contrast": one}))
        return grating | {"contrast": contrast}

    def _lowered_contrast(
        self, highest: float, stimuli: Callable[[float], ProbeStimuli], step: float = 0.5**0.5
    ) -> float:
        """Lower ``highest`` by factors of ``step`` until the rates are no more than ``peak_rate``."""
        contrasts = highest * step ** np.arange(round(_MAX_HALVINGS / -math.log2(step)) + 1)
        for contrast in contrasts.tolist():
            if self._rates(stimuli(contrast)).max() <= self.peak_rate:
                return contrast
        # A rate that stays too high at the faintest contrast does not come from the contrast.
        return highest

    def _with_enough_images(self, texture: DriftingTexture) -> DriftingTexture:
        """Choose the numbers of images and frames. A small or sparse field responds differently to each."""
        singly = [replace(texture, images=range(k, k + 1)) for k in range(_PILOT_IMAGES)]
        rates = self._rates(singly + [replace(one, direction=(one.direction + 180) % 360) for one in singly])
        effects = np.subtract(*rates.reshape(2, -1))
        variation = effects.std(ddof=1) / max(abs(effects.mean()), 1e-9)
        images, frames = next(size for limit, size in _TEXTURE_SAMPLES.items() if not variation > limit)
        pixels = texture.geometry.height * texture.geometry.width
        if pixels <= _CHEAP_PIXELS:
            images, frames = max(_TEXTURE_SAMPLES.values())[0], _CHEAP_FRAMES
        return replace(texture, images=range(images), frames=frames)


def texture_directions(directions: np.ndarray) -> np.ndarray:
    """Return every second direction. Tuning for textures is broader than for gratings, and they cost more."""
    return directions[::2] if len(directions) > 2 else directions


def _at_contrast(texture: DriftingTexture, contrast: float) -> list[DriftingTexture]:
    return [replace(texture, contrast=contrast)]


def _half_octaves(lowest: float, highest: float) -> np.ndarray:
    return highest * 2 ** (-np.arange(math.floor(2 * math.log2(highest / lowest) + 1e-6) + 1) / 2)[::-1]


def _floor_half_octave(contrast: float) -> float:
    return 2 ** (math.floor(2 * math.log2(max(contrast, 1e-4)) + 1e-6) / 2)


def _nearest(values: Sequence[float] | np.ndarray, value: float) -> int:
    return int(np.abs(np.log(np.divide(values, value))).argmin())


def _nearest_direction(directions: np.ndarray, direction: float) -> float:
    return float(directions[np.cos(np.deg2rad(directions - direction)).argmax()])
