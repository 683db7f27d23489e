"""Tables that are easy to misread, beside the ordinary ones that resemble them."""

from pathlib import Path

import numpy as np
import pytest
from lab_files import write_table
from numpy.testing import assert_array_equal

from mtnet.importers.tables.codes import possible_codes
from mtnet.importers.tables.neurons import reason_not_a_neuron

ROWS, NEURON, ANGLES = np.arange(32), np.repeat(np.arange(4), 32), range(0, 360, 45)
DIRECTIONS = ROWS % 8 * 45.0
COUNTS = np.random.default_rng(0).poisson([2, 4, 6, 8], (32, 4))


def long_table(**columns):
    write_table("t.csv", **columns, dir=np.tile(DIRECTIONS, 4), speed=8, dur=0.5, count=COUNTS.T.ravel())
    return "table t.csv"


def wide_table(**columns):
    write_table("t.csv", **{"direction": DIRECTIONS, "speed": 8} | columns, dur=0.5, mt1=COUNTS[:, 0])
    return "table t.csv"


@pytest.mark.parametrize(
    "columns",
    [
        *({title: NEURON} for title in ("Cell No.", "cellnum", "clu", "iNeuron", "electrode")),
        {"tetrode": NEURON // 2, "cluster": NEURON % 2},
        {"session": NEURON // 2, "unit": NEURON % 2},
        {"cell": np.array([*"abcd"])[NEURON], "day": np.tile(ROWS // 16, 4)},
    ],
)
def test_neurons_of_a_long_table_stay_apart(columns, imported):
    assert_array_equal(imported(long_table(**columns)).blocks[0].responses, COUNTS)


def test_an_unknown_column_that_divides_the_rows_is_queried(imported, refused):
    assert "--column neuron='iso'" in refused(f"import {long_table(iso=NEURON)}")
    assert imported(long_table(repeat=NEURON)).neurons == ["count"]


def test_bookkeeping_by_name_and_by_content(imported, refused):
    for title in ("Sweep #", "stimCode", "day of week", "depth_um"):
        assert imported(wide_table(**{title: COUNTS[:, 1], "day2_cell3": COUNTS[:, 2]})).neurons == [
            "day2_cell3",
            "mt1",
        ]
    for values in (37, ROWS + 500, ROWS // 11, DIRECTIONS // 45, ROWS % 3, ROWS * 7 % 32):
        assert "'xyz'" in refused(f"import {wide_table(xyz=values)}")


def test_poisson_neurons_are_not_taken_for_bookkeeping():
    random = np.random.default_rng(0)
    for gain in np.geomspace(0.02, 100, 400):
        counts = random.poisson(gain * (1 + np.cos(np.radians(DIRECTIONS))) ** 2).astype(float)
        assert reason_not_a_neuron("a", counts, DIRECTIONS) is None


@pytest.mark.parametrize(
    ("field", "values", "codes"),
    [
        *(("direction", ANGLES, [code]) for code in (-1, -99, 99, 999, 1000, 361)),
        *(("direction", values, [-1]) for values in (range(-135, 181, 45), range(360), [0, 180])),
        ("spatial_frequency", [0.5, 1, 2, 4], [-1, 99]),
        ("speed", [1, 2, 4, 8, 16, 32, 64], [99]),
        ("contrast", [0.1, 1], [99]),
        ("disparity", [-1.6, 0, 1.6], [-99, 98, 99]),
        *(("direction", values, []) for values in ([99], [99, 279], [0, 33, 66, 99], range(9, 360, 45))),
        *(("direction", values, []) for values in ([-9, -3, -1, 1, 3, 9], [12.3, 99, 141.7, 200, 311.2])),
        *(("direction", values, []) for values in (range(270, 630, 45), range(-1, 300, 45), [200, 380])),
        *(("speed", values, []) for values in ([0, 1, 10, 100], [11, 33, 99], [10, 50, 99], [99])),
        ("contrast", [6, 12, 25, 50, 99], []),
        ("disparity", [-2, -1, 0, 1, 2], []),
    ],
)
def test_codes_and_true_values(field, values, codes):
    assert sorted(possible_codes(field, np.unique([*values, *codes]).astype(float), 1)) == codes


def test_the_option_settles_a_code(imported, refused):
    command = wide_table(direction=np.where(ROWS > 27, -1, DIRECTIONS))
    assert "--code" in refused(f"import {command}")
    assert_array_equal(imported(f"{command} --code direction:-1=blank").blocks[0].stimulus.present, ROWS < 28)
    assert_array_equal(imported(f"{command} --code direction:-1=skip").blocks[0].responses, COUNTS[:28, :1])
    assert imported(f"{command} --code direction:-1=real").blocks[0].stimulus.direction[-1] == -1
    command = wide_table(disparity=np.tile([-0.4, 0.4, 98, 99], 8), mt2=np.r_[999, COUNTS[1:, 1]])
    (block,) = imported(
        f"{command} --code disparity:98=uncorrelated disparity:99=left response:999=missing"
    ).blocks
    assert (block.stimulus.correlation[2], block.stimulus.eye[3]) == (0, "left")
    assert np.isnan(block.responses[0, 0])


@pytest.mark.parametrize(
    "option", ["--sheet a", "--set phase=0", "--unit sf=cpd", "--code speed:3=blank", "--latency 0.1"]
)
def test_an_option_with_no_effect_is_refused(option, refused):
    assert "no effect" in refused(f"import {wide_table()} {option}")


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: b"```csv\n" + text + b"```\n",
        lambda text: text + b"Total,,,,99\n",
        lambda text: text.replace("é".encode(), b"\xe9", 1),
        lambda text: text.replace(b",0.0", b"\0\0,0.0", 1),
        lambda text: text.replace(b"\nn", b"\nN", 1),
    ],
)
def test_tables_as_people_save_them(edit, imported):
    command = long_table(cell=np.array(["né", "b", "c", "d"])[NEURON])
    Path("t.csv").write_bytes(edit(Path("t.csv").read_text().encode()))
    assert_array_equal(imported(command).blocks[0].responses, COUNTS)
