from mtnet.cli._options import *  # noqa: F403
from mtnet.cli._options import progress_bar_settings, require_safe_output

bar_pace, require_free = progress_bar_settings, require_safe_output
