"""Saving a movie as a video file."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from mtnet._files import PathLike, atomic_write
from mtnet.errors import require_choice
from mtnet.stimuli import Movie

# suffix: (codec, pixel format, options). FFV1 keeps every grey level; H.264 plays in any player.
VIDEO_FORMATS = {
    ".mkv": ("ffv1", "gray", {}),
    ".avi": ("ffv1", "gray", {}),
    ".mp4": ("libx264", "yuv420p", {"crf": "8"}),
}


def save_video(movie: Movie, path: PathLike) -> None:
    """Write 8-bit frames atomically, one video pixel a movie pixel; two eyes lie side by side, left first."""
    suffix = Path(path).suffix.lower()
    require_choice(f"The suffix of {path}", suffix, VIDEO_FORMATS)
    codec, pixel_format, options = VIDEO_FORMATS[suffix]
    height, width = movie.geometry.height, movie.eyes * movie.geometry.width
    if pixel_format == "yuv420p" and (height % 2 or width % 2):
        # Chroma at half resolution needs even sides.
        pixel_format = "yuv444p"
    with atomic_write(path) as partial, av.open(str(partial.resolve()), "w") as container:
        rate = Fraction(movie.frame_rate).limit_denominator(1001)
        stream: Any = container.add_stream(codec, rate=rate, options=options)
        stream.height, stream.width, stream.pix_fmt = height, width, pixel_format
        for start, stop in movie.spans():
            for eyes in (255 * movie.read(start, stop).clip(0, 1)).round().astype(np.uint8):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(np.hstack(list(eyes)), format="gray")))
        container.mux(stream.encode())
