"""Fitting one neuron's binocular circuit to gratings or dots.

A table holds too few trials to set some aside for early stopping. Instead, priors hold the filters near
their start, and the prior SD of the readout's weights is chosen by marginal likelihood. An added stage's
parameters get a prior of one ``step``. The paper's k_inh only scales the negative weights, so it stays at 1.

For a table of disparities, the fitted curve is the mean of a population's and the best single unit's (see
``single_unit``). Suppression between the eyes, which the paper lacks, lets the one-eye and uncorrelated
controls take their own rates.
"""

from collections.abc import Collection, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Block
from mtnet.fitting.binocular.order import Candidate
from mtnet.fitting.binocular.posterior import WEIGHTS, ConditionCounts, Posterior, Prior, is_after_front_end
from mtnet.fitting.binocular.single_unit import blend_single_unit, fit_single_unit
from mtnet.fitting.builders.binocular import added_stages
from mtnet.layers.chain import drive_of
from mtnet.layers.v1.disparity import StereoBank
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings

# Prior SDs in each parameter's unit, or in the natural logarithm where it is fitted in that. The
# rest stay at their start: tuned normalization would only rescale the other pools and the weights.
_PRIOR_SDS = {
    "bank.spatial_frequency": 0.3,
    "bank.width": 0.3,
    "bank.orientation": 10.0,
    "bank.temporal_frequency": 3.0,
    "bank.temporal_width": 0.4,
    "normalization.untuned": 1.0,
    "normalization.semisaturation": 1.0,
    "opponency.strength": 0.6,
    "mixing.dominance": 0.5,
    "disparity.interocular": 0.5,
    "disparity.dominance": 0.1,
    "disparity.opponency": 0.5,
    "disparity.semisaturation": 0.5,
    "readout.right_gain": 1.5,
    "readout.turn": 90.0,
    "output.gain": 1.0,
    "output.exponent": 0.3,
    "output.bias": 5.0,
}
# Parameters that stay fixed if all dots move one way: such data do not tell them from the readout's weights.
_NEED_DIRECTIONS = (
    *("bank.spatial_frequency", "bank.width"),
    *("bank.orientation", "bank.temporal_frequency", "bank.temporal_width", "readout.turn"),
    *("disparity.opponency", "disparity.semisaturation", "output.gain", "output.exponent"),
)
# These set the rates on blank and one-eye trials. They are free while the weights' prior is chosen, or a
# wrong level would pass for a need of larger weights.
_BASELINE_PARAMETERS = ("output.bias", "output.baseline", "readout.right_gain", "disparity.interocular")
# The prior SD of position disparity, in filter widths.
_POSITION_WIDTHS = 0.5
# The output's initial gain, as a fraction of the highest rate: the range over which the softplus bends.
_INITIAL_GAIN = 0.08
# The prior SD of weights that are to stay at zero.
_UNUSED_SD = 1e-5
# The motion circuit's weights get a prior this much wider than the best for prediction. A component cell has
# one large weight, and a narrow prior would bias the other parameters to make it smaller.
_PRIOR_WIDENING = 5.0
_WEIGHT_SCALES = np.geomspace(0.01, 3, 21)


