"""What is done to a chain of named stages, be it a whole model's or one that a ``Container`` holds."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mtnet.errors import InputError
from mtnet.layers.description import NeuronView
from mtnet.layers.signals import Clips, Drive, Input
from mtnet.layers.stage import Stage
from mtnet.stimuli import Dots, Gratings

# An nn.ModuleDict of stages, which is no Mapping to a type checker.
Chain = Any

_DOT_FRAMES = 512


def rates_of(chain: Chain, stimulus: Input, detached: Collection[str] = ()) -> Tensor:
    """(batch, time, neurons) for clips, and (trials, 1, neurons) for trials."""
    rates = _through(chain, stimulus, detached)
    needs = [stage.needs_frames() for stage in chain.values()] if isinstance(stimulus, Dots) else []
    if isinstance(stimulus, Dots) and (masks := [mask for mask in needs if mask is not None]):
        shown = [_through(chain, clip, detached).mean(1, keepdim=True) for clip in _rendered(chain, stimulus)]
        return torch.cat(shown).where(torch.stack(masks).any(0), rates)
    return rates


def _rendered(chain: Chain, dots: Dots) -> Iterator[Clips]:
    """A long clip of each trial. All have one seed, so that a trial's rate does not depend on the others."""
    screen, like = first_given(chain.values(), "geometry"), next(chain.parameters())
    frames = _DOT_FRAMES + sum(stage.history(screen.frame_rate) for stage in chain.values())
    for trial in range(len(dots)):
        one = Dots(**dots[trial].columns() | {"duration": frames / screen.frame_rate})
        movie = one.render(screen.height, screen.width, screen.frame_rate, screen.pixels_per_degree)
        luminance = torch.from_numpy(movie.read_padded(0, frames, 0.5))[None]
        yield Clips(luminance.to(like), screen.frame_rate, screen.pixels_per_degree)


def _through(chain: Chain, stimulus: Input, detached: Collection[str]) -> Tensor:
    signal: Any = stimulus
    for name, stage in chain.items():
        try:
            with torch.no_grad() if name in detached else nullcontext():
                signal = stage(signal)
        except AttributeError as error:
            if isinstance(error.obj, Gratings | Dots) and error.name in Clips.__annotations__:
                raise InputError(
                    f"The model's {name} stage takes movies only, so it cannot be shown gratings or dots "
                    "unless they are rendered as a movie."
                ) from error
            raise
    return signal if isinstance(stimulus, Clips) else signal.mean(1, keepdim=True)


def drive_of(chain: Chain, signal: Any) -> Drive:
    """The last ``Drive`` on the way from the stimulus to the rates."""
    drives = []
    for stage in chain.values():
        signal = stage(signal)
        drives += [signal] if isinstance(signal, Drive) else []
    return drives[-1]


def calibrate_chain(chain: Chain, signal: Any, keep: Collection[str] = ()) -> None:
    """Give each stage but those in ``keep`` a sample of its own input."""
    for name, stage in chain.items():
        if name not in keep:
            stage.calibrate(signal)
        signal = stage(signal)


def nested_chains(chain: Chain) -> Iterator[Chain]:
    """``chain``, and then every chain within it."""
    yield chain
    for stage in chain.values():
        for inner in stage.chains():
            yield from nested_chains(inner)


def first_given(stages: Iterable[Stage], attribute: str, default: Any = None) -> Any:
    """The attribute of the first stage that has a value for it."""
    return next(
        (value for stage in stages if (value := getattr(stage, attribute, None)) is not None), default
    )


def refill(chain: Chain, stages: Mapping[str, Stage | None]) -> None:
    """Make these its stages, in this order, leaving out any that is ``None``."""
    chain.clear()
    chain.update({name: stage for name, stage in stages.items() if stage is not None})


def switch_off(chain: Chain, mechanism: str) -> None:
    """Take a mechanism out of every stage that has it."""
    holders = {name: stage for name, stage in chain.items() if mechanism in stage.mechanisms(name)}
    refill(chain, dict(chain) | {name: stage.without(mechanism) for name, stage in holders.items()})


def statements_of(chain: Chain, neuron: NeuronView) -> Iterator[tuple[str, str]]:
    """What the stages of a one-neuron copy say of themselves, with what was assumed or shared marked."""
    narrowed = False
    for name, stage in chain.items():
        for term, text, basis in stage.statements(name, neuron):
            fitted = [] if basis is None else [parameter.requires_grad for parameter in basis.parameters()]
            if fitted and not any(fitted):
                text += " This was held fixed, not fitted."
            elif fitted and neuron.population > 1 and not stage.counts_neurons:
                text += f" All {neuron.population} neurons share this stage, so it describes them as a group."
            yield term, text
        # A stage of no stated role may need the other neurons, which this copy lacks.
        known = neuron.signal is not None and not (narrowed and stage.role is None)
        neuron = replace(neuron, signal=stage(neuron.signal) if known else None)
        narrowed |= stage.counts_neurons
