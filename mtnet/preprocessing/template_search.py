"""A second search for the receptive fields that reverse correlation missed, with fitted neurons as templates.

A few fitted neurons' pools are moved to every place on the screen, and the input that they would get there is
correlated with each missing neuron's responses. With their fitted front end and time courses they are matched
filters, and need fewer spikes than the first search. Responses shifted in time show what chance gives.
"""

from dataclasses import asdict
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mtnet.data.recording import Recording
from mtnet.data.resampling import resample_to
from mtnet.layers import Activity, FactoredReadout
from mtnet.layers.readouts.pooling import filter_lags
from mtnet.layers.signals import Input
from mtnet.layers.subunits.stage import Subunits
from mtnet.models import Cascade
from mtnet.models.subset import with_neurons
from mtnet.models.viewing import Windows
from mtnet.preprocessing.field_search import Fields
from mtnet.preprocessing.reverse_correlation import high_passed_responses
from mtnet.stimuli import Movie

_TEMPLATES = 8
# Responses are shifted by these shares of a block. A neuron's peak z-score must be so many times the median
# of the shifts' peaks, which are near 4.
_CONTROL_SHIFTS, _OVER_CHANCE = (0.2, 0.35, 0.5, 0.65, 0.8), 1.35
# The search may take as long as the fit did, which is about so many passes over each of its windows.
_MAX_TILES_PER_WINDOW = 12
_CHUNK_FRAMES = 256


class _Tiling(NamedTuple):
    """The (tiles, 2) ``centres`` of windows that cover a screen, and the (places, 2) ``offsets`` that are
    tried in each, for pools whose SD is ``deviation``. All are in degrees."""

    centres: np.ndarray
    offsets: np.ndarray
    deviation: float


def why_no_template_search(model: Cascade, fields: Fields) -> str:
    """The reason why a fitted model cannot supply templates; empty if it can."""
    if model.windows is None or len(model.stages) < 2 or type(model.chain()[-2]) is not FactoredReadout:
        return "it needs a single cascade whose last stage but one is mtnet's own FactoredReadout"
    if len(_tile_screen(model, fields).centres) > _MAX_TILES_PER_WINDOW * len(model.windows.groups()):
        return "the screen is so much larger than the windows that it would take longer than the fit"
    return ""


def _tile_screen(model: Cascade, fields: Fields) -> _Tiling:
    """Cover the screen of a model that has windows with its frame, and each tile with places one SD apart."""
    assert model.windows is not None and model.geometry is not None
    frame, screen, deviation = model.geometry, model.windows.screen, float(np.nanmedian(fields.size)) / 2
    # Within two SDs of a window's edge, the front end would see only part of a field.
    usable = np.maximum(frame.extent - 4 * deviation, frame.extent / 2)
    counts = np.ceil(screen.extent / usable)
    sides, scale = screen.extent / counts, screen.pixels_per_degree or 1
    centres = (_cell_centres(screen.extent, counts) * scale).round() / scale
    return _Tiling(centres, _cell_centres(sides, np.ceil(sides / deviation)), deviation)


