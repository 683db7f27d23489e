import numpy as np
import pytest
from scipy.signal import lfilter

from mtnet.errors import InputError
from mtnet.fitting.linear.boosting import boost
from mtnet.fitting.linear.lagged import LaggedProblem
from mtnet.fitting.linear.ridge import ridge

LAGS = 3


def make_data(frames=900, units=30):
    """Correlated features of unequal scale, the standardized design matrix, and two noisy responses."""
    random = np.random.default_rng(0)
    mixed = random.normal(size=(frames, units)) @ (np.eye(units) + 0.2 * random.random((units, units)))
    features = (lfilter([1], [1, -0.5], mixed, axis=0) + 3) * random.uniform(0.1, 10, units)
    standard = (features - features.mean(0)) / features.std(0)
    design = np.hstack([np.roll(standard, lag, 0) for lag in range(LAGS)])
    responses = design[:, [2, units + 5]] - 0.5 * design[:, [7]] + 4 + random.normal(size=(frames, 2))
    responses[: LAGS - 1] = responses[100:200, 1] = np.nan
    return features, design, responses


def closed_form(design, response, weights, penalty):
    weights = weights / weights.sum()
    centred, response = design - weights @ design, np.nan_to_num(response)
    gram = centred.T * weights @ centred + penalty * np.eye(design.shape[1])
    return centred @ np.linalg.solve(gram, centred.T * weights @ response) + weights @ response


def test_ridge_equals_the_closed_form_at_the_penalty_of_least_held_out_error():
    features, design, responses = make_data()
    repeats = np.random.default_rng(1).integers(1, 4, responses.shape)
    penalties = np.logspace(-3, 2, 11)
    fit = ridge(features, responses, lags=LAGS, penalties=penalties, repeats=repeats)
    for neuron, response in enumerate(responses.T):
        weights = ~np.isnan(response) * repeats[:, neuron]
        folds = LaggedProblem(features, responses, LAGS, 5, None).held_out(neuron)
        errors = [
            sum(
                ((closed_form(design, response, weights * ~fold, p) - response)[fold] ** 2) @ weights[fold]
                for fold in folds
            )
            for p in penalties
        ]
        assert fit.regularization[neuron] == penalties[np.argmin(errors)]
        expected = closed_form(design, response, weights, fit.regularization[neuron])
        np.testing.assert_allclose(fit.predict(features)[LAGS:, neuron], expected[LAGS:], atol=0.02)


def plain_boosting(design, response, folds, step):
    """Eqs. 5-9 with every gradient computed at every step."""
    recorded, best = ~np.isnan(response), []
    for fold in folds:
        train = recorded & ~fold
        x, y = design - design[train].mean(0), response - response[train].mean()
        path = [np.zeros(design.shape[1])]
        for _ in range(400):
            gradient = x[train].T @ (y - x @ path[-1])[train]
            steepest = np.arange(len(gradient)) == np.abs(gradient).argmax()
            path.append(path[-1] + step * np.nanstd(response) * np.sign(gradient) * steepest)
        best.append(min(path, key=lambda weights: np.sum((y - x @ weights)[fold] ** 2)))
    return np.mean(best, axis=0)


@pytest.mark.parametrize(("candidates", "tolerance"), [(256, 0.01), (20, 0.03)])
def test_boosting_equals_the_papers_algorithm(candidates, tolerance):
    features, design, responses = make_data()
    fit = boost(features, responses, lags=LAGS, step=0.01, candidates=candidates)
    folds = LaggedProblem(features, responses, LAGS, 5, None).held_out(1)
    expected = plain_boosting(design, responses[:, 1], folds, 0.01)
    np.testing.assert_allclose((fit.weights[1] * features.std(0)).ravel(), expected, atol=tolerance)
    assert fit.converged and expected.argmax() == 35


@pytest.mark.parametrize("solve", [boost, ridge])
def test_silent_neurons_and_constant_features_get_no_weight(solve):
    features, _, responses = make_data()
    features[:, 0] = 0.3
    fit = solve(features, np.c_[responses[:, 0], np.zeros(900), np.full(900, np.nan)], lags=LAGS)
    assert not fit.weights[:, :, 0].any() and not fit.predict(features)[:, 1:].any()
    assert np.corrcoef(fit.predict(features)[LAGS:, 0], responses[LAGS:, 0])[0, 1] > 0.55


@pytest.mark.parametrize("solve", [boost, ridge])
def test_bad_arrays_are_refused_and_a_cut_fit_says_so(solve):
    features, _, responses = make_data()
    assert not solve(features, responses, max_passes=1).converged
    with pytest.raises(InputError, match="Expected features"):
        solve(features[1:], responses)
    features[5, 4] = np.nan
    with pytest.raises(InputError, match="Feature 4"):
        solve(features, responses)
