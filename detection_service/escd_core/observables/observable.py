"""A checked, named observable, and the way from a list of specs to a list of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from escd_core import limits
from escd_core.observables import dense, openfermion, pauli_table, paulis, stabilizers
from escd_core.observables.each import expanded
from escd_core.observables.expansion import as_pauli_sum, as_stabilizer_state
from escd_core.observables.grouping import range_by_groups
from escd_core.observables.operators import Matrix, Operator, PauliSum, Purity, StabilizerState
from escd_core.observables.register import Register
from escd_core.observables.spec import ObservableSpec
from escd_core.reports import wording
from escd_shared.arrays import Floats
from escd_shared.code import Code
from escd_shared.ensembles import local
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout


@dataclass(frozen=True)
class Correction:
    """What is left to know of an observable whose operator has been corrected for readout."""

    spectrum: tuple[float, float]
    """Of the operator as users gave it."""

    margin: float
    """The most that the calibration's error can shift its value, except with the chance `risk`."""

    stderr: float
    proportional: bool
    """If so, as for one Pauli, those two are shares of its traceless value."""

    lopsided: bool = False
    """The records then need not look like those of any state."""

    def margin_at(self, size: float) -> float:
        return self.margin * (size if self.proportional else 1)

    def stderr_at(self, size: float) -> float:
        return self.stderr * (size if self.proportional else 1)


@dataclass(frozen=True, eq=False)
class Observable:
    name: str
    operator: Operator
    form: str
    min: float | None
    max: float | None
    tolerance: float | None
    factor: float | None
    weight: float
    field: str
    """Where users wrote it, for errors."""

    place: str | None = None
    """Its qubits as the records' layout names them, if that says more than their numbers."""

    is_detector: bool = False
    """It is Z on one detector, or a mean of such, of which users think as a rate."""

    only: str | None = None
    """The one end of its learned range that is watched."""

    correction: Correction | None = None

    signs: Floats | None = None
    """Of a mean that signs each qubit by its usual reading. Its monitor fills them in, from 0."""

    in_code: tuple[Code, int] | None = None
    """If it is a row of a code's `events.values_of`, which is quicker to read than its terms."""

    @property
    def has_range(self) -> bool:
        """Whether users gave it a `min` or a `max`."""
        return (self.min, self.max) != (None, None)

    @property
    def is_learned(self) -> bool:
        """Whether a baseline gives its range."""
        return (self.tolerance, self.factor) != (None, None)

    @property
    def is_optional(self) -> bool:
        """A preset's means and parities are there in case the settings measure them."""
        return self.field == "preset" and (self.form == "mean" or len(self.operator.qubits) > 2)

    @property
    def is_preset_parity(self) -> bool:
        return self.is_optional and self.form != "mean"

    def watched_ends(
        self, low: float | None, high: float | None
    ) -> tuple[float | None, float | None]:
        return None if self.only == "max" else low, None if self.only == "min" else high

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """Bounds on the eigenvalues of the traceless part: exact, but for large Pauli sums."""
        operator = self.operator
        if self.in_code:
            return -1.0, 1.0
        if isinstance(operator, PauliSum):
            low, high = range_by_groups(operator, pauli_table.eigenvalues, lambda _: 1)
            if self.correction and self.correction.lopsided:
                return min(low, self.possible[0]), max(high, self.possible[1])
            return low, high
        if isinstance(operator, Matrix):
            values = np.linalg.eigvalsh(operator.entries) - operator.constant
            return float(values[0]), float(values[-1])
        lowest = 0.5 ** len(operator.qubits) if isinstance(operator, Purity) else 0
        return lowest - operator.constant, 1 - operator.constant

    @cached_property
    def stabilizer_state(self) -> StabilizerState | None:
        """The target, if it is the fidelity with a stabilizer state, however that was written."""
        return as_stabilizer_state(self.operator)

    @cached_property
    def pauli_sum(self) -> PauliSum | None:
        """None for a state or matrix with too many terms."""
        return as_pauli_sum(self.stabilizer_state or self.operator)

    @property
    def possible(self) -> tuple[float, float]:
        """No state's traceless value lies outside these. A corrected `spectrum` is wider."""
        return self.spectrum if self.correction is None else self.correction.spectrum

    def summary(self) -> dict[str, Any]:
        """What the API and the traces show of it."""
        shown = {
            key: getattr(self, key) for key in ("name", "form", "min", "max", "tolerance", "weight")
        }
        lowest, highest = (self.operator.constant + end for end in self.possible)
        shown |= {"factor": self.factor} if self.factor else {}
        shown |= {"place": self.place} if self.place else {}
        shown |= {"is_detector": True} if self.is_detector else {}
        return shown | {"qubits": self.shown_qubits, "lowest": lowest, "highest": highest}

    @property
    def shown_qubits(self) -> list[int]:
        """Its columns; or of a code, the qubits that are measured for it."""
        if self.in_code is None:
            return sorted(self.operator.qubits)
        code, row = self.in_code
        return list(code.stabilizers[row]) if row < len(code.stabilizers) else []


