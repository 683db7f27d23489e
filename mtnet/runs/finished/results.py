"""``mtnet.Report``: the report's tables, sentences and figures as Python objects."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from mtnet._files import PathLike
from mtnet._text import format_table, join_names, pluralize
from mtnet.analysis.filters.model_filters import Filters
from mtnet.data.predictions import length_unit_of, unit_of
from mtnet.data.recording import Recording
from mtnet.errors import InputError, require_choice
from mtnet.models import Cascade
from mtnet.report.export import plot_panel
from mtnet.report.later_results import load_ablation
from mtnet.report.neuron import neuron_pages
from mtnet.report.page import notices_of, population_table
from mtnet.report.panels.panel import Omitted, Panel
from mtnet.report.population import population_panels
from mtnet.report.sections.mechanisms import unit_of_quantity
from mtnet.report.table import Entry
from mtnet.runs.finished.reopen import DataSource, as_fitted, reopen
from mtnet.runs.scoring import score_run
from mtnet.runs.summary import VERDICT_HEADINGS

# Columns whose empty text means that there is nothing to say.
_TEXT_COLUMNS = ("neuron", "poor_fit", "extrapolated")


class Report:
    """What ``report.html`` shows of a fitted model, for a script or a notebook.

    Every neuron is scored and probed once, when the report is made. Each table is a list of dicts, one
    a row, which ``pandas.DataFrame`` takes as it is. A ``neuron`` is a name, or a position from 0.

    Args:
        model: from ``mtnet.fit`` or ``mtnet.load``.
        recording: the one that it was fitted to, which tells what is measured and what is extrapolated.

    Attributes:
        model: the model that is described.
        scores: a table with a row for each neuron and kind of stimulus; see ``mtnet.analysis.score``.
        notices: sentences that a reader must know of all the neurons' scores.
    """

    def __init__(self, model: Cascade, recording: Recording) -> None:
        if not (isinstance(model, Cascade) and isinstance(recording, Recording)):
            raise InputError(
                "Report takes a model and the Recording that it was fitted to. "
                "For a run's folder, use mtnet.Report.load(folder)."
            )
        self._fill(model, as_fitted(model, recording), [])

    @classmethod
    def load(cls, run: PathLike, data: DataSource = None) -> Self:
        """The report of a run's folder, with the verdicts of any ablations that were saved there.

        ``data``, a recording or its path, stands in for one that has moved or was never saved.
        """
        opened, report = reopen(run, data), cls.__new__(cls)
        report._fill(opened.model, opened.recording, load_ablation(opened.folder, opened.model))
        return report

    def table(self) -> list[dict[str, Any]]:
        """A row a neuron, with its scores and tuning: the columns of ``neurons.csv``.

        ``None`` is a value that the data do not support; ``describe`` says why. ``poor_fit`` says why a model
        should not be interpreted, and ``extrapolated`` names the columns that go beyond the stimuli shown.
        """
        header, rows = population_table(self._pages)
        return [
            {
                name: None if value == "" and name not in _TEXT_COLUMNS else value
                for name, value in zip(header, row, strict=True)
            }
            for row in rows
        ]

    def parameters(self) -> list[dict[str, Any]]:
        """A row for every number in ``model.physiology()``: its parameter, index, value and unit.

        ``fitted`` is false for one that was held fixed. A fitted one may still be unconstrained by the data.
        """
        quantities, length = self.model.quantities(), length_unit_of(self.model)
        return [
            {
                "parameter": name,
                "index": index,
                "value": float(value),
                "unit": unit_of_quantity(quantities[name], length, unit_of(self.model)),
                "fitted": quantities[name].raw.requires_grad,
            }
            for name, values in self.model.physiology().items()
            for index, value in np.ndenumerate(values)
        ]

    def describe(self, neuron: str | int) -> str:
        """The neuron's finding, why any measure is not given, and its fitted stages, a line each."""
        page = self._pages[self._column(neuron)]
        lines = [(page.verdict.capitalize(), doubt) for doubt in page.doubts]
        lines += [("Finding", " ".join(sentence for sentence, _ in page.finding)), ("Probes", page.probe)]
        withheld = [entry for entry in page.entries if entry.in_table and entry.reason and not entry.text]
        for reason in dict.fromkeys(entry.reason for entry in withheld):
            titles = ", ".join(entry.title for entry in withheld if entry.reason == reason)
            lines.append((titles, f"not given. {reason}"))
        lines += [*page.statements, ("Not tested", page.untested)]
        return "\n".join(f"{term}: {text}" for term, text in lines if text)

    def filters(self, neuron: str | int) -> Filters:
        """The linear, excitatory and suppressive filters of the neuron's whole model."""
        page = self._pages[self._column(neuron)]
        if page.filters is None:
            raise InputError(
                f"Neuron {page.name!r} has no filters: they need spikes during a movie, and a model whose "
                "rate depends on its pixels."
            )
        return page.filters

    def figures(self, neuron: str | int | None = None) -> dict[str, str]:
        """The name and caption of each figure that ``plot`` can draw of a neuron, or of the population."""
        return {name: f"{panel.title}. {panel.caption}" for name, panel in self._panels(neuron).items()}

    def plot(self, figure: str, neuron: str | int | None = None, axes: Axes | None = None) -> Axes:
        """Draw one figure, and return its matplotlib axes.

        The title says if the neuron is simulated or poorly fitted, or the figure extrapolated.

        Args:
            figure: a name from ``figures(neuron)``, such as "direction".
            neuron: left out for the population's figures.
            axes: where to draw; a new pyplot figure by default. "spectral" needs ``projection="3d"``.
        """
        panels = self._panels(neuron)
        page = None if neuron is None else self._pages[self._column(neuron)]
        if figure not in panels:
            parts = [part for section in page.sections.values() for part in section] if page else []
            reasons = [f"\n{part.title}: {part.reason}" for part in parts if isinstance(part, Omitted)]
            raise InputError(
                f"{f'Neuron {page.name!r}' if page else 'The population'} has no figure {figure!r}; "
                f"choose from {', '.join(panels) or 'none'}."
                + ("" if page else " For one neuron's figures, name the neuron too.")
                + (f" These were left out:{''.join(reasons)}" if reasons else "")
            )
        verdict = page.verdict if page and page.doubts else ""
        return plot_panel(panels[figure], axes, self._simulated, verdict=verdict)

    def __repr__(self) -> str:
        noun = "SIMULATED neuron" if self._simulated else "neuron"
        heading = f"Report on {pluralize(len(self._pages), noun)}, scored on {self.scores[0]['split']} data"
        columns = {
            entry.key: entry
            for page in self._pages
            for entry in page.entries
            if entry.text and entry.in_table
        }
        header = ["Neuron", *(entry.title for entry in columns.values())]
        rows = [["", *(entry.unit for entry in columns.values())]]
        rows += [[page.name, *(_entry_text(page.entry(key)) for key in columns)] for page in self._pages]
        is_extrapolated = any("†" in text for row in rows for text in row[1:])
        notes = ["† goes beyond the stimuli shown."] if is_extrapolated else []
        for verdict, wording in VERDICT_HEADINGS.items():
            if names := [page.name for page in self._pages if page.verdict == verdict]:
                notes.append(f"{wording}: {join_names(names)}")
        return "\n".join([heading, *format_table([header, *rows]), *notes, *self.notices])

    def _fill(self, model: Cascade, recording: Recording, ablation: Sequence[Mapping[str, Any]]) -> None:
        # The scores in the checkpoint would be stale if the model was edited after its fit.
        self.model, self.scores = model, score_run(model, recording)
        self.notices = notices_of(model, recording, self.scores)
        self._simulated = recording.simulated
        self._pages = neuron_pages(model, recording, self.scores, ablation)

    def _panels(self, neuron: str | int | None) -> dict[str, Panel]:
        if neuron is None:
            return {panel.key: panel for panel in population_panels(self._pages, self.scores)}
        return {panel.key: panel for panel in self._pages[self._column(neuron)].panels}

    def _column(self, neuron: str | int) -> int:
        names = self.model.neurons
        if isinstance(neuron, int | np.integer) and not isinstance(neuron, bool) and 0 <= neuron < len(names):
            return int(neuron)
        require_choice(f"neuron, unless it is a position from 0 to {len(names) - 1},", neuron, names)
        return names.index(str(neuron))


def _entry_text(entry: Entry | None) -> str:
    return entry.text + "†" * bool(entry.caution) if entry else "-"
