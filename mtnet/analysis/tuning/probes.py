"""Choosing the stimuli with which to measure each fitted neuron, within those that it was shown."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtnet.analysis.filters.sensitivity import Sensitivity
from mtnet.analysis.tuning.curves import (
    preferred_direction,
    preferred_value,
)
from mtnet.analysis.tuning.movies.probes import MovieNeuron, MovieProbe, MovieProber
from mtnet.analysis.tuning.movies.search import TextureProbe, texture_directions
from mtnet.analysis.tuning.responders import (
    ProbeStimuli,
    Responder,
    cached,
    model_responder,
    most_effective,
    one_output,
)
from mtnet.analysis.tuning.selectivity import (
    Selectivity,
    selectivity_of_trials,
)
from mtnet.analysis.tuning.stimulus_range import (
    FREQUENCIES,
    Span,
    StimulusRange,
    concatenate_trials,
    stimulus_ranges,
)
from mtnet.data.recording import Recording
from mtnet.errors import InputError
from mtnet.models import Cascade
from mtnet.models.subset import single_neuron_model
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.protocols import even_directions

_MAX_CANDIDATES = 600
# Neurons are probed together, and their fields held in memory, up to this many pixels in all.
_BATCH_PIXELS, _MAX_BATCH = 2**18, 64
# With a site for every place in the frame, plaids are slow. This many phases are exact for their energies.
_PHASES_AFTER_MOVIES = 9


@dataclass(frozen=True)
class Probe:
    """The stimuli that one neuron's model prefers, among those like what the neuron was shown.

    Attributes:
        respond: the fitted neuron's rates.
        grating, dots: fields of the best one; empty if the neuron cannot be probed with that kind.
        plaid: spatial frequency, temporal frequency and contrast of a plaid's components.
        directions: those that the screen could show.
        spans: for each frequency of gratings, the range that is searched; one value if the model ignores it.
        no_gratings: why ``grating`` is empty.
        field, movie: after movies, where the neuron is sensitive, and what the movies held there.
        from_movies: whether ``grating`` was chosen within the movies, rather than among gratings shown.
        selectivity: the model-free tests, on the kind of stimulus that measures direction.
    """

    shown: StimulusRange
    respond: Responder
    grating: dict[str, Any]
    dots: dict[str, Any]
    plaid: tuple[float, float, float] | None
    directions: np.ndarray
    spans: dict[str, Span]
    no_gratings: str = ""
    field: Sensitivity | None = None
    movie: MovieProbe | None = None
    from_movies: bool = False
    selectivity: Selectivity = Selectivity()  # noqa: RUF009

    @property
    def uses_dots(self) -> bool:
        """Whether direction and speed are measured with dots, as they are if dots' speed was varied."""
        if self.shown.dots is None:
            return False
        return not self.grating or bool(np.ptp(self.shown.dots.speed[self.shown.dots.present]) > 0)

    @property
    def texture(self) -> TextureProbe | None:
        """The drifting texture, if that measures direction and speed."""
        return self.movie.texture if self.movie and self.from_movies and not self.uses_dots else None

    @property
    def motion_kind(self) -> str:
        """What measures direction and speed: "dots", "texture" or "gratings"; empty if nothing can."""
        return "dots" if self.uses_dots else "texture" if self.texture else "gratings" if self.grating else ""

    @property
    def motion_directions(self) -> np.ndarray:
        """The directions in which that stimulus is shown."""
        return texture_directions(self.directions) if self.texture else self.directions

    def moving(self, **changes: Any) -> ProbeStimuli:
        """The best stimulus of the ``motion_kind``, with some fields changed."""
        return self.texture.stimuli(**changes) if self.texture else self.trials(**changes)

    def trials(self, **changes: Any) -> Gratings | Dots:
        """The best dots if ``uses_dots``, or else the best grating, with some fields changed."""
        return Dots(**self.dots | changes) if self.uses_dots else self.gratings(**changes)

    def gratings(self, **changes: Any) -> Gratings:
        """The best grating with some fields changed."""
        return Gratings(**self.grating | changes)

    def span(self, field: str, dots: bool, near: Mapping[str, Any]) -> Span | None:
        """``StimulusRange.span``, widened by the frequencies and contrasts of gratings that movies held."""
        values = list(self.shown.span(field, dots, near) or ())
        if self.movie and not dots and field == "contrast":
            values += [0.0, self.movie.grating["contrast"]]
        elif self.movie and not dots and field in FREQUENCIES:
            values += self.movie.lattice.through(self.grating | dict(near), field).tolist()
        return (min(values), max(values)) if values else None


