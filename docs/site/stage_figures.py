"""The figures of docs/idea.md. Every curve comes from mtnet's own stages, as Baker & Bair set them."""

from itertools import pairwise

import numpy as np
import torch
from matplotlib import rcParams
from matplotlib.figure import Figure
from pictures import IMAGES, save_picture

import mtnet
from mtnet.layers import Clips, Drive, Output
from mtnet.layers.subunits.simple_cells import soft_threshold
from mtnet.stimuli.grating_frames import render_gratings
from mtnet.stimuli.movie import Geometry

SCREEN = Geometry(height=49, width=49, frame_rate=200, pixels_per_degree=48)
DIRECTIONS, LEFT = np.arange(0, 360, 30), 6
BLUE, ORANGE, GREY = "#1f63c6", "#c2510e", "#7d8794"
BY_DIRECTION = {"xlabel": "A unit's preferred direction (deg)", "xticks": [0, 90, 180, 270]}


def gratings(direction, contrast=0.5, duration=0.5, **more):
    return mtnet.Gratings(direction, 2.4, 10, contrast, duration, **more)


def after(stage, stimulus, model=None):
    """What leaves the named stage of a model cell."""
    model = model or mtnet.models.baker2016()
    is_input = isinstance(stimulus, Clips)
    signal = stimulus if is_input else model.excerpt(stimulus, 0, len(stimulus))
    for name, part in model.stages.items():
        signal = part(signal)
        if name == stage:
            return signal
    raise KeyError(stage)


def activity(stage, stimulus, model=None):
    """The mean of each unit: (trials, eye, direction)."""
    return after(stage, stimulus, model).values.mean(1)[:, :, 0, :, 0].detach().numpy()


def panels(count):
    figure = Figure(figsize=(3.1 * count + 0.4, 2.7), layout="constrained")
    return figure, *figure.subplots(1, count)


def cascade():
    steps = ["bank", "rectification", "normalization", "opponency", "mixing", "readout", "output"]
    figure = Figure(figsize=(10.4, 2.2))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.45, 8.45), ylim=(-1.4, 0.95))
    axes.axis("off")

    def box(name, x, y=0):
        colour = "white" if name in ("movie", "spikes") else "#fbe3d4" if x > 6 else "#dbe8fa"
        style = {"boxstyle": "round,pad=0.55", "facecolor": colour, "edgecolor": GREY}
        return axes.text(x, y, name, ha="center", va="center", bbox=style)

    def arrow(first, second, path="arc3"):
        style = {"arrowstyle": "->", "connectionstyle": path}
        style |= {"patchA": first.get_bbox_patch(), "patchB": second.get_bbox_patch()}
        axes.annotate("", second.get_position(), first.get_position(), arrowprops=style, zorder=4)

    places = [0, 0.8, 1.8, 3, 4.15, 5.1, 6.2, 7.15, 8]
    boxes = [box(name, x) for name, x in zip(["movie", *steps, "spikes"], places, strict=True)]
    side = box("subunits", 3, -1)
    for first, second in pairwise(boxes):
        arrow(first, second)
    arrow(boxes[1], side, "angle,angleA=-90,angleB=180,rad=8")
    arrow(side, boxes[6], "angle,angleA=0,angleB=-90,rad=8")
    axes.text(3, 0.6, "V1: thousands of units, shared by all neurons", ha="center", color=BLUE)
    axes.text(6.7, 0.6, "MT: one for each neuron", ha="center", color=ORANGE)
    return figure


def plaid():
    figure, *three = panels(3)
    wide = Geometry(96, 96, 200, 48)
    shown = {"One grating": [120], "plus another": [240], "make a plaid, which moves left": [120, 240]}
    for axes, (title, angles) in zip(three, shown.items(), strict=True):
        frame = render_gratings(gratings([angles], duration=0.005, phase=0), wide).frames[0]
        axes.imshow(frame, cmap="gray", vmin=0, vmax=1, extent=(-1, 1, -1, 1))
        # A plaid's velocity is the one whose component across each grating's stripes is that grating's.
        length = 0.45 / np.cos(np.radians(np.ptp(angles) / 2))
        tip = length * np.exp(1j * np.radians(np.mean(angles)))
        axes.arrow(0, 0, tip.real, tip.imag, width=0.05, length_includes_head=True, fc="gold", ec="black")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


