"""Everything on one neuron's page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtnet._files import file_stem
from mtnet.analysis.comparison import removable_mechanisms
from mtnet.analysis.filters.model_filters import Filters
from mtnet.analysis.filters.sensitivity import sample_clips
from mtnet.analysis.scores.expected import in_rate_units
from mtnet.analysis.scores.held_out import score_fit
from mtnet.analysis.scores.quality import POOR, UNJUDGED, doubts_about, verdict_of
from mtnet.analysis.tuning.pattern import PatternIndex
from mtnet.analysis.tuning.posterior import physiology_from_movies
from mtnet.analysis.tuning.probes import probe_each, with_known_scale
from mtnet.analysis.tuning.stimulus_range import concatenate_trials
from mtnet.data.predictions import unit_of
from mtnet.data.recording import Recording
from mtnet.errors import warnings_ignored
from mtnet.layers.signals import Input
from mtnet.models import Cascade
from mtnet.models.subset import single_neuron_stages
from mtnet.report.conditions import (
    condition_entries,
    condition_panels,
    condition_statements,
    on_screen,
    rising_with_rate,
)
from mtnet.report.panels.eyes import eye_panels
from mtnet.report.panels.field import Extent
from mtnet.report.panels.panel import Omitted, Panel
from mtnet.report.panels.plaids import plaid_panels
from mtnet.report.panels.responses import ResponsePanels
from mtnet.report.panels.tuning import tuning_panels
from mtnet.report.probed_neuron import ProbedNeuron
from mtnet.report.sections.finding import class_statements, opening_sentences, probe_sentence
from mtnet.report.sections.mechanisms import Evidence, Parameter, parameter_rows, stage_statements
from mtnet.report.sections.physiology import PhysiologyEntries
from mtnet.report.sections.receptive_field import ReceptiveField, ReceptiveFields
from mtnet.report.table import Entry, number_entry, score_entries
from mtnet.simulation.truth import true_responders

_SAMPLE_TRIALS = 64
# By verdict: why nothing is read from the model.
_DOUBTS = {POOR: "it is fitted too poorly", UNJUDGED: "too little was held out to judge its fit"}


@dataclass
class NeuronPage:
    """What the report says of one neuron.

    Attributes:
        stem: begins the names of its files.
        doubts: why its model should not be interpreted.
        entries, sections: its row of the population table, and its figures by heading.
        pattern, extent: its points in the population's figures of pattern cells and of receptive fields.
        finding: the opening sentences, each with the key of the panel that backs it, or "".
        probe: a sentence that names the stimuli behind ``entries``.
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
        return next((entry for entry in self.entries if entry.key == key and entry.text), None)

    @property
    def panels(self) -> list[Panel]:
        return [panel for section in self.sections.values() for panel in section if isinstance(panel, Panel)]


def scores_of(model: Cascade, recording: Recording) -> list[dict]:
    """Return the scores that the run saved, or score the model again if they lack a p-value."""
    saved = model.about.get("scores")
    if not saved or "p_value" not in saved[0]:
        return score_fit(model, recording)
    # Released runs kept their cross-validated scores apart from the others.
    cross_validated = {
        (row["neuron"], row["stimulus"]): {f"cross_validated_{key}": row[key] for key in ("r", "r_error")}
        for row in model.about.get("cross_validation", [])
    }
    return [row | cross_validated.get((row["neuron"], row["stimulus"]), {}) for row in saved]


def neuron_pages(
    model: Cascade, recording: Recording, scores: list[dict], ablation: Sequence[Mapping[str, Any]] = ()
) -> list[NeuronPage]:
    """Probe each neuron of the model, and return their pages. ``ablation`` holds the rows of ``ablate``."""
    # Some models warn of stimuli beyond those that they were fitted to, which the pages mark themselves.
    with warnings_ignored():
        pages = _pages_with_scores(model, recording, scores)
        receptive_fields = ReceptiveFields(model, rising_with_rate(model, recording))
        removable = removable_mechanisms(model, recording)
        splits, spikes = [block.split for block in recording.blocks], recording.totals("train")[0]
        shown, sample = None, None
        for column, (page, neuron) in enumerate(zip(pages, _probed_neurons(model, recording), strict=True)):
            if not spikes[column]:
                page.doubts = ["It has no spikes in the training data, so there is no model of it to show."]
                continue
            _add_physiology(page, neuron, receptive_fields.describe(column, neuron, bool(page.doubts)))
            page.extent = page.extent and on_screen(page.extent, model, column)
            if neuron.probe.shown is not shown:  # Neurons that saw the same stimuli share a sample.
                shown, sample = neuron.probe.shown, _sample_stimuli(neuron)
            refits = {row["stage"]: row for row in ablation if row["neuron"] == page.name}
            evidence = Evidence(removable, refits, splits, _DOUBTS.get(page.verdict, ""))
            page.statements += stage_statements(model, page.name, neuron, sample, evidence)
            page.statements += condition_statements(model, column, neuron.length)
            page.untested = evidence.untested_line()
    return pages


