from mtnet.analysis.filters.sensitivity import *  # noqa: F403