def bank():
    figure, space, time, tuning = panels(3)
    lags = mtnet.models.baker2016().history(SCREEN.frame_rate) + 1
    frames = torch.full((1, lags, 1, 49, 49), 0.5, requires_grad=True)
    # A linear filter's weights are the gradient of its output.
    with torch.enable_grad():
        after("bank", Clips(frames, 200, 48)).values[0, -1, 0, 0, LEFT, 0].backward()
    kernel = frames.grad[0, :, 0].numpy()
    style = {"cmap": "RdBu_r", "vmin": -kernel.max(), "vmax": kernel.max()}
    space.imshow(kernel[kernel.max((1, 2)).argmax()], extent=(-0.5, 0.5, -0.5, 0.5), **style)
    space.set(title="One filter at one moment", xlabel="x (deg)", ylabel="y (deg)")
    time.imshow(kernel[:, 24], extent=(-0.5, 0.5, 0, 5 * lags), aspect="auto", **style)
    time.set(title="Its middle row over time", xlabel="x (deg)", ylabel="Time before now (ms)")
    angles = np.arange(0, 361, 5)
    tuning.plot(angles, activity("rectification", gratings(angles))[:, 0, LEFT] ** 0.5, color=BLUE)
    tuning.set(title="It prefers leftward motion", xlabel="Direction of a grating (deg)", ylabel="Amplitude")
    tuning.set_xticks([0, 90, 180, 270, 360])
    return figure


def rectification():
    figure, before, energy = panels(2)
    movie = render_gratings(gratings(180, duration=0.4, phase=0), SCREEN)
    pair, time = after("bank", movie), 5 * np.arange(len(movie))
    for name, values, colour in [("even", pair.values, BLUE), ("odd", pair.quadrature, ORANGE)]:
        before.plot(time, values[0, :, 0, 0, LEFT, 0], color=colour, label=name)
    before.set(title="A pair of filters oscillates", ylabel="Output", ylim=(-0.6, 0.85))
    before.legend(ncols=2, loc="upper left")
    energy.plot(time, after("rectification", movie).values[0, :, 0, 0, LEFT, 0], color="black")
    energy.set(title="Its energy is steady", ylabel="even² + odd²")
    for axes in (before, energy):
        axes.set_xlabel("Time since a grating began (ms)")
    return figure


def normalization():
    figure, contrast, population = panels(2)
    levels = np.linspace(0, 1, 41)
    for stage, label, colour in [("rectification", "before", GREY), ("normalization", "after", BLUE)]:
        values = activity(stage, gratings(180, levels))[:, 0, LEFT]
        contrast.plot(levels, values / values.max(), color=colour, label=label)
        values = activity(stage, gratings(180, 1.0))[0, 0]
        population.plot(DIRECTIONS, values / values.max(), "o-", color=colour)
    contrast.set(title="Responses saturate", xlabel="Contrast", ylabel="Activity (share of peak)")
    contrast.legend()
    population.set(title="Weakly driven units catch up", **BY_DIRECTION)
    return figure


def opponency():
    figure, *both = panels(2)
    shown = {"A leftward grating passes": [180], "Left plus right is flicker, and cancels": [0, 180]}
    for axes, (title, angles) in zip(both, shown.items(), strict=True):
        for stage, style in [("normalization", {"color": GREY, "lw": 5}), ("opponency", {"color": BLUE})]:
            label = "after" if stage == "opponency" else "before"
            axes.plot(DIRECTIONS, activity(stage, gratings([angles]))[0, 0], label=label, **style)
        axes.set(title=title, ylim=(-0.03, 0.8), **BY_DIRECTION)
    both[0].set_ylabel("Activity")
    both[0].legend()
    return figure


