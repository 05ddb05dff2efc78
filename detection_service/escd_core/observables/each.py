"""`each: qubit` and `each: edge`, written out as one Pauli observable each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product

from escd_core import limits
from escd_core.observables.paulis import label_of, parse_label
from escd_core.observables.register import Register
from escd_core.observables.spec import ObservableSpec
from escd_shared.errors import InputError
from escd_shared.layout import Layout


def expanded(
    specs: Sequence[ObservableSpec], qubits: int, layout: Layout
) -> Iterator[tuple[int, ObservableSpec]]:
    """With the index of the entry that each came from.

    A Pauli that has an entry of its own is left to that one, so it can have its own range.
    """
    named = set()
    if any(spec.each for spec in specs):
        named = {_stands_for(spec, qubits) for spec in specs}
    count = 0
    for index, spec in enumerate(specs):
        try:
            every = () if spec.each is None else labels_of(spec, qubits, layout)
        except InputError as error:
            raise error.within(f"observables[{index}]") from None
        # One more than fits is enough to refuse them, and there may be millions.
        labels = list(islice((each for each in every if each not in named), limits.OBSERVABLES + 1))
        named.update(labels)
        if (count := count + (len(labels) if spec.each else 1)) > limits.OBSERVABLES:
            raise InputError(
                f"written out, they are more than {limits.OBSERVABLES}, which is the limit; split "
                "them among monitors with `qubits` or `edges`",
                "observables",
            )
        if spec.each is None:
            yield index, spec
        for label in labels:
            single = {"name": label, "pauli": label, "each": None, "qubits": None, "edges": None}
            yield index, spec.model_copy(update=single)


def _stands_for(spec: ObservableSpec, qubits: int) -> str | None:
    """The label that `each` has for this Pauli. An entry with another name is watched beside it."""
    try:
        term, sign = parse_label(spec.pauli, Register.of(spec, qubits))
    except InputError:
        return None
    label = label_of(term)
    return label if sign > 0 and spec.name in (None, label) else None


def labels_of(spec: ObservableSpec, qubits: int, layout: Layout) -> Iterable[str]:
    chosen, letters = Register.of(spec, qubits).qubits, "Z" if layout.detectors else "XYZ"
    if spec.each == "qubit":
        return [f"{letter}{qubit}" for qubit in chosen for letter in letters]
    for a, b in spec.edges or ():
        if a == b or max(a, b) >= qubits:
            raise InputError(f"[{a}, {b}] must be two of the qubits 0 to {qubits - 1}", "edges")
    among, known = set(chosen), spec.edges or layout.neighbours(qubits)
    edges = dict.fromkeys((min(edge), max(edge)) for edge in known if among.issuperset(edge))
    if not edges:
        raise InputError("no edge joins two of its qubits; give `edges`, or leave this entry out")
    return (f"{p}{a} {q}{b}" for a, b in edges for p, q in product(letters, repeat=2))
