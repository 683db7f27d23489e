"""How a neuron combines the eyes: the indices of Czuba et al. (2014), after Baker & Bair (2016)."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mtnet.analysis.scores.statistics import repeat_statistics
from mtnet.analysis.tuning.curves import direction_selectivity, tuning_curve
from mtnet.data.recording import Block
from mtnet.errors import InputError
from mtnet.models import Cascade
from mtnet.stimuli import Dots
from mtnet.stimuli.protocols import even_directions
from mtnet.stimuli.stereo import EYE_CONDITIONS, eye_directions

_CURVE_POINTS = 61
_CONTROLS: dict[str, dict] = {
    "left eye": {"eye": "left"},
    "right eye": {"eye": "right"},
    "uncorrelated": {"correlation": 0.0},
    "blank": {"contrast": 0.0},
}


@dataclass(frozen=True)
class EyeTuning:
    """Direction tuning with "left", "right", "same" and "opposite" motion, each (directions, neurons)."""

    directions: np.ndarray
    rates: dict[str, np.ndarray]

    @property
    def monocularity(self) -> np.ndarray:
        """(neurons,): 0 if the eyes drive the neuron equally, 1 if only one does."""
        return monocularity_index(self.rates["left"], self.rates["right"])

    def selectivity(self, condition: str) -> np.ndarray:
        """(neurons,): the DSI in one condition. Above 0.5 for "opposite" motion, a neuron is 3D tuned."""
        return direction_selectivity(self.directions, self.rates[condition])


@dataclass(frozen=True)
class DisparityTuning:
    """One neuron's rates for correlated dots, in spikes/s, as measured and as a model predicts them.

    Attributes:
        disparities, rates, errors: the measured points, with standard errors.
        curve_disparities, curve: the model between them.
        controls: (measured, predicted) for "left eye", "right eye", "uncorrelated" and "blank", if shown.
    """

    disparities: np.ndarray
    rates: np.ndarray
    errors: np.ndarray
    curve_disparities: np.ndarray
    curve: np.ndarray
    controls: dict[str, tuple[float, float]]


def eye_tuning(
    model: Cascade, spatial_frequency: float, temporal_frequency: float, contrast: float = 1.0
) -> EyeTuning:
    """The model's responses to ``stereo.eye_directions``."""
    rates = model.predict(eye_directions(spatial_frequency, temporal_frequency, contrast=contrast))
    curves = np.split(rates.astype(np.float64), len(EYE_CONDITIONS))
    return EyeTuning(even_directions(len(curves[0])), dict(zip(EYE_CONDITIONS, curves, strict=True)))


def disparity_tuning(model: Cascade, block: Block, neuron: int = 0, model_column: int = 0) -> DisparityTuning:
    """The block's column ``neuron`` beside the model's ``model_column``, at the dots that it liked best."""
    if not isinstance(block.stimulus, Dots):
        raise InputError(f"Disparity tuning needs dots; the block holds {block.kind}.")
    measured = tuning_curve(block, "disparity", neuron, eye="both", correlation=1.0)
    held: dict = measured.held
    between = np.linspace(measured.values[0], measured.values[-1], _CURVE_POINTS)
    curve = model.predict(Dots(disparity=between, **held))[:, model_column]
    dots, rates = block.stimulus, block.responses[:, neuron] / block.seconds
    alike = dots.present & np.isclose(dots.speed, held["speed"])
    alike &= np.isclose(dots.direction % 360, held["direction"] % 360)
    uncorrelated = (dots.eye == "both") & (dots.correlation == 0)
    shown = [alike & (dots.eye == "left"), alike & (dots.eye == "right"), alike & uncorrelated, ~dots.present]
    controls = {}
    for (name, change), rows in zip(_CONTROLS.items(), shown, strict=True):
        mean, _, repeats = repeat_statistics(rates[rows])
        if repeats:
            controls[name] = float(mean), float(model.predict(Dots(**held | change))[0, model_column])
    return DisparityTuning(measured.values, measured.rates, measured.errors, between, curve, controls)


def monocularity_index(left: ArrayLike, right: ArrayLike) -> np.ndarray:
    """|R - L| / (R + L) of each eye's highest rate along axis 0 (Eq. 20); NaN for a silent neuron."""
    best_left, best_right = (np.atleast_1d(np.asarray(rates, np.float64)).max(0) for rates in (left, right))
    total = best_left + best_right
    return np.abs(best_right - best_left) / np.where(total > 0, total, np.nan)


def depth_direction(velocities: ArrayLike) -> np.ndarray:
    """The 3D direction of (..., 2) velocities in the (left, right) eye, rightward positive (Eq. 21).

    It is in degrees: 0 is rightward, 90 receding, 180 leftward and 270 approaching.
    """
    left, right = np.moveaxis(np.asarray(velocities, dtype=np.float64), -1, 0)
    return (np.rad2deg(np.arctan2(right, left)) - 45).round(9) % 360


def depth_bias(velocities: ArrayLike, rates: ArrayLike) -> tuple[float, float]:
    """The mean rate for receding less that for approaching motion, and its two-sided p-value.

    Each receding stimulus is paired with its mirror image, which has the eyes' velocities swapped, for
    Wilcoxon's signed-rank test. ``velocities`` is (trials, 2) and ``rates`` (trials,); repeats are averaged.
    """
    pairs, responses = np.asarray(velocities, dtype=np.float64), np.asarray(rates, dtype=np.float64)
    if pairs.shape != (*responses.shape, 2) or responses.ndim != 1:
        raise InputError(
            f"Expected velocities (trials, 2) and rates (trials,); got {pairs.shape} and {responses.shape}."
        )
    pairs, responses = pairs[~np.isnan(responses)], responses[~np.isnan(responses)]
    means = {tuple(pair): responses[(pairs == pair).all(1)].mean() for pair in np.unique(pairs, axis=0)}
    receding = [(left, right) for left, right in means if right > left and (right, left) in means]
    differences = np.array([means[left, right] - means[right, left] for left, right in receding])
    if not receding:
        raise InputError(
            "A test for 3D bias needs stimuli that differ only by swapping the eyes' velocities."
        )
    # A model's rounding errors must not be ranked as if they were responses.
    differences[np.abs(differences) <= 1e-5 * np.abs(responses).max()] = 0
    p_value = scipy.stats.wilcoxon(differences).pvalue if differences.any() else 1.0
    return float(differences.mean()), float(p_value)
