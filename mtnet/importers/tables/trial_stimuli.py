"""The gratings or dots that a table's columns describe."""

import numpy as np

from mtnet._text import join_names, pluralize
from mtnet.errors import InputError, require_choice
from mtnet.importers.messages import AmbiguousInputError
from mtnet.importers.names import name_key, split_words
from mtnet.importers.tables.codes import BLANK_LABELS
from mtnet.importers.tables.columns import TrialColumns, is_psychopy
from mtnet.importers.tables.headers import GRATING_FREQUENCIES
from mtnet.importers.tables.neurons import is_metadata
from mtnet.importers.tables.sheets import is_number
from mtnet.stimuli import Dots, Gratings

_ZERO_DIRECTIONS = {"right": 0, "up": 90, "left": 180, "down": 270}
_EYES = {
    **dict.fromkeys(["both", "b", "binocular", "binoc", "bino", "ou"], "both"),
    **dict.fromkeys(["left", "l", "lefteye", "le", "os"], "left"),
    **dict.fromkeys(["right", "r", "righteye", "re", "od"], "right"),
}
_CORRELATIONS = {"correlated": 1.0, "uncorrelated": 0.0, "anticorrelated": -1.0}
_ANGLE_WORDS = {"angle", "angles", "heading", "headings", "deg", "dir", "direction", "ori"}
_DOT_FIELDS = ("radius", "disparity", "correlation", "coherence", "density")
# The values of a field that the other kind of stimulus can do without.
_NEUTRAL = {"disparity": 0, "correlation": 1, "coherence": 1}


def stimulus_from(columns: TrialColumns, duration: np.ndarray) -> Gratings | Dots:
    """Return the stimulus of each row: gratings if the table gives a frequency, and otherwise dots."""
    labels = np.array([name_key(text) for text in columns.texts("condition")], dtype=object)
    labels = np.where(columns.codes.controls == "", labels, columns.codes.controls)
    is_gratings = "spatial_frequency" in columns or "temporal_frequency" in columns
    fields = _grating_fields(columns, labels) if is_gratings else _dot_fields(columns, labels)
    try:
        stimulus = (Gratings if is_gratings else Dots)(duration=duration, **fields)
    except InputError as error:
        first = columns.sheet.rows[0].line
        raise InputError(
            f"{columns.source}: {error} (Trial 0 is {columns.sheet.row_word} {first}.)"
        ) from error
    if not stimulus.present.any():
        raise InputError(f"{columns.source}: every trial is blank. Check the stimulus columns.")
    _require_labels_explained(columns, stimulus, labels)
    return stimulus


def duration_from(columns: TrialColumns) -> np.ndarray | None:
    """Each trial's seconds, from its duration or else its onset and offset; ``None`` if not given."""
    if "duration" in columns:
        field, duration = "duration", columns.values("duration")
    elif "onset" in columns and "offset" in columns:
        field, duration = "offset", np.round(columns.values("offset") - columns.values("onset"), 9)
        labelled = all(
            name in columns.units or columns.headers[columns.found[name, None]].unit
            for name in ("onset", "offset")
        )
        if not labelled and (duration > 10).any():
            raise AmbiguousInputError(
                f"{columns.source}: trials last up to {np.nanmax(duration):g}, which may be "
                "milliseconds. Say --unit onset=ms offset=ms, or --unit onset=s offset=s.",
                guess=("--unit", "onset=ms", "offset=ms"),
            )
    else:
        return None
    columns.require(duration > 0, field, "but a trial must last a positive time")
    return duration


