import numpy as np
import pytest

from mtnet import Gratings
from mtnet.errors import InputError
from mtnet.stimuli.grating_frames import frames_per_trial, render_gratings
from mtnet.stimuli.movie import Geometry

SCREEN = Geometry(9, 13, 20.0, 4.0)


def test_frames_follow_the_documented_formula():
    movie = render_gratings(
        Gratings([[30, 200]], [[0.5, 1.2]], [[3, 0]], [[0.6, 0.3]], phase=[[40, 90]]), SCREEN
    )
    t, row, column = np.mgrid[:20, :9, :13]
    x, y, angle = (column - 6) / 4, (4 - row) / 4, np.deg2rad([30, 200])
    first = 0.6 * np.cos(
        2 * np.pi * (0.5 * (x * np.cos(angle[0]) + y * np.sin(angle[0])) - 3 * t / 20 + 1 / 9)
    )
    second = -0.3 * np.sin(2 * np.pi * 1.2 * (x * np.cos(angle[1]) + y * np.sin(angle[1])))
    np.testing.assert_allclose(movie.frames, 0.5 * (1 + first + second), atol=1e-6)


def test_ninety_degrees_drifts_toward_row_zero():
    frames = render_gratings(Gratings(90, 1, 5), SCREEN).frames
    np.testing.assert_allclose(frames[1, :-1], frames[0, 1:], atol=1e-6)


def test_trials_follow_each_other_with_blanks_and_eyes():
    trials = Gratings([0, np.nan, 0], 1, 5, duration=[0.5, 0.26, 0.001], eye=["left", "both", "right"])
    movie = render_gratings(trials, SCREEN)
    assert frames_per_trial(trials, 20).tolist() == [10, 5, 1]
    assert (np.ptp(movie.frames, axis=(2, 3)) > 0).tolist() == [[1, 0]] * 10 + [[0, 0]] * 5 + [[0, 1]]


def test_unknown_phases_follow_the_seed():
    first, again, other = (render_gratings(Gratings(0, 1, 5), SCREEN, seed).frames for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("trials", "screen", "message"),
    [
        (Gratings(0, [1, 3], 5), SCREEN, "Trial 1 is too fine or too fast"),
        (Gratings(0, 1, 11), SCREEN, "too fine or too fast"),
        (Gratings([[0, 90]], 0.3, 3, 0.8), SCREEN, "contrasts sum to 1.6"),
        (Gratings(0, 1, 5), Geometry(9, 13, 20.0), "pixels_per_degree"),
        (Gratings(0, 1, 5), Geometry(0, 13, 20.0, 4.0), "height and width"),
    ],
)
def test_what_cannot_be_drawn_is_refused(trials, screen, message):
    with pytest.raises(InputError, match=message):
        render_gratings(trials, screen)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"contrast": 50}, "divide percent by 100"),
        ({"temporal_frequency": [4, -4]}, "trial 1 has -4"),
        ({"direction": [0, 1], "contrast": [1, 1, 1]}, "matching sizes"),
        ({"duration": [[1, 2]]}, "one number a trial"),
        ({"eye": "L"}, "eye must be one of"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        Gratings(**{"direction": 0, "spatial_frequency": 1, "temporal_frequency": 4} | fields)


def test_conditions_ignore_duration_and_tell_eyes_apart():
    trials = Gratings(0, 1, 4, duration=[1, 2, 1, 1], eye=["both", "both", "left", "right"])
    conditions, index = trials.conditions()
    assert len(conditions) == 3
    assert conditions[index].eye.tolist() == trials.eye.tolist()
