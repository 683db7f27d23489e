from mtnet.analysis.filters.model_filters import *  # noqa: F403
