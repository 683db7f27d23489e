"""The pymoten pyramids that the speed and accuracy benchmarks compare with."""

from moten.pyramids import MotionEnergyPyramid

PYRAMIDS = {
    "large": {
        "temporal_frequencies": [0, 2, 4, 8, 16, 30],
        "spatial_frequencies": [1.5, 3, 6, 12],
        "spatial_directions": range(0, 360, 30),
        "sf_gauss_ratio": 0.5,
        "filter_spacing": 2.2,
    },
    "small": {
        "temporal_frequencies": [0, 5, 12, 24],
        "spatial_frequencies": [3, 6, 10],
        "spatial_directions": range(0, 360, 45),
        "sf_gauss_ratio": 0.5,
        "filter_spacing": 2.0,
    },
}


def pyramid(name, size=(96, 96)):
    """At 96 x 96 the large pyramid has 7,128 filters."""
    return MotionEnergyPyramid(
        stimulus_vhsize=size, stimulus_fps=83, filter_temporal_width=11, **PYRAMIDS[name]
    )
