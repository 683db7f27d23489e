from mtnet.simulation.truth import *  # noqa: F403
