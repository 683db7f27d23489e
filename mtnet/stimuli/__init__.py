"""What was on the screen: movies, gratings and moving dots."""

from mtnet.stimuli.dots import Dots
from mtnet.stimuli.gratings import Gratings
from mtnet.stimuli.movie import Movie

Stimulus = Movie | Gratings | Dots

__all__ = ["Dots", "Gratings", "Movie"]
