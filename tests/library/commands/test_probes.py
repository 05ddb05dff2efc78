"""Probes as an ordinary job: `escd probes`, and its results in the forms that users save."""

import csv
import json
import sys
from collections import Counter

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

import escd
from escd._commands import main
from tests.support import probed

PROBES = escd.Probes(3, [(0, 1), (1, 2)])
BITS = probed.records(0, ({"t1": {"2": 40e-6}}, 600), probes=PROBES).outcomes.reshape(600, -1, 3)
STRINGS = [["".join(map(str, row[::-1])) for row in own] for own in BITS.swapaxes(0, 1)]
COUNTS = dict(zip(PROBES.names, map(Counter, STRINGS), strict=True))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["escd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return printed.err if ended.value.code else printed.out

    assert "Wrote 30 circuits for 3 qubits" in command(
        "probes", "--lattice", "line-3", "--out", "p"
    )
    return command


def test_the_folder_has_each_program_in_order_and_is_not_overwritten(run, tmp_path):
    programs = [each.read_text() for each in sorted(tmp_path.glob("p/*.qasm"))]
    assert programs == [each.program for each in PROBES.circuits]
    assert escd.Probes.of(json.loads((tmp_path / "p/probes.json").read_text())) == PROBES
    assert "Wrote" in run("probes", "--lattice", "line-3", "--out", "p")
    assert "holds other probes" in run(
        "probes", "--lattice", "line-3", "--t1", "30us", "--out", "p"
    )
    assert "one of --lattice" in run("probes", "--out", "q")


@pytest.mark.parametrize(
    "text",
    [
        "[[0, 1], [2, 1], [1, 0]]",
        "a,b\r\n0,1\r\n1,2\r\n",
        "# map\n0 1\n1-2",
        "0.000e+00 1.000e+00\n1.0 2.0\n",
        "[(0, 1), (1, 2)]",
        '{"coupling_map": [[0, 1], [1, 2]]}',
    ],
)
def test_couplings_as_people_write_them(run, tmp_path, text):
    (tmp_path / "map").write_text(text)
    assert "Wrote" in run("probes", "--couplings", "map", "--out", "p")


@pytest.mark.parametrize(
    "text", ["0 1\n1 2 0.5", "0,1\n#N/A,2", "nan,1\n1,2", "0,1\n,2", "a,b", ""]
)
def test_no_coupler_is_dropped_in_silence(run, tmp_path, text):
    (tmp_path / "map").write_text(text)
    assert "must list pairs" in run("probes", "--couplings", "map", "--out", "q")


def test_a_backend_gives_its_failed_parts_and_its_times(run, tmp_path):
    run(
        "probes",
        "--backend",
        "fake_fez",
        "--qubits",
        "26-29",
        "--quantities",
        "t1,cz",
        "--out",
        "f",
    )
    probes = escd.Probes.of(json.loads((tmp_path / "f/probes.json").read_text()))
    assert (probes.failed_couplings, probes.quantities) == (((27, 28),), ("readout", "t1", "cz"))
    assert 30e-6 < probes.relax_delay < 120e-6 and probes.relax_delay != 75e-6


def as_table(path):
    with path.open("w", newline="") as file:
        rows = ((name, *each) for name in sorted(COUNTS) for each in COUNTS[name].items())
        csv.writer(file).writerows([("circuit", "bits", "count"), *rows])


def as_files(path):
    path.mkdir()
    for name, counts in COUNTS.items():
        (path / f"{name}.json").write_text(json.dumps(counts))


def as_sampler(path):
    from qiskit_ibm_runtime import RuntimeEncoder

    pubs = [SamplerPubResult(DataBin(c=BitArray.from_samples(own, 3))) for own in STRINGS]
    path.write_text(json.dumps(PrimitiveResult(pubs), cls=RuntimeEncoder))


def saved(array):
    def save(path):
        with path.open("wb") as file:
            np.save(file, array)

    return save


FORMS = {
    "a list of counts": lambda path: path.write_text(json.dumps(list(COUNTS.values()))),
    "counts by name": lambda path: path.write_text(json.dumps(COUNTS, sort_keys=True)),
    "hexadecimal": lambda path: path.write_text(
        json.dumps([{hex(int(k, 2)): n for k, n in own.items()} for own in COUNTS.values()])
    ),
    "a table": as_table,
    "a file a circuit": as_files,
    "a Sampler's": as_sampler,
    "records first": saved(BITS),
    "circuits first": saved(BITS.swapaxes(0, 1)),
    "side by side": saved(BITS.reshape(600, -1)),
}


@pytest.mark.filterwarnings("ignore:.*its files have no dates")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_job_has_the_same_shots(run, tmp_path, form):
    FORMS[form](tmp_path / "job")
    records, truth = escd.read_records("job", probes="p"), escd.Records.from_probes(PROBES, BITS)
    assert np.array_equal(records.outcomes.sum(axis=0), truth.outcomes.sum(axis=0))
    assert np.array_equal(records.settings, truth.settings)
    assert (records.layout.probes, records.chosen) == (PROBES, True)
    assert run("chip", "job", "--probes", "p").splitlines()[1].split()[:3] == ["qubit", "2", "T1"]


def test_jobs_in_a_folder_against_a_given_limit(run, tmp_path):
    (tmp_path / "jobs").mkdir()
    for number in range(3):
        FORMS["a list of counts"](tmp_path / f"jobs/{number}.json")
    found = run(
        "detect", "jobs", "--probes", "p", "--chip", "--limit", "t1=80us", "--limit", "cz:0-1=3x"
    )
    assert "on qubit 2: T1 is below 80 µs (now " in found and "1 alarm in 1800 records" in found
    assert "as in t1=80us" in run("detect", "jobs", "--probes", "p", "--chip", "--limit", "80us")
    assert "does not fit" in run("chip", "jobs", "--probes", "p", "--qubit-order", "big")


def test_a_job_that_is_not_of_these_probes_says_why(run, tmp_path):
    listed = list(COUNTS.values())
    for job, message in (
        (listed[1:], "it has 29 circuits, and the probes have 30"),
        (
            [{"0" + bits: count for bits, count in own.items()} for own in listed],
            "shots have 4 bits",
        ),
        (
            {name.replace("zero", "nil"): own for name, own in COUNTS.items()},
            "lacks the probes' circuit zero",
        ),
    ):
        (tmp_path / "job.json").write_text(json.dumps(job))
        assert message in run("chip", "job.json", "--probes", "p")
    assert "cannot read" in run("chip", "job.json", "--probes", "nowhere")
    assert "is not the probes.json" in run("chip", "job.json", "--probes", "job.json")
    assert "the probes say this" in run("chip", "job.json", "--probes", "p", "--bases", "Z")
