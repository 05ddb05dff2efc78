"""The two parts of IBM's client that escd needs although they are not public."""

from contextlib import suppress
from importlib.metadata import version
from inspect import signature
from typing import Any

from escd_shared.errors import InputError


def prepare_client() -> None:
    """Turn off the resending of jobs, and refuse a client in which either part has changed."""
    for works, purpose in (
        (_stop_resending, "be kept from submitting a job twice"),
        (_lists_backends, "list its backends in the way that escd needs"),
    ):
        with suppress(AttributeError, ImportError, TypeError):
            if works():
                continue
        raise InputError(
            f"qiskit-ibm-runtime {version('qiskit-ibm-runtime')} cannot {purpose}, so nothing "
            "is submitted; install its version 0.52"
        )


def listed_backends(service: Any) -> list[dict[str, Any]]:
    """The public methods hide a failed request, so an outage would look like a wrong name."""
    return list(service._get_api_client().list_backends(include_mocks=True))


def _stop_resending() -> bool:
    """After a 5xx reply the client would post a job again, and each copy could run and be billed.

    It has no option for this. The change reaches no further than this process.
    """
    from qiskit_ibm_runtime.api import session

    session.STATUS_FORCELIST = ()
    with session.RetrySession("") as unused:
        rules = [adapter.max_retries for adapter in unused.adapters.values()]
    return not any(rule.is_retry("POST", status) for rule in rules for status in range(500, 600))


def _lists_backends() -> bool:
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.api.client import RuntimeClient

    signature(QiskitRuntimeService._get_api_client).bind(None)
    signature(RuntimeClient.list_backends).bind(None, include_mocks=True)
    return True
