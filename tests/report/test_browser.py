import csv
import io
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mtnet
from mtnet.models.subset import with_neurons
from mtnet.report.neuron import NeuronPage
from mtnet.report.page import write_report
from mtnet.report.panels.panel import Axis, Curves, FilterGrid, FilterImage, Mark, Series
from mtnet.report.table import Entry

NAMES = ["=1+1", '</template></script><img src=x onerror="window.hacked=1">', "../x {{ 7 * 7 }}"]
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def report(known_model, noise_recording, tmp_path_factory):
    """Neurons that prefer 180 and 90 degrees, and a silent one."""
    model = with_neurons(known_model(), [1, 0, 0])
    model.neurons = NAMES
    blocks = noise_recording(model).blocks
    blocks[0].responses[..., 2] = 0
    recording = mtnet.Recording(blocks, NAMES, description="<b>bold</b>", simulated=True)
    return write_report(tmp_path_factory.mktemp("report"), model, recording)


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("no chromium or google-chrome on PATH to open the report in")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def page(browser, report):
    page, errors, requests = browser.new_page(offline=True), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    assert page.evaluate("window.hacked") is None
    assert not errors
    assert all(url.startswith((report.as_uri(), "blob:", "data:")) for url in requests)
    page.close()


def invented_page(number):
    """A neuron with many columns, of which the class is the last. The first also has two figures."""
    cells = [
        Entry("mean_rate", "Mean rate", "spikes/s", float(number), str(number)),
        Entry("speed", "Speed", "deg/s", number + 1.0, str(number + 1), "At the edge." * (not number)),
        *(Entry(f"score_{column}", "Another measure", "", 0.5, "0.50") for column in range(20)),
        Entry("pattern_class", "Class", "", "component", "component"),
    ]
    frames = np.arange(24).reshape(2, 3, 4)
    grid = FilterGrid(
        key="linear-filter",
        title="Linear filter",
        caption="",
        images=[[FilterImage("Model", "strength 1", frames, frames.sum(1), 0)]],
        lags=np.array([0.0, 20.0]),
        columns=np.arange(4.0),
        rows=np.arange(3.0),
        positions=np.arange(4.0),
        length="deg",
    )
    curve = Curves(
        key="curve",
        title="A curve",
        caption="",
        extrapolated="Never shown.",
        x=Axis("x", shaded=[(2.5, 3.0)]),
        y=Axis("y"),
        series=[Series("model", np.arange(1.0, 4), np.array([-1.0, 2.0, 0.5]))],
        marks=[Mark("spikes alone", 2.0)],
    )
    sections = {} if number else {"Filters": [grid, curve]}
    finding = [("An ON cell.", "linear-filter")]
    return NeuronPage(f"cell-{number}", f"{number:03d}-cell-{number}", [], cells, sections, finding=finding)


