"""A model: named stages, applied in order."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from mtnet._files import PathLike
from mtnet._text import PrintedInNotebooks
from mtnet.errors import InputError, require_choice
from mtnet.layers import Clips, Noise, Quantity, Stage
from mtnet.layers import chain as chains
from mtnet.layers.observation.stage import Observation
from mtnet.layers.quantity import Length
from mtnet.layers.signals import Input
from mtnet.layers.stage import Chain
from mtnet.models.checkpoint_file import checkpoint_contents, write_checkpoint
from mtnet.models.description import describe_model
from mtnet.models.prediction import model_input, predict, snapped_rate
from mtnet.models.viewing import Windows
from mtnet.stimuli import Movie, Stimulus
from mtnet.stimuli.movie import Geometry


class Cascade(PrintedInNotebooks, nn.Module):
    """Stages that turn a stimulus into firing rates. ``print`` lists its neurons, stages and scores.

    Args:
        stages: by name, in order. The first takes the stimulus and the last gives spikes/s.
        neurons: the names of the output's columns.
        noise: the spike-count distribution; Poisson if left out.

    Attributes:
        about: plain values kept in the checkpoint, such as whether the training data were simulated.
        observation: the covariates, drift, spike history or indicator between its rates and the responses.
        windows: where each neuron's frame lies, if the model looks at parts of a larger screen.
        out_of_fold: after a fit with ``data.folds``, each training block's cross-validated rates.
    """

    def __init__(
        self, stages: Mapping[str, Stage], neurons: Sequence[str], noise: Noise | None = None
    ) -> None:
        super().__init__()
        self.stages = Chain(stages)
        self.neurons = [str(name) for name in neurons]
        self.noise = noise or Noise(neurons=len(self.neurons))
        self.observation: Observation | None = None
        self.windows: Windows | None = None
        self.about: dict[str, Any] = {}
        self.out_of_fold: list[np.ndarray] = []
        self._label_lengths()

    def __str__(self) -> str:
        return describe_model(self)

    @property
    def geometry(self) -> Geometry | None:
        """The size, rate and scale of the movies that the model takes, if it is tied to any."""
        return chains.first_attribute(self.chain(), "geometry")

    @property
    def device(self) -> torch.device:
        """Where the weights are, and so where ``forward`` and ``predict`` compute."""
        return next(self.parameters(), torch.empty(0)).device

    @property
    def background(self) -> float:
        """The luminance (0 to 1) taken to be on the screen before a movie starts."""
        return float(chains.first_attribute(self.chain(), "background", 0.5))

    def history(self, frame_rate: float) -> int:
        """How many earlier frames the rate at one frame depends on."""
        return chains.chain_history(self.stages, snapped_rate(self.geometry, frame_rate))

    def lead(self, frame_rate: float) -> int:
        """How many earlier frames' rates a recorded response depends on, through ``observation``."""
        return self.observation.history(snapped_rate(self.geometry, frame_rate)) if self.observation else 0

    def attachments(self) -> dict[str, Stage]:
        """The modules beside the stages, by name: ``observation`` and ``windows``, where it has them."""
        return {name: getattr(self, name) for name in ("observation", "windows") if getattr(self, name)}

    @property
    def front_end(self) -> tuple[str, ...]:
        """The names of the stages before the first whose role is "per_neuron"."""
        return tuple(takewhile(lambda name: self.stages[name].role != "per_neuron", self.stages))

    @property
    def separate_formulas(self) -> bool:
        """Whether each neuron has a closed-form model of its own, so that all can be fitted separately."""
        return self.chain()[0].by_formula and all(stage.counts_neurons for stage in self.chain())

    def forward(self, stimulus: Input | Movie | Tensor, detached: Collection[str] = ()) -> Tensor:
        """Rates in spikes/s: (batch, time - history, neurons) for clips, (trials, 1, neurons) for trials.

        A tensor is luminance from 0 to 1 (or uint8) in the model's ``geometry``, as (time, height, width),
        with a batch axis before, or as ``Clips.frames``. A ``Movie`` gets a rate for every frame.
        No gradient is kept for the stages named in ``detached``, or for any before them.
        """
        return chains.rates_of(self.stages, model_input(self, stimulus), detached)

    def predict(
        self,
        stimulus: Stimulus,
        chunk_size: int | None = None,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        gaze: ArrayLike | None = None,
    ) -> np.ndarray:
        """Rates in spikes/s: (frames, neurons) for a movie, (trials, neurons) otherwise.

        The screen is taken to be blank before a movie's first frame. ``chunk_size`` frames or trials
        are in memory at once; it does not change the result. A movie of another size, rate or scale is
        resampled. ``covariates`` and ``gaze`` are as in ``Block``; by default the first are at their training
        means, and the eye rests on the centre. Drift and spike history are never included.
        """
        return predict(self, stimulus, chunk_size, covariates, gaze)

    def excerpt(self, stimulus: Stimulus, start: int, stop: int) -> Input:
        """The input for which ``forward`` gives the rates of frames or trials ``start`` to ``stop - 1``."""
        if not isinstance(stimulus, Movie):
            return stimulus[start:stop]
        stimulus = stimulus.snapped_to(self.geometry)
        frames = stimulus.read_padded(start - self.history(stimulus.frame_rate), stop, self.background)
        clip = torch.from_numpy(frames)[None].to(next(self.parameters()))
        return Clips(clip, stimulus.frame_rate, stimulus.pixels_per_degree)

    @torch.no_grad()
    def calibrate(self, sample: Input, keep: Collection[str] = ()) -> None:
        """Set scaling statistics from a sample of the training stimuli, but for the stages in ``keep``."""
        chains.calibrate_chain(self.stages, sample, keep)

    def penalty(self) -> Tensor | float:
        """The stages' negative log prior, in nats."""
        return sum(stage.penalty() for stage in (*self.chain(), *self.attachments().values()))

    def quantities(self) -> dict[str, Quantity]:
        """Every physical parameter by its name, such as ``bank.delay`` or ``opponency.strength``."""
        return {
            name.removeprefix("stages."): module
            for name, module in self.named_modules()
            if isinstance(module, Quantity)
        }

    def physiology(self) -> dict[str, np.ndarray]:
        """The value of every parameter in physical units; ``quantities()[name].unit`` names the unit."""
        return {
            name: quantity().detach().cpu().numpy().copy() for name, quantity in self.quantities().items()
        }

    def freeze(self, names: Iterable[str]) -> None:
        """Exclude whole stages (``bank``) or single parameters (``bank.delay``) from training.

        A name that a stage has within a container's chains stands for it in all of them.
        """
        parts: dict[str, list[nn.Module]] = {}
        for chain in (*chains.nested_chains(self.stages), Chain({"noise": self.noise, **self.attachments()})):
            for name, module in chain.named_modules():
                if name in chain or isinstance(module, Quantity):
                    parts.setdefault(name, []).append(module)
        for name in [names] if isinstance(names, str) else names:
            require_choice("freeze", name, parts)
            for module in parts[name]:
                module.requires_grad_(False)

    def insert(self, name: str, stage: Stage, *, before: str | None = None, after: str | None = None) -> Self:
        """Put a new stage beside the one named. Like ``replace`` and ``remove``, it edits in place."""
        if (before is None) == (after is None):
            raise InputError(f"To insert {name!r}, name one stage as either before or after.")
        target = str(after if before is None else before)
        chains.edit_chain(self.stages, target, "after" if before is None else "before", name, stage)
        return self._label_lengths()

    def replace(self, name: str, stage: Stage) -> Self:
        """Put ``stage`` in the place, and under the name, of another."""
        chains.edit_chain(self.stages, name, "instead", name, stage)
        return self._label_lengths()

    def remove(self, name: str) -> Self:
        """Leave a stage out."""
        chains.edit_chain(self.stages, name, "instead", name, None)
        return self

    def mechanisms(self) -> list[str]:
        """The names of what ``switch_off`` can take out, in the order in which it acts."""
        found = (mechanism for name, stage in self.stages.items() for mechanism in stage.mechanisms(name))
        return list(dict.fromkeys(found))

    def switch_off(self, mechanism: str) -> Self:
        """Take one of ``mechanisms`` out, so that fitting cannot bring it back."""
        chains.switch_off(self.stages, mechanism)
        return self

    def save(self, path: PathLike) -> None:
        """Write a checkpoint that ``mtnet.load`` opens."""
        write_checkpoint(checkpoint_contents(self), path)

    def chain(self, nested: bool = False) -> list[Stage]:
        """The stages in order; with ``nested``, those within containers follow."""
        searched = chains.nested_chains(self.stages) if nested else [self.stages]
        return [stage for chain in searched for stage in chain.values()]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Refuse ``Module.half`` and its like, before they round any weight."""
        if (dtype := fn(torch.zeros(0, dtype=torch.float32)).dtype).itemsize < 4:
            raise InputError(
                f"A model cannot be stored in {dtype}: its filters' phases and its normalization need "
                "float32. Call it under torch.autocast, which runs the filtering in half precision."
            )
        return super()._apply(fn, recurse)

    def _label_lengths(self) -> Self:
        """Give lengths the unit "pixel" if the model's movies have no known scale."""
        if self.geometry and not self.geometry.pixels_per_degree:
            for module in self.modules():
                if isinstance(module, Length):
                    module.unit = "pixel"
        return self
