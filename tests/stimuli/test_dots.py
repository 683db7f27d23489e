import numpy as np
import pytest

from mtnet import Dots, InputError


def contrast_of(dots, size=48, seed=0):
    return 2 * dots.render(size, size, 20, 10, seed).frames.astype(float) - 1


@pytest.mark.parametrize(("direction", "rows", "columns"), [(0, 0, 2), (90, -2, 0), (180, 0, -2)])
def test_the_field_moves_in_its_direction_with_row_0_on_top(direction, rows, columns):
    first, second = contrast_of(Dots(direction, speed=4, duration=0.1))
    assert first.any()
    np.testing.assert_allclose(
        np.roll(first, (rows, columns), (0, 1))[2:-2, 2:-2], second[2:-2, 2:-2], atol=1e-5
    )


def test_dots_cover_as_much_as_randomly_placed_discs_do():
    picture = contrast_of(Dots(0, 0, duration=0.05, radius=1.0, density=0.3, contrast=0.5), size=500)
    assert np.abs(picture).max() == pytest.approx(0.5, abs=1e-5)
    assert np.abs(picture).mean() / 0.5 == pytest.approx(1 - np.exp(-0.3 * np.pi), abs=0.04)
    assert abs(picture.mean()) < 0.04


def test_a_dot_smaller_than_a_pixel_keeps_its_area():
    picture = contrast_of(Dots(0, 0, duration=0.05, radius=0.01, density=1), size=400)
    assert np.quantile(np.abs(picture[picture != 0]), 0.8) == pytest.approx(np.pi * 0.1**2, rel=1e-3)


def test_only_the_coherent_share_moves_with_the_field():
    first, second = contrast_of(Dots(0, 20, duration=0.1, coherence=0.4), size=300)
    assert np.corrcoef(first[:, :-10].ravel(), second[:, 10:].ravel())[0, 1] == pytest.approx(0.4, abs=0.06)


@pytest.mark.parametrize("correlation", [1, 0.5, 0, -1])
def test_the_right_picture_lies_to_the_right_by_the_disparity(correlation):
    ((left, right),) = contrast_of(
        Dots(0, 0, duration=0.05, disparity=0.3, correlation=correlation), size=300
    )
    assert np.corrcoef(left[:, :-3].ravel(), right[:, 3:].ravel())[0, 1] == pytest.approx(
        correlation, abs=0.06
    )


def test_trials_follow_each_other_with_blanks_and_unseen_eyes_grey():
    dots = Dots([0, np.nan, 0], 4, duration=[0.1, 0.15, 0.05], eye=["left", "both", "right"])
    shown = contrast_of(dots).any((2, 3))
    assert shown.tolist() == [[True, False]] * 2 + [[False, False]] * 3 + [[False, True]]


def test_the_seed_decides_the_field():
    dots = Dots(0, 4, duration=0.05)
    assert (contrast_of(dots, seed=1) == contrast_of(dots, seed=1)).all()
    assert (contrast_of(dots, seed=1) != contrast_of(dots, seed=2)).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 8, 60, 10), "height"),
        ((8, 8, 60, None), "pixels_per_degree"),
        ((8, 8, 60, 1e-4), "takes .* dots"),
    ],
)
def test_a_screen_that_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Dots(0, 4).render(*arguments)
