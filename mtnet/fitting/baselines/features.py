"""What the baselines for movies regress on: each neuron's smoothed pixels, and its pooled motion energy."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from mtnet._parallel import map_in_threads
from mtnet.layers import Clips
from mtnet.layers.gabor.pyramid import pyramid_for
from mtnet.layers.linear_filter import hermite_functions
from mtnet.preprocessing.reverse_correlation import read_binned
from mtnet.stimuli import Movie
from mtnet.stimuli.movie import Geometry

# Hermite functions up to this order reach 4.6 SDs from a field's centre, and 0.7 cycles an SD.
_MAX_ORDER = 10
# By how much a weight's prior variance falls with each order: from a plain Gaussian field to any shape.
_PRIOR_DECAYS = np.array([0.25, 0.55, 0.9])
# The bank has so many sites for each square of the frame that is this many field SDs, or pixels, a side.
_SITES_PER_TILE, _TILE_IN_SDS, _MIN_TILE, _MAX_TILES = 80, 10, 32, 10
# A bank with few filters a site, as for bars, is pooled in several ways, up to about this many features.
_ENERGY_FEATURES = 100
_VALUES_PER_CHUNK = 2**20


class MovieFeatures:
    """Both kinds of feature for some neurons.

    Pixels are projected on Hermite functions around each field. With prior variances that fall
    geometrically with their order, they stand for a filter that is both smooth and local. Motion energies
    are the amplitudes of a fixed Gabor bank, pooled by the first of the same functions.

    Args:
        geometry: of the movies.
        binning: how many pixels along each axis are averaged first.
        centres: (neurons, 2), in pixels rightward and upward of the frame's centre.
        deviations: (neurons,), the SDs of the fields in pixels.

    Attributes:
        priors: for pixels and for energies, (candidates, features) of relative prior variances.
    """

    def __init__(self, geometry: Geometry, binning: int, centres: np.ndarray, deviations: np.ndarray) -> None:
        rows, columns = (max(1, side // binning) for side in (geometry.height, geometry.width))
        self.binning, self.frame_rate = binning, geometry.frame_rate
        centres, deviations = centres / binning, np.maximum(deviations / binning, 1.0)
        self.orders = _orders(rows, columns)
        binned = Geometry(rows, columns, self.frame_rate)
        x, y = binned.pixel_centres()
        self.profiles = [
            (_cropped(_hermite_basis(y, centre[1], sd)), _cropped(_hermite_basis(x, centre[0], sd)))
            for centre, sd in zip(centres, deviations, strict=True)
        ]
        side = math.sqrt(rows * columns)
        tile = max(_MIN_TILE, _TILE_IN_SDS * float(np.median(deviations)))
        tiles = float(np.clip((side / tile) ** 2, 1, _MAX_TILES))
        self.bank = pyramid_for(
            binned,
            sites=round(min(_SITES_PER_TILE * tiles, max(rows, columns, side**2 / 5))),
            resolution=round(48 * math.sqrt(tiles)),
            directions=8,
            temporal_frequencies=3,
            cycles_per_sd=0.3,
        ).requires_grad_(False)
        pool_orders = self.orders[: max(1, _ENERGY_FEATURES // math.prod(self.bank.shape))]
        self.pools = torch.cat(
            [self._pools(*field, pool_orders) for field in zip(centres, deviations, strict=True)]
        )
        energy_orders = np.tile(pool_orders.sum(1), math.prod(self.bank.shape))
        energy_decays = _PRIOR_DECAYS if len(pool_orders) > 1 else np.ones(1)
        self.priors = [_PRIOR_DECAYS[:, None] ** self.orders.sum(1), energy_decays[:, None] ** energy_orders]
        self.chunk_frames = max(128, _VALUES_PER_CHUNK // max(rows * columns, 24 * self.pools.shape[1]))

    def fill(self, pixels: torch.Tensor, energies: torch.Tensor, movie: Movie, background: float) -> None:
        """Write the movie's features of each kind into a table of (neurons, frames, features)."""
        history = self.bank.history(self.frame_rate)

        def clips() -> Iterator[tuple[slice, np.ndarray]]:
            clip = None
            for start in range(0, len(movie), self.chunk_frames):
                stop = min(start + self.chunk_frames, len(movie))
                contrast = read_binned(movie, start, stop, self.binning) - np.float32(background)
                if clip is None:
                    clip = np.zeros((history, *contrast.shape[1:]), np.float32)
                clip = np.concatenate([clip[-history:], contrast])
                yield slice(start, stop), clip

        def write(item: tuple[slice, np.ndarray]) -> None:
            frames, clip = item
            pixels[:, frames] = torch.from_numpy(self._pixels(clip[history:]))
            energies[:, frames] = self._energies(clip)

        map_in_threads(write, clips())

    def _pixels(self, contrast: np.ndarray) -> np.ndarray:
        by_pixel = np.ascontiguousarray(contrast.transpose(1, 2, 0))
        projections = []
        for (rows, down), (columns, across) in self.profiles:
            both = np.tensordot(down, across @ by_pixel[rows, columns], 1)
            projections.append(both[self.orders[:, 0], self.orders[:, 1]].T)
        return np.stack(projections)

    def _energies(self, contrast: np.ndarray) -> torch.Tensor:
        luminance = torch.from_numpy(contrast) + self.bank.background
        activity = self.bank(Clips(luminance[None, :, None], self.frame_rate))
        amplitude = activity.values.square_().add_(activity.quadrature.square_()).sqrt_()[0].flatten(1, 3)
        # (frames, channels x directions, neurons, scales x pools)
        pooled = (amplitude @ self.pools.T).unflatten(2, (len(self.profiles), -1))
        return pooled.permute(2, 0, 1, 3).flatten(2)

    def _pools(self, centre: np.ndarray, deviation: float, orders: np.ndarray) -> torch.Tensor:
        """(scales x orders, sites): one neuron's weights on the bank's sites."""
        sites = self.bank.sites()
        x, y = sites.position.numpy().T
        # A pool is no narrower than the gaps between its sites.
        widths = np.hypot(deviation, sites.spacing.numpy() / 2)
        down, across = _hermite_basis(y, centre[1], widths), _hermite_basis(x, centre[0], widths)
        weights = torch.from_numpy(down[orders[:, 0]] * across[orders[:, 1]]) * sites.membership[:, None]
        return (weights / (weights[:, :1].sum(-1, keepdim=True) + 1e-12)).flatten(0, 1)


def _hermite_basis(positions: np.ndarray, centre: float, deviation: float | np.ndarray) -> np.ndarray:
    """(orders, positions): Hermite functions about ``centre``, cut off at 6 SDs."""
    z = torch.from_numpy((positions - centre) / deviation)
    return (hermite_functions(z, _MAX_ORDER + 1) * (z.abs() < 6)).float().numpy()


def _cropped(functions: np.ndarray) -> tuple[slice, np.ndarray]:
    """The run of positions at which the functions are not 0, and their values there."""
    used = np.flatnonzero(functions[0])
    span = slice(used[0], used[-1] + 1) if len(used) else slice(0, 1)
    return span, functions[:, span].copy()


def _orders(rows: int, columns: int) -> np.ndarray:
    """(functions, 2): the vertical and horizontal orders of the 2D functions, lowest sum first."""
    pairs = [(down, total - down) for total in range(_MAX_ORDER + 1) for down in range(total + 1)]
    return np.array([(down, across) for down, across in pairs if down < rows and across < columns])
