"""Windows that cover the fields of a population, and the model that starts from them."""

from dataclasses import replace

import numpy as np
import pytest

import mtnet
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.windows import windows_for
from mtnet.stimuli.movie import Geometry
from mtnet.stimuli.views import view_of

SCREEN = Geometry(300, 400, 30)


def cover(centres, size=8.0):
    centres = np.array(centres, dtype=float)
    sizes = np.where(np.isnan(centres[:, 0]), np.nan, size)
    fields = replace(Fields.unknown(len(centres)), centre=centres, size=sizes)
    return windows_for(fields, SCREEN, 48)


@pytest.mark.parametrize("seed", range(6))
def test_every_field_lies_well_inside_its_window_and_every_window_on_the_screen(seed):
    random = np.random.default_rng(seed)
    centres = random.uniform(-1, 1, (random.integers(1, 40), 2)) * random.uniform(5, 130, 2)
    frame, windows = cover(centres)
    middles = windows.centre.numpy()
    assert (np.abs(centres - middles) + 8 <= frame.extent / 2).all()
    assert (np.abs(middles) + frame.extent / 2 <= SCREEN.extent / 2).all()


def test_the_cost_follows_the_area_of_the_fields_and_not_their_number():
    patch = np.random.default_rng(0).uniform(-30, 30, (200, 2)) + np.array([60, -40])
    for count in (20, 200):
        frame, windows = cover(patch[:count])
        assert len(windows.groups()) == 1 and frame.extent.prod() < 95**2
    frame, windows = cover([(-150, 100), (150, -100), (0, 0)])
    assert len(windows.groups()) == 3 and frame.extent.tolist() == [48, 48]


def test_a_neuron_without_a_field_joins_the_fullest_window():
    _, windows = cover([(-150, 100), (100, 0), (104, 2), (np.nan, np.nan)])
    assert windows.centre[3].tolist() == [102, 1]


def test_a_window_on_whole_pixels_is_a_crop():
    frames = np.random.default_rng(0).random((4, 20, 30), np.float32)
    view = view_of(mtnet.Movie(frames, 30), Geometry(6, 8, 30), 0.5, (5, 2))
    np.testing.assert_allclose(view.read(0, 4)[:, 0], frames[:, 5:11, 16:24], atol=1e-6)
