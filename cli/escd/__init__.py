"""Sequential changepoint detection on classical shadows.

The names below are the public Python API. They load on first use, which keeps the command quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from escd._client.client import Client
    from escd._estimating import estimate
    from escd._offline import Detection, detect, plan
    from escd._record_files.record_file import read_records
    from escd._results.plan import Plan
    from escd._results.scan import Scan
    from escd._scanning import scan
    from escd._surveying import chip
    from escd._transfer.recorder import Recorder
    from escd_core.incidents.incident import Incident
    from escd_core.means.estimate import Estimate
    from escd_core.monitor.alarm import Alarm
    from escd_shared.errors import EscdError, InputError
    from escd_shared.probes import Probes
    from escd_shared.records import Records

__all__ = [
    "Alarm",
    "Client",
    "Detection",
    "EscdError",
    "Estimate",
    "Incident",
    "InputError",
    "Plan",
    "Probes",
    "Recorder",
    "Records",
    "Scan",
    "chip",
    "detect",
    "estimate",
    "plan",
    "read_records",
    "scan",
]

_MODULES = {
    "Alarm": "escd_core.monitor.alarm",
    "Client": "escd._client.client",
    "Detection": "escd._offline",
    "EscdError": "escd_shared.errors",
    "Estimate": "escd_core.means.estimate",
    "Incident": "escd_core.incidents.incident",
    "InputError": "escd_shared.errors",
    "Plan": "escd._results.plan",
    "Probes": "escd_shared.probes",
    "Recorder": "escd._transfer.recorder",
    "Records": "escd_shared.records",
    "Scan": "escd._results.scan",
    "chip": "escd._surveying",
    "detect": "escd._offline",
    "estimate": "escd._estimating",
    "plan": "escd._offline",
    "read_records": "escd._record_files.record_file",
    "scan": "escd._scanning",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'escd' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
