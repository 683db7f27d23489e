"""Covering the neurons' receptive fields with windows of one size, at the least total area."""

import math
import warnings
from dataclasses import asdict, replace
from itertools import product

import numpy as np
import torch

from mtnet.data.resampling import coarser, reduction_factor
from mtnet.errors import MtnetWarning
from mtnet.models.viewing import Windows
from mtnet.preprocessing.field_search import Fields
from mtnet.stimuli.movie import Geometry

# One field's window is about two receptive fields across. It is used if it leaves most of the screen out.
_WINDOW_IN_FIELD_SIZES, _MAX_SCREEN_SHARE = 3.5, 1 / 3
# A field's centre stays this share of that window's side from any edge, which is 2.1 SDs or more.
_MARGIN = 0.3
# A shared window has at most so many times that area, since its bank must fit in memory.
_MAX_WINDOW_GROWTH = 9
_SIZES_TRIED = 5


def windows_for(
    fields: Fields, screen: Geometry, resolution: int, frame: Geometry | None = None
) -> tuple[Geometry, Windows] | None:
    """The model's frame, chosen unless ``frame`` is given, and its places; ``None`` for the whole screen.

    Every window passes through the bank, so the cost of a fit is their total area. Fields that lie close
    together therefore share one large window, and scattered ones get small windows of their own. A neuron
    whose field is unknown joins the window that holds the most.
    """
    found, scale = fields.found, screen.pixels_per_degree or 1
    if found.sum() < len(found) / 2:
        if reduction_factor(screen) > 1:
            message = (
                f"Receptive fields were found for only {found.sum()} of {len(found)} neurons, so the model "
                f"sees the whole screen ({screen}) coarsely. If you know where they are, crop the movie."
            )
            warnings.warn(message, MtnetWarning, stacklevel=2)
        return None
    large_field = float(np.quantile(fields.size[found], 0.75))
    single = square_frame(_WINDOW_IN_FIELD_SIZES * large_field, screen, resolution)
    margin = _MARGIN * single.extent
    if frame is None:
        if single.extent.prod() > _MAX_SCREEN_SHARE * screen.extent.prod():
            return None
        frame = _cheapest_frame(fields.centre[found], single, margin, screen)
        frame = coarser(frame, factor) if (factor := reduction_factor(single)) > 1 else frame
    middles, groups = _cover(fields.centre[found], _room(frame, margin, screen))
    reach = (screen.extent - frame.extent).clip(min=0) / 2
    middles = (middles.clip(-reach, reach) * scale).round() / scale
    centres = np.tile(middles[0], (len(found), 1))
    centres[found] = middles[groups]
    windows = Windows(neurons=len(found), screen=asdict(screen))
    windows.centre.copy_(torch.from_numpy(centres))
    return frame, windows


def square_frame(side: float, screen: Geometry, resolution: int) -> Geometry:
    """A frame of ``side`` degrees, but of at least ``resolution`` pixels a side, cut to the screen."""
    pixels = max(resolution, side * (screen.pixels_per_degree or 1))
    return _cropped(screen, pixels, pixels)


def _cropped(screen: Geometry, width: float, height: float) -> Geometry:
    """A frame of about so many pixels. With the screen's own parity, its pixels are the screen's pixels."""
    rows, columns = (
        whole - 2 * max(0, round((whole - side) / 2))
        for whole, side in [(screen.height, height), (screen.width, width)]
    )
    return replace(screen, height=rows, width=columns)


def _cheapest_frame(centres: np.ndarray, single: Geometry, margin: np.ndarray, screen: Geometry) -> Geometry:
    """Of the frames from ``single`` to one that holds every field, that whose windows have the least area."""
    # Two more pixels allow for rounding to the screen's parity.
    all_fields = (np.ptp(centres, axis=0) + 2 * margin) * (screen.pixels_per_degree or 1) + 2
    smallest = np.array([single.width, single.height])
    widths, heights = np.linspace(smallest, np.maximum(all_fields, smallest), _SIZES_TRIED).T
    frames = dict.fromkeys(_cropped(screen, *sides) for sides in product(widths, heights))
    allowed = [one for one in frames if one.extent.prod() <= _MAX_WINDOW_GROWTH * single.extent.prod()]
    return min(
        allowed, key=lambda one: len(_cover(centres, _room(one, margin, screen))[0]) * one.extent.prod()
    )


def _room(frame: Geometry, margin: np.ndarray, screen: Geometry) -> np.ndarray:
    """How far apart, in x and y, the centres of the fields in one window may be."""
    return np.where(frame.extent < screen.extent, (frame.extent - 2 * margin).clip(min=0), math.inf)


def _cover(points: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cover (points, 2) with boxes of size ``room``, greedily: their middles, and each point's box."""
    groups = np.full(len(points), -1)
    middles: list[np.ndarray] = []
    while len(left := np.flatnonzero(groups < 0)):
        # offsets[axis, i, j] is how far point j lies beyond a box's edge that is put at point i.
        offsets = points[left].T[:, None] - points[left].T[..., None]
        within_x, within_y = (offsets >= 0) & (offsets <= room[:, None, None])
        counts = within_x.astype(np.float32) @ within_y.T.astype(np.float32)
        x_edge, y_edge = np.unravel_index(counts.argmax(), counts.shape)
        members = left[within_x[x_edge] & within_y[y_edge]]
        groups[members] = len(middles)
        middles.append((points[members].min(0) + points[members].max(0)) / 2)
    return np.array(middles), groups
