"""Unfitted models, sized to a recording. A builder is ``build(recording, **its config) -> Cascade``."""

from mtnet.fitting.builders.binocular import binocular_cascade
from mtnet.fitting.builders.dots import dot_cascade
from mtnet.fitting.builders.gratings import grating_cascade
from mtnet.fitting.builders.joint import joint_cascade
from mtnet.fitting.builders.movies import movie_cascade
from mtnet.fitting.builders.network import network_cascade
from mtnet.fitting.builders.papers import nishimoto_cascade, rust_cascade, zaharia_cascade

__all__ = [
    "binocular_cascade",
    "dot_cascade",
    "grating_cascade",
    "joint_cascade",
    "movie_cascade",
    "network_cascade",
    "nishimoto_cascade",
    "rust_cascade",
    "zaharia_cascade",
]
