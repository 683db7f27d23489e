from mtnet.analysis.design import *  # noqa: F403
