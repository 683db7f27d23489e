"""Statistics of arrays of responses: means over repeats, their noise, and tests against chance."""

import numpy as np
import scipy

# The log-likelihood by which a model must beat a simpler one. One more free parameter gains this much by
# chance about once in 100 (chi-square with one degree of freedom).
MIN_GAIN_NATS = 3.0
# A repeat's level cannot be told from its noise with fewer frames or conditions.
MIN_REPEATED = 5
# How much of a change in level is one of gain. A tie, as with two repeats, goes to the first.
_GAIN_SHARES = (1.0, 0.75, 1.25, 0.5, 1.5, 0.25, 0.0)
_MIN_GAIN = 0.02
# Two estimates of the noise contradict each other if they differ by this many standard errors.
_MAX_STANDARD_ERRORS = 2.5
_TAPERED_SHARE = 0.1
_MIN_TRIALS = 5
# The power of slow changes over that of the noise, at the lowest frequency.
_DRIFT_POWERS = np.append(0, np.geomspace(1, 1e5, 11))
_TIME_SCALES = 8


def repeat_statistics(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean, unbiased variance and number of the values along axis 0. NaN values are skipped."""
    repeats = (~np.isnan(values)).sum(0)
    mean = np.nansum(values, axis=0) / np.where(repeats > 0, repeats, np.nan)
    variance = np.nansum((values - mean) ** 2, axis=0) / np.where(repeats > 1, repeats - 1, np.nan)
    return mean, variance, repeats


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r, or NaN if either series is constant."""
    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def noise_of_mean(rates: np.ndarray) -> np.ndarray:
    """Estimate the noise variance (n,) in the mean of (repeats, n) rates; NaN without repeats.

    Repeat r is taken to be offset(r) + gain(r) x signal + noise. The estimate from residuals is steadier,
    and is used unless that from products, which assumes less, contradicts it. With equal gains and offsets,
    both are the variance over repeats divided by their number.
    """
    noise = np.full(rates.shape[1], np.nan)
    repeated = (~np.isnan(rates)).sum(0) > 1
    if not repeated.any():
        return noise
    present = ~np.isnan(rates[:, repeated])
    values, repeats, sizes = np.nan_to_num(rates[:, repeated]), present.sum(0), present.sum(1)
    mean = values.sum(0) / repeats
    expected_level = present @ mean / np.maximum(sizes, 1)
    measurable = (sizes >= MIN_REPEATED) & (expected_level > 0)
    offset = np.where(measurable, values.sum(1) / np.maximum(sizes, 1) - expected_level, 0)
    centred = present * (values - offset[:, None] - mean.mean())
    changes = offset / np.where(measurable, expected_level, 1)
    gain = _gains(centred, present, changes)
    centred -= present * ((gain - 1) * (mean.mean() - expected_level))[:, None]
    by_products = _from_products(centred, present, gain)
    by_residuals = _from_residuals(centred, present, gain, np.maximum(1 + changes, _MIN_GAIN))
    difference = by_products - by_residuals
    rejected = abs(difference.sum()) > _MAX_STANDARD_ERRORS * np.sqrt(len(mean)) * difference.std()
    # Where a repeat is missing, the others' offsets no longer cancel.
    uneven = (offset @ present / repeats) ** 2
    # Each repeat's offset took one degree of freedom.
    freedom = len(mean) / (len(mean) - 1) if measurable.any() else 1
    noise[repeated] = freedom * (by_products if rejected else by_residuals) + uneven
    return noise


def _from_products(centred: np.ndarray, present: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Estimate the noise as total power less signal power, which products of different repeats give.

    This holds for any distribution of the noise, but scatters if the gains differ much.
    """
    products, total = centred.sum(0) ** 2 - (centred**2).sum(0), gain @ present
    signal = products / (total**2 - gain**2 @ present) * total**2
    return (centred.sum(0) ** 2 - signal) / present.sum(0) ** 2


def _from_residuals(
    centred: np.ndarray, present: np.ndarray, gain: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Estimate the noise by weighted least squares, for a variance in proportion to each ``level``."""
    explained = ((gain / level) @ centred) ** 2 / ((gain**2 / level) @ present)
    repeats = present.sum(0)
    return ((1 / level) @ centred**2 - explained) / (repeats - 1) * (level @ present) / repeats**2


def _gains(centred: np.ndarray, present: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the gains (repeats,), in step with the ``changes`` in level, that best fit the covariances."""
    products, pairs = centred @ centred.T, present.astype(float) @ present.T
    np.fill_diagonal(products, 0)
    np.fill_diagonal(pairs, 0)
    gains = np.maximum(1 + np.outer(_GAIN_SHARES, changes), _MIN_GAIN)
    fit = ((gains @ products) * gains).sum(1) / np.sqrt(((gains**2 @ pairs) * gains**2).sum(1))
    return gains[np.argmax(fit >= fit.max() - 1e-9 * np.abs(fit).max())]


def chance_by_shifts(predicted: np.ndarray, response: np.ndarray) -> float:
    """Return a one-sided p for a movie: the share of the response's circular shifts that match as well.

    Both series are (frames,). Each octave of frequency is weighed by the inverse of the response's power
    there, so that large slow changes do not drown a small fast response. No shift alters that power, so the
    test stays exact. It needs 40 frames to reach p = 0.025, and a movie that loops less often than that.
    """
    if _is_flat(predicted) or _is_flat(response):
        return 1.0
    # Both series jump where their ends meet, and without a taper the jumps would line up at no shift alone.
    taper = scipy.signal.windows.tukey(len(predicted), _TAPERED_SHARE)
    model = scipy.fft.rfft((predicted - predicted.mean()) * taper)
    spikes = scipy.fft.rfft(response - response.mean())
    octave = np.log2(np.maximum(np.arange(len(spikes)), 2)).astype(int) - 1
    power = np.bincount(octave, np.abs(spikes) ** 2) / np.bincount(octave)
    weights = 1 / np.maximum(power, max(power[-1], 1e-3 * power.mean()))[octave]
    match = scipy.fft.irfft(weights * spikes * model.conj(), len(response))
    return float(np.mean(match >= match[0] - 1e-9 * np.abs(match).max()))


def chance_under_drift(predicted: np.ndarray, response: np.ndarray) -> float:
    """Return a one-sided p for trials: a likelihood-ratio test of the response's slope on the prediction.

    Both series are (trials,), in the order of the recording. Shifts will not do, since tables are short, and
    often cycle through their stimuli. The noise is white plus an Ornstein-Uhlenbeck drift, whose size and
    time scale are fitted with and without the slope. Cosine coefficients of such noise are nearly
    independent (Whittle's likelihood).
    """
    if len(response) < _MIN_TRIALS or _is_flat(predicted) or _is_flat(response):
        return 1.0
    # Counts' variance grows with their mean; a continuous response may be negative.
    model = scipy.fft.dct(np.sqrt(predicted) if predicted.min() >= 0 else predicted, norm="ortho")[1:]
    spikes = scipy.fft.dct(response, norm="ortho")[1:]
    count = len(spikes)
    corners = np.geomspace(0.5, count / 2, _TIME_SCALES)[:, None]
    slow = (1 + corners**-2) / (1 + (np.arange(1, count + 1) / corners) ** 2)
    weights = 1 / (1 + _DRIFT_POWERS[:, None, None] * slow).reshape(-1, count)
    # A weighted regression for each size and time scale of the drift.
    total, cross, model_power = weights @ spikes**2, weights @ (spikes * model), weights @ model**2
    residual = np.maximum(total - cross**2 / model_power, 1e-12 * total)
    null_loss, loss = (np.log(squares) - np.log(weights).mean(1) for squares in (total, residual))
    t = np.sqrt((count - 1) * np.expm1(max(null_loss.min() - loss.min(), 0)))
    return float(scipy.stats.t.sf(t * np.sign(cross[loss.argmin()]), count - 1))


def _is_flat(series: np.ndarray) -> bool:
    return len(series) < 2 or not np.ptp(series) > 1e-6 * np.abs(series).max()
