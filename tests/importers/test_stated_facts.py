"""What a file states is used, and a sound file is never called damaged."""

import struct
from pathlib import Path
from types import SimpleNamespace

import av
import h5py
import numpy as np
import pynwb
import pytest
import tifffile
from lab_files import spike_times, write_mat5, write_mat73, write_nwb, write_table
from numpy.testing import assert_allclose, assert_array_equal

import mtnet
from mtnet.analysis.scores.accuracy import published_scores
from mtnet.cli import main
from mtnet.importers.containers.array_files import ArrayFile

FRAMES = np.random.default_rng(0).integers(0, 256, (12, 6, 8), np.uint8)
COUNTS = np.random.default_rng(1).poisson(2, (60, 1))
DIRECTIONS = np.arange(12) % 4 * 90.0
TRIALS = {"direction": DIRECTIONS, "speed": 8.0, "duration": 0.5, "count": 1.0 * COUNTS[:12, 0]}


def pixels(recording):
    movie = recording.blocks[0].stimulus
    return 255 * movie.read(0, len(movie))[:, 0]


def intervals(name, starts, seconds, **columns):
    table = pynwb.epoch.TimeIntervals(name=name, description=name)
    for start in starts:
        table.add_row(start_time=start, stop_time=start + seconds)
    for title, values in columns.items():
        table.add_column(title, title, data=np.broadcast_to(values, len(starts)).tolist())
    return table


def template():
    return pynwb.image.ImageSeries(name="set", data=FRAMES, unit="n.a.", rate=20.0)


def test_pictures_end_at_their_stop_time(imported, refused):
    shown = np.random.default_rng(2).permutation(12)
    table = intervals("set_presentations", 3 + np.arange(12) / 4, 0.1, frame=shown)
    trains = spike_times(COUNTS, 3 + np.arange(60) / 20, 1 / 20)
    write_nwb("a.nwb", trains, template=template(), edit=lambda nwb: nwb.add_time_intervals(table))
    assert "stop_time" in refused("import nwb a.nwb --axes tyx")
    recording = imported("nwb a.nwb --axes tyx --frame-rate 20")
    assert_array_equal(recording.blocks[0].responses, COUNTS)
    cycles = pixels(recording).reshape(12, 5, 6, 8)
    assert_allclose(cycles[:, :2], FRAMES[shown, None].repeat(2, 1), atol=1e-3)
    assert_allclose(cycles[:, 2:], 127.5, atol=0.51)


def test_a_template_is_shown_when_the_user_says(imported, refused):
    trains = spike_times(COUNTS[:24], np.add.outer([40, 50], np.arange(12) / 20).ravel(), 1 / 20)
    table = intervals("showings", [40.0, 50.0], 0.6)
    write_nwb("a.nwb", trains, template=template(), edit=lambda nwb: nwb.add_time_intervals(table))
    assert "is a template" in refused("import nwb a.nwb")
    for start in ("showings", "40 50"):
        assert_array_equal(
            imported(f"nwb a.nwb --start {start}").blocks[0].counts, COUNTS[:24].reshape(2, 12, 1)
        )


def test_trials_among_the_stimuli_and_units_in_a_module(imported):
    def add(nwb):
        units = pynwb.misc.Units(name="sorted")
        units.add_unit(spike_times=spike_times(COUNTS[:12], np.arange(12), 0.5)[0])
        nwb.create_processing_module("ecephys", "spikes").add(units)

    write_nwb("a.nwb", [], intervals("dots", np.arange(12.0), 0.5, direction=DIRECTIONS, speed=8.0), edit=add)
    with pynwb.NWBHDF5IO("a.nwb"):
        assert_array_equal(imported("nwb a.nwb").blocks[0].responses, COUNTS[:12])


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_stacks(truncate, byteorder, imported, refused):
    np.save("counts.npy", COUNTS[:12])
    settings = {"imagej": True, "truncate": truncate, "byteorder": byteorder}
    tifffile.imwrite(
        "a.tif", FRAMES * np.uint16(257), metadata={"axes": "TYX", "finterval": 0.04}, **settings
    )
    recording = imported("arrays a.tif --responses counts.npy")
    assert_allclose(pixels(recording), FRAMES, atol=1e-3)
    assert recording.blocks[0].stimulus.frame_rate == pytest.approx(25)
    tifffile.imwrite("a.tif", FRAMES.reshape(6, 2, 6, 8), metadata={"axes": "TCYX"}, **settings)
    assert "6 frames, 2 channels" in refused("import arrays a.tif --responses counts.npy --frame-rate 25")


@pytest.mark.parametrize(("color_range", "is_interlaced"), [(1, False), (2, False), (2, True)])
def test_grey_range_and_interlacing(color_range, is_interlaced, imported):
    np.save("counts.npy", COUNTS[:12])
    with av.open("a.mkv", "w") as container:
        options = {"field_order": "tt", "flags": "+ildct"} if is_interlaced else {}
        stream = container.add_stream("ffv1", rate=25, width=8, height=6, pix_fmt="gray", options=options)
        stream.codec_context.color_range = color_range
        for picture in FRAMES:
            frame = av.VideoFrame.from_ndarray(picture, "gray")
            frame.color_range = color_range
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    recording = imported("arrays a.mkv --responses counts.npy")
    expected = ((FRAMES - 16.0) * 255 / 219).clip(0, 255) if color_range == 1 else FRAMES
    assert_allclose(pixels(recording), expected, atol=0.51)
    assert ("interlaced" in recording.description) == is_interlaced


