from mtnet.analysis.filters.quadratic import *  # noqa: F403