def mixing():
    figure, *both = panels(2)
    stimulus, model = gratings([[120, 240]], eye=[["left", "right"]]), mtnet.models.baker2016(dominance=0.7)
    stages = {"opponency": "Before: each eye has one grating", "mixing": "After: each stream has both"}
    for axes, (stage, title) in zip(both, stages.items(), strict=True):
        streams = activity(stage, stimulus, model)[0]
        for name, values, colour in zip(("left", "right"), streams, (BLUE, ORANGE), strict=True):
            axes.plot(DIRECTIONS, values, "o-", color=colour, label=name)
        axes.set(title=title, ylim=(-0.03, 0.8), **BY_DIRECTION)
    both[0].set_ylabel("Activity")
    both[1].legend(ncols=2)
    return figure


def subunits():
    figure, *both = panels(2)
    drive = torch.linspace(0, 1, 41)
    first, second = drive, drive[:, None]
    maps = {
        "Each in its own subunit": soft_threshold(first - 1) + soft_threshold(second - 1),
        "Both in one subunit": soft_threshold(first + second - 1),
    }
    maps = {title: values - values[0, 0] for title, values in maps.items()}
    top = max(float(values.max()) for values in maps.values())
    for axes, (title, values) in zip(both, maps.items(), strict=True):
        image = axes.contourf(drive, drive, values, np.linspace(0, top, 13), cmap="Blues")
        axes.set(title=title, xlabel="One simple cell", ylabel="Another")
    figure.colorbar(image, label="Response", ticks=[0, 1, 2])
    return figure


def readout():
    figure, weights, *tunings = panels(3)
    angles = np.arange(0, 361, 5)
    stimuli = {"grating": gratings(angles), "plaid": gratings(angles[:, None] + [-60, 60])}
    for axes, cell, colour in zip(tunings, ("component", "pattern"), (ORANGE, BLUE), strict=True):
        model = mtnet.models.baker2016(cell)
        own = model.stages["readout"].stream_weights()[0, 0, 0, :, 0]
        weights.plot(DIRECTIONS, own, "o-", color=colour, label=cell)
        for (name, stimulus), style in zip(stimuli.items(), ("--", "-"), strict=True):
            axes.plot(angles, model.predict(stimulus)[:, 0], style, color=colour, label=name)
        axes.set(title=f"The {cell} cell", xlabel="Direction of the stimulus (deg)", ylabel="Spikes/s")
        axes.set(xticks=[0, 90, 180, 270, 360], ylim=(0, 1.3 * axes.dataLim.y1))
        axes.legend(ncols=2, loc="upper center")
    weights.set(title="Two cells' weights", ylabel="Weight", ylim=(-0.35, 1.4), **BY_DIRECTION)
    weights.legend(ncols=2, loc="upper center")
    return figure


def output():
    figure, curve, rate, spikes = panels(3)
    drive = torch.linspace(-4, 4, 81)
    curve.plot(drive, Output(neurons=1, gain=10)(Drive(drive[None, :, None]))[0, :, 0], color=BLUE)
    curve.set(title="A soft threshold", xlabel="Summed input", ylabel="Spikes/s")
    movie = render_gratings(gratings([0, 180, 0, 180], [0, 0.5, 0.5, 0.2], phase=0), SCREEN)
    rates, time = mtnet.models.baker2016().predict(movie)[:, 0], np.arange(len(movie)) / 200
    rate.plot(time, rates, color=BLUE)
    rate.set(title="A predicted rate", xlabel="Time (s)", ylabel="Spikes/s", xlim=(0, 2))
    counts = np.random.default_rng(0).poisson(rates / 200, (10, len(rates)))
    spikes.eventplot([time[row > 0] for row in counts], lineoffsets=range(1, 11), color="black", lw=0.7)
    spikes.set(title="Spikes drawn from it", xlabel="Time (s)", ylabel="Showing", xlim=(0, 2))
    return figure


FIGURES = [cascade, plaid, bank, rectification, normalization, opponency, mixing, subunits, readout, output]

if __name__ == "__main__":
    rcParams.update({"font.size": 9, "axes.titlesize": 10, "legend.frameon": False})
    rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    with torch.no_grad():
        for draw in FIGURES:
            save_picture(draw(), IMAGES / f"idea-{draw.__name__}.png")
