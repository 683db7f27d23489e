import numpy as np
import pytest
from scipy import stats

from mtnet import InputError
from mtnet.analysis.imaging import bin_by_orientation, critical_speed_map, measure_critical_speed

SPEEDS = np.linspace(2, 10, 21)
REFERENCE = np.random.default_rng(0).uniform(0, 180, (20, 40))


def maps_inverting_at(critical, noise=0.0, seed=0):
    clean = np.log(critical / SPEEDS[:, None, None]) * np.cos(np.deg2rad(2 * REFERENCE))
    return np.random.default_rng(seed).normal(clean, noise)


def test_bins_wrap_around_and_leave_out_masked_and_missing_pixels():
    reference = np.array([[179, 2, 181, 91, 88, 45]])
    profiles = bin_by_orientation([[1, 2, 6, 10, np.nan, 7]], reference, mask=reference != 45, bins=4)
    np.testing.assert_array_equal(profiles.orientations, [0, 45, 90, 135])
    np.testing.assert_allclose(profiles.mean, [3, np.nan, 10, np.nan])
    assert profiles.error[0] == pytest.approx(stats.sem([1, 2, 6]))
    smoothed = bin_by_orientation([[1, 2, 6]], reference[:, :3], bins=4, correlation_radius=4)
    assert smoothed.error[0] == pytest.approx(profiles.error[0] * np.sqrt(16 * np.pi))


def test_the_papers_line_goes_through_welchs_t():
    maps, horizontal = maps_inverting_at(4, noise=1), np.abs(REFERENCE - 90) > 45
    found = measure_critical_speed(maps, SPEEDS, REFERENCE, fit_range=(2, 6.1))
    expected = stats.ttest_ind(maps[:, horizontal], maps[:, ~horizontal], axis=1, equal_var=False).statistic
    np.testing.assert_allclose(found.t_values, expected)
    line = stats.linregress(SPEEDS[:11], expected[:11])
    assert found.speed == pytest.approx(-line.intercept / line.slope)
    band = stats.t.ppf(0.975, 9) * line.stderr * np.sqrt(SPEEDS[:11].var() + (found.high - 4) ** 2)
    assert abs(line.intercept + line.slope * found.high) == pytest.approx(band)


def test_the_interval_holds_the_true_speed_about_95_times_in_100():
    found = np.array(
        [
            measure_critical_speed(-maps_inverting_at(4.3, 0.5, seed), SPEEDS, REFERENCE)[:3]
            for seed in range(150)
        ]
    )
    assert found[:, 0].mean() == pytest.approx(4.3, rel=0.01)
    assert 0.89 < ((found[:, 1] < 4.3) & (found[:, 2] > 4.3)).mean() < 0.995


def test_maps_that_never_invert_give_nan():
    assert np.isnan(measure_critical_speed(maps_inverting_at(20, 0.5), SPEEDS, REFERENCE).speed)
    assert np.isnan(critical_speed_map(maps_inverting_at(20, 0.5), SPEEDS, REFERENCE)).all()


def test_the_map_follows_a_gradient_whatever_the_offset_and_the_order_of_speeds():
    true, mask = np.linspace(3, 6, 40), np.ones((20, 40), bool)
    mask[0, 0] = False
    maps = maps_inverting_at(true, 0.05) + SPEEDS[:, None, None]
    found = critical_speed_map(maps[::-1], SPEEDS[::-1], REFERENCE, mask, smoothing=2)
    np.testing.assert_allclose(found[2:-2, 4:-4], np.tile(true[4:-4], (16, 1)), rtol=0.03)
    assert np.isnan(found).sum() == 1


@pytest.mark.parametrize(
    ("speeds", "reference", "message"),
    [
        (SPEEDS, np.deg2rad(REFERENCE), "radians"),
        (SPEEDS, REFERENCE.T, "Expected maps"),
        (SPEEDS[1:], REFERENCE, "each map's speed"),
        (SPEEDS, np.full((20, 40), 10), "near each of 0 and 90"),
    ],
)
def test_bad_input_is_named(speeds, reference, message):
    with pytest.raises(InputError, match=message):
        measure_critical_speed(maps_inverting_at(4), speeds, reference)
