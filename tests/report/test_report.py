import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.report import summary

NAMES = ["<b>A&B</b>", "=1+1", "[red]", "$x_1$", "泵 :smile:"]


@pytest.fixture
def fleet(tmp_path):
    up, down = np.random.default_rng(0).exponential([[9], [1]], (2, 60))
    path = tmp_path / "<i>.csv"
    pd.DataFrame({"system": np.repeat(NAMES, 12), "up": up, "down": down}).to_csv(path, index=False)
    return path


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.words, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.words.append(data)


def test_names_stay_text_in_the_page_and_its_plots(fleet):
    result = us.validation.compare(us.read(fleet), ["Renewal"], replicates=50)
    html = result.to_html()
    page = Page(html)
    assert set(NAMES) <= set(page.words)
    assert not {"i", "script", "link"} & set(page.tags)
    anchors = [link[1:] for link in page.links if link.startswith("#")]
    assert anchors == re.findall(r'<h2 id="(\w+)"', html) and len(anchors) > 5
    links = [link for link in page.links if not link.startswith("#")]
    assert links and all(link.startswith("data:image/svg+xml") for link in links)
    drawings = [ElementTree.fromstring(base64.b64decode(link.split(",")[1])) for link in links]
    assert sum(set(NAMES) <= set(drawing.itertext()) for drawing in drawings) >= 3
    assert not re.search(r"\bnan\b|None", " ".join(page.words[1:]).replace("display: none", ""))
    assert "Availability is" in result._repr_html_()


def test_names_stay_text_in_the_terminal_and_in_exports(fleet, run, tmp_path):
    shown = run("estimate", fleet, "-o", "out.xlsx").out
    assert all(name in shown for name in NAMES)
    cells = {
        c.value: c.data_type
        for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active
        for c in row
    }
    assert [cells[name] for name in NAMES] == ["s"] * 5
    run("estimate", fleet, "-o", "out.csv")
    assert "'=1+1" in set(pd.read_csv(tmp_path / "out.csv")["system"])


def test_escape_codes_do_not_reach_the_terminal(write, run):
    done = run("estimate", write("system,up,down\n\x1b[2Ja,1,2\n\x1b[2Ja,3,1\nb,2,2\nb,5,1\n"))
    assert "\x1b" not in done.out + done.err and r"\x1b[2Ja" in done.out


def test_study_plots_draw_the_study():
    study = us.validation.calibrate(
        *DESIGNS["EAR1"], [25, 75], ["auto", "iid"], 100, level=[0.5, 0.95]
    )
    line = us.report.plot_coverage(study).axes[1].containers[1].lines[0]
    np.testing.assert_array_equal(
        line.get_ydata(), study["coverage"].sel({"method": "iid", "level": 0.95})
    )
    line = us.report.plot_levels(study).axes[0].containers[0].lines[0]
    np.testing.assert_array_equal(
        line.get_ydata(), study["coverage"].sel({"method": "auto", "n": 25})
    )
    cell = study.sel({"method": "iid", "n": 25, "level": 0.95})
    plot = us.report.plot_zip(cell)
    misses = np.sum(plot.axes[0].collections[0].get_colors()[:, 0] > 0.5)
    assert misses == round(100 * (1 - float(cell["coverage"])))
    assert plot._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_a_forecasts_mean_has_the_decimals_of_its_interval_when_the_median_is_no_downtime():
    data = us.from_cycles([300, 90, 410, 150, 260], [1, 9, 0.5, 2, 0.3], time_unit="hours")
    tile = summary.tiles(us.validation.compare(data, [], period="2 days", replicates=0))[-1]
    assert tile.beneath.startswith("median 100.0")
    assert len(set(map(len, re.findall(r"\.(\d+)%", f"{tile.figure} {tile.beneath}")))) == 1


def test_the_page_has_a_picture_for_each_panel_of_the_plot_that_a_user_gets():
    result = us.validation.compare(us.example(), ["Renewal"], replicates=0)
    rows = re.findall(r'<div class="panels.*?</div>', result.to_html(), re.DOTALL)
    plots = us.report.plot_simulations(result.fits["Renewal"]), us.report.plot_curves(result)
    assert [len(plot.axes) for plot in plots] == [3, 5]
    for row, plot in zip(rows, plots, strict=True):
        for link, axes in zip(Page(row).links, plot.axes, strict=True):
            drawing = ElementTree.fromstring(base64.b64decode(link.split(",")[1]))
            assert axes.get_title("left") in set(drawing.itertext())
