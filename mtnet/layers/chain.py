"""Functions on a chain of named stages: a whole model's, or one that a ``Container`` holds."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce
from typing import Any, Literal

import torch
from torch import Tensor, nn

from mtnet.errors import InputError, require_choice
from mtnet.layers.description import NeuronView
from mtnet.layers.signals import Clips, Drive, Input
from mtnet.layers.stage import Chain, Stage
from mtnet.stimuli import Dots, Gratings
from mtnet.stimuli.movie import Geometry

# Frames rendered for each trial of dots. A compromise: more would lower the sampling error, and cost time.
_DOT_FRAMES = 512


def stage_outputs(stages: Iterable[nn.Module], signal: Any) -> Iterator[Any]:
    """Pass ``signal`` through the stages in order, and yield each one's output."""
    for stage in stages:
        signal = stage(signal)
        yield signal


def run_stages(stages: Iterable[nn.Module], signal: Any) -> Any:
    """Return the last stage's output, or ``signal`` itself if there are no stages."""
    return reduce(lambda output, stage: stage(output), stages, signal)


def chain_history(chain: Chain, frame_rate: float) -> int:
    """How many earlier frames the chain's output at one frame depends on."""
    return sum(stage.history(frame_rate) for stage in chain.values())


def rates_of(chain: Chain, stimulus: Input, detached: Collection[str] = ()) -> Tensor:
    """Rates in spikes/s: (batch, time, neurons) for clips, and (trials, 1, neurons) for gratings or dots.

    Stages named in ``detached`` get no gradient. Dots are rendered for neurons that ``Stage.needs_frames``.
    """
    rates = _forward(chain, stimulus, detached)
    if not isinstance(stimulus, Dots):
        return rates
    masks = [mask for stage in chain.values() if (mask := stage.needs_frames()) is not None]
    if not masks:
        return rates
    rendered = [_forward(chain, clip, detached).mean(1, keepdim=True) for clip in _dot_clips(chain, stimulus)]
    return torch.cat(rendered).where(torch.stack(masks).any(0), rates)


def render_dot_trials(dots: Dots, screen: Geometry, frames: int) -> Iterator[Tensor]:
    """Yield each trial's luminance, (frames, eye, height, width). All use one seed, whatever their order."""
    for trial in range(len(dots)):
        one = Dots(**dots[trial].columns() | {"duration": frames / screen.frame_rate})
        movie = one.render(screen.height, screen.width, screen.frame_rate, screen.pixels_per_degree or 1)
        yield torch.from_numpy(movie.read_padded(0, frames, 0.5))


def _dot_clips(chain: Chain, dots: Dots) -> Iterator[Clips]:
    screen, like = first_attribute(chain.values(), "geometry"), next(chain.parameters())
    frames = _DOT_FRAMES + chain_history(chain, screen.frame_rate)
    for luminance in render_dot_trials(dots, screen, frames):
        yield Clips(luminance[None].to(like), screen.frame_rate, screen.pixels_per_degree)


def _forward(chain: Chain, stimulus: Input, detached: Collection[str]) -> Tensor:
    """Run the chain, and average a trial's samples. Explain the error of a stage that needs frames."""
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
    """Return the readout's output: the last ``Drive`` between the stimulus and the rates."""
    return [output for output in stage_outputs(chain.values(), signal) if isinstance(output, Drive)][-1]


def calibrate_chain(chain: Chain, signal: Any, keep: Collection[str] = ()) -> None:
    """Pass ``signal`` along the chain, calibrating each stage on its input, except those in ``keep``."""
    for name, stage in chain.items():
        if name not in keep:
            stage.calibrate(signal)
        signal = stage(signal)


def nested_chains(chain: Chain) -> Iterator[Chain]:
    """Yield ``chain``, and then every chain that its stages contain."""
    yield chain
    for stage in chain.values():
        for inner in stage.chains():
            yield from nested_chains(inner)


def first_attribute(stages: Iterable[Stage], attribute: str, default: Any = None) -> Any:
    """Return the first value of ``attribute`` among the stages that is not ``None``."""
    values = (getattr(stage, attribute, None) for stage in stages)
    return next((value for value in values if value is not None), default)


def set_stages(chain: Chain, stages: Mapping[str, Stage | None]) -> None:
    """Replace the chain's stages by these, in this order, leaving out any that is ``None``."""
    chain.clear()
    chain.update({name: stage for name, stage in stages.items() if stage is not None})


def edit_chain(
    chain: Chain, target: str, side: Literal["before", "after", "instead"], name: str, stage: Stage | None
) -> None:
    """Put ``stage`` on that side of the one named ``target``; ``None`` instead of it removes it.

    If ``chain`` itself has no such stage, the edit is made in every nested chain that has one.
    """
    known = dict.fromkeys(key for inner in nested_chains(chain) for key in inner)
    require_choice("The stage to edit at", target, known)
    if stage is not None and not isinstance(stage, Stage):
        raise InputError(f"{name!r} must be an instance of mtnet.layers.Stage; got {stage!r:.60}.")
    taken = {*known, "noise", "observation", "windows", *dir(chain)}
    if side != "instead" and (not isinstance(name, str) or not name.isidentifier() or name in taken):
        raise InputError(f"{name!r} is taken, or is not a plain name. Give the new stage another.")
    for edited, own_copy in list(_chains_with(chain, target, stage)):
        if own_copy is None and len(edited) == 1:
            raise InputError(f"{name!r} is the only stage, so it cannot be removed.")
        items: list[tuple[str, Stage | None]] = list(edited.items())
        index = list(edited).index(target) + (side == "after")
        items[index : index + (side == "instead")] = [(name, own_copy)]
        set_stages(edited, dict(items))


def _chains_with(chain: Chain, target: str, stage: Stage | None) -> Iterator[tuple[Chain, Stage | None]]:
    """Yield each chain that has a stage named ``target``, with its own copy of the new ``stage``."""
    if target in chain:
        yield chain, stage
        return
    for container in chain.values():
        for index, inner in enumerate(container.chains()):
            own_copy = None if stage is None else container.copy_for_chain(index, stage)  # type: ignore[operator]
            yield from _chains_with(inner, target, own_copy)


def switch_off(chain: Chain, mechanism: str) -> None:
    """Take a mechanism out of every stage that has it."""
    holders = {name: stage for name, stage in chain.items() if mechanism in stage.mechanisms(name)}
    set_stages(chain, dict(chain) | {name: stage.without(mechanism) for name, stage in holders.items()})


def statements_of(chain: Chain, neuron: NeuronView) -> Iterator[tuple[str, str]]:
    """Yield the report's (heading, text) lines for a one-neuron copy, marking frozen or shared stages."""
    past_per_neuron_stage = False
    for name, stage in chain.items():
        for heading, text, basis in stage.statements(name, neuron):
            fitted = [] if basis is None else [parameter.requires_grad for parameter in basis.parameters()]
            if fitted and not any(fitted):
                text += " This was held fixed, not fitted."
            elif fitted and neuron.population > 1 and not stage.counts_neurons:
                text += f" All {neuron.population} neurons share this stage, so it describes them as a group."
            yield heading, text
        # A stage of no stated role may need the other neurons, which this copy lacks.
        has_input = neuron.signal is not None and not (past_per_neuron_stage and stage.role is None)
        neuron = replace(neuron, signal=stage(neuron.signal) if has_input else None)
        past_per_neuron_stage |= stage.counts_neurons
