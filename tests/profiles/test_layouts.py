"""Times, units, layouts and untidy rows of profile files, each against the value that was meant."""

import copy
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.files import spreadsheet
from pp_reconfig.cli import main
from support.dialects import named_net

HEAD = "time,load_factor"
DAY = pd.date_range("2024-01-08", periods=96, freq="15min")
HOURS, QUARTER = DAY[::4], pd.Timedelta("15min")
MONTHS = pd.date_range("2023-01-01", periods=12, freq="MS")
YEAR = pd.date_range("2024-01-01", periods=8784, freq="h", tz="Europe/Berlin")


def table(heading, cells, row="{},0.5"):
    return "\n".join([heading, *map(row.format, cells)]) + "\n"


def long(heading, row, names=("Mühle", "Pump W")):
    return "\n".join([heading, *(row.format(time, name) for time in HOURS for name in names)])


@pytest.fixture(scope="module")
def net():
    return named_net()


@pytest.fixture
def read(tmp_path, net):
    def read(content, **keywords):
        if isinstance(content, str):
            (tmp_path / "file").write_text(content, "utf-8")
        else:
            content.save(tmp_path / "file")
        return pr.read_profiles(tmp_path / "file", **{"net": net} | keywords)

    return read


WHOLE_DAY, WHOLE_YEAR = "96 steps of 15 min, 8 January 2024", "8,784 steps of 1 h, 1 January to 31 December 2024"
TIMES = {
    "both clock changes": (HEAD, YEAR.tz_localize(None), 8784, WHOLE_YEAR),
    "the same, with the end of each hour": (HEAD, YEAR.tz_localize(None) + 4 * QUARTER, 8784, WHOLE_YEAR),
    "ranges": (HEAD, [f"{at:%d.%m.%Y %H:%M} - {at + QUARTER:%d.%m.%Y %H:%M}" for at in DAY], 24, WHOLE_DAY),
    "ranges like offsets": (HEAD, [f"{at:%Y-%m-%d %H:%M}-{at + QUARTER:%H:%M}" for at in DAY], 24, WHOLE_DAY),
    "from and to": ("from,to,load_factor", [f"{at},{at + QUARTER}" for at in DAY], 24, WHOLE_DAY),
    "a late logger": (HEAD, DAY + pd.to_timedelta(np.arange(96) * 7 % 5, unit="s"), 24, WHOLE_DAY),
    "ctime": (HEAD, DAY.strftime("%a %b %d %H:%M:%S %Y"), 24, WHOLE_DAY),
    "basic ISO": (HEAD, DAY.strftime("%Y%m%dT%H%M%SZ"), 24, WHOLE_DAY),
    "date and HHMM": ("date,time,load_factor", DAY.strftime("%Y%m%d,%H%M"), 24, WHOLE_DAY),
    "date and period": ("date,period,load_factor", [f"2024-01-08,{at}" for at in range(1, 97)], 24, WHOLE_DAY),
    "a date given once": ("date,time,load_factor", ["8.1.2024,00:00", *DAY[1:].strftime(",%H:%M")], 24, WHOLE_DAY),
    "clock, newest first": (HEAD, DAY[::-1].strftime("%H:%M"), 24, "96 steps of 15 min"),
    "clock, two days": (HEAD, [*HOURS.strftime("%I %p")] * 2, 48, "48 steps of 1 h"),
    "hours that count": ("Hours,load_factor", range(1, 25), 24, "24 steps of 1 h"),
    "minutes": ("time [min],load_factor", range(0, 1440, 15), 24, "96 steps of 15 min"),
    "months": (HEAD, MONTHS.strftime("%d.%m.%Y"), 8760, "12 months, 1 January to 31 December 2023"),
    "month ends": (HEAD, (MONTHS + pd.offsets.MonthEnd()).strftime("%m/%d/%Y"), 8760, "12 months"),
    "month names": ("month,load_factor", MONTHS.strftime("%B"), 8760, "12 months"),
    "month numbers": ("month,load_factor", range(1, 13), 8760, "12 months"),
    "quarters": (HEAD, MONTHS[::3], 8760, "4 steps of 3 months"),
}


@pytest.mark.parametrize("case", TIMES)
def test_times_as_people_write_them(read, case):
    heading, cells, hours, said = TIMES[case]
    found = read(table(heading, cells))
    assert (found.hours.sum(), len(found)) == (hours, len(cells))
    assert said in repr(found)


