"""An observable as users write it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from escd_core import limits
from escd_core.fields import AnyCase, Index, Name, Number, Positive, Spec
from escd_shared.errors import InputError

FORMS = (
    "pauli", "terms", "openfermion", "stabilizers", "state", "matrix", "purity", "mean", "each"
)  # fmt: skip

Tolerance = Annotated[Number, Field(ge=0)]
Factor = Annotated[Number, Field(ge=1)]

_QUBITS_NAMED = 8
_COMPLEX = {
    "anyOf": [
        {"type": "number"},
        {"type": "string"},
        {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
    ]
}
_VECTOR = {"type": "array", "items": _COMPLEX}
_TERMS = {
    "type": "array",
    "items": {"type": "array", "prefixItems": [{"type": "string"}, _COMPLEX]},
}
_CAPITAL = BeforeValidator(lambda word: word.strip().upper() if isinstance(word, str) else word)


class ObservableSpec(Spec):
    """Exactly one of the fields from `pauli` to `each` says what it is."""

    name: Name | None = None
    pauli: str | None = Field(None, description='"X0 Z3", or a label with qubit 0 rightmost.')
    # The bulky forms are checked by their own parsers, which are quicker and say more.
    terms: Annotated[Any, WithJsonSchema(_TERMS)] = Field(
        None, description="A Pauli sum, as [label, coefficient] pairs."
    )
    openfermion: str | None = Field(None, description="A QubitOperator as OpenFermion prints it.")
    stabilizers: list[str] | None = Field(
        None, fail_fast=True, description="Fidelity with the state that these generators fix."
    )
    state: Annotated[Any, WithJsonSchema(_VECTOR)] = Field(
        None, description="Fidelity with the state that has these amplitudes."
    )
    matrix: Annotated[Any, WithJsonSchema({"type": "array", "items": _VECTOR})] = Field(
        None, description="A Hermitian matrix, row by row."
    )
    purity: list[Index] | None = Field(None, fail_fast=True, description="Tr ρ² of these qubits.")
    mean: Annotated[Literal["X", "Y", "Z"], _CAPITAL] | None = Field(
        None, description="The mean of this Pauli over `qubits`."
    )
    each: Annotated[Literal["qubit", "edge"], AnyCase] | None = Field(
        None, description="X, Y and Z on every qubit, or the nine two-qubit Paulis on every edge."
    )
    edges: list[tuple[Index, Index]] | None = Field(
        None,
        min_length=1,
        fail_fast=True,
        description="For `each: edge`. Left out: the stream's couplings, or else q and q + 1.",
    )
    qubits: list[Index] | None = Field(
        None, fail_fast=True, description="The stream's qubits that it acts on, qubit 0's first."
    )
    qubit_order: Annotated[Literal["little", "big"], AnyCase] = "little"
    min: Number | None = Field(None, description="The lowest healthy value.")
    max: Number | None = Field(None, description="The highest healthy value.")
    tolerance: Tolerance | None = Field(
        None,
        description="In place of `min` and `max`: how far it may move from its baseline value.",
    )
    factor: Factor | None = Field(
        None,
        description="In their place, too: by how much its distance to either end of its spectrum, "
        "such as an error rate, may grow from the baseline. With a `tolerance`, both must hold.",
    )
    only: Annotated[Literal["min", "max"], AnyCase] | None = Field(
        None, description="With a `tolerance` or `factor`: watch this end of the range alone."
    )
    weight: Positive = Field(1.0, description="Its share of the evidence, relative to the others.")

    @property
    def form(self) -> str:
        fields = vars(self)
        return next(form for form in FORMS if fields[form] is not None)

    @property
    def label(self) -> str:
        """Its name, or else its Pauli or mean as it was written, or else nothing."""
        written = f"mean {self.mean}" if self.mean else self.pauli or ""
        if self.mean and (qubits := self.qubits):
            few = len(qubits) <= _QUBITS_NAMED
            written += f" on {', '.join(map(str, qubits)) if few else f'{len(qubits)} qubits'}"
        return self.name or " ".join(written.split())[: limits.NAME_LENGTH]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [form for form in FORMS if getattr(self, form) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"give exactly one of {', '.join(FORMS)}; found {found}")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"{self.min:g} is above max, {self.max:g}; swap them", "min")
        if (None, None) not in ((self.tolerance, self.factor), (self.min, self.max)):
            given_too = "factor" if self.tolerance is None else "tolerance"
            raise InputError("give either it, or `min` and `max`", given_too)
        if self.only and (self.tolerance, self.factor) == (None, None):
            raise InputError("it goes with a `tolerance` or `factor`", "only")
        if self.edges is not None and self.each != "edge":
            raise InputError('it goes with "each": "edge"', "edges")
        if self.each is not None and self.name is not None:
            raise InputError("the Paulis of `each` are named by their labels; remove it", "name")
        return self


ObservableSpecs = Annotated[
    list[ObservableSpec], Field(min_length=1, max_length=limits.OBSERVABLES, fail_fast=True)
]
