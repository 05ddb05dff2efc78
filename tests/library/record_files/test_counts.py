import json

import numpy as np
import pytest

import escd
from escd import Records
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, cells, plain_mean, random_records

CIRCUITS = [("ZXY", {"001": 3, "101": 1}), ("YYZ", {"001": 2, "011": 2}), ("YYZ", {"110": 4})]
RECORDS = Records.from_counts(CIRCUITS)
ROWS = [(n, basis, *item) for n, (basis, each) in enumerate(CIRCUITS) for item in each.items()]
HEALTHY = {"observables": [{"pauli": "Z0", "min": 0.8}], "alpha": 1e-6}


def table(header, row, rows=ROWS):
    return "\n".join([header, *(row.format(*each) for each in rows)]) + "\n"


def z_counts(rng, total, value):
    ones = int(rng.binomial(total, (1 - value) / 2))
    return {"0": total - ones, "1": ones}


def test_a_circuit_is_a_round_with_qubit_0_rightmost():
    assert RECORDS.settings.tolist() == [[1, 0, 2], [2, 1, 1], [2, 1, 1]]
    assert RECORDS.outcomes.reshape(3, 4, 3).sum(axis=1).tolist() == [
        [4, 0, 1],
        [4, 2, 0],
        [0, 4, 4],
    ]
    assert not RECORDS.chosen
    spelt = [("zxy", {"0x5": 1.0, "0 01": np.int64(3), "111": 0}), ("XXX", {}), *CIRCUITS[1:]]
    assert Records.from_counts(spelt) == RECORDS
    assert Records.from_counts(dict(CIRCUITS[:2])) == RECORDS[:8]


