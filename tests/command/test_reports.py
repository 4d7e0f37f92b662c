import csv
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest
from matplotlib import pyplot

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.report.network_map import bus_positions
from support import active
from support.generated import random_net
from support.nets import named, ring

FORMULA, MARKUP = "=SUM(1,1)", "<b>Süd</b> & \x1b[2JOst"


@pytest.fixture(scope="module")
def result():
    net = ring(switches=True)
    net.name = net.switch.at[4, "name"] = MARKUP
    net.switch.at[9, "name"] = FORMULA
    return pr.reconfigure(net, seed=5)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_names_stay_text(result, tmp_path):
    figures = pyplot.get_fignums()
    assert result.to_html(tmp_path / "page.html") == (tmp_path / "page.html").read_text("utf-8")
    page = Page(result.to_html())
    assert not page.tags & {"b", "script", "link"}
    assert [address[:11] for address in page.addresses] == ["data:image/"] * 2
    for expected in (
        "<b>Süd</b> &",
        FORMULA,
        f"{1000 * result.after.loss_mw:.2f}",
        "seed 5",
        "pandapower 3.",
        "0.9 pu",
    ):
        assert expected in page.text
    assert pyplot.get_fignums() == figures
    assert "\x1b" not in str(result) + page.text


def test_the_page_of_a_restoration_tells_of_the_fault_and_the_load_left():
    result = pr.restore(ring(switches=True), {"bus": [2]})
    text = Page(result.to_html()).text
    for expected in ("Fault on bus 2: 2.000 of 3.000 MW restored", "in the faulted section", "isolate", "load 1"):
        assert expected in text


def test_the_page_under_uncertainty_holds_the_ranges():
    result = pr.reconfigure(ring(), uncertainty=pr.Uncertainty(load=0.1))
    low, high = result.after_interval.loss_mw
    assert f"{1000 * low:.3f} to {1000 * high:.3f}" in Page(result.to_html()).text


def test_the_page_of_a_dispatch_holds_the_schedule():
    net = active.ring()
    active.add_battery(net, 2)
    result = pr.reconfigure(net, scenarios=pr.Scenarios(hours=[12, 12], load_factor=[0.4, 1.0]), dispatch=True)
    page = Page(result.to_html())
    assert f"storage 0{result.schedule['storage', 'p_mw'][0].min():.3f}" in page.text
    assert len(page.addresses) == 3


def test_names_stay_text_in_spreadsheets(result, tmp_path):
    result.save_plan(tmp_path / "plan.xlsx")
    result.save_plan(tmp_path / "plan.csv")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet[2][:5]] == [
        (1, "n"),
        ("switch", "s"),
        (9, "n"),
        ("close", "s"),
        (FORMULA, "s"),
    ]
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'" + FORMULA, MARKUP.replace("\x1b", " ")]


@pytest.mark.parametrize("kind", ["network", "before", "after", "voltage", "convergence"])
def test_plots_draw_on_the_given_axes(result, kind):
    figure, ax = pyplot.subplots()
    assert result.plot(kind, ax=ax) is ax
    assert ax.collections
    assert ax.get_title()
    pyplot.close(figure)


def test_the_voltage_profile_ends_at_the_lowest_voltage(result):
    figure, ax = pyplot.subplots()
    before, after = result.plot("voltage", ax=ax).collections
    assert np.array(before.get_segments())[-1, -1] == pytest.approx([8.0, result.before.min_vm_pu])
    assert np.array(after.get_segments())[:, :, 1].min() == pytest.approx(result.after.min_vm_pu)
    pyplot.close(figure)


@pytest.mark.parametrize("seed", [1, 7])
def test_without_geodata_every_bus_gets_a_place_of_its_own(seed):
    model = NetModel(random_net(seed))
    assert len(np.unique(bus_positions(model), axis=0)) == model.grid.n_bus


def test_geodata_is_used_and_its_gaps_are_filled():
    net = named("mv_oberrhein")
    net.bus.loc[net.bus.index[:3], "geo"] = [None, "not JSON", '{"coordinates": []}']
    positions = bus_positions(NetModel(net))
    assert ((positions > [7.5, 48]) & (positions < [8.2, 48.7])).all()
