import copy

import numpy as np
import pytest
import torch
from minimizing import minimize_module

import mtnet
from mtnet.analysis.likelihood import velocity_superiority
from mtnet.data.recording import Block, Recording
from mtnet.errors import InputError, MtnetWarning
from mtnet.fitting.builders.papers import rust_cascade, zaharia_cascade
from mtnet.fitting.context import FitContext
from mtnet.fitting.trials.bootstrap import bootstrap, resampling_weights
from mtnet.fitting.trials.method import fit_trials
from mtnet.fitting.trials.objective import CountSums, TrialTable
from mtnet.layers import Noise
from mtnet.simulation import rust2006, zaharia2019
from mtnet.stimuli import Dots, Gratings


@pytest.mark.parametrize("distribution", ["poisson", "negative_binomial", "squared_error"])
def test_pooling_trials_leaves_the_loss_unchanged(distribution):
    random = np.random.default_rng(0)
    trials = Gratings(90 * random.integers(3, size=40), 1, 4, duration=random.choice([0.5, 1], 40))
    counts = np.where(random.random((40, 2)) < 0.2, np.nan, random.poisson(5, (40, 2)))
    counts[:, 0] = np.nan_to_num(counts[:, 0])
    table, weights = TrialTable([Block(trials, counts)], [0, 1]), random.random((1, 40))
    noise = Noise(neurons=2, distribution=distribution)

    def rates(stimulus):
        return torch.from_numpy(3 + stimulus.direction / [30, 60])

    pooled = table.loss(rates(table.stimuli[0]), CountSums(*(part[0] for part in table.sums(weights))), noise)
    each = noise(rates(trials) * torch.from_numpy(trials.duration)[:, None], torch.from_numpy(counts))
    assert pooled.item() == pytest.approx((torch.from_numpy(weights) @ each).sum().item(), rel=1e-5)


def test_resampled_means_have_the_usual_standard_error():
    values = np.array([1.0, 4, 9, 2, 3, 7])
    weights = resampling_weights(np.array([0, 0, 0, 1, 2, 3]), 4000, np.random.default_rng(0))
    for group in (slice(3), slice(3, 6)):
        means = weights[:, group] @ values[group] / 3
        assert means.var() == pytest.approx(values[group].var(ddof=1) / 3, rel=0.06)


def test_a_batched_refit_matches_a_fit_of_its_resample_alone():
    recording = rust2006.simulate_recording(neurons=2, trials=300, repeats=1, seed=0)
    model = fit_trials(rust_cascade(recording, variant="no_untuned"), recording, FitContext(), starts=1)
    block = recording.blocks[0]
    refit = bootstrap(model, recording, 3, seed=7)[2]
    weights = resampling_weights(TrialTable([block], [0, 1]).condition, 3, np.random.default_rng(7))[2]

    def loss(cascade):
        each = cascade.noise(0.16 * cascade(block.stimulus)[:, 0], torch.from_numpy(block.responses))
        return (torch.from_numpy(weights) @ each.double()).sum() + cascade.penalty()

    alone = copy.deepcopy(model)
    minimize_module(alone, lambda: loss(alone))
    assert loss(refit).item() < loss(alone).item() + 0.05 < loss(model).item() - 1
    assert refit.physiology()["normalization.tuned_share"] == pytest.approx(1)


def test_the_rust_experiment_predicts_plaids_from_hyperplaids():
    recording = rust2006.simulate_recording(neurons=2, trials=1500, repeats=20, seed=0)
    model = mtnet.fit(recording, "rust2006", overrides=["method.starts=1"], progress=False)
    assert min(row["noise_corrected_r"] for row in model.about["scores"]) > 0.9


def test_planar_plaids_identify_a_velocity_cell_beside_a_silent_and_a_missing_one():
    simulated = zaharia2019.simulate_recording(
        neurons=2, separability="velocity", protocol="planar_plaids", repeats=5, seed=0
    ).blocks[0]
    block = Block(simulated.stimulus, simulated.responses[:, 1:] * [1, 0, np.nan])
    recording = Recording([block])
    velocity, frequency = (
        fit_trials(zaharia_cascade(recording, separability=name), recording, FitContext(), starts=1)
        for name in ("velocity", "frequency")
    )
    assert velocity_superiority(velocity, frequency, block)[0] > 0
    assert velocity.physiology()["tuning.direction"][0] == pytest.approx(180, abs=5)
    assert velocity.predict(block.stimulus)[:, 1:].max() < 0.01


def test_unsuitable_recordings_are_named():
    with pytest.raises(InputError, match="has a dots block"):
        zaharia_cascade(Recording([Block(Dots([0, 90], 4), [1, 2])]))
    with pytest.warns(MtnetWarning, match="ignores spatial_frequency"):
        rust_cascade(Recording([Block(Gratings(0, [1, 2], 4), [1, 2])]))
