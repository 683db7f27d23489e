"""Trials in MAT, npz and HDF5 files, however they are nested, import to the same table."""

import h5py
import numpy as np
import pytest
from lab_files import Structs, spike_times, write_mat5, write_mat73
from numpy.testing import assert_array_equal

DIRECTIONS, SPEEDS = np.arange(24) % 4 * 90.0, np.arange(24) // 12 * 12 + 4.0
COUNTS = np.random.default_rng(0).poisson([3, 6], (24, 2)).astype(float)
ONSETS = 10.0 + 2 * np.arange(24)
# A spike before and one after each trial, for each neuron.
TIMES = [[np.r_[-0.2, spike_times([[int(n)]], [0], 0.5)[0], 0.5] for n in row] for row in COUNTS]
VECTORS = {"dirs": DIRECTIONS, "speed": SPEEDS, "duration": 0.5}


def trials(responses):
    return Structs(
        {"stim": {"dir": DIRECTIONS[i], "speed": SPEEDS[i]}, "dur": 0.5, **responses(i)} for i in range(24)
    )


def cell_matrix(rows):
    cells = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(cells.shape):
        cells[index] = rows[index[0]][index[1]]
    return cells


def padded(neuron):
    return np.array([np.pad(row[neuron], (0, 20 - len(row[neuron]))) for row in TIMES])


LAYOUTS = {
    "vectors": (VECTORS | {"a": COUNTS[:, 0], "b": COUNTS[:, 1], "sweep": np.arange(24.0), "who": "m1"}, ""),
    "turned matrix": ({"s": {"stim": VECTORS, "data": {"spikeCounts": COUNTS.T}}}, ":s"),
    "named matrix": (VECTORS | {"R": COUNTS, "lfp": np.ones((24, 7))}, ":R"),
    "mapped": (
        {"way": DIRECTIONS, "speed": SPEEDS, "R": COUNTS},
        " --column direction=way count=R --set dur=0.5",
    ),
    "cell a neuron": (VECTORS | {"spikes": list(COUNTS.T)}, ""),
    "struct a neuron": (VECTORS | {"units": Structs({"counts": column} for column in COUNTS.T)}, ""),
    "own trials": ({"cells": Structs(VECTORS | {"counts": column} for column in COUNTS.T)}, ""),
    "struct a trial": ({"t": trials(lambda i: {"counts": COUNTS[i]})}, ":t"),
    "cell of structs": ({"e": {"t": list(trials(lambda i: {"spikes": TIMES[i]}))}}, ":e.t"),
    "units in trials": ({"t": trials(lambda i: {"u": Structs({"spikeTimes": t} for t in TIMES[i])})}, ""),
    "milliseconds": ({"t": trials(lambda i: {"spike_times_ms": [1000 * t for t in TIMES[i]]})}, ""),
    "one clock": (
        {"t": trials(lambda i: {"onset": ONSETS[i], "spike_times": [t + ONSETS[i] for t in TIMES[i]]})},
        "",
    ),
    "own clock": ({"t": trials(lambda i: {"onset": ONSETS[i], "spike_times": TIMES[i]})}, ""),
    "cell matrix": (VECTORS | {"spike_times": cell_matrix(TIMES).T}, ""),
    "padded": (VECTORS | {"u1": {"spike_times": padded(0)}, "u2": {"spike_times": padded(1)}}, ""),
}


@pytest.fixture(params=[write_mat5, write_mat73])
def write(request):
    return lambda variables: request.param("a.mat", variables)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, write, imported):
    variables, options = LAYOUTS[layout]
    write(variables)
    (block,) = imported(f"table a.mat{options}").blocks
    assert_array_equal(block.responses, COUNTS)
    assert_array_equal([block.stimulus.direction, block.stimulus.speed], [DIRECTIONS, SPEEDS])
    assert_array_equal(block.stimulus.duration, 0.5)