def _pages_with_scores(model: Cascade, recording: Recording, scores: list[dict]) -> list[NeuronPage]:
    """Begin each neuron's page with what needs no probing: its scores and the figures of its fit."""
    responses = ResponsePanels(model, recording, scores[0]["split"])
    rates = recording.mean_rates("train", "validation")
    pages = []
    for column, name in enumerate(model.neurons):
        rows = [row for row in scores if row["neuron"] == name]
        entries = score_entries(rows) + condition_entries(model, column)
        if not recording.blocks[0].continuous:
            entries.insert(0, number_entry("mean_rate", "Mean rate", "spikes/s", rates[column], ".1f"))
        fit = [*(responses.panel(column, row) for row in rows), *condition_panels(model, column)]
        pages.append(NeuronPage(name, file_stem(column, name), doubts_about(rows), entries, {"Fit": [*fit]}))
    return pages


def _probed_neurons(model: Cascade, recording: Recording) -> Iterator[ProbedNeuron]:
    blocks = in_rate_units(model, recording.blocks)
    scaled = with_known_scale(model)
    truths = true_responders(recording)
    tables = {kind: block for kind in ("gratings", "dots") if (block := concatenate_trials(blocks, kind))}
    length = "pixel" if model.geometry and not model.geometry.pixels_per_degree else "deg"
    for column, (single, probe) in enumerate(probe_each(model, rising_with_rate(model, recording))):
        trials = {kind: block.with_columns([column]) for kind, block in tables.items()}
        # A model that could not be cut down to one neuron ends in a stage that picks its column.
        stages = single_neuron_stages(scaled, column) if "one_neuron" in single.stages else single
        yield ProbedNeuron(
            single, stages, probe, trials, length, unit_of(model), truths.get(model.neurons[column])
        )


def _add_physiology(page: NeuronPage, neuron: ProbedNeuron, receptive_field: ReceptiveField) -> None:
    """Fill in the page's measures, figures and finding."""
    usable = not page.doubts
    unusable = "" if usable else f"Nothing is read from its model, since {_DOUBTS[page.verdict]}."
    posterior = None
    if usable and neuron.direction_selective:
        posterior = physiology_from_movies(neuron.model, neuron.probe)
    page.entries += PhysiologyEntries(neuron, posterior, unusable).entries()
    page.entries += receptive_field.entries(neuron, unusable)
    page.sections |= receptive_field.sections | {
        "Tuning": [*tuning_panels(neuron, usable), *plaid_panels(neuron)],
        "The two eyes": [*eye_panels(neuron)],
    }
    page.parameters, page.pattern = parameter_rows(neuron), neuron.pattern
    page.extent, page.filters = receptive_field.extent, receptive_field.filters
    if usable:
        given = {entry.key: entry for entry in page.entries if entry.text}
        page.finding = opening_sentences(
            neuron, given, receptive_field.sentence, [one.key for one in page.panels]
        )
        page.probe = probe_sentence(neuron)
        page.statements += class_statements(neuron, given)


def _sample_stimuli(neuron: ProbedNeuron) -> Input | None:
    """A few of the clips or trials that the neuron was shown, on which its stages describe themselves."""
    shown = neuron.probe.shown
    if shown.movies:
        return sample_clips(neuron.model, shown.movies)
    trials = shown.gratings or shown.dots
    return trials and trials[np.linspace(0, len(trials) - 1, _SAMPLE_TRIALS).astype(int)]
