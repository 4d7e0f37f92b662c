"""A written net differs from its input only by the result."""

import datetime
import json
import sqlite3

import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import scipy.io

import pp_reconfig as pr
from pp_reconfig.adapter.files.nets import write_net
from pp_reconfig.cli import main

IDS = [2**53 + 1 + 2 * at for at in range(6)]  # no float holds them
OWN = {
    "laid": pd.Series(pd.date_range("1960-06-01 12:30", periods=6, freq="4000D")).where(lambda days: days.index != 1),
    "checked": pd.date_range("2020-06-01", periods=6, freq="100D", tz="Europe/Berlin"),
    "outage": pd.to_timedelta(range(6), unit="h"),
    "date": ["01.02.2020"] * 6,
    "repair_time": [4e8 + at for at in range(6)],
    "modified": [1_700_000_000 + at for at in range(6)],
    "gis_id": IDS,
    "asset_id": pd.array([None, *IDS[1:]], "Int64"),
    "code": [None, *["007"] * 5],
}


@pytest.fixture
def net():
    net = pn.simple_mv_open_ring_net()
    for column, values in OWN.items():
        net.line[column] = values
    return net


def stored(path):
    """The file's own cells, without pandapower's reader."""
    items = json.loads(path.read_text())["_object"].items()
    return {
        name: item | json.loads(item["_object"]) if isinstance(item, dict) and "orient" in item else item
        for name, item in items
    }


def test_json_differs_by_the_switches_and_the_old_results_alone(net, tmp_path):
    net.line["name"] = pd.Series([None, *IDS[1:]], dtype=object)
    net.switch["closed"] = net.switch.index != 1
    pp.runpp(net, numba=False)
    net["res_survey"] = pd.DataFrame({"on": pd.date_range("2001", periods=2)})
    pp.to_json(net, str(tmp_path / "in.json"))
    assert main(["run", str(tmp_path / "in.json"), "--out", str(tmp_path / "out.json")]) == 0
    before, after = stored(tmp_path / "in.json"), stored(tmp_path / "out.json")
    changed = {name for name in before | after if before.get(name) != after.get(name)}
    results = {name for name in changed if name.startswith("res_")}
    assert changed - results == {"switch", "converged"}
    assert results >= {"res_bus", "res_line"} and "res_survey" not in results
    assert not after["converged"] and not any(after[name]["data"] for name in results)


def test_own_columns_survive_a_workbook_and_then_pandapowers_own_json_reader(net, tmp_path):
    write_net(net, tmp_path / "net.xlsx")
    found = pr.read_net(tmp_path / "net.xlsx")
    pd.testing.assert_frame_equal(found.line[list(OWN)], net.line[list(OWN)], check_exact=True)
    write_net(found, tmp_path / "net.json")
    pd.testing.assert_frame_equal(
        pr.read_net(tmp_path / "net.json").line[list(OWN)], net.line[list(OWN)], check_exact=True
    )
    assert pp.from_json(str(tmp_path / "net.json")).line.laid.equals(net.line.laid)


@pytest.fixture(scope="module")
def book_path(tmp_path_factory):
    write_net(pn.simple_mv_open_ring_net(), path := tmp_path_factory.mktemp("book") / "net.xlsx")
    return path


def renamed(book_path, folder, title):
    book = openpyxl.load_workbook(book_path)
    book["load"].title = "between"  # openpyxl would number a title that differs in its case alone
    book["between"].title = title
    next(cell for cell in book[title][1] if cell.value == "p_mw").value = "P_MW"
    book.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


@pytest.mark.parametrize("title", ["Load", " LOAD "])
def test_a_sheet_is_its_table_in_any_letter_case(book_path, tmp_path, title):
    assert pr.read_net(renamed(book_path, tmp_path, title)).load.p_mw.tolist() == [1.0] * 5


@pytest.mark.parametrize("title", ["Loads", "laod"])
def test_a_sheet_with_a_like_name_is_not_passed_over(book_path, tmp_path, title):
    with pytest.raises(pr.InputError, match=f"sheet '{title}' looks like the table load"):
        pr.read_net(renamed(book_path, tmp_path, title))


def test_what_the_user_added_to_a_workbook_is_written_again(book_path, tmp_path):
    book, day = openpyxl.load_workbook(book_path), datetime.datetime(1987, 3, 2)
    notes = [("Survey", None, None), (None, None, None), ("by", "A. B.", day)]
    for row in notes:
        (book["Notes"] if "Notes" in book else book.create_sheet("Notes")).append(row)
    for row, value in enumerate(["laid", day, None, "unknown"], start=1):
        book["line"].cell(row, 40, value)
    book.save(tmp_path / "in.xlsx")
    write_net(pr.read_net(tmp_path / "in.xlsx"), tmp_path / "out.xlsx")
    written = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert list(written["Notes"].values) == notes
    assert set(written.sheetnames) == set(book.sheetnames)
    assert [row[-1] or None for row in written["line"].values][:4] == ["laid", day, None, "unknown"]


def test_matpower_and_sqlite_are_refused_with_their_converter(tmp_path):
    (tmp_path / "case.m").write_text("% a feeder\nfunction mpc = case2\nmpc.version = '2';\nmpc.bus = [1 3 0 0];\n")
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": {"baseMVA": 1.0}})
    with sqlite3.connect(tmp_path / "net.db") as base:
        base.execute("create table bus (vn_kv real)")
    base.close()
    for name, words in {
        "case.m": "MATPOWER.*from_mpc",
        "case.mat": "MATPOWER.*from_mpc",
        "net.db": "SQLite.*from_sqlite",
    }.items():
        with pytest.raises(pr.InputError, match=words):
            pr.read_net(tmp_path / name)
