import numpy as np
import pytest
from moten.pyramids import MotionEnergyPyramid

import mtnet
from mtnet.interop import pymoten_projection


def pyramid_for(size, **options):
    settings = {
        "stimulus_fps": 24,
        "temporal_frequencies": [0, 2, 6],
        "spatial_frequencies": [0, 2, 5],
        "filter_temporal_width": 7,
    }
    return MotionEnergyPyramid(stimulus_vhsize=size, **settings | options)


def relative_error(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("size", "options"),
    [
        ((24, 24), {}),
        ((18, 32), {"filter_temporal_width": 8, "include_edges": True}),
        ((32, 20), {"spatial_directions": [10, 100, 135, 260, -30], "spatial_phase_offset": 0.7}),
        ((16, 16), {"filter_temporal_width": "auto", "spatial_directions": range(0, 360, 30)}),
    ],
)
def test_matches_pymoten_in_every_column_and_at_the_edges(size, options):
    pyramid = pyramid_for(size, **options)
    frames = np.random.default_rng(0).uniform(0, 100, (37, *size))
    ours, theirs = mtnet.interop.project_pymoten(pyramid, frames), pyramid.project_stimulus(frames)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    for axis in (0, 1):
        error = np.linalg.norm(np.exp(ours) - np.exp(theirs), axis=axis)
        assert (error < 0.005 * np.linalg.norm(np.exp(theirs), axis=axis)).all()
    assert relative_error(ours, theirs) < 0.005


@pytest.mark.parametrize("length", [1, 3, 50])
def test_pieces_and_short_movies_match_pymoten(monkeypatch, length):
    monkeypatch.setattr(pymoten_projection, "_FRAMES_HELD", 20)
    monkeypatch.setattr(pymoten_projection, "_CACHED_VALUES", 1000)
    pyramid = pyramid_for((12, 16))
    frames = np.random.default_rng(1).integers(0, 256, (length, 12 * 16), dtype=np.uint8)
    ours = mtnet.interop.project_pymoten(pyramid, frames)
    assert relative_error(ours, pyramid.project_stimulus(frames)) < 0.005


def test_wrong_frame_size_is_refused():
    with pytest.raises(mtnet.InputError, match=r"\(time, 12, 16\); got \(5, 16, 12\)"):
        mtnet.interop.project_pymoten(pyramid_for((12, 16)), np.zeros((5, 16, 12)))