def test_spikes_outside_trials_are_counted_and_units_asked(write, imported, refused):
    write({"t": trials(lambda i: {"spike_times": 1000 * TIMES[i][0]})})
    assert "--spike-time-unit" in refused("import table a.mat")
    assert "Left out 48 of" in imported("table a.mat --spike-time-unit ms").printed
    assert_array_equal(imported("table a.mat --spike-time-unit ms --latency 0.5").blocks[0].responses, 1)


@pytest.mark.parametrize("by_trial", [False, True])
def test_cells_of_vectors_are_a_mixture(by_trial, write, imported):
    both = np.column_stack([DIRECTIONS, np.where(np.arange(24) % 2, DIRECTIONS + 120, np.nan)])
    cells = [row[~np.isnan(row)] for row in both] if by_trial else list(both.T)
    write({"ori": cells, "sf": 2.0, "tf": SPEEDS, "con": 0.5, "duration": 1.0, "spikeCount": COUNTS[:, 0]})
    assert_array_equal(imported("table a.mat").blocks[0].stimulus.direction, both)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (VECTORS | {"counts": COUNTS[:20]}, "there are"),
        (VECTORS | {"counts": COUNTS, "contrast": np.array([0.1, 0.2, 0.4])}, "contrast does not have"),
        (VECTORS | {"spikes": np.eye(24, 500)}, "trial time"),
        ({"dirs": DIRECTIONS[:4], "speed": 4.0, "counts": COUNTS.reshape(4, 12)}, "trial repeat"),
        ({"one": VECTORS | {"counts": COUNTS}, "two": VECTORS | {"counts": COUNTS}}, "Choose one"),
    ],
)
def test_doubtful_layouts_are_refused(variables, words, write, refused):
    write(variables)
    assert words in refused("import table a.mat")


GRID = np.random.default_rng(1).poisson(4, (4, 2, 3, 5)).astype(float)
GRID[0, 0, 2] = np.nan
AXES = {"dirs": np.array([0.0, 90, 180, 270]), "speeds": np.array([4.0, 16]), "duration": 0.2}


def assert_holds(recording, grid):
    (block,) = recording.blocks
    got = np.column_stack([block.stimulus.direction, block.stimulus.speed, block.responses]).tolist()
    rows = [[AXES["dirs"][d], AXES["speeds"][s], *grid[d, s, r]] for d, s, r in np.ndindex(grid.shape[:3])]
    assert sorted(got) == sorted(row for row in rows if not np.isnan(row[2]))


@pytest.mark.parametrize("file", ["v5.mat", "v73.mat", "a.npz", "a.h5"])
def test_grid_in_every_container(file, imported):
    variables = AXES | {"counts": GRID.transpose(3, 1, 2, 0)}
    write_mat5("v5.mat", variables)
    write_mat73("v73.mat", variables)
    np.savez("a.npz", **variables)
    with h5py.File("a.h5", "w") as stored:
        stored.update(variables)
    assert_holds(imported(f"table {file}:counts --grid neuron speed=speeds repeat direction=dirs"), GRID)


def test_grid_variations(write, imported, refused):
    repeats = [[counts[~np.isnan(counts)] for counts in row] for row in GRID[..., 0]]
    times = [[[spike_times([[int(n)]], [0], 0.2)[0] for n in counts] for counts in row] for row in repeats]
    write(
        AXES
        | {"R": GRID[..., 0], "ragged": cell_matrix(repeats), "spike_times": cell_matrix(times), "B": GRID}
    )
    for name in ("R", "ragged", "spike_times"):
        assert_holds(imported(f"table a.mat:{name} --grid direction speed=4,16 repeat neuron"), GRID[..., :1])
    assert_holds(imported("table a.mat:B --grid direction speed repeat time"), GRID.sum(-1, keepdims=True))
    assert "its axis has 4" in refused("import table a.mat:R --grid speed=speeds direction=dirs repeat")


def test_trials_with_spikes_on_one_clock(write, imported):
    write({"t": VECTORS | {"onset": ONSETS}, "spike_times": spike_times(COUNTS.astype(int), ONSETS, 0.5)})
    assert_array_equal(imported("arrays a.mat:t").blocks[0].responses, COUNTS)
