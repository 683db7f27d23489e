"""The config's ``stage_edits``: stages inserted, replaced or removed in whatever model was built."""

import inspect
from collections.abc import Mapping
from typing import Any

from hydra.utils import get_class

from mtnet.errors import InputError
from mtnet.layers import Stage
from mtnet.models import Cascade

_FORMS = (
    "{insert:NAME,after:NAME,stage:{_target_:MODULE.CLASS}} (or before:), "
    "{replace:NAME,stage:{_target_:MODULE.CLASS}} or {remove:NAME}"
)


def apply_stage_edits(model: Cascade, edits: Any) -> None:
    """Make each edit in turn. A stage that takes ``neurons`` is given the model's number."""
    if not isinstance(edits, list):
        raise InputError(f"stage_edits must be a list of {_FORMS}; got {edits!r}.")
    for index, edit in enumerate(edits):
        keys = set(edit) if isinstance(edit, Mapping) else set()
        try:
            if keys == {"remove"}:
                model.remove(edit["remove"])
            elif keys == {"replace", "stage"}:
                model.replace(edit["replace"], _stage(edit["stage"], model))
            elif keys - {"before", "after"} == {"insert", "stage"}:
                place = {side: edit.get(side) for side in ("before", "after")}
                model.insert(edit["insert"], _stage(edit["stage"], model), **place)
            else:
                raise InputError(f"Write {_FORMS}; got {edit!r}.")
        except InputError as error:
            raise InputError(f"stage_edits[{index}]: {error}") from error


def _stage(section: Any, model: Cascade) -> Stage:
    options = dict(section) if isinstance(section, Mapping) else {}
    target = options.pop("_target_", None)
    try:
        kind = get_class(target) if isinstance(target, str) else object
    except (ImportError, ValueError) as error:
        raise InputError(
            f"cannot find the class {target!r}. Name its module with --import MODULE."
        ) from error
    if not issubclass(kind, Stage):
        raise InputError(f"stage._target_ must name a subclass of mtnet.layers.Stage; got {target!r}.")
    if "neurons" in inspect.signature(kind.__init__).parameters:
        options.setdefault("neurons", len(model.neurons))
    try:
        return kind(**options)
    except TypeError as error:
        raise InputError(f"{error}. Check the keys under stage.") from error
