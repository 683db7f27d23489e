"""Checks of what was measured beside a stimulus: covariates and gaze."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mtnet.errors import InputError
from mtnet.stimuli.movie import Movie

# Gaze that is off the screen in a larger fraction of the frames is probably in the wrong unit.
_MAX_OFF_SCREEN = 0.25


def checked_covariates(
    covariates: Mapping[str, ArrayLike] | None, rows: int, repeats: int = 1
) -> dict[str, np.ndarray]:
    """Check each covariate, and return it as float32 (1 or ``repeats``, ``rows`` of frames or trials)."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping) or not all(isinstance(key, str) and key for key in covariates):
        raise InputError('covariates must map names to values, as in covariates={"running": values}.')
    checked = {}
    for name, given in covariates.items():
        values = as_numbers(f"covariates[{name!r}]", given)
        if values.shape not in ((rows,), (rows, 1), (1, rows), (repeats, rows)):
            either = f" or ({repeats}, {rows})" if repeats > 1 else ""
            raise InputError(
                f"covariates[{name!r}]: expected shape ({rows},){either}; got {values.shape}. Give one value "
                "for every frame or trial, NaN where it was not measured."
            )
        checked[name] = values.reshape(-1, rows)
    return checked


def checked_gaze(gaze: ArrayLike | None, stimulus: object) -> np.ndarray | None:
    """Check gaze, and return it as (frames, 2) in degrees. Where x or y is NaN, both are."""
    if gaze is None:
        return None
    if not isinstance(stimulus, Movie) or stimulus.pixels_per_degree is None:
        raise InputError("gaze is in degrees on a movie, so it needs a Movie with its pixels_per_degree.")
    points = as_numbers("gaze", gaze)
    if points.shape != (len(stimulus), 2):
        raise InputError(
            f"gaze: expected shape ({len(stimulus)}, 2), an x and a y for every frame; got {points.shape}. "
            "Give each showing of a movie a block of its own."
        )
    lost = np.isnan(points).any(1)
    if lost.all():
        raise InputError("gaze is NaN in every frame, which leaves nothing to use. Leave it out.")
    geometry = stimulus.geometry
    half = geometry.extent / 2
    # A frame one pixel across shows bars, which have no end.
    away = (np.abs(points[~lost]) > half)[:, [geometry.width > 1, geometry.height > 1]].any(1).mean()
    if away > _MAX_OFF_SCREEN:
        raise InputError(
            f"gaze lies outside the {2 * half[0]:.3g} x {2 * half[1]:.3g} deg frame in {away:.0%} of the "
            "frames. Give it in degrees rightward and upward of the frame's centre, not in pixels."
        )
    return np.where(lost[:, None], np.float32(np.nan), points)


def as_numbers(field: str, given: ArrayLike, dtype: type = np.float32) -> np.ndarray:
    """An array of finite numbers or NaN."""
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(given, dtype=dtype), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{field} must be a rectangular array of numbers ({error}).") from error
    if np.isinf(values).any():
        raise InputError(f"{field} holds infinite values. Use NaN for what was not measured.")
    return values
