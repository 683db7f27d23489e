"""Everything on one neuron's page."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtnet._files import file_stem
from mtnet.analysis.filters.model_filters import Filters
from mtnet.analysis.filters.sensitivity import sample_clips
from mtnet.analysis.mechanisms import removable_mechanisms
from mtnet.analysis.scores.expected import in_rate_units
from mtnet.analysis.scores.held_out import score_fit
from mtnet.analysis.tuning.pattern import PatternIndex
from mtnet.analysis.tuning.posterior import physiology_from_movies
from mtnet.analysis.tuning.probes import in_own_units, probe_each
from mtnet.analysis.tuning.selectivity import SIGNIFICANCE
from mtnet.analysis.tuning.stimulus_range import joined_trials
from mtnet.data.predictions import unit_of
from mtnet.data.recording import Recording
from mtnet.layers.signals import Input
from mtnet.models import Cascade
from mtnet.models.subset import own_stages
from mtnet.report.conditions import condition_entries, condition_panels, condition_statements, on_screen
from mtnet.report.panels.eyes import eye_panels
from mtnet.report.panels.field import Extent
from mtnet.report.panels.panel import Omitted, Panel
from mtnet.report.panels.plaids import plaid_panels
from mtnet.report.panels.responses import Responses
from mtnet.report.panels.tuning import tuning_panels
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.quality import POOR, UNJUDGED, doubts_about, verdict_of
from mtnet.report.sections.finding import class_statements, finding, probe_sentence
from mtnet.report.sections.mechanisms import Evidence, Parameter, parameters, statements
from mtnet.report.sections.physiology import PhysiologyEntries, orientation_p
from mtnet.report.sections.receptive_field import ReceptiveField, ReceptiveFields
from mtnet.report.table import Entry, number_entry, score_entries, with_cross_validation, word_entry
from mtnet.simulation.truth import true_responders

_SAMPLE_TRIALS = 64
# By verdict: why nothing is read from the model.
_DOUBTS = {POOR: "it is fitted too poorly", UNJUDGED: "too little was held out to judge its fit"}


@dataclass
class NeuronPage:
    """What the report says of one neuron.

    Attributes:
        stem: names its files.
        doubts: why its model should not be interpreted.
        finding: the opening sentences, each with the key of the panel that backs it, or "".
        probe: a sentence that names the stimuli behind ``cells``.
        statements: (term, sentence) for the fitted stages.
        untested: one line for all the mechanisms that no refit has tested.
    """

    name: str
    stem: str
    doubts: list[str]
    entries: list[Entry]
    sections: dict[str, list[Panel | Omitted]]
    statements: list[tuple[str, str]] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    pattern: PatternIndex | None = None
    extent: Extent | None = None
    finding: list[tuple[str, str]] = field(default_factory=list)
    probe: str = ""
    untested: str = ""
    filters: Filters | None = None

    @property
    def verdict(self) -> str:
        """Whether its fit is usable, poor, or has too little held out to be judged."""
        return verdict_of(self.doubts)

    def entry(self, key: str) -> Entry | None:
        """Its entry in a column of the population table, if it has a value there."""
        return next((cell for cell in self.entries if cell.key == key and cell.text), None)

    cell = entry

    @property
    def cells(self) -> list[Entry]:
        return self.entries

    @property
    def panels(self) -> list[Panel]:
        return [panel for section in self.sections.values() for panel in section if isinstance(panel, Panel)]


def scores_of(model: Cascade, recording: Recording) -> list[dict]:
    """The run's own scores, if it has all of them; otherwise those of the data that are most held out."""
    saved = model.about.get("scores")
    return saved if saved and "p_value" in saved[0] else score_fit(model, recording)


