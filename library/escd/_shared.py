"""The public names that the services have too."""

from escd_shared.errors import EscdError, InputError
from escd_shared.probes import Probes

__all__ = ["EscdError", "InputError", "Probes"]
