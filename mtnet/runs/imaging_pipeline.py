"""``experiment=rasch2013``: from imaging tables to a population's receptive field."""

import base64
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from mtnet._files import write_csv
from mtnet._text import format_table
from mtnet.errors import InputError, require_count, warn
from mtnet.fitting.context import FitContext
from mtnet.fitting.hardware.placement import Placement, without_lightning
from mtnet.fitting.hardware.threads import thread_policy
from mtnet.fitting.monitor import FitMonitor, require_one_process
from mtnet.imaging.figures import draw_eccentricity, draw_landscape, draw_profiles
from mtnet.imaging.fit import LANDSCAPE_FREQUENCIES, ProfileFit, infer_spatial_frequency
from mtnet.imaging.tables import ProfileTable, checked_radius, read_critical_speeds, read_profiles
from mtnet.layers.formulas.population import UNITS
from mtnet.models import Cascade
from mtnet.models.checkpoint import load
from mtnet.models.rasch import population_of
from mtnet.report.page import write_page
from mtnet.runs.config import Config, call_target
from mtnet.runs.folder import claim_folder, write_metrics

_EVALUATIONS_PER_EPOCH = 50
_UNITS = UNITS | {"preferred_speed": "deg/s", "critical_speed": "deg/s"}
Columns = dict[str, np.ndarray]


def fit_population(config: Config) -> Cascade:
    """Fit the profiles, infer spatial frequency from the critical speeds, and fill the run's folder."""
    with thread_policy(config.get("threads", "auto")):
        return _fit_population(config)


def _fit_population(config: Config) -> Cascade:
    """Fit the population model to the config's imaging profiles, and fill the run's folder."""
    require_count("seed", config["seed"], least=0)
    require_count("trainer.max_epochs", config["trainer"]["max_epochs"], least=0)
    model, computed_on = _starting_model(config), _on_the_cpu(config)
    table, speeds, radius, simulated = _read_data(config["data"])
    arrays = [*([table.conditions, table.orientation, table.response] if table else []), *speeds.values()]
    fingerprint = hashlib.sha256(repr(radius).encode() + b"".join(a.tobytes() for a in arrays)).hexdigest()
    folder = claim_folder(config, fingerprint)
    fit: ProfileFit | None = None
    if table:
        evaluations = config["trainer"]["max_epochs"] * _EVALUATIONS_PER_EPOCH
        context = FitContext(folder, resume=config["resume"])
        options = {"seed": config["seed"], "max_evaluations": evaluations, "context": context}
        fit = call_target("method", config["method"] | options, model, table)
    if speeds:
        speeds |= infer_spatial_frequency(model, speeds, radius, fit.estimates if fit else {})
    values = {name: model.physiology()[f"population.{name}"].item() for name in UNITS}
    model.about = {
        "experiment": config["name"],
        "simulated": simulated,
        "data_fingerprint": fingerprint,
        **computed_on,
        "dot_radius": radius,
        "parameters": values,
        "estimates": {name: item._asdict() for name, item in fit.estimates.items()} if fit else {},
        "eccentricity": {name: column.tolist() for name, column in speeds.items()},
    }
    notes, tables = _notes(table, fit, radius, simulated), _tables(values, fit, speeds)
    if folder:
        _save(folder, model, fit)
        if config["report"]:
            figures = {"Spatial frequency across eccentricity": draw_eccentricity(speeds)} if speeds else {}
            if table and fit:
                landscape = draw_landscape(fit, values["spatial_frequency"], values["temporal_frequency"])
                figures = {"Profiles": draw_profiles(table, fit), "Goodness of fit": landscape} | figures
            pictures = {description: _as_png(figure) for description, figure in figures.items()}
            write_page(folder, "profiles.html", notes=notes, tables=tables, pictures=pictures)
    if config["progress"]:
        files = [f"The run's files are in {folder}"] if folder else []
        print("\n".join(notes), *("\n".join(format_table(rows)) for rows in tables), *files, sep="\n\n")
    return model


def _on_the_cpu(config: Config) -> dict[str, Any]:
    """Say that no GPU is used and why, and return the hardware's description for ``model.about``."""
    trainer, name = config["trainer"], "The fit of imaging profiles"
    context = FitContext(trainer=trainer, progress=config["progress"])
    require_one_process(context, name)
    reason = ": five parameters and a search for roots leave a GPU nothing to do"
    if without_lightning(trainer, name, "64-true").device.type != "cpu" and trainer["accelerator"] != "auto":
        warn(f"{name} runs on the CPU{reason}.")
    return FitMonitor(context).announce(Placement(precision="64-true"), reason)


