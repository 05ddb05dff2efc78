"""Estimation with no server, by the code that the verifier runs."""

from typing import Any

from escd._audited import AuditedRecords
from escd._observables import estimate_request
from escd._progress import with_progress
from escd._results.estimates import Estimates
from escd_core.estimation import Estimation
from escd_core.fields import Risk, Spec
from escd_core.means.estimate import DEFAULT_RISK, Method
from escd_core.means.matched_means import matchable_terms
from escd_core.observables.observable import build_observables
from escd_core.observables.readout import corrected
from escd_core.observables.readout_spec import Readout, for_records
from escd_core.observables.spec import ObservableSpecs
from escd_core.verdicts import gains_from_random_settings
from escd_shared.errors import InputError, excerpt
from escd_shared.validation import validated


class _Asked(Spec):
    observables: ObservableSpecs
    readout: Readout | None = None
    risk: Risk = DEFAULT_RISK


def estimate(
    records: Any,
    observables: Any,
    *,
    method: Method | None = None,
    readout: Any = None,
    risk: float | None = None,
) -> Estimates:
    """Each observable's mean, with a standard error over rounds.

    `records` may be consecutive pieces, which are read one at a time. An observable is a dict as in
    a monitor, a Pauli label, a `SparsePauliOp`, a `Statevector` or a NumPy array. A whole monitor
    or its file gives its observables, and its `readout` unless you give another.

    A `matched` mean averages each Pauli term over the rounds that measured it, on any settings. It
    is the default for all that has such terms. A `plain` one is that of the classical shadows, and
    is refused unless the settings are random.

    `readout` asks for the values before readout error. It is a rate, or a list or dict of rates by
    qubit, where a pair such as `[[0.01, 0.05]]` is 0→1 and 1→0. If the records are known to have
    had random readout flips, it may also be the `Records` of a calibration that prepared |0…0>.

    An observable with a `min` or `max` also gets a `verdict`, from an interval `low` to `high`. On
    a steady device all the intervals hold, at any sample size, except with the chance `risk`,
    which is 0.01 by default.

    >>> from escd import Records
    >>> records = Records.from_pennylane(bits=[[0], [1], [0]], recipes=[[2], [0], [2]])
    >>> estimate(records, [{"name": "z", "pauli": "Z0"}])[0].mean
    1.0
    """
    spec = validated(_Asked, estimate_request(observables, readout, risk=risk))
    if method not in (None, "plain", "matched"):
        raise InputError(f"use plain or matched, not {excerpt(method)}", "method")
    source = AuditedRecords.of(records)
    shape = source.shape
    correction, unflipped = for_records(spec.readout, source.layout.readout_flips)
    given = build_observables(spec.observables, shape.qubits, source.layout)
    source.require_all_circuits(given)
    built = corrected(given, correction, shape)
    audited = method == "plain" or any(
        gains_from_random_settings(each, shape) or not matchable_terms(each, shape)
        for each in built
    )
    random, stop = not audited or source.begin_randomly(), source.first_index
    with source.explaining():
        estimation = Estimation(built, shape, method, spec.risk, random=random)
        for piece in with_progress(source, records):
            estimation.add(piece)
            stop += len(piece)
        estimates = estimation.estimates(random=source.fault is None)
    found = Estimates(
        each.with_warning(unflipped).with_warning(source.warning) for each in estimates
    )
    found.start, found.stop = source.first_index, stop
    return found
