import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

from escd_shared.errors import InputError
from escd_studies.hamiltonian import energy_jump

TERMS = [("III", -2), ("ZII", 1.5), ("IZZ", 0.25), ("IIZ", -0.125), ("XYI", 3)]
ALTERNATING = "".join(f"{label}\n({size}+0j)\n" for label, size in TERMS)
OPENFERMION = "-2 [] +\n1.5 [Z2] +\n0.25 [Z0 Z1] +\n-0.125 [Z0] +\n3 [Y1 X2]\n"


def energy(terms, bits):
    return Statevector.from_label(bits).expectation_value(SparsePauliOp.from_list(terms)).real


@pytest.mark.parametrize(
    "content",
    [
        ALTERNATING.encode(),
        OPENFERMION.encode(),
        ("# by hand\n\n" + ALTERNATING).replace("\n", " \r\n").encode("utf-16"),
    ],
)
@pytest.mark.parametrize(
    ("healthy", "changed", "side"), [("100", "001", "max"), ("011", "110", "min")]
)
def test_the_bound_is_a_tenth_of_the_way_between_qiskits_energies(
    tmp_path, content, healthy, changed, side
):
    (tmp_path / "h.txt").write_bytes(content)
    jump = energy_jump(tmp_path / "h.txt", healthy, changed)
    before, after = energy(TERMS, healthy), energy(TERMS, changed)
    assert jump.observable[side] == pytest.approx(0.9 * before + 0.1 * after)
    assert jump.violation == pytest.approx(abs(after - jump.observable[side]))
    assert jump.label == "Hamiltonian, 5 terms"


def test_the_default_is_a_neel_chain_that_loses_two_bonds():
    jump = energy_jump()
    assert jump.observable["max"] == pytest.approx(-11 + 0.4)
    assert jump.violation == pytest.approx(3.6)


@pytest.mark.parametrize(
    ("text", "healthy", "changed", "message"),
    [
        (ALTERNATING, None, "001", "--healthy and --changed"),
        (ALTERNATING, "100", "01", "--changed: give a 0 or 1 for each of 3"),
        (ALTERNATING, "1x0", "001", "--healthy: give a 0 or 1"),
        (ALTERNATING, "10", "01", "h.txt.*3 letters"),
        (ALTERNATING, "100", "100", "both states have the energy -3.375"),
        (OPENFERMION, "10", "01", "h.txt.*qubit 2"),
        ("ZI\n1\n\nXX\n", "10", "01", "line 4: this label has no coefficient"),
        ("ZI\nXX\n", "10", "01", "line 2: 'XX' is not a number"),
        ("ZI 0.5\n", "10", "01", "line 1: expected a Pauli label"),
        ("ZI\nnan\n", "10", "01", "h.txt.*finite"),
        ("ZI\n1j\n", "10", "01", "h.txt.*(Hermitian|imaginary|real)"),
        ("\n", "10", "01", "no terms"),
    ],
)
def test_faults_are_named(tmp_path, text, healthy, changed, message):
    (tmp_path / "h.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        energy_jump(tmp_path / "h.txt", healthy, changed)
