"""Reaching a backend, and keeping the account's credentials out of what we report.

`qiskit_ibm_runtime` takes seconds to import, so only the functions that need it do.
"""

import os
import re
from contextlib import suppress
from typing import Any

from escd_lab.sources.ibm.config import Setup
from escd_shared.errors import InputError

_CREDENTIAL = re.compile(
    r"(?i)\b(bearer\s+|(?:api_?key|token)['\"]?\s*[=:]\s*['\"]?)[\w.~+/=-]{8,}"
)


def connect(setup: Setup) -> tuple[Any, Any]:
    """The service, which a fake backend lacks, and the backend."""
    if setup.is_fake:
        if (backend := fake_backend(setup.backend)) is None:
            raise InputError(f"Qiskit has no fake backend {setup.backend}; try fake_manila")
        return None, backend
    import qiskit_ibm_runtime as runtime

    try:
        service = runtime.QiskitRuntimeService(
            channel="ibm_quantum_platform", instance=setup.instance
        )
    except runtime.accounts.AccountNotFoundError:
        raise InputError(
            "there is no IBM account: set QISKIT_IBM_TOKEN, or save an account with Qiskit"
        ) from None
    return service, service.backend(setup.backend, instance=setup.instance)


def fake_backend(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    # The provider would load every device's calibration to find one.
    kinds = vars(fake_provider).values()
    return next((kind() for kind in kinds if getattr(kind, "backend_name", None) == name), None)


def without_credentials(text: str, setup: Setup) -> str:
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    if not setup.is_fake:
        with suppress(Exception):  # an unreadable account file must not hide the fault at hand
            import qiskit_ibm_runtime as runtime

            saved = runtime.QiskitRuntimeService.saved_accounts()
            tokens += [account.get("token") for account in saved.values()]
    for token in filter(None, tokens):
        text = text.replace(token, "[hidden]")
    return _CREDENTIAL.sub(r"\1[hidden]", text)
