"""How an importer reports doubt: an error for ambiguous input, and warnings kept in the description."""

from collections.abc import Sequence

from mtnet.errors import InputError

_PREFIX = "WARNING: "


class AmbiguousInputError(InputError):
    """A file can be read in several ways, and the message names the options that settle which.

    Attributes:
        guess: the likeliest option as command-line words, which ``mtnet inspect`` tries.
    """

    def __init__(self, message: str, guess: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.guess = guess


def add_warning(message: str, notes: list[str]) -> None:
    """Append a warning to the notes, unless it is there already."""
    if _PREFIX + message not in notes:
        notes.append(_PREFIX + message)


def warnings_in(description: str) -> list[str]:
    """Return the messages that ``add_warning`` put in a recording's description."""
    return [line.removeprefix(_PREFIX) for line in description.splitlines() if line.startswith(_PREFIX)]


def note_left_out(lost: float, total: float, reason: str, notes: list[str]) -> None:
    """Say how many spikes the recording will not hold. ``reason`` continues "spikes that ..."."""
    share = f" ({lost / total:.1%})" if lost else ""
    notes.append(f"Left out {lost:.0f} of {total:.0f} spikes{share} that {reason}.")
