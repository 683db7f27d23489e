"""Which of a user's own functions a run's config may name when the run is opened again."""

import site
import sys
import sysconfig
from pathlib import Path

# The modules that --import has named.
USER_MODULES: set[str] = set()


def already_imported(target: str) -> object | None:
    """What a dotted name stands for, if its module is loaded. Nothing is imported or called to find out."""
    module, _, name = target.rpartition(".")
    return vars(sys.modules[module]).get(name) if module in sys.modules else None


def is_users_own(target: str) -> bool:
    """Return whether ``target`` is defined in a loaded module that --import named, or that is no library.

    Being loaded is not enough, since ``os`` is loaded too, and so is ``lab.os`` once ``lab`` is.
    """
    module = getattr(already_imported(target), "__module__", None)
    if not isinstance(module, str) or module not in sys.modules:
        return False
    package = module.partition(".")[0]
    if any(package == name.partition(".")[0] for name in USER_MODULES):
        return True
    if package == "mtnet" or package in sys.stdlib_module_names:
        return False
    file = Path(getattr(sys.modules[module], "__file__", None) or "").resolve()
    libraries = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("scripts"))
    return not any(file.is_relative_to(Path(folder).resolve()) for folder in libraries)
