from mtnet.analysis.scores.accuracy import *  # noqa: F403