def probe_each(model: Cascade, recording: Recording) -> Iterator[tuple[Cascade, Probe]]:
    """Yield each neuron's own model, ready for ``predict``, and its probe."""
    model, shown_to = with_known_scale(model), stimulus_ranges(recording)
    tables = {kind: concatenate_trials(recording.blocks, kind) for kind in ("gratings", "dots")}
    shown_plaid, prober = _commonest_plaid(recording), MovieProber(model, recording)
    # After movies the front end is the cost, so one pass serves all the neurons that share it.
    shares_front_end = model.geometry is not None and model.chain()[0].chain_of(0) is None
    shared = cached(model_responder(with_few_phases(model))) if shares_front_end else None

    def neuron(column: int) -> MovieNeuron:
        single = single_neuron_model(model, column)
        respond = one_output(shared, column) if shared else cached(model_responder(single))
        return MovieNeuron(single, respond, shown_to[column])

    pixels = model.geometry.height * model.geometry.width if model.geometry else 1
    size = int(np.clip(_BATCH_PIXELS // pixels, 1, _MAX_BATCH))
    for first in range(0, len(shown_to), size):
        batch = {column: neuron(column) for column in range(first, min(first + size, len(shown_to)))}
        after_movies = prober.probe({column: one for column, one in batch.items() if one.shown.movies})
        for column, (single, respond, shown) in batch.items():
            field, movie = after_movies.get(column, (None, None))
            directions = movie.lattice.directions if movie else even_directions(24)
            dots = _best_dots(respond, shown)
            probe = Probe(shown, respond, {}, dots, None, directions, _spans(shown), field=field, movie=movie)
            probe = _with_gratings(probe, shown_plaid)
            if movie and probe.from_movies and not probe.uses_dots:
                probe = replace(probe, selectivity=movie.selectivity)
            elif block := tables["dots" if probe.uses_dots else "gratings"]:
                probe = replace(probe, selectivity=selectivity_of_trials(block.with_columns([column])))
            yield single, probe


def with_few_phases(model: Cascade) -> Cascade:
    """A copy that samples plaids at fewer phases; ``model`` itself if it has subunits, which need them."""
    if any(stage.needs_frames() is not None for stage in model.chain(nested=True)):
        return model
    coarse = copy.deepcopy(model).eval()
    for stage in coarse.chain(nested=True):
        if bank := stage.gabor_filters():
            bank.phase_samples = min(bank.phase_samples, _PHASES_AFTER_MOVIES)
    return coarse


def with_known_scale(model: Cascade) -> Cascade:
    """Return the model, with a pixel standing in for the degree if its movies' scale is unknown."""
    if model.geometry is None or model.geometry.pixels_per_degree:
        return model
    scaled = copy.deepcopy(model)
    for stage in scaled.modules():
        if geometry := vars(stage).get("geometry"):
            stage.geometry = replace(geometry, pixels_per_degree=1.0)
    return scaled


def covers_all_directions(probe: Probe) -> bool:
    """Whether the neuron was shown motion in all directions, or nearly."""
    shown = probe.shown
    tables = [not shown.direction_gaps(dots) for dots in (False, True) if shown.span("direction", dots)]
    return len(probe.directions) > 2 and bool(probe.movie or any(tables))


def log_spaced(span: Span, count: int) -> np.ndarray:
    """Return ``count`` values in equal ratios over the span, or one if its ends are within 5%."""
    return np.geomspace(*span, count) if span[1] > 1.05 * span[0] else np.array(span[1:])


def _spans(shown: StimulusRange) -> dict[str, Span]:
    """The frequencies above zero of the gratings that were shown."""
    positive = {field: shown.components[field][shown.components[field] > 0] for field in FREQUENCIES}
    return {field: (float(one.min()), float(one.max())) for field, one in positive.items() if len(one)}


def _with_gratings(probe: Probe, shown_plaid: tuple[float, float, float] | None) -> Probe:
    """Add the best grating and plaid: among those shown if they varied enough, or else within the movies."""
    both_frequencies = sum(high > low for low, high in probe.spans.values()) == 2
    varied = both_frequencies and covers_all_directions(replace(probe, movie=None))
    if probe.movie and not varied:
        movie = probe.movie
        runs = {field: movie.lattice.through(movie.grating, field) for field in FREQUENCIES if movie.grating}
        return replace(
            probe,
            grating=movie.grating,
            plaid=(shown_plaid or movie.plaid) if movie.grating and covers_all_directions(probe) else None,
            spans={field: (float(run[0]), float(run[-1])) for field, run in runs.items()},
            no_gratings=movie.no_gratings,
            from_movies=True,
        )
    try:
        best = most_effective(probe.respond, _candidates(probe))
    except InputError as error:
        return replace(probe, no_gratings=str(error))
    probe = _at_tuning_peaks(replace(probe, grating=best))
    grating = probe.grating
    plaid = shown_plaid or (
        grating["spatial_frequency"],
        grating["temporal_frequency"],
        grating["contrast"] / 2,
    )
    return replace(probe, plaid=plaid if covers_all_directions(probe) else None)


def _candidates(probe: Probe) -> Gratings:
    """Return the gratings that were shown, each alone, or raise ``InputError`` with why there are none."""
    shown, parts = probe.shown, probe.shown.components
    if shown.movies and not shown.gratings:
        raise InputError("The movies hold nothing that moves and changes the model's rate.")
    if not shown.gratings:
        raise InputError(
            "Dots hold all frequencies at once, so a fit to them does not foretell single gratings."
        )
    if len(probe.spans) < 2:
        raise InputError("The neuron was shown nothing that moves.")
    eye = "both" if (parts["eye"] == "both").any() else parts["eye"]
    spatial, temporal = (np.clip(parts[field], *probe.spans[field]) for field in FREQUENCIES)
    distinct, _ = Gratings(parts["direction"], spatial, temporal, shown.contrast, eye=eye).conditions()
    return distinct[np.random.default_rng(0).permutation(len(distinct))[:_MAX_CANDIDATES]]


def _at_tuning_peaks(probe: Probe) -> Probe:
    """Move the grating to the peak of its direction tuning, then to that of each frequency."""
    grating, spans = probe.grating, dict(probe.spans)
    if covers_all_directions(probe):
        rates = probe.respond(probe.gratings(direction=probe.directions))[:, 0]
        # A pattern cell's two peaks flank its direction; an orientation-tuned cell's lie far from their mean.
        mean = float(preferred_direction(probe.directions, rates))
        strong = np.interp(mean, probe.directions, rates, period=360) > rates.min() + 0.5 * np.ptp(rates)
        grating = grating | {"direction": round(mean if strong else probe.directions[rates.argmax()])}
    for field in (*FREQUENCIES, "spatial_frequency"):
        nearby = probe.shown.span(field, near=grating) or (grating[field], grating[field])
        low, high = np.clip(nearby, *probe.spans[field]).tolist()
        spans[field], values = (low, high), log_spaced((low, high), 13)
        if len(values) > 1:
            peak = preferred_value(values, probe.respond(Gratings(**grating | {field: values}))[:, 0])
            if np.isfinite(peak):
                grating = grating | {field: float(peak)}
            else:
                spans[field] = (grating[field], grating[field])
    return replace(probe, grating=grating, spans=spans)


def _best_dots(respond: Responder, shown: StimulusRange) -> dict[str, Any]:
    """Return the fields of the most effective dots shown; if possible binocular, correlated and moving."""
    if shown.dots is None:
        return {}
    chosen = shown.dots.present
    for preferred in (shown.dots.eye == "both", shown.dots.correlation == 1, shown.dots.speed > 0):
        chosen = chosen & preferred if (chosen & preferred).any() else chosen
    candidates, _ = shown.dots[chosen].conditions()
    best = candidates[respond(candidates)[:, 0].argmax()]
    fields = {name: values.item() for name, values in best.columns().items()}
    # Dots in one eye need neither, but the same dots will be shown to both.
    defaults = {"disparity": 0.0, "correlation": 1.0}
    return fields | {name: value for name, value in defaults.items() if np.isnan(fields[name])}


def _commonest_plaid(recording: Recording) -> tuple[float, float, float] | None:
    """The commonest components of the recording's plaids, so that the model's can be set beside them."""
    block: Any = concatenate_trials(recording.blocks, "gratings")
    if block is None:
        return None
    pairs = block.stimulus.present & (block.stimulus.present.sum(1, keepdims=True) == 2)
    fields = [getattr(block.stimulus, name)[pairs].reshape(-1, 2) for name in (*FREQUENCIES, "contrast")]
    first, second = np.stack(fields).T
    kinds, uses = np.unique(first[np.all(np.isclose(first, second), axis=1)], axis=0, return_counts=True)
    return tuple(kinds[uses.argmax()].tolist()) if len(kinds) else None


def speed_span(probe: Probe) -> Span | None:
    """The speeds searched: of the dots, the texture, or the best grating as its drift rate varies."""
    if probe.shown.dots and probe.uses_dots:
        speeds = probe.shown.dots.speed[probe.shown.dots.present]
        return (float(speeds[speeds > 0].min()), float(speeds.max())) if speeds.any() else None
    if probe.texture:
        return probe.texture.span
    if not probe.grating or probe.from_movies:
        return None
    low, high = probe.spans["temporal_frequency"]
    return low / probe.grating["spatial_frequency"], high / probe.grating["spatial_frequency"]
