"""The scan of saved records, with no server."""

from tempfile import SpooledTemporaryFile
from typing import Any

from escd._audited import AuditedRecords
from escd._monitor_files.observable_files import listed_in
from escd._observables import plain_document
from escd._packed import PackedRecords
from escd._progress import with_progress
from escd._results.scan import Scan
from escd._results.scan_curves import Curves
from escd_core.fields import Index, Risk, Spec
from escd_core.observables.observable import build_observables
from escd_core.observables.spec import ObservableSpecs, Tolerance
from escd_core.scan import scanning
from escd_core.scan.everything import everything
from escd_core.scan.series import Table
from escd_shared.validation import validated

_BYTES_IN_MEMORY = 1 << 23


class _Asked(Spec):
    observables: ObservableSpecs | None
    risk: Risk
    tolerance: Tolerance
    first_index: Index | None


def scan(
    records: Any,
    observables: Any = None,
    risk: float = 0.01,
    tolerance: float = 0,
    *,
    first_index: int | None = None,
) -> Scan:
    """Whether the device drifted during saved records, when, and which of them are as usual.

    It takes the records that `detect` does, on any settings, and the observables that `estimate`
    does. With none it looks at every qubit, at coupled pairs and at the mean of all qubits.

    Except with the chance `risk`, steady records give no finding, and every change lies between
    its `earliest` and `latest`. Moves of at most `tolerance` in a value count as steady.

    >>> from escd import Records
    >>> found = scan(Records.from_shots(["00"] * 300 + ["10"] * 100))
    >>> change = found.changes[0]
    >>> change.observable, change.record, change.before, change.after
    ('Z1', 300, 1.0, -1.0)
    >>> int(found.usual.sum())
    300
    """
    given = None if observables is None else listed_in(plain_document(observables))
    limits = {"risk": risk, "tolerance": tolerance, "first_index": first_index}
    asked = validated(_Asked, {"observables": given} | limits)
    source = AuditedRecords.of(records, "observables" if given else "everything")
    first = source.first_index if asked.first_index is None else asked.first_index
    shape, layout = source.shape, source.layout
    built = build_observables(asked.observables or [], shape.qubits, layout)
    source.begin_randomly()
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        packed = PackedRecords(file, shape, with_progress(source, records))
        saved = packed.saved(source.fault is None, layout, first)
        built, warnings = (built, []) if built else everything(saved)
        with source.explaining():
            table = Table(saved, built, asked.tolerance)
        findings = scanning.scan(table, asked.risk, asked.tolerance)
    findings.warnings.extend(warnings)
    return Scan(**vars(findings), qubits=shape.qubits, layout=layout, curves=Curves.of(table))
