"""pymoten's motion-energy features, computed by the factored bank."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mtnet._memory import reusing_memory
from mtnet.errors import InputError
from mtnet.interop.pymoten_filters import PyramidKernels, kernels_for
from mtnet.layers.gabor.factored import apply_bands, part_products, time_bands

# pymoten adds this before it takes the logarithm.
_LOG_OFFSET = 1e-5
# Values in one step's input or output: few enough to stay in a CPU's cache.
_CACHED_VALUES = 2**19
# Frames whose spatial projections a thread holds at once, so that memory does not grow with the movie.
_FRAMES_HELD = 256
# Frames that one product with the temporal filters yields.
_BLOCK = 4


def project_pymoten(pyramid: Any, frames: Any) -> np.ndarray:
    """What ``pyramid.project_stimulus(frames)`` returns, edges and column order included.

    pymoten's filters are centred on their frame, so unlike mtnet's own they look ahead in time.

    Args:
        pyramid: a ``moten.pyramids.MotionEnergyPyramid``. pymoten itself is never imported.
        frames: luminance in any units, (time, height, width) or (time, pixels). A memory map or an
            h5py dataset is read piece by piece.

    Returns:
        log(amplitude + 1e-5) as float32, (time, filters).
    """
    try:
        filters, (height, width) = pyramid.filters, pyramid.definition.stimulus_vhsize
    except AttributeError as error:
        raise InputError(
            f"pyramid must be a moten.pyramids.MotionEnergyPyramid; got {type(pyramid).__name__}."
        ) from error
    frames = frames if hasattr(frames, "shape") else np.asarray(frames)
    if tuple(frames.shape[1:]) not in ((height, width), (height * width,)):
        raise InputError(
            f"frames: the pyramid is for (time, {height}, {width}); got {tuple(frames.shape)}. "
            "Resize the frames, or make a pyramid with their stimulus_vhsize."
        )
    kernels = kernels_for(filters, height, width)
    features = np.empty((len(frames), len(filters)), dtype=np.float32)

    def fill(first: int) -> None:
        _fill(features[first : first + _FRAMES_HELD], frames, first, kernels)

    # The operations are too small to be shared out well, so each thread takes stretches of its own.
    threads = torch.get_num_threads()
    try:
        with (
            reusing_memory(),
            ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool,
        ):
            list(pool.map(fill, range(0, len(frames), _FRAMES_HELD)))
    finally:
        torch.set_num_threads(threads)
    return features


def _fill(features: np.ndarray, frames: Any, first: int, kernels: PyramidKernels) -> None:
    """Write the (time, filters) features of the frames from ``first`` on."""
    taps = kernels.temporal.shape[-1]
    ahead = (taps - 1) // 2
    bands, order = time_bands(kernels.temporal, _BLOCK), kernels.order.numpy()
    step = max(1, _CACHED_VALUES // (2 * len(order) * _BLOCK)) * _BLOCK
    spatial = _project(frames, first + ahead - taps + 1, first + len(features) + ahead, kernels)
    for start in range(0, len(features), step):
        even, odd = apply_bands(spatial[None, start : start + step + taps - 1], bands)
        amplitude = even.square_().addcmul_(odd, odd).sqrt_().add_(_LOG_OFFSET)[0].flatten(1)
        # NumPy's gather and logarithm are faster than PyTorch's; mode="raise" would make a copy.
        output = features[start : start + step]
        np.log(np.take(amplitude.numpy(), order, 1, output, mode="clip"), out=output)


def _project(frames: Any, start: int, stop: int, kernels: PyramidKernels) -> Tensor:
    """Frames ``start`` to ``stop - 1`` as (time, 2, orientations, sites), with zeros beyond the movie."""
    height, width = kernels.row_basis.shape[-1], kernels.columns[0].shape[-1]
    sites = sum(x.shape[2] * y.shape[2] for x, y in zip(kernels.columns, kernels.rows, strict=True))
    spatial = torch.zeros(stop - start, 2, len(kernels.mirror), sites)
    step = max(1, _CACHED_VALUES // (height * width))
    for first in range(max(start, 0), min(stop, len(frames)), step):
        piece = _as_tensor(frames[first : min(first + step, stop)]).reshape(-1, height, width)
        smooth = torch.bmm(kernels.row_basis.expand(len(piece), -1, -1), piece)
        products = part_products(smooth, kernels.columns, kernels.rows).index_select(
            2, kernels.quadrant_angle
        )
        real_real, real_imaginary, imaginary_real, imaginary_imaginary = products.unbind(1)
        output = spatial[first - start :][: len(piece)]
        real, imaginary = output.unbind(1)
        torch.addcmul(real_real, imaginary_imaginary, kernels.mirror, value=-1, out=real)
        torch.addcmul(real_imaginary, imaginary_real, kernels.mirror, out=imaginary)
        if len(kernels.outside):
            output[..., kernels.outside] = torch.tensordot(piece.flatten(1), kernels.outside_kernels, 1)
    return spatial


def _as_tensor(frames: Any) -> Tensor:
    if isinstance(frames, Tensor):
        return frames.detach().to("cpu", torch.float32)
    return torch.from_numpy(np.require(frames, np.float32, ["C", "W"]))
