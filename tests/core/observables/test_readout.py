"""Values and ranges for the state before readout."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import escd
from escd import Records
from escd_studies.dense_states import WhiteNoise, ghz
from tests.support import born
from tests.support.enumeration import chances, everything, random_observable
from tests.support.readout import misread

LOPSIDED = [[0.02, 0.08], [0.09, 0.01]]
BELL = {"name": "bell", "stabilizers": ["XX", "ZZ"]}


def bell(rng, rounds, share=1, shots=1):
    return misread(rng, WhiteNoise(ghz(2), share, shots).measure(rng, rounds), LOPSIDED)


def calibration(rng, rounds, errors=LOPSIDED):
    return misread(rng, born.product_records(rng, [[0, 0, 1]] * len(errors), rounds), errors)


@pytest.mark.parametrize("flips", [True, False])
@pytest.mark.parametrize("form", ["pauli", "terms", "matrix", "state", "stabilizers"])
def test_over_all_records_a_corrected_estimate_is_the_true_value(form, flips):
    from escd_core.measurement.estimator import Estimator
    from escd_core.measurement.snapshots import Snapshots
    from escd_core.monitor.spec import MonitorSpec
    from escd_core.observables.observable import build_observables
    from escd_core.observables.readout import corrected

    rng, rates = np.random.default_rng(1), np.array([0.02, 0.11, 0.3])
    (spec, matrix), state = random_observable(rng, form, 3), born.random_state(rng, 3)
    records, snapshots = everything("local", 3)
    differ = born.bits_of((np.arange(8)[:, None] ^ np.arange(8)).reshape(-1), 3)
    if not flips:
        rates = np.where(
            born.bits_of(np.arange(8).repeat(8), 3), [0.02, 0.02, 0.3], [0.02, 0.2, 0.3]
        )
    confusion = np.where(differ, rates, 1 - rates).prod(axis=1).reshape(8, 8)
    weights = (chances(snapshots, state).reshape(27, 8) @ confusion).reshape(-1)
    errors = {"0": 0.02, "1": [0.2, 0.02], "2": 0.3}
    parsed = MonitorSpec(observables=[spec], readout={"errors": errors, "flips": flips})
    built = corrected(build_observables(parsed.observables, 3), parsed.readout, records.shape)
    estimator = Estimator(built, records.shape)
    mean = weights @ estimator.traceless(Snapshots(records), 0, 216)[0] + built[0].operator.constant
    assert mean == pytest.approx((state.conj() @ matrix @ state).real)


@pytest.mark.parametrize("shots", [1, 50])
@pytest.mark.parametrize("given", [0.05, LOPSIDED, {0: 0.05, 1: (0.09, 0.01)}, "calibration"])
def test_a_perfect_bell_pair_reads_one_and_raises_no_alarm(given, shots):
    rng = np.random.default_rng(2)
    readout = calibration(rng, 100_000) if given == "calibration" else given
    records = bell(rng, 200_000 if shots == 1 else 8000, shots=shots)
    observables = [BELL, {"pauli": "-YY"}, {"purity": [0, 1]}]
    for method in ("plain", "matched"):
        for result in escd.estimate(records, observables, method=method, readout=readout):
            assert result.mean == pytest.approx(1, abs=3 * result.stderr)
    monitor = {"observables": [each | {"min": 0.97} for each in observables]}
    assert escd.detect(records, monitor).alarms
    assert escd.detect(records, monitor | {"readout": readout}).alarms == []


@pytest.mark.parametrize("shots", [1, 50])
def test_a_suspects_estimate_is_corrected_too(shots):
    rng = np.random.default_rng(2)
    monitor = {"observables": [{"pauli": "-YY", "min": 0.76}], "readout": 0.05}
    runs = [escd.detect(bell(rng, 400_000 // shots, 0.7, shots), monitor) for _ in range(5)]
    estimates = [run.alarms[0].suspects[0].estimate for run in runs]
    assert np.median(estimates) == pytest.approx(0.7, abs=0.02)  # as measured it is 0.57


@pytest.mark.parametrize("observable", [BELL, {"pauli": "ZZ"}])
def test_a_short_calibration_widens_the_error_bar_and_the_range(observable):
    rng, results, alarms = np.random.default_rng(3), [], 0
    records = bell(rng, 3000, 0.9, 100)
    truth = 0.925 if observable is BELL else 0.9
    for _ in range(60):
        short = calibration(rng, 1500)
        results += escd.estimate(records, [observable], method="matched", readout=short)
        monitor = {"observables": [observable | {"min": truth, "max": truth}], "readout": short}
        alarms += len(escd.detect(records, monitor).alarms)
    means, errors = np.array([(each.mean, each.stderr) for each in results]).T
    assert 0.8 < errors.mean() / means.std() < 1.4
    assert (np.mean(np.abs(means - truth) <= 2 * errors) >= 0.9, alarms) == (True, 0)


def test_it_agrees_with_mitiqs_calibrated_shadows():
    mitiq = pytest.importorskip("mitiq")
    from mitiq.experimental.shadows.classical_postprocessing import (
        expectation_estimation_shadow,
        get_pauli_fidelities,
    )

    rng, errors = np.random.default_rng(4), [*LOPSIDED, [0.1, 0.1]]
    state = born.random_state(rng, 3)
    records, zeros = (
        misread(rng, born.measure(rng, state, 12_000), errors),
        calibration(rng, 12_000, errors),
    )

    def listed(each):
        return (
            ["".join(map(str, row)) for row in each.outcomes],
            ["".join("XYZ"[b] for b in row) for row in each.settings],
        )

    fidelities = get_pauli_fidelities(listed(zeros), num_batches=1, locality=2)
    for label in ("IZY", "XIZ", "YII"):
        (ours,) = escd.estimate(records, [label], method="plain", readout=zeros)
        theirs = expectation_estimation_shadow(
            listed(records), mitiq.PauliString(label[::-1]), 1, fidelities
        )
        exact = Statevector(state).expectation_value(SparsePauliOp(label)).real
        assert ours.mean == pytest.approx(np.real(theirs), abs=2 * ours.stderr)
        assert ours.mean == pytest.approx(exact, abs=3 * ours.stderr)


def test_refusals():
    rng = np.random.default_rng(5)
    records, excited = bell(rng, 100), Records.from_shots(["01"] * 100)
    for readout, words in (
        ([0.05], "a rate for each of the qubits 0 to 1"),
        ({0: 0.05}, "nothing of qubit 1"),
        (0.5, "leaves nothing to correct"),
        (1.5, "readout"),
        (excited, "must prepare"),
        (Records.from_shots(["00"] * 100, "XZ"), "nothing of qubit 1"),
        (Records.from_shots(["000"] * 100), "has 3 qubits"),
        ({"stream": "zeros"}, "only a verifier"),
        ({"errors": 0.05, "stream": "zeros"}, "either error rates"),
    ):
        with pytest.raises(escd.InputError, match=words):
            escd.estimate(records, [BELL], readout=readout)
    with pytest.raises(escd.InputError, match="only under the local ensemble"):
        escd.estimate(born.measure(rng, ghz(2), 3, "joint"), [BELL], readout=0.05)
    with pytest.raises(escd.InputError, match=r"no state can meet 1\.1"):
        escd.detect(records, {"observables": [BELL | {"min": 1.1}], "readout": 0.05})


def unflipped(bloch, rounds=300_000):
    rng = np.random.default_rng(3)
    return misread(rng, born.product_records(rng, bloch, rounds), LOPSIDED, flipped=False)


def test_without_flips_lopsided_rates_are_corrected_exactly_and_a_calibration_is_refused():
    records = unflipped([(1, 0, 0), (0, 0.6, -0.8)])
    labels, truth = ["Z0", "Y1", "X0 Z1"], [0, 0.6, -0.8]
    exact = escd.estimate(records, labels, readout=LOPSIDED)
    known = records.with_layout(readout_flips=False)
    assert exact == escd.estimate(known, labels, readout=LOPSIDED)
    assert "no random readout flips" in escd.estimate(known, "Z0", readout=0.05)[0].warning
    zeros = calibration(np.random.default_rng(1), 1000)
    for each in (records, known):
        with pytest.raises(escd.InputError, match="how often a 1 is read as 0"):
            escd.estimate(each, labels, readout=zeros)
    for each, value in zip(exact, truth, strict=True):
        assert (each.mean, each.warning) == (pytest.approx(value, abs=3 * each.stderr), None)
        assert each.stderr < 0.005
    assert escd.estimate(records, "Z0", readout=0.05)[0].warning is None
    flipped = records.with_layout(readout_flips=True)
    assert escd.estimate(flipped, "Z0", readout=LOPSIDED)[0].warning is None
    with pytest.raises(escd.InputError, match="had readout flips"):
        escd.estimate(flipped, "Z0", readout={"errors": LOPSIDED, "flips": False})
    with pytest.raises(escd.InputError, match="cannot be corrected in a purity"):
        escd.estimate(records, {"purity": [0]}, readout=LOPSIDED)


def test_without_flips_a_healthy_state_at_the_edge_raises_no_alarm():
    """Read this lopsidedly, the state along (1, 1, 1) looks like none that there is."""
    records = unflipped([[3**-0.5] * 3, (1, 0, 0)], 100_000)
    diagonal = {"terms": [[f"{letter}0", 3**-0.5] for letter in "XYZ"]}
    healthy = [{"pauli": "Z1", "min": 0, "max": 0}, diagonal | {"tolerance": 0.01}]
    monitor = {"observables": healthy, "baseline": {"records": 50_000}, "alpha": 1e-6}
    found = escd.detect(records, monitor | {"readout": LOPSIDED})
    assert found.alarms == []
    assert found.ranges["observables[1]"][0] == pytest.approx(0.96, abs=0.03)
    averaged = escd.detect(records, monitor | {"readout": {"errors": LOPSIDED, "flips": True}})
    assert averaged.alarms[0].suspects[0].observable == "Z1"