@pytest.fixture(scope="module")
def crowd_report(known_model, noise_recording, tmp_path_factory):
    """The page around 40 invented neurons."""
    pages = [invented_page(number) for number in range(40)]
    model = with_neurons(known_model(), [0] * len(pages))
    model.neurons = [page.name for page in pages]
    recording = mtnet.Recording(
        noise_recording(model, 40).blocks, model.neurons, "Imported from a table.", True
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mtnet.report.page.neuron_pages", lambda *_: pages)
        return write_report(tmp_path_factory.mktemp("crowd"), model, recording, figures="svg")


@pytest.fixture
def crowd(browser, crowd_report):
    context, errors = browser.new_context(offline=True, viewport={"width": 1280, "height": 720}), []
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(crowd_report.as_uri())
    page.locator("#overview .drawing").last.locator("svg").wait_for()
    yield page
    assert not errors
    context.close()


def saved(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.suggested_filename, download.value.path().read_text()


def test_the_table_sorts_and_names_stay_text(page, report):
    def order():
        return page.locator("#neurons tbody a").all_text_contents()

    assert order() == NAMES
    assert page.locator("img, b").count() == 0
    direction = page.locator("th", has_text="Direction").first
    direction.click()
    assert order() == [NAMES[1], NAMES[0], NAMES[2]]
    direction.click()
    assert order() == NAMES
    in_page = list(csv.reader(saved(page, "#save-table")[1].splitlines()))
    on_disk = list(csv.reader(report.with_name("neurons.csv").read_text().splitlines()))
    assert in_page[0] == on_disk[0]
    assert [(row[0], float(row[1])) for row in in_page[1:]] == [
        (row[0], float(row[1])) for row in on_disk[1:]
    ]
    assert on_disk[1][0] == "'=1+1"
    page.locator("#neurons tbody tr").last.click()
    assert "Fitted too poorly" in page.locator("#neuron .notice").inner_text()
    assert page.locator("#neuron h1").inner_text() == NAMES[2]


def test_a_point_leads_to_its_neuron_and_the_figure_is_saved(page, report):
    _, *rows = csv.reader(saved(page, "[data-key=fields] [data-save=csv]")[1].splitlines())
    assert [float(x) for x in rows[1][1:3]] == pytest.approx([-2, 1], abs=0.6)
    assert (
        len(ElementTree.fromstring(saved(page, "[data-key=fields] [data-save=svg]")[1]).findall("{*}a")) == 2
    )
    files = {file.stem for file in report.parent.glob("figures/population/*.svg")}
    assert files == {"pattern", "preferences", "fields", "accuracy-movie"}
    page.locator("[data-key=fields] circle").nth(1).click()
    assert page.locator("#neuron h1").inner_text() == NAMES[1]


def test_a_neurons_figures_are_drawn_turned_and_saved(page):
    page.locator("#neurons tbody a").nth(1).click()
    canvas = page.locator("canvas")
    canvas.scroll_into_view_if_needed()
    assert page.locator("#population").is_hidden()
    assert page.locator("#neuron figure").count() == page.locator("#neuron .drawing > *").count()
    keys = page.locator("#neuron figure").evaluate_all("figures => figures.map(one => one.dataset.key)")
    assert {"response-movie", "excitatory-filters", "spatial", "spectral", "direction", "plaid"} <= set(keys)
    assert "NaN" not in page.locator("#neuron").inner_html().split(">", 1)[1]

    before, box = canvas.evaluate("canvas => canvas.toDataURL()"), canvas.bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 120, box["y"] + 70)
    page.mouse.up()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert canvas.evaluate("canvas => canvas.toDataURL()") != before

    name, text = saved(page, "[data-key=spectral] [data-save=svg]")
    assert name.startswith("001-") and "/" not in name
    assert len(ElementTree.fromstring(text).findall("{*}path")) > 100
    _, *rows = csv.reader(saved(page, "[data-key=grating-direction] [data-save=csv]")[1].splitlines())
    assert max(rows, key=lambda row: float(row[2]))[1] == "90"
    _, *rows = csv.reader(saved(page, "[data-key=spatial] [data-save=csv]")[1].splitlines())
    assert [float(x) for x in max(rows, key=lambda row: float(row[2]))[:2]] == pytest.approx([-2, 1], abs=0.6)


def neuron_shown(page, name):
    page.wait_for_function("name => document.querySelector('#neuron h1')?.textContent === name", arg=name)


def test_previous_and_next_follow_the_sort_and_keep_the_focus(crowd):
    crowd.locator("th", has_text="Mean rate").click()
    crowd.locator("th", has_text="Mean rate").click()
    crowd.fill("#name-filter", "CELL-3")
    names = crowd.locator("#neurons tbody tr:visible a").all_text_contents()
    assert names == [*(f"cell-{number}" for number in range(39, 29, -1)), "cell-3"]
    assert crowd.inner_text("#match-count").startswith("11 of 40")
    crowd.get_by_role("link", name="cell-31").last.click()
    crowd.get_by_text("Next").focus()
    for name in ("cell-30", "cell-3", "cell-3"):
        crowd.keyboard.press("Enter")
        neuron_shown(crowd, name)
        assert crowd.evaluate("document.activeElement.textContent") == "Next"
    crowd.get_by_text("Previous").click()
    neuron_shown(crowd, "cell-30")


def test_headings_and_names_stay_in_view_and_back_keeps_the_place(crowd):
    view, link = crowd.locator("#table-view"), crowd.locator("#neurons a", has_text="cell-30")
    view.evaluate("view => { view.scrollIntoView(); view.scrollTo(300, 600); }")
    corner, before = view.bounding_box(), link.bounding_box()
    assert view.evaluate("view => view.scrollLeft * view.scrollTop") > 0
    assert crowd.locator("#neurons th").last.bounding_box()["y"] == pytest.approx(corner["y"], abs=2)
    assert corner["x"] < before["x"] < corner["x"] + 30
    for leave in (crowd.go_back, crowd.get_by_text("All neurons").click):
        link.click()
        neuron_shown(crowd, "cell-30")
        leave()
        view.wait_for()
        assert link.bounding_box() == pytest.approx(before, abs=1)
        assert crowd.evaluate("document.activeElement.textContent") == "cell-30"


@pytest.mark.parametrize("target", ["a", "td:nth-child(2)"])
def test_ctrl_click_opens_a_tab_and_leaves_the_table(crowd, target):
    with crowd.context.expect_page() as opened:
        crowd.locator("#neurons tbody tr").nth(4).locator(target).click(modifiers=["ControlOrMeta"])
    neuron_shown(opened.value, "cell-4")
    assert crowd.locator("#neurons").is_visible()


@pytest.mark.parametrize(("media", "width"), [("screen", 1280), ("print", 718)])
def test_the_class_is_in_view_and_nothing_is_cut_from_print(crowd, media, width):
    crowd.emulate_media(media=media)
    crowd.set_viewport_size({"width": width, "height": 800})
    headings = crowd.locator("#neurons th", has_text="Class" if media == "screen" else "")
    assert max(box["x"] + box["width"] for box in (one.bounding_box() for one in headings.all())) <= width
    assert crowd.evaluate("document.documentElement.scrollWidth") <= width
    if media == "print":
        assert crowd.locator("#table-view").evaluate("view => view.scrollHeight <= view.clientHeight")


def test_a_distribution_gives_its_n_median_and_interval(crowd):
    figure = crowd.locator("[data-key=distribution-speed]")
    assert "n = 40 of 40; median 20.5 deg/s (95% interval 14 to 27)" in figure.inner_text()
    assert {"median", "95% interval", "n = 40", "extrapolated"} <= set(
        figure.locator("text").all_text_contents()
    )
    rows = list(csv.DictReader(saved(crowd, "[data-key=distribution-speed] [data-save=csv]")[1].splitlines()))
    assert [row["extrapolated"] for row in rows] == ["1", *"0" * 39]
    assert (rows[0]["median"], rows[0]["95% interval, to"]) == ("20.5", "27")


def test_a_page_opens_with_its_finding_and_the_log_comes_last(crowd):
    assert crowd.locator("#population > :visible").last.inner_text() == "Imported from a table."
    crowd.locator("#neurons a").first.click()
    assert crowd.locator("#neuron h1 + p").inner_text().startswith("An ON cell.")
    crowd.click(".finding button")
    assert crowd.evaluate("document.activeElement.dataset.key") == "linear-filter"


def test_frames_play_in_the_order_in_which_they_were_seen(crowd):
    crowd.locator("#neurons a").first.click()
    figure = crowd.locator("[data-key=linear-filter]")
    frame = figure.locator("image").first
    strongest = frame.get_attribute("href")
    assert "at 20 ms" in figure.inner_text()
    crowd.clock.install()
    crowd.clock.pause_at(2**32)
    figure.get_by_text("Play").click()
    crowd.clock.run_for(200)
    assert "at 0 ms" in figure.inner_text() and frame.get_attribute("href") != strongest
    figure.get_by_text("Stop").click()
    assert frame.get_attribute("href") == strongest


def test_saved_figures_keep_their_warnings_and_match_the_exported_files(crowd, crowd_report):
    crowd.locator("#neurons a").first.click()
    crowd.locator("#neuron .drawing > *").last.wait_for()
    for key in ("linear-filter", "curve"):
        text = saved(crowd, f"[data-key={key}] [data-save=csv]")[1]
        in_page = pd.read_csv(io.StringIO(text))
        on_disk = pd.read_csv(crowd_report.parent / f"figures/000-cell-0/{key}.csv")
        pd.testing.assert_frame_equal(in_page, on_disk, check_dtype=False)
    assert list(in_page["not shown"]) == [0, 0, 1] and set(in_page["spikes alone"]) == {2}
    assert set(in_page["warnings"]) == {"simulated, extrapolated"}
    drawn = " ".join(ElementTree.fromstring(saved(crowd, "[data-key=curve] [data-save=svg]")[1]).itertext())
    for words in (
        "cell-0: A curve",
        "(simulated, extrapolated)",
        "Never shown.",
        "spikes alone",
        "not shown",
    ):
        assert words in drawn
