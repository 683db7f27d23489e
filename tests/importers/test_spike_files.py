"""Spike times and movies as labs store them: whose spikes, which padding, and which way up."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lab_files import spike_times, write_mat5, write_mat73, write_phy, write_table, write_video
from numpy.testing import assert_array_equal

from mtnet.importers.checks.padding import without_padding

FRAMES = np.random.default_rng(0).integers(0, 256, (30, 6, 8), np.uint8)
COUNTS = np.random.default_rng(1).poisson([1, 2, 3, 4], (30, 4))
TRAINS = spike_times(COUNTS, np.arange(30) / 10, 0.1)
TIMES, UNITS = np.concatenate(TRAINS), np.repeat(np.arange(4), COUNTS.sum(0))
PADDED = np.array([np.pad(train, (0, 150 - len(train))) for train in TRAINS])
MOVIE = "movie.npy --frame-rate 10 --start 0"


@pytest.fixture(autouse=True)
def _movie(_in_scratch_folder):
    np.save("movie.npy", FRAMES)
    np.save("counts.npy", COUNTS)


@pytest.mark.parametrize(
    ("location", "variables"),
    [
        ("a.csv", {"probe": UNITS // 2, "ch": 7, "sort code": UNITS % 2, "ts": TIMES}),
        ("a.csv --column neuron=k time=w", {"k": UNITS, "w": TIMES}),
        ("a.csv", dict(zip("abcd", PADDED, strict=True)) | {"remarks": "fine"}),
        ("a.npz", {"times": TIMES, "clusters": UNITS, "amps": TIMES[::-1]}),
        ("a.npz", {"spike_times": TIMES, "unit": UNITS % 2, "channel": UNITS // 2}),
        ("a.npz", {"spike_times": TIMES, "spike_times_index": COUNTS.sum(0).cumsum()}),
        ("a.npz --response-axes tn", {"spike_times": PADDED.T}),
        ("a.mat:sp", {"sp": {"st": TIMES, "clu": UNITS * 1.0, "spikeTemplates": UNITS // 2}}),
        ("a.mat", {"spikeTimes": list(PADDED)}),
    ],
)
def test_each_neuron_keeps_its_own_spikes(location, variables, imported):
    if "mat" in location:
        write_mat73("a.mat", variables)
    else:
        (write_table if "csv" in location else np.savez)(location[:5], **variables)
    assert_array_equal(imported(f"arrays {MOVIE} --spike-times {location}").blocks[0].responses, COUNTS)


@pytest.mark.parametrize("variables", [{"spike_times": TIMES, "assigns": UNITS}, {"p": TIMES, "q": UNITS}])
def test_labels_under_an_unknown_name_are_queried(variables, refused):
    np.savez("a.npz", **variables)
    assert "--column neuron=" in refused(f"import arrays {MOVIE} --spike-times a.npz")


@given(
    st.lists(st.sets(st.integers(1, 900), max_size=6), min_size=1, max_size=4),
    st.sampled_from([0, -1, np.nan, np.inf, 9999]),
)
def test_padding_is_removed_and_nothing_else(ticks, filler):
    trains = [np.array(sorted(one)) / 7 for one in ticks]
    for stored in (trains, [np.pad(one, (0, 8 - len(one)), constant_values=filler) for one in trains]):
        assert [one.tolist() for one in without_padding(stored, [])] == [one.tolist() for one in trains]


def test_spikes_left_out_are_counted_or_refused(imported, refused):
    np.save("a.npy", np.r_[-1, TRAINS[3], np.linspace(3, 500, 9000)])
    command = f"arrays {MOVIE} --spike-times a.npy --time-unit s"
    assert f"Left out 9001 of {9001 + len(TRAINS[3])} spikes" in imported(command).printed
    for factor in (1000, 1e-3):
        np.save("a.npy", TRAINS[3] * factor)
        assert "--time-unit" in refused(f"import {command}")


def test_lists_of_times_as_repeats(imported):
    write_mat5("a.mat", {"T": TRAINS})
    (block,) = imported(f"arrays {MOVIE} --spike-times a.mat:T --response-axes rt").blocks
    assert_array_equal(block.responses, COUNTS.T[..., None])


def test_a_curators_labels_outrank_kilosorts(imported, refused):
    write_phy("ks", [np.round(train * 30_000) for train in TRAINS])
    Path("ks/cluster_group.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n")
    Path("ks/cluster_info.tsv").write_text("id\tgroup\n0\tnoise\n1\t\n3\tnoise")
    assert imported(f"phy ks --stimulus {MOVIE}").neurons == ["unit1", "unit2"]
    assert "--groups" in refused(f"import phy ks --stimulus {MOVIE} --neurons 1 --groups good")


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_a_video_is_read_as_a_player_shows_it(signs, is_transposed, imported):
    a, b, c, d = matrix = (0, *signs, 0) if is_transposed else (signs[0], 0, 0, signs[1])
    y, x = np.indices(FRAMES.shape[1:])
    across, down = a * x + c * y, b * x + d * y
    shown = np.zeros((30, np.ptp(down) + 1, np.ptp(across) + 1), np.uint8)
    shown[:, down - down.min(), across - across.min()] = FRAMES
    write_video("a.mov", FRAMES, 10, "png", matrix=matrix)
    assert_array_equal(imported("arrays a.mov --responses counts.npy").blocks[0].stimulus.frames[:], shown)


def test_a_video_of_0_and_1_is_not_black(refused):
    write_video("a.mkv", FRAMES % 2, 10)
    assert "--value-range" in refused("import arrays a.mkv --responses counts.npy")


@pytest.mark.parametrize("layout", ["{neuron},{time}", "{time},{neuron}"])
def test_a_first_spike_without_a_time_is_not_taken_for_the_header(layout, experiment, refused):
    np.save("movie.npy", experiment.frames)
    rows = [("neuron", "time"), ("b", ""), ("a", 0.11), ("b", 0.23), ("a", 0.57)]
    Path("spikes.csv").write_text("\n".join(layout.format(neuron=name, time=time) for name, time in rows))
    message = refused("import arrays movie.npy --frame-rate 50 --spike-times spikes.csv")
    assert "line 2" in message and "a spike needs a neuron and a time" in message
