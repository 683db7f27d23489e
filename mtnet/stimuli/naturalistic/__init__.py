"""Motion-enhanced natural movies (Nishimoto & Gallant 2011, Fig. 1), drawn on demand."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from mtnet._files import PathLike
from mtnet._parallel import map_in_threads
from mtnet.errors import InputError, require_choice, require_count
from mtnet.stimuli.movie import Geometry, Movie
from mtnet.stimuli.naturalistic.scenes import noise_scene, object_scene
from mtnet.stimuli.naturalistic.sources import load_source_images

MOVIE_KINDS = ("motion_enhanced", "drifting_noise")
# The mean and SD of the time between cuts, as in the paper's movies.
_SHOT_SECONDS, _SHOT_SECONDS_SD = 0.35, 0.05
# A larger movie is not kept, but drawn again whenever it is read.
_MAX_BYTES_IN_MEMORY = 2**29


def naturalistic_movie(
    frames: int,
    *,
    seed: int | Sequence[int] = 0,
    kind: str = "motion_enhanced",
    height: int = 96,
    width: int = 96,
    frame_rate: float = 83.0,
    pixels_per_degree: float = 6.4,
    source: PathLike | None = None,
) -> Movie:
    """A uint8 movie of shots that last 350 +- 50 ms. A longer one of the same seed starts the same.

    Args:
        frames: its length.
        kind: "motion_enhanced" shows textured objects that translate, turn and loom over a moving
            photograph; "drifting_noise" shows transparent layers of moving filtered noise.
        source: a folder of JPEG or PNG images, or a video file, in place of the bundled photographs.
            Footage is shown one of its frames a frame, whatever its own rate.
    """
    require_choice("The movie's kind", kind, MOVIE_KINDS)
    require_count("frames", frames)
    geometry = Geometry.checked(height, width, frame_rate, pixels_per_degree)
    if kind == "motion_enhanced":
        draw = partial(object_scene, geometry=geometry, images=load_source_images(source, height, width))
    elif source is None:
        draw = partial(noise_scene, geometry=geometry)
    else:
        raise InputError(
            "A drifting_noise movie uses no pictures: leave source out, or choose motion_enhanced."
        )
    shots = LazyShots(frames, geometry, [*np.atleast_1d(seed).tolist()], draw)
    in_memory = frames * height * width <= _MAX_BYTES_IN_MEMORY
    return Movie(shots.render_all() if in_memory else shots, frame_rate, pixels_per_degree)


class LazyShots:
    """A (time, height, width) array that renders frames when sliced.

    Each shot, the stretch between two cuts, has its own seed, so the order of reading does not matter.
    """

    dtype = np.dtype(np.uint8)

    def __init__(
        self,
        frames: int,
        geometry: Geometry,
        seed: list[int],
        draw: Callable[[np.random.Generator, int], Tensor],
    ) -> None:
        self.shape = (frames, geometry.height, geometry.width)
        self.seed, self.draw = seed, draw
        random, cuts = np.random.default_rng([*seed, 0, 1]), [0]
        while cuts[-1] < frames:
            seconds = random.normal(_SHOT_SECONDS, _SHOT_SECONDS_SD)
            cuts.append(cuts[-1] + max(2, round(seconds * geometry.frame_rate)))
        self.cuts = np.array(cuts)

    def render_all(self) -> np.ndarray:
        """Return the whole movie, rendering several shots at a time."""
        frames = np.empty(self.shape, self.dtype)
        spans = (slice(start, stop) for start, stop in pairwise(self.cuts))
        map_in_threads(lambda span: np.copyto(frames[span], self[span]), spans)
        return frames

    def __getitem__(self, index: slice) -> np.ndarray:
        wanted = np.arange(*index.indices(self.shape[0]))
        frames = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        shots = np.searchsorted(self.cuts, wanted, side="right") - 1
        for shot in np.unique(shots):
            start, stop = self.cuts[shot : shot + 2]
            scene = self.draw(np.random.default_rng([*self.seed, shot, 2]), int(stop - start))
            grey = scene.mul_(255).add_(0.5).clamp_(0, 255).to(torch.uint8).numpy()
            frames[shots == shot] = grey[wanted[shots == shot] - start]
        return frames