def matlab_object(name, kind):
    """A top-level string, table or the like, as MAT v7 stores its reference."""

    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    def flags(code):
        return element(6, struct.pack("<II", code, 0))

    reference = flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    return element(14, flags(17) + texts + element(14, reference))


def test_matlab_objects_and_complex_numbers_beside_the_data(imported, refused):
    f1 = np.exp(1j * np.arange(12))
    write_mat5("a.mat", TRIALS | {"f1": f1, "more": {"inner": [f1, DIRECTIONS]}})
    with Path("a.mat").open("ab") as stream:
        stream.write(matlab_object("animal", "string") + matlab_object("log", "table"))
    recording = imported("table a.mat")
    assert_array_equal(recording.blocks[0].responses, COUNTS[:12])
    assert "animal, log" in recording.description
    variables = ArrayFile("a.mat").variables
    assert_array_equal([variables["f1"][0], variables["more/inner"][0][0]], [f1, f1])
    assert "not a number" in refused("import table a.mat --column count=f1")


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_file_that_a_notebook_has_open(mode, imported):
    with h5py.File("a.h5", "w") as file:
        file.update(TRIALS)
    with h5py.File("a.h5", mode):
        assert_array_equal(imported("table a.h5").blocks[0].responses, COUNTS[:12])


@pytest.mark.parametrize("command", ["inspect", "import table", "import arrays", "import nwb", "import mt2"])
def test_other_formats_are_named(command, refused):
    Path("a.Rdata").write_bytes(b"\x1f\x8b\x08" + bytes(40))
    message = refused(f"{command} a.Rdata", None if command == "inspect" else "b.h5")
    assert "R data" in message and "from_table" in message and "damaged" not in message


def test_another_script_is_offered_its_encoding(imported, refused):
    Path("a.csv").write_bytes("dir,speed,dur,первый нейрон\n0,1,1,2".encode("cp1251"))
    assert "cp1251 (первый нейрон)" in refused("import table a.csv")
    assert imported("table a.csv --encoding cp1251").neurons == ["первый нейрон"]


def test_psychopy_is_asked_about(imported, refused):
    write_table("dots.csv", **TRIALS | {"speed": 0.25, "psychopyVersion": "2023.2.3"})
    assert "units a frame" in refused("import table dots.csv")
    assert set(imported("table dots.csv --unit speed=60").blocks[0].stimulus.speed) == {15}
    write_table("dots.csv", **TRIALS | {"speed": np.repeat([0.1, 0.4], 6)})
    assert "units a frame" in refused("import table dots.csv")
    write_table("a.csv", ori=DIRECTIONS, sf=1, tf=2, duration=1, count=COUNTS[:12, 0], **{"trials.thisN": 0})
    assert "clockwise" in refused("import table a.csv")
    assert_array_equal(
        imported("table a.csv --clockwise").blocks[0].stimulus.direction[:4, 0], [0, 270, 180, 90]
    )
    assert_array_equal(imported("table a.csv --anticlockwise").blocks[0].stimulus.direction[:, 0], DIRECTIONS)


def test_inspect_offers_no_command_that_loses_a_field(capsys):
    frequencies = np.geomspace(0.1, 10, 11)
    write_mat5("a.mat", {"run": TRIALS, "settings": {"sf": frequencies}})
    assert main(["inspect", "a.mat"]) == 0
    printed = capsys.readouterr().out
    assert "imports it:" not in printed and "trial-tables.md#from-python" in printed


def test_the_control_movie_of_mt2_is_scored_apart(imported):
    random = np.random.default_rng(3)
    frames, psth = random.integers(0, 256, (300, 4, 4), np.uint8), random.gamma(2, 0.2, 300)
    ranges = {"crange": np.arange(1.0, 101), "vrange": np.arange(101.0, 301), "nrange": np.arange(101.0, 201)}
    variables = {"rawStims": frames.transpose(1, 2, 0), "psths": psth[:, None], "cellid": "ct1"}
    write_mat73("a.mat", variables | {f"ranges/{name}": values for name, values in ranges.items()})
    recording = imported("mt2 a.mat")
    assert [(block.split, block.control) for block in recording.blocks] == [
        ("train", False),
        ("test", True),
        ("test", False),
    ]
    model = SimpleNamespace(neurons=["ct1"], predict=lambda movie: movie.read(0, len(movie)).mean((2, 3)))
    scores = published_scores(model, recording.with_blocks(recording.blocks_in("test")))["ct1"]
    weights = np.exp(-0.5 * (np.subtract.outer(np.arange(100), np.arange(100)) / (0.012 * 83)) ** 2)
    smoothing = weights / weights.sum(1, keepdims=True)
    for name, rows, matrix in [
        ("r_control", slice(100, 200), np.eye(100)),
        ("r_control_smoothed", slice(100, 200), smoothing),
        ("r_smoothed", slice(200, 300), smoothing),
    ]:
        assert scores[name] == pytest.approx(
            np.corrcoef(frames[rows].mean((1, 2)), matrix @ psth[rows])[0, 1], abs=1e-4
        )
    row = mtnet.analysis.score(model, recording)[0]
    assert row["r"] == pytest.approx(np.corrcoef(frames[200:].mean((1, 2)), psth[200:])[0, 1], abs=1e-4)
    assert row["r_smoothed"] == scores["r_smoothed"]
