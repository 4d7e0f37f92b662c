"""Profiles as people and spreadsheets save them."""

import datetime

import numpy as np
import openpyxl
import pytest

import pp_reconfig as pr

CLEAN = """time,load_factor,sgen.0.p_mw
2024-01-12 23:30,0.5,1.25
2024-01-12 23:45,1.0,-0.125
2024-01-13 00:00,0.75,1200
"""
GERMAN = """Zeitreihe für Münster;;

Time;LOAD FACTOR;Sgen 0 P_MW
12.01.2024 23:30;0,5;1,25
;;
12.01.2024 23:45; 1 ;-0,125
13.01.2024 00:00;75 %;1.200
"""


def read(tmp_path, content):
    path = tmp_path / "profiles"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pr.read_profiles(path)


def assert_clean(scenarios):
    assert scenarios.hours.tolist() == [0.25] * 3
    np.testing.assert_allclose(scenarios.load_factor, [0.5, 1.0, 0.75])
    assert scenarios.profiles["sgen", "p_mw"].to_dict("list") == {0: [1.25, -0.125, 1200.0]}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("utf-16-le"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("time", ""),
        CLEAN.replace("time", "Zeit"),
        CLEAN.replace("1200", '"1,200.0"').replace("-0.125", "\u22121.25e-1"),
        CLEAN.replace("2024-01-12", "01/12/2024").replace("2024-01-13", "01/13/2024"),
        CLEAN.replace("2024-01-12", "12/01/2024").replace("2024-01-13 00:00", "13/01/2024"),
        CLEAN.replace("2024-01-12", "12 Jan 2024").replace("2024-01-13", "13 Jan 2024"),
        CLEAN.replace("2024-01-12 ", "").replace("2024-01-13 ", ""),
        CLEAN.replace("time", "date,time").replace(" ", ","),
        CLEAN.replace("\n", ",ok\n").replace("mw,ok", "mw,comment"),
        GERMAN.encode("cp1252"),
    ],
)
def test_every_spelling_gives_the_clean_values(tmp_path, content):
    assert_clean(read(tmp_path, content))


def test_a_workbook_with_a_title_and_a_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Measured"], [], [None, "Time", "Load_factor", "sgen.0.p_mw"]):
        sheet.append(row)
    for step, values in enumerate([(0.5, "1,25"), (1, -0.125), (0.75, 1200)]):
        sheet.append([None, datetime.datetime(2024, 1, 12, 23, 30) + datetime.timedelta(minutes=15 * step), *values])
    book.save(tmp_path / "book.xlsx")
    assert_clean(pr.read_profiles(tmp_path / "book.xlsx"))


def test_rows_with_hours_are_scenarios(tmp_path):
    scenarios = read(tmp_path, "name;hours;load_factor\npeak;1000;1\nnight;7760;0,4\n")
    assert (scenarios.hours.tolist(), scenarios.load_factor.tolist()) == ([1000, 7760], [1, 0.4])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row names a power"),
        ("load_factor\n", "no rows below"),
        (CLEAN.replace("1.0", ""), "line 3, column 'load_factor' is empty"),
        (CLEAN.replace("1.0", "n/a"), "line 3, column 'load_factor' is 'n/a'"),
        (CLEAN.replace("1.25", "1,25"), "line 2 has more cells"),
        (CLEAN.replace("sgen.0.p_mw", "sgen_faktor"), "'sgen_faktor' holds numbers, but its heading is unknown"),
        (CLEAN.replace("sgen.0.p_mw", "Load factor"), "stands twice"),
        (CLEAN.replace("00:00", "00:20"), "uneven"),
        (CLEAN.replace("2024-01-13", "Total"), "line 4 has 'Total 00:00', which is no date"),
        ("hours;load_factor\n1.000;1\n", "'1.000', which may be 1 or 1000"),
        ("hours;load_factor\n0.5;0,5\n", "one decimal sign"),
        ("time,load_factor\n01/01/2024,1\n01/02/2024,1\n", "the day or the month"),
        ("hours,load_factor\n-1,1\n", "hours is -1"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_named(tmp_path, content, cause):
    with pytest.raises(pr.InputError, match=f"Cannot read .*profiles.*{cause}"):
        read(tmp_path, content)