def build_observables(
    specs: Sequence[ObservableSpec],
    qubits: int,
    layout: Layout = Layout(),
    *,
    matrix_qubits: int = limits.DENSE_QUBITS,
    preset: Sequence[ObservableSpec] = (),
) -> list[Observable]:
    """Parse and check `specs` for a stream of `qubits` qubits. A preset's entries follow them."""
    written, own = len(specs), {spec.label for spec in specs if spec.mean or spec.name}
    specs = [*specs, *(spec for spec in preset if spec.label not in own)]
    observables: list[Observable] = []
    listed = [
        (index, term, paulis.label_of(term) if term else specs[index].name)
        for index, term in expanded(specs, qubits, layout)
    ]
    taken = {given for *_, given in listed}
    names: set[str] = set()
    size = (0, 0, 0)
    for index, term, given in listed:
        spec = specs[index]
        try:
            if given in names:
                raise InputError(f"{excerpt(given)} is used twice; rename one", "name")
            operator = (
                PauliSum(0.0, {term: 1.0}) if term else operator_of(spec, qubits, matrix_qubits)
            )
        except InputError as error:
            raise error.within(f"observables[{index}]") from None
        terms, factors, entries = _size(operator)
        size = size[0] + terms, size[1] + factors, size[2] + entries
        name = given or spec.label
        if given is None and (not name or name in names or name in taken):
            name = f"observables[{index}]"
        if not term:
            _check_total(size)
        names.add(name)
        limits_and_weight = spec.min, spec.max, spec.tolerance, spec.factor, spec.weight
        field = f"observables[{index}]" if index < written else "preset"
        place = wording.label(sorted(operator.qubits), layout)
        detector = layout.detectors and (spec.mean == "Z" or _is_z(operator))
        own_place = field, None if field == "preset" and layout.probes else place, detector
        form = "pauli" if term else spec.form
        observables.append(
            Observable(name, operator, form, *limits_and_weight, *own_place, spec.only)
        )
    _check_total(size)
    return observables


def _is_z(operator: Operator) -> bool:
    if not isinstance(operator, PauliSum) or operator.constant or len(operator.qubits) != 1:
        return False
    return operator.terms == {(3 * min(operator.qubits) + local.Z,): 1}


def fewest_qubits(specs: Sequence[ObservableSpec]) -> int:
    """The size of the smallest stream that could carry `specs`. Faults are left to the parsers."""
    return min(max([1, *map(_width, specs)]), local.MAX_QUBITS)


def _width(spec: ObservableSpec) -> int:
    value = getattr(spec, spec.form)
    try:
        if spec.qubits:
            return max(spec.qubits) + 1
        if spec.each:
            return max(map(max, spec.edges or [(0, int(spec.each == "edge"))])) + 1
        if spec.mean:
            return 1
        if spec.purity:
            return max(spec.purity) + 1
        if spec.form in ("state", "matrix"):
            return len(value).bit_length() - 1
        if spec.form == "stabilizers":
            return len(value)
        if spec.form == "pauli":
            return paulis.label_width(value)
        pairs = openfermion.split_terms(value) if spec.form == "openfermion" else value
        return max(map(paulis.label_width, dict(pairs)))
    except (TypeError, ValueError, AttributeError, KeyError):
        return local.MAX_QUBITS


def operator_of(
    spec: ObservableSpec, qubits: int, matrix_qubits: int = limits.DENSE_QUBITS
) -> Operator:
    value, register = getattr(spec, form := spec.form), Register.of(spec, qubits)
    try:
        match form:
            case "pauli":
                return paulis.single_pauli(value, register)
            case "terms":
                return paulis.pauli_sum(value, register)
            case "openfermion":
                return paulis.pauli_sum(openfermion.split_terms(value), register, place="term")
            case "stabilizers":
                return stabilizers.stabilizer_state(value, register)
            case "purity":
                return _purity(value, register)
            case "mean":
                factors = (3 * qubit + "XYZ".index(value) for qubit in sorted(register.qubits))
                return PauliSum(0.0, {(factor,): 1 / len(register) for factor in factors})
            case "state":
                return dense.pure_state(value, register)
            case _:
                return dense.hermitian_matrix(value, register, matrix_qubits)
    except InputError as error:
        raise error.within(spec.form) from None


def _purity(positions: Sequence[int], register: Register) -> Purity:
    if not positions or len(set(positions)) != len(positions):
        raise InputError("list one or more qubits, each once")
    if max(positions) >= len(register):
        raise InputError(f"qubit {max(positions)} is out of range: {register}")
    if len(positions) > limits.DENSE_QUBITS:
        raise InputError(
            f"it takes at most {limits.DENSE_QUBITS} qubits, because the rounds that it needs grow "
            "exponentially with size. Watch the purities of smaller parts"
        )
    qubits = sorted(register.qubits[position] for position in positions)
    return Purity(tuple(qubits), (1.0,) * len(qubits))


def _size(operator: Operator) -> tuple[int, int, int]:
    """Terms, Pauli factors and dense entries."""
    if isinstance(operator, PauliSum):
        return len(operator.terms), sum(map(len, operator.terms)), 0
    k = len(operator.qubits)
    if isinstance(operator, StabilizerState):
        # A small one becomes a vector under the local ensemble.
        return k, 0, 2**k if k <= limits.DENSE_QUBITS else 0
    return 0, 0, 4**k if isinstance(operator, Matrix) else 2**k


def _check_total(size: Sequence[int]) -> None:
    for total, limit, noun in zip(
        size,
        (limits.TERMS, limits.PAULI_FACTORS, limits.DENSE_ENTRIES),
        ("Pauli terms", "letters other than I", "amplitudes and matrix entries"),
        strict=True,
    ):
        if total > limit:
            raise InputError(
                f"together they hold over {limit} {noun}, which is the limit; split them up",
                "observables",
            )
