"""The mean gradient and mean Hessian of a model's rate under Gaussian noise: its first two Wiener kernels.

For noise x of covariance C and a rate r with a mean of 1, Stein's lemma gives

    C E[grad r] = E[r x]            C E[Hessian r] C = E[(r - 1) x x']

which are the spike-triggered average and second moment of the model's predictions (Schwartz, Pillow, Rust &
Simoncelli 2006). They need forward passes only, which all neurons share. Their sampling error grows with the
number of dimensions, so x is first projected on the subspace in which the neuron's gradients lie.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mtnet.analysis.filters.matched_noise import (
    POWER_FLOOR,
    NoiseResponse,
    NoiseSpectrum,
    PixelBins,
    activations_per_frame,
)
from mtnet.models import Cascade

# The subspace holds this share of the gradients' energy, unless it would then have too few samples.
_ENERGY_KEPT, _SAMPLES_PER_DIMENSION = 0.995, 128
_MIN_DIMENSIONS, _MAX_DIMENSIONS = 64, 400
_MAX_SPATIAL_COMPONENTS, _MAX_SNAPSHOTS = 128, 512
# A model's neurons share this many activations of backward passes, within these limits on each one's clips.
_MAX_ACTIVATIONS, _MIN_CLIPS, _MAX_CLIPS = 2**25, 2, 32


@dataclass(frozen=True)
class Subspace:
    """An orthonormal basis of space-time filters, each a product of a time course and a picture.

    Attributes:
        time: (lags, time courses), with the oldest frame first.
        space: (bins, pictures).
        pairs: (dimensions,), indices into the flattened (pictures, time courses).
        shape: the (rows, columns) of the bins.
    """

    time: Tensor
    space: Tensor
    pairs: Tensor
    shape: tuple[int, ...]

    def project(self, clips: Tensor) -> Tensor:
        """Filter (..., time, rows, columns) with the basis, giving (..., time - lags + 1, dimensions)."""
        windows = (clips.flatten(-2) @ self.space).unfold(-2, len(self.time), 1)
        return (windows @ self.time).flatten(-2).index_select(-1, self.pairs)

    def expand(self, coefficients: Tensor) -> Tensor:
        """Turn coefficients (filters, dimensions) into (filters, lags, rows, columns), with lag 0 first."""
        core = coefficients.new_zeros(len(coefficients), self.space.shape[1] * self.time.shape[1])
        core[:, self.pairs] = coefficients
        core = core.unflatten(1, (self.space.shape[1], self.time.shape[1]))
        return (self.time.flip(0) @ core.mT @ self.space.T).unflatten(2, self.shape)


@dataclass(frozen=True)
class QuadraticModel:
    """rate / mean rate = 1 + linear_strength u + sum_k eigenvalue_k (v_k^2 - 1) / 2, to second order.

    u and v are the outputs of the linear filter and of the eigenvectors, which have unit variance under the
    noise. Filters are coefficients on ``subspace``.

    Attributes:
        linear: (dimensions,).
        eigenvectors, eigenvalues: (dimensions, dimensions) with a filter a row, and (dimensions,), falling.
        alignment: (dimensions,), the correlation of each eigenvector's output with the linear filter's.
        sampling_error: the size that the noise's finite length alone would give the largest eigenvalue.
        mean_rate, relative_variance: the rate's mean under the noise, and its variance over that squared.
    """

    subspace: Subspace
    linear: Tensor
    linear_strength: float
    eigenvectors: Tensor
    eigenvalues: Tensor
    alignment: Tensor
    sampling_error: float
    mean_rate: float
    relative_variance: float

    def is_mostly_linear(self) -> bool:
        """Whether one filter, with a response of one sign, accounts for most of the expansion's variance.

        The quadratic terms along the linear filter may have twice its variance, which leaves room for any
        threshold but not for an ON-OFF cell. Those across it may have half.
        """
        variances, along = self.strengths() ** 2 / 2, self.alignment.square().numpy()
        return bool(self.linear_strength**2 > max(variances @ along / 2, 2 * variances @ (1 - along)))

    def strengths(self) -> np.ndarray:
        """The eigenvalues less their bias, and zero for those that sampling error alone could give.

        Symmetric noise whose largest eigenvalue is e turns a true s into s + e^2 / 4 s (Feral & Peche 2007).
        """
        values = self.eigenvalues.double().numpy()
        excess = values**2 - self.sampling_error**2
        return np.where(excess > 0, (values + np.sign(values) * np.sqrt(np.abs(excess))) / 2, 0.0)


def _gradient_subspace(gradients: Tensor, spectrum: NoiseSpectrum, dimensions: int) -> Subspace:
    """The Tucker decomposition of (clips, time, rows, columns) gradients, cut to at most ``dimensions``.

    Frequencies that the movie lacked are removed, as nothing constrained the model there. The rest count by
    their power in the movie, and so by how much they change the rate.
    """
    lags, shape = gradients.shape[1], tuple(gradients.shape[2:])
    gradients = spectrum.within_band(gradients)
    weighted = spectrum.weighted(gradients)
    gradients, weighted = gradients.flatten(2), weighted.flatten(2)
    time = torch.linalg.eigh((gradients @ gradients.mT).sum(0).double()).eigenvectors.flip(1).float()
    snapshots, weighted = time.T @ gradients, time.T @ weighted
    # The method of snapshots: the pictures are the same sums of the plain frames as of the weighted ones.
    strongest = weighted.square().sum(2).flatten().argsort(descending=True)[:_MAX_SNAPSHOTS]
    chosen = weighted.flatten(0, 1)[strongest]
    mixtures = torch.linalg.eigh((chosen @ chosen.T).double()).eigenvectors.flip(1).float()
    mixtures = mixtures[:, : min(_MAX_SPATIAL_COMPONENTS, gradients.shape[2])]
    space = torch.linalg.qr(snapshots.flatten(0, 1)[strongest].T @ mixtures).Q
    weighted_space = torch.linalg.qr(chosen.T @ mixtures).Q
    energy, order = (weighted @ weighted_space).square().sum(0).T.flatten().sort(descending=True)
    enough = int(torch.searchsorted(energy.cumsum(0), _ENERGY_KEPT * energy.sum())) + 1
    pictures, courses = torch.unravel_index(order[: min(enough, dimensions)], (space.shape[1], lags))
    count = int(courses.max()) + 1
    return Subspace(time[:, :count], space[:, : int(pictures.max()) + 1], pictures * count + courses, shape)


def quadratic_model(gradients: Tensor, response: NoiseResponse, column: int) -> QuadraticModel:
    """Expand the rate in one ``column`` of ``response`` to second order.

    ``gradients`` (clips, time, rows, columns) are those of the rate on real clips, which set the subspace.
    """
    rates = response.rates[..., column].flatten()
    mean_rate = max(abs(float(rates.mean())), 1e-30)
    rates = rates / mean_rate
    dimensions = int(np.clip(len(rates) // _SAMPLES_PER_DIMENSION, _MIN_DIMENSIONS, _MAX_DIMENSIONS))
    subspace = _gradient_subspace(gradients, response.spectrum, dimensions)
    outputs = torch.cat([subspace.project(clips).flatten(0, 1) for clips in response.noise.split(16)])
    covariance = (outputs.T @ outputs).double() / len(rates)
    variances, axes = torch.linalg.eigh(covariance)
    variances = variances.clamp(min=1e-9 * variances.max())
    whitened = outputs @ (axes / variances.sqrt()).float()

    change = (rates - rates.mean()) / len(rates)
    first, first_error = _moment(change, whitened, order=1)
    # The linear term adds nothing to the second moment but sampling error, so it is taken out first.
    second, second_error = _moment(change - whitened @ first.float() / len(rates), whitened, order=2)
    sampling_error = float(torch.linalg.eigvalsh(second_error).abs().max())
    eigenvalues, eigenvectors = (part.flip(-1) for part in torch.linalg.eigh(second))
    directions = torch.cat([functional.normalize(first, dim=0)[None], eigenvectors.T])
    relative_errors = torch.cat([(first_error.norm() / first.norm())[None], sampling_error / 2 / eigenvalues])

    # Whitening amplifies the error along axes of low variance. A Wiener filter shrinks each axis by how
    # little of the gradients lies along it, beside the error there.
    signal = (subspace.project(gradients)[:, 0].double() @ axes).square().mean(0) * variances
    signal = signal / signal.sum()
    error = relative_errors.nan_to_num(1.0).square().clamp(1e-12, 1)[:, None] / len(signal)
    # Whitening would also restore what the subspace still holds of frequencies that the movies lacked.
    present = variances / (variances + POWER_FLOOR * response.spectrum.variance)
    directions = functional.normalize(directions * present * signal / (signal + error))
    # An eigenvector's sign is arbitrary. One that resembles the linear filter reads best with its sign.
    directions = torch.where((directions @ first)[:, None] < 0, -directions, directions)
    filters = (directions / variances.sqrt() @ axes.T).float()
    linear_strength = float((first @ first - first_error @ first_error).clamp(min=0).sqrt())
    return QuadraticModel(
        subspace,
        linear=filters[0],
        linear_strength=linear_strength,
        eigenvectors=filters[1:],
        eigenvalues=eigenvalues.float(),
        alignment=directions[1:] @ directions[0],
        sampling_error=sampling_error,
        mean_rate=mean_rate,
        relative_variance=float(rates.var()),
    )


def _moment(weights: Tensor, samples: Tensor, order: int) -> tuple[Tensor, Tensor]:
    """The weighted sum of (samples, dimensions), or of their outer products, and a draw of its error.

    The difference between the two halves of a sum is as large as the sum's own sampling error.
    """
    first, second = (
        (weight @ half if order == 1 else half.T @ (weight[:, None] * half)).double()
        for weight, half in zip(weights.chunk(2), samples.chunk(2), strict=True)
    )
    return first + second, first - second


@dataclass(frozen=True)
class SpectralResponse:
    """The spectral receptive field of a model's whole response, whatever its stages.

    Under stationary Gaussian noise, the gradient of the summed rate is on average the noise passed through
    the mean Hessian. The Hessian's gain at a frequency is how much a faint grating there changes the mean
    rate. It is estimated as a transfer function is: the cross-spectrum over the power spectrum.

    Attributes:
        noise: (clips, time, rows, columns), periodic in time, weighted by the neuron's spatial sensitivity.
        gradient: of the neuron's summed rate, with the same shape.
        resolution: the SD in Hz over which temporal frequencies are averaged.
    """

    bins: PixelBins
    noise: Tensor
    gradient: Tensor
    resolution: float

    def gain(self, fx: np.ndarray, fy: np.ndarray, ft: np.ndarray) -> np.ndarray:
        """Return the gain on the (fx, fy, ft) grid: positive where a grating excites, in arbitrary units.

        The grating is cos(2 pi (fx x + fy y - ft t)), in cycles/deg (or a pixel) and Hz, with y upward.
        The gain is small where the movies had no power.
        """
        x, y = (np.arange(axis.bins) * axis.pitch for axis in (self.bins.columns, self.bins.rows))
        across, down = (
            torch.from_numpy(np.exp(2j * np.pi * np.outer(frequencies, places)).astype(np.complex64))
            for frequencies, places in [(fx, x), (fy, -y)]
        )
        noise, gradient = (
            torch.fft.fft(down @ part.to(down) @ across.T, dim=1, norm="ortho")
            for part in (self.noise, self.gradient)
        )
        measured = np.fft.fftfreq(noise.shape[1], 1 / self.bins.geometry.frame_rate)
        # The linear filter, which changes no mean rate, is all at zero frequency.
        kernel = np.exp(-0.5 * ((ft[:, None] - measured) / self.resolution) ** 2) * (measured != 0)
        kernel /= kernel.sum(1, keepdims=True)
        cross, power = (
            np.tensordot(kernel, (part * noise.conj()).real.mean(0).numpy(), 1) for part in (gradient, noise)
        )
        # The gain is cross / power. It is quadratic in the filters, so their limit to the band enters twice.
        floor = POWER_FLOOR * float(self.noise.square().sum((2, 3)).mean())
        return (cross * power / (power + floor) ** 2).T


def spectral_response(
    single: Cascade, response: NoiseResponse, bins: PixelBins, window: Tensor
) -> SpectralResponse:
    """Differentiate a one-neuron model's rate for the noise, given its (rows, columns) sensitivity."""
    _, length, neurons = response.rates.shape
    affordable = _MAX_ACTIVATIONS // (activations_per_frame(single, bins) * length * neurons)
    noise, gradients = response.noise[: np.clip(affordable, _MIN_CLIPS, _MAX_CLIPS)], []
    history = noise.shape[1] - length
    for clips in noise.split(_MIN_CLIPS):
        with torch.enable_grad():
            period = clips[:, history:].clone().requires_grad_()
            contrast = torch.cat([period[:, length - history :], period], 1) + response.spectrum.mean
            gradients += torch.autograd.grad(single(bins.as_clips(contrast)).sum(), period)
    # The model's memory allows no finer detail than about this, and short clips no finer than their spacing.
    resolution = bins.geometry.frame_rate / min(2 * (history + 1), length / 2)
    return SpectralResponse(bins, noise[:, history:] * window, torch.cat(gradients), resolution)
