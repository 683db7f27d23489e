"""Whether a neuron follows a plaid or its components (Movshon et al. 1985; Rust et al. 2006, Methods)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mtnet.analysis.tuning.curves import circular_interpolation
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.stimuli import Gratings
from mtnet.stimuli.protocols import even_directions

# The Z-score for a one-sided p of 0.1.
CRITERION = 1.28
# A correlation this near 1 is exact but for rounding, and its Z-score would be rounding alone.
_EXACT = 1 - 1e-9
_MIN_DIRECTIONS = 6
_USUAL_ANGLES = (60, 150)


@dataclass(frozen=True)
class PatternIndex:
    """Z-scored partial correlations with the two predictions, each (neurons,); NaN where undefined.

    ``error`` is the bootstrap SD of ``index``; it is NaN without repeated trials.
    """

    zp: np.ndarray
    zc: np.ndarray
    error: np.ndarray

    @property
    def index(self) -> np.ndarray:
        """Zp - Zc."""
        return self.zp - self.zc

    @property
    def classes(self) -> np.ndarray:
        """Each "pattern", "component" or "unclassified" (Smith, Majaj & Movshon 2005).

        A Z-score must exceed the other, or zero if the other is negative, by 1.28.
        """
        pattern = self.zp > np.maximum(self.zc, 0) + CRITERION
        component = self.zc > np.maximum(self.zp, 0) + CRITERION
        return np.select([pattern, component], ["pattern", "component"], "unclassified")

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return ``index`` plus and minus a multiple of its bootstrap SD.

        This bounds the mean index of experiments with as many trials as this one. Percentiles would not do:
        resampling adds noise, which draws them toward zero.
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1; got {level}.")
        half_width = scipy.stats.norm.ppf((1 + level) / 2) * self.error
        return self.index - half_width, self.index + half_width


def pattern_index(
    block: Block, *, angles: Sequence[float] | None = None, resamples: int = 200, seed: int = 0
) -> PatternIndex:
    """The index from a block's plaids, and from its single gratings of their frequencies and contrast.

    Zp and Zc are averaged over ``angles``, by default all plaid angles from 60 to 150 degrees. Other
    trials are ignored. The bootstrap redraws trials within each condition.
    """
    if not isinstance(block.stimulus, Gratings):
        raise InputError(f"A pattern index needs gratings and plaids; the block holds {block.kind}.")
    plaids = _find_plaids(block.stimulus, angles)
    random = np.random.default_rng(seed)
    scores = np.full((3, block.responses.shape[1]), np.nan)
    for neuron, rates in enumerate((block.responses / block.seconds[:, None]).T):
        samples = [rates[trials][~np.isnan(rates[trials])] for trials in plaids.trials]
        means = np.array([sample.mean() if len(sample) else np.nan for sample in samples])
        scores[:2, neuron] = _mean_scores(plaids.curves(means))
        if resamples > 1 and all(len(sample) != 1 for sample in samples):
            redrawn = np.stack([_resampled_means(sample, resamples, random) for sample in samples])
            indices = np.subtract(*_mean_scores(plaids.curves(redrawn)))
            if np.isfinite(indices).mean() > 0.5:
                scores[2, neuron] = np.nanstd(indices, ddof=1)
    return PatternIndex(*scores)


def pattern_index_of_curves(
    grating: ArrayLike, plaid: ArrayLike, angle: float = 120.0, second_grating: ArrayLike | None = None
) -> PatternIndex:
    """The index from tuning curves of shape (directions, ...), in equal steps of direction.

    A plaid's direction is that of the whole pattern, midway between its components. ``grating`` is
    the curve of the component at -angle / 2, and of the other too unless ``second_grating`` is given,
    as it is when each eye sees one component.
    """
    second_grating = grating if second_grating is None else second_grating
    first, second, plaids = (np.asarray(curve, np.float64) for curve in (grating, second_grating, plaid))
    if not first.shape == second.shape == plaids.shape or not first.ndim or len(first) < _MIN_DIRECTIONS:
        raise InputError(
            f"The tuning curves must have one shape, with {_MIN_DIRECTIONS} or more directions on the "
            f"first axis; got {first.shape} and {second.shape} for gratings and {plaids.shape} for plaids."
        )
    steps = even_directions(len(first))
    component = circular_interpolation(steps, first, steps - angle / 2)
    component += circular_interpolation(steps, second, steps + angle / 2)
    zp, zc = np.atleast_1d(*_partial_z_scores(plaids, first + second, component))
    return PatternIndex(zp, zc, np.full_like(zp, np.nan))


def _partial_z_scores(
    plaid: np.ndarray, pattern: np.ndarray, component: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Zp and Zc along axis 0: atanh(partial correlation) sqrt(directions - 3).

    They are NaN if a curve is flat, if the predictions have one shape, or if the response is exactly
    a mixture of them, as that of a linear model without noise is.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        plaid, pattern, component = map(_standardized, (plaid, pattern, component))
        rp, rc, rpc = (
            np.where(np.abs(r) < _EXACT, r, np.nan)
            for r in ((plaid * pattern).sum(0), (plaid * component).sum(0), (pattern * component).sum(0))
        )
        unexplained = (1 - np.stack([rc, rp]) ** 2) * (1 - rpc**2)
        partial = np.stack([rp - rc * rpc, rc - rp * rpc]) / np.sqrt(unexplained)
        zp, zc = np.arctanh(np.where(np.abs(partial) < _EXACT, partial, np.nan)) * np.sqrt(len(plaid) - 3)
    return zp, zc


def _standardized(curve: np.ndarray) -> np.ndarray:
    centred = curve - curve.mean(0)
    length = np.linalg.norm(centred, axis=0)
    return centred / np.where(length > 1e-9 * np.abs(curve).max(0), length, np.nan)


def _mean_scores(curves: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    return np.mean([_partial_z_scores(*triple) for triple in curves], axis=0)


def _resampled_means(sample: np.ndarray, resamples: int, random: np.random.Generator) -> np.ndarray:
    if not len(sample):
        return np.full(resamples, np.nan)
    # Means of n - 1 draws have the unbiased variance of a mean of n trials, which matters for few repeats.
    return random.choice(sample, (resamples, len(sample) - 1)).mean(1)


class _Component(NamedTuple):
    """One grating, alone or as part of a plaid."""

    spatial_frequency: float
    temporal_frequency: float
    contrast: float
    eye: str
    direction: float

    @property
    def shared(self) -> tuple[float, float, float]:
        """What a plaid's two components must have in common."""
        return self.spatial_frequency, self.temporal_frequency, self.contrast