class TrialFit:
    """The constructor initializes ``cell`` and its priors from ``blocks``; ``refine`` then fits it."""

    def __init__(
        self, cell: Cascade, blocks: Sequence[Block], evaluations: int, keep: Collection[str]
    ) -> None:
        self.counts, self.evaluations = ConditionCounts(blocks), evaluations
        weights = cell.quantities()[WEIGHTS].raw
        # Whether the stimuli moved along more than one axis, so that direction tuning can be fitted.
        self.directional = weights.shape[2] > 2
        # For each scale, 1 if it is of the population, and 0 if it is the lone unit.
        self.population = weights.new_ones(weights.shape[3])
        self.single_rates: Tensor | None = None
        self._initialize(cell, keep)
        self.priors = self._priors(cell)
        self._fit_readout(cell)

    def refine(self, cell: Cascade) -> Candidate:
        """Fit ``cell`` in place, and return it with its negative log posterior."""
        posterior = Posterior(cell, self.counts, self.priors)
        # Disparity energy is costly, and its many units leave the early stages little to do.
        evaluations = self.evaluations // (1 if "mixing" in cell.stages else 6)
        loss = posterior.minimize(evaluations) if posterior.priors else 0.0
        if self.single_rates is not None:
            blend_single_unit(cell, self.counts, self.single_rates, 1 / _INITIAL_GAIN, self.evaluations // 8)
        return Candidate(cell, loss)

    def uncertainty(self, cell: Cascade) -> tuple[float, float]:
        """Return the posterior SD of opponency (NaN if not fitted), and the reduced chi-square, 1 or more."""
        posterior = Posterior(cell, self.counts, self.priors)
        if not posterior.priors or not self.directional:
            return np.nan, 1.0
        information, _, residuals = posterior.linearized()
        covariance = torch.linalg.inv(information + posterior.prior_precision())
        freedom = len(residuals) - float((covariance * information).sum())
        misfit = max(1.0, float(residuals.square().sum()) / max(freedom, 1.0))
        for name in {"opponency.strength", "disparity.opponency"} & set(posterior.priors):
            index = posterior.names.tolist().index(name)
            return float((misfit * covariance[index, index]).sqrt()) * _PRIOR_SDS[name], misfit
        return np.nan, misfit

    @torch.no_grad()
    def _initialize(self, cell: Cascade, keep: Collection[str]) -> None:
        """Calibrate the stages, and align a filter's direction with the neuron's preferred one."""
        quantities, rates = cell.quantities(), self.counts.rates

        def initialize(name: str, value: Any) -> None:
            if name in quantities and quantities[name].raw.requires_grad and name.split(".")[0] not in keep:
                quantities[name].set(value)

        initialize("output.gain", _INITIAL_GAIN * float(rates.max()))
        initialize("output.baseline", 0.5 * float(rates.min()))
        disparities = [s.disparity[s.pairing()[0] != 0] for s in self.counts.tables if isinstance(s, Dots)]
        if sum(map(len, disparities)):
            initialize("bank.position_disparity", float(np.median(np.unique(np.concatenate(disparities)))))
        has_spare_scale = "disparity" in cell.stages and not self.directional and not keep
        if has_spare_scale and quantities[WEIGHTS].raw.requires_grad:
            self.single_rates = fit_single_unit(cast(StereoBank, cell.stages["bank"]), self.counts)
        if self.single_rates is not None:
            self.population[-1] = 0
        cell.calibrate(self.counts.sample(), keep)
        if quantities[WEIGHTS].raw.requires_grad:
            self._initialize_weights(cell)
        if self.directional:
            left, right = _direction_vectors(self.counts)
            spacing = 360 / quantities[WEIGHTS].raw.shape[2]
            preferred = np.angle(left if abs(left) > 0.3 * abs(right) else right, deg=True)
            nearest = (preferred + spacing / 2) % spacing - spacing / 2
            initialize("bank.orientation", quantities["bank.orientation"]() + nearest)
            # Starts for the angle between the eyes' preferred directions: same, opposite, and as measured.
            self.turns = [0.0, 180.0, float(np.angle(right * left.conjugate(), deg=True))]

    @torch.no_grad()
    def _initialize_weights(self, cell: Cascade) -> None:
        """Give the population's weights the one value that predicts the mean rate."""
        values, weights = cell.physiology(), cell.quantities()[WEIGHTS]
        weights.set(self.population)
        signal = drive_of(cell.stages, self.counts.sample())
        drive = (self.counts.rates.mean() - values["output.baseline"].item()) / values["output.gain"].item()
        weights.set(self.population * drive / signal.centre.mean().clamp(min=1e-3))

    def _priors(self, cell: Cascade) -> dict[str, Prior]:
        """Return a prior for each parameter to fit, centred on its present value, or for the weights on 0."""
        quantities = cell.quantities()
        deviations: dict[str, Any] = _PRIOR_SDS | {
            "output.baseline": 0.3 * float(self.counts.rates.max()),
            "bank.position_disparity": _POSITION_WIDTHS * quantities["bank.width"]().detach()[:, 0, 0],
            WEIGHTS: (self.population + _UNUSED_SD) / _INITIAL_GAIN,
        }
        # Only what has a prior is fitted, so a user's parameters get one, of one step of the optimizer.
        added = added_stages(cell)
        deviations |= {name: part.step for name, part in quantities.items() if name.split(".")[0] in added}
        priors = {
            name: Prior(quantities[name].raw.detach().clone(), deviation / quantities[name].step)
            for name, deviation in deviations.items()
            if name in quantities and (self.directional or name not in _NEED_DIRECTIONS)
        }
        return priors | {WEIGHTS: Prior(torch.zeros_like(priors[WEIGHTS].centre), deviations[WEIGHTS])}

    def _fit_readout(self, cell: Cascade) -> None:
        """Choose ``turn`` and the weights' prior by marginal likelihood, and fit the last stages."""
        turn = cell.quantities()["readout.turn"]
        initial_state = {name: value.clone() for name, value in cell.state_dict().items()}
        results = []
        for angle in self.turns if self.directional and turn.raw.requires_grad else [turn().item()]:
            cell.load_state_dict(initial_state)
            turn.set(angle)
            priors = dict(self.priors)
            if "readout.turn" in priors:
                priors["readout.turn"] = priors["readout.turn"]._replace(centre=turn.raw.detach().clone())
            linear = {name: priors[name] for name in (WEIGHTS, *_BASELINE_PARAMETERS) if name in priors}
            scale, evidence = _weight_scale(Posterior(cell, self.counts, linear))
            scale *= _PRIOR_WIDENING if "mixing" in cell.stages else 1
            priors[WEIGHTS] = priors[WEIGHTS]._replace(deviation=scale * priors[WEIGHTS].deviation)
            results.append((evidence, angle, priors))
        _, angle, self.priors = max(results, key=lambda result: result[0])
        turn.set(angle)
        late = {name: prior for name, prior in self.priors.items() if is_after_front_end(cell, name)}
        posterior = Posterior(cell, self.counts, late)
        if posterior.priors:
            posterior.minimize(self.evaluations // 8)


def _weight_scale(posterior: Posterior) -> tuple[float, float]:
    """Return the factor on the weights' prior SD with the highest log marginal likelihood, and that value.

    It is the Laplace approximation, with the model linearized about its start, where all weights are equal.
    """
    if WEIGHTS not in posterior.priors:
        return 1.0, 0.0
    information, gradient, residuals = posterior.linearized()
    evidence = []
    for scale in _WEIGHT_SCALES:
        prior = posterior.prior_precision(scale)
        explained = gradient @ torch.linalg.solve(information + prior, gradient)
        occam_factor = torch.logdet(information + prior) - torch.logdet(prior)
        evidence.append(0.5 * float(explained - residuals.square().sum() - occam_factor))
    best = int(np.argmax(evidence))
    return float(_WEIGHT_SCALES[best]), evidence[best]


def _direction_vectors(counts: ConditionCounts) -> tuple[complex, complex]:
    """Each eye's vector sum of the directions that it saw, weighted by the response less its mean."""
    vectors = []
    for table in counts.tables:
        unit = np.where(table.present, np.exp(1j * np.deg2rad(np.nan_to_num(table.direction))), 0)
        seen = unit[..., None] * table.seen_by_eyes()
        vectors.append(seen.sum(1) if isinstance(table, Gratings) else seen)
    left, right = (counts.rates - counts.rates.mean()).numpy() @ np.concatenate(vectors)
    return left, right
