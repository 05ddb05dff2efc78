"""Lopsided readout and the flips that even it out, against dense matrices; the stream's mark."""

import itertools
from functools import reduce

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Pauli, Statevector
from scipy import stats

from escd_shared.errors import InputError
from tests.lab.calls import Caller, batches_of, random_records
from tests.lab.in_process import GHZ, run, source_of, stored
from tests.lab.sources.aer.test_experiment import (
    ALL_NOISE,
    CLIFFORD,
    GENERAL,
    experiment_of,
    measure,
)
from tests.support import born
from tests.support.processes import eventually

UP, DOWN = np.array([0.02, 0.3, 0]), np.array([0.25, 0.05, 0.25])
LOPSIDED = {"readout": 0.25, "readout_0_to_1": {"0": 0.02, "1": 0.3, "2": 0}}
LOPSIDED["readout_1_to_0"] = {"1": 0.05}


def chances(qasm, unitary, flips):
    """Of each recorded outcome, with every pattern of X gates applied, read and undone."""
    state = Statevector(qasm2.loads(qasm)).data
    each = [[[1 - up, up], [down, 1 - down]] for up, down in zip(UP, DOWN, strict=True)]
    confusion, outcomes = reduce(np.kron, map(np.array, each[::-1])), np.arange(8)
    patterns = outcomes if flips else [0]
    read = [born.probabilities(state, np.eye(8)[outcomes ^ x] @ unitary) for x in patterns]
    return np.mean([(p @ confusion)[outcomes ^ x] for p, x in zip(read, patterns, strict=True)], 0)


def p_value(records, qasm, flips):
    """Of the counts in each round, which flips shared by a round's shots would also upset."""
    unitary = born.local_unitary if records.shape.ensemble == "local" else born.joint_unitary
    numbers = (records.outcomes @ [1, 2, 4]).reshape(records.rounds, -1)
    seen = np.array([np.bincount(row, minlength=8) for row in numbers])
    expected = np.array([chances(qasm, unitary(each), flips) for each in records.settings])
    expected *= numbers.shape[1]
    kept = expected > 5
    return stats.chi2.sf(
        ((seen - expected)[kept] ** 2 / expected[kept]).sum(), kept.sum() - len(seen)
    )


@pytest.mark.parametrize("flips", [False, True])
@pytest.mark.parametrize(
    ("qasm", "method", "keys"),
    [
        (GENERAL, "density_matrix", {}),
        (GENERAL, "statevector", {}),
        (CLIFFORD, "stabilizer", {}),
        (CLIFFORD, None, {"split": True}),
        (GENERAL, "statevector", {"ensemble": "joint"}),
    ],
    ids=range(5),
)
def test_every_method_reads_as_explicit_gates_would(qasm, method, keys, flips):
    keys = keys | {"noise": LOPSIDED, "shots_per_setting": 1000, "readout_flips": flips}
    records = measure(experiment_of(qasm, method, **keys), 20)
    assert p_value(records, qasm, flips) > 1e-4
    assert p_value(records, qasm, not flips) < 1e-9


@pytest.mark.parametrize("flips", [False, True])
def test_paulis_are_shifted_without_flips_and_only_scaled_with_them(flips):
    records = measure(experiment_of(GENERAL, noise=LOPSIDED, readout_flips=flips), 200_000)
    state, errors = Statevector(qasm2.loads(GENERAL)), []
    for letters in list(itertools.product("IXYZ", repeat=3))[1:]:
        on = [qubit for qubit in range(3) if letters[qubit] != "I"]
        matched = (records.settings[:, on] == ["XYZ".index(letters[q]) for q in on]).all(axis=1)
        signs = (1 - 2.0 * records.outcomes[matched][:, on]).prod(axis=1)
        exact = state.expectation_value(Pauli("".join(letters[::-1]))).real
        errors.append((signs.mean() - exact * (1 - UP - DOWN)[on].prod()) * len(signs) ** 0.5)
        if len(on) == 1 and not flips:
            assert errors[-1] == pytest.approx((DOWN - UP)[on[0]] * len(signs) ** 0.5, abs=4)
    assert (np.abs(errors).max() < 4) == flips


def test_a_phase_changes_one_direction_and_keeps_the_other(archive):
    keys = """noise = { readout_0_to_1 = { 0 = 1 }, readout_1_to_0 = { 2 = 1 } }
    phases = [
      { records = 60 },
      { records = 60, noise = { readout_0_to_1 = { 1 = 1 } } },
      { records = 60, noise = { readout = 0 } },
    ]
    seed = 1"""
    run(archive, source_of(keys, 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; x q[2];'))
    records = stored(archive)
    for start, bits in ((0, [1, 0, 0]), (60, [1, 1, 0]), (120, [0, 0, 1])):
        part = records[start : start + 60]
        assert [set(part.outcomes[part.settings[:, q] == 2, q]) for q in range(3)] == [
            {bit} for bit in bits
        ]
    with pytest.raises(InputError, match=r"noise.readout_1_to_0: there is no qubit 3"):
        source_of("noise = { readout_1_to_0 = { 3 = 0.1 } }")


@pytest.mark.parametrize(
    ("split", "start"), [(False, "20f29071fc5cfeae"), (True, "cb27c82513e9d568")]
)
def test_symmetric_noise_keeps_its_seeds(split, start):
    assert experiment_of(CLIFFORD, noise=ALL_NOISE, split=split).fingerprint.startswith(start)


@pytest.mark.parametrize(
    ("runs", "marks"),
    [([True, True, False, True], [True, True, False, False]), ([False, True], [False, False])],
)
def test_a_source_is_marked_only_while_all_its_records_had_flips(archive, runs, marks):
    for number, (flips, mark) in enumerate(zip(runs, marks, strict=True), 1):
        archive.declare("s", source_of("").shape, "aer")
        archive.expect_flips("s", flips)
        run(archive, source_of(f"max_records = {number}\nreadout_flips = {str(flips).lower()}"))
        assert (archive.stream("s").next_index, archive.stream("s").readout_flips) == (number, mark)


def test_the_lab_shows_the_mark_and_keeps_it_over_a_restart(service, tmp_path):
    path = tmp_path / "lab.toml"
    table = f"[[streams]]\nqasm = '{GHZ}'\n"
    text = f"{table}name = 'empty'\nrate = 1e-6\nreadout_flips = true\n{table}name = 'old'\n"
    path.write_text(text + "max_records = 1")
    lab = service("lab", "--config", path)
    caller, batches = Caller(lab.address), batches_of(random_records(30), 10)

    def marks(name, *appends):
        return [
            caller.append(name, batches[i], readout_flips=flag).stream.readout_flips
            for i, flag in appends
        ]

    # A duplicate adds no record, so it changes no mark.
    assert marks("all", (0, True), (0, False), (1, True)) == [True, True, True]
    assert marks("gap", (0, True), (1, False), (2, True)) == [True, False, False]
    assert marks("late", (0, False), (0, True), (1, True)) == [False, False, False]
    eventually(lambda: caller.stream("old").next_index)
    lab.kill()
    path.write_text(text + "max_records = 1\nreadout_flips = true")
    caller = Caller(lab.start().address)
    assert [each.name for each in caller.streams() if each.readout_flips] == ["all", "empty"]
    assert lab.log.count("only some of the stream's records") == 1