def _cell_centres(extent: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(cells, 2): the middles of a grid of ``counts`` cells that fills ``extent`` around the origin."""
    axes = (
        ((np.arange(count) + 0.5) / count - 0.5) * side for side, count in zip(extent, counts, strict=True)
    )
    return np.array(list(product(*axes)))


def search_with_templates(
    model: Cascade, recording: Recording, fields: Fields, missing: np.ndarray
) -> Fields:
    """Return ``fields``, with a place for each of the ``missing`` columns that beats chance somewhere.

    Such a neuron takes its size and latency from the template that matched it. ``model`` has windows, and
    ends in a ``FactoredReadout`` and an output. Only the training blocks of ``recording`` are read.
    """
    assert model.windows is not None
    tiling, found = _tile_screen(model, fields), np.flatnonzero(fields.found)
    chosen = np.unique(found[np.linspace(0, len(found) - 1, _TEMPLATES).round().astype(int)])
    templates = with_neurons(model, chosen.tolist())
    training = recording.with_blocks(recording.blocks_in("train"))
    training = training.select([recording.neurons[column] for column in missing])

    windows, by_tile = Windows(neurons=len(missing), screen=asdict(model.windows.screen)), []
    for centre in tiling.centres:
        windows.centre[:] = torch.from_numpy(centre)
        in_tile = resample_to(training, model.geometry, windows, model.background)
        by_tile.append(_z_scores(templates, tiling, in_tile))
    # (missing neurons, 1 + shifts, tiles, templates, places). An OFF template serves an ON cell, negated.
    scores = np.abs(np.stack(by_tile, axis=2))

    values = {name: array.copy() for name, array in vars(fields).items()}
    for column, (own, *controls) in zip(missing, scores, strict=True):
        if own.max() > _OVER_CHANCE * np.median([control.max() for control in controls]):
            tile, template, place = np.unravel_index(own.argmax(), own.shape)
            for array in values.values():
                array[column] = array[chosen[template]]
            values["centre"][column] = tiling.centres[tile] + tiling.offsets[place]
            values["by_template"][column] = True
    return Fields(**values)


def _z_scores(templates: Cascade, tiling: _Tiling, recording: Recording) -> np.ndarray:
    """(neurons, 1 + shifts, templates, places): sums of high-passed response times input, over their SD."""
    shape = (len(recording.neurons), 1 + len(_CONTROL_SHIFTS), len(templates.neurons), len(tiling.offsets))
    products, variances = np.zeros((2, shape[0] * shape[1], shape[2] * shape[3]))
    for block in recording.blocks:
        own = high_passed_responses(block)[0]
        shifted = [np.roll(own, round(share * len(own)), axis=0) for share in (0, *_CONTROL_SHIFTS)]
        responses = np.stack(shifted, axis=2).reshape(len(own), -1)
        for start in range(0, len(own), _CHUNK_FRAMES):
            stop = min(start + _CHUNK_FRAMES, len(own))
            inputs = _summed_inputs(templates, tiling, block.movie, start, stop).flatten(1).cpu().numpy()
            inputs -= inputs.mean(0)
            products += responses[start:stop].T @ inputs
            # The sandwich estimate of the variance, so that one burst during one rare frame is no evidence.
            variances += np.square(responses[start:stop]).T @ np.square(inputs)
    return (products / np.sqrt(variances + 1e-30)).reshape(shape)


@torch.no_grad()
def _summed_inputs(templates: Cascade, tiling: _Tiling, movie: Movie, start: int, stop: int) -> Tensor:
    """(frames, templates, places): each template's summed input at each place, but for a constant."""
    *shared, readout, _ = templates.chain()
    assert isinstance(readout, FactoredReadout)
    offsets = torch.from_numpy(tiling.offsets).to(readout.mean)
    signal: Input | Activity = templates.excerpt(movie, start, stop)
    total = readout.mean.new_zeros(())
    for stage in shared:
        if isinstance(stage, Subunits) and isinstance(signal, Activity) and stage.choice.any_used:
            weights = stage.weight() * stage.choice.used[:, None]
            by_place = torch.einsum("tkp,nk->tnp", stage.responses(signal)[0, start - stop :], weights)
            closeness = -0.5 * (torch.cdist(stage.cells.places, offsets) / tiling.deviation) ** 2
            total = by_place @ closeness.clamp(min=-30).softmax(0)
            signal = signal.from_frame(stage.lead)
        else:
            signal = stage(signal)
    assert isinstance(signal, Activity)
    what = signal.sites.spread(readout.centre.what().mean(2) / readout.deviation)
    by_site = torch.einsum("tcds,nkcds->stnk", signal.values[0].mean(1), what)
    delayed = filter_lags(by_site, readout.centre.when(), signal)
    where = signal.sites.gaussian(offsets, torch.full_like(offsets, tiling.deviation))
    return total + delayed.permute(1, 2, 0) @ where.where(where > 1e-12, 0.0).T
