"""The base class of all stages, and the list of those that a checkpoint may name."""

import copy
import inspect
from collections.abc import Callable, ItemsView, Mapping, Sequence, ValuesView
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from mtnet.errors import InputError
from mtnet.layers.description import NeuronView, Statement, number
from mtnet.layers.quantity import Quantity

Role = Literal["front_end", "per_neuron"]
# The option that holds arguments which have no keyword, and so cannot be given again.
_UNNAMED = "*args"


class Stage(nn.Module):
    """One step of a cascade. Only ``forward`` must be defined.

    A stage's constructor takes plain values. They are remembered by name in ``options``, so that
    they and the state dict are all that a checkpoint needs to rebuild it. A stage with parameters for
    each neuron takes their number as ``neurons``.

    Attributes:
        role: "front_end", or "per_neuron" if each neuron's result depends on no other neuron. Left at
            ``None``, it is "per_neuron" with a ``neurons`` option, and otherwise front end if no
            per-neuron stage is before it.
        title: the heading of its sentence in the report: by default its name; "" leaves it out.
        basis: the parameter whose freezing makes that sentence an assumption; by default all of them.
        neutral: for each mechanism that it holds, the parameters' values at which that does nothing, as in
            ``{"opponency": {"strength": 0.0}}``.
        removable: whether, having no ``neutral`` values, it is switched off by leaving it out.
        binocular: its parameters and mechanisms that mean nothing unless the eyes see different things.
        by_formula: whether it computes a few values a trial from the stimulus's numbers, with no filters.
        valid_ranges: for each field of ``Gratings`` whose effect it has not learned, where it holds.
        geometry: if a first stage has it, the ``Geometry`` of the movies that the model is tied to.
        binning: how many pixels it averages along each axis.
    """

    options: dict[str, Any]
    role: Role | None = None
    title: str | None = None
    basis = ""
    neutral: Mapping[str, Mapping[str, float]] = MappingProxyType({})
    removable = True
    binocular: tuple[str, ...] = ()
    by_formula = False
    valid_ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    binning = 1

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        stage = super().__new__(cls)
        if arguments:
            options = _named_arguments(cls, arguments) | options
        stage.__dict__["options"] = plain(options)
        if cls.role is None and "neurons" in options:
            stage.__dict__["role"] = "per_neuron"
        return stage

    @property
    def counts_neurons(self) -> bool:
        """Whether its size depends on the number of neurons; if not, they share its parameters."""
        return "neurons" in self.options

    def history(self, frame_rate: float) -> int:
        """How many earlier frames one output needs. The output is that much shorter than the input."""
        return 0

    def calibrate(self, signal: Any) -> None:
        """Set scaling statistics from a sample of this stage's input on training data."""

    def calibrate_rates(self, rates: Tensor) -> None:
        """Take starting values from the neurons' mean training rates, (neurons,) in spikes/s."""

    def penalty(self) -> Tensor | float:
        """The negative log prior of the parameters, in nats; it is added to the summed training loss."""
        return 0.0

    def describe(self, neuron: NeuronView) -> str:
        """Its sentence in the report: by default its docstring's first paragraph and scalar parameters.

        It is called on a copy that holds one neuron, and is shown once ``mtnet ablate`` supports the stage.
        """
        summary = " ".join((type(self).__doc__ or "").split("\n\n")[0].split())
        values = [
            f"{name} = {number(part.mean())} {part.unit}".strip()
            for name, part in self.named_modules()
            if isinstance(part, Quantity) and part.raw.numel() == 1
        ]
        summary = summary or f"A stage of type {type(self).__name__}."
        return f"{summary} It has {', '.join(values)}." if values else summary

    def statements(self, name: str, neuron: NeuronView) -> list[Statement]:
        """Its lines in the report, where ``name`` is its name in the model."""
        title = name.replace("_", " ").capitalize() if self.title is None else self.title
        text = title and self.describe(neuron)
        return [Statement(title, text, self.get_submodule(self.basis))] if text else []

    def mechanisms(self, name: str) -> list[str]:
        """What ``without`` could still switch off, where ``name`` is its name in the model."""
        if not self.neutral:
            return [name] if self.removable else []
        return [
            mechanism
            for mechanism in self.neutral
            if any(
                part.raw.requires_grad or (part() - value).abs().max() >= 1e-4
                for part, value in self._neutral_values(mechanism)
            )
        ]

    def without(self, mechanism: str) -> "Stage | None":
        """Switch one of its ``mechanisms`` off for good. Returns what takes its place: itself, or nothing."""
        for part, value in self._neutral_values(mechanism):
            part.set(value)
            part.requires_grad_(False)
        return self if mechanism in self.neutral else None

    def for_neurons(self, columns: Sequence[int]) -> "Stage":
        """Return a copy that holds only the neurons in ``columns``, which may repeat."""
        if not self.counts_neurons:
            return copy.deepcopy(self)
        # Stages draw starting weights, which must not disturb the caller's random numbers.
        with torch.random.fork_rng(devices=[]):
            one, two, chosen = (type(self)(**self.options | {"neurons": n}) for n in (1, 2, len(columns)))
        state, doubled = self.state_dict(), two.state_dict()
        # The axes that count neurons are those whose size differs between one neuron and two.
        for name, single in one.state_dict().items():
            index = torch.tensor(list(columns), device=state[name].device)
            for axis in np.flatnonzero(np.not_equal(single.shape, doubled[name].shape)):
                state[name] = state[name].index_select(int(axis), index)
        chosen.load_state_dict(state)
        for parameter, original in zip(chosen.parameters(), self.parameters(), strict=True):
            parameter.requires_grad_(original.requires_grad)
        return chosen

    def needs_frames(self) -> Tensor | None:
        """A mask of the neurons that need dots rendered as frames, since the closed form lacks phases."""
        return None

    def chains(self) -> list["Chain"]:
        """The chains of named stages that it holds; see ``Container``."""
        return []

    def chain_of(self, column: int) -> "Chain | None":
        """The one of its ``chains`` that alone gives this neuron's rate, if there is such a one."""
        return None

    def draw(self, new_axes: Callable[..., Any], neurons: Sequence[str]) -> None:
        """Draw for TensorBoard, on the grid that ``new_axes(tag, rows, columns, (width, height))`` gives."""

    def pixel_spacing(self) -> float:
        """The distance in pixels between its closest filters; 0 if it has no grid of them."""
        return 0

    def working_size(self) -> int:
        """How many values its options make it compute for one frame or trial, beyond those that it stores."""
        return 0

    def gabor_filters(self) -> Any:
        """Its ``GaborFilters``, from whose spectra a spectral receptive field is summed, if it has any."""
        return None

    def weights_on_input(self, weights: Tensor | None, column: int, bank: Any) -> Tensor | None:
        """Backpropagate a neuron's time-summed linear weights, for its spectral receptive field.

        ``weights`` are on this stage's output (``None`` for a readout), and the result is on its input.
        ``bank`` is the model's ``GaborFilters``.
        """
        return weights

    def _neutral_values(self, mechanism: str) -> list[tuple[Quantity, float]]:
        values = self.neutral.get(mechanism, {})
        return [(getattr(self, name), value) for name, value in values.items()]


