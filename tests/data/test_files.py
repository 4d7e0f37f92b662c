"""Reading and writing net files. The files that test the guards are harmless even if loaded."""

import contextlib
import copy
import json
import os
import pickle
import sys
import zipfile

import pandapower as pp
import pandas as pd
import pytest
from pandapower.protection.protection_devices.fuse import Fuse

from pp_reconfig.adapter.files import atomic as saving
from pp_reconfig.adapter.files import json_guard as screening
from pp_reconfig.adapter.files import nets as files
from pp_reconfig.adapter.files import workbook
from pp_reconfig.adapter.files.nets import read_net, write_net
from pp_reconfig.errors import InputError
from support.shared import shared_path


def check_writable(path):
    saving.check_writable(path, files.NET_SUFFIXES)


NAMES = ["=1+1", "#N/A", "007", "NA", "São José", '{"_module": "x", "_class"']
CANARY = {"_module": "files_canary", "_class": "Thing", "_object": "{}"}


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(name="=pv_modules")
    pp.create_buses(net, len(NAMES), 20.0, name=NAMES, index=[1, 2, 3, 5, 8, 13])
    net.bus.loc[1, "geo"] = '{"coordinates": [1.5, 2.5], "type": "Point"}'
    pp.create_ext_grid(net, 1)
    pp.create_lines(net, [1, 2, 3, 5, 8, 13], [2, 3, 5, 8, 13, 1], 1.5, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switches(net, [1, 13], [0, 5], "l", closed=[True, False])
    pp.create_loads(net, [3, 13], [1.0, 0.7], 0.2)
    profile = pp.timeseries.DFData(pd.DataFrame({"a": [1.0, 2.0]}))
    pp.control.ConstControl(net, "load", "p_mw", [0], ["a"], profile)
    pp.control.SplineCharacteristic(net, [0, 1, 2], [0.0, 1.0, 4.0])
    return net


@pytest.fixture(scope="module")
def text(net):
    plain = copy.deepcopy(net)
    plain.name = "plain"
    return pp.to_json(plain)


@pytest.fixture(scope="module")
def xlsx(net, tmp_path_factory):
    pytest.importorskip("openpyxl")
    path = tmp_path_factory.mktemp("files") / "net.xlsx"
    write_net(net, path)
    return path


@pytest.fixture
def canary(tmp_path, monkeypatch):
    """An empty module on the path. A call tells whether anything has imported it."""
    (tmp_path / "files_canary.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: "files_canary" in sys.modules
    sys.modules.pop("files_canary", None)


def saved(folder, content):
    path = folder / "input.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(xlsx, folder, change):
    book = pytest.importorskip("openpyxl").load_workbook(xlsx)
    change(book)
    book.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


def put(book, sheet, column, value, row=2):
    header = [cell.value for cell in book[sheet][1]]
    book[sheet].cell(row, header.index(column) + 1).value = value


def refusal(call, path):
    with pytest.raises(InputError) as caught:
        call(path)
    assert f"'{path}'" in str(caught.value)
    return str(caught.value).replace(str(path), "")


def loss_kw(net):
    pp.runpp(net, numba=False)
    return (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()) * 1e3


def assert_same(found, net):
    for table in ("bus", "line", "switch", "load", "ext_grid"):
        pd.testing.assert_frame_equal(found[table], net[table], rtol=1e-14, atol=0)
    assert found.controller.object[0].data_source.df.a.tolist() == [1.0, 2.0]
    assert found.characteristic.object[0](1.5) == pytest.approx(2.25)


def described(module, name, content, **options):
    return {"_module": module, "_class": name, "_object": content, **options}


def table_with(cell, **options):
    content = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return described("pandas.core.frame", "DataFrame", content, orient="split", **options)


def net_with(item):
    return json.dumps(described("pandapower.auxiliary", "pandapowerNet", {"extra": item}))


# The losses are those of pandapower's own loader and runpp.
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("name", "expected_kw"),
    [
        ("case33bw_v2.14.11.json", 202.677),
        ("mv_oberrhein_v2.2.2.json", 1017.697),
        ("pp_example_1.6.1.json", 1930.296),
        ("pp_example_2.14.11.json", 1970.832),
    ],
)
def test_files_of_old_versions(name, expected_kw):
    assert loss_kw(read_net(shared_path("files", name))) == pytest.approx(expected_kw, abs=5e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_json_in_any_unicode_encoding_under_any_name(net, text, tmp_path, encoding):
    path = tmp_path / "net.xlsx"
    path.write_bytes(("\r\n" + json.dumps(json.loads(text), ensure_ascii=False)).encode(encoding))
    assert_same(read_net(path), net)


def test_written_json_is_read_by_pandapower(net, tmp_path):
    write_net(net, str(tmp_path / "net.JSON"))
    found = pp.from_json(str(tmp_path / "net.JSON"))
    assert_same(found, net)
    assert found.name == net.name == "=pv_modules"
    assert [path.name for path in tmp_path.iterdir()] == ["net.JSON"]


def test_xlsx_round_trip_under_any_name(net, xlsx, tmp_path):
    found = read_net(saved(tmp_path, xlsx.read_bytes()))
    assert_same(found, net)
    assert found.name == net.name


def test_written_xlsx_is_read_by_pandapower(net, xlsx):
    assert loss_kw(pp.from_excel(str(xlsx))) == pytest.approx(loss_kw(copy.deepcopy(net)), abs=1e-9)


def test_written_xlsx_holds_no_formula(xlsx):
    with zipfile.ZipFile(xlsx) as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"<t>=1+1</t>" in content
    assert b"<f>" not in content
    assert b't="e"' not in content


def test_xlsx_edited_by_hand(net, xlsx, tmp_path):
    def change(book):
        put(book, "switch", "closed", "FALSE", row=3)
        put(book, "load", "p_mw", "0.7", row=3)
        book["line"].insert_rows(3)
        book["bus"]["Z4"] = "a note beside the table"
        book.create_sheet("Empty")

    assert_same(read_net(edited(xlsx, tmp_path, change)), net)


def test_xlsx_in_the_older_layout(xlsx, tmp_path):
    def change(book):
        del book["parameters"]
        for name, rows in {
            "parameters": [[None, "parameter"], ["name", "old"], ["f_hz", 60], ["version", "2.2.2"]],
            "bus_geodata": [[None, "x", "y", "coords"], [2, 7.5, 8.5]],
            "line_geodata": [[None, "x0", "y0", "x1", "y1", "x2", "y2"], [0, 1, 2, 3, 4]],
        }.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)

    found = read_net(edited(xlsx, tmp_path, change))
    assert (found.name, found.f_hz) == ("old", 60)
    assert json.loads(found.bus.geo[2])["coordinates"] == [7.5, 8.5]
    assert json.loads(found.line.geo[0])["coordinates"] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("sheet", "column", "value", "cause"),
    [
        ("switch", "closed", "open", "sheet 'switch', index 0, column 'closed' holds 'open'"),
        ("switch", "closed", None, "holds nothing, but must hold TRUE or FALSE"),
        ("load", "p_mw", "1,5", "holds '1,5', but must hold a number"),
        ("load", "bus", 2.5, "holds 2.5, but must hold a whole number"),
        ("load", None, None, "index of its table 'load' must be a whole number"),
        ("controller", "object", json.dumps(CANARY), "names 'files_canary.Thing'"),
        ("bus", "geo", json.dumps(CANARY), "names 'files_canary.Thing'"),
        ("controller", "recycle", f"[{json.dumps(CANARY)}, ", "column 'recycle' is not valid JSON"),
    ],
)
def test_bad_cells(xlsx, tmp_path, canary, sheet, column, value, cause):
    assert cause in refusal(read_net, edited(xlsx, tmp_path, lambda book: put(book, sheet, column, value)))
    assert not canary()