LAYOUTS = {
    "two rows": table("time,Mühle,\n,P [kW],Q [kvar]", HOURS, "{},100,20"),
    "three rows": table(",Mühle,Mühle\ntime,P,Q\n,kW,kvar", HOURS, "{},100,20"),
    "endings": table("time,load.3.p_kw,load_3_kvarh", HOURS, "{},100,20"),
    "a unit against the name": table("time,load.3.p_mw [W],load.3.q_mvar", HOURS, "{},1e5,0.02"),
    "dashes for units": table("time,Mühle [kW],load.3.q_mvar,Pump W [kW]\n-,-,-,-", HOURS, "{},100,0.02,"),
    "a name beside an index": table("time,Mühle [kW],load.3.q_mvar", HOURS, "{},100,0.02"),
    "long": long("time,name,p_kw,q_kvar", "{},{},100,20", ["mühle"]),
    "long, with units": long("time,meter,value,unit", "{},{}", ["Mühle,100,kW", "Mühle,0.02,Mvar"]),
    "long, as tables": long("time,table,index,column,value", "{},{}", ["load,3,p_mw,0.1", "load,3,q_mvar,0.02"]),
    "melted": long("time,variable,value", "{},{}", ["load.3.p_mw,0.1", "load.3.q_mvar,0.02"]),
    "shares": table("time,Mühle P [%],Mühle Q [p.u.]", HOURS, "{},5 %,0.04"),
}


@pytest.mark.parametrize("case", LAYOUTS)
def test_layouts_and_units(read, case):
    found = {key: frame.mean().to_dict() for key, frame in read(LAYOUTS[case]).profiles.items()}
    assert found == {("load", "p_mw"): {3: pytest.approx(0.1)}, ("load", "q_mvar"): {3: pytest.approx(0.02)}}


def test_a_name_is_no_time_however_it_sounds(read, net):
    net = copy.deepcopy(net)
    net.load["name"] = ["TS 1", "Data Centre", "Time Square", "May", "Main 2", "Start"]
    found = read(
        table("time," + ",".join(net.load.name), HOURS.strftime("%H:%M"), "{}" + ",45300" * 6), net=net, unit="W"
    )
    assert found.hours @ found.profiles["load", "p_mw"].sum(axis=1) == pytest.approx(24 * 6 * 0.0453)


def test_a_percent_sign_counts_once(read):
    assert read(table(HEAD, HOURS, "{},80 %"), unit="%").load_factor == pytest.approx(0.8)
    found = read(long("time,name,value,unit", "{},{},80%,%", ["Mühle"]))
    assert found.profiles["load", "p_mw"][3].tolist() == pytest.approx([1.6] * 24)


def test_energy_is_spread_over_each_month(read):
    found = read(table("month,Mühle [MWh]", MONTHS.strftime("%Y-%m"), "{},744"))
    assert found.profiles["load", "p_mw"][3].tolist()[:2] == pytest.approx([1, 31 / 28])


def test_a_percentage_cell_is_not_scaled_twice(read):
    book = openpyxl.Workbook()
    for row in (["time", "load_factor [%]"], [datetime.time(12), 0.8], [datetime.timedelta(days=1), 60]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    found = read(book)
    assert (found.hours.tolist(), found.load_factor.tolist()) == ([12, 12], pytest.approx([0.8, 0.6]))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (table(HEAD, HOURS) + "Total,12\n", "totals: line 26"),
        (table(HEAD, HOURS) + ",12\n", "totals: line 26"),
        (table(HEAD, HOURS) + "\nExported by hand\n", "text without values: line 27"),
        (table(HEAD, HOURS[:12]) + table(HEAD, HOURS[12:]), "repeats of the heading: line 14"),
        (table(HEAD, [*HOURS, HOURS[3]]), "duplicates of an earlier time and its values: 1 line (26)"),
        (table(HEAD + ",Temperature", HOURS, "{},0.5,7.5"), "Not used: the column 'Temperature'"),
        (table(HEAD + ",Roof [kVA]", HOURS, "{},0.5,7.5"), "the unit is no power: column 'Roof [kVA]'"),
        (long("time,name,value", "{},{},0.5", ["load_factor", "Nobody"]), "no such element: 'Nobody'"),
        ("name,hours,load_factor\n#1 peak,4,0.5\nBase,20,0.5\nTotal,24,1\n", "totals: line 4"),
    ],
    ids=range(9),
)
def test_what_is_left_out_is_named(read, content, note):
    found = read(content)
    assert found.hours @ found.load_factor == 12
    assert note in " ".join(found.notes)


