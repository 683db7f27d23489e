"""Public names that import their module on first use, so ``import mtnet`` does not wait for PyTorch."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module ``__getattr__``. ``modules`` maps a name to its module, relative to ``package``."""

    def resolve(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(modules[name], package)
        is_subpackage = modules[name] == f".{name}" and hasattr(module, "__path__")
        return module if is_subpackage else getattr(module, name)

    return resolve
