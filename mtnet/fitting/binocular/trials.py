"""Fitting one neuron's circuit to gratings or dots.

A table holds too few trials to set some aside, so nothing stops the fit early. Priors hold the filters
near their start, and the data's own evidence sets how far the readout's weights may spread.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Block
from mtnet.fitting.binocular.lone_unit import blend_lone_unit, place_lone_unit
from mtnet.fitting.binocular.order import Candidate
from mtnet.fitting.binocular.posterior import WEIGHTS, Counts, Posterior, Prior, is_late
from mtnet.fitting.builders.binocular import added_stages
from mtnet.layers.chain import drive_of
from mtnet.models import Cascade
from mtnet.stimuli import Dots, Gratings

# Prior SDs in each parameter's unit, or in the natural logarithm where it is fitted in that. The
# rest stay at their start: tuned normalization would only rescale the other pools and the weights.
_DEVIATIONS = {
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
# What dots that all move one way say nothing about, or nothing that the readout's weights cannot.
_NEED_DIRECTIONS = (
    *("bank.spatial_frequency", "bank.width"),
    *("bank.orientation", "bank.temporal_frequency", "bank.temporal_width", "readout.turn"),
    *("disparity.opponency", "disparity.semisaturation", "output.gain", "output.exponent"),
)
# What sets the rates on blank and one-eye trials, which must not pass for a need of larger weights.
_LEVELS = ("output.bias", "output.baseline", "readout.right_gain", "disparity.interocular")
_POSITION_WIDTHS = 0.5
# The softplus bends over this share of the highest rate.
_KNEE = 0.08
# The prior SD of weights that are to stay at zero.
_UNUSED = 1e-5
# A component cell has one large weight, and a prior of the best width for prediction would bend the
# circuit's other parameters to make it smaller.
_LOOSER = 5.0
_WEIGHT_SCALES = np.geomspace(0.01, 3, 21)


class TrialFit:
    """Starts ``cell`` from the data in ``blocks``; ``refine`` then fits it, in either order of stages."""

    def __init__(
        self, cell: Cascade, blocks: Sequence[Block], evaluations: int, keep: Collection[str]
    ) -> None:
        self.counts, self.evaluations = Counts(blocks), evaluations
        weights = cell.quantities()[WEIGHTS].raw
        self.directional = weights.shape[2] > 2
        # For each scale, 1 if it is of the population, and 0 if it is the lone unit.
        self.population = weights.new_ones(weights.shape[3])
        self.lone_rates: Tensor | None = None
        self._start(cell, keep)
        self.priors = self._priors(cell)
        self._fit_readout(cell)

    def refine(self, cell: Cascade) -> Candidate:
        """Fit ``cell`` in place."""
        posterior = Posterior(cell, self.counts, self.priors)
        # Disparity energy is costly, and its many units leave the early stages little to do.
        evaluations = self.evaluations // (1 if "mixing" in cell.stages else 6)
        loss = posterior.minimize(evaluations) if posterior.priors else 0.0
        if self.lone_rates is not None:
            blend_lone_unit(cell, self.counts, self.lone_rates, 1 / _KNEE, self.evaluations // 8)
        return Candidate(cell, loss)

    def uncertainty(self, cell: Cascade) -> tuple[float, float]:
        """The posterior SD of opponency (NaN if it was not fitted), and chi-square a degree of freedom."""
        posterior = Posterior(cell, self.counts, self.priors)
        if not posterior.priors or not self.directional:
            return np.nan, 1.0
        information, _, residuals = posterior.linearized()
        covariance = torch.linalg.inv(information + posterior.prior_precision())
        freedom = len(residuals) - float((covariance * information).sum())
        misfit = max(1.0, float(residuals.square().sum()) / max(freedom, 1.0))
        for name in {"opponency.strength", "disparity.opponency"} & set(posterior.priors):
            index = posterior.names.tolist().index(name)
            return float((misfit * covariance[index, index]).sqrt()) * _DEVIATIONS[name], misfit
        return np.nan, misfit

    @torch.no_grad()
    def _start(self, cell: Cascade, keep: Collection[str]) -> None:
        """Scale the stages to the stimuli and the rates, and turn the filters to the preferred direction."""
        quantities, rates = cell.quantities(), self.counts.rates

        def start(name: str, value: Any) -> None:
            if name in quantities and quantities[name].raw.requires_grad and name.split(".")[0] not in keep:
                quantities[name].set(value)

        start("output.gain", _KNEE * float(rates.max()))
        start("output.baseline", 0.5 * float(rates.min()))
        disparities = [s.disparity[s.pairing()[0] != 0] for s in self.counts.tables if isinstance(s, Dots)]
        if sum(map(len, disparities)):
            start("bank.position_disparity", float(np.median(np.unique(np.concatenate(disparities)))))
        has_spare = "disparity" in cell.stages and not self.directional and not keep
        if has_spare and quantities[WEIGHTS].raw.requires_grad:
            self.lone_rates = place_lone_unit(cell.stages["bank"], self.counts)
        if self.lone_rates is not None:
            self.population[-1] = 0
        cell.calibrate(self.counts.sample(), keep)
        if quantities[WEIGHTS].raw.requires_grad:
            self._start_weights(cell)
        if self.directional:
            left, right = _direction_vectors(self.counts)
            spacing = 360 / quantities[WEIGHTS].raw.shape[2]
            preferred = np.angle(left if abs(left) > 0.3 * abs(right) else right, deg=True)
            nearest = (preferred + spacing / 2) % spacing - spacing / 2
            start("bank.orientation", quantities["bank.orientation"]() + nearest)
            self.turns = [0.0, 180.0, float(np.angle(right * left.conjugate(), deg=True))]

    @torch.no_grad()
    def _start_weights(self, cell: Cascade) -> None:
        """Give the population's weights the one value that predicts the mean rate."""
        values, weights = cell.physiology(), cell.quantities()[WEIGHTS]
        weights.set(self.population)
        signal = drive_of(cell.stages, self.counts.sample())
        drive = (self.counts.rates.mean() - values["output.baseline"].item()) / values["output.gain"].item()
        weights.set(self.population * drive / signal.centre.mean().clamp(min=1e-3))

    def _priors(self, cell: Cascade) -> dict[str, Prior]:
        quantities = cell.quantities()
        deviations: dict[str, Any] = _DEVIATIONS | {
            "output.baseline": 0.3 * float(self.counts.rates.max()),
            "bank.position_disparity": _POSITION_WIDTHS * quantities["bank.width"]().detach()[:, 0, 0],
            WEIGHTS: (self.population + _UNUSED) / _KNEE,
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
        """Fit the last two stages alone, from each likely difference between the eyes' directions."""
        turn = cell.quantities()["readout.turn"]
        start = {name: value.clone() for name, value in cell.state_dict().items()}
        results = []
        for angle in self.turns if self.directional and turn.raw.requires_grad else [turn().item()]:
            cell.load_state_dict(start)
            turn.set(angle)
            priors = dict(self.priors)
            if "readout.turn" in priors:
                priors["readout.turn"] = priors["readout.turn"]._replace(centre=turn.raw.detach().clone())
            linear = {name: priors[name] for name in (WEIGHTS, *_LEVELS) if name in priors}
            scale, evidence = _weight_scale(Posterior(cell, self.counts, linear))
            scale *= _LOOSER if "mixing" in cell.stages else 1
            priors[WEIGHTS] = priors[WEIGHTS]._replace(deviation=scale * priors[WEIGHTS].deviation)
            results.append((evidence, angle, priors))
        _, angle, self.priors = max(results, key=lambda result: result[0])
        turn.set(angle)
        late = {name: prior for name, prior in self.priors.items() if is_late(cell, name)}
        posterior = Posterior(cell, self.counts, late)
        if posterior.priors:
            posterior.minimize(self.evaluations // 8)


def _weight_scale(posterior: Posterior) -> tuple[float, float]:
    """The factor on the weights' prior SD under which the data are likeliest, and that log evidence.

    The model is taken to be linear about its start, where all weights are alike.
    """
    if WEIGHTS not in posterior.priors:
        return 1.0, 0.0
    information, gradient, residuals = posterior.linearized()
    evidence = []
    for scale in _WEIGHT_SCALES:
        prior = posterior.prior_precision(scale)
        explained = gradient @ torch.linalg.solve(information + prior, gradient)
        occam = torch.logdet(information + prior) - torch.logdet(prior)
        evidence.append(0.5 * float(explained - residuals.square().sum() - occam))
    best = int(np.argmax(evidence))
    return float(_WEIGHT_SCALES[best]), evidence[best]


def _direction_vectors(counts: Counts) -> tuple[complex, complex]:
    """For each eye, the sum of the directions that it saw, weighed by the response above its mean."""
    vectors = []
    for table in counts.tables:
        unit = np.where(table.present, np.exp(1j * np.deg2rad(np.nan_to_num(table.direction))), 0)
        seen = unit[..., None] * table.seen_by_eyes()
        vectors.append(seen.sum(1) if isinstance(table, Gratings) else seen)
    left, right = (counts.rates - counts.rates.mean()).numpy() @ np.concatenate(vectors)
    return left, right
