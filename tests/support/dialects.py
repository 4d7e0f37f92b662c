"""A known series, written as one of the many files that meters, SCADA systems and spreadsheets make of it."""

import csv
import io
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd

from support.generated.blank import blank_net

#: By index. "Load 4" and "3" are the names of other loads than those with these indices.
LOADS = {3: "Mühle", 4: "Main St. 2", 7: "Load 4", 12: "Farm (north)", 20: "3", 21: "Pump W"}
_STARTS = ("2024-01-08", "2023-03-25", "2024-10-26", "2023-12-31", "2024-03-09", "2024-11-02", "2024-02-01")
_DATES = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d", "%d-%b-%y", "%d.%m.%y", "%B %d, %Y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000")
_UNITS = {"W": 1e6, "kW": 1e3, "MW": 1.0, "kWh": 1e3, "Wh": 1e6, "MWh": 1.0, "%": 100.0, "p.u.": 1.0}


def named_net():
    net = blank_net()
    buses = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, buses[0])
    pp.create_line_from_parameters(net, *buses, 1.0, 0.3, 0.3, 0.0, 1.0)
    pp.create_loads(net, [buses[1]] * len(LOADS), 2.0, 0.5, name=list(LOADS.values()), index=list(LOADS))
    pp.create_sgen(net, buses[1], 1.0, name="Roof")
    return net


@dataclass
class Written:
    content: bytes
    #: (step, load), in the order of time.
    p_mw: pd.DataFrame
    step_h: float
    keywords: dict = field(default_factory=dict)
    #: What was done to the file that a note or a refusal must name.
    fault: str = ""


def written(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    minutes, zone = pick(5, 15, 15, 30, 60, 60, 1440), pick("UTC", "Europe/Berlin", "Europe/London", "America/New_York")
    n = 40 if minutes == 1440 else pick(1, 2, 3) * 1440 // minutes
    times = pd.date_range(pick(*_STARTS), periods=n, freq="D" if minutes == 1440 else f"{minutes}min", tz=zone)
    loads = rng.permutation(list(LOADS))[: pick(1, 2, 6)].tolist()
    p_mw = pd.DataFrame(rng.integers(1, 400, (n, len(loads))) * 0.012, columns=loads)
    found = Written(b"", p_mw, minutes / 60)
    unit, unit_in = pick(*_UNITS), pick("heading", "row", "keyword")
    values = p_mw * _UNITS[unit] * (found.step_h if unit.endswith("h") else 0.5 if unit in ("%", "p.u.") else 1)
    found.keywords |= {"unit": unit} if unit_in == "keyword" else {}
    time_heads, stamps = _stamps(times, minutes, pick)
    by_name, is_long = pick(True, False), pick(False, False, True)
    with_unit = (
        pick("{} [{}]", "{} ({})", "{}_{}", "{} P in {}").format if unit_in == "heading" else lambda text, _: text
    )
    if is_long:
        head = [*time_heads, "name" if by_name else "load_index", with_unit(pick("value", "power"), unit)]
        rows = [
            [*stamp, LOADS[load] if by_name else str(load), values[load][at]]
            for load in loads
            for at, stamp in enumerate(stamps)
        ]
    else:
        index_form = pick("load.{}", "load {}", "load_{}")
        names = [LOADS[load] if by_name else index_form.format(load) for load in loads]
        if (not by_name and 4 in loads) or (by_name and loads == [20]):
            names = [f"load.{load}.p_mw" for load in loads]  # the one form that surely gives an index
            unit_in, found.keywords, with_unit = "heading", {}, "{} [{}]".format
        head = [*time_heads, *(with_unit(name, unit) for name in names)]
        rows = [[*stamp, *own] for stamp, own in zip(stamps, values.to_numpy().tolist(), strict=True)]
    found.fault = pick(*[""] * 6, "gap", "empty", "duplicate", "total", "column")
    _spoil(found.fault, head, rows, len(time_heads) + is_long, rng)
    total = [rows.pop()] if found.fault == "total" else []
    rows = pick(rows, rows, rows[::-1], [rows[at] for at in rng.permutation(len(rows))]) + total
    n_keys = len(time_heads) + is_long
    units = [[""] * n_keys + [unit] * (len(head) - n_keys - (found.fault == "column"))] * (unit_in == "row")
    titles = pick(
        [], [], [["Load factor"], []], [["Export", "2024-06-01 12:00"], ["Customer", "4711"], []], [["# by hand"]]
    )
    found.content = _encoded([*titles, head, *units, *rows], pick)
    return found


def _stamps(times, minutes, pick):
    """The headings of the time columns, and their cells in each row."""
    heading, local = pick("time", "Timestamp", "Zeit", "Date/Time", ""), times.tz_localize(None)
    kind = pick("iso", "offset", "utc", "unix", "digits", "serial", "text", "text", "split", "ends", "parts")
    date, clock = pick(*_DATES), pick(*_CLOCKS)
    if kind == "ends" and minutes < 1440:
        ends = local + pd.Timedelta(minutes=minutes)
        clocks = ends.strftime("%H:%M").str.replace("00:00", "24:00")
        return [heading], [[f"{day} {end}"] for day, end in zip(local.strftime(date), clocks, strict=True)]
    if kind == "split":
        return ["Date", "Time"], list(zip(local.strftime(date), local.strftime(clock), strict=True))
    if kind == "parts":
        return ["year", "month", "day", "hour", "minute"], [
            [str(part) for part in each.timetuple()[:5]] for each in local
        ]
    seconds = (times - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)
    texts = {
        "offset": lambda: [each.isoformat() for each in times],
        "utc": lambda: times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
        "unix": lambda: (seconds * pick(1, 1000)).astype(str),
        "digits": lambda: local.strftime("%Y%m%d%H%M"),
        "serial": lambda: np.round((local - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 6).tolist(),
        "text": lambda: local.strftime(f"{date} {clock}"),
    }.get(kind, lambda: local.astype(str))()
    return [heading], [[text] for text in texts]


def _spoil(fault, head, rows, n_keys, rng):
    at = int(rng.integers(3, 20))
    if fault == "gap":
        del rows[at]
    elif fault == "empty":
        rows[at][-1] = ["", "#N/A", "NaN", "-"][at % 4]
    elif fault == "duplicate":
        rows.insert(at, list(rows[at]))
    elif fault == "total":
        rows.append(["Total", *[""] * (n_keys - 1), *np.sum([row[n_keys:] for row in rows], axis=0).tolist()])
    elif fault == "column":
        head.append("Quality")
        for row in rows:
            row.append("good")


def _encoded(rows, pick):
    if pick(*[False] * 7, True) and len(rows) < 400:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    separator, decimal = pick(
        (",", "."), (",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ","), ("|", ".")
    )
    layout, text = pick("{:.12g}", "{:.6f}", "{:,.6f}", "{:.11e}"), io.StringIO()
    swap = str.maketrans(".,", ",.") if decimal == "," else {}
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=separator, lineterminator=pick("\n", "\r\n"), quoting=quoting)
    writer.writerows(
        [layout.format(cell).translate(swap) if isinstance(cell, float) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode(pick("utf-8", "utf-8-sig", "cp1252", "utf-16"))
