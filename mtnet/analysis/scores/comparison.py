from mtnet.analysis.comparison import *  # noqa: F403
