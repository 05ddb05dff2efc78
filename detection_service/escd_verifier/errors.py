"""Errors that are not about the form of a request. REST gives each its own status."""

from escd_shared.errors import EscdError, InputError


class NotFoundError(InputError):
    pass


class ConflictError(InputError):
    pass


class NameTakenError(ConflictError):
    pass


class StaleError(InputError):
    """The request was meant for a monitor as it no longer is."""


class LabUnavailableError(EscdError):
    """The answer depends on a lab that cannot be reached now."""
