from itertools import pairwise

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mtnet.errors import InputError
from mtnet.stimuli import naturalistic
from mtnet.stimuli.naturalistic import naturalistic_movie

SMALL = {"height": 24, "width": 32, "pixels_per_degree": 2.0}


@pytest.mark.parametrize("kind", naturalistic.MOVIE_KINDS)
def test_pictures_move_within_shots_that_last_350_ms(kind):
    frames = naturalistic_movie(1200, kind=kind, height=48, width=48, pixels_per_degree=0.3).frames
    flat = frames.reshape(len(frames), -1).astype(float)
    likeness = np.array([np.corrcoef(pair)[0, 1] for pair in pairwise(flat)])
    seconds = np.diff(np.flatnonzero(likeness < 0.6)) / 83
    assert np.median(seconds) == pytest.approx(0.35, abs=0.03)
    assert 0.02 < seconds.std() < 0.09
    assert np.diff(flat, axis=0).any(1).all()


@given(start=st.integers(0, 90), length=st.integers(1, 40))
def test_frames_drawn_on_demand_equal_those_of_a_longer_movie_in_memory(start, length):
    whole = naturalistic_movie(130, seed=3, **SMALL)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(naturalistic, "_MAX_BYTES_IN_MEMORY", 0)
        lazy = naturalistic_movie(start + length, seed=3, **SMALL)
    assert not isinstance(lazy.frames, np.ndarray)
    np.testing.assert_array_equal(lazy.read(start, start + length), whole.read(start, start + length))


@pytest.mark.parametrize("pixels", [np.full((40, 60, 3), 51, np.uint8), np.full((9, 9), 13107, np.uint16)])
def test_a_folder_of_images_supplies_the_background(tmp_path, pixels):
    Image.fromarray(pixels).save(tmp_path / "dark.png")
    (tmp_path / "notes.txt").write_text("not a picture")
    assert np.bincount(naturalistic_movie(60, source=tmp_path, **SMALL).frames.ravel()).argmax() == 51


def test_footage_plays_behind_the_objects(tmp_path):
    with av.open(str(tmp_path / "fade.mkv"), "w") as video:
        stream = video.add_stream("ffv1", 30, width=64, height=36, pix_fmt="gray")
        for level in range(0, 200, 4):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(np.full((36, 64), level, np.uint8), "gray")))
        video.mux(stream.encode())
    frames = naturalistic_movie(15, source=tmp_path / "fade.mkv", **SMALL).frames.astype(int)
    assert np.median(np.diff(frames, axis=0)) == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "does not exist"), ("", "no JPEG"), ("a.png", "readable image"), ("a.mp4", "readable video")],
)
def test_a_bad_source_is_named(tmp_path, name, message):
    if "." in name:
        (tmp_path / name).write_text("not a picture")
    with pytest.raises(InputError, match=message):
        naturalistic_movie(10, source=tmp_path / name)
