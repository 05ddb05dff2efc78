"""`each: qubit` and `each: edge`, written out as one Pauli observable each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product

from escd_core import limits
from escd_core.observables.operators import Term
from escd_core.observables.paulis import label_of, parse_label
from escd_core.observables.register import Register
from escd_core.observables.spec import ObservableSpec
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.layout import Layout


def expanded(
    specs: Sequence[ObservableSpec], qubits: int, layout: Layout
) -> Iterator[tuple[int, Term | None]]:
    """Each entry's index: once with each of its Paulis if it is an `each`, and else with None.

    A Pauli that has an entry of its own is left to that one, so it can have its own range.
    """
    named = set()
    if any(spec.each for spec in specs):
        named = {_stands_for(spec, qubits) for spec in specs}
    count = 0
    for index, spec in enumerate(specs):
        try:
            every = () if spec.each is None else terms_of(spec, qubits, layout)
        except InputError as error:
            raise error.within(f"observables[{index}]") from None
        # One more than fits is enough to refuse them, and there may be millions.
        terms = list(islice((each for each in every if each not in named), limits.OBSERVABLES + 1))
        named.update(terms)
        if (count := count + (len(terms) if spec.each else 1)) > limits.OBSERVABLES:
            raise InputError(
                f"written out, they are more than {limits.OBSERVABLES}, which is the limit; split "
                "them among monitors with `qubits` or `edges`",
                "observables",
            )
        for term in terms if spec.each else [None]:
            yield index, term


def _stands_for(spec: ObservableSpec, qubits: int) -> Term | None:
    """The Pauli of `each` that it replaces. An entry with another name is watched beside that."""
    try:
        term, sign = parse_label(spec.pauli, Register.of(spec, qubits))
    except InputError:
        return None
    return term if sign > 0 and spec.name in (None, label_of(term)) else None


def terms_of(spec: ObservableSpec, qubits: int, layout: Layout) -> Iterable[Term]:
    chosen = Register.of(spec, qubits).qubits
    bases = [local.Z] if layout.detectors else [local.X, local.Y, local.Z]
    if spec.each == "qubit":
        return [(3 * qubit + basis,) for qubit in chosen for basis in bases]
    for a, b in spec.edges or ():
        if a == b or max(a, b) >= qubits:
            raise InputError(f"[{a}, {b}] must be two of the qubits 0 to {qubits - 1}", "edges")
    among, known = set(chosen), spec.edges or layout.neighbours(qubits)
    edges = dict.fromkeys((min(edge), max(edge)) for edge in known if among.issuperset(edge))
    if not edges:
        raise InputError("no edge joins two of its qubits; give `edges`, or leave this entry out")
    return ((3 * a + p, 3 * b + q) for a, b in edges for p, q in product(bases, repeat=2))
