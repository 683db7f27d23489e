import csv

import pytest

from mtnet.cli import main
from mtnet.papers import baker2016


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    folder, drawn = tmp_path_factory.mktemp("baker2016"), []
    with pytest.MonkeyPatch.context() as patch:
        # Rasterizing nine figures would take as long as all of the science.
        patch.setattr(baker2016, "save_figure", lambda figure, path: drawn.append(path.name))
        main(["reproduce", "baker2016", "--out", str(folder)])
    with (folder / "table.csv").open() as file:
        return drawn, {row["quantity"]: row for row in csv.DictReader(file)}


def test_the_papers_figures_and_values(reproduction):
    drawn, rows = reproduction
    assert drawn == [f"figure_{number:02d}.png" for number in (3, 4, 5, 6, 8, 9, 10, 11, 12)]

    def ours(name):
        assert not rows[f"Fig. {name}"]["circular"], (
            "a value that was chosen to match the paper tests nothing"
        )
        return float(rows[f"Fig. {name}"]["ours"])

    assert ours("5: pattern PI, dichoptic") == pytest.approx(-1.4, abs=1.5)
    assert ours("6: pattern PI change, opponency first") < -2
    assert ours("6: pattern PI change, mixing first") > -0.5
    assert ours("10A: shift with dichoptic plaids, deg") == pytest.approx(90, abs=1)
    assert ours("11: preferred 3D direction, deg") == pytest.approx(170, abs=5)
    for kind in ("component", "pattern"):
        assert ours(f"5: {kind} PI change without opponency") > -0.5
        assert -1 < ours(f"12: {kind}, anticorrelated drifting dots") < -0.1
    assert -1 < ours("12: component, anticorrelated dynamic dots") < -0.1
    selectivities = [row for name, row in rows.items() if name.startswith("Fig. 8") and "DSI" in name]
    assert len(selectivities) == 11
    # The paper's values have one decimal, and ours round to them but for these.
    missed = {
        row["quantity"]: float(row["ours"])
        for row in selectivities
        if abs(float(row["ours"]) - float(row["paper"])) > 0.05
    }
    assert missed == pytest.approx(
        {
            "Fig. 8: 3D pattern DSI, same motion": 0,
            "Fig. 8: imbalanced 3D pattern DSI, opposite motion": 0.77,
        },
        abs=0.01,
    )
    assert {name for name, row in rows.items() if row["circular"]} == {
        *(
            f"Fig. 5: {kind} PI{row}"
            for kind in ("component", "pattern")
            for row in (", monocular", " change")
        ),
        *(f"Fig. 10: 3D pattern PI, {eyes}" for eyes in ("monocular", "dichoptic")),
    }


def test_the_constants_still_match_the_rows_that_they_were_chosen_for(reproduction):
    """This guards the calibration. It is no evidence that the model is the paper's."""
    rows = reproduction[1]
    for kind, paper in [("pattern", 2.9), ("component", -2.9)]:
        assert float(rows[f"Fig. 5: {kind} PI, monocular"]["ours"]) == pytest.approx(paper, abs=1.5)
    assert float(rows["Fig. 5: component PI change"]["ours"]) < -2
