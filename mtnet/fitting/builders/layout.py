"""What the banks for gratings and for dots have in common."""

import numpy as np

from mtnet.errors import InputError

# The temporal envelope's SD in cycles, which leaves 4% of the amplitude for the opposite direction.
TEMPORAL_CYCLES_PER_SD = 0.2


def orientations_for(directions: int) -> list[float]:
    """Evenly spaced orientations in degrees, each of which serves two opposite directions."""
    if not isinstance(directions, int) or directions < 2 or directions % 2:
        raise InputError(f"model.bank.directions must be an even number, 2 or more; got {directions!r}.")
    return (np.arange(directions // 2) * 360 / directions).tolist()