def _grating_fields(columns: TrialColumns, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Return the arguments of ``Gratings``, each (rows, components). ``labels`` are the conditions."""
    for field in _DOT_FIELDS:
        neutral = _NEUTRAL.get(field, 0)
        if field in columns and (np.nan_to_num(columns.values(field), nan=neutral) != neutral).any():
            title = columns.titles[columns.found[field, None]]
            raise InputError(
                f"{columns.source}: gratings have no {field}. Give dots a table of their own, "
                f"or leave the column out with --ignore {title!r}."
            )
    if "contrast" not in columns and len(columns.components) == 1:
        columns.notes.append("ASSUMED: contrast is 1 (--set contrast=VALUE).")
    parts = [_grating(columns, component, labels) for component in columns.components]
    return {field: np.stack([part[field] for part in parts], axis=1) for field in parts[0]}


def _grating(columns: TrialColumns, component: int | None, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Return the fields of one component, each (rows,)."""
    fields = {name: columns.values(name, component) for name in GRATING_FREQUENCIES}
    absent = [name for name in fields if columns.index(name, component) is None]
    if absent == ["temporal_frequency"] and "speed" in columns:
        fields["temporal_frequency"] = columns.values("speed", component) * fields["spatial_frequency"]
    elif absent:
        raise _missing_field_error(columns, absent[0], component)
    if columns.index("contrast", component) is None and len(columns.components) > 1:
        raise _missing_field_error(columns, "contrast", component)
    fields = _with_common_fields(columns, fields, component, labels)
    return fields | {"phase": columns.values("phase", component)}


def _dot_fields(columns: TrialColumns, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Return the arguments of ``Dots``, each (rows,). ``labels`` are the rows' conditions."""
    source = columns.source
    if "speed" not in columns:
        raise AmbiguousInputError(
            f"{source} gives neither sf and tf (gratings) nor speed (dots); its headers are "
            f"{join_names(columns.titles)}. Map one with --column speed=HEADER, or give values with "
            "--set speed=VALUE or --set sf=VALUE tf=VALUE.",
            guess=("--set", "speed=10"),
        )
    if len(columns.components) > 1:
        raise InputError(f"{source}: dots have one direction and speed a trial. For gratings give sf and tf.")
    component = columns.components[0]
    fields = _with_common_fields(columns, {"speed": columns.values("speed", component)}, component, labels)
    shown = (fields["contrast"] > 0) & ~np.isnan(fields["direction"] + fields["speed"])
    fields |= {name: columns.values(name) for name in _DOT_FIELDS if name in columns}
    pairs = zip(labels, fields.get("correlation", np.ones(len(columns))), strict=True)
    fields["correlation"] = np.array([_CORRELATIONS.get(label, value) for label, value in pairs])
    for name in ("radius", "coherence", "density"):
        if name in fields:
            columns.require(~np.isnan(fields[name]) | ~shown, name, "but these dots need a value")
    defaults = Dots(0, 0).columns()
    unstated = [
        name for name in ("radius", "density", "coherence", "contrast", "disparity") if name not in columns
    ]
    if unstated:
        values = ", ".join(f"{name} {defaults[name][0]:g}" for name in unstated)
        columns.notes.append(f"ASSUMED: dots have {values} (--set FIELD=VALUE).")
    return fields


def _with_common_fields(
    columns: TrialColumns, motion: dict[str, np.ndarray], component: int | None, labels: np.ndarray
) -> dict[str, np.ndarray]:
    """Add direction, contrast and eye to ``motion``, refusing a row that gives only part of a stimulus."""
    direction = _direction(columns, component)
    has_contrast = columns.index("contrast", component) is not None
    contrast = columns.values("contrast", component) if has_contrast else np.ones(len(columns))
    contrast[np.array([label.startswith(BLANK_LABELS) for label in labels])] = 0
    stated = {
        name: ~np.isnan(values)
        for name, values in ({"direction": direction, "contrast": contrast} | motion).items()
        if columns.index(name, component) not in (None, *columns.constants)
    }
    moves = np.logical_and.reduce([~np.isnan(values) for values in motion.values()])
    if "direction" in stated:
        advice = "though the row has a direction. Fill it in; a blank has no direction, or contrast 0"
        # A direction that all components share does not say that this one is there.
        if (("direction", component) in columns.found) or len(columns.components) == 1:
            for name in stated.keys() & motion.keys():
                columns.require(
                    stated[name] | ~(stated["direction"] & (contrast > 0)), name, advice, component
                )
        undirected = ~stated["direction"] & moves & (contrast > 0)
        if component == columns.components[0] and undirected.mean() >= 0.5:
            advice = (
                "as do most rows, which would be blank screens. Fill in merged cells; give blanks contrast 0"
            )
            columns.require(~undirected, "direction", advice, component)
        if len(columns.components) == 1 and undirected.any():
            columns.notes.append(
                f"ASSUMED: a row with no direction is a blank screen ({pluralize(undirected.sum(), 'row')}, "
                f"the first being {columns.sheet.row_word} {columns.sheet.rows[undirected.argmax()].line})."
            )
    shown = moves & ~np.isnan(direction) & (contrast > 0)
    eye = _eye(columns, component, labels, shown)
    return motion | {"direction": direction, "contrast": contrast, "eye": eye}


def _direction(columns: TrialColumns, component: int | None) -> np.ndarray:
    """Return a component's direction of motion in our convention, in degrees."""
    options, index = columns.options, columns.index("direction", component)
    if index is None:
        # A disparity series may lack a direction, unless an unknown column of numbers could be one.
        unknown = [other for other in columns.others if not is_metadata(columns.titles[other])]
        has_numbers = any(is_number(cell) for other in unknown for cell in set(columns.sheet.texts(other)))
        if "disparity" not in columns or has_numbers:
            raise _missing_field_error(columns, "direction", component)
        columns.notes.append(
            "ASSUMED: there is no direction column, so all motion is called 0 deg (rightward). Fitted "
            "directions are relative to the one shown, not to the screen (--set direction=DEGREES)."
        )
        return np.zeros(len(columns))
    require_choice("--zero-direction", options.zero_direction, _ZERO_DIRECTIONS)
    direction = columns.values("direction", component)
    if options.anticlockwise and options.clockwise:
        raise InputError("Give either --clockwise or --anticlockwise, not both.")
    # Directions of 0 and 180 deg are the same whichever way angles turn.
    is_unclear = not (options.clockwise or options.anticlockwise) and (np.nan_to_num(direction) % 180).any()
    is_grating = "spatial_frequency" in columns and index not in columns.constants
    # The Allen Institute's tables, which PsychoPy wrote, are named STIMULUS_presentations.
    if (
        is_unclear
        and is_grating
        and (is_psychopy(columns.sheet) or columns.source.endswith("_presentations"))
    ):
        raise AmbiguousInputError(
            f"{columns.source} seems to be PsychoPy's, whose grating angles turn clockwise; ours turn "
            "anticlockwise, so a mistake swaps up and down. Say --clockwise or --anticlockwise.",
            guess=("--clockwise",),
        )
    if component == columns.components[0]:
        turn = "clockwise" if options.clockwise else "anticlockwise"
        columns.notes.append(
            f"Read {columns.titles[index]!r} as the direction of motion: 0 moves "
            f"{options.zero_direction} and angles grow {turn} (--zero-direction, --clockwise)."
        )
        if np.isin([0, 360], direction).all():
            columns.notes.append(
                "ASSUMED: 360 deg is the same as 0 (if it marks blanks, --code direction:360=blank)."
            )
    if options.clockwise or options.zero_direction != "right":
        anticlockwise = -direction if options.clockwise else direction
        return (_ZERO_DIRECTIONS[options.zero_direction] + anticlockwise) % 360
    return direction


def _eye(columns: TrialColumns, component: int | None, labels: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Return "left", "right" or "both" for each row, from the eye column or else the condition labels."""
    if columns.index("eye", component) is not None:
        eyes = np.array([_EYES.get(name_key(text), "") for text in columns.texts("eye", component)])
        eyes = np.where(np.isin(columns.codes.controls, ["left", "right"]), labels, eyes).astype(str)
        columns.require((eyes != "") | ~shown, "eye", "but must be left, right or both", component)
        return np.where(eyes == "", "both", eyes)
    monocular = np.isin(labels, ["left", "right", "lefteye", "righteye"])
    # Without a sign that the experiment is binocular, "left" may as well be a direction or a choice.
    binocular = "disparity" in columns or any(
        label in _CORRELATIONS or "eye" in label or _EYES.get(label) == "both" for label in set(labels)
    )
    advice = "which may be an eye. Say --column eye=HEADER if it is, or else --ignore the column"
    columns.require(~monocular | binocular | (columns.codes.controls != ""), "condition", advice)
    if monocular.any() and component == columns.components[0]:
        columns.notes.append(
            f"Read left and right conditions as the eye that saw ({pluralize(monocular.sum(), 'row')})."
        )
    return np.where(monocular, [_EYES.get(label, "") for label in labels], "both")


def _require_labels_explained(columns: TrialColumns, stimulus: Gratings | Dots, labels: np.ndarray) -> None:
    """Refuse two condition labels with one stimulus, as they differ in something the model cannot see."""
    if "condition" not in columns:
        return
    shown = np.any(stimulus.present.reshape(len(stimulus), -1), axis=1)
    first_label: dict[int, str] = {}
    alike = [
        label.isdecimal() or not visible or first_label.setdefault(condition, label) == label
        for condition, label, visible in zip(stimulus.conditions()[1], labels, shown, strict=True)
    ]
    advice = "but the same stimulus had another label before. Divide the table, or --ignore the column"
    columns.require(np.array(alike), "condition", advice)


def _missing_field_error(columns: TrialColumns, field: str, component: int | None) -> InputError:
    """Return the error for a field without a column, with a guess for ``mtnet inspect``."""
    name = field if component is None else f"{field}_{component}"
    guess = "--set", f"{name}={int(field != 'direction')}"
    others = [columns.titles[index] for index in columns.others]
    if field == "direction" and (
        angles := [title for title in others if _ANGLE_WORDS & {*split_words(title)}]
    ):
        guess = "--column", f"{name}={angles[0]}"
    return AmbiguousInputError(
        f"{columns.source} has no {name} column; its headers are {join_names(columns.titles)}. "
        f"Map one with --column {name}=HEADER, or give the value with --set {name}=VALUE.",
        guess=guess,
    )