def _starting_model(config: Config) -> Cascade:
    if config["init_from"] is None:
        model = call_target("model", config["model"])
    else:
        model = load(config["init_from"]).requires_grad_()
        population_of(model)
    if config.get("stage_edits"):
        raise InputError(
            "stage_edits cannot be used here: imaging profiles are fitted by the population filter's own "
            "formula, which no other stage takes part in. Leave it out."
        )
    if config.get("ensemble", 1) != 1:
        raise InputError(
            "ensemble cannot be used here: imaging profiles are fitted from method.starts starts, of which "
            "the best is kept. Leave it out."
        )
    model.freeze(config["freeze"])
    return model


def _read_data(data: Config) -> tuple[ProfileTable | None, Columns, float, bool]:
    """The profiles, the critical speeds, the dots' radius, and whether all this is simulated."""
    for key in ("path", "critical_speeds"):
        if not isinstance(data[key], str | None):
            raise InputError(f"data.{key} takes the path of one table; got {data[key]!r}.")
    if data["path"] is None and data["critical_speeds"] is None:
        radius = {} if data["dot_radius"] is None else {"dot_radius": data["dot_radius"]}
        cortex = call_target("data.simulation", data["simulation"] | radius)
        return cortex.profiles(), cortex.critical_speeds(), cortex.dot_radius, True
    table = read_profiles(data["path"], data["dot_radius"]) if data["path"] else None
    if table and not data["critical_speeds"]:
        return table, {}, table.dot_radius, False
    speeds = read_critical_speeds(data["critical_speeds"])
    return table, speeds, checked_radius(data["dot_radius"], data["critical_speeds"]), False


def _notes(table: ProfileTable | None, fit: ProfileFit | None, radius: float, simulated: bool) -> list[str]:
    notes = ["SIMULATED data, made with the model that is fitted."] if simulated else []
    if table and fit:
        notes += [
            f"Fitted to {len(table.conditions)} profiles of {table.kind}: r = {fit.correlation:.3f}.",
            "An interval ends where 1 - r has risen by 5% with the other parameters held; * is at a bound.",
        ]
    stimulus = f"dots of radius {radius:g} deg" if radius else "white noise"
    return [*notes, f"Critical speeds are for {stimulus}."]


def _tables(values: dict[str, float], fit: ProfileFit | None, speeds: Columns) -> list[list[list[str]]]:
    estimates = fit.estimates if fit else {}
    parameters = [["quantity", "value", "interval", "unit"]]
    for name, unit in _UNITS.items():
        if name in estimates:
            value, low, high, at_bound = estimates[name]
            parameters.append([name, f"{value:.3g}", _interval(low, high) + "*" * at_bound, unit])
        elif name in values:
            parameters.append([name, f"{values[name]:.3g}", "held", unit])
    rows = [["eccentricity (deg)", "critical speed (deg/s)", "spatial frequency (cycles/deg)", "interval"]]
    for eccentricity, speed, _, _, frequency, low, high in zip(*speeds.values(), strict=True):
        rows.append([f"{eccentricity:.3g}", f"{speed:.3g}", f"{frequency:.3g}", _interval(low, high)])
    return [parameters, rows] if speeds else [parameters]


def _as_png(figure: Figure) -> str:
    """Return the figure as a PNG in base64."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return base64.b64encode(picture.getvalue()).decode()


def _interval(low: float, high: float) -> str:
    return f"{low:.3g} to {high:.3g}" if np.isfinite([low, high]).any() else "-"


def _save(folder: Path, model: Cascade, fit: ProfileFit | None) -> None:
    for name in ("best.ckpt", "last.ckpt"):
        model.save(folder / name)
    scores: dict[str, Any] = dict(model.about["parameters"])
    if fit:
        scores |= {"r": fit.correlation} | {name: item.value for name, item in fit.estimates.items()}
        grids = *np.meshgrid(LANDSCAPE_FREQUENCIES, LANDSCAPE_FREQUENCIES), fit.landscape()
        rows = np.column_stack([grid.ravel() for grid in grids]).tolist()
        write_csv(folder / "landscape.csv", ("spatial_frequency", "temporal_frequency", "r"), rows)
    with SummaryWriter(str(folder)) as board:
        for name, value in scores.items():
            board.add_scalar(f"parameters/{name}", value, 0)
    write_metrics(folder, model.about | {"scores": [scores]})
