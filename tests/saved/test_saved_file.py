"""The file of a saved result: the samples of version 1, and files that are wrong."""

import contextlib
import copy
import hashlib
import json
import random
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.report.saved.document import checksum_of
from pp_reconfig.report.saved.values import decoded, encoded
from support import oracle
from support.nets import assert_same_tables
from support.results import town

# Every later release must read these. Never write them again; add a folder for a new version.
SAMPLES = Path(__file__).with_name("version_1")
ALL = sorted(path.stem for path in SAMPLES.glob("*.json"))


def sample(kind):
    return json.loads((SAMPLES / f"{kind}.json").read_text())


@pytest.mark.parametrize(
    ("kind", "choice", "table", "column", "expected"),
    [
        ("optimise", {}, "trafo", "tap_pos", [-2]),
        ("optimise", {}, "shunt", "step", [3]),
        ("dispatch", {"scenario": 0}, "sgen", "q_mvar", [0.2]),
        ("dispatch", {}, "switch", "closed", [1, 1, 1, 1, 0, 1, 1, 1, 1, 1]),
        ("restore", {}, "switch", "closed", [1, 1, 0, 0, 1, 1, 1, 1, 1, 1]),
        ("place_dg", {}, "sgen", "bus", [30, 30, 40]),
        ("hosting", {"bus": "Mill"}, "sgen", "p_mw", [0.3, 14.30791]),
        ("place_switches", {"count": 0}, "switch", "switching_h", [1] * 10),
        ("select_controls", {"max_on": 3}, "shunt", "step", [3]),
    ],
)
def test_a_sample_of_version_1_applies_and_undoes(kind, choice, table, column, expected):
    result, net = pr.load_result(SAMPLES / f"{kind}.json"), town()
    result.apply(net, **choice)
    assert net[table][column].astype(float).tolist() == pytest.approx(expected, abs=1e-5)
    result.undo(net)
    assert_same_tables(net, town())


def test_the_samples_of_version_1_keep_their_text_and_their_figures():
    result = pr.load_result(SAMPLES / "restore.json")
    assert str(result).split() == (SAMPLES / "restore.txt").read_text().split()
    assert (result.faulted, result.plan.action.tolist()) == ((("line", 14),), ["open", "open", "close"])
    result.apply(net := town())
    assert oracle.solve(net).loss_mw == pytest.approx(result.after.loss_mw)
    assert pr.load_result(SAMPLES / "reliability.json").saidi_h == pytest.approx(2.0)


def test_the_fingerprint_is_as_documented():
    lines = "11,50,10\n12,40,50\n13,30,40\n14,20,30\n15,10,20"
    assert sample("restore")["net"]["wiring"]["line"]["sha256"] == hashlib.sha256(lines.encode()).hexdigest()


def test_values_come_back_as_they_were():
    times = pd.date_range("2024-10-27 02:00", periods=2, freq="h")
    table = pd.DataFrame(
        {
            "float": [float("nan"), float("-inf")],
            "id": pd.array([2**62 + 1, None], "Int64"),
            "mixed": [(1, "a"), [None, 2.5]],
            "step": [pd.Timestamp("2024-10-27 02:00+02:00"), 3],
            7: pd.Categorical(["a", "b"]),
        },
        pd.MultiIndex.from_arrays([times, ["x", "y"]], names=["time", None]),
    )
    text = json.dumps(encoded({("load", "p_mw"): table}), allow_nan=False)
    pd.testing.assert_frame_equal(decoded(json.loads(text), "")["load", "p_mw"], table)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda data: json.dumps(data, sort_keys=True, indent="\t").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda data: json.dumps(data, ensure_ascii=False).encode("utf-16"),
        lambda data: json.dumps(data).replace(".0,", ",").replace(".0]", "]").encode(),
        lambda data: json.dumps(data | {"approved_by": "me"}).encode(),
    ],
)
def test_a_file_that_another_program_stored_again_is_read(rewrite, tmp_path):
    (tmp_path / "copy").write_bytes(rewrite(sample("optimise")))
    pr.load_result(tmp_path / "copy").apply(net := town())
    pr.load_result(SAMPLES / "optimise.json").apply(expected := town())
    assert_same_tables(net, expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda data: json.dumps({"format": data["format"], "format_version": 2}), "format version 2, from a later"),
        (lambda data: json.dumps(data | {"format_version": "one"}), "format_version is 'one'"),
        (lambda data: json.dumps(data).replace('[["switch", 102,', '[["switch", 104,'), "changed after it was saved"),
        (lambda data: json.dumps(data | {"sections": [{}]}), r"sections\[0\].title is missing"),
        (lambda data: json.dumps(data)[:-9], "cut short"),
        (lambda data: pp.to_json(town()), "it is a pandapower net"),
        (lambda data: pr.load_result(SAMPLES / "restore.json").to_json(), "the output of --json"),
        (lambda data: "[" * 100_000, "nested too deeply"),
        (lambda data: "step,action\n", "not JSON"),
        (lambda data: "", "empty"),
    ],
)
def test_a_wrong_file_is_refused_by_its_name_and_cause(content, cause, tmp_path):
    (tmp_path / "wrong.json").write_text(content(sample("restore")))
    with pytest.raises(pr.InputError, match=f"wrong.json.*{cause}"):
        pr.load_result(tmp_path / "wrong.json")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    result = pr.load_result(SAMPLES / "restore.json")
    (old := tmp_path / "result.txt").write_text("old")
    for path, cause in ((old, "must end in .json"), (tmp_path / "no" / "r.json", "no folder"), (None, "None")):
        with pytest.raises(pr.InputError, match=cause):
            result.save(path)
    assert ([*tmp_path.iterdir()], old.read_text()) == ([old], "old")


ODD = [
    *(None, True, -1, 0, 3, 104, 2**70, 1.5, float("nan"), "", "bus", "switch", "closed", "name", "this", "__class__"),
    *("bool", "category", "\ud800\x1b", [], [[]], {}, {"type": "missing"}, {"type": "tuple", "items": [1, 2]}),
]


def places(data):
    for key, item in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield data, key
        yield from places(item)


def damaged(rng):
    data = sample(rng.choice(ALL))
    for _ in range(rng.randint(1, 3)):
        part = data.get(rng.choice(["edits", "edits", "net", "sections", "values", "all"]))
        holder, key = rng.choice(list(places(part)) or list(places(data)))
        if rng.random() < 0.2:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(rng.choice(ODD))
    return data | {"checksum": checksum_of(data)}  # else the checksum would stop them all


@pytest.mark.parametrize(
    "seeds", [range(120), pytest.param(range(120, 4000), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_damaged_file_gives_only_our_errors_and_a_failure_writes_nothing(seeds, tmp_path):
    path, n_read, found = tmp_path / "result.json", 0, town()
    for seed in seeds:
        path.write_text(json.dumps(damaged(random.Random(seed))))
        with contextlib.suppress(pr.InputError):
            result = pr.load_result(path)
            n_read += 1
            str(result).encode(), result.to_json()
            for call in (result.apply, result.undo):
                net = town()
                try:
                    call(net, 20 if result.call == "hosting_capacity" else None)
                except pr.ReconfigError:
                    assert all(net[name].equals(table) for name, table in found.items() if hasattr(table, "equals"))
    assert len(seeds) / 10 < n_read < len(seeds)
    assert "this" not in sys.modules
    assert list(tmp_path.iterdir()) == [path]
