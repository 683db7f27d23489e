from mtnet.analysis.tuning.measures import *  # noqa: F403
