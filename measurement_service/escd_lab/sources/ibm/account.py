"""Logging in, and finding an instance and a backend.

`qiskit_ibm_runtime` takes seconds to import, so only the functions that need it do.
"""

from typing import Any

from escd_lab.sources.ibm.client_internals import listed_backends, prepare_client
from escd_lab.sources.ibm.config import refusal_of_mock
from escd_lab.sources.ibm.errors import UnavailableError, failed_request
from escd_shared.errors import InputError, excerpt

_CHANNEL = "ibm_quantum_platform"


class Account:
    """One login. Instances go by their CRN, since a name may fit several."""

    def __init__(self) -> None:
        import qiskit_ibm_runtime as runtime

        prepare_client()
        try:
            found = runtime.accounts.AccountManager.get(channel=_CHANNEL).list_instances()
        except runtime.accounts.AccountNotFoundError:
            raise InputError(
                "there is no IBM account: set QISKIT_IBM_TOKEN, or save an account with Qiskit"
            ) from None
        except runtime.accounts.InvalidAccountError as error:  # also raised for an outage
            request = failed_request(error)
            if request and request.status in (400, 401) and request.url.endswith("/token"):
                raise InputError(
                    "IBM refused the API key; correct QISKIT_IBM_TOKEN or the saved account"
                ) from None
            raise
        self.instances: dict[str, str] = {each["crn"]: each["name"] for each in found}
        self._services: dict[str, Any] = {}
        self._backends: dict[tuple[str, str], Any] = {}

    def crn(self, instance: str) -> str:
        fitting = [crn for crn, name in self.instances.items() if instance in (crn, name)]
        if not fitting:
            known = ", ".join(sorted(self.instances.values())) or "none"
            raise InputError(
                f"this account has no instance {excerpt(instance, 200)}; it has {known}", "instance"
            )
        if len(fitting) > 1:
            raise InputError(
                f"{len(fitting)} instances are called {excerpt(instance)}; give the CRN of the one "
                f"that is to pay: {' or '.join(fitting)}",
                "instance",
            )
        return fitting[0]

    def service(self, crn: str) -> Any:
        import qiskit_ibm_runtime as runtime

        if crn not in self._services:
            self._services[crn] = runtime.QiskitRuntimeService(channel=_CHANNEL, instance=crn)
        return self._services[crn]

    def backend(self, crn: str, name: str) -> Any:
        if (crn, name) not in self._backends:
            service = self.service(crn)
            is_mock = {
                each["name"]: each.get("class") == "mock" for each in listed_backends(service)
            }
            if is_mock.get(name):
                raise refusal_of_mock(name)
            known = sorted(each for each, mock in is_mock.items() if not mock)
            if name not in known:
                raise InputError(
                    f"the instance {self.instances[crn]} has no {name}; "
                    f"it has {', '.join(known) or 'no backends'}",
                    "backend",
                )
            if not (found := service.backends(name)):
                raise UnavailableError(f"IBM lists {name}, but did not give its configuration")
            self._backends[crn, name] = found[0]
        return self._backends[crn, name]


def fake_backends() -> dict[str, Any]:
    """Their classes, by name. The provider would load every device's calibration."""
    from qiskit_ibm_runtime import fake_provider

    kinds = vars(fake_provider).values()
    return {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", None)}


def fake_backend(name: str) -> Any:
    kinds = fake_backends()
    if name not in kinds:
        known = ", ".join(sorted(each.removeprefix("fake_") for each in kinds))
        raise InputError(f"Qiskit has no fake backend {name}; write fake_ and one of {known}")
    return kinds[name]()
