"""Whatever its dialect, a file gives the series that was written, or a refusal. Never another number."""

import numpy as np
import pytest

import pp_reconfig as pr
from support.dialects import named_net, written
from support.seeds import seeds

NAMED = {"duplicate": "duplicates", "total": "totals", "column": "'Quality'"}
_JUNK = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"#",
    b"-",
    b"e999",
    b"inf",
    b"%",
    b"[",
    b"\xff",
    b" ",
    b"99999999999999999999",
]
_JUNK += [b"24:00", b"hours", b"Total", b"load_factor", b"True", b"\r", b"0", b".", b"\t", b"kWh", b"name", b"\xc2\xb2"]


@pytest.fixture(scope="module")
def net():
    return named_net()


@pytest.mark.parametrize("block", seeds(range(3), range(60)))
def test_a_series_comes_back_from_any_dialect(block, net, tmp_path):
    refused = 0
    for seed in range(30 * block, 30 * block + 30):
        file = written(seed)
        (path := tmp_path / "profiles").write_bytes(file.content)
        if file.fault in ("gap", "empty"):
            with pytest.raises(pr.InputError):
                pr.read_profiles(path, net, **file.keywords)
            continue
        try:
            found = pr.read_profiles(path, net, **file.keywords)
        except pr.InputError as error:
            assert "may" in str(error), (seed, str(error))  # only what can be read in two ways
            refused += 1
            continue
        p_mw = found.profiles["load", "p_mw"]
        assert found.hours.tolist() == [file.step_h] * len(file.p_mw), seed
        assert set(p_mw.columns) == set(file.p_mw.columns), seed
        np.testing.assert_allclose(p_mw[file.p_mw.columns].sum(), file.p_mw.sum(), rtol=1e-6, err_msg=str(seed))
        # Only the two passes of an autumn's hour may change places.
        is_moved = ~np.isclose(p_mw[file.p_mw.columns], file.p_mw, atol=1e-5).all(axis=1)
        assert is_moved.sum() * file.step_h <= 2 * ("clock changes" in repr(found)), seed
        assert NAMED.get(file.fault, "") in repr(found), seed
    assert refused <= 3


@pytest.mark.parametrize("block", seeds(range(2), range(60)))
def test_a_damaged_file_gives_our_own_error_or_finite_values(block, net, tmp_path):
    rng, path = np.random.default_rng(block), tmp_path / "profiles"
    for seed in rng.integers(10_000, size=10):
        file = written(seed)
        for _ in range(8):
            data = bytearray(
                file.content if file.content.startswith(b"PK") else file.content[: rng.choice([90, 400, 3000])]
            )
            for at in rng.integers(min(len(data), rng.choice([60, 10**6])), size=rng.integers(1, 5)):
                data[at : at + rng.integers(0, 9)] = _JUNK[rng.integers(len(_JUNK))] * int(rng.random() < 0.8)
            path.write_bytes(data)
            try:
                found = pr.read_profiles(path, net, fill_gaps=int(rng.integers(3)), **file.keywords)
            except pr.InputError as error:
                assert "could not be converted" not in str(error), (str(error), bytes(data[:400]))
            else:
                assert all(np.isfinite(frame.to_numpy()).all() for frame in found.profiles.values())
            assert [each.name for each in tmp_path.iterdir()] == ["profiles"]