@pytest.mark.filterwarnings("ignore:invalid value encountered in log10")
def test_protection_devices_and_output_writers_are_ordinary(net, tmp_path):
    net = copy.deepcopy(net)
    Fuse(net, 0, fuse_type="HV 100A")
    pp.timeseries.OutputWriter(net, time_steps=[0, 1])
    write_net(net, tmp_path / "net.json")
    found = read_net(tmp_path / "net.json")
    assert isinstance(found.protection.object[0], Fuse)
    assert list(found.output_writer.object[0].time_steps) == [0, 1]


CONTROLLER = ("pandapower.control.controller.const_control", "ConstControl")
FOREIGN = {
    "attribute": net_with(CANARY),
    "function": net_with(described("files_canary", "function", "run")),
    "cell": net_with(table_with(CANARY)),
    "escaped key": net_with(table_with(CANARY)).replace('\\"_module', '\\"\\\\u005fmodule'),
    "controller": net_with(table_with(described(*CONTROLLER, json.dumps({"a": CANARY})))),
    "net in a string": json.dumps(described("pandapower.auxiliary", "pandapowerNet", net_with(CANARY))),
    "repeated key": f'{{"bus": {json.dumps(CANARY)}, "bus": 1}}',
    "truncated": f'{{"bus": {json.dumps(CANARY)}, ',
    "text from an object": net_with(described(*CONTROLLER, described("geopandas", "method", json.dumps(CANARY)))),
}