def neuron_pages(
    model: Cascade, recording: Recording, scores: list[dict], ablation: Sequence[Mapping[str, Any]] = ()
) -> Iterator[NeuronPage]:
    """One page for each neuron of the model, whose columns are the recording's."""
    responses, rows = Responses(model, recording, scores[0]["split"]), defaultdict(list)
    for row in with_cross_validation(scores, model):
        rows[row["neuron"]].append(row)
    blocks = in_rate_units(model, recording.blocks)
    tables = {kind: block for kind in ("gratings", "dots") if (block := joined_trials(blocks, kind))}
    spikes, rates = recording.totals("train")[0], recording.mean_rates("train", "validation")
    length = "pixel" if model.geometry and not model.geometry.pixels_per_degree else "deg"
    scaled, fields, truths = (
        in_own_units(model),
        ReceptiveFields(model, recording),
        true_responders(recording),
    )
    sharing = len(model.neurons) if model.chain()[0].chain_of(0) is None else 1
    circuits = {row["neuron"]: row for row in model.about.get("binocular", [])}
    removable, splits = removable_mechanisms(model, recording), [block.split for block in recording.blocks]
    shown, sample = None, None
    for column, (single, probe) in enumerate(probe_each(model, recording)):
        name = model.neurons[column]
        rate = number_entry("mean_rate", "Mean rate", "spikes/s", rates[column], ".1f")
        cells = [rate] * (not recording.blocks[0].continuous) + score_entries(rows[name])
        fit = [*(responses.panel(column, row) for row in rows[name]), *condition_panels(model, column)]
        page = NeuronPage(name, file_stem(column, name), doubts_about(rows[name]), cells, {"Fit": [*fit]})
        page.entries += condition_entries(model, column)
        if not spikes[column]:
            page.doubts = ["It has no spikes in the training data, so there is no model of it to show."]
            yield page
            continue
        trials = {kind: block.with_columns([column]) for kind, block in tables.items()}
        # A model that could not be cut down to one neuron ends in a stage that picks its column.
        parts = own_stages(scaled, column) if "one_neuron" in single.stages else single
        neuron = ProbedNeuron(single, parts, probe, trials, length, unit_of(model), truths.get(name))
        _describe(page, neuron, fields.describe(column, neuron, probe.field, poor=bool(page.doubts)))
        page.extent = page.extent and on_screen(page.extent, model, column)

        if probe.shown is not shown:
            shown, sample = probe.shown, _sample(neuron)
        refits = {row["stage"]: row for row in ablation if row["neuron"] == name}
        evidence = Evidence(removable, refits, splits, _DOUBTS.get(page.verdict, ""))
        stages, page.untested = statements(neuron, sample, sharing, circuits.get(name, {}), evidence)
        page.statements += [*stages, *condition_statements(model, column, length)]
        yield page


def _describe(page: NeuronPage, neuron: ProbedNeuron, receptive_field: ReceptiveField) -> None:
    """Fill in the page's measures, figures and finding."""
    unusable = f"Nothing is read from its model, since {_DOUBTS[page.verdict]}." if page.doubts else ""
    worth_drawing = neuron.direction_selective and not page.doubts
    from_movies = physiology_from_movies(neuron.model, neuron.probe) if worth_drawing else None
    page.entries += PhysiologyEntries(neuron, from_movies, unusable).entries()
    page.entries += _filter_entries(neuron, receptive_field, unusable)
    page.sections |= receptive_field.sections | {
        "Tuning": [*tuning_panels(neuron, interpret=not page.doubts), *plaid_panels(neuron)],
        "The two eyes": [*eye_panels(neuron)],
    }
    page.parameters, page.pattern = parameters(neuron), neuron.pattern
    page.extent, page.filters = receptive_field.extent, receptive_field.filters
    if not page.doubts:
        given = {cell.key: cell for cell in page.entries if cell.text}
        filters = receptive_field.sentence, receptive_field.figure
        page.finding = finding(neuron, given, filters, [panel.key for panel in page.panels])
        page.probe = probe_sentence(neuron)
        page.statements += class_statements(neuron, given)


def _filter_entries(neuron: ProbedNeuron, found: ReceptiveField, unusable: str) -> list[Entry]:
    # Retinal and LGN cells follow a grating's phase too.
    unoriented = len(neuron.probe.directions) > 2 and not orientation_p(neuron) < SIGNIFICANCE
    no_type = "Simple and complex are kinds of oriented cell." if found.polarity and unoriented else ""
    cells_and_reasons = [
        (word_entry("polarity", "Polarity", found.polarity), "No linear filter of one sign dominates."),
        (
            number_entry("f1_f0", "F1/F0", "", found.f1_f0, ".2f"),
            "This model cannot follow a grating's phase.",
        ),
        (
            word_entry("cell_type", "Type", None if no_type else found.cell_type),
            no_type or "F1/F0 and the linear filter do not agree on one.",
        ),
        (number_entry("lag", "Lag", "ms", None if unusable else found.lag_ms, ".0f"), ""),
    ]
    no_field = "No pixel changes the model's rate." if neuron.probe.shown.movies else "No movie was shown."
    general = unusable or ("" if neuron.probe.field else no_field)
    return [cell if cell.text else cell._replace(reason=general or own) for cell, own in cells_and_reasons]


def _sample(neuron: ProbedNeuron) -> Input | None:
    """A little of what the neuron was shown."""
    shown = neuron.probe.shown
    if shown.movies:
        return sample_clips(neuron.model, shown.movies)
    trials = shown.gratings or shown.dots
    return trials and trials[np.linspace(0, len(trials) - 1, _SAMPLE_TRIALS).astype(int)]
