"""Sizes far above real use. They are checked before data are read, so a wrong header fails at once."""

import math
from collections.abc import Sequence

from mtnet.errors import InputError

LIMITS = {
    "pixels in a frame": 8192 * 8192,
    "frames": 50_000_000,
    "rows": 5_000_000,
    "components in a trial": 256,
    "neurons": 100_000,
    "blocks": 100_000,
    "values held in memory": 2**30,
    "cells in a table": 50_000_000,
    "bytes in a table": 2**29,
}


def require_within(what: str, amount: int, where: object = "") -> None:
    """Refuse more of ``what``, a key of ``LIMITS``, than its limit. ``where`` names the file or field."""
    if amount > LIMITS[what]:
        raise InputError(
            f"{f'{where}: ' if where else ''}{amount:,} {what} exceed the limit of {LIMITS[what]:,}. "
            "Check the file and the order of its axes, or divide it."
        )


def require_movie_within(frames: int, frame_shape: Sequence[int], where: object = "") -> None:
    """Refuse a movie that is too long, or whose (height, width) is too large."""
    require_within("pixels in a frame", math.prod(frame_shape), where)
    require_within("frames", frames, where)
