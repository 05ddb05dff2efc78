import json

import numpy as np
import pandas as pd
import pytest

import escd
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, put

PATH = INPUTS / "t1_history.csv"
WIDE = pd.read_csv(PATH)
LONG = WIDE.rename(columns=lambda name: name.removeprefix("q")).melt(
    "date", var_name="qubit", value_name="T1 (µs)"
)


def test_the_command_finds_the_step(command, tmp_path):
    mask, picture = tmp_path / "keep.npy", tmp_path / "t1.png"
    asked = command("scan", PATH, "--keep", mask)
    assert (asked.returncode, "--level N" in asked.stderr, mask.exists()) == (2, True, False)
    flags = "--fail-on-change", "--keep", mask, "--level", 0, "--plot", picture
    found = command("scan", PATH, *flags)
    assert (found.returncode, picture.exists()) == (3, True)
    assert "qubit 1: q1 went from 120 ± 3 to 59.8 ± 2.0.\n  At 2026-03-21" in found.stdout
    assert np.load(mask).tolist() == [True] * 20 + [False] * 20
    assert json.loads(command("scan", PATH, "--json").stdout) == escd.scan(PATH).document()
    short = command("scan", PATH, "--stop", 10, "--fail-on-change")
    assert (short.returncode, "too few readings" in short.stderr) == (1, True)


def test_the_other_verbs_point_to_the_scan(command, lab):
    for verb, *flags in (
        ["detect", "--chip"],
        ["estimate", "--pauli", "Z0"],
        ["import", "--stream", "t1", "--lab", lab.address],
    ):
        refused = command(verb, PATH, *flags)
        assert (refused.returncode, "use escd scan" in refused.stderr) == (2, True)
    with pytest.raises(InputError, match="no tolerance"):
        escd.scan(PATH, tolerance=5)


SAVED = {
    "long": LONG.to_csv(index=False),
    "long, by day": LONG.sort_values("date").to_csv(),
    "an unknown label": LONG.rename(columns={"qubit": "mode", "date": "when"}).to_csv(index=False),
    "error bars and remarks": WIDE.assign(q1_err=np.arange(40.0) / 3, note="cold").to_csv(),
    "decimal commas": WIDE.to_csv(sep=";", decimal=",", index=False),
    "titles and units": "T1, fridge 2\n\n" + PATH.read_text().replace("\n", "\n,us,us,us\n", 1),
    "units in cells": WIDE.assign(q1=WIDE.q1.astype(str) + " µs").to_csv(index=False),
    "gaps": WIDE.assign(q0=WIDE.q0.where(WIDE.index % 3 > 0), q3=None).to_csv(na_rep="n/a"),
    "json": LONG.to_json(orient="records"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_tables_as_people_save_them(tmp_path, content):
    (change,) = escd.scan(put(tmp_path, content)).changes
    assert ("1" in change.observable, f"{change.measured_at:%F}") == (True, "2026-03-21")
    assert (change.before, change.after) == (WIDE.q1[20:].median(), WIDE.q1[:20].median())


def test_frames_and_several_files(tmp_path):
    expected = escd.scan(PATH)
    indexed = WIDE.set_index(pd.to_datetime(WIDE.date).rename(None)).drop(columns="date")
    halves = [put(tmp_path, WIDE[n : n + 20].to_csv(index=False), f"{n}.csv") for n in (0, 20)]
    for source in (WIDE, indexed, halves):
        assert escd.scan(source).changes == expected.changes
    assert escd.scan(LONG).events[0].qubits == (1,)
    assert "(120 ± 3)e-6 to" in repr(escd.scan(indexed * 1e-6))


def test_couplers_named_by_two_columns(tmp_path):
    pairs = LONG.assign(q1=LONG.qubit, q2=LONG.qubit.astype(int) + 1).drop(columns="qubit")
    assert [each.qubits for each in escd.scan(pairs.sort_values("date")).events] == [(1, 2)]


def test_many_series_get_a_map_of_their_own_scatter(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 9)) * 10.0 ** np.arange(9))
    table = table.add_prefix("v").assign(constant=0.1, day=range(30))
    mesh = escd.scan(table).plot(tmp_path / "map.png").axes[0].collections[0]
    assert 2 < mesh.get_clim()[1] < 4


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("57.1 ms", "mixes the units"), ("about 57", "line 2.*'about 57' is no number")],
)
def test_what_could_be_misread_is_refused(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        escd.scan(put(tmp_path, PATH.read_text().replace("57.1", cell)))
    with pytest.raises(InputError, match="may be thousands"):
        escd.scan(put(tmp_path, "date;t1\n2026-01-01;987\n2026-01-02;1,234\n"))


def test_series_that_are_measured_by_turns_are_not_mixed():
    times = pd.date_range("2026-01-01", periods=80, freq="h")
    values = np.random.default_rng(0).normal([100, 50], 5, (40, 2)).ravel()
    found = escd.scan(pd.DataFrame({"time": times, "which": ["a", "b"] * 40, "t1": values}))
    assert list(found.smallest_steps) == ["t1 (which a)", "t1 (which b)"]