RAMP = [f"{time},{number}" for number, time in enumerate(HOURS, start=1)]


@pytest.mark.parametrize("cell", [None, "", "#N/A", "#DIV/0!", "-9999"])
def test_a_gap_is_refused_or_filled(read, cell):
    rows = [*RAMP[:3], *([] if cell is None else [f"{time},{cell}" for time in HOURS[3:5]]), *RAMP[5:]]
    content = table("time,Mühle [MW]", rows, "{}")
    with pytest.raises(pr.InputError, match=r"gap at 2024-01-08 03:00 to 2024-01-08 04:00.*fill_gaps=2"):
        read(content, fill_gaps=1)
    found = read(content, fill_gaps=2)
    assert found.profiles["load", "p_mw"][3].tolist() == list(range(1, 25))
    assert "2 values of column 'Mühle [MW]', first at 2024-01-08 03:00" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        (table(HEAD, HOURS) + f"{HOURS[3]},0.7", {}, "03:00 stands twice, in lines 5 and 26"),
        (table(HEAD, YEAR.tz_localize(None)[:200].delete(50)), {}, "gap at 2024-01-03 02:00"),
        (table("date,load_factor", HOURS.union(HOURS + 96 * QUARTER).date), {}, "most times stand several times"),
        ("load_factor\n" + "0.5\n" * 35_039, {}, "nearly a year of quarter hours"),
        ("name,duration,load_factor\npeak,100,1\n", {}, "'duration' is not understood"),
        ("hours,load_factor\n08:00,1\n12:00,0.5\n04:00,0.2", {}, "Write a duration as a number"),
        (table(HEAD + ",comment", HOURS, "{},0,5"), {}, "decimal commas"),
        (table(HEAD + ",comment", HOURS, '{},0.5,"'), {}, "hides rows"),
        (
            table("time,Mühle [kWh]", [f"{at},{5e4 + 40 * n + n * n % 17}" for n, at in enumerate(HOURS)], "{}"),
            {},
            "readings",
        ),
        (table("time,Mühle [kW]", HOURS), {"net": None}, "give net"),
        (table("time,load.3.p_mw", HOURS), {"unit": "kW"}, "unit is kW, but column 'load.3.p_mw' is in MW"),
        (table("time,load.9.p_mw", HOURS), {}, "no load 9"),
        (table("time,3 [kW]", HOURS), {}, "the name of load 20, but may also mean the index 3"),
        (table(HEAD, HOURS), {"step_h": 0.25}, "steps of 1 h, so leave out step_h"),
        (table(HEAD, HOURS), {"unit": "kVA"}, "it must be W, kW"),
        (table(HEAD, HOURS, "{},1e2147483648"), {}, "must be a number|no number"),  # it crashes pandas' own parser
    ],
    ids=range(16),
)
def test_what_could_give_another_number_is_refused(read, content, keywords, cause):
    with pytest.raises(pr.InputError, match=cause):
        read(content, **keywords)


@pytest.mark.parametrize(
    ("content", "keywords", "flags", "hours"),
    [
        (table(HEAD, MONTHS.strftime("%m/%d/%Y")), {"day_first": False}, "--date-order month-first", 8760),
        (table(HEAD, HOURS.delete(3)), {"fill_gaps": 1}, "--fill-gaps 1", 24),
        (table("time,load 7", HOURS, "{},50"), {"unit": "kW"}, "--unit kW", 24),
        (table("time;load_factor", HOURS, "{};1,050"), {"decimal": ","}, "--decimal ,", 24),
        (table("sample,load_factor", range(96)), {"step_h": 0.25}, "--step-h 0.25", 24),
    ],
    ids=range(5),
)
def test_the_remedy_exists_where_the_user_stands(read, tmp_path, capsys, content, keywords, flags, hours):
    (keyword,), command = keywords, ["run", "bw33", "--max-operations", "0", "--profiles", str(tmp_path / "file")]
    with pytest.raises(pr.InputError, match=keyword) as caught:
        read(content)
    assert "--" not in str(caught.value).rpartition("file'")[2]
    assert read(content, **keywords).hours.sum() == hours
    assert main(command) == 2
    assert flags.split()[0] in (message := capsys.readouterr().err) and f"{keyword}=" not in message
    assert main([*command, *flags.split()]) == 0