SAVED = {
    "csv": table("circuit,basis,bits,count", "{},{},{},{}"),
    "other names": table("Job ID;Basis;Bitstring;Shot counts", "j{};{};{};{},0"),
    "sorted by bits": table(
        "circuit,basis,bits,counts",
        "{},{},{},{}",
        sorted(ROWS, key=lambda row: row[2], reverse=True),
    ),
    "with totals": table("circuit,basis,bits,count,shots,probability", "{},{},{},{},4,0.25"),
    "json": json.dumps([{"basis": basis, "counts": each} for basis, each in CIRCUITS]),
    "json pairs": json.dumps(CIRCUITS),
    "json lines": "\n".join(json.dumps({"Bases": b, "Counts": c, "shots": 4}) for b, c in CIRCUITS),
    "json rows": json.dumps(
        [dict(zip(("circuit", "basis", "bits", "count"), row, strict=True)) for row in ROWS]
    ),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_counts_as_people_save_them(read, any_blocks, content):
    assert read(content) == RECORDS
    assert read(content, qubit_order="big").settings[0].tolist() == [2, 0, 1]


def test_counts_with_no_bases_take_them_declared(read, refusal):
    counts = {"001": 3, "101": 2}
    for content in (json.dumps(counts), table("bits,count", "{},{}", counts.items())):
        with pytest.warns(UserWarning, match="order of the shots is lost"):
            records = read(content, bases="X")
        assert (records.rounds, records.chosen) == (5, True)
        assert records.outcomes.sum(axis=0).tolist() == [5, 0, 2]
        assert "--bases" in refusal(content)


def test_the_sample_tables_have_their_values(read):
    lines = (INPUTS / "counts.csv").read_text().splitlines()
    bare = [line.partition(",")[2] for line in lines]
    one_job = [f"job,{bare[0]},run_time", *(f"7,{row},{n / 9}" for n, row in enumerate(bare[1:]))]
    for content in map("\n".join, (lines, bare, one_job)):
        records = read(content)
        assert (records.rounds, len(records)) == (300, 60_000)
        assert plain_mean(records, "Z0") == pytest.approx(0.795, abs=5e-4)
        assert escd.detect(records, HEALTHY).alarms == []
    with pytest.warns(UserWarning, match="cannot say when a change came"):
        tally = escd.read_records(INPUTS / "tally.csv")
    assert (tally.rounds, tally.chosen) == (1500, False)
    assert plain_mean(tally, "Z0") == pytest.approx(0.734, abs=5e-4)
    small = escd.read_records(INPUTS / "counts.json")
    assert (small.rounds, len(small), plain_mean(small, "Z0")) == (2, 8, -1.5)


def test_a_tally_of_many_shots_a_circuit_is_chosen_and_not_left_in_sorted_order(read):
    rows = [("Z", "0", 9000), ("X", "0", 3000), ("X", "1", 3000), ("Y", "0", 500), ("Z", "1", 1000)]
    with pytest.warns(UserWarning, match="tally"):
        records = read(table("basis,bits,count", "{},{},{}", rows))
    assert records.chosen
    z = records.outcomes[records.settings == 2]
    assert z.reshape(10, -1).mean(axis=1) == pytest.approx([0.1] * 10, abs=0.04)


@pytest.mark.parametrize("totals", [(1000, 3000, 2000), (30_000,) * 3], ids=["uneven", "large"])
def test_circuits_that_cannot_be_rounds_keep_every_shot_in_a_fair_order(read, totals):
    rng = np.random.default_rng(0)
    circuits = [(b, z_counts(rng, total, 0.8)) for b, total in zip("ZXZ", totals, strict=True)]
    with pytest.warns(UserWarning, match=f"--shots-per-setting {min(*totals, 20_000)}"):
        records = read(json.dumps(circuits))
    assert (records.rounds, records.chosen) == (sum(totals), True)
    assert records.settings[:, 0].tolist() == np.repeat([2, 0, 2], totals).tolist()
    first = records.outcomes[: totals[0], 0]
    assert first.sum() == circuits[0][1]["1"]
    assert first.reshape(4, -1).mean(axis=1) == pytest.approx([0.1] * 4, abs=0.06)

    with pytest.warns(UserWarning, match=f"1500 of {sum(totals)}"):
        kept = read(json.dumps(circuits), shots_per_setting=500)
    assert (kept.rounds, kept.chosen) == (3, False)
    assert kept.outcomes.reshape(3, -1).mean(axis=1) == pytest.approx([0.1] * 3, abs=0.05)


@pytest.mark.parametrize(
    ("circuits", "message"),
    [
        ([("Z", {"0": 0.5})], "raw counts"),
        ([("Z", {"0": -1})], "no whole number"),
        ([("Z", {"0": float("nan")})], "no whole number"),
        ([("Z", {"0": 10**12})], "take at most"),
        ([("ZZ", {3: 1})], "no bitstring"),
        ([("ZZ", {"00": 1}), ("ZZZ", {"000": 1})], r"counts\[1\]: the basis 'ZZZ'"),
        ([("ZZ", {"000": 1})], "3 bits"),
        ({"01": 5}, "pairs"),
        ([], "no shots"),
    ],
)
def test_bad_counts_are_refused(circuits, message):
    with pytest.raises(InputError, match=message):
        Records.from_counts(circuits)


@pytest.mark.parametrize(
    "name", ["shots", "n", "N_shots", "shot_weight", "probability", "numShots"]
)
def test_a_column_that_may_count_is_never_ignored(refusal, name):
    assert f"'{name}' looks like a count" in refusal(table(f"basis,bits,{name}", "{1},{2},{3}"))
    rows = [{"basis": basis, "bits": bits, name: count} for _, basis, bits, count in ROWS]
    assert "looks like a count" in refusal(json.dumps(rows))


def test_columns_that_cannot_count_are_passed_over(read):
    records = random_records(50, 3)
    rows = [(n, *row) for n, row in enumerate(cells(records))]
    for header, row in [
        ("n,basis,bits,weight", "{},{},{},1.0"),
        ("shot_number,basis,bits,frequency_GHz", "{},{},{},5.1"),
        ("shot,basis,bits,count", "{},{},{},1"),
    ]:
        assert read(table(header, row, rows)) == records


def test_a_bad_count_is_named_by_line(refusal):
    for count, cause in [("0.25", "raw counts"), ("1.000", "thousands"), ("", "no whole number")]:
        message = refusal(SAVED["csv"] + f"3,XXX,000,{count}\n")
        assert "line 7" in message
        assert cause in message


def test_a_jobs_counts_may_be_a_row(read, refusal):
    long, wide, cell = ((INPUTS / f"counts_{n}.csv").read_text() for n in ("long", "wide", "dict"))
    expected = read(long, bases="Z")
    change = escd.scan(expected).changes[0]
    assert (change.observable, f"{change.measured_at:%H:%M}") == ("Z0 Z1", "10:00")
    assert (change.before, change.after) == pytest.approx((0.96, 0.84), abs=0.005)
    for content in (
        wide,
        wide.replace("00,01,10,11", "0,1,10.0,11.0"),
        wide.replace("00,01,10,11", "0x0,0x1,0x2,0x3"),
        cell,
        cell.replace("'", '""'),
        cell.replace("{", "Counter({").replace("}", "})"),
    ):
        records = read(content, bases="ZZ")
        assert (records, records.measured_at(-1)) == (expected, expected.measured_at(-1))
    assert "named for no outcome" in refusal(wide.replace(",10,11", ",1O,11"), bases="Z")
    assert "line 3" in refusal(cell.replace("{'00': 485", "{'00': x"), bases="Z")
