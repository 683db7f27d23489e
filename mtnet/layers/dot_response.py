"""The bank's steady-state response to moving dots, with no frames rendered."""

from typing import TYPE_CHECKING

from mtnet.errors import InputError
from mtnet.layers.signals import Activity
from mtnet.stimuli import Dots

if TYPE_CHECKING:
    from mtnet.layers.gabor import GaborBank


def respond_to_dots(bank: "GaborBank", dots: Dots) -> Activity:
    raise InputError("The bank does not take dots.")
