"""The default fit under the conditions of a real experiment, on SIMULATED neurons with known truth.

    python benchmarks/lab_conditions.py [CONDITION ...] [--size small|full] [--seed 11] [--set KEY=VALUE ...]

Accuracy is the share of the true rate's variance that is explained on a new movie, as the mean and the
least over the neurons. Every condition is compared with the same neurons in a steady experiment.
"""

import argparse
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

import mtnet
from mtnet.simulation.natural_movies import Simulation
from mtnet.simulation.simoncelli_heeger import SimoncelliHeeger

SIZES = {
    "full": ({"neurons": 12, "train_frames": 24_000}, []),
    "small": (
        {"neurons": 6, "train_frames": 12_000, "height": 24, "width": 24, "pixels_per_degree": 3.2},
        ["model.bank.sites=40", "model.bank.directions=6", "model.bank.resolution=24"],
    ),
}
LEAD_IN, FRESH_FRAMES = 30, 3000


class Lab:
    """Simulated neurons, their training movie and a new one."""

    def __init__(self, size, seed, settings):
        keys, usual = SIZES[size]
        self.simulation, self.settings = Simulation(seed, test_frames=0, **keys), [*usual, *settings]
        self.cells, self.hertz = self.simulation.population, self.simulation.frame_rate
        self.movie, self.fresh = films(self.simulation)
        self.rates, self.true = self.cells.rates(self.movie), self.cells.rates(self.fresh)
        self.random = np.random.default_rng(seed)

    def spikes(self, rates, hertz=None):
        return self.random.poisson(rates / (hertz or self.hertz))

    def slow(self, seconds, columns):
        """Noise of SD 1 that forgets in about so many seconds."""
        keep = np.exp(-1 / (seconds * self.hertz))
        noise = lfilter([1], [1, -keep], self.random.normal(size=(len(self.movie), columns)), axis=0)
        return (noise - noise.mean(0)) / noise.std(0)

    def fit(self, blocks, *settings):
        start = time.process_time()
        model = mtnet.fit(mtnet.Recording(blocks), overrides=[*self.settings, *settings], progress=False)
        self.seconds = time.process_time() - start
        return model

    def show(self, label, model, true=None, movie=None):
        accuracy = explained(model.predict(movie or self.fresh), self.true if true is None else true)
        print(f"{label}: accuracy {accuracy.mean():.3f}, worst {accuracy.min():.3f}", flush=True)

    @cached_property
    def steady(self):
        model = self.fit(mtnet.Block(self.movie, np.random.default_rng(0).poisson(self.rates / self.hertz)))
        self.steady_seconds = self.seconds
        return model


def films(simulation):
    whole = simulation.fresh_movie(simulation.train_frames + FRESH_FRAMES)
    frames = np.concatenate([whole.read_raw(*span) for span in whole.spans()])
    movie = mtnet.Movie(frames, whole.frame_rate, whole.pixels_per_degree)
    return movie.window(FRESH_FRAMES, len(movie)), movie.window(0, FRESH_FRAMES)


def explained(predicted, true):
    return 1 - ((predicted - true) ** 2)[LEAD_IN:].mean(0) / true[LEAD_IN:].var(0)


def like(movie, frames, **changes):
    return mtnet.Movie(
        frames, **{"frame_rate": movie.frame_rate, "pixels_per_degree": movie.pixels_per_degree} | changes
    )


def steady(lab):
    lab.show("steady", lab.steady)
    print(f"  neurons given a drift: {int((lab.steady.observation.drift.gain != 1).any(0).sum())}")


