import numpy as np
import pytest

from mtnet.errors import InputError
from mtnet.stimuli import protocols


def test_the_matrix_diagonal_is_one_grating_of_twice_the_contrast():
    plaids = protocols.plaid_matrix(1, 4, contrast=0.2)
    np.testing.assert_array_equal(plaids.present.sum(1).reshape(12, 12), 2 - np.eye(12))
    np.testing.assert_allclose(plaids.contrast.sum(1), 0.4)
    assert plaids.direction.reshape(12, 12, 2)[1, 5].tolist() == [30, 150]
    assert protocols.plaid_matrix(1, 4, eyes=("left", "right")).present.all()


def test_hyperplaids_draw_six_of_twelve_directions_with_replacement():
    plaids = protocols.hyperplaids(1, 4, trials=4000)
    np.testing.assert_allclose(plaids.contrast.sum(1), 1)
    assert plaids.present.sum(1).mean() == pytest.approx(12 * (1 - (11 / 12) ** 6), abs=0.05)
    shares = [plaids.contrast[plaids.direction == angle].sum() / 4000 for angle in range(0, 360, 30)]
    np.testing.assert_allclose(shares, 1 / 12, atol=0.006)


def test_each_series_varies_one_thing():
    np.testing.assert_allclose(protocols.speed_tuning(0, 2, values=[1, 4]).temporal_frequency[:, 0], [2, 8])
    assert protocols.spatial_frequency_tuning(0, 4).spatial_frequency[[0, -1], 0].tolist() == [0.125, 8]
    assert protocols.temporal_frequency_tuning(0, 1).temporal_frequency[[0, -1], 0].tolist() == [0.5, 32]
    assert protocols.contrast_tuning(0, 1, 4).contrast[[0, -1], 0].tolist() == [1 / 64, 1]
    with pytest.raises(InputError, match="directions must be a whole number"):
        protocols.direction_tuning(1, 4, directions=0)
