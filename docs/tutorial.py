# %% [markdown]
# # Tutorial: from files to a finding
#
# We have recorded four neurons in area MT while a movie played, and we ask which motion each one prefers. The
# neurons are **simulated**, so that we can check the answer at the end. [The idea](idea.md) explains the
# model that we fit.
#
# The tutorial is the script `docs/tutorial.py`. It takes a few minutes, needs no network, and writes only to
# `runs/tutorial/`. After `source .venv/bin/activate`, run `python docs/tutorial.py`, and close each plot to
# go on. VS Code and Spyder run it cell by cell. For Jupyter, `pip install jupyterlab jupytext ipywidgets`,
# start `jupyter lab`, right-click the script, and choose *Open With > Notebook*.

# %%
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mtnet
import mtnet.cli
from mtnet.simulation.natural_movies import Simulation
from mtnet.stimuli.grating_frames import render_gratings

FRAMES, PIXELS = 14_400, 40  # four minutes at 60 Hz, on a small screen
SETTINGS = ["model.bank.sites=100", "trainer.max_epochs=6"]  # a small, quick fit


def command(line):
    """Run a command of mtnet's, as if it were typed in a terminal."""
    if mtnet.cli.main(shlex.split(line)[1:]):
        raise RuntimeError(f"This command failed: {line}")


# %% [markdown]
# ## 1. The files
#
# An experiment leaves the frames that were shown, each neuron's spike times, and the times at which the
# movies started. This cell stands in for the experiment. A long *training* movie starts at 2 s, and the model
# will learn from it. A short *test* movie is then shown ten times, and is kept for judging the model.

# %%
lab = Simulation(
    neurons=4, height=PIXELS, width=PIXELS, pixels_per_degree=3, frame_rate=60,
    train_frames=FRAMES, test_frames=FRAMES // 12, repeats=10,
)  # fmt: skip
train, test = lab.recording().blocks
starts = 2 + (FRAMES + np.arange(10) * len(test.stimulus)) / 60 + 2 * np.arange(1, 11)
showings = [(2, train.responses), *zip(starts, test.responses, strict=True)]
onsets = np.concatenate([start + np.arange(len(counts)) / 60 for start, counts in showings])
counts = np.concatenate([counts for _, counts in showings]).astype(int)
random, spikes = np.random.default_rng(0), {}
for name, column in zip("abcd", counts.T, strict=True):
    spikes[name] = np.sort(np.repeat(onsets, column) + random.uniform(0, 1 / 60, column.sum()))

Path("runs/tutorial").mkdir(parents=True, exist_ok=True)
np.savez("runs/tutorial/spikes.npz", **spikes)
np.save("runs/tutorial/train.npy", train.stimulus.frames)
np.save("runs/tutorial/test.npy", test.stimulus.frames)

# %% [markdown]
# ## 2. Import
#
# `mtnet import` counts each neuron's spikes during each frame, and writes stimuli and counts to one file, a
# *recording*. Each movie becomes a *block* of it. Read any line that starts with `ASSUMED`, since it tells
# what the files did not say. Each import also counts the spikes that it left out, which here are those of
# the other movie. [Your own data](your-data.md) covers videos, MAT and NWB files, and tables.

# %% tags=["hide-output"]
shared = "--spike-times runs/tutorial/spikes.npz --frame-rate 60 --pixels-per-degree 3"
shared += " --out runs/tutorial/cells.h5"
test_starts = " ".join(map(str, starts))
command(f"mtnet import arrays runs/tutorial/train.npy {shared} --start 2 --overwrite")
command(f"mtnet import arrays runs/tutorial/test.npy {shared} --start {test_starts} --split test --append")

# %%
recording = mtnet.Recording.load("runs/tutorial/cells.h5")
recording.simulated = True  # so that every result says so; leave this out for real neurons
print(recording)

# %% [markdown]
# ## 3. Check the alignment
#
# No model can rescue spikes that are out of step with their frames, so look before you fit. The frames should
# stand as they did on the screen. The blue curve on the right correlates the spikes with changes in the
# picture. It should peak a little after 0, at the neurons' latency; a peak before 0 means a wrong clock.

# %% tags=["hide-output"]
command("mtnet inspect runs/tutorial/cells.h5 --picture runs/tutorial/check.png --overwrite")
plt.figure(figsize=(12, 8)).add_axes((0, 0, 1, 1)).imshow(plt.imread("runs/tutorial/check.png"))
plt.axis("off")
plt.show()

# %% [markdown]
# ## 4. Fit
#
# `mtnet.fit` adjusts the model's parameters until the recorded spikes are as probable as it can make them. It
# sets a tenth of the training movie aside as *validation* data, and keeps the parameters that predict those
# best. For your own neurons, leave out `SETTINGS`. In a terminal, the same fit is
# `mtnet train data.path=cells.h5 run_dir=runs/cells`. `print(model)` lists the stages and scores.

