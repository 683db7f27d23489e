"""Composing a run's Hydra config, with errors that a user can act on."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mtnet._moved import with_current_names
from mtnet.errors import InputError, require_choice
from mtnet.runs.overrides import key_of, warn_of_unused, with_names_as_text

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the configs inside the package; a checkout, beside it.
CONFIG_DIR = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def choices_of(group: str) -> list[str]:
    """The options of a config group, such as the experiments."""
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def compose_config(overrides: Sequence[str]) -> Config:
    """The config for Hydra overrides such as ``["experiment=gratings", "seed=1"]``, as plain values."""
    groups, overrides = [], [with_names_as_text(override) for override in overrides]
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise InputError(
                f"{override!r} is not a setting; write key=value, as in experiment=natural_movies."
            )
        if key.isidentifier() and (CONFIG_DIR / key).is_dir():
            require_choice(key, value, choices_of(key))
            groups.append(override)
    try:
        return as_plain(_compose(overrides))
    except (HydraException, OmegaConfBaseException) as error:
        _require_known_keys(as_plain(_compose(groups)), [item for item in overrides if item not in groups])
        raise InputError(
            f"Cannot read the settings: {str(error).splitlines()[0]}. "
            "Put a value with unusual characters in quotes: \"key='value'\"."
        ) from error


def checked_config(overrides: Sequence[str]) -> Config:
    """``compose_config`` for a user's own overrides, with a warning of any that would have no effect."""
    config = compose_config(overrides)
    added = [item for item in overrides if item.startswith("+") and not (CONFIG_DIR / key_of(item)).is_dir()]
    groups = [item for item in overrides if item not in added and "." not in key_of(item)]
    own_pipeline = any(key_of(item) == "pipeline" for item in overrides)
    if not own_pipeline:
        usual = compose_config([item for item in groups if "${" not in item]) if added else config
        warn_of_unused(overrides, config, usual)
    return config


def as_plain(config: DictConfig) -> Config:
    """A config as dicts and lists, with interpolations resolved."""
    plain: Any = OmegaConf.to_container(config, resolve=True)
    return with_current_names(plain)


def call_target(section: str, config: Mapping[str, Any], *arguments: Any) -> Any:
    """Call a section's ``_target_`` with ``arguments`` and the section's other keys."""
    options = dict(config)
    function = get_method(options.pop("_target_"))
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"{section}: {error}. Check the keys under {section}.") from error
    return function(*arguments, **options)


def _compose(overrides: Sequence[str]) -> DictConfig:
    # Hydra keeps one global instance, which may belong to the caller's own application.
    outer, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
            return compose("config", list(overrides))
    finally:
        GlobalHydra.instance().hydra = outer


def _require_known_keys(config: Config, overrides: Sequence[str]) -> None:
    for key in (override.partition("=")[0] for override in overrides):
        if key.startswith(("+", "~", "hydra")):
            continue
        section: Any = config
        for depth, part in enumerate(key.split(".")):
            if not isinstance(section, dict):
                break
            if part not in section:
                prefix = "".join(f"{name}." for name in key.split(".")[:depth])
                raise InputError(f"Unknown key {key!r}. Choose from: {', '.join(_keys(section, prefix))}.")
            section = section[part]


def _keys(section: Config, prefix: str) -> Iterator[str]:
    if not prefix:
        yield "experiment"
    yield from (prefix + name for name in section if not name.startswith("_"))
