"""Released names that now live elsewhere. They still work in imports, as attributes and in configs."""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# old: new, below ``mtnet``. What lies within a module moves with it, unless it has a row of its own.
_MODULES = {
    "analysis.binocular": "analysis.tuning.binocular",
    "analysis.dissection": "analysis.tuning.dissection",
    "analysis.latency": "analysis.tuning.latency",
    "analysis.pattern": "analysis.tuning.pattern",
    "analysis.spectral": "analysis.filters.spectral",
    "analysis.spectral_indices": "analysis.filters.spectral_indices",
    "data.importers": "importers",
    "data.splits": "preprocessing.splits",
    "fitting.binocular.builders": "fitting.builders.binocular",
    "fitting.binocular.simulation": "simulation.binocular",
    "fitting.bootstrap": "fitting.trials.bootstrap",
    "fitting.dot_cascade": "fitting.builders.dots",
    "fitting.grating_cascade": "fitting.builders.gratings",
    "fitting.joint": "fitting.builders.joint",
    "fitting.paper_builders": "fitting.builders.papers",
    "fitting.profiles": "imaging.fit",
    "fitting.regression": "fitting.linear.method",
    "fitting.simulation": "simulation",
    "fitting.simulation.dots": "simulation.dots",
    "fitting.simulation.gratings": "simulation.gratings",
    "fitting.simulation.imaging": "imaging.simulation",
    "fitting.simulation.natural_movies": "simulation.natural_movies",
    "fitting.simulation.rust2006": "simulation.rust2006",
    "fitting.simulation.zaharia2019": "simulation.zaharia2019",
    "fitting.trial_fit": "fitting.trials.method",
    "runs.ablation": "runs.finished.ablation",
    "runs.comparison": "runs.finished.comparison",
    "runs.population": "runs.imaging_pipeline",
    "runs.refits": "runs.finished.refits",
    "runs.reopen": "runs.finished.reopen",
    "runs.results": "runs.finished.results",
    "runs.uncertainty": "runs.finished.uncertainty",
}
_FUNCTIONS = {
    "fitting.builders.movie_cascade": "fitting.builders.movies.movie_cascade",
    "fitting.gradient.fit_by_gradient": "fitting.gradient.method.fit_by_gradient",
    "fitting.joint.fit_with_gratings": "fitting.gradient.gratings.fit_with_gratings",
    "fitting.regression.switched_cascade": "fitting.builders.papers.nishimoto_cascade",
}
MOVED = {f"mtnet.{old}": f"mtnet.{new}" for old, new in (_MODULES | _FUNCTIONS).items()}


def current_name(name: str) -> str:
    """The dotted name that a module or function has today."""
    return _translated(name, MOVED)


def released_name(name: str) -> str:
    """The reverse of ``current_name``."""
    return _translated(name, {new: old for old, new in MOVED.items()})


def current_neuron_name(name: str) -> str:
    """Today's name of a simulated neuron. Released runs added its parameters: sim09-pattern-115deg-17dps."""
    return re.sub(r"^(sim\d+)-[a-z]+-\d+deg-\d+dps$", r"\1", name)


def with_current_names(config: Any) -> Any:
    """A config in which every function is named as it is today, so that two configs compare."""
    if isinstance(config, list):
        return [with_current_names(item) for item in config]
    if not isinstance(config, dict):
        return config
    return {
        key: current_name(value)
        if key in ("_target_", "pipeline", "sweep_summary") and isinstance(value, str)
        else with_current_names(value)
        for key, value in config.items()
    }


def _translated(name: str, table: dict[str, str]) -> str:
    """``name`` with its longest dotted prefix that is in ``table`` replaced."""
    known = max((key for key in table if f"{name}.".startswith(f"{key}.")), key=len, default=None)
    return name if known is None else table[known] + name.removeprefix(known)


def _old_attributes(module: str) -> dict[str, str]:
    """The full old name of each attribute that has left ``module``."""
    places = {old: old.rpartition(".") for old in MOVED}
    return {name: old for old, (parent, _, name) in places.items() if current_name(parent) == module}


class _WithOldAttributes(SourceFileLoader):
    """Loads a module as usual, and lets it answer for the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        def resolve(name: str) -> Any:
            if (old := _old_attributes(self.name).get(name)) is None:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            if old.removeprefix("mtnet.") in _MODULES:
                return import_module(MOVED[old])
            home, _, name = MOVED[old].rpartition(".")
            return getattr(import_module(home), name)

        vars(module)["__getattr__"] = resolve
        super().exec_module(module)


class _OldPaths(MetaPathFinder, Loader):
    """An import hook that finds a moved module under its old name."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("mtnet."):
            return None
        if name.removeprefix("mtnet.") not in _FUNCTIONS and current_name(name) != name:
            return ModuleSpec(name, self)
        if _old_attributes(name) and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldAttributes(name, spec.origin)
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The old name is the same module, not a second copy of it.
        sys.modules[module.__name__] = import_module(current_name(module.__name__))


sys.meta_path.insert(0, _OldPaths())
