"""The population model of Rasch, Chen, Wu, Lu & Roe (2013)."""

import numpy as np

from mtnet.errors import InputError, require_count
from mtnet.layers.formulas.population import PopulationFilter
from mtnet.models.cascade import Cascade


def rasch2013(
    spatial_frequency: float = 3.28,
    temporal_frequency: float = 10.4,
    spatial_bandwidth: float = 1.57,
    temporal_bandwidth: float = 6.5,
    aspect_ratio: float = 1.0,
    *,
    shape: str = "gabor",
    cross_terms: bool = True,
    orientations: int = 24,
) -> Cascade:
    """V1's orientation domains; the defaults are Table 1, for macaque V1 at 2 to 3 degrees from the fovea.

    ``predict`` takes ``Gratings`` or ``Dots`` and gives orientation profiles, (trials, orientations), in
    units of contrast rather than spikes/s. A column is named for the direction of drift that it prefers.

    Args:
        spatial_frequency, temporal_frequency: preferred, in cycles/deg and Hz.
        spatial_bandwidth, temporal_bandwidth: octaves, at half the amplitude.
        aspect_ratio: the envelope's length over its width, which sets the orientation bandwidth.
        shape: "gabor", or one of Fig. 9's "log_gabor", "hermite" and "gamma_mises".
        cross_terms: false drops the products of different lobes, as the paper's closed form does.
        orientations: how many domains, evenly spaced from 0 up to 180 degrees.
    """
    require_count("orientations", orientations)
    preferred = np.arange(orientations) * 180 / orientations
    population = PopulationFilter(
        orientations=preferred.tolist(),
        spatial_frequency=spatial_frequency,
        temporal_frequency=temporal_frequency,
        spatial_bandwidth=spatial_bandwidth,
        temporal_bandwidth=temporal_bandwidth,
        aspect_ratio=aspect_ratio,
        shape=shape,
        cross_terms=cross_terms,
    )
    return Cascade({"population": population}, [f"{angle:g} deg" for angle in preferred])


def population_of(model: Cascade) -> PopulationFilter:
    """Return the one stage of a model from ``rasch2013``; raise ``InputError`` for any other model."""
    stages = model.chain() if isinstance(model, Cascade) else []
    if stages and isinstance(stages[0], PopulationFilter):
        return stages[0]
    raise InputError(
        "This analysis takes a population model: mtnet.models.rasch2013(), or the checkpoint of "
        "experiment=rasch2013."
    )
