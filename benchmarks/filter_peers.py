"""Two usual models of one neuron, for real_cells.py: a linear filter, and a sum of free subunits.

Both have a weight for each pixel and lag under a Laplace prior, a softplus output and Poisson noise. The
prior's strength, and when to stop, are chosen on the last tenth of the training frames.
"""

import numpy as np
import torch
from torch.nn.functional import pad, poisson_nll_loss, softplus

SECONDS, SUBUNITS = 0.2, 6
# Nats a unit of weight, for each spike of the mean response.
STRENGTHS = (3e-4, 1e-3, 3e-3)
STEPS, CHECK_EVERY, BATCH = 800, 100, 512


def rates_of(weights, stimulus):
    """``stimulus`` is (frames, lags x pixels), and the rate is in units of the mean."""
    filters, thresholds, pooling, bias = weights
    drive = stimulus @ filters + thresholds
    if len(thresholds) > 1:
        drive = torch.cat([drive.relu(), drive.square()], dim=1) @ pooling
    return softplus(drive.flatten() + bias)


def descend(lagged, response, count, strength):
    """Yields (validation loss, weights) as the fit goes on."""
    random, size, cut = torch.Generator().manual_seed(0), lagged.shape[1], int(0.9 * len(response))
    filters = 0.2 * size**-0.5 * torch.randn(size, count, generator=random)
    pooling = 0.3 * torch.tensor([1.0, 1.0, -1.0]).repeat(2 * count)[:count].repeat(2)
    weights = [part.requires_grad_() for part in (filters, torch.zeros(count), pooling, torch.zeros(()))]
    groups = [{"params": weights[:1], "lr": 0.25 * size**-0.5}, {"params": weights[1:], "lr": 0.02}]
    optimizer = torch.optim.Adam(groups)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, STEPS)

    def loss(frames):
        return poisson_nll_loss(rates_of(weights, lagged[frames]), response[frames], log_input=False)

    for step in range(1, STEPS + 1):
        optimizer.zero_grad()
        (loss(torch.randint(cut, (BATCH,), generator=random)) + strength * filters.abs().sum()).backward()
        optimizer.step()
        schedule.step()
        if step % CHECK_EVERY == 0:
            yield loss(slice(cut, None)).item(), [part.detach().clone() for part in weights]


def fit_filters(movie, counts, subunits):
    """A function from a movie to the rate at each frame, in units of the mean training rate."""
    lags = max(5, round(SECONDS * movie.frame_rate))
    mean, deviation = np.mean(movie.frames), np.std(movie.frames)

    def lagged(shown):
        """A view, with no copy, whose row t holds frames t - lags + 1 to t."""
        pixels = torch.tensor((shown.frames - mean) / deviation, dtype=torch.float32).flatten(1)
        size = pixels.shape[1]
        return pad(pixels, (0, 0, lags - 1, 0)).flatten().unfold(0, lags * size, size)

    stimulus, response = lagged(movie), torch.tensor(counts / counts.mean(), dtype=torch.float32)
    count = SUBUNITS if subunits else 1
    fits = (fit for strength in STRENGTHS for fit in descend(stimulus, response, count, strength))
    _, weights = min(fits, key=lambda fit: fit[0])
    return lambda shown: rates_of(weights, lagged(shown)).numpy()
