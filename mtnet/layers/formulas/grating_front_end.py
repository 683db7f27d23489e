"""The base class of front ends that compute a response from a grating's parameters, without filters."""

from collections.abc import Mapping, Sequence

from mtnet.errors import InputError, warn
from mtnet.layers.signals import Input
from mtnet.layers.stage import Stage
from mtnet.stimuli import Gratings

# A value within 2% of a valid range counts as inside it, so that rounding raises no warning.
_RANGE_TOLERANCE = 1.02


class GratingFrontEnd(Stage):
    """Every parameter has a first axis of neurons, as in the stages that follow: neurons share nothing.

    Args:
        valid_ranges: [lowest, highest] for each field of ``Gratings`` whose effect the model has not
            learned. A grating beyond them is still predicted, with a warning.
    """

    role = "front_end"
    title = ""
    removable = False
    by_formula = True

    def __init__(self, valid_ranges: Mapping[str, Sequence[float]] | None) -> None:
        super().__init__()
        self.valid_ranges = {name: (low, high) for name, (low, high) in (valid_ranges or {}).items()}

    def require_gratings(self, stimulus: Input) -> Gratings:
        """Return ``stimulus`` if it is gratings, warning of values outside ``valid_ranges``; else raise."""
        if not isinstance(stimulus, Gratings):
            raise InputError(
                f"A model that starts with {type(self).__name__} predicts gratings alone. "
                "For movies or dots, fit experiment=gratings, whose filters take all three."
            )
        present = stimulus.present
        for name, (low, high) in self.valid_ranges.items():
            shown = getattr(stimulus, name)
            if (present & ((shown < low / _RANGE_TOLERANCE) | (shown > high * _RANGE_TOLERANCE))).any():
                span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                warn(f"This model has not learned the effect of {name}; it holds only at {span}.")
        return stimulus