class Chain(nn.ModuleDict):
    """Named stages in order: a whole model's, or those within a ``Container``. See ``layers.chain``."""

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Stage: ...
        def values(self) -> ValuesView[Stage]: ...
        def items(self) -> ItemsView[str, Stage]: ...


_StageClass = TypeVar("_StageClass", bound=type[Stage])
_REGISTERED: dict[str, type[Stage]] = {}


def register_stage(stage: _StageClass) -> _StageClass:
    """Class decorator that allows checkpoints to hold this stage, under its class name."""
    if not issubclass(stage, Stage):
        raise InputError(f"{stage.__name__} must be a subclass of mtnet.layers.Stage.")
    known = _REGISTERED.get(stage.__name__, stage)
    if known.__module__ != stage.__module__:
        raise InputError(f"A stage named {stage.__name__} exists in {known.__module__}; choose another name.")
    _REGISTERED[stage.__name__] = stage
    return stage


def is_stage_class(value: object) -> bool:
    """Whether ``value`` is a registered class of stage."""
    return any(value is known for known in _REGISTERED.values())


def serialize_chain(chain: Chain) -> list[dict[str, Any]]:
    """Each stage's ``name``, ``type`` and ``options``, as the plain values that ``build_chain`` takes."""
    return [{"name": name, **_serialize(stage)} for name, stage in chain.items()]


def _serialize(stage: Stage) -> dict[str, Any]:
    name = type(stage).__name__
    if _REGISTERED.get(name) is not type(stage):
        raise InputError(
            f"Stage {name} cannot be saved: decorate its class with mtnet.layers.register_stage."
        )
    for option, value in stage.options.items():
        if option == _UNNAMED:
            raise InputError(f"Stage {name} cannot be saved: give its constructor's arguments by keyword.")
        if not _is_plain(value):
            raise InputError(
                f"Stage {name} cannot be saved: its argument {option} is no number, string, list or dict. "
                "Pass such plain values, and build the object from them in the constructor."
            )
    return {"type": name, "options": stage.options}


def build_chain(serialized: Sequence[Mapping[str, Any]]) -> Chain:
    """Build registered stages with their initial weights. Nothing that ``serialized`` names is imported."""
    for stage in serialized:
        if stage["type"] not in _REGISTERED:
            raise InputError(
                f"stage type {stage['type']!r} is unknown. If it is your own, name the module that registers "
                "it with --import MODULE (in Python, import it before loading); otherwise upgrade mtnet."
            )
    return Chain({stage["name"]: _REGISTERED[stage["type"]](**stage["options"]) for stage in serialized})


def _named_arguments(stage: type[Stage], arguments: Sequence[Any]) -> dict[str, Any]:
    """Positional arguments of a stage's constructor by their keywords."""
    parameters = list(inspect.signature(stage.__init__).parameters.values())[1 : len(arguments) + 1]
    names = [one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]
    return dict(zip(names, arguments, strict=True)) if len(names) == len(arguments) else {_UNNAMED: arguments}


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | complex | bytes | torch.dtype | None)


def plain(value: Any) -> Any:
    """``value`` in built-in types alone, as ``torch.load(weights_only=True)`` and JSON require."""
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [plain(item) for item in value]
    return value