def covariates(lab):
    """The last neuron follows only a covariate, which itself follows the first neuron's rate."""
    running, rates = lab.slow(2.0, 1)[:, 0], lab.rates.copy()
    rates *= np.exp(0.4 * running)[:, None]
    pupil = lab.rates[:, 0] / lab.rates[:, 0].std() + np.abs(lab.slow(0.5, 1)[:, 0])
    rates[:, -1] = 12 * pupil
    model = lab.fit(
        mtnet.Block(lab.movie, lab.spikes(rates), covariates={"running": running, "pupil": pupil})
    )
    predicted, gains = model.predict(lab.fresh), model.physiology()["observation.covariates.gain"]
    ours, usual = (explained(one, lab.true)[:-1].mean() for one in (predicted, lab.steady.predict(lab.fresh)))
    print(
        f"covariates: accuracy {ours:.3f}, and {usual:.3f} without them; "
        f"gain 0.4 fitted as {gains[:-1, 0].mean():.2f}"
    )
    print(
        f"  variance credited to the stimulus by a blind neuron: "
        f"{predicted[:, -1].var() / rates[:, -1].var():.3f}"
    )


def gaze(lab):
    """The eye jumps three times a second, with an SD of half a field's radius (which is two of its SDs)."""
    frames, scale = lab.movie.frames, lab.movie.pixels_per_degree
    spread = np.mean([cell.size for cell in lab.cells.neurons]) * scale
    jumps = np.repeat(lab.random.normal(0, spread, (len(frames) // 28 + 1, 2)).round(), 28, 0)[
        : len(frames)
    ].astype(int)
    edge, (height, width) = np.abs(jumps).max(), frames.shape[1:]
    retina = np.stack(
        [
            np.pad(frame, edge, constant_values=128)[
                edge - y : edge - y + height, edge + x : edge + x + width
            ]
            for frame, (x, y) in zip(frames, jumps, strict=True)
        ]
    )
    counts, points = lab.spikes(lab.cells.rates(like(lab.movie, retina))), jumps / scale
    points[np.arange(len(points)) % 800 < 10] = np.nan
    lab.show("gaze given", lab.fit(mtnet.Block(lab.movie, counts, gaze=points)))
    lab.show("  not given", lab.fit(mtnet.Block(lab.movie, counts)))


def drift(lab):
    """Gains wander with an SD of 30%, a third of the units are lost, and half respond 100 ms later."""
    late, frames = round(0.1 * lab.hertz), len(lab.movie)
    rates, true = lab.rates.copy(), lab.true.copy()
    rates[:, ::2], true[:, ::2] = np.roll(rates[:, ::2], late, 0), np.roll(true[:, ::2], late, 0)
    gain = np.exp(0.3 * lab.slow(60.0, rates.shape[1]))
    gain[int(0.7 * frames) :, ::3] = np.nan
    counts = lab.spikes(rates * np.nan_to_num(gain / np.nanmean(gain, 0)))
    with warnings.catch_warnings(action="ignore", category=mtnet.MtnetWarning):
        model = lab.fit(mtnet.Block(lab.movie, counts))
    lab.show("drift, lost units and latency", model, true)
    print(
        f"  lost at {0.7 * frames / lab.hertz:.0f} s; "
        f"found at {[row['start'] for row in model.about['lost_units']]}"
    )
    lab.show(
        "  with drift=false find_fields=false",
        lab.fit(mtnet.Block(lab.movie, counts), "drift=false", "find_fields=false"),
        true,
    )
    kept = np.where(np.isnan(gain), np.nan, lab.spikes(lab.rates))
    lab.show("  steady neurons with as few spikes", lab.fit(mtnet.Block(lab.movie, kept)))


def history(lab):
    """A spike multiplies the next frame's rate by exp(-1), and the one after by exp(-0.4)."""

    def fire(rates, repeats):
        counts = np.zeros((len(rates) + 2, repeats, rates.shape[1]))
        for frame, rate in enumerate(rates):
            counts[frame + 2] = lab.spikes(rate * np.exp(-counts[frame + 1] - 0.4 * counts[frame]))
        return counts[2:].swapaxes(0, 1)

    many = fire(lab.true, 400)
    model = lab.fit(
        [mtnet.Block(lab.movie, fire(lab.rates, 1)), mtnet.Block(lab.fresh, many[:5], "test")],
        "spike_history=0.05",
    )
    lab.show("spike history, from the stimulus alone", model, many.mean(0) * lab.hertz)
    weights = model.physiology()["observation.spike_history.weight"].mean(0)
    print(f"  weights -1, -0.4, 0 fitted as {weights[:3].round(2)}")


def screen(lab):
    """The same neurons, scattered over a frame of 2 x 3 times the size."""
    usual = lab.simulation
    large = replace(usual, height=2 * usual.height, width=3 * usual.width)
    movie, fresh = films(large)
    room = (movie.geometry.extent - 0.64 * lab.movie.geometry.extent) / 2
    places = lab.random.uniform(-room, room, (usual.neurons, 2))
    moved = [replace(cell, x=x, y=y) for cell, (x, y) in zip(lab.cells.neurons, places, strict=True)]
    cells = SimoncelliHeeger(moved, movie.geometry)
    cells.calibrate(fresh)
    block, true = mtnet.Block(movie, lab.spikes(cells.rates(movie))), cells.rates(fresh)
    model = lab.fit(block)
    seconds = lab.seconds
    lab.show("whole screen", model, true, fresh)
    windows = len(model.windows.groups()) if model.windows else 0
    print(
        f"  {windows} windows of {model.geometry}; "
        f"{seconds / (lab.steady and lab.steady_seconds):.1f} times the steady fit's CPU time"
    )
    lab.show("  with find_fields=false", lab.fit(block, "find_fields=false"), true, fresh)


def experiments(lab):
    """Half of the neurons come from a rig with 60 Hz and 1.25 times the pixels a degree."""
    usual, half = lab.simulation, lab.simulation.neurons // 2
    other = replace(
        usual,
        frame_rate=60.0,
        height=usual.height * 5 // 4,
        width=usual.width * 5 // 4,
        pixels_per_degree=1.25 * usual.pixels_per_degree,
    )
    movie, fresh = films(other)
    first, second = (
        lab.spikes(lab.rates).astype(float),
        lab.spikes(other.population.rates(movie), 60.0).astype(float),
    )
    first[:, half:] = second[:, :half] = np.nan
    model = lab.fit([mtnet.Block(lab.movie, first), mtnet.Block(movie, second)])
    with warnings.catch_warnings(action="ignore", category=mtnet.MtnetWarning):
        here = explained(model.predict(lab.fresh), lab.true)[:half].mean()
        there = explained(model.predict(fresh), other.population.rates(fresh))[half:].mean()
    alone = explained(lab.steady.predict(lab.fresh), lab.true)
    print(
        f"two experiments: accuracy {here:.3f} and {there:.3f}; "
        f"on one rig {alone[:half].mean():.3f} and {alone[half:].mean():.3f}"
    )


def geometry(lab):
    """One scene of twelve drifting gratings, drawn at several sizes, rates and scales."""
    own = lab.steady.geometry
    waves = lab.random.uniform([-0.6, -0.6, -14, 0], [0.6, 0.6, 14, 1], (12, 4))

    def rates(zoom, pace):
        height, width, scale = round(own.height * zoom), round(own.width * zoom), own.pixels_per_degree * zoom
        t, y, x = np.ogrid[: round(240 * pace), :height, :width]
        t, y, x = (
            (t + 0.5) / (pace * own.frame_rate),
            (y - (height - 1) / 2) / scale,
            (x - (width - 1) / 2) / scale,
        )
        scene = 0.5 + sum(np.cos(2 * np.pi * (a * x + b * y + c * t + d)) for a, b, c, d in waves) / 24
        with warnings.catch_warnings(action="ignore", category=mtnet.MtnetWarning):
            predicted = lab.steady.predict(mtnet.Movie(scene, pace * own.frame_rate, scale))
        return predicted.reshape(60, -1, predicted.shape[1]).mean(1)[8:-1]

    usual = rates(1, 1)
    for zoom, pace in [(2, 1), (0.75, 1), (1, 1.5), (1, 0.75), (1.5, 2)]:
        error = np.sqrt(((rates(zoom, pace) - usual) ** 2).mean(0)) / usual.mean(0)
        print(
            f"{zoom:g} times the scale, {pace:g} times the rate: "
            f"RMS error at most {error.max():.1%} of the mean rate"
        )


def calcium(lab):
    """Spikes through an indicator that decays in 0.4 s, imaged at 15 Hz with noise of a third of its SD."""
    lag = (np.arange(round(3 * lab.hertz)) + 0.5) / lab.hertz
    signal = lfilter((1 - np.exp(-lag / 0.03)) * np.exp(-lag / 0.4), 1, lab.spikes(lab.rates), axis=0)
    times = np.arange(0.013, len(signal) / lab.hertz, 1 / 15)
    samples = signal[(times * lab.hertz).astype(int)]
    samples = (samples - samples.mean(0)) / samples.std(0) + lab.random.normal(0, 1 / 3, samples.shape)
    model = lab.fit(mtnet.Block(lab.movie, samples, continuous=True, response_times=times))
    r = [np.corrcoef(*pair)[0, 1] for pair in zip(model.predict(lab.fresh).T, lab.true.T, strict=True)]
    decay = np.median(model.physiology()["observation.indicator.decay"])
    print(
        f"calcium: squared correlation with the true rate {np.mean(np.square(r)):.3f}; "
        f"decay 0.4 s fitted as {decay:.2f}"
    )


def bins(lab):
    """Spikes counted in bins of four frames."""
    counts = lab.spikes(lab.rates).reshape(-1, 4, lab.rates.shape[1]).sum(1)
    lab.show(
        "coarse bins",
        lab.fit(mtnet.Block(lab.movie, counts, response_times=np.arange(len(counts)) * 4 / lab.hertz)),
    )


def folds(lab):
    model = lab.fit(mtnet.Block(lab.movie, lab.spikes(lab.rates)), "data.folds=3")
    pairs = zip(model.predict(lab.fresh).T, lab.spikes(lab.true).T, strict=True)
    r, error = (np.mean([row[name] for row in model.about["cross_validation"]]) for name in ("r", "r_error"))
    print(
        f"3 folds: r {r:.3f}, with standard errors of {error:.3f}; "
        f"on a new movie {np.mean([np.corrcoef(*pair)[0, 1] for pair in pairs]):.3f}"
    )
    print(f"  accuracy of the out-of-fold rates {explained(model.out_of_fold[0], lab.rates).mean():.3f}")


def memory(lab):
    """NumPy's peak during a short fit with gaze and a covariate, of a movie that takes no memory itself."""
    for length in (len(lab.movie) // 2, 5 * len(lab.movie)):
        frames = np.broadcast_to(np.resize(lab.movie.frames[0], (96, 96)), (length, 96, 96))
        signals = {
            "gaze": lab.random.normal(0, 0.3, (length, 2)),
            "covariates": {"pupil": lab.random.random(length)},
        }
        block = mtnet.Block(like(lab.movie, frames), lab.random.poisson(0.3, (length, 4)), **signals)
        tracemalloc.start()
        lab.fit(block, "trainer.max_epochs=1", "+trainer.limit_train_batches=4")
        print(
            f"memory at {length:,} frames: {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB", flush=True
        )
        tracemalloc.stop()


CONDITIONS = (
    steady,
    covariates,
    gaze,
    drift,
    history,
    screen,
    experiments,
    geometry,
    calcium,
    bins,
    folds,
    memory,
)


def main():
    by_name = {condition.__name__: condition for condition in CONDITIONS}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("conditions", nargs="*", metavar="CONDITION", help=f"of {', '.join(by_name)}")
    parser.add_argument("--size", choices=SIZES, default="small")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="settings of every fit")
    options = parser.parse_args()
    if unknown := set(options.conditions) - set(by_name):
        parser.error(f"no such condition: {', '.join(unknown)}")
    lab = Lab(options.size, options.seed, options.set)
    for name in options.conditions or by_name:
        lab.random = np.random.default_rng([options.seed, list(by_name).index(name)])
        by_name[name](lab)


if __name__ == "__main__":
    main()