@pytest.mark.parametrize("case", FOREIGN)
def test_foreign_module_is_refused_before_it_is_imported(tmp_path, canary, case):
    path = saved(tmp_path, FOREIGN[case])
    refusal(read_net, path)
    assert not canary()
    # The control: pandapower alone does import the module, so the file tests the guard.
    with contextlib.suppress(Exception):
        pp.from_json_string(FOREIGN[case], empty_dict_like_object={})
    assert canary()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n", "is empty"),
        ("bus,vn_kv\n0,20\n", "neither JSON nor xlsx"),
        (b"\x1f\x8b\x08\x00\xff", "neither JSON nor xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as a plain xlsx"),
        ('{"name": "São"}'.encode("cp1252"), "byte 11 is not valid UTF-8"),
        ('{"type": "FeatureCollection"}', "not a pandapower net"),
        ("[1, 2]", "not a pandapower net"),
        (net_with(1), "bus table has no rows"),
        (net_with(1).replace("extra", "line"), "table 'line' is damaged"),
        (net_with(1).replace('"extra": 1', '"version": "99.0", "format_version": "99.0"'), "is newer"),
        (net_with(described("pandapower.file_io", "from_pickle", "x")), "not one of pandapower's ordinary"),
        (net_with(described("numpy", "load", "x")), "names 'numpy.load'"),
        (net_with(described("builtins", "set", 5)), "not what pandapower writes"),
        (net_with(described("pandas", "DataFrame", "/no/such/table.json")), "table in it is not valid JSON"),
        (net_with(table_with(1, lines=True)), "option 'lines'"),
        ("[" * 150 + "]" * 150, f"more than {screening.MAX_DEPTH} levels"),
        ("[" * 100_000, f"more than {screening.MAX_DEPTH} levels"),
        *[(pickle.dumps({"bus": 1}, protocol), "pandapower.from_pickle") for protocol in (0, 1, 2, 5)],
    ],
    ids=lambda value: ascii(value)[1:25],
)
def test_bad_content(tmp_path, content, cause):
    assert cause in refusal(read_net, saved(tmp_path, content))


def test_missing_truncated_and_other_files(text, xlsx, tmp_path):
    assert "no such file" in refusal(read_net, tmp_path / "absent.json")
    assert "is a directory" in refusal(read_net, tmp_path)
    assert "truncated" in refusal(read_net, saved(tmp_path, text[: len(text) // 2]))
    assert "truncated" in refusal(read_net, saved(tmp_path, xlsx.read_bytes()[:-200]))
    pd.DataFrame({"price": [1]}).to_excel(tmp_path / "prices.xlsx")
    assert "not a pandapower net" in refusal(read_net, tmp_path / "prices.xlsx")
    with zipfile.ZipFile(tmp_path / "net.zip", "w") as archive:
        archive.writestr("net.json", text)
    assert "not an xlsx workbook" in refusal(read_net, tmp_path / "net.zip")


@pytest.mark.parametrize(
    ("module", "limit"),
    [(saving, "MAX_FILE_BYTES"), (workbook, "MAX_UNPACKED_BYTES"), (workbook, "MAX_CELLS")],
)
def test_size_limits(xlsx, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 100)
    assert "the limit of 100 " in refusal(read_net, xlsx)


def test_xlsx_without_openpyxl(xlsx, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert ".[all]" in refusal(read_net, xlsx)
    assert ".[all]" in refusal(check_writable, xlsx)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("net.p", "must end in .json or .xlsx"),
        ("net", "must end in .json or .xlsx"),
        ("absent/net.json", "there is no folder"),
        ("", "is a directory"),
        ("n" * 300 + ".json", "too long"),
    ],
    ids=["pickle", "no suffix", "no folder", "directory", "long name"],
)
def test_bad_destination(net, tmp_path, name, cause):
    assert cause in refusal(check_writable, tmp_path / name)
    assert cause in refusal(lambda path: write_net(net, path), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_check_writable_changes_nothing(tmp_path, monkeypatch):
    (tmp_path / "old.json").write_text("old")
    check_writable(tmp_path / "new.json")
    check_writable(tmp_path / "old.json")
    monkeypatch.setattr(os, "access", lambda *_: False)  # chmod does not bind the superuser.
    assert "read-only" in refusal(check_writable, tmp_path / "old.json")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.json": "old"}


def test_failed_write_keeps_the_old_file(net, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "net.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "no space left" in refusal(lambda path: write_net(net, path), tmp_path / "net.json")
    with pytest.raises(InputError, match="not dict"):
        write_net({}, tmp_path / "net.json")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"net.json": "old"}


@pytest.mark.parametrize("name", ["bell\a", "x" * 40_000], ids=["control character", "too long"])
def test_text_that_xlsx_cannot_hold(net, tmp_path, name):
    pytest.importorskip("openpyxl")
    net = copy.deepcopy(net)
    net.bus.loc[5, "name"] = name
    message = refusal(lambda path: write_net(net, path), tmp_path / "net.xlsx")
    assert "sheet 'bus', index 5, column 'name'" in message
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_overwriting_keeps_links_and_permissions(net, tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_net(net, link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert json.loads(real.read_text())["_class"] == "pandapowerNet"


@pytest.mark.parametrize(("unit", "lost"), [("s", "12D"), ("ms", "17min"), ("us", "0s"), ("ns", "0s")])
def test_dates_of_any_resolution_survive(tmp_path, unit, lost):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    net.bus["built"] = pd.to_datetime(["1988-04-01 10:07", None]).as_unit(unit)
    net.bus["removed"] = pd.to_datetime([None, None]).as_unit(unit)
    pp.to_json(net, tmp_path / "given.json")
    read = read_net(tmp_path / "given.json")
    assert abs(read.bus.built[0] - net.bus.built[0]) <= pd.Timedelta(lost)
    assert read.bus.built.isna().tolist() == [False, True]
    write_net(read, tmp_path / "written.json")
    given, written = (json.loads((tmp_path / f"{name}.json").read_text())["_object"] for name in ("given", "written"))
    assert written["bus"] == given["bus"]