_Condition = tuple[_Component, ...]


@dataclass(frozen=True)
class _PlaidSet:
    """Distinct gratings and plaids, and the trials of each. A plaid's clockwise component comes first."""

    conditions: list[_Condition]
    trials: list[list[int]]

    def curves(self, means: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each plaid angle: the response, the pattern prediction and the component prediction.

        ``means`` is (conditions, ...), NaN where a condition was not recorded.
        """
        gratings: dict[str, list[int]] = defaultdict(list)
        plaids: dict[float, list[int]] = defaultdict(list)
        for row, condition in enumerate(self.conditions):
            if not np.isnan(means[row]).any():
                (gratings[condition[0].eye] if len(condition) == 1 else plaids[_angle(condition)]).append(row)
        eyes = {part.eye for condition in self.conditions for part in condition}
        plaids = {angle: rows for angle, rows in plaids.items() if len(rows) >= _MIN_DIRECTIONS}
        if not plaids or any(len(gratings[eye]) < _MIN_DIRECTIONS for eye in eyes):
            undefined = np.full((_MIN_DIRECTIONS, *means.shape[1:]), np.nan)
            return [(undefined, undefined, undefined)]

        def response(parts: list[_Component], offset: float) -> np.ndarray:
            predicted = np.empty((len(parts), *means.shape[1:]))
            for eye in eyes:
                shown = np.array([self.conditions[row][0].direction for row in gratings[eye]])
                chosen = [index for index, part in enumerate(parts) if part.eye == eye]
                wanted = np.array([parts[index].direction + offset for index in chosen])
                predicted[chosen] = circular_interpolation(shown, means[gratings[eye]], wanted)
            return predicted

        curves = []
        for angle, rows in plaids.items():
            first, second = ([self.conditions[row][side] for row in rows] for side in (0, 1))
            pattern = (response(first, angle / 2) + response(second, -angle / 2)) / 2
            curves.append((means[rows], pattern, response(first, 0) + response(second, 0)))
        return curves


def _find_plaids(stimulus: Gratings, angles: Sequence[float] | None) -> _PlaidSet:
    """Find the plaids of two like gratings at these angles (or 60 to 150 degrees), and the gratings alone."""
    trials = _trials_by_condition(stimulus)
    series: dict[tuple, list[_Condition]] = {}
    for condition in trials:
        if len(condition) == 2 and condition[0].shared == condition[1].shared:
            angle = _angle(condition)
            usual = _USUAL_ANGLES[0] <= angle <= _USUAL_ANGLES[1]
            if usual if angles is None else np.isclose(angle, angles, atol=0.06).any():
                eyes = tuple(sorted({part.eye for part in condition}))
                series.setdefault((condition[0].shared, eyes, angle), []).append(condition)
    series = {key: shown for key, shown in series.items() if len(shown) >= _MIN_DIRECTIONS}
    found = {angle for *_, angle in series}
    missing = [angle for angle in angles or () if not np.isclose(angle, list(found), atol=0.06).any()]
    if not series or missing:
        wanted = f"{missing[0]:g}" if missing else "60 to 150"
        raise InputError(
            f"A pattern index needs plaids in {_MIN_DIRECTIONS} or more directions, each of two gratings "
            f"{wanted} degrees apart that are otherwise alike; the trials hold none."
        )
    kinds = list(dict.fromkeys(key[:2] for key in series))
    if len(kinds) > 1:
        raise InputError(
            f"The trials hold plaids of {len(kinds)} kinds, such as {_describe(*kinds[0])} and "
            f"{_describe(*kinds[1])}. Give a block with one kind of plaid, and its gratings."
        )
    like, eyes = kinds[0]
    conditions: list[_Condition] = [condition for shown in series.values() for condition in shown]
    for eye in eyes:
        gratings = [one for one in trials if len(one) == 1 and (one[0].shared, one[0].eye) == (like, eye)]
        if len(gratings) < _MIN_DIRECTIONS:
            raise InputError(
                f"A pattern index needs the plaids' components alone ({_describe(like, (eye,))}) in "
                f"{_MIN_DIRECTIONS} or more directions; the trials hold {len(gratings)}."
            )
        conditions += gratings
    return _PlaidSet(conditions, [trials[condition] for condition in conditions])


def _trials_by_condition(stimulus: Gratings) -> dict[_Condition, list[int]]:
    # Rounded, so that a table saved with few digits still pairs its gratings with its plaids.
    fields = (stimulus.spatial_frequency, stimulus.temporal_frequency, stimulus.contrast)
    columns = [*(field.round(3) for field in fields), stimulus.eye, (stimulus.direction % 360).round(2) % 360]
    trials = defaultdict(list)
    for trial, present in enumerate(stimulus.present):
        if present.sum() in (1, 2):
            values = (column[trial, present].tolist() for column in columns)
            parts = sorted(_Component(*part) for part in zip(*values, strict=True))
            if (parts[-1].direction - parts[0].direction) % 360 > 180:
                parts.reverse()
            trials[tuple(parts)].append(trial)
    return trials


def _angle(plaid: _Condition) -> float:
    return round((plaid[1].direction - plaid[0].direction) % 360, 1)


def _describe(like: tuple[float, ...], eyes: tuple[str, ...]) -> str:
    return f"{like[0]:g} cycles/deg, {like[1]:g} Hz, contrast {like[2]:g}, eye {' and '.join(eyes)}"