def test_a_file_is_the_same_in_many_blocks_and_is_refused_past_the_limit(read, monkeypatch):
    values = np.random.default_rng(0).integers(0, 9, (3000, 60)).astype(float)
    values[2000:] += 0.5  # the decimal sign shows late
    frame = pd.DataFrame(values, YEAR[:3000], [f"load.{index}.p_mw" for index in range(60)])
    content = frame.to_csv(sep=";", decimal=",", float_format="%g")
    monkeypatch.setattr(spreadsheet, "_BLOCK_CHARACTERS", 50_000)
    np.testing.assert_array_equal(read(content, net=None).profiles["load", "p_mw"], values)
    with pytest.raises(pr.InputError, match=r"line 3002, column 'load\.0\.p_mw' is 'x'"):
        read(content + "2024-06-01;x;1", net=None)
    monkeypatch.setattr(spreadsheet, "MAX_CELLS", 100_000)
    with pytest.raises(pr.InputError, match="limit of 100,000 cells"):
        read(content, net=None)


METERED = 20.0 + np.arange(96) * 37 % 50


def series(heading, values):
    return "\n".join([heading, *(f"{time},{value}" for time, value in zip(DAY, values, strict=True))])


def powers_kw(scenarios):
    return 1e3 * scenarios.profiles["load", "p_mw"].to_numpy()


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Zeit;Zählpunkt;Wert;Einheit;Status", "{};{};7,5;kWh;W"),
        ("Zeit;Zählpunkt;Wert;Einheit;Art", "{};{};7,5;kWh;W"),
        ("Zeit;Zählpunkt;Wert [kWh];Art", "{};{};7,5;W"),
        ("time,name,value [kW],quality", "{},{},7.5,Q"),
        ("time,name,value,unit", "{},{},7500,W"),
        ("time,name,value [kWh/h]", "{},{},7.5"),
        ("Horodate;Compteur;Soutirage (kW)", "{};{};7,5"),
    ],
)
def test_a_long_table_takes_its_unit_from_no_column_of_flags(read, heading, row):
    assert powers_kw(read(long(heading, row))) == pytest.approx(np.full((24, 2), 7.5))


def test_a_long_table_may_have_names_that_look_like_fractions(read):
    net = named_net()
    net.load.loc[net.load.index[:2], "name"] = ["1E5", "12.5"]
    found = read(long("time,name,p_kw", "{},{},7.5", ("1E5", "12.5")), net=net)
    assert sorted(found.profiles["load", "p_mw"]) == sorted(net.load.index[:2])


def test_an_energy_needs_the_length_of_its_step(read):
    quarters = table("Quartal,Mühle [kWh]", ["I", "II", "III", "IV"], "{},2190")
    with pytest.raises(pr.InputError, match=r"how long a step is.*step_h"):
        read(quarters)
    assert powers_kw(read(quarters, step_h=2190)) == pytest.approx(np.ones((4, 1)))


def test_readings_of_a_meter_that_starts_again_are_refused(read):
    with pytest.raises(pr.InputError, match="a meter's readings"):
        read(series("time,Mühle [kWh]", np.r_[5000 + METERED[:60].cumsum(), METERED[60:].cumsum()]))


def test_marks_of_a_logger_and_a_turned_sign_are_named(read):
    def notes(values):
        return " ".join(read(series("time,Mühle [kW]", values)).notes)

    assert "A peak" in notes(np.r_[METERED[:95], 65535])
    assert "negative" in notes(-METERED)
    assert "A peak" not in notes(METERED - 30)
    assert "negative" not in notes(METERED - 30)
    with pytest.raises(pr.InputError, match="fill_gaps=1"):
        notes(np.r_[METERED[:95], -3.4028235e38])


@pytest.mark.parametrize(
    ("title", "warns"),
    [("All values in kW", True), ("Export (kWh)", True), ("Values in MW", False), ("Feeder West, 630 kW", False)],
)
def test_a_title_that_gives_another_unit_than_the_heading_is_named(read, net, title, warns):
    found = read(table(f"{title}\ntime,load.{net.load.index[0]}.p_mw", HOURS))
    assert any("The title says" in note for note in found.notes) == warns
