"""Reading a job of IBM's client: its state, its bill and its bits."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from escd_lab.sources.ibm.errors import status_of, without_credentials
from escd_shared.arrays import Bytes

_MALFORMED = AttributeError, KeyError, TypeError, ValueError


@dataclass(frozen=True)
class Bill:
    """All that IBM will say about a job's cost. It may leave out either measure."""

    seconds: float | None = None
    units: float | None = None


def bill_of(job: Any, state: str) -> Bill | None:
    """None while it is pending. Never raises: a result must not wait for its bill."""
    try:
        metrics = job.metrics()
    except Exception as error:
        return Bill() if status_of(error) == 404 else None
    with suppress(*_MALFORMED):
        # `job.usage()` gives 0 for a bill that is pending, just as for a job that never ran.
        if (usage := metrics.get("usage")) and usage["status"] != "pending":
            return Bill(_seconds(usage), _amount(usage.get("value")))
        if state == "cancelled" and not metrics["timestamps"].get("running"):
            return Bill(0.0)
    return None


def _seconds(usage: dict[str, Any]) -> float | None:
    if (seconds := _amount(usage.get("qpu_charge_time_seconds"))) is not None:
        return seconds
    with suppress(*_MALFORMED):
        if details := usage["details"]:
            return _amount(sum(each["metric"]["value"] for each in details))
    return 0.0 if usage.get("value") == 0 else None


def _amount(value: Any) -> float | None:
    with suppress(*_MALFORMED):
        if 0 <= float(value) < math.inf:
            return float(value)
    return None


@dataclass(frozen=True)
class Job:
    id: str
    instance: str
    state: str
    """queued, running, done, error or cancelled; or, if it cannot be seen, unknown or hidden."""
    reason: str = ""
    ran_too_long: bool = False
    bill: Bill | None = None

    @property
    def seconds(self) -> float | None:
        return self.bill.seconds if self.bill else None

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def was_free(self) -> bool:
        return self.seconds == 0 and self.state != "done"


@dataclass(frozen=True)
class Result:
    outcomes: Bytes
    """A row for each record that came back."""
    span: tuple[int, int] | None
    """When the device ran the job, if it says."""


def described(job: Any, instance: str, fake_seconds: float | None = None) -> Job:
    import qiskit_ibm_runtime as runtime

    try:
        state = str(job.status()).lower()
    except runtime.api.exceptions.RequestsApiError:
        # For a failed job the client also fetches the results, which may not exist.
        state = str(job.status()).lower()
    if state not in ("done", "error", "cancelled"):
        return Job(job.job_id(), instance, "running" if state == "running" else "queued")
    reason, ran_too_long = "", False
    if state == "error":
        try:
            job.result()
        except Exception as error:  # the one way in which fake and real jobs both tell the reason
            reason = without_credentials(str(getattr(error, "message", error)))
            ran_too_long = isinstance(error, runtime.exceptions.RuntimeJobMaxTimeoutError)
    elif state == "cancelled":  # no public method gives this reason, so it may go missing
        reason = without_credentials(getattr(job, "_reason", None) or "")
    if fake_seconds is not None and state == "error":
        fake_seconds = 0  # else failures could spend the budget, and the stream would finish
    bill = bill_of(job, state) if fake_seconds is None else Bill(fake_seconds)
    return Job(job.job_id(), instance, state, reason, ran_too_long, bill)


def result_of(job: Any, qubits: int, circuits: int) -> Result | None:
    """None if IBM does not have the results of this finished job, which may be only for now.

    Each circuit has `qubits` bits. Several lie side by side; the PUBs of one lie end to end.
    """
    try:
        result = job.result()
    except Exception as error:
        if status_of(error) != 404:
            raise
        return None
    if result is None:
        return None
    parts = [pub.data["c"].to_bool_array(order="little") for pub in result]
    rows = [part.reshape(-1, qubits) for part in parts if part.shape[-1] == qubits]
    if circuits > 1:
        complete = len(rows) == circuits and len({len(each) for each in rows}) == 1
        rows = [np.hstack(rows)] if complete else []
    outcomes = np.concatenate([np.empty((0, circuits * qubits), bool), *rows]).astype(np.uint8)
    chunks = getattr(result.metadata.get("executor"), "chunk_timing", None) or ()
    times = [int(at.timestamp() * 1e9) for chunk in chunks for at in (chunk.start, chunk.stop)]
    return Result(outcomes, (min(times), max(times)) if times else None)