# %% tags=["hide-output"]
model = mtnet.fit(recording, overrides=[*SETTINGS, "overwrite=true"], run_dir="runs/tutorial/fit")

# %% [markdown]
# ## 5. Watch it learn
#
# During the fit or after it, run `tensorboard --logdir runs/tutorial/fit` in a terminal and open the address
# that it prints. *Scalars* has the *loss*, which is lower when the spikes are more probable, after each
# *epoch*, or pass through the training data. *Images* has the filters, the weights and a prediction. The
# model also keeps its losses. The two are from different frames, so compare their trends and not their
# heights. If the validation loss still falls steeply at the end, raise `trainer.max_epochs`.

# %%
losses = model.about["losses"]
_, axes = plt.subplots(figsize=(5, 3), layout="constrained")
for split in ("train", "validation"):
    axes.plot(range(1, len(losses) + 1), [epoch[split] for epoch in losses], "o-", label=split)
axes.set(xlabel="Epoch", ylabel="Loss")
axes.legend()
plt.show()

# %% [markdown]
# ## 6. Judge the fit
#
# The run's folder has the whole report as `report.html`, and `mtnet.Report` gives the same in Python. Its
# scores are from the test movie, which the fit never saw.
#
# - `r` is the correlation between the prediction and the mean response over the ten showings.
# - Spikes are noisy, so even a perfect model would reach only the `noise_ceiling`. `noise_corrected_r` is `r`
#   over that ceiling. Under 0.5, the report calls the fit poor, and you should not interpret it.
# - `bits_per_spike` is how much better than a constant rate the model predicts the spikes; 0 is no better.

# %%
report = mtnet.Report(model, recording)
for row in report.scores:
    names = ("r", "noise_ceiling", "noise_corrected_r", "bits_per_spike")
    print(row["neuron"], {name: round(row[name], 2) for name in names})
report.plot("response-movie", neuron="c")
plt.show()

# %% [markdown]
# ## 7. Read a neuron
#
# A model that predicts well can stand in for its neuron, in experiments that you never ran. The report asks
# it where on the screen it looks (its *receptive field*), how late it responds, and which direction and speed
# it prefers. It asks with stimuli like those of the movie, and shades what lies beyond them.
# `report.figures("c")` lists the other figures.

# %%
_, grid = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
for figure, axes in zip(["spatial", "time-course", "direction", "speed"], grid.flat, strict=True):
    report.plot(figure, neuron="c", axes=axes)
plt.show()

# %% [markdown]
# `report.table()` has these numbers for every neuron, and `pandas.DataFrame(report.table())` takes it as it
# is. A value that the data do not support is `None`. Here is our finding, beside the velocity that each
# simulated neuron was built around. Trust a direction from movies more than a speed.

# %%
for row, truth in zip(report.table(), lab.population.neurons, strict=True):
    print(
        f"{row['neuron']}: {row['direction (deg)']:3.0f} deg (truly {truth.direction:3.0f}),",
        f"{row['speed (deg/s)']:2.0f} deg/s (truly {truth.speed:2.0f})",
    )

# %% [markdown]
# ## 8. Predict a new stimulus
#
# The *checkpoint*, `best.ckpt`, holds the whole model. It was fitted to a movie, but it also predicts
# gratings, plaids and dots. We show it a grating in 24 directions, and then show the same gratings to the
# simulated neurons themselves.

# %%
model = mtnet.load("runs/tutorial/fit/best.ckpt")
directions = np.arange(0, 360, 15)
gratings = mtnet.Gratings(directions, spatial_frequency=0.4, temporal_frequency=6, contrast=0.3, duration=1)
predicted = model.predict(gratings)  # spikes/s, (trials, neurons)

rates = lab.population.rates(render_gratings(gratings, model.geometry))
true = rates.reshape(24, 60, 4)[:, 20:].mean(1)  # without each trial's first third of a second

_, grid = plt.subplots(1, 4, figsize=(10, 2.8), sharey=True, layout="constrained")
for column, axes in enumerate(grid):
    axes.plot(directions, predicted[:, column], label="model")
    axes.plot(directions, true[:, column], "k.", label="simulated neuron")
    axes.set(title=model.neurons[column], xlabel="Direction (deg)", xticks=[0, 90, 180, 270])
grid[0].set_ylabel("Rate (spikes/s)")
grid[0].legend()
plt.show()

# %% [markdown]
# The model finds each neuron's direction. It is less sure of the rates, since nothing in the movie looked
# like a grating that fills the screen.
#
# ## What next
#
# [Which model for my data](choosing.md) tells what else a recording can answer, and
# [Reading the report](report.md) tells how to put intervals on these numbers and test a mechanism.
