"""Composing a run's Hydra config from the user's overrides.

Unlike in plain Hydra, names such as 007 stay text, and an override that has no effect gives a warning.
"""

import inspect
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mtnet._moved import with_current_names
from mtnet.errors import InputError, require_choice, warn

Config = dict[str, Any]

# A user's method that was written for an earlier release need not take these keys, at their shipped values.
_NEWER_METHOD_KEYS = {"cache_gib": 1.0, "dropout": None}
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the configs inside the package; a checkout, beside it.
CONFIG_DIR = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

_TEXT_KEYS = (
    *("run_dir", "init_from", "name", "data.neurons", "data.path", "data.cache_dir"),
    *("data.critical_speeds", "data.simulation.source", "trainer.default_root_dir"),
)
_KEYS_UNUSED_BY_IMAGING = (
    *("drift", "mask_outliers", "find_fields", "spike_history", "batch_scale"),
    *("indicator_window", "indicator_sign", "linear_if_short"),
    *("data.neurons", "data.folds", "data.validation_fraction", "data.cache_dir"),
)
# A quoted string, an interpolation, or whatever lies between the commas and brackets of a list or sweep.
_ITEM = re.compile(r"""\s*(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|(?:\$\{[^}]*\}|\\.|[^,\[\]()])+""")
_NOT_TEXT = re.compile(r"[+-]?(?:[\d_.]+(?:e[+-]?[\d_]+)?|inf)|nan|true|false|null", re.IGNORECASE)


def compose_config(overrides: Sequence[str]) -> Config:
    """The config for Hydra overrides such as ``["experiment=gratings", "seed=1"]``, as plain values."""
    groups, overrides = [], [quote_text_values(override) for override in overrides]
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise InputError(
                f"{override!r} is not a setting; write key=value, as in experiment=natural_movies."
            )
        if key.isidentifier() and (CONFIG_DIR / key).is_dir():
            require_choice(key, value, group_options(key))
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
    # A user's own pipeline may read any key.
    if "pipeline" not in map(key_of, overrides):
        _warn_of_unused(overrides, config)
    return config


def group_options(group: str) -> list[str]:
    """The options of a config group, such as the experiments."""
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def as_plain(config: DictConfig) -> Config:
    """A config as dicts and lists, with interpolations resolved and moved functions under today's names."""
    return with_current_names(OmegaConf.to_container(config, resolve=True))


def call_target(section: str, config: Mapping[str, Any], *arguments: object) -> Any:
    """Call a section's ``_target_`` with ``arguments`` and the section's other keys."""
    options = dict(config)
    function = get_method(options.pop("_target_"))
    signature = inspect.signature(function)
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for key in _NEWER_METHOD_KEYS.keys() - signature.parameters.keys():
            if key in options and options[key] == _NEWER_METHOD_KEYS[key]:
                del options[key]
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"{section}: {error}. Check the keys under {section}.") from error
    return function(*arguments, **options)


def uses_method(config: Config, package: str) -> bool:
    """Whether the config's fitting method is from this subpackage of ``mtnet.fitting``, such as "linear"."""
    return str(config["method"].get("_target_")).startswith(f"mtnet.fitting.{package}.")


def read_flag(config: Config, key: str) -> bool:
    """The value of a key that must be true or false. It is false in configs from before the key existed."""
    if not isinstance(value := config.get(key, False), bool):
        raise InputError(f"{key} must be true or false; got {value!r}.")
    return value


def key_of(override: str) -> str:
    """The key that an override sets, adds (+) or deletes (~)."""
    return override.partition("=")[0].lstrip("+~")


def quote_text_values(override: str) -> str:
    """Quote the names and paths that Hydra would read as numbers, such as 007 or 2024_01_05."""
    key, equals, value = override.partition("=")
    is_function_call = re.match(r"(?!choice)\w+\(", value)
    if key_of(key) not in _TEXT_KEYS or value.lower() == "null" or is_function_call:
        return override

    def quoted(item: re.Match[str]) -> str:
        text = item[0].strip()
        # Among the values of a sweep, null is still no value.
        if item[0] == "null" and not value.startswith("["):
            return "null"
        # Hydra would take the two backslashes that begin a Windows network path for one.
        if re.match(r"\\\\[^\\]", text) and "'" not in text:
            return "'" + re.sub(r"\\([ ,=:()\[\]{}])", r"\1", text).rstrip("\\") + "'"
        return f"'{text}'" if _NOT_TEXT.fullmatch(text) else item[0]

    return key + equals + _ITEM.sub(quoted, value)


def _compose(overrides: Sequence[str]) -> DictConfig:
    # Hydra keeps one global instance, which may belong to the caller's own application.
    outer, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
            return compose("config", list(overrides))
    finally:
        GlobalHydra.instance().hydra = outer


def _require_known_keys(config: Config, overrides: Sequence[str]) -> None:
    """Refuse an override of a key that ``config`` lacks, and list the keys that its section has."""
    for key in (override.partition("=")[0] for override in overrides):
        if key.startswith(("+", "~", "hydra")):
            continue
        section, prefix = config, ""
        for part in key.split("."):
            if part not in section:
                choices = [] if prefix else ["experiment"]
                choices += [prefix + name for name in section if not name.startswith("_")]
                raise InputError(f"Unknown key {key!r}. Choose from: {', '.join(choices)}.")
            section, prefix = section[part], f"{prefix}{part}."
            if not isinstance(section, dict):
                break


def _warn_of_unused(overrides: Sequence[str], config: Config) -> None:
    """Warn of each override that the run will not read."""
    added = [item for item in overrides if item.startswith("+") and not (CONFIG_DIR / key_of(item)).is_dir()]
    top_level = [item for item in overrides if "." not in key_of(item) and "${" not in item]
    # The keys that mtnet reads are those of the config without any that the user added.
    standard = compose_config([item for item in top_level if item not in added]) if added else config
    data = config["data"]
    for key in dict.fromkeys(key_of(item) for item in overrides if not item.startswith("~")):
        first, second, *_ = *key.split("."), None
        is_standard = second in (*standard["data"], None) if first == "data" else first in standard
        is_interpolated = any(f"${{{first}" in item for item in overrides)
        if not (is_standard or is_interpolated or first == "experiment" or key.startswith("hydra")):
            meant = [f"{name}.{key}" for name in ("trainer", "method", "model") if key in standard[name]]
            warn(f"{key} is no setting of mtnet, so it has no effect.{f' Use {meant[0]}.' if meant else ''}")
        elif key.startswith("data.simulation.") and (data["path"] or data.get("critical_speeds")):
            warn(f"{key} has no effect, since the data come from a file.")
        elif "critical_speeds" in data and key in _KEYS_UNUSED_BY_IMAGING:
            warn(f"{key} has no effect on a fit to imaging profiles.")
    if config["resume"] and config["overwrite"]:
        warn("With resume=true, overwrite=true has no effect: a run in run_dir goes on.")
